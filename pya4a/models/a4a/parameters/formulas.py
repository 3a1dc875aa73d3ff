"""Check the formulas and fixed sds that a user gave, and assign them to the fleets."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from pya4a.arguments import is_number
from pya4a.errors import DataError, FormulaError, warn, within
from pya4a.formula import Formula, parse
from pya4a.formula.constants import with_constants
from pya4a.formula.random_terms import has_random_terms
from pya4a.models.a4a.data.biology import BIOLOGY
from pya4a.models.a4a.data.fleet import CATCH
from pya4a.models.a4a.data.fleet_settings import FleetSettings
from pya4a.models.a4a.data.settings import STATE_SPACE_SETTINGS, FixedSd
from pya4a.models.a4a.parameters.by_fleet import by_fleet, given_correlations, given_for_survival
from pya4a.models.a4a.parameters.constraints import Constraints
from pya4a.models.a4a.parameters.curves import Curve, find_curve
from pya4a.models.a4a.parameters.fields import MODELLED_SLOTS, FieldModel, read_field
from pya4a.models.a4a.parameters.presets import with_preset
from pya4a.wording import listing

_RESPONSES = {"fmodel": "F", "qmodel": "Q", "srmodel": "R", "n1model": "N1", "vmodel": "V"}
SINGLE_FORMULAS = ("fmodel", "srmodel", "n1model", "process", "catch_multiplier")
# These have a formula for each fleet. The first two are for the indices alone.
INDEX_FORMULAS = ("qmodel", "q_power")
FLEET_FORMULAS = (*INDEX_FORMULAS, "vmodel", "variance_power")
_CORRELATIONS = ("iid", "cs", "ar1", "unstructured")


@dataclass(frozen=True)
class Formulas:
    """`given` holds the parsed formulas by label, such as 'qmodel[BTS]'. The rest take defaults."""

    given: dict[str, Formula]
    curve: Curve | None
    fields: dict[str, FieldModel]
    fleets: FleetSettings
    constraints: Constraints
    drop_tolerance: float
    is_state_space: bool
    survival_correlation: str | None
    unfished: Sequence[int]

    def variables(self) -> set[str]:
        return {name for formula in self.given.values() for name in formula.variables()}


def fleet_label(submodel: str, fleet: str) -> str:
    return f"{submodel}[{fleet}]"


def fleets_of(setting: str, indices: Iterable[str]) -> list[str]:
    """List the fleets that a setting has a value for, in the order in which a list gives them."""
    return list(indices) if setting in INDEX_FORMULAS else [CATCH, *indices]


def read_formulas(settings: Mapping[str, Any], covariates: Iterable[str]) -> Formulas:
    """Parse the formulas among a model's settings, and decide which solver they need."""
    settings = with_preset(settings)
    given = _parsed_formulas(settings, covariates)
    with within("srmodel"):
        curve = find_curve(given["srmodel"]) if "srmodel" in given else None
    if curve and "recruitment" in settings["indices"]:
        raise DataError("'recruitment' names the curve's likelihood: give that index another name.")
    fields = {}
    for slot in MODELLED_SLOTS:
        label = fleet_label("biology", slot)
        if label in given:
            with within(label):
                fields[slot] = read_field(slot, given[label])
    is_state_space = (
        any(settings[name] is not None for name in STATE_SPACE_SETTINGS)
        or any(map(has_random_terms, given.values()))
        or bool(curve and math.isnan(curve.cv))
    )
    return Formulas(
        given=given,
        curve=curve,
        fields=fields,
        constraints=Constraints.checked(settings["fixed"], settings["tied"]),
        fleets=FleetSettings(
            weights=settings["weights"] or {},
            known_correlation=settings["known_correlation"] or {},
            catch_totals=settings["catch_totals"] or (),
            sd=_fixed_sd(settings["sd"], [CATCH, *settings["indices"]]),
            correlation=_correlations(settings),
            plus_groups=settings["plus_groups"] or (),
            at_spawning=settings["at_spawning"] or (),
        ),
        drop_tolerance=settings["drop_tolerance"],
        is_state_space=is_state_space,
        survival_correlation=_survival_correlation(settings),
        unfished=settings["unfished"] or (),
    )


def _formula_texts(settings: Mapping[str, Any]) -> Iterator[tuple[str, str, str | None]]:
    """Yield the setting, the label and the text of each formula that may be given."""
    for setting in SINGLE_FORMULAS:
        yield setting, setting, settings[setting]
    for setting in FLEET_FORMULAS:
        fleets = fleets_of(setting, settings["indices"])
        for fleet, text in by_fleet(settings[setting], fleets, setting).items():
            yield setting, fleet_label(setting, fleet), text
    for fleet, text in given_correlations(settings).items():
        if _is_formula(text):
            yield "correlation", fleet_label("correlation", fleet), text
    biology = settings["biology"] or {}
    if not isinstance(biology, Mapping):
        raise DataError('biology must be a dict by slot, such as {"stock_wt": "~field()"}.')
    by_slot: dict[str, Any] = by_fleet(biology, list(MODELLED_SLOTS), "biology")
    for slot, text in by_slot.items():
        yield "biology", fleet_label("biology", slot), text


def _parsed_formulas(settings: Mapping[str, Any], covariates: Iterable[str]) -> dict[str, Formula]:
    """Parse each formula that is given, and put the user's `variables` into it."""
    data_names = {"age", "year", *covariates}
    variables = settings["variables"] or {}
    constants = {name: value for name, value in variables.items() if name not in data_names}
    parsed = {}
    for setting, label, text in _formula_texts(settings):
        if text is None:
            continue
        with within(label):
            formula = _parse_for(setting, text)
            parsed[label] = with_constants(formula, constants)
        for name in constants.keys() & formula.variables():
            if name.replace(".", "_") in (*BIOLOGY, "catch_wt"):
                warn(f"In {label}, {name} is taken from variables, and is not the stock's slot.")
    return parsed


def _survival_correlation(settings: Mapping[str, Any]) -> str | None:
    structure = given_for_survival(settings)
    if structure in (None, "iid"):
        return None
    if structure not in ("cs", "ar1"):
        raise DataError(f'The correlation of survival is "iid", "cs" or "ar1", not {structure!r}.')
    if settings["process"] is None:
        raise DataError('A correlation of survival needs deviations in it: give process="~1" too.')
    if len(settings["stock"].ages) < 3:
        raise DataError("A correlation of survival needs a stock with three or more ages.")
    return str(structure)


def _is_formula(correlation: object) -> bool:
    return isinstance(correlation, str) and "~" in correlation


def _correlations(settings: Mapping[str, Any]) -> dict[str, str]:
    """Return the structure of each fleet whose errors are correlated."""
    structures = {}
    for fleet, given in given_correlations(settings).items():
        if _is_formula(given):
            structures[fleet] = "steps"
        elif given is not None and given not in _CORRELATIONS:
            raise DataError(
                f"A correlation is one of {listing(_CORRELATIONS)}, or a formula in age, not "
                f"{given!r}."
            )
        elif given not in (None, "iid"):
            structures[fleet] = given
    return structures


def _parse_for(submodel: str, text: str) -> Formula:
    formula, response = parse(text), _RESPONSES.get(submodel)
    if formula.response is not None and response is None:
        raise FormulaError(f"{submodel} has no left side.")
    if formula.response is not None and formula.response.upper() != response:
        raise FormulaError(
            f"The left side of {submodel} is 'log {response}' or nothing, "
            f"not 'log {formula.response}'."
        )
    return formula


def _fixed_sd(setting: FixedSd, fleets: list[str]) -> dict[str, float | xr.DataArray]:
    fixed: dict[str, float | xr.DataArray] = {}
    given: dict[str, Any] = by_fleet(setting, fleets, "sd")
    for name, sd in given.items():
        if isinstance(sd, xr.DataArray) and isinstance(setting, Mapping):
            fixed[name] = sd
        elif is_number(sd) and sd > 0:
            fixed[name] = float(sd)
        elif sd is not None:
            raise DataError(f"The sd of {name} must be a number above zero, not {sd!r}.")
    return fixed
