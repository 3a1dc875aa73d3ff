"""How a stock with estimates goes on: the means of its last years, and its recruitment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pya4a.arrays import Floats
from pya4a.errors import DataError, warn
from pya4a.objects.coerce import describe
from pya4a.objects.composite import whole_numbers
from pya4a.objects.quant import AGE, ITER, UNIT, YEAR
from pya4a.objects.stock import Stock
from pya4a.population.curve_fitting import NAMES, fit_curve, supported
from pya4a.population.curves import Geomean, Recruitment
from pya4a.population.equilibrium import Pattern
from pya4a.population.outlook import AgeOutlook
from pya4a.wording import listing, spans, suggestion

_BIOLOGY = ("m", "stock_wt", "mat", "harvest_spwn", "m_spwn")
_USUAL_YEARS, _FEWEST_PAIRS = 3, 4


@dataclass(frozen=True)
class Assumptions:
    """The arguments that all advice shares. `usual` serves where there is no curve."""

    years: int | None = None
    recruitment: Any = None
    recruitment_years: Any = None
    shares: Any = None
    usual: str = "geomean"

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Assumptions":
        known = ("years", "recruitment", "recruitment_years", "shares")
        for name in given.keys() - set(known):
            raise DataError(f"There is no option '{name}'. {suggestion(name, known)}")
        return cls(**given)

    def recent(self, stock: Stock) -> slice:
        count = min(_USUAL_YEARS, len(stock.years)) if self.years is None else self.years
        if count > len(stock.years):
            raise DataError(
                f"years is how many of the last years to average, so at most {len(stock.years)}. "
                "The length of a forecast is its horizon."
            )
        return slice(-count, None)


def by_year(values: Any) -> dict[int, Any] | None:
    """Values that carry their years: a dict, a Series, or a DataArray over `year`."""
    if isinstance(values, xr.DataArray) and values.dims == ("year",):
        values = values.to_series()
    if not isinstance(values, Mapping | pd.Series):
        return None
    years = whole_numbers(values.keys(), "years")
    if len(set(years)) < len(years):
        raise DataError("Give one value a year. Some years are repeated.")
    return dict(zip(years, (value for _, value in values.items()), strict=True))


def listed(values: Any) -> list[Any]:
    """One value, or several."""
    try:
        return [values] if isinstance(values, str) else list(values)
    except TypeError:
        return [values]


def grid_of(stock: Stock, slot: str) -> Floats:
    """(age, year, draw), with one draw or all."""
    values = stock._quants[slot].values
    return values.reshape(*values.shape[:UNIT], -1)


def assessed(stock: Stock) -> Stock:
    """Up to its last year with estimates, and without the iterations that have none."""
    for dimension in range(UNIT, ITER):
        if len(stock._labels(dimension)) > 1:
            name = stock._main.dimensions[dimension]
            raise DataError(f"Advice is for one {name} at a time. Take one with sel({name}=...).")
    if stock.desc.startswith("NOT CONVERGED"):
        raise DataError("This stock is from a fit that did not converge, so it can give no advice.")
    if stock._quants["harvest"].units == "hr" or stock._main.axis != "age" or len(stock.ages) < 2:
        raise DataError("Advice from a stock needs F at age. For any other model, give the fit.")
    known: Any = np.isfinite(grid_of(stock, "stock_n") + grid_of(stock, "harvest")).all(axis=AGE)
    if not known.any():
        raise DataError(
            "The stock has no estimates of stock_n and harvest. Give a fit, or fit.stock."
        )
    years = [
        year
        for year, some in zip(whole_numbers(stock.years, "years"), known.any(axis=1), strict=True)
        if some
    ]
    if years != list(range(years[0], years[-1] + 1)):
        raise DataError(f"The stock has estimates only in {spans(years)}. Use window().")
    whole = known[known.any(axis=1)].all(axis=0)
    stock = stock.window(years[0], years[-1])
    if whole.all() or not whole.any():
        return stock
    warn(
        f"{(~whole).sum()} of the stock's {len(whole)} iterations lack estimates, and are left out."
    )
    kept = [label for label, keep in zip(stock._labels(ITER), whole, strict=True) if keep]
    return stock._map(lambda q: q.select(ITER, kept) if q.values.shape[ITER] > 1 else q, {})


def past_of(stock: Stock) -> dict[str, Floats]:
    shape = len(stock.years), stock.iterations
    with np.errstate(all="ignore"):
        at_age = grid_of(stock, "catch_n") * grid_of(stock, "catch_wt")
    unaged = np.isnan(at_age).all(axis=AGE)
    catch = np.where(unaged, grid_of(stock, "catch")[0], np.nansum(at_age, axis=AGE))
    found = {"ssb": stock.ssb.values, "fbar": stock.fbar.values, "catch": catch}
    return {
        name: np.broadcast_to(each.reshape(shape[0], -1), shape) for name, each in found.items()
    }


def _mean(values: Floats) -> Floats:
    """Over the years that are not missing."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nansum(values, axis=YEAR) / (~np.isnan(values)).sum(axis=YEAR))


def recent_pattern(
    stock: Stock, recent: slice, parts: dict[str, tuple[Floats, Floats]] | None
) -> Pattern:
    """`parts` are fleets, each with its F and weights. The default is landings and discards."""
    f, rows = grid_of(stock, "harvest")[:, recent], stock._fbar_rows()
    fbar = f[rows].mean(axis=AGE)
    if not (fbar > 0).any(axis=0).all():
        raise DataError("There was no fishing in the last years, so give more of them with years=.")
    split = (
        _landed_and_discarded(stock, recent)
        if parts is None
        else {
            name: (own[:, recent], _mean(weights[:, recent]))
            for name, (own, weights) in parts.items()
        }
    )
    partial_f = np.array(
        [_mean(own / np.where(fbar > 0, fbar, np.nan)) for own, _ in split.values()]
    )
    weights = np.where(
        partial_f > 0, np.array(np.broadcast_arrays(*(wt for _, wt in split.values()))), 0
    )
    biology: dict[str, Any] = {slot: _mean(grid_of(stock, slot)[:, recent]) for slot in _BIOLOGY}
    for slot, values in {**biology, "catch_wt": weights.sum(axis=0)}.items():
        if (bad := ~(values >= 0).all(axis=1)).any():
            ages = describe(age for age, flagged in zip(stock.ages, bad, strict=True) if flagged)
            raise DataError(
                f"The stock's {slot} is NA or negative in the last years, at the ages {ages}."
            )
    landed = tuple(parts is not None or name == "landings" for name in split)
    plus = stock.plusgroup is not None
    if plus and not (biology["m"][-1] > 0).all():
        raise DataError("The plus group has no natural mortality, so it has no equilibrium.")
    return Pattern(
        tuple(split), landed, partial_f, weights, **biology, plusgroup=plus, fbar_rows=rows
    )


def _landed_and_discarded(stock: Stock, recent: slice) -> dict[str, tuple[Floats, Floats]]:
    """Where the split is unknown, an age keeps that of its other years, or else is all landed."""
    f, catch, landings, discards = (
        grid_of(stock, slot)[:, recent]
        for slot in ("harvest", "catch_n", "landings_n", "discards_n")
    )
    with np.errstate(all="ignore"):
        share = np.minimum(landings / np.where(np.isnan(discards), catch, landings + discards), 1)
    usual = _mean(share)
    share = np.where(np.isnan(share), np.nan_to_num(usual, nan=1.0)[:, None], share)
    overall = _mean(grid_of(stock, "catch_wt")[:, recent])

    def weights(slot: str) -> Floats:
        own = _mean(grid_of(stock, slot)[:, recent])
        return np.where(np.isnan(own) | np.isnan(usual), overall, own)

    return {
        "landings": (f * share, weights("landings_wt")),
        "discards": (f * (1 - share), weights("discards_wt")),
    }


def age_outlook(
    stock: Stock,
    assumptions: Assumptions,
    own_curve: Recruitment | None = None,
    fleets: dict[str, tuple[Floats, Floats]] | None = None,
) -> AgeOutlook:
    recent, past = assumptions.recent(stock), past_of(stock)
    pattern = recent_pattern(stock, recent, fleets)
    numbers, f, m = (grid_of(stock, slot)[:, -1] for slot in ("stock_n", "harvest", "m"))
    recruitment, source = _recruitment(stock, past["ssb"], assumptions, own_curve)
    notes = [
        source,
        "Selectivity and biology are the means of "
        f"{spans(whole_numbers(stock.years[recent], 'years'))}.",
    ]
    outlook = AgeOutlook(
        past=past,
        notes=notes,
        pattern=pattern,
        survivors=np.broadcast_to(numbers * np.exp(-f - m), (len(m), stock.iterations)),
        lag=int(stock.ages[0]),
        **recruitment,
    )
    if assumptions.shares is not None:
        outlook.shares = _shares(assumptions.shares, pattern)
    return outlook


def _shares(given: Any, pattern: Pattern) -> Floats:
    fishing = [
        part for part, own in zip(pattern.parts, pattern.partial_f, strict=True) if own.any()
    ]
    if not all(pattern.landed):
        raise DataError("shares is for a fit with several fleets.")
    if (
        not isinstance(given, Mapping)
        or not given
        or not all(
            name in fishing and isinstance(share, int | float) and share > 0
            for name, share in given.items()
        )
    ):
        raise DataError(
            f"shares must be a dict of numbers above zero, for some of {listing(fishing)}."
        )
    shares = np.array([given.get(part, 0) for part in pattern.parts], float)
    return np.asarray(shares / shares.sum())


def _recruitment(
    stock: Stock, ssb: Floats, assumptions: Assumptions, own: Recruitment | None
) -> tuple[dict[str, Any], str]:
    """The outlook's fields for recruitment, and a sentence that says what they are."""
    choice = assumptions.recruitment
    if choice is None and own is None:
        choice = assumptions.usual
    if isinstance(choice, str):
        return _named(choice.lower(), stock, ssb, assumptions.recruitment_years)
    if assumptions.recruitment_years is not None:
        whose = "The fit has its own curve" if choice is None else "The recruitment is given"
        raise DataError(f'{whose}. With recruitment_years, give recruitment= a name, as "geomean".')
    if choice is None and own is not None:
        return _own(own, stock, ssb)
    if not isinstance(choice, Recruitment):
        return _given(choice, int(stock.years[-1]) + 1)
    for each in choice._parameters().values():
        if np.ndim(each) > 1 or np.size(each) not in (1, stock.iterations):
            raise DataError("Each of the curve's parameters must be one number, or one a draw.")
    return {"curve": choice, "estimated": False}, f"Recruitment follows {_shown(choice)}, as given."


def _recruits(stock: Stock, ssb: Floats) -> Floats:
    return np.broadcast_to(grid_of(stock, "stock_n")[0], ssb.shape)


def _own(curve: Recruitment, stock: Stock, ssb: Floats) -> tuple[dict[str, Any], str]:
    lag = int(stock.ages[0])
    recruits = _recruits(stock, ssb)[lag:]
    curve, replaced = supported(curve, ssb[: len(recruits)], recruits)
    source = f"Recruitment follows the fit's own curve, {_shown(curve)}."
    if replaced:
        source += (
            f" It is poorly determined: in {replaced} of {stock.iterations} draws it was far from "
            "their own recruits, so they take the curves of other draws."
        )
    return {"curve": curve, "estimated": True}, source


def _named(name: str, stock: Stock, ssb: Floats, wanted: Any) -> tuple[dict[str, Any], str]:
    if name not in (known := ("geomean", "resample", *NAMES)):
        raise DataError(
            f"recruitment is a curve, numbers, or one of {listing(known)}, not {name!r}."
        )
    years = np.array(stock.years)
    wanted = years if wanted is None else whole_numbers(listed(wanted), "recruitment_years")
    lag, fewest = (int(stock.ages[0]), _FEWEST_PAIRS) if name in NAMES else (0, 1)
    chosen = np.flatnonzero(np.isin(years, wanted) & (years - lag >= years[0]))
    if len(chosen) < fewest:
        raise DataError(f"There are too few years of recruitment for '{name}'.")
    recruits, when = _recruits(stock, ssb)[chosen], spans(years[chosen].tolist())
    if not (recruits > 0).all():
        raise DataError("Some years have no recruits. Leave them out with recruitment_years.")
    if name in NAMES:
        seen = ssb[chosen - lag]
        if not (seen > 0).all():
            raise DataError("A curve needs an SSB above zero in every year.")
        curve = fit_curve(name, seen, recruits)
        source = f"Recruitment follows {_shown(curve)}, fitted to the recruits of {when}."
        return {"curve": curve, "estimated": True, "seen": seen}, source
    fields = {"curve": Geomean(np.exp(np.log(recruits).mean(axis=0))), "estimated": False}
    if name == "resample":
        source = f"Recruitment is resampled from {when}, about their geometric mean."
        return fields | {"pool": recruits}, source
    return fields, f"Recruitment is the geometric mean of {when}."


def _given(numbers: Any, first_year: int) -> tuple[dict[str, Any], str]:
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
    fields = {"curve": Geomean(float(np.exp(np.log(given).mean()))), "estimated": False}
    return fields | ({"given": given} if given.ndim else {}), "Recruitment is as given."


def _shown(curve: Recruitment) -> str:
    medians: dict[str, Any] = {
        name: float(np.median(each)) for name, each in curve._parameters().items()
    }
    several = any(np.size(each) > 1 for each in curve._parameters().values())
    return repr(replace(curve, **medians)) + " at the draws' medians" * several
