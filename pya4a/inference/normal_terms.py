"""A term of a joint likelihood: batches of normal residuals, with their derivatives.

The density knows nothing of where its residuals r and their log sds v come from. Both are
expressions of the unknowns, so an sd may depend on a mean. With the standardised residuals
e = r·exp(−v), and the precision Q of e in each batch, the negative log density is

    ½ eᵀQe + Σ v + ½ log|Q⁻¹| + ½ log 2π for each residual that is seen.
"""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.inference.autodiff.cell_functions import CellFunction
from pya4a.inference.autodiff.symbols import data, variable
from pya4a.inference.covariances import Covariance, Precision
from pya4a.inference.expressions import (
    Applied,
    Expression,
    applied_to,
    evaluated,
    plus_constant,
    scaled_rows,
    summed_rows,
    windowed,
)
from pya4a.inference.linear_functions import SparseLinear, WindowLinear

_COMPLEX_STEP = 1e-30

_RESIDUAL, _LOG_SD, _EARLIER, _MEMORY = map(variable, ("residual", "log_sd", "earlier", "memory"))
_STANDARDISED = CellFunction(_RESIDUAL * (data("seen") * np.exp(-_LOG_SD)), [_RESIDUAL, _LOG_SD])
_INNOVATION = CellFunction(_RESIDUAL - np.tanh(_MEMORY) * _EARLIER, [_RESIDUAL, _EARLIER, _MEMORY])
_STATIONARY_LOG_SD = CellFunction(
    _LOG_SD - data("is_first") * np.log1p(-(np.tanh(_MEMORY) ** 2)) / 2, [_LOG_SD, _MEMORY]
)


def innovations(effects: Expression, earlier: Expression, memory: Expression) -> Expression:
    """Return the residuals `effects` − φ·`earlier` of an AR(1), whose φ is tanh(`memory`)."""
    return Applied(_INNOVATION.with_data({}), [effects, earlier, memory])


def stationary_log_sd(log_sd: Expression, memory: Expression, batches: int) -> Expression:
    """Return the log sds of an AR(1) whose first batch has the stationary variance."""
    is_first = (np.arange(batches) == 0).astype(float)[:, None]
    return Applied(_STATIONARY_LOG_SD.with_data({"is_first": is_first}), [log_sd, memory])


class _PrecisionSlope(NamedTuple):
    """The derivatives of Q and of ½ log|Q⁻¹| by the covariance's parameter at `place`."""

    place: int
    matrix: Floats
    half_log_determinant: float


class Correlations(NamedTuple):
    """A covariance, and its coordinates as a function of the parameters."""

    covariance: Covariance
    coordinates: SparseLinear

    def at(self, z: Floats) -> Precision:
        return self.covariance.at(self.coordinates.at(z))


class NormalTerm:
    """Normal `residuals` by (batch, row), of which those that are `seen` count.

    Parameters
    ----------
    correlations
        Without these, the residuals are independent.
    normalised
        The rows that add their log sd and ½ log 2π, if not all that are seen do.
    imputed
        Rows that are not seen, but whose log sd depends on the states. SAM integrates such missing
        values out with the states, so their log sds shape the mode and H, but are not in nlogl.
    constant
        This is added to the term.
    """

    def __init__(
        self,
        name: str,
        residuals: Expression,
        log_sd: Expression,
        seen: Flags,
        correlations: Correlations | None = None,
        *,
        normalised: Flags | None = None,
        imputed: Flags | None = None,
        constant: float = 0.0,
    ) -> None:
        self.name = name
        self.seen = seen
        self.correlations = correlations
        self.normalised = seen if normalised is None else normalised
        self.imputed = np.zeros_like(seen) if imputed is None else imputed
        self.counted = (self.normalised | self.imputed).astype(float)
        self.constant = constant + self.normalised.sum() * math.log(2 * math.pi) / 2
        self.standardising = _STANDARDISED.with_data({"seen": seen.astype(float)})

        # The unknowns of the correlations come last in each window.
        columns: Sequence[int] = ()
        if correlations:
            found, self._to_coordinates = correlations.coordinates.as_dense()
            columns = found.tolist()
        self.window, (self.residuals, self.log_sd) = windowed([residuals, log_sd], last=columns)
        width = self.window.shape[1]
        self._covariance_places = range(width - len(columns), width)
        self._last_precision: tuple[bytes | None, tuple[Precision | None, list[_PrecisionSlope]]]
        self._last_precision = None, (None, [])

    def shifted(self, change: Floats) -> Self:
        """Copy the term, with `change` added to its residuals."""
        other = copy.copy(self)
        other.residuals = plus_constant(self.residuals, change)
        return other

    def at(self, z: Floats) -> "TermPoint":
        """Evaluate the term at all of the model's unknowns."""
        return TermPoint(self, z[self.window])

    def precision_at(self, window: Floats) -> tuple[Precision | None, list[_PrecisionSlope]]:
        """Return Q and its derivatives, at the unknowns of any one batch's window."""
        parameters = window[self._covariance_places.start :]
        key, result = self._last_precision  # These stay the same throughout a search for the mode.
        if self.correlations is None or key == parameters.tobytes():
            return result
        covariance = self.correlations.covariance
        coordinates = self._to_coordinates @ parameters + self.correlations.coordinates.constant
        slopes = []
        steps = 1j * _COMPLEX_STEP * self._to_coordinates.T
        for place, step in zip(self._covariance_places, steps, strict=True):
            stepped = covariance.at(coordinates + step)
            matrix = stepped.matrix.imag / _COMPLEX_STEP
            determinant = stepped.half_log_determinant.imag / _COMPLEX_STEP
            slopes.append(_PrecisionSlope(place, matrix, determinant))
        result = covariance.at(coordinates), slopes
        self._last_precision = parameters.tobytes(), result
        return result


class TermPoint:
    """A term at the unknowns z. Its derivatives are by batch and by place in the window.

    The covariance's own parameters are never integrated. So `gradient` leaves them out, and
    `hessian` has only their cross terms with the other unknowns.
    """

    def __init__(self, term: NormalTerm, z: Floats) -> None:
        self.term = term
        self.residuals = evaluated(term.residuals, z)
        self.log_sd = evaluated(term.log_sd, z)
        self.standardised = applied_to(term.standardising, [self.residuals, self.log_sd])
        self.precision, self._precision_slopes = term.precision_at(z[0])

        errors = self.standardised.values
        self.weighted_residuals = self.times_precision(errors[:, :, None])[:, :, 0]  # Qe
        self.value = (self.weighted_residuals * errors).sum() / 2 + term.constant
        self.value += np.vdot(self.log_sd.values, term.counted)
        if self.precision:
            self.value += self.precision.half_log_determinant

    @property
    def nlogl_part(self) -> float:
        """The `value`, without the log sds of any imputed rows."""
        return float(self.value - self.log_sd.values[self.term.imputed].sum())

    def whitened(self, step: Floats) -> Floats:
        """Return the residuals after a `step` in the unknowns, made independent with an sd of 1.

        They are linearised, as the normal approximation that such a step is drawn from is.
        """
        linearised = WindowLinear(self.standardised.slopes, self.standardised.values)
        errors = linearised.at(step[self.term.window])
        if self.precision is None:
            return errors
        root = np.linalg.cholesky(self.precision.covariance)
        return np.asarray(np.linalg.solve(root, errors[:, :, None])[:, :, 0], float)

    def times_precision(self, columns: Floats) -> Floats:
        """Multiply (batch, row, column) by Q."""
        return self.precision.matrix @ columns if self.precision else columns

    @property
    def scaled_slopes(self) -> Floats:
        """The gradients of e as if the sds were constant, exp(−v)·∇r."""
        scales = np.where(self.term.seen, np.exp(-self.log_sd.values), 0)
        return scaled_rows(self.residuals.slopes, scales)

    @cached_property
    def gradient(self) -> Floats:
        of_squares = summed_rows(self.weighted_residuals, self.standardised.slopes)
        return of_squares + summed_rows(self.term.counted, self.log_sd.slopes)

    def gauss_newton(self) -> Floats:
        """Return the part of the Hessian that is never negative, ∇eᵀ·Q·∇e."""
        slopes = self.standardised.slopes
        return np.asarray(slopes.mT @ self.times_precision(slopes))

    def hessian(self) -> Floats:
        """Return ∇eᵀ·Q·∇e + Σ Qe·∇²e + Σ ∇²v, with the rows of the covariance's parameters."""
        pairs = [(self.standardised.slopes, self.times_precision(self.standardised.slopes))]
        pairs += self.standardised.curvature(self.weighted_residuals)
        pairs += self.log_sd.curvature(self.term.counted)
        # One product serves for all the pairs, since writing the large result is most of the cost.
        left, right = (np.concatenate(side, axis=1) for side in zip(*pairs, strict=True))
        hessian: Floats = left.mT @ right
        for place, matrix, _ in self._precision_slopes:
            row = summed_rows(self._times_errors(matrix), self.standardised.slopes)
            hessian[:, place] = hessian[:, :, place] = row
        return hessian

    def _times_errors(self, matrix: Floats) -> Floats:
        return np.asarray((matrix @ self.standardised.values[:, :, None])[:, :, 0])

    def laplace_gradient(self, covariance: Floats) -> Floats:
        """Return the gradient of `nlogl_part` plus ½ tr(Σ·H), for its Hessian H and a fixed Σ.

        That trace is Σ Q·(∇e·Σ·∇eᵀ) + Σ Qe·trace(e) + Σ trace(v).
        """
        errors, slopes = self.standardised.values, self.standardised.slopes
        spread = slopes @ covariance
        of_errors = self.standardised.traces(covariance)
        error_traces = np.broadcast_to(of_errors.values, errors.shape)
        gradient = of_errors.gradient(
            self.times_precision((errors + error_traces / 2)[:, :, None])[:, :, 0],
            self.times_precision(spread),
            self.weighted_residuals / 2,
        )
        no_slopes = np.broadcast_to(0.0, slopes.shape)
        gradient += self.log_sd.traces(covariance).gradient(
            self.term.normalised.astype(float), no_slopes, self.term.counted / 2
        )

        if self._precision_slopes:
            error_covariance = spread @ slopes.mT
            for place, matrix, of_determinant in self._precision_slopes:
                change = (self._times_errors(matrix) * (errors + error_traces)).sum()
                change += (matrix * error_covariance).sum()
                gradient[0, place] += change / 2 + of_determinant
        return gradient

    def average_information(self, is_fixed: Flags) -> Floats:
        """Return MᵀQM, the average information (Gilmour, Thompson and Cullis 1995).

        M holds the gradients of e. For a parameter of the residuals' covariance C, it holds
        ∂C·Qe/√2 instead. `is_fixed` flags the places in the window that are not integrated.
        """
        by_sd = self.log_sd.slopes
        of_variance = scaled_rows(by_sd, self.weighted_residuals)
        if self.precision:
            of_variance = self.precision.covariance @ of_variance
        of_variance = of_variance + scaled_rows(by_sd, self.standardised.values)
        working = self.scaled_slopes - of_variance / math.sqrt(2)
        if self.precision:
            for place, matrix, _ in self._precision_slopes:
                change = self.precision.covariance @ self._times_errors(matrix)[:, :, None]
                working[:, :, place] = change[:, :, 0] / math.sqrt(2)
        working = np.where(is_fixed[:, None], working, self.standardised.slopes)
        return np.asarray(working.mT @ self.times_precision(working))
