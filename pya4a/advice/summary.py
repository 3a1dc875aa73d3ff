"""The summary table of an assessment, as an advice sheet has it."""

import numpy as np
import pandas as pd

from pya4a.advice.table import Table
from pya4a.assessment.fit import Fit
from pya4a.objects import Stock
from pya4a.objects.catches import CATCHES
from pya4a.objects.quant import AGE

_ORDER = ("recruitment", "ssb", "biomass", "fbar", "harvest_rate")


def summary_table(fit: Fit, scenarios: Table | None = None) -> pd.DataFrame:
    """Tabulate the estimates with their 95% limits, and the observed catches, by year.

    With catch scenarios, one more row has the stock and recruits of the year after the last catch.
    """
    years = fit.model.assessed_years
    estimates = {name: rows.set_index("year") for name, rows in fit.table().groupby("quantity")}
    names = [name for name in _ORDER if name in estimates] or list(fit.headlines)
    columns = {}
    for name in names:
        for column, suffix in (("estimate", ""), ("lower", "_lower"), ("upper", "_upper")):
            columns[name + suffix] = estimates[name][column]
    table = pd.DataFrame(columns).rename_axis("year")
    summary = table.reindex(years).join(observed_catches(fit))
    if scenarios is not None:
        year = years[-1] + 1
        summary.loc[year] = pd.Series(_next_year(scenarios, year, table))
    return summary


def _next_year(scenarios: Table, year: int, estimates: pd.DataFrame) -> dict[str, float]:
    """Take a year from the forecast. It has the fit's limits where it is the fit's own estimate."""
    size = "ssb" if "ssb" in estimates else "biomass"
    row = {name.replace("ssb", size): each for name, each in scenarios.attrs["next_year"].items()}
    for name in (size, "recruitment"):
        if name in estimates and year in estimates.index and f"{name}_lower" not in row:
            own = estimates.loc[year, [name, f"{name}_lower", f"{name}_upper"]]
            if np.isclose(own[name], row[name], rtol=1e-6, atol=0):
                row |= own.to_dict()
    return row


def observed_catches(fit: Fit) -> pd.DataFrame:
    """Tabulate the reported catch, landings and discards by year, as far as the model has them."""
    stock = getattr(fit.model, "stock", None)
    if isinstance(stock, Stock) and stock.slots.main.values.shape[2:] == (1, 1, 1, 1):
        return pd.DataFrame({name: _reported(stock, name) for name in CATCHES}, stock.years)
    total = fit.model.total_catch
    return pd.DataFrame({} if total is None else {"catch": total})


def _reported(stock: Stock, name: str) -> pd.Series:
    """Return a reported total. A year that has none takes the sum over its observed ages."""
    is_observed = ~np.isnan(stock.slots.main.grid)
    numbers, weights = (stock.slots[f"{name}_{part}"].grid for part in ("n", "wt"))
    by_age = np.where(is_observed & (numbers != 0), numbers * weights, 0)
    summed = np.where(is_observed.any(axis=AGE), by_age.sum(axis=AGE), np.nan)
    reported = stock.slots[name].grid[0]
    return pd.Series(np.where(np.isnan(reported), summed, reported), stock.years)
