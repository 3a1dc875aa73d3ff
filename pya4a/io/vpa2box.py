"""ICCAT's VPA-2BOX data file."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pya4a import limits
from pya4a.arrays import Floats
from pya4a.errors import FileFormatError, warn
from pya4a.io.decimals import DecimalMarks
from pya4a.io.files import naming
from pya4a.io.lines import Line, Lines, are_integers
from pya4a.io.slot_tables import SlotTables
from pya4a.io.text import is_number, number_text
from pya4a.objects.quant import AGE, ALL_AGES, Quant, check_size
from pya4a.wording import distinct_names, spans

_UNUSED, _NUMBERS, _BIOMASS, _FIXED_SELECTIVITY = 0, 1, 2, 1
_LARGEST_CV = 5.0


def is_vpa2box(lines: Lines) -> bool:
    """It opens with two years, four ages, and then a number on each of two lines."""
    counts = [len(list(itertools.takewhile(is_number, lines.peek(ahead)))) for ahead in range(4)]
    return (
        counts == [2, 4, 1, 1] and are_integers(lines.peek(), 2) and are_integers(lines.peek(1), 4)
    )


def vpa2box_parts(path: Path, marks: DecimalMarks) -> tuple[SlotTables, dict[str, SlotTables]]:
    with naming(path):
        return _Reader(path, marks).read()


class _Reader:
    def __init__(self, path: Path, marks: DecimalMarks) -> None:
        self.source, self.lines = str(path), Lines(path, marks, titled=False)
        self.years = self.lines.span("year")
        self.plus_age = self.lines.peek()[2:3]
        self.ages = self.lines.span("age", count=4)
        check_size(len(self.ages), len(self.years), "Its header")

    def section(self, what: str) -> Iterator[Line]:
        """The lines up to one that starts with −1."""
        while (line := self.lines.take(f"the -1 that ends {what}")).words[:1] != ["-1"]:
            yield line

    def table(self, what: str, by_index: bool, width: int) -> dict[int, Floats]:
        """(width, years) by index, or under 0. A negative number is missing."""
        tables: dict[int, Floats] = {}
        seen: dict[tuple[float, ...], int] = {}
        count, long_rows = by_index + 1 + width, []
        for line in self.section(what):
            numbers = self.lines.numbers(line, count, f"a row of {what}")
            if any(map(is_number, line.words[count : count + 1])):
                long_rows.append(line.number)
            *owner, year = key = tuple(numbers[: by_index + 1])
            if year not in self.years or not all(n in self.specifications for n in owner):
                raise FileFormatError(
                    f"line {line.number}: its year or index is not one of the file's."
                )
            if seen.setdefault(key, line.number) != line.number:
                raise FileFormatError(
                    f"line {line.number}: {year:g} is given twice, first on line {seen[key]}."
                )
            table = tables.setdefault(int(sum(owner)), np.full((width, len(self.years)), np.nan))
            table[:, self.years.index(int(year))] = [
                n if n >= 0 else np.nan for n in numbers[by_index + 1 :]
            ]
        if long_rows:
            warn(
                f"{self.source}: lines {spans(long_rows)} hold more numbers than a row of {what} "
                "needs. The rest are left out."
            )
        return tables

    def read(self) -> tuple[SlotTables, dict[str, SlotTables]]:
        lines, width = self.lines, len(self.ages)
        count = lines.integers(1, "the number of indices")[0]
        limits.check(count, limits.INDICES, "indices", "Its header")
        month = lines.numbers(lines.take("the month of spawning"), 1, "the month of spawning")[0]
        maturity = lines.numbers(lines.take("the maturity"), width, "the maturity")
        title = "".join(lines.take("the title").words[:1]).strip("'\" ")
        self.specifications: dict[float, tuple[str, list[float]]] = {}
        catch = self.table("the catch", False, width)
        for line in self.section("the indices' specifications"):
            number, *fields = lines.numbers(line, 7, "an index's specification")
            name = "".join(line.words[7:8]).strip("'\" ") or f"index{number:g}"
            if number not in range(1, count + 1) or number in self.specifications:
                raise FileFormatError(
                    f"line {line.number}: each of the {count} indices is specified once."
                )
            if fields[0] != _UNUSED and fields[1] not in (_NUMBERS, _BIOMASS):
                raise FileFormatError(
                    f"line {line.number}: the units of {name} must be 1 (numbers) or 2 (biomass), "
                    f"not {fields[1]:g}."
                )
            self.specifications[number] = name, fields
        observed = self.table("the indices", True, 2)
        partial = self.table("the partial catches", True, width)
        weights = self.table("the indices' weights", True, width)
        fecundity = self.table("the spawning weights", False, width)
        if lines:
            warn(
                f"{self.source}: only the first zone is read, and not the lines from "
                f"{lines.pending[-1].number}."
            )
        if not catch:
            raise FileFormatError("It has no catch.")

        has_plus = float(self.plus_age[0]) <= self.ages[-1]
        stock = SlotTables(settings={"name": title, "plusgroup": "yes" if has_plus else "no"})
        spawning = 0.5 if month < 0 else month / 12
        grids = {"catch_n": catch[0], "mat": np.array(maturity)[:, None]}
        grids |= dict.fromkeys(("harvest_spwn", "m_spwn"), np.array(spawning))
        grids |= dict.fromkeys(("stock_wt", "catch_wt"), fecundity[0]) if fecundity else {}
        for slot, grid in grids.items():
            stock.add(
                slot,
                Quant.on_grid(np.broadcast_to(grid, catch[0].shape), self.ages, self.years),
                self.source,
            )

        indices = {}
        names = distinct_names(name for name, _ in self.specifications.values())
        for name, (number, (_, fields)) in zip(names, self.specifications.items(), strict=True):
            key = int(number)
            if fields[0] == _UNUSED or key not in observed or np.isnan(observed[key][0]).all():
                warn(
                    f"{self.source}: the index {name} is marked as unused or has no values, and "
                    "is left out."
                )
            else:
                indices[name] = self._index(
                    name, fields, observed[key], partial.get(key), weights.get(key)
                )
        return stock, indices

    def _index(
        self,
        name: str,
        fields: list[float],
        observed: Floats,
        partial: Floats | None,
        weights: Floats | None,
    ) -> SlotTables:
        _, units, selectivity, month, young, old = fields
        start, end = (0, 1) if month < 0 else (month / 12, month / 12)
        numbers = {"startf": start, "endf": end, "minage": young, "maxage": old}
        settings = {key: number_text(value) for key, value in numbers.items()}
        parts = SlotTables(
            settings=settings | {"kind": "numbers" if units == _NUMBERS else "biomass"}
        )
        seen = np.flatnonzero(~np.isnan(observed[0]))
        span = slice(seen[0], seen[-1] + 1)
        cv = observed[1]
        if np.median(np.nan_to_num(cv[seen])) > _LARGEST_CV:
            warn(
                f"{self.source}: the errors of {name} are too large for CVs, and are taken as "
                "percentages."
            )
            cv = cv / 100
        grids = {"index": observed[:1], "index_var": np.log1p(cv[None] ** 2), "catch_wt": weights}
        grids["sel_pattern" if selectivity == _FIXED_SELECTIVITY else "catch_n"] = partial
        if weights is not None and grids.get("catch_n") is None:
            # FLCore's validObject stops on an index whose weights are by age and its catch not.
            grids["catch_n"] = np.full_like(weights, np.nan)
        one_age = units == _NUMBERS and young == old and young in self.ages
        for slot, grid in grids.items():
            if grid is None:
                continue
            labels = ALL_AGES if slot.startswith("index") else self.ages
            quant = Quant.on_grid(grid[:, span], labels, self.years[span])
            parts.add(
                slot,
                quant.select(AGE, [int(young)]) if one_age and quant.by_age else quant,
                self.source,
            )
        return parts
