"""The data, alone and against the fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pya4a.analysis.residuals import catch_diagnostics, cohort_consistency, cohort_pairs
from pya4a.assessment.fit import Fit, fitted_observations
from pya4a.assessment.model import Model
from pya4a.assessment.observations import completed
from pya4a.assessment.results import one_fit
from pya4a.errors import DataError
from pya4a.objects import Index
from pya4a.plot import style
from pya4a.plot.style import BLUE, INK, ORANGE, plain, styled


@styled
def data(model: Model[Fit] | Fit) -> Figure:
    """The data at a glance: the total catch, which years each source covers, and their trends."""
    model = model.model if isinstance(model, Fit) else model
    if not isinstance(model, Model):
        raise DataError("This plot takes a fit or a model, such as A4aModel(stock, indices).")
    rows, total = completed(model.observations()), model.total_catch
    sources = dict(list(rows.groupby("source", sort=False)))
    names = [plain(name, 24) for name in sources]
    lines_of_names = len(names) * max((1 + name.count("\n") for name in names), default=1)
    heights = [
        0.01 if total is None else 2,
        0.4 + 0.17 * lines_of_names,
        *[2.2] * bool(model.index_names),
    ]
    figure = style.Picture((style.WIDTH, sum(heights) + 0.6), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    caught, covered, lowest = axes[0], axes[1], axes[-1]
    if total is None:
        caught.remove()
    else:
        caught.bar(total.index, total, color=style.GREY)
        caught.set_ylabel(plain(style.with_units("Catch", total.attrs.get("units", ""))))
        caught.yaxis.set_major_formatter(style.NUMBERS)
    lines = {}
    for place, ((name, own), look) in enumerate(
        zip(sources.items(), style.line_styles(len(sources)), strict=True)
    ):
        years = own.year.unique()
        covered.plot(years, np.full(len(years), place), "s", color=look["color"])
        if name in model.index_names:
            logs = np.log(own.observed)
            about_mean = logs - logs.groupby(own.age, dropna=False).transform("mean")
            lines[name] = lowest.plot(
                np.exp(about_mean.groupby(own.year).mean()), marker=".", **look
            )[0]
    covered.set_yticks(range(len(names)), names)
    covered.set_ylim(len(names) - 0.5, -0.5)
    lowest.set_xlabel("Year")
    lowest.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if lines:
        lowest.set_ylabel("Index, relative to its mean")
        style.log_scale(lowest)
        style.legend(figure, lines)
    return figure


@styled
def fitted(fit: Fit, *, source: str | Sequence[str] | None = None) -> Figure:
    """Observed against fitted, for each source and age, with the 95% range of an observation."""
    rows = style.of_sources(fitted_observations(one_fit(fit, "This plot")), source)
    figure, series = style.series_panels(fit, rows)
    known = fit.units
    units = {name: known.get(f"source:{name}", "") for name in rows.source.unique()}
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
    figure.supylabel(
        plain(style.with_units("Observation", "" if len(shared) > 1 else shared.pop()))
    )
    style.legend(figure, marks)
    return figure


@styled
def catch(fit: Fit, *, seed: int | None = 0) -> Figure:
    """The observed total catch in weight against the fitted one, with its 95% intervals."""
    table = catch_diagnostics(fit, seed=seed).set_index("year")
    outside = table.observed[table.outside]
    # A line must not bridge the years that have no catch to compare.
    table = table.drop(columns="outside").reindex(range(table.index[0], table.index[-1] + 1))
    alone = (table.fitted.shift(1).isna() & table.fitted.shift(-1).isna()).tolist()
    figure, (axes,) = style.panels(1, 1, 3.2)
    bands = {"95% prediction interval": "prediction_", "95% interval of the fit": ""}
    marks: dict[str, Any] = {
        "Observed": axes.plot(table.observed, "o", color=INK, zorder=3)[0],
        "Fitted": axes.plot(table.fitted, color=BLUE, marker="_", ms=8, markevery=alone)[0],
    }
    for (label, prefix), colour in zip(bands.items(), ("#d4e7f2", "#93c3de"), strict=True):
        marks[label] = axes.fill_between(
            table.index, table[f"{prefix}lower"], table[f"{prefix}upper"], color=colour, lw=0
        )
    if len(outside):
        marks["Outside the prediction interval"] = axes.plot(
            outside, "D", color=ORANGE, ms=6, zorder=4
        )[0]
    axes.set(xlabel="Year", ylabel=style.quantity_label(fit, "catch"), ylim=(0, None))
    style.legend(figure, marks)
    return figure


@styled
def consistency(data: Fit | Index, *, source: str | Sequence[str] | None = None) -> Figure:
    """Each age against the next age a year later, for an index or for the sources of a fit."""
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
