"""FLR's six-dimensional array. Stocks and indices hold these, and show them as DataArrays."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from pya4a import limits
from pya4a.arrays import Floats

Label: TypeAlias = int | float | str
Labels: TypeAlias = tuple[Label, ...]

AGE, YEAR, UNIT, SEASON, AREA, ITER = range(6)
LATER_DIMENSIONS = ("year", "unit", "season", "area", "iter")
DEFAULT_LABELS: tuple[Labels, ...] = (("all",), (1,), ("unique",), ("all",), ("unique",), (1,))
ALL_AGES = DEFAULT_LABELS[AGE]


def as_label(text: str) -> Label:
    """A number where that prints as the same text, so that R gets the same label back."""
    try:
        number = float(text)
        label = int(number) if number.is_integer() else number
    except ValueError:
        return text
    return label if str(label) == text and np.isfinite(number) else text


@dataclass(frozen=True, eq=False)
class Quant:
    """Read-only `values` over (age, year, unit, season, area, iter), with labels for each.

    `axis` names the first dimension. With a `variance` this is FLR's FLQuantDistr.
    `origin` is what R needs to get its own object back unchanged.
    """

    values: Floats
    labels: tuple[Labels, ...]
    units: str = "NA"
    axis: str = "age"
    variance: Quant | None = None
    distribution: str = "lnorm"
    origin: bytes = b""

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @classmethod
    def on_grid(
        cls, values: Floats, ages: Sequence[Label], years: Sequence[Label], units: str = "NA"
    ) -> Quant:
        """From (age, year), or (age, year, iteration)."""
        shaped = np.array(values, float).reshape(len(ages), len(years), 1, 1, 1, -1)
        iterations = tuple(range(1, shaped.shape[ITER] + 1))
        return cls(
            shaped, (tuple(ages), tuple(years), *DEFAULT_LABELS[UNIT:ITER], iterations), units
        )

    @property
    def dimensions(self) -> tuple[str, ...]:
        return (self.axis, *LATER_DIMENSIONS)

    @property
    def grid(self) -> Floats:
        """(age, year), for a quant with no other dimension."""
        return self.values.reshape(self.values.shape[:UNIT])

    @property
    def by_age(self) -> bool:
        return self.labels[AGE] != ALL_AGES

    @property
    def empty(self) -> bool:
        return bool(np.isnan(self.values).all())

    def check_limits(self, owner: str) -> None:
        check_size(
            len(self.labels[AGE]) if self.axis == "age" else 1, len(self.labels[YEAR]), owner
        )

    def changed(self, **fields: Any) -> Quant:
        return dataclasses.replace(self, **fields)

    def like(self, values: Floats, *others: Quant, units: str | None = None) -> Quant:
        """`values` with these labels, or those of `others` along dimensions that they widen."""
        labels = tuple(
            next(
                (q.labels[d] for q in (self, *others) if len(q.labels[d]) == size),
                DEFAULT_LABELS[d],
            )
            for d, size in enumerate(values.shape)
        )
        return Quant(values, labels, self.units if units is None else units, self.axis)

    def holding(self, other: Quant) -> Quant:
        """With the values and iterations of `other`, and missing where that has none."""
        other = other.select(YEAR, self.labels[YEAR])
        other = other.select(AGE, self.labels[AGE]) if len(self.labels[AGE]) > 1 else other
        return self.changed(values=other.values, labels=(*self.labels[:ITER], other.labels[ITER]))

    def until(self, year: int) -> Quant:
        """Missing in every later year."""
        later = np.array(self.labels[YEAR]) > year
        return self.changed(values=np.where(later[:, None, None, None, None], np.nan, self.values))

    def spread_like(self, other: Quant) -> Quant:
        """Repeated along each dimension of one in which `other` has more."""
        shape = np.broadcast_shapes(self.values.shape, other.values.shape)
        wide = self.like(np.broadcast_to(self.values, shape), other)
        return self.changed(values=wide.values, labels=wide.labels)

    def total(self, values: Floats, *others: Quant, units: str | None = None) -> Quant:
        """The sum over ages of `values`. A missing age makes the total missing."""
        summed = self.like(values.sum(axis=AGE, keepdims=True), *others, units=units)
        return summed.changed(labels=(ALL_AGES, *summed.labels[YEAR:]))

    def along(self, dimension: int, labels: Labels, change: Callable[[Floats], Floats]) -> Quant:
        """With `change` applied to values and variance, and new labels on one dimension."""
        return self.changed(
            values=change(self.values),
            labels=(*self.labels[:dimension], labels, *self.labels[dimension + 1 :]),
            variance=self.variance and self.variance.along(dimension, labels, change),
        )

    def select(self, dimension: int, labels: Sequence[Label]) -> Quant:
        """The given labels of one dimension, missing where there is no such label."""
        if tuple(labels) == self.labels[dimension]:
            return self
        known = {label: place for place, label in enumerate(self.labels[dimension])}
        places = np.array([known.get(label, -1) for label in labels], np.intp)

        def pick(values: Floats) -> Floats:
            picked = values.take(places, axis=dimension)
            picked.swapaxes(0, dimension)[places < 0] = np.nan
            return picked

        return self.along(dimension, tuple(labels), pick)

    def part(self, places: Mapping[int, int]) -> Quant:
        """One place on each of the given dimensions. A dimension of one serves for all."""
        cut = [d for d in places if self.values.shape[d] > 1]
        variance = self.variance and self.variance.part(places)
        if not cut and variance is self.variance:
            return self
        window = [slice(places[d], places[d] + 1) if d in cut else slice(None) for d in range(6)]
        labels = tuple(old[piece] for old, piece in zip(self.labels, window, strict=True))
        if ITER in cut:
            labels = (*labels[:ITER], DEFAULT_LABELS[ITER])
        return self.changed(values=self.values[tuple(window)], labels=labels, variance=variance)

    def to_xarray(self, name: str | None = None) -> xr.DataArray:
        """Dimensions of one are left out, but for a year and a real age. `encoding` keeps them."""
        shown = [
            d
            for d in range(6)
            if self.values.shape[d] > 1 or d == YEAR or (d == AGE and self.by_age)
        ]
        dims = [self.dimensions[d] for d in shown]
        shape = [self.values.shape[d] for d in shown]
        coords: dict[str, Any] = {self.dimensions[d]: _coordinate(self.labels[d]) for d in shown}
        attrs = {"units": self.units}
        if self.variance is not None and self.variance.values.size <= self.values.size:
            spread = np.broadcast_to(self.variance.values, self.values.shape)
            coords["variance"] = (dims, spread.reshape(shape), {"units": self.variance.units})
            attrs["distribution"] = self.distribution
        array = xr.DataArray(self.values.reshape(shape), coords, dims, name, attrs)
        hidden = {d: self.labels[d] for d in range(6) if d not in shown}
        array.encoding = {"axis": self.axis, "hidden": hidden, "origin": self.origin}
        if self.variance:
            array.encoding["variance_origin"] = self.variance.origin
        return array

    def same(self, other: Quant | None) -> bool:
        return (
            other is not None
            and (self.labels, self.units, self.axis) == (other.labels, other.units, other.axis)
            and np.array_equal(self.values, other.values, equal_nan=True)
            and (self.variance.same(other.variance) if self.variance else other.variance is None)
        )


def check_size(ages: int, years: int, owner: str) -> None:
    limits.check(ages, limits.AGES, "ages", owner)
    limits.check(years, limits.YEARS, "years", owner)


def _coordinate(labels: Labels) -> Any:
    mixed = any(isinstance(label, str) for label in labels)
    return np.array([str(label) for label in labels] if mixed else labels)


def stack(quants: Sequence[Quant], labels: Mapping[int, Labels]) -> Quant:
    """Quants of one age-year grid, in C order over the dimensions of `labels`, as one."""
    first = quants[0]
    every = tuple(labels.get(d, first.labels[d]) for d in range(6))
    values = np.stack([quant.grid for quant in quants], axis=-1)
    return Quant(values.reshape([len(each) for each in every]), every, first.units, first.axis)
