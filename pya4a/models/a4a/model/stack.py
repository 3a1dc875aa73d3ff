"""Replicates of a plain model that differ only in their observations, as one stack of arrays.

Each fit counts its fleets in units of their own geometric means. So a member's likelihood is the
pilot's, once its observations are scaled to the pilot's means. Only its numbers then need scaling
back, and its coordinates are those of its own model.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from pya4a.arrays import Flags, Floats, Integers
from pya4a.assessment.batches import Outline, StackedFit, Start, StockAndIndices
from pya4a.assessment.estimates import NormalTable, normal_table
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.assessment.refused import RefusedFit, attempt
from pya4a.errors import DataWarning, collected
from pya4a.inference.optimum import Optimum
from pya4a.inference.stacked import minimise_stack
from pya4a.models.a4a.data.arrays import A4aData, in_years
from pya4a.models.a4a.data.fleet import CATCH, TOTAL_CATCH, Fleet
from pya4a.models.a4a.fit.a4a_fit import A4aFit
from pya4a.models.a4a.likelihood.cohorts import Population
from pya4a.models.a4a.likelihood.derivatives import flattened
from pya4a.models.a4a.likelihood.plain import Evaluation, Likelihood
from pya4a.models.a4a.search.guesses import starts_needed
from pya4a.objects import Stock
from pya4a.objects.catch_checks import catch_disagreements
from pya4a.objects.composite import Composite
from pya4a.objects.fit_record import RECRUITS, Dynamics
from pya4a.objects.quant import AGE, ITER, UNIT, YEAR, Quant
from pya4a.population.equilibrium import BIOLOGY

C = TypeVar("C", bound=Composite)

_SAME_VALUE = 1e-7
_MAX_CELLS = 2**15  # A larger stack no longer fits the processor's cache, and is slower.


class _StandIn(A4aFit):
    """A member's fit in the pilot's model. Only its verdict and its stock are its own."""

    @classmethod
    def of(cls, pilot: A4aFit, likelihood: Likelihood, optimum: Optimum) -> "_StandIn":
        model = object.__new__(type(pilot.model))
        vars(model).update(vars(pilot.model), objective=likelihood)
        return cls(model, optimum)

    def judged(self, point: Evaluation, dynamics: Dynamics) -> StackedFit | None:
        """Return None unless `point` is a plausible optimum that calls for no other starts."""
        self._point = point
        if not self.converged or not self.optimum.free.all():
            return None
        if starts_needed(self._likelihood, self.optimum, point):
            return None
        problems = self.problems
        if problems and self.implausible_estimates():
            return None
        numbers = self._state.stock_n
        if RECRUITS in dynamics.next_year:
            dynamics = replace(
                dynamics, next_year={**dynamics.next_year, RECRUITS: numbers[0, -1:]}
            )
        stock_n, harvest = (self._until_last_catch(each) for each in (numbers, self._state.harvest))
        outline = Outline(problems, stock_n, harvest, self._catch_n, dynamics)
        return StackedFit(self.optimum, outline)


class ObservationStack:
    """The members' observations, in the likelihood of the `pilot`."""

    def __init__(self, pilot: A4aFit, data: StockAndIndices, for_tables: bool) -> None:
        self._pilot = pilot
        self._likelihood = likelihood = cast(Likelihood, pilot.model.objective)
        stock, indices = data
        self._stock = stock
        sources: dict[str, tuple[Composite, Composite]] = {CATCH: (pilot.model.stock, stock)}
        sources |= {name: (own, indices[name]) for name, own in pilot.model.indices.items()}
        size = max(source.iterations for _, source in sources.values())

        needs_weights = for_tables or _uses_catch_weights(likelihood)
        self._is_alike = np.ones(size, bool)
        for name, (own, source) in sources.items():
            given = ["index_var"] if name != CATCH else [*BIOLOGY, *["catch_wt"] * needs_weights]
            for slot in given:
                self._is_alike &= _is_equal(own.slots[slot], source.slots[slot])
            self._is_alike &= _is_equal(own.slots.main.variance, source.slots.main.variance)
            self._is_alike &= _has_same_gaps(own.slots.main, source.slots.main)
        for slot in ("catch", "catch_wt"):  # These decide the closed years, and what is refused.
            self._is_alike &= _has_same_gaps(pilot.model.stock.slots[slot], stock.slots[slot])

        self._log_observed = []
        for term in likelihood.fleets:
            fleet = term.fleet
            own, source = sources[CATCH if fleet.kind == TOTAL_CATCH else fleet.name]
            slot = "catch" if fleet.kind == TOTAL_CATCH else own.slots.main_slot
            changes = _log_ratios(likelihood.data, fleet, own.slots[slot], source.slots[slot])
            changes = np.broadcast_to(changes, (size, *fleet.seen.shape))
            shifts = flattened(changes).sum(axis=1) / fleet.seen.sum()
            if fleet.kind == CATCH:
                self._catch_shifts = shifts
            elif fleet.kind == TOTAL_CATCH:
                shifts = self._catch_shifts
            self._log_observed.append(term.log_observed + changes - shifts[:, None, None])

    def _likelihood_of(self, places: Integers | int) -> Likelihood:
        log_unit = self._likelihood.log_unit + self._catch_shifts[places]
        observed = [each[places] for each in self._log_observed]
        return self._likelihood.with_log_observed(observed, log_unit)

    def is_alike(self, place: int) -> bool:
        return bool(self._is_alike[place])

    def is_exact_for(self, place: int, model: Model[Fit]) -> bool:
        x = self._pilot.optimum.x
        if len(model.objective.lower) != len(x):
            return False
        values = (each.at(x).value for each in (model.objective, self._likelihood_of(place)))
        return math.isclose(*values, rel_tol=1e-12, abs_tol=_SAME_VALUE)

    def search(self, starts: Mapping[int, Start | None]) -> dict[int, StackedFit]:
        places = np.array(list(starts))
        x = np.array([self._first_coordinates(*pair) for pair in starts.items()])
        covariance = self._pilot.optimum.covariance
        parts = math.ceil(len(places) * self._likelihood.data.m.size / _MAX_CELLS)
        found = {}
        for rows in np.array_split(np.arange(len(places)), min(parts, len(places))):

            def objective(
                members: Integers, x: Floats, own: Integers = places[rows]
            ) -> tuple[Floats, Floats]:
                point = self._likelihood_of(own[members]).at(x)
                return cast(Floats, point.value), point.gradient()

            ends, is_finished = minimise_stack(objective, x[rows], covariance)
            for place, end in zip(
                places[rows][is_finished].tolist(), ends[is_finished], strict=True
            ):
                fit = self._judged(place, end)
                if fit is not None:
                    found[place] = fit
        return found

    def _first_coordinates(self, place: int, start: Start | None) -> Floats:
        """Move the pilot's F and numbers to the member's. Later years keep its last F's ratio."""
        x = self._pilot.optimum.x.copy()
        if start is None:
            return x
        submodels, of_pilot = self._likelihood.submodels, self._pilot_population
        years = min(start.harvest.shape[YEAR], of_pilot.log_f.shape[YEAR])
        f_change = np.zeros(of_pilot.log_f.shape)
        f_change[:, :years] = np.log(start.harvest[:, :years]) - of_pilot.log_f[:, :years]
        f_change[:, years:] = f_change[:, years - 1, None]
        f_change[~np.isfinite(f_change)] = 0  # These cells were not fished.
        log_n = (
            np.log(start.stock_n[:, :years]) - self._likelihood.log_unit - self._catch_shifts[place]
        )
        n_change = np.zeros(of_pilot.log_n.shape)
        n_change[:, :years] = log_n - of_pilot.log_n[:, :years]
        x[submodels.f.place] += submodels.f.project(f_change)
        x[submodels.r.place] += submodels.r.project(n_change[:1])
        x[submodels.n1.place] += submodels.n1.project(n_change[1:, :1])
        return x

    @cached_property
    def _pilot_population(self) -> Population:
        return Population(self._likelihood.cohorts, self._pilot.optimum.x)

    @cached_property
    def _dynamics(self) -> Dynamics:
        [dynamics] = self._pilot.stock.slots.assessment.dynamics
        return dynamics.with_curve(None)

    def _judged(self, place: int, x: Floats) -> StackedFit | None:
        """Judge the end of a member's search as any fit's is, by its own exact Hessian."""
        likelihood = self._likelihood_of(place)
        if (x <= likelihood.lower).any() or (x >= likelihood.upper).any():
            return None
        point = likelihood.at(x)
        fit = _StandIn.of(self._pilot, likelihood, Optimum.at(likelihood, point))
        return fit.judged(point, self._dynamics)

    @cached_property
    def _assessed_stock(self) -> Stock:
        return self._stock.window(end=self._pilot.model.assessed_years[-1])

    def notes_on_data(self, place: int) -> list[str]:
        return catch_disagreements(self._assessed_stock, place)

    def normal_table(self, place: int, optimum: Optimum) -> NormalTable:
        return normal_table(_StandIn.of(self._pilot, self._likelihood_of(place), optimum))


def can_stack(pilot: A4aFit) -> bool:
    """Tell whether the observations can be scaled without changing anything else in the model.

    It tries that, with another factor for each fleet. An index of Fbar fails, for example, since it
    does not scale with the stock.
    """
    model, likelihood = pilot.model, cast(Likelihood, pilot.model.objective)
    if likelihood.formulas.constraints.names or any(term.is_linked for term in likelihood.fleets):
        return False
    if _depends_on(likelihood.data, "landed_wt"):
        return False
    stock = _scaled(_scaled(model.stock, "catch_n", 2), "catch", 3)
    indices = {
        name: _scaled(index, "index", factor)
        for factor, (name, index) in enumerate(model.indices.items(), 5)
    }
    with collected(DataWarning):
        scaled = attempt(lambda: replace(model, stock=stock, indices=indices))
    stack = ObservationStack(pilot, (stock, indices), for_tables=False)
    return not isinstance(scaled, RefusedFit) and stack.is_exact_for(0, scaled)


def _scaled(data: C, slot: str, factor: float) -> C:
    quant = data.slots[slot]
    values = np.where(quant.values > 0, factor * quant.values, quant.values)
    return data.with_slots({slot: quant.changed(values=values)})


def _uses_catch_weights(likelihood: Likelihood) -> bool:
    is_in_a_formula = not {"catch_wt", "catch.wt"}.isdisjoint(likelihood.formulas.variables())
    return is_in_a_formula or _depends_on(likelihood.data, "catch_wt")


def _depends_on(data: A4aData, field: str) -> bool:
    """Tell whether any fleet's equation uses a field of the stock, by trying it with NaN there."""
    ones = np.ones(data.m.shape)
    stock = data.state(ones, ones)
    blank = stock._replace(**{field: np.nan * ones})
    for fleet in data.fleets:
        usual, without = (
            fleet.amounts(in_years(each, fleet.block[YEAR])) for each in (stock, blank)
        )
        if not np.array_equal(usual, without, equal_nan=True):
            return True
    return False


def _by_member(quant: Quant) -> Floats:
    """Return a table as (member, age, year). One with no iterations has one member."""
    return np.moveaxis(quant.values.reshape(*quant.values.shape[:UNIT], -1), -1, 0)


def _is_comparable(own: Quant, members: Quant) -> bool:
    is_plain = own.values.shape[UNIT:] == (1, 1, 1, 1)
    return is_plain and own.labels[:ITER] == members.labels[:ITER]


def _is_equal(own: Quant | None, members: Quant | None) -> Flags | bool:
    """Flag the members whose table is the pilot's."""
    if own is None or members is None:
        return own is members
    if not _is_comparable(own, members):
        return False
    values, of_pilot = _by_member(members), own.grid
    return np.asarray(
        ((values == of_pilot) | (np.isnan(values) & np.isnan(of_pilot))).all(axis=(1, 2))
    )


def _has_same_gaps(own: Quant, members: Quant) -> Flags | bool:
    """Flag the members that equal the pilot wherever either has no finite value above zero."""

    def without_observations(quant: Quant) -> Quant:
        is_observed = (quant.values > 0) & (quant.values < np.inf)
        return quant.changed(values=np.where(is_observed, 1.0, quant.values))

    return _is_equal(without_observations(own), without_observations(members))


def _log_ratios(data: A4aData, fleet: Fleet, own: Quant, members: Quant) -> Floats:
    """Return the log of each member's observations over the pilot's, in the fleet's cells."""

    def in_block(quant: Quant) -> Floats:
        quant = quant.select(YEAR, data.years[fleet.block[YEAR]])
        return _by_member(quant.select(AGE, data.ages[fleet.block[AGE]]) if fleet.by_age else quant)

    if not _is_comparable(own, members):
        return np.zeros(fleet.seen.shape)
    with np.errstate(all="ignore"):
        logs = np.log(in_block(members) / in_block(own))
    return np.where(fleet.seen & np.isfinite(logs), logs, 0)  # A zero may have been replaced.
