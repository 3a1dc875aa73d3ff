"""What a family's model must supply: its data and settings, and their likelihood."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar, cast, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pya4a.arrays import Floats
from pya4a.assessment.copies import copied
from pya4a.assessment.fingerprint import digest
from pya4a.assessment.observations import completed
from pya4a.errors import DataError, FitWarning, warn
from pya4a.inference.batch import Executor
from pya4a.inference.estimates import Parameters
from pya4a.inference.objective import NegatedFunctions, Objective
from pya4a.inference.optimiser import Method, approach, check_method, minimise, newton
from pya4a.inference.optimum import Optimum
from pya4a.inference.threads import one_thread
from pya4a.wording import listing, suggestion

_OTHER_STARTS_SD = 0.3  # This is in the optimiser's coordinates.


class Result(Protocol):
    """The members of a fit that a model uses."""

    optimum: Optimum

    @property
    def model(self) -> "Model[Result]": ...
    @property
    def converged(self) -> bool: ...
    @property
    def problems(self) -> list[str]: ...
    @property
    def notes(self) -> list[str]: ...


F_co = TypeVar("F_co", bound=Result, covariant=True)


@dataclass(frozen=True, eq=False, repr=False)
class Model(ABC, Generic[F_co]):
    """An immutable description of data and settings, which can be fitted and copied.

    A family's model is a frozen dataclass whose fields are its data and settings. It supplies
    `fit_class`, `observations`, `start_params` and `loglike`. All else has a default.

    Examples
    --------
    >>> isinstance(fit.model, pya4a.Model)
    True
    """

    fit_class: ClassVar[type[Any]]
    _SHORTCUTS: ClassVar[tuple[str, ...]] = ()  # `update` takes these besides the fields.

    def __post_init__(self) -> None:
        # The caller's later changes to an array or a dict must not reach the model.
        self.__dict__.update(copied(self.settings))

    @abstractmethod
    def observations(self) -> pd.DataFrame:
        """Tabulate the observations that the likelihood uses.

        Returns
        -------
        pandas.DataFrame
            A row for each, with its `source`, `year` and `observed` value. It may also have the
            `age`, and the `kind` of its source: "index" by default, "catch", "ages" or "lengths".

        Examples
        --------
        >>> fit.model.observations().source.unique().tolist()
        ['catch', 'acoustic']
        """

    @property
    @abstractmethod
    def start_params(self) -> pd.Series:
        """The starting values, with the names and the units of a fit's `params`."""

    @abstractmethod
    def loglike(self, params: pd.Series) -> float:
        """Compute the log-likelihood, with any priors and penalties that a fit's `nlogl` has.

        Parameters
        ----------
        params
            A Series by name, or an array in the order of `start_params`. A parameter that is
            fixed, or derived from the others, has no effect.

        Returns
        -------
        float
            It is minus infinity where the model cannot be computed.

        Examples
        --------
        >>> bool(np.isclose(fit.model.loglike(fit.params), -fit.nlogl))
        True
        """

    def score(self, params: pd.Series) -> pd.Series:
        """Compute the gradient of `loglike`. By default this is by finite differences.

        Parameters
        ----------
        params
            As for `loglike`.

        Returns
        -------
        pandas.Series
            The derivative by each parameter.

        Examples
        --------
        >>> bool(fit.model.score(fit.params).abs().max() < 0.01)
        True
        """
        from statsmodels.tools.numdiff import approx_fprime

        slopes = approx_fprime(self._values(params), self._loglike_of_array, centered=True)
        return pd.Series(np.ravel(slopes), self._names, name="score")

    def hessian(self, params: pd.Series) -> pd.DataFrame:
        """Compute the second derivatives of `loglike`. By default this is by finite differences.

        Parameters
        ----------
        params
            As for `loglike`.

        Returns
        -------
        pandas.DataFrame
            At the optimum, the inverse of its negative is the fit's `cov_params()`.

        Examples
        --------
        >>> covariance = np.linalg.inv(-fit.model.hessian(fit.params))
        >>> np.allclose(np.sqrt(np.diag(covariance)), fit.bse)
        True
        """
        from statsmodels.tools.numdiff import approx_hess

        matrix = approx_hess(self._values(params), self._loglike_of_array)
        return pd.DataFrame(matrix, self._names, self._names)

    def fit(self, *, executor: Executor | None = None, method: Method = None) -> F_co:
        """Estimate the parameters.

        Parameters
        ----------
        executor
            Where to run any extra starts: a number of processes, an executor or a Dask client.
        method
            Any method of `scipy.optimize.minimize`, for the last stage of the search. By default
            it takes damped Newton steps, and goes on with "trust-exact" if they stall.

        Returns
        -------
        Fit
            A fit that fails is returned too, with a `FitWarning`.

        Examples
        --------
        >>> fit.model.fit(method="trust-exact").converged
        True
        """
        result = fit_quietly(self, executor=executor, method=method)
        for note in result.notes:
            warn(note)
        problems = result.problems
        if problems:
            verdict = "converged, but" if result.converged else "did not converge:"
            warn(f"The fit {verdict} {'; '.join(problems)}.", FitWarning)
        return result

    def update(self, **settings: Any) -> Self:
        """Copy the model with other settings or data.

        Parameters
        ----------
        **settings
            Any of the arguments that built the model.

        Returns
        -------
        Model
            The copy. This model does not change.

        Examples
        --------
        >>> fit.model.update(srmodel="~ricker(CV=0.5)").srmodel
        '~ricker(CV=0.5)'
        """
        check_setting_names(self, settings)
        return dataclasses.replace(self, **settings)

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that would build this model again."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def setting_names(self) -> list[str]:
        """The names of all the arguments that `update` takes."""
        return [*self.settings, *self._SHORTCUTS]

    @property
    def notes(self) -> list[str]:
        """What was left out of the data, or assumed about them."""
        return []

    @cached_property
    def sources(self) -> dict[str, str]:
        """The kind of each source of `observations`, by its name."""
        rows = completed(self.observations())
        return dict(zip(rows.source, rows.kind, strict=True))

    @property
    def index_names(self) -> list[str]:
        """The sources that are indices of abundance."""
        return [name for name, kind in self.sources.items() if kind == "index"]

    @property
    def hindcast_names(self) -> list[str]:
        """The indices that a hindcast hides and predicts. This is for pya4a's own use."""
        return self.index_names

    @property
    def assessed_years(self) -> list[int]:
        """The years of the assessment. By default they span the observations."""
        years = self.observations().year
        return list(range(int(years.min()), int(years.max()) + 1))

    @property
    def total_catch(self) -> pd.Series | None:
        """The observed catch in weight by year, if there is one. Its `attrs` may hold `units`."""
        return None

    @cached_property
    def data_fingerprint(self) -> str:
        """A hash of the observations. Only models with the same one have comparable AICs."""
        sources = completed(self.observations()).groupby("source")[["age", "year", "observed"]]
        return digest(sorted(digest(rows.to_numpy(float, na_value=np.nan)) for _, rows in sources))

    # The optimiser works on coordinates, which by default are the parameters themselves.

    @cached_property
    def objective(self) -> Objective:
        """The negative log-likelihood as a function of the optimiser's coordinates."""
        return NegatedFunctions(
            self._loglike_of_array,
            self._by_name(self.score),
            self._by_name(self.hessian),
            len(self._names),
        )

    def parameters_at(self, x: Floats) -> Parameters:
        """Return the parameters at the coordinates `x`, with their derivatives."""
        return Parameters(self._names, x, np.eye(len(x)), np.ones(len(x)))

    def search(
        self, near: Result | None, method: Method, executor: Executor | None
    ) -> list[Optimum]:
        """Return the optimum from each start: the usual ones, or else the estimates of `near`."""
        completed(self.observations())  # This refuses missing values.
        start = self.start_params
        objective = self.objective
        if near is not None:
            estimates = near.model.parameters_at(near.optimum.x)
            start = pd.Series(estimates.values, estimates.names).reindex(start.index).fillna(start)
        point = approach(objective, objective.at(start.to_numpy(float)), gain=0.1)
        return [Optimum.at(objective, minimise(objective, point, method))]

    def other_searches(self, x: Floats, count: int, executor: Executor | None) -> list[Optimum]:
        """Search from `count` other starts, for `check`. By default they lie around `x`."""
        objective = self.objective
        steps = np.random.default_rng(0).normal(size=(count, len(x)))
        starts = (x + _OTHER_STARTS_SD * steps).clip(objective.lower, objective.upper)
        points = [approach(objective, objective.at(start), gain=0.1) for start in starts]
        return [Optimum.at(objective, newton(objective, point, steps=40)) for point in points]

    def searches_beside(
        self, known: Optimum, count: int, executor: Executor | None
    ) -> list[Optimum]:
        """Make the `other_searches`. A family may stop those that arrive at the `known` optimum."""
        return self.other_searches(known.x, count, executor)

    @cached_property
    def _names(self) -> list[str]:
        return list(self.start_params.index)

    def _values(self, params: pd.Series) -> Floats:
        """Check a user's parameters, and return them in the model's order."""
        names = self._names
        if isinstance(params, pd.Series | Mapping):
            unmatched = sorted(map(str, set(params.keys()) ^ set(names)))
            if unmatched:
                raise DataError(
                    f"params must have the names of start_params. See {listing(unmatched)}."
                )
            params = [params[name] for name in names]
        try:
            return np.array(params, float).reshape(len(names))
        except (TypeError, ValueError):
            raise DataError(f"params must be {len(names)} numbers, as start_params is.") from None

    def _by_name(self, function: Callable[[pd.Series], ArrayLike]) -> Callable[[Floats], Floats]:
        return lambda x: np.asarray(function(pd.Series(x, self._names)), float)

    def _loglike_of_array(self, x: Floats) -> float:
        return float(self.loglike(pd.Series(x, self._names)))

    def __getstate__(self) -> dict[str, object]:
        """Pickle only the settings. What was computed from them is computed again when needed."""
        return self.settings


@runtime_checkable
class HasFallback(Protocol):
    """A model that knows a cause of failure in its data, and a small change that removes it."""

    def fallback(self) -> Model[Result] | None:
        """Return the changed model, whose `notes` state the change, or None if there is none."""


def check_setting_names(model: Model[Result], names: Iterable[str]) -> None:
    known = model.setting_names
    for name in names:
        if name not in known:
            raise DataError(f"The model has no setting '{name}'. {suggestion(name, known)}")


def fit_quietly(
    model: Model[F_co],
    *,
    near: Result | None = None,
    method: Method = None,
    executor: Executor | None = 1,
) -> F_co:
    """Fit a model with no warning. If that fails, take the fit of its fallback if that works."""
    check_method(method)
    with one_thread(), np.errstate(all="ignore"):
        optima = model.search(near, method, executor)
    fit = cast(F_co, model.fit_class.from_optima(model, optima))
    if fit.converged or not isinstance(model, HasFallback):
        return fit
    fallback = model.fallback()
    if fallback is None:
        return fit
    second = fit_quietly(fallback, near=near, method=method, executor=executor)
    return cast(F_co, second) if second.converged else fit


def refit_near(model: Model[F_co], other: Result) -> F_co:
    """Refit from another fit's estimates, so as to stay at the same local optimum.

    If that fails, the usual start is tried too.
    """
    from_estimates = fit_quietly(model, near=other)
    if from_estimates.converged:
        return from_estimates
    from_usual_start = fit_quietly(model)
    return from_usual_start if from_usual_start.converged else from_estimates
