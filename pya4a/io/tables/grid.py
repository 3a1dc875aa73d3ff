"""Read the table in a sheet, wide or long.

A table has a header, and then rows. Columns headed by a key (age, year, iter, slot and so on) say
what each row is. The other columns hold numbers, and are headed by ages, by years or by names.
"""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pya4a import limits
from pya4a.errors import FileFormatError
from pya4a.io.tables.headers import (
    VALUES,
    has_row_names,
    header_and_rows,
    is_note,
    is_year,
    key_of_columns,
    number_label,
    plain_name,
)
from pya4a.io.tables.sheets import Row, Sheet
from pya4a.io.tables.workbooks import Exact
from pya4a.io.text import Numbers, is_missing, is_number
from pya4a.objects.quant import (
    DEFAULT_LABELS,
    LATER_DIMENSIONS,
    YEAR,
    Label,
    Quant,
    as_label,
    check_size,
)

_BARE_TOTAL = re.compile(r"(grand |sub)?(totals?|sums?|means?|average)", re.I)
_TOTAL = re.compile(_BARE_TOTAL.pattern + r"\b.*", re.I)
_REMARKS = ("units", "text", "cohort", "date", "note", "notes", "comment", "comments")


class Key(NamedTuple):
    """What a table in a sheet is of. Either part is None where the sheet does not say."""

    fleet: str | None
    slot: str | None


@dataclass
class Found:
    """`texts` holds the rows that have a `text` and no number, which are settings."""

    tables: dict[Key, Quant] = field(default_factory=dict)
    texts: dict[Key, str] = field(default_factory=dict)
    plus: bool = False


def read_grid(sheet: Sheet) -> Found:
    header, rows = header_and_rows(sheet.rows)
    return _Reader(sheet, header, rows).found()


class _Reader:
    def __init__(self, sheet: Sheet, header: Row, rows: list[Row]) -> None:
        self.sheet, self.line = sheet, header.line
        titles = [cell.strip() for cell in header.cells]
        rows = [row for row in rows if [cell.strip() for cell in row.cells] != titles]
        while len(rows) > 1 and is_note(rows[-1]):
            rows.pop()
        if not rows:
            raise FileFormatError(f"line {header.line}: there are no rows under the header.")
        if has_row_names(titles, rows):
            titles = ["", *titles]
        width = max(len(titles), *(len(row.cells) for row in rows))
        self.titles = titles + [""] * (width - len(titles))
        used = {place for row in rows for place, cell in enumerate(row.cells) if cell.strip()}
        self.places = [place for place, title in enumerate(self.titles) if title or place in used]
        self.rows = rows
        self._sort_columns()
        last = max(self.measures, default=0)
        for row in rows:
            if len(row.cells) <= last and not self._is_total(row):
                raise FileFormatError(
                    f"line {row.line}: the row has {len(row.cells)} cells, and the header "
                    f"{last + 1}. Is the file cut short? Use NA for a missing value."
                )
            row.cells.extend([""] * (width - len(row.cells)))

    def _sort_columns(self) -> None:
        """Set `keys` and `remarks` (name -> place), and `measures` (place -> label or name)."""
        names = {place: plain_name(self.titles[place]) for place in self.places}
        self.keys: dict[str, int] = {}
        for place, key in enumerate(key_of_columns(self.titles, self.rows)):
            if key and self.keys.setdefault(key, place) != place:
                raise FileFormatError(f"line {self.line}: there are two columns of {key}.")
        self.remarks = {name: place for place, name in names.items() if name in _REMARKS}
        rest = [p for p in self.places if p not in self.keys.values() and names[p] not in _REMARKS]
        if not self.keys.keys() & {"age", "len", "year"}:
            if not rest or number_label(self.titles[rest[0]]):
                raise FileFormatError(
                    f"line {self.line}: the rows need a first column of ages or years."
                )
            self.keys["?"] = rest.pop(0)
        elif (
            rest and rest[0] < min(self.keys.values()) and names[rest[0]] in ("", "x", "unnamed_0")
        ):
            rest.pop(0)  # row numbers
        if values := [place for place in rest if names[place] in VALUES]:
            self._refuse_stray_numbers([place for place in rest if place > values[0]])
            rest = values
        # Among names, 'Total biomass' is a name like any other.
        total = _TOTAL if any(number_label(self.titles[place]) for place in rest) else _BARE_TOTAL
        if len(rest) > 1:
            rest = [place for place in rest if not total.fullmatch(self.titles[place])]
        labels = {place: number_label(self.titles[place]) for place in rest}
        self.across: str | None = None
        self.measures: dict[int, Label | None] = {
            p: None if values else self.titles[p] for p in rest
        }
        self._refuse_stray_numbers(rest)
        if not rest or "" in self.measures.values():
            raise FileFormatError(
                f"line {self.line}: a column of numbers is missing, or has no title."
            )
        self.plus: dict[Label, int] = {}
        if any(labels.values()):
            self._label_columns(labels)
        elif "?" in self.keys:
            self.keys["year" if self._rows_are_years() else "age"] = self.keys.pop("?")
        if len(set(self.measures.values())) < len(self.measures):
            titles = list(self.measures.values())
            twice = next(title for title in titles if titles.count(title) > 1)
            raise FileFormatError(
                f"line {self.line}: there are two columns of {twice or 'values'}."
            )

    def _refuse_stray_numbers(self, places: list[int]) -> None:
        untitled = [place for place in places if not self.titles[place]]
        for row, place in itertools.product(self.rows, untitled):
            if place < len(row.cells) and is_number(row.cells[place]):
                raise FileFormatError(
                    f"line {row.line}: '{row.cells[place].strip()}' is in a column with no title "
                    f"on line {self.line}. Does a number hold a comma, with no quotes around it?"
                )

    def _rows_are_years(self) -> bool:
        place = next(self.keys[key] for key in ("?", "year", "age", "len") if key in self.keys)
        labels = [number_label(row.cells[place]) for row in self.rows if place < len(row.cells)]
        return 2 * sum(is_year(label[0]) for label in labels if label) > sum(map(bool, labels))

    def _label_columns(self, labels: dict[int, tuple[int | float, bool] | None]) -> None:
        for place, label in labels.items():
            if label is None:
                raise FileFormatError(
                    f"line {self.line}: '{self.titles[place]}' is not an age or a year."
                )
            self.measures[place] = label[0]
            if label[1]:
                self.plus[label[0]] = self.line
        down = [key for key in ("?", "year", "age", "len") if key in self.keys]
        years_across = any(is_year(label or 0) for label in self.measures.values())
        if (
            len(down) > 1
            or (years_across and self._rows_are_years())
            or (down == ["?"] and not years_across and not self._rows_are_years())
        ):
            raise FileFormatError(
                f"line {self.line}: one of the header and the first column must be years, and the "
                "other ages. Is the header missing?"
            )
        # A corner that says 'age' over a column of years names the header.
        years_down = self._rows_are_years() or (down == ["year"] and not years_across)
        axis = "len" if down == ["len"] else "age"
        self.keys["year" if years_down else axis] = self.keys.pop(down[0])
        self.across = axis if years_down else "year"

    def _is_total(self, row: Row) -> bool:
        labels = [place for key, place in self.keys.items() if key in ("age", "len", "year")]
        cells = [row.cells[place].strip() for place in labels if place < len(row.cells)]
        if any(map(_TOTAL.fullmatch, cells)):
            return True
        if self.keys.get("fleet") == 0:
            return False
        total = _BARE_TOTAL if self.keys.get("slot") == 0 else _TOTAL
        return bool(total.fullmatch(row.cells[0].strip()))

    def _name(self, row: Row, key: str) -> str | None:
        return (row.cells[self.keys[key]].strip() or None) if key in self.keys else None

    def _row_label(self, row: Row, key: str) -> Label | None:
        text = row.cells[self.keys[key]].strip()
        if key not in ("age", "len", "year"):
            return as_label(text.removesuffix(".0")) if text else None
        if label := number_label(text):
            if label[1]:
                self.plus[label[0]] = row.line
            return label[0]
        # In a table of several slots, some are not by age, and settings are by nothing.
        if "slot" in self.keys and (is_missing(text) or text.lower() == "all"):
            return None
        if key != "year" and text.lower() == "all" and not self.across:
            return None
        raise FileFormatError(
            f"line {row.line}: {text!r:.60} is not {'a year' if key == 'year' else 'an age'}."
        )

    def found(self) -> Found:
        rows = [row for row in self.rows if not self._is_total(row)]
        words = (
            (row.line, row.cells[p])
            for row in rows
            for p in self.measures
            if not isinstance(row.cells[p], Exact)
        )
        numbers = Numbers(words, self.sheet.decimal, self.sheet.doubt_points)
        axis = "len" if "len" in self.keys or self.across == "len" else "age"
        dimensions = (axis, *LATER_DIMENSIONS)
        found = Found()
        cells: dict[Key, dict[tuple[Label | None, ...], tuple[float, int]]] = {}
        units: dict[Key, str] = {}
        for row in rows:
            fleet, slot = self._name(row, "fleet"), self._name(row, "slot")
            at = {key: self._row_label(row, key) for key in dimensions if key in self.keys}
            if slot and "text" in self.remarks and at.get("year") is None and at.get(axis) is None:
                found.texts[Key(fleet, slot)] = row.cells[self.remarks["text"]]
                continue
            for place, title in self.measures.items():
                if self.across:
                    at[self.across] = title
                key = Key(fleet, slot or (None if self.across or title is None else str(title)))
                word = row.cells[place]
                value = float(word) if isinstance(word, Exact) else numbers.read(word, row.line)
                where, table = tuple(at.get(name) for name in dimensions), cells.setdefault(key, {})
                if where in table:
                    what = ", ".join(
                        f"{name} {label}" for name, label in at.items() if label is not None
                    )
                    raise FileFormatError(
                        f"line {row.line}: {what} is given twice, first on line {table[where][1]}."
                    )
                table[where] = value, row.line
                if "units" in self.remarks:
                    units[key] = row.cells[self.remarks["units"]].strip()
        found.tables = {
            key: _quant(table, axis, units.get(key, "NA")) for key, table in cells.items()
        }
        oldest = max((q.labels[0][-1] for q in found.tables.values() if q.by_age), default=None)
        for age, line in self.plus.items():
            if age != oldest and not is_year(age) and "fleet" not in self.keys:
                raise FileFormatError(
                    f"line {line}: {age}+ is a plus group, but not the oldest age."
                )
        found.plus = bool(self.plus)
        return found


def _quant(
    cells: dict[tuple[Label | None, ...], tuple[float, int]], axis: str, units: str
) -> Quant:
    places = []
    for dimension, seen in enumerate(zip(*cells, strict=True)):
        distinct = list(dict.fromkeys(seen))
        if None in distinct and len(distinct) > 1:
            line = next(line for where, (_, line) in cells.items() if where[dimension] is None)
            raise FileFormatError(
                f"line {line}: it has no {(axis, *LATER_DIMENSIONS)[dimension]}, unlike others."
            )
        numeric = all(isinstance(label, int | float) for label in distinct)
        places.append(
            {label: place for place, label in enumerate(sorted(distinct) if numeric else distinct)}
        )
    shape = [len(each) for each in places]
    check_size(shape[0] if axis == "age" else 1, shape[YEAR], "The table")
    limits.check(8 * math.prod(shape), limits.UNPACKED_BYTES, "bytes", "The table")
    _check_years(places[YEAR], cells)
    values = np.full(shape, np.nan)
    for where, (value, _) in cells.items():
        values[tuple(each[label] for each, label in zip(places, where, strict=True))] = value
    labels = tuple(
        usual if None in each else tuple(each)
        for each, usual in zip(places, DEFAULT_LABELS, strict=True)
    )
    return Quant(values, labels, units, axis)


def _check_years(
    years: Iterable[Label | None], cells: dict[tuple[Label | None, ...], tuple[float, int]]
) -> None:
    known = [year for year in years if year is not None]
    odd = [year for year in known if not is_year(year)]
    if odd and (len(odd) < len(known) or not all(isinstance(year, int) for year in odd)):
        line = next(line for where, (_, line) in cells.items() if where[YEAR] == odd[0])
        raise FileFormatError(f"line {line}: {odd[0]} is not a year.")
