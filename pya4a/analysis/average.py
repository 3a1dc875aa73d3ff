"""Model averaging: one stock whose iterations are drawn from several fits."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pya4a.analysis.explore import Exploration
from pya4a.analysis.ranking import ranked, ranking_row
from pya4a.analysis.refits import K, Refit
from pya4a.analysis.simulate import simulate
from pya4a.arguments import as_floats, count, generator
from pya4a.arrays import Floats, Integers
from pya4a.assessment.results import one_fit
from pya4a.errors import DataError
from pya4a.objects import Stock
from pya4a.objects.fit_record import Assessment
from pya4a.objects.quant import ITER


def average(
    fits: Exploration | Sequence[Refit] | Mapping[K, Refit],
    n: int = 1000,
    *,
    weights: str | Sequence[float] | Mapping[K, float] | pd.Series = "ranking",
    seed: int | None = None,
) -> Stock:
    """Pool draws from several fits, so that intervals include the uncertainty about the model.

    Each fit gives a share of the iterations in proportion to its weight (Buckland et al. 1997).

    Parameters
    ----------
    fits
        The result of `explore`, or a list or dict of fits.
    n
        How many iterations the stock has.
    weights
        "ranking" for the weights of the conditional AIC, "equal" for the same weight on each sound
        fit, or a number for each fit. A dict or Series is matched to the fits by label.
    seed
        The seed of the random draws.

    Returns
    -------
    Stock
        A stock with `n` iterations. Each keeps the stock-recruit curve and extra year of its fit,
        for use in advice.

    Examples
    --------
    >>> pooled = pya4a.average([fit.update(m=0.2), fit.update(m=0.3)], 8, weights=[1, 3], seed=1)
    >>> int((pooled.m[0, 0] == 0.3).sum())
    6
    """
    if isinstance(fits, Exploration):
        members, table = fits.fits, fits.table
        places = list(fits.table_by_model.index)
        if not isinstance(weights, str | Mapping | pd.Series) and places != sorted(places):
            raise DataError(
                "The table has been reordered, so a list of weights is ambiguous. Give them as a "
                "Series with the table's index."
            )
    else:
        members = list(fits.values()) if isinstance(fits, Mapping) else fits
        is_list = isinstance(members, Sequence) and len(members) > 0
        if not is_list or not all(isinstance(each, Refit) for each in members):
            raise DataError("average takes the result of explore, or a list or dict of fits.")
        table = ranked([ranking_row(fit) for fit in members])
        places = list(range(len(members)))
    if isinstance(weights, Mapping | pd.Series):
        labels = list(fits) if isinstance(fits, Mapping) else list(table.index)
        unknown = [label for label in dict(weights) if label not in labels]
        if unknown:
            raise DataError(f"weights has {unknown[0]!r}, which is not one of the fits.")
        weights = [weights.get(label, 0) for label in labels]
    random = generator(seed)
    shares = np.bincount(places, _weights(weights, table), len(members)).astype(float)
    sizes = _whole_shares(shares, count(n, "n"))
    drawn = [(one_fit(members[place], "average"), size) for place, size in enumerate(sizes) if size]
    if len(drawn) == 1:
        fit, size = drawn[0]
        return _joined([simulate(fit, size, seed=seed).stock], np.arange(int(n)))
    stocks = [simulate(fit, size, seed=int(random.integers(2**62))).stock for fit, size in drawn]
    return _joined(stocks, random.permutation(int(n)))


def _weights(weights: object, table: pd.DataFrame) -> Floats:
    """Check the user's weights, and return one for each row of the ranking's table."""
    if isinstance(weights, str) and weights in ("ranking", "equal"):
        if not table.sound.any():
            raise DataError("No fit is sound, so there is nothing to average.")
        if weights == "ranking" and "weight" not in table:
            raise DataError('A ranking by prediction has no weights. Give some, or "equal".')
        if weights == "ranking" and table["data"][table.sound].nunique() > 1:
            raise DataError('Fits to different data have no ranking. Give weights, or "equal".')
        return np.array(table.weight if weights == "ranking" else table.sound, float)
    given, size = as_floats(weights), len(table)
    if given.shape != (size,) or not (np.isfinite(given) & (given >= 0)).all() or not given.any():
        raise DataError(f'weights must be "ranking", "equal" or {size} numbers, none negative.')
    failed = table.index[(given > 0) & ~table.converged]
    if len(failed):
        raise DataError(f"Fit {failed[0]} did not converge, so its weight must be zero.")
    return given


def _whole_shares(weights: Floats, total: int) -> list[int]:
    """Divide `total` iterations in proportion to the weights, by the largest remainder method."""
    exact = weights / weights.sum() * total
    sizes = exact.astype(int)
    sizes[np.argsort(sizes - exact, kind="stable")[: total - sizes.sum()]] += 1
    return list(sizes.tolist())


def _joined(stocks: list[Stock], order: Integers) -> Stock:
    """Pool the stocks' iterations in the shuffled `order`, so that any range of them is mixed."""
    first = stocks[0]
    quants = {}

    def structure(stock: Stock) -> tuple[object, ...]:
        units = [stock.slots[slot].units for slot in ("stock_n", "stock_wt", "harvest")]
        return stock.ages, stock.years, stock.plusgroup, stock.minfbar, stock.maxfbar, units

    if any(structure(stock) != structure(first) for stock in stocks):
        raise DataError("The fits differ in their ages, years, plus group, Fbar ages or units.")
    for slot, quant in first.slots.items():
        own = [stock.slots[slot] for stock in stocks]
        is_shared = all(each.values.shape[ITER] == 1 and quant.same(each) for each in own)
        if first.iterations < len(order) and not is_shared:
            values = [stock.slots[slot].spread_like(stock.slots.main).values for stock in stocks]
            joined = np.concatenate(values, ITER)[: len(quant.values), ..., order]
            labels = (*quant.labels[:ITER], tuple(range(1, len(order) + 1)))
            quants[slot] = quant.changed(values=joined, labels=labels)
    places = np.split(np.argsort(order), np.cumsum([stock.iterations for stock in stocks])[:-1])
    members = [(s.slots.assessment, own.tolist()) for s, own in zip(stocks, places, strict=True)]
    assessment = Assessment.pooled(members, follows_curves=True)
    return first.with_slots(quants).with_slots(assessment=assessment)
