"""The figure of a forecast, with the reference points and last year's assessment."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from matplotlib.figure import Figure

from pya4a.advice.agreed_points import POINTS, Points, doubt_points, read_points
from pya4a.advice.inputs.assessed import past_of
from pya4a.assessment.draws import Draws
from pya4a.assessment.fit import Fit
from pya4a.errors import DataError
from pya4a.objects import Stock
from pya4a.plot import style
from pya4a.plot.estimates import by_year, has_converged
from pya4a.plot.style import GREEN, INK, RED, styled
from pya4a.plot.years import draw_quantities, from_zero, shade_forecast, year_panels

Label = TypeVar("Label")
# Each point's panels, and the colour and dashes of its line.
_LINES = {
    "blim": (("ssb", "biomass"), RED, "--"),
    "bpa": (("ssb", "biomass"), INK, ":"),
    "btrigger": (("ssb", "biomass"), GREEN, "-"),
    "flim": (("fbar", "harvest_rate"), RED, "--"),
    "fpa": (("fbar", "harvest_rate"), INK, ":"),
    "fmsy": (("fbar", "harvest_rate"), GREEN, "-"),
}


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
    if not given or not all(isinstance(each, Stock) for each in given.values()):
        raise DataError("This plot takes the result of forecast, or a dict of such by label.")
    if not has_converged(previous):
        raise DataError("Last year's assessment did not converge, so it is not drawn.")
    found, known = {str(label): by_year(each) for label, each in given.items()}, read_points(points)
    if known:
        doubt_points(known, past_of(next(iter(given.values())))["ssb"])
    figure, axes = year_panels(*found.values())
    shown: dict[str, style.LegendEntry] = {
        label: draw_quantities(axes, each.table, look, band=len(found) < 3)
        for (label, each), look in zip(found.items(), style.line_styles(len(found)), strict=True)
    }
    if previous is not None:
        earlier = by_year(previous)
        for name in axes.keys() & earlier.labels.keys():
            if (
                "(" in (old := earlier.labels[name])
                and "(" in (new := axes[name].get_ylabel())
                and old != new
            ):
                raise DataError(f"Last year's assessment has {old}, and this one {new}.")
        look = {"color": "#777777", "ls": (0, (4, 1.5)), "lw": 1.2}
        shown["Last year's assessment"] = draw_quantities(axes, earlier.table, look)
    for name, (panels, colour, dashes) in _LINES.items():
        for each in (axes[panel] for panel in panels if panel in axes and name in known):
            each.axhline(known[name], color=colour, ls=dashes, lw=1.1, label=POINTS[name])
            each.set_ylim(top=np.maximum(each.get_ylim()[1], 1.05 * known[name]))
            each.legend(loc="lower left", bbox_to_anchor=(0, 0.97), ncols=3, **style.TIGHT_LEGEND)
    from_zero(axes)
    style.legend(figure, shown | shade_forecast(axes, found.values()))
    return figure
