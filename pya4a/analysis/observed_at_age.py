"""The observations at age of a stock or of indices, as one table that needs no fit."""

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd

from pya4a.errors import DataError
from pya4a.objects import Index, Stock
from pya4a.objects.quant import UNIT

Inputs: TypeAlias = Stock | Index | Mapping[str, Stock | Index]


def observed_at_age(data: Inputs) -> pd.DataFrame:
    """Tabulate the `source`, `age`, `year` and `observed` value of each cell above zero."""
    if not isinstance(data, Mapping):
        data = {"catch" if isinstance(data, Stock) else getattr(data, "name", ""): data}
    tables = []
    for name, source in data.items():
        if not isinstance(source, Stock | Index):
            raise DataError(f"This needs a stock or indices, not {type(source).__name__}.")
        observed = source.slots.main
        if observed.values.shape[UNIT:] != (1, 1, 1, 1):
            kind = type(source).__name__.lower()
            raise DataError(f"Take one iteration, unit, season and area of the {kind}, with sel().")
        if observed.by_age:
            rows = observed.to_xarray().to_dataframe("observed").reset_index()
            tables.append(rows.assign(source=name))
    columns = ["source", "age", "year", "observed"]
    if not tables:
        return pd.DataFrame(columns=columns)
    rows = pd.concat(tables, ignore_index=True).reindex(columns=columns).dropna()
    return rows[rows.observed > 0]
