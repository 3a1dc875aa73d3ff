"""The integrated model's sources of data, each with the fleet that it belongs to."""

from typing import NamedTuple

from pya4a.arrays import Floats
from pya4a.assessment.observations import Source
from pya4a.models.integrated.parameters.structure import Structure


class FleetSource(NamedTuple):
    """`place` is the fleet's. `term` names the likelihood's term: catch, index or composition."""

    source: Source
    place: int
    term: str

    @property
    def key(self) -> str:
        return f"{self.place}:{self.term}"

    def rows(self, values: Floats) -> Floats:
        """Take the observed cells of (padded year[, bin], …), by bin and then by year."""
        grid = values[: len(self.source.years)]
        return (grid.swapaxes(0, 1) if self.term == "composition" else grid[None])[self.source.seen]


def sources_of(structure: Structure) -> list[FleetSource]:
    fleets, years, found = structure.fleets, structure.biology.years, []
    for place in structure.with_f:
        name = "catch" if len(structure.fishing) == 1 else f"{fleets[place].name} catch"
        catch = structure.catches[place][None]
        source = Source(name, "catch", None, years, catch, catch > 0, 1.0)
        found.append(FleetSource(source, place, "catch"))
    for place, index in enumerate(structure.indices):
        if index:
            source = Source(
                fleets[place].name, "index", None, years, index.observed[None], index.seen[None]
            )
            found.append(FleetSource(source, place, "index"))
    for place, own in enumerate(structure.compositions):
        if own:
            kind = "lengths" if fleets[place].ages is None else "ages"
            source = Source(
                f"{fleets[place].name} {kind}", kind, own.labels, years, own.observed.T, own.seen.T
            )
            found.append(FleetSource(source, place, "composition"))
    return found
