"""The raw vector as a saved fit holds it, in which each block by year has a multiple of 8 rows."""

import numpy as np

from pya4a.arrays import Floats, Integers
from pya4a.models.integrated.parameters.structure import Structure

_ROUND_YEARS, _FEW_PERIODS = 8, 8


def _stored_rows(structure: Structure) -> Integers:
    """Return the row of the raw vector that each stored value repeats, or −1 for a zero."""
    years, rows = len(structure.biology.years), []
    length = years + -years % _ROUND_YEARS
    for name, own in structure.layout.blocks.items():
        place, _, kind = name.rpartition(":")
        if kind in ("f", "m_walk", "recruits"):
            own = np.pad(own, (0, length - years), constant_values=-1)
        elif kind == "selectivity" and len(own) > _FEW_PERIODS:
            first_year = own[structure.selectivities[int(place)].period[0]]
            own = np.vstack([own, np.tile(first_year, (length - len(own), 1))])
        rows.append(own.ravel())
    return np.concatenate(rows)


def as_stored(structure: Structure, raw: Floats) -> Floats:
    return np.append(raw, 0)[_stored_rows(structure)]


def from_stored(structure: Structure, stored: Floats) -> Floats:
    rows, firsts = np.unique(_stored_rows(structure), return_index=True)
    return stored[firsts[rows >= 0]]
