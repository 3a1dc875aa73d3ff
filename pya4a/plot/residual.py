"""Figures of residuals: by year, as bubbles, and against the normal distribution."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import ndtri

from pya4a.analysis import residuals as analysis
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import class_name, one_fit
from pya4a.plot import style
from pya4a.plot.style import BLUE, GREY, INK, ORANGE, Source, safe_text, styled

_FILLED: style.LineStyle = {"color": BLUE, "lw": 0}
_HOLLOW: style.LineStyle = {"facecolors": "none", "edgecolors": style.RED, "lw": 0.8}
_MIN_RESIDUALS_TO_SMOOTH = 8
_POINTS_PER_INCH = 72


def _residual_rows(fit: Fit, kind: str, source: Source) -> pd.DataFrame:
    return style.select_sources(analysis.all_residuals(one_fit(fit, "This plot"), kind), source)


def _axis_label(kind: str) -> str:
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

    figure, series = style.series_panels(fit, _residual_rows(fit, kind, source))
    for axes, rows in series:
        axes.axhline(0, color=GREY, lw=0.8)
        axes.plot(rows.year, rows.residual, "o", color=BLUE, ms=2.5)
        if rows.residual.notna().sum() >= _MIN_RESIDUALS_TO_SMOOTH:
            years, smoothed = lowess(rows.residual, rows.year, frac=0.5, it=0).T
            axes.plot(years, smoothed, color=ORANGE)
    figure.supylabel(_axis_label(kind))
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
    return _bubbles(fit, _residual_rows(fit, kind, source), kind, _axis_label(kind))


@styled
def process_residuals(fit: Fit, *, seed: int | None = 0) -> Figure:
    """Plot the residuals of survival, recruitment and F as bubbles.

    Parameters
    ----------
    fit
        A state-space fit that converged.
    seed
        The seed of the draw, as in `pya4a.process_residuals`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each process. Positive residuals are filled, and negative ones are hollow.

    Examples
    --------
    >>> figure = pya4a.plot.process_residuals(fit.update(srmodel="~rw(year)"))
    >>> [axes.get_title("left") for axes in figure.axes]
    ['recruitment']
    """
    rows = analysis.process_residuals(one_fit(fit, "This plot"), seed=seed)
    return _bubbles(fit, rows.rename(columns={"process": "source"}), "pearson", "Process residual")


def _bubbles(fit: Fit, rows: pd.DataFrame, kind: str, legend_title: str) -> Figure:
    typical = float(f"{rows.residual.std():.1g}") if kind == "deviances" else 1.0
    classes = {name: class_name(fit, name) for name in rows.source.unique()}
    return bubble_panels(rows, legend_title, typical, classes)


def bubble_panels(
    rows: pd.DataFrame,
    legend_title: str,
    typical: float = 1.0,
    classes: Mapping[str, str] | None = None,
) -> Figure:
    """Draw each source's `residual` by age and year. `classes` may label its rows as lengths."""
    rows_by_source = dict(list(rows.groupby("source", sort=False)))
    first_year = rows.year.min() - 1
    last_year = rows.year.max() + 1
    # A cell's width is in points. A residual of three times the typical size fills it.
    cell_width = min(560 / (last_year - first_year) * 1.4, 15)
    rasterized = len(rows) > style.MAX_VECTOR_POINTS

    heights = [
        max(source_rows.age.nunique() * cell_width / _POINTS_PER_INCH, 0.45)
        for source_rows in rows_by_source.values()
    ]
    figure_height = sum(heights) + 0.55 * len(heights) + 0.3
    figure = style.StandaloneFigure((style.FIGURE_WIDTH, figure_height), layout="constrained")
    all_axes = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for name, height, axes in zip(rows_by_source, heights, all_axes, strict=True):
        source_rows = rows_by_source[name]
        years = source_rows.year
        ages = source_rows.age.fillna(0).astype(float)
        areas = source_rows.residual.abs().clip(upper=10 * typical) / typical * cell_width**2 / 3
        is_positive = source_rows.residual > 0
        for chosen, look in ((is_positive, _FILLED), (~is_positive, _HOLLOW)):
            axes.scatter(years[chosen], ages[chosen], areas[chosen], rasterized=rasterized, **look)
        axes.set_title(safe_text(name, 90), loc="left")
        axes.set_xlim(first_year, last_year)
        axes.xaxis.set_major_locator(style.year_ticks())
        _format_age_axis(axes, source_rows.age, (classes or {}).get(name, "Age"), height)
    all_axes[-1].set_xlabel("Year")
    _add_bubble_legend(figure, legend_title, typical, cell_width)
    return figure


def _format_age_axis(axes: Axes, ages: pd.Series, label: str, height: float) -> None:
    """Label as many ages as fit in `height` inches. A source with no ages has one bare row."""
    distinct = np.unique(ages.fillna(0).astype(float))
    count = max(ages.nunique(), 1)
    margin = 0.7 * max(np.ptp(distinct) / max(count - 1, 1), 1)
    axes.set_ylim(distinct.min() - margin, distinct.max() + margin)
    if ages.isna().all():
        axes.set_yticks([])
    else:
        step = math.ceil(0.17 * count / height)
        axes.set_yticks(distinct[::step])
        axes.set_ylabel(label)


def _add_bubble_legend(figure: Figure, title: str, typical: float, cell_width: float) -> None:
    """Add a key with the bubbles of once and twice the typical residual."""
    entries = {}
    for multiple in (-2, -1, 1, 2):
        label = f"{multiple * typical:+g}".replace("-", "\N{MINUS SIGN}")
        diameter = cell_width * (abs(multiple) / 3) ** 0.5
        edge = BLUE if multiple > 0 else style.RED
        face = BLUE if multiple > 0 else "none"
        entries[label] = Line2D([], [], marker="o", lw=0, ms=diameter, mec=edge, mfc=face)
    figure.set_figheight(figure.get_figheight() + 0.4)
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=4, title=title)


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
    by_source = _residual_rows(fit, kind, source).groupby("source", sort=False).residual
    figure, all_axes = style.panels(len(by_source), most_columns=4, height=2.2)
    for (name, values), axes in zip(by_source, all_axes, strict=True):
        ordered = np.sort(values.dropna())
        normal_quantiles = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
        rasterized = len(ordered) > style.MAX_VECTOR_POINTS
        axes.plot(normal_quantiles, ordered, "o", color=BLUE, ms=2.5, rasterized=rasterized)
        sd = values.std() if kind == "deviances" else 1
        axes.plot(normal_quantiles, sd * normal_quantiles, color=INK, lw=0.8)
        axes.set_title(safe_text(name, style.NARROW_TITLE_WIDTH))
    figure.supxlabel("Normal quantile")
    figure.supylabel(_axis_label(kind))
    return figure
