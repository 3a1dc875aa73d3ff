"""Turn the rows of a table, wide or long, into labelled arrays."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from pya4a.errors import FileFormatError, warn
from pya4a.io.cells.numbers import Numbers, is_number
from pya4a.io.cells.sheets import Exact, Merged, Row
from pya4a.io.files import naming
from pya4a.io.labels.blocks import Block
from pya4a.io.labels.columns import LABELLED, ColumnSorter
from pya4a.io.labels.values import LabelledValues
from pya4a.io.omissions import left_out
from pya4a.objects.labels.ages_and_years import NumberLabel, age_of_plus_group, number_label
from pya4a.objects.labels.columns import AXES, FLEET, SLOT, column_meaning, mentions_cohorts
from pya4a.objects.labels.missing import is_missing
from pya4a.objects.quant import LATER_DIMENSIONS, Label, Quant, as_label
from pya4a.wording import listing

_Labels: TypeAlias = dict[str, Label | None]  # The labels of one number, by dimension.


class Key(NamedTuple):
    """The fleet and the slot of some numbers. Each is None if the sheet does not say."""

    fleet: str | None
    slot: str | None


@dataclass
class Grid:
    """The numbers of a table by fleet and slot. `texts` are the settings among its rows."""

    source: str
    cells: dict[Key, LabelledValues] = field(default_factory=dict)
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
            _BlockReader(block, has_fleets, grid).read()
    return grid


class _BlockReader:
    """Add the numbers of one block to a grid."""

    def __init__(self, block: Block, has_fleets: bool, grid: Grid) -> None:
        layout = ColumnSorter(block, has_fleets).sort()
        self.block, self.layout, self.grid, self.keys = block, layout, grid, layout.keys
        self.places = list(layout.labelled or layout.named)
        self.axis = "len" if "len" in layout.keys or layout.across == "len" else "age"
        self.dimensions = (self.axis, *LATER_DIMENSIONS)
        self.odd_labels: dict[str, str] = {}  # A warning for each kind.
        self._ages: dict[Key, list[NumberLabel]] = {}
        if FLEET in self.keys:
            grid.fleet_title = layout.header.titles[self.keys[FLEET]]

    def read(self) -> None:
        layout, sheet = self.layout, self.block.sheet
        rows = self._filled_down(layout.rows)
        cells = ((row.line, cell) for row in rows for cell in self._numeric_cells(row))
        words = (word for word in cells if type(word[1]) is str)  # A workbook's numbers are exact.
        numbers = sheet.marks.numbers(words, sheet.delimiter, self.grid.source)
        for row in rows:
            self._read_row(row, numbers)
        for message in self.odd_labels.values():
            warn(f"{self.grid.source}: {message}")
        self._tell_of_texts()

    def _numeric_cells(self, row: Row) -> list[str]:
        return [row.cells[place] for place in self.places if place < len(row.cells)]

    def _tell_of_texts(self) -> None:
        """Report the notes that are not read, and warn if the years may be year classes."""
        block, source, layout = self.block, self.grid.source, self.layout
        for note in block.notes:
            text = ", ".join(note.filled)
            is_routine = note.line >= layout.rows[-1].line or column_meaning(text) in AXES
            message = f"{source}: line {note.line}: the note {text!r:.80} is not read."
            left_out(message, is_routine=is_routine)
        if layout.cohorts:
            warn(
                f"{source}: '{layout.cohorts}' marks year classes, so each year is taken as "
                "the year class plus the age."
            )
        elif "year" not in map(column_meaning, layout.header.titles):
            texts = [*block.captions, *(note.filled[0] for note in block.notes)]
            for text in filter(mentions_cohorts, texts):
                warn(
                    f"{source}: the years beside {text!r:.80} are taken as calendar years. If they "
                    "are year classes, put 'Year class' in the table's corner."
                )

    def _filled_down(self, rows: list[Row]) -> list[Row]:
        """Repeat a survey, a year or an age that is given only where it changes.

        That is how merged cells are saved as CSV.
        """
        places = [self.keys[key] for key in (FLEET, *LABELLED) if key in self.keys]
        if SLOT in self.keys or len(places) < 2:
            return rows
        for place in sorted(places)[:-1]:
            if not rows[0].at(place) or all(row.at(place) for row in rows):
                continue
            cell = f"each empty cell of the column '{self.layout.header.titles[place]}'"
            warn(f"{self.grid.source}: {cell} is taken to repeat the one above.")
            whole, above = [], ""
            for row in rows:
                above = row.at(place) or above
                whole.append(Row(row.line, [*row.cells[:place], above, *row.cells[place + 1 :]]))
            rows = whole
        return rows

    def _name(self, row: Row, key: str) -> str | None:
        return (row.at(self.keys[key]) or None) if key in self.keys else None

    def _row_label(self, row: Row, key: str) -> NumberLabel | None:
        """Read a row's age or year. Return None if the row holds for all ages or all years."""
        text = row.at(self.keys[key])
        if label := number_label(text):
            return label
        # In a table of several slots, some slots have no age, and settings have no age or year.
        if SLOT in self.keys and (is_missing(text) or text.lower() == "all"):
            return None
        if key != "year" and text.lower() == "all" and not self.layout.across:
            return None
        what = {"year": "a year", "len": "a length"}.get(key, "an age")
        row_of = "" if text else f" The row holds {', '.join(row.filled)!r:.60}."
        raise row.error(f"{text!r:.60} is not {what}.{row_of}")

    def _value_of(self, label: NumberLabel, text: str, key: str, row: Row) -> int | float:
        """Return the age or year that a label stands for, and note any that is unusual."""
        value = label.value
        if value is None and key != "year":
            value = age_of_plus_group(self._ages_beside(row))
        if value is None:
            raise row.error(f"{text!r:.60} is not an age or a year.")
        if label.is_split_year:
            self.odd_labels.setdefault("split", f"'{text}' is taken as {value}, and so on.")
        elif key == "age" and (value < 0 or not isinstance(value, int)):
            self.odd_labels.setdefault(text, f"'{text}' is taken as the age {value:g}.")
        return value

    def _ages_beside(self, row: Row) -> list[NumberLabel]:
        """Return the ages that a '+gp' with no number follows: the header's, or its survey's."""
        if self.layout.across == self.axis:
            return list(self.layout.labelled.values())
        owner = self._owner(row)
        if owner not in self._ages:
            rows = (r for r in self.layout.rows if self._owner(r) in (owner, (None, owner.slot)))
            texts = {each.at(self.keys[self.axis]) for each in rows}
            self._ages[owner] = [label for text in texts if (label := number_label(text))]
        return self._ages[owner]

    def _owner(self, row: Row) -> Key:
        return Key(self._name(row, FLEET), self._name(row, SLOT))

    def _read_row(self, row: Row, numbers: Numbers) -> None:
        layout, titles = self.layout, self.layout.header.titles
        fleet, slot = self._owner(row)
        row.refuse_errors(self.keys.values())
        if len(row.cells) <= self.places[-1]:
            raise row.error(
                f"the row has {len(row.cells)} cells, and the header {self.places[-1] + 1}. It "
                f"starts with {row.filled[0]!r:.60}. Is the file cut short? Use NA for a "
                "missing value."
            )
        labels = {
            key: (label, row.at(self.keys[key]))
            for key in LABELLED
            if key in self.keys and (label := self._row_label(row, key))
        }
        if slot and layout.text_column is not None and not labels:
            place, value = layout.text_column, row.at(self.places[0])
            stated = row.cells[place] if place < len(row.cells) else ""
            self.grid.texts[Key(fleet, slot)] = stated or (value if is_number(value) else "")
            return
        at: _Labels = {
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
            if (cells := self.grid.cells.get(key)) is None:
                cells = self.grid.cells[key] = LabelledValues(self.axis)
            if self.axis in labels and labels[self.axis][0].is_plus:
                plus = float(at[self.axis] or 0), labels[self.axis][1], row.line
                cells.plus = min(cells.plus or plus, plus)
            self._add_units(cells, row, place)
            self._add_value(cells, at, _number(row, place, titles[place], numbers), row)

    def _add_units(self, cells: LabelledValues, row: Row, place: int) -> None:
        layout = self.layout
        if layout.units_column is not None and (text := row.at(layout.units_column)):
            cells.units.setdefault(text, row.line)
        elif layout.units_column is None and (units := layout.header.units[place]) is not None:
            cells.units.setdefault(units, self.block.header.line)

    def _add_value(self, cells: LabelledValues, at: _Labels, value: float, row: Row) -> None:
        if self.layout.cohorts:
            born, age = at.get("year"), at.get("age")
            if not isinstance(born, int) or not isinstance(age, int):
                raise self.block.header.error(
                    f"'{self.layout.cohorts}' marks year classes, and there is no age to turn them "
                    "into years. Give the year of each observation."
                )
            if math.isnan(value):
                return
            at = at | {"year": born + age}
        where = tuple(at.get(name) for name in self.dimensions)
        if where in cells.values:
            what = ", ".join(f"{name} {at[name]}" for name in self.dimensions if name in at)
            message = f"{what} is given twice, first on line {cells.values[where][1]}."
            for text in (row.at(self.keys[key]) for key in LABELLED if key in self.keys):
                message += f" This line has '{text}'." if text and not is_number(text) else ""
            if unread := listing(self.layout.unread):
                message += f" Is the table also split by {unread}? Sum it, or keep one part."
            raise row.error(message)
        cells.values[where] = value, row.line


def _number(row: Row, place: int, title: str, numbers: Numbers) -> float:
    word = row.cells[place]
    if isinstance(word, Merged) and is_number(word):
        raise row.error(
            f"the cell under '{title}' is merged with another, so {word} may be "
            "their sum or the value of each. Give every cell a number of its own."
        )
    try:
        return float(word) if isinstance(word, Exact) else numbers.read(word, row.line)
    except FileFormatError as error:
        raise FileFormatError(f"{error} It is under '{title}'.") from None
