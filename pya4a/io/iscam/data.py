"""Read iSCAM 1.0's data file, which is a stream of numbers that ends in 999."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from pya4a import limits
from pya4a.arrays import Floats
from pya4a.errors import FileFormatError, within
from pya4a.io.cells.comments import without_comment
from pya4a.io.cells.numbers import Numbers
from pya4a.io.cells.text import numbered_lines, read_text
from pya4a.io.files import PathLike, as_path
from pya4a.objects.quant import check_size
from pya4a.wording import counted

_END = 999
_TYPES = (1, 2, 3)  # The types of a catch or an index in iSCAM's later formats.
_SMALLEST, _LARGEST = 1e-100, 1e100  # The squares of other numbers may overflow.


class Stream:
    """A file's numbers in order. Line breaks are ignored, so errors name the item being read."""

    def __init__(self, path: PathLike) -> None:
        lines = numbered_lines(read_text(as_path(path)))
        uncommented = ((n, without_comment(text)) for n, text in lines)
        self.words = [(n, w) for n, text in uncommented for w in re.findall(r"[^\s,;]+", text)]
        self.taken, self.line = 0, 1

    def take(self, count: int, what: str) -> Floats:
        if count > (left := len(self.words) - self.taken):
            raise FileFormatError(
                f"It ends at {what}, which needs {counted(count, 'number')} and has {left}. Is it "
                "cut short, or is an earlier count wrong?"
            )
        values = np.zeros(count)
        for place, (line, word) in enumerate(self.words[self.taken : self.taken + count]):
            self.line = line
            with within(f"at {what}"):
                values[place] = value = Numbers(".").read(word, self.line)
            is_usable = value == 0 or _SMALLEST < abs(value) < _LARGEST
            self.require(is_usable, f"{what} must be numbers of an ordinary size, not {word!r}")
        self.taken += count
        return values

    def ahead(self, count: int) -> float:
        """Return the number that follows the next `count`, or NaN if there is none."""
        try:
            return float(self.words[self.taken + count][1])
        except (IndexError, ValueError):
            return math.nan

    def whole(self, count: int, what: str, least: int = 0) -> list[int]:
        values = self.take(count, what)
        are_whole = ((values % 1 == 0) & (values >= least) & (values < 1e6)).all()
        self.require(are_whole, f"{what} must be whole numbers, {least} or more")
        return [int(value) for value in values]

    def table(self, rows: int, width: int, what: str, years: range) -> Floats:
        """Read rows that each start with a year, and check it to detect a missing number."""
        found = []
        for number in range(1, rows + 1):
            found.append(row := self.take(width, f"row {number} of {what}"))
            starts = f"row {number} of {what} starts with {row[0]:g}"
            self.require(row[0] in years, f"{starts}, which is not a year of the model")
        return np.array(found).reshape(rows, width)

    def require(self, holds: object, fault: str) -> None:
        if not holds:
            raise FileFormatError(f"line {self.line}: {fault}.")

    def end(self, last: str) -> None:
        what = f"the 999 that should follow {last}"
        found = self.take(1, what)[0]
        self.require(found == _END, f"{found:g} stands for {what}, so an item is missing or extra")


def later_format(sign: str) -> FileFormatError:
    return FileFormatError(
        f"It is in a later format of iSCAM's: {sign}. pya4a reads only the files of iSCAM 1.0. "
        "Build this model with IntegratedModel and Fleet."
    )


def _refuse_other_data(stream: Stream) -> None:
    """Recognise iSCAM's later data files, and the list of files that it is started with."""
    if stream.words and (name := stream.words[0][1]).lower().endswith(".dat"):
        advice = f"Give the data file, {name}, itself."
        raise FileFormatError(f"It is iSCAM's list of the files for a run. {advice}")
    at = stream.ahead
    if at(0) in range(1, 100) and at(2) in (1, 2) and 100 < at(3) < at(4):
        raise later_format("it starts with the numbers of areas, groups and sexes")
    if at(4) in range(1, limits.INDICES + 1):
        # In 1.0 the catch follows the 5 dimensions, a flag for each gear, and 8 of biology.
        gears = int(at(4))
        typed = all(at(5 + gears + gear) in _TYPES for gear in range(gears))
        if typed and at(13 + gears) != at(0) == at(13 + 2 * gears) == at(14 + 3 * gears) - 1:
            raise later_format("it gives a type of catch for each gear")


class Data:
    """The content of a data file. `biology` holds settings of `IntegratedModel`."""

    @np.errstate(all="ignore")  # The model refuses weights that are not finite.
    def __init__(self, stream: Stream) -> None:
        _refuse_other_data(stream)
        self.stream = stream
        first, last, young, old = stream.whole(4, "the first and last year and age")
        is_ordered = first < last and young < old
        stream.require(is_ordered, "the last year and age must be after the first")
        self.years, self.ages = range(first, last + 1), range(young, old + 1)
        check_size(len(self.ages), len(self.years), "It")
        self.gears = range(1, 1 + stream.whole(1, "the number of gears", 1)[0])
        limits.check(len(self.gears), limits.INDICES, "gears", "It")
        stream.take(len(self.gears), "the gears' flags")
        biology = stream.take(8, "M, growth, the weight at length and maturity")
        _, linf, k, t0, a, b, a50, sd = biology
        catch = stream.table(len(self.years), 1 + len(self.gears), "the catch", self.years)
        has_every_year = list(catch[:, 0]) == list(self.years)
        stream.require(has_every_year, "the catch needs a row for each year, in order")
        self.catch = pd.DataFrame(catch[:, 1:], self.years, self.gears).rename_axis("year")
        self.indices, self.compositions = self._read_indices(), self._read_compositions()
        self.biology: dict[str, Any] = {"ages": (young, old), "years": (first, last)}
        self.biology["growth"] = {"linf": linf, "k": k, "t0": t0, "a": a, "b": b}
        self.biology["mat"] = {"a50": a50, "sd": sd}
        if count := stream.whole(1, "the number of years of weights at age")[0]:
            # A year with no row has von Bertalanffy's length at age, and the weight a L^b.
            ages, years = np.array(self.ages), range(first, last + 2)
            usual = a * (linf * -np.expm1(-k * (ages - t0))).clip(0) ** b
            rows = stream.table(count, 1 + len(ages), "the weights at age", years)
            weights = dict.fromkeys(self.years, usual) | {int(row[0]): row[1:] for row in rows}
            self.biology["stock_wt"] = pd.DataFrame(weights, ages).rename_axis("age")
        stream.end("the weights at age")

    def _read_indices(self) -> list[dict[int, pd.DataFrame]]:
        stream = self.stream
        sizes = stream.whole(stream.whole(1, "the number of indices")[0], "the indices' lengths")
        *types, year = map(stream.ahead, range(len(sizes) + 1))
        if any(sizes) and set(types) <= set(_TYPES) - set(self.years) and year in self.years:
            raise later_format("it gives a type for each index")
        indices = [self._by_gear(size, 5, 2, f"index {i}") for i, size in enumerate(sizes, 1)]
        stream.require(all(len(each) <= 1 for each in indices), "each index must be of one gear")
        return indices

    def _read_compositions(self) -> list[tuple[int, pd.DataFrame]]:
        """Read each set of age compositions, with the gear that it is of."""
        count, found = self.stream.whole(1, "the number of sets of age compositions")[0], []
        items = ("lengths", "first ages", "last ages")
        columns = [self.stream.whole(count, f"the compositions' {item}") for item in items]
        for i, (size, young, old) in enumerate(zip(*columns, strict=True), 1):
            ages, what = range(young, old + 1), f"composition {i}"
            is_within = self.ages[0] <= young < old <= self.ages[-1]
            self.stream.require(is_within or not size, f"the ages of {what} are not the model's")
            for gear, rows in self._by_gear(size, 2 + len(ages), 1, what).items():
                found.append((gear, rows.iloc[:, 1:].set_axis(ages, axis=1)))
        return found

    def _by_gear(self, size: int, width: int, column: int, what: str) -> dict[int, pd.DataFrame]:
        """Read `size` rows, and split them by the gear in `column` into tables by year."""
        table = pd.DataFrame(self.stream.table(size, width, what, self.years))
        unknown = f"{what} names a gear that is not one of the {len(self.gears)}"
        self.stream.require(table[column].isin(self.gears).all(), unknown)
        self.stream.require(not table.duplicated([0, column]).any(), f"{what} has a year twice")
        table = table.set_index(table.pop(0).astype(int).rename("year"))
        return {int(gear): rows for gear, rows in table.groupby(column)}
