"""The map from the optimiser's coordinates x to the raw vector that the equations take.

The raw vector holds every scalar, log selectivity, log F and log recruitment, whether fixed or
estimated. It is `origin` + `basis()` @ x.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from pya4a import limits
from pya4a.arrays import Floats, Integers
from pya4a.inference.estimates import Reparametrisation
from pya4a.inference.priors import Scalar

Bounds = tuple[float, float]
_UNBOUNDED = -math.inf, math.inf


@dataclass(frozen=True)
class Group:
    """A set of coordinates, x[`place`], that adds `columns` @ x to the raw vector's `rows`.

    The fit reports them as `transform` @ x, under `names`.
    """

    place: slice
    rows: Integers
    columns: Floats
    names: Sequence[str]
    transform: Floats

    @cached_property
    def inverse(self) -> Floats:
        """The matrix that fits the coordinates to the raw vector's rows, by least squares."""
        return np.asarray(np.linalg.pinv(self.columns), float)


class Layout:
    """The positions of the parameters in the raw vector and among the coordinates.

    The scalars come first in both. `blocks` gives the rows of each part of the raw vector, and
    `places` gives the coordinate of each estimated scalar.
    """

    def __init__(self, scalars: Mapping[str, Scalar]) -> None:
        self.scalars = dict(scalars)
        self.blocks: dict[str, Integers] = {}
        self.groups: list[Group] = []
        self.origin, self.lower, self.upper = np.zeros((3, 0))
        self._links: list[tuple[Integers, int]] = []
        starts = np.array([each.coordinate(each.start) for each in scalars.values()])
        self.block("scalars", starts)
        self.places: dict[str, int] = {}
        for row, (key, each) in enumerate(scalars.items()):
            if not each.fixed:
                self.places[key], self.origin[row] = len(self.lower), 0
                bounds = each.coordinate(each.lower), each.coordinate(each.upper)
                self.free(np.array([row]), [], bounds)

    def block(self, name: str, origin: Floats) -> Integers:
        """Add a part to the raw vector, and give its rows."""
        self.blocks[name] = len(self.origin) + np.arange(origin.size).reshape(origin.shape)
        self.origin = np.concatenate([self.origin, origin.ravel()])
        return self.blocks[name]

    def add(
        self,
        rows: Integers,
        columns: Floats,
        names: Sequence[str],
        transform: Floats,
        bounds: Bounds = _UNBOUNDED,
    ) -> None:
        start, count = len(self.lower), columns.shape[1]
        limits.check(start + count, limits.PARAMETERS, "parameters", "The model")
        self.groups.append(Group(slice(start, start + count), rows, columns, names, transform))
        self.lower = np.append(self.lower, [bounds[0]] * count)
        self.upper = np.append(self.upper, [bounds[1]] * count)

    def free(self, rows: Integers, names: Sequence[str], bounds: Bounds = _UNBOUNDED) -> None:
        """Estimate each of these rows by a coordinate of its own."""
        self.add(rows, np.eye(len(rows)), names, np.eye(len(rows))[: len(names)], bounds)

    def about(self, key: str, rows: Integers, names: Sequence[str]) -> None:
        """Estimate these rows as the scalar `key` plus deviations that sum to zero."""
        if key in self.places:
            self._links.append((rows, self.places[key]))
        else:
            self.origin[rows] = self.scalars[key].start
        self.add(rows, columns := helmert(len(rows)).T, names, columns)

    def basis(self) -> Floats:
        basis = np.zeros((len(self.origin), len(self.lower)))
        for group in self.groups:
            basis[group.rows, group.place] = group.columns
        for rows, place in self._links:
            basis[rows, place] = 1
        return basis

    def nearest(self, raw: Floats) -> Floats:
        """Return the coordinates that best match a raw vector, clipped to their bounds."""
        x, left = np.zeros(len(self.lower)), raw - self.origin
        for group in self.groups:
            if group.columns.size:
                x[group.place] = group.inverse @ left[group.rows]
        for rows, place in self._links:
            x[place] = left[rows].mean()
        return x.clip(self.lower, self.upper)

    @property
    def names(self) -> list[str]:
        grouped = [name for group in self.groups for name in group.names]
        return [each.name for each in self.scalars.values()] + grouped

    def parameters(self, x: Floats) -> Floats:
        """The values of `names`, for coordinates of (coordinates, draws)."""
        scalars = [
            each.value(x[self.places[key]])
            if key in self.places
            else np.full(x.shape[1], each.start)
            for key, each in self.scalars.items()
        ]
        return np.vstack([*scalars, *(group.transform @ x[group.place] for group in self.groups)])

    def jacobian(self, x: Floats) -> Floats:
        """Return the derivatives of `parameters`, as (coordinate, parameter)."""
        values = self.parameters(x[:, None])[:, 0]
        jacobian, column = np.zeros((len(x), len(values))), len(self.scalars)
        for place, (key, each) in enumerate(self.scalars.items()):
            if key in self.places:
                jacobian[self.places[key], place] = values[place] if each.logged else 1
        for group in self.groups:
            own = slice(column, column := column + len(group.names))
            jacobian[group.place, own] = group.transform.T
        return jacobian

    def inverted(self, values: Floats) -> Reparametrisation:
        """Convert reported parameters to the optimiser's coordinates, with that map's derivatives.

        Deviations that must sum to zero are centred first.
        """
        slopes, curvatures = np.zeros((2, len(self.lower), len(values)))
        column = len(self.scalars)
        for group in (group for group in self.groups if group.names):
            own = slice(column, column := column + len(group.names))
            slopes[group.place, own] = np.linalg.pinv(group.transform)
        x = slopes @ values
        for column, (key, each) in enumerate(self.scalars.items()):
            if (place := self.places.get(key)) is not None:
                value = values[column]
                found = (np.log(value), 1 / value, -1 / value**2) if each.logged else (value, 1, 0)
                x[place], slopes[place, column], curvatures[place, column] = found
        return Reparametrisation(x, slopes, curvatures)
