"""What the stacks of both solvers share: which members are like the pilot, and their verdicts."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self, TypeVar, cast

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.assessment.batches import Outline, StackedFit, Start, StockAndIndices
from pya4a.assessment.estimates import NormalTable, normal_table
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.assessment.refused import RefusedFit, attempt
from pya4a.errors import DataWarning, collected
from pya4a.inference.objective import Objective
from pya4a.inference.optimum import Optimum
from pya4a.models.a4a.data.arrays import A4aData, in_years
from pya4a.models.a4a.data.fleet import CATCH, Fleet
from pya4a.models.a4a.fit.a4a_fit import A4aFit
from pya4a.models.a4a.likelihood.plain import Likelihood
from pya4a.objects import Stock
from pya4a.objects.catch_checks import catch_disagreements
from pya4a.objects.catches import CATCHES
from pya4a.objects.composite import Composite
from pya4a.objects.fit_record import Dynamics
from pya4a.objects.quant import AGE, ITER, UNIT, YEAR, Quant
from pya4a.population.equilibrium import BIOLOGY

C = TypeVar("C", bound=Composite)

_SAME_VALUE = 1e-7
_DECIDE_CLOSURES_AND_REFUSALS = (*CATCHES, "landings_n", "discards_n", "catch_wt")


class StandIn(A4aFit):
    """A member's fit in the pilot's model. Only its verdict and its estimates are its own."""

    @classmethod
    def of(cls, pilot: A4aFit, objective: Objective, optimum: Optimum) -> Self:
        model = object.__new__(type(pilot.model))
        vars(model).update(vars(pilot.model), objective=objective)
        return cls(model, optimum)

    def stacked(self, dynamics: Dynamics, is_reported: bool) -> StackedFit | None:
        """Return what is kept of a converged fit, or None if it is implausible."""
        problems = self.problems
        if problems and self.implausible_estimates():
            return None
        stock_n = self._until_last_catch(self._state.stock_n)
        harvest = self._until_last_catch(self._state.harvest)
        outline = Outline(problems, stock_n, harvest, self._catch_n, dynamics)
        return StackedFit(self.optimum, outline, self.notes if is_reported else [])


class ObservationStack(ABC):
    """The members' observations, in the likelihood of the `pilot`.

    If a stack `is_reported`, more is wanted of its members than F and numbers. They then need exact
    Hessians and their notes, and for their tables they must have the pilot's catch weights.
    """

    stand_in: type[StandIn]

    def __init__(self, pilot: A4aFit, data: StockAndIndices, is_reported: bool) -> None:
        self._pilot, self._is_reported = pilot, is_reported
        likelihood = cast(Likelihood, pilot.model.objective)
        stock, indices = data
        self._stock = stock
        sources: dict[str, tuple[Composite, Composite]] = {CATCH: (pilot.model.stock, stock)}
        sources |= {name: (own, indices[name]) for name, own in pilot.model.indices.items()}
        size = max(source.iterations for _, source in sources.values())

        shared_by_stocks = list(BIOLOGY)
        if is_reported or _uses_catch_weights(likelihood):
            shared_by_stocks.append("catch_wt")
        self._is_alike = np.ones(size, bool)
        for name, (own, source) in sources.items():
            for slot in shared_by_stocks if name == CATCH else ["index_var"]:
                self._is_alike &= _is_equal(own.slots[slot], source.slots[slot])
            self._is_alike &= _is_equal(own.slots.main.variance, source.slots.main.variance)
            self._is_alike &= _has_same_gaps(own.slots.main, source.slots.main)
        for slot in _DECIDE_CLOSURES_AND_REFUSALS:
            self._is_alike &= _has_same_gaps(pilot.model.stock.slots[slot], stock.slots[slot])

        # Each fleet's log observations less the pilot's, by (member, age, year).
        self._changes: list[Floats] = []
        for fleet in likelihood.data.fleets:
            own, source = sources[fleet.name]
            changes = _log_ratios(likelihood.data, fleet, own.slots.main, source.slots.main)
            self._changes.append(np.broadcast_to(changes, (size, *fleet.seen.shape)))

    @classmethod
    def suits(cls, pilot: A4aFit) -> bool:
        """Tell whether the observations can be scaled without changing anything else in the model.

        It tries that, with another factor for each fleet. A plain model with an index of Fbar
        fails, for example, since that does not scale with the stock.
        """
        model = pilot.model
        if model.total_catch_sd is not None:  # Each member's totals must be found and checked.
            return False
        if _depends_on(cast(Likelihood, model.objective).data, "landed_wt"):
            return False
        stock = _scaled(model.stock, "catch_n", 2)
        indices = {
            name: _scaled(index, "index", factor)
            for factor, (name, index) in enumerate(model.indices.items(), 5)
        }
        with collected(DataWarning):
            scaled = attempt(lambda: replace(model, stock=stock, indices=indices))
        stack = cls(pilot, (stock, indices), is_reported=False)
        return not isinstance(scaled, RefusedFit) and stack.is_exact_for(0, scaled)

    @abstractmethod
    def _objective_of(self, place: int) -> Objective:
        """Return a member's likelihood."""

    def _value_near_pilot(self, objective: Objective) -> float:
        return objective.at(self._pilot.optimum.x).value

    @abstractmethod
    def search(self, starts: Mapping[int, Start | None]) -> dict[int, StackedFit]:
        """Fit these members, and return those that end at a plausible optimum."""

    def is_alike(self, place: int) -> bool:
        return bool(self._is_alike[place])

    def is_exact_for(self, place: int, model: Model[Fit]) -> bool:
        own, stacked = model.objective, self._objective_of(place)
        if len(own.lower) != len(stacked.lower):
            return False
        values = self._value_near_pilot(own), self._value_near_pilot(stacked)
        return math.isclose(*values, rel_tol=1e-12, abs_tol=_SAME_VALUE)

    @cached_property
    def _assessed_stock(self) -> Stock:
        return self._stock.window(end=self._pilot.model.assessed_years[-1])

    def notes_on_data(self, place: int) -> list[str]:
        return catch_disagreements(self._assessed_stock, place)

    def normal_table(self, place: int, optimum: Optimum) -> NormalTable:
        return normal_table(self.stand_in.of(self._pilot, self._objective_of(place), optimum))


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
