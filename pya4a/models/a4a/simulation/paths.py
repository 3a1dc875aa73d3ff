"""Random paths of a state-space model from a base year, for SAM's kind of forecast.

Only the base year's states are drawn. All that follows has the parameters at their estimates.
"""

from typing import cast

import numpy as np

from pya4a.arrays import Floats
from pya4a.assessment.paths import Paths
from pya4a.errors import DataError
from pya4a.inference.covariances import Correlated
from pya4a.inference.laplace import MarginalPoint
from pya4a.inference.linear_functions import SparseLinear
from pya4a.inference.optimum import Optimum
from pya4a.models.a4a.likelihood.state_space import StateSpace
from pya4a.models.a4a.parameters.unknowns import joined, picked
from pya4a.models.a4a.simulation.state_space import survival_process
from pya4a.objects.fit_record import SURVIVAL, SURVIVAL_CORRELATIONS
from pya4a.population.equations import from_field


class PathDrawer:
    """Draws `count` paths of a model, about its mode `point` at the `optimum`."""

    def __init__(
        self,
        model: StateSpace,
        point: MarginalPoint,
        optimum: Optimum,
        count: int,
        random: np.random.Generator,
    ) -> None:
        self._model, self._point, self._optimum = model, point, optimum
        self._count, self._random = count, random

    def paths(self, base_year: int, years: int) -> Paths:
        model, data = self._model, self._model.data
        base = data.years.index(base_year)
        cells = np.arange(data.m.size).reshape(data.m.shape)[:, base]
        states = joined([model.log_n.take(cells), model.log_f.take(cells)])
        numbers, harvest = np.split(np.exp(self._drawn(states, holds_parameters=False)), 2)

        process = survival_process(model, self._point.mode.z[:, None])
        return Paths(
            stock_n=numbers,
            harvest=np.where(data.fished[:, base, None], harvest, 0),
            biology={slot: self._biology(slot, base, years) for slot in model.submodels.fields},
            f_steps=self._f_steps(years - 1),
            survival_sd=process.get(SURVIVAL),
            survival_correlations=process.get(SURVIVAL_CORRELATIONS),
        )

    def _drawn(self, function: SparseLinear, *, holds_parameters: bool) -> Floats:
        """Draw a linear function of the unknowns from its normal approximation, as (row, path)."""
        joint, point = self._model.joint, self._point
        matrix = function.with_columns(self._model.count).matrix
        of_states = matrix[:, joint.integrated].toarray()
        factor = point.mode.factor
        assert factor is not None, "A fit that converged has a positive definite Hessian."
        covariance = of_states @ factor.solve(of_states.T)
        if not holds_parameters:
            by_parameter = matrix @ joint.spread(point.sensitivity, np.eye(len(point.x)))
            root = self._optimum.covariance_root(by_parameter.T)
            covariance += root.T @ root
        mean = function.at(point.mode.z).reshape(-1, 1)
        return mean + self._normals(covariance)

    def _normals(self, covariance: Floats) -> Floats:
        """Draw with a covariance that may be singular, as when two ages share one F."""
        variances, directions = np.linalg.eigh(covariance)
        # The symmetric root is unique, so the draws do not depend on the machine's eigenvectors.
        root = (directions * np.sqrt(variances.clip(0))) @ directions.T
        return np.asarray(root @ self._random.standard_normal((len(root), self._count)))

    def _biology(self, slot: str, base: int, years: int) -> Floats:
        states = self._model.submodels.fields[slot].states
        if base + years > states.shape[1]:
            last = self._model.data.years[0] + states.shape[1] - 1
            raise DataError(
                f'The model of {slot} runs to {last}, so method="sam" cannot forecast past that.'
            )
        wanted = states[:, base : base + years]
        drawn = self._drawn(picked(wanted), holds_parameters=True)
        return np.asarray(from_field(slot, drawn.reshape(*wanted.shape, self._count)))

    def _f_steps(self, years: int) -> Floats | None:
        """Draw further steps of each random walk in log F, like its last step."""
        z, shape = self._point.mode.z, self._model.data.m.shape
        walks = self._model.submodels.f.year_walks
        if not walks:
            return None
        covariance = np.zeros((shape[0], shape[0]))
        for walk in walks:
            sd = np.exp(cast(SparseLinear, walk.prior.log_sd).at(z)[-1])
            correlations = np.eye(len(sd))
            if walk.prior.correlations:
                correlated = cast(Correlated, walk.prior.correlations.covariance)
                correlations = correlated.of_all_rows(walk.prior.correlations.coordinates.at(z), 0)
            series = walk.series[self._model.submodels.f_cells[:, -1]]
            covariance += (sd[:, None] * correlations * sd)[np.ix_(series, series)]
        steps = [self._normals(covariance) for _ in range(years)]
        return np.reshape(steps, (years, shape[0], self._count))
