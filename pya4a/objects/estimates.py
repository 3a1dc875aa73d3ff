"""Put a fit's estimates into a stock."""

import numpy as np

from pya4a.arrays import Floats
from pya4a.errors import warn
from pya4a.objects.catches import CATCHES, TOTALS, in_common_units, totals_of
from pya4a.objects.quant import AGE, Quant
from pya4a.objects.stock import Stock


def with_estimates(
    stock: Stock, stock_n: Floats, harvest: Floats, catch_n: Floats, as_data: bool = False
) -> Stock:
    """Return the stock with estimated numbers, F and catch, as FLa4a's `stock + fit` does.

    Landings and discards keep their observed shares of the catch. Arrays are (age, year) or
    (age, year, iteration). With `as_data`, the catch is to be fitted as an observation: it keeps
    the variances, and its totals are of the cells that are not missing.
    """
    quants = stock.slots
    observed = stock.slots.main
    grid = Quant.on_grid(stock_n, stock.ages, stock.years)
    fitted = catch_n.reshape(grid.values.shape)
    new = {
        "stock_n": observed.like(grid.values, grid),
        "harvest": observed.like(harvest.reshape(fitted.shape).copy(), grid, units="f"),
        "catch_n": observed.like(fitted.copy(), grid),
    }
    known = observed.values > 0
    positive = np.where(known, observed.values, np.nan)
    converted = quants.quants | in_common_units(quants)
    summed = converted["landings_n"].values + converted["discards_n"].values
    if (abs(summed / positive - 1) > 0.01)[known].any():
        warn("The landings and discards at age do not sum to the catch, so nor do the fitted ones.")
    # Where the catch is missing, the landings and discards may still hold their shares, as in FLR.
    # Otherwise the split is unknown there, unless there are never any discards.
    holds_share = np.isnan(observed.values) & (abs(summed - 1) < 1e-9)
    positive = np.where(holds_share, 1, positive)
    never_discards = known.any() and not np.nan_to_num(quants["discards_n"].values).any()
    for slot, fallback in (("landings_n", 1.0), ("discards_n", 0.0)):
        old = quants[slot]
        share = old.values / positive
        if never_discards and not old.empty:
            share = np.where(known, share, fallback)
        new[slot] = old.like(np.where(fitted == 0, 0, share * fitted), grid)
    counted = {**quants, **new}
    if as_data:
        new["catch_n"] = new["catch_n"].changed(variance=observed.variance)
        is_missing = np.isnan(fitted) & ~np.isnan(fitted).all(axis=AGE, keepdims=True)
        for slot in (f"{total}_n" for total in CATCHES):
            counted[slot] = new[slot].changed(values=np.where(is_missing, 0, new[slot].values))
        for slot in ("landings_n", "discards_n"):  # A refit needs those shares too.
            kept = np.where(holds_share & np.isnan(fitted), quants[slot].values, new[slot].values)
            new[slot] = new[slot].changed(values=kept)
    return stock.with_slots({**new, **totals_of(counted, TOTALS)})
