"""From a stock and its indices to checked, plain arrays. All grids are (age, year)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError
from pya4a.models.a4a.data.biology import BIOLOGY, check_catch_weights, read_biology
from pya4a.models.a4a.data.closures import find_closures
from pya4a.objects import Index, Stock
from pya4a.objects.coerce import describe
from pya4a.objects.composite import whole_numbers
from pya4a.objects.gaps import where
from pya4a.objects.labels.missing import missing_code
from pya4a.objects.quant import AGE, SEASON, YEAR, Quant
from pya4a.objects.seasons import annual
from pya4a.wording import counted, listing, spans

CATCH = "catch"
TOTAL_NUMBERS = "total numbers"  # a fleet's kind, beside those of an index
_BY_AGE = (CATCH, "numbers")


@dataclass(frozen=True, eq=False)
class Fleet:
    """The observations of the catch or of one index.

    `block` is the part of the model's ages and years that the fleet covers. `observed` and `weight`
    have its shape, or one row for an index summed over ages. They are NaN and 0 where there is no
    observation. `centre` is the mean log observation.
    """

    name: str
    kind: str
    block: tuple[slice, slice]
    timing: float
    observed: Floats
    weight: Floats
    centre: float

    @property
    def by_age(self) -> bool:
        return self.kind in _BY_AGE

    @cached_property
    def seen(self) -> Flags:
        return self.weight > 0


@dataclass(frozen=True, eq=False)
class Data:
    """The checked data of one fit.

    `years` run to the last catch, or one further with `extra_year`, whereas `stock` always ends
    with the last catch. `closed` flags the years with no fishing. An extra year is closed if the
    one before it is.
    """

    stock: Stock
    ages: list[int]
    years: list[int]
    extra_year: bool
    plusgroup: bool
    fbar_rows: slice
    m: Floats
    stock_wt: Floats
    mat: Floats
    harvest_spwn: Floats
    m_spwn: Floats
    closed: Flags
    fleets: list[Fleet]
    notes: list[str]

    @property
    def catch_years(self) -> list[int]:
        return self.years[: len(self.years) - self.extra_year]

    @property
    def fished_years(self) -> list[int]:
        return [year for place, year in enumerate(self.catch_years) if not self.closed[place]]

    @property
    def catch_wt(self) -> Floats:
        """The catch weights, with zeros in closed years, where they may be missing."""
        weights = self.stock.slots["catch_wt"].grid
        return np.where(self.closed[: weights.shape[YEAR]], 0, weights)

    @property
    def spawning_wt(self) -> Floats:
        """The SSB for each fish at the start of the year, before any fishing mortality."""
        return self.stock_wt * self.mat * np.exp(-self.m * self.m_spwn)

    @property
    def last_recruits_observed(self) -> bool:
        return any(
            fleet.by_age
            and fleet.block[AGE].start == 0
            and fleet.block[YEAR].stop == len(self.years)
            and fleet.seen[0, -1]
            for fleet in self.fleets
        )


def prepare(
    stock: Stock,
    indices: Mapping[str, Index],
    zeros: str | float,
    extra_year: bool,
    closed_years: Sequence[int] | None,
) -> Data:
    """Check the data of one iteration and unit, and align them to the model's ages and years."""
    notes: list[str] = []
    if len(stock.slots.labels(SEASON)) > 1:
        stock = annual(stock)
        notes.append(
            "The seasons are collapsed: catch and M summed, and the other biology averaged."
        )
    ages, stock_years = _grid(stock)
    years = _years_with_catch(stock, stock_years, closed_years or [], notes)
    assessed = stock if years == stock_years else stock.window(end=years[-1])
    next_year = years[-1] + 1
    extra = extra_year and any(_observes(index, next_year, zeros) for index in indices.values())
    if extra_year and not extra:
        notes.append(f"extra_year has no effect: no index has an observation in {next_year}.")
    model_years = years + [next_year] * extra

    closed = find_closures(assessed, years, closed_years, notes)
    catch = assessed.slots.main
    catch = catch.changed(values=np.where(closed[:, None, None, None, None], np.nan, catch.values))
    sources = [_Source(CATCH, CATCH, slice(0, len(ages)), math.nan, catch, catch.variance)]
    sources += [_index_source(name, index, ages) for name, index in indices.items()]
    fleets = _weighted([source.observe(model_years, zeros, notes) for source in sources])
    biology = read_biology(stock, years, extra, notes)
    check_catch_weights(assessed, years)
    if stock.minfbar is None or stock.maxfbar is None:
        notes.append(
            f"The stock has no Fbar ages, so Fbar is over {spans(ages[stock.slots.fbar_rows])}. "
            "Set them with stock.replace(minfbar=..., maxfbar=...)."
        )
    if not indices:
        notes.append("There is no index, so only the formulas determine the last years' F.")
    plusgroup = stock.plusgroup is not None and len(ages) > 1
    return Data(
        assessed, ages, model_years, extra, plusgroup, stock.slots.fbar_rows,
        closed=np.pad(closed, (0, int(extra)), "edge"), fleets=fleets, notes=notes, **biology,
    )  # fmt: skip


def _grid(stock: Stock) -> tuple[list[int], list[int]]:
    main = stock.slots.main
    if main.axis == "len" or not main.by_age:
        raise DataError("The stock is not by age. Convert lengths to ages before fitting.")
    ages, years = (
        whole_numbers(stock.ages, "stock's ages"),
        whole_numbers(stock.years, "stock's years"),
    )
    for labels, what in ((ages, "ages"), (years, "years")):
        if labels != list(range(labels[0], labels[0] + len(labels))):
            raise DataError(
                f"The stock's {what} must rise by one, and they are {listing(labels, 30)}. "
                "Add those that are missing, with NA for the catch."
            )
    for slot in (*BIOLOGY, "catch_wt"):
        for dimension, what in ((AGE, "ages"), (YEAR, "years")):
            if (found := stock.slots[slot].labels[dimension]) != main.labels[dimension]:
                raise DataError(
                    f"The {what} do not match: {slot} has {describe(found)} "
                    f"and catch_n has {describe(main.labels[dimension])}."
                )
    return ages, years


def _years_with_catch(
    stock: Stock, years: list[int], closed: Sequence[int], notes: list[str]
) -> list[int]:
    catch = stock.slots.main.grid
    if np.isnan(catch).all():
        landed = not stock.slots["landings_n"].empty
        hint = (
            "It has landings_n: use stock.replace(catch_n=stock.landings_n + "
            "stock.discards_n.fillna(0)), and set catch_wt too."
        )
        raise DataError(f"The stock's catch_n (catch.n in R) is all NA. {hint * landed}".strip())
    count = int(np.flatnonzero(~np.isnan(catch).all(axis=0) | np.isin(years, closed))[-1]) + 1
    if count < len(years):
        notes.append(f"The assessment ends in {years[count - 1]}, the last year with a catch.")
    if count < 2:
        raise DataError("The stock needs catches in two or more years.")
    return years[:count]


def _observes(index: Index, year: int, zeros: str | float) -> bool:
    values = index.slots.main.select(YEAR, [year]).values
    return bool((values > 0 if zeros == "missing" else values >= 0).any())


@dataclass(frozen=True)
class _Source:
    """A fleet's observations, before they are aligned to the model's years."""

    name: str
    kind: str
    rows: slice
    timing: float
    values: Quant
    variance: Quant | None

    @property
    def title(self) -> str:
        return "The catch (catch_n)" if self.kind == CATCH else f"The index {self.name}"

    def observe(self, years: list[int], zeros: str | float, notes: list[str]) -> Fleet:
        """Build the fleet. Its `weight` holds the variances until `_weighted` converts them."""
        own = self._own_years(years, notes)
        observed = np.array(self.values.select(YEAR, own).grid, order="C")
        ages = self.values.labels[AGE] if self.kind in _BY_AGE else None
        at = "in" if ages is None else "at"
        if (code := missing_code(observed)) is not None:
            place = where(observed == code, ages, own)
            notes.append(f"{self.title} has the code {code}, treated as missing, {at} {place}.")
            observed[observed == code] = np.nan
        for fault, cells in (("negative", observed < 0), ("infinite", np.isinf(observed))):
            if cells.any():
                raise DataError(
                    f"{self.title} is {fault} {at} {where(cells, ages, own)}. "
                    "Use NA for a missing value."
                )
        if (zero := observed == 0).any():
            found = f"{self.title} has {counted(int(zero.sum()), 'zero')}"
            place = f"{at} {where(zero, ages, own)}"
            if zeros == "error":
                raise DataError(
                    f'{found}, {place}. Use zeros="missing", or a number to replace them.'
                )
            observed[zero] = np.nan if zeros == "missing" else zeros
            treatment = "treated as missing" if zeros == "missing" else f"replaced by {zeros:g}"
            notes.append(f"{found}, {treatment}, {place}.")
        seen = ~np.isnan(observed)
        if not seen.any():
            raise DataError(f"{self.title} has no observation above zero in {spans(years)}.")
        block = self.rows, slice(own[0] - years[0], own[-1] - years[0] + 1)
        variance = np.where(seen, self._variances(own, seen, notes), np.nan)
        centre = float(np.log(observed[seen]).mean())
        return Fleet(self.name, self.kind, block, self.timing, observed, variance, centre)

    def _own_years(self, years: list[int], notes: list[str]) -> list[int]:
        labels = whole_numbers(self.values.labels[YEAR], f"years of {self.name}")
        common = [year for year in labels if years[0] <= year <= years[-1]]
        if not common:
            raise DataError(
                f"{self.title} has no years in common with the catch: it covers {spans(labels)}, "
                f"and the catch {spans(years)}."
            )
        if len(common) < len(labels):
            filled = {labels[place] for place in np.nonzero(~np.isnan(self.values.grid))[YEAR]}
            if outside := [year for year in filled if not years[0] <= year <= years[-1]]:
                usable = years[-1] + 1 in outside and len(outside) == 1
                notes.append(
                    f"{self.title} is left out in {spans(outside)}, outside the years of the model."
                    + " extra_year=True uses the year after the last catch." * usable
                )
        return list(range(min(common), max(common) + 1))

    def _variances(self, years: list[int], seen: Flags, notes: list[str]) -> Floats | float:
        if self.variance is None or self.variance.empty:
            return 1.0
        variance = self.variance.select(YEAR, years).grid
        if variance.shape == seen.shape and (np.isfinite(variance) & (variance > 0))[seen].all():
            return variance
        notes.append(
            f"{self.title} has variances that are missing or not positive, so all count as 1."
        )
        return 1.0


def _index_source(name: str, index: Index, ages: list[int]) -> _Source:
    title, main = f"The index {name}", index.slots.main
    if len(index.slots.labels(SEASON)) > 1:
        raise DataError(f"{title} has several seasons. Make each one an index of its own.")
    timing = (index.startf + index.endf) / 2
    if not 0 <= timing <= 1:
        raise DataError(
            f"{title} has no timing within the year: its startf is {index.startf:g} and its endf "
            f"{index.endf:g}. Set them as fractions, with index.replace(startf=..., endf=...)."
        )
    kind = index.kind
    if kind == "numbers" and not main.by_age and index.slots.limit("min") is not None:
        kind = TOTAL_NUMBERS
    if kind != "numbers":
        young, old = index.slots.limit("min"), index.slots.limit("max")
        own = [ages[0] if young is None else young, ages[-1] if old is None else old]
        remedy = "Set those it covers with index.replace(ages=...)."
    elif main.axis == "len" or not main.by_age:
        raise DataError(
            f'{title} is not by age. Use replace(kind="biomass"), or for numbers replace(ages=...).'
        )
    else:
        own = whole_numbers(index.ages, f"ages of {name}")
        remedy = f"Use index.trim(ages=...), or for older ages index.with_plusgroup({ages[-1]})."
    if not ages[0] <= min(own) <= max(own) <= ages[-1] or own != sorted(own):
        raise DataError(
            f"The ages do not match: the index {name} has {own[0]}-{own[-1]}, "
            f"and the stock {spans(ages)}. {remedy}"
        )
    variance = index.slots["index_var"]
    if kind == "numbers":
        main, variance = (q.select(AGE, range(own[0], own[-1] + 1)) for q in (main, variance))
    rows = slice(own[0] - ages[0], own[-1] - ages[0] + 1)
    return _Source(name, kind, rows, timing, main, variance)


def _weighted(fleets: list[Fleet]) -> list[Fleet]:
    """Turn each variance into its weight: the mean variance of all observations, over its own."""
    mean = np.concatenate([fleet.weight[fleet.seen] for fleet in fleets]).mean()
    return [replace(fleet, weight=np.where(fleet.seen, mean / fleet.weight, 0)) for fleet in fleets]
