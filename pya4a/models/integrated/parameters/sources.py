"""The integrated model's sources of data, each with the fleet that it belongs to."""

from typing import NamedTuple

from pya4a.arrays import Floats
from pya4a.assessment.observations import Source
from pya4a.models.integrated.data.fleet import composition_field
from pya4a.models.integrated.parameters.structure import Structure


class FleetSource(NamedTuple):
    """A source of data, its fleet's position, and its `term`: catch, index or composition."""

    source: Source
    place: int
    term: str

    @property
    def key(self) -> str:
        return f"{self.place}:{self.term}"

    def rows(self, values: Floats) -> Floats:
        """Flatten a grid by year, or by year and bin, to one value for each observation.

        The order is by bin and then by year.
        """
        grid = values.swapaxes(0, 1) if self.term == "composition" else values[None]
        return grid[self.source.seen]


def sources_of(structure: Structure) -> list[FleetSource]:
    fleets, years, found = structure.fleets, structure.biology.years, []
    for place in structure.with_f:
        name = "catch" if len(structure.fishing) == 1 else f"{fleets[place].name} catch"
        catch = structure.catches[place][None]
        source = Source(name, "catch", None, years, catch, catch > 0, 1.0)
        found.append(FleetSource(source, place, "catch"))
    for place, (fleet, index) in enumerate(zip(fleets, structure.indices, strict=True)):
        if index:
            grids = index.observed[None], index.seen[None]
            source = Source(fleet.name, "index", None, years, *grids)
            found.append(FleetSource(source, place, "index"))
    for place, own in enumerate(structure.compositions):
        if own:
            name, kind = fleets[place].name, composition_field(fleets[place])
            source = Source(f"{name} {kind}", kind, own.labels, years, own.observed.T, own.seen.T)
            found.append(FleetSource(source, place, "composition"))
    return found
