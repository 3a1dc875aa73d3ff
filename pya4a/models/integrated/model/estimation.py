"""The members of the integrated model that work on the optimiser's coordinates."""

from functools import cached_property
from typing import cast

import numpy as np

from pya4a.arrays import Floats
from pya4a.assessment.model import Result
from pya4a.assessment.records import Record
from pya4a.inference.batch import Executor
from pya4a.inference.estimates import Parameters, Reparametrisation
from pya4a.inference.optimiser import Method
from pya4a.inference.optimum import Optimum
from pya4a.inference.threads import one_thread
from pya4a.models.integrated.data.settings import IntegratedSettings
from pya4a.models.integrated.fit.integrated_fit import IntegratedFit
from pya4a.models.integrated.likelihood.objective import Likelihood
from pya4a.models.integrated.model.storage import as_stored, from_stored
from pya4a.models.integrated.search import first_coordinates, search, warm_start


class EstimableModel(IntegratedSettings[IntegratedFit]):
    """The base of `IntegratedModel`: its objective, its search, and the storing of optima."""

    @cached_property
    def objective(self) -> Likelihood:
        """The negative log-likelihood with its priors and penalties, and the checked data."""
        with one_thread(), np.errstate(all="ignore"):
            return Likelihood(self)

    def search(
        self, near: Result | None, method: Method, executor: Executor | None
    ) -> list[Optimum]:
        """Minimise the objective. `fit` calls this.

        Parameters
        ----------
        near
            A fit whose estimates to start from, or None for the usual start.
        method
            The minimiser for the last stage, as for `fit`.
        executor
            Not used, since there is only one start.

        Returns
        -------
        list of Optimum
            The one point at which the search ended.
        """
        if near is None:
            return [search(self.objective, first_coordinates(self.objective), method)]
        start = warm_start(self.objective, cast(Likelihood, near.model.objective), near.optimum.x)
        return [search(self.objective, start, method, warm=True)]

    def parameters_at(self, x: Floats) -> Parameters:
        """Convert the optimiser's coordinates to the parameters that a fit reports.

        Parameters
        ----------
        x
            The coordinates.

        Returns
        -------
        Parameters
            The names and values, with their derivatives by the coordinates.
        """
        return self.objective.parameters_at(x)

    def _coordinates_at(self, values: Floats) -> Reparametrisation:
        x, *derivatives = self.objective.layout.inverted(values[len(self.objective.derived) :])
        widths = ((0, 0), (len(self.objective.derived), 0))
        return Reparametrisation(x, *(np.pad(each, widths) for each in derivatives))

    def _start_coordinates(self) -> Floats:
        return first_coordinates(self.objective)

    def record_of(self, optimum: Optimum) -> Record:
        """Return what `save` stores for an optimum, besides its coordinates.

        Parameters
        ----------
        optimum
            An optimum of this model.

        Returns
        -------
        dict
            The values of the equations' parameters, which do not depend on a spline's basis.
        """
        return {"raw": as_stored(self.objective, self.objective.differentiator.raw(optimum.x))}

    def optimum_from(self, record: Record) -> Optimum:
        """Rebuild a saved optimum, even if a spline's basis differs on this machine.

        Parameters
        ----------
        record
            The saved coordinates, with the values from `record_of`.

        Returns
        -------
        Optimum
            The optimum, in this model's coordinates.
        """
        likelihood, x = self.objective, record["coordinates"]
        raw = from_stored(likelihood, record["raw"])
        if not np.allclose(likelihood.differentiator.raw(x), raw, 0, 1e-11):
            x = likelihood.layout.nearest(raw)
        return Optimum.at(likelihood, likelihood.at(x))
