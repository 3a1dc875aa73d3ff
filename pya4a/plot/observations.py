"""Figures of the observations, alone and against their fitted values."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pya4a.analysis.observed_at_age import Inputs
from pya4a.analysis.residuals import catch_diagnostics, cohort_consistency, cohort_pairs
from pya4a.assessment.draws import Draws
from pya4a.assessment.fit import Fit, fitted_observations
from pya4a.assessment.fits import Fits
from pya4a.assessment.model import Model
from pya4a.assessment.observations import completed
from pya4a.assessment.results import one_fit
from pya4a.errors import DataError
from pya4a.plot import style
from pya4a.plot.style import BLUE, INK, ORANGE, Source, safe_text, styled


@styled
def data(model: Model[Fit] | Fit | Draws) -> Figure:
    """Plot an overview of the data.

    Parameters
    ----------
    model
        A model, which need not have been fitted, a fit, or draws from one.

    Returns
    -------
    matplotlib.figure.Figure
        Panels of the total catch, the years that each source covers, and each index relative to
        its mean. A model with no total catch or no index lacks that panel.

    Examples
    --------
    >>> figure = pya4a.plot.data(fit)
    >>> [label.get_text() for label in figure.axes[1].get_yticklabels()]
    ['catch', 'acoustic']
    """
    if isinstance(model, Draws):
        model = model.fit
    if isinstance(model, Fit | Fits):
        model = one_fit(model, "This plot").model
    if not isinstance(model, Model):
        raise DataError("This plot takes a fit or a model, such as A4aModel(stock, indices).")
    rows_by_source = dict(list(completed(model.observations()).groupby("source", sort=False)))
    total_catch = model.total_catch
    labels = [safe_text(name, 24) for name in rows_by_source]

    lines_per_label = max((1 + label.count("\n") for label in labels), default=1)
    catch_height = 0.01 if total_catch is None else 2
    heights = [catch_height, 0.4 + 0.17 * (len(labels) * lines_per_label)]
    if model.index_names:
        heights.append(2.2)
    figure = style.StandaloneFigure((style.FIGURE_WIDTH, sum(heights) + 0.6), layout="constrained")
    all_axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    catch_axes = all_axes[0]
    coverage_axes = all_axes[1]
    bottom_axes = all_axes[-1]  # This is the indices' panel, if there is one.

    if total_catch is None:
        catch_axes.remove()
    else:
        catch_axes.bar(total_catch.index, total_catch, color=style.GREY)
        units = total_catch.attrs.get("units", "")
        catch_axes.set_ylabel(safe_text(style.with_units("Catch", units)))
        catch_axes.yaxis.set_major_formatter(style.NUMBER_FORMAT)
    lines = {}
    looks = style.line_styles(len(rows_by_source))
    for place, (name, rows) in enumerate(rows_by_source.items()):
        years = rows.year.unique()
        coverage_axes.plot(years, np.full(len(years), place), "s", color=looks[place]["color"])
        if name in model.index_names:
            (lines[name],) = bottom_axes.plot(_relative_trend(rows), marker=".", **looks[place])
    coverage_axes.set_yticks(range(len(labels)), labels)
    coverage_axes.set_ylim(len(labels) - 0.5, -0.5)
    bottom_axes.set_xlabel("Year")
    bottom_axes.xaxis.set_major_locator(style.year_ticks())
    if lines:
        bottom_axes.set_ylabel("Index, relative to its mean")
        style.log_scale(bottom_axes)
        style.legend(figure, lines)
    return figure


def _relative_trend(rows: pd.DataFrame) -> pd.Series:
    """Return an index's geometric mean by year, with each age relative to its own mean."""
    logs = np.log(rows.observed)
    centred = logs - logs.groupby(rows.age, dropna=False).transform("mean")
    return np.exp(centred.groupby(rows.year).mean())


@styled
def fitted(fit: Fit, *, source: Source = None) -> Figure:
    """Plot the observed and fitted values over the years, on a log scale.

    Parameters
    ----------
    fit
        A fit.
    source
        The name of a source, such as "catch" or an index, or a list of names. By default all are
        shown.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each source and age. The band is where the model expects 95% of observations to
        fall.

    Examples
    --------
    >>> pya4a.plot.fitted(fit, source="acoustic").axes[0].get_title()
    'Age 2'
    """
    rows = style.select_sources(fitted_observations(one_fit(fit, "This plot")), source)
    figure, series = style.series_panels(fit, rows)
    units = {name: fit.units.get(f"source:{name}", "") for name in rows.source.unique()}
    units_differ = len(set(units.values())) > 1
    for axes, series_rows in series:
        entries = _draw_fitted_series(axes, series_rows)
        if units_differ:
            own_units = style.with_units("", units[series_rows.source.iloc[0]])
            axes.set_ylabel(safe_text(own_units.strip(), 16))
    shared_units = "" if units_differ else next(iter(units.values()))
    figure.supylabel(safe_text(style.with_units("Observation", shared_units)))
    style.legend(figure, entries)
    return figure


def _draw_fitted_series(axes: Axes, rows: pd.DataFrame) -> dict[str, style.LegendEntry]:
    """Draw the observed and fitted values of one source and age, and return legend entries."""
    years = rows.year.to_numpy(float)
    dot_size = 2 if len(rows) < 70 else 1
    (dots,) = axes.plot(years, rows.observed.to_numpy(float), "o", color=INK, ms=dot_size, zorder=3)

    # The limits keep the values of a failed fit within what a log axis can show.
    median = rows.fitted.to_numpy(float).clip(1e-100, 1e100)
    factor = np.exp(1.96 * rows.sd.to_numpy(float).clip(max=5))
    if len(rows) == 1:  # A line or a band through a single point would not show.
        years = years + np.array([-0.3, 0.3])
        median = median.repeat(2)
    (line,) = axes.plot(years, median, color=BLUE, lw=1.2)
    band = axes.fill_between(years, median / factor, median * factor, color=BLUE, alpha=0.18, lw=0)
    style.log_scale(axes)
    return {"Observed": dots, "Fitted": line, "95% of observations": band}


@styled
def catch(fit: Fit, *, seed: int | None = 0) -> Figure:
    """Plot the observed and fitted total catch in weight.

    Parameters
    ----------
    fit
        A fit that converged, of a model with error in the catch.
    seed
        The seed for the draws that give the intervals.

    Returns
    -------
    matplotlib.figure.Figure
        The catch by year, with the 95% confidence and prediction intervals of `catch_diagnostics`.
        Observations outside the prediction interval are marked.

    Examples
    --------
    >>> pya4a.plot.catch(fit).axes[0].get_ylabel()
    'Catch (t)'
    """
    table = catch_diagnostics(fit, seed=seed).set_index("year")
    outside = table.observed[table.outside]
    # A line must not bridge the years that have no catch to compare.
    table = table.drop(columns="outside").reindex(range(table.index[0], table.index[-1] + 1))
    is_isolated = (table.fitted.shift(1).isna() & table.fitted.shift(-1).isna()).tolist()

    figure, (axes,) = style.panels(1, most_columns=1, height=3.2)
    (dots,) = axes.plot(table.observed, "o", color=INK, zorder=3)
    (line,) = axes.plot(table.fitted, color=BLUE, marker="_", ms=8, markevery=is_isolated)
    entries: dict[str, style.LegendEntry] = {"Observed": dots, "Fitted": line}
    entries["95% prediction interval"] = axes.fill_between(
        table.index, table.prediction_lower, table.prediction_upper, color="#d4e7f2", lw=0
    )
    entries["95% interval of the fit"] = axes.fill_between(
        table.index, table.lower, table.upper, color="#93c3de", lw=0
    )
    if len(outside):
        (diamonds,) = axes.plot(outside, "D", color=ORANGE, ms=6, zorder=4)
        entries["Outside the prediction interval"] = diamonds
    axes.set(xlabel="Year", ylabel=style.quantity_label(fit, "catch"), ylim=(0, None))
    style.legend(figure, entries)
    return figure


@styled
def consistency(data: Fit | Inputs, *, source: Source = None) -> Figure:
    """Plot each cohort's observation at one age against that at the next age, a year later.

    Parameters
    ----------
    data
        A stock, an index at age, a dict of those, or a fit whose observations are to be shown.
    source
        The name of a source, such as "catch" or an index, or a list of names. By default all are
        shown.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each source and pair of ages, with the correlation in its title.

    Examples
    --------
    >>> figure = pya4a.plot.consistency(fit, source="catch")
    >>> print(figure.axes[0].get_title())
    catch
    Ages 2–3: r = 0...
    """
    series = style.select_sources(cohort_pairs(data), source).groupby(["source", "age"], sort=False)
    figure, all_axes = style.panels(len(series), most_columns=4, height=1.9)
    correlations = cohort_consistency(data).set_index(["source", "age"]).correlation
    for ((name, age), pairs), axes in zip(series, all_axes, strict=True):
        axes.plot(pairs.observed, pairs["next"], "o", color=BLUE, ms=2.5)
        subtitle = f"Ages {age:g}\N{EN DASH}{age + 1:g}"
        correlation = correlations[name, age]
        if np.isfinite(correlation):
            subtitle += f": r = {correlation:.2f}"
        axes.set_title(f"{safe_text(name, style.NARROW_TITLE_WIDTH)}\n{subtitle}".strip())
        style.log_scale(axes, "x")
        style.log_scale(axes, "y")
    figure.supxlabel("Observed at the younger age")
    figure.supylabel("At the older age, a year later")
    return figure
