"""Check the formulas and fixed sds that a user gave, and assign them to the fleets."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from pya4a.arguments import is_number
from pya4a.errors import DataError, FormulaError, FormulaListError, within
from pya4a.formula import Formula, parse
from pya4a.formula.constants import with_constants
from pya4a.models.a4a.data.fleet import CATCH
from pya4a.models.a4a.data.settings import FixedSd
from pya4a.models.a4a.parameters.curves import Curve, find_curve
from pya4a.wording import counted, listing, suggestion

_RESPONSES = {"fmodel": "F", "qmodel": "Q", "srmodel": "R", "n1model": "N1", "vmodel": "V"}


@dataclass(frozen=True)
class Formulas:
    """`given` holds the parsed formulas by label, such as 'qmodel[BTS]'. The rest take defaults."""

    given: dict[str, Formula]
    curve: Curve | None
    sd: dict[str, float]
    drop_tolerance: float

    def variables(self) -> set[str]:
        return {name for formula in self.given.values() for name in formula.variables()}


def fleet_label(submodel: str, fleet: str) -> str:
    return f"{submodel}[{fleet}]"


def read_formulas(settings: Mapping[str, Any], covariates: Iterable[str]) -> Formulas:
    indices = list(settings["indices"])
    fleets = [CATCH, *indices]
    texts = [(name, name, settings[name]) for name in ("fmodel", "srmodel", "n1model")]
    for submodel, names in (("qmodel", indices), ("vmodel", fleets)):
        assigned = by_fleet(settings[submodel], names, submodel)
        texts += [(submodel, fleet_label(submodel, name), text) for name, text in assigned.items()]
    given, variables = {}, settings["variables"] or {}
    data_names = {"age", "year", *covariates}
    constants = {name: value for name, value in variables.items() if name not in data_names}
    for submodel, label, text in texts:
        if text is not None:
            with within(label):
                given[label] = with_constants(_parse_for(submodel, text), constants)
    with within("srmodel"):
        curve = find_curve(given["srmodel"]) if "srmodel" in given else None
    if curve and "recruitment" in indices:
        raise DataError("'recruitment' names the curve's likelihood: give that index another name.")
    return Formulas(given, curve, _fixed_sd(settings["sd"], fleets), settings["drop_tolerance"])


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


def _parse_for(submodel: str, text: str) -> Formula:
    formula, response = parse(text), _RESPONSES[submodel]
    if formula.response is not None and formula.response.upper() != response:
        raise FormulaError(
            f"The left side of {submodel} is 'log {response}' or nothing, "
            f"not 'log {formula.response}'."
        )
    return formula


def _fixed_sd(setting: FixedSd, fleets: list[str]) -> dict[str, float]:
    given: dict[str, float | None] = by_fleet(setting, fleets, "sd")
    fixed = {name: sd for name, sd in given.items() if sd is not None}
    for name, sd in fixed.items():
        if not (is_number(sd) and sd > 0):
            raise DataError(f"The sd of {name} must be a number above zero, not {sd!r}.")
    return {name: float(sd) for name, sd in fixed.items()}
