"""The tables of a run, with the names and the layout of ICES's Transparent Assessment Framework."""

import re
from collections.abc import Iterable
from typing import NamedTuple, cast

import pandas as pd

from pya4a.annual.outcome import Outcome
from pya4a.assessment.abilities import CanAdvise, has_ability
from pya4a.assessment.fit import Fit
from pya4a.assessment.observations import completed
from pya4a.objects import Stock
from pya4a.objects.composite import Composite
from pya4a.objects.quant import AGE, UNIT
from pya4a.objects.seasons import annual
from pya4a.wording import distinct_names

_OF_INPUTS = {
    "catage": ("catch_n", "Catch at age"),
    "latage": ("landings_n", "Landings at age"),
    "datage": ("discards_n", "Discards at age"),
    "wcatch": ("catch_wt", "Catch weights"),
    "wlandings": ("landings_wt", "Landing weights"),
    "wdiscards": ("discards_wt", "Discard weights"),
    "wstock": ("stock_wt", "Stock weights"),
    "maturity": ("mat", "Maturity"),
    "natmort": ("m", "Natural mortality"),
}
_OF_ESTIMATES = {
    "natage": ("stock_n", "Estimated numbers at age"),
    "fatage": ("harvest", "Estimated F at age"),
}


class YearTable(NamedTuple):
    """A table with a row a year. `quantity` is the slot that it holds."""

    title: str
    quantity: str
    units: str
    values: pd.DataFrame


def tables_by_year(fit: Fit) -> dict[str, YearTable]:
    """Return the inputs as fitted, and the estimates at age, by the paths of their files."""
    tables = {f"data/{name}.csv": table for name, table in _inputs(fit).items()}
    if fit.converged and has_ability(fit, CanAdvise):
        stock = cast(CanAdvise, fit).stock
        if stock.slots.main.by_age:
            for name, (slot, title) in _OF_ESTIMATES.items():
                tables[f"output/{name}.csv"] = _table(stock, slot, title)
    return tables


def _inputs(fit: Fit) -> dict[str, YearTable]:
    stock = getattr(fit.model, "stock", None)
    if not isinstance(stock, Stock):
        return _observations(fit)
    stock = annual(stock)
    tables = {name: _table(stock, slot, title) for name, (slot, title) in _OF_INPUTS.items()}
    # Where the catch is missing, the two parts may hold only their shares of it.
    for name in ("latage", "datage"):
        values = tables[name].values.where(tables["catage"].values.notna().to_numpy())
        tables[name] = tables[name]._replace(values=values)
    indices = getattr(fit.model, "indices", {})
    for name, (source, index) in zip(_file_names(indices), indices.items(), strict=True):
        tables[f"survey_{name}"] = _table(index, "index", f"Index {source}")
    return tables


def _observations(fit: Fit) -> dict[str, YearTable]:
    """Tabulate the data of a family that has no stock: its total catch, and each source."""
    tables = {}
    total = fit.model.total_catch
    if total is not None:
        values = total.rename_axis("Year").to_frame("Catch")
        tables["catch"] = YearTable("Total catch", "catch", fit.units.get("catch", ""), values)
    by_source = dict(list(completed(fit.model.observations()).groupby("source", sort=False)))
    for name, (source, rows) in zip(_file_names(by_source), by_source.items(), strict=True):
        columns = rows.age.map(lambda age: "Index" if pd.isna(age) else f"{age:g}").astype(object)
        values = rows.pivot_table("observed", rows.year.rename("Year"), columns, sort=False)
        prefix = "survey" if source in fit.model.index_names else "observed"
        values = values.sort_index().rename_axis(columns=None)
        tables[f"{prefix}_{name}"] = YearTable(f"Observed: {source}", "index", "", values)
    return tables


def _file_names(names: Iterable[str]) -> list[str]:
    """Make names that are safe and distinct on any system, including one that ignores case."""
    return distinct_names(re.sub(r"\W+", "_", name).strip("_").lower()[:40] for name in names)


def _table(data: Composite, slot: str, title: str) -> YearTable:
    quant = data.slots[slot]
    ages = [str(age) for age in quant.labels[AGE]] if quant.by_age else ["Index"]
    if quant.by_age and data.plusgroup == quant.labels[AGE][-1]:
        ages[-1] += "+"
    grid = quant.values.reshape(*quant.values.shape[:UNIT], -1)[..., 0]
    values = pd.DataFrame(grid.T, pd.Index(data.years, name="Year"), ages)
    return YearTable(title, slot, quant.units, values)


def tables_of_advice(outcome: Outcome) -> dict[str, pd.DataFrame]:
    """Return the summary and the tables of the advice, by the paths of their files."""
    if not outcome.fit.converged:
        return {}
    tables = {"summary": outcome.summary.rename_axis("Year").reset_index()}
    if outcome.scenarios is not None:
        tables["catch_scenarios"] = outcome.scenarios.reset_index()
        tables["assumptions"] = outcome.scenarios.assumptions
    if outcome.points:
        tables["reference_points"] = pd.DataFrame(
            outcome.points.items(), columns=["point", "value"]
        )
    if outcome.change is not None:
        tables["advice_change"] = outcome.change.reset_index()
    return {f"output/{name}.csv": table for name, table in tables.items()}
