"""The stock against its reference points, year by year."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pya4a.advice.basis import USUAL_DRAWS, Basis, agreed, basis_of, chance_below, spread
from pya4a.advice.inputs.assumptions import Assumptions
from pya4a.advice.points import points_of, remarks
from pya4a.advice.table import Table
from pya4a.arrays import Floats
from pya4a.errors import warn
from pya4a.population.projection import Projection
from pya4a.wording import amount

# Each quadrant of the Kobe plot: whether the SSB is enough, and whether F is low enough.
QUADRANTS = {
    "green": (True, True),
    "yellow": (False, True),
    "orange": (True, False),
    "red": (False, False),
}
# Some draws of a real curve are flat by chance, and up to this share of them is overlooked.
_FEW_DRAWS = 0.25


class Benchmarks(NamedTuple):
    """By draw. They are NaN where MSY does not exist."""

    f: Floats
    ssb: Floats
    notes: list[str]

    def quadrants(self, ssb: Floats, fbar: Floats) -> dict[str, Floats]:
        """The share of the draws in each, among those that have benchmarks and estimates."""
        known = ~np.isnan(self.f + self.ssb + ssb + fbar)
        total = np.where(known.mean(axis=-1) > 0.5, known.sum(axis=-1), np.nan)
        # A forecast at Fmsy is not over it, whatever the rounding.
        enough, low = ssb >= self.ssb * (1 - 1e-9), fbar <= self.f * (1 + 1e-9)
        return {
            name: (known & (enough == wanted[0]) & (low == wanted[1])).sum(axis=-1) / total
            for name, wanted in QUADRANTS.items()
        }


def benchmarks(projection: Projection, fmsy: Any, ssbmsy: Any, btrigger: Any = None) -> Benchmarks:
    """Agreed values stand in for computed ones. As at ICES, Btrigger may stand for SSBmsy.

    It warns where a computed one is that of Fmax.
    """
    f, own, trigger = agreed(fmsy, "fmsy"), agreed(ssbmsy, "ssbmsy"), agreed(btrigger, "btrigger")
    given = {"Fmsy": f, "SSBmsy" if own else "Btrigger, which stands for SSBmsy,": own or trigger}
    notes = [f"{name} is {amount(value)}, as given." for name, value in given.items() if value]
    values = [np.full(projection.size, value or np.nan) for value in given.values()]
    if not all(given.values()):
        points = points_of(projection, [])
        computed = (points["msy"].values[name] for name in ("fbar", "ssb"))
        values = [
            np.where(np.isnan(each), other, each)
            for each, other in zip(values, computed, strict=True)
        ]
        notes += remarks(points, only="msy")
        if has_no_msy(projection):
            notes.append(_without_curve(projection, f is None, not (own or trigger)))
            warn(notes[-1])
    return Benchmarks(values[0], values[1], notes)


def has_no_msy(projection: Projection) -> bool:
    """Tell whether many draws lack a stock-recruit curve, so that their Fmsy is only Fmax."""
    return bool(projection.lacks_curve.mean() > _FEW_DRAWS)


def _without_curve(projection: Projection, for_f: bool, for_ssb: bool) -> str:
    lacking = projection.lacks_curve
    draws = "" if lacking.all() else f" in {lacking.sum()} of {len(lacking)} draws"
    computed = ["Fmsy is only Fmax"] * for_f + ["SSBmsy is only the SSB at Fmax"] * for_ssb
    arguments = ["fmsy"] * for_f + ["ssbmsy or btrigger"] * for_ssb
    return (
        f"No stock-recruit curve makes recruitment depend on the SSB{draws}, so "
        f"{' and '.join(computed)}. That is no safe basis for advice. Give an agreed "
        f"{', and '.join(arguments)}, or a curve with recruitment=."
    )


def status(
    source: Any,
    *,
    fmsy: float | None = None,
    ssbmsy: float | None = None,
    btrigger: float | None = None,
    blim: float | None = None,
    recruitment: Any = None,
    years: int | None = None,
    recruitment_years: Iterable[int] | None = None,
    draws: Any = USUAL_DRAWS,
    seed: int | None = 0,
) -> Table:
    """By year: `ssb_ratio` and `f_ratio` to those of MSY, and the chance of each Kobe quadrant.

    Agreed values replace the computed ones. `blim` and `btrigger` also add the chance of being
    below them. A fit gives 1,000 draws unless `draws` says otherwise: see `reference_points`.
    """
    basis = basis_of(source, draws, seed, Assumptions(years, recruitment, recruitment_years))
    marks = benchmarks(basis.projection, fmsy, ssbmsy, btrigger)
    return status_table(basis, marks, {"blim": blim, "btrigger": btrigger})


def status_table(basis: Basis, marks: Benchmarks, limits: dict[str, Any]) -> Table:
    ssb, fbar = basis.projection.past["ssb"], basis.projection.past["fbar"]
    columns = spread("ssb_ratio", ssb / marks.ssb) | spread("f_ratio", fbar / marks.f)
    columns |= marks.quadrants(ssb, fbar)
    for name, level in limits.items():
        if limit := agreed(level, name):
            columns[f"below_{name}"] = chance_below(ssb, limit)
    table = pd.DataFrame(columns, pd.Index(basis.stock.years, name="year"))
    return Table.of(table, basis, [*basis.projection.notes, *marks.notes])
