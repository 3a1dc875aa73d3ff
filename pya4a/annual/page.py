"""The contents of a run's report, in the order in which a working group reads them."""

import contextlib
import re
from collections.abc import Mapping

import pandas as pd

import pya4a.plot as plot
from pya4a.advice.scenarios import MSY_APPROACH
from pya4a.advice.table import Table
from pya4a.analysis.input_checks import revised_since
from pya4a.analysis.residuals import cohort_consistency
from pya4a.annual.outcome import Outcome, advice_in_words, checks_in_words
from pya4a.annual.taf_tables import YearTable
from pya4a.errors import NotApplicableError
from pya4a.objects import Stock
from pya4a.plot.style import heading_with_units, with_units
from pya4a.report import fit_sections
from pya4a.report.management import add_stochastic_msy
from pya4a.report.page import Page, Section
from pya4a.report.scenarios import add_forecast_inputs, add_points, add_scenario_tables
from pya4a.report.tables import Shown, notation_of, shown_as, with_intervals
from pya4a.rounding import ices_round

_MAX_REVISED_CELLS_SHOWN = 40
_UNITLESS = ("mat", "m", "harvest")


def page_of_run(outcome: Outcome, title: str, tables: Mapping[str, YearTable]) -> Page:
    fit, checks = outcome.fit, outcome.checks
    opening, settings, details = fit.describe()
    page = Page(title or opening[0], image_format="png")
    if not fit.converged:
        page.alarm = "This fit did not converge. Do not use its estimates."
    _add_advice(page.section("Advice"), outcome)
    _add_stock(page.section("The stock"), outcome)
    if outcome.scenarios is not None:
        section = page.section("Catch scenarios")
        add_scenario_tables(section, outcome.scenarios, fit)
        add_forecast_inputs(section, outcome.scenarios)
    if outcome.change is not None:
        _add_change(page.section("Why the advice changed"), outcome.change, fit.units)
    _add_inputs(page.section("The inputs"), outcome)

    section = page.section("The model")
    section.text(*opening[1:], *fit.notes)
    section.pairs(fit_sections.in_words_by_heading({**settings, **details}))
    fit_sections.add_estimated_patterns(section, fit)
    fit_sections.add_likelihood(section, fit)
    fit_sections.add_optima(page, fit, checks)
    if outcome.stochastic_msy is not None:
        add_stochastic_msy(page, outcome.stochastic_msy)
    fit_sections.add_residuals(page, fit, checks)
    fit_sections.add_observed_against_fitted(page, fit)
    fit_sections.add_retro_and_hindcast(page, checks)
    _add_leave_one_out(page.section("Leaving out each index"), outcome)
    _add_tables(page.section("Tables by year"), tables)
    return page


def _add_advice(section: Section, outcome: Outcome) -> None:
    section.lead(advice_in_words(outcome))
    scenarios, basis = outcome.scenarios, outcome.basis
    if scenarios is not None and basis is not None:
        row = scenarios.loc[basis]
        sentences = [f"That is at an F of {ices_round(row.fbar)}."]
        if scenarios.attrs["has_previous_catch"] and pd.notna(row.catch_change):
            change = notation_of("catch_change", [])(row.catch_change)
            sentences.append(f"The change from the last advice is {change}.")
        if basis == MSY_APPROACH:
            sentences += [note for note in scenarios.notes if note.startswith(f"In the {basis}")]
        section.text(" ".join(sentences))
        add_points(section, outcome.points)
        if outcome.stochastic_msy is not None:
            section.text("The points that the file does not give were simulated in this run.")
    section.text(checks_in_words(outcome))
    section.verdicts(outcome.checks.table)


def _add_stock(section: Section, outcome: Outcome) -> None:
    fit, summary = outcome.fit, outcome.summary
    caption = "The estimates with their 95% intervals, and the reported catch."
    section.figure(
        caption, plot.stock_summary, fit, points=outcome.points, previous=outcome.previous
    )
    columns = {}
    for name in fit.headlines:
        if name in summary:
            rows = summary[[name, f"{name}_lower", f"{name}_upper"]]
            columns[heading_with_units(fit, name)] = with_intervals(name, rows)
    has_discards = "discards" in summary and (summary.discards > 0).any()
    totals = summary.filter(["landings", "discards"] if has_discards else ["catch"])
    for name, cells in shown_as("catch", totals).items():
        columns[with_units(name.capitalize(), fit.units.get("catch", ""))] = cells.tolist()
    caption = "The summary, with 95% intervals. The catches are those reported"
    if summary.index[-1] > fit.model.assessed_years[-1]:
        caption += f", and {summary.index[-1]} is from the forecast"
    section.table(caption, pd.DataFrame(columns, summary.index).reset_index(), folded=True)


def _add_change(section: Section, steps: Table, units: Mapping[str, str]) -> None:
    catch_units = units.get("catch", "")
    amount = notation_of("catch", steps.catch.tolist())
    changes = [
        Shown(f"+{amount(each)}" if each > 0 else amount(each), each) for each in steps.change
    ]
    rows = pd.DataFrame(steps).assign(change=changes).rename(columns={"share": "relative_change"})
    headings = {
        "year": "Advice year",
        "catch": with_units("Advice after it", catch_units),
        "change": with_units("Change", catch_units),
        "relative_change": "Of last year's advice",
        "detail": "What changed",
    }
    section.table("The advice after each step", rows.reset_index(), headings=headings)
    section.figure(
        "From last year's advice to this year's.", plot.advice_change, steps, units=catch_units
    )
    section.text(*steps.notes)


def _add_inputs(section: Section, outcome: Outcome) -> None:
    model = outcome.fit.model
    if outcome.input_checks is not None:
        section.verdicts(outcome.input_checks)
    section.text(*_notes_not_shown_elsewhere(outcome))
    section.figure("Trends in the data, and the years that each source covers.", plot.data, model)
    stock, indices = getattr(model, "stock", None), getattr(model, "indices", {})
    if not isinstance(stock, Stock):
        return
    if outcome.input_checks is not None and "Revisions" in outcome.input_checks.index:
        _add_revised_cells(section, revised_since(outcome.previous, stock, indices))
    data = {"catch": stock, **indices}
    section.figure("Proportions at age, standardised by year.", plot.proportions_at_age, data)
    section.figure("Weights, maturity and natural mortality, by age.", plot.biology, stock)
    section.figure("Catch curves: a line for each cohort.", plot.catch_curves, data)
    section.figure("Each cohort at one age, against the next.", plot.consistency, outcome.fit)
    with contextlib.suppress(NotApplicableError):
        caption = "Correlation of each age with the next, a year later"
        section.table(caption, cohort_consistency(outcome.fit), folded=True)


def _notes_not_shown_elsewhere(outcome: Outcome) -> list[str]:
    shown = [] if outcome.scenarios is None else list(outcome.scenarios.notes)
    if outcome.input_checks is not None:
        shown += outcome.input_checks.detail.tolist()
    notes = (re.sub(r"^\[\w+\] ", "", note) for note in outcome.notes)  # This is the file's table.
    return [note for note in notes if not any(note in each for each in shown)]


def _add_revised_cells(section: Section, cells: pd.DataFrame) -> None:
    if cells.empty:
        return
    largest = cells.sort_values("relative_change", key=abs, ascending=False, na_position="first")
    caption = "The revised cells"
    if len(cells) > _MAX_REVISED_CELLS_SHOWN:
        caption = f"The {_MAX_REVISED_CELLS_SHOWN} largest of the {len(cells):,} revisions"
    section.table(caption, largest.head(_MAX_REVISED_CELLS_SHOWN), folded=True)


def _add_leave_one_out(section: Section, outcome: Outcome) -> None:
    refits = outcome.leave_one_out
    if refits is None:
        return
    section.figure("Refits without each index.", plot.leave_one_out, refits)
    changes = refits.changes.add_suffix("_change").reset_index()
    section.table("The last estimates, relative to the full fit", changes)
    section.text(*refits.problems)


def _add_tables(section: Section, tables: Mapping[str, YearTable]) -> None:
    """Add each table once. The landings repeat the catch where nothing is discarded."""
    discards = [table.values for table in tables.values() if table.quantity == "discards_n"]
    has_discards = any((values > 0).any(axis=None) for values in discards)
    for table in tables.values():
        if table.quantity.startswith(("landings", "discards")) and not has_discards:
            continue
        title = with_units(table.title, "" if table.quantity in _UNITLESS else table.units)
        rows = shown_as(table.quantity, table.values.dropna(how="all"))
        section.table(title, rows.reset_index(), folded=True)
