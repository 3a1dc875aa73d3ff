"""Equilibrium reference points."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from pya4a.advice.basis import Assessed, DrawsChoice, agreed, basis_of, median, spread
from pya4a.advice.inputs.assumptions import Assumptions, RecruitmentChoice, listed
from pya4a.advice.table import Table
from pya4a.errors import DataError
from pya4a.population.projection import Point, Projection, Values


def reference_points(
    source: Assessed,
    *,
    recruitment: RecruitmentChoice = None,
    years: int | None = None,
    spr: float | Iterable[float] = 30,
    recruitment_years: Iterable[int] | None = None,
    shares: Mapping[str, float] | None = None,
    draws: DrawsChoice = None,
    seed: int | None = 0,
) -> Table:
    """Compute equilibrium reference points, such as Fmsy and F0.1.

    The equilibria combine the yield and SSB per recruit with a stock-recruit curve (Sissenwine and
    Shepherd 1987). F0.1 is that of Gulland and Boerema (1973).

    Parameters
    ----------
    source
        A fit that converged, draws from one, or a stock that holds estimates.
    recruitment
        A curve such as `BevHolt(a, b)`, or "bevholt", "ricker", "hockey" or "geomean" to fit one.
        By default it is the fit's own curve, or else the geometric mean.
    years
        How many of the last years give the mean selectivity, weights and biology. The default is 3.
    spr
        The percentages of the unfished SSB per recruit at which to add points.
    recruitment_years
        The years whose recruits give a mean or a fitted curve. By default, all.
    shares
        Each fleet's share of the catch. By default fleets keep their recent shares of F.
    draws
        For a fit: a number of draws, the result of `sample`, or None for its point estimates.
    seed
        The seed of the random draws.

    Returns
    -------
    Table
        The rows `virgin`, `msy`, `crash`, `f0.1`, `fmax` and `spr.30`, with the columns `fbar`,
        `landings`, `recruitment` and `ssb`. With draws these are medians, with 95% intervals. A
        point that does not exist is NaN, and the `notes` say why.

    Examples
    --------
    >>> points = pya4a.reference_points(fit, spr=40)
    >>> points.fbar[["f0.1", "spr.40"]].round(2).to_dict()
    {'f0.1': 0.22, 'spr.40': 0.34}
    """
    percents = [agreed(each, "spr") or 0 for each in listed(spr)]
    if not all(1 <= each < 100 for each in percents):
        raise DataError("spr is a percentage, from 1 to under 100, such as 30.")
    assumptions = Assumptions(years, recruitment, recruitment_years, shares)
    basis = basis_of(source, draws, seed, assumptions)
    points = points_of(basis.projection, percents)
    rows: dict[str, Values] = {name: {} for name in points}
    for name, point in points.items():
        for column, values in point.values.items():
            rows[name] |= spread(column, values)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("point")
    first = list(points["msy"].values)
    table = table[[*first, *table.columns.drop(first)]]
    return Table.of(table, basis, [*basis.projection.notes, *remarks(points)])


def points_of(projection: Projection, percents: list[float]) -> dict[str, Point]:
    """Compute each draw's reference points, with one at each percentage of SSB per recruit."""
    with np.errstate(all="ignore"):
        return projection.points(percents)


def fmsy_is_fmax(points: Mapping[str, Point]) -> bool:
    """Tell whether, in most draws, recruitment is constant up to Fmsy, so that it is only Fmax."""
    if "fmax" not in points:
        return False
    msy, fmax = points["msy"].values["fbar"], points["fmax"].values["fbar"]
    unfished_recruits = points["virgin"].values["recruitment"]
    fished_recruits = points["f0.1"].values["recruitment"]
    is_equal = np.isclose(msy, fmax, rtol=1e-3, equal_nan=True)
    is_constant = np.isclose(unfished_recruits, fished_recruits, rtol=1e-3)
    return bool(is_equal.mean() > 0.5 and is_constant.mean() > 0.5)


def remarks(points: Mapping[str, Point], only: str | None = None) -> list[str]:
    """Say if Fmsy is only Fmax, and why any point (or `only` that one) does not exist."""
    found = []
    if fmsy_is_fmax(points):
        found.append(
            "Recruitment does not change with the SSB at Fs up to Fmsy, as with a mean or on the "
            "flat part of a hockey stick. So Fmsy is only Fmax: it takes no account of the risk "
            "to recruitment."
        )
    for name, (values, why) in points.items():
        missing = np.isnan(values["ssb"])
        if missing.any() and only in (None, name):
            where = "" if missing.all() else f" in {missing.sum()} of {len(missing)} draws"
            what = name if np.isnan(values["fbar"]).any() else f"stock size at {name}"
            found.append(f"There is no {what}{where}: {why}.")
    return found


def equilibrium_curves(
    projection: Projection, points: Mapping[str, Point], count: int = 120
) -> pd.DataFrame:
    """Tabulate the median equilibrium at `count` Fbars, from zero to past the reference points."""
    known = {name: median(point.values["fbar"]) for name, point in points.items()}
    crash = known.pop("crash")
    highest = np.nanmax([*known.values(), np.median(projection.past["fbar"][-1])])
    grid = np.linspace(0, np.fmin(min(3 * highest, projection.max_f), 1.05 * crash), count)
    with np.errstate(all="ignore"):
        rows = [projection.equilibrium(np.array(fbar)) for fbar in grid]
    return pd.DataFrame([{name: np.median(values) for name, values in row.items()} for row in rows])
