"""The operators and functions that a formula may use, with R's meaning."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pya4a import limits
from pya4a.arrays import Floats
from pya4a.formula import transforms, values
from pya4a.formula.syntax import number_text
from pya4a.formula.values import BadValueError, Categories, Memory, Value, Vector, numbers

_LONGEST_SEQUENCE = limits.AGES * limits.YEARS
_TRUE, _FALSE = np.array([True]), np.array([False])
_ARITHMETIC: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_COMPARISONS: dict[str, np.ufunc] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
}


class Function(NamedTuple):
    """A function that formulas may call.

    `arguments` holds R's names for its arguments. The first `required` must be given, and
    `compute` takes those by position, after the design's memory if it `remembers`. It takes the
    others by name, with an underscore in place of a dot.
    """

    compute: Callable[..., Value]
    arguments: tuple[str, ...] = ("x",)
    required: int = 1
    remembers: bool = False


def operate(operator: str, left: Value, right: Value) -> Vector:
    """Apply a binary operator to two values."""
    if operator == ":":
        return _seq(left, right)
    if operator == "%in%":
        items, among = values.common_type(left, right)
        return np.isin(items, among)
    if operator in _ARITHMETIC:
        function, operands = _ARITHMETIC[operator], [numbers(left), numbers(right)]
    elif operator in ("==", "!="):
        function, operands = _COMPARISONS[operator], values.common_type(left, right)
    elif operator in _COMPARISONS:
        function, operands = _COMPARISONS[operator], [numbers(left), numbers(right)]
    else:
        function = np.logical_and if operator == "&" else np.logical_or
        operands = [values.logicals(left), values.logicals(right)]
    if operator in _COMPARISONS and any(v.dtype == float and np.isnan(v).any() for v in operands):
        raise BadValueError("A comparison is undefined for some rows.")
    return np.asarray(function(*values.same_length(*operands)))


def _seq(
    start: Value, to: Value | None = None, by: Value | None = None, length_out: Value | None = None
) -> Floats:
    first = values.one_number(start, "from")
    last = None if to is None else values.one_number(to, "to")
    step = None if by is None else values.one_number(by, "by")
    if length_out is not None:
        count = float(math.ceil(values.one_number(length_out, "length.out")))
        if last is not None and step is not None:
            raise BadValueError("seq() takes at most two of 'to', 'by' and 'length.out'.")
        if last is not None:
            step = (last - first) / max(count - 1, 1)
    else:
        first, last = (1.0, first) if last is None else (first, last)
        step = math.copysign(1, last - first) if step is None else step
        count = float(np.floor((last - first) / step + 1e-10)) + 1 if step else 0
    if not 1 <= count <= _LONGEST_SEQUENCE:
        raise BadValueError(f"A sequence must have 1 to {_LONGEST_SEQUENCE:,} values.")
    return first + (1.0 if step is None else step) * np.arange(count, dtype=float)


def _concatenate(*items: Value) -> Vector:
    vectors = values.common_type(*items)
    if sum(map(len, vectors)) > _LONGEST_SEQUENCE:
        raise BadValueError(f"A vector may have at most {_LONGEST_SEQUENCE:,} values.")
    return np.concatenate(vectors)


def _relabelled(factor: Categories, labels: Value | None) -> Categories:
    if labels is None:
        return factor
    names = values.texts(labels).tolist()
    if len(names) != len(factor.levels):
        raise BadValueError(f"There are {len(factor.levels)} levels but {len(names)} labels.")
    return values.with_levels(Categories(factor.codes, tuple(names)), tuple(dict.fromkeys(names)))


def _factor(
    remember: Memory, x: Value, levels: Value | None = None, labels: Value | None = None
) -> Categories:
    found = values.categories(x)
    given = found.levels if levels is None else tuple(dict.fromkeys(values.texts(levels).tolist()))
    return _relabelled(values.with_levels(found, remember(lambda: given)), labels)


def _as_factor(remember: Memory, x: Value) -> Categories:
    return x if isinstance(x, Categories) else _factor(remember, x)


def _as_numeric(x: Value) -> Floats:
    return np.asarray(x.codes + 1, float) if isinstance(x, Categories) else numbers(x)


def _replace(x: Value, where: Value, new: Value) -> Value:
    chosen = values.as_vector(where)
    old, replacement = values.common_type(x, new)
    if chosen.dtype != bool or len(chosen) not in (1, len(old)):
        raise BadValueError("replace() needs a condition, as in replace(age, age > 5, 5).")
    chosen = np.broadcast_to(chosen, old.shape)
    if len(replacement) not in (1, chosen.sum()):
        raise BadValueError("replace() takes one new value. For one in each row, use ifelse().")
    result = old.astype(np.result_type(old, replacement))
    result[chosen] = replacement
    return (
        values.with_levels(values.categories(result), x.levels)
        if isinstance(x, Categories)
        else result
    )


def _ifelse(test: Value, yes: Value, no: Value) -> Vector:
    # As in R, a factor gives its codes.
    outcomes = [_as_numeric(v) if isinstance(v, Categories) else v for v in (yes, no)]
    condition = values.logicals(test)
    chosen, first, second = values.same_length(condition, *values.common_type(*outcomes))
    return np.where(chosen, first, second)[: len(condition)]


def _parallel(function: np.ufunc) -> Function:
    """Make pmin() or pmax(), which compare their arguments row by row."""

    def compute(*items: Value, **_: Value) -> Vector:
        return np.asarray(function.reduce(values.same_length(*map(numbers, items))))

    return Function(compute, ("...", "na.rm"))


def _statistic(function: Callable[[Floats], float]) -> Function:
    """Make a function that summarises all the rows in one number."""

    def compute(remember: Memory, *items: Value, **_: Value) -> Vector:
        return remember(lambda: np.array([function(numbers(_concatenate(*items)))], float))

    return Function(compute, ("...", "na.rm"), remembers=True)


def _elementwise(function: np.ufunc) -> Function:
    return Function(lambda x: np.asarray(function(numbers(x))))


def _log(x: Value, base: Value | None = None) -> Vector:
    scale = 1.0 if base is None else np.log(values.one_number(base, "base"))
    return np.asarray(np.log(numbers(x)) / scale)


def _round(x: Value, digits: Value = _FALSE) -> Vector:
    return np.round(numbers(x), int(np.clip(values.one_number(digits, "digits"), -15, 15)))


def _intervals(points: Floats, edges: Floats, right: bool, closed: bool) -> Categories:
    """Return the factor of the intervals between `edges` that the points fall in.

    The intervals are closed on the right or else on the left. With `closed`, the outermost interval
    is closed at both ends.
    """
    if len(edges) < 2 or np.isnan(edges).any() or (edges[1:] == edges[:-1]).any():
        raise BadValueError("The breaks must be two or more different numbers.")
    codes = np.searchsorted(edges, points, side="left" if right else "right") - 1
    if closed:
        codes[points == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    outside = (codes < 0) | (codes > len(edges) - 2)
    if outside.any():
        raise BadValueError(
            f"The value {points[outside][0]:g} is in none of the intervals. "
            "Widen the breaks, or use breakpts(), which covers every value."
        )
    ends = [number_text(edge).replace("inf", "Inf") for edge in edges.tolist()]
    form = "({},{}]" if right else "[{},{})"
    return Categories(codes, tuple(map(form.format, ends, ends[1:])))


def _cut(
    remember: Memory,
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Value = _FALSE,
    right: Value = _TRUE,
) -> Value:
    points = values.finite(numbers(x))

    def even_edges() -> Floats:
        low, high = points.min(keepdims=True), points.max(keepdims=True)
        edges = _seq(low, high, length_out=np.floor(numbers(breaks)) + 1)
        edges[[0, -1]] = np.concatenate([low - (high - low) / 1000, high + (high - low) / 1000])
        return edges

    edges = remember(even_edges) if len(numbers(breaks)) == 1 else np.sort(numbers(breaks))
    closed = bool(values.one_number(include_lowest, "include.lowest"))
    factor = _intervals(points, edges, bool(values.one_number(right, "right")), closed)
    if labels is not None and values.as_vector(labels).tolist() == [False]:
        return _as_numeric(factor)
    return _relabelled(factor, labels)


def _breakpts(remember: Memory, x: Value, breaks: Value) -> Categories:
    """Return FLa4a's factor of right-closed intervals, extended to cover every value."""
    points = values.finite(numbers(x))

    def covering_edges() -> Floats:
        if np.isnan(edges := np.unique(numbers(breaks))).any():
            raise BadValueError("One of the breaks is undefined.")
        below = [points.min() - 1] if points.min() <= edges[0] else []
        above = [points.max()] if points.max() > edges[-1] else []
        return np.concatenate([below, edges, above])

    edges = remember(covering_edges)
    # A new value beyond the original range belongs to the first or the last interval.
    return _intervals(np.clip(points, edges[1], edges[-1]), edges, right=True, closed=False)


FUNCTIONS = {
    "I": Function(lambda x: x),
    "c": Function(_concatenate, ("...",)),
    "seq": Function(_seq, ("from", "to", "by", "length.out")),
    "factor": Function(_factor, ("x", "levels", "labels"), remembers=True),
    "C": Function(_as_factor, remembers=True),
    "as.factor": Function(_as_factor, remembers=True),
    "as.numeric": Function(_as_numeric),
    "as.integer": Function(lambda x: np.trunc(_as_numeric(x))),
    "replace": Function(_replace, ("x", "list", "values"), 3),
    "ifelse": Function(_ifelse, ("test", "yes", "no"), 3),
    "pmin": _parallel(np.minimum),
    "pmax": _parallel(np.maximum),
    "min": _statistic(np.min),
    "max": _statistic(np.max),
    "mean": _statistic(np.mean),
    "median": _statistic(np.median),
    "length": _statistic(np.size),
    "unique": Function(lambda x: np.array(list(dict.fromkeys(values.as_vector(x).tolist())))),
    "log": Function(_log, ("x", "base")),
    "exp": _elementwise(np.exp),
    "sqrt": _elementwise(np.sqrt),
    "abs": _elementwise(np.abs),
    "floor": _elementwise(np.floor),
    "ceiling": _elementwise(np.ceil),
    "round": Function(_round, ("x", "digits")),
    "poly": Function(transforms.poly, ("x", "degree", "raw"), remembers=True),
    "cut": Function(_cut, ("x", "breaks", "labels", "include.lowest", "right"), 2, remembers=True),
    "breakpts": Function(_breakpts, ("var", "breaks"), 2, remembers=True),
}
FUNCTIONS |= {
    name: Function(partial(transforms.transform, name), arguments, remembers=True)
    for name, arguments in transforms.ARGUMENTS.items()
}
