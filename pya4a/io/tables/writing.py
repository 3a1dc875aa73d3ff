"""From a stock and indices to sheets."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pya4a import limits
from pya4a.errors import FileFormatError
from pya4a.io.slot_tables import UNITS, SlotTables, tables_of_slots
from pya4a.io.tables.settings import INDICES, SETTINGS
from pya4a.io.tables.sheets import Cell
from pya4a.objects import Index, Stock
from pya4a.objects.composite import slots_of
from pya4a.objects.labels.words import plain_name
from pya4a.objects.quant import AGE, DEFAULT_LABELS, LATER_DIMENSIONS, UNIT, YEAR, Quant

MOST_CELLS = limits.UNPACKED_BYTES // 64  # in a workbook, or in one table of everything
_LONGEST_STEM = 31 - len("_sel_pattern")  # Excel's limit on a sheet's name


@dataclass(frozen=True)
class LazyRows:
    """A header and `count` rows, which are made only as they are written."""

    header: Sequence[Cell]
    count: int
    make: Callable[[], Iterable[Sequence[Cell]]]

    def __len__(self) -> int:
        return 1 + self.count

    def __iter__(self) -> Iterator[Sequence[Cell]]:
        yield self.header
        yield from self.make()


Rows: TypeAlias = Sequence[Sequence[Cell]] | LazyRows


def cell_count(rows: Rows) -> int:
    return len(rows) * len(next(iter(rows), ()))


def settings_rows(parts: SlotTables) -> Rows:
    return [("setting", "value"), *parts.settings.items()]


def manifest_rows(parts: Mapping[str, SlotTables], stems: Mapping[str, str]) -> Rows:
    titles = sorted(
        {key: 0 for each in parts.values() for key in each.settings},
        key=lambda key: key.startswith(UNITS),
    )
    rows: list[Sequence[Cell]] = [["index", *(["table"] if stems else []), *titles]]
    for name, each in parts.items():
        cells = [each.settings.get(title, "NA") for title in titles]
        rows.append([name, *([stems[name]] if stems else []), *cells])
    return rows


def stock_sheets(stock: Stock, layout: str) -> dict[str, Rows]:
    parts = tables_of_slots(stock)
    plus = stock.plusgroup is not None
    sheets = {slot: _table(quant, layout, plus) for slot, quant in parts.tables.items()}
    return {SETTINGS: settings_rows(parts), **sheets}


def index_sheets(indices: Mapping[str, Index], layout: str) -> dict[str, Rows]:
    parts = {name: tables_of_slots(index) for name, index in indices.items()}
    stems = _stems(list(indices))
    sheets = {INDICES: manifest_rows(parts, stems)}
    for name, each in parts.items():
        for slot, quant in each.tables.items():
            sheets[stems[name] + ("" if slot == "index" else f"_{slot}")] = _table(
                quant, layout, False
            )
    return sheets


def _stems(names: list[str]) -> dict[str, str]:
    """A name for each index's tables that any file system and workbook takes."""
    safe = [
        f"index_{re.sub('[^A-Za-z0-9]+', '-', name).strip('-')}"[:_LONGEST_STEM] for name in names
    ]
    every = [plain_name(f"{stem}_{slot}") for stem in safe for slot in ("", *slots_of(Index))]
    if len(set(every)) < len(every) or "index" in every:
        safe = [f"index_{number}" for number in range(1, len(names) + 1)]
    return dict(zip(names, safe, strict=True))


def _shown(quants: Sequence[Quant]) -> list[int]:
    """The later dimensions that need a column."""
    return [
        d for d in range(UNIT, 6) if any(quant.labels[d] != DEFAULT_LABELS[d] for quant in quants)
    ]


def _axis(quant: Quant) -> str:
    ages = quant.labels[AGE] if quant.by_age else ()
    if any(isinstance(label, str) for label in (*quant.labels[YEAR], *ages)):
        raise FileFormatError(
            "A table needs numbers for its ages and years. Write netCDF or R's files."
        )
    return "len" if quant.axis == "len" else "age"


def _long_rows(quant: Quant, shown: list[int]) -> Iterator[list[Cell]]:
    for labels, value in zip(
        itertools.product(*quant.labels), map(float, quant.values.flat), strict=True
    ):
        yield [labels[AGE], labels[YEAR], *(labels[d] for d in shown), value]


def _wide_rows(quant: Quant, shown: list[int]) -> Iterator[list[Cell]]:
    ages_last = np.moveaxis(quant.values, AGE, -1)
    places = np.ndindex(ages_last.shape[:-1])
    for labels, place in zip(itertools.product(*quant.labels[YEAR:]), places, strict=True):
        yield [labels[0], *(labels[d - 1] for d in shown), *ages_last[place].tolist()]


def _table(quant: Quant, layout: str, plus: bool) -> Rows:
    axis, shown = _axis(quant), _shown([quant])
    later = [LATER_DIMENSIONS[d - 1] for d in shown]
    if layout == "long" or axis == "len":
        return LazyRows(
            [axis, "year", *later, "value"], quant.values.size, lambda: _long_rows(quant, shown)
        )
    ages: list[Cell] = list(quant.labels[AGE]) if quant.by_age else ["value"]
    if plus and quant.by_age and len(ages) > 1:
        ages[-1] = f"{ages[-1]}+"
    count = math.prod(quant.values.shape[YEAR:])
    return LazyRows(["year", *later, *ages], count, lambda: _wide_rows(quant, shown))


def one_table(stock: Stock | None, indices: Mapping[str, Index]) -> Rows:
    """Everything in one long table. A setting is a row with a text and no value."""
    owners: dict[str | None, SlotTables] = {None: tables_of_slots(stock)} if stock else {}
    owners |= {name: tables_of_slots(index) for name, index in indices.items()}
    quants = [quant for parts in owners.values() for quant in parts.tables.values()]
    axes, shown = {_axis(quant) for quant in quants}, _shown(quants)
    if len(axes) > 1:
        raise FileFormatError("One table cannot hold both ages and lengths. Write a folder.")
    later = [LATER_DIMENSIONS[d - 1] for d in shown]
    first = 0 if indices else 1  # A stock alone needs no column for the fleet.

    def rows() -> Iterator[list[Cell]]:
        for name, parts in owners.items():
            for key, text in parts.settings.items():
                yield [name, key, *[None] * (3 + len(later)), text]
            for slot, quant in parts.tables.items():
                yield from ([name, slot, *row, None] for row in _long_rows(quant, shown))

    table = LazyRows(
        ["fleet", "slot", axes.pop(), "year", *later, "value", "text"][first:],
        sum(len(parts.settings) for parts in owners.values())
        + sum(quant.values.size for quant in quants),
        lambda: (row[first:] for row in rows()),
    )
    limits.check(cell_count(table), MOST_CELLS, "cells", "The table")
    return table
