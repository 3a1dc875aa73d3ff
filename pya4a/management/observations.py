"""The data that an assessor has in a closed loop: the real data, and then simulated years."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from pya4a.arguments import count
from pya4a.arrays import Floats
from pya4a.assessment.batches import StockAndIndices
from pya4a.assessment.monitoring import FutureSource, Monitoring
from pya4a.errors import DataError
from pya4a.objects import Index, Stock
from pya4a.objects.catches import CATCHES, in_common_units
from pya4a.objects.fit_record import Assessment
from pya4a.objects.quant import AGE, YEAR, Quant
from pya4a.objects.units import biomass_factor, biomass_units
from pya4a.wording import listing, suggestion

_ESTIMATES = ("stock_n", "harvest", "stock")
_STREAMS = {"implementation": 1001, "shortcut": 1002, "catch": 1003, "total": 1004, "index": 1005}
# The simulated years of each slot, and of each index by ("index", name), as (row, year, …).
Simulated: TypeAlias = dict[str | tuple[str, str], Floats]


def normals(seed: int, kind: str, shape: tuple[int, ...], name: str = "") -> Floats:
    """Draw one kind of error from its own stream. The years are first, so more only add to it."""
    key = _STREAMS[kind], zlib.crc32(name.encode("utf-8", "replace"))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key)).standard_normal(shape)


def _last_observed(index: Index) -> int:
    return int(np.compress((index.slots.main.grid > 0).any(axis=AGE), index.years)[-1])


class ContinuedIndex(NamedTuple):
    """An index that is simulated in future years, which take the variances of the year `like`."""

    last_real_year: int
    like: int


@dataclass(frozen=True)
class RealData:
    """The real data without any estimates, from which each draw's data are made.

    `last_year` is the last assessed one. `going_on` has each index that is simulated in future
    years. The future catch takes the variances of the year `catch_like`.
    """

    stock: Stock
    indices: Mapping[str, Index]
    last_year: int
    going_on: Mapping[str, ContinuedIndex]
    catch_like: int
    _blanks: dict[tuple[int, int], StockAndIndices] = field(default_factory=dict, compare=False)

    def leads(self, name: str) -> bool:
        """Tell whether an index ran a year past the catch."""
        return name in self.going_on and self.going_on[name].last_real_year > self.last_year

    def until(self, end: int, max_index_lead: int, simulated: Simulated) -> StockAndIndices:
        """Return one draw's data up to `end`, or `max_index_lead` later for an index that leads."""
        if (end, max_index_lead) not in self._blanks:
            self._blanks[end, max_index_lead] = self._blank(end, max_index_lead)
        stock, blank_indices = self._blanks[end, max_index_lead]
        indices = dict(blank_indices)
        first = self.last_year + 1
        if end >= first:
            filled = {
                slot: _filled(quant, first, simulated[slot])
                for slot, quant in stock.slots.items()
                if slot in simulated
            }
            stock = stock.with_slots(filled)
        for name, index in blank_indices.items():
            if name in self.going_on and int(index.years[-1]) >= first:
                start = max(self.going_on[name].last_real_year + 1, first)
                later = simulated["index", name][:, start - first :]
                indices[name] = index.with_slots({"index": _filled(index.slots.main, start, later)})
        return stock, indices

    def _blank(self, end: int, max_index_lead: int) -> StockAndIndices:
        """Cut or extend the real data to their years. Added years have only variances."""
        stock = self.stock if end == self.last_year else self.stock.window(end=end)
        variance = stock.slots.main.variance
        if variance is not None:
            variance = _repeated(variance, self.last_year, self.catch_like)
            stock = stock.with_slots({"catch_n": stock.slots.main.changed(variance=variance)})
        indices = {}
        for name, index in self.indices.items():
            last = end + max_index_lead if self.leads(name) else end
            if not (index.slots.main.until(last).values > 0).any():
                continue
            if name in self.going_on:
                index = index.window(end=last)
                future = self.going_on[name]
                variance = _repeated(index.slots["index_var"], future.last_real_year, future.like)
                index = index.with_slots({"index_var": variance})
            else:
                index = index.window(end=min(last, int(index.years[-1])))
            indices[name] = index
        return stock, indices


def _filled(quant: Quant, first: int, later: Floats) -> Quant:
    """Fill the years from `first` with as many of the `later` (row, year) as there is room for.

    If those have draws on a third axis, the result has an iteration for each.
    """
    later = np.atleast_3d(later)
    grid = np.repeat(quant.grid[..., None], later.shape[-1], axis=-1)
    start = first - int(quant.labels[YEAR][0])
    grid[:, start:] = later[:, : max(grid.shape[YEAR] - start, 0)]
    draws = Quant.on_grid(grid, quant.labels[AGE], quant.labels[YEAR])
    return quant.with_values(draws.values, draws)


def _repeated(quant: Quant, after: int, like: int) -> Quant:
    """Give every year `after` the real ones the values of the year `like`."""
    years = [int(year) for year in quant.labels[YEAR]]
    taken = quant.select(YEAR, [like if year > after else year for year in years])
    return quant.changed(values=taken.values)


class Observer:
    """Turns each true year into observations for all draws, with errors that are drawn at once.

    `intervals` gives the years between the surveys of some indices, which then go on in any case.
    """

    def __init__(
        self,
        monitoring: Monitoring,
        last_year: int,
        shape: tuple[int, int],
        seed: int,
        intervals: Mapping[str, int],
    ) -> None:
        self._monitoring = monitoring
        years, draws = shape
        for name in intervals:
            if name not in monitoring.indices:
                raise DataError(f"surveys names '{name}'. {suggestion(name, monitoring.indices)}")
        ends = {name: _last_observed(index) for name, index in monitoring.indices.items()}
        self._intervals = {name: 1 for name, end in ends.items() if end >= last_year}
        self._intervals |= {n: count(each, f"surveys['{n}']") for n, each in intervals.items()}
        going_on = {
            name: ContinuedIndex(last_real_year=end, like=monitoring.surveys[name].like)
            for name, end in ends.items()
            if name in self._intervals
        }
        stock = _without_estimates(monitoring.stock)
        self.real = RealData(stock, monitoring.indices, last_year, going_on, monitoring.catch.like)

        def normals_of(source: FutureSource, kind: str, name: str = "") -> Floats:
            return normals(seed, kind, (years, source.row_count, draws), name)

        self._catch_normals = normals_of(monitoring.catch, "catch")
        total = monitoring.total_catch
        self._total_normals = normals_of(total, "total") if total else None
        self._index_normals = {n: normals_of(monitoring.surveys[n], "index", n) for n in going_on}

    @property
    def notes(self) -> list[str]:
        found = []
        for name, interval in self._intervals.items():
            if interval > 1:
                start = self.real.going_on[name].last_real_year
                found.append(f"The index {name} goes on every {interval} years from {start}.")
        ended = [name for name in self.real.indices if name not in self.real.going_on]
        if ended:
            found.append(
                f"These indices did not run to {self.real.last_year}, so they do not go on: "
                f"{listing(ended)}. To continue one, give its interval in years as surveys=."
            )
        return found

    def observe(self, year: int, truth: Mapping[str, Floats]) -> Simulated:
        """Return what is seen of a year's true slots, each by (row, draw)."""
        place = year - self.real.last_year - 1
        sources = self._monitoring
        found: Simulated = {slot: each for slot, each in truth.items() if slot not in _ESTIMATES}
        caught = sources.catch.observed(truth, self._catch_normals[place])
        ratio = caught / np.where(truth["catch_n"] > 0, truth["catch_n"], 1)
        for part in CATCHES:
            found[f"{part}_n"] = numbers = truth[f"{part}_n"] * ratio
            found[part] = np.nansum(numbers * truth[f"{part}_wt"], axis=AGE, keepdims=True)
        if sources.total_catch and self._total_normals is not None:
            found["catch"] = sources.total_catch.observed(truth, self._total_normals[place])
        for part in CATCHES:
            found[part] = found[part] * self._to_stated_units(part)
        for name, index in self.real.going_on.items():
            values = sources.surveys[name].observed(truth, self._index_normals[name][place])
            is_surveyed = (year - index.last_real_year) % self._intervals[name] == 0
            found["index", name] = values if is_surveyed else np.full(values.shape, np.nan)
        return found

    def _to_stated_units(self, total: str) -> float:
        slots = self.real.stock.slots
        units = biomass_units(slots[f"{total}_n"].units, slots[f"{total}_wt"].units)
        return biomass_factor(units, slots[total].units) or 1.0


def _without_estimates(stock: Stock) -> Stock:
    quants = {slot: stock.slots[slot] for slot in _ESTIMATES}
    blank = {s: q.changed(values=np.full(q.values.shape, np.nan)) for s, q in quants.items()}
    return stock.with_slots(blank | in_common_units(stock.slots), assessment=Assessment())
