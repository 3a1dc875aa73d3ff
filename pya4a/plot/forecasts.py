"""The figure of a forecast, with the reference points and last year's assessment."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pya4a.advice.agreed_points import POINTS, Points, doubt_points, read_points
from pya4a.advice.inputs.assessed import past_of
from pya4a.assessment.draws import Draws
from pya4a.assessment.fit import Fit
from pya4a.errors import DataError
from pya4a.objects import Stock
from pya4a.plot import style
from pya4a.plot.estimates import has_converged, yearly_estimates
from pya4a.plot.style import GREEN, INK, RED, styled
from pya4a.plot.years import draw_quantities, shade_forecast, start_y_axes_at_zero, year_panels

Label = TypeVar("Label")


class _ReferenceLine(NamedTuple):
    """The panels in which a reference point is drawn, and the look of its line."""

    quantities: tuple[str, ...]
    colour: str
    dashes: str


_STOCK_SIZES = ("ssb", "biomass")
_FISHING_RATES = ("fbar", "harvest_rate")
_REFERENCE_LINES = {
    "blim": _ReferenceLine(_STOCK_SIZES, RED, "--"),
    "bpa": _ReferenceLine(_STOCK_SIZES, INK, ":"),
    "btrigger": _ReferenceLine(_STOCK_SIZES, GREEN, "-"),
    "flim": _ReferenceLine(_FISHING_RATES, RED, "--"),
    "fpa": _ReferenceLine(_FISHING_RATES, INK, ":"),
    "fmsy": _ReferenceLine(_FISHING_RATES, GREEN, "-"),
}
LAST_YEARS_LOOK = {"color": "#777777", "ls": (0, (4, 1.5)), "lw": 1.2}
_MAX_FORECASTS_WITH_INTERVALS = 2


@styled
def forecast(
    forecasts: Stock | Mapping[Label, Stock],
    *,
    points: Points = None,
    previous: Fit | Draws | Stock | None = None,
) -> Figure:
    """Plot a forecast after its assessed years, with reference lines and last year's assessment.

    Parameters
    ----------
    forecasts
        The result of `pya4a.forecast`, or a dict of such by label.
    points
        Reference points to draw, as in `catch_options`.
    previous
        Last year's assessment: a fit, or a stock with estimates or with its own forecast.

    Returns
    -------
    matplotlib.figure.Figure
        A panel each for SSB, F, recruitment and catch, with 95% intervals where there are draws.

    Examples
    --------
    >>> future = pya4a.forecast(fit, f=0.2)
    >>> len(pya4a.plot.forecast(future, points={"fmsy": 0.25, "blim": 500_000}).axes)
    4
    """
    given = dict(forecasts) if isinstance(forecasts, Mapping) else {"This assessment": forecasts}
    if not given or not all(isinstance(stock, Stock) for stock in given.values()):
        raise DataError("This plot takes the result of forecast, or a dict of such by label.")
    if not has_converged(previous):
        raise DataError("Last year's assessment did not converge, so it is not drawn.")
    estimates = {str(label): yearly_estimates(stock) for label, stock in given.items()}
    agreed_points = read_points(points)
    if agreed_points:
        first_stock = next(iter(given.values()))
        doubt_points(agreed_points, past_of(first_stock)["ssb"])

    figure, panels = year_panels(*estimates.values())
    with_intervals = len(estimates) <= _MAX_FORECASTS_WITH_INTERVALS
    entries: dict[str, style.LegendEntry] = {}
    for label, look in zip(estimates, style.line_styles(len(estimates)), strict=True):
        entries[label] = draw_quantities(panels, estimates[label].table, look, with_intervals)
    if previous is not None:
        earlier = yearly_estimates(previous)
        refuse_other_units(panels, earlier.labels)
        entries["Last year's assessment"] = draw_quantities(panels, earlier.table, LAST_YEARS_LOOK)
    draw_reference_lines(panels, agreed_points)
    start_y_axes_at_zero(panels)
    style.legend(figure, entries | shade_forecast(panels, estimates.values()))
    return figure


def refuse_other_units(panels: Mapping[str, Axes], previous_labels: Mapping[str, str]) -> None:
    """Refuse a previous assessment whose units differ. A label gives any units in brackets."""
    for quantity in panels.keys() & previous_labels.keys():
        old_label = previous_labels[quantity]
        new_label = panels[quantity].get_ylabel()
        if "(" in old_label and "(" in new_label and old_label != new_label:
            raise DataError(f"Last year's assessment has {old_label}, and this one {new_label}.")


def draw_reference_lines(panels: Mapping[str, Axes], points: Mapping[str, float]) -> None:
    for name, line in _REFERENCE_LINES.items():
        if name not in points:
            continue
        for quantity in panels.keys() & line.quantities:
            axes = panels[quantity]
            axes.axhline(
                points[name], color=line.colour, ls=line.dashes, lw=1.1, label=POINTS[name]
            )
            _, top = axes.get_ylim()
            axes.set_ylim(top=np.maximum(top, 1.05 * points[name]))
            axes.legend(loc="lower left", bbox_to_anchor=(0, 0.97), ncols=3, **style.TIGHT_LEGEND)
