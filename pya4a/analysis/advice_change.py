"""Why the advice changed since last year, step by step."""

import math
from collections.abc import Iterator, Mapping
from inspect import signature
from typing import Any, NamedTuple, cast

import pandas as pd

from pya4a.advice.agreed_points import POINTS, read_points
from pya4a.advice.basis import not_negative
from pya4a.advice.inputs.mean_years import MeanYears
from pya4a.advice.options import catch_options
from pya4a.advice.scenarios import advice_year, advised_row
from pya4a.advice.table import Table
from pya4a.advice.targets import intermediate_targets
from pya4a.analysis.changed_fits import FitStep, fits_between
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import converged_fit
from pya4a.errors import DataError, DataWarning, FitWarning, collected, within
from pya4a.wording import in_words, suggestion

Settings = dict[str, Any]

LAST_YEAR = "Last year's advice"
PUBLISHED = "Last year's published advice"
NO_CHANGE = "No change"
_ADVICE = "advice"
_POINT_ARGUMENTS = ("fmsy", "btrigger", "blim")
# The settings that each step brings in. The years of each mean count as settings of their own.
_STEPS = {
    "Biology": ("biology",),
    "Selectivity and discards": ("selectivity", "discards"),
    "Recruitment": ("recruitment", "recruitment_years", "replace_recruits"),
    "Intermediate year": ("intermediate",),
    "Method of forecast": ("method", "base_year", "f_noise", "exact", "max_f", "draws", "seed"),
    "Reference points": ("points", _ADVICE, "scenarios", "previous_tac"),
}
_SHOWN_ONLY_IF_THEY_MATTER = ("Selectivity and discards", "Method of forecast")
_TITLES = {part: f"years of {part}" for part in MeanYears._fields} | {"previous_tac": "last TAC"}
_TARGETS = {
    "f": "an F of {}",
    "f_years": "the mean F of {} years",
    "f_multiplier": "{} times the last F",
    "ssb": "an SSB of {}",
}
_DEFAULTS = {name: each.default for name, each in signature(catch_options).parameters.items()}


class _Advice(NamedTuple):
    """The advice after one step, and the years that its means were of."""

    year: float
    catch: float
    fbar: float
    years_used: Mapping[str, list[int]]


def advice_change(
    previous: Fit,
    fit: Fit,
    *,
    settings: Mapping[str, object],
    previous_settings: Mapping[str, object] | None = None,
    published: float | None = None,
) -> Table:
    """Explain the change from last year's advice to this year's.

    It starts from last year's fit and settings. It then brings in, one at a time, the revised
    data, the new year, the model, the biology, the recruitment, the intermediate year and the
    reference points. Until their own steps, the biology and the recruitment are those of the same
    calendar years as last year. The shares depend on this order.

    Parameters
    ----------
    previous
        Last year's fit.
    fit
        This year's fit.
    settings
        This year's arguments of `catch_options`, with the reference points. The advice is the row
        of the MSY approach or of Fmsy, unless "advice" gives the label of another row.
    previous_settings
        Last year's arguments. By default they are the same.
    published
        The catch that was advised last year, if it may differ from the one that is computed.

    Returns
    -------
    Table
        A row for each step: the advice `year`, the advised `catch` and its `fbar` after the step,
        the step's `change` in the catch, its `share` of last year's advice, and the `detail`. The
        changes add up to the whole. A step that cannot be computed has NaN, and its change is in
        that of the next.

    Examples
    --------
    >>> last_year = fit.update(stock=stock.window(end=2008))
    >>> steps = pya4a.advice_change(last_year, fit, settings={"fmsy": 0.25})
    >>> float(steps.change["Revised data"]), int(steps.year["The new year"])
    (0.0, 2011)
    """
    previous, fit = converged_fit(previous, "advice_change"), converged_fit(fit, "advice_change")
    added = fit.model.assessed_years[-1] - previous.model.assessed_years[-1]
    if added < 0:
        raise DataError("The previous fit ends later than this one. Give last year's fit first.")
    new = _by_step(settings)
    old = _moved_on(new, -added) if previous_settings is None else _by_step(previous_settings)
    if old[_ADVICE] is None and new[_ADVICE] is None:
        old, new = _for_usual_rule(old), _for_usual_rule(new)

    rows = {}
    with collected(DataWarning, FitWarning):  # Each year's own table of scenarios has its notes.
        with within("Last year's advice"):
            first = _advice(previous, old)
        last = _advice(fit, new)
        rows[LAST_YEAR] = first, "Last year's fit and settings"
        if published is not None:
            given = first._replace(catch=not_negative(published, "published"), fbar=math.nan)
            rows = {PUBLISHED: (given, "As given"), "Recomputed": rows[LAST_YEAR]}
        rows |= _fit_steps(fits_between(previous, fit), first, old, added)
        held = _held(_moved_on(old, added), first)
        rows |= _setting_steps(fit, held, new, list(rows.values())[-1][0], last)
    return _as_table(rows)


def _by_step(given: Mapping[str, object]) -> Settings:
    """Give every setting of the steps a value, in a form in which two can be compared."""
    known = [*_DEFAULTS, _ADVICE]
    known.remove("source")
    for name in given.keys() - set(known):
        raise DataError(f"The settings have no '{name}'. {suggestion(name, known)}")
    settings: Settings = _DEFAULTS | {_ADVICE: None} | dict(given)
    overriding = {name: settings.pop(name) for name in _POINT_ARGUMENTS}
    points = read_points(settings["points"], **overriding)
    settings["points"] = {name: value for name, value in points.items() if name in POINTS}
    settings |= MeanYears.of(settings.pop("years"))._asdict()
    return {name: settings[name] for names in _STEPS.values() for name in names}


def _for_usual_rule(settings: Settings) -> Settings:
    """Drop the points and the scenarios that the MSY approach does not use."""
    points = {name: each for name, each in settings["points"].items() if name in _POINT_ARGUMENTS}
    return settings | {"points": points, "scenarios": None, "previous_tac": None}


def _moved_on(settings: Settings, years: int) -> Settings:
    """Move the settings that name the forecast's own years, for a fit that ends later."""
    moved = dict(settings)
    if moved["base_year"] is not None:
        moved["base_year"] += years
    if isinstance(moved["recruitment"], Mapping):
        moved["recruitment"] = {year + years: each for year, each in moved["recruitment"].items()}
    return moved


def _held(settings: Settings, first: _Advice) -> Settings:
    """Fix the years of the biology and the recruitment at those that last year's advice used."""
    held = dict(settings)
    if "biology" in first.years_used:
        held["biology"] = tuple(first.years_used["biology"])
    if "recruitment" in first.years_used:
        held["recruitment_years"] = list(first.years_used["recruitment"])
    return held


def _advice(fit: Fit, settings: Settings) -> _Advice:
    arguments = dict(settings)
    label = arguments.pop(_ADVICE)
    years = {part: arguments.pop(part) for part in MeanYears._fields}
    if any(period is not None for period in years.values()):
        arguments["years"] = years
    table = catch_options(fit, **arguments)
    row = advised_row(table, label)
    if row is None:
        raise DataError("The settings need an fmsy, or the label of a scenario as their advice.")
    figures = float(table.catch[row]), float(table.fbar[row])
    return _Advice(advice_year(table), *figures, table.attrs["years_used"])


def _attempted(fit: Fit, settings: Settings, detail: str) -> tuple[_Advice, str]:
    try:
        return _advice(fit, settings), detail
    except DataError as error:
        return _unknown(str(error))


def _unknown(reason: str) -> tuple[_Advice, str]:
    detail = f"This cannot be computed alone, so it counts with the next step. {reason}"
    return _Advice(math.nan, math.nan, math.nan, {}), detail


def _fit_steps(
    steps: Iterator[FitStep], first: _Advice, old: Settings, added: int
) -> dict[str, tuple[_Advice, str]]:
    """Give the advice of each fit between the two, under last year's settings."""
    rows = {}
    advice = first
    for step in steps:
        if step.fit is None:
            advice, detail = _unknown(step.detail)
        elif step.is_changed or math.isnan(advice.catch):
            settings = _held(_moved_on(old, added), first) if step.has_new_years else old
            advice, detail = _attempted(step.fit, settings, step.detail)
        else:
            detail = NO_CHANGE
        rows[step.name] = advice, detail
    return rows


def _setting_steps(
    fit: Fit, old: Settings, new: Settings, advice: _Advice, last: _Advice
) -> dict[str, tuple[_Advice, str]]:
    """Change the settings to this year's, a step at a time. `last` is the advice with them all."""
    rows = {}
    settings, target = dict(old), _held(new, last)
    for step, names in _STEPS.items():
        changed = [name for name in names if not _is_same(settings[name], target[name])]
        detail = "; ".join(_change_in_words(name, settings[name], target[name]) for name in changed)
        settings |= {name: target[name] for name in names}
        before = advice.catch
        if changed and all(_is_same(settings[name], target[name]) for name in settings):
            advice = last
        elif changed:
            advice, detail = _attempted(fit, settings, detail)
        if (changed and advice.catch != before) or step not in _SHOWN_ONLY_IF_THEY_MATTER:
            rows[step] = advice, detail or NO_CHANGE
    return rows


def _is_same(one: object, other: object) -> bool:
    try:
        return one is other or bool(one == other)
    except ValueError:  # They are arrays.
        return False


def _change_in_words(name: str, old: object, new: object) -> str:
    if name == "points":
        before, after = cast(Settings, old), cast(Settings, new)
        return "; ".join(
            _change_in_words(words, before.get(point), after.get(point))
            for point, words in POINTS.items()
            if before.get(point) != after.get(point)
        )
    if name == "intermediate":
        return f"It has {_target_in_words(new)}, in place of {_target_in_words(old)}"
    title = _TITLES.get(name, name.replace("_", " "))
    usual = "none" if name in POINTS.values() else "the default"
    old, new = (usual if each is None else in_words(each) for each in (old, new))
    return f"{title[0].upper()}{title[1:]}: {new}, in place of {old}"


def _target_in_words(given: Any) -> str:
    targets = intermediate_targets(given)
    if not targets:
        return "no place in the forecast"
    kind, value, _, max_catch = targets[0]
    words = _TARGETS.get(kind, f"a {kind.replace('_', ' ')} of {{}}").format(in_words(value))
    words = "the last F" if (kind, value) == ("f_multiplier", 1) else words
    return words if max_catch is None else f"{words}, with a catch of at most {in_words(max_catch)}"


def _as_table(rows: Mapping[str, tuple[_Advice, str]]) -> Table:
    table = pd.DataFrame(
        [(*advice[:3], detail) for advice, detail in rows.values()],
        pd.Index(rows, name="step"),
        ["year", "catch", "fbar", "detail"],
    )
    known = table.catch.dropna()
    table.insert(3, "change", known.diff())
    table.insert(4, "share", table.change / (known.iloc[0] or math.nan))
    notes = [
        "Each step keeps those above it, so the changes add up to the whole. Their shares depend "
        "on this order."
    ]
    return Table.of(table.astype({"year": "Int64"}), None, notes)
