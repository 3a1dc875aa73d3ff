"""The second half of the contract: a fit has a verdict, estimates and their uncertainty."""

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import GenericAlias
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pya4a.arrays import Floats
from pya4a.assessment.fingerprint import content_of
from pya4a.assessment.local_optima import local_optima_notes, same_optima
from pya4a.assessment.model import Model
from pya4a.assessment.observations import completed
from pya4a.assessment.simulator import Simulator
from pya4a.assessment.summary import (
    Description,
    Summary,
    aligned,
    bullets,
    last_years,
    likelihood_lines,
    page,
)
from pya4a.errors import DataError
from pya4a.inference.batch import Executor
from pya4a.inference.estimates import Parameters, Trajectory, normal_quantile
from pya4a.inference.objective import Objective
from pya4a.inference.optimiser import GRADIENT_TOLERANCE, Method
from pya4a.inference.optimum import Optimum
from pya4a.inference.threads import one_thread
from pya4a.objects import Stock
from pya4a.objects.fit_record import Assessment
from pya4a.wording import amount, listing, spans

RESIDUAL_KINDS = ("standardized", "pearson", "deviances")
_STEP = 1e-5  # in the coordinates, for derivatives by finite differences


class Fit(ABC):
    """The result of fitting a model. Tables and intervals are computed when first asked for.

    A family's fit supplies `trajectories` and `predictions`. All else has a default.

    Attributes
    ----------
    model
        The model that was fitted.
    optimum
        Where the search ended, in the optimiser's coordinates.
    local_optima
        Each distinct optimum that the starts reached, and how many reached it.

    Examples
    --------
    >>> fit.converged, fit.nopar
    (True, 68)
    """

    __class_getitem__ = classmethod(GenericAlias)  # type: ignore[var-annotated]

    def __init__(self, model: "Model[Fit]", optimum: Optimum) -> None:
        self.model, self.optimum, self.local_optima = model, optimum, [(optimum, 1)]

    @classmethod
    def from_optima(cls, model: "Model[Fit]", optima: Sequence[Optimum]) -> Self:
        """Choose the lowest plausible optimum, or else the first that converged, or the first."""
        fits = [cls(model, optimum) for optimum in optima]
        groups = same_optima([fit for fit in fits if fit.converged]) if len(fits) > 1 else []
        if not groups:
            return fits[0]
        ranked = sorted(groups, key=lambda group: group[0].nlogl)
        best = next((g[0] for g in ranked if not g[0].implausible_estimates()), groups[0][0])
        best.local_optima = [(group[0].optimum, len(group)) for group in ranked]
        return best

    def __getstate__(self) -> dict[str, object]:
        return {name: self.__dict__[name] for name in ("model", "optimum", "local_optima")}

    @abstractmethod
    def trajectories(self) -> Mapping[str, pd.Series | Trajectory]:
        """Return each positive quantity by year, such as the biomass, at `params`.

        A Series is differentiated numerically for its standard errors.
        """

    @abstractmethod
    def predictions(self) -> Mapping[str, ArrayLike]:
        """Return the `fitted` value of each row of the model's observations, and its log's `sd`.

        A `deviance` stands for the log residual, where that is not log observed − log fitted.
        """

    # A family may say more than these defaults do.

    @property
    def headlines(self) -> Mapping[str, str]:
        """The trajectories that a summary shows, with their headings. The first two are checked."""
        return {name: name.replace("_", " ").capitalize() for name in self.trajectories()}

    @property
    def units(self) -> Mapping[str, str]:
        """The units of the trajectories, and under "source:NAME" those of each source."""
        return {}

    def describe(self) -> Description:
        """Return the opening lines of the summary, and the settings that it lists."""
        opening = [type(self.model).__name__, f"Years {spans(self.model.assessed_years)}"]
        return Description(opening, {name: amount(value) for name, value in self.params.items()})

    def implausible_estimates(self) -> list[str]:
        """Return warnings about implausible estimates, such as an sd near zero."""
        return []

    def other_starts(self, x: Floats) -> list[Floats]:
        """Return the coordinates from which a profile should search, besides `x`."""
        return [optimum.x for optimum, _ in self.local_optima if optimum is not self.optimum]

    @property
    def objective(self) -> Objective:
        """The function of the coordinates that was minimised."""
        return self.model.objective

    @property
    def nopar(self) -> float:
        """The number of estimated parameters."""
        return len(self.optimum.x)

    @cached_property
    def nobs(self) -> int:
        """The number of observations used."""
        return len(self.model.observations())

    def _components(self) -> dict[str, float]:
        return {"observations": self.nlogl}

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
        return self.optimum.flat_directions()

    def _on_bound(self) -> list[str]:
        resting = np.eye(len(self.optimum.x))[:, ~self.optimum.free]
        return [f"{self._name_directions(each[:, None])} rests on its bound" for each in resting.T]

    def _advice_notes(self) -> list[str]:
        return self._optima_notes()

    def _optima_notes(self) -> list[str]:
        return local_optima_notes(self.optima, self.headlines) if self.local_optima[1:] else []

    def _with_verdict(self, stock: Stock, simulator: Simulator) -> Stock:
        """Give the estimated stock this fit's verdict, and the dynamics that advice needs."""
        if not self.converged:
            desc = f"NOT CONVERGED. {stock.desc}".strip()
            return stock.with_slots(desc=desc, assessment=Assessment(converged=False))
        dynamics = replace(simulator.dynamics(simulator.centre[:, None]), iterations=[0])
        notes = [f"The fit converged, but {problem}." for problem in self.problems]
        assessment = Assessment(notes=notes + self._advice_notes(), dynamics=[dynamics])
        return stock.with_slots(assessment=assessment)

    # The verdict.

    @cached_property
    def converged(self) -> bool:
        """Whether the gradient is under 0.001 and the Hessian is positive definite."""
        return self.optimum.is_minimum and not self._unidentified()

    @property
    def problems(self) -> list[str]:
        """Why the fit failed or should be doubted, and what rests on a bound."""
        return list(self._problems)

    @cached_property
    def _problems(self) -> list[str]:
        optimum, found = self.optimum, self._unidentified()
        if not math.isfinite(optimum.value + optimum.maxgrad):
            return [*found, "the likelihood cannot be computed: try other starting values"]
        if not optimum.is_stationary:
            found.append(
                f"the search stopped short of an optimum, at a gradient of {optimum.maxgrad:.2g} "
                f"(it must be under {GRADIENT_TOLERANCE:g})"
            )
        found += self.implausible_estimates()
        if not optimum.is_positive_definite:
            with one_thread():
                directions = self._flat_directions()
            cause = (
                f"the data cannot identify {self._name_directions(directions)}: "
                if directions.size
                else ""
            )
            found.append(f"{cause}the Hessian is not positive definite")
        return found if optimum.free.all() else found + self._on_bound()

    @property
    def notes(self) -> list[str]:
        """What was left out of the data or assumed, and whether there are other local optima."""
        return [*self.model.notes, *self._optima_notes()]

    @property
    def optima(self) -> pd.DataFrame:
        """A row for each distinct optimum that the starts reached, lowest first.

        `starts` counts those that reached it, `chosen` marks this fit's, and `fit` holds its fit.
        """
        rows = []
        for optimum, starts in self.local_optima:
            fit = self if optimum is self.optimum else type(self)(self.model, optimum)
            paths = trajectories_of(fit)
            rows.append(
                {"nlogl": fit.nlogl, "converged": fit.converged, "starts": starts}
                | {"chosen": fit is self}
                | {name: paths[name].estimate[-1] for name in self.headlines}
                | {"problems": "; ".join(fit.problems), "fit": fit}
            )
        return pd.DataFrame(rows)

    # The likelihood.

    @property
    def nlogl(self) -> float:
        """The negative log-likelihood."""
        return self.optimum.value

    @property
    def maxgrad(self) -> float:
        """The largest gradient, in the optimiser's scaled coordinates."""
        return self.optimum.maxgrad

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

    def _parameters(self) -> Parameters:
        return self.model.parameters_at(self.optimum.x)

    def _covariance_root(self, jacobian: Floats) -> Floats:
        if not self.converged:
            return np.full((1, jacobian.shape[1]), np.nan)
        with one_thread():
            return self.optimum.covariance_root(jacobian)

    def _parameter_root(self) -> tuple[Sequence[str], Floats]:
        names, _, jacobian, *_ = self._parameters()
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
        for each in self._parameters().scalars:
            ends.loc[each.name] = ends.loc[each.name].clip(each.lower, each.upper)
        return ends

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each quantity by year, with the standard error of its log and a 95% interval."""
        quantile, found = normal_quantile(alpha), trajectories_of(self)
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
        frame = fitted_observations(self).drop(columns=["kind", "catch_weight"])
        sd = frame.pop("sd")
        with np.errstate(all="ignore"):
            plain = np.log(frame["observed"] / frame["fitted"])
        deviances = frame.pop("deviance") if "deviance" in frame else plain
        if kind == "standardized":
            sd = deviances.groupby([frame["source"], frame["age"]], dropna=False).transform("std")
        return frame.assign(residual=deviances if kind == "deviances" else deviances / sd)

    def update(
        self, *, executor: Executor | None = None, method: Method = None, **settings: Any
    ) -> Self:
        """Fit a copy of the model with other settings or data."""
        return cast(Self, self.model.update(**settings).fit(executor=executor, method=method))

    def summary(self, years: int = 5) -> Summary:
        """The model, the verdict, the likelihood and the last `years` of estimates, as text."""
        opening, settings, _ = self.describe()
        verdict = "Converged" if self.converged else "NOT CONVERGED: do not use these estimates"
        size = f"{round(self.nopar, 1):g} parameters, {self.nobs} observations"
        return page(
            opening,
            aligned(settings),
            [f"{verdict} (largest gradient {self.maxgrad:.1e})"],
            bullets("Problems", self.problems),
            bullets("Notes", self.notes),
            likelihood_lines({**self.nlogl_components, "total": self.nlogl}),
            [f"{size}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"],
            last_years("Estimates (95% intervals)", self.table(), self.headlines, years),
        )

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "NOT converged"
        doubts = ", with problems" if self.converged and self._problems else ""
        size = f"nlogl {self.nlogl:.3f}, nopar {round(self.nopar, 1):g}"
        return f"<{type(self).__name__}: {verdict}{doubts}, {size}>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"


def fitted_observations(fit: Fit) -> pd.DataFrame:
    """Join the model's observations to the fit's predictions of them."""
    with np.errstate(all="ignore"):
        predictions = {name: np.asarray(each) for name, each in fit.predictions().items()}
    return completed(fit.model.observations()).assign(**predictions)


def moved_to(fit: Fit, x: Floats) -> Fit:
    """Return the estimates at other coordinates, as a fit that has not converged."""
    value = fit.objective.at(x).value
    return type(fit)(fit.model, replace(fit.optimum, x=x, value=value, maxgrad=math.inf))


@np.errstate(all="ignore")
def trajectories_of(fit: Fit) -> dict[str, Trajectory]:
    """Return a fit's trajectories with their derivatives, by central differences if need be."""
    found, x = dict(fit.trajectories()), fit.optimum.x
    if plain := [name for name, each in found.items() if not isinstance(each, Trajectory)]:
        steps = _STEP * np.eye(len(x))
        ends = [
            [moved_to(fit, x + side * step).trajectories() for step in steps] for side in (1, -1)
        ]
        for name in plain:
            above, below = (np.array([each[name] for each in side], float) for side in ends)
            slopes = np.where(above == below, 0, np.log(above / below)) / (2 * _STEP)
            series = pd.Series(found[name])
            found[name] = Trajectory(series.index.tolist(), series.to_numpy(float), slopes)
    return found


content_of.register(Fit, lambda fit: (fit.model, fit.optimum.x))
