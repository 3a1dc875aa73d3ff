"""The result of a state-space a4a model, whose states are integrated out."""

import math
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from pya4a.arrays import Floats
from pya4a.assessment.fit import Fit
from pya4a.assessment.summary import Description
from pya4a.errors import NotApplicableError
from pya4a.inference.estimates import Trajectory
from pya4a.inference.laplace import LEAST_PRECISION, MarginalOptimum, MarginalPoint
from pya4a.inference.normal_terms import TermPoint
from pya4a.inference.one_step import one_step_residuals
from pya4a.inference.threads import one_thread
from pya4a.models.a4a.data.fleet import Fleet
from pya4a.models.a4a.fit.a4a_fit import A4aFit
from pya4a.models.a4a.fit.description import describe_state_space
from pya4a.models.a4a.fit.problems import implausible_f, wide_sds
from pya4a.models.a4a.likelihood.estimates import Estimates
from pya4a.models.a4a.likelihood.state_space import NOTHING, StateSpace
from pya4a.models.a4a.likelihood.terms import RECRUITMENT
from pya4a.models.a4a.parameters.unknowns import Reported, sized
from pya4a.models.a4a.simulation.state_space import StateSpaceSimulator, by_row
from pya4a.objects.fit_record import SURVIVAL
from pya4a.objects.quant import YEAR
from pya4a.population.curves import Recruitment
from pya4a.population.mortality import baranov_catch
from pya4a.wording import listing, spans


class StateSpaceFit(A4aFit):
    """A fitted a4a model with random effects. `nlogl` is marginal, and `params` are the fixed ones.

    Its residuals are one step ahead, since observed minus fitted is correlated in such a model.
    """

    @cached_property
    def _mode(self) -> MarginalPoint:
        model, z = (
            cast(StateSpace, self.model.objective),
            cast(MarginalOptimum, self.optimum).unknowns,
        )
        with one_thread(), np.errstate(all="ignore"):
            is_there = np.array_equal(z[model.joint.fixed], self.optimum.x)
            return (
                model.from_unknowns(z) if is_there else model.from_unknowns(z).near(self.optimum.x)
            )

    @cached_property
    def objective(self) -> StateSpace:  # type: ignore[override]
        return cast(StateSpace, self.model.objective).anchored(self._mode)

    @cached_property
    def simulator(self) -> StateSpaceSimulator:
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
        model = self.objective
        priors = [term for term in model.joint.terms if term.name not in model.fleets]
        return len(model.joint.integrated) - sum(term.seen.size for term in priors)

    def _components(self) -> dict[str, float]:
        parts = {name: float(term.value) for name, term in self._mode.mode.terms.items()}
        if not self.objective.submodels.has_process:
            parts.pop(SURVIVAL, None)  # It then only ties the numbers together, and fits nothing.
        return parts | {"integration": self.nlogl - sum(parts.values())}

    @np.errstate(all="ignore")
    def trajectories(self) -> dict[str, Trajectory]:
        found, z = {}, self._mode.mode.z
        for name, term in self.objective.quantities.items():
            point = TermPoint(term, z[term.window])
            estimate = np.exp(point.predicted[:, 0])
            is_some = estimate > math.sqrt(NOTHING)
            jacobian, variance = self._mode.linearised(
                term.window, -point.slopes[:, 0] * is_some[:, None]
            )
            found[name] = Trajectory(
                self._data.years[: len(estimate)], estimate * is_some, jacobian, variance
            )
        return found

    @cached_property
    @np.errstate(all="ignore")
    def _estimates(self) -> Estimates:
        model, z, fished = self.objective, self._mode.mode.z, len(self._data.catch_years)
        f, numbers = model.harvest(z), np.exp(model.log_n.at(z))
        catch = baranov_catch(numbers, f, self._data.m)
        return Estimates(
            f[:, :fished], numbers, catch[:, :fished], self.trajectories()["ssb"].estimate
        )

    def _term(self, fleet: Fleet) -> TermPoint:
        return self._mode.mode.terms[fleet.name]

    def _log_q(self, fleet: Fleet) -> Floats:
        model = self.objective
        return sized(model.submodels.log_q[fleet.name], model.count).at(self._mode.mode.z)

    def _log_fitted(self, fleet: Fleet) -> Floats:
        return self._term(fleet).predicted.T

    def _log_sd(self, fleet: Fleet) -> Floats:
        model = self.objective
        return sized(model.submodels.log_sd[fleet.name], model.count).at(self._mode.mode.z)

    @property
    def sd(self) -> dict[str, xr.DataArray]:
        """The standard deviation of the log observations, for the catch and each index."""
        return {f.name: self._for_fleet("sd", f, self._log_sd(f)) for f in self._data.fleets}

    @cached_property
    def _one_step(self) -> list[Floats]:
        fleets = self._data.fleets
        years = [np.array(self._data.years, float)[fleet.block[YEAR]] for fleet in fleets]
        with one_thread():
            return one_step_residuals(self._mode.mode, [fleet.name for fleet in fleets], years)

    def predictions(self) -> dict[str, Floats]:
        terms = [self._term(fleet) for fleet in self._data.fleets]
        fitted = np.exp(np.concatenate([by_row(each, each.predicted) for each in terms]))
        sd = np.exp(np.concatenate([by_row(each, each.log_sd) for each in terms]))
        steps = np.concatenate(list(map(by_row, terms, self._one_step)))
        return {"fitted": fitted, "sd": sd, "deviance": sd * steps}

    def recruitment_predictions(self) -> pd.DataFrame | None:
        if self.objective.formulas.curve is None:
            return None
        term, places = self._mode.mode.terms[RECRUITMENT], self.objective.curve_years[:, 0]
        recruits = self._estimates.stock_n[0, places]
        return pd.DataFrame(
            {
                "year": np.array(self._data.years)[places],
                "ssb": self._estimates.ssb[(places - self._data.ages[0]).clip(0)],
                "recruits": recruits,
                "expected": recruits * np.exp(-term.residuals[:, 0]),
                "sd": np.exp(term.log_sd[:, 0]),
            }
        )

    def describe(self) -> Description:
        return describe_state_space(self.model, self._data, self.objective.formulas, self.params)

    # What is wrong with the fit, or is worth knowing of it.

    def _unidentified(self) -> list[str]:
        joint, unknowns = self.objective.joint, self.objective.submodels.unknowns
        is_open = self._mode.covariance[joint.layout.diagonal] * LEAST_PRECISION > 1e-4
        years: dict[str, list[int]] = {}
        for column in joint.integrated[is_open]:
            own = years.setdefault(unknowns.meanings[column], [])
            own += [self._data.years[role]] if (role := unknowns.roles[column]) >= 0 else []
        places = [f"{what} in {spans(when)}" if when else what for what, when in years.items()]
        found = unknowns.without_data + [f"the data cannot identify {listing(places)}"] * bool(
            places
        )
        return found if self.optimum.is_stationary else found + self._causes_of_failure()

    def _causes_of_failure(self) -> list[str]:
        """Name what commonly keeps the Laplace approximation from having an optimum."""
        data, models, found = self._data, self.objective.submodels, []
        is_caught = data.fleets[0].seen.any(axis=YEAR)
        if (uncaught := models.fished.any(axis=YEAR) & ~is_caught).any():
            ages = np.compress(uncaught, data.ages).tolist()
            found.append(
                f"ages {spans(ages)} have no catch: if they are not fished, give unfished={ages}"
            )
        if (count := len(models.f.flat)) > len(data.ages) + len(data.years):
            found.append(
                f"F has {count} coefficients with no prior, which may be too many for the Laplace "
                'approximation: give fmodel a random term or a lower k, or use smoothing="auto"'
            )
        return found

    def _last_ssb_se(self) -> float:
        ssb = self.trajectories()["ssb"]
        root = self.optimum.covariance_root(ssb.jacobian[:, -1:])
        return math.sqrt((root**2).sum() + abs(np.ravel(ssb.own_variance)[-1]))

    def implausible_estimates(self) -> list[str]:
        return implausible_f(self._data, self._estimates.harvest, self._last_ssb_se)

    def _cautions(self) -> list[str]:
        grids = self.objective.submodels.grids.v
        return self._loose_curve() + [
            text
            for fleet in self._data.fleets
            if fleet.name in grids
            for text in wide_sds(self._data, fleet, grids[fleet.name].meaning, self._log_sd(fleet))
        ]

    def _advice_notes(self) -> list[str]:
        return super()._advice_notes() + self._multiplier_notes()

    def _multiplier_notes(self) -> list[str]:
        model = self.objective
        if not (rows := model.submodels.multiplier):
            return []
        last = np.exp(-sized(rows, model.count).at(self._mode.mode.z)[:, -1])
        weights = self._estimates.catch_n[:, -1] * self._data.catch_wt[:, -1]
        ratio = (
            np.nansum(weights) / np.nansum(weights / last) if np.nansum(weights) else last.mean()
        )
        return [
            "With catch_multiplier, the estimated catches and any advice are of the true catch. "
            f"In {self._data.catch_years[-1]} that is {ratio:.3g} times the reported one."
        ]

    def _flat_directions(self) -> Floats:
        return self.optimum.flat_directions()

    def _name_directions(self, directions: Floats) -> str:
        return Fit._name_directions(self, directions)  # noqa: SLF001  (It is this class's own.)

    def _at_bounds(self) -> list[tuple[Reported, str]]:
        """Describe each group of parameters that has one at a bound."""
        model, x, found = self.objective, self.optimum.x, []
        for each in model.submodels.unknowns.reported:
            places = np.searchsorted(model.joint.fixed, each.columns)
            if len(held := places[~self.optimum.free[places]]):
                part = (
                    ""
                    if len(held) == len(places)
                    else f", for {len(held)} of its {len(places)} values"
                )
                if each.kind == "correlation":
                    found.append((each, f"{each.meaning} goes to {math.tanh(x[held[0]]):z.0f}"))
                elif each.kind != "mean" and (x[held] <= model.lower[held]).all():
                    found.append((each, f"{each.meaning} goes to zero{part}"))
                else:
                    found.append((each._replace(kind="mean"), f"{each.meaning} rests on its bound"))
        return found

    def _on_bound(self) -> list[str]:
        return [text for each, text in self._at_bounds() if each.kind == "mean"]

    @property
    def notes(self) -> list[str]:
        """What was assumed, and which variances and correlations the data put at their limits."""
        limits = [text for each, text in self._at_bounds() if each.kind != "mean"]
        return (
            super().notes
            + self._multiplier_notes()
            + [f"{text[0].upper()}{text[1:]}, and is held there." for text in limits]
        )
