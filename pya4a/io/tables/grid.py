"""Turn the rows of a table, wide or long, into labelled arrays."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from pya4a import limits
from pya4a.errors import FileFormatError, warn
from pya4a.io.files import naming
from pya4a.io.omissions import left_out
from pya4a.io.tables.blocks import Block, cell_at, filled
from pya4a.io.tables.columns import LABELLED, Layout, layout_of
from pya4a.io.tables.header import one_unit
from pya4a.io.tables.sheets import Exact, Merged, Row
from pya4a.io.text import Numbers, is_number
from pya4a.objects.labels.ages_and_years import (
    NumberLabel,
    age_of_plus_group,
    is_year,
    number_label,
)
from pya4a.objects.labels.columns import AXES, FLEET, SLOT, column_meaning, mentions_cohorts
from pya4a.objects.labels.missing import is_missing
from pya4a.objects.quant import (
    AGE,
    DEFAULT_LABELS,
    LATER_DIMENSIONS,
    YEAR,
    Label,
    Quant,
    as_label,
    check_size,
)
from pya4a.wording import listing

Place: TypeAlias = tuple[Label | None, ...]  # A label for each dimension of an FLQuant.


class Key(NamedTuple):
    """What a table is of. Either part is None where the sheet does not say."""

    fleet: str | None
    slot: str | None


@dataclass
class Cells:
    """A table's numbers and units, each with its line. `plus` describes its plus group."""

    axis: str
    values: dict[Place, tuple[float, int]] = field(default_factory=dict)
    units: dict[str, int] = field(default_factory=dict)
    plus: tuple[float, str, int] | None = None

    def years(self) -> set[Label | None]:
        return {place[YEAR] for place, (value, _) in self.values.items() if not math.isnan(value)}

    def absorb(self, other: "Cells") -> None:
        """Take in the cells of another spelling of the same survey. Missing ones give way."""
        for place, cell in other.values.items():
            if not math.isnan(cell[0]) or place not in self.values:
                self.values[place] = cell
        self.units, self.plus = other.units | self.units, self.plus or other.plus

    def quant(self) -> Quant:
        places = []
        for dimension, seen in enumerate(zip(*self.values, strict=True)):
            distinct = list(dict.fromkeys(seen))
            if None in distinct and len(distinct) > 1:
                name = (self.axis, *LATER_DIMENSIONS)[dimension]
                raise FileFormatError(
                    f"line {self._line(dimension, None)}: it has no {name}, unlike others."
                )
            numeric = all(isinstance(label, int | float) for label in distinct)
            places.append(
                {label: i for i, label in enumerate(sorted(distinct) if numeric else distinct)}
            )
        shape = [len(each) for each in places]
        check_size(shape[AGE] if self.axis == "age" else 1, shape[YEAR], "The table")
        limits.check(8 * math.prod(shape), limits.UNPACKED_BYTES, "bytes", "The table")
        self._check_labels(list(places[AGE]), list(places[YEAR]))
        values = np.full(shape, np.nan)
        for where, (value, _) in self.values.items():
            values[tuple(each[label] for each, label in zip(places, where, strict=True))] = value
        labels = tuple(
            usual if None in each else tuple(each)
            for each, usual in zip(places, DEFAULT_LABELS, strict=True)
        )
        return Quant(values, labels, one_unit(self.units, "the table"), self.axis)

    def _line(self, dimension: int, label: Label | None) -> int:
        return next(line for where, (_, line) in self.values.items() if where[dimension] == label)

    def _check_labels(self, ages: list[Label | None], years: list[Label | None]) -> None:
        # Simulated years may count from 1, but then none is a calendar year.
        odd = [year for year in years if year is not None and not is_year(year)]
        if odd and (len(odd) < len(years) or not all(isinstance(year, int) for year in odd)):
            raise FileFormatError(f"line {self._line(YEAR, odd[0])}: {odd[0]} is not a year.")
        if self.axis == "age" and (dated := [age for age in ages if is_year(age)]):
            raise FileFormatError(f"line {self._line(AGE, dated[0])}: {dated[0]} is not an age.")
        if self.plus and self.plus[0] != ages[-1]:
            _, label, line = self.plus
            raise FileFormatError(f"line {line}: {label} is a plus group, but not the oldest age.")


@dataclass
class Grid:
    """What a table holds. `texts` are its settings: the rows with a `text` and no number."""

    source: str
    cells: dict[Key, Cells] = field(default_factory=dict)
    texts: dict[Key, str] = field(default_factory=dict)
    fleet_title: str = ""

    def quant(self, key: Key) -> Quant:
        with naming(self.source):
            return self.cells[key].quant()


def read_grid(blocks: Iterable[Block], source: str, has_fleets: bool = True) -> Grid:
    """Read the blocks that make one table, as those of a table that goes on over several pages."""
    grid = Grid(source)
    with naming(source):
        for block in blocks:
            _BlockReader(block, layout_of(block, has_fleets), grid).read()
    return grid


class _BlockReader:
    def __init__(self, block: Block, layout: Layout, grid: Grid) -> None:
        self.block, self.layout, self.grid, self.keys = block, layout, grid, layout.keys
        self.places = list(layout.labelled or layout.named)
        self.axis = "len" if "len" in layout.keys or layout.across == "len" else "age"
        self.dimensions = (self.axis, *LATER_DIMENSIONS)
        self.odd_labels: dict[str, str] = {}  # A warning for each kind.
        self._ages: dict[tuple[str | None, str | None], list[NumberLabel]] = {}
        if FLEET in self.keys:
            grid.fleet_title = layout.header.titles[self.keys[FLEET]]

    def read(self) -> None:
        layout, sheet = self.layout, self.block.sheet
        rows = self._filled_down(layout.rows)
        words = (
            (row.line, row.cells[place])
            for row in rows
            for place in self.places
            if place < len(row.cells) and type(row.cells[place]) is str
        )
        numbers = sheet.marks.numbers(words, sheet.delimiter, self.grid.source)
        for row in rows:
            self._read_row(row, numbers)
        for message in self.odd_labels.values():
            warn(f"{self.grid.source}: {message}")
        self._tell_of_texts()

    def _tell_of_texts(self) -> None:
        block, source, layout = self.block, self.grid.source, self.layout
        for note in block.notes:
            text = ", ".join(filled(note))
            is_within = note.line < layout.rows[-1].line and column_meaning(text) not in AXES
            left_out(
                f"{source}: line {note.line}: the note {text!r:.80} is not read.",
                is_routine=not is_within,
            )
        says_year = any(column_meaning(title) == "year" for title in layout.header.titles)
        for caption in filter(
            mentions_cohorts, [*block.captions, *(filled(n)[0] for n in block.notes)]
        ):
            if not layout.cohorts and not says_year:
                warn(
                    f"{source}: the years beside {caption!r:.80} are taken as calendar years. "
                    "If they "
                    "are year classes, put 'Year class' in the table's corner."
                )
        if layout.cohorts:
            warn(
                f"{source}: '{layout.cohorts}' marks year classes, so each year is taken as "
                "the year class plus the age."
            )

    def _filled_down(self, rows: list[Row]) -> list[Row]:
        """Repeat a survey, a year or an age that is given only where it changes.

        That is how merged cells are saved as CSV.
        """
        places = [self.keys[key] for key in (FLEET, *LABELLED) if key in self.keys]
        if SLOT in self.keys or len(places) < 2:
            return rows
        for place in sorted(places)[:-1]:
            if not cell_at(rows[0], place) or all(cell_at(row, place) for row in rows):
                continue
            title = self.layout.header.titles[place]
            warn(
                f"{self.grid.source}: each empty cell of the column '{title}' is taken to "
                "repeat the one above."
            )
            whole, above = [], ""
            for row in rows:
                above = cell_at(row, place) or above
                whole.append(Row(row.line, [*row.cells[:place], above, *row.cells[place + 1 :]]))
            rows = whole
        return rows

    def _name(self, row: Row, key: str) -> str | None:
        return (cell_at(row, self.keys[key]) or None) if key in self.keys else None

    def _row_label(self, row: Row, key: str) -> NumberLabel | None:
        text = cell_at(row, self.keys[key])
        if label := number_label(text):
            return label
        # In a table of several slots, some are not by age, and settings are by nothing.
        if SLOT in self.keys and (is_missing(text) or text.lower() == "all"):
            return None
        if key != "year" and text.lower() == "all" and not self.layout.across:
            return None
        what = "a year" if key == "year" else "an age"
        row_of = "" if text else f" The row holds {', '.join(filled(row))!r:.60}."
        raise FileFormatError(f"line {row.line}: {text!r:.60} is not {what}.{row_of}")

    def _value_of(self, label: NumberLabel, text: str, key: str, row: Row) -> int | float:
        value = label.value
        if value is None and key != "year":
            value = age_of_plus_group(self._ages_beside(row))
        if value is None:
            raise FileFormatError(f"line {row.line}: {text!r:.60} is not an age or a year.")
        if label.is_split_year:
            self.odd_labels.setdefault("split", f"'{text}' is taken as {value}, and so on.")
        elif key == "age" and (value < 0 or not isinstance(value, int)):
            self.odd_labels.setdefault(text, f"'{text}' is taken as the age {value:g}.")
        return value

    def _ages_beside(self, row: Row) -> list[NumberLabel]:
        """The labels among which a bare '+gp' stands: the header's, or those of its own survey."""
        if self.layout.across == self.axis:
            return list(self.layout.labelled.values())
        if (owner := (self._name(row, FLEET), self._name(row, SLOT))) not in self._ages:
            own = (
                r
                for r in self.layout.rows
                if self._name(r, FLEET) in (owner[0], None) and self._name(r, SLOT) == owner[1]
            )
            texts = {cell_at(r, self.keys[self.axis]) for r in own}
            self._ages[owner] = [label for text in texts if (label := number_label(text))]
        return self._ages[owner]

    def _read_row(self, row: Row, numbers: Numbers) -> None:
        layout, titles = self.layout, self.layout.header.titles
        fleet, slot = self._name(row, FLEET), self._name(row, SLOT)
        if len(row.cells) <= self.places[-1]:
            raise FileFormatError(
                f"line {row.line}: the row has {len(row.cells)} cells, and the header "
                f"{self.places[-1] + 1}. It starts with {filled(row)[0]!r:.60}. Is the file cut "
                "short? Use NA for a missing value."
            )
        labels = {
            key: (label, cell_at(row, self.keys[key]))
            for key in LABELLED
            if key in self.keys and (label := self._row_label(row, key))
        }
        if slot and layout.text_column is not None and not labels:
            place = layout.text_column
            self.grid.texts[Key(fleet, slot)] = row.cells[place] if place < len(row.cells) else ""
            return
        at: dict[str, Label | None] = {
            key: as_label(text.removesuffix(".0"))
            for key in LATER_DIMENSIONS[1:]
            if (text := self._name(row, key))
        }
        at |= {key: self._value_of(*pair, key, row) for key, pair in labels.items()}
        for place in self.places:
            if layout.across:
                labels[layout.across] = layout.labelled[place], titles[place]
                at[layout.across] = self._value_of(*labels[layout.across], layout.across, row)
            key = Key(fleet, slot or layout.named.get(place))
            if key not in self.grid.cells:
                self.grid.cells[key] = Cells(self.axis)
            cells = self.grid.cells[key]
            if self.axis in labels and labels[self.axis][0].is_plus:
                age = float(at[self.axis] or 0)
                cells.plus = min(
                    cells.plus or (math.inf, "", 0), (age, labels[self.axis][1], row.line)
                )
            self._add_units(cells, row, place)
            self._add_value(cells, at, _number(row, place, titles[place], numbers), row)

    def _add_units(self, cells: Cells, row: Row, place: int) -> None:
        layout = self.layout
        if layout.units_column is not None and (text := cell_at(row, layout.units_column)):
            cells.units.setdefault(text, row.line)
        elif layout.units_column is None and (units := layout.header.units[place]) is not None:
            cells.units.setdefault(units, self.block.header.line)

    def _add_value(self, cells: Cells, at: dict[str, Label | None], value: float, row: Row) -> None:
        if self.layout.cohorts:
            born, age = at.get("year"), at.get("age")
            if not isinstance(born, int) or not isinstance(age, int):
                raise FileFormatError(
                    f"line {self.block.header.line}: '{self.layout.cohorts}' marks year classes, "
                    "and there is no age to turn them into years. Give the year of each "
                    "observation."
                )
            if math.isnan(value):
                return
            at = at | {"year": born + age}
        where = tuple(at.get(name) for name in self.dimensions)
        if where in cells.values:
            what = ", ".join(f"{name} {at[name]}" for name in self.dimensions if name in at)
            spelt = [cell_at(row, self.keys[key]) for key in LABELLED if key in self.keys]
            odd = [f" This line has '{text}'." for text in spelt if text and not is_number(text)]
            unread = self.layout.unread
            hint = (
                f" Is the table also split by {listing(unread)}? Sum it, or keep one part."
                * bool(unread)
            )
            raise FileFormatError(
                f"line {row.line}: {what} is given twice, first on line {cells.values[where][1]}."
                f"{''.join(odd)}{hint}"
            )
        cells.values[where] = value, row.line


def _number(row: Row, place: int, title: str, numbers: Numbers) -> float:
    word = row.cells[place]
    if isinstance(word, Merged) and is_number(word):
        raise FileFormatError(
            f"line {row.line}: the cell under '{title}' is merged with another, so {word} may be "
            "their sum or the value of each. Give every cell a number of its own."
        )
    try:
        return float(word) if isinstance(word, Exact) else numbers.read(word, row.line)
    except FileFormatError as error:
        raise FileFormatError(f"{error} It is under '{title}'.") from None
