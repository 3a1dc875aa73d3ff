"""An Excel workbook as rows of cells, read."""

import io
import itertools
import re
import zipfile
from bisect import bisect_left, bisect_right
from pathlib import Path
from typing import Any

from pya4a import limits
from pya4a.errors import MACHINE_FAULTS, Error, FileFormatError
from pya4a.io.decimals import DecimalMarks
from pya4a.io.files import open_input
from pya4a.io.tables.sheets import Exact, Merged, Row, Sheet
from pya4a.io.text import is_number
from pya4a.warning_filters import silenced

SUFFIXES = (".xlsx", ".xlsm")
_MOST_ROWS = 1_048_576
_MOST_CELLS = limits.UNPACKED_BYTES // 64
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})""")
# Excel's way to write a character that XML cannot hold.
_ESCAPED = re.compile(r"_x([0-9A-Fa-f]{4})_")


def read_workbook(path: Path, marks: DecimalMarks) -> list[Sheet]:
    limits.check(path.stat().st_size, limits.UNPACKED_BYTES, "bytes", "It")
    with open_input(path) as file:
        data = io.BytesIO(file.read())
    try:
        with zipfile.ZipFile(data) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.check(size, limits.UNPACKED_BYTES, "bytes when unpacked", "It")
            sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
            computed = any(re.search(rb"[<:]f[ >]", archive.read(name)) for name in sheets)
        values = _cells(data, data_only=True)
        formulas = _cells(data, data_only=False) if computed else {}
        merges = _merged_ranges(data)
    except (Error, *MACHINE_FAULTS):
        raise
    except Exception as error:  # zipfile and openpyxl report damage by whatever they run into
        raise FileFormatError(
            f"It is truncated, damaged or not a workbook ({error!r:.100})."
        ) from None
    return [
        Sheet(
            name,
            f"{path}, sheet {name}",
            _with_merges(_rows(rows, formulas.get(name, {})), merges.get(name, [])),
            "workbook",
            marks,
        )
        for name, rows in values.items()
        if rows or formulas.get(name)
    ]


def _merged_ranges(data: io.BytesIO) -> dict[str, list[str]]:
    """List each sheet's merged ranges, such as A2:A7, which openpyxl's fast mode does not give."""
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(data, read_only=True)
    reader.read_manifest()
    reader.read_workbook()
    return {
        sheet.name: [found.decode() for found in _MERGE.findall(reader.archive.read(part.target))]
        for sheet, part in reader.parser.find_sheets()
        if part.target in reader.valid_files
    }


def _with_merges(rows: list[Row], ranges: list[str]) -> list[Row]:
    """Repeat a merged cell down its rows, and a merged number across its columns too.

    Text that is merged across columns is a title, and stays in its first cell.
    """
    from openpyxl.utils import range_boundaries

    lines = [row.line for row in rows]
    for left, top, right, bottom in map(range_boundaries, ranges):
        covered = rows[bisect_left(lines, top) : bisect_right(lines, bottom)]
        if not covered or covered[0].line != top or not 0 < left <= len(covered[0].cells):
            continue
        shown = covered[0].cells[left - 1]
        last = min(right, len(covered[0].cells)) if is_number(shown) else left
        for row, place in itertools.product(covered, range(left - 1, last)):
            row.cells[place] = row.cells[place] or Merged(shown)
    return rows


def _cells(data: io.BytesIO, data_only: bool) -> dict[str, dict[int, tuple[Any, ...]]]:
    import openpyxl

    found: dict[str, dict[int, tuple[Any, ...]]] = {}
    count = 0
    with silenced():  # openpyxl warns of styles and extensions, which are not needed
        for sheet in openpyxl.load_workbook(data, read_only=True, data_only=data_only).worksheets:
            sheet.reset_dimensions()  # the size that a sheet claims is often wrong
            found[sheet.title] = rows = {}
            for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
                count += len(row) + 1
                limits.check(count, _MOST_CELLS, "cells or more", "It")
                limits.check(line, _MOST_ROWS, "rows or more in a sheet", "It")
                if any(value is not None for value in row):
                    rows[line] = row
    return found


def _rows(values: dict[int, tuple[Any, ...]], formulas: dict[int, tuple[Any, ...]]) -> list[Row]:
    width = max(map(len, [*values.values(), *formulas.values()]))
    limits.check(width * len(values), _MOST_CELLS, "cells in a sheet", "It")
    rows = []
    for line in sorted(values.keys() | formulas.keys()):
        cells = [""] * width
        # A formula that was never computed stays as its text, and so is refused as a number.
        for row in (formulas.get(line, ()), values.get(line, ())):
            for place, value in enumerate(row):
                if value is not None:
                    cells[place] = _text(value)
        is_comment = cells[0].startswith("#") and not any(cells[1:])
        if any(cell.strip() for cell in cells) and not is_comment:
            rows.append(Row(line, cells))
    return rows


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value).removesuffix(".0"))
    return _ESCAPED.sub(lambda match: chr(int(match[1], 16)), str(value))
