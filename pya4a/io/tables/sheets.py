"""A CSV file as rows of cells, read and written."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

from pya4a.errors import FileFormatError
from pya4a.io.decimals import DecimalMarks, Word
from pya4a.io.text import number_text, numbered_lines, read_text

Cell: TypeAlias = str | float | None
SUFFIXES = (".csv", ".tsv", ".txt", ".tab")
# A spreadsheet would run text that starts with one of these as a formula.
_RISKY = re.compile(r"'*[=+\-@\t\r]")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Exact(str):
    """The text of a workbook's cell that holds a true number, and so has no doubtful mark."""

    __slots__ = ()


class Merged(str):
    """The text that a workbook's cell shows because it is merged with an earlier one."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows of a file or a worksheet that are not empty. `source` names it in messages."""

    name: str
    source: str
    rows: list[Row]
    delimiter: str
    marks: DecimalMarks

    def __post_init__(self) -> None:
        self.marks.register(self.delimiter, self._words)

    def _words(self) -> Iterator[Word]:
        # A lone cell is a title or a note, and a number in it shows nothing about the table.
        rows = (row for row in self.rows if sum(map(bool, row.cells)) > 1)
        return ((row.line, c) for row in rows for c in row.cells if type(c) is str)


def read_csv(path: Path, marks: DecimalMarks) -> Sheet:
    text = read_text(path).replace("\r\r\n", "\n")
    declared = re.match(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _delimiter(text)
    if delimiter == " ":
        text = "\n".join(line.strip().replace("\t", " ") for _, line in numbered_lines(text))
    # An open quote swallows the rest of the file, and so also this last line.
    reader = csv.reader(
        io.StringIO(f"{text}\nend", newline=""), delimiter=delimiter, skipinitialspace=True
    )
    rows, line = [], 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells) and not cells[0].startswith("#"):
                rows.append(Row(line, [_unguarded(cell) for cell in cells]))
            last, line = Row(line, cells), reader.line_num + 1
    except csv.Error as error:
        raise FileFormatError(f"line {line}: {error}. Is a quote not closed?") from None
    if last.cells != ["end"]:
        raise FileFormatError(f"line {last.line}: a quote is not closed.")
    rows.pop()
    return Sheet(path.stem, str(path), rows, delimiter, marks)


def _delimiter(text: str) -> str:
    """A comma may be a decimal mark, so it counts only where the others do not part the lines."""
    unquoted = re.sub(r'"[^"]*"', "x", text[:200_000])
    lines = [
        line for _, line in numbered_lines(unquoted) if line.strip() and not line.startswith("#")
    ]
    counts = {mark: sum(mark in line.strip(" ") for line in lines) for mark in ";\t|,"}
    most = max(counts.values())
    if most <= len(lines) / 3:
        return " "
    return next(mark for mark, count in counts.items() if count > 0.7 * most)


def _needs_guard(text: str) -> bool:
    return bool(_RISKY.match(text)) or text.lstrip("'").startswith((" ", "#"))


def _unguarded(cell: str) -> str:
    return cell.removeprefix("'") if _needs_guard(cell) else cell


def write_csv(rows: Iterable[Sequence[Cell]], path: Path) -> None:
    """An apostrophe guards text that a spreadsheet would run, or that reading would change."""

    def text(cell: Cell) -> str:
        if not isinstance(cell, str):
            return "" if cell is None else number_text(cell)
        guarded = f"'{cell}" if _needs_guard(cell) else cell
        quoted = any(mark in guarded for mark in ',;|\t"\r\n')
        return '"' + guarded.replace('"', '""') + '"' if quoted else guarded

    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.writelines(",".join(map(text, row)) + "\n" for row in rows)
