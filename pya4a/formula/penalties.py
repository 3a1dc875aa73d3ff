"""Roughness penalties, and a smooth's columns split into those that they do and do not touch."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh

from pya4a.arrays import Floats, Integers


class Roughness(NamedTuple):
    """Penalties on the same `columns` of a design, whose sum is positive definite."""

    columns: Integers
    matrices: tuple[Floats, ...]


class Split(NamedTuple):
    """`rotation` gives new columns from the old: first the `free` ones, then the penalised."""

    rotation: Floats
    free: int
    matrices: tuple[Floats, ...]


def by_values(values: Floats) -> Floats:
    """The map from a margin's values at some points to its coefficients, as mgcv makes it.

    `values` are the basis at those points. Where they do not fix the curve, nothing changes.
    """
    return np.asarray(
        np.linalg.inv(values) if np.linalg.cond(values) < 2e10 else np.eye(len(values))
    )


def tensor_penalties(penalties: list[Floats], maps: list[Floats]) -> list[Floats]:
    """One a margin: its own penalty, times the sum of squares of the others' values."""
    squares: list[Any] = [np.linalg.inv(each @ each.T) for each in maps]
    return [
        reduce(_kron, [*squares[:place], penalty, *squares[place + 1 :]])
        for place, penalty in enumerate(penalties)
    ]


def _kron(slow: Floats, fast: Floats) -> Floats:
    return np.asarray(np.kron(slow, fast))


def shrinking(penalty: Floats) -> Floats:
    """With the straight line penalised a little too, so that the whole term can vanish."""
    sizes, vectors = eigh(penalty)
    rough = sizes > 1e-13 * sizes[-1]
    if not rough.any():
        return penalty
    return np.asarray(vectors * np.where(rough, sizes, 0.1 * sizes[rough].min()) @ vectors.T)


def split(matrix: Floats, penalties: list[Floats]) -> Split:
    """Columns are first scaled to one length, and each penalty to a largest eigenvalue of 1."""
    lengths = np.linalg.norm(matrix, axis=0)
    scale = 1 / np.where(lengths > 0, lengths, 1)
    scaled = [scale[:, None] * each * scale for each in penalties if each.any()]
    scaled = [each / np.linalg.norm(each, 2) for each in scaled]
    sizes, vectors = eigh(sum(scaled, np.zeros((len(scale), len(scale)))))
    free = int(np.sum(sizes <= 1e-13))
    vectors *= np.where(np.sqrt(np.arange(1, len(sizes) + 1)) @ vectors < 0, -1, 1)
    rough = vectors[:, free:]
    return Split(scale[:, None] * vectors, free, tuple(rough.T @ each @ rough for each in scaled))
