"""A fit's results as a folder of CSV files."""

from pathlib import Path

import pandas as pd
import xarray as xr

from pya4a.io.files import naming, replacing
from pya4a.models.a4a import A4aFit, Fits
from pya4a.models.a4a.fits import verdict

# A spreadsheet would run a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def prepare_folder(folder: Path) -> None:
    with naming(folder, "make the folder"):
        folder.mkdir(parents=True, exist_ok=True)


def write_results(result: A4aFit | Fits, folder: Path) -> None:
    """Replace the result files in `folder`, and leave any others there alone."""
    prepare_folder(folder)
    with replacing(folder / "summary.txt") as draft:
        draft.write_text(f"{result.summary()}\n", encoding="utf-8")
    tables = {
        "fit": _overview(result),
        "estimates": result.table(),
        "parameters": _parameters(result),
        "residuals": result.residuals(),
        **{name: _long(getattr(result, name)) for name in ("harvest", "stock_n", "catch_n")},
        **{name: _by_source(getattr(result, name)) for name in ("index", "catchability", "sd")},
    }
    for name, table in tables.items():
        with replacing(folder / f"{name}.csv") as draft:
            as_text(table).to_csv(draft, index=False, encoding="utf-8", lineterminator="\n")


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """With an apostrophe before each text that a spreadsheet would take for a formula."""

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    words = table.select_dtypes(exclude=["number", "bool"])
    return table.assign(**{name: column.map(guarded) for name, column in words.items()})


def _overview(result: A4aFit | Fits) -> pd.DataFrame:
    return (
        result.overview().reset_index()
        if isinstance(result, Fits)
        else pd.DataFrame([verdict(result)])
    )


def _parameters(result: A4aFit | Fits) -> pd.DataFrame:
    def table(fit: A4aFit) -> pd.DataFrame:
        columns = pd.concat([fit.params, fit.bse, fit.conf_int()], axis=1)
        return columns.rename_axis("parameter").reset_index()

    return result._joined(table) if isinstance(result, Fits) else table(result)


def _long(array: xr.DataArray) -> pd.DataFrame:
    table = array.to_dataframe("value").reset_index()
    if "age" not in table:
        table.insert(0, "age", None)
    return table.astype({"age": "Int64"})


def _by_source(arrays: dict[str, xr.DataArray]) -> pd.DataFrame:
    if not arrays:
        return pd.DataFrame(columns=["source", "age", "year", "value"])
    tables = {name: _long(array) for name, array in arrays.items()}
    return pd.concat(tables, names=["source"]).reset_index("source")
