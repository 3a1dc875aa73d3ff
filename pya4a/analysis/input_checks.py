"""Checks of a stock and its indices that need no fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pya4a.analysis.checks import DOUBTFUL, NOT_RUN, PASSED, Verdict
from pya4a.arrays import Floats
from pya4a.assessment.fit import Fit
from pya4a.errors import DataError
from pya4a.objects import Index, Stock
from pya4a.objects.catch_checks import disagreements_by_kind
from pya4a.objects.index import named_indices
from pya4a.objects.quant import AGE, ITER, UNIT, YEAR, Quant
from pya4a.objects.revised_cells import revisions, revisions_in_words
from pya4a.wording import listing, significant

PAST_YEARS = 20
MIN_PAST_VALUES = 5
# A last value is far outside its past if it is beyond the past range, and this many sds from the
# past mean. The sd has a floor, as a table may have been constant or smoothed.
MAX_SDS = 4.0
MIN_LOG_SD = 0.05
MIN_MATURITY_SD = 0.05
_BIOLOGY = {
    "stock_wt": "Stock weights",
    "catch_wt": "Catch weights",
    "mat": "Maturity",
    "m": "Natural mortality",
}


def check_inputs(
    stock: Stock,
    indices: Mapping[str, Index] | None = None,
    *,
    previous: Fit | tuple[Stock, Mapping[str, Index]] | None = None,
) -> pd.DataFrame:
    """Check the data before they are fitted, and give a verdict on each check.

    The catch at age must give the reported catch, and the landings and discards must add up to it,
    both within 5%. The last year of each table must not lie far outside its previous 20 years.

    Parameters
    ----------
    stock
        The stock. Of several iterations, units, seasons or areas, the last year is checked in the
        first.
    indices
        The indices, by name.
    previous
        Last year's a4a fit, or its stock and indices. Cells that were revised since are listed.

    Returns
    -------
    pandas.DataFrame
        A row for each check, with its `verdict` ("passed", "doubtful" or "not run") and the
        `detail`. A doubtful value may well be right, and is for the assessor to confirm.

    Examples
    --------
    >>> in_grams = pya4a.add_years(stock, year=2010, catch_n=1e4, stock_wt=800)
    >>> pya4a.check_inputs(in_grams, indices).verdict["Stock weights"]
    'doubtful'
    """
    if not isinstance(stock, Stock):
        raise DataError(f"check_inputs takes a Stock, not {type(stock).__name__}.")
    named = named_indices(indices or {})
    products, parts = disagreements_by_kind(stock)
    rows = {
        "Sum of products": _verdict(products, "Numbers times weights give the catch within 5%"),
        "Landings and discards": _verdict(parts, "They add up to the catch within 5%"),
        "Catch at age": _last_year(stock.slots.main),
    }
    for slot, title in _BIOLOGY.items():
        rows[title] = _last_year(stock.slots[slot], is_proportion=slot == "mat")
    for name, index in named.items():
        rows[f"Index {name}"] = _last_year(index.slots.main)
    if previous is not None:
        revised = revised_since(previous, stock, named)
        changes = [f"The revisions are of {revisions_in_words(revised)}"] if len(revised) else []
        rows["Revisions"] = _verdict(changes, "No cell has changed since last year")
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="check"), ["verdict", "detail"])


def revised_since(previous: object, stock: Stock, indices: Mapping[str, Index]) -> pd.DataFrame:
    """List the revised cells of the stock and the indices, against a fit or a pair of them."""
    if isinstance(previous, Fit):
        previous = tuple(getattr(previous.model, name, None) for name in ("stock", "indices"))
    if not (isinstance(previous, tuple) and len(previous) == 2 and isinstance(previous[0], Stock)):
        raise DataError("previous must be last year's a4a fit, or a pair of a stock and indices.")
    tables = [revisions(previous[0], stock), revisions(named_indices(previous[1]), indices)]
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _verdict(doubts: list[str], otherwise: str) -> Verdict:
    return Verdict(DOUBTFUL, " ".join(doubts)) if doubts else Verdict(PASSED, otherwise)


def _last_year(quant: Quant, is_proportion: bool = False) -> Verdict:
    """Compare each age of a table's last year with the same age in the years before."""
    grid = quant.part(dict.fromkeys(range(UNIT, ITER + 1), 0)).grid
    if not is_proportion:
        grid = np.where(grid > 0, grid, np.nan)
    with_values = np.flatnonzero(~np.isnan(grid).all(axis=AGE))
    if len(with_values) <= MIN_PAST_VALUES:
        return Verdict(NOT_RUN, "There are too few years")
    year = quant.labels[YEAR][with_values[-1]]
    outliers = []
    for age, row in zip(quant.labels[AGE], grid[:, with_values[-1 - PAST_YEARS :]], strict=True):
        last, past = row[-1], row[:-1][~np.isnan(row[:-1])]
        if len(past) >= MIN_PAST_VALUES and _is_far_outside(last, past, is_proportion):
            place = f"age {age} is" if quant.by_age else "it is"
            usual = f"{significant(past.min())} to {significant(past.max())}"
            outliers.append(f"{place} {significant(last)} (before, {usual})")
    if outliers:
        return Verdict(DOUBTFUL, f"{year} is far outside the years before: {listing(outliers, 4)}")
    return Verdict(PASSED, f"{year} is like the years before")


def _is_far_outside(last: float, past: Floats, is_proportion: bool) -> bool:
    if np.isnan(last) or past.min() <= last <= past.max():
        return False
    if is_proportion:
        return bool(abs(last - past.mean()) > MAX_SDS * max(past.std(ddof=1), MIN_MATURITY_SD))
    logs = np.log(past)
    return bool(abs(np.log(last) - logs.mean()) > MAX_SDS * max(logs.std(ddof=1), MIN_LOG_SD))
