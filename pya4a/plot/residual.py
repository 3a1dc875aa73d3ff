"""Figures of residuals: by year, as bubbles, and against the normal distribution."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import ndtri

from pya4a.analysis.residuals import all_residuals
from pya4a.arrays import Floats
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import class_name, one_fit
from pya4a.plot import style
from pya4a.plot.style import BLUE, GREY, INK, ORANGE, Source, plain, styled

_FILLED: style.LineStyle = {"color": BLUE, "lw": 0}
_HOLLOW: style.LineStyle = {"facecolors": "none", "edgecolors": style.RED, "lw": 0.8}


def _rows(fit: Fit, kind: str, source: Source) -> pd.DataFrame:
    return style.of_sources(all_residuals(one_fit(fit, "This plot"), kind), source)


def bubble_room(first_year: float, last_year: float) -> float:
    """Return the width of a cell in points. A residual of three times the typical size fills it."""
    return min(560 / (last_year - first_year) * 1.4, 15)


def normal_quantiles(count: int) -> Floats:
    """Return the normal quantiles against which `count` ordered residuals are plotted."""
    return np.asarray(ndtri((np.arange(count) + 0.5) / count))


def _heading(kind: str) -> str:
    return "Log residual" if kind == "deviances" else f"{kind.capitalize()} residual"


@styled
def residuals(fit: Fit, *, kind: str = "standardized", source: Source = None) -> Figure:
    """Plot the residuals against the year.

    Parameters
    ----------
    fit
        A fit.
    kind
        The kind of residual, as in `Fit.residuals`: "standardized", "pearson" or "deviances".
    source
        The name of a source, such as "catch" or an index, or a list of names. By default all are
        shown, with "recruitment" if the fit has a stock-recruit curve.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each source and age. One with eight residuals or more has a LOWESS smoother.

    Examples
    --------
    >>> pya4a.plot.residuals(fit, kind="pearson", source="acoustic").get_supylabel()
    'Pearson residual'
    """
    from statsmodels.nonparametric.smoothers_lowess import lowess

    figure, series = style.series_panels(fit, _rows(fit, kind, source))
    for each, rows in series:
        each.axhline(0, color=GREY, lw=0.8)
        each.plot(rows.year, rows.residual, "o", color=BLUE, ms=2.5)
        if rows.residual.notna().sum() > 7:
            each.plot(*lowess(rows.residual, rows.year, frac=0.5, it=0).T, color=ORANGE)
    figure.supylabel(_heading(kind))
    return figure


@styled
def bubbles(fit: Fit, *, kind: str = "standardized", source: Source = None) -> Figure:
    """Plot the residuals by age and year as bubbles.

    Parameters
    ----------
    fit
        A fit.
    kind
        The kind of residual, as in `Fit.residuals`: "standardized", "pearson" or "deviances".
    source
        The name of a source, such as "catch" or an index, or a list of names. By default all are
        shown, with "recruitment" if the fit has a stock-recruit curve.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each source. A bubble's area is proportional to the size of its residual.
        Positive residuals are filled, and negative ones are hollow.

    Examples
    --------
    >>> [axes.get_title("left") for axes in pya4a.plot.bubbles(fit).axes]
    ['catch', 'acoustic']
    """
    rows = _rows(fit, kind, source)
    sources = dict(list(rows.groupby("source", sort=False)))
    counts = [max(each.age.nunique(), 1) for each in sources.values()]
    years = rows.year.min() - 1, rows.year.max() + 1
    room = bubble_room(*years)
    typical = 1.0 if kind != "deviances" else float(f"{rows.residual.std():.1g}")
    heights = [max(count * room / 72, 0.45) for count in counts]
    size = style.WIDTH, sum(heights) + 0.55 * len(counts) + 0.3
    figure = style.StandaloneFigure(size, layout="constrained")
    many = len(rows) > style.MANY_MARKS
    axes = figure.subplots(len(sources), squeeze=False, height_ratios=heights)[:, 0]
    for (name, own), count, height, each in zip(
        sources.items(), counts, heights, axes, strict=True
    ):
        ages, above = own.age.fillna(0).astype(float), own.residual > 0
        areas = own.residual.abs().clip(upper=10 * typical) / typical * room**2 / 3
        for chosen, look in ((above, _FILLED), (~above, _HOLLOW)):
            each.scatter(own.year[chosen], ages[chosen], areas[chosen], rasterized=many, **look)
        margin = 0.7 * max(np.ptp(ages) / max(count - 1, 1), 1)
        each.set(xlim=years, ylim=(ages.min() - margin, ages.max() + margin))
        each.set_title(plain(name, 90), loc="left")
        each.xaxis.set_major_locator(style.year_ticks())
        if own.age.isna().all():
            each.set_yticks([])
        else:
            each.set_yticks(np.unique(ages)[:: math.ceil(0.17 * count / height)])
            each.set_ylabel(class_name(fit, name))
    axes[-1].set_xlabel("Year")
    marks = {
        f"{size * typical:+g}".replace("-", "\u2212"): Line2D(
            [], [], marker="o", lw=0, ms=room * (abs(size) / 3) ** 0.5,
            mec=BLUE if size > 0 else style.RED, mfc=BLUE if size > 0 else "none",
        )
        for size in (-2, -1, 1, 2)
    }  # fmt: skip
    figure.set_figheight(figure.get_figheight() + 0.4)
    figure.legend(marks.values(), marks, loc="outside upper center", ncols=4, title=_heading(kind))
    return figure


@styled
def qq(fit: Fit, *, kind: str = "standardized", source: Source = None) -> Figure:
    """Plot the residuals against the quantiles of the normal distribution.

    Parameters
    ----------
    fit
        A fit.
    kind
        The kind of residual, as in `Fit.residuals`: "standardized", "pearson" or "deviances".
    source
        The name of a source, such as "catch" or an index, or a list of names. By default all are
        shown, with "recruitment" if the fit has a stock-recruit curve.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each source. Normal residuals lie along its line.

    Examples
    --------
    >>> [axes.get_title() for axes in pya4a.plot.qq(fit).axes]
    ['catch', 'acoustic']
    """
    sources = _rows(fit, kind, source).groupby("source", sort=False).residual
    figure, axes = style.panels(len(sources), 4, 2.2)
    for (name, series), each in zip(sources, axes, strict=True):
        ordered = np.sort(series.dropna())
        normal = normal_quantiles(len(ordered))
        many = len(normal) > style.MANY_MARKS
        each.plot(normal, ordered, "o", color=BLUE, ms=2.5, rasterized=many)
        spread = series.std() if kind == "deviances" else 1
        each.plot(normal, spread * normal, color=INK, lw=0.8)
        each.set_title(plain(name, style.NARROW))
    figure.supxlabel("Normal quantile")
    figure.supylabel(_heading(kind))
    return figure
