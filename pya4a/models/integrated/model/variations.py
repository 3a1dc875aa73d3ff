"""Work out the settings of a copy of an integrated model, for `update` and `peel`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pya4a.arrays import Flags
from pya4a.errors import DataError
from pya4a.formula.resize import resized
from pya4a.models.integrated.data.biology import BIOLOGY_SLOTS
from pya4a.models.integrated.data.fleet import Fleet, composition_field, data_fields, fleet_list
from pya4a.models.integrated.data.settings import Settings
from pya4a.models.integrated.parameters.selectivity import rows_of
from pya4a.models.integrated.parameters.structure import Structure
from pya4a.objects.index import chosen_indices
from pya4a.wording import suggestion

_BARE_TABLE = (list, tuple, np.ndarray)
# Each pair holds two parametrisations of one thing. Giving either one clears the other.
_ALTERNATIVES = (
    (("m",), ("log_m",)),
    (("log_r0", "steepness"), ("msy", "fmsy")),
    (("recruitment_sd", "index_sd"), ("rho", "precision")),
)


def expand_shortcuts(model: Settings, settings: dict[str, Any]) -> dict[str, Any]:
    """Turn the shortcuts `selectivity` and `indices` into fleets, and clear replaced settings."""
    for one, other in (*_ALTERNATIVES, *(pair[::-1] for pair in _ALTERNATIVES)):
        if any(settings.get(name) is not None for name in one):
            settings = dict.fromkeys(other) | settings
    fleets = fleet_list(settings.get("fleets", model.fleets))
    if "selectivity" in settings:
        given, names = settings.pop("selectivity"), [fleet.name for fleet in fleets]
        if not isinstance(given, Mapping):
            raise DataError(
                "selectivity is a dict by fleet. In explore, give a list of such dicts."
            )
        for name in given.keys() - set(names):
            raise DataError(f"There is no fleet '{name}'. {suggestion(name, names)}")
        settings["fleets"] = fleets = [
            each.replace(selectivity=given.get(each.name, each.selectivity)) for each in fleets
        ]
    if "indices" in settings:
        with_index = {each.name: each for each in fleets if each.index is not None}
        kept = chosen_indices(settings.pop("indices"), with_index)
        if not isinstance(kept, dict):
            raise DataError("indices is a list of the names to keep.")
        shared = _shared_selectivities(
            each for each in fleets if each.name in kept or each.catch is not None
        )
        settings["fleets"] = _with_data(
            each if each.name in kept else _without_index(each, shared) for each in fleets
        )
    return settings


def _shared_selectivities(fleets: Iterable[Fleet]) -> set[str]:
    return {each.selectivity for each in fleets if isinstance(each.selectivity, str)}


def _without_index(fleet: Fleet, shared: set[str]) -> Fleet:
    """Drop an index. A survey loses its compositions too, unless its selectivity is shared."""
    if fleet.index is None or fleet.catch is not None or fleet.name in shared:
        return fleet.replace(index=None)
    return fleet.replace(index=None, ages=None, lengths=None)


def _with_data(fleets: Iterable[Fleet]) -> list[Fleet]:
    """Keep the fleets that have data, and those whose selectivity another fleet shares."""
    fleets = list(fleets)
    shared = _shared_selectivities(fleets)
    return [each for each in fleets if each.name in shared or data_fields(each)]


def _years_left(seen: Flags, removed: int) -> int:
    """Count the model's years up to a source's last observation, less those that are `removed`."""
    last = int(np.nonzero(seen)[0].max(initial=-1))
    return max(last + 1 - removed, 0)


def peeled_settings(
    structure: Structure, end: int, hold_k: bool, hide_last: bool, by_fleet: bool = False
) -> dict[str, object]:
    """Return the settings of the model with no data after the year `end`.

    With `by_fleet`, an index and a survey's compositions lose as many years as the model does,
    counted from their own last observation.
    """
    model, fleets = structure.model, []
    years = structure.biology.years
    kept = years[: years.index(end) + 1]
    for place, fleet in enumerate(model.fleets):
        changes: dict[str, object] = {}
        index, found = structure.indices[place], structure.compositions[place]
        # A hindcast hides a survey's last compositions with its index, but keeps a fishery's.
        count = len(kept) - (hide_last and index is not None and place not in structure.fishing)
        index_count = len(kept) - hide_last
        if by_fleet and index is not None:
            index_count = _years_left(index.seen, len(years) - len(kept))
        if by_fleet and found is not None and place not in structure.fishing:
            count = _years_left(found.seen, len(years) - len(kept))
        for field, seen, length in (
            ("catch", structure.catches[place] > 0, len(kept)),
            ("index", index and index.seen, index_count),
            (composition_field(fleet), found and found.seen, count),
        ):
            if (held := getattr(fleet, field)) is not None and seen is not None:
                changes[field] = held.loc[: years[length - 1]] if seen[:length].any() else None
        for field in ("catch_wt", "selectivity"):
            if isinstance(table := getattr(fleet, field), _BARE_TABLE):
                changes[field] = structure.biology.table(table, field)[:, : len(kept)]
        if (own := structure.selectivities.get(place)) and own.names and not hold_k:
            rows = (rows_of(own.points, each, own.by_length) for each in (years, kept))
            changes["selectivity"] = resized(str(fleet.selectivity), "year", *rows)
        fleets.append(fleet.replace(**changes))
    # A bare array of ages by years would not match the shorter years, so it is given labels.
    bare = [slot for slot in BIOLOGY_SLOTS if isinstance(getattr(model, slot), _BARE_TABLE)]
    tables = {slot: getattr(structure.biology.frame, slot) for slot in bare}
    return {"fleets": _with_data(fleets), "years": (years[0], end)} | tables
