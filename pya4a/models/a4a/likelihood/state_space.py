"""The joint likelihood of a state-space model: SAM's (Nielsen and Berg 2014), from formulas.

Each term is batched by year. Its prediction is the log of a sum of terms log N + φ(log F) + a
constant, so φ and its first three derivatives are all the calculus that is needed here.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from scipy.special import expit

from pya4a.arrays import Flags, Floats, Integers
from pya4a.errors import DataError
from pya4a.inference.covariances import Correlated, Covariance
from pya4a.inference.laplace import FIXED, Joint, JointPoint, Marginal
from pya4a.inference.log_sums import Expansion, Linear, Sums
from pya4a.inference.normal_terms import NormalTerm, Rows, windowed
from pya4a.inference.objective import LARGEST_NORMAL_SE
from pya4a.models.a4a.data.fleet import CATCH, TOTAL_CATCH, TOTAL_NUMBERS, Fleet
from pya4a.models.a4a.likelihood.terms import RECRUITMENT
from pya4a.models.a4a.parameters.state_space import StateSubmodels
from pya4a.models.a4a.parameters.unknowns import Prior, constant, sized
from pya4a.objects.fit_record import SURVIVAL
from pya4a.population.mortality import mean_survival

NOTHING = 1e-100  # This stands for a weight of zero, so that its log is finite.
_Derivatives = tuple[Floats, Floats, Floats, Floats]


def _surviving(exposure: Floats, log_f: Floats) -> _Derivatives:
    """Expand −t·F, the log of the share that survives fishing until the time t."""
    loss = -exposure * np.exp(log_f)
    return loss, loss, loss, loss


def _caught(fished: Floats, m: Floats, log_f: Floats) -> _Derivatives:
    """Expand log F + log((1 − e^(−Z))/Z), the log of the share that Baranov's equation takes."""
    f = fished * np.exp(log_f)
    z = np.maximum(f + m, NOTHING)
    share, odds = f / z, f / np.expm1(z)
    first = odds - share
    second = share**2 - odds * (f + odds)
    third = odds * (f + odds) * (f + 2 * odds) - 2 * share**3
    return log_f + np.log(mean_survival(z)), 1 + first, first + second, first + 3 * second + third


def _beverton_holt(w: Floats) -> _Derivatives:
    """Expand log(S/(b + S)) by w = log(S/b)."""
    share = expit(w)
    second = share * (share - 1)
    return -np.logaddexp(0, -w), 1 - share, second, second * (1 - 2 * share)


def _ricker(w: Floats) -> _Derivatives:
    """Expand log(bS·e^(−bS)) by w = log(bS)."""
    crowding = -np.exp(w)
    return w + crowding, 1 + crowding, crowding, crowding


def _by_year(rows: Rows) -> Rows:
    """Transpose a function of (age, year)."""
    return rows.take(np.arange(rows.constant.size).reshape(rows.constant.shape).T)


class Prediction:
    """Sums over `cells`, which are flat positions by (year, term) in the grid of ages and years."""

    def __init__(
        self, submodels: StateSubmodels, cells: Integers, row_of: Integers | None = None
    ) -> None:
        self.submodels, self.cells = submodels, cells
        self.row_of = np.zeros(cells.shape[1], int) if row_of is None else row_of
        self.terms, self.log_f = submodels.log_n.take(cells), submodels.log_f.take(cells)
        self.bend: Expansion = partial(_surviving, np.zeros(1))
        self.outer: Expansion | None = None

    def _of(self, grid: Floats | Flags | float) -> Floats:
        return np.broadcast_to(grid, self.submodels.fished.shape).ravel()[self.cells]

    def weighted(self, weights: Floats | Flags | float) -> "Prediction":
        self.terms = self.terms.plus(np.log(np.fmax(self._of(weights), NOTHING)))
        return self

    def surviving(self, f_share: Floats | float, m_share: Floats | float) -> "Prediction":
        self.bend = partial(_surviving, self._of(np.where(self.submodels.fished, f_share, 0)))
        return self.weighted(np.exp(-m_share * self.submodels.data.m))

    def spawning(self) -> "Prediction":
        data = self.submodels.data
        return self.surviving(data.harvest_spwn, 0).weighted(data.spawning_wt)

    def caught(self) -> "Prediction":
        self.bend = partial(
            _caught, self._of(self.submodels.fished), self._of(self.submodels.data.m)
        )
        return self.weighted(self.submodels.fished)

    def caught_in_weight(self) -> "Prediction":
        data = self.submodels.data
        return self.caught().weighted(np.pad(data.catch_wt, ((0, 0), (0, int(data.extra_year)))))

    def sums(self, terms: Linear, inner: Linear) -> Sums:
        return Sums(terms, inner, self.bend, self.row_of, self.outer)


class StateSpace(Marginal):
    """The marginal likelihood, with the `quantities` that a fit reports by year."""

    def __init__(
        self, submodels: StateSubmodels, plus_groups: Sequence[str], at_spawning: Sequence[str]
    ) -> None:
        self.submodels, self.data, self.formulas = submodels, submodels.data, submodels.formulas
        self.plus_groups, self.at_spawning = plus_groups, at_spawning
        self._places = np.arange(self.data.m.size).reshape(self.data.m.shape)
        roles = np.array(submodels.unknowns.roles)
        self.count = len(roles)
        self.log_f, self.log_n = (
            sized(each, self.count) for each in (submodels.log_f, submodels.log_n)
        )
        self.fleets = {fleet.name: self._observations(fleet) for fleet in self.data.fleets}
        terms = [*self.fleets.values(), *map(self._prior, submodels.unknowns.priors)]
        terms += [self._survival()] if submodels.states.size else []
        terms += [self._recruitment()] if submodels.curve_sd else []
        if len({term.name for term in terms}) < len(terms):
            raise DataError(
                f"'{SURVIVAL}' names a part of the model: give that index another name."
            )
        self.quantities = self._quantities()
        windows = [term.window for term in self.quantities.values()]
        lower, start, upper = np.array(submodels.unknowns.ranges).T
        joint = Joint(terms, roles, self._move, windows)
        super().__init__(joint, start, lower[roles == FIXED], upper[roles == FIXED])

    @property
    def is_variance(self) -> Flags:
        reported = self.submodels.unknowns.reported
        columns = [column for each in reported if each.kind != "mean" for column in each.columns]
        return np.isin(self.joint.fixed, columns)

    @property
    def largest_normal_se(self) -> Floats:
        return np.full(len(self.lower), LARGEST_NORMAL_SE)

    def _term(
        self,
        name: str,
        linear: Rows,
        log_sd: Rows,
        prediction: Prediction | None = None,
        *,
        seen: Flags | None = None,
        covariance: Covariance | None = None,
        shaping: Sequence[int] = (),
        lagged: Rows | None = None,
    ) -> NormalTerm:
        more = [prediction.terms, prediction.log_f] if prediction else [lagged] if lagged else []
        window, (first, sd, *others) = windowed([linear, log_sd, *more], shaping)
        seen = np.ones(linear.constant.shape, bool) if seen is None else seen
        sums = prediction.sums(*others) if prediction else None
        return NormalTerm(
            name, window, seen, first, sd, sums, covariance, others[0] if lagged else None
        )

    def _prior(self, prior: Prior) -> NormalTerm:
        name, residuals, log_sd, covariance, shaping, lagged = prior
        return self._term(
            name, residuals, log_sd, covariance=covariance, shaping=shaping, lagged=lagged
        )

    def _observations(self, fleet: Fleet) -> NormalTerm:
        """Each log observation is normal about its log prediction."""
        models, seen = self.submodels, fleet.seen.T
        linear = constant(np.where(seen, np.log(fleet.observed.T), 0))
        log_sd = _by_year(
            models.log_sd[fleet.name].plus(np.log(np.where(fleet.seen, fleet.weight, 1)), -0.5)
        )
        covariance, shaping = None, []
        if structure := self.formulas.correlation.get(fleet.name):
            covariance, shaping = Correlated(structure, seen), [models.correlations[fleet.name]]
        return self._term(
            fleet.name,
            linear,
            log_sd,
            self._prediction(fleet),
            seen=seen,
            covariance=covariance,
            shaping=shaping,
        )

    def _prediction(self, fleet: Fleet) -> Prediction:
        models, data, (ages, years) = self.submodels, self.data, fleet.block
        count = ages.stop - ages.start
        cells = self._places[
            ages.start : None if fleet.name in self.plus_groups else ages.stop, years
        ].T
        own_age = np.arange(cells.shape[1]).clip(0, count - 1)
        found = Prediction(models, cells, own_age if fleet.by_age else None)
        if fleet.kind in (CATCH, TOTAL_CATCH):
            if models.multiplier:
                found.terms = found.terms.plus(_by_year(models.multiplier))
            return found.caught() if fleet.kind == CATCH else found.caught_in_weight()
        if fleet.kind not in ("numbers", TOTAL_NUMBERS, "biomass", "ssb"):
            raise DataError(
                f"A state-space model cannot take {fleet.name}, an index of {fleet.kind}."
            )
        log_q = models.log_q[fleet.name]
        places = np.arange(log_q.constant.size).reshape(log_q.constant.shape)
        found.terms = found.terms.plus(log_q.take(places[own_age].T))
        if fleet.name in self.at_spawning:
            return found.spawning()
        weights = {"biomass": data.stock_wt, "ssb": data.stock_wt * data.mat}.get(fleet.kind, 1.0)
        return found.surviving(fleet.timing, fleet.timing).weighted(weights)

    def _survival(self) -> NormalTerm:
        """log N(a, y) is normal about log N(a−1, y−1) − Z, with the plus group's own survivors."""
        models, ages = self.submodels, len(self._places)
        before = self._places[: None if self.data.plusgroup else -1, :-1].T
        survivors = Prediction(models, before, np.arange(before.shape[1]).clip(0, ages - 2))
        later = models.log_n.take(self._places[1:, 1:].T)
        return self._term(SURVIVAL, later, _by_year(models.process), survivors.surviving(1, 1))

    def _recruitment(self) -> NormalTerm:
        """Log recruitment is normal about the curve.

        With an estimated CV it starts in the second year, as in SAM, and takes the first year's SSB
        for any earlier one.
        """
        models, curve, lag = self.submodels, self.formulas.curve, self.data.ages[0]
        if curve is None or models.curve_sd is None:
            raise DataError("The model has no curve.")
        first = lag if curve.uses_ssb and not math.isnan(curve.cv) else 1
        self.curve_years = years = np.arange(first, len(self.data.years))[:, None]
        linear = models.log_n.take(years).plus(models.curve["a"].rows.take(years), -1)
        if not curve.uses_ssb:
            return self._term(RECRUITMENT, linear, models.curve_sd.take(years))
        ssb = Prediction(models, self._places.T[(years[:, 0] - lag).clip(0)]).spawning()
        log_b, is_ricker = models.curve["b"].rows, curve.name == "ricker"
        ssb.terms = ssb.terms.plus(log_b.take(years + 0 * ssb.cells), 1 if is_ricker else -1)
        ssb.outer = _ricker if is_ricker else _beverton_holt
        linear = linear.plus(log_b.take(years)) if is_ricker else linear
        return self._term(RECRUITMENT, linear, models.curve_sd.take(years), ssb)

    def _quantities(self) -> Mapping[str, NormalTerm]:
        """Express each quantity as a term, whose residual is minus its log."""
        models, data, cells = self.submodels, self.data, self._places.T
        fished = cells[: len(data.catch_years)]
        fbar = Prediction(models, fished[:, data.fbar_rows])
        fbar.terms = fbar.log_f
        predictions = {
            "ssb": Prediction(models, cells).spawning(),
            "fbar": fbar.weighted(models.fished / fbar.cells.shape[1]),
            "recruitment": Prediction(models, cells[:, :1]),
            "catch": Prediction(models, fished).caught_in_weight(),
            "biomass": Prediction(models, cells).weighted(data.stock_wt),
        }
        zeros = {
            name: constant(np.zeros((len(each.cells), 1))) for name, each in predictions.items()
        }
        return {
            name: self._term(name, zeros[name], zeros[name], each)
            for name, each in predictions.items()
        }

    def _move(self, point: JointPoint, step: Floats) -> Floats:
        """Take a step in the deviations of survival, and not in the numbers that follow from them.

        The two agree to first order, but with a small sd only this one stays near the mode.
        """
        if (survival := point.terms.get(SURVIVAL)) is None:
            return point.z + step
        deviations = Linear(survival.slopes, survival.residuals).at(step[survival.term.window])
        return self.with_deviations(point.z + step, deviations.T)

    def harvest(self, z: Floats) -> Floats:
        """Return F by age and year, at one vector of unknowns or at (unknowns, draws)."""
        f = np.exp(self.log_f.at(z))
        f[~self.submodels.fished] = 0
        return f

    def with_deviations(self, z: Floats, deviations: Floats) -> Floats:
        """Set the later numbers from recruitment, the first year, F and the survival deviations."""
        log_n, losses = (
            self.log_n.at(z),
            self.harvest(z) + self.data.m,
        )
        for age in range(1, len(log_n)):
            log_n[age, 1:] = log_n[age - 1, :-1] - losses[age - 1, :-1] + deviations[age - 1]
        if self.data.plusgroup:
            oldest, kept = log_n[-1].tolist(), (deviations[-1] - losses[-1, :-1]).tolist()
            for year, change in enumerate(kept):
                gap = oldest[year] + change - oldest[year + 1]
                oldest[year + 1] += max(gap, 0) + math.log1p(math.exp(-abs(gap)))
            log_n[-1] = oldest
        z[self.submodels.states] = log_n[1:, 1:]
        return z
