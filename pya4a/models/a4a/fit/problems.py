"""What is wrong with a fit, in an assessor's words."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.inference.optimum import Optimum
from pya4a.models.a4a.data.arrays import A4aData, in_years
from pya4a.models.a4a.data.fleet import CATCH, Fleet
from pya4a.models.a4a.likelihood.plain import Evaluation, Likelihood
from pya4a.models.a4a.parameters.curves import Curve
from pya4a.models.a4a.parameters.formulas import fleet_label
from pya4a.models.a4a.parameters.submodels import Submodel, Submodels
from pya4a.models.a4a.parameters.unknowns import MIN_SD
from pya4a.models.a4a.search.guesses import (
    LOW_FBAR,
    MIN_PLAUSIBLE_FBAR,
    MIN_PLAUSIBLE_SD,
    has_run_away,
    median_fbar,
)
from pya4a.objects.gaps import where
from pya4a.objects.quant import AGE, YEAR
from pya4a.population.equations import StockState
from pya4a.wording import listing, spans

_MAX_PLAUSIBLE_F = 10.0
_HUGE_SD = 2.0
_RECENT_YEARS = 3
_MAX_CATCH_RATIO = 1.3
_VANISHED_SD = MIN_SD / 2  # An sd that is held at its bound is above this, and is no problem.
_HUGE_CURVE_SE = 2.0  # A 95% interval then spans a factor of 2,500.


def without_data(submodels: Submodels) -> list[str]:
    return [
        f"{submodel.meaning}{_place(submodel, submodel.unseen_cells())} has no data "
        f"({_names(submodel, submodel.unseen_coefficients())})"
        for submodel in submodels.all()
        if submodel.unseen.size
    ]


def what_moves(submodels: Submodels, directions: Floats) -> str:
    """Name the submodels, ages and years that change most along (coordinates, directions)."""
    moves = []
    for submodel in submodels.all():
        by_cell = np.linalg.norm(directions[submodel.place].T @ submodel.flat, axis=0)
        moves.append((submodel, np.where(submodel.used, by_cell.reshape(submodel.used.shape), 0)))
    threshold = 0.2 * max(move.max(initial=0) for _, move in moves)
    return ", ".join(
        submodel.meaning + _place(submodel, move > threshold)
        for submodel, move in moves
        if (move > threshold).any()
    )


def on_bound(submodels: Submodels, free: Flags) -> list[str]:
    return [
        f"{submodel.meaning} ({submodel.label}) rests on its bound: the data prefer constant "
        "recruitment, or recruitment in proportion to SSB, to any curve between"
        for submodel in submodels.curve.values()
        if not free[submodel.place].all()
    ]


def loose_curve(curve: Curve, log_shape_se: float) -> list[str]:
    """Warn of a curve whose shape is inside its bounds, but is next to unknown."""
    if not log_shape_se > _HUGE_CURVE_SE:
        return []
    name = curve.shape_parameter
    return [
        f"the data say little of {name} of the {curve.name} curve (srmodel.{name}), whose log has "
        f"a standard error of {log_shape_se:.2g}, so reference points from it are arbitrary"
    ]


def implausible_estimates(likelihood: Likelihood, point: Evaluation, optimum: Optimum) -> list[str]:
    """List what is implausible in a plain fit."""
    data, found = likelihood.data, []
    for fleet in data.fleets:
        v = likelihood.submodels.v.get(fleet.name)
        log_sd = point.fleets[fleet.name].log_sd
        is_low = fleet.seen & (log_sd < np.log(MIN_PLAUSIBLE_SD))
        if v and is_low.any():
            found.append(
                f"{v.meaning} is under {MIN_PLAUSIBLE_SD} (down to "
                f"{np.exp(log_sd[is_low].min()):.2g}) {_place_in_fleet(data, fleet, is_low)}, "
                f"so those data are fitted almost exactly: simplify {v.label} or {_mean_of(fleet)}"
            )
    last_ssb_se = partial(likelihood.last_ssb_se, point, optimum)
    return found + implausible_f(data, point.population.f, last_ssb_se)


def implausible_f(data: A4aData, f: Floats, log_ssb_se: Callable[[], float]) -> list[str]:
    """Warn of an F that is huge, or so small that the stock's size has run away."""
    found = []
    f = f[:, np.flatnonzero(data.is_fished)]
    is_high = f > _MAX_PLAUSIBLE_F
    if is_high.any():
        place = where(is_high, data.ages, data.fished_years)
        found.append(f"F is over {_MAX_PLAUSIBLE_F:g} (up to {f[is_high].max():.3g}) at {place}")

    fbar = median_fbar(data, f)
    if fbar < MIN_PLAUSIBLE_FBAR:
        found.append(
            f"Fbar is under {MIN_PLAUSIBLE_FBAR} in most years (its median is {fbar:.2g}), so the "
            "catches say little of the stock's size, which may be far too large"
        )
    elif fbar < LOW_FBAR:
        se = log_ssb_se()
        if has_run_away(fbar, se):
            found.append(
                f"Fbar is low (its median is {fbar:.2g}) and the last log SSB has a standard error "
                f"of {se:.2g}, so the stock may be far too large"
            )
    return found


def negative_amounts(data: A4aData, state: StockState) -> list[str]:
    """Warn of an index whose equation has left its domain. The solvers see only its size."""
    found = []
    for fleet in data.indices:
        if fleet.by_age:
            continue
        is_negative = (fleet.amounts(in_years(state, fleet.block[YEAR])) < 0) & fleet.seen
        if is_negative.any():
            place = where(is_negative, data.ages[fleet.block[AGE]], data.years[fleet.block[YEAR]])
            found.append(
                f"the equation of the index {fleet.name} is negative at {place}, so these "
                "estimates are not valid"
            )
    return found


def misfit_of_recent_catch(data: A4aData, catch_n: Floats, log_residuals: Floats) -> list[str]:
    """Note a fitted catch in weight that is far from the observed one, in the last three years."""
    catch, recent = data.fleets[0], slice(-_RECENT_YEARS, None)
    in_weight = catch_n[catch.block] * data.catch_wt[catch.block]
    fitted = np.where(catch.seen, in_weight, np.nan)[:, recent]
    observed = np.nansum(fitted * np.exp(log_residuals[:, recent]))
    ratio = np.nansum(fitted) / observed if observed else 1
    if 1 / _MAX_CATCH_RATIO <= ratio <= _MAX_CATCH_RATIO:
        return []
    years = spans(data.years[catch.block[YEAR]][recent])
    return [
        f"In {years} the fitted catch in weight is {ratio:.2f} times the observed, and a forecast "
        "at the same F will be out by as much. To follow the catch more closely, give any noisy "
        "age its own sd in vmodel, or give total_catch_sd."
    ]


def ignored_data(likelihood: Likelihood, point: Evaluation) -> list[str]:
    found = []
    for name, v in likelihood.submodels.v.items():
        residuals = point.fleets[name]
        found += wide_sds(likelihood.data, residuals.term.fleet, v.meaning, residuals.log_sd)
    return found


def wide_sds(data: A4aData, fleet: Fleet, meaning: str, log_sd: Floats) -> list[str]:
    """Warn of sds so large that their data count for almost nothing."""
    if log_sd.max() <= np.log(_HUGE_SD):
        return []
    is_wide = fleet.seen & (log_sd - _widening_by_low_weights(fleet) > np.log(_HUGE_SD))
    if not is_wide.any():
        return []
    return [
        f"{meaning} is over {_HUGE_SD:g} (up to {np.exp(log_sd[is_wide].max()):.2g}) "
        f"{_place_in_fleet(data, fleet, is_wide)}, so the fit all but ignores those data"
    ]


def vanished_sds(data: A4aData, fleet: Fleet, meaning: str, log_sd: Floats) -> list[str]:
    """Say where a smooth sd has gone to zero, since no bound can hold it there."""
    has_vanished = fleet.seen & fleet.follows_vmodel & (log_sd < np.log(_VANISHED_SD))
    if not has_vanished.any():
        return []
    return [
        f"{meaning} goes to zero {_place_in_fleet(data, fleet, has_vanished)}: "
        "give its vmodel a lower k, or groups of ages"
    ]


def _widening_by_low_weights(fleet: Fleet) -> Floats:
    """Return what a weight under the fleet's median adds to each log sd.

    That part is the assessor's own choice, and so is no sign of a poor fit.
    """
    is_estimated = fleet.seen & fleet.follows_vmodel
    if not is_estimated.any():
        return np.zeros(fleet.seen.shape)
    excess = fleet.log_sd_offset - np.median(fleet.log_sd_offset[is_estimated])
    return np.where(is_estimated, excess.clip(min=0), 0.0)


def _place_in_fleet(data: A4aData, fleet: Fleet, cells: Flags) -> str:
    years = data.years[fleet.block[YEAR]]
    if fleet.by_age:
        return f"at {where(cells, data.ages[fleet.block[AGE]], years)}"
    return f"in {where(cells, None, years)}"


def _mean_of(fleet: Fleet) -> str:
    return "fmodel" if fleet.kind == CATCH else fleet_label("qmodel", fleet.name)


def _place(submodel: Submodel, cells: Flags) -> str:
    """Describe where the flagged cells are, as in ' at age 7 in 1990-1995'."""
    rows, columns = (places.tolist() for places in np.nonzero(cells))
    ages, years = {submodel.ages[i] for i in rows}, {submodel.years[i] for i in columns}
    used_years = {submodel.years[i] for i in np.nonzero(submodel.used)[YEAR].tolist()}
    text = ""
    if 0 < len(ages) < len(submodel.ages):
        text += f" at {'age' if len(ages) == 1 else 'ages'} {spans(ages)}"
    if years and not years >= used_years:
        text += f" in {spans(years)}"
    return text


def _names(submodel: Submodel, chosen: Flags) -> str:
    names = itertools.compress(submodel.names, chosen)
    return listing(f"{submodel.label}:{name}" for name in names)
