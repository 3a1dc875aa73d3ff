"""Write rows of cells as an Excel workbook."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pya4a.errors import FileFormatError
from pya4a.io.tables.sheets import Cell

_MOST_ROWS, _LONGEST_TEXT = 1_048_576, 32_767
_TO_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(sheets: Mapping[str, Iterable[Sequence[Cell]]], path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    def typed(sheet: Any, value: Cell) -> Any:
        if value is None or (not isinstance(value, str) and math.isnan(value)):
            return None
        number = not isinstance(value, str) and math.isfinite(value)
        # As text: openpyxl would round a number, and take text that starts with = for a formula.
        text = repr(float(value)).removesuffix(".0") if number else str(value)
        if len(text) > _LONGEST_TEXT:
            raise FileFormatError(f"A cell holds at most {_LONGEST_TEXT:,} characters.")
        cell = WriteOnlyCell(sheet, _TO_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", text))
        cell.data_type = "n" if number else "s"
        return cell

    tables = {name: list(rows) for name, rows in sheets.items()}
    for name, rows in tables.items():
        if len(rows) > _MOST_ROWS:
            raise FileFormatError(f"{name} needs more than a sheet's {_MOST_ROWS:,} rows.")
    book = openpyxl.Workbook(write_only=True)
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([typed(sheet, value) for value in row])
    book.save(path)
