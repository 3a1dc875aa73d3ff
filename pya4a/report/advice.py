"""The report's section on reference points, status and catch options."""

from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import pya4a.plot as plot
from pya4a.advice.agreed_points import read_points
from pya4a.advice.basis import basis_of
from pya4a.advice.forecast import forecast
from pya4a.advice.inputs.assumptions import Assumptions
from pya4a.advice.options import catch_options
from pya4a.advice.points import reference_points
from pya4a.advice.scenarios import headline
from pya4a.advice.status import has_no_msy, status
from pya4a.advice.table import as_shown, inputs_heading
from pya4a.assessment.abilities import CanAdvise, has_ability
from pya4a.assessment.fit import Fit
from pya4a.errors import DataError, DataWarning, collected
from pya4a.management.stochastic_msy import StochasticMsy
from pya4a.report.management import add_stochastic_msy
from pya4a.report.page import Page, Section
from pya4a.report.scenarios import (
    add_forecast_inputs,
    add_intervals,
    add_points,
    add_scenario_tables,
    limits_in,
)
from pya4a.wording import suggestion

_ADVICE_FUNCTIONS: tuple[Callable[..., object], ...] = (reference_points, status, catch_options)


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
            _add_status_and_options(section, fit, options)
    except DataError as error:
        if options:
            raise
        section.text(f"There is no advice: {error}")


def _add_scenarios(page: Page, fit: Fit, options: Mapping[str, Any]) -> None:
    """Add ICES's catch scenarios, the forecast under the first, and where the points came from."""
    section = page.section("Catch scenarios", first=True)  # The report is read for its advice.
    overriding = {name: options.get(name) for name in ("fmsy", "btrigger", "blim")}
    points = read_points(options["points"], **overriding)
    scenarios = catch_options(fit, **_options_of(options, catch_options))

    section.lead(headline(scenarios, fit.units.get("catch", "")))
    add_scenario_tables(section, scenarios, fit)

    forecast_options: dict[str, Any] = {"intermediate": True} | _options_of(options, forecast)
    future = forecast(fit, f=scenarios.fbar.iloc[0], horizon=2, **forecast_options)
    caption = f"The stock, with two years at the F of the first scenario ({scenarios.index[0]})."
    section.figure(caption, plot.forecast, future, points=points, previous=options.get("previous"))
    if "fmsy" in points and (options.get("ssbmsy") or "btrigger" in points):
        _add_kobe(section, fit, {**options, **points, "ssbmsy": options.get("ssbmsy")})

    add_points(section, points)
    add_forecast_inputs(section, scenarios)
    if isinstance(options["points"], StochasticMsy):
        add_stochastic_msy(page, options["points"])


def _for_equilibria(options: Mapping[str, object]) -> dict[str, Any]:
    """Keep the assumptions that reference points have. They do not depend on the last recruits."""
    found = _options_of(options, Assumptions)
    found.pop("replace_recruits", None)
    return found


def _add_kobe(section: Section, fit: Fit, options: Mapping[str, object]) -> None:
    arguments = _options_of(options, plot.kobe) | _for_equilibria(options)
    section.figure("Status, with draws of the last year.", plot.kobe, fit, **arguments)


def _options_of(options: Mapping[str, object], function: Callable[..., object]) -> dict[str, Any]:
    """Keep the options that a function accepts."""
    return {name: options[name] for name in signature(function).parameters if name in options}


def _lacking_benchmarks(options: Mapping[str, object]) -> list[str]:
    """Name the reference points that only a stock-recruit curve or the user could supply."""
    lacking = []
    if options.get("fmsy") is None:
        lacking.append("fmsy")
    if options.get("ssbmsy") is None and options.get("btrigger") is None:
        lacking.append("btrigger")
    return lacking


def _add_status_and_options(section: Section, fit: Fit, options: Mapping[str, object]) -> None:
    """Add the reference points, the status if there is an MSY to judge it by, and catch options."""
    assumptions = _for_equilibria(options)
    lacks_curve = has_no_msy(basis_of(fit, None, 0, Assumptions(**assumptions)).projection)
    lacking = _lacking_benchmarks(options) if lacks_curve else []
    points = reference_points(fit, **_options_of(options, reference_points))
    catches = catch_options(fit, **_options_of(options, catch_options))
    stock_status = None if lacking else status(fit, **_options_of(options, status))

    notes = list(points.notes)
    if stock_status is not None:
        notes += stock_status.notes
    notes += catches.notes
    if lacks_curve:
        points = points.drop(["msy", "crash"])
        notes = [note for note in notes if note in catches.notes or not _is_about_msy(note)]

    if lacking:
        section.text(
            "Without a stock-recruit curve, there is no MSY to judge the stock against. "
            "For its status, fit a curve with srmodel, or give the report agreed values of "
            f"{' and '.join(lacking)}."
        )
    section.table("Reference points", points.reset_index())
    section.figure("Equilibrium curves.", plot.equilibrium, fit, **assumptions)
    if stock_status is not None:
        _add_kobe(section, fit, options)
        caption = "Status in the last years, and the probability of each quadrant"
        section.table(caption, stock_status.tail(5).reset_index())
    section.table("Catch options", as_shown(catches).drop(columns=limits_in(catches)).reset_index())
    add_intervals(section, catches)
    if not catches.inputs.empty:
        section.table(inputs_heading(catches), catches.inputs.reset_index())
    section.text(*dict.fromkeys(notes))


def _is_about_msy(note: str) -> bool:
    """Tell whether a note is about an MSY that the report does not show."""
    phrases = ("Fmsy is only", "SSBmsy is only", "no msy", "no crash")
    return any(phrase in note for phrase in phrases)


def check_advice(options: Mapping[str, object]) -> None:
    """Refuse any option that none of the advice functions accepts."""
    known = {name for function in _ADVICE_FUNCTIONS for name in signature(function).parameters}
    known.discard("source")
    if options.get("points") is not None:
        known.add("previous")
    for name in options:
        if name not in known:
            raise DataError(f"advice has no option '{name}'. {suggestion(name, sorted(known))}")
