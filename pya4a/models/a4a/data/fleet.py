"""The observations of the catch and of each index, checked and aligned to the model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError
from pya4a.objects import Index
from pya4a.objects.composite import whole_numbers
from pya4a.objects.gaps import where
from pya4a.objects.index import FISHABLE
from pya4a.objects.labels.missing import missing_code
from pya4a.objects.lengths import is_by_length
from pya4a.objects.quant import AGE, SEASON, YEAR, Quant
from pya4a.wording import counted, spans

CATCH, TOTAL_CATCH = "catch", "total catch"
TOTAL_NUMBERS = "total numbers"  # a fleet's kind, beside those of an index
_BY_AGE = (CATCH, "numbers")


@dataclass(frozen=True, eq=False)
class Fleet:
    """The observations of the catch or of one index.

    `block` is the part of the model's ages and years that the fleet covers. `observed` and `weight`
    have its shape, or one row for an index summed over ages. They are NaN and 0 where there is no
    observation. `centre` is the mean log observation, which for the total catch is the catch's.
    """

    name: str
    kind: str
    block: tuple[slice, slice]
    timing: float
    observed: Floats
    weight: Floats
    centre: float
    known_sd: Floats | None = None

    @property
    def by_age(self) -> bool:
        return self.kind in _BY_AGE

    @cached_property
    def seen(self) -> Flags:
        return self.weight > 0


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

    def observe(
        self, years: list[int], last_catch: int, zeros: str | float, notes: list[str]
    ) -> Fleet:
        """Build the fleet. Its `weight` holds the variances until `weighted` converts them."""
        own = self._own_years(years, last_catch, notes)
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

    def while_fished(self, closed: list[int], notes: list[str]) -> Self:
        """Leave an index of fishable biomass out of the closed years, which have no selectivity."""
        if self.kind != FISHABLE:
            return self
        years = np.array(self.values.labels[YEAR])
        if not (lost := np.isin(years, closed) & (self.values.grid > 0).any(axis=AGE)).any():
            return self
        notes.append(
            f"{self.title} is of fishable biomass, so it is left out in "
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
            if outside := [year for year in filled if not years[0] <= year <= years[-1]]:
                usable = outside == [last_catch + 1]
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
    return [replace(fleet, weight=np.where(fleet.seen, mean / fleet.weight, 0)) for fleet in fleets]
