"""The result of a state-space a4a model, whose states are integrated out."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from pya4a.arrays import Floats
from pya4a.assessment.fit import Fit
from pya4a.assessment.paths import Paths, StateEstimates
from pya4a.assessment.summary import Description
from pya4a.errors import NotApplicableError
from pya4a.inference.estimates import Trajectory
from pya4a.inference.joint import MIN_PRECISION
from pya4a.inference.laplace import MarginalOptimum, MarginalPoint
from pya4a.inference.linear_functions import SparseLinear
from pya4a.inference.one_step import one_step_residuals
from pya4a.inference.threads import one_thread
from pya4a.models.a4a.data.arrays import A4aData
from pya4a.models.a4a.data.fleet import CATCH, Fleet
from pya4a.models.a4a.fit.a4a_fit import A4aFit, CurvePoints
from pya4a.models.a4a.fit.description import describe_state_space
from pya4a.models.a4a.fit.problems import (
    implausible_f,
    misfit_of_recent_catch,
    negative_amounts,
    vanished_sds,
    wide_sds,
)
from pya4a.models.a4a.fit.processes import drawn_residuals
from pya4a.models.a4a.likelihood.state_space import StateSpace
from pya4a.models.a4a.parameters.curves import RECRUITMENT
from pya4a.models.a4a.parameters.unknowns import MAX_SD
from pya4a.models.a4a.simulation.paths import PathDrawer
from pya4a.models.a4a.simulation.state_space import StateSpaceSimulator
from pya4a.objects.fit_record import SURVIVAL
from pya4a.objects.quant import SEASON, YEAR
from pya4a.objects.seasons import annual
from pya4a.population.curves import Recruitment
from pya4a.population.equations import StockState
from pya4a.wording import listing, spans

_HUGE_SD_OF_F = 1.5


class _AtBound(NamedTuple):
    """Some parameters at a bound. That is no problem if it only removes a term from the model."""

    text: str
    is_problem: bool


class StateSpaceFit(A4aFit):
    """A fitted a4a model with random effects. `nlogl` is marginal, and `params` are the fixed ones.

    Its residuals are one step ahead, since observed minus fitted is correlated in such a model.
    """

    @cached_property
    def _mode(self) -> MarginalPoint:
        likelihood = cast(StateSpace, self.model.objective)
        unknowns = cast(MarginalOptimum, self.optimum).unknowns
        with one_thread(), np.errstate(all="ignore"):
            point = likelihood.from_unknowns(unknowns)
            return point if np.array_equal(point.x, self.optimum.x) else point.near(self.optimum.x)

    @cached_property
    def objective(self) -> StateSpace:  # type: ignore[override]
        return cast(StateSpace, self.model.objective).anchored(self._mode)

    @cached_property
    def simulator(self) -> StateSpaceSimulator:  # type: ignore[override]
        model = self.model
        return StateSpaceSimulator(
            self.objective, self._mode, self.optimum, model.stock, model.indices
        )

    @property
    def curve(self) -> Recruitment | None:
        """The stock-recruit curve, if `srmodel` has one, with its estimated or given sd."""
        curve = self.simulator.curve(self.simulator.centre[:, None])
        return curve and curve.squeezed()

    @property
    def nopar(self) -> float:
        """The number of parameters that are maximised over, and not integrated out."""
        return len(self.optimum.x)

    @property
    def edf(self) -> pd.Series:
        raise NotApplicableError("A state-space fit has no edf. Compare such fits by their aic.")

    @property
    def conditional_aic(self) -> float:
        """The marginal AIC, by which state-space fits are ranked."""
        return self.aic

    def coefficients_without_prior(self) -> int:
        with_prior = sum(int(term.normalised.sum()) for term in self.objective.processes)
        return len(self.objective.joint.integrated) - with_prior

    def _components(self) -> dict[str, float]:
        parts = {name: term.nlogl_part for name, term in self._mode.mode.terms.items()}
        if not self.objective.submodels.has_process:
            parts.pop(SURVIVAL, None)  # It then only ties the numbers together, and fits nothing.
        return parts | {"integration": self.nlogl - sum(parts.values())}

    def _log_uncertainty(self, quantity: str) -> tuple[Floats, Floats]:
        window, logs = self.objective.log_quantity(quantity, self._mode.mode.z)
        return self._mode.linearised(window, logs.slopes[:, 0])

    def _weights_from_index_var(self, fleet: Fleet) -> Floats:
        """A cell with no variance of its own takes the fleet's median weight."""
        usual = np.median(fleet.weight[fleet.seen])
        return np.where(np.isfinite(fleet.weight_if_seen), fleet.weight_if_seen, usual)

    def _log_fitted_variances(self, fleet: Fleet) -> Floats:
        residuals = self._mode.mode.normal_term(fleet.name).residuals
        window = self.objective.fleets[fleet.name].window
        by_row = []
        for slopes in np.moveaxis(residuals.slopes, 1, 0):
            jacobian, own_variances = self._mode.linearised(window, slopes)
            by_row.append(own_variances + (self.optimum.covariance_root(jacobian) ** 2).sum(axis=0))
        return np.array(by_row)

    @cached_property
    def _trajectories(self) -> dict[str, Trajectory]:
        return super().trajectories()

    def trajectories(self) -> dict[str, Trajectory]:
        return dict(self._trajectories)

    @cached_property
    @np.errstate(all="ignore")
    def _state(self) -> StockState:
        return self.objective.state(self._mode.mode.z)

    def _where_estimated(self, setting: str, fleet: Fleet, values: Floats) -> Floats:
        return values

    @cached_property
    def _one_step(self) -> list[Floats]:
        fleets = self._data.fleets
        years = [np.array(self._data.years, float)[fleet.block[YEAR]] for fleet in fleets]
        with one_thread():
            return one_step_residuals(self._mode.mode, [fleet.name for fleet in fleets], years)

    def predictions(self) -> dict[str, Floats]:
        found = super().predictions()
        by_fleet = zip(self._data.fleets, self._one_step, strict=True)
        residuals = np.concatenate([by_year.T[fleet.seen] for fleet, by_year in by_fleet])
        return found | {"deviance": found["sd"] * residuals}

    def drawn_process_residuals(self, random: np.random.Generator) -> pd.DataFrame:
        """Tabulate one draw of the processes' residuals, for `process_residuals`."""
        return drawn_residuals(self.objective, self._mode, random)

    def state_estimates(self) -> StateEstimates:
        """Return the estimated states. This is for pya4a's own use."""
        data = self.model.stock
        if len(data.slots.labels(SEASON)) > 1:
            data = annual(data)
        return StateEstimates(self._data.years, self._state.stock_n, self._state.harvest, data)

    def drawn_paths(
        self, base_year: int, years: int, count: int, random: np.random.Generator
    ) -> Paths:
        """Draw paths from a base year. This is for pya4a's own use."""
        with one_thread():
            drawer = PathDrawer(self.objective, self._mode, self.optimum, count, random)
            return drawer.paths(base_year, years)

    def _curve_residuals(self) -> CurvePoints:
        term, places = self._mode.mode.normal_term(RECRUITMENT), self.objective.curve_years
        ssb = self._quantities["ssb"][(places - self._data.ages[0]).clip(0)]
        sd = np.exp(term.log_sd.values[:, 0])
        return CurvePoints(places, ssb, term.residuals.values[:, 0], sd)

    def describe(self) -> Description:
        return describe_state_space(self.model, self._data, self.objective.formulas, self.params)

    # What is wrong with the fit, or is worth knowing of it.

    def _unidentified(self) -> list[str]:
        joint, unknowns = self.objective.joint, self.objective.submodels.unknowns
        is_open = self._mode.covariance[joint.layout.diagonal] * MIN_PRECISION > 1e-4
        years_by_meaning: dict[str, list[int]] = {}
        for column in joint.integrated[is_open]:
            years = years_by_meaning.setdefault(unknowns.meanings[column], [])
            if unknowns.roles[column] >= 0:
                years.append(self._data.years[0] + unknowns.roles[column])

        found = list(unknowns.without_data)
        if years_by_meaning:
            places = [
                f"{meaning} in {spans(years)}" if years else meaning
                for meaning, years in years_by_meaning.items()
            ]
            found.append(f"the data cannot identify {listing(places)}")
        if not self.optimum.is_minimum:
            found += self._doubts_of_sds(vanished_sds)
        return found if self.optimum.is_stationary else found + self._causes_of_failure()

    def _causes_of_failure(self) -> list[str]:
        """Name what commonly keeps the Laplace approximation from having an optimum."""
        data, found = self._data, []
        is_uncaught = data.fished.any(axis=YEAR) & ~data.fleets[0].seen.any(axis=YEAR)
        if is_uncaught.any():
            ages = np.compress(is_uncaught, data.ages).tolist()
            found.append(
                f"ages {spans(ages)} have no catch: if they are not fished, give unfished={ages}"
            )
        count = len(self.objective.submodels.f.without_prior)
        if count > len(data.ages) + len(data.years):
            found.append(
                f"F has {count} coefficients with no prior, which may be too many for the Laplace "
                'approximation: give fmodel a random term or a lower k, or use smoothing="auto"'
            )
        return found

    def _last_ssb_se(self) -> float:
        with np.errstate(all="ignore"):
            jacobian, own_variance = self._log_uncertainty("ssb")
        root = self.optimum.covariance_root(jacobian[:, -1:])
        return math.sqrt((root**2).sum() + abs(own_variance[-1]))

    def implausible_estimates(self) -> list[str]:
        found = implausible_f(self._data, self._state.harvest, self._last_ssb_se)
        return found + negative_amounts(self._data, self._state)

    def _cautions(self) -> list[str]:
        return self._loose_curve() + self._doubts_of_sds(wide_sds) + self._implausible_steps_in_f()

    def _implausible_steps_in_f(self) -> list[str]:
        """Warn of a walk in F that is too free at every age. One noisy age can make it so."""
        found = []
        for walk in self.objective.submodels.f.year_walks:
            sd = float(np.exp(cast(SparseLinear, walk.prior.log_sd).at(self._mode.mode.z)).min())
            if sd > _HUGE_SD_OF_F:
                found.append(
                    f"log F takes yearly steps with an sd of {sd:.2g}, so it may be following "
                    "noise in the catch: give any noisy age its own sd in vmodel"
                )
        return found

    def _catch_notes(self) -> list[str]:
        if self.model.catch_multiplier is not None or not self.converged:
            return super()._catch_notes()
        residuals = self._mode.mode.normal_term(CATCH).residuals.values.T
        with np.errstate(all="ignore"):
            return misfit_of_recent_catch(self._data, self._catch_n, residuals)

    def _doubts_of_sds(
        self, check: Callable[[A4aData, Fleet, str, Floats], list[str]]
    ) -> list[str]:
        """Apply a check to the log sds of each fleet that has a `vmodel`."""
        grids = self.objective.submodels.grids.v
        return [
            text
            for fleet in self._data.fleets
            if fleet.name in grids
            for text in check(self._data, fleet, grids[fleet.name].meaning, self._log_sd(fleet))
        ]

    def _flat_directions(self) -> Floats:
        return self.optimum.flat_directions()

    def _name_directions(self, directions: Floats) -> str:
        return Fit._name_directions(self, directions)  # noqa: SLF001  (It is this class's own.)

    def _at_bounds(self) -> list[_AtBound]:
        """Describe each group of parameters that has one at a bound."""
        likelihood, x, found = self.objective, self.optimum.x, []
        is_at_bound = ~self.optimum.free & ~likelihood.without_effect(self._mode.mode.z)
        for group in likelihood.submodels.unknowns.reported:
            places = np.searchsorted(likelihood.joint.fixed, group.columns)
            held = places[is_at_bound[places]]
            if not len(held):
                continue
            if group.kind == "correlation":
                limit = f"{math.tanh(x[held[0]]):z.2f}".removesuffix(".00")
                text = f"{group.meaning} goes to {limit}"
                found.append(_AtBound(text, is_problem=False))
            elif group.kind == "step":
                limit = "1" if (x[held] <= likelihood.lower[held]).all() else "0"
                text = f"{group.meaning} goes to {limit} between some ages"
                found.append(_AtBound(text, is_problem=False))
            elif group.kind == "dispersion":
                found.append(_AtBound(f"{group.meaning} goes to its limit", is_problem=False))
            elif group.kind != "mean" and (x[held] <= likelihood.lower[held]).all():
                text = f"{group.meaning} goes to zero"
                if len(held) < len(places):
                    text += f", for {len(held)} of its {len(places)} values"
                found.append(_AtBound(text, is_problem=False))
            elif group.kind == "sd" and likelihood.upper[held[0]] < math.log(MAX_SD):
                text = f"{group.meaning} reaches its max_sd of {math.exp(x[held[0]]):.3g}"
                found.append(_AtBound(text, is_problem=False))
            else:
                found.append(_AtBound(f"{group.meaning} rests on its bound", is_problem=True))
        return found

    def _on_bound(self) -> list[str]:
        return [each.text for each in self._at_bounds() if each.is_problem]

    @property
    def notes(self) -> list[str]:
        """What was assumed, and which variances and correlations the data put at their limits."""
        limits = [each.text for each in self._at_bounds() if not each.is_problem]
        held = [f"{text[0].upper()}{text[1:]}, and is held there." for text in limits]
        return super().notes + held
