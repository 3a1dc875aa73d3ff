"""The settings of a model that are tables by fleet, such as the weights of its observations."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pya4a.annual.keys import Keys
from pya4a.errors import DataError, DataWarning, collected, warn
from pya4a.io.any_format import read_named_objects
from pya4a.objects import Index
from pya4a.objects.coerce import labelled_quant
from pya4a.objects.composite import Composite
from pya4a.objects.gaps import observed_years
from pya4a.objects.new_years import add_years
from pya4a.objects.quant import YEAR
from pya4a.wording import spans

# Each of these takes a file for any fleet or covariate, but for the last, which takes matrices.
TABLE_SETTINGS = ("weights", "sd", "covar", "known_correlation")


def read_table(path: Path, decimal: str | None) -> xr.DataArray:
    """Read a file's one table, by age and year or by year alone, as an index would be read."""
    found = read_named_objects(path, "indices", decimal)
    arrays = [each for each in found.objects.values() if isinstance(each, xr.DataArray)]
    tables = arrays or [index.index for index in found.indices().values()]
    if len(tables) > 1:
        raise DataError(f"{path} holds {len(tables)} tables, and one is needed.")
    return tables[0]


def with_given_tables(
    keys: Keys, earlier: Mapping[str, Any], decimal: str | None
) -> dict[str, Any]:
    """Join the values and the files that `keys` gives by fleet to those of an earlier model."""
    tables = dict(earlier)
    for name, value in keys.values.items():
        if isinstance(value, dict):  # These are matrices by year.
            with keys.about(name):
                if not all(year.isdecimal() for year in value):
                    raise DataError(
                        "Give a matrix for each year, as in { 2025 = [[1, 0], [0, 1]] }."
                    )
            tables[name] = {**tables.get(name, {}), **{int(y): each for y, each in value.items()}}
        elif isinstance(value, str) or (isinstance(value, list) and _are_paths(value)):
            for path in keys.paths(name):
                with keys.about(name):
                    tables[name] = _joined(tables.get(name), read_table(path, decimal), keys, name)
        else:
            tables[name] = value
    return tables


def _are_paths(values: list[object]) -> bool:
    return any(isinstance(each, str) for each in values)


def _joined(earlier: object, later: xr.DataArray, keys: Keys, name: str) -> xr.DataArray:
    if not isinstance(earlier, xr.DataArray) or "year" not in earlier.dims:
        return later
    with collected(DataWarning) as notes:
        joined = add_years(*(Index(each, name=keys.full_name(name)) for each in (earlier, later)))
    for note in notes:
        warn(note)
    return joined.index


def refuse_tables_that_end_early(
    key: str, tables: Mapping[str, Any], data: Mapping[str, Composite]
) -> None:
    """Refuse weights or correlations that stop before their fleet's data, as last year's would.

    The new observations would otherwise have another weight than the rest. A table that has such a
    year, even an empty one, is taken as meant.
    """
    for name, table in tables.items():
        years = _years_with_values(table)
        if name not in data or not years:
            continue
        last_listed = max(table) if isinstance(table, Mapping) else int(table.year.max())
        observed = observed_years(data[name])
        covered = [year for year in observed if year <= last_listed]
        lacking = [year for year in observed if year > last_listed]
        if lacking and covered and covered[-1] in years:
            what = "their matrices" if isinstance(table, Mapping) else "the path of a table"
            raise DataError(
                f"{key}: those of {name} end in {last_listed}, and its data go on to "
                f'{spans(lacking)}. Give {what} for the new years, under the name "{name}".'
            )


def without_later_years(tables: Mapping[str, Any], data: Mapping[str, Composite]) -> dict[str, Any]:
    """Cut each table where its fleet's data end, so that a saved fit holds only what it used."""
    kept = dict(tables)
    for name in tables.keys() & data.keys():
        table, end = tables[name], data[name].years[-1]
        if isinstance(table, Mapping):
            kept[name] = {year: matrix for year, matrix in table.items() if year <= end}
        elif isinstance(table, xr.DataArray) and "year" in table.dims and (table.year <= end).any():
            kept[name] = table.sel(year=table.year <= end)
    return kept


def _years_with_values(table: object) -> list[int]:
    if isinstance(table, Mapping):
        return list(table)
    if not isinstance(table, xr.DataArray) or "year" not in table.dims:
        return []
    quant = labelled_quant(table, "")
    return [
        int(y) for y in quant.labels[YEAR] if not np.isnan(quant.select(YEAR, [y]).values).all()
    ]
