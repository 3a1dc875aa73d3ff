"""Find the cells in which this year's data differ from last year's."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from pya4a.errors import DataError
from pya4a.objects.catches import TOTALS
from pya4a.objects.coerce import describe
from pya4a.objects.composite import Composite
from pya4a.objects.gaps import observed_years
from pya4a.objects.index import Index
from pya4a.objects.quant import AGE, ITER, UNIT, YEAR, Quant
from pya4a.objects.stock import Stock
from pya4a.objects.units import biomass_factor, factor_between
from pya4a.wording import counted, listing

Data: TypeAlias = Stock | Index | Mapping[str, Index]

STOCK = "stock"
ESTIMATED_SLOTS = ("stock_n", "harvest", "stock")
_COLUMNS = ["source", "table", "age", "year", "old", "new"]
_ROUNDING = 1e-6  # A smaller relative difference comes from a file's format.


def revisions(old: Data, new: Data) -> pd.DataFrame:
    """List the cells of the earlier years that have changed.

    Parameters
    ----------
    old, new
        Two stocks, two indices, or two dicts of indices. They are compared in the ages, the years
        and the indices that both have. A stock's estimates are not compared.

    Returns
    -------
    pandas.DataFrame
        A row for each revised cell: its `source`, `table`, `age` and `year`, its `old` and `new`
        value, and their `relative_change`. A value is NaN if the cell was or has become missing.

    Examples
    --------
    >>> changed = pya4a.revisions(stock, stock.replace(m=0.2))
    >>> changed.table.unique().tolist(), round(float(changed.relative_change[0]), 2)
    (['m'], -0.13)
    """
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        pairs: dict[str, tuple[Composite, Composite]] = {
            name: (old[name], new[name]) for name in old if name in new
        }
    elif isinstance(old, Stock) and isinstance(new, Stock):
        pairs = {STOCK: (old, new)}
    elif isinstance(old, Index) and isinstance(new, Index):
        pairs = {old.name.strip() or "index": (old, new)}
    else:
        raise DataError("revisions compares two stocks, two indices or two dicts of indices.")
    tables = [
        _revised_cells(before.slots[slot], after.slots[slot], slot, _last_year(before)).assign(
            source=source, table=slot
        )
        for source, (before, after) in pairs.items()
        for slot in before.slots
        if slot not in ESTIMATED_SLOTS
    ]
    tables = [table for table in tables if len(table)]
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=_COLUMNS)
    table = table[[*_COLUMNS, *table.columns.difference(_COLUMNS)]]
    table = table.astype({"old": float, "new": float})
    return table.assign(relative_change=table.new / table.old.where(table.old != 0) - 1)


def _last_year(data: Composite) -> float:
    """Return the last year with an observation. What fills a later cell is new, not revised."""
    return max(observed_years(data), default=-np.inf)


def _revised_cells(old: Quant, new: Quant, slot: str, last_year: float) -> pd.DataFrame:
    if old.empty or new.empty:
        return pd.DataFrame()
    for dimension in (AGE, YEAR):
        shared = [label for label in old.labels[dimension] if label in new.labels[dimension]]
        old, new = old.select(dimension, shared), new.select(dimension, shared)
    new = in_units_of(old, new, slot)
    try:
        before, after = np.broadcast_arrays(old.values, new.values)
    except ValueError:
        raise DataError(f"The two {slot} have other seasons, areas or iterations.") from None
    is_later = (np.array(old.labels[YEAR]) > last_year)[:, None, None, None, None]
    is_same = np.isclose(before, after, rtol=_ROUNDING, atol=0, equal_nan=True)
    is_revised = ~is_same & ~(is_later & np.isnan(before))
    places = np.nonzero(is_revised)
    labels = old.like(before, new).labels
    columns: dict[str, object] = {
        "age": [labels[AGE][place] if old.by_age else None for place in places[AGE]],
        "year": [labels[YEAR][place] for place in places[YEAR]],
    }
    for dimension in range(UNIT, ITER + 1):
        if len(labels[dimension]) > 1:
            columns[old.dimensions[dimension]] = [labels[dimension][p] for p in places[dimension]]
    return pd.DataFrame(columns | {"old": before[is_revised], "new": after[is_revised]})


def in_units_of(old: Quant, new: Quant, slot: str) -> Quant:
    """Convert a new table to the units of the old one, where both state theirs."""
    if old.empty or "NA" in (old.units, new.units) or old.units == new.units:
        return new
    if slot in TOTALS:
        factor = biomass_factor(new.units, old.units) or 1.0
    else:
        factor = factor_between(new.units, old.units)
    return new.changed(values=factor * new.values, units=old.units)


def revisions_in_words(table: pd.DataFrame) -> str:
    """Say how many cells of each table were revised, in which years, and by how much at most."""
    parts = []
    for (source, slot), rows in table.groupby(["source", "table"], sort=False):
        name = slot if source == STOCK else source if slot == "index" else f"{source}'s {slot}"
        text = f"{counted(len(rows), 'cell')} of {name} in {describe(rows.year.unique().tolist())}"
        changes = rows.relative_change.dropna()
        if len(changes):
            text += f" (by up to {100 * changes[changes.abs().idxmax()]:+.3g}%)"
        parts.append(text)
    return listing(parts, 12)
