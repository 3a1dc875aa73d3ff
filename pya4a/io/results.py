"""A fit's results: as a folder of CSV files, a workbook, R's objects or a saved fit."""

from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from pya4a.inference.fit import Fit
from pya4a.inference.refused import verdict
from pya4a.io import netcdf
from pya4a.io.r import files as r_files
from pya4a.io.replacing import prepare_folder, replacing, replacing_in
from pya4a.io.tables.sheets import write_csv
from pya4a.io.tables.workbook_writing import write_workbook
from pya4a.io.tables.writing import Rows
from pya4a.models.a4a import A4aFit, Fits

Result: TypeAlias = Any  # a fit of any model, or Fits


def _file_suffix(path: Path) -> str | None:
    suffix = path.suffix.lower()
    return suffix if suffix in (*r_files.SUFFIXES, netcdf.SUFFIX, ".xlsx") else None


def write_results(result: Result, path: Path) -> None:
    """In a folder, files of the same names are replaced and any others left alone."""
    suffix = _file_suffix(path)
    if suffix == netcdf.SUFFIX:
        netcdf.save(result, path)
    elif suffix in r_files.SUFFIXES:
        objects = {"stock": result.stock}
        if isinstance(result, A4aFit | Fits):  # FLa4a has a class for no other
            objects |= {"indices": dict(result.model.indices), "fit": result}
        r_files.write_r(result.stock if suffix == ".rds" else objects, path)
    elif suffix:
        summary: Rows = [[line] for line in result.summary().splitlines()]
        with replacing(path) as draft:
            write_workbook({"summary": summary, **_tables(result)}, draft)
    else:
        with replacing_in(path) as drafts:
            (drafts / "summary.txt").write_text(f"{result.summary()}\n", encoding="utf-8")
            for name, rows in _tables(result).items():
                write_csv(rows, drafts / f"{name}.csv")


def write_table(table: pd.DataFrame, path: Path, name: str) -> Path:
    """As CSV or a workbook, or else under `name` in a folder. Gives the file's path."""
    if path.suffix.lower() not in (".csv", ".xlsx"):
        prepare_folder(path)
        path = path / f"{name}.csv"
    with replacing(path) as draft:
        if path.suffix.lower() == ".csv":
            write_csv(_rows(table), draft)
        else:
            write_workbook({name: _rows(table)}, draft)
    return path


def _tables(result: Result) -> dict[str, Rows]:
    tables = {
        "fit": _overview(result),
        "estimates": result.table(),
        "parameters": _parameters(result),
        "residuals": result.residuals(),
        **{
            name: _long(getattr(result, name))
            for name in ("harvest", "stock_n", "catch_n")
            if hasattr(result, name)
        },
        **{
            name: _by_source(getattr(result, name))
            for name in ("index", "catchability", "sd", "selectivity")
            if hasattr(result, name)
        },
    }
    return {name: _rows(table) for name, table in tables.items()}


def _rows(table: pd.DataFrame) -> Rows:
    words = table.astype(dict.fromkeys(table.select_dtypes("bool"), str)).astype(object)
    return [list(table.columns), *words.where(table.notna(), None).to_numpy().tolist()]


def _overview(result: Result) -> pd.DataFrame:
    return (
        result.overview().reset_index()
        if isinstance(result, Fits)
        else pd.DataFrame([verdict(result)])
    )


def _parameters(result: Result) -> pd.DataFrame:
    def table(fit: Fit[Any]) -> pd.DataFrame:
        columns = pd.concat([fit.params, fit.bse, fit.conf_int()], axis=1)
        return columns.rename_axis("parameter").reset_index()

    return result._joined(table) if isinstance(result, Fits) else table(result)


def _long(array: xr.DataArray) -> pd.DataFrame:
    table = array.to_dataframe("value").reset_index()
    if "age" not in table:
        table.insert(0, "age", None)
    return table.assign(age=table.age.convert_dtypes())


def _by_source(arrays: dict[str, xr.DataArray]) -> pd.DataFrame:
    if not arrays:
        return pd.DataFrame(columns=["source", "age", "year", "value"])
    tables = {name: _long(array) for name, array in arrays.items()}
    return pd.concat(tables, names=["source"]).reset_index("source")
