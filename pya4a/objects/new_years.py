"""Join a later year's data to a stock or an index."""

from collections.abc import Mapping
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError, warn, within
from pya4a.objects.catches import CATCHES, SPLIT_WEIGHTS, mean_weight, totals_of
from pya4a.objects.coerce import Table, conformed, describe
from pya4a.objects.composite import Composite, slots_of, whole_numbers
from pya4a.objects.fit_record import Assessment
from pya4a.objects.gaps import observed_years
from pya4a.objects.index import Index, named_indices
from pya4a.objects.quant import AGE, ITER, UNIT, YEAR, Quant
from pya4a.objects.revised_cells import ESTIMATED_SLOTS, in_units_of, revisions, revisions_in_words
from pya4a.objects.stock import Stock
from pya4a.wording import listing, spans, suggestion

Data = TypeVar("Data", bound=Stock | Index | Mapping[str, Index])
C = TypeVar("C", bound=Composite)

_SPAWNING_SLOTS = ("harvest_spwn", "m_spwn")
_BIOLOGY_SLOTS = ("stock_wt", "m", "mat", *_SPAWNING_SLOTS)


def add_years(
    data: Data, new: Data | None = None, *, year: int | None = None, **tables: Table
) -> Data:
    """Add one or more years to a stock, an index or a dict of indices.

    Where `new` also holds a year that `data` has, its values replace the old ones, and a
    `DataWarning` lists the revised cells. A table of weights or biology that `new` lacks repeats
    its last year, and a warning says so. The totals that it lacks are computed.

    Parameters
    ----------
    data
        The data so far.
    new
        Data of the same kind, with the new years alone or with earlier ones too. Indices are
        matched by name, and those that only one side has are kept.
    year
        In place of `new`, the one year that `tables` are of.
    **tables
        That year's values of any slots, such as `catch_n` or `index`: one value for each age, or
        one number.

    Returns
    -------
    Stock, Index or dict of str to Index
        The longer data. A stock loses any estimates, as they are of the earlier data.

    Examples
    --------
    >>> pya4a.add_years(stock.window(end=2008), stock.window(2009)) == stock
    True
    >>> survey = pya4a.Index(pd.Series({2001: 120.0, 2002: 95.0}))
    >>> pya4a.add_years(survey, year=2003, index=101).index.values
    array([120.,  95., 101.])
    """
    if (new is None) == (year is None) or (new is not None and tables):
        raise DataError("Give either the new data, or else a year and its tables by their names.")
    if new is None and isinstance(data, Stock | Index):
        return cast(Data, _longer(data, _of_one_year(data, year, tables)))
    return cast(Data, _longer(data, new))


def _longer(old: object, new: object) -> Stock | Index | dict[str, Index]:
    if isinstance(old, Stock) and isinstance(new, Stock):
        return _joined_stock(old, new)
    if isinstance(old, Index) and isinstance(new, Index):
        return _joined_index(old, new, old.name.strip() or "index")
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        return _joined_indices(named_indices(old), named_indices(new))
    raise DataError("add_years joins two stocks, two indices or two dicts of indices.")


def _of_one_year(data: C, year: object, tables: Mapping[str, Table]) -> C:
    """Build a stock or an index of one year, on the ages and in the units of `data`."""
    years = whole_numbers([year], "years")
    grid = data.slots.main.part(dict.fromkeys(range(UNIT, ITER + 1), 0)).select(YEAR, years)
    slots = slots_of(type(data))
    for name in tables.keys() - slots.keys():
        raise DataError(f"{type(data).__name__} has no slot '{name}'. {suggestion(name, slots)}")
    labelled = {
        name: conformed(_by_age(table), name, grid, slots[name].by_age).changed(
            units=data.slots[name].units
        )
        for name, table in tables.items()
    }
    if isinstance(data, Stock):
        return cast(C, Stock(**labelled))  # type: ignore[arg-type]
    empty = data.slots.map(lambda quant: _emptied(quant.select(YEAR, years)))
    return data.with_slots(empty | labelled, {"minyear": years[0], "maxyear": years[0]})


def _by_age(table: Table) -> Table:
    """Take a Series of one year to be by age, whatever the name of its labels."""
    return table.rename_axis("age") if isinstance(table, pd.Series) else table


def _emptied(quant: Quant) -> Quant:
    return quant.changed(values=np.full(quant.values.shape, np.nan), variance=None)


def _joined_indices(old: Mapping[str, Index], new: Mapping[str, Index]) -> dict[str, Index]:
    joined = dict(old)
    for name, index in new.items():
        if name in old:
            joined[name] = _joined_index(old[name], index, name)
        else:
            warn(f"{name} is none of the earlier indices ({listing(old, 20)}), so it is a new one.")
            joined[name] = index
    return joined


def _joined_index(old: Index, new: Index, name: str) -> Index:
    """Join an index. It keeps its kind and its season, which a file of one year seldom states."""
    with within(name):
        joined = _joined(old, new)
    season = [(each.startf, each.endf) for each in (old, new)]
    if not np.isnan(season).any() and not np.isclose(np.mean(season[0]), np.mean(season[1])):
        warn(
            f"{name} keeps its season of {old.startf:g}-{old.endf:g}. That of the new data is "
            f"{new.startf:g}-{new.endf:g}."
        )
    _warn_of_revisions({name: old}, {name: joined})
    return joined


def _joined_stock(old: Stock, new: Stock) -> Stock:
    years = set(whole_numbers([*old.years, *new.years], "years"))
    missing = set(range(min(years), max(years) + 1)) - years
    if missing:
        raise DataError(f"Neither the stock nor its new data have {spans(missing)}.")
    if old.plusgroup in new.ages[:-1]:
        warn(f"The new data are pooled into the stock's plus group of {old.plusgroup}.")
        new = new.with_plusgroup(old.plusgroup)
    # A stock that was given no time of spawning has zeros, which must not replace a known time.
    unstated = [
        slot
        for slot in _SPAWNING_SLOTS
        if not new.slots[slot].values.any() and (old.slots[slot].values[:, -1] > 0).any()
    ]
    new = new.with_slots({slot: _emptied(new.slots[slot]) for slot in unstated})
    joined = _joined(_without_estimates(old), _without_estimates(new))

    old_end = max(observed_years(old), default=int(old.years[-1]))
    is_added = np.array(joined.years) > old_end
    # A year that has only surveys gets no catch weights, as a forecast would take them for data.
    is_caught = is_added & (np.array(joined.years) <= max(observed_years(joined), default=0))
    wanted = dict.fromkeys(_BIOLOGY_SLOTS, is_added) | dict.fromkeys(SPLIT_WEIGHTS, is_caught)
    joined = _with_repeated(joined, wanted)
    joined = _with_repeated(_with_catch_weights(joined, is_caught), {"catch_wt": is_caught})
    totals = {
        name: _filled(joined.slots[name], in_units_of(joined.slots[name], total, name), is_added)
        for name, total in totals_of(joined.slots, CATCHES).items()
    }
    joined = joined.with_slots(totals)
    _warn_of_lost_discards(joined, old_end)
    _warn_of_revisions(old, joined)
    return joined


def _without_estimates(stock: Stock) -> Stock:
    emptied = {slot: _emptied(stock.slots[slot]) for slot in ESTIMATED_SLOTS}
    return stock.with_slots(emptied, assessment=Assessment())


def _joined(old: C, new: C) -> C:
    """Lay both on all their years. A year in which a new table has any value is taken whole."""
    for dimension in (AGE, *range(UNIT, ITER + 1)):
        before, after = old.slots.labels(dimension), new.slots.labels(dimension)
        if dimension == AGE:
            before, after = tuple(old.ages), tuple(new.ages)
        is_single = dimension != AGE and len(after) == 1 and (len(before) == 1 or dimension == ITER)
        if before != after and not is_single:
            what = old.slots.main.dimensions[dimension]
            raise DataError(
                f"The new data have the {what}s {describe(after)}, and the earlier data "
                f"{describe(before)}."
            )
    years = whole_numbers([*old.years, *new.years], "years")
    longer = old.window(min(years), max(years))
    quants = {}
    for name, quant in longer.slots.items():
        later = new.slots[name]
        if not later.empty:
            quants[name] = _replaced(quant, in_units_of(quant, later, name))
    joined = longer.with_slots(quants)

    kept = sorted(set(observed_years(old)) & set(new.years) - set(observed_years(new)))
    if kept and not new.slots.main.empty:
        warn(
            f"The new {old.slots.main_slot} of {old.name.strip() or 'these data'} is empty in "
            f"{describe(kept)}, so the earlier values stay. To drop them, leave them out."
        )
    return joined


def _replaced(quant: Quant, later: Quant) -> Quant:
    """Take each year in which `later` has any value from it, with its variances."""
    later = later.select(YEAR, quant.labels[YEAR])
    is_given = ~np.isnan(later.values).all(axis=AGE, keepdims=True)
    if quant.empty:
        quant = quant.changed(units=later.units)
    joined = quant.with_values(np.where(is_given, later.values, quant.values), later)
    if not (quant.variance or later.variance):
        return joined
    variances = np.where(is_given, _variances(later), _variances(quant))
    return joined.changed(variance=(quant.variance or joined).like(variances, joined))


def _variances(quant: Quant) -> Floats | float:
    return quant.variance.values if quant.variance else np.nan


def _filled(quant: Quant, other: Quant, years: Flags) -> Quant:
    """Take `other` in those of the flagged years in which `quant` has no value."""
    lacks_year = np.isnan(quant.values).all(axis=AGE, keepdims=True)
    is_wanted = lacks_year & years[:, None, None, None, None]
    return quant.with_values(np.where(is_wanted, other.values, quant.values), other)


def _with_catch_weights(stock: Stock, is_added: Flags) -> Stock:
    """Where the added years have no catch weight, take the mean of the landings and discards."""
    weights = stock.slots["catch_wt"]
    is_wanted = np.isnan(weights.values) & is_added[:, None, None, None, None]
    with np.errstate(all="ignore"):
        values = np.where(is_wanted, mean_weight(stock.slots), weights.values)
    if not is_wanted.any() or weights.empty:
        return stock
    return stock.with_slots({"catch_wt": weights.with_values(values, *stock.slots.values())})


def _with_repeated(stock: Stock, wanted: Mapping[str, Flags]) -> Stock:
    """Repeat the last values of these tables in those of their flagged years that have none."""
    quants = {}
    for slot, years in wanted.items():
        quant = stock.slots[slot]
        filled = _filled(quant, quant.carried_to(int(stock.years[-1])), years)
        if not filled.same(quant):
            quants[slot] = filled
    if quants:
        warn(
            f"The new data have no {listing(quants)} for {_years_filled(stock, quants)}, so the "
            "last earlier values are repeated."
        )
    return stock.with_slots(quants)


def _years_filled(stock: Stock, quants: Mapping[str, Quant]) -> str:
    return spans(
        int(year)
        for slot, quant in quants.items()
        for year in stock.years
        if not quant.select(YEAR, [year]).same(stock.slots[slot].select(YEAR, [year]))
    )


def _warn_of_lost_discards(stock: Stock, old_end: int) -> None:
    """A catch that comes with no split is taken as all landed, which would lower the discards."""
    discards, catch = stock.slots["discards_n"], stock.slots.main

    def has_any(quant: Quant, year: int) -> bool:
        return bool((quant.select(YEAR, [year]).values > 0).any())

    later = range(old_end + 1, int(stock.years[-1]) + 1)
    without = [year for year in later if has_any(catch, year) and not has_any(discards, year)]
    if without and has_any(discards, old_end):
        warn(
            f"The stock has discards in {old_end}, but none in {spans(without)}. If there were "
            "any, give landings_n and discards_n."
        )


def _warn_of_revisions(old: Stock | Mapping[str, Index], new: Stock | Mapping[str, Index]) -> None:
    revised = revisions(old, new)
    if len(revised):
        warn(f"The new data revise {revisions_in_words(revised)}.")
