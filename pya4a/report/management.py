"""The report of a closed loop, and the section on stochastic reference points."""

from collections.abc import Mapping
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

import pya4a.plot as plot
from pya4a.errors import DataError, DataWarning, collected
from pya4a.management.evaluation import COVERAGE, Evaluation, ssb_errors
from pya4a.management.procedure import settings_in_words
from pya4a.management.stochastic_msy import StochasticMsy
from pya4a.management.tune import Tuning
from pya4a.report.fit_sections import in_words_by_heading
from pya4a.report.page import Page, Section
from pya4a.report.scenarios import points_table
from pya4a.rounding import three_figures
from pya4a.wording import spans, suggestion

# These are the managed years 1-5, 6-10, and all later ones.
_PERIODS = {"Short term": slice(0, 5), "Medium term": slice(5, 10), "Long term": slice(10, None)}
_STATISTICS = {
    "Prob1, Prob2, Prob3": "The risk of an SSB below Blim: the mean over the years, at least once, "
    "and in the worst year. ICES calls a Prob3 of 5% or less precautionary.",
    "Catch, SSB, Fbar": "The median over the draws of each draw's mean.",
    "Yearly change in catch": "The median over the draws of the mean change, over the mean catch.",
    "Green": "The share of years with the SSB at or above SSBmsy, and F at or below Fmsy.",
    "Closed, Failed, Capped": "The share of years with no advised catch, with a failed refit, and "
    "with a catch that could not be taken.",
}


def add_stochastic_msy(page: Page, result: StochasticMsy) -> None:
    section = page.section("Stochastic reference points")
    section.table("Reference points, by the method of EqSim", points_table(result.points))
    section.figure("The long term at each F.", plot.stochastic_msy, result)
    section.figure("The stock-recruit curves, and their weights.", plot.recruitment_curves, result)
    section.table("The long term at each F", result.table.reset_index(), folded=True)
    section.text(*result.notes)


def add_evaluation(page: Page, result: Evaluation | Tuning, options: Mapping[str, Any]) -> None:
    """Fill the page of a closed loop. `options` are arguments of `performance`."""
    known = [name for name in signature(Evaluation.performance).parameters if name != "self"]
    for name in options:
        if name not in known:
            raise DataError(f"advice has no option '{name}' here. {suggestion(name, known)}")
    if isinstance(result, Tuning):
        evaluation = result.evaluation
        options = {**result.settings, **options}
    else:
        evaluation = result
    with collected(DataWarning):  # The table's notes repeat these warnings.
        table = evaluation.performance(**options)

    page.title = repr(evaluation).splitlines()[0]
    failed = sum(int(run.failed.sum()) for run in evaluation.runs.values())
    if failed:
        refits = sum(run.estimates for run in evaluation.runs.values())
        page.alarm = f"{failed:,} of {refits:,} refits failed."

    section = page.section("Performance")
    _add_performance(section, "The whole period", table)
    section.text(*(note for note in table.notes if COVERAGE in note))
    section.text(*(f"{name}: {meaning}" for name, meaning in _STATISTICS.items()))
    blim = options.get("blim")
    period = options.get("period")
    section.figure("Trade-offs.", plot.trade_offs, evaluation, blim=blim, period=period)

    _add_periods(page, evaluation, options)

    section = page.section("Years")
    section.figure("The true stock and catch.", plot.worms, evaluation, blim=blim)
    caption = "The true recruitment, and the error in the SSB that each advice expected."
    section.figure(caption, plot.estimation_error, evaluation)
    _add_estimation_error(section, evaluation)
    if isinstance(result, Tuning):
        section = page.section("Tuning")
        section.text(f"The tuned value is {three_figures(result.value)}.")
        section.table("Each value that was tried", result.trials.reset_index())
    page.section("Assumptions and notes").text(*table.notes)
    section = page.section("Procedures")
    for label, procedure in evaluation.procedures.items():
        settings = {key: text for key, text in settings_in_words(procedure).items() if text}
        section.pairs(in_words_by_heading({"procedure": str(label), **settings}))


def _add_performance(section: Section, caption: str, table: pd.DataFrame) -> None:
    shown = table.rename(columns={"catch_change": "yearly_change_in_catch"}).reset_index()
    section.table(caption, shown.dropna(axis=1, how="all"), sortable=True)


def _add_periods(page: Page, evaluation: Evaluation, options: Mapping[str, Any]) -> None:
    """Give the statistics of each period that every operating model reaches, if there are two."""
    years = evaluation.years
    years = [y for y in years if all(y in truth.managed for truth in evaluation.truths.values())]
    periods = {name: years[part] for name, part in _PERIODS.items() if years[part]}
    if len(periods) < 2:
        return
    section = page.section("Short, medium and long term")
    for name, own in periods.items():
        with collected(DataWarning):
            table = evaluation.performance(**{**options, "period": (own[0], own[-1])})
        _add_performance(section, f"{name}: {spans(own)}", table)


def _add_estimation_error(section: Section, evaluation: Evaluation) -> None:
    rows = []
    for (model, procedure), run in evaluation.runs.items():
        errors = ssb_errors(run)
        if np.isfinite(errors).any():
            median, lower, upper = np.nanquantile(errors, [0.5, 0.05, 0.95])
            labels = {"operating_model": model} if evaluation.has_named_models else {}
            figures = {"ssb_change": median, "ssb_change_lower": lower, "ssb_change_upper": upper}
            rows.append(labels | {"procedure": procedure} | figures)
    if rows:
        section.table(
            "The error in the SSB that each advice expected, over all years and draws",
            pd.DataFrame(rows),
            headings={"ssb_change": "Median", "ssb_change_lower": "5%", "ssb_change_upper": "95%"},
        )
