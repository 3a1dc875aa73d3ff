"""Express a predictor in the columns that R will build from a formula.

FLa4a stores no design matrix. Its `predict` builds one from the formula, so the coefficients must
be those of R's columns.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.linalg import qr, solve_triangular

from pya4a.arrays import Flags, Floats
from pya4a.io.r.predictors import LOG_OF_ZERO, Predictor, in_r_order

_SAME = 1e-10
# How far R's columns may miss a log value, or one of our columns as a share of its largest value.
_MISS = 1e-5


class Basis(Protocol):
    """A formula, and the names of the columns that R builds from it."""

    formula: str
    names: Sequence[str]

    def weights(self, predictor: Predictor) -> Floats:
        """Return W such that the coefficients are W @ (x[place], 1)."""


class Cells:
    """A coefficient for each cell, or for each age or year where only that matters."""

    def __init__(self, predictors: Sequence[Predictor]) -> None:
        first = predictors[0]
        labels = {1: ("age", first.ages), 2: ("year", first.years)}
        varying = [axis for axis in labels if any(_varies(each, axis) for each in predictors)]
        self._merged = tuple(axis for axis in labels if axis not in varying)
        factors = {f"factor({labels[axis][0]})": labels[axis][1] or () for axis in varying}
        self.formula = f"~-1 + {':'.join(factors)}" if factors else "~1"
        names = [""]
        for factor, levels in factors.items():
            names = [f"{name}:{factor}{level}" for level in levels for name in names]
        self.names: Sequence[str] = [name[1:] or "(Intercept)" for name in names]

    def has_gaps(self, predictor: Predictor) -> bool:
        return not predictor.known[None].any(axis=self._merged).all()

    def weights(self, predictor: Predictor) -> Floats:
        known = predictor.known[None]
        counts = known.sum(axis=self._merged, keepdims=True)
        means = (predictor.layers() * known).sum(axis=self._merged, keepdims=True) / counts.clip(1)
        means[-1, counts[0] == 0] = LOG_OF_ZERO
        return in_r_order(means).T


def _varies(predictor: Predictor, axis: int) -> bool:
    layers, known = predictor.layers(), predictor.known[None]
    highest = layers.max(axis=axis, where=known, initial=-np.inf)
    return bool((highest > layers.min(axis=axis, where=known, initial=np.inf) + _SAME).any())


class Columns:
    """A formula's own design X, with a row for each cell. It solves X W = our columns."""

    def __init__(self, formula: str, matrix: Floats, names: Sequence[str], known: Flags) -> None:
        self.formula, self.names, self._known = formula, names, known
        self._rows = matrix[in_r_order(known)]
        self._q, self._r = qr(self._rows, mode="economic")

    def _targets(self, predictor: Predictor) -> Floats:
        return np.asarray(in_r_order(predictor.layers()).T[in_r_order(self._known)])

    def weights(self, predictor: Predictor) -> Floats:
        targets = self._q.T @ self._targets(predictor)
        return np.asarray(solve_triangular(self._r, targets, check_finite=False))

    def spans(self, predictor: Predictor, x: Floats) -> bool:
        """Tell whether these columns give the predictor, both at `x` and as `x` changes."""
        lengths = np.linalg.norm(self._rows, axis=0)
        if (
            not 0 < len(lengths) <= len(self._rows)
            or (abs(self._r.diagonal()) <= 1e-9 * lengths).any()
            or (predictor.known != self._known).any()
        ):
            return False
        targets = self._targets(predictor)
        misses = self._rows @ self.weights(predictor) - targets
        sizes = abs(targets[:, :-1]).max(axis=0).clip(1e-6)
        return bool(
            (abs(misses[:, :-1]) <= _MISS * sizes).all()
            and (abs(misses @ np.append(x[predictor.place], 1)) <= _MISS).all()
        )
