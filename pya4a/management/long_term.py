"""The long-term distribution of a stock under constant fishing, by the method of ICES's EqSim.

Arrays are (age, F, draw), so that one run serves several values of F.
"""

from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pya4a.arrays import Floats, Integers
from pya4a.population.equilibrium import ARRAYS, Pattern
from pya4a.population.mortality import a_year_older, survivorship
from pya4a.population.resampled_curves import ResampledCurves, autocorrelated

YEARS, POOLED_YEARS = 200, 50
_BIOLOGY = ("m", "mat", "stock_wt", "catch_wt")
_CELLS_AT_ONCE = 150_000  # Larger arrays fall out of the processor's cache.


def assessment_errors(normals: Floats, cv: float, phi: float) -> Floats:
    """Return exp(u) for u′ = φu + cv·z, from its stationary sd cv/√(1 − φ²). Years are first."""
    return np.asarray(np.exp(autocorrelated(normals, phi) * cv / np.sqrt(1 - phi**2)))


class Pooled(NamedTuple):
    """The last years of all draws, each by (F, year and draw)."""

    landings: Floats
    catch: Floats
    ssb: Floats
    recruitment: Floats


@dataclass(frozen=True)
class LongTerm:
    """One of EqSim's runs. Its random numbers are by (year, draw), and the same for every F.

    `recent` is the pattern of each of the last years, from which each year picks one for its
    `biology` and another for its `selectivity`. Recruits follow the SSB of `lag` years before.
    """

    recent: Pattern
    lag: int
    first_recruits: float
    curves: ResampledCurves
    normals: Floats
    biology: Integers
    selectivity: Integers
    f_errors: Floats
    btrigger: float | None = None

    def of_first_draws(self, count: int) -> Self:
        count = min(count, self.normals.shape[1])
        return replace(
            self,
            curves=self.curves.of_draws(np.arange(count)),
            normals=self.normals[:, :count],
            biology=self.biology[:, :count],
            selectivity=self.selectivity[:, :count],
            f_errors=self.f_errors[:, :count],
        )

    def ssb(self, targets: Floats) -> Floats:
        """Return the pooled SSBs at each target F, without the work of the catches."""
        return self._in_parts(targets, with_catches=False).ssb

    def pooled(self, targets: Floats) -> Pooled:
        return self._in_parts(targets, with_catches=True)

    def _in_parts(self, targets: Floats, with_catches: bool) -> Pooled:
        cells = len(targets) * len(self.recent.m) * self.normals.shape[1]
        parts = np.array_split(targets, min(cells // _CELLS_AT_ONCE + 1, len(targets)))
        with np.errstate(all="ignore"):
            found = np.concatenate([self._run(part, with_catches) for part in parts], axis=1)
        return Pooled(*found.reshape(len(found), len(targets), -1))

    def _pattern(self, year: int) -> Pattern:
        """Give each draw the biology and selectivity that it picked. Spawning times are means."""
        arrays = {}
        for name in ARRAYS:
            recent = getattr(self.recent, name)[..., 0]
            if name == "partial_f":
                picked = recent.take(self.selectivity[year], axis=-1)
            elif name in _BIOLOGY and (recent != recent[..., :1]).any():
                picked = recent.take(self.biology[year], axis=-1)
            else:
                picked = recent.mean(axis=-1, keepdims=True)
            arrays[name] = picked[..., None, :]
        return replace(self.recent, **arrays)

    def _run(self, targets: Floats, with_catches: bool) -> Floats:
        """Return the quantities of `Pooled` as (quantity, F, year, draw)."""
        errors, pattern = self.curves.errors(self.normals), self._pattern(0)
        target = fbar = np.repeat(targets[:, None], errors.shape[1], axis=1)
        alive = survivorship(pattern.harvest(fbar) + pattern.m, pattern.plusgroup)
        numbers = self.first_recruits * alive
        spawners = deque([pattern.ssb(numbers, fbar)] * self.lag)
        kept = np.zeros((len(Pooled._fields), len(targets), POOLED_YEARS, errors.shape[1]))
        for year in range(1, YEARS):
            recruits = numbers[0]
            numbers = a_year_older(pattern.survivors(numbers, fbar), pattern.plusgroup)
            pattern = self._pattern(year)
            # Any fishing before spawning is at last year's F, since this year's follows the SSB.
            if self.lag:
                numbers[0] = errors[year] * self.curves(spawners.popleft())
            else:  # Recruits at age 0 may count among their own spawners.
                numbers[0] = recruits
                for _ in range(5 if pattern.mat[0].any() else 1):
                    numbers[0] = errors[year] * self.curves(pattern.ssb(numbers, fbar))
            ssb = pattern.ssb(numbers, fbar)
            spawners.extend([ssb] * bool(self.lag))
            fbar = target * self.f_errors[year]
            if self.btrigger:
                fbar = fbar * np.minimum(ssb / self.btrigger, 1)
            if (place := year - (YEARS - POOLED_YEARS)) >= 0:
                kept[2:, :, place] = ssb, numbers[0]
                if with_catches:
                    yields = pattern.yields(numbers, fbar)
                    kept[:2, :, place] = (
                        yields[list(pattern.landed)].sum(axis=0),
                        yields.sum(axis=0),
                    )
        return kept
