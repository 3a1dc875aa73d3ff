"""Figures of an age-structured fit: F at age, selectivity, and stock and recruitment."""

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pya4a.assessment.draws import Draws
from pya4a.assessment.fit import Fit
from pya4a.errors import NotApplicableError
from pya4a.objects import Stock
from pya4a.plot import style
from pya4a.plot.estimates import median_f
from pya4a.plot.style import BLUE, INK, plain, styled


@styled
def harvest(fit: Fit | Draws | Stock) -> Figure:
    """Plot fishing mortality by age and year.

    Parameters
    ----------
    fit
        A fit of an age-structured model, draws from one, or a stock with estimates.

    Returns
    -------
    matplotlib.figure.Figure
        A heat map with a colour bar. With iterations it shows their median.

    Examples
    --------
    >>> [axes.get_ylabel() for axes in pya4a.plot.harvest(fit).axes]
    ['Age', 'F (per year)']
    """
    fit = fit.stock if isinstance(fit, Draws) else fit
    f = median_f(fit) if isinstance(fit, Stock) else style.estimates(fit, "harvest", "F at age")
    figure, (axes,) = style.panels(1, 1, 3.2)
    axes.grid(False)
    mesh = axes.pcolormesh(f.year, f.age, f.values, cmap="viridis", vmin=0, rasterized=True)
    figure.colorbar(mesh, label="F (per year)")
    axes.set(xlabel="Year", ylabel="Age")
    axes.yaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    return figure


@styled
def selectivity(fit: Fit) -> Figure:
    """Plot selectivity and catchability by age.

    An a4a fit shows F at age divided by Fbar, and each index's catchability. An integrated fit
    shows each fleet's selectivity.

    Parameters
    ----------
    fit
        A fit of an age-structured model.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each curve. A curve that changes over time has a line for each year.

    Examples
    --------
    >>> [axes.get_title() for axes in pya4a.plot.selectivity(fit).axes]
    ['Fishery', 'acoustic']
    """
    f = style.estimates(fit, "harvest", "selectivity")
    fbar = style.estimates(fit, "fbar", "Fbar")
    curves = [("Fishery", "F / Fbar", f / fbar.where(fbar > 0))]  # A closed year has no line.
    if fleets := getattr(fit, "selectivity", None):
        curves = [(name, "Selectivity", each) for name, each in fleets.items()]
    else:
        by_index = getattr(fit, "catchability", {})
        curves += [(name, "Catchability", q) for name, q in by_index.items()]
    figure, axes = style.panels(len(curves), 3, 2.2)
    years = Normalize(int(f.year[0]), int(f.year[-1]))
    coloured = False
    for (title, heading, grid), each in zip(curves, axes, strict=True):
        coloured |= _draw_by_age(each, grid, years)
        each.set(title=plain(title, 28), ylabel=heading)
        each.set_ylim(0, 1.08 * float(grid.where(np.isfinite(grid)).max().fillna(1)))
    if coloured:
        scale = ScalarMappable(years, "viridis")
        figure.colorbar(scale, ax=axes, label="Year", ticks=style.year_ticks(6), aspect=30)
    return figure


def _draw_by_age(axes: Axes, grid: xr.DataArray, years: Normalize) -> bool:
    """Draw values by age, and return whether they change, and so needed a line for each year.

    Values that have only one age are drawn against the year.
    """
    if grid.sizes.get("age", 1) == 1:
        axes.plot(grid.year, grid.values.ravel(), color=BLUE)
        axes.set_xlabel("Year")
        return False
    axes.set_xlabel("Age")
    if np.allclose(grid.min("year"), grid.max("year"), 1e-6, 0, equal_nan=True):
        axes.plot(grid.age, grid.max("year"), "o-", color=BLUE)
        return False
    for year, values in zip(grid.year.values, grid.values.T, strict=True):
        axes.plot(grid.age, values, color=mpl.colormaps["viridis"](years(year)), lw=0.8)
    return True


@styled
def stock_recruit(fit: Fit) -> Figure:
    """Plot the recruitment of each year class against the SSB that spawned it.

    Parameters
    ----------
    fit
        A fit of an age-structured model.

    Returns
    -------
    matplotlib.figure.Figure
        Points coloured by year class, with the stock-recruit curve if the model has one.

    Examples
    --------
    >>> pya4a.plot.stock_recruit(fit).axes[0].get_xlabel()
    'SSB (t)'
    """
    recruits = style.estimates(fit, "recruitment", "recruits")
    ssb = style.estimates(fit, "ssb", "SSB")
    age = int(style.estimates(fit, "stock_n", "ages").age[0])
    ssb, recruits = xr.align(ssb, recruits.assign_coords(year=recruits.year - age))
    if not ssb.size:
        raise NotApplicableError(f"No year class that recruits at age {age} has its SSB estimated.")
    figure, (axes,) = style.panels(1, 1, 3.6)
    style.path_by_year(axes, ssb, recruits, ssb.year, "Year class", edgecolors=INK, lw=0.3)
    if curve := getattr(fit, "curve", None):
        grid = np.linspace(0, 1.05 * float(ssb.max()), 200)
        style.legend(figure, {repr(curve): axes.plot(grid, curve(grid), color=INK)[0]}, 90)
    axes.set(xlim=(0, None), ylim=(0, None), xlabel=style.quantity_label(fit, "ssb"))
    axes.set_ylabel(style.quantity_label(fit, "recruitment"))
    return figure
