"""Read ICCAT's VPA-2BOX data file."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pya4a import limits
from pya4a.arrays import Floats
from pya4a.errors import FileFormatError, warn
from pya4a.io.cells.lines import Line, Lines, are_integers
from pya4a.io.cells.numbers import is_number, number_text
from pya4a.io.files import naming
from pya4a.io.slot_tables import SlotTables
from pya4a.objects.quant import AGE, ALL_AGES, Quant, check_size
from pya4a.wording import distinct_names, spans

_UNUSED, _FIXED_SELECTIVITY = 0, 1
_KINDS: dict[float, str] = {1: "numbers", 2: "biomass"}
_LARGEST_CV = 5.0


class _Specification(NamedTuple):
    """An index as the file specifies it. A negative month means the whole year."""

    name: str
    distribution: float
    units: float
    selectivity: float
    month: float
    youngest: float
    oldest: float


def is_vpa2box(lines: Lines) -> bool:
    """Tell whether a file opens with two years, four ages, and one number on each of two lines."""
    counts = [len(list(itertools.takewhile(is_number, lines.peek(ahead)))) for ahead in range(4)]
    is_whole = are_integers(lines.peek(), 2) and are_integers(lines.peek(1), 4)
    return is_whole and counts == [2, 4, 1, 1]


def read_vpa2box_tables(lines: Lines) -> tuple[SlotTables, dict[str, SlotTables]]:
    """Read the stock, and the indices by name."""
    lines.name_comments()
    with naming(lines.path), np.errstate(all="ignore"):
        return _Reader(lines).read()


class _Reader:
    def __init__(self, lines: Lines) -> None:
        self.source, self.lines = str(lines.path), lines
        self.years = lines.span("year")
        ages_line, self.ages = lines.next, lines.span("age", count=4)
        self.has_plusgroup = float(ages_line.words[2]) <= self.ages[-1]
        check_size(len(self.ages), len(self.years), "Its header")
        self.indices: dict[float, _Specification] = {}

    def section(self, what: str) -> Iterator[Line]:
        """Yield the lines up to one that starts with −1."""
        while (line := self.lines.take(f"the -1 that ends {what}")).words[:1] != ["-1"]:
            yield line

    def table(self, what: str, by_index: bool, width: int) -> dict[float, Floats]:
        """Read a section as an array of (width, years) for each index, or else for the key 0."""
        tables: dict[float, Floats] = {}
        seen: dict[tuple[float, float], int] = {}
        count, long_rows = by_index + 1 + width, []
        for line in self.section(what):
            numbers = self.lines.numbers(count, f"a row of {what}", line)
            index, year, *values = numbers if by_index else [0, *numbers]
            if any(map(is_number, line.words[count : count + 1])):
                long_rows.append(line.number)
            if year not in self.years or (by_index and index not in self.indices):
                raise line.error("its year or index is not one of the file's.")
            if (first := seen.setdefault((index, year), line.number)) != line.number:
                raise line.error(f"{year:g} is given twice, first on line {first}.")
            table = tables.setdefault(index, np.full((width, len(self.years)), np.nan))
            table[:, self.years.index(int(year))] = [n if n >= 0 else np.nan for n in values]
        if long_rows:
            where = f"{self.source}: lines {spans(long_rows)}"
            warn(f"{where} hold more numbers than a row of {what} needs. The rest are left out.")
        return tables

    def specifications(self, count: int) -> None:
        for line in self.section("the indices' specifications"):
            number, *fields = self.lines.numbers(7, "an index's specification", line)
            name = "".join(line.words[7:8]).strip("'\" ") or f"index{number:g}"
            if number not in range(1, count + 1) or number in self.indices:
                raise line.error(f"each of the {count} indices is specified once.")
            index = self.indices[number] = _Specification(name, *fields)
            if index.distribution != _UNUSED and index.units not in _KINDS:
                units = f"1 (numbers) or 2 (biomass), not {index.units:g}"
                raise line.error(f"the units of {name} must be {units}.")

    def read(self) -> tuple[SlotTables, dict[str, SlotTables]]:
        lines, width = self.lines, len(self.ages)
        count = lines.integers(1, "the number of indices")[0]
        limits.check(count, limits.INDICES, "indices", "Its header")
        month = lines.numbers(1, "the month of spawning")[0]
        maturity = lines.numbers(width, "the maturity")
        title = "".join(lines.take("the title").words[:1]).strip("'\" ")
        catch = self.table("the catch", False, width)
        self.specifications(count)
        observed = self.table("the indices", True, 2)
        partial = self.table("the partial catches", True, width)
        weights = self.table("the indices' weights", True, width)
        fecundity = self.table("the spawning weights", False, width)
        if lines:
            unread = f"the lines from {lines.next.number}"
            warn(f"{self.source}: only the first zone is read, and not {unread}.")
        if not catch:
            raise FileFormatError("It has no catch.")

        plusgroup = "yes" if self.has_plusgroup else "no"
        stock = SlotTables(settings={"name": title, "plusgroup": plusgroup})
        spawning = 0.5 if month < 0 else month / 12
        grids = {"catch_n": catch[0], "mat": np.array(maturity)[:, None]}
        grids |= dict.fromkeys(("harvest_spwn", "m_spwn"), np.array(spawning))
        grids |= dict.fromkeys(("stock_wt", "catch_wt"), fecundity[0]) if fecundity else {}
        for slot, grid in grids.items():
            quant = Quant.on_grid(np.broadcast_to(grid, catch[0].shape), self.ages, self.years)
            stock.add(slot, quant, self.source)

        indices = {}
        names = distinct_names(index.name for index in self.indices.values())
        for name, (n, index) in zip(names, self.indices.items(), strict=True):
            if index.distribution == _UNUSED or n not in observed or np.isnan(observed[n][0]).all():
                cause = "is marked as unused or has no values"
                warn(f"{self.source}: the index {name} {cause}, and is left out.")
            else:
                indices[name] = self._index(index, observed[n], partial.get(n), weights.get(n))
        return stock, indices

    def _index(
        self, index: _Specification, observed: Floats, catch: Floats | None, weights: Floats | None
    ) -> SlotTables:
        name, _, units, selectivity, month, young, old = index
        start, end = (0, 1) if month < 0 else (month / 12, month / 12)
        numbers = {"startf": start, "endf": end, "minage": young, "maxage": old}
        settings = {key: number_text(value) for key, value in numbers.items()}
        labelled = SlotTables(settings=settings | {"kind": _KINDS[units]})
        seen, cv = np.flatnonzero(~np.isnan(observed[0])), observed[1]
        span = slice(seen[0], seen[-1] + 1)
        if np.median(np.nan_to_num(cv[seen])) > _LARGEST_CV:
            cause = f"the errors of {name} are too large for CVs"
            warn(f"{self.source}: {cause}, and are taken as percentages.")
            cv = cv / 100
        grids = {"index": observed[:1], "index_var": np.log1p(cv[None] ** 2), "catch_wt": weights}
        grids["sel_pattern" if selectivity == _FIXED_SELECTIVITY else "catch_n"] = catch
        if weights is not None and grids.get("catch_n") is None:
            # FLCore's validObject stops on an index whose weights are by age and its catch not.
            grids["catch_n"] = np.full_like(weights, np.nan)
        is_one_age = _KINDS[units] == "numbers" and young == old and young in self.ages
        for slot, grid in grids.items():
            if grid is not None:
                ages = ALL_AGES if slot.startswith("index") else self.ages
                quant = Quant.on_grid(grid[:, span], ages, self.years[span])
                quant = quant.select(AGE, [int(young)]) if is_one_age and quant.by_age else quant
                labelled.add(slot, quant, self.source)
        return labelled
