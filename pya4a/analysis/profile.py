"""The likelihood, by component, with one parameter held or M scaled."""

import functools
import math
from collections.abc import Iterable
from typing import cast

import numpy as np
import pandas as pd

from pya4a.analysis.ranking import Row
from pya4a.analysis.refits import Refit, Shown, refit_all
from pya4a.arrays import Floats
from pya4a.assessment.abilities import CanScaleM, require
from pya4a.assessment.estimates import moved_to
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.assessment.results import converged_fit, last_estimates
from pya4a.errors import DataError, FitWarning, warn
from pya4a.inference.batch import Executor, run_all
from pya4a.inference.constraint import LinearConstraint
from pya4a.inference.optimiser import approach, minimise
from pya4a.inference.optimum import Optimum
from pya4a.inference.threads import one_thread
from pya4a.wording import listing, suggestion

M = "m"
_POINTS, _REACH = 11, 3.0  # by default, and in standard errors


class Profile(Shown):
    """`table` has a row a value: the verdict, `nlogl`, its rise `delta`, and the last estimates.

    `components` has each part of the likelihood, by value. Both are NaN where a refit failed.
    """

    def __init__(self, base: Fit, over: str, values: Floats, rows: list[Row]) -> None:
        self.base, self.over = base, over
        keys = pd.Index(values, name="value")
        self.components = pd.DataFrame([row.pop("components", {}) for row in rows], keys)
        columns = ["converged", "nlogl", "delta", *last_estimates(base), "problems"]
        self.table = pd.DataFrame(rows, keys).reindex(columns=columns)
        own = np.inf if over == M else base.optimum.value
        self.table["delta"] = self.table.nlogl - np.fmin(self.table.nlogl.min(), own)
        if failed := [f"{value:g}" for value in keys[~self.table.converged]]:
            warn(f"The profile failed at {listing(failed)}. The rest stands.", FitWarning)
        if over != M and self.table.nlogl.min() < own - 0.01:
            warn("The profile found a better optimum than the fit's. Try starts=.", FitWarning)

    @property
    def title(self) -> str:
        """What was varied, in words."""
        return "Multiplier of M" if self.over == M else self.over

    def __repr__(self) -> str:
        shown = self.table[["converged", "nlogl", "delta"]].join(self.components)
        return f"Profile: {self.title}\n{shown.to_string(float_format='{:.3f}'.format)}"


def profile(
    fit: Fit,
    over: str,
    values: Iterable[float] | None = None,
    *,
    executor: Executor | None = None,
) -> Profile:
    """Refit at each of `values` of a name in `fit.params`, or with `over="m"` of a multiplier of M.

    The default is 11 values, within three standard errors or from 0.5 to 1.5 times M.
    """
    fit = converged_fit(fit, "profile")
    names = list(fit.params.index)
    over = M if over == "M" else over
    if over not in (M, *names):
        raise DataError(f"There is no parameter {over!r}. {suggestion(over, [M, *names])}")
    if over == M:
        grid = _checked(np.linspace(0.5, 1.5, _POINTS) if values is None else values)
        if (grid <= 0).any():
            raise DataError("A multiplier of M must be above zero.")
        require(fit.model, CanScaleM, "A profile over natural mortality")
        fits = refit_all(fit, functools.partial(_with_m_times, fit.params), grid.tolist(), executor)
        return Profile(fit, over, grid, [_row(each, each.converged) for each in fits.values()])
    line = _Line(fit, names.index(over))
    if values is None:
        values = [line.value(step) for step in np.linspace(-_REACH, _REACH, _POINTS)]
    grid = _checked(values)
    return Profile(fit, over, grid, run_all(_held_at, line, grid.tolist(), executor))


def _checked(values: Iterable[float]) -> Floats:
    try:
        grid = np.unique(np.array(list(values) * (not isinstance(values, str)), float))
    except (TypeError, ValueError):
        grid = np.zeros(0)
    if not grid.size or not np.isfinite(grid).all():
        raise DataError(f"values must be a list of numbers, not {values!r:.60}.")
    return grid


def _with_m_times(params: pd.Series, model: Model[Fit], factor: float) -> Model[Fit]:
    return cast(CanScaleM, model).with_m_times(factor, params)


def _row(fit: Refit, converged: bool, problems: list[str] | None = None) -> Row:
    row = {
        "converged": converged,
        "problems": "; ".join(fit.problems if problems is None else problems),
    }
    if not converged or not isinstance(fit, Fit):
        return row
    components, total = (
        fit.nlogl_components.to_dict(),
        fit.nlogl if problems is None else fit.optimum.value,
    )
    if abs(rest := total - fit.nlogl) > 1e-9:
        components["smoothing"] = rest
    return row | {"nlogl": total, "components": components, **last_estimates(fit)}


class _Line:
    """The path on which a parameter changes at the least cost, in steps of its standard error.

    Each parameter is a monotone function of one linear combination of the coordinates.
    """

    def __init__(self, fit: Fit, place: int) -> None:
        self.fit, self.place, optimum = fit, place, fit.optimum
        self.direction = fit.model.parameters_at(optimum.x).jacobian[:, place]
        if not self.direction.any():
            raise DataError(f"{fit.params.index[place]} is not estimated, so it has no profile.")
        root = optimum.covariance_root(np.eye(len(optimum.x)))
        spread = root @ self.direction
        on_bound = not spread.any()
        step = self.direction if on_bound else root.T @ spread
        self.step = step / np.linalg.norm(self.direction if on_bound else spread)

    def x(self, steps: float) -> Floats:
        objective = self.fit.objective
        return (self.fit.optimum.x + steps * self.step).clip(objective.lower, objective.upper)

    def value(self, steps: float) -> float:
        return self.value_at(self.x(steps))

    def value_at(self, x: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(self.fit.model.parameters_at(x).values[self.place])

    def steps_to(self, value: float) -> float | None:
        from scipy.optimize import brentq

        side = math.copysign(1, value - self.value(0))
        for reach in side * 4.0 ** np.arange(8):
            if side * (self.value(reach) - value) >= 0:
                return float(brentq(lambda t: self.value(t) - value, 0, reach, xtol=1e-12))
        return None


def _held_at(line: _Line, value: float) -> Row:
    fit = line.fit
    with one_thread(), np.errstate(all="ignore"):
        if (steps := line.steps_to(value)) is None:
            return _row(fit, False, ["the parameter cannot take this value"])
        constraint, found = LinearConstraint(fit.objective, line.direction, line.x(steps)), []
        for start in (line.x(steps), *fit.other_starts(line.x(steps))):
            point = minimise(
                constraint, approach(constraint, constraint.at(start[constraint.others]), gain=0.1)
            )
            optimum, x = (
                Optimum.at(constraint, point),
                constraint.origin + constraint.basis @ point.x,
            )
            if not math.isclose(line.value_at(x), value, rel_tol=1e-6, abs_tol=1e-6):
                raise DataError("That parameter follows from several others, so it has no profile.")
            if optimum.is_minimum:
                moved = moved_to(fit, x)
                found.append(_row(moved, True, moved.implausible_estimates()))
    failed = _row(fit, False, ["the search found no optimum"])
    # As for a fit: the lowest that is to be believed, or else the first.
    sound = [row for row in found if not row["problems"]]
    return min(sound, key=lambda row: row["nlogl"], default=[*found, failed][0])
