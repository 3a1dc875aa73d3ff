"""The figures of an advice sheet: the stock's four panels, and why the advice changed."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pya4a.advice.agreed_points import Points, read_points
from pya4a.advice.summary import observed_catches
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import one_fit
from pya4a.errors import DataError
from pya4a.objects import Stock
from pya4a.plot import style
from pya4a.plot.estimates import yearly_estimates
from pya4a.plot.forecasts import LAST_YEARS_LOOK, draw_reference_lines, refuse_other_units
from pya4a.plot.style import BLUE, GREY, INK, ORANGE, safe_text, styled
from pya4a.plot.years import draw_quantities, start_y_axes_at_zero, year_panels
from pya4a.rounding import round_amount


@styled
def stock_summary(
    fit: Fit, *, points: Points = None, previous: Fit | Stock | None = None
) -> Figure:
    """Plot the stock as an advice sheet does, with its reference points and its observed catch.

    Parameters
    ----------
    fit
        A fit.
    points
        Reference points to draw, as in `catch_options`.
    previous
        Last year's assessment: a fit, or a stock with estimates.

    Returns
    -------
    matplotlib.figure.Figure
        Panels of SSB, F and recruitment with 95% intervals, and of the reported landings and
        discards as bars.

    Examples
    --------
    >>> len(pya4a.plot.stock_summary(fit, points={"fmsy": 0.25, "blim": 500_000}).axes)
    4
    """
    estimates = yearly_estimates(one_fit(fit, "This plot"))
    figure, panels = year_panels(estimates)
    catches = observed_catches(fit).reindex(fit.model.assessed_years)
    if "catch" in panels and "catch" in catches:
        _draw_catches(panels.pop("catch"), catches)
    entries: dict[str, style.LegendEntry] = {
        "Estimate, with its 95% interval": draw_quantities(
            panels, estimates.table, {"color": BLUE}, band=True
        )
    }
    if previous is not None:
        earlier = yearly_estimates(previous)
        refuse_other_units(panels, earlier.labels)
        entries["Last year's assessment"] = draw_quantities(panels, earlier.table, LAST_YEARS_LOOK)
    draw_reference_lines(panels, read_points(points))
    start_y_axes_at_zero(panels)
    style.legend(figure, entries)
    if not fit.converged:
        figure.supxlabel("NOT CONVERGED: do not use these estimates", color=style.RED)
    return figure


def _draw_catches(axes: Axes, catches: pd.DataFrame) -> None:
    years = catches.index
    if "discards" in catches and (catches.discards > 0).any():
        axes.bar(years, catches.landings, color=BLUE, label="Landings")
        axes.bar(years, catches.discards, bottom=catches.landings, color=ORANGE, label="Discards")
    else:
        axes.bar(years, catches.catch, color=BLUE, label="Reported catch")
    axes.set_ylim(0, 1.05 * axes.dataLim.ymax)  # Stacked bars would leave no margin.
    axes.legend(loc="lower left", bbox_to_anchor=(0, 0.97), ncols=2, **style.TIGHT_LEGEND)


@styled
def advice_change(steps: pd.DataFrame, *, units: str = "") -> Figure:
    """Plot the steps from last year's advice to this year's.

    Parameters
    ----------
    steps
        The result of `pya4a.advice_change`.
    units
        The units of the catch, for the axis.

    Returns
    -------
    matplotlib.figure.Figure
        A bar for each of the two advices, and between them one for each step's change.

    Examples
    --------
    >>> last_year = fit.update(stock=stock.window(end=2008))
    >>> steps = pya4a.advice_change(last_year, fit, settings={"fmsy": 0.25})
    >>> pya4a.plot.advice_change(steps, units="t").axes[0].get_xlabel()
    'Advised catch (t)'
    """
    if not isinstance(steps, pd.DataFrame) or not {"catch", "change"} <= set(steps):
        raise DataError("This plot takes the result of advice_change.")
    steps = steps.dropna(subset="catch")
    catches, changes = steps.catch.to_numpy(), steps.change.to_numpy()[1:]
    labels = [*steps.index, "This year's advice"]
    starts = [0, *catches[:-1], 0]
    lengths = [catches[0], *changes, catches[-1]]
    colours = [GREY, *np.where(changes > 0, BLUE, ORANGE), GREY]

    figure, (axes,) = style.panels(1, most_columns=1, height=0.36 * len(labels))
    places = np.arange(len(labels))
    axes.barh(places, lengths, 0.6, starts, color=colours)
    axes.vlines(catches, places[:-1] - 0.3, places[1:] + 0.3, color=INK, lw=0.6)
    for place, start, length in zip(places, starts, lengths, strict=True):
        text = round_amount(length, catches).replace("-", "\N{MINUS SIGN}")
        if 0 < place < len(labels) - 1 and length > 0:
            text = f"+{text}"
        position = (max(start, start + length), float(place))
        axes.annotate(text, position, (4, 0), textcoords="offset points", va="center")
    axes.set_yticks(places, [safe_text(label) for label in labels])
    axes.set(ylim=(len(labels) - 0.4, -0.6), xlim=(0, 1.15 * catches.max() or 1))
    axes.set_xlabel(safe_text(style.with_units("Advised catch", units)))
    axes.grid(axis="y", visible=False)
    style.quantity_x_axis(axes, 6)
    return figure
