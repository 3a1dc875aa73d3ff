"""Figures of a fit that is by age."""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pya4a.assessment.fit import Fit
from pya4a.errors import NotApplicableError
from pya4a.plot import style
from pya4a.plot.style import BLUE, INK, plain, styled


def _year_ticks() -> MaxNLocator:
    return MaxNLocator(6, integer=True, steps=[1, 2, 5, 10])


def _year_bar(figure: Figure, axes: Any, years: Any) -> None:
    scale = ScalarMappable(Normalize(min(years), max(years)), "viridis")
    figure.colorbar(scale, ax=axes, label="Year", ticks=_year_ticks(), aspect=30)


@styled
def harvest(fit: Fit) -> Figure:
    """The surface of fishing mortality, by age and year."""
    f = style.needs(fit, "harvest", "F at age")
    figure, (axes,) = style.panels(1, 1, 3.2)
    axes.grid(False)
    mesh = axes.pcolormesh(f.year, f.age, f.values, cmap="viridis", vmin=0, rasterized=True)
    figure.colorbar(mesh, label="F (per year)")
    axes.set(xlabel="Year", ylabel="Age")
    style.whole_ticks(axes, 10)
    return figure


@styled
def selectivity(fit: Fit) -> Figure:
    """Each fleet's, or F over Fbar and each index's q. One that changes has a line a year."""
    f = style.needs(fit, "harvest", "selectivity")
    catchability = style.needs(fit, "catchability", "q")
    fbar = style.needs(fit, "fbar", "Fbar")
    curves = [("Fishery", "F / Fbar", f / fbar.where(fbar > 0))]  # A closed year has no line.
    if fleets := getattr(fit, "selectivity", None):
        curves = [(name, "Selectivity", each) for name, each in fleets.items()]
    else:
        curves += [(name, "Catchability", q) for name, q in catchability.items()]
    figure, axes = style.panels(len(curves), 3, 2.2)
    years = Normalize(int(f.year[0]), int(f.year[-1]))
    coloured = False
    for (title, heading, grid), each in zip(curves, axes, strict=True):
        coloured |= _by_age(each, grid, years)
        each.set(title=plain(title, 28), ylabel=heading)
        each.set_ylim(0, 1.08 * float(grid.where(np.isfinite(grid)).max().fillna(1)))
    if coloured:
        _year_bar(figure, axes, f.year.values)
    return figure


def _by_age(axes: Axes, grid: xr.DataArray, years: Normalize) -> bool:
    """Whether it took a line a year. What has one age is drawn over the years."""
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
    """Each year class against the SSB that spawned it, with the fit's own curve if it has one."""
    recruits, ssb = style.needs(fit, "recruitment", "recruits"), style.needs(fit, "ssb", "SSB")
    age = int(style.needs(fit, "stock_n", "ages").age[0])
    ssb, recruits = xr.align(ssb, recruits.assign_coords(year=recruits.year - age))
    if not ssb.size:
        raise NotApplicableError(f"No year class that recruits at age {age} has its SSB estimated.")
    figure, (axes,) = style.panels(1, 1, 3.6)
    axes.plot(ssb, recruits, color="#cccccc", lw=0.6)
    dots = axes.scatter(
        ssb, recruits, 22, ssb.year, cmap="viridis", zorder=3, edgecolors=INK, lw=0.3
    )
    figure.colorbar(dots, label="Year class", ticks=_year_ticks())
    if curve := style.needs(fit, "curve", "curve"):
        grid = np.linspace(0, 1.05 * float(ssb.max()), 200)
        style.legend(figure, {repr(curve): axes.plot(grid, curve(grid), color=INK)[0]}, 90)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(style.NUMBERS)
    axes.set(xlim=(0, None), ylim=(0, None), xlabel=style.quantity_label(fit, "ssb"))
    axes.set_ylabel(style.quantity_label(fit, "recruitment"))
    return figure
