"""The plain solver's likelihood: a term for each fleet, and one for a stock-recruit curve.

This solver follows cohorts, so the numbers are exact functions of F, recruitment and the first
year. As FLa4a does, it counts fish in units of the catch's geometric mean.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError
from pya4a.inference.objective import LARGEST_NORMAL_SE, Objective, Point
from pya4a.inference.optimum import Optimum
from pya4a.models.a4a.data.arrays import A4aData
from pya4a.models.a4a.likelihood.cohorts import Cohorts, Population
from pya4a.models.a4a.likelihood.derivatives import CellDesign, Gradient, Hessian
from pya4a.models.a4a.likelihood.fleet_terms import HALF_LOG_2PI, FleetResiduals, FleetTerm
from pya4a.models.a4a.likelihood.predictions import Summed, summed_over_ages
from pya4a.models.a4a.likelihood.traced import LOG_SSB, log_recruits
from pya4a.models.a4a.parameters.curves import RECRUITMENT, Curve
from pya4a.models.a4a.parameters.formulas import Formulas
from pya4a.models.a4a.parameters.submodel_grids import curve_years
from pya4a.models.a4a.parameters.submodels import Submodel, Submodels
from pya4a.objects.gaps import where
from pya4a.objects.quant import AGE
from pya4a.population.equations import QUANTITIES, StockState, spawning_biomass


class Likelihood(Objective):
    """The negative log-likelihood of a model with no random effects."""

    def __init__(self, data: A4aData, submodels: Submodels, formulas: Formulas) -> None:
        self.data = data
        self.submodels = submodels
        self.formulas = formulas
        self.cohorts = Cohorts(data, submodels)
        self.fleets = [FleetTerm(fleet, data, submodels) for fleet in data.fleets]
        self.curve = CurveTerm(formulas.curve, data, submodels) if formulas.curve else None
        self.log_unit = data.fleets[0].centre
        self._of_quantities: dict[str, Callable[[Population, Floats], Summed]] = {}
        self.lower = np.full(submodels.size, -np.inf)
        self.upper = np.full(submodels.size, np.inf)
        if self.curve:
            self.curve.set_bounds(self.lower, self.upper)

    @property
    def is_variance(self) -> Flags:
        flags = np.zeros(len(self.lower), bool)
        for submodel in self.submodels.of_variances():
            flags[submodel.place] = True
        return flags

    @property
    def largest_normal_se(self) -> Floats:
        """Limit the curve and the sds. F, q and the numbers are always normal, as in FLa4a."""
        largest = np.full(len(self.lower), np.inf)
        for submodel in (*self.submodels.curve.values(), *self.submodels.of_variances()):
            # A column has a length of 1, so its coordinate is this many times the change in a cell.
            largest[submodel.place] = LARGEST_NORMAL_SE * math.sqrt(submodel.used.sum())
        return largest

    def with_sd(self, sd: Mapping[str, float | Floats]) -> Self:
        """Copy the likelihood with each fleet's sd fixed, which drops the last coordinates."""
        held = copy.copy(self)
        held.fleets = [
            term.with_sd(sd[term.fleet.name]) if term.estimates_sd else term for term in self.fleets
        ]
        starts = [submodel.place.start for submodel in self.submodels.of_variances()]
        size = min(starts, default=len(self.lower))
        held.lower, held.upper = self.lower[:size], self.upper[:size]
        return held

    def with_log_observed(self, by_fleet: Sequence[Floats], log_unit: float) -> Self:
        """Copy the likelihood for other observations of the same cells, or for stacks of them."""
        other = copy.copy(self)
        pairs = zip(self.fleets, by_fleet, strict=True)
        other.fleets = [term.with_log_observed(values) for term, values in pairs]
        other.log_unit = log_unit
        return other

    def at(self, x: Floats) -> Evaluation:
        return Evaluation(self, x)

    def state(self, population: Population) -> StockState:
        """Return the stock in the data's units."""
        return self.data.state(np.exp(population.log_n + self.log_unit), population.f)

    def log_jacobian(self, quantity: str, point: Evaluation) -> Floats:
        """Differentiate the log of a reported quantity, as (coordinate, year)."""
        if quantity not in self._of_quantities:
            whole = slice(None), slice(None)
            self._of_quantities[quantity] = summed_over_ages(QUANTITIES[quantity], self.data, whole)
        return self._of_quantities[quantity](point.population, point.x).jacobian

    @np.errstate(all="ignore")
    def last_ssb_se(self, point: Evaluation, optimum: Optimum) -> float:
        """Return the standard error of the log of the last SSB, or NaN if the fit has none."""
        jacobian = self.log_jacobian("ssb", point)[:, -1:]
        return float(np.linalg.norm(optimum.covariance_root(jacobian)))


class Evaluation(Point):
    """The likelihood at `x`. A trial step may overflow, and then `value` is not finite.

    For a stack of `x` by (member, coordinate), it has each member's value and gradient.
    """

    def __init__(self, likelihood: Likelihood, x: Floats) -> None:
        self.x = x
        self.population = Population(likelihood.cohorts, x)
        self.fleets = {term.fleet.name: term.at(self.population, x) for term in likelihood.fleets}
        self.terms: dict[str, FleetResiduals | CurveResiduals] = dict(self.fleets)
        if likelihood.curve:
            self.terms[RECRUITMENT] = CurveResiduals(likelihood.curve, self.population, x)
        self.value = sum(term.value for term in self.terms.values())
        self._hessians: dict[bool, Floats] = {}

    @cached_property
    def _gradient(self) -> Gradient:
        gradient = Gradient(self.population, self.x.shape)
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


def _in_years(submodel: Submodel, years: slice) -> CellDesign:
    constant = np.broadcast_to(submodel.constant, submodel.used.shape)[0, years]
    return CellDesign(submodel.place, submodel.columns[:, 0, years], constant)


class CurveTerm:
    """The lognormal likelihood of recruitment about the curve (Jardim and others 2015).

    It is Σ ½ log 2πσ² + ½ r²/σ², with r = log R − log curve(SSB) and σ² = log(CV² + 1).
    `parameters` holds the designs of log a and of any log b.
    """

    def __init__(self, curve: Curve, data: A4aData, submodels: Submodels) -> None:
        self.curve = curve
        self.submodels = submodels.curve
        self.years = years = curve_years(data, curve)
        self.log_recruits = log_recruits(curve)
        self.parameters = [_in_years(each, years) for each in self.submodels.values()]
        self.recruits = _in_years(submodels.r, years)

        spawning_years = slice(0, years.stop - years.start)
        self.log_ssb = summed_over_ages(spawning_biomass, data, (slice(None), spawning_years))
        unfished = data.state(np.ones(data.m.shape), np.zeros(data.m.shape))
        self._ssb_of_one_at_each_age = spawning_biomass(unfished).sum(axis=AGE)
        is_barren = self._ssb_of_one_at_each_age[None, spawning_years] == 0
        if curve.uses_ssb and is_barren.any():
            raise DataError(
                f"srmodel: the stock has no SSB in {where(is_barren, None, data.years)}, "
                "where mat or stock_wt is zero at every age."
            )

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        # Catches are near 1 in these units, and numbers some five times as large.
        typical_log_ssb = math.log(5 * self._ssb_of_one_at_each_age.mean() or 1)
        for name, submodel in self.submodels.items():
            bounds = self.curve.bounds(name, typical_log_ssb)
            if bounds and not submodel.is_constrained:
                middle = submodel.project(sum(bounds) / 2)
                reach = (bounds[1] - bounds[0]) / 2 * math.sqrt(submodel.used.sum())
                lower[submodel.place] = middle - reach
                upper[submodel.place] = middle + reach


class CurveResiduals:
    """A `CurveTerm` at given coordinates, with its derivatives."""

    def __init__(self, term: CurveTerm, population: Population, x: Floats) -> None:
        self.term = term
        self.size = len(x)
        parameters = [design.at(x) for design in term.parameters]
        if term.curve.uses_ssb:
            self.log_ssb = term.log_ssb(population, x)
            self.expected = term.log_recruits.at(*parameters, self.log_ssb.value[..., 0, :])
        else:
            self.expected = term.log_recruits.at(*parameters, 0.0, 0.0)
        self.residuals = population.log_n[..., 0, term.years] - self.expected.value
        self.by_log_recruits = self.residuals / term.curve.variance
        constant = self.residuals.shape[-1] * (HALF_LOG_2PI + math.log(term.curve.variance) / 2)
        self.value = constant + np.vecdot(self.by_log_recruits, self.residuals) / 2

    def _by_input(self, place: int) -> Floats:
        """Return the derivatives of this term by one of the curve's inputs, in each year."""
        return -self.by_log_recruits * self.expected.slope(place)

    def add_gradient(self, gradient: Gradient) -> None:
        gradient.on_log_n[..., 0, self.term.years] += self.by_log_recruits
        for place, design in enumerate(self.term.parameters):
            gradient.direct[..., design.place] += self._by_input(place) @ design.matrix.T
        if self.term.curve.uses_ssb:
            self.log_ssb.add_gradient(gradient, self._by_input(LOG_SSB)[..., None, :])

    def add_hessian(self, hessian: Hessian) -> None:
        term, inputs = self.term, list(self.term.parameters)
        if term.curve.uses_ssb:
            inputs.append(CellDesign(slice(None), self.log_ssb.jacobian))

        of_residuals = np.zeros((self.size, len(self.residuals)))
        of_residuals[term.recruits.place] = term.recruits.matrix
        for place, design in enumerate(inputs):
            of_residuals[design.place] -= design.matrix * self.expected.slope(place)
        hessian.direct += of_residuals @ of_residuals.T / term.curve.variance
        if not hessian.exact or not term.curve.uses_ssb:
            return

        # The rest comes from the curvature of the curve, and from that of the log SSB.
        by_ssb_twice = np.zeros(len(self.residuals))
        for (i, j), curvature in self.expected.derivatives(2).items():
            weights = -self.by_log_recruits * curvature
            if i == LOG_SSB:
                by_ssb_twice = weights
                continue
            block = (inputs[i].matrix * weights) @ inputs[j].matrix.T
            hessian.add_pair(inputs[i].place, inputs[j].place, block / 2 if i == j else block)
        self.log_ssb.add_hessian(hessian, self._by_input(LOG_SSB), by_ssb_twice)
