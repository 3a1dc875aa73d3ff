"""Replicates of a plain model, which take the steps of their searches together, as arrays.

Each fit counts its fleets in units of their own geometric means. So a member's likelihood is the
pilot's, once its observations are scaled to the pilot's means. Only its numbers then need scaling
back, and its coordinates are those of its own model.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from pya4a.arrays import Floats, Integers
from pya4a.assessment.batches import StackedFit, Start, StockAndIndices
from pya4a.inference.optimum import Optimum
from pya4a.inference.stacked import minimise_stack
from pya4a.models.a4a.fit.a4a_fit import A4aFit
from pya4a.models.a4a.likelihood.cohorts import Population
from pya4a.models.a4a.likelihood.derivatives import flattened
from pya4a.models.a4a.likelihood.plain import Evaluation, Likelihood
from pya4a.models.a4a.model.stacks.observations import ObservationStack, StandIn
from pya4a.models.a4a.search.guesses import starts_needed
from pya4a.objects.fit_record import RECRUITS, Dynamics
from pya4a.objects.quant import YEAR

_MAX_CELLS = 2**15  # A larger stack no longer fits the processor's cache, and is slower.


class _PlainStandIn(StandIn):
    def judged(self, point: Evaluation, dynamics: Dynamics, is_reported: bool) -> StackedFit | None:
        """Return None unless `point` is a plausible optimum that calls for no other starts."""
        self._point = point
        if not self.converged or not self.optimum.free.all():
            return None
        if starts_needed(self._likelihood, self.optimum, point):
            return None
        if RECRUITS in dynamics.next_year:
            next_year = {**dynamics.next_year, RECRUITS: self._state.stock_n[0, -1:]}
            dynamics = replace(dynamics, next_year=next_year)
        return self.stacked(dynamics, is_reported)


class PlainStack(ObservationStack):
    stand_in = _PlainStandIn

    def __init__(self, pilot: A4aFit, data: StockAndIndices, is_reported: bool) -> None:
        super().__init__(pilot, data, is_reported)
        self._likelihood = cast(Likelihood, pilot.model.objective)
        self._log_observed, shifts = [], []
        for term, changes in zip(self._likelihood.fleets, self._changes, strict=True):
            shifts.append(flattened(changes).sum(axis=1) / term.fleet.seen.sum())
            self._log_observed.append(term.log_observed + changes - shifts[-1][:, None, None])
        self._catch_shifts = shifts[0]

    @classmethod
    def suits(cls, pilot: A4aFit) -> bool:
        likelihood = cast(Likelihood, pilot.model.objective)
        is_linked = any(term.is_linked for term in likelihood.fleets)
        if is_linked or likelihood.formulas.constraints.names or not pilot.optimum.free.all():
            return False
        return super().suits(pilot)

    def _objective_of(self, places: Integers | int) -> Likelihood:
        log_unit = self._likelihood.log_unit + self._catch_shifts[places]
        observed = [each[places] for each in self._log_observed]
        return self._likelihood.with_log_observed(observed, log_unit)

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
                point = self._objective_of(own[members]).at(x)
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
        likelihood = self._objective_of(place)
        if (x <= likelihood.lower).any() or (x >= likelihood.upper).any():
            return None
        point = likelihood.at(x)
        fit = _PlainStandIn.of(self._pilot, likelihood, Optimum.at(likelihood, point))
        return fit.judged(point, self._dynamics, self._is_reported)
