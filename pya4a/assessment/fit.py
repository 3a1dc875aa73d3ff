"""A fit of any model: its verdict, its likelihood, its parameters and their uncertainty."""

from __future__ import annotations

import dataclasses
import html
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Generic, Self, TypeVar, cast

import numpy as np
import pandas as pd

from pya4a.arrays import Floats
from pya4a.assessment import local_optima
from pya4a.assessment.estimates import Parameters, Trajectory, normal_quantile
from pya4a.assessment.model import Model
from pya4a.assessment.simulator import Simulator
from pya4a.assessment.summary import Summary, summarise
from pya4a.errors import DataError, FitWarning, warn
from pya4a.inference.batch import Executor
from pya4a.inference.objective import Objective
from pya4a.inference.optimum import GRADIENT_TOLERANCE, Optimum
from pya4a.inference.priors import Scalar
from pya4a.inference.threads import one_thread
from pya4a.objects.fit_record import Assessment
from pya4a.wording import listing

M = TypeVar("M", bound=Model)
S = TypeVar("S", bound=Any)
RESIDUAL_KINDS = ("standardized", "pearson", "deviances")


class Fit(ABC, Generic[M]):
    """The result of fitting a model. Tables and intervals are computed when first asked for."""

    # The quantities of `table()` that a summary shows, with their headings.
    _HEADLINES: dict[str, str]

    def __init__(self, model: M, optimum: Optimum) -> None:
        self.model = model
        self._optimum = optimum
        self._rivals: list[tuple[Optimum, int]] = [(optimum, 1)]

    def _content(self) -> tuple[object, ...]:
        return self.model, self._optimum.x

    def __getstate__(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in ("model", "_optimum", "_rivals")}

    # What each family supplies.

    @property
    def nopar(self) -> float:
        """The number of estimated parameters."""
        return len(self._optimum.x)

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The number of observations used."""

    @property
    @abstractmethod
    def index(self) -> dict[str, Any]:
        """Each fitted index, as a DataArray."""

    @property
    @abstractmethod
    def _objective(self) -> Objective: ...

    @property
    @abstractmethod
    def _simulator(self) -> Simulator: ...

    @property
    @abstractmethod
    def _units(self) -> dict[str, str]:
        """Of the quantities of `table()`, and of each source's observations as 'source:NAME'."""

    @abstractmethod
    def _model_notes(self) -> list[str]: ...

    @abstractmethod
    def _components(self) -> dict[str, float]: ...

    @abstractmethod
    def _parameters(self) -> Parameters: ...

    @abstractmethod
    def _trajectories(self) -> dict[str, Trajectory]: ...

    @abstractmethod
    def _observations(self) -> pd.DataFrame:
        """A row an observation: source, age, year, observed, fitted and the sd of its log.

        `catch_weight` turns a row into its part of the total catch, and is NaN for the others.
        A `deviance` stands for the log residual where that is not log observed − log fitted.
        """

    @abstractmethod
    def _description(self) -> tuple[list[str], dict[str, str]]:
        """The summary's opening lines, and the settings that it lists."""

    def _class_of(self, source: str) -> str:
        """What the `age` of a source's observations stands for."""
        return "Age"

    def _compositions(self) -> list[str]:
        """The sources that are proportions."""
        return []

    def _scalars(self) -> list[Scalar]:
        """The parameters that have bounds of their own, and may have priors."""
        return []

    def _other_starts(self, x: Floats) -> list[Floats]:
        """Where else to search from, besides `x`, when a parameter is held."""
        return [optimum.x for optimum, _ in self._rivals if optimum is not self._optimum]

    def _with_known_m(self) -> M:
        """The model, with any M that it estimates held at the estimate."""
        return self.model

    def _marked(self, stock: S, simulator: Simulator, x: Floats | None = None) -> S:
        """Give a stock this fit's verdict, and its dynamics at the estimates or draws `x`."""
        if not self.converged:
            failed = stock.replace(desc=f"NOT CONVERGED. {stock.desc}".strip())
            return cast(S, failed.with_slots(assessment=Assessment(converged=False)))
        dynamics = simulator.dynamics(simulator.centre[:, None] if x is None else x)
        doubts = [f"The fit converged, but {problem}." for problem in self.problems]
        return cast(
            S,
            stock.with_slots(
                assessment=Assessment(
                    notes=doubts + self._rival_notes(),
                    dynamics=[dataclasses.replace(dynamics, iterations=range(stock.iterations))],
                )
            ),
        )

    def _rival_notes(self) -> list[str]:
        """What advice should say of other optima."""
        return local_optima.notes(self)

    def _unidentified(self) -> list[str]:
        """What was known before fitting to be beyond the data."""
        return []

    def _degeneracies(self) -> list[str]:
        """Estimates that are not to be believed, even at an optimum."""
        return []

    def _meaning(self, directions: Floats) -> str:
        """What moves along (coordinates, directions), in the user's words."""
        parameters = self._parameters()
        moves = np.linalg.norm(directions.T @ parameters.jacobian, axis=0) * parameters.scales
        order = np.argsort(-moves, kind="stable")
        return listing(parameters.names[i] for i in order if moves[i] > 0.1 * moves.max())

    def _flat_directions(self) -> Floats:
        """(coordinates, directions): what the data leave open."""
        return self._optimum.flat_directions()

    def _on_bound(self) -> list[str]:
        resting = np.eye(len(self._optimum.x))[:, ~self._optimum.free]
        return [f"{self._meaning(each[:, None])} rests on its bound" for each in resting.T]

    def _moved_to(self, x: Floats) -> Self:
        """The estimates at other coordinates, which are not taken for an optimum."""
        value = self._objective.at(x).value
        return type(self)(
            self.model, dataclasses.replace(self._optimum, x=x, value=value, maxgrad=math.inf)
        )

    # The verdict.

    @cached_property
    def converged(self) -> bool:
        """Whether the gradient is under 1e-3 and the Hessian is positive definite."""
        optimum = self._optimum
        return optimum.is_stationary and optimum.is_positive_definite and not self._unidentified()

    @property
    def problems(self) -> list[str]:
        """Why the fit failed or should be doubted, and what rests on a bound."""
        return list(self._problems)

    @cached_property
    def _problems(self) -> list[str]:
        optimum, found = self._optimum, self._unidentified()
        if not math.isfinite(optimum.value + optimum.maxgrad):
            return [*found, "the likelihood cannot be computed: try other starting values"]
        if not optimum.is_stationary:
            found.append(
                f"the search stopped short of an optimum, at a gradient of {optimum.maxgrad:.2g} "
                f"(it must be under {GRADIENT_TOLERANCE:g})"
            )
        found += self._degeneracies()
        if not optimum.is_positive_definite:
            with one_thread():
                directions = self._flat_directions()
            cause = (
                f"the data cannot identify {self._meaning(directions)}: " if directions.size else ""
            )
            found.append(f"{cause}the Hessian is not positive definite")
        return found if optimum.free.all() else found + self._on_bound()

    @property
    def notes(self) -> list[str]:
        """What was left out of the data or assumed, and any rival optima."""
        return [*self._model_notes(), *local_optima.notes(self)]

    def _warn(self) -> None:
        for note in self.notes:
            warn(note)
        if self._problems:
            verdict = "converged, but" if self.converged else "did not converge:"
            warn(f"The fit {verdict} {'; '.join(self._problems)}.", FitWarning)

    @classmethod
    def _best_of(cls, model: M, optima: Sequence[Optimum]) -> Self:
        return cast(Self, local_optima.best_of([cls(model, optimum) for optimum in optima]))

    @property
    def optima(self) -> pd.DataFrame:
        """A row for each distinct optimum that the starts reached, lowest first.

        `starts` counts those that reached it, `chosen` marks this fit's, and `fit` holds its fit.
        """
        return local_optima.table(self)

    # The likelihood.

    @property
    def nlogl(self) -> float:
        """The negative log-likelihood."""
        return self._optimum.value

    @property
    def maxgrad(self) -> float:
        """The largest gradient, in the optimiser's scaled coordinates."""
        return self._optimum.maxgrad

    @property
    def nlogl_components(self) -> pd.Series:
        return pd.Series(self._components(), name="nlogl")

    @property
    def aic(self) -> float:
        return 2 * self.nlogl + 2 * self.nopar

    @property
    def conditional_aic(self) -> float:
        """The AIC of the data alone, with the effective number of parameters."""
        return self.aic

    @property
    def bic(self) -> float:
        return 2 * self.nlogl + math.log(self.nobs) * self.nopar

    # Estimates and their uncertainty, which is NaN unless the fit converged.

    def _covariance_root(self, jacobian: Floats) -> Floats:
        if not self.converged:
            return np.full((1, jacobian.shape[1]), np.nan)
        with one_thread():
            return self._optimum.covariance_root(jacobian)

    def _parameter_root(self) -> tuple[Sequence[str], Floats]:
        names, _, jacobian, _ = self._parameters()
        root = self._covariance_root(jacobian)
        root[:, ~root.any(axis=0)] = np.nan  # on a bound
        return names, root

    @property
    def params(self) -> pd.Series:
        names, values, *_ = self._parameters()
        return pd.Series(values, names, name="estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        names, root = self._parameter_root()
        return pd.Series(np.linalg.norm(root, axis=0), names, name="se")

    def cov_params(self) -> pd.DataFrame:
        names, root = self._parameter_root()
        return pd.DataFrame(root.T @ root, names, names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal intervals for `params`, 95% by default, cut off at any bounds."""
        estimate, half = self.params, normal_quantile(alpha) * self.bse
        ends = pd.DataFrame({"lower": estimate - half, "upper": estimate + half})
        for each in self._scalars():
            ends.loc[each.name] = ends.loc[each.name].clip(each.lower, each.upper)
        return ends

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each quantity by year, with the standard error of its log and a 95% interval."""
        quantile, found = normal_quantile(alpha), self._trajectories()
        estimate = np.concatenate([each.estimate for each in found.values()])
        jacobian = np.concatenate([each.jacobian for each in found.values()], axis=1)
        own = np.concatenate([each.own_variance + 0 * each.estimate for each in found.values()])
        se = np.sqrt((self._covariance_root(jacobian) ** 2).sum(axis=0) + own)
        with np.errstate(all="ignore"):
            factor = np.exp(quantile * se)
            return pd.DataFrame(
                {
                    "quantity": [name for name, each in found.items() for _ in each.years],
                    "year": [year for each in found.values() for year in each.years],
                    "estimate": estimate,
                    "se_log": se,
                    "lower": estimate / factor,
                    "upper": estimate * factor,
                }
            )

    def residuals(self, kind: str = "standardized") -> pd.DataFrame:
        """A row for each observation used, from r = log observed − log fitted.

        "deviances" is r, "pearson" is r over the model's sd, and "standardized" is r over its
        own sample sd across the years, by source and age.
        """
        if kind not in RESIDUAL_KINDS:
            raise DataError(f"The kinds of residual are {listing(RESIDUAL_KINDS)}, not {kind!r}.")
        frame = self._observations().drop(columns="catch_weight")
        sd = frame.pop("sd")
        with np.errstate(all="ignore"):
            plain = np.log(frame["observed"] / frame["fitted"])
        deviances = frame.pop("deviance") if "deviance" in frame else plain
        if kind == "standardized":
            sd = deviances.groupby([frame["source"], frame["age"]], dropna=False).transform("std")
        return frame.assign(residual=deviances if kind == "deviances" else deviances / sd)

    def update(self, *, executor: Executor | None = None, **settings: Any) -> Any:
        """Fit a copy of the model with other settings or data."""
        return self.model.update(**settings).fit(executor=executor)

    def summary(self, years: int = 5) -> Summary:
        """The model, the verdict, the likelihood and the last `years` of estimates, as text."""
        return summarise(self, years)

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "NOT converged"
        doubts = ", with problems" if self.converged and self._problems else ""
        size = f"nlogl {self.nlogl:.3f}, nopar {round(self.nopar, 1):g}"
        return f"<{type(self).__name__}: {verdict}{doubts}, {size}>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"
