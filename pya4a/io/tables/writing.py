"""From a stock and indices to sheets."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence

from pya4a.errors import FileFormatError
from pya4a.io.parts import UNITS, Parts, parts_of
from pya4a.io.tables.settings import INDICES, SETTINGS
from pya4a.io.tables.sheets import Cell
from pya4a.objects import Index, Stock
from pya4a.objects.labels.words import plain_name
from pya4a.objects.quant import AGE, DEFAULT_LABELS, LATER_DIMENSIONS, UNIT, YEAR, Quant

Rows = list[Sequence[Cell]]
_LONGEST_STEM = 31 - len("_sel_pattern")  # Excel's limit on a sheet's name


def settings_rows(parts: Parts) -> Rows:
    return [("setting", "value"), *parts.settings.items()]


def manifest_rows(parts: Mapping[str, Parts], stems: Mapping[str, str]) -> Rows:
    titles = sorted(
        {key: 0 for each in parts.values() for key in each.settings},
        key=lambda key: key.startswith(UNITS),
    )
    rows: Rows = [["index", *(["table"] if stems else []), *titles]]
    for name, each in parts.items():
        cells = [each.settings.get(title, "NA") for title in titles]
        rows.append([name, *([stems[name]] if stems else []), *cells])
    return rows


def stock_sheets(stock: Stock, layout: str) -> dict[str, Rows]:
    parts = parts_of(stock)
    plus = stock.plusgroup is not None
    sheets = {slot: _table(quant, layout, plus) for slot, quant in parts.tables.items()}
    return {SETTINGS: settings_rows(parts), **sheets}


def index_sheets(indices: Mapping[str, Index], layout: str) -> dict[str, Rows]:
    parts = {name: parts_of(index) for name, index in indices.items()}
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
    every = [plain_name(f"{stem}_{slot}") for stem in safe for slot in ("", *Index._SLOTS)]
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
        itertools.product(*quant.labels), quant.values.ravel().tolist(), strict=True
    ):
        yield [labels[AGE], labels[YEAR], *(labels[d] for d in shown), value]


def _table(quant: Quant, layout: str, plus: bool) -> Rows:
    axis, shown = _axis(quant), _shown([quant])
    later = [LATER_DIMENSIONS[d - 1] for d in shown]
    if layout == "long" or axis == "len":
        return [[axis, "year", *later, "value"], *_long_rows(quant, shown)]
    ages: list[Cell] = list(quant.labels[AGE]) if quant.by_age else ["value"]
    if plus and quant.by_age and len(ages) > 1:
        ages[-1] = f"{ages[-1]}+"
    by_row = quant.values.reshape(len(ages), -1).T.tolist()
    keys = (
        [each[0], *(each[d - 1] for d in shown)] for each in itertools.product(*quant.labels[YEAR:])
    )
    return [["year", *later, *ages], *([*key, *row] for key, row in zip(keys, by_row, strict=True))]


def one_table(stock: Stock | None, indices: Mapping[str, Index]) -> Rows:
    """Everything in one long table. A setting is a row with a text and no value."""
    owners: dict[str | None, Parts] = {None: parts_of(stock)} if stock else {}
    owners |= {name: parts_of(index) for name, index in indices.items()}
    quants = [quant for parts in owners.values() for quant in parts.tables.values()]
    axes, shown = {_axis(quant) for quant in quants}, _shown(quants)
    if len(axes) > 1:
        raise FileFormatError("One table cannot hold both ages and lengths. Write a folder.")
    later = [LATER_DIMENSIONS[d - 1] for d in shown]
    rows: Rows = [["fleet", "slot", axes.pop(), "year", *later, "value", "text"]]
    for name, parts in owners.items():
        rows += [
            [name, key, *[None] * (3 + len(later)), text] for key, text in parts.settings.items()
        ]
        for slot, quant in parts.tables.items():
            rows += [[name, slot, *row, None] for row in _long_rows(quant, shown)]
    return rows if indices else [row[1:] for row in rows]
