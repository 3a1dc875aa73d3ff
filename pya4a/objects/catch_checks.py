"""Check a stock's catch against its sum of products, and against its landings and discards."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.objects.catches import CATCHES, in_common_units
from pya4a.objects.coerce import describe
from pya4a.objects.quant import AGE, ITER, UNIT, YEAR, Quant
from pya4a.objects.stock import Stock
from pya4a.objects.units import biomass_factor, biomass_units

# Smaller differences than this share are usual, as numbers and weights are rounded.
_MAX_RELATIVE_DIFFERENCE = 0.05


class CatchDisagreements(NamedTuple):
    """Notes on the sums of products, and on the landings and discards as parts of the catch."""

    products: list[str]
    parts: list[str]


def catch_disagreements(stock: Stock, iteration: int = 0) -> list[str]:
    """Describe the years in which the stock's tables of catch disagree with each other."""
    found = disagreements_by_kind(stock, iteration)
    return found.products + found.parts


@np.errstate(all="ignore")
def disagreements_by_kind(stock: Stock, iteration: int = 0) -> CatchDisagreements:
    """Units, seasons and areas are summed, and one iteration is checked, given by its place."""
    slots = {
        name: stock.slots[name].part({ITER: iteration}).select(YEAR, stock.years)
        for total in CATCHES
        for name in (total, f"{total}_n", f"{total}_wt")
    }
    notes = CatchDisagreements([], [])
    is_noted = np.zeros(len(stock.years), bool)
    for total in ("catch", "landings"):
        ratios = np.where(is_noted, np.nan, _products_over_total(slots, total))
        if _disagrees(ratios).any():
            notes.products.append(
                f"The sum of products, {total}_n times {total}_wt, is {_describe_ratios(ratios)} "
                f"the reported {total} in {_describe_years(stock, ratios)}. "
                "Check the three tables, and their units."
            )
        is_noted |= _disagrees(ratios)

    slots |= in_common_units(slots)
    in_numbers = _parts_over_whole(*(slots[f"{total}_n"] for total in CATCHES))
    in_weight = _parts_over_whole(*(_in_units(slots[total], slots["catch"]) for total in CATCHES))
    if "NA" in (slots["catch"].units, slots["landings"].units):
        in_weight *= _usual_factor(in_weight)
    # A year is not named again for a difference that follows from one already named.
    has_discards = _by_year(slots["discards"].values) > 0
    in_weight[_disagrees(in_numbers) | (is_noted & ~has_discards)] = np.nan
    for ratios, what in ((in_numbers, "numbers"), (in_weight, "weight")):
        if _disagrees(ratios).any():
            notes.parts.append(
                "The landings and discards do not add up to the catch in "
                f"{_describe_years(stock, ratios)}: in {what} they are "
                f"{_describe_ratios(ratios)} the catch. Check the three tables."
            )
    return notes


def _by_year(values: Floats) -> Floats:
    return np.asarray(np.nansum(values, axis=(AGE, *range(UNIT, ITER + 1))))


def _products_over_total(slots: Mapping[str, Quant], total: str) -> Floats:
    """Divide each year's numbers times weights by its reported total, or give NaN for that year."""
    numbers, weights, reported = slots[f"{total}_n"], slots[f"{total}_wt"], slots[total]
    if numbers.labels[AGE] != weights.labels[AGE]:
        return np.full(len(reported.labels[YEAR]), np.nan)
    products = np.where(numbers.values == 0, 0, numbers.values * weights.values)
    summed, stated = _by_year(products), _by_year(reported.values)
    ratios = np.where((summed > 0) & (stated > 0), summed / stated, np.nan)
    factor = biomass_factor(biomass_units(numbers.units, weights.units), reported.units)
    ratios *= factor or _usual_factor(ratios)
    # A sum with a missing age may well fall short of the total.
    has_gaps = _by_year(np.isnan(products).astype(float)) > 0
    return np.where(has_gaps & (ratios < 1), np.nan, ratios)


def _usual_factor(ratios: Floats) -> float:
    """Return the power of 1,000 that brings most ratios near 1, for tables that state no units."""
    usable = ratios[np.isfinite(ratios) & (ratios > 0)]
    return float(1000.0 ** -np.round(np.median(np.log10(usable)) / 3)) if usable.size else 1.0


def _in_units(total: Quant, catch: Quant) -> Quant:
    """Convert a total to the units of the catch, if both are known."""
    return total.changed(values=total.values * (biomass_factor(total.units, catch.units) or 1))


def _parts_over_whole(catch: Quant, landings: Quant, discards: Quant) -> Floats:
    """Divide each year's landings plus discards by its catch, or give NaN for that year.

    A negative part counts as none, so that landings above the catch are noticed.
    """
    if not catch.values.shape == landings.values.shape == discards.values.shape:
        return np.full(len(catch.labels[YEAR]), np.nan)
    is_known = ~np.isnan(catch.values + landings.values)
    parts = np.fmax(landings.values, 0) + np.fmax(discards.values, 0)
    summed = _by_year(np.where(is_known, parts, 0))
    whole = _by_year(np.where(is_known, catch.values, 0))
    return np.where((summed > 0) & (whole > 0), summed / whole, np.nan)


def _disagrees(ratios: Floats) -> Flags:
    return np.abs(ratios - 1) > _MAX_RELATIVE_DIFFERENCE


def _describe_ratios(ratios: Floats) -> str:
    disagreeing = ratios[_disagrees(ratios)]
    least, most = f"{disagreeing.min():.3g}", f"{disagreeing.max():.3g}"
    return f"{least} times" if least == most else f"{least} to {most} times"


def _describe_years(stock: Stock, ratios: Floats) -> str:
    years = list(itertools.compress(stock.years, _disagrees(ratios)))
    return describe(years, most=len(years))
