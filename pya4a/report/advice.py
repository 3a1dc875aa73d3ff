"""The report's section on reference points, status and catch options."""

import functools
from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import pandas as pd

import pya4a.plot as plot
from pya4a.advice.agreed_points import POINTS, read_points
from pya4a.advice.basis import basis_of
from pya4a.advice.forecast import forecast
from pya4a.advice.inputs.assumptions import Assumptions
from pya4a.advice.options import catch_options
from pya4a.advice.points import reference_points
from pya4a.advice.scenarios import headline
from pya4a.advice.status import has_no_msy, status
from pya4a.advice.table import as_shown
from pya4a.assessment.abilities import CanAdvise, has_ability
from pya4a.assessment.fit import Fit
from pya4a.errors import DataError, DataWarning, collected
from pya4a.management.stochastic_msy import StochasticMsy
from pya4a.report.management import add_stochastic_msy
from pya4a.report.page import Page, Section
from pya4a.report.tables import significant
from pya4a.wording import suggestion

_ADVICE: tuple[Callable[..., object], ...] = (reference_points, status, catch_options)


def add_advice(page: Page, fit: Fit, options: Mapping[str, object]) -> None:
    """Add the advice section. If advice is impossible, raise only if `options` asked for it."""
    if not (options or has_ability(fit, CanAdvise)):
        return
    if options.get("points") is not None:
        with collected(DataWarning):
            _add_scenarios(page, fit, options)
        return
    section = page.section("Status and catch options")
    try:
        with collected(DataWarning):  # The tables' notes repeat these warnings.
            basis = basis_of(fit, None, 0, Assumptions(**_options_of(options, Assumptions)))
            _add_tables(section, fit, options, has_no_msy(basis.projection))
    except DataError as error:
        if options:
            raise
        section.text(f"There is no advice: {error}")


def _add_scenarios(page: Page, fit: Fit, options: Mapping[str, Any]) -> None:
    """Add ICES's catch scenarios, the forecast under the first, and where the points came from."""
    section, points = page.section("Catch scenarios"), options["points"]
    page.sections.insert(0, page.sections.pop())  # The advice is what this report is read for.
    known = read_points(
        points, **{name: options.get(name) for name in ("fmsy", "btrigger", "blim")}
    )
    table = catch_options(fit, **_options_of(options, catch_options))
    section.text(headline(table, fit.units.get("catch", "")))
    shown = table if options.get("draws") else table.drop(columns="below_blim", errors="ignore")
    section.table("Catch scenarios", shown.reset_index(), sortable=True)
    section.table(
        "Assumptions", table.assumptions.assign(value=table.assumptions.value.map(significant))
    )
    shared: dict[str, Any] = {"intermediate": True} | _options_of(options, forecast)
    future = forecast(fit, f=table.fbar.iloc[0], horizon=2, **shared)
    caption = f"The stock, with two years at the F of the first scenario ({table.index[0]})."
    section.figure(caption, plot.forecast, future, points=known, previous=options.get("previous"))
    if "fmsy" in known and (options.get("ssbmsy") or "btrigger" in known):
        drawn = _options_of({**options, **known}, plot.kobe) | {"ssbmsy": options.get("ssbmsy")}
        caption = "Status, with draws of the last year."
        section.figure(caption, plot.kobe, fit, **drawn | _options_of(options, Assumptions))
    if not table.inputs.empty:
        section.table("Inputs to the forecast, by age", table.inputs.reset_index())
    section.text(*table.notes)
    given = pd.Series(
        {POINTS[n]: significant(known[n]) for n in POINTS if n in known}, name="value"
    )
    section.table("Reference points of the scenarios", given.rename_axis("point").reset_index())
    if isinstance(points, StochasticMsy):
        add_stochastic_msy(page, points)


def _options_of(options: Mapping[str, object], function: Callable[..., object]) -> dict[str, Any]:
    """Keep the options that a function accepts."""
    return {name: options[name] for name in signature(function).parameters if name in options}


def _lacking_benchmarks(options: Mapping[str, object]) -> list[str]:
    """Name the reference points that only a stock-recruit curve or the user could supply."""
    has_ssb = options.get("ssbmsy") is not None or options.get("btrigger") is not None
    return ["fmsy"] * (options.get("fmsy") is None) + ["btrigger"] * (not has_ssb)


def _add_tables(
    section: Section, fit: Fit, options: Mapping[str, object], lacks_curve: bool
) -> None:
    options_for = functools.partial(_options_of, options)
    lacking = _lacking_benchmarks(options) if lacks_curve else []
    points = reference_points(fit, **options_for(reference_points))
    choices = catch_options(fit, **options_for(catch_options))
    state = None if lacking else status(fit, **options_for(status))
    if lacks_curve:
        points = points.drop(["msy", "crash"])
    notes = [*points.notes, *([] if state is None else state.notes), *choices.notes]
    if lacking:
        section.text(
            "Without a stock-recruit curve, there is no MSY to judge the stock against. "
            "For its status, fit a curve with srmodel, or give agreed values as "
            f"write_report(advice=...): {' and '.join(lacking)}."
        )
    if lacks_curve:
        notes = [note for note in notes if note in choices.notes or not _is_about_msy(note)]
    section.table("Reference points", points.reset_index())
    section.figure("Equilibrium curves.", plot.equilibrium, fit, **options_for(Assumptions))
    if state is not None:
        caption = "Status, with draws of the last year."
        section.figure(caption, plot.kobe, fit, **options_for(plot.kobe) | options_for(Assumptions))
        caption = "Status in the last years, and the probability of each quadrant"
        section.table(caption, state.tail(5).reset_index())
    section.table("Catch options", as_shown(choices).reset_index())
    if not choices.inputs.empty:
        section.table("Inputs to the catch options, by age", choices.inputs.reset_index())
    section.text(*dict.fromkeys(notes))


def _is_about_msy(note: str) -> bool:
    """Tell whether a note is about an MSY that the report does not show."""
    phrases = ("Fmsy is only", "SSBmsy is only", "no msy", "no crash")
    return any(phrase in note for phrase in phrases)


def check_advice(options: Mapping[str, object]) -> None:
    """Refuse any option that none of the advice functions accepts."""
    known = {name for verb in _ADVICE for name in signature(verb).parameters} - {"source"}
    known |= {"previous"} if options.get("points") is not None else set()
    for name in options.keys() - known:
        raise DataError(f"advice has no option '{name}'. {suggestion(name, sorted(known))}")
