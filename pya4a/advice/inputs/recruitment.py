"""The recruitment of a projection: the fit's own curve, a fitted one, a mean, or the user's."""

from dataclasses import replace
from typing import Any

import numpy as np

from pya4a.advice.inputs.assessed import grid_of
from pya4a.advice.inputs.assumptions import Assumptions, by_year, listed
from pya4a.advice.inputs.mean_years import Period
from pya4a.arguments import as_floats, numbers_in
from pya4a.arrays import Floats, Integers
from pya4a.errors import DataError, warn
from pya4a.objects import Stock
from pya4a.objects.composite import whole_numbers
from pya4a.objects.fit_record import Dynamics
from pya4a.population.age_projection import AgeProjection
from pya4a.population.curve_fitting import MIN_PAIRS
from pya4a.population.curves import BevHolt, Geomean, Hockey, Recruitment, Ricker, fitted_curve
from pya4a.population.resampled_curves import ResampledCurves
from pya4a.wording import KINDS_IN_WORDS, listing, significant, spans

NAMED_CURVES: dict[str, type[Recruitment]] = {
    "bevholt": BevHolt,
    "ricker": Ricker,
    "hockey": Hockey,
}
# Resampled curves whose recruits differ from the stock's by this factor seem to be of another fit.
MAX_RATIO_TO_OWN_RECRUITS = 1.25
# The default recruitment is far from that of a span of recent years if it differs from their
# geometric mean both by this factor and by this many standard errors of that mean.
_RECENT_SPANS = (10, 5)
MAX_RATIO_TO_RECENT = 1.3
MAX_SES_FROM_RECENT = 2.5
# A drawn curve is replaced if its mean log residual is this many ses from that of the best draws.
MAX_DRAWN_CURVE_ERROR_IN_SES = 6.0


def with_recruitment(
    base: AgeProjection, stock: Stock, assumptions: Assumptions, dynamics: Dynamics, use_own: bool
) -> AgeProjection:
    """Copy a projection with the recruitment that the user chose, and a note that states it.

    With `use_own`, the default is the fit's own curve where it has one.
    """
    history = RecruitmentHistory(base, stock, assumptions.replace_recruits)
    projection = _as_chosen(history, assumptions, dynamics, use_own)
    is_default = assumptions.recruitment is None and assumptions.recruitment_years is None
    if is_default and assumptions.uses_recruitment:
        has_own_curve = use_own and dynamics.recruitment is not None
        since = dynamics.curve_since if has_own_curve else None
        projection.notes += history.doubts_about_level(projection.curve, has_own_curve, since)
    return projection


def _as_chosen(
    history: "RecruitmentHistory", assumptions: Assumptions, dynamics: Dynamics, use_own: bool
) -> AgeProjection:
    base, years = history.base, assumptions.recruitment_years
    choice, own = assumptions.recruitment, dynamics.recruitment
    if choice is None and not (own and use_own):
        usual = history.named(assumptions.default_recruitment, years, varies=True)
        if own:
            usual.notes[0] += " The fit's own curve is not used: for that, give the fit itself."
        return usual
    if isinstance(choice, str):
        return history.named(choice.lower(), years, assumptions.gives_probabilities)
    if years is not None:
        whose = "The fit has its own curve" if choice is None else "The recruitment is given"
        raise DataError(f'{whose}. With recruitment_years, give recruitment= a name, as "geomean".')
    if own and is_fits_choice(assumptions, dynamics):
        return history.with_own_curve(own, dynamics.curve_is_mean, dynamics.curve_since)
    if not isinstance(choice, Recruitment):
        return _given(base, choice, int(history.years[-1]) + 1 - history.replaced, history.replaced)
    if isinstance(choice, ResampledCurves):
        notes = [f"Recruitment follows the {choice!r}.", *history.doubts_about(choice)]
        return replace(base, curve=choice, notes=notes)
    origin = "as given"
    if choice.sd is None and assumptions.gives_probabilities and base.size > 1:
        choice = replace(choice, sd=history.sd_about(choice))
        origin = "with the past recruits' sd"
    return replace(base, curve=choice, notes=[f"Recruitment follows {_shown(choice)}, {origin}."])


def is_fits_choice(assumptions: Assumptions, dynamics: Dynamics) -> bool:
    """Tell whether the user left recruitment at its default, or gave the fit's own curve."""
    choice, own = assumptions.recruitment, dynamics.recruitment
    if own is None or not isinstance(choice, type(own)) or choice.sd is None:
        return choice is None and assumptions.recruitment_years is None
    pairs = zip(choice.parameters.values(), own.parameters.values(), strict=True)
    return all(np.allclose(given, fitted, rtol=1e-9, atol=0) for given, fitted in pairs)


class RecruitmentHistory:
    """The assessed recruits and SSBs by (year, draw), from which a recruitment model is made.

    The recruits of the last `replaced` years are not trusted, so a mean or a fitted curve leaves
    them out unless the user lists their years.
    """

    def __init__(self, base: AgeProjection, stock: Stock, replaced: int = 0) -> None:
        self.base = base
        self.replaced = replaced
        self.ssb = base.past["ssb"]
        self.size = base.size
        self.years = np.array(stock.years)
        self.recruits = np.broadcast_to(grid_of(stock, "stock_n")[0], self.ssb.shape)
        offspring = self.recruits[base.lag :]
        self._pairs = self.ssb[: len(offspring)], offspring

    def _pairs_since(self, year: int | None) -> tuple[Floats, Floats]:
        """Return the SSBs and their recruits, from the recruits of this year on, or else all."""
        ssb, recruits = self._pairs
        if year is None:
            return ssb, recruits
        # A period may start in an extra year, and then has only the last recruits to go by.
        is_kept = self.years[self.base.lag :] >= min(year, self.years[-1])
        return ssb[is_kept], recruits[is_kept]

    def sd_about(self, curve: Recruitment, since: int | None = None) -> Floats:
        """Return the sd of the past log recruits about a curve."""
        ssb, recruits = self._pairs_since(since)
        with np.errstate(all="ignore"):
            residuals = np.ma.masked_invalid(np.log(recruits / curve(ssb)))
        return np.asarray(np.ma.filled(residuals.std(axis=0), 0))

    def doubts_about(self, curves: ResampledCurves) -> list[str]:
        """Warn of curves from another fit, whose recruits were at another level."""
        ssb, recruits = self._pairs
        in_common = np.isin(self.years[self.base.lag :], curves.years)
        if not in_common.any():
            return []
        with np.errstate(all="ignore"):
            log_ratios = np.log(curves(ssb[in_common]) / recruits[in_common])
            ratio = np.exp(np.median(log_ratios.mean(axis=0)))
        if 1 / MAX_RATIO_TO_OWN_RECRUITS < ratio < MAX_RATIO_TO_OWN_RECRUITS:
            return []
        doubt = (
            f"The curves give {ratio:.2g} times this stock's own past recruits, so they seem to be "
            "from another fit. Run stochastic_msy on this one."
        )
        warn(doubt)
        return [doubt]

    def doubts_about_level(
        self, default: Recruitment, is_own: bool = False, since: int | None = None
    ) -> list[str]:
        """Warn where the default recruitment is far from that of the last years.

        The fit's own curve (`is_own`) takes no `recruitment_years`, so the remedy then differs.
        """
        with np.errstate(all="ignore"):
            ssb, recruits = self._pairs_since(since)
            log_ratios = np.median(np.log(default(ssb) / recruits), axis=1)
        for count in (each for each in _RECENT_SPANS if each < len(log_ratios)):
            recent = log_ratios[-count:]
            if not np.isfinite(recent).all():
                continue
            se = recent.std(ddof=1) / np.sqrt(count)
            if abs(recent.mean()) > max(np.log(MAX_RATIO_TO_RECENT), MAX_SES_FROM_RECENT * se):
                first, last = self.years[-count], self.years[-1]
                remedy = f'recruitment_years="{first}-{last}"'
                if is_own:
                    remedy = f'recruitment="geomean" and {remedy}'
                doubt = (
                    f"The default recruitment is {np.exp(recent.mean()):.2g} times that of "
                    f"{first}-{last}, by their geometric means. If the recent level is likely to "
                    f"last, take those years alone, with {remedy}."
                )
                warn(doubt)
                return [doubt]
        return []

    def with_own_curve(self, curve: Recruitment, is_mean: bool, since: int | None) -> AgeProjection:
        """Use the fit's own curve. With `is_mean` it gives mean recruitment, not the median.

        A curve that holds only `since` some year is not compared with the recruits before it.
        """
        curve, replaced = without_far_curves(curve, *self._pairs_since(since))
        more = "" if since is None else f" It is that of the last period, from {since}."
        # The CV in an a4a formula is the assessor's choice, and the recruits may vary more.
        given = curve.parameters["sd"]
        if not is_mean and self.size > 1:
            sd = self.sd_about(curve, since)
            if np.median(sd / given) > 1:
                curve = replace(curve, sd=np.maximum(sd, given))
                more += " Its sd is that of the past recruits, which vary more than its CV allows."
        if replaced:
            more += (
                f" It is poorly determined: in {replaced} of {self.size} draws it was far from "
                "their own recruits, so they take the curves of other draws."
            )
        note = f"Recruitment follows the fit's own curve, {_shown(curve)}.{more}"
        # Errors about a mean curve have a log mean of −sd²/2 (Methot and Taylor 2011).
        bias = -(curve.parameters["sd"] ** 2) / 2 if is_mean else 0.0
        # R0 fixes an integrated model's curve beyond the assessed SSBs, so it is trusted there.
        return replace(self.base, curve=curve, notes=[note], estimated=not is_mean, log_bias=bias)

    def pairs(self, name: str, wanted: Period | None) -> tuple[Floats, Floats, Integers]:
        """Return the SSBs, their recruits and the recruits' years, for a curve or else a mean."""
        years = self.years
        wanted = recruitment_years_of(wanted, years[: len(years) - self.replaced].tolist())
        if name in NAMED_CURVES:
            lag, fewest = self.base.lag, MIN_PAIRS
        else:  # A mean needs no SSB.
            lag, fewest = 0, 1
        chosen = np.flatnonzero(np.isin(years, wanted) & (years - lag >= years[0]))
        if len(chosen) < fewest:
            raise DataError(f"There are too few years of recruitment for '{name}'.")
        if not (self.recruits[chosen] > 0).all():
            raise DataError("Some years have no recruits. Leave them out with recruitment_years.")
        if name in NAMED_CURVES and not (self.ssb[chosen - lag] > 0).all():
            raise DataError("A curve needs an SSB above zero in every year.")
        return self.ssb[chosen - lag], self.recruits[chosen], years[chosen]

    def named(self, name: str, wanted: Period | None, varies: bool) -> AgeProjection:
        """Fit a named curve to the `wanted` years, or take their mean, or resample them."""
        known = ("geomean", "resample", *NAMED_CURVES)
        if name not in known:
            raise DataError(
                f"recruitment is a curve, numbers, or one of {listing(known)}, not {name!r}."
            )
        ssb, recruits, years = self.pairs(name, wanted)
        base = replace(self.base, years_used=self.base.years_used | {"recruitment": years.tolist()})
        when = spans(years.tolist())
        if name in NAMED_CURVES:
            curve, _ = fitted_curve(NAMED_CURVES[name], ssb, recruits)
            note = f"Recruitment follows {_shown(curve)}, fitted to the recruits of {when}."
            return replace(base, curve=curve, notes=[note], estimated=True, fitted_ssb=ssb)
        logs = np.log(recruits)
        mean = Geomean(np.exp(logs.mean(axis=0)))
        if name == "resample":
            note = f"Recruitment is resampled from {when}, about their geometric mean."
            return replace(base, curve=mean, notes=[note], pool=recruits)
        note = f"Recruitment is the geometric mean of {when}."
        if self.size > 1 and varies:
            sd = logs.std(axis=0)
            mean = replace(mean, sd=sd)
            note += f" It varies between years, with the past log sd of {np.median(sd):.2f}."
        elif self.size > 1:
            note += " It does not vary from year to year."
        return replace(base, curve=mean, notes=[note])


def recruitment_years_of(wanted: Period | None, usual: list[int]) -> list[int]:
    """Return the years that the user listed or counted back, or else the `usual` ones.

    A single number is a count of the last years if it is too small to be one of the years.
    """
    if wanted is None:
        return usual
    if isinstance(wanted, str):
        return numbers_in(wanted, "recruitment_years")
    years = whole_numbers(listed(wanted), "recruitment_years")
    if not np.iterable(wanted) and 0 < years[0] < usual[0] and years[0] <= len(usual):
        return usual[-years[0] :]
    if len(years) == 2 and years[1] - years[0] > 1:
        warn(
            f"recruitment_years takes only {years[0]} and {years[1]}. For the years between "
            f'them too, give "{years[0]}-{years[1]}".'
        )
    return years


def without_far_curves(
    curve: Recruitment, ssb: Floats, recruits: Floats
) -> tuple[Recruitment, int]:
    """Replace drawn curves that cannot fit their own recruits by other draws, and count them.

    A draw's curve follows the profile likelihood of one parameter at a time. Where several are
    loose at once, that can still give a curve that is far from the data.
    """
    pairs, draws = recruits.shape
    with np.errstate(all="ignore"):
        residuals = np.log(recruits / curve(ssb)).clip(-50, 50)
    if draws == 1 or pairs < 2 or np.isnan(residuals).any():
        return curve, 0
    # The quarter of the draws that fit best set the usual mean and sd of the residuals.
    best = np.argsort((residuals**2).sum(axis=0))[: max(draws // 4, 1)]
    means = residuals.mean(axis=0)
    sd = np.median(residuals[:, best].std(axis=0))
    if curve.sd is not None:
        sd = np.maximum(sd, curve.sd)
    max_error = MAX_DRAWN_CURVE_ERROR_IN_SES * sd / np.sqrt(pairs)
    is_far = abs(means - np.median(means[best])) > max_error
    by_draw = {name: each for name, each in curve.parameters.items() if np.size(each) > 1}
    if is_far.all() or not is_far.any() or not by_draw:
        return curve, 0
    places = np.arange(draws)
    places[is_far] = np.resize(places[~is_far], is_far.sum())
    replaced = {name: each[places] for name, each in by_draw.items()}
    return replace(curve, **replaced), int(is_far.sum())


def _given(base: AgeProjection, numbers: object, first_year: int, replaced: int) -> AgeProjection:
    """Use the recruits that the user gave: one number, or one for each year from `first_year`."""
    labelled = by_year(numbers)
    if replaced and labelled is None and np.iterable(numbers):
        raise DataError(
            f"With replace_recruits, give recruitment as one number, or by year from {first_year}."
        )
    if labelled is not None:
        if sorted(labelled) != list(range(first_year, first_year + len(labelled))):
            raise DataError(f"recruitment by year must run from {first_year}, with no gaps.")
        numbers = [labelled[year] for year in sorted(labelled)]
    given = as_floats(np.nan if isinstance(numbers, bool) else numbers)
    if given.ndim > 1 or not given.size or not (np.isfinite(given) & (given > 0)).all():
        raise DataError("recruitment, as numbers, is one above zero or a list with one a year.")
    mean = Geomean(float(np.exp(np.log(given).mean())))
    note = "Recruitment is as given, with no variation of its own."
    return replace(base, curve=mean, notes=[note], given=given if given.ndim else None)


def _shown(curve: Recruitment) -> str:
    """Describe a curve for a note, with each parameter at its median over the draws."""
    medians: dict[str, Any] = {k: float(np.median(each)) for k, each in curve.parameters.items()}
    if not np.any(medians.get("rounding", 0)):
        medians.pop("rounding", None)
    if medians.get("power") == 1:
        del medians["power"]
    values = ", ".join(f"{name} {significant(value)}" for name, value in medians.items())
    shown = f"{KINDS_IN_WORDS.get(type(curve).__name__, 'a curve')} ({values})"
    has_draws = any(np.size(each) > 1 for each in curve.parameters.values())
    return f"{shown} at the draws' medians" if has_draws else shown
