"""The posterior for MCMC, with each log F measured from the value that gives the observed catch.

A catch with a small sd confines F and the stock's size to a narrow, curved ridge, which a sampler
can follow only in tiny steps. In these coordinates the ridge is straight. The shift of each log F
does not depend on the F of that year or of later ones, so the Jacobian is 1, even though the catch
equation is solved only roughly.
"""

from types import ModuleType

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.autodiff.recurrence import recurrence
from pya4a.inference.compiled import Compiled, compiled
from pya4a.models.integrated.likelihood.equations import MAX_HARVEST, State
from pya4a.models.integrated.likelihood.objective import Likelihood
from pya4a.models.integrated.likelihood.terms import nlogl
from pya4a.population.mortality import mean_survival

_ROUNDS = 2


def _log_f_of_catches(state: State) -> Floats:
    """Return the log F's that give the observed catches, as (year, fleet)."""
    xp, count, fleets = state.xp, len(state.fishing), state.fisheries()
    fisheries = [xp.stack(fleets[i : i + count], 1) for i in (0, count, 2 * count)]

    def at_age(f: Floats, selected: Floats) -> Floats:
        return (f[..., None] * selected).sum(axis=-2)

    def solved(
        numbers: Floats, m: Floats, selected: Floats, weights: Floats, catch: Floats
    ) -> Floats:
        def biomass(shares: Floats) -> Floats:
            return (weights * (numbers * shares)[..., None, :]).sum(axis=-1)

        # Start from Pope's (1972) approximation, and refine it with Baranov's equation.
        rate = catch / biomass(xp.exp(-m / 2))
        typical = biomass(at_age(rate, selected)) / biomass(xp.ones(1))
        typical = MAX_HARVEST * xp.tanh(typical / MAX_HARVEST) + 1e-9
        f = -rate * xp.log1p(-typical) / typical
        for _ in range(_ROUNDS):
            f = catch / biomass(mean_survival(m + at_age(f, selected), xp))
        return f

    def year(numbers: Floats, rise: Floats, recruits: Floats, m: Floats, *own: Floats) -> Floats:
        z = m + at_age(solved(numbers, m, *own) * rise, own[0])
        return state.next_numbers(numbers * xp.exp(-z), recruits)

    first, recruits = state.first_numbers()
    rises = xp.exp(xp.stack([state.raw[f"{place}:f"] for place in state.fishing], 1))
    numbers = recurrence(year, first, (rises, recruits, state.m, *fisheries), xp)
    return xp.log(xp.where(fisheries[2] > 0, solved(numbers, state.m, *fisheries), 1))


class Posterior(Compiled):
    """The objective with the Jacobian of each logged parameter that has a prior."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, layout = likelihood, likelihood.layout
        self._tilt = np.zeros(len(layout.lower))
        for key, place in layout.places.items():
            scalar = layout.scalars[key]
            self._tilt[place] = -(scalar.logged and scalar.prior is not None)
        rows = [layout.blocks[f"{place}:f"] for place in likelihood.with_f]
        # By (year and fleet, coordinate), this is 1 where the coordinate is that log F.
        self._f_places = likelihood.differentiator.basis[np.array(rows, int).T.ravel()]
        self._is_f = self._f_places.any(axis=0)
        lower, upper = (
            np.where(self._is_f, s * np.inf, b) for s, b in ((-1, layout.lower), (1, layout.upper))
        )
        super().__init__(self._value, lower, upper)

    def _original(self, x: Floats, xp: ModuleType) -> Floats:
        if not self._is_f.any():
            return x
        likelihood = self._likelihood
        # JAX drops the parts of this state that are not used.
        state = State(likelihood.differentiator.raw(x), likelihood.data, likelihood.shape, xp)
        return x + _log_f_of_catches(state).ravel() @ self._f_places

    def _value(self, x: Floats, xp: ModuleType) -> Floats:
        likelihood = self._likelihood
        raw = likelihood.differentiator.raw(self._original(x, xp))
        return nlogl(raw, likelihood.data, likelihood.shape, xp) + x @ self._tilt

    def start(self, x: Floats) -> Floats:
        return np.where(self._is_f, 0, x)

    def original(self, sampled: Floats) -> Floats:
        """Convert (coordinates, draws) back to the fit's coordinates."""
        return np.transpose([*map(compiled(self._original), sampled.T)])
