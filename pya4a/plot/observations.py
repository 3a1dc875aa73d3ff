"""Figures of the observations, alone and against their fitted values."""

import numpy as np
from matplotlib.figure import Figure

from pya4a.analysis.residuals import catch_diagnostics, cohort_consistency, cohort_pairs
from pya4a.assessment.draws import Draws
from pya4a.assessment.fit import Fit, fitted_observations
from pya4a.assessment.fits import Fits
from pya4a.assessment.model import Model
from pya4a.assessment.observations import completed
from pya4a.assessment.results import one_fit
from pya4a.errors import DataError
from pya4a.objects import Index
from pya4a.plot import style
from pya4a.plot.style import BLUE, INK, ORANGE, Source, plain, styled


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
    model = model.fit if isinstance(model, Draws) else model
    model = one_fit(model, "This plot").model if isinstance(model, Fit | Fits) else model
    if not isinstance(model, Model):
        raise DataError("This plot takes a fit or a model, such as A4aModel(stock, indices).")
    rows, total = completed(model.observations()), model.total_catch
    sources = dict(list(rows.groupby("source", sort=False)))
    names = [plain(name, 24) for name in sources]
    lines_of_names = len(names) * max((1 + name.count("\n") for name in names), default=1)
    heights = [0.01 if total is None else 2, 0.4 + 0.17 * lines_of_names]
    heights += [2.2] if model.index_names else []
    figure = style.StandaloneFigure((style.WIDTH, sum(heights) + 0.6), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    caught, covered, lowest = axes[0], axes[1], axes[-1]
    if total is None:
        caught.remove()
    else:
        caught.bar(total.index, total, color=style.GREY)
        caught.set_ylabel(plain(style.with_units("Catch", total.attrs.get("units", ""))))
        caught.yaxis.set_major_formatter(style.NUMBERS)
    lines = {}
    looks = style.line_styles(len(sources))
    for place, ((name, own), look) in enumerate(zip(sources.items(), looks, strict=True)):
        years = own.year.unique()
        covered.plot(years, np.full(len(years), place), "s", color=look["color"])
        if name in model.index_names:
            logs = np.log(own.observed)
            about_mean = logs - logs.groupby(own.age, dropna=False).transform("mean")
            trend = np.exp(about_mean.groupby(own.year).mean())
            (lines[name],) = lowest.plot(trend, marker=".", **look)
    covered.set_yticks(range(len(names)), names)
    covered.set_ylim(len(names) - 0.5, -0.5)
    lowest.set_xlabel("Year")
    lowest.xaxis.set_major_locator(style.year_ticks())
    if lines:
        lowest.set_ylabel("Index, relative to its mean")
        style.log_scale(lowest)
        style.legend(figure, lines)
    return figure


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
    rows = style.of_sources(fitted_observations(one_fit(fit, "This plot")), source)
    figure, series = style.series_panels(fit, rows)
    units = {name: fit.units.get(f"source:{name}", "") for name in rows.source.unique()}
    shared = set(units.values())
    for each, own in series:
        middle, spread = own.fitted.clip(1e-100, 1e100), np.exp(1.96 * own.sd.clip(upper=5))
        size, line = 2 if len(own) < 70 else 1, "-" if len(own) > 1 else "_"
        marks = {
            "Observed": each.plot(own.year, own.observed, "o", color=INK, ms=size, zorder=3)[0],
            "Fitted": each.plot(own.year, middle, line, color=BLUE, lw=1.2)[0],
            "95% of observations": each.fill_between(
                own.year, middle / spread, middle * spread, color=BLUE, alpha=0.18, lw=0
            ),
        }
        style.log_scale(each)
        if len(shared) > 1:
            each.set_ylabel(plain(style.with_units("", units[own.source.iloc[0]]).strip(), 16))
    common = "" if len(shared) > 1 else shared.pop()
    figure.supylabel(plain(style.with_units("Observation", common)))
    style.legend(figure, marks)
    return figure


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
    alone = (table.fitted.shift(1).isna() & table.fitted.shift(-1).isna()).tolist()
    figure, (axes,) = style.panels(1, 1, 3.2)
    bands = {"95% prediction interval": "prediction_", "95% interval of the fit": ""}
    marks: dict[str, style.LegendEntry] = {
        "Observed": axes.plot(table.observed, "o", color=INK, zorder=3)[0],
        "Fitted": axes.plot(table.fitted, color=BLUE, marker="_", ms=8, markevery=alone)[0],
    }
    for (label, prefix), colour in zip(bands.items(), ("#d4e7f2", "#93c3de"), strict=True):
        marks[label] = axes.fill_between(
            table.index, table[f"{prefix}lower"], table[f"{prefix}upper"], color=colour, lw=0
        )
    if len(outside):
        (diamonds,) = axes.plot(outside, "D", color=ORANGE, ms=6, zorder=4)
        marks["Outside the prediction interval"] = diamonds
    axes.set(xlabel="Year", ylabel=style.quantity_label(fit, "catch"), ylim=(0, None))
    style.legend(figure, marks)
    return figure


@styled
def consistency(data: Fit | Index, *, source: Source = None) -> Figure:
    """Plot each cohort's observation at one age against that at the next age, a year later.

    Parameters
    ----------
    data
        An index at age, or a fit whose observations are to be shown.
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
    series = style.of_sources(cohort_pairs(data), source).groupby(["source", "age"], sort=False)
    figure, axes = style.panels(len(series), 4, 1.9)
    correlations = cohort_consistency(data).set_index(["source", "age"]).correlation
    for ((name, age), pairs), each in zip(series, axes, strict=True):
        each.plot(pairs.observed, pairs["next"], "o", color=BLUE, ms=2.5)
        r = correlations[name, age]
        ages = f"Ages {age:g}\u2013{age + 1:g}" + f": r = {r:.2f}" * bool(np.isfinite(r))
        each.set_title(f"{plain(name, style.NARROW)}\n{ages}".strip())
        style.log_scale(each, "x")
        style.log_scale(each)
    figure.supxlabel("Observed at the younger age")
    figure.supylabel("At the older age, a year later")
    return figure
