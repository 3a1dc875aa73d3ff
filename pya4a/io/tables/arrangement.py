"""Rearrange a sheet, so that its tables lie one under another with their labels down the side."""

import itertools
from dataclasses import replace

from pya4a.io.tables.blocks import cell_at, filled
from pya4a.io.tables.sheets import Merged, Row, Sheet
from pya4a.io.text import is_number
from pya4a.objects.labels.ages_and_years import is_year, number_label
from pya4a.objects.labels.columns import AXES, column_meaning, is_summary
from pya4a.objects.labels.missing import is_missing
from pya4a.objects.labels.tables import slot_in_title, stock_slot


def upright(sheet: Sheet) -> Sheet:
    """Return the sheet in the usual arrangement, which most have already."""
    for place, row in enumerate(sheet.rows):
        if sum(number_label(cell) is not None for cell in row.cells[1:]) > 1:
            if row.cells[0].strip() and column_meaning(row.cells[0]) not in AXES:
                break  # It is a row of data, under a header of words.
            above, below = sheet.rows[:place], sheet.rows[place + 1 :]
            for rearrange in (_side_by_side, _under_group_titles, _series_in_rows):
                if below and (rows := rearrange(above, row, below)):
                    return replace(sheet, rows=rows)
            break
    return sheet


def _columns(rows: list[Row], places: list[int]) -> list[Row]:
    chosen = (
        Row(row.line, [row.cells[p] if p < len(row.cells) else "" for p in places]) for row in rows
    )
    return [row for row in chosen if filled(row)]


def _side_by_side(above: list[Row], header: Row, below: list[Row]) -> list[Row]:
    """Stack tables that each have a caption and a column of ages or years."""
    starts = [p for p, cell in enumerate(header.cells) if column_meaning(cell) in AXES]
    if len(starts) < 2 or not all(number_label(cell_at(header, p + 1)) for p in starts):
        return []
    if not all(any(cell_at(row, start) for row in above) for start in starts):
        return []
    rows = [*above, header, *below]
    bounds = itertools.pairwise([0, *starts[1:], max(len(row.cells) for row in rows)])
    return [row for start, end in bounds for row in _columns(rows, list(range(start, end)))]


def _under_group_titles(above: list[Row], header: Row, below: list[Row]) -> list[Row]:
    """Stack tables that share their first column, and repeat their ages under titles."""
    labels = [label for cell in header.cells[1:] if (label := number_label(cell))]
    if not above or len(set(labels)) == len(labels):
        return []
    titles = above[-1]
    starts = [
        place
        for place, cell in enumerate(titles.cells)
        if place and cell.strip() not in ("", cell_at(titles, place - 1))
    ]
    if len(starts) < 2 or starts[0] != 1 or any(column_meaning(titles.cells[p]) for p in starts):
        return []
    corner = cell_at(header, 0) or ("" if isinstance(titles.cells[0], Merged) else titles.cells[0])
    rows = [Row(header.line, [corner, *header.cells[1:]]), *below]
    stacked = above[:-1]
    for start, end in itertools.pairwise([*starts, max(len(row.cells) for row in rows)]):
        stacked += [
            Row(titles.line, [titles.cells[start]]),
            *_columns(rows, [0, *range(start, end)]),
        ]
    return stacked


def _series_in_rows(above: list[Row], header: Row, below: list[Row]) -> list[Row]:
    """Turn a table whose rows are named series, such as M and maturity, into one of columns."""
    rows = [row for row in below if len(filled(row)) > 1]
    names = [row.cells[0].strip() for row in rows]
    labels = [number_label(cell) for cell in filled(header)[bool(header.cells[0].strip()) :]]
    corner = column_meaning(header.cells[0]) if header.cells[0].strip() else None
    is_first_table = all(len(filled(row)) == 1 for row in above)
    if not (rows and is_first_table and all(labels)) or any(map(number_label, names)):
        return []
    is_by_year = all(label and is_year(label.value) for label in labels)
    is_named = corner == ("year" if is_by_year else "age")
    values = [cell for row in rows for cell in row.cells[1:] if not is_missing(cell)]
    is_lone = len(rows) == 1 and not is_summary(names[0])
    if not all(map(is_number, values)) or any(len(row.cells) < len(filled(header)) for row in rows):
        return []
    if not (is_lone or all(map(stock_slot, names)) or (is_named and is_by_year and all(names))):
        return []
    if is_lone and not (is_by_year and names[0]) and not slot_in_title(names[0]):
        if names[0] and not names[0][0].isdigit():
            return []
        names = ["value"]
    turned = [Row(header.line, ["year" if is_by_year else "age", *names])]
    for place in range(1, max(len(row.cells) for row in [header, *rows])):
        cells = [row.cells[place] if place < len(row.cells) else "" for row in [header, *rows]]
        turned += [Row(rows[0].line, cells)] * any(cell.strip() for cell in cells)
    return [*above, *turned, *(row for row in below if row not in rows)]
