"""From a catch and indices to checked arrays by year."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pya4a import limits
from pya4a.arguments import is_number
from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError
from pya4a.models.production.data.settings import Catch, FixedCv, Indices, KeptIndices
from pya4a.objects import Index, Stock
from pya4a.objects.by_year import annual_catch, annual_index, total_of_fleets, with_years_as_index
from pya4a.objects.coerce import by_year
from pya4a.objects.index import named_indices
from pya4a.objects.labels.columns import names_no_index
from pya4a.objects.labels.missing import missing_code
from pya4a.wording import counted, distinct_names, spans, suggestion

_FEWEST_YEARS = 3
RESERVED = ("process", "priors")


@dataclass(frozen=True, eq=False)
class Data:
    """`seen`, `logs` and `fixed_variance` are (index, year).

    `fixed_variance` includes the `index_var` of the indices that are named in `with_variance`.
    """

    years: list[int]
    catch: Floats
    names: list[str]
    seen: Flags
    logs: Floats
    fixed_variance: Floats
    notes: list[str]
    with_variance: list[str]


def catch_series(catch: Catch) -> pd.Series:
    if isinstance(catch, pd.DataFrame) and (fleets := with_years_as_index(catch)) is not None:
        catch = total_of_fleets(fleets.select_dtypes("number"), "The table of catches")
    if isinstance(catch, pd.Series):
        catch = annual_catch(catch)
    if not isinstance(catch, Stock):
        return by_year(catch, "The catch")
    series = by_year(stock_catch(catch), "The stock's catch")
    return series.loc[: series.last_valid_index()]  # Its biology may have later years.


def stock_catch(stock: Stock) -> xr.DataArray:
    if not stock.slots.main.by_age:
        return stock.catch
    return stock.catch.fillna((stock.catch_n * stock.catch_wt).sum("age", skipna=False))


def index_pairs(indices: Indices) -> list[tuple[str, Index | pd.Series]]:
    """Name each index in any accepted form of indices, and refuse those that cannot be used."""
    listed: Sequence[pd.Series] = indices if isinstance(indices, list | tuple) else [indices]
    if isinstance(indices, pd.DataFrame | Mapping):
        pairs = list(_columns(indices).items())
    elif all(isinstance(each, Index) for each in listed):
        pairs = list(named_indices(listed).items())
    elif all(isinstance(each, pd.Series) for each in listed):
        names = distinct_names([str(each.name or "index") for each in listed])
        pairs = list(zip(names, listed, strict=True))
    else:
        raise DataError(
            "indices must be a Series by year, a DataFrame with a column an index, or indices of "
            f"biomass, not {type(indices).__name__}."
        )
    limits.check(len(pairs), limits.INDICES, "indices", "The model")
    named: dict[str, Index | pd.Series] = {}
    for name, index in pairs:
        if str(name) in (*named, *RESERVED):
            raise DataError(f"Each index needs a name of its own, and '{name}' is taken.")
        if isinstance(index, Index) and index.kind == "numbers":
            raise DataError(
                f"The index {name} is of numbers. A production model needs biomass: sum it over "
                "the ages with their weights."
            )
        named[str(name)] = index
    return list(named.items())


def index_table(indices: Indices) -> pd.DataFrame:
    """Convert any accepted form of indices to a DataFrame by year, with a column an index."""
    columns: dict[str, pd.Series] = {}
    for name, index in index_pairs(indices):
        if isinstance(index, pd.Series):
            index = annual_index(index, name) if index.notna().any() else index
        values = index.index if isinstance(index, Index) else index
        columns[name] = by_year(values, f"The index {name}")
    if not columns:
        raise DataError("A production model needs an index.")
    return pd.DataFrame(columns).sort_index()


def _columns(table: pd.DataFrame | Mapping[str, object]) -> pd.DataFrame:
    """Make a table's column of years, if it has one, its index."""
    dated = with_years_as_index(table) if isinstance(table, pd.DataFrame) else None
    return table if dated is None else dated


def prepare(
    catch: pd.Series, given: KeptIndices, start_year: int | None, fixed_cv: FixedCv
) -> Data:
    indices = given if isinstance(given, pd.DataFrame) else index_table(given)
    first, last = int(catch.index[0]), int(catch.index[-1])
    limits.check(last - first + 1, limits.YEARS, "years", "The catch")
    is_valid = is_number(start_year) and start_year in range(first, last + 1)
    if start_year is not None and not is_valid:
        raise DataError(
            f"start_year must be among the catch's years, {first}-{last}, not {start_year!r}."
        )
    years = list(range(first if start_year is None else int(start_year), last + 1))
    catch, advice = catch.reindex(years), "Every year needs one, which may be zero."
    _refuse(catch.isna(), "The catch is missing", advice)
    _refuse((catch < 0) | np.isinf(catch), "The catch is negative or infinite", advice)
    if len(years) < _FEWEST_YEARS or not catch.any():
        raise DataError(
            f"The model needs {_FEWEST_YEARS} years or more, and some catch above zero."
        )
    notes = [note for _, index in indices.items() for note in _check_index(index, years, first)]
    values = indices.reindex(years).to_numpy().T
    seen, names = values > 0, list(indices)
    cv = _fixed_cv(fixed_cv, names, years)
    for name, bad in zip(names, seen & ~(np.isfinite(cv) & (cv >= 0)), strict=True):
        advice = "It must be zero or more wherever there is an observation."
        _refuse(pd.Series(bad, years), f"The fixed_cv of {name} is missing or negative", advice)
    with_variance = []
    for row, name in enumerate(names if isinstance(given, Mapping) else []):
        if (own := _index_variance(name, given[name], years, seen[row], notes)) is not None:
            cv[row] = np.hypot(cv[row], np.sqrt(own))
            with_variance.append(name)
    logs, variance = np.log(np.where(seen, values, 1)), np.where(seen, cv, cv[seen].max()) ** 2
    return Data(years, catch.to_numpy(), names, seen, logs, variance, notes, with_variance)


def _index_variance(
    name: str, index: Index, years: list[int], seen: Flags, notes: list[str]
) -> Floats | None:
    """Return an index's `index_var` in the model's years, if every observation has one."""
    if index.slots["index_var"].empty:
        return None
    title = f"The index_var of {name}"
    variance = by_year(index.index_var, title).reindex(years).to_numpy()
    if (bad := seen & ~(np.isfinite(variance) & (variance >= 0))).any():
        when = spans(np.compress(bad, years).tolist())
        notes.append(f"{title} is missing or negative in {when}, so it is not used in any year.")
        return None
    notes.append(f"{title} is taken as a known variance of its log, and added to the model's.")
    return np.where(seen, variance, 0)


def _refuse(bad: pd.Series, fault: str, advice: str) -> None:
    if bad.any():
        raise DataError(f"{fault} in {spans(bad.index[bad])}. {advice}")


def _check_index(index: pd.Series, years: list[int], first_catch: int) -> Iterator[str]:
    """Refuse an index that cannot be fitted, and yield a note on each part that is left out."""
    known, title = index.dropna(), f"The index {index.name}"
    if (code := missing_code(known.to_numpy())) is not None:
        yield f"{title} has {code} in {spans(known.index[known == code])}, treated as missing."
        known = known[known != code]
    if len(outside := known.index.difference(range(first_catch, years[-1] + 1))):
        span = f"{first_catch}-{years[-1]}"
        yield f"{title} is left out in {spans(outside)}, outside the catch's years {span}."
        known = known.drop(outside)
    bad = (known < 0) | np.isinf(known)
    _refuse(bad, f"{title} is negative or infinite", "Use NA for a missing value.")
    if not (known.loc[years[0] :] > 0).any():
        raise DataError(f"{title} has no value above zero in {spans(years)}.")
    if names_no_index(str(index.name)):
        yield f"{index.name} is fitted as an index of biomass, which its name says it is not."
    if len(early := known.index.difference(years)):
        yield f"{title} is left out in {spans(early)}, before start_year."
    if zeros := int((known == 0).sum()):
        yield f"{title} has {counted(zeros, 'zero')}, treated as missing."


def _fixed_cv(given: FixedCv, names: list[str], years: list[int]) -> Floats:
    """Expand `fixed_cv` to (index, year). An index that it does not name gets zero."""
    by_index = isinstance(given, Mapping | pd.DataFrame)
    given = _columns(given) if by_index else dict.fromkeys(names, given)
    for name in set(given) - set(names):
        raise DataError(f"fixed_cv names '{name}', which is not here. {suggestion(name, names)}")
    found = np.zeros((len(names), len(years)))
    for row, name in enumerate(names):
        if (cv := given.get(name)) is not None:
            found[row] = cv if is_number(cv) else by_year(cv, "fixed_cv").reindex(years)
    return found
