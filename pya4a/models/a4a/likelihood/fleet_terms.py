"""The plain solver's lognormal likelihood of one fleet (Jardim and others 2015).

It is Σ w · (½ log 2π + log σ + ½ r²/σ²), with weights w and r = log observed − log predicted.
"""

import copy
import functools
import itertools
import math
from typing import Self, cast

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.autodiff import symbols
from pya4a.inference.autodiff.cell_functions import BoundFunction, Derivatives
from pya4a.inference.autodiff.symbols import Formula
from pya4a.models.a4a.data.arrays import A4aData
from pya4a.models.a4a.data.fleet import Fleet
from pya4a.models.a4a.likelihood.cohorts import Population
from pya4a.models.a4a.likelihood.derivatives import CellDesign, Gradient, Hessian, flattened
from pya4a.models.a4a.likelihood.predictions import (
    Prediction,
    Predictor,
    Summed,
    fleet_predictor,
    summed_over_ages,
)
from pya4a.models.a4a.likelihood.traced import (
    ObservationModel,
    function_of,
    observation_data,
    observation_model,
    squared,
)
from pya4a.models.a4a.parameters.formulas import FLEET_FORMULAS
from pya4a.models.a4a.parameters.submodels import Submodel, Submodels

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_OF_THE_SD = ("vmodel", "variance_power", "variances")


def _on_cells(submodel: Submodel, cells: tuple[slice, slice]) -> CellDesign:
    """Return a submodel's design on some of its cells, in the data's units."""
    columns = submodel.columns[:, *cells]
    constant = submodel.constant + submodel.offset
    if isinstance(constant, np.ndarray):
        constant = constant[cells].ravel()
    matrix = columns.reshape(len(columns), math.prod(columns.shape[1:]))
    return CellDesign(submodel.place, matrix, constant)


class FleetTerm:
    """One fleet's part of the likelihood.

    `predictors` and `designs` hold what it depends on, under the names of `traced.VARIABLES`.
    `v` is the whole log sd, where that is linear. Without any design of the sd, `log_sd` is known.
    """

    def __init__(self, fleet: Fleet, data: A4aData, submodels: Submodels) -> None:
        self.fleet = fleet
        self.weight = fleet.weight
        self.flat_weight = self.weight.ravel()
        self.halves = np.full(self.weight.size, 0.5)
        self.constant = HALF_LOG_2PI * float(self.weight.sum())
        self.log_observed = np.where(fleet.seen, np.log(fleet.observed), 0)
        self.log_sd = fleet.log_sd_offset

        self.designs: dict[str, CellDesign] = {}
        for setting in FLEET_FORMULAS:
            submodel = submodels.of_fleet(setting, fleet)
            if submodel:
                self.designs[setting] = _on_cells(submodel, submodel.block_of(fleet))
        self.q = self.designs.get("qmodel")
        self.v = _with_known_sds(self.designs.get("vmodel"), fleet)
        self.follows_mean = submodels.follows_mean(fleet)

        q_within = None if "q_power" in self.designs else self.designs.pop("qmodel", None)
        self.predictors: dict[str, Predictor] = {"amount": fleet_predictor(fleet, data, q_within)}
        if fleet.is_catch_total:
            self.predictors["variances"] = _sum_of_variances(fleet, data, submodels)

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.predictors, *self.designs)

    @property
    def estimates_sd(self) -> bool:
        return any(name in _OF_THE_SD for name in self.inputs)

    @functools.cached_property
    def is_linked(self) -> bool:
        """Whether the mean has a power, or the sd depends on the population."""
        return not {"amount", "vmodel"}.issuperset(self.inputs)

    def with_sd(self, sd: float | Floats) -> Self:
        """Copy the term with its sd known."""
        held = copy.copy(self)
        for computed in ("is_linked", "functions"):
            held.__dict__.pop(computed, None)
        held.v = None
        held.log_sd = np.full(self.weight.shape, np.log(sd))
        held.designs = {n: each for n, each in self.designs.items() if n not in _OF_THE_SD}
        held.predictors = {"amount": self.predictors["amount"]}
        return held

    def with_log_observed(self, log_observed: Floats) -> Self:
        """Copy a term that is not linked for other observations, or for a stack of them."""
        other = copy.copy(self)
        other.log_observed = log_observed
        return other

    @functools.cached_property
    def functions(self) -> list[BoundFunction]:
        """Each cell's log prediction, log sd and nlogl, as functions of the `inputs`."""
        known = observation_data(self.fleet, self.follows_mean)
        known |= {"log_sd_offset": self.log_sd, "weight": self.weight}
        known |= {"log_observed": self.log_observed}
        model = observation_model(frozenset(self.inputs))
        formulas = model.mean, model.log_sd, _nlogl(model)
        return [function_of(formula, self.inputs).with_data(known) for formula in formulas]

    def at(self, population: Population, x: Floats) -> "FleetResiduals":
        kind = LinkedResiduals if self.is_linked else FleetResiduals
        return kind(self, population, x)


@functools.cache
def _nlogl(model: ObservationModel) -> Formula:
    errors = (symbols.data("log_observed") - model.mean) * np.exp(-model.log_sd)
    return cast(Formula, symbols.data("weight") * (model.log_sd + errors * errors / 2))


def _with_known_sds(v: CellDesign | None, fleet: Fleet) -> CellDesign | None:
    """Put the user's weights and known sds into the design of vmodel."""
    if v is None or (fleet.follows_vmodel.all() and not fleet.log_sd_offset.any()):
        return v
    applies = fleet.follows_vmodel.ravel()
    constant = np.where(applies, v.constant, 0) + fleet.log_sd_offset.ravel()
    return CellDesign(v.place, np.where(applies, v.matrix, 0), constant)


def _sum_of_variances(total: Fleet, data: A4aData, submodels: Submodels) -> Predictor:
    """Make the predictor of log Σ(σ·catch)², for the sds σ of the catch at age."""
    catch = data.fleets[0]
    log_sd = CellDesign(slice(0, 0), np.zeros((0, catch.seen[total.block].size)))
    if catch.has_vmodel:
        log_sd = _on_cells(submodels.v[catch.name], total.block)
    applies = catch.follows_vmodel[total.block].ravel()
    constant = np.where(applies, log_sd.constant, catch.log_known_sd[total.block].ravel())
    log_variances = CellDesign(log_sd.place, np.where(applies, 2 * log_sd.matrix, 0), 2 * constant)
    equation = squared(total.equation)
    return summed_over_ages(equation, data, total.block, log_variances, log_unit=catch.centre)


class FleetResiduals:
    """A `FleetTerm` at given coordinates, where the log sd is linear and q has no power.

    Nearly all fits spend their time here, so the derivatives by the mean and the log sd are
    written out. A test compares them with those of `LinkedResiduals`.
    """

    def __init__(self, term: FleetTerm, population: Population, x: Floats) -> None:
        self.term = term
        self.prediction = term.predictors["amount"](population, x)
        log_sd = term.v.at(x).reshape(self.prediction.value.shape) if term.v else term.log_sd
        self._set_density(self.prediction.value, log_sd)

    def _set_density(self, mean: Floats, log_sd: Floats) -> None:
        term, seen = self.term, self.term.fleet.seen
        self.log_sd = log_sd
        self.residuals = np.where(seen, term.log_observed - mean, 0)
        self.precision = np.where(seen, term.weight * np.exp(-2 * log_sd), 0)
        self.by_prediction = -self.precision * self.residuals
        self.squares = -self.by_prediction * self.residuals
        self.value = term.constant + (
            flattened(log_sd) @ term.flat_weight + flattened(self.squares) @ term.halves
        )

    def add_gradient(self, gradient: Gradient) -> None:
        self.prediction.add_gradient(gradient, self.by_prediction)
        v = self.term.v
        if v:
            gradient.direct[..., v.place] += flattened(self.term.weight - self.squares) @ v.matrix.T

    def add_hessian(self, hessian: Hessian) -> None:
        self.prediction.add_hessian(hessian, self.by_prediction, self.precision)
        v = self.term.v
        if v:
            second = 2 * (self.squares if hessian.exact else self.term.weight)
            hessian.direct[v.place, v.place] += (v.matrix * second.ravel()) @ v.matrix.T
            if hessian.exact:
                self.prediction.add_mixed(hessian, v, -2 * self.by_prediction)


class LinkedResiduals(FleetResiduals):
    """Any `FleetTerm` at given coordinates, with the derivatives of its `ObservationModel`."""

    def __init__(self, term: FleetTerm, population: Population, x: Floats) -> None:
        self.term = term
        predictions = [predict(population, x) for predict in term.predictors.values()]
        self.prediction = predictions[0]
        self._inputs: list[Prediction | CellDesign] = [*predictions, *term.designs.values()]
        values = [each.value for each in predictions]
        values += [each.at(x).reshape(term.weight.shape) for each in term.designs.values()]
        self._mean, self._log_sd, self._nlogl = (each.at(*values) for each in term.functions)
        self._set_density(self._mean.value, self._log_sd.value)

    def _where_seen(self, derivative: Floats | float) -> Floats:
        return np.where(self.term.fleet.seen, derivative, 0)

    def add_gradient(self, gradient: Gradient) -> None:
        for place, each in enumerate(self._inputs):
            first = self._where_seen(self._nlogl.slope(place))
            if isinstance(each, CellDesign):
                gradient.direct[each.place] += each.matrix @ first.ravel()
            else:
                each.add_gradient(gradient, first)

    def _information(self) -> Derivatives:
        """Return the expected second derivatives, w·(∇μ∇μᵀ/σ² + 2·∇log σ∇log σᵀ)."""
        mean, log_sd = self._mean.slope, self._log_sd.slope
        return {
            (i, j): self.precision * mean(i) * mean(j)
            + 2 * self.term.weight * log_sd(i) * log_sd(j)
            for i, j in itertools.combinations_with_replacement(range(len(self._inputs)), 2)
        }

    def add_hessian(self, hessian: Hessian) -> None:
        seconds = self._nlogl.derivatives(2) if hessian.exact else self._information()
        for (i, j), derivative in seconds.items():
            one, other, second = self._inputs[i], self._inputs[j], self._where_seen(derivative)
            if isinstance(one, CellDesign):  # The predictions come first, so both are designs.
                other = cast(CellDesign, other)
                block = (one.matrix * second.ravel()) @ other.matrix.T
                hessian.add_pair(one.place, other.place, block / 2 if i == j else block)
            elif isinstance(other, CellDesign):
                one.add_mixed(hessian, other, second)
            elif i == j:
                one.add_hessian(hessian, self._where_seen(self._nlogl.slope(i)), second)
            else:  # Only a catch total has two predictions, and each is a sum over the ages.
                one.add_mixed(
                    hessian, CellDesign(slice(None), cast(Summed, other).jacobian), second
                )
