"""The record of each fleet: the catch or an index, checked and aligned to the model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from pya4a import limits
from pya4a.arrays import Flags, Floats, Integers
from pya4a.errors import DataError
from pya4a.objects import Index
from pya4a.objects.composite import whole_numbers
from pya4a.objects.gaps import where
from pya4a.objects.labels.missing import missing_code
from pya4a.objects.lengths import is_by_length
from pya4a.objects.quant import AGE, SEASON, YEAR, Quant
from pya4a.population import equations
from pya4a.population.equations import INDEX_KINDS, Equation, StockState
from pya4a.wording import counted, spans

# These are kinds of fleet, beside the kinds of index. The first two are also the fleets' names.
CATCH = "catch"
TOTAL_CATCH = "total catch"
TOTAL_NUMBERS = "total numbers"
_BY_AGE = (CATCH, "numbers")


@dataclass(frozen=True, eq=False, kw_only=True)
class Fleet:
    """All that a solver knows of the catch or of one index.

    Attributes
    ----------
    equation
        What the fleet would see of each age, at a catchability of 1.
    block
        The part of the model's ages and years that the fleet covers.
    older_ages
        How many of the stock's ages beyond the block are in the fleet's own plus group.
    observed, weight
        These have the block's shape, or one row for an index that is summed over the ages. They
        are NaN and 0 where there is no observation.
    weight_if_seen
        The weight that each cell would have, or NaN where its variance is not given.
    centre
        The mean log observation. For the total catch it is that of the catch at age.
    known_sd, precision
        The user's `sd` and `weights` for each observation, with NaN where there is none.
    correlation
        How the errors of one year are correlated over the ages, if they are.
    known_correlations
        The matrices that take its place in some years, by their position in the block.
    is_catch_total
        Whether an index is the catch's own total, with no catchability or sd of its own.
    """

    name: str
    kind: str
    equation: Equation
    timing: float
    block: tuple[slice, slice]
    older_ages: int = 0
    observed: Floats
    weight: Floats
    weight_if_seen: Floats | float = 1.0
    centre: float
    known_sd: Floats
    precision: Floats
    correlation: str | None = None
    known_correlations: Mapping[int, Floats] = field(default_factory=dict)
    is_catch_total: bool = False

    @property
    def by_age(self) -> bool:
        return self.kind in _BY_AGE

    @property
    def is_index(self) -> bool:
        return self.kind not in (CATCH, TOTAL_CATCH)

    @cached_property
    def seen(self) -> Flags:
        return self.weight > 0

    @cached_property
    def follows_vmodel(self) -> Flags:
        """Flag the cells whose sd comes from the fleet's `vmodel`."""
        if self.is_catch_total or not np.isnan(self.known_sd[self.seen]).any():
            return np.zeros(self.seen.shape, bool)
        return np.isnan(self.known_sd)

    @property
    def has_vmodel(self) -> bool:
        return bool(self.follows_vmodel.any())

    @cached_property
    def log_known_sd(self) -> Floats:
        """The log of each known sd, and zero where the sd is estimated."""
        log_sd = np.log(self.known_sd)
        if self.has_vmodel or self.is_catch_total:
            return np.nan_to_num(log_sd)
        return np.where(np.isnan(log_sd), log_sd[self.seen].mean(), log_sd)  # These have no data.

    @cached_property
    def log_sd_offset(self) -> Floats:
        """The part of each log sd that is given: a known sd, or else that of the user's weight."""
        is_weighted = np.isnan(self.known_sd) & ~np.isnan(self.precision)
        return np.where(is_weighted, -np.log(self.precision) / 2, self.log_known_sd)

    @property
    def log_sd_of_weight(self) -> Floats:
        """What `weight` adds to each log sd, if it is taken to divide the variance."""
        return -np.log(np.where(self.seen, self.weight, 1)) / 2

    @property
    def within_its_data(self) -> Flags:
        """Flag the ages from the youngest that is observed to the oldest, as (row, 1)."""
        rows = np.flatnonzero(self.seen.any(axis=YEAR))
        return np.isin(np.arange(len(self.seen)), range(rows[0], rows[-1] + 1))[:, None]

    @property
    def may_follow_mean(self) -> Flags:
        """Flag the cells to which `variance_power` can apply: those with no sd or weight given."""
        return self.follows_vmodel & np.isnan(self.precision)

    @property
    def stock_ages(self) -> slice:
        """The stock's ages that the fleet sees, with those of its own plus group."""
        ages = self.block[AGE]
        return slice(ages.start, ages.stop + self.older_ages)

    @property
    def own_age(self) -> Integers:
        """For each of the `stock_ages`, the row of the block whose catchability it has."""
        count = self.block[AGE].stop - self.block[AGE].start
        return np.arange(count + self.older_ages).clip(0, count - 1)

    def amounts(self, stock: StockState) -> Floats:
        """Return what the fleet would see at each age of its block, at a catchability of 1."""
        with np.errstate(all="ignore"):
            at_each_age = self.equation(stock._replace(timing=self.timing))
        at_each_age = np.broadcast_to(at_each_age, stock.stock_n.shape)
        own = at_each_age[self.block[AGE]]
        if self.older_ages:
            own = own.copy()
            own[-1] = at_each_age[self.block[AGE].stop - 1 :].sum(axis=AGE)
        return own

    def expected(self, stock: StockState, log_q: Floats, log_power: Floats | None = None) -> Floats:
        """Predict the observations from the stock in the fleet's years, and its catchability."""
        amounts = self.amounts(stock)
        if log_power is None:
            return self._as_observed(amounts * np.exp(log_q))
        with np.errstate(divide="ignore"):
            log_amounts = np.log(self._as_observed(amounts))
        return np.exp(equations.log_with_power(log_amounts, log_q, log_power))

    def _as_observed(self, at_age: Floats) -> Floats:
        return at_age if self.by_age else at_age.sum(axis=AGE, keepdims=True)


@dataclass(frozen=True)
class Source:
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

    @property
    def equation(self) -> Equation:
        if self.kind == CATCH:
            return equations.catch_numbers
        return INDEX_KINDS["numbers" if self.kind == TOTAL_NUMBERS else self.kind].equation

    def observe(
        self, years: list[int], last_catch: int, zeros: str | float, notes: list[str]
    ) -> Fleet:
        """Build the fleet. Its weights hold the variances until `weighted` converts them."""
        own = self._own_years(years, last_catch, notes)
        observed = self._checked_values(own, zeros, notes)
        seen = ~np.isnan(observed)
        if not seen.any():
            raise DataError(f"{self.title} has no observation above zero in {spans(years)}.")
        block = self.rows, slice(own[0] - years[0], own[-1] - years[0] + 1)
        variance = self._variances(own, seen, notes)
        centre = float(np.log(observed[seen]).mean())
        return Fleet(
            name=self.name,
            kind=self.kind,
            equation=self.equation,
            timing=self.timing,
            block=block,
            observed=observed,
            weight=np.where(seen, variance, np.nan),
            weight_if_seen=np.where(np.greater(variance, 0), variance, np.nan),
            centre=centre,
            known_sd=np.full(seen.shape, np.nan),
            precision=np.full(seen.shape, np.nan),
        )

    def _checked_values(self, years: list[int], zeros: str | float, notes: list[str]) -> Floats:
        """Return the observations in these years, with NaN for each that is missing."""
        observed = np.array(self.values.select(YEAR, years).grid, order="C")

        def place(cells: Flags) -> str:
            if self.kind in _BY_AGE:
                return f"at {where(cells, self.values.labels[AGE], years)}"
            return f"in {where(cells, None, years)}"

        code = missing_code(observed)
        if code is not None:
            is_code = observed == code
            notes.append(f"{self.title} has the code {code}, treated as missing, {place(is_code)}.")
            observed[is_code] = np.nan
        for fault, cells in (("negative", observed < 0), ("infinite", np.isinf(observed))):
            if cells.any():
                raise DataError(
                    f"{self.title} is {fault} {place(cells)}. Use NA for a missing value."
                )

        is_zero = observed == 0
        if not is_zero.any():
            return observed
        found = f"{self.title} has {counted(int(is_zero.sum()), 'zero')}"
        if zeros == "error":
            raise DataError(
                f'{found}, {place(is_zero)}. Use zeros="missing", or a number to replace them.'
            )
        observed[is_zero] = np.nan if zeros == "missing" else zeros
        treatment = "treated as missing" if zeros == "missing" else f"replaced by {zeros:g}"
        notes.append(f"{found}, {treatment}, {place(is_zero)}.")
        return observed

    def while_fished(self, closed: list[int], notes: list[str]) -> Self:
        """Leave an index out of the closed years, if it sees nothing where there is no fishing."""
        if not closed or not _needs_fishing(self.equation):
            return self
        years = np.array(self.values.labels[YEAR])
        lost = np.isin(years, closed) & (self.values.grid > 0).any(axis=AGE)
        if not lost.any():
            return self
        notes.append(
            f"{self.title} is of {INDEX_KINDS[self.kind].meaning}, so it is left out in "
            f"{spans(years[lost].tolist())}, when the fishery was closed."
        )
        values = np.where(lost[:, None, None, None, None], np.nan, self.values.values)
        return replace(self, values=self.values.changed(values=values))

    def _own_years(self, years: list[int], last_catch: int, notes: list[str]) -> list[int]:
        labels = whole_numbers(self.values.labels[YEAR], f"years of {self.name}")
        common = [year for year in labels if years[0] <= year <= years[-1]]
        if not common:
            raise DataError(
                f"{self.title} has no years in common with the catch: it covers {spans(labels)}, "
                f"and the catch {spans(years)}."
            )
        if len(common) < len(labels):
            filled = {labels[place] for place in np.nonzero(~np.isnan(self.values.grid))[YEAR]}
            outside = [year for year in filled if not years[0] <= year <= years[-1]]
            note = f"{self.title} is left out in {spans(outside)}, outside the years of the model."
            if outside == [last_catch + 1]:
                note += " extra_year=True uses the year after the last catch."
            if outside:
                notes.append(note)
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


def _needs_fishing(equation: Equation) -> bool:
    """Try an equation on a made-up stock that is not fished."""
    ones = np.ones(limits.AGES)
    stock = StockState(*[ones] * len(StockState._fields))
    unfished = stock._replace(harvest=0 * ones, age=np.arange(limits.AGES, dtype=float))
    with np.errstate(all="ignore"):
        return not np.sum(equation(unfished)) > 0


def index_source(name: str, index: Index, ages: list[int]) -> Source:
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
    elif is_by_length(main) or not main.by_age:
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
    return Source(name, kind, rows, timing, main, variance)


def weighted(fleets: list[Fleet]) -> list[Fleet]:
    """Turn each variance into its weight: the mean variance of all observations, over its own."""
    mean = np.concatenate([fleet.weight[fleet.seen] for fleet in fleets]).mean()
    return [
        replace(
            fleet,
            weight=np.where(fleet.seen, mean / fleet.weight, 0),
            weight_if_seen=mean / fleet.weight_if_seen,
        )
        for fleet in fleets
    ]
