"""Whether a search converged, and the estimates with their uncertainty."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from pya4a.arrays import Floats
from pya4a.assessment.model import Model, Result
from pya4a.errors import DataError
from pya4a.inference.estimates import Parameters, Trajectory, normal_quantile
from pya4a.inference.objective import Objective
from pya4a.inference.optimiser import GRADIENT_TOLERANCE
from pya4a.inference.optimum import Optimum
from pya4a.inference.profiles import ProfilePath, bound_profiles
from pya4a.inference.threads import one_thread
from pya4a.wording import listing

_DIFFERENCE_STEP = 1e-5  # Finite differences take this step in the coordinates.
_QUANTILE_95 = normal_quantile(0.05)
_SMALLEST_ESTIMATE = 1e-300  # This stands for an estimate of zero, so that its log is finite.
E = TypeVar("E", bound="Estimates")


class NormalTable(NamedTuple):
    """Each quantity by year, with the standard error of its log by the delta method."""

    quantity: list[str]
    year: list[int]
    estimate: Floats
    se_log: Floats


class Estimates(ABC):
    """The part of a fit that follows from its optimum alone."""

    def __init__(self, model: Model[Result], optimum: Optimum) -> None:
        self.model = model
        self.optimum = optimum
        self.local_optima = [(optimum, 1)]

    @abstractmethod
    def trajectories(self) -> Mapping[str, pd.Series | Trajectory]:
        """Return each positive quantity by year, such as the biomass, at `params`.

        A Series is differentiated numerically for its standard errors.
        """

    def implausible_estimates(self) -> list[str]:
        """Return warnings about implausible estimates, such as an sd near zero."""
        return []

    @property
    def objective(self) -> Objective:
        """The function of the coordinates that was minimised."""
        return self.model.objective

    def _cautions(self) -> list[str]:
        """Return warnings that do not make the fit implausible."""
        return []

    def _unidentified(self) -> list[str]:
        """Name the parameters that no data bear on, which is known before the search."""
        return []

    def _name_directions(self, directions: Floats) -> str:
        """Name the parameters that change most along (coordinates, directions)."""
        parameters = self._parameters()
        moves = np.linalg.norm(directions.T @ parameters.jacobian, axis=0) * parameters.scales
        order = np.argsort(-moves, kind="stable")
        return listing(parameters.names[i] for i in order if moves[i] > 0.1 * moves.max())

    def _flat_directions(self) -> Floats:
        """Return the directions in which the likelihood is flat, as (coordinates, directions)."""
        return self.optimum.flat_directions()

    def _on_bound(self) -> list[str]:
        resting = np.eye(len(self.optimum.x))[:, ~self.optimum.free]
        return [f"{self._name_directions(each[:, None])} rests on its bound" for each in resting.T]

    # The verdict.

    @cached_property
    def converged(self) -> bool:
        """Whether the gradient is under 0.001 and the Hessian is positive definite."""
        return self.optimum.is_minimum and not self._unidentified()

    @property
    def problems(self) -> list[str]:
        """Why the fit failed or should be doubted, and which parameters are at a bound."""
        return list(self._problems)

    @cached_property
    def _problems(self) -> list[str]:
        optimum = self.optimum
        found = self._unidentified()
        if not math.isfinite(optimum.value + optimum.maxgrad):
            return [*found, "the likelihood cannot be computed: try other starting values"]
        if not optimum.is_stationary:
            found.append(
                f"the search stopped short of an optimum, at a gradient of {optimum.maxgrad:.2g} "
                f"(it must be under {GRADIENT_TOLERANCE:g})"
            )
        found += self.implausible_estimates() + self._cautions()
        if not optimum.is_positive_definite:
            with one_thread():
                directions = self._flat_directions()
            cause = ""
            if directions.size:
                cause = f"the data cannot identify {self._name_directions(directions)}: "
            found.append(f"{cause}the Hessian is not positive definite")
        if not optimum.free.all():
            found += self._on_bound()
        return found

    @property
    def maxgrad(self) -> float:
        """The largest gradient at the optimum, in the optimiser's scaled coordinates."""
        return self.optimum.maxgrad

    # Estimates and their uncertainty, which is NaN unless the fit converged.

    def _parameters(self) -> Parameters:
        return self.model.parameters_at(self.optimum.x)

    def _covariance_root(self, jacobian: Floats) -> Floats:
        """Return B such that BᵀB is the delta method's covariance, or NaN for a failed fit."""
        if not self.converged:
            return np.full((1, jacobian.shape[1]), np.nan)
        with one_thread():
            return self.optimum.covariance_root(jacobian)

    def _parameter_root(self) -> tuple[Sequence[str], Floats]:
        """Return the names, and a root of the covariance of the parameters that have one.

        A parameter has none if it is on a bound, or if most of its uncertainty is from such a one.
        """
        parameters = self._parameters()
        root = self._covariance_root(parameters.jacobian)
        if self._bound_profiles:
            lower, upper = self._interval(Estimates._normal_parameters, _QUANTILE_95)
            normal_width = 2 * _QUANTILE_95 * np.linalg.norm(root, axis=0)
            is_mostly_normal = upper - lower < 2 * normal_width  # It is false for a NaN interval.
            root[:, ~is_mostly_normal] = np.nan
        root[:, ~root.any(axis=0)] = np.nan  # These are on a bound, or fixed.
        return parameters.names, root

    @cached_property
    def _bound_profiles(self) -> list[tuple[ProfilePath, list["Estimates"]]]:
        """The profile of each parameter that rests on its bound, and a fit at each point of it."""
        if not self.converged:
            return []
        with one_thread(), np.errstate(all="ignore"):
            return [
                (path, [moved_to(self, x) for x in path.x])
                for path in bound_profiles(self.objective, self.optimum)
            ]

    def _normal_parameters(self) -> tuple[Floats, Floats]:
        """Return the parameters, and their standard errors by the delta method."""
        parameters = self._parameters()
        return parameters.values, np.linalg.norm(self._covariance_root(parameters.jacobian), axis=0)

    @cached_property
    def _normal_table(self) -> pd.DataFrame:
        return pd.DataFrame(normal_table(self)._asdict())

    def _normal_logs(self) -> tuple[Floats, Floats]:
        """Return the log of each row of the table, and its standard error."""
        table = self._normal_table
        return np.log(
            np.maximum(table.estimate.to_numpy(), _SMALLEST_ESTIMATE)
        ), table.se_log.to_numpy()

    def _interval(
        self, normal: Callable[["Estimates"], tuple[Floats, Floats]], quantile: float
    ) -> tuple[Floats, Floats]:
        """Return the normal interval, widened along the profile of each parameter on its bound."""
        estimate, se = normal(self)
        lower, upper = estimate - quantile * se, estimate + quantile * se
        for path, fits in self._bound_profiles:
            along_path = np.array([normal(each)[0] for each in fits])
            least, greatest = path.interval(along_path, se, quantile)
            lower, upper = np.minimum(lower, least), np.maximum(upper, greatest)
        return lower, upper

    @property
    def params(self) -> pd.Series:
        """The estimated parameters, by name."""
        parameters = self._parameters()
        return pd.Series(parameters.values, parameters.names, name="estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`. They are NaN unless the fit converged.

        They are NaN too for a parameter on its bound, and for one that depends mostly on that.
        """
        names, root = self._parameter_root()
        return pd.Series(np.linalg.norm(root, axis=0), names, name="se")

    def cov_params(self) -> pd.DataFrame:
        """Compute the covariance of `params`, from the inverse of the Hessian.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each parameter.

        Examples
        --------
        >>> fit.cov_params().shape
        (68, 68)
        """
        names, root = self._parameter_root()
        return pd.DataFrame(root.T @ root, names, names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute normal confidence intervals for `params`, cut off at any bounds.

        If a parameter rests on its bound, the intervals follow its profile likelihood.

        Parameters
        ----------
        alpha
            The probability outside each interval, so that 0.05 gives 95%.

        Returns
        -------
        pandas.DataFrame
            The `lower` and `upper` end for each parameter.

        Examples
        --------
        >>> bool((fit.conf_int().lower < fit.params).all())
        True
        """
        lower, upper = self._interval(Estimates._normal_parameters, normal_quantile(alpha))
        ends = pd.DataFrame({"lower": lower, "upper": upper}, self.params.index)
        ends[lower == upper] = np.nan  # It is fixed, or is an sd that is held at its limit.
        for each in self._parameters().scalars:
            ends.loc[each.name] = ends.loc[each.name].clip(each.lower, each.upper)
        return ends

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate each quantity by year, with intervals by the delta method on the log scale.

        If a parameter rests on its bound, the intervals follow its profile likelihood. `se_log` is
        then that of a normal interval which would hold the 95% one.

        Parameters
        ----------
        alpha
            The probability outside each interval, so that 0.05 gives 95%.

        Returns
        -------
        pandas.DataFrame
            The columns are `quantity`, `year`, `estimate`, `se_log` (the standard error of its
            log), `lower` and `upper`.

        Examples
        --------
        >>> fit.table().quantity.unique().tolist()
        ['ssb', 'fbar', 'recruitment', 'catch', 'biomass']
        """
        if not self._bound_profiles:
            return with_normal_intervals(self._normal_table, alpha)
        table = self._normal_table.copy()
        with np.errstate(all="ignore"):
            logs, _ = self._normal_logs()
            below, above = self._interval(Estimates._normal_logs, normal_quantile(alpha)) - logs
            usual = self._interval(Estimates._normal_logs, _QUANTILE_95) - logs
            table["se_log"] = abs(usual).max(axis=0) / _QUANTILE_95
            table["lower"] = table.estimate * np.exp(below)
            table["upper"] = table.estimate * np.exp(above)
        return table


def normal_table(fit: Estimates) -> NormalTable:
    found = trajectories_of(fit)
    jacobian = np.concatenate([each.jacobian for each in found.values()], axis=1)
    estimate = np.concatenate([each.estimate for each in found.values()])
    # Adding 0 times the estimate gives a value a year, which is NaN where the estimate is.
    own_variance = np.concatenate(
        [each.own_variance + 0 * each.estimate for each in found.values()]
    )
    root = fit._covariance_root(jacobian)  # noqa: SLF001  (It is of this module's own class.)
    return NormalTable(
        quantity=[name for name, each in found.items() for _ in each.years],
        year=[year for each in found.values() for year in each.years],
        estimate=estimate,
        se_log=np.sqrt(np.einsum("pq,pq->q", root, root) + own_variance),
    )


def with_normal_intervals(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Add `lower` and `upper` to the rows of `NormalTable`s, for fits with nothing on a bound."""
    width = normal_quantile(alpha) * table.se_log
    with np.errstate(all="ignore"):
        return table.assign(
            lower=table.estimate * np.exp(-width), upper=table.estimate * np.exp(width)
        )


def parameter_names(fit: Estimates, places: Iterable[int]) -> str:
    """List the parameter that each of these coordinates changes most."""
    parameters = fit.model.parameters_at(fit.optimum.x)
    changes = [abs(parameters.jacobian[place]) * parameters.scales for place in places]
    return listing(parameters.names[int(np.argmax(each))] for each in changes)


def moved_to(fit: E, x: Floats) -> E:
    """Return a copy of a fit at other coordinates, marked as not converged."""
    value = fit.objective.at(x).value
    return type(fit)(fit.model, replace(fit.optimum, x=x, value=value, maxgrad=math.inf))


@np.errstate(all="ignore")
def trajectories_of(fit: Estimates) -> dict[str, Trajectory]:
    """Return a fit's trajectories with their derivatives, by central differences if need be."""
    found = dict(fit.trajectories())
    without_derivatives = [name for name, each in found.items() if not isinstance(each, Trajectory)]
    if not without_derivatives:
        return found
    x = fit.optimum.x
    steps = _DIFFERENCE_STEP * np.eye(len(x))
    stepped_up = [moved_to(fit, x + step).trajectories() for step in steps]
    stepped_down = [moved_to(fit, x - step).trajectories() for step in steps]
    for name in without_derivatives:
        above = np.array([each[name] for each in stepped_up], float)
        below = np.array([each[name] for each in stepped_down], float)
        log_slopes = np.where(above == below, 0, np.log(above / below)) / (2 * _DIFFERENCE_STEP)
        series = pd.Series(found[name])
        if (series < 0).any() and fit.converged:
            raise DataError(f"trajectories() must be positive, and {name} is not.")
        found[name] = Trajectory(series.index.tolist(), series.to_numpy(float), log_slopes)
    return found
