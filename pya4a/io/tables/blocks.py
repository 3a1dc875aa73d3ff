"""Find the tables in a sheet. Each is a block of captions, a header and rows of data."""

import re
from dataclasses import dataclass, field

import numpy as np

from pya4a.errors import FileFormatError
from pya4a.io.tables.sheets import Row, Sheet
from pya4a.io.text import is_number
from pya4a.objects.labels.ages_and_years import is_year, number_label
from pya4a.objects.labels.columns import AXES, FLEET, SLOT, TEXT, VALUE, column_meaning, is_summary
from pya4a.objects.labels.missing import is_missing
from pya4a.objects.labels.tables import index_name, slot_in_title
from pya4a.objects.labels.units import units_named

_SETTING = re.compile(r"name|desc|m(?:in|ax)fbar|units of \w+")


@dataclass(eq=False)
class Block:
    """One table of a sheet.

    `above` are the lines between the previous table and the header. `under` is a second line of
    the header, such as one of units. `notes` are lines of text among the rows or after them.
    """

    sheet: Sheet
    above: list[Row]
    header: Row
    under: Row | None = None
    rows: list[Row] = field(default_factory=list)
    notes: list[Row] = field(default_factory=list)

    @property
    def captions(self) -> list[str]:
        """The lines above the header that may name the table, nearest first."""
        lines = [", ".join(cell.strip() for cell in filled(row)) for row in self.above[::-1]]
        return [
            line
            for line, row in zip(lines, self.above[::-1], strict=True)
            if not all(_is_axis(cell) or units_named(cell) is not None for cell in filled(row))
        ]


def filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell.strip()]


def cell_at(row: Row, place: int) -> str:
    return row.cells[place].strip() if place < len(row.cells) else ""


def find_blocks(sheet: Sheet) -> list[Block]:
    """Split a sheet at each header, and at each caption that names another table."""
    start = _first_header(sheet.rows)
    blocks = [Block(sheet, sheet.rows[:start], sheet.rows[start])]
    places, texts = _label_places(sheet.rows, start), list[Row]()
    for number, row in enumerate(sheet.rows[start + 1 :], start + 1):
        block = blocks[-1]
        if _is_setting(row, block.header):
            block.rows.append(row)
        elif not (block.rows or block.under or texts) and _is_second_header(row, places):
            block.under = row
        elif any(number_label(cell_at(row, place)) for place in places) and not _is_note(row):
            if any(_names_table(text) for text in texts):  # Tables may share one header.
                blocks.append(block := Block(sheet, texts, block.header, block.under))
            else:
                block.notes += texts
            block.rows.append(row)
            texts = []
        elif _is_later_header(sheet.rows, number, block.header, places):
            blocks.append(Block(sheet, texts, row))
            places, texts = _label_places(sheet.rows, number), []
        elif _is_note(row) or _is_axis_line(row):
            texts.append(row)
        else:
            block.rows.append(row)
    blocks[-1].notes += texts
    if not (whole := [block for block in blocks if block.rows]):
        raise FileFormatError(f"line {blocks[0].header.line}: there are no rows under the header.")
    return whole


def _is_setting(row: Row, header: Row) -> bool:
    """Tell whether a row of a long table is a setting, whose text may be empty."""
    if not _SETTING.fullmatch(cell_at(row, 0)):
        return False
    return column_meaning(header.cells[0]) == SLOT and TEXT in map(column_meaning, header.cells)


def _is_axis(cell: str) -> bool:
    return column_meaning(cell) in AXES


def _is_axis_line(row: Row) -> bool:
    """Tell whether a row is the upper line of a header, as 'Year, Age, Age' is."""
    return any(map(_is_axis, row.cells[:2])) and all(
        _is_axis(cell) or is_summary(cell) for cell in filled(row)
    )


def _names_table(row: Row) -> bool:
    return bool(slot_in_title(filled(row)[0]) or index_name(filled(row)[0].strip()))


def _first_header(rows: list[Row]) -> int:
    for place, row in enumerate(rows[:-1]):
        cells, below = filled(row), rows[place + 1]
        has_keys = any(column_meaning(cell) in (*AXES, SLOT, FLEET) for cell in cells)
        labels = sum(number_label(cell) is not None for cell in cells)
        heads_one_column = not row.cells[0].strip() and len(filled(below)) == 2
        if len(cells) < 2 and not (heads_one_column and _starts_with_label(below)):
            continue
        if not has_keys and _must_be_header(below):
            continue
        if not labels and _is_upper_line(row, below):
            continue
        under = _is_second_header(below, [0]) and place + 2 < len(rows)
        first = rows[place + 1 + under]
        is_over_data = _starts_with_label(first) and not _is_run(filled(first), 3)
        if has_keys or labels >= max(1, len(cells) / 2) or is_over_data:
            return place
    raise FileFormatError(
        "No table was found. It needs a header of ages or years, or one with the columns age, "
        "year and value, and rows under it."
    )


def _starts_with_label(row: Row) -> bool:
    return number_label(filled(row)[0]) is not None


def _label_places(rows: list[Row], header: int) -> list[int]:
    """Find the columns that hold each row's age or year."""
    named = [place for place, cell in enumerate(rows[header].cells) if _is_axis(cell)]
    first = next((row for row in rows[header + 1 :] if _starts_with_label(row)), rows[header])
    return named or [next(place for place, cell in enumerate(first.cells) if cell.strip())]


def _is_run(cells: list[str], fewest: int) -> bool:
    """Tell whether the ages or years among some cells rise or fall by one."""
    labels = [label for cell in cells if (label := number_label(cell))]
    values = [label.value for label in labels if label.value is not None]
    return len(labels) >= fewest and set(np.abs(np.diff(values))) <= {1}


def _must_be_header(row: Row) -> bool:
    """Tell whether a row can only be a header, so that 'Catch, 2020' above it is a caption."""
    if any(map(_is_axis, row.cells)) and not _is_second_header(row, [0]):
        return True
    labels = [number_label(cell) for cell in filled(row)]
    only_years = all(label and is_year(label.value) for label in labels)
    return only_years and _is_run(row.cells, 3) and not row.cells[0].strip()


def _is_upper_line(row: Row, below: Row) -> bool:
    """Tell whether a row of words stands over the line that has the ages or the years."""
    if any(column_meaning(cell) == VALUE for cell in row.cells):
        return False
    first = next(place for place, cell in enumerate(row.cells) if cell.strip())
    has_corner = _is_axis(filled(below)[0]) or not cell_at(below, first)
    labels = [cell for cell in filled(below) if number_label(cell)]
    if has_corner and len(filled(row)) > 1:
        return _is_run(below.cells, 2) or (
            _is_axis(filled(below)[0]) and not _is_second_header(below, [first])
        )
    return len(filled(row)) < len(labels) and _is_run(below.cells, 3)


def _is_second_header(row: Row, places: list[int]) -> bool:
    """Tell whether the row under a header holds units or subtitles, and no data."""
    others = [cell for place, cell in enumerate(row.cells) if cell.strip() and place not in places]
    if not others or any(number_label(cell_at(row, place)) for place in places):
        return False
    if all(units_named(cell) is not None for cell in others):
        return True
    is_bare = all(
        column_meaning(cell_at(row, p)) in ("unit", "units") or not cell_at(row, p) for p in places
    )
    is_setting = (
        len(places) > 1
        and not any(cell_at(row, place) for place in places)
        and bool(filled(row))
        and any(cell_at(row, place) for place in range(min(places)))
    )
    return is_bare and not is_setting and not any(is_number(c) or number_label(c) for c in others)


def _is_later_header(rows: list[Row], number: int, header: Row, places: list[int]) -> bool:
    row = rows[number]
    if [cell.strip() for cell in filled(row)] == [cell.strip() for cell in filled(header)]:
        return True
    if number + 1 == len(rows) or is_summary(cell_at(row, places[0])) or _is_axis_line(row):
        return False
    others = [cell for cell in row.cells[places[0] + 1 :] if cell.strip()]
    if _is_axis(cell_at(row, places[0])):
        return bool(others)
    is_labels = all(number_label(cell) or is_summary(cell) for cell in others)
    return is_labels and _is_run(others, 2) and not cell_at(row, places[0])


def _is_note(row: Row) -> bool:
    """Tell whether a row is one cell of text. Numbers with the wrong delimiter are no note."""
    first, *others = filled(row)
    if others or number_label(first):
        return (
            len(others) == 1
            and bool(slot_in_title(first))
            and units_named(others[0]) is not None
            and not is_number(others[0])
        )
    label, *words = re.split(r"[;,|\s]+", first.strip())
    starts_as_data = number_label(label) or is_number(label)
    return not (starts_as_data and all(is_number(word) or is_missing(word) for word in words))
