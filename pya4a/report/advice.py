"""The report's section on reference points, status and catch options."""

from collections.abc import Mapping
from inspect import signature
from typing import Any

import pya4a.plot as plot
from pya4a.advice.options import catch_options
from pya4a.advice.points import reference_points
from pya4a.advice.status import status
from pya4a.errors import DataError
from pya4a.inference.fit import Fit
from pya4a.objects.outlook import Assumptions
from pya4a.report.page import Page
from pya4a.wording import suggestion

_ADVICE: tuple[Any, ...] = (reference_points, status, catch_options)


def add_advice(page: Page, fit: Fit[Any], options: dict[str, Any]) -> None:
    def taking(function: Any) -> dict[str, Any]:
        return {
            name: value for name, value in options.items() if name in signature(function).parameters
        }

    section = page.section("Status and catch options")
    try:
        points, state, choices = (verb(fit, **taking(verb)) for verb in _ADVICE)
    except DataError as error:
        if options:
            raise
        section.text(f"There is no advice: {error}")
        return
    section.text(*dict.fromkeys([*points.notes, *state.notes]))
    section.table("Reference points", points.reset_index())
    section.figure("Equilibrium curves.", plot.equilibrium, fit, **taking(Assumptions))
    section.figure(
        "Status, with draws of the last year.",
        plot.kobe,
        fit,
        **taking(plot.kobe) | taking(Assumptions),
    )
    recent = state.tail(5).rename(columns=lambda name: name.replace("_", " "))  # so that they wrap
    section.table("Status in the last years, and the chance of each quadrant", recent.reset_index())
    section.table("Catch options", choices.reset_index())
    section.text(*(note for note in choices.notes if note not in (*points.notes, *state.notes)))


def check_advice(options: Mapping[str, Any]) -> None:
    known = {name for verb in _ADVICE for name in signature(verb).parameters} - {"source"}
    for name in options.keys() - known:
        raise DataError(f"advice has no option '{name}'. {suggestion(name, sorted(known))}")
