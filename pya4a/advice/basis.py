"""What advice starts from, and the tables that it gives."""

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pya4a.arrays import Floats
from pya4a.errors import DataError
from pya4a.inference.arguments import converged_fit, count, generator
from pya4a.inference.draws import Draws, draw
from pya4a.inference.fit import Fit
from pya4a.inference.summary import bullets
from pya4a.objects import Stock
from pya4a.objects.outlook import Assumptions, age_outlook, assessed
from pya4a.population.outlook import Outlook

USUAL_DRAWS = "usual"  # 1,000 from a fit, and a stock's or draws' own


class Basis(NamedTuple):
    stock: Stock
    outlook: Outlook
    random: np.random.Generator


def basis_of(source: Any, draws: Any, seed: int | None, assumptions: Assumptions) -> Basis:
    """`draws` is None for a fit's estimates, a number of draws from it, or its MCMC samples."""
    random = generator(seed)
    if assumptions.years is not None:
        assumptions = replace(assumptions, years=count(assumptions.years, "years"))
    if isinstance(draws, str) and draws == USUAL_DRAWS:
        draws = 1000 if isinstance(source, Fit) else None
    if isinstance(source, Fit):
        fit = converged_fit(source, "Advice")
        if draws is None:
            source = Draws(fit, fit._simulator.centre[:, None])
        elif hasattr(draws, "posterior"):
            source = draw(fit, None, random, draws)
        else:
            source = draw(fit, count(draws, "draws"), random)
    elif draws is not None:
        raise DataError("draws is for a fit. A stock's iterations, or Draws, are used as they are.")
    if isinstance(source, Stock):
        stock = assessed(source)
        return Basis(stock, age_outlook(stock, assumptions), random)
    if not isinstance(source, Draws):
        hint = " For several fits, give their stock." if isinstance(source, Sequence) else ""
        raise DataError(f"Advice needs a fit, draws or a stock, not {type(source).__name__}.{hint}")
    outlook = source._simulator.outlook(source._x, source.stock, assumptions)
    outlook.notes += [f"The fit converged, but {problem}." for problem in source.fit.problems]
    return Basis(source.stock, outlook, random)


def number(value: Any) -> float:
    """NaN for anything but one number, which may be a cell of an array."""
    try:
        cell = np.asarray(value)
    except ValueError:
        return math.nan
    return float(cell) if cell.ndim == 0 and cell.dtype.kind in "iuf" else math.nan


def agreed(value: Any, name: str) -> float | None:
    if value is None:
        return None
    if not 0 < number(value) < math.inf:
        raise DataError(f"{name} must be a number above zero, not {value!r:.60}.")
    return number(value)


def chance_below(values: Floats, limit: float) -> Floats:
    """The share of the draws (last). NaN where any is unknown."""
    return np.asarray(np.where(np.isnan(values), np.nan, values < limit).mean(axis=-1))


def spread(name: str, values: Floats) -> dict[str, Any]:
    """The median of the draws (last), with a 95% interval. NaN where most draws have none."""
    if values.shape[-1] == 1:
        return {name: values[..., 0][()]}
    mostly = np.isnan(values).mean(axis=-1, keepdims=True) < 0.5
    ends = np.nanquantile(np.where(mostly, values, 0), [0.5, 0.025, 0.975], axis=-1)
    names = (name, f"{name}_lower", f"{name}_upper")
    return dict(zip(names, np.where(mostly[..., 0], ends, np.nan), strict=True))


class Table(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame that also prints `notes`: what it assumes, and why any value is missing."""

    @classmethod
    def of(cls, frame: pd.DataFrame, notes: Iterable[str]) -> "Table":
        table = cls(frame)
        table.attrs["notes"] = list(dict.fromkeys(notes))
        return table

    @property
    def _constructor(self) -> type["Table"]:
        """So that the notes outlast `round`, `tail` and the like."""
        return Table

    @property
    def notes(self) -> list[str]:
        return list(self.attrs.get("notes", []))

    def __repr__(self) -> str:
        text = self.to_string(
            max_rows=60, float_format=lambda x: f"{x:,.0f}" if abs(x) >= 1e3 else f"{x:.4g}"
        )
        return "\n".join([text, *bullets("Notes", self.notes)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"{super()._repr_html_()}{notes}"
