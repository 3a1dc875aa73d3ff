"""Array types that every layer shares."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]


def among(labels: Iterable[object], chosen: Iterable[object]) -> Flags:
    """Flag the labels that are chosen. For ages and years this is far quicker than `np.isin`."""
    wanted = set(chosen)
    return np.array([label in wanted for label in labels], bool)
