"""What advice needs of a population model: its coming years, equilibria and reference points.

Every array has the draws last.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.population.solving import ByDraw

Values: TypeAlias = dict[str, Floats]


class Point(NamedTuple):
    """The F, SSB and yield at a reference point. `why` explains any draws in which they are NaN."""

    values: Values
    why: str


class Year(NamedTuple):
    """One projected year: the numbers at age at its start, and its Fbar, SSB and catches."""

    numbers: Floats
    fbar: Floats
    ssb: Floats
    catch: Floats
    landings: Floats


@dataclass(kw_only=True)
class Projection(ABC):
    """What advice needs of any model of the population.

    `past` holds the `ssb`, `fbar` and `catch` of the assessed years, and `notes` the assumptions.
    """

    past: Values
    notes: list[str] = field(default_factory=list)
    max_f: float = 3.0  # The cap on Fbar, where a target catch is too large to take.
    highest_f: float = np.inf  # The highest Fbar that the model allows.

    @property
    def names(self) -> tuple[str, str]:
        """The headings of `ssb` and `fbar`, which in a production model are other quantities."""
        return "SSB", "F"

    @property
    def lacks_curve(self) -> Flags:
        """Flag the draws whose recruitment does not depend on the SSB, so that Fmsy is Fmax."""
        return np.zeros(self.size, bool)

    @abstractmethod
    def inputs(self) -> Values:
        """Return the numbers, selectivity and biology that the projection uses, by (age, draw)."""

    @property
    def size(self) -> int:
        return int(self.past["ssb"].shape[1])

    @property
    def fishing_precedes_spawning(self) -> bool:
        return False

    def landed_f_share(self, is_first: bool) -> Floats:
        """Return the share of Fbar that is landed, in the first projected year or a later one."""
        return np.ones(self.size)

    @abstractmethod
    def equilibrium(self, fbar: Floats) -> Values:
        """Return the equilibrium at `fbar`, with at least its `fbar`, `landings` and `ssb`."""

    @abstractmethod
    def points(self, spr: Sequence[float]) -> dict[str, Point]: ...

    @abstractmethod
    def chance(self, count: int, random: np.random.Generator) -> Floats:
        """Draw the random part of each coming year, as (year, age, draw).

        The first years get the same values whatever `count` is.
        """

    @abstractmethod
    def typical_chance(self, year: int) -> Floats:
        """Return the `chance` of a coming year, counted from 0, in which nothing varies."""

    @abstractmethod
    def year(self, before: Sequence[Year], chance: Floats, fbar: Floats) -> Year:
        """Project one year at `fbar`, after the years `before` or else the last assessed year."""

    def yield_by_f(self, before: Sequence[Year], chance: Floats, kind: str) -> ByDraw:
        """Return a function from Fbar to the catch or landings in the year after `before`."""
        return lambda fbar: getattr(self.year(before, chance, fbar), kind)

    @abstractmethod
    def slots(self, year: Year, is_first: bool) -> Values:
        """Convert a projected year to the slots of a stock, by (age, draw)."""
