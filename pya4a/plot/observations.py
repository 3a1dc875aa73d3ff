"""The data, alone and against the fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pya4a.analysis.residuals import catch_diagnostics, cohort_pairs
from pya4a.errors import DataError
from pya4a.inference.arguments import one_fit
from pya4a.inference.fit import Fit
from pya4a.inference.model import Model
from pya4a.objects import Index
from pya4a.plot import style
from pya4a.plot.style import BLUE, INK, ORANGE, plain, styled


@styled
def data(model: Model | Fit[Any]) -> Figure:
    """The data at a glance: the total catch, which years each source covers, and their trends."""
    model = model.model if isinstance(model, Fit) else model
    if not isinstance(model, Model):
        raise DataError("This plot takes a fit or a model, such as A4aModel(stock, indices).")
    rows, (total, units) = model._observed(), model._total_catch()
    sources = dict(list(rows.groupby("source", sort=False)))
    names = [plain(name, 24) for name in sources]
    heights = [2, 0.4 + 0.2 * sum(1 + name.count("\n") for name in names), 2.2]
    figure = style.Picture((style.WIDTH, sum(heights) + 0.6), layout="constrained")
    caught, covered, trends = figure.subplots(3, sharex=True, height_ratios=heights)
    caught.bar(total.index, total, color=style.GREY)
    caught.set_ylabel(plain(style.with_units("Catch", units)))
    caught.yaxis.set_major_formatter(style.NUMBERS)
    lines = {}
    for place, ((name, own), look) in enumerate(
        zip(sources.items(), style.line_styles(len(sources)), strict=True)
    ):
        years = own.year.unique()
        covered.plot(years, np.full(len(years), place), "s", color=look["color"])
        if name in model._index_names:
            logs = np.log(own.observed)
            about_mean = logs - logs.groupby(own.age, dropna=False).transform("mean")
            lines[name] = trends.plot(
                np.exp(about_mean.groupby(own.year).mean()), marker=".", **look
            )[0]
    covered.set_yticks(range(len(names)), names)
    covered.set_ylim(len(names) - 0.5, -0.5)
    trends.set(xlabel="Year", ylabel="Index, relative to its mean")
    trends.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if lines:
        style.log_scale(trends)
        style.legend(figure, lines)
    return figure


@styled
def fitted(fit: Fit[Any], *, source: str | Sequence[str] | None = None) -> Figure:
    """Observed against fitted, for each source and age, with the 95% range of an observation."""
    rows = style.of_sources(one_fit(fit, "This plot")._observations(), source)
    figure, series = style.series_panels(fit, rows)
    for each, own in series:
        middle, spread = own.fitted.clip(1e-100, 1e100), np.exp(1.96 * own.sd.clip(upper=5))
        marks = {
            "Observed": each.plot(own.year, own.observed, "o", color=INK, ms=2, zorder=3)[0],
            "Fitted": each.plot(own.year, middle, color=BLUE, lw=1.2)[0],
            "95% of observations": each.fill_between(
                own.year, middle / spread, middle * spread, color=BLUE, alpha=0.18, lw=0
            ),
        }
        style.log_scale(each)
    units = {fit._units.get(f"source:{name}", "") for name in rows.source.unique()}
    figure.supylabel(
        plain(style.with_units("Observation", units.pop() if len(units) == 1 else "own units"))
    )
    style.legend(figure, marks)
    return figure


@styled
def catch(fit: Fit[Any], *, seed: int | None = 0) -> Figure:
    """The observed total catch in weight against the fitted one, with its 95% intervals."""
    table = catch_diagnostics(fit, seed=seed).set_index("year")
    figure, (axes,) = style.panels(1, 1, 3.2)
    bands = {"95% prediction interval": "prediction_", "95% interval of the fit": ""}
    marks: dict[str, Any] = {
        "Observed": axes.plot(table.observed, "o", color=INK, zorder=3)[0],
        "Fitted": axes.plot(table.fitted, color=BLUE)[0],
    }
    for (label, prefix), colour in zip(bands.items(), ("#d4e7f2", "#93c3de"), strict=True):
        marks[label] = axes.fill_between(
            table.index, table[f"{prefix}lower"], table[f"{prefix}upper"], color=colour, lw=0
        )
    if table.outside.any():
        marks["Outside it"] = axes.plot(
            table.observed[table.outside], "D", color=ORANGE, ms=6, zorder=4
        )[0]
    axes.set(xlabel="Year", ylabel=style.quantity_label(fit, "catch"), ylim=(0, None))
    style.legend(figure, marks)
    return figure


@styled
def consistency(data: Fit[Any] | Index, *, source: str | Sequence[str] | None = None) -> Figure:
    """Each age against the next age a year later, for an index or for the sources of a fit."""
    series = style.of_sources(cohort_pairs(data), source).groupby(["source", "age"], sort=False)
    figure, axes = style.panels(len(series), 4, 1.9)
    for ((name, age), pairs), each in zip(series, axes, strict=True):
        each.plot(pairs.observed, pairs["next"], "o", color=BLUE, ms=2.5)
        logs = np.log(pairs[["observed", "next"]])
        each.set_title(
            f"{plain(name, 26)}\nAges {age} and {age + 1}: r = {logs.corr().iloc[0, 1]:.2f}"
        )
        style.log_scale(each, "x")
        style.log_scale(each)
    figure.supxlabel("Observed at the younger age")
    figure.supylabel("At the older age, a year later")
    return figure
