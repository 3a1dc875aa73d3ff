"""Keep a stock's catch, landings and discards consistent with each other."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from pya4a.arrays import Floats
from pya4a.errors import warn
from pya4a.objects.quant import AGE, Quant, weighted_mean
from pya4a.objects.units import biomass_factor, biomass_units, factor_between

CATCHES = ("catch", "landings", "discards")
TOTALS = (*CATCHES, "stock")
SPLIT_WEIGHTS = ("landings_wt", "discards_wt")


def in_common_units(quants: Mapping[str, Quant]) -> dict[str, Quant]:
    """Convert the landings' and discards' numbers and weights to the units of the catch's."""
    converted = {}
    for kind in ("n", "wt"):
        tables = {slot: quants[slot] for slot in (f"{total}_{kind}" for total in CATCHES)}
        stated = [each.units for each in tables.values() if each.units != "NA" and not each.empty]
        if not stated:
            continue
        for slot, quant in tables.items():
            factor = factor_between(quant.units, stated[0])
            if factor != 1:
                converted[slot] = quant.changed(values=factor * quant.values, units=stated[0])
    return converted


@np.errstate(all="ignore")  # A fit refuses values that are not finite.
def fill_catches(quants: dict[str, Quant], given: set[str]) -> None:
    """Complete catch = landings + discards from the slots that were given."""
    if not given & {"catch_n", "landings_n"}:
        return
    converted = quants | in_common_units(quants)
    _fill_numbers(quants, converted, given)
    _fill_weights(quants, converted, given)


def _fill_numbers(quants: dict[str, Quant], converted: dict[str, Quant], given: set[str]) -> None:
    """Fill the numbers in `quants`. `converted` holds the given slots in common units."""
    catch, landings, discards = (converted[f"{total}_n"] for total in CATCHES)
    if "discards_n" not in given:
        if {"catch_n", "landings_n"} <= given:
            values = catch.values - landings.values
        else:
            values = np.zeros(discards.values.shape)
        main = catch if "catch_n" in given else landings
        discards = main.like(values, landings)
        quants["discards_n"] = discards
    if "catch_n" not in given:
        quants["catch_n"] = landings.like(landings.values + discards.values, discards)
    elif "landings_n" not in given:
        quants["landings_n"] = catch.like(catch.values - discards.values, discards)


def _fill_weights(quants: dict[str, Quant], converted: dict[str, Quant], given: set[str]) -> None:
    """Fill the mean weights in `quants`, once the numbers are complete."""
    has_discards = (quants["discards_n"].values > 0).any()
    if "catch_wt" not in given and "landings_wt" in given:
        sources = [quants[slot] for slot in (*SPLIT_WEIGHTS, "landings_n", "discards_n")]
        mean = mean_weight(quants)
        # The landings' weight stands for the catch's only where nothing else may have been caught.
        is_all_landed = (quants["discards_n"].values == 0) | (not has_discards)
        mean = np.where(np.isnan(mean) & is_all_landed, converted["landings_wt"].values, mean)
        quants["catch_wt"] = quants["landings_wt"].like(mean, *sources)
    elif "landings_wt" not in given and "discards_wt" not in given:
        quants["landings_wt"] = quants["discards_wt"] = quants["catch_wt"]
        if has_discards and not quants["catch_wt"].empty:
            warn("There is no landings_wt or discards_wt, so both are taken to be catch_wt.")


@np.errstate(all="ignore")
def totals_of(quants: Mapping[str, Quant], which: Iterable[str]) -> dict[str, Quant]:
    """Sum numbers times weight over the ages. Where there are no fish, no weight is needed."""
    totals = {}
    for total in which:
        if total not in TOTALS:
            continue
        n, wt = quants[f"{total}_n"], quants[f"{total}_wt"]
        by_age = np.where(n.values == 0, 0, n.values * wt.values)
        totals[total] = n.total(by_age, wt, units=biomass_units(n.units, wt.units))
    return totals


def mean_weight(quants: Mapping[str, Quant]) -> Floats:
    """Average the weights of the landings and the discards by their numbers.

    This is NaN where neither has any fish. A part whose numbers are missing counts as none.
    """
    slots = (*SPLIT_WEIGHTS, "landings_n", "discards_n")
    quants = {**quants, **in_common_units(quants)}
    stacked = np.stack(np.broadcast_arrays(*(quants[slot].values for slot in slots)))
    weights, numbers = stacked[:2], stacked[2:]
    mean = weighted_mean(weights, numbers, axis=0)[0]
    return np.where(np.nansum(numbers, axis=0) > 0, mean, np.nan)


@np.errstate(all="ignore")
def weights_following(quants: Mapping[str, Quant], catch_wt: Quant) -> dict[str, Quant]:
    """Scale the weights of the landings and the discards, so that their mean is a new catch_wt.

    A cell stays as it is if its catch weight is unchanged, or if it has nothing to scale. The
    exception is a table that only repeats catch_wt, which goes on doing so in any new cells.
    """
    quants = {**quants, **in_common_units(quants)}
    old = quants["catch_wt"]
    new = catch_wt.values
    mean = mean_weight(quants)
    base = np.where(mean > 0, mean, old.values)
    is_kept = (new == old.values) | np.isnan(new)
    repeats = {slot: _repeats(quants[slot], old) for slot in SPLIT_WEIGHTS}
    is_split = (quants["discards_n"].values > 0).any() and not all(repeats.values())
    weights = {}
    for slot in SPLIT_WEIGHTS:
        own = quants[slot]
        unscaled = new if repeats[slot] and not is_split else own.values
        scaled = np.where((own.values > 0) & (base > 0), own.values / base * new, unscaled)
        values = np.where(is_kept, own.values, scaled)
        units = catch_wt.units if own.units in (old.units, "NA") else own.units
        widened = own.with_values(values, catch_wt, *quants.values()).changed(units=units)
        weights[slot] = own if own.empty else widened
    return weights


def _repeats(part: Quant, catch_wt: Quant) -> bool:
    """Tell whether a part has the catch's weights, wherever both have any."""
    own, whole = np.broadcast_arrays(part.values, catch_wt.values)
    known = (own > 0) & (whole > 0)
    return bool(known.any() and np.allclose(own[known], whole[known], rtol=1e-6, atol=0))


def units_following(
    quants: Mapping[str, Quant], units: Mapping[str, str], replaced: Collection[str]
) -> Mapping[str, str]:
    """Apply a change in the units of the catch to the landings and the discards too."""
    followers = {}
    for kind in ("n", "wt"):
        catch_slot = f"catch_{kind}"
        if not isinstance(units, Mapping) or catch_slot not in units or catch_slot in replaced:
            continue
        old_units = quants[catch_slot].units
        for slot in (f"landings_{kind}", f"discards_{kind}"):
            if old_units != "NA" and quants[slot].units == old_units:
                followers[slot] = units[catch_slot]
    return followers | dict(units) if followers else units


def unsampled_totals_kept(
    quants: Mapping[str, Quant], totals: Mapping[str, Quant]
) -> dict[str, Quant]:
    """Keep the stated totals of years with no catch at age, which show that they were fished."""
    is_unsampled = ~(quants["catch_n"].values > 0).any(axis=AGE, keepdims=True)
    kept = {}
    for slot in CATCHES:
        old, new = quants[slot], totals[slot]
        cells = is_unsampled & (old.values > 0)
        if cells.any():
            stated = old.values * (biomass_factor(old.units, new.units) or 1)
            kept[slot] = new.like(np.where(cells, stated, new.values), old, quants["catch_n"])
    return kept
