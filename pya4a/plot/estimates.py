"""The estimates by year of a fit, of draws or of a stock, in the one form that a figure needs."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from pya4a.advice.basis import spread
from pya4a.advice.inputs.assessed import grid_of, past_of
from pya4a.arrays import Floats
from pya4a.assessment.draws import Draws
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import one_fit
from pya4a.errors import DataError, NotApplicableError
from pya4a.objects import Stock
from pya4a.objects.quant import AGE, ITER, UNIT
from pya4a.objects.stock import first_forecast_year
from pya4a.objects.units import biomass_units
from pya4a.plot import style

_SPREAD_COLUMNS = {"x": "estimate", "x_lower": "lower", "x_upper": "upper"}


class YearlyEstimates(NamedTuple):
    """The estimates of a fit, of draws or of a stock."""

    table: pd.DataFrame  # It has the columns of `Fit.table()`.
    labels: dict[str, str]  # The axis label of each quantity.
    main_quantities: list[str]  # Those that get a panel.
    fit: Fit | None = None  # A stock has none.
    first_forecast_year: int | None = None


class _Quantity(NamedTuple):
    """A stock's values of one quantity, by year and iteration."""

    values: Floats
    units: str


def has_converged(result: object) -> bool:
    """Tell whether a fit, or the fit behind a stock, converged. Anything else counts as sound."""
    fit = result.slots.assessment if isinstance(result, Stock) else result
    return bool(getattr(fit, "converged", True))


def yearly_estimates(result: object) -> YearlyEstimates:
    """Collect the estimates of a fit, of draws or of a stock."""
    if isinstance(result, Stock):
        return _estimates_of_stock(result)
    if isinstance(result, Draws):
        fit = result.fit
        table = result.table()
    else:
        fit = one_fit(result, "This plot")
        table = fit.table()
    labels = {name: style.quantity_label(fit, name) for name in table.quantity.unique()}
    main_quantities = list(fit.headlines)
    if "catch" in labels and "catch" not in main_quantities:
        main_quantities.append("catch")
    return YearlyEstimates(table, labels, main_quantities, fit)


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


def _estimates_of_stock(stock: Stock) -> YearlyEstimates:
    """Summarise a stock's iterations by their median and 95% interval."""
    _require_estimates(stock)
    numbers = grid_of(stock, "stock_n")
    past = past_of(stock)
    catch_units = biomass_units(stock.slots.main.units, stock.slots["catch_wt"].units)
    rate = "harvest_rate" if stock.slots["harvest"].units == "hr" else "fbar"
    quantities = {
        "ssb": _Quantity(past["ssb"], stock.ssb.units),
        rate: _Quantity(past["fbar"], "per year"),
        "recruitment": _Quantity(numbers[0], stock.slots["stock_n"].units),
        "catch": _Quantity(past["catch"], catch_units),
        "biomass": _Quantity((numbers * grid_of(stock, "stock_wt")).sum(axis=AGE), stock.ssb.units),
    }
    if stock.slots.main.by_age:
        main_quantities = ["ssb", rate, "recruitment", "catch"]
    else:  # This is a production model's stock.
        main_quantities = ["biomass", rate, "catch"]
        quantities = {name: quantities[name] for name in main_quantities}

    tables = []
    labels = {}
    for name, quantity in quantities.items():
        columns = {"quantity": name, "year": stock.years, **spread("x", quantity.values)}
        tables.append(pd.DataFrame(columns))
        labels[name] = style.safe_text(style.with_units(style.HEADINGS[name], quantity.units))
    table = pd.concat(tables).reindex(columns=["quantity", "year", *_SPREAD_COLUMNS])
    table = table.rename(columns=_SPREAD_COLUMNS)
    return YearlyEstimates(
        table, labels, main_quantities, first_forecast_year=first_forecast_year(stock)
    )
