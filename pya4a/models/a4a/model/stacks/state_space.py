"""Replicates of a state-space model, which are searched in turn within the model of their pilot.

Building a model for each member would take as long as its search.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from pya4a.arrays import Floats
from pya4a.assessment.batches import StackedFit, Start
from pya4a.inference.guided_search import search_guided
from pya4a.inference.joint import JointPoint
from pya4a.inference.laplace import MarginalOptimum, MarginalPoint
from pya4a.inference.objective import Objective
from pya4a.models.a4a.fit.a4a_fit import A4aFit
from pya4a.models.a4a.fit.state_space_fit import StateSpaceFit
from pya4a.models.a4a.likelihood.state_space import StateSpace
from pya4a.models.a4a.model.stacks.observations import ObservationStack, StandIn
from pya4a.models.a4a.search.state_space import fits_data_exactly, start_population
from pya4a.objects.quant import YEAR


class _StateSpaceStandIn(StandIn, StateSpaceFit):
    def judged(self, point: MarginalPoint, is_reported: bool) -> StackedFit | None:
        """Return None unless `point` is a plausible optimum that calls for no other starts."""
        self._mode = point
        optimum = cast(MarginalOptimum, self.optimum)
        if not self.converged or fits_data_exactly(self.objective, optimum):
            return None
        if self._on_bound():  # Its intervals then follow a profile, which needs its own model.
            return None
        dynamics = self.simulator.dynamics(optimum.unknowns[:, None]).with_curve(None)
        return self.stacked(replace(dynamics, iterations=[0], process={}), is_reported)


class StateSpaceStack(ObservationStack):
    stand_in = _StateSpaceStandIn

    @classmethod
    def suits(cls, pilot: A4aFit) -> bool:
        """The bounds of a curve's shape follow the data, so they are not the pilot's."""
        curve = cast(StateSpace, pilot.model.objective).curve
        return not (curve and curve.uses_ssb) and super().suits(pilot)

    @property
    def _guide(self) -> MarginalOptimum:
        return cast(MarginalOptimum, self._pilot.optimum)

    def _objective_of(self, place: int) -> StateSpace:
        of_pilot = cast(StateSpace, self._pilot.model.objective)
        return of_pilot.with_observations_moved([changes[place] for changes in self._changes])

    def _value_near_pilot(self, objective: Objective) -> float:
        """Return the joint density at the pilot's unknowns, which needs no search for a mode."""
        model, z = cast(StateSpace, objective), self._guide.unknowns
        if model.count != len(z):
            return np.nan
        return JointPoint(model.joint, z).value

    def search(self, starts: Mapping[int, Start | None]) -> dict[int, StackedFit]:
        fits = {place: self._fit(place, start) for place, start in starts.items()}
        return {place: fit for place, fit in fits.items() if fit is not None}

    def _fit(self, place: int, start: Start | None) -> StackedFit | None:
        model = self._objective_of(place)
        first = model.from_unknowns(self._first_unknowns(model, start))
        found = search_guided(model, first, self._guide, self._is_reported)
        if found is None:
            return None
        fit = _StateSpaceStandIn.of(self._pilot, model, found.optimum)
        return fit.judged(found.point, self._is_reported)

    def _first_unknowns(self, model: StateSpace, start: Start | None) -> Floats:
        """Move the pilot's F and numbers to the member's. Later years keep their last ratios."""
        z = self._guide.unknowns.copy()
        if start is None:
            return z

        def moved(of_pilot: Floats, own: Floats) -> Floats:
            shared = np.arange(of_pilot.shape[YEAR]).clip(max=own.shape[YEAR] - 1)
            changes = np.log(own[:, shared]) - of_pilot[:, shared]
            return of_pilot + np.where(np.isfinite(changes), changes, 0)

        log_f = moved(model.log_f.at(z), start.harvest)
        log_n = moved(model.log_n.at(z), start.stock_n)
        z = start_population(model, z, log_f, log_n)
        z[model.joint.fixed] = self._guide.x
        return z
