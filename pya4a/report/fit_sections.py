"""The sections of a report that are about one fit and its checks."""

import contextlib
from collections.abc import Mapping, Sequence

import pandas as pd

import pya4a.plot as plot
from pya4a.analysis.checks import Checks
from pya4a.analysis.residuals import all_residuals, cohort_consistency
from pya4a.assessment.fit import Fit
from pya4a.assessment.refused import verdict
from pya4a.assessment.results import composition_sources
from pya4a.errors import NotApplicableError
from pya4a.plot.style import heading_with_units
from pya4a.report.page import Page, Section
from pya4a.report.tables import heading, with_intervals
from pya4a.wording import in_words


def add_estimates(page: Page, fit: Fit) -> None:
    section = page.section("Estimates")
    if fit.model.total_catch is not None and "catch" in fit.trajectories():
        caption = "Estimates with 95% intervals, and the observed catch."
    else:
        caption = "Estimates with 95% intervals."
    section.figure(caption, plot.trajectories, fit)
    estimates = _estimates_by_year(fit)
    section.table("The last five years, with 95% intervals", estimates.tail(5))
    section.table("All years", estimates, folded=True)
    add_estimated_patterns(section, fit)


def add_estimated_patterns(section: Section, fit: Fit) -> None:
    section.figure("Fishing mortality by age and year.", plot.harvest, fit)
    section.figure("Selectivity and catchability.", plot.selectivity, fit)
    section.figure("Stock and recruits.", plot.stock_recruit, fit)
    if fit.converged:
        section.figure("The production curve.", plot.production, fit)
        section.figure("Priors against posteriors.", plot.priors, fit)


def add_data(page: Page, fit: Fit, about_the_data: Sequence[str]) -> None:
    section = page.section("Data")
    section.text(*about_the_data, *fit.notes)
    section.figure("Trends in the data, and the years that each source covers.", plot.data, fit)
    with contextlib.suppress(NotApplicableError):
        caption = "Correlation of each age with the next, a year later"
        section.table(caption, cohort_consistency(fit), folded=True)


def add_optima(page: Page, fit: Fit, checks: Checks) -> None:
    if len(checks.optima) > 1:
        headings = {name: heading_with_units(fit, name) for name in fit.headlines}
        optima = checks.optima.drop(columns="fit").rename(columns=headings)
        page.section("Other optima").table("Each optimum, with its last estimates", optima)


def add_residuals(page: Page, fit: Fit, checks: Checks) -> None:
    section = page.section("Residuals")
    # A source with a single year has no standardized residuals, and is left out.
    residuals = all_residuals(fit, "standardized").dropna(subset="residual")
    sources = list(residuals.source.unique())
    for caption, draw in (
        ("Standardized residuals.", plot.bubbles),
        ("The residuals against the normal distribution.", plot.qq),
    ):
        if sources:
            section.figure(caption, draw, fit, source=sources)
        else:
            section.not_drawn(caption, "there are no standardized residuals")
    section.table("Tests of the residuals, by source and age", checks.residual_tests, folded=True)
    if checks.process_tests is not None:
        caption = "Process residuals, from one draw of the states."
        section.figure(caption, plot.process_residuals, fit)
        section.table("Tests of the process residuals", checks.process_tests, folded=True)


def add_observed_against_fitted(page: Page, fit: Fit) -> None:
    section = page.section("Observed against fitted")
    if fit.converged:
        section.figure("The total catch in weight.", plot.catch, fit)
    for source in fit.model.observations().source.unique():
        draw = plot.compositions if source in composition_sources(fit) else plot.fitted
        section.figure(f"Observed and fitted: {source}", draw, fit, source=source)


def add_retro_and_hindcast(page: Page, checks: Checks) -> None:
    section = page.section("Retrospective and hindcast")
    if checks.retro:
        section.figure("Refits without the last years of data.", plot.retro, checks.retro)
        errors = checks.retro.relative_errors.add_suffix("_change")
        errors = errors.join(checks.retro.overview()[["converged", "problems"]])
        section.table("Each peel's last estimates, relative to the full fit", errors.reset_index())
        section.text(*checks.retro.notes)
    if checks.hindcast:
        section.figure("Each index, predicted one year ahead.", plot.hindcast, checks.hindcast)
        section.text(*checks.hindcast.problems)


def in_words_by_heading(settings: Mapping[str, object]) -> dict[str, str]:
    """Write settings as a reader would, each under its heading."""
    return {heading(name): in_words(value) for name, value in settings.items()}


def add_settings(
    section: Section, fit: Fit, settings: Mapping[str, str], arguments: Mapping[str, object]
) -> None:
    # The section on catch scenarios shows the points and the previous assessment.
    own = {name: each for name, each in arguments.items() if name not in ("points", "previous")}
    section.pairs(in_words_by_heading({**settings, **own}))
    add_likelihood(section, fit)


def add_likelihood(section: Section, fit: Fit) -> None:
    section.table("The fit", pd.DataFrame([verdict(fit)]).drop(columns="problems"))
    components = fit.nlogl_components.rename_axis("component").reset_index()
    section.table("Negative log-likelihood", components)
    parameters = pd.concat([fit.params, fit.bse], axis=1).rename_axis("parameter").reset_index()
    section.table("Parameters", parameters, folded=True)


def _estimates_by_year(fit: Fit) -> pd.DataFrame:
    """Tabulate the main quantities by year, each as text with its 95% interval."""
    columns = {}
    for name, rows in fit.table().groupby("quantity", sort=False):
        if name in fit.headlines or name == "catch":
            cells = with_intervals(name, rows[["estimate", "lower", "upper"]])
            columns[heading_with_units(fit, name)] = dict(zip(rows.year, cells, strict=True))
    return pd.DataFrame(columns).sort_index().fillna("").rename_axis("Year").reset_index()
