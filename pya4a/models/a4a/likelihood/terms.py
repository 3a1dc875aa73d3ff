"""The a4a negative log-likelihood: a term for each fleet, and one for a stock-recruit curve."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError
from pya4a.inference.objective import LARGEST_NORMAL_SE, Objective, Point
from pya4a.models.a4a.data.arrays import Data
from pya4a.models.a4a.data.fleet import CATCH, TOTAL_CATCH, Fleet
from pya4a.models.a4a.likelihood.cohorts import Cohorts, Population
from pya4a.models.a4a.likelihood.derivatives import Columns, Gradient, Hessian
from pya4a.models.a4a.likelihood.predictions import (
    AtAge,
    Caught,
    Fishable,
    Selected,
    Summed,
    Surviving,
)
from pya4a.models.a4a.parameters.curves import Curve
from pya4a.models.a4a.parameters.formulas import Formulas
from pya4a.models.a4a.parameters.submodel_grids import curve_years
from pya4a.models.a4a.parameters.submodels import Submodel, Submodels
from pya4a.objects.gaps import where
from pya4a.objects.index import FISHABLE
from pya4a.objects.quant import AGE, YEAR
from pya4a.population.curve_derivatives import LOG_SSB

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
RECRUITMENT = "recruitment"


class Likelihood(Objective):
    def __init__(self, data: Data, submodels: Submodels, formulas: Formulas) -> None:
        self.data, self.submodels, self.formulas = data, submodels, formulas
        curve, sd = formulas.curve, formulas.sd
        self.cohorts = Cohorts(data, submodels)
        self.fleets = [
            FleetTerm(fleet, data, submodels, sd.get(fleet.name)) for fleet in data.fleets
        ]
        self.curve = CurveTerm(curve, data, submodels) if curve else None
        size = submodels.all()[-1].place.stop
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        if self.curve:
            self.curve.set_bounds(self.lower, self.upper)

    @property
    def is_variance(self) -> Flags:
        flags = np.zeros(len(self.lower), bool)
        for submodel in self.submodels.v.values():
            flags[submodel.place] = True
        return flags

    @property
    def largest_normal_se(self) -> Floats:
        """Limit the curve and the sds. F, q and the numbers are always normal, as in FLa4a."""
        largest = np.full(len(self.lower), np.inf)
        for submodel in (*self.submodels.curve.values(), *self.submodels.v.values()):
            # A column has a length of 1, so its coordinate is this many times the change in a cell.
            largest[submodel.place] = LARGEST_NORMAL_SE * math.sqrt(submodel.used.sum())
        return largest

    def with_sd(self, sd: Mapping[str, float | Floats]) -> Self:
        """Copy the likelihood with each fleet's sd fixed, which drops the last coordinates."""
        held = copy.copy(self)
        held.fleets = [
            term.with_sd(sd[term.fleet.name]) if term.v else term for term in self.fleets
        ]
        size = min((v.place.start for v in self.submodels.v.values()), default=len(self.lower))
        held.lower, held.upper = self.lower[:size], self.upper[:size]
        return held

    def at(self, x: Floats) -> Evaluation:
        return Evaluation(self, x)


class Evaluation(Point):
    """The likelihood at `x`. A trial step may overflow, and then `value` is not finite."""

    def __init__(self, likelihood: Likelihood, x: Floats) -> None:
        self.x = x
        self.population = Population(likelihood.cohorts, x)
        self.fleets = {
            t.fleet.name: FleetResiduals(t, self.population, x) for t in likelihood.fleets
        }
        self.terms: dict[str, FleetResiduals | CurveResiduals] = dict(self.fleets)
        if likelihood.curve:
            self.terms[RECRUITMENT] = CurveResiduals(likelihood.curve, self.population, x)
        self.value = sum(term.value for term in self.terms.values())
        self._hessians: dict[bool, Floats] = {}

    @cached_property
    def _gradient(self) -> Gradient:
        gradient = Gradient(self.population, len(self.x))
        for term in self.terms.values():
            term.add_gradient(gradient)
        gradient.finish()
        return gradient

    def gradient(self) -> Floats:
        return self._gradient.total

    def hessian(self, exact: bool = True) -> Floats:
        if exact not in self._hessians:
            hessian = Hessian(self.population, len(self.x), exact)
            for term in self.terms.values():
                term.add_hessian(hessian)
            self._hessians[exact] = hessian.finish(self._gradient)
        return self._hessians[exact]


def on_block(submodel: Submodel, fleet: Fleet) -> Columns:
    """Return the columns of a catchability or sd submodel on the fleet's own cells."""
    columns = submodel.columns[:, *submodel.block_of(fleet)]
    return Columns(submodel.place, columns.reshape(len(columns), math.prod(columns.shape[1:])))


class FleetTerm:
    """The lognormal likelihood of one fleet (Mosqueira and Millar 2013).

    It is Σ w · (½ log 2π + log σ + ½ r²/σ²), with weights w and r = log observed − log predicted.
    """

    def __init__(self, fleet: Fleet, data: Data, submodels: Submodels, sd: float | None) -> None:
        self.fleet, self.weight = fleet, fleet.weight
        self.log_observed = np.where(fleet.seen, np.log(fleet.observed) - fleet.centre, 0)
        self.constant = _HALF_LOG_2PI * float(self.weight.sum())
        self.v = on_block(v, fleet) if (v := submodels.v.get(fleet.name)) else None
        self.log_sd = np.full(self.weight.shape, math.log(sd or 1))
        if fleet.known_sd is not None:
            self.log_sd, self.fixed = np.log(fleet.known_sd), np.log(np.nan_to_num(data.catch_wt))
        if fleet.kind in (CATCH, TOTAL_CATCH):
            return
        self.q = on_block(submodels.q[fleet.name], fleet)
        self.fixed = -fleet.timing * data.m[fleet.block]
        if fleet.kind in ("biomass", "ssb", FISHABLE):
            weights = (data.stock_wt * (data.mat if fleet.kind == "ssb" else 1))[fleet.block]
            if fleet.kind == FISHABLE:
                weights = _fishable_weights(fleet, data)
                self.fbar_rows, self.known = data.fbar_rows, np.asarray(weights.any(axis=0))
            if (empty := fleet.seen & ~weights.any(axis=0)).any():
                years = where(empty, None, data.years[fleet.block[YEAR]])
                what = "catch_wt" if fleet.kind == FISHABLE else fleet.kind
                raise DataError(f"The ages of the index {fleet.name} have no {what} in {years}.")
            self.fixed = self.fixed + np.log(weights)

    def with_sd(self, sd: float | Floats) -> Self:
        held = copy.copy(self)
        held.v, held.log_sd = None, np.full(self.weight.shape, np.log(sd))
        return held

    def predict(self, population: Population, x: Floats) -> AtAge | Summed:
        fleet = self.fleet
        if fleet.kind == CATCH:
            return Caught(population, fleet.block)
        if fleet.kind == TOTAL_CATCH:
            return Summed(population, Caught(population, fleet.block, self.fixed), len(x))
        if fleet.kind == FISHABLE:
            selected = Selected(population, fleet.block, fleet.timing, self.fixed, self.q, x)
            return Fishable(population, selected, len(x), self.fbar_rows, self.known)
        at_age = Surviving(population, fleet.block, fleet.timing, self.fixed, self.q, x)
        return at_age if fleet.by_age else Summed(population, at_age, len(x))


def _fishable_weights(fleet: Fleet, data: Data) -> Floats:
    """Return the catch weights on a fleet's cells, with zeros in the years that have none.

    An extra year has the last year's weights, as it has its F.
    """
    weights = np.pad(data.catch_wt, ((0, 0), (0, int(data.extra_year))), "edge")[fleet.block]
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if (bad & fleet.seen).any():
        ages, years = data.ages[fleet.block[AGE]], data.years[fleet.block[YEAR]]
        raise DataError(
            f"The index {fleet.name} is of fishable biomass, and the stock's catch_wt is NA or "
            f"negative at {where(bad & fleet.seen, ages, years)}. Correct it with "
            "stock.replace(catch_wt=...)."
        )
    return np.where(bad.any(axis=AGE), 0, weights)


class FleetResiduals:
    """A `FleetTerm` at given coordinates, with its derivatives."""

    def __init__(self, term: FleetTerm, population: Population, x: Floats) -> None:
        self.term, seen = term, term.fleet.seen
        self.prediction = term.predict(population, x)
        self.residuals = np.where(seen, term.log_observed - self.prediction.value, 0)
        self.log_sd = term.log_sd
        if term.v:
            self.log_sd = (x[term.v.place] @ term.v.matrix).reshape(seen.shape)
        self.precision = np.where(seen, term.weight * np.exp(-2 * self.log_sd), 0)
        self.first = -self.precision * self.residuals  # by the prediction
        self.squares = -self.first * self.residuals
        self.value = term.constant + float(
            np.vdot(term.weight, self.log_sd) + self.squares.sum() / 2
        )

    def add_gradient(self, gradient: Gradient) -> None:
        self.prediction.add_gradient(gradient, self.first)
        if v := self.term.v:
            gradient.direct[v.place] = v.matrix @ (self.term.weight - self.squares).ravel()

    def add_hessian(self, hessian: Hessian) -> None:
        self.prediction.add_hessian(hessian, self.first, self.precision)
        if v := self.term.v:
            second = 2 * (self.squares if hessian.exact else self.term.weight)
            hessian.direct[v.place, v.place] += (v.matrix * second.ravel()) @ v.matrix.T
            if hessian.exact:
                self.prediction.add_mixed(hessian, v, -2 * self.first)


class CurveTerm:
    """The lognormal likelihood of recruitment about the curve (Mosqueira and Millar 2013).

    It is Σ ½ log 2πσ² + ½ r²/σ², with r = log R − log curve(SSB) and σ² = log(CV² + 1).
    """

    def __init__(self, curve: Curve, data: Data, submodels: Submodels) -> None:
        self.curve, self.data, self.submodels = curve, data, submodels.curve
        self.years = years = curve_years(data, curve)
        self.parameters = [
            Columns(s.place, s.columns[:, 0, years]) for s in self.submodels.values()
        ]
        self.recruits = Columns(submodels.r.place, submodels.r.columns[:, 0, years])
        self.spawners = slice(0, len(data.ages)), slice(0, years.stop - years.start)
        weights = data.spawning_wt[self.spawners]
        if curve.uses_ssb and (barren := np.asarray(~weights.any(axis=0, keepdims=True))).any():
            raise DataError(
                f"srmodel: the stock has no SSB in {where(barren, None, data.years)}, "
                "where mat or stock_wt is zero at every age."
            )
        self.log_weights, self.timing = np.log(weights), data.harvest_spwn[self.spawners]

    def ssb(self, population: Population, size: int) -> Summed:
        return Summed(
            population, Surviving(population, self.spawners, self.timing, self.log_weights), size
        )

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        # Catches are near 1 in these units, and numbers some five times as large.
        typical_log_ssb = math.log(5 * self.data.spawning_wt.sum(axis=0).mean() or 1)
        for name, submodel in self.submodels.items():
            if bounds := self.curve.bounds(name, typical_log_ssb):
                middle = submodel.project(sum(bounds) / 2)
                reach = (bounds[1] - bounds[0]) / 2 * math.sqrt(submodel.used.sum())
                lower[submodel.place], upper[submodel.place] = middle - reach, middle + reach


class CurveResiduals:
    """A `CurveTerm` at given coordinates, with its derivatives."""

    def __init__(self, term: CurveTerm, population: Population, x: Floats) -> None:
        self.term, self.size, curve = term, len(x), term.curve
        self.ssb = term.ssb(population, len(x)) if curve.uses_ssb else None
        alpha, *beta = (x[columns.place] @ columns.matrix for columns in term.parameters)
        inputs = (beta[0], self.ssb.value[0]) if self.ssb else (alpha, alpha)
        self.expected = curve.log_recruits(alpha, *inputs)
        residuals = population.log_n[0, term.years] - self.expected.value
        self.first = residuals / curve.variance  # by log R
        constant = len(residuals) * (_HALF_LOG_2PI + math.log(curve.variance) / 2)
        self.value = constant + float(self.first @ residuals) / 2

    def add_gradient(self, gradient: Gradient) -> None:
        gradient.on_log_n[0, self.term.years] += self.first
        on_inputs = -self.first * self.expected.slopes
        for columns, first in zip(self.term.parameters, on_inputs, strict=False):
            gradient.direct[columns.place] = columns.matrix @ first
        if self.ssb:
            self.ssb.add_gradient(gradient, on_inputs[LOG_SSB])

    def add_hessian(self, hessian: Hessian) -> None:
        _, slopes, curvatures = self.expected
        inputs = list(self.term.parameters)
        if self.ssb:
            inputs.append(Columns(slice(None), self.ssb.jacobian))
        jacobian = np.zeros((self.size, len(self.first)))  # of the residuals
        jacobian[self.term.recruits.place] = self.term.recruits.matrix
        for columns, slope in zip(inputs, slopes, strict=False):
            jacobian[columns.place] -= columns.matrix * slope
        hessian.direct += jacobian @ jacobian.T / self.term.curve.variance
        if not hessian.exact or not self.ssb:
            return
        seconds = -self.first * curvatures
        self.ssb.add_hessian(hessian, -self.first * slopes[LOG_SSB], seconds[LOG_SSB, LOG_SSB])
        for i, row in enumerate(self.term.parameters):
            hessian.direct[row.place, row.place] += (row.matrix * seconds[i, i]) @ row.matrix.T
            for j, column in enumerate(inputs[i + 1 :], i + 1):
                hessian.add_pair(
                    row.place, column.place, (row.matrix * seconds[i, j]) @ column.matrix.T
                )
