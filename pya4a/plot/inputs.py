"""Figures of a stock and its indices, which need no fit."""

from collections.abc import Mapping

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from pya4a.analysis.observed_at_age import Inputs, observed_at_age
from pya4a.errors import DataError, NotApplicableError
from pya4a.objects import Stock
from pya4a.objects.quant import AGE, ITER, UNIT
from pya4a.plot import style
from pya4a.plot.residual import bubble_panels
from pya4a.plot.style import safe_text, styled

_BIOLOGY = {
    "stock_wt": "Stock weight",
    "catch_wt": "Catch weight",
    "mat": "Maturity",
    "m": "Natural mortality",
}


def _rows_with_ages(data: Inputs) -> pd.DataFrame:
    rows = observed_at_age(data)
    rows = rows[rows.groupby("source").age.transform("nunique") > 1]
    if rows.empty:
        raise NotApplicableError("These data have no table of several ages.")
    return rows


@styled
def proportions_at_age(data: Inputs) -> Figure:
    """Plot the catch or the indices at age as bubbles, standardised by year.

    Each year's numbers become proportions, and each age's proportions are then measured in sds
    from their mean. A strong cohort shows as a diagonal of filled bubbles.

    Parameters
    ----------
    data
        A stock, an index at age, or a dict of such by label.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each source that has several ages.

    Examples
    --------
    >>> figure = pya4a.plot.proportions_at_age({"catch": stock, **indices})
    >>> [axes.get_title("left") for axes in figure.axes]
    ['catch', 'acoustic']
    """
    rows = _rows_with_ages(data)
    shares = rows.observed / rows.groupby(["source", "year"])["observed"].transform("sum")
    by_age = shares.groupby([rows.source, rows.age])
    standardised = (shares - by_age.transform("mean")) / by_age.transform("std")
    rows = rows.assign(residual=standardised.fillna(0))
    return bubble_panels(rows, "Proportion at age, in sds from its mean")


@styled
def catch_curves(data: Inputs) -> Figure:
    """Plot each cohort's catch or index over the years, on a log scale.

    Where the ages are fully selected, a cohort falls with a slope of its total mortality. A plus
    group holds several cohorts, so it is left out.

    Parameters
    ----------
    data
        A stock, an index at age, or a dict of such by label.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each source that has several ages, with a line for each cohort.

    Examples
    --------
    >>> pya4a.plot.catch_curves(stock).axes[0].get_yscale()
    'log'
    """
    rows_by_source = dict(list(_rows_with_ages(data).groupby("source", sort=False)))
    figure, all_axes = style.panels(len(rows_by_source), most_columns=1, height=2.0)
    for (name, rows), axes in zip(rows_by_source.items(), all_axes, strict=True):
        source = data[name] if isinstance(data, Mapping) else data
        rows = rows[rows.age != source.plusgroup]
        for cohort, own in rows.groupby(rows.year - rows.age):
            colour = style.COLOURS[int(cohort) % len(style.COLOURS)]
            axes.plot(own.year, own.observed, color=colour, lw=1, marker=".", markevery=[0])
        axes.set_title(safe_text(name, 90), loc="left")
        style.log_scale(axes)
    figure.supxlabel("Year")
    return figure


@styled
def biology(stock: Stock) -> Figure:
    """Plot the weights, the maturity and the natural mortality of each age over the years.

    Parameters
    ----------
    stock
        A stock. Of several iterations, units, seasons or areas, the first is shown.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each of those tables that the stock has, with a line for each age.

    Examples
    --------
    >>> pya4a.plot.biology(stock).axes[0].get_ylabel()
    'Stock weight (kg)'
    """
    if not isinstance(stock, Stock):
        raise DataError(f"This plot takes a Stock, not {type(stock).__name__}.")
    slots = [slot for slot in _BIOLOGY if not stock.slots[slot].empty]
    if not slots or not stock.slots.main.by_age:
        raise NotApplicableError("The stock has no weights or biology at age.")
    ages = np.array(stock.ages, float)
    colours = ScalarMappable(Normalize(ages[0], ages[-1]), mpl.colormaps["viridis"])
    figure, all_axes = style.panels(len(slots), most_columns=2, height=2.3)
    for slot, axes in zip(slots, all_axes, strict=True):
        quant = stock.slots[slot].part(dict.fromkeys(range(UNIT, ITER + 1), 0))
        axes.set_prop_cycle(color=colours.to_rgba(ages))
        axes.plot(stock.years, quant.grid.T, lw=1)
        units = quant.units if slot.endswith("_wt") else ""
        label = safe_text(style.with_units(_BIOLOGY[slot], units))
        axes.set(xlabel="Year", ylabel=label, ylim=(0, 1.05 * np.nanmax(quant.grid) or 1))
    label = stock.slots.main.dimensions[AGE].capitalize()
    figure.colorbar(colours, ax=all_axes, label=label, ticks=style.year_ticks(), shrink=0.6)
    return figure
