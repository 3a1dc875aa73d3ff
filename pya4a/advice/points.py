"""Equilibrium reference points."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pya4a.advice.basis import agreed, basis_of, spread
from pya4a.advice.inputs.assumptions import Assumptions, listed
from pya4a.advice.table import Table
from pya4a.errors import DataError
from pya4a.population.projection import Point, Projection


def reference_points(
    source: Any,
    *,
    recruitment: Any = None,
    years: int | None = None,
    spr: float | Iterable[float] = 30,
    recruitment_years: Iterable[int] | None = None,
    shares: Mapping[str, float] | None = None,
    draws: Any = None,
    seed: int | None = 0,
) -> Table:
    """The equilibria `virgin`, `msy`, `crash`, `f0.1`, `fmax` and `spr.30`.

    Args:
        source: A fit, draws from one, or a stock that holds estimates.
        recruitment: A curve such as `BevHolt(a, b)`, or "bevholt", "ricker", "hockey" or "geomean"
            to fit one. By default the fit's own curve, or else the geometric mean.
        years: How many of the last years to average, by default 3.
        spr: The percentages of the unfished SSB per recruit to find.
        recruitment_years: The years of recruitment to fit to. By default, all.
        shares: Each fleet's share of the catch. By default they keep their recent shares of F.
        draws: For intervals from a fit: a number of draws, or the result of `sample`.
        seed: Seeds those draws.

    Returns:
        A DataFrame. Its `inputs` are those by age, and its `notes` say what was assumed, and
        why any point does not exist.
    """
    percents = [agreed(each, "spr") or 0 for each in listed(spr)]
    if not all(1 <= each < 100 for each in percents):
        raise DataError("spr is a percentage, from 1 to under 100, such as 30.")
    basis = basis_of(
        source, draws, seed, Assumptions(years, recruitment, recruitment_years, shares)
    )
    projection = basis.projection
    points = points_of(projection, percents)
    rows = {
        name: {
            key: value
            for column, values in point.values.items()
            for key, value in spread(column, values).items()
        }
        for name, point in points.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("point")
    first = list(points["msy"].values)
    table = table[[*first, *table.columns.drop(first)]]
    return Table.of(table, basis, [*projection.notes, *remarks(points)])


def points_of(projection: Projection, percents: list[float]) -> dict[str, Point]:
    with np.errstate(all="ignore"):
        return projection.points(percents)


def remarks(points: Mapping[str, Point], only: str | None = None) -> list[str]:
    found = []
    if "fmax" in points:
        msy, fmax = points["msy"].values["fbar"], points["fmax"].values["fbar"]
        level = points["virgin"].values["recruitment"], points["f0.1"].values["recruitment"]
        if (
            np.isclose(msy, fmax, 1e-3, equal_nan=True).mean() > 0.5
            and np.isclose(*level, 1e-3).mean() > 0.5
        ):
            found.append(
                "Recruitment is constant there, so Fmsy is only Fmax: it takes no account of "
                "the risk to recruitment."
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
    """The medians of the draws, from no fishing to beyond the reference points."""
    known = [
        spread("f", point.values["fbar"])["f"] for name, point in points.items() if name != "crash"
    ]
    crash = spread("f", points["crash"].values["fbar"])["f"]
    top = min(np.nanmax([*known, np.median(projection.past["fbar"][-1])]) * 3, projection.max_f)
    with np.errstate(all="ignore"):
        rows = [
            projection.equilibrium(np.array(fbar))
            for fbar in np.linspace(0, np.fmin(top, 1.05 * crash), count)
        ]
    return pd.DataFrame([{name: np.median(values) for name, values in row.items()} for row in rows])
