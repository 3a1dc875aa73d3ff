"""A stock with forecast years after its assessed ones."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pya4a import limits
from pya4a.advice.basis import Basis, basis_of
from pya4a.advice.inputs.assessed import grid_of
from pya4a.advice.inputs.assumptions import Assumptions, by_year
from pya4a.advice.targets import KINDS, Target, TargetSolver, checked_target, intermediate_targets
from pya4a.arguments import count
from pya4a.errors import DataError, warn
from pya4a.objects import Stock
from pya4a.objects.catches import totals_of
from pya4a.objects.composite import slots_of
from pya4a.objects.fit_record import Assessment
from pya4a.objects.quant import ITER, UNIT, YEAR, check_size
from pya4a.objects.units import biomass_factor
from pya4a.population.projection import Year
from pya4a.wording import spans

_USUAL_HORIZON = 3


@limits.within_memory
def forecast(
    source: Any,
    *,
    f: Any = None,
    f_multiplier: Any = None,
    catch: Any = None,
    landings: Any = None,
    ssb: Any = None,
    horizon: int | None = None,
    intermediate: Any = None,
    recruitment: Any = None,
    years: int | None = None,
    recruitment_years: Iterable[int] | None = None,
    max_f: float | None = None,
    draws: Any = None,
    seed: int | None = 0,
) -> Stock:
    """Project a fit, draws or a stock, with a target for each year.

    A target is an Fbar, a multiple of the last Fbar, a catch, landings or an SSB. Each is a number
    for all years, a list, or a dict by year, and dicts of different kinds may be mixed.

    Args:
        horizon: How many years, after any intermediate one. By default those given, or 3.
        intermediate: A first year with its own target: True for last year's F, or a dict such as
            `{"catch": 1000}`.
        recruitment: As for `reference_points`, or "resample", or a list with a number a year.
            From draws, recruitment varies from year to year, unless it is "geomean" or numbers.
        max_f: The Fbar at which a catch that the stock cannot give is capped, with a warning.
        source, years, recruitment_years, draws, seed: As for `reference_points`.
    """
    ahead = _USUAL_HORIZON if horizon is None else count(horizon, "horizon")
    basis = basis_of(source, draws, seed, Assumptions(years, recruitment, recruitment_years), ahead)
    lead = intermediate_targets(intermediate)
    given = dict(zip(KINDS, (f, f_multiplier, catch, landings, ssb), strict=True))
    targets = lead + _targets(given, int(basis.stock.years[-1]) + 1 + len(lead), horizon)
    check_size(1, len(basis.stock.years) + len(targets), "The forecast")
    looks_on = targets[-1].kind == "ssb" and not basis.projection.fishing_precedes_spawning
    solver = TargetSolver(basis, len(targets) + looks_on, max_f)
    path, missed = solver.run(targets)
    if flags := solver.misses(path, missed):
        warn(" ".join(flags))
    notes = [*flags, f"Forecast from {solver.first_year}.", *basis.projection.notes]
    longer = _extended(basis, path).with_slots(assessment=Assessment(inputs=basis.inputs))
    return longer.replace(desc=" ".join([basis.stock.desc, *notes]).strip())


def _targets(given: Mapping[str, Any], first: int, horizon: int | None) -> list[Target]:
    """A lone number serves for every year that has no other target."""
    dated: dict[int, Target] = {}
    usual: list[Target] = []
    for kind, values in given.items():
        pairs = by_year(values)
        if pairs is None and (isinstance(values, list | tuple) or np.ndim(values)):
            pairs = dict(enumerate(values, first))
        if pairs is None and values is not None:
            usual.append(checked_target(kind, values))
        for year, value in (pairs or {}).items():
            if year in dated or year < first:
                fault = "is too early" if year < first else "has too many"
                raise DataError(f"Give one target a year, from {first}. {year} {fault}.")
            dated[year] = checked_target(kind, value)
    if len(usual) > 1 or not (usual or dated):
        raise DataError(f"Give one of {', '.join(KINDS)}, or several as dicts by year.")
    named = max(dated, default=first - 1) - first + 1
    if horizon is not None:
        length = count(horizon, "horizon")
    else:
        length = max(named, _USUAL_HORIZON) if usual else named
    check_size(1, length, "The forecast")
    if named > length:
        raise DataError(f"The targets run to {max(dated)}, past the horizon of {length} years.")
    span = range(first, first + length)
    if not usual and (bare := [year for year in span if year not in dated]):
        raise DataError(f"There is no target for {spans(bare)}.")
    return [dated[year] if year in dated else usual[0] for year in span]


def _extended(basis: Basis, path: list[Year]) -> Stock:
    stock = basis.stock
    added = [basis.projection.slots(year, is_first=year is path[0]) for year in path]
    longer = stock.window(end=int(stock.years[-1]) + len(path))
    quants = {}
    for slot in added[0]:
        old = grid_of(stock, slot)
        new = np.stack(np.broadcast_arrays(*(year[slot] for year in added)), axis=YEAR)
        size = max(old.shape[-1], new.shape[-1])
        values = np.concatenate(
            [np.broadcast_to(each, (*each.shape[:UNIT], size)) for each in (old, new)], YEAR
        )
        quant = longer.slots[slot]
        labels = (
            *quant.labels[:ITER],
            stock.slots.labels(ITER) if size > 1 else quant.labels[ITER],
        )
        quants[slot] = quant.changed(
            values=values[:, :, None, None, None], labels=labels, variance=None
        )
    longer = longer.with_slots(quants)
    # The assessed years keep their own totals, which a stock's numbers and weights may not give.
    computed, totals = longer.with_slots(totals_of(longer.slots, slots_of(Stock))), {}
    for slot in slots_of(Stock).keys() - quants.keys():
        own, fresh = longer.slots[slot], computed.slots[slot]
        factor = biomass_factor(own.units, fresh.units) or 1.0  # The weights may have new units.
        values = np.where(np.isnan(own.values), fresh.values, own.values * factor)
        totals[slot] = fresh.like(values, own, units=own.units if factor == 1 else fresh.units)
    return longer.with_slots(totals)
