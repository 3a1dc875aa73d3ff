"""How a pilot's fit guides the other replicates of an a4a model."""

from typing import NamedTuple, Protocol, cast

import numpy as np

from pya4a.assessment.batches import Start, StockAndIndices
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.inference.optimum import Optimum
from pya4a.inference.smoothing import Smoothed
from pya4a.models.a4a.fit.a4a_fit import A4aFit
from pya4a.models.a4a.likelihood.plain import Likelihood
from pya4a.models.a4a.model.stacks.observations import ObservationStack
from pya4a.models.a4a.model.stacks.plain import PlainStack
from pya4a.models.a4a.model.stacks.state_space import StateSpaceStack
from pya4a.objects.quant import YEAR, Quant

# A design with fewer observations than this for each parameter often has several optima.
_MIN_OBSERVATIONS_PER_PARAMETER = 8


class _CanBeGuided(Protocol):
    def search_guided(self, near: Fit, needs_errors: bool) -> Optimum: ...
    def starts_needed(self, optimum: Optimum) -> int: ...


class _Near(NamedTuple):
    """The members of a fit from which a search starts: the pilot's, with other F and numbers."""

    model: Model[Fit]
    optimum: Optimum
    slots: dict[str, Quant]


class A4aGuide:
    def __init__(self, pilot: A4aFit) -> None:
        self._pilot = pilot
        is_plain = isinstance(pilot.model.objective, Likelihood)
        self._stack_class: type[ObservationStack] = PlainStack if is_plain else StateSpaceStack

    @classmethod
    def of(cls, pilot: A4aFit) -> "A4aGuide | None":
        """Return None where the user chose the starts, or the pilot gives reason to doubt any."""
        model, objective = pilot.model, pilot.model.objective
        if model.start is not None or model.starts or sum(n for _, n in pilot.local_optima) > 1:
            return None
        if isinstance(pilot.optimum, Smoothed):  # Where its weights settle depends on the start.
            return None
        curve = cast(Likelihood, objective).formulas.curve
        if (curve and curve.has_corner) or pilot.implausible_estimates():
            return None
        return cls(pilot)

    @property
    def is_risky(self) -> bool:
        return self._pilot.nobs < _MIN_OBSERVATIONS_PER_PARAMETER * self._pilot.nopar

    def fit(self, model: Model[Fit], start: Start | None, needs_errors: bool) -> Fit | None:
        pilot, slots = self._pilot, self._pilot.slots
        if start is not None:
            slots = {name: _continued(own, slots[name]) for name, own in start._asdict().items()}
        near = cast(Fit, _Near(pilot.model, pilot.optimum, slots))
        optimum = cast(_CanBeGuided, model).search_guided(near, needs_errors)
        fit = cast(Fit, model.fit_class(model, optimum))
        is_sound = fit.converged and not fit.implausible_estimates()
        return fit if is_sound and not cast(_CanBeGuided, model).starts_needed(optimum) else None

    def can_stack(self) -> bool:
        return self._stack_class.suits(self._pilot)

    def stack(self, data: StockAndIndices, is_reported: bool) -> ObservationStack:
        return self._stack_class(self._pilot, data, is_reported)


def _continued(own: np.ndarray, of_pilot: Quant) -> Quant:
    """Lay a member's earlier estimates on the pilot's years. Later years repeat the last."""
    years = np.arange(len(of_pilot.labels[YEAR])).clip(max=own.shape[YEAR] - 1)
    return of_pilot.changed(values=own[:, years].reshape(of_pilot.values.shape))
