"""Find the F that meets a target in each forecast year."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pya4a.advice.basis import Basis, agreed, check_forecast_size, not_negative
from pya4a.arguments import count
from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError
from pya4a.population.projection import Year
from pya4a.population.solving import ByDraw, root
from pya4a.wording import spans

KINDS = ("f", "f_multiplier", "catch", "catch_multiplier", "landings", "ssb")
F_KINDS = ("f", "f_multiplier", "f_years")
Intermediate: TypeAlias = bool | Mapping[str, float] | None
_NO_INTERMEDIATE = (
    'intermediate is True, False, or one target such as {"catch": 1000} or {"f_years": 3}. '
    "A target F may also have a max_catch."
)


class Target(NamedTuple):
    """One year's target. The kind "f_years" is the mean Fbar of that many last assessed years.

    Below an SSB of `trigger`, a target F falls in proportion to the SSB. It is also lowered if its
    catch would exceed `max_catch`.
    """

    kind: str
    value: float | Floats  # An array has a value for each draw.
    trigger: float | None = None
    max_catch: Floats | float | None = None


STATUS_QUO = Target("f_multiplier", 1.0)


class _FSearch(NamedTuple):
    """What a search varies: each draw's own Fbar, or with a `spread` the median Fbar of all."""

    draws: int
    spread: Floats | None

    def filled(self, fbar: float | Floats) -> Floats:
        """Return the values that are varied, all at this Fbar."""
        if self.spread is None:
            return np.zeros(self.draws) + fbar
        return np.array([np.median(fbar)])

    def by_draw(self, varied: Floats) -> Floats:
        return varied if self.spread is None else varied * self.spread

    def of(self, function: ByDraw) -> ByDraw:
        """Restate a function of each draw's Fbar as one of the values that are varied."""
        if self.spread is None:
            return function
        return lambda varied: np.median(function(self.by_draw(varied)), keepdims=True)


class TargetSolver:
    """Projects a stock for up to `count` years, with the F that meets each year's target.

    The process errors are drawn once, so that runs differ only in their targets.
    """

    def __init__(self, basis: Basis, count: int, max_f: float | None) -> None:
        check_forecast_size(basis.stock, count, basis.projection.size)
        self.projection = basis.projection
        self.first_year = basis.first_year
        self._last_year = basis.last_year
        self.max_f = min(agreed(max_f, "max_f") or self.projection.max_f, self.projection.highest_f)
        self.process_errors = self.projection.draw_process_errors(count, basis.random)

    def run(
        self, targets: Sequence[Target], before: Sequence[Year] = ()
    ) -> tuple[list[Year], list[str]]:
        """Go on from the years `before`. Return all the years, and notes on any missed targets."""
        years = list(before)
        missed = np.zeros((len(years) + len(targets), self.projection.size), bool)
        for target in targets:
            year, missed[len(years)] = self.step(years, target)
            years.append(year)
        return years, self._misses(years, missed) if targets else []

    def step(self, before: list[Year], target: Target) -> tuple[Year, Flags]:
        """Project the year after `before`, and flag the draws that miss its target."""
        fbar, is_missed = self._solve(before, target)
        year = self._year(before, fbar)
        if np.isnan(year.ssb + year.catch).any():
            raise DataError(
                f"{self.first_year + len(before)} cannot be forecast. Check the stock's last "
                "years for NA in m, mat, stock_wt and the time of spawning."
            )
        return year, is_missed

    def _misses(self, path: Sequence[Year], missed: Flags) -> list[str]:
        """Describe the targets that were `missed`, which are flagged by (year, draw)."""
        unfished = np.array([year.fbar for year in path]) == 0
        size = self.projection.size
        found = []
        for where, outcome in (
            (missed & ~unfished, f", so F is capped at {self.max_f:g}"),
            (missed & unfished, ", even with no fishing, so F is zero"),
        ):
            if where.any():
                years = spans((self.first_year + np.flatnonzero(where.any(axis=1))).tolist())
                draws = f" in {where.any(axis=0).sum()} of {size} draws" if size > 1 else ""
                found.append(f"The target of {years} cannot be met{draws}{outcome}.")
        return found

    def _year(self, before: list[Year], fbar: Floats) -> Year:
        return self.projection.year(before, self.process_errors[len(before)], fbar)

    def _solve(self, before: list[Year], target: Target) -> tuple[Floats, Flags]:
        """Find each draw's Fbar for the next year, and flag the draws that miss the target."""
        if target.kind == "catch_multiplier":
            return self._search(before, "catch", target.value * self.last_catch())
        if target.kind not in F_KINDS:
            return self._search(before, target.kind, target.value)
        fbar = self._target_f(before, target)
        if target.max_catch is not None:
            at_max_catch, is_out_of_reach = self._search(before, "catch", target.max_catch)
            fbar = np.where(is_out_of_reach, fbar, np.minimum(fbar, at_max_catch))
        return np.minimum(fbar, self.projection.highest_f), fbar > self.projection.highest_f

    def _target_f(self, before: list[Year], target: Target) -> Floats:
        if target.kind == "f_multiplier":
            return target.value * self.projection.status_quo_f(before)
        search = _FSearch(self.projection.size, self.projection.f_spread(before))
        value = self._mean_f(int(target.value)) if target.kind == "f_years" else target.value
        full = search.filled(value)
        trigger = target.trigger
        if trigger is None:
            return search.by_draw(full)

        # This is ICES's advice rule, F = Fmsy·min(SSB / Btrigger, 1). The SSB may vary by F.
        ssb_at = search.of(lambda fbar: self._year(before, fbar).ssb)

        def excess_over_rule(fbar: Floats) -> Floats:
            return fbar - full * np.minimum(ssb_at(fbar) / trigger, 1)

        return search.by_draw(root(excess_over_rule, np.zeros_like(full), full))

    def _mean_f(self, years: int) -> Floats:
        past = self.projection.past["fbar"]
        if years > len(past):
            raise DataError(
                f"f_years is how many of the last years' F to average, so at most {len(past)}."
            )
        return np.asarray(past[-years:].mean(axis=0))

    def _search(self, before: list[Year], kind: str, value: float | Floats) -> tuple[Floats, Flags]:
        """Find the Fbar that gives a catch, landings or an SSB, and flag the draws that miss it."""
        projection = self.projection
        is_exact = kind == "catch" and projection.is_catch_exact
        search = _FSearch(projection.size, None if is_exact else projection.f_spread(before))
        shortfall = search.of(self._shortfall(before, kind, value))
        zero, cap = search.filled(0), search.filled(self.max_f)
        at_zero, at_cap = shortfall(zero), shortfall(cap)
        fbar = np.select([at_zero <= 0, at_cap >= 0], [zero, cap], root(shortfall, zero, cap))
        is_missed = (at_zero < 0) | (at_cap > 0)
        return search.by_draw(fbar), np.broadcast_to(is_missed, projection.size)

    def last_catch(self) -> Floats:
        """Return each draw's catch in the last assessed year, to which a multiplier applies."""
        catch: Floats = self.projection.past["catch"][-1]
        if not (catch > 0).all():
            raise DataError(
                f"There is no catch in {self._last_year} for catch_multiplier to multiply. "
                "Give the catch itself."
            )
        return catch

    def _shortfall(self, before: list[Year], kind: str, value: float | Floats) -> ByDraw:
        """Return a function of Fbar that is zero at the target, and positive if F is too low."""
        if kind != "ssb":
            taken = self.projection.yield_by_f(before, self.process_errors[len(before)], kind)
            return lambda fbar: value - taken(fbar)
        if self.projection.fishing_precedes_spawning:
            return lambda fbar: self._year(before, fbar).ssb - value

        def next_ssb(fbar: Floats) -> Floats:
            this_year = self._year(before, fbar)
            return self._year([*before, this_year], fbar).ssb

        return lambda fbar: next_ssb(fbar) - value


def checked_target(kind: str, value: object) -> Target:
    """Build a target from the user's value, which must be a number, zero or more."""
    return Target(kind, not_negative(value, f"A target {kind}"))


def intermediate_targets(
    intermediate: Intermediate, checked: Callable[[str, object], Target] = checked_target
) -> list[Target]:
    """Return the intermediate year's target in a list, which is empty if there is no such year."""
    if intermediate is None or isinstance(intermediate, bool):
        return [STATUS_QUO] if intermediate else []
    if not isinstance(intermediate, Mapping) or not intermediate:
        raise DataError(_NO_INTERMEDIATE)
    given = dict(intermediate)
    max_catch = given.pop("max_catch", None)
    if len(given) > 1 or not given.keys() <= {*KINDS, *F_KINDS}:
        raise DataError(_NO_INTERMEDIATE)
    target = STATUS_QUO
    for kind, value in given.items():
        target = Target(kind, count(value, kind)) if kind == "f_years" else checked(kind, value)
    if max_catch is None:
        return [target]
    if target.kind not in F_KINDS:
        raise DataError(f"max_catch caps a target F, and cannot go with a target {target.kind}.")
    return [target._replace(max_catch=not_negative(max_catch, "max_catch"))]
