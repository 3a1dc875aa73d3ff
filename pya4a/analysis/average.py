"""One stock whose iterations are drawn from several fits."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pya4a.analysis.explore import Exploration
from pya4a.analysis.ranking import ranked, ranking_row
from pya4a.analysis.refits import K, Refit
from pya4a.analysis.simulate import simulate
from pya4a.arguments import count, generator
from pya4a.arrays import Floats, Integers
from pya4a.assessment.fit import Fit
from pya4a.assessment.refused import RefusedFit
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
    """A stock with `n` iterations, so that the doubt about the model shows in its intervals.

    `fits` is the result of `explore`, or a list or dict of fits. Each gives its share of the
    iterations, by `weights`: "ranking" for those of the conditional AIC, "equal" for all sound
    fits alike, or a number for each fit. A dict or a Series of them goes by the fits' labels.

    The stock keeps each fit's curve and extra year, so that advice from it is that of the fits.
    """
    if isinstance(fits, Exploration):
        members, table, places = fits.fits, fits.table, list(fits.table_by_model.index)
        if not isinstance(weights, str | Mapping | pd.Series) and places != sorted(places):
            raise DataError(
                "The table has been reordered, so a list of weights is ambiguous. Give them as a "
                "Series with the table's index."
            )
    else:
        members = list(fits.values()) if isinstance(fits, Mapping) else fits
        if (
            not isinstance(members, Sequence)
            or not members
            or not all(isinstance(each, Fit | RefusedFit) for each in members)
        ):
            raise DataError("average takes the result of explore, or a list or dict of fits.")
        table, places = ranked([ranking_row(fit) for fit in members]), list(range(len(members)))
    if isinstance(weights, Mapping | pd.Series):
        labels = list(fits) if isinstance(fits, Mapping) else list(table.index)
        if unknown := [label for label in dict(weights) if label not in labels]:
            raise DataError(f"weights has {unknown[0]!r}, which is not one of the fits.")
        weights = [weights.get(label, 0) for label in labels]
    random = generator(seed)
    shares = np.bincount(places, _weights(weights, table), len(members)).astype(float)
    sizes = _whole_shares(shares, count(n, "n"))
    drawn = [(one_fit(members[place], "average"), size) for place, size in enumerate(sizes) if size]
    if len(drawn) == 1:
        return _joined([simulate(*drawn[0], seed=seed).stock], np.arange(int(n)))
    stocks = [simulate(fit, size, seed=int(random.integers(2**62))).stock for fit, size in drawn]
    return _joined(stocks, random.permutation(int(n)))


def _weights(weights: object, table: pd.DataFrame) -> Floats:
    if isinstance(weights, str) and weights in ("ranking", "equal"):
        if not table.sound.any():
            raise DataError("No fit is sound, so there is nothing to average.")
        if weights == "ranking" and table["data"][table.sound].nunique() > 1:
            raise DataError('Fits to different data have no ranking. Give weights, or "equal".')
        return np.array(table.weight if weights == "ranking" else table.sound, float)
    try:
        given = np.array(weights, float)
    except (TypeError, ValueError):
        given = np.zeros(0)
    if (
        given.shape != (len(table),)
        or not (np.isfinite(given) & (given >= 0)).all()
        or not given.any()
    ):
        raise DataError(
            f'weights must be "ranking", "equal" or {len(table)} numbers, none negative.'
        )
    if (failed := np.flatnonzero((given > 0) & ~table.converged)).size:
        raise DataError(
            f"Fit {table.index[failed[0]]} did not converge, so its weight must be zero."
        )
    return given


def _whole_shares(weights: Floats, total: int) -> list[int]:
    """By the largest remainders."""
    exact = weights / weights.sum() * total
    sizes = exact.astype(int)
    sizes[np.argsort(sizes - exact, kind="stable")[: total - sizes.sum()]] += 1
    return list(sizes.tolist())


def _joined(stocks: list[Stock], order: Integers) -> Stock:
    """Shuffled, so that any run of iterations is a fair mixture."""
    first, quants = stocks[0], {}

    def frame(stock: Stock) -> tuple[object, ...]:
        units = [stock.slots[slot].units for slot in ("stock_n", "stock_wt", "harvest")]
        return stock.ages, stock.years, stock.plusgroup, stock.minfbar, stock.maxfbar, units

    if any(frame(stock) != frame(first) for stock in stocks):
        raise DataError("The fits differ in their ages, years, plus group, Fbar ages or units.")
    for slot, quant in first.slots.items():
        if first.iterations < len(order) and not all(
            stock.slots[slot].values.shape[ITER] == 1 and quant.same(stock.slots[slot])
            for stock in stocks
        ):
            values = [stock.slots[slot].spread_like(stock.slots.main).values for stock in stocks]
            if quant.values.shape[0] == 1:
                values = [each[:1] for each in values]
            labels = (*quant.labels[:ITER], tuple(range(1, len(order) + 1)))
            quants[slot] = quant.changed(
                values=np.concatenate(values, ITER)[..., order], labels=labels
            )
    places = np.split(np.argsort(order), np.cumsum([stock.iterations for stock in stocks])[:-1])
    members = [(s.slots.assessment, own.tolist()) for s, own in zip(stocks, places, strict=True)]
    return first.with_slots(quants).with_slots(
        assessment=Assessment.pooled(members, follows_curves=True)
    )
