"""Starting values and the search, for a state-space model."""

import math
from dataclasses import replace

import numpy as np

from pya4a.arrays import Floats
from pya4a.assessment.records import has_changed
from pya4a.inference.guided_search import search_guided
from pya4a.inference.joint import JointPoint
from pya4a.inference.laplace import MarginalOptimum, MarginalPoint
from pya4a.inference.marginal_search import search_marginal
from pya4a.inference.optimiser import Method
from pya4a.models.a4a.data.arrays import NUMBERS_PER_CATCH, TYPICAL_F
from pya4a.models.a4a.likelihood.state_space import StateSpace
from pya4a.models.a4a.parameters.curves import SHAPE_RANGE
from pya4a.models.a4a.parameters.fields import to_field
from pya4a.models.a4a.parameters.unknowns import MIN_SD

RESCUES = 3  # The other starts that are tried where the usual one fails, or fits data exactly.


def first_unknowns(
    model: StateSpace, harvest: Floats | float = TYPICAL_F, stock_n: Floats | None = None
) -> Floats:
    """Return all the unknowns at a given F and N. By default N is a multiple of the catch."""
    models, data = model.submodels, model.data
    z = np.array(models.unknowns.spans)[:, 1]
    for predictor, log_sd in models.unknowns.sd_starts:
        predictor.start(z, log_sd)
    log_f = np.broadcast_to(np.log(harvest), data.m.shape)
    log_n = _log_catches(model) + math.log(NUMBERS_PER_CATCH) - log_f + math.log(TYPICAL_F)
    log_n = log_n if stock_n is None else np.log(stock_n)
    _start_fields(model, z)
    z = start_population(model, z, log_f, log_n)
    for fleet in data.indices:
        term, grid = model.fleets[fleet.name], models.grids.q[fleet.name]
        log_q = models.by_fleet["qmodel"][fleet.name].at(z)[: len(fleet.seen)].T
        misses = np.where(term.seen, term.at(z).residuals.values + log_q, 0)
        by_age = misses.sum(axis=0) / np.maximum(term.seen.sum(axis=0), 1)
        models.q[fleet.name].start(z, np.broadcast_to(by_age[:, None], grid.used.shape))
    _start_curve(model, z)
    return z


def start_population(model: StateSpace, z: Floats, log_f: Floats, log_n: Floats) -> Floats:
    """Bring F and the numbers in `z` as near to these as the submodels allow."""
    models = model.submodels
    models.f.start(z, log_f[model.data.fished.any(axis=1)])
    models.r.start(z, log_n[0])
    models.n1.start(z, log_n[1:, 0])
    z[models.states] = log_n[1:, 1:]
    if models.states.size and not models.has_process:
        return model.with_deviations(z, np.zeros(models.states.shape))
    return z


def _start_fields(model: StateSpace, z: Floats) -> None:
    """Start each field at its observations, and elsewhere at their mean."""
    for slot, field in model.submodels.fields.items():
        means = to_field(slot, getattr(model.data, slot)[:, :1])
        field.mean.start(z, means)
        z[field.states] = means
        observed = to_field(slot, model.data.modelled[slot])
        z[field.states[:, : observed.shape[1]]] = np.where(np.isnan(observed), means, observed)


def _log_catches(model: StateSpace) -> Floats:
    """Return the log catch at age, with each gap at the mean of its age or else of all ages."""
    catch, logs = model.data.fleets[0], np.full(model.data.m.shape, np.nan)
    logs[catch.block] = np.log(catch.observed)
    counts = np.isfinite(logs).sum(axis=1, keepdims=True)
    means = np.where(counts > 0, np.nansum(logs, axis=1, keepdims=True) / counts, np.nanmean(logs))
    return np.where(np.isnan(logs), means, logs)


def _start_curve(model: StateSpace, z: Floats) -> None:
    if model.curve is None:
        return
    years = model.curve_years
    ssb = model.data.quantities(model.state(z))["ssb"][(years - model.data.ages[0]).clip(0)]
    log_recruits = model.log_n.at(z)[0, years]
    constants = replace(model.curve, cv=0.5).good_constants(np.log(ssb), log_recruits)[0]
    for predictor, value in zip(model.submodels.curve.values(), constants, strict=False):
        predictor.start(z, value)


def prepared(model: StateSpace) -> StateSpace:
    """Give the model its usual start, and bound the shape of its curve around that."""
    model.start = first_unknowns(model)
    if model.curve and model.curve.uses_ssb:
        shape = model.submodels.curve[model.curve.shape_parameter]
        places = np.isin(model.joint.fixed, shape.without_prior)
        middle = model.start[model.joint.fixed][places]
        model.lower[places], model.upper[places] = middle - SHAPE_RANGE, middle + SHAPE_RANGE
    return model


def other_unknowns(model: StateSpace, number: int, seed: int | None) -> Floats:
    """Return the usual start for 0, one that trusts the data more for 1, and else a random one."""
    if not number:
        return model.start.copy()
    if number == 1:
        z = model.start.copy()
        for predictor, log_sd in model.submodels.observation_sds:
            predictor.start(z, log_sd - 1)
        return z
    random = np.random.default_rng(None if seed is None else [seed, number])
    z = first_unknowns(model, 0.05 * 25 ** random.uniform())
    for each in model.submodels.unknowns.reported:
        if each.kind != "mean":
            z[each.columns] += random.uniform(-1, 1, len(each.columns))
    return z


def fits_data_exactly(model: StateSpace, optimum: MarginalOptimum) -> bool:
    """Say whether the sd of some observations has gone to zero, which is often a local optimum."""
    if optimum.free.all():
        return False
    for term in model.fleets.values():
        log_sd = term.at(optimum.unknowns).log_sd.values
        if log_sd[term.seen].min() < math.log(2 * MIN_SD):
            return True
    return False


def off_bounds(model: StateSpace, x: Floats, usual: Floats) -> Floats:
    """Give each coordinate at a bound its `usual` value, since the gradient there says little."""
    return np.where((x < model.lower + 1e-6) | (x > model.upper - 1e-6), usual, x)


def search_states(
    model: StateSpace, z: Floats, method: Method, known: MarginalOptimum | None = None
) -> MarginalOptimum:
    z[model.joint.fixed] = z[model.joint.fixed].clip(model.lower, model.upper)
    return search_marginal(model, model.from_unknowns(z), method, known)


def search_as(
    model: StateSpace, z: Floats, x: Floats, guide: MarginalOptimum, needs_errors: bool
) -> MarginalOptimum | None:
    """Search from the parameters `x`, which are the `guide`'s in this model's coordinates."""
    if len(x) != len(guide.x):
        return None
    nearest_bounds = np.where(x - model.lower < model.upper - x, model.lower, model.upper)
    start = z.copy()
    start[model.joint.fixed] = np.where(
        guide.free, x.clip(model.lower, model.upper), nearest_bounds
    )
    if not np.isfinite(start[model.joint.fixed]).all():
        return None
    found = search_guided(model, model.from_unknowns(start), guide, needs_errors)
    return found.optimum if found else None


def saved_point(model: StateSpace, z: Floats, nlogl: float) -> MarginalPoint:
    """Return the point of a saved fit, whose objective was `nlogl`.

    A smooth with a coefficient for each age has a coordinate for each age. Older files may hold
    orthogonal coordinates instead, depending on the machine. The likelihood tells which they are.
    """
    as_saved = model.from_unknowns(z)
    if not has_changed(nlogl, as_saved.value):
        return as_saved
    for columns, matrix in model.submodels.unknowns.from_orthogonal:
        converted = z.copy()
        converted[columns] = matrix @ z[columns]
        if JointPoint(model.joint, converted).value < JointPoint(model.joint, z).value:
            z = converted
    point = model.from_unknowns(z)
    return as_saved if has_changed(nlogl, point.value) else point
