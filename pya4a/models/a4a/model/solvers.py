"""The two solvers of an a4a model, which offer the model the same members."""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from pya4a.arrays import Floats
from pya4a.assessment.model import Result
from pya4a.assessment.records import Record
from pya4a.inference.estimates import Parameters, Reparametrisation
from pya4a.inference.laplace import MarginalOptimum
from pya4a.inference.optimiser import Method
from pya4a.inference.optimum import Optimum
from pya4a.inference.smoothing import Smoothed
from pya4a.models.a4a.data.arrays import A4aData
from pya4a.models.a4a.data.memory import BYTES_TO_EVALUATE, BYTES_TO_FIT, check_memory
from pya4a.models.a4a.data.settings import A4aSettings
from pya4a.models.a4a.fit.a4a_fit import A4aFit
from pya4a.models.a4a.likelihood.plain import Likelihood
from pya4a.models.a4a.likelihood.state_space import StateSpace
from pya4a.models.a4a.parameters.coefficients import coefficients_at, coordinates_at
from pya4a.models.a4a.parameters.formulas import Formulas
from pya4a.models.a4a.parameters.state_space import StateSubmodels
from pya4a.models.a4a.parameters.submodels import build_submodels
from pya4a.models.a4a.search import guesses, stages, state_space, storage
from pya4a.models.a4a.search.given_start import start_grid
from pya4a.models.a4a.search.starting_values import first_coordinates
from pya4a.objects.quant import Quant

Start = Mapping[str, Quant]


def _is_penalised(model: A4aSettings[Result]) -> bool:
    return str(model.smoothing).lower() == "auto"


class PlainSolver:
    """FLa4a's model, with or without penalties. Its other starts are numbered from 1."""

    rescues = guesses.RESCUES
    has_mean_recruits = True  # An extra year's recruits are the mean, unless an index sees them.

    def __init__(
        self,
        model: A4aSettings[Result],
        data: A4aData,
        formulas: Formulas,
        covar: Mapping[str, Quant],
    ) -> None:
        self.submodels = build_submodels(data, formulas, covar, _is_penalised(model))
        self.objective = Likelihood(data, self.submodels, formulas)
        self._seed = model.seed

    @property
    def notes(self) -> list[str]:
        return [f"{s.label}: {note}" for s in self.submodels.all() for note in s.design.notes]

    @property
    def lost_columns(self) -> bool:
        return any(submodel.design.lost_as_in_fla4a for submodel in self.submodels.all())

    def search(self, start: Start, method: Method) -> tuple[Optimum, int]:
        """Search from a start or else the usual one, and count the other starts that are needed."""
        if start:
            return stages.search_from(self.objective, start, method), 0
        guess = guesses.usual_guess(self.objective)
        first = stages.search(self.objective, guess, method, retry=True)
        return first, self.starts_needed(first)

    def starts_needed(self, optimum: Optimum) -> int:
        return guesses.starts_needed(self.objective, optimum)

    def search_other(self, number: int, method: Method, known: Optimum | None) -> Optimum:
        others = guesses.other_guesses(self.objective, number, self._seed)
        guess = others[-1] if others else guesses.usual_guess(self.objective)
        return stages.search(self.objective, guess, method)

    def search_near(self, near: Result, method: Method, needs_errors: bool = True) -> Optimum:
        """Start from the other fit's F and numbers, and from any weights of its penalties."""
        log_weights = near.optimum.weights.logs if isinstance(near.optimum, Smoothed) else None
        return stages.search_from(self.objective, cast(A4aFit, near).slots, method, log_weights)

    def parameters_at(self, x: Floats) -> Parameters:
        return coefficients_at(self.submodels, x)

    def coordinates_at(self, values: Floats) -> Reparametrisation:
        return coordinates_at(self.submodels, values)

    def start_coordinates(self, start: Start) -> Floats:
        return first_coordinates(self.objective, start)

    def record_of(self, optimum: Optimum) -> Record:
        return storage.record_of(self.objective, optimum)

    def optimum_from(self, record: Record) -> Optimum:
        return storage.optimum_from(self.objective, record)


class LaplaceSolver:
    """The state-space model. Its members are those of `PlainSolver`."""

    rescues = state_space.RESCUES
    lost_columns = False

    def __init__(
        self,
        model: A4aSettings[Result],
        data: A4aData,
        formulas: Formulas,
        covar: Mapping[str, Quant],
    ) -> None:
        check_memory(data, BYTES_TO_EVALUATE)
        submodels = StateSubmodels(data, formulas, covar, _is_penalised(model))
        self.objective = state_space.prepared(StateSpace(submodels))
        self._seed = model.seed
        unknowns = submodels.unknowns
        self.notes: Sequence[str] = unknowns.notes
        self.parameters_at = unknowns.parameters_at
        self.coordinates_at = unknowns.coordinates_at
        self.has_mean_recruits = not submodels.has_random_recruits

    def _unknowns_at(self, start: Start) -> Floats:
        if not start:
            return self.objective.start.copy()
        data = self.objective.data
        harvest, stock_n = (start_grid(slot, quant, data) for slot, quant in start.items())
        return state_space.first_unknowns(self.objective, harvest, stock_n)

    def search(self, start: Start, method: Method) -> tuple[Optimum, int]:
        check_memory(self.objective.data, BYTES_TO_FIT)
        first = state_space.search_states(self.objective, self._unknowns_at(start), method)
        return first, 0 if start else self.starts_needed(first)

    def starts_needed(self, optimum: Optimum) -> int:
        is_exact = state_space.fits_data_exactly(self.objective, cast(MarginalOptimum, optimum))
        return state_space.RESCUES if is_exact or not optimum.is_minimum else 0

    def search_other(self, number: int, method: Method, known: Optimum | None) -> Optimum:
        """A search that arrives at the `known` optimum stops there, and spares its Hessian."""
        z = state_space.other_unknowns(self.objective, number, self._seed)
        minimum = cast(MarginalOptimum, known) if known and known.is_minimum else None
        return state_space.search_states(self.objective, z, method, minimum)

    def search_near(self, near: Result, method: Method, needs_errors: bool = True) -> Optimum:
        """Start from the other fit's F and numbers, and from the parameters that the two share."""
        z, fixed = self._unknowns_at(cast(A4aFit, near).slots), self.objective.joint.fixed
        names = self.parameters_at(z[fixed]).names
        theirs = near.model.parameters_at(near.optimum.x)
        known = dict(zip(theirs.names, theirs.values, strict=True))
        if isinstance(near.optimum, MarginalOptimum) and set(names) <= set(known):
            shared = self.coordinates_at(np.array([known[name] for name in names])).x
            if method is None and names == theirs.names and near.optimum.is_minimum:
                guided = state_space.search_as(
                    self.objective, z, shared, near.optimum, needs_errors
                )
                if guided is not None:
                    return guided
            z[fixed] = state_space.off_bounds(self.objective, shared, z[fixed])
        return state_space.search_states(self.objective, z, method)

    def start_coordinates(self, start: Start) -> Floats:
        return self._unknowns_at(start)[self.objective.joint.fixed]

    def record_of(self, optimum: Optimum) -> Record:
        return {"unknowns": cast(MarginalOptimum, optimum).unknowns}

    def optimum_from(self, record: Record) -> Optimum:
        point = state_space.saved_point(self.objective, record["unknowns"], record["nlogl"])
        return MarginalOptimum.of(point)
