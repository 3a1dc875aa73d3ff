"""Catch and SSB under a fixed fishing pattern, for one year or per recruit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pya4a.arrays import Floats
from pya4a.population.mortality import share_caught, survivorship

BIOLOGY = ("m", "stock_wt", "mat", "harvest_spwn", "m_spwn")
ARRAYS = ("partial_f", "catch_wt", *BIOLOGY)


@dataclass(frozen=True)
class Pattern:
    """The selectivity and biology of a year. The biology is by (age, draw).

    The catch has parts, which are fleets, or landings and discards. `partial_f` and `catch_wt`
    are by (part, age, draw), and `partial_f` sums to the F at age when Fbar is 1.
    """

    parts: tuple[str, ...]
    landed: tuple[bool, ...]
    partial_f: Floats
    catch_wt: Floats
    m: Floats
    stock_wt: Floats
    mat: Floats
    harvest_spwn: Floats
    m_spwn: Floats
    plusgroup: bool
    fbar_rows: slice
    pulse: bool = False

    @cached_property
    def _total_f(self) -> Floats:
        return np.asarray(self.partial_f.sum(axis=0))

    @cached_property
    def _shares(self) -> Floats:
        """Each part's share of the fish caught at each age."""
        return np.asarray(self.partial_f / np.where(self._total_f > 0, self._total_f, 1))

    def harvest(self, fbar: Floats) -> Floats:
        return self._total_f * fbar

    def _share_caught(self, fbar: Floats) -> Floats:
        return share_caught(self.harvest(fbar), self.m, self.pulse)

    @cached_property
    def _spawning_wt(self) -> Floats:
        """The SSB for each fish at the start of the year, if it is not fished before it spawns."""
        return self.stock_wt * self.mat * np.exp(-self.m * self.m_spwn)

    def ssb(self, numbers: Floats, fbar: Floats) -> Floats:
        if self.harvest_spwn.any():
            numbers = numbers * np.exp(-self.harvest(fbar) * self.harvest_spwn)
        return np.asarray((numbers * self._spawning_wt).sum(axis=0))

    def survivors(self, numbers: Floats, fbar: Floats) -> Floats:
        """Return N·exp(−F − M), the numbers at the end of the year (Beverton and Holt 1957)."""
        return numbers * np.exp(self.harvest(-fbar) - self.m)

    def caught(self, numbers: Floats, fbar: Floats) -> Floats:
        """Return the catch in numbers, by (part, age, draw)."""
        return numbers * self._share_caught(fbar) * self._shares

    def yields(self, numbers: Floats, fbar: Floats) -> Floats:
        """Return the catch in weight, by (part, draw)."""
        return np.asarray((self.caught(numbers, fbar) * self.catch_wt).sum(axis=1))

    def yield_by_f(self, numbers: Floats, landed_only: bool) -> Callable[[Floats], Floats]:
        """Return a quick function from Fbar to the total catch or landings from these numbers."""
        parts = np.array(self.landed) | (not landed_only)
        weights = numbers * (self._shares * self.catch_wt)[parts].sum(axis=0)
        return lambda fbar: (weights * self._share_caught(fbar)).sum(axis=0)

    def per_recruit(self, fbar: Floats) -> tuple[Floats, Floats]:
        """Return the SSB and each part's yield per recruit (Martell's guide, T2.10, T2.12)."""
        numbers = survivorship(self.harvest(fbar) + self.m, self.plusgroup)
        return self.ssb(numbers, fbar), self.yields(numbers, fbar)

    def sharing(self, shares: Floats, fbar: Floats) -> Self:
        """Rescale each part's F so that it takes its share of the equilibrium yield at `fbar`."""
        pattern, fbar = self, np.maximum(fbar, 1e-9)
        for _ in range(500):
            yields = pattern.per_recruit(fbar)[1]
            change = shares[:, None] * yields.sum(axis=0) / np.where(yields > 0, yields, 1)
            if not (abs(change - 1)[shares > 0] > 1e-11).any() and pattern is not self:
                break
            scaled = pattern.partial_f * change[:, None]
            mean = scaled.sum(axis=0)[self.fbar_rows].mean(axis=0)
            pattern = replace(pattern, partial_f=scaled / mean)
        return pattern
