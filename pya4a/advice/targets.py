"""Take a stock through the coming years, with a target for each."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pya4a.advice.basis import Basis, agreed, check_forecast_size, number
from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError
from pya4a.population.projection import Projection, Year
from pya4a.population.solving import root
from pya4a.wording import spans

KINDS = ("f", "f_multiplier", "catch", "landings", "ssb")


class Target(NamedTuple):
    """With a `trigger`, an F is reduced in proportion where the SSB is below it."""

    kind: str
    value: float | Floats
    trigger: float | None = None


class TargetSolver:
    """Runs of one basis share their recruitment's chances, so that they differ only by policy."""

    def __init__(self, basis: Basis, count: int, max_f: Any) -> None:
        check_forecast_size(basis.stock, count, basis.projection.size)
        self.projection: Projection = basis.projection
        self.first_year = int(basis.stock.years[-1]) + 1
        self.max_f = agreed(max_f, "max_f") or basis.projection.max_f
        self.chances = self.projection.chance(count, basis.random)

    def run(self, targets: Sequence[Target]) -> tuple[list[Year], Flags]:
        """Each year, and where (year, draw) its target could not be met."""
        years: list[Year] = []
        missed = []
        for target in targets:
            fbar, short = self._solve(years, target)
            years.append(self._year(years, fbar))
            missed.append(short)
            if np.isnan(years[-1].ssb + years[-1].catch).any():
                raise DataError(
                    f"{self.first_year + len(years) - 1} cannot be forecast. Check the stock's "
                    "last years for NA in m, mat, stock_wt and the time of spawning."
                )
        return years, np.array(missed)

    def misses(self, path: Sequence[Year], missed: Flags) -> list[str]:
        """A sentence for each way in which a run missed its targets."""
        unfished = np.array([year.fbar for year in path]) == 0
        top, found = min(self.max_f, self.projection.highest_f), []
        for where, outcome in (
            (missed & ~unfished, f", so F is capped at {top:g}"),
            (missed & unfished, ", even with no fishing, so F is zero"),
        ):
            if where.any():
                years = spans((self.first_year + np.flatnonzero(where.any(axis=1))).tolist())
                size = self.projection.size
                draws = f" in {where.any(axis=0).sum()} of {size} draws" if size > 1 else ""
                found.append(f"The target of {years} cannot be met{draws}{outcome}.")
        return found

    def _year(self, before: list[Year], fbar: Floats) -> Year:
        return self.projection.year(before, self.chances[len(before)], fbar)

    def _solve(self, before: list[Year], target: Target) -> tuple[Floats, Flags]:
        size, (kind, value, trigger) = self.projection.size, target
        nothing = np.zeros(size)
        if kind in ("f", "f_multiplier"):
            fbar = nothing + value * (1 if kind == "f" else self.projection.past["fbar"][-1])
            if trigger is not None:
                top = fbar
                fbar = root(
                    lambda f: f - top * np.minimum(self._year(before, f).ssb / trigger, 1),
                    nothing,
                    top,
                )
            return np.minimum(fbar, self.projection.highest_f), fbar > self.projection.highest_f
        shortfall = self._shortfall(before, kind, value)
        top = nothing + min(self.max_f, self.projection.highest_f)
        none, all_out = shortfall(nothing), shortfall(top)
        fbar = np.where(none <= 0, 0, np.where(all_out >= 0, top, root(shortfall, nothing, top)))
        return fbar, (none < 0) | (all_out > 0)

    def _shortfall(self, before: list[Year], kind: str, value: Any) -> Callable[[Floats], Floats]:
        """Above zero while more fishing would come nearer to the target."""
        if kind != "ssb":
            taken = self.projection.yield_by_f(before, self.chances[len(before)], kind)
            return lambda fbar: value - taken(fbar)
        if self.projection.fishing_precedes_spawning:
            return lambda fbar: self._year(before, fbar).ssb - value
        return lambda fbar: self._year([*before, self._year(before, fbar)], fbar).ssb - value


def checked_target(kind: str, value: Any) -> Target:
    if not 0 <= number(value) < np.inf:
        raise DataError(f"A target {kind} must be a number, zero or more, not {value!r:.60}.")
    return Target(kind, number(value))


def intermediate_targets(intermediate: Any) -> list[Target]:
    """None or False for no such year, True for last year's F, or a dict such as {"catch": 1000}."""
    if intermediate is None or isinstance(intermediate, bool):
        return [Target("f_multiplier", 1.0)] * bool(intermediate)
    if (
        not isinstance(intermediate, dict)
        or len(intermediate) != 1
        or next(iter(intermediate)) not in KINDS
    ):
        raise DataError('intermediate is True, False, or one target such as {"catch": 1000}.')
    return [checked_target(*next(iter(intermediate.items())))]
