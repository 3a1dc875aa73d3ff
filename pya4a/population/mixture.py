"""Projections for a model average, whose draws come from models of different structure."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.population.projection import Point, Projection, Values, Year
from pya4a.population.solving import ByDraw


@dataclass(kw_only=True)
class Mixture(Projection):
    """Each of the `members` projects the draws at its own `places`."""

    members: Sequence[Projection]
    places: Sequence[Sequence[int]]

    def __post_init__(self) -> None:
        self.max_f = min(each.max_f for each in self.members)
        self.highest_f = min(each.highest_f for each in self.members)

    @property
    def names(self) -> tuple[str, str]:
        return self.members[0].names

    @property
    def fishing_precedes_spawning(self) -> bool:
        return any(each.fishing_precedes_spawning for each in self.members)

    @property
    def lacks_curve(self) -> Flags:
        return self._joined([each.lacks_curve.astype(float) for each in self.members]) > 0

    def _each(self) -> Iterator[tuple[Projection, ByDraw]]:
        for member, places in zip(self.members, self.places, strict=True):
            yield member, partial(self._taken, places)

    def _taken(self, places: Sequence[int], values: Floats) -> Floats:
        return np.broadcast_to(values, (*np.shape(values)[:-1], self.size))[..., places]

    def _joined(self, arrays: Sequence[Floats]) -> Floats:
        whole = np.empty((*np.shape(arrays[0])[:-1], self.size))
        for places, values in zip(self.places, arrays, strict=True):
            whole[..., places] = values
        return whole

    def _shared(self, parts: Sequence[Values]) -> Values:
        """Join the columns that every member has."""
        names = [name for name in parts[0] if all(name in part for part in parts)]
        return {name: self._joined([part[name] for part in parts]) for name in names}

    def landed_f_share(self, is_first: bool) -> Floats:
        return self._joined([each.landed_f_share(is_first) for each in self.members])

    def inputs(self) -> Values:
        return self._shared([each.inputs() for each in self.members])

    def equilibrium(self, fbar: Floats) -> Values:
        return self._shared([each.equilibrium(own(fbar)) for each, own in self._each()])

    def points(self, spr: Sequence[float]) -> dict[str, Point]:
        found = [each.points(spr) for each in self.members]

        def joined(points: list[Point]) -> Point:
            lacking = [each for each in points if np.isnan(each.values["ssb"]).any()] or points
            why = ", or ".join(dict.fromkeys(each.why for each in lacking))
            return Point(self._shared([each.values for each in points]), why)

        return {name: joined([each[name] for each in found]) for name in found[0]}

    def chance(self, count: int, random: np.random.Generator) -> Floats:
        streams = zip(self.members, [random, *random.spawn(len(self.members) - 1)], strict=True)
        return self._joined([each.chance(count, stream) for each, stream in streams])

    def typical_chance(self, year: int) -> Floats:
        return self._joined([each.typical_chance(year) for each in self.members])

    def year(self, before: Sequence[Year], chance: Floats, fbar: Floats) -> Year:
        years = [
            each.year([Year(*map(own, year)) for year in before], own(chance), own(fbar))
            for each, own in self._each()
        ]
        return Year(*map(self._joined, zip(*years, strict=True)))

    def yield_by_f(self, before: Sequence[Year], chance: Floats, kind: str) -> ByDraw:
        functions = [
            (each.yield_by_f([Year(*map(own, year)) for year in before], own(chance), kind), own)
            for each, own in self._each()
        ]
        return lambda fbar: self._joined([function(own(fbar)) for function, own in functions])

    def slots(self, year: Year, is_first: bool) -> Values:
        parts = [each.slots(Year(*map(own, year)), is_first) for each, own in self._each()]
        return self._shared(parts)
