"""What a fitted model gives at many other values of its coordinates."""

from abc import ABC, abstractmethod
from typing import cast

import numpy as np
import xarray as xr

from pya4a.arrays import Floats
from pya4a.inference.objective import Objective
from pya4a.inference.optimum import Optimum
from pya4a.objects import Index, Stock
from pya4a.objects.fit_record import Dynamics


class Simulator(ABC):
    """`x` is (coordinates, draws), and every result has the draws last.

    `centre` + `root` @ z is the normal approximation, for standard normal z. A coordinate that
    rests on its bound stays there.
    """

    target_accept = 0.8  # of MCMC's steps, by default
    frees_the_lock = False  # whether a gradient runs outside Python, so that chains can share cores

    def __init__(self, objective: Objective, optimum: Optimum) -> None:
        self.objective, self.optimum = objective, optimum
        self.centre, self.lower, self.upper = optimum.x, objective.lower, objective.upper

    def root(self) -> Floats:
        return self.optimum.covariance_root(np.eye(len(self.centre))).T

    def extra_groups(self, x: Floats, shape: tuple[int, ...]) -> dict[str, xr.Dataset]:
        """Datasets over (chain, draw) to keep beside the posterior, by ArviZ's names."""
        return {}

    def posterior(self) -> tuple[Objective, Floats]:
        """The negative log posterior that MCMC explores, and a point near its mode."""
        return self.objective, self.centre

    def from_posterior(self, sampled: Floats) -> Floats:
        """The posterior's coordinates as this simulator's."""
        return sampled

    @abstractmethod
    def parameters(self, x: Floats) -> Floats:
        """Those of `Fit.params`."""

    @abstractmethod
    def trajectories(self, x: Floats) -> dict[str, Floats]:
        """Those of `Fit.table`, by year."""

    @abstractmethod
    def expected(self, x: Floats) -> tuple[Floats, Floats]:
        """The prediction of each row of `Fit.residuals`, and the sd of its log."""

    def observed(self, x: Floats, random: np.random.Generator) -> Floats:
        """The predictions, with observation error."""
        fitted, sd = self.expected(x)
        return np.asarray(fitted * np.exp(sd * random.standard_normal(fitted.shape[::-1]).T))

    @abstractmethod
    def stock(self, x: Floats, observed: Floats | None = None) -> Stock:
        """The stock with an iteration a draw, and with the `observed` catch if that is given."""

    @abstractmethod
    def data(self, observed: Floats) -> dict[str, object]:
        """The model's settings that hold data, with these observations and an iteration a draw."""

    @abstractmethod
    def dynamics(self, x: Floats) -> Dynamics:
        """What a projection of these draws needs, beyond their stock."""

    def indices(self, observed: Floats) -> dict[str, Index]:
        """Return the indices with these observations, and an iteration for each draw."""
        return cast(dict[str, Index], self.data(observed)["indices"])
