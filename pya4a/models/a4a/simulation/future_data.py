"""The a4a model's observation equations for the years after the data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pya4a.arrays import Flags, Floats, Integers
from pya4a.models.a4a.data.fleet import CATCH, TOTAL_CATCH, Fleet
from pya4a.objects.index import FISHABLE
from pya4a.objects.quant import AGE
from pya4a.population.mortality import survival_to_spawning


def last_seen(fleet: Fleet) -> int:
    """Return the position in the fleet's own block of the last year with an observation."""
    return int(np.flatnonzero(fleet.seen.any(axis=AGE))[-1])


@dataclass(frozen=True, kw_only=True)
class FutureFleet:
    """A `FutureSource`, with the catchability `q` by (age, draw) on the stock's `ages`.

    `rows` picks the rows of the user's table from the fleet's, of which `seen` are observed.
    """

    kind: str
    ages: slice
    by_age: bool
    timing: float
    fbar_rows: slice
    like: int
    seen: Flags
    rows: Integers
    q: Floats
    error_root: Floats
    has_plus_group: bool = False
    is_at_spawning: bool = False

    def expected(self, slots: Mapping[str, Floats]) -> Floats:
        whole = self._available(slots)
        own = whole[self.ages].copy()
        if self.has_plus_group:
            own[-1] = whole[self.ages.stop - 1 :].sum(axis=AGE)
        own = own * self.q if self.by_age else (own * self.q).sum(axis=AGE, keepdims=True)
        return np.where(self.seen[:, None], own, np.nan)[self.rows]

    def _available(self, slots: Mapping[str, Floats]) -> Floats:
        """Return what the fleet would see of each age, at a catchability of 1."""
        if self.kind in (CATCH, TOTAL_CATCH):
            return slots["catch_n"] * (slots["catch_wt"] if self.kind == TOTAL_CATCH else 1)
        f, timing = slots["harvest"], np.array(self.timing)
        times = (
            (slots["harvest_spwn"], slots["m_spwn"]) if self.is_at_spawning else (timing, timing)
        )
        alive = slots["stock_n"] * survival_to_spawning(f, slots["m"], *times)
        if self.kind == FISHABLE:  # A closed year has no selectivity, and so no index.
            fbar = f[self.fbar_rows].mean(axis=AGE)
            return np.asarray(alive * slots["catch_wt"] * f / np.where(fbar > 0, fbar, np.nan))
        weights = {"biomass": slots["stock_wt"], "ssb": slots["stock_wt"] * slots["mat"]}
        return alive * weights.get(self.kind, 1.0)
