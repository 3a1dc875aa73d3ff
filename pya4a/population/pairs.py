"""Check a user's pairs of SSB and recruits, and line them up as (pair, draw)."""

import numpy as np
import pandas as pd
import xarray as xr

from pya4a.arguments import as_floats, count
from pya4a.arrays import Floats
from pya4a.errors import DataError, warn
from pya4a.wording import counted

_CALENDAR = (1800, 2300)  # Whole labels within this range are years, whatever their name.


def checked_pairs(
    ssb: object, recruits: object, lag: int | None, fewest: int
) -> tuple[Floats, Floats]:
    """Pair by year if there is a `lag`, or else by position. Pairs with a gap are left out."""
    spawners, offspring = _table(ssb, "ssb"), _table(recruits, "recruits")
    is_dated = _has_years(spawners) and _has_years(offspring)
    if is_dated and lag is None:
        raise DataError(
            "ssb and recruits are by year, so give lag: the age of the recruits, or 0 if each "
            "year's row is already a pair."
        )
    if lag is not None:
        if not is_dated or spawners.index.has_duplicates or offspring.index.has_duplicates:
            raise DataError("lag needs ssb and recruits with one value a year, labelled by year.")
        spawners = spawners.set_axis(spawners.index + count(lag, "lag", 0))
        spawners, offspring = spawners.align(offspring, join="inner", axis=0)
    sizes = {spawners.shape[1], offspring.shape[1]}
    if len(spawners) != len(offspring) or len(sizes - {1}) > 1:
        raise DataError(
            f"ssb and recruits must have the same pairs and iterations, not {spawners.shape} and "
            f"{offspring.shape}."
        )
    pairs = np.array(np.broadcast_arrays(spawners.to_numpy(), offspring.to_numpy()))
    for name, values in zip(("ssb", "recruits"), pairs, strict=True):
        if ((values <= 0) | np.isinf(values)).any():
            raise DataError(f"{name} must be finite and above zero. Use NaN to leave a pair out.")
    is_empty = np.isnan(pairs).any(axis=0).all(axis=0)
    if is_empty.any() and not is_empty.all():
        warn(f"The curve leaves out {counted(int(is_empty.sum()), 'iteration')} with no estimates.")
        pairs = pairs[..., ~is_empty]
    whole = ~np.isnan(pairs).any(axis=(0, 2))
    if whole.sum() < fewest:
        raise DataError(f"The curve needs {fewest} pairs or more, and there are {whole.sum()}.")
    if not whole.all():
        warn(f"The curve leaves out {counted(int((~whole).sum()), 'pair')} with a missing value.")
    return pairs[0, whole], pairs[1, whole]


def _table(values: object, name: str) -> pd.DataFrame:
    """Convert numbers to a table with a row a pair and a column a draw, keeping any labels."""
    if isinstance(values, xr.DataArray) and "year" in values.dims:
        values = values.squeeze([d for d in values.dims if d != "year" and values.sizes[d] == 1])
        if set(values.dims) - {"year", "iter"}:
            raise DataError(f"{name} must be by year and perhaps iteration, not by {values.dims}.")
        values = values.transpose("year", ...).to_pandas()
    numbers = as_floats(values)
    if numbers.ndim not in (1, 2) or not numbers.size:
        raise DataError(f"{name} must be a list, Series or array of numbers, with a row a pair.")
    labels = values.index if isinstance(values, pd.Series | pd.DataFrame) else None
    return pd.DataFrame(numbers, labels)


def _has_years(table: pd.DataFrame) -> bool:
    labels = table.index
    if not pd.api.types.is_numeric_dtype(labels):
        return False
    return bool(labels.name == "year" or labels.to_series().between(*_CALENDAR).all())
