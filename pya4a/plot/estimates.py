"""The estimates by year of a fit, of draws or of a stock, in the one form that a figure needs."""

import re
from typing import NamedTuple

import pandas as pd
import xarray as xr

from pya4a.advice.basis import spread
from pya4a.advice.inputs.assessed import grid_of, past_of
from pya4a.assessment.draws import Draws
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import one_fit
from pya4a.errors import DataError, NotApplicableError
from pya4a.objects import Stock
from pya4a.objects.quant import AGE, ITER, UNIT
from pya4a.objects.units import biomass_units
from pya4a.plot import style

_COLUMNS = {"x": "estimate", "x_lower": "lower", "x_upper": "upper"}


class ByYear(NamedTuple):
    """A `table` like a fit's, the axis label of each quantity, and those that are the `main` ones.

    A stock has no `fit`, and may have a first `forecast` year.
    """

    table: pd.DataFrame
    labels: dict[str, str]
    main: list[str]
    fit: Fit | None = None
    forecast: int | None = None


def has_converged(result: object) -> bool:
    owner = result.slots.assessment if isinstance(result, Stock) else result
    return bool(getattr(owner, "converged", True))


def by_year(result: object) -> ByYear:
    if isinstance(result, Stock):
        return _of_stock(result)
    fit = result.fit if isinstance(result, Draws) else one_fit(result, "This plot")
    table = (result if isinstance(result, Draws) else fit).table()
    labels = {name: style.quantity_label(fit, name) for name in table.quantity.unique()}
    return ByYear(table, labels, list(dict.fromkeys([*fit.headlines, *{"catch"} & {*labels}])), fit)


def median_f(stock: Stock) -> xr.DataArray:
    """Return a stock's F by age and year, as the median of its iterations."""
    _require_estimates(stock)
    if not stock.slots.main.by_age or stock.slots["harvest"].units == "hr":
        raise NotApplicableError("This stock has no F at age.")
    values = spread("f", grid_of(stock, "harvest"))["f"]
    return xr.DataArray(values, {"age": stock.ages, "year": stock.years})


def _require_estimates(stock: Stock) -> None:
    if max(stock.slots.main.values.shape[UNIT:ITER]) > 1:
        raise DataError("This plot takes one unit, season and area of a stock. Use sel().")
    if stock.slots["stock_n"].empty:
        raise NotApplicableError("The stock has no estimates of stock_n. Give a fit or its stock.")


def _of_stock(stock: Stock) -> ByYear:
    """Summarise a stock's iterations by their median and 95% interval."""
    _require_estimates(stock)
    numbers, units = grid_of(stock, "stock_n"), stock.slots["stock_n"].units
    past, weight = past_of(stock), stock.ssb.units
    catch = past["catch"], biomass_units(stock.slots.main.units, stock.slots["catch_wt"].units)
    rate = "harvest_rate" if stock.slots["harvest"].units == "hr" else "fbar"
    found = {"ssb": (past["ssb"], weight), rate: (past["fbar"], "per year")}
    found |= {"recruitment": (numbers[0], units), "catch": catch}
    found["biomass"] = (numbers * grid_of(stock, "stock_wt")).sum(axis=AGE), weight
    main = ["ssb", rate, "recruitment", "catch"]
    if not stock.slots.main.by_age:  # This is a production model's.
        main = ["biomass", rate, "catch"]
        found = {name: found[name] for name in main}
    tables = [
        pd.DataFrame({"quantity": name, "year": stock.years, **spread("x", values)})
        for name, (values, _) in found.items()
    ]
    table = pd.concat(tables).reindex(columns=["quantity", "year", *_COLUMNS])
    labels = {
        name: style.plain(style.with_units(style.HEADINGS[name], own))
        for name, (_, own) in found.items()
    }
    # The description is the one record of a forecast that every kind of file keeps.
    first = re.search(r"Forecast from (\d+)\.", stock.desc)
    forecast = int(first[1]) if first else None
    return ByYear(table.rename(columns=_COLUMNS), labels, main, forecast=forecast)
