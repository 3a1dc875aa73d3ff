"""Find the gaps in a table by age and year, and name its cells in messages."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.objects.coerce import describe
from pya4a.objects.composite import Composite
from pya4a.objects.quant import AGE, YEAR, Label
from pya4a.wording import spans

C = TypeVar("C", bound=Composite)

_MAX_PLACES_NAMED = 6


def gaps_in(slot: str, values: Floats) -> Flags:
    """Flag the cells that hold no real value. Ages are the first axis.

    These are missing values, weights of zero, and a maturity of zero at an age above one that is
    mature in the same year.
    """
    gaps = np.isnan(values)
    if slot.endswith("_wt"):
        gaps |= values == 0
    elif slot == "mat":
        gaps |= (values == 0) & np.logical_or.accumulate(values > 0, axis=AGE)
        gaps |= ~(values > 0).any(axis=AGE, keepdims=True)
    return gaps


def observed_years(data: Composite) -> list[int]:
    """List the years in which a stock has any catch at age, or an index any observation."""
    by_year = data.slots.main.values.swapaxes(AGE, YEAR).reshape(len(data.years), -1)
    return [
        int(year) for year, row in zip(data.years, by_year, strict=True) if not np.isnan(row).all()
    ]


def where(flags: Flags, ages: Sequence[Label] | None, years: Sequence[int]) -> str:
    """Name the flagged cells of a grid, as in 'age 3 in 1990-1992; age 5 in 2001'."""
    if ages is None:
        return spans(years[place] for place in np.nonzero(flags)[YEAR].tolist())
    by_years: dict[str, list[Label]] = {}
    for age, row in zip(ages, flags, strict=True):
        if row.any():
            by_years.setdefault(spans(itertools.compress(years, row)), []).append(age)
    places = [
        f"{'age' if len(group) == 1 else 'ages'} {describe(group)} in {when}"
        for when, group in by_years.items()
    ]
    if len(places) > _MAX_PLACES_NAMED:
        places = [*places[:_MAX_PLACES_NAMED], "and more"]
    return "; ".join(places)


def years_past_observations(data: Composite) -> dict[str, int]:
    """Count, for each table, the years that it runs past the last observation."""
    last = max(observed_years(data), default=int(data.years[-1]))
    ahead = {}
    for slot, quant in data.slots.items():
        later = range(last + 1, int(data.years[-1]) + 1)
        known = [year for year in later if not quant.select(YEAR, [year]).empty]
        ahead[slot] = max(known, default=last) - last
    return ahead


def as_known_in(data: C, year: int, ahead: Mapping[str, int]) -> C:
    """Empty each table after `year`, but for the years that it runs `ahead` of the observations."""
    return data.with_slots(
        {slot: quant.until(year + ahead[slot]) for slot, quant in data.slots.items()}
    )
