"""Build the model that projects a stock, from its slots and its record of the fits behind it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pya4a.advice.inputs.assessed import grid_of, of_iterations, past_of
from pya4a.advice.inputs.assumptions import Assumptions, HasCurves
from pya4a.advice.inputs.mean_years import MeanYears
from pya4a.advice.inputs.recent_means import RecentMeans
from pya4a.advice.inputs.recruitment import is_fits_choice, with_recruitment
from pya4a.arrays import Floats
from pya4a.errors import DataError, warn
from pya4a.objects import Stock
from pya4a.objects.fit_record import (
    RANDOM_RECRUITS,
    RECRUITS,
    SURVIVAL,
    SURVIVAL_CORRELATIONS,
    Dynamics,
)
from pya4a.objects.units import biomass_units
from pya4a.population.age_projection import AgeProjection
from pya4a.population.curves import Geomean, Recruitment
from pya4a.population.equilibrium import BIOLOGY, Pattern
from pya4a.population.mixture import Mixture
from pya4a.population.mortality import survival_until
from pya4a.population.projection import Projection
from pya4a.population.surplus import BiomassProjection
from pya4a.wording import listing


def projection_of(stock: Stock, assumptions: Assumptions, follows_curves: bool) -> Projection:
    """Build the projection of an assessed stock, and warn of any doubt about its inputs."""
    models = list(stock.slots.assessment.dynamics)
    if sum(len(each.iterations) for each in models) != stock.iterations:
        models = [Dynamics(years=(), iterations=range(stock.iterations))]
    members = []
    doubts: list[str] = []
    for each in models:
        own = _for_draws(assumptions, list(each.iterations), stock.iterations)
        part = of_iterations(stock, each.iterations)
        if each.production:
            members.append(_biomass_projection(part, own, each))
        else:
            means = RecentMeans(part, MeanYears.of(own.years), each)
            members.append(_age_projection(means, own, each, follows_curves))
            doubts += means.doubts
    projection = members[0] if len(members) == 1 else _mixed(members, models, stock)
    doubts = list(dict.fromkeys(doubts))
    if doubts:
        warn(" ".join(doubts))
    projection.notes += [*note_on_units(stock), *doubts, *stock.slots.assessment.notes]
    return projection


def _for_draws(assumptions: Assumptions, places: list[int], size: int) -> Assumptions:
    """If the user's curve has parameters by draw, keep those of the draws at `places`."""
    curve = assumptions.recruitment
    if isinstance(curve, HasCurves):
        if size == 1:
            raise DataError(
                "The curves of stochastic_msy differ by draw, so they need a fit with draws=, or a "
                "stock with iterations."
            )
        return replace(assumptions, recruitment=curve.resampled_curves.of_draws(np.array(places)))
    if not isinstance(curve, Recruitment):
        return assumptions
    parameters = curve.parameters
    if any(np.ndim(each) > 1 or np.size(each) not in (1, size) for each in parameters.values()):
        raise DataError("Each of the curve's parameters must be one number, or one a draw.")
    drawn = {name: each[places] for name, each in parameters.items() if np.size(each) > 1}
    return replace(assumptions, recruitment=replace(curve, **drawn))


def _mixed(members: list[Projection], models: list[Dynamics], stock: Stock) -> Mixture:
    """Join the projections of an average's fits. A note that not all share counts its draws."""
    notes = []
    for member in members:
        prefix = f"In {member.size} of {stock.iterations} draws: "
        for note in member.notes:
            is_shared = all(note in other.notes for other in members)
            notes.append(note if is_shared else prefix + note)
    return Mixture(
        past=past_of(stock),
        notes=list(dict.fromkeys(notes)),
        members=members,
        places=[list(each.iterations) for each in models],
    )


def note_on_units(stock: Stock) -> list[str]:
    """Return a note on the units of the catch and the SSB, if either is known."""
    known = []
    for what, slot in (("catch", "catch_wt"), ("SSB", "stock_wt")):
        unit = biomass_units(stock.slots["stock_n"].units, stock.slots[slot].units)
        if unit not in ("NA", ""):
            known.append(f"The {what} is in {unit}.")
    return [" ".join(known)] if known else []


def _biomass_projection(stock: Stock, assumptions: Assumptions, dynamics: Dynamics) -> Projection:
    """Build the projection of a production model, and refuse arguments that need ages."""
    for name in ("recruitment", "recruitment_years", "shares", "years"):
        if getattr(assumptions, name) is not None:
            raise DataError(f"A production model has no use for {name}.")
    if assumptions.replace_recruits:
        raise DataError("A production model has no use for replace_recruits.")
    projection = BiomassProjection.of(dynamics.production, past_of(stock))
    if dynamics.years[-1] == stock.years[-1]:
        projection.take_surpluses(dynamics.next_year, dynamics.years[-1])
    return projection


def _age_projection(
    means: RecentMeans, assumptions: Assumptions, dynamics: Dynamics, follows_curve: bool
) -> Projection:
    """Build the projection of a stock with ages, from the survivors of its last year."""
    stock = means.stock
    numbers, f, m = (grid_of(stock, slot)[:, -1] for slot in ("stock_n", "harvest", "m"))
    survivors = numbers * survival_until(f, m, 1.0, 1.0)
    projection = AgeProjection(
        past=past_of(stock),
        years_used={"biology": means.biology.years},
        pattern=means.pattern,
        survivors=np.broadcast_to(survivors, (len(m), stock.iterations)),
        lag=int(stock.ages[0]),
        curve=Geomean(1.0),  # with_recruitment replaces this.
        estimated=False,
    )
    projection = with_recruitment(projection, stock, assumptions, dynamics, follows_curve)
    projection.notes += means.notes
    sd = dynamics.process.get(SURVIVAL)
    if sd is not None and stock.iterations > 1:
        projection.survival_sd = sd
        projection.survival_correlations = dynamics.process.get(SURVIVAL_CORRELATIONS)
        note = f"In a forecast, survival varies with a log sd of {np.median(sd):.2g}"
        if projection.survival_correlations is not None:
            of_neighbours = np.median(projection.survival_correlations[0, 1])
            note += f", and a correlation of {of_neighbours:.2f} between neighbouring ages"
        projection.notes.append(f"{note}.")
    if assumptions.shares is not None:
        projection.shares = _shares(assumptions.shares, means.pattern)
    if dynamics.next_year and dynamics.years[-1] == stock.years[-1]:
        _take_extra_year(projection, dynamics, f)
        if projection.given is None and not assumptions.replace_recruits:
            _take_extra_recruits(projection, dynamics, is_fits_choice(assumptions, dynamics))
    return projection


def _take_extra_year(projection: AgeProjection, dynamics: Dynamics, f: Floats) -> None:
    """Give the first projected year the inputs of the fit's extra year, so that the SSBs agree.

    `f` is the last F at age.
    """
    year = dynamics.years[-1] + 1
    pattern = projection.pattern
    taken = ["biology"]
    first: dict[str, Any] = {
        slot: values for slot, values in dynamics.next_year.items() if slot in BIOLOGY
    }
    fbar = projection.past["fbar"][-1]
    if replace(pattern, **first).harvest_spwn.any() and (fbar > 0).all():
        mean_f = np.maximum(pattern.harvest(fbar), 1e-300)
        first["partial_f"] = pattern.partial_f * f / mean_f
        taken.append("selectivity")
    projection.first_pattern = replace(pattern, **first)
    projection.first_survival = dynamics.next_year.get(SURVIVAL)
    projection.notes.append(f"{year} has the {' and '.join(taken)} that the fit gives it.")


def _take_extra_recruits(projection: AgeProjection, dynamics: Dynamics, is_fits_own: bool) -> None:
    """Give the first projected year the recruits of the fit's extra year.

    Recruits that no survey saw are taken only if the projection's recruitment `is_fits_own`.
    """
    year = dynamics.years[-1] + 1
    recruits = dynamics.next_year.get(RECRUITS)
    may_assume = is_fits_own and projection.pool is None
    if RANDOM_RECRUITS in dynamics.next_year and may_assume:
        projection.next_recruits = dynamics.next_year[RANDOM_RECRUITS]
        projection.notes.append(
            f"No index sees the recruits of {year}, so they are those that srmodel predicts."
        )
    elif recruits is not None and dynamics.next_recruits_surveyed:
        projection.next_recruits = recruits
        projection.notes.append(f"The recruits of {year} are those that the fit estimates.")
    elif recruits is not None and may_assume:
        projection.next_mean_recruits = recruits
        projection.notes.append(f"The recruits of {year} are the geometric mean, as in the fit.")


def _shares(given: Mapping[str, float], pattern: Pattern) -> Floats:
    """Check the fleets' shares of the catch, and scale them to sum to 1."""
    fleets = [part for part, f in zip(pattern.parts, pattern.partial_f, strict=True) if f.any()]
    if not all(pattern.landed):
        raise DataError("shares is for a fit with several fleets.")
    pairs = given.items() if isinstance(given, Mapping) else ()
    is_valid = [name in fleets and isinstance(x, int | float) and x > 0 for name, x in pairs]
    if not is_valid or not all(is_valid):
        raise DataError(
            f"shares must be a dict of numbers above zero, for some of {listing(fleets)}."
        )
    shares = np.array([given.get(part, 0) for part in pattern.parts], float)
    return np.asarray(shares / shares.sum())
