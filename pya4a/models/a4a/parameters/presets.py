"""The presets, which fill in each formula and correlation that a user does not give.

A saved fit names its preset and holds only its estimates. So a preset must never change: a better
model needs a new name. benchmarks/real_stocks.py and benchmarks/state_space.py compare them.
"""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from pya4a.errors import DataError, within
from pya4a.formula.edits import edited
from pya4a.models.a4a.data.fleet import CATCH
from pya4a.models.a4a.parameters.by_fleet import (
    by_fleet,
    fleets_by_age,
    given_correlations,
    given_for_survival,
)
from pya4a.models.a4a.parameters.defaults import CONSTANT
from pya4a.objects import Index, Stock
from pya4a.objects.composite import whole_numbers
from pya4a.objects.fit_record import SURVIVAL

NO_PROCESS = "none"
_STARTS_WITH_DOT = re.compile(r"([^~]*~)?\s*\.(?![\w.])")


class FleetChoices(NamedTuple):
    """A preset's settings for the catch or an index. The catch has no use for `qmodel`."""

    qmodel: str = CONSTANT
    vmodel: str = CONSTANT
    correlation: str = "iid"


class FleetAges(NamedTuple):
    """The ages that a fleet observes, which are two or more, and those that it has no data for."""

    observed: Sequence[int]
    empty: Sequence[int]


class Preset(NamedTuple):
    srmodel: str
    survival_correlation: str
    for_catch: Callable[[FleetAges], FleetChoices]
    for_index: Callable[[FleetAges], FleetChoices]


def _q_by_age(fleet: FleetAges, share_oldest: bool) -> str:
    """Give each age a level. An age with no data takes that of a neighbour."""
    ages = fleet.observed
    is_shared = share_oldest and len(ages) > 2
    own = ages[:-1] if is_shared else ages
    if any(age < ages[-1] or not is_shared for age in fleet.empty):
        return f"factor(findInterval(age, c({', '.join(map(str, own[1:]))})))"
    return f"factor(pmin(age, {own[-1]}))" if is_shared else "factor(age)"


def _youngest_apart(fleet: FleetAges) -> str:
    return f"~factor(age == {fleet.observed[0]})" if len(fleet.observed) > 3 else CONSTANT


PRESETS = {
    # Changes that a survey shows at all ages are mostly taken as real, through correlated survival.
    # With no limit on the year effects, the surveys count for too little in the last years.
    "auto": Preset(
        srmodel="~ar1(year)",
        survival_correlation="ar1",
        for_catch=lambda ages: FleetChoices(correlation="ar1"),
        for_index=lambda ages: FleetChoices(
            qmodel=f"~{_q_by_age(ages, share_oldest=False)} + iid(year, max_sd=0.2)",
            vmodel=_youngest_apart(ages),
        ),
    ),
    "state-space": Preset(
        srmodel="~rw(year)",
        survival_correlation="iid",
        for_catch=lambda ages: FleetChoices(vmodel=_youngest_apart(ages), correlation="ar1"),
        for_index=lambda ages: FleetChoices(
            qmodel=f"~{_q_by_age(ages, share_oldest=True)} + iid(year)", correlation="ar1"
        ),
    ),
}


def with_preset(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """Fill in the preset's settings wherever the user gave none."""
    name = settings["preset"]
    if name is None:
        _refuse_edits(settings)
        return settings
    if str(name) not in PRESETS:
        raise DataError(f'preset must be "auto", "state-space" or None, not {name!r}.')
    preset, stock = PRESETS[name], settings["stock"]
    ages = whole_numbers(stock.ages, "stock's ages")
    unfished = settings["unfished"]
    if unfished is None:
        unfished = sorted(set(ages) - set(_observed_ages(stock) or ages))
    fished = [age for age in ages if age not in unfished]

    filled = {**settings, "unfished": unfished, **_for_fleets(preset, settings, fished)}
    own = {"fmodel": _walks_of_f(fished), "srmodel": preset.srmodel, "n1model": "~factor(age)"}
    for setting, formula in (own | {"process": CONSTANT}).items():
        filled |= _formulas(setting, {setting: settings[setting]}, {setting: formula})
    if settings["process"] == NO_PROCESS:
        filled["process"] = None

    can_correlate = filled["process"] is not None and len(ages) > 2
    of_preset = preset.survival_correlation if can_correlate else "iid"
    filled["correlation"][SURVIVAL] = given_for_survival(settings) or of_preset
    return filled


def _refuse_edits(settings: Mapping[str, Any]) -> None:
    """Refuse what only has a meaning with a preset."""
    if settings["process"] == NO_PROCESS:
        raise DataError(
            'process="none" turns off a preset\'s process. With no preset, leave it out.'
        )
    for setting in ("fmodel", "srmodel", "n1model", "process", "qmodel", "vmodel"):
        given = settings[setting]
        texts = given.values() if isinstance(given, Mapping) else [given]
        if any(isinstance(text, str) and _STARTS_WITH_DOT.match(text) for text in texts):
            raise DataError(f"The dot in {setting} stands for a preset's formula: give preset too.")


def _walks_of_f(ages: Sequence[int]) -> str:
    by = f"pmin(age, {ages[-2]})" if len(ages) > 2 else "age"
    return f'~rw(year, by={by}, cor="ar1")' if len(ages) > 1 else "~rw(year)"


def _for_fleets(
    preset: Preset, settings: Mapping[str, Any], fished: list[int]
) -> dict[str, dict[str, str]]:
    """Return `qmodel`, `vmodel` and `correlation` by fleet: the user's, or else the preset's."""
    indices, by_age = settings["indices"], fleets_by_age(settings)
    stock_ages, choices = whole_numbers(settings["stock"].ages, "stock's ages"), {}
    for name, source in {CATCH: settings["stock"], **indices}.items():
        ages = _observed_ages(source) if name in by_age else []
        if name == CATCH:
            ages = [age for age in ages if age in fished]
        choose = preset.for_catch if name == CATCH else preset.for_index
        empty = [age for age in stock_ages if age in source.ages and age not in ages]
        choices[name] = choose(FleetAges(ages, empty)) if len(ages) > 1 else FleetChoices()

    given = given_correlations(settings)
    filled = {"correlation": {n: given.get(n) or choices[n].correlation for n in by_age}}
    for setting, names in (("qmodel", list(indices)), ("vmodel", list(choices))):
        own = {name: getattr(choices[name], setting) for name in names}
        filled[setting] = _formulas(setting, by_fleet(settings[setting], names, setting), own)
    return filled


def _formulas(setting: str, given: Mapping[str, Any], own: Mapping[str, str]) -> dict[str, str]:
    """Return the user's formulas, with the preset's `own` where there is none or there is a dot."""
    found = {name: own[name] if given.get(name) in (None, "") else given[name] for name in own}
    names_by_text: dict[str, list[str]] = {}
    for name, text in given.items():
        if isinstance(text, str) and _STARTS_WITH_DOT.match(text):
            names_by_text.setdefault(text, []).append(name)
    with within(setting):
        for text, names in names_by_text.items():
            found.update(zip(names, edited([own[name] for name in names], text), strict=True))
    return found


def _observed_ages(source: Stock | Index) -> list[int]:
    values = source.slots.main.values
    is_observed = [(row > 0).any() for row in values]
    return list(itertools.compress(whole_numbers(source.ages, "ages"), is_observed))
