"""Find a table's header in a sheet, and read ages, years and names as people type them."""

import re

import numpy as np

from pya4a.errors import FileFormatError
from pya4a.io.tables.sheets import Row
from pya4a.io.text import is_missing, is_number
from pya4a.objects.quant import Label

_FIRST_YEAR, _LAST_YEAR = 1000, 3000
_LABEL = re.compile(
    r"(?:x|ages?|a|years?|y)?[ _.]*(-?[0-9]{1,9}(?:[.,][0-9]+)?)\s*(\+|\.|_?plus|\+?gp)?", re.I
)
KEYS = {
    **dict.fromkeys(("age", "ages", "quant"), "age"),
    **dict.fromkeys(("year", "years", "yr"), "year"),
    **dict.fromkeys(("len", "length"), "len"),
    **dict.fromkeys(("iter", "iteration"), "iter"),
    **dict.fromkeys(("slot", "qname"), "slot"),
    **dict.fromkeys(("cname", "fleet", "survey", "source"), "fleet"),
    **{name: name for name in ("unit", "season", "area")},
}
VALUES = ("value", "values", "data")


def plain_name(text: str) -> str:
    """'Catch.N ' -> 'catch_n'."""
    return re.sub(r"[\W_]+", "_", text.lower()).strip("_")


def number_label(text: str) -> tuple[int | float, bool] | None:
    """An age or a year, and whether it is marked as a plus group."""
    match = _LABEL.fullmatch(text.strip())
    if not match:
        return None
    number = float(match[1].replace(",", "."))
    return (int(number) if number.is_integer() else number), bool(match[2])


def is_year(label: Label) -> bool:
    return isinstance(label, int) and _FIRST_YEAR <= label <= _LAST_YEAR


def filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell.strip()]


def header_and_rows(rows: list[Row]) -> tuple[Row, list[Row]]:
    """Titles come before the header, and notes after the rows. Each is a line of its own text."""
    for place, row in enumerate(rows[:-1]):
        cells = filled(row)
        keys = {KEYS.get(plain_name(cell)) for cell in cells} - {None}
        labels = sum(number_label(cell) is not None for cell in cells)
        below = rows[place + 1]
        heads_one_column = labels and not row.cells[0].strip() and len(filled(below)) == 2
        if len(cells) < 2 and not heads_one_column:
            continue
        if not keys and _is_under_title(below):
            continue
        if not labels and _is_over_header(row, below):
            continue
        is_over_data = number_label(filled(below)[0]) and not _is_header(below)
        if keys or labels >= max(1, len(cells) / 2) or is_over_data:
            return row, rows[place + 1 :]
    raise FileFormatError(
        "No table was found. It needs a header of ages or years, or one with the columns age, "
        "year and value, and rows under it."
    )


def is_note(row: Row) -> bool:
    """One cell of text. Numbers that are parted by another mark than the table's are no note."""
    first, *others = filled(row)
    if others or number_label(first):
        return False
    label, *words = re.split(r"[;,|\s]+", first.strip())
    starts_as_data = number_label(label) or is_number(label)
    return not (starts_as_data and all(is_number(word) or is_missing(word) for word in words))


def has_row_names(titles: list[str], rows: list[Row]) -> bool:
    """Whether each row starts with a name that has no title, as from R's write.table.

    A decimal comma in each row of a file of commas also gives one cell more than the header.
    """
    if not (titles[0] and titles[-1]):
        return False
    if not all(len(row.cells) == len(titles) + 1 and row.cells[-1].strip() for row in rows):
        return False
    keys = [KEYS.get(plain_name(title)) for title in titles]
    if not any(keys):
        return True
    if any(map(is_number, titles)) or len({row.cells[0] for row in rows}) < len(rows):
        return False  # R writes X1957 in a data frame, and never repeats a row's name
    if "year" not in keys:
        return True
    label = number_label(rows[0].cells[keys.index("year") + 1])
    return label is not None and is_year(label[0])


def key_of_columns(titles: list[str], rows: list[Row]) -> list[str | None]:
    """The key that heads each column, if any.

    'Survey' may also head an index's numbers. It then is not needed to tell the rows apart.
    """
    keys = [KEYS.get(plain_name(title)) for title in titles]
    if "fleet" not in keys or any(plain_name(title) in VALUES for title in titles):
        return keys
    place = keys.index("fleet")
    others = [other for other, key in enumerate(keys) if key and other != place]
    whole = [row.cells for row in rows if len(row.cells) > max([place, *others])]
    cells = [row[place] for row in whole if not is_missing(row[place])]
    rows_differ = len({tuple(row[other] for other in others) for row in whole}) == len(whole)
    is_one_code = len(cells) > 1 and len(set(cells)) == 1
    if cells and all(map(is_number, cells)) and rows_differ and not is_one_code:
        keys[place] = None
    return keys


def _is_header(row: Row) -> bool:
    """Whether a row is a run of ages or years."""
    labels = [label[0] for cell in filled(row) if (label := number_label(cell))]
    return len(labels) > 2 and set(np.abs(np.diff(labels))) == {1}


def _is_under_title(row: Row) -> bool:
    """Whether a row can only be a header, so that 'Catch, 2020' above it is a title."""
    if any(KEYS.get(plain_name(cell)) in ("age", "len", "year") for cell in row.cells):
        return True
    labels = [number_label(cell) for cell in filled(row)]
    only_years = all(label and is_year(label[0]) for label in labels)
    return only_years and _is_header(row) and not row.cells[0].strip()


def _is_over_header(row: Row, below: Row) -> bool:
    """Such as 'Year', then 'Age' across the columns, with the ages on the next line."""
    labels = [cell for cell in filled(below) if number_label(cell)]
    return len(filled(row)) < len(labels) and _is_header(below)
