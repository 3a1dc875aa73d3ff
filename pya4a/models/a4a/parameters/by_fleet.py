"""Assign a setting that is given for all fleets, in order or by name, to each fleet."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar, cast

from pya4a.errors import DataError, FormulaListError
from pya4a.models.a4a.data.fleet import CATCH
from pya4a.objects.fit_record import SURVIVAL
from pya4a.wording import counted, listing, suggestion

T = TypeVar("T")


def by_fleet(
    setting: T | Sequence[T] | Mapping[str, T], names: list[str], argument: str
) -> dict[str, T]:
    """Assign one value for all, a list in order, or a dict by name, to the fleets."""
    if isinstance(setting, Mapping):
        for name in setting:
            if name not in names:
                raise DataError(
                    f"{argument} names '{name}', which is not here. {suggestion(name, names)}"
                )
        return dict(setting)
    if not isinstance(setting, list | tuple):
        return dict.fromkeys(names, cast(T, setting))
    if len(setting) != len(names):
        error = DataError if argument == "sd" else FormulaListError
        raise error(
            f"{argument} is a list of {len(setting)}, and needs {counted(len(names), 'item')}: "
            f"one for each of {listing(names, 20)}. Or give one for all, or a dict by name."
        )
    return dict(zip(names, setting, strict=True))


def fleets_by_age(settings: Mapping[str, Any]) -> list[str]:
    sources = {CATCH: settings["stock"], **settings["indices"]}
    return [
        name
        for name, each in sources.items()
        if len(each.ages) > 1 and (name == CATCH or each.kind == "numbers")
    ]


def given_correlations(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return each fleet's correlation. A dict may name survival too, which is no fleet."""
    given, names = settings["correlation"], fleets_by_age(settings)
    if isinstance(given, Mapping):
        given = by_fleet(given, [*names, SURVIVAL], "correlation")
        return {name: each for name, each in given.items() if name != SURVIVAL}
    return by_fleet(given, names, "correlation")


def given_for_survival(settings: Mapping[str, Any]) -> object:
    """Return what `correlation` gives for survival, which only a dict can."""
    given = settings["correlation"]
    return given.get(SURVIVAL) if isinstance(given, Mapping) else None
