"""Functions of a model's unknowns, with the derivatives that the Laplace approximation needs.

An expression is built from three parts: a linear function, a cell function `Applied` to other
expressions, and a `LogSum` of rows. Each part applies the chain rule to the parts within it.

Values are by (batch, row), and `slopes`, their gradients, are by (batch, row, window). The
approximation also needs each row's *trace*, tr(Σ·∇²y), where Σ is the covariance of the unknowns in
the window. The gradient of a trace is where third derivatives enter.
"""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pya4a.arrays import Floats, Integers
from pya4a.inference.autodiff.cell_functions import BoundFunction, CellFunction, times
from pya4a.inference.autodiff.symbols import is_number, sum_of, variable
from pya4a.inference.linear_functions import SparseLinear, WindowLinear, in_windows


class Applied(NamedTuple):
    """A cell function, with an expression for each of its variables. A sum has `coefficients`."""

    function: BoundFunction
    inputs: Sequence["Expression"]
    coefficients: tuple[float, ...] = ()


class LogSum(NamedTuple):
    """log Σ exp(terms). Row i of the one input is summed into the row `row_of[i]` of the result."""

    row_of: Integers
    inputs: Sequence["Expression"]


Expression: TypeAlias = SparseLinear | WindowLinear | Applied | LogSum
# Pairs (L, R) of (batch, row, window), whose products LᵀR sum to a matrix for each batch.
Pairs: TypeAlias = list[tuple[Floats, Floats]]


def log_sum(terms: Expression, row_of: Integers) -> Expression:
    is_one_to_one = len(row_of) == row_of.max() + 1
    return terms if is_one_to_one else LogSum(row_of, [terms])


def weighted_sum(*terms: tuple[float, Expression]) -> Expression:
    """Return Σ coefficient·expression, as one sum in which the linear parts are merged."""
    linear: list[SparseLinear] = []
    others: list[tuple[float, Expression]] = []
    for coefficient, expression in _flattened(terms):
        if isinstance(expression, SparseLinear):
            linear.append(expression.times(coefficient))
        else:
            others.append((coefficient, expression))
    if linear:
        others.insert(0, (1.0, functools.reduce(SparseLinear.plus, linear)))
    coefficients, inputs = zip(*others, strict=True)
    return (
        inputs[0] if coefficients == (1,) else Applied(_summing(coefficients), inputs, coefficients)
    )


def plus_constant(expression: Expression, amounts: Floats) -> Expression:
    """Add to a linear function, or to the linear part with which a `weighted_sum` starts."""
    if isinstance(expression, SparseLinear | WindowLinear):
        return expression._replace(constant=expression.constant + amounts)
    if not isinstance(expression, Applied) or expression.coefficients[:1] != (1,):
        raise TypeError("The expression has no linear part.")
    first, *others = expression.inputs
    return expression._replace(inputs=[plus_constant(first, amounts), *others])


def _flattened(terms: Iterable[tuple[float, Expression]]) -> Iterator[tuple[float, Expression]]:
    for coefficient, expression in terms:
        if isinstance(expression, Applied) and expression.coefficients:
            for inner, part in zip(expression.coefficients, expression.inputs, strict=True):
                yield coefficient * inner, part
        else:
            yield coefficient, expression


@functools.cache
def _summing(coefficients: tuple[float, ...]) -> BoundFunction:
    variables = [variable("term") for _ in coefficients]
    formula = sum_of(zip(coefficients, variables, strict=True))
    return CellFunction(formula, variables).with_data({})


def windowed(
    expressions: Sequence[Expression], last: Sequence[int] = ()
) -> tuple[Integers, list[Expression]]:
    """Find each batch's window, which ends with `last`, and restate the expressions within it."""

    def linear_parts(expression: Expression) -> Iterator[SparseLinear]:
        if isinstance(expression, SparseLinear):
            yield expression
        elif isinstance(expression, Applied | LogSum):
            for each in expression.inputs:
                yield from linear_parts(each)

    def restated(expression: Expression) -> Expression:
        if isinstance(expression, Applied | LogSum):
            return expression._replace(inputs=[restated(each) for each in expression.inputs])
        return next(dense_parts)

    window, parts = in_windows([part for each in expressions for part in linear_parts(each)], last)
    dense_parts = iter(parts)
    return window, [restated(each) for each in expressions]


def evaluated(expression: Expression, z: Floats) -> "Evaluated":
    """Evaluate a windowed expression at the unknowns by (batch, window)."""
    if isinstance(expression, Applied):
        return _Function(expression.function, [evaluated(each, z) for each in expression.inputs])
    if isinstance(expression, LogSum):
        return _Sum(expression.row_of, evaluated(expression.inputs[0], z))
    return _Linear(expression.at(z), expression.matrix)


def applied_to(function: BoundFunction, inputs: Sequence["Evaluated"]) -> "Evaluated":
    """Apply a cell function to expressions that are already evaluated."""
    return _Function(function, inputs)


def summed_rows(weights: Floats, vectors: Floats) -> Floats:
    """Sum (batch, row, window) over the rows, with weights by (batch, row)."""
    return np.asarray((weights[:, None] @ vectors)[:, 0])


def dot_rows(first: Floats, second: Floats) -> Floats:
    """Return the dot product of each pair of rows, for two arrays of (batch, row, window)."""
    return np.asarray(np.einsum("brw,brw->br", first, second))


def scaled_rows(vectors: Floats, factors: Floats | float) -> Floats:
    """Multiply each row of (batch, row, window) by its factor."""
    if isinstance(factors, np.ndarray) and factors.shape == vectors.shape[:2]:
        return np.asarray(np.einsum("brw,br->brw", vectors, factors))  # Broadcasting is slower.
    return times(vectors, factors[..., None] if isinstance(factors, np.ndarray) else factors)


def _combination(parts: Iterable[tuple[Floats, Floats | float]]) -> Floats:
    """Sum arrays of (batch, row, window), each with factors for its rows. It copies little."""
    (first, first_factors), *others = parts
    total = scaled_rows(first, first_factors)
    for vectors, factors in others:
        scratch = None if total is first else total
        if is_number(factors, -1):
            total = np.subtract(total, vectors, out=scratch)
        else:
            total = np.add(total, scaled_rows(vectors, factors), out=scratch)
    return total


class Traces(NamedTuple):
    """Each row's trace, and the way back from an expression to the unknowns.

    `gradient(on_values, on_slopes, on_traces)` takes the derivatives of some quantity by this
    expression's values, slopes and traces. It returns that quantity's gradient by (batch, window).
    """

    values: Floats | float
    gradient: Callable[[Floats, Floats, Floats], Floats]


class Evaluated(ABC):
    """An expression at given unknowns."""

    values: Floats
    slopes: Floats
    is_linear: bool

    @abstractmethod
    def curvature(self, weights: Floats) -> Pairs:
        """Return Σ weights·∇²y over the rows."""

    @abstractmethod
    def traces(self, covariance: Floats) -> Traces:
        """Return the traces, for Σ by (batch, window, window)."""


class _Linear(Evaluated):
    is_linear = True

    def __init__(self, values: Floats, slopes: Floats) -> None:
        self.values = values
        self.slopes = slopes

    def curvature(self, weights: Floats) -> Pairs:
        return []

    def traces(self, covariance: Floats) -> Traces:
        return Traces(0.0, lambda on_values, *_: summed_rows(on_values, self.slopes))


class _Function(Evaluated):
    """y = f(x₁, x₂, …), for which ∇y = Σ fᵢ·∇xᵢ and ∇²y = Σ fᵢ·∇²xᵢ + Σ fᵢⱼ·∇xᵢ·∇xⱼᵀ."""

    def __init__(self, function: BoundFunction, inputs: Sequence[Evaluated]) -> None:
        self.inputs = inputs
        self.expansion = function.at(*(each.values for each in inputs))
        self.values = self.expansion.value
        self.first = {i: f_i for (i,), f_i in self.expansion.derivatives(1).items()}
        self.slopes = _combination((inputs[i].slopes, f_i) for i, f_i in self.first.items())
        is_curved = bool(function.function.program(2).results)
        self.is_linear = not is_curved and all(each.is_linear for each in inputs)

    @functools.cached_property
    def second(self) -> dict[int, dict[int, Floats | float]]:
        """The second derivatives that are not zero, as second[i][j] in both orders."""
        second: dict[int, dict[int, Floats | float]] = {}
        for (i, j), f_ij in self.expansion.derivatives(2).items():
            second.setdefault(i, {})[j] = second.setdefault(j, {})[i] = f_ij
        return second

    def curvature(self, weights: Floats) -> Pairs:
        inputs, pairs = self.inputs, []
        for i, row in self.second.items():
            right = _combination((inputs[j].slopes, weights * f_ij) for j, f_ij in row.items())
            pairs.append((inputs[i].slopes, right))
        for i, f_i in self.first.items():
            if not inputs[i].is_linear:
                pairs += inputs[i].curvature(times(weights, f_i))
        return pairs

    def traces(self, covariance: Floats) -> Traces:
        inputs, second = self.inputs, self.second
        inner = {i: inputs[i].traces(covariance) for i in self.first}
        spread = {i: inputs[i].slopes @ covariance for i in second}

        # The covariance of each pair of inputs, ∇xᵢᵀ·Σ·∇xⱼ.
        covariances = {}
        for i, j in self.expansion.derivatives(2):
            covariances[i, j] = covariances[j, i] = dot_rows(spread[i], inputs[j].slopes)

        # A linear input has no trace of its own.
        curved = [i for i in self.first if not inputs[i].is_linear]
        values: Floats | float = 0.0
        for i in curved:
            values = values + self.first[i] * inner[i].values
        for (i, j), each in covariances.items():
            values = values + second[i][j] * each

        # How each row's trace changes with the value of each input.
        trace_slopes: dict[int, Floats | float] = {
            i: sum(row[j] * inner[j].values for j in curved if j in row)
            for i, row in second.items()
        }
        for by, f_ijk in self.expansion.derivatives(3).items():
            for i, j, k in set(itertools.permutations(by)):
                if (j, k) in covariances:
                    trace_slopes[i] = trace_slopes[i] + f_ijk * covariances[j, k]

        def gradient(on_values: Floats, on_slopes: Floats, on_traces: Floats) -> Floats:
            along = {j: dot_rows(on_slopes, inputs[j].slopes) for j in second}
            parts = []
            for i, f_i in self.first.items():
                row = second.get(i, {})
                to_values = times(on_values, f_i)
                if row:
                    to_values = to_values + on_traces * trace_slopes[i]
                for j, f_ij in row.items():
                    to_values += f_ij * along[j]
                to_slopes = on_slopes  # A linear input has constant slopes, and ignores this.
                if not inputs[i].is_linear:
                    of_traces = [(spread[j], 2 * on_traces * f_ij) for j, f_ij in row.items()]
                    to_slopes = _combination([(on_slopes, f_i), *of_traces])
                parts.append(inner[i].gradient(to_values, to_slopes, times(on_traces, f_i)))
            return functools.reduce(np.add, parts)

        return Traces(values, gradient)


class _Sum(Evaluated):
    """y = log Σ exp(t). With the terms' shares p, ∇y = Σ p·∇t.

    With their departures U = ∇t − ∇y, ∇²y = Σ p·(∇²t + U·Uᵀ).
    """

    is_linear = False

    def __init__(self, row_of: Integers, terms: Evaluated) -> None:
        self.row_of = row_of
        self.terms = terms
        self.membership = np.asarray(np.arange(row_of.max() + 1)[:, None] == row_of, float)
        amounts = np.exp(terms.values)
        totals = amounts @ self.membership.T
        self.shares = amounts / totals[:, row_of]
        self.values = np.log(totals)
        self.slopes = (self.shares[:, None] * self.membership) @ terms.slopes

    @functools.cached_property
    def departures(self) -> Floats:
        return np.asarray(self.terms.slopes - self.slopes[:, self.row_of])

    def curvature(self, weights: Floats) -> Pairs:
        on_terms = weights[:, self.row_of] * self.shares
        own = self.departures, scaled_rows(self.departures, on_terms)
        return [own, *self.terms.curvature(on_terms)]

    def traces(self, covariance: Floats) -> Traces:
        row_of, shares, departures = self.row_of, self.shares, self.departures
        inner = self.terms.traces(covariance)
        spread = departures @ covariance
        by_term = inner.values + dot_rows(spread, departures)
        values = (shares * by_term) @ self.membership.T

        def gradient(on_values: Floats, on_slopes: Floats, on_traces: Floats) -> Floats:
            on_slopes, on_traces = on_slopes[:, row_of], on_traces[:, row_of]
            to_values = on_values[:, row_of] + dot_rows(departures, on_slopes)
            to_values += on_traces * (by_term - values[:, row_of])
            to_slopes = on_slopes + scaled_rows(spread, 2 * on_traces)
            return inner.gradient(
                shares * to_values, scaled_rows(to_slopes, shares), shares * on_traces
            )

        return Traces(values, gradient)
