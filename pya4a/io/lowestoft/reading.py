"""Read the Lowestoft format's tables, index files and survey files."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pya4a.arrays import Floats
from pya4a.errors import FileFormatError, warn
from pya4a.io.decimals import DecimalMarks
from pya4a.io.files import naming
from pya4a.io.lines import Lines, are_integers
from pya4a.io.lowestoft.names import (
    BY_AGE,
    BY_YEAR,
    BY_YEAR_AND_AGE,
    ONE_NUMBER,
    SSB_AGES,
)
from pya4a.io.slot_tables import SlotTables
from pya4a.io.text import is_number, number_text
from pya4a.objects.labels.units import split_units
from pya4a.objects.quant import ALL_AGES, Quant, check_size
from pya4a.wording import distinct_names, spans


class CodedTable(NamedTuple):
    """A table, with the code in its header that says what it holds."""

    file: Path
    code: int
    quant: Quant


def is_survey_file(lines: Lines) -> bool:
    return (
        _opens_with(lines.peek(), 1) and are_integers(lines.peek(2), 2) and len(lines.peek(3)) >= 4
    )


def is_index_file(lines: Lines) -> bool:
    return _opens_with(lines.peek(), 1) and bool(lines.peek(1)) and not is_number(lines.peek(1)[0])


def is_table(lines: Lines) -> bool:
    return all(_opens_with(lines.peek(ahead), count) for ahead, count in enumerate((2, 2, 2, 1)))


def _opens_with(words: list[str], count: int) -> bool:
    """Whether a line has just `count` whole numbers before any remark."""
    return are_integers(words, count) and not any(map(is_number, words[count : count + 1]))


def _drop_year_column(lines: Lines, years: range, width: int) -> None:
    """Rows pasted from a spreadsheet may each start with their year."""
    rows = [lines.peek(ahead) for ahead in range(len(years))]
    if all(len(row) > width and row[0] == str(year) for row, year in zip(rows, years, strict=True)):
        lines.pending[-len(years) :] = [
            line._replace(words=line.words[1:]) for line in lines.pending[-len(years) :]
        ]


def _rows(lines: Lines, count: int, width: int, what: Sequence[object], source: object) -> Floats:
    """A negative number is missing. A row may hold more than `width`, or go on over lines."""
    rows, long_rows = [], []
    for label in what[:count]:
        line = lines.take(f"the row of {label}")
        # Only lines that complete the row exactly are its continuation.
        words, ahead = list(line.words), 0
        while len(words) < width and 0 < len(lines.peek(ahead)) <= len(line.words):
            words, ahead = words + lines.peek(ahead), ahead + 1
        if len(words) == width:
            del lines.pending[len(lines.pending) - ahead :]
            line = line._replace(words=words)
        rows.append(lines.numbers(line, width, f"the row of {label}"))
        if any(map(is_number, line.words[width : width + 1])):
            long_rows.append(line.number)
    if long_rows:
        warn(
            f"{source}: lines {spans(long_rows)} hold more numbers than the header says. The rest "
            "are left out."
        )
    values = np.array(rows)
    return np.where(values < 0, np.nan, values)


def read_tables(files: Sequence[Path], marks: DecimalMarks) -> list[CodedTable]:
    """Read tables together, so that each may settle the decimal mark of the others."""
    opened = []
    for file in files:
        with naming(file):
            opened.append(Lines(file, marks))
    return [_read_table(lines) for lines in opened]


def _read_table(lines: Lines) -> CodedTable:
    with naming(path := lines.path):
        code = lines.integers(2, "the two codes")[1]
        years, ages = lines.span("year"), lines.span("age")
        check_size(len(ages), len(years), "Its header")
        layout_line = lines.pending[-1].number if lines else lines.last
        layout = lines.integers(1, "the layout")[0]
        if layout not in (BY_YEAR_AND_AGE, BY_AGE, ONE_NUMBER, BY_YEAR):
            raise FileFormatError(
                f"line {layout_line}: the layout must be 1, 2, 3 or 5, not {layout}."
            )
        yearly = layout in (BY_YEAR_AND_AGE, BY_YEAR)
        width = len(ages) if layout in (BY_YEAR_AND_AGE, BY_AGE) else 1
        if yearly:
            _drop_year_column(lines, years, width)
        if layout == BY_YEAR and len(lines.pending) < len(years):  # the numbers share lines
            lines.pending = [
                line._replace(words=[word]) for line in lines.pending for word in line.words[::-1]
            ]
        values = _rows(lines, len(years) if yearly else 1, width, years, path).T
        if any(map(is_number, lines.peek()[:1])):
            warn(
                f"{path}: the rows from line {lines.pending[-1].number} are more than the header "
                "says, and are left out."
            )
    labels = ALL_AGES if layout == BY_YEAR else ages
    units = re.search(r"\(units\s*:\s*(.*?)\s*\)", lines.title)
    grid = np.broadcast_to(values, (len(labels), len(years)))
    stated = units[1] if units else split_units(lines.title)[1]
    return CodedTable(
        path, code, Quant.on_grid(grid, labels, years, "NA" if stated is None else stated)
    )


def find_file(folder: Path, name: str) -> Path | None:
    """A file of the folder, whatever its letter case or the folder that the name gives."""
    wanted = re.split(r"[\\/]", name.strip().strip("\"'"))[-1]
    files = sorted(file for file in folder.iterdir() if file.name.lower() == wanted.lower())
    return next((file for file in files if file.name == wanted), files[0] if files else None)


def listed_files(path: Path) -> tuple[str, list[Path]]:
    """An index file's title, and the files that it names."""
    with naming(path):
        lines = Lines(path, DecimalMarks())
        lines.take("the names of the tables")
        files = []
        for line in reversed(lines.pending):
            file = find_file(path.parent, line.text.strip(",;")) or find_file(
                path.parent, "".join(line.words[:1])
            )
            if file:
                files.append(file)
            elif len(files) < 8:
                raise FileFormatError(
                    f"line {line.number}: there is no file {line.text!r:.80} beside it."
                )
            elif re.search(r"\w", line.text):
                warn(f"{path}: line {line.number}: there is no file {line.text!r:.80} beside it.")
    return lines.title, files


def read_survey(path: Path, marks: DecimalMarks) -> dict[str, SlotTables]:
    names, fleets = [], []
    with naming(path):
        lines = Lines(path, marks)
        stated = lines.integers(1, "the number of fleets")[0] - 100
        while lines:
            line = lines.take("a fleet's name")
            if not lines and not any(map(is_number, line.words)):
                break  # a closing remark
            if len(line.words) > 1 and all(map(is_number, line.words)):
                raise FileFormatError(
                    f"line {line.number}: a fleet's name should be here. "
                    "Does the fleet before have more rows than years?"
                )
            names.append(" ".join(line.text.split()).strip(",;"))
            fleets.append(_read_fleet(lines, names[-1], path))
    if 0 < stated < 100 and stated != len(fleets):
        warn(f"{path} says that it has {stated} fleets, and has {len(fleets)}.")
    for parts in fleets:
        parts.settings["desc"] = lines.title
    return dict(zip(distinct_names(names), fleets, strict=True))


def _read_fleet(lines: Lines, name: str, path: Path) -> SlotTables:
    years = lines.span(f"year of {name}")
    *_, start, end = lines.numbers(lines.take(f"the season of {name}"), 4, f"the season of {name}")
    ages = lines.span(f"age of {name}")
    check_size(len(ages), len(years), f"The header of {name}")
    _drop_year_column(lines, years, 1 + len(ages))
    rows = _rows(lines, len(years), 1 + len(ages), [f"{name} in {year}" for year in years], path).T
    effort, catch = np.where(rows[:1] > 0, rows[:1], np.nan), rows[1:]
    labels = ALL_AGES if ages == SSB_AGES else ages
    settings = {"name": name, "startf": number_text(start), "endf": number_text(end)}
    parts = SlotTables(
        settings=settings | ({"kind": "ssb"} if ages == SSB_AGES else {"plusgroup": "yes"})
    )
    if ages == SSB_AGES:
        parts.doubt_about_kind = (
            f"{path}: the fleet {name} has the ages -1 -1, and is taken as an index of SSB, as in "
            f'SAM. If it is of total biomass, give kind={{"{name}": "biomass"}} (--kind).'
        )
    with np.errstate(all="ignore"):
        parts.add("index", Quant.on_grid(catch / effort, labels, years), str(path))
    parts.add("catch_n", Quant.on_grid(catch, labels, years), str(path))
    parts.add("effort", Quant.on_grid(effort, ALL_AGES, years), str(path))
    return parts
