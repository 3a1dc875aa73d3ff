"""Keep a stock's catch, landings and discards consistent with each other."""

from collections.abc import Iterable, Mapping

import numpy as np

from pya4a.arrays import Floats
from pya4a.objects.composite import weighted_mean
from pya4a.objects.quant import Quant
from pya4a.objects.units import biomass_units

CATCHES = ("catch", "landings", "discards")
PART_WEIGHTS = ("landings_wt", "discards_wt")


def fill_catches(quants: dict[str, Quant], given: set[str]) -> None:
    """Complete catch = landings + discards from the parts that were given."""
    catch, landings, discards = (quants[f"{total}_n"] for total in CATCHES)
    if not given & {"catch_n", "landings_n"}:
        return
    if "discards_n" not in given:
        split = {"catch_n", "landings_n"} <= given
        values = catch.values - landings.values if split else np.zeros(discards.values.shape)
        main = catch if "catch_n" in given else landings
        discards = quants["discards_n"] = main.like(values, landings)
    if "catch_n" not in given:
        quants["catch_n"] = landings.like(landings.values + discards.values, discards)
    elif "landings_n" not in given:
        quants["landings_n"] = catch.like(catch.values - discards.values, discards)
    if "catch_wt" not in given and "landings_wt" in given:
        parts = [quants[slot] for slot in (*PART_WEIGHTS, "landings_n", "discards_n")]
        quants["catch_wt"] = parts[0].like(_mean_weight(quants), *parts)
    elif "landings_wt" not in given and "discards_wt" not in given:
        quants["landings_wt"] = quants["discards_wt"] = quants["catch_wt"]


def totals_of(quants: Mapping[str, Quant], which: Iterable[str]) -> dict[str, Quant]:
    """Numbers times weight, summed over ages. Where there are no fish, no weight is needed."""
    totals = {}
    for total in which:
        n, wt = quants[f"{total}_n"], quants[f"{total}_wt"]
        by_age = np.where(n.values == 0, 0, n.values * wt.values)
        totals[total] = n.total(by_age, wt, units=biomass_units(n.units, wt.units))
    return totals


def _mean_weight(quants: Mapping[str, Quant]) -> Floats:
    """Average the weights of the landings and the discards by their numbers."""
    slots = (*PART_WEIGHTS, "landings_n", "discards_n")
    stacked = np.stack(np.broadcast_arrays(*(quants[slot].values for slot in slots)))
    # With no catch at all, the landings' weight stands.
    stacked[2] = np.where(np.nansum(stacked[2:], axis=0) > 0, stacked[2], 1.0)
    return np.asarray(weighted_mean(stacked[:2], stacked[2:], 0)[0])


@np.errstate(all="ignore")
def parts_for_weights(quants: Mapping[str, Quant], catch_wt: Quant) -> dict[str, Quant]:
    """Scale the weights of the landings and the discards, so that their mean is a new catch_wt.

    Cells whose catch weight is unchanged stay as they are, and a part with no weight gets the new.
    """
    old, new, mean = quants["catch_wt"], catch_wt.values, _mean_weight(quants)
    base = np.where(mean > 0, mean, old.values)
    is_kept = (new == old.values) | np.isnan(new)
    parts = {}
    for slot in PART_WEIGHTS:
        own = quants[slot]
        scaled = np.where((own.values > 0) & (base > 0), own.values / base * new, new)
        values = np.where(is_kept, own.values, scaled)
        units = catch_wt.units if own.units in (old.units, "NA") else own.units
        part = own.like(values, catch_wt, *quants.values(), units=units)
        parts[slot] = (
            own if own.empty else own.changed(values=values, labels=part.labels, units=units)
        )
    return parts
