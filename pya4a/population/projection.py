"""What advice needs of a population model: its coming years, equilibria and reference points.

Every array has the draws last.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self, TypeAlias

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


class ProcessErrors(NamedTuple):
    """The random part of one projected year. Each projection reads the fields that it needs."""

    recruitment: Floats  # By draw. It multiplies the recruits that the curve predicts.
    recruits: Floats  # By draw: recruits that were resampled or given, and otherwise NaN.
    survival: Floats  # By (age after the youngest, draw). It multiplies the survivors.
    biomass: Floats  # By draw. It multiplies the biomass of a production model.

    @classmethod
    def neutral(cls, *, ages: int, draws: int) -> Self:
        """Return errors that change nothing."""
        return cls(
            recruitment=np.ones(draws),
            recruits=np.full(draws, np.nan),
            survival=np.ones((ages - 1, draws)),
            biomass=np.ones(draws),
        )

    def equals(self, other: Self) -> bool:
        pairs = zip(self, other, strict=True)
        return all(np.array_equal(one, another, equal_nan=True) for one, another in pairs)


@dataclass(kw_only=True)
class Projection(ABC):
    """What advice needs of any model of the population.

    `past` holds the `ssb`, `fbar` and `catch` of the assessed years, and `notes` the assumptions.
    `years_used` has the years that give the "biology" and the "recruitment", where there are such.
    """

    past: Values
    notes: list[str] = field(default_factory=list)
    years_used: dict[str, list[int]] = field(default_factory=dict)
    max_f: float = 3.0  # The cap on Fbar, where a target catch is too large to take.
    highest_f: float = np.inf  # The highest Fbar that the model allows.
    is_catch_exact: bool = True  # Each draw takes a target catch, and not only their median.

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

    def landed_f_share(self, place: int) -> Floats:
        """Return the share of Fbar that is landed in a projected year, counted from 0."""
        return np.ones(self.size)

    def status_quo_f(self, before: Sequence[Year]) -> Floats:
        """Return the Fbar that a multiplier applies to, in the year after `before`."""
        return np.asarray(self.past["fbar"][-1])

    def f_spread(self, before: Sequence[Year]) -> Floats | None:
        """Return each draw's Fbar over the median one, where targets are for the median.

        It is None where each draw meets a target itself.
        """
        return None

    @abstractmethod
    def equilibrium(self, fbar: Floats) -> Values:
        """Return the equilibrium at `fbar`, with at least its `fbar`, `landings` and `ssb`."""

    @abstractmethod
    def points(self, spr: Sequence[float]) -> dict[str, Point]: ...

    @abstractmethod
    def draw_process_errors(self, years: int, random: np.random.Generator) -> list[ProcessErrors]:
        """Draw the errors of each coming year. The first years' do not depend on `years`."""

    @abstractmethod
    def typical_process_errors(self, year: int) -> ProcessErrors:
        """Return the errors of a coming year, counted from 0, in which nothing varies."""

    @abstractmethod
    def year(self, before: Sequence[Year], errors: ProcessErrors, fbar: Floats) -> Year:
        """Project one year at `fbar`, after the years `before` or else the last assessed year."""

    def yield_by_f(self, before: Sequence[Year], errors: ProcessErrors, kind: str) -> ByDraw:
        """Return a function from Fbar to the catch or landings in the year after `before`."""
        return lambda fbar: getattr(self.year(before, errors, fbar), kind)

    @abstractmethod
    def slots(self, year: Year, place: int) -> Values:
        """Convert a projected year, counted from 0, to the slots of a stock, by (age, draw)."""
