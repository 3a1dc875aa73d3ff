"""Build the model that projects a stock, from its slots and what it remembers of its fits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pya4a.advice.inputs.assessed import grid_of, of_iterations, past_of
from pya4a.advice.inputs.assumptions import Assumptions
from pya4a.advice.inputs.recent_means import RecentMeans
from pya4a.advice.inputs.recruitment import choose_recruitment
from pya4a.arrays import Floats
from pya4a.errors import DataError, warn
from pya4a.objects import Stock
from pya4a.objects.fit_record import RECRUITS, Dynamics
from pya4a.objects.units import biomass_units
from pya4a.population.curves import Recruitment
from pya4a.population.equilibrium import BIOLOGY, Pattern
from pya4a.population.mixture import Mixture
from pya4a.population.projection import AgeProjection, Projection
from pya4a.population.surplus import BiomassProjection
from pya4a.wording import listing


def projection_of(stock: Stock, assumptions: Assumptions, follows_curves: bool) -> Projection:
    """Build the projection of an assessed stock, and warn of any doubt about its inputs."""
    models = list(stock.slots.assessment.dynamics)
    if sum(len(each.iterations) for each in models) != stock.iterations:
        models = [Dynamics(years=(), iterations=range(stock.iterations))]
    members, doubts = [], list[str]()
    for each in models:
        own = _for_draws(assumptions, list(each.iterations), stock.iterations)
        part = of_iterations(stock, each.iterations)
        if each.production:
            members.append(_biomass_outlook(part, own, each))
        else:
            members.append(_age_outlook(part, own, each, follows_curves, doubts))
    projection = members[0] if len(members) == 1 else _mixed(members, models, stock)
    if doubts := list(dict.fromkeys(doubts)):
        warn(" ".join(doubts))
    projection.notes += [*_units(stock), *doubts, *stock.slots.assessment.notes]
    return projection


def _for_draws(assumptions: Assumptions, places: list[int], size: int) -> Assumptions:
    """Take some of the draws of a curve that the user gave."""
    if not isinstance(curve := assumptions.recruitment, Recruitment):
        return assumptions
    parameters = curve.parameters
    if any(np.ndim(each) > 1 or np.size(each) not in (1, size) for each in parameters.values()):
        raise DataError("Each of the curve's parameters must be one number, or one a draw.")
    drawn = {name: each[places] for name, each in parameters.items() if np.size(each) > 1}
    return replace(assumptions, recruitment=replace(curve, **drawn))


def _mixed(members: list[Projection], models: list[Dynamics], stock: Stock) -> Mixture:
    notes = [
        note
        if all(note in other.notes for other in members)
        else f"In {member.size} of {stock.iterations} draws: {note}"
        for member in members
        for note in member.notes
    ]
    places = [list(each.iterations) for each in models]
    return Mixture(
        past=past_of(stock), notes=list(dict.fromkeys(notes)), members=members, places=places
    )


def _units(stock: Stock) -> list[str]:
    numbers = stock.slots["stock_n"].units
    units = {
        what: biomass_units(numbers, stock.slots[slot].units)
        for what, slot in (("The catch is", "catch_wt"), ("The SSB is", "stock_wt"))
    }
    known = [f"{what} in {unit}." for what, unit in units.items() if unit not in ("NA", "")]
    return [" ".join(known)] * bool(known)


def _biomass_outlook(stock: Stock, assumptions: Assumptions, dynamics: Dynamics) -> Projection:
    for name in ("recruitment", "recruitment_years", "shares", "years"):
        if getattr(assumptions, name) is not None:
            raise DataError(f"A production model has no use for {name}.")
    return BiomassProjection.of(dynamics.production, past_of(stock))


def _age_outlook(
    stock: Stock,
    assumptions: Assumptions,
    dynamics: Dynamics,
    follows_curve: bool,
    doubts: list[str],
) -> Projection:
    past, means = past_of(stock), RecentMeans(stock, assumptions.years, dynamics)
    doubts += means.doubts
    recruits = choose_recruitment(stock, past["ssb"], assumptions, dynamics, follows_curve)
    numbers, f, m = (grid_of(stock, slot)[:, -1] for slot in ("stock_n", "harvest", "m"))
    survivors = numbers * np.exp(-f - m)
    projection = AgeProjection(
        past=past,
        notes=[recruits.note, *means.notes],
        pattern=means.pattern,
        survivors=np.broadcast_to(survivors, (len(m), stock.iterations)),
        lag=int(stock.ages[0]),
        curve=recruits.curve,
        estimated=recruits.estimated,
        seen=recruits.seen,
        pool=recruits.pool,
        given=recruits.given,
    )
    if recruits.is_own and dynamics.curve_is_mean:
        projection.log_bias = -(recruits.curve.parameters["sd"] ** 2) / 2
    if assumptions.shares is not None:
        projection.shares = _shares(assumptions.shares, means.pattern)
    if dynamics.next_year and dynamics.years[-1] == stock.years[-1]:
        is_default = assumptions.recruitment is None and assumptions.recruitment_years is None
        _take_extra_year(projection, dynamics, f, is_default or recruits.is_own)
    return projection


def _take_extra_year(
    projection: AgeProjection, dynamics: Dynamics, f: Floats, may_assume: bool
) -> None:
    """Start the projection as the fit has its extra year, so that both give the same SSB."""
    year, pattern, taken = dynamics.years[-1] + 1, projection.pattern, ["biology"]
    first: dict[str, Any] = {
        slot: each for slot, each in dynamics.next_year.items() if slot in BIOLOGY
    }
    fbar = projection.past["fbar"][-1]
    if replace(pattern, **first).harvest_spwn.any() and (fbar > 0).all():
        usual = np.maximum(pattern.harvest(fbar), 1e-300)
        first["partial_f"] = pattern.partial_f * f / usual
        taken.append("selectivity")
    projection.first_pattern = replace(pattern, **first)
    projection.notes.append(f"{year} has the {' and '.join(taken)} that the fit gives it.")
    if RECRUITS not in dynamics.next_year or projection.given is not None:
        return
    if dynamics.next_recruits_surveyed:
        projection.surveyed = dynamics.next_year[RECRUITS]
        projection.notes.append(f"The recruits of {year} are those that the fit estimates.")
    elif may_assume and projection.pool is None:
        projection.assumed = dynamics.next_year[RECRUITS]
        projection.notes.append(f"The recruits of {year} are the geometric mean, as in the fit.")


def _shares(given: Any, pattern: Pattern) -> Floats:
    fishing = [
        part for part, own in zip(pattern.parts, pattern.partial_f, strict=True) if own.any()
    ]
    if not all(pattern.landed):
        raise DataError("shares is for a fit with several fleets.")
    if (
        not isinstance(given, Mapping)
        or not given
        or not all(
            name in fishing and isinstance(share, int | float) and share > 0
            for name, share in given.items()
        )
    ):
        raise DataError(
            f"shares must be a dict of numbers above zero, for some of {listing(fishing)}."
        )
    shares = np.array([given.get(part, 0) for part in pattern.parts], float)
    return np.asarray(shares / shares.sum())
