"""An Excel workbook as rows of cells, read."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from pya4a import limits
from pya4a.errors import Error, FileFormatError
from pya4a.io.tables.sheets import Row, Sheet

SUFFIXES = (".xlsx", ".xlsm")
_MOST_ROWS = 1_048_576
_MOST_CELLS = limits.UNPACKED_BYTES // 64
# Excel's way to write a character that XML cannot hold.
_ESCAPED = re.compile(r"_x([0-9A-Fa-f]{4})_")


class Exact(str):
    """The text of a cell that holds a true number, and so has no doubtful decimal mark."""

    __slots__ = ()


def read_workbook(path: Path, decimal: str | None) -> list[Sheet]:
    data = io.BytesIO(path.read_bytes())
    try:
        with zipfile.ZipFile(data) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.check(size, limits.UNPACKED_BYTES, "bytes when unpacked", "It")
            sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
            computed = any(re.search(rb"[<:]f[ >]", archive.read(name)) for name in sheets)
        values = _cells(data, data_only=True)
        formulas = _cells(data, data_only=False) if computed else {}
    except Error:
        raise
    except Exception as error:  # zipfile and openpyxl report damage by whatever they run into
        raise FileFormatError(
            f"It is truncated, damaged or not a workbook ({error!r:.100})."
        ) from None
    return [
        Sheet(name, f"{path}, sheet {name}", _rows(rows, formulas.get(name, {})), decimal)
        for name, rows in values.items()
        if rows or formulas.get(name)
    ]


def _cells(data: io.BytesIO, data_only: bool) -> dict[str, dict[int, tuple[Any, ...]]]:
    import openpyxl

    found: dict[str, dict[int, tuple[Any, ...]]] = {}
    count = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which are not needed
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
