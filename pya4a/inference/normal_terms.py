"""A term of a joint likelihood: normal residuals in batches, with what the Laplace method needs.

With e = r·exp(−v) for the log sd v, and the precision Q of e, the term is
½ eᵀQe + Σ v + ½ log|Q⁻¹| + ½ log 2π for each residual that is seen.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pya4a.arrays import Flags, Floats, Integers
from pya4a.inference.covariances import Covariance
from pya4a.inference.log_sums import Linear, LogSums, Sums, combined, dotted

PADDING = -1
_IMAGINARY = 1e-30


class Rows(NamedTuple):
    """A linear function of all the unknowns. The sparse `matrix` has a row for each `constant`."""

    matrix: sparse.csr_array
    constant: Floats

    def at(self, z: Floats) -> Floats:
        """Evaluate it at one vector of unknowns, or at (unknowns, draws)."""
        values = (self.matrix @ z).reshape(self.constant.shape + z.shape[1:])
        return np.asarray(values + self.constant.reshape(self.constant.shape + (1,) * (z.ndim - 1)))

    def take(self, places: Integers) -> "Rows":
        """Select rows by their flat positions, in the shape of `places`."""
        return Rows(self.matrix[places.ravel()], self.constant.ravel()[places])

    def plus(self, other: "Rows | Floats | float", times: float = 1) -> "Rows":
        if isinstance(other, Rows):
            return Rows(self.matrix + times * other.matrix, self.constant + times * other.constant)
        return Rows(self.matrix, self.constant + times * other)


def windowed(functions: Sequence[Rows], last: Sequence[int] = ()) -> tuple[Integers, list[Linear]]:
    """Find the unknowns that each batch depends on, and restate functions of (batch, row) by them.

    Each window is filled out with PADDING, and ends with the unknowns in `last`.
    """
    batches, size = len(functions[0].constant), functions[0].matrix.shape[1]
    entries = [each.matrix.tocoo() for each in functions]
    counts = [each.constant.shape[1] for each in functions]
    keys = [
        each.row.astype(np.intp) // count * size + each.col
        for each, count in zip(entries, counts, strict=True)
    ]
    distinct = np.unique(np.concatenate(keys))
    batch_of = distinct // size
    places = np.arange(len(distinct)) - np.searchsorted(batch_of, batch_of)
    window = np.full((batches, places.max(initial=0) + 1 + len(last)), PADDING)
    window[batch_of, places] = distinct % size
    window[:, window.shape[1] - len(last) :] = last
    found = []
    for function, each, count, key in zip(functions, entries, counts, keys, strict=True):
        matrix = np.zeros((batches * count, window.shape[1]))
        matrix[each.row, places[np.searchsorted(distinct, key)]] = each.data
        found.append(Linear(matrix.reshape(batches, count, -1), function.constant))
    return window, found


@dataclass(frozen=True, eq=False)
class NormalTerm:
    """The residuals `linear` less any `sums`, on the unknowns in each batch's `window`.

    The window ends with the coordinates of the `covariance`, and then with that of φ if there is a
    `lagged` part. That makes an AR(1) process, whose residuals are `linear` − φ·`lagged`. Its first
    batch has the stationary variance.
    """

    name: str
    window: Integers
    seen: Flags
    linear: Linear
    log_sd: Linear
    sums: Sums | None = None
    covariance: Covariance | None = None
    lagged: Linear | None = None

    @cached_property
    def shaping(self) -> range:
        """The places in the window of the coordinates that shape the covariance."""
        count = (self.covariance.count if self.covariance else 0) + (self.lagged is not None)
        return range(self.window.shape[1] - count, self.window.shape[1])


class TermPoint:
    """A term at the unknowns z. Results are by batch and by place in the window."""

    def __init__(self, term: NormalTerm, z: Floats, sums: LogSums | None = None) -> None:
        self.term, self.z, log_sd = term, z, term.log_sd.at(z.real)
        self.sums = sums or (term.sums and LogSums(term.linear, term.sums, z))
        self.residuals = self.sums.values if self.sums else term.linear.at(z.real)
        self.slopes = self.sums.slopes if self.sums else term.linear.matrix
        if term.lagged:
            memory = np.tanh(z[0, -1])
            self.residuals = self.residuals - memory * term.lagged.at(z.real)
            self.slopes = self.slopes - memory * term.lagged.matrix
            log_sd = log_sd - (np.arange(len(z)) == 0)[:, None] * np.log(1 - memory**2) / 2
        self.log_sd, self.scales = log_sd, np.where(term.seen, np.exp(-log_sd), 0)
        self.standardised = self.residuals * self.scales
        self.precision = term.covariance.at(z[0, term.shaping.start :]) if term.covariance else None
        self.pull = self.precise(self.standardised[:, :, None])[:, :, 0]
        self.value = (self.pull * self.standardised).sum() / 2 + (
            log_sd[term.seen] + math.log(2 * math.pi) / 2
        ).sum()
        if self.precision:
            self.value += self.precision.half_log_determinant

    @property
    def predicted(self) -> Floats:
        """What the constant of `linear`, such as a log observation, is expected to be."""
        return self.term.linear.constant - self.residuals

    def precise(self, columns: Floats) -> Floats:
        """Multiply (batch, row, column) by the precision."""
        return self.precision.matrix @ columns if self.precision else columns

    @cached_property
    def jacobian(self) -> Floats:
        """The gradients of e."""
        by_sd = self.standardised[:, :, None] * self.term.log_sd.matrix
        return np.asarray(self.scales[:, :, None] * self.slopes - by_sd)

    @cached_property
    def gradient(self) -> Floats:
        by_sd = combined(self.term.seen.astype(float), self.term.log_sd.matrix)
        return combined(self.pull, self.jacobian) + by_sd

    @cached_property
    def gauss_newton(self) -> Floats:
        return np.asarray(self.jacobian.mT @ self.precise(self.jacobian))

    @cached_property
    def hessian(self) -> Floats:
        """With D = ∇r and V = ∇v, ∇²e is exp(−v)·(∇²r − D·Vᵀ − V·Dᵀ + r·V·Vᵀ)."""
        weights, by_sd = self.pull * self.scales, self.term.log_sd.matrix
        half = self.slopes - self.residuals[:, :, None] / 2 * by_sd
        by_sd = -weights[:, :, None] * by_sd
        pairs = [(self.jacobian, self.precise(self.jacobian)), (by_sd, half), (half, by_sd)]
        pairs += self.sums.curvature(weights) if self.sums else []
        # One product serves for all, since writing the large result is most of the cost.
        left, right = (np.concatenate(side, axis=1) for side in zip(*pairs, strict=True))
        return np.asarray(left.mT @ right)

    @cached_property
    def _stepped(self) -> dict[int, "TermPoint"]:
        """The term with a complex step in each coordinate that shapes its covariance."""
        steps = _IMAGINARY * 1j * np.eye(self.z.shape[1])
        return {i: TermPoint(self.term, self.z + steps[i], self.sums) for i in self.term.shaping}

    def whole_hessian(self) -> Floats:
        """Return `hessian`, with the rows of the shaping coordinates against the unknowns too."""
        total = self.hessian.copy()
        for place, stepped in self._stepped.items():
            total[:, place] = total[:, :, place] = stepped.gradient.imag / _IMAGINARY
        return total

    def laplace_slope(self, covariance: Floats) -> Floats:
        """Return the gradient of the term plus ½ tr(Σ·H), for its Hessian H and a fixed Σ."""
        by_sd, slopes, scales = self.term.log_sd.matrix, self.slopes, self.scales
        weights, precise = self.pull * scales, self.precise(self.jacobian)
        moves, sd_spread = scales[:, :, None] * (precise @ covariance), by_sd @ covariance
        sd_variances, along_sd = dotted(sd_spread, by_sd), dotted(moves, by_sd)
        traces = self.residuals * sd_variances - 2 * dotted(sd_spread, slopes)
        total = self.gradient + combined(weights * sd_variances / 2 - along_sd, slopes)
        if self.sums:
            own_traces, slope = self.sums.traces(covariance, weights)
            traces = traces + own_traces
            total += slope / 2 + self.sums.curvature_times(moves - weights[:, :, None] * sd_spread)
        on_sd = self.residuals * along_sd - dotted(moves, slopes) - weights * traces / 2
        total += combined(on_sd, by_sd) + combined(scales * traces / 2, precise)
        for place, stepped in self._stepped.items():
            change = stepped.value + (covariance * stepped.hessian).sum() / 2
            total[0, place] += change.imag / _IMAGINARY
        return total

    def average_information(self, is_fixed: Flags) -> Floats:
        """Return MᵀQM for the average information (Gilmour, Thompson and Cullis 1995).

        M holds the gradients of e. For a parameter of the covariance C it holds ∂C·Qe/√2 instead.
        """
        by_sd = self.term.log_sd.matrix
        spread = self.pull[:, :, None] * by_sd
        spread = self.precision.covariance @ spread if self.precision else spread
        spread = (spread + self.standardised[:, :, None] * by_sd) / math.sqrt(2)
        working = self.scales[:, :, None] * self.slopes - spread
        for place, stepped in self._stepped.items():
            change = stepped.standardised.imag[:, :, None]
            if stepped.precision and self.precision:
                tightened = stepped.precision.matrix.imag @ self.standardised[:, :, None]
                change = change + self.precision.covariance @ tightened / math.sqrt(2)
            working[:, :, place] = change[:, :, 0] / _IMAGINARY
        working = np.where(is_fixed[:, None], working, self.jacobian)
        return np.asarray(working.mT @ self.precise(working))
