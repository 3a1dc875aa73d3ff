"""From a stock and its indices to checked, plain arrays. All grids are (age, year)."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pya4a.arrays import Flags, Floats, among
from pya4a.errors import DataError
from pya4a.models.a4a.data import total_catch
from pya4a.models.a4a.data.biology import BIOLOGY, check_catch_weights, read_biology
from pya4a.models.a4a.data.closures import find_closures
from pya4a.models.a4a.data.fleet import CATCH, TOTAL_CATCH, Fleet, Source, index_source, weighted
from pya4a.objects import Index, Stock
from pya4a.objects.catch_checks import catch_disagreements
from pya4a.objects.coerce import Table, describe
from pya4a.objects.composite import whole_numbers
from pya4a.objects.lengths import is_by_length
from pya4a.objects.quant import AGE, SEASON, YEAR
from pya4a.objects.seasons import annual
from pya4a.wording import listing, spans


@dataclass(frozen=True, eq=False)
class Data:
    """The checked data of one fit.

    `years` run to the last catch, or one further with `extra_year`, whereas `stock` always ends
    with the last catch. `closed` flags the years with no fishing. An extra year is closed if the
    one before it is. `fleets` holds the catch, the indices, and then any total catch.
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
    def indices(self) -> list[Fleet]:
        return [fleet for fleet in self.fleets if fleet.kind not in (CATCH, TOTAL_CATCH)]

    @property
    def catch_years(self) -> list[int]:
        return self.years[: len(self.years) - self.extra_year]

    @cached_property
    def is_fished(self) -> Flags:
        """Flag the `years` that have a catch, which an extra year does not."""
        return ~self.closed & (np.arange(len(self.years)) < len(self.catch_years))

    @property
    def fished_years(self) -> list[int]:
        return list(itertools.compress(self.years, self.is_fished.tolist()))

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
    total_catch_sd: float | Table | None = None,
    unfished: Sequence[int] = (),
) -> Data:
    """Check the data of one iteration and unit, and align them to the model's ages and years."""
    notes: list[str] = []
    if len(stock.slots.labels(SEASON)) > 1:
        stock = annual(stock)
        notes.append(
            "The seasons are collapsed: catch and M summed, and the other biology averaged."
        )
    ages, stock_years = _grid(stock)
    totals = sd = np.full(len(stock_years), np.nan)
    if total_catch_sd is not None:
        sd = total_catch.sd_by_year(total_catch_sd, stock)
        totals = total_catch.observed_totals(stock, sd)
    is_known = among(stock_years, closed_years or ()) | ~np.isnan(totals)
    years = _years_with_catch(stock, stock_years, is_known, notes)
    assessed = stock if years == stock_years else stock.window(end=years[-1])
    next_year = years[-1] + 1
    extra = extra_year and any(_observes(index, next_year, zeros) for index in indices.values())
    if extra_year and not extra:
        notes.append(f"extra_year has no effect: no index has an observation in {next_year}.")
    model_years = years + [next_year] * extra

    closed = find_closures(assessed, years, closed_years, notes)
    catch = assessed.slots.main
    left_out = (is_unfished := among(ages, unfished))[:, None] | closed
    if (catch.grid[is_unfished] > 0).any():
        notes.append(f"The catch of the unfished ages ({spans(unfished)}) is left out.")
    catch = catch.changed(
        values=np.where(left_out[..., None, None, None, None], np.nan, catch.values)
    )
    sources = [Source(CATCH, CATCH, slice(0, len(ages)), math.nan, catch, catch.variance)]
    closed_now = np.append(closed, closed[-1]) if extra else closed
    unfished = np.compress(closed_now, model_years).tolist()
    sources += [index_source(n, i, ages).while_fished(unfished, notes) for n, i in indices.items()]
    fleets = weighted([source.observe(model_years, years[-1], zeros, notes) for source in sources])
    biology = read_biology(stock, years, extra, notes)
    check_catch_weights(assessed, years)
    notes += catch_disagreements(assessed)
    if total_catch_sd is not None:
        totals, sd = totals[: len(years)], sd[: len(years)]
        assessed = total_catch.with_catch_weights(assessed, ~np.isnan(totals), notes)
        fleets.append(total_catch.total_catch_fleet(assessed, totals, sd, closed, fleets[0], notes))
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
        closed=closed_now, fleets=fleets, notes=notes, **biology,
    )  # fmt: skip


def _grid(stock: Stock) -> tuple[list[int], list[int]]:
    main = stock.slots.main
    if is_by_length(main) or not main.by_age:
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
    stock: Stock, years: list[int], is_known: Flags, notes: list[str]
) -> list[int]:
    """End with the last year that has a catch at age, or whose total `is_known`."""
    catch = stock.slots.main.grid
    if np.isnan(catch).all():
        landed = not stock.slots["landings_n"].empty
        hint = (
            "It has landings_n: use stock.replace(catch_n=stock.landings_n + "
            "stock.discards_n.fillna(0)), and set catch_wt too."
        )
        raise DataError(f"The stock's catch_n (catch.n in R) is all NA. {hint * landed}".strip())
    count = int(np.flatnonzero(~np.isnan(catch).all(axis=0) | is_known)[-1]) + 1
    if count < len(years):
        notes.append(f"The assessment ends in {years[count - 1]}, the last year with a catch.")
    if count < 2:
        raise DataError("The stock needs catches in two or more years.")
    return years[:count]


def _observes(index: Index, year: int, zeros: str | float) -> bool:
    values = index.slots.main.select(YEAR, [year]).values
    return bool((values > 0 if zeros == "missing" else values >= 0).any())
