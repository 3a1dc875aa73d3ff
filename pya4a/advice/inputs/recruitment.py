"""The recruitment of a projection: the fit's own curve, a fitted one, a mean, or the user's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pya4a.advice.inputs.assessed import grid_of
from pya4a.advice.inputs.assumptions import Assumptions, by_year, listed
from pya4a.arrays import Floats
from pya4a.errors import DataError
from pya4a.objects import Stock
from pya4a.objects.composite import whole_numbers
from pya4a.objects.fit_record import Dynamics
from pya4a.population.curve_fitting import NAMES, fit_curve, supported
from pya4a.population.curves import Geomean, Recruitment
from pya4a.wording import listing, spans

_FEWEST_PAIRS = 4


@dataclass(frozen=True)
class Recruits:
    """A choice of recruitment, and a `note` that states it. The rest is as in `AgeProjection`."""

    curve: Recruitment
    note: str
    estimated: bool = False
    is_own: bool = False
    seen: Floats | None = None
    pool: Floats | None = None
    given: Floats | None = None


def choose_recruitment(
    stock: Stock, ssb: Floats, assumptions: Assumptions, dynamics: Dynamics, follows_curve: bool
) -> Recruits:
    history = _History(np.broadcast_to(grid_of(stock, "stock_n")[0], ssb.shape), ssb, stock)
    choice, own = assumptions.recruitment, dynamics.recruitment
    if choice is None and not (own and follows_curve):
        usual = history.named(assumptions.usual, assumptions.recruitment_years, varies=True)
        hint = " The fit's own curve is not used: for that, give the fit itself." * bool(own)
        return replace(usual, note=usual.note + hint)
    if isinstance(choice, str):
        return history.named(
            choice.lower(), assumptions.recruitment_years, assumptions.gives_chances
        )
    if assumptions.recruitment_years is not None:
        whose = "The fit has its own curve" if choice is None else "The recruitment is given"
        raise DataError(f'{whose}. With recruitment_years, give recruitment= a name, as "geomean".')
    if own and (choice is None or _is_same(choice, own)):
        return history.own(own, dynamics.curve_is_mean)
    if not isinstance(choice, Recruitment):
        return _given(choice, int(stock.years[-1]) + 1)
    if choice.sd is None and assumptions.gives_chances and ssb.shape[1] > 1:
        choice = replace(choice, sd=history.sd_about(choice))
        return Recruits(
            choice, f"Recruitment follows {_shown(choice)}, with the past recruits' sd."
        )
    return Recruits(choice, f"Recruitment follows {_shown(choice)}, as given.")


def _is_same(choice: object, own: Recruitment) -> bool:
    if not isinstance(choice, type(own)) or choice.sd is None:
        return False
    pairs = zip(choice.parameters.values(), own.parameters.values(), strict=True)
    return all(np.allclose(given, fitted, rtol=1e-9, atol=0) for given, fitted in pairs)


class _History:
    """The assessed recruits and SSBs, each by (year, draw)."""

    def __init__(self, recruits: Floats, ssb: Floats, stock: Stock) -> None:
        self.recruits, self.ssb, self.size = recruits, ssb, ssb.shape[1]
        self.years, self.lag = np.array(stock.years), int(stock.ages[0])

    @property
    def _pairs(self) -> tuple[Floats, Floats]:
        recruits = self.recruits[self.lag :]
        return self.ssb[: len(recruits)], recruits

    def sd_about(self, curve: Recruitment) -> Floats:
        """Return the sd of the past log recruits about a curve."""
        ssb, recruits = self._pairs
        with np.errstate(all="ignore"):
            residuals = np.ma.masked_invalid(np.log(recruits / curve(ssb)))
        return np.asarray(np.ma.filled(residuals.std(axis=0), 0))

    def own(self, curve: Recruitment, is_mean: bool) -> Recruits:
        curve, replaced = supported(curve, *self._pairs)
        more = ""
        # The CV in an a4a formula is the assessor's choice, and the recruits may vary more.
        given = curve.parameters["sd"]
        if not is_mean and self.size > 1 and np.median((sd := self.sd_about(curve)) / given) > 1:
            curve = replace(curve, sd=np.maximum(sd, given))
            more = " Its sd is that of the past recruits, which vary more than its CV allows."
        if replaced:
            more += (
                f" It is poorly determined: in {replaced} of {self.size} draws it was far from "
                "their own recruits, so they take the curves of other draws."
            )
        note = f"Recruitment follows the fit's own curve, {_shown(curve)}.{more}"
        # An integrated model's curve is anchored by R0 beyond the SSBs that were seen.
        return Recruits(curve, note, estimated=not is_mean, is_own=True)

    def named(self, name: str, wanted: Any, varies: bool) -> Recruits:
        if name not in (known := ("geomean", "resample", *NAMES)):
            raise DataError(
                f"recruitment is a curve, numbers, or one of {listing(known)}, not {name!r}."
            )
        years = self.years
        wanted = years if wanted is None else whole_numbers(listed(wanted), "recruitment_years")
        lag, fewest = (self.lag, _FEWEST_PAIRS) if name in NAMES else (0, 1)
        chosen = np.flatnonzero(np.isin(years, wanted) & (years - lag >= years[0]))
        if len(chosen) < fewest:
            raise DataError(f"There are too few years of recruitment for '{name}'.")
        recruits, when = self.recruits[chosen], spans(years[chosen].tolist())
        if not (recruits > 0).all():
            raise DataError("Some years have no recruits. Leave them out with recruitment_years.")
        if name in NAMES:
            if not ((seen := self.ssb[chosen - lag]) > 0).all():
                raise DataError("A curve needs an SSB above zero in every year.")
            curve = fit_curve(name, seen, recruits)
            note = f"Recruitment follows {_shown(curve)}, fitted to the recruits of {when}."
            return Recruits(curve, note, estimated=True, seen=seen)
        logs = np.log(recruits)
        mean = Geomean(np.exp(logs.mean(axis=0)))
        if name == "resample":
            note = f"Recruitment is resampled from {when}, about their geometric mean."
            return Recruits(mean, note, pool=recruits)
        note = f"Recruitment is the geometric mean of {when}."
        if self.size == 1 or not varies:
            return Recruits(mean, note + " It does not vary from year to year." * (self.size > 1))
        sd = logs.std(axis=0)
        note += f" Each year's varies about it as theirs did, with a log sd of {np.median(sd):.2f}."
        return Recruits(replace(mean, sd=sd), note)


def _given(numbers: Any, first_year: int) -> Recruits:
    if (labelled := by_year(numbers)) is not None:
        if sorted(labelled) != list(range(first_year, first_year + len(labelled))):
            raise DataError(f"recruitment by year must run from {first_year}, with no gaps.")
        numbers = [labelled[year] for year in sorted(labelled)]
    try:
        given = np.array(np.nan if isinstance(numbers, bool) else numbers, float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    if given.ndim > 1 or not given.size or not (np.isfinite(given) & (given > 0)).all():
        raise DataError("recruitment, as numbers, is one above zero or a list with one a year.")
    mean = Geomean(float(np.exp(np.log(given).mean())))
    note = "Recruitment is as given, with no variation of its own."
    return Recruits(mean, note, given=given if given.ndim else None)


def _shown(curve: Recruitment) -> str:
    medians: dict[str, Any] = {
        name: float(np.median(each)) for name, each in curve.parameters.items()
    }
    several = any(np.size(each) > 1 for each in curve.parameters.values())
    return repr(replace(curve, **medians)) + " at the draws' medians" * several
