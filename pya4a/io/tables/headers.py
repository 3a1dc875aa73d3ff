"""Find a table's header in a sheet, and read ages, years and names as people type them."""

import re

import numpy as np

from pya4a.errors import FileFormatError
from pya4a.io.tables.sheets import Row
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
        if len(cells) < 2 and not (labels and not row.cells[0].strip() and len(filled(below)) == 2):
            continue
        if not labels and _is_over_header(row, below):
            continue
        if (
            keys
            or labels >= max(1, len(cells) / 2)
            or (number_label(filled(below)[0]) and not _is_header(below))
        ):
            return row, rows[place + 1 :]
    raise FileFormatError(
        "No table was found. It needs a header of ages or years, or one with the columns age, "
        "year and value, and rows under it."
    )


def _is_header(row: Row) -> bool:
    """Whether a row is a run of ages or years."""
    labels = [label[0] for cell in filled(row) if (label := number_label(cell))]
    return len(labels) > 2 and set(np.abs(np.diff(labels))) == {1}


def _is_over_header(row: Row, below: Row) -> bool:
    """Such as 'Year', then 'Age' across the columns, with the ages on the next line."""
    labels = [cell for cell in filled(below) if number_label(cell)]
    return len(filled(row)) < len(labels) and _is_header(below)
