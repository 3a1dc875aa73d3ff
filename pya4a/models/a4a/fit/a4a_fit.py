"""The result of one a4a fit, with labels and in the data's units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from pya4a.arrays import Floats, Integers
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.assessment.monitoring import Monitoring
from pya4a.assessment.summary import Description
from pya4a.inference.estimates import Trajectory
from pya4a.inference.optimum import Optimum
from pya4a.inference.smoothing import Penalised, Smoothed, Weights
from pya4a.inference.threads import one_thread
from pya4a.models.a4a.data.arrays import A4aData
from pya4a.models.a4a.data.fleet import CATCH, TOTAL_CATCH, Fleet
from pya4a.models.a4a.data.observations import total_catch
from pya4a.models.a4a.data.settings import A4aSettings
from pya4a.models.a4a.fit.description import describe
from pya4a.models.a4a.fit.problems import (
    ignored_data,
    implausible_estimates,
    loose_curve,
    negative_amounts,
    on_bound,
    what_moves,
    without_data,
)
from pya4a.models.a4a.likelihood.plain import CurveResiduals, Evaluation, Likelihood
from pya4a.models.a4a.parameters.curves import RECRUITMENT
from pya4a.models.a4a.search.guesses import usual_guess
from pya4a.models.a4a.search.smoothing import (
    curve_information,
    edf_by_term,
    influence_matrix,
    penalty_blocks,
)
from pya4a.models.a4a.simulation.plain import PlainSimulator
from pya4a.models.a4a.simulation.simulator import with_modelled_biology
from pya4a.objects import Stock
from pya4a.objects.estimates import with_estimates
from pya4a.objects.quant import AGE, ALL_AGES, YEAR, Quant
from pya4a.objects.units import biomass_units
from pya4a.population.curves import Recruitment
from pya4a.population.equations import StockState, catch_numbers

_SMALL_STEP = 1e-5  # This is in standard errors.


class CurvePoints(NamedTuple):
    """The years that a curve applies to, by position, with their SSBs and log residuals."""

    places: Integers
    ssb: Floats
    residuals: Floats
    sd: Floats | float


class A4aFit(Fit):
    """A fitted a4a model, with all the members of `Fit`. The observed data are in `model`.

    Examples
    --------
    >>> fit.harvest.dims
    ('age', 'year')
    """

    model: A4aSettings[A4aFit]
    headlines = {"ssb": "SSB", "fbar": "Fbar", "recruitment": "Recruitment"}  # noqa: RUF012

    @classmethod
    def from_optima(cls, model: Model[Fit], optima: Sequence[Optimum]) -> Self:
        """Choose as any fit does, and list the end of a failed first search if it is lower."""
        best, first = super().from_optima(model, optima), cls(model, optima[0])
        if best.optimum is first.optimum:
            return best
        if best.converged and not first.converged and first.nlogl < best.optima.nlogl[0] - 0.01:
            best.local_optima.insert(0, (first.optimum, 1))
        return best

    @property
    def _likelihood(self) -> Likelihood:
        return cast(Likelihood, self.model.objective)

    @property
    def _data(self) -> A4aData:
        return self._likelihood.data

    @cached_property
    def _point(self) -> Evaluation:
        with np.errstate(all="ignore"):
            return self._likelihood.at(self.optimum.x)

    @property
    def _weights(self) -> Weights | None:
        return self.optimum.weights if isinstance(self.optimum, Smoothed) else None

    @cached_property
    def objective(self) -> Likelihood | Penalised:
        if self._weights is None:
            return self._likelihood
        return Penalised(
            self._likelihood, penalty_blocks(self._likelihood.submodels), self._weights
        )

    @cached_property
    def simulator(self) -> PlainSimulator:
        model = self.model
        return PlainSimulator(
            self.objective, self._likelihood, self.optimum, model.stock, model.indices
        )

    def monitoring(self, x: Floats) -> Monitoring:
        return self.simulator.monitoring(x)

    @property
    def curve(self) -> Recruitment | None:
        """The stock-recruit curve, if `srmodel` has one.

        Covariates are taken at their mean. A geometric mean by period is that of the last period.
        """
        curve = self.simulator.curve(self.optimum.x[:, None])
        return curve and curve.squeezed()

    @property
    def nlogl(self) -> float:
        """The negative log-likelihood, with any stock-recruit term but no roughness penalty."""
        return super().nlogl if self._weights is None else self._point.value

    @property
    def nopar(self) -> float:
        """The number of parameters. With `smoothing="auto"`, their effective number."""
        if self._weights is not None:
            return float(self._influence(with_curve=False).trace())
        return sum(len(submodel.names) for submodel in self._likelihood.submodels.all())

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each term."""
        by_term = edf_by_term(self._likelihood.submodels, self._influence(with_curve=False))
        return pd.Series(by_term, name="edf")

    @property
    def conditional_aic(self) -> float:
        if self._likelihood.curve is None:
            return self.aic
        of_data = sum(fleet.value for fleet in self._point.fleets.values())
        return 2 * of_data + 2 * float(self._influence(with_curve=True).trace())

    def _influence(self, with_curve: bool) -> Floats:
        """Return the matrix whose trace is the effective number of parameters."""
        with one_thread(), np.errstate(all="ignore"):
            information = self._point.hessian(exact=False)
            penalty = np.zeros(information.shape)
            if isinstance(self.objective, Penalised):
                penalty = self.objective.matrix
            curve = curve_information(self._point) if with_curve else 0
            return influence_matrix(information + penalty, penalty + curve, self.optimum.free)

    @cached_property
    def nobs(self) -> int:
        return sum(int(fleet.seen.sum()) for fleet in self._data.fleets)

    def _components(self) -> dict[str, float]:
        return {name: term.value for name, term in self._point.terms.items()}

    @np.errstate(all="ignore")
    def trajectories(self) -> dict[str, Trajectory]:
        found = {}
        for name, estimate in self._quantities.items():
            jacobian, variance = self._log_uncertainty(name)
            # The log of a zero, such as a closed year's F, has no error. That of a NaN is unknown.
            has_error = np.sign(estimate)
            years = slice(len(estimate))
            found[name] = Trajectory(
                self._data.years[years],
                estimate,
                jacobian[:, years] * has_error,
                variance[years] * has_error,
            )
        return found

    def _log_uncertainty(self, quantity: str) -> tuple[Floats, Floats]:
        """Return a quantity's `Trajectory.jacobian` and `own_variance`, in every year."""
        data, jacobian = self._data, self._likelihood.log_jacobian(quantity, self._point)
        if quantity == "recruitment" and data.extra_year and not data.last_recruits_observed:
            jacobian[:, -1] = np.nan  # Those recruits are assumed, and not estimated.
        return jacobian, np.zeros(len(data.years))

    def _unidentified(self) -> list[str]:
        return without_data(self._likelihood.submodels)

    def implausible_estimates(self) -> list[str]:
        found = implausible_estimates(self._likelihood, self._point, self.optimum)
        if self._weights is not None and not self._weights.settled:
            found.append("the search for the smoothness did not settle")
        return found + negative_amounts(self._data, self._state)

    def _cautions(self) -> list[str]:
        return ignored_data(self._likelihood, self._point) + self._loose_curve()

    def _loose_curve(self) -> list[str]:
        curve = self._likelihood.formulas.curve
        if curve is None or not curve.uses_ssb or not self.converged:
            return []
        names, _, jacobian, *_ = self._parameters()
        intercept = f"srmodel.{curve.shape_parameter}:(Intercept)"
        chosen = jacobian[:, [name == intercept for name in names]]
        return loose_curve(curve, float(np.linalg.norm(self._covariance_root(chosen))))

    def _flat_directions(self) -> Floats:
        if self.optimum.is_stationary or self._weights or not self.implausible_estimates():
            return super()._flat_directions()
        # A collapsing sd swamps the Hessian, so look at the model with ordinary sds.
        held = self._likelihood.with_sd(usual_guess(self._likelihood).sd)
        size = len(held.lower)
        with np.errstate(all="ignore"):
            information = held.at(self.optimum.x[:size]).hessian(exact=False)
        with_usual_sds = Optimum(self.optimum.x[:size], 0, np.ones(size, bool), 0, information)
        return np.pad(with_usual_sds.flat_directions(), ((0, len(self.optimum.x) - size), (0, 0)))

    def _name_directions(self, directions: Floats) -> str:
        moved = what_moves(self._likelihood.submodels, directions)
        return f"{moved} ({super()._name_directions(directions)})"

    def _on_bound(self) -> list[str]:
        return on_bound(self._likelihood.submodels, self.optimum.free)

    # Estimates by age and year.

    def _quant(self, values: Floats, units: str) -> Quant:
        return Quant.on_grid(values, self._data.ages, self._data.years[: values.shape[YEAR]], units)

    def _by_age(self, name: str, values: Floats, units: str) -> xr.DataArray:
        return self._quant(values, units).to_xarray(name)

    @property
    def slots(self) -> dict[str, Quant]:
        """F and the numbers, as a stock holds them. This is for pya4a's own use."""
        return {
            "harvest": self._quant(self._until_last_catch(self._state.harvest), "f"),
            "stock_n": self._quant(self._state.stock_n, self._number_units),
        }

    def _by_year(self, quantity: str, units: str) -> xr.DataArray:
        values = self._quantities[quantity]
        years = self._data.years[: len(values)]
        return Quant.on_grid(values, ALL_AGES, years, units).to_xarray(quantity)

    @property
    def _number_units(self) -> str:
        return self._data.stock.slots.main.units

    @property
    def _biomass_units(self) -> str:
        return biomass_units(self._number_units, self._data.stock.slots["stock_wt"].units)

    @property
    def units(self) -> dict[str, str]:
        catch = total_catch(self._data).attrs["units"]
        sources = {CATCH: self._data.stock, **self.model.indices}
        return {
            "ssb": self._biomass_units,
            "biomass": self._biomass_units,
            "fbar": "per year",
            "recruitment": self._number_units,
            "catch": catch,
            f"source:{TOTAL_CATCH}": catch,
            **{f"source:{name}": each.slots.main.units for name, each in sources.items()},
        }

    @cached_property
    @np.errstate(all="ignore")
    def _state(self) -> StockState:
        """The estimated stock, in all the model's years."""
        return self._likelihood.state(self._point.population)

    @cached_property
    @np.errstate(all="ignore")
    def _quantities(self) -> dict[str, Floats]:
        return self._data.quantities(self._state)

    @cached_property
    @np.errstate(all="ignore")
    def _catch_n(self) -> Floats:
        return self._until_last_catch(catch_numbers(self._state))

    def _until_last_catch(self, grid: Floats) -> Floats:
        return grid[:, : len(self._data.catch_years)]

    @property
    def harvest(self) -> xr.DataArray:
        """Fishing mortality by age and year."""
        return self._by_age("harvest", self._until_last_catch(self._state.harvest), "f")

    @property
    def stock_n(self) -> xr.DataArray:
        """Numbers at age at the start of each year."""
        return self._by_age("stock_n", self._state.stock_n, self._number_units)

    @property
    def catch_n(self) -> xr.DataArray:
        """The fitted catch at age."""
        return self._by_age("catch_n", self._catch_n, self._number_units)

    @property
    def ssb(self) -> xr.DataArray:
        """Spawning stock biomass by year."""
        return self._by_year("ssb", self._biomass_units)

    @property
    def fbar(self) -> xr.DataArray:
        """Mean fishing mortality over the stock's Fbar ages, by year."""
        return self._by_year("fbar", "f")

    @property
    def recruitment(self) -> xr.DataArray:
        """Numbers at the youngest age, by year."""
        return self._by_year("recruitment", self._number_units)

    @cached_property
    def stock(self) -> Stock:
        """The stock with the estimated numbers, F and catch: FLa4a's `stock + fit`."""
        stock_n = self._until_last_catch(self._state.stock_n)
        harvest = self._until_last_catch(self._state.harvest)
        with np.errstate(all="ignore"):
            stock = with_modelled_biology(self._data, self._state)
            stock = with_estimates(stock, stock_n, harvest, self._catch_n)
        return self._with_verdict(stock, self.simulator)

    # Estimates by fleet.

    def _for_fleet(self, name: str, fleet: Fleet, values: Floats, units: str = "") -> xr.DataArray:
        """Label values with the fleet's own ages and years."""
        ages = self._data.ages[fleet.block[AGE]]
        labels = ages if fleet.by_age or len(values) > 1 else ALL_AGES
        quant = Quant.on_grid(values, labels, self._data.years[fleet.block[YEAR]], units)
        if fleet.is_index:
            own = self.model.indices[fleet.name].slots.main.labels
            for dimension in (AGE, YEAR) if fleet.by_age else (YEAR,):
                kept = [label for label in quant.labels[dimension] if label in own[dimension]]
                quant = quant.select(dimension, kept)
        return quant.to_xarray(name)

    @property
    def _as_one_draw(self) -> tuple[StockState, Floats]:
        """The estimated stock and the coordinates, in the shapes that the simulator takes."""
        fields = self._state._asdict().items()
        with_draws = {name: values[..., None] for name, values in fields if np.ndim(values)}
        return self._state._replace(**with_draws), self.simulator.centre[:, None]

    def _where_estimated(self, setting: str, fleet: Fleet, values: Floats) -> Floats:
        """Put NaN in each of a fleet's cells for which that setting's formula has no estimate."""
        submodel = self._likelihood.submodels.of_fleet(setting, fleet)
        if submodel is None or not submodel.unseen.size:
            return values
        is_unseen = submodel.unseen_cells()[submodel.block_of(fleet)]
        if len(is_unseen) > len(values):
            is_unseen = np.asarray(is_unseen.any(axis=AGE, keepdims=True))
        return np.where(is_unseen, np.nan, values)

    def _log_q(self, fleet: Fleet) -> Floats:
        log_q = self.simulator.log_q(fleet, self.simulator.centre[:, None])
        return self._where_estimated("qmodel", fleet, log_q[..., 0])

    def _log_sd(self, fleet: Fleet) -> Floats:
        log_sd = self.simulator.log_sd(fleet, *self._as_one_draw)
        return self._where_estimated("vmodel", fleet, log_sd[..., 0])

    @np.errstate(all="ignore")
    def _fitted(self, fleet: Fleet) -> Floats:
        fitted = self.simulator.fitted(fleet, *self._as_one_draw)
        return self._where_estimated("qmodel", fleet, fitted[..., 0])

    @property
    def index(self) -> dict[str, xr.DataArray]:
        """Each fitted index."""
        units = {name: index.slots.main.units for name, index in self.model.indices.items()}
        return {
            fleet.name: self._for_fleet("index", fleet, self._fitted(fleet), units[fleet.name])
            for fleet in self._data.indices
        }

    @np.errstate(all="ignore")
    def index_prediction_sds(self) -> dict[str, xr.DataArray]:
        """Return the sd of each index's log about `index`, for a year that was not observed.

        It has the uncertainty of the fit, and the error of observation. `hindcast` needs this.
        """
        state, centre = self._as_one_draw
        found = {}
        with one_thread():
            for fleet in self._data.indices:
                of_error = np.exp(2 * self.simulator.log_sd(fleet, state, centre)[..., 0])
                of_error = of_error / self._weights_from_index_var(fleet)
                sd = np.sqrt(self._log_fitted_variances(fleet) + of_error)
                found[fleet.name] = self._for_fleet("sd", fleet, sd)
        return found

    def _weights_from_index_var(self, fleet: Fleet) -> Floats | float:
        """Return what `index_var` divides an error's variance by. As in FLa4a, it has no effect."""
        return 1.0

    def _log_fitted_variances(self, fleet: Fleet) -> Floats:
        """Apply the delta method, by small steps along the columns of the covariance's root."""
        simulator = self.simulator
        stepped = simulator.centre[:, None] + _SMALL_STEP * simulator.root()
        at_estimates = simulator.fitted(fleet, *self._as_one_draw)
        after_steps = simulator.fitted(fleet, simulator.state(stepped), stepped)
        slopes = np.log(after_steps / at_estimates) / _SMALL_STEP
        return np.asarray((slopes**2).sum(axis=-1))

    @property
    @np.errstate(all="ignore")
    def catchability(self) -> dict[str, xr.DataArray]:
        """Each index's q, over the ages that it covers."""
        return {
            fleet.name: self._for_fleet("catchability", fleet, np.exp(self._log_q(fleet)))
            for fleet in self._data.indices
        }

    @property
    @np.errstate(all="ignore")
    def sd(self) -> dict[str, xr.DataArray]:
        """The standard deviation of the log observations, for the catch and each index."""
        return {
            fleet.name: self._for_fleet("sd", fleet, np.exp(self._log_sd(fleet)))
            for fleet in self._data.fleets
        }

    def predict(self) -> dict[str, dict[str, xr.DataArray]]:
        """Evaluate each submodel, under the names that FLa4a's `predict` gives them.

        Returns
        -------
        dict
            "stkmodel" holds `harvest`, `rec` (the recruits) and `ny1` (the first year's numbers).
            "qmodel" holds each index's catchability, and "vmodel" each fleet's sd.

        Examples
        --------
        >>> list(fit.predict()["stkmodel"])
        ['harvest', 'rec', 'ny1']
        """
        numbers = self.stock_n
        stock = {"harvest": self.harvest, "rec": numbers[:1], "ny1": numbers[:, :1]}
        return {"stkmodel": stock, "qmodel": self.catchability, "vmodel": self.sd}

    @np.errstate(all="ignore")
    def predictions(self) -> dict[str, Floats]:
        fleets, (state, centre) = self._data.fleets, self._as_one_draw
        fitted = [self._fitted(fleet)[fleet.seen] for fleet in fleets]
        log_sd = [self.simulator.error_log_sd(each, state, centre)[each.seen, 0] for each in fleets]
        return {"fitted": np.concatenate(fitted), "sd": np.exp(np.concatenate(log_sd))}

    @np.errstate(all="ignore")
    def recruitment_predictions(self) -> pd.DataFrame | None:
        """Tabulate the recruits beside the curve's, for `recruitment_residuals`."""
        if self._likelihood.formulas.curve is None:
            return None
        places, ssb, residuals, sd = self._curve_residuals()
        recruits = self._state.stock_n[0, places]
        return pd.DataFrame(
            {
                "year": np.array(self._data.years)[places],
                "ssb": ssb,
                "recruits": recruits,
                "expected": recruits * np.exp(-residuals),
                "sd": sd,
            }
        )

    def _curve_residuals(self) -> CurvePoints:
        """Take the residuals from the likelihood's own term, so with any covariates."""
        found = cast(CurveResiduals, self._point.terms[RECRUITMENT])
        places = np.arange(len(self._data.years))[found.term.years]
        ssb = pd.Series(self._quantities["ssb"]).reindex(places - self._data.ages[0]).to_numpy()
        return CurvePoints(places, ssb, found.residuals, math.sqrt(found.term.curve.variance))

    def _advice_notes(self) -> list[str]:
        return super()._advice_notes() + self._catch_notes()

    @property
    def notes(self) -> list[str]:
        """Data that were left out, what was assumed, and any other local optima."""
        return super().notes + self._catch_notes()

    def _catch_notes(self) -> list[str]:
        """Say where the estimated catch, in which advice is given, is not the reported one."""
        if self.model.catch_multiplier is None:
            return []
        last = len(self._data.catch_years) - 1
        multipliers = np.exp(self._log_q(self._data.fleets[0])[:, last])
        true_catch = self._catch_n[:, last] * self._state.catch_wt[:, last]
        if np.nansum(true_catch):
            ratio = float(np.nansum(true_catch) / np.nansum(true_catch * multipliers))
        else:
            ratio = float(np.mean(1 / multipliers))
        return [
            "With catch_multiplier, the estimated catches and any advice are of the true catch. "
            f"In {self._data.catch_years[-1]} that is {ratio:.3g} times the reported one."
        ]

    def describe(self) -> Description:
        return describe(self.model, self._likelihood, self.edf if self._weights else None)
