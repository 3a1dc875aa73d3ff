"""The Laplace solver's joint likelihood: SAM's model (Nielsen and Berg 2014), from formulas.

Here the numbers at age are states. Each term links a few of them, in batches of one year, so the
Hessian is a band. A term is a normal density of residuals, which are expressions of the unknowns.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from pya4a.arrays import Flags, Floats, Integers
from pya4a.errors import DataError
from pya4a.inference.autodiff.cell_functions import BoundFunction, CellFunction
from pya4a.inference.autodiff.symbols import Formula, variables_of
from pya4a.inference.beta_terms import BetaTerm
from pya4a.inference.expressions import (
    Applied,
    Evaluated,
    Expression,
    evaluated,
    log_sum,
    weighted_sum,
    windowed,
)
from pya4a.inference.joint import FIXED, Joint, JointPoint, Term
from pya4a.inference.laplace import Marginal
from pya4a.inference.linear_functions import SparseLinear, WindowLinear
from pya4a.inference.normal_terms import NormalTerm
from pya4a.inference.objective import LARGEST_NORMAL_SE
from pya4a.models.a4a.data.fleet import Fleet
from pya4a.models.a4a.likelihood.traced import (
    VARIABLES,
    check_totals,
    function_of,
    log_recruits,
    observation_data,
    observation_model,
    squared,
    traced,
    with_data,
)
from pya4a.models.a4a.parameters.curves import RECRUITMENT, Curve
from pya4a.models.a4a.parameters.formulas import fleet_label
from pya4a.models.a4a.parameters.state_space import StateSubmodels
from pya4a.models.a4a.parameters.unknowns import MIN_SD, Prior, constant, picked
from pya4a.objects.fit_record import SURVIVAL
from pya4a.objects.quant import YEAR
from pya4a.population import equations
from pya4a.population.equations import QUANTITIES, Equation, StockState, from_field


class StateSpace(Marginal):
    """The marginal likelihood of a model with random effects."""

    def __init__(self, submodels: StateSubmodels) -> None:
        self.submodels = submodels
        self.data = submodels.data
        self.formulas = submodels.formulas
        roles = np.array(submodels.unknowns.roles)
        self.count = len(roles)
        self.log_f = submodels.log_f.with_columns(self.count)
        self.log_n = submodels.log_n.with_columns(self.count)
        # The flat position of each cell of the stock, as (year, age).
        self._cells = np.arange(self.data.m.size).reshape(self.data.m.shape).T

        self.fields = {
            slot: picked(field.states[:, : len(self.data.years)])
            for slot, field in submodels.fields.items()
        }

        self.fleets = {fleet.name: self._observations(fleet) for fleet in self.data.fleets}
        self.processes = [_prior_term(prior) for prior in submodels.unknowns.priors]
        if submodels.states.size:
            self.processes.append(self._survival())
        if self.curve and submodels.curve_sd:
            self.processes.append(self._recruitment(self.curve, submodels.curve_sd))
        terms = [*self.fleets.values(), *self.processes, *map(self._biology, self.fields)]
        if len({term.name for term in terms}) < len(terms):
            raise DataError(
                f"'{SURVIVAL}' names a part of the model: give that index another name."
            )

        # A reported quantity depends on one year's N, F and modelled biology.
        by_cell = [submodels.log_n, submodels.log_f, *self.fields.values()]
        yearly, _ = windowed([each.take(self._cells) for each in by_cell])
        joint = Joint(terms, roles, self._move, [yearly])
        lower, start, upper = np.array(submodels.unknowns.spans).T
        super().__init__(joint, start, lower[roles == FIXED], upper[roles == FIXED])

    def with_observations_moved(self, changes: Sequence[Floats]) -> Self:
        """Copy the likelihood, and add to each fleet's log observations by (age, year)."""
        other = copy.copy(self)
        vars(other).pop("anchor", None)
        pairs = zip(self.fleets.items(), changes, strict=True)
        other.fleets = {name: term.shifted(change.T) for (name, term), change in pairs}
        other.joint = self.joint.with_terms(other.fleets)
        return other

    @cached_property
    def curve(self) -> Curve | None:
        """The stock-recruit curve. This solver counts fish in the data's own units."""
        curve = self.formulas.curve
        return curve and replace(curve, catch_size=math.exp(self.data.fleets[0].centre))

    @property
    def is_variance(self) -> Flags:
        reported = self.submodels.unknowns.reported
        columns = [column for each in reported if each.kind != "mean" for column in each.columns]
        return np.isin(self.joint.fixed, columns)

    def without_effect(self, z: Floats) -> Flags:
        """The correlation of survival has no effect once the sd of survival has gone to zero."""
        correlations = self.submodels.process_correlations
        if not correlations or self.submodels.process.at(z).max() > math.log(MIN_SD) + 1e-9:
            return super().without_effect(z)
        return np.isin(self.joint.fixed, correlations.coordinates.as_dense()[0])

    @property
    def largest_normal_se(self) -> Floats:
        return np.full(len(self.lower), LARGEST_NORMAL_SE)

    def _log_of(
        self,
        equation: Equation,
        cells: Integers,
        row_of: Integers | None = None,
        log_q: SparseLinear | None = None,
        timing: float = 0.0,
    ) -> Expression:
        """Express the log of an equation, times any catchability, on `cells` of (year, age).

        Each age is summed into the row that `row_of` gives, and by default all into one.
        """

        def on(function: CellFunction, cells: Integers) -> Expression:
            bound = with_data(function, self.data, lambda grid: grid.ravel()[cells], timing=timing)
            return Applied(bound, [each.take(cells) for each in variables])

        at_age, totals, _, fields = traced(equation, tuple(self.fields))
        variables = [
            self.submodels.log_n,
            self.submodels.log_f,
            *map(self.fields.__getitem__, fields),
        ]
        terms = on(at_age, cells)
        if log_q is not None:
            terms = weighted_sum((1, terms), (1, log_q))
        factors = [(1.0, log_sum(terms, _one_row(cells) if row_of is None else row_of))]

        all_ages = self._cells[cells[:, 0] % len(self.data.years)]
        for power, function in totals:
            factors.append((power, log_sum(on(function, all_ages), _one_row(all_ages))))
        return weighted_sum(*factors)

    def _observations(self, fleet: Fleet) -> NormalTerm:
        """Each log observation is normal about its log prediction."""
        check_totals(fleet, self.data)
        models, seen = self.submodels, fleet.seen.T
        inputs = self._observation_inputs(fleet)
        follows_mean = models.follows_mean.get(fleet.name)
        known = {name: grid.T for name, grid in observation_data(fleet, follows_mean).items()}
        # As in SAM, the weight that FLa4a takes from an index's variances divides the variance.
        known["log_sd_offset"] = known["log_sd_offset"] + fleet.log_sd_of_weight.T

        def of_inputs(formula: Formula) -> Expression:
            used = tuple(name for name in inputs if VARIABLES[name] in variables_of(formula))
            return Applied(function_of(formula, used).with_data(known), [inputs[n] for n in used])

        model = observation_model(frozenset(inputs))
        predicted = of_inputs(model.mean) if "q_power" in inputs else inputs["amount"]
        log_sd: Expression = constant(known["log_sd_offset"])
        if inputs.keys() & {"variance_power", "variances"}:
            log_sd = of_inputs(model.log_sd)
        elif fleet.has_vmodel:
            log_sd = models.linear_log_sd(fleet).transposed().plus(known["log_sd_offset"])

        imputed = None
        if follows_mean is not None:
            imputed = (follows_mean & fleet.within_its_data & ~fleet.seen).T
        observed = constant(np.where(seen, np.log(fleet.observed.T), 0))
        residuals = weighted_sum((1, observed), (-1, predicted))
        correlations = models.correlations.get(fleet.name)
        return NormalTerm(fleet.name, residuals, log_sd, seen, correlations, imputed=imputed)

    def _observation_inputs(self, fleet: Fleet) -> dict[str, Expression]:
        """Return the `VARIABLES` that a fleet has, each by (year, row)."""
        by_fleet = self.submodels.by_fleet
        linear = {name: own[fleet.name] for name, own in by_fleet.items() if fleet.name in own}
        cells = self._cells[fleet.block[YEAR], fleet.stock_ages]
        row_of = fleet.own_age if fleet.by_age else None

        log_q = None
        if "qmodel" in linear and "q_power" not in linear:
            log_q = linear.pop("qmodel")
            log_q = log_q.take(_places_in(log_q)[fleet.own_age].T)
        inputs: dict[str, Expression] = {
            "amount": self._log_of(fleet.equation, cells, row_of, log_q, fleet.timing)
        }
        if fleet.is_catch_total:
            catch = self.data.fleets[0]
            log_sd = self.submodels.linear_log_sd(catch).plus(catch.log_known_sd)
            log_variances = log_sd.take(_places_in(log_sd)[fleet.block].T).times(2)
            inputs["variances"] = self._log_of(squared(fleet.equation), cells, None, log_variances)
        return inputs | {name: each.transposed() for name, each in linear.items()}

    def _biology(self, slot: str) -> Term:
        """Each observed weight or M is lognormal about its field, and maturity is beta."""
        name, observed = fleet_label("biology", slot), self.data.modelled[slot].T
        field = self.fields[slot].transposed()
        dispersion = self.submodels.fields[slot].dispersion.transposed()
        if slot == "mat":
            return BetaTerm(name, observed, field, dispersion)
        seen = ~np.isnan(observed)
        residuals = constant(np.where(seen, np.log(observed), 0)).plus(field, -1)
        return NormalTerm(name, residuals, dispersion, seen)

    def _survival(self) -> NormalTerm:
        """Each log N is normal about the log of the fish that survive into its cell."""
        models, oldest = self.submodels, len(self.data.ages) - 1
        before = self._cells[:-1] if self.data.plusgroup else self._cells[:-1, :-1]
        row_of = np.arange(before.shape[1]).clip(0, oldest - 1)
        survivors = self._log_of(equations.survivors, before, row_of)
        later = models.log_n.take(self._cells[1:, 1:])
        residuals = weighted_sum((1, later), (-1, survivors))
        log_sd, seen = models.process.transposed(), np.ones(later.constant.shape, bool)
        return NormalTerm(SURVIVAL, residuals, log_sd, seen, models.process_correlations)

    def _recruitment(self, curve: Curve, log_sd: SparseLinear) -> NormalTerm:
        """Log recruitment is normal about the curve.

        With an estimated CV it starts in the second year, as in SAM, and takes the first year's SSB
        for any earlier one.
        """
        models, lag = self.submodels, self.data.ages[0]
        first = lag if curve.uses_ssb and not math.isnan(curve.cv) else 1
        self.curve_years = np.arange(first, len(self.data.years))
        years = self.curve_years[:, None]

        inputs: list[Expression] = [each.rows.take(years) for each in models.curve.values()]
        if curve.uses_ssb:
            spawners = self._cells[(self.curve_years - lag).clip(0)]
            inputs.append(self._log_of(equations.spawning_biomass, spawners))
        else:
            unused = constant(np.zeros(years.shape))
            inputs += [unused, unused]
        expected = Applied(log_recruits(curve), inputs)
        residuals = weighted_sum((1, models.log_n.take(years)), (-1, expected))
        return NormalTerm(RECRUITMENT, residuals, log_sd.take(years), np.ones(years.shape, bool))

    def log_quantity(self, name: str, z: Floats) -> tuple[Integers, Evaluated]:
        """Evaluate the log of a reported quantity in each year, within the windows returned."""
        window, (expression,) = windowed([self._log_of(QUANTITIES[name], self._cells)])
        return window, evaluated(expression, z[window])

    def state(self, z: Floats) -> StockState:
        """Return the stock at one vector of unknowns, or at (unknowns, draws)."""
        modelled = {slot: from_field(slot, field.at(z)) for slot, field in self.fields.items()}
        return self.data.state(np.exp(self.log_n.at(z)), self._harvest(z))._replace(**modelled)

    def _harvest(self, z: Floats) -> Floats:
        f = np.exp(self.log_f.at(z))
        f[~self.data.fished] = 0
        return f

    def _move(self, point: JointPoint, step: Floats) -> Floats:
        """Take a step in the deviations of survival, and not in the numbers that follow from them.

        The two agree to first order, but with a small sd only this one stays near the mode.
        """
        if SURVIVAL not in point.terms:
            return point.z + step
        survival = point.normal_term(SURVIVAL)
        linearised = WindowLinear(survival.residuals.slopes, survival.residuals.values)
        return self.with_deviations(point.z + step, linearised.at(step[survival.term.window]).T)

    @cached_property
    def _log_survival(self) -> BoundFunction:
        function = traced(equations.survival, tuple(self.fields)).at_age
        return with_data(function, self.data, lambda grid: grid)

    def with_deviations(self, z: Floats, deviations: Floats) -> Floats:
        """Set the later numbers from recruitment, the first year, F and the survival deviations."""
        log_n = self.log_n.at(z)
        log_m = [self.fields["m"].at(z)] if "m" in self.fields else []
        log_survival = self._log_survival.at(0.0, self.log_f.at(z), *log_m).value
        for age in range(1, len(log_n)):
            log_n[age, 1:] = log_n[age - 1, :-1] + log_survival[age - 1, :-1] + deviations[age - 1]
        if self.data.plusgroup:
            # Python's own floats are much faster than NumPy's in this loop over the years.
            oldest = log_n[-1].tolist()
            for year, change in enumerate((deviations[-1] + log_survival[-1, :-1]).tolist()):
                gap = oldest[year] + change - oldest[year + 1]
                oldest[year + 1] += max(gap, 0) + math.log1p(math.exp(-abs(gap)))
            log_n[-1] = oldest
        z[self.submodels.states] = log_n[1:, 1:]
        return z


def _one_row(cells: Integers) -> Integers:
    return np.zeros(cells.shape[1], int)


def _places_in(function: SparseLinear) -> Integers:
    return np.arange(function.constant.size).reshape(function.constant.shape)


def _prior_term(prior: Prior) -> NormalTerm:
    return NormalTerm(
        prior.name,
        prior.residuals,
        prior.log_sd,
        prior.seen,
        prior.correlations,
        normalised=prior.normalised,
        constant=prior.constant,
    )
