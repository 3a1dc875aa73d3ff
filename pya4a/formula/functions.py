"""The operators and functions that a formula may use, with R's meaning."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from pya4a import limits
from pya4a.arrays import Floats
from pya4a.formula import values
from pya4a.formula.syntax import number_text
from pya4a.formula.values import BadValueError, Categories, Columns, Value, Vector, numbers

T = TypeVar("T")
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


class Remember(Protocol):
    """Gives what `learn` gave on the rows that the design was built on."""

    def __call__(self, learn: Callable[[], T]) -> T: ...


class Function(NamedTuple):
    """`arguments` are R's names, of which the first `required` must be given."""

    compute: Callable[..., Value]
    arguments: tuple[str, ...] = ("x",)
    required: int = 1
    remembers: bool = False


def operate(operator: str, left: Value, right: Value) -> Vector:
    if operator == ":":
        return _seq(left, right)
    if operator == "%in%":
        items, among = values.alike(left, right)
        return np.isin(items, among)
    if operator in _ARITHMETIC:
        function, operands = _ARITHMETIC[operator], [numbers(left), numbers(right)]
    elif operator in ("==", "!="):
        function, operands = _COMPARISONS[operator], values.alike(left, right)
    elif operator in _COMPARISONS:
        function, operands = _COMPARISONS[operator], [numbers(left), numbers(right)]
    else:
        function = np.logical_and if operator == "&" else np.logical_or
        operands = [values.logicals(left), values.logicals(right)]
    if operator in _COMPARISONS and any(v.dtype == float and np.isnan(v).any() for v in operands):
        raise BadValueError("A comparison is undefined for some rows.")
    return np.asarray(function(*values.same_length(*operands)))


def _seq(
    start: Value, to: Value | None = None, by: Value | None = None, length: Value | None = None
) -> Floats:
    first = values.one_number(start, "from")
    last = None if to is None else values.one_number(to, "to")
    step = None if by is None else values.one_number(by, "by")
    if length is not None:
        count = float(math.ceil(values.one_number(length, "length.out")))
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
    vectors = values.alike(*items)
    if sum(map(len, vectors)) > _LONGEST_SEQUENCE:
        raise BadValueError(f"A vector may have at most {_LONGEST_SEQUENCE:,} values.")
    return np.concatenate(vectors)


def _relabelled(factor: Categories, labels: Value | None) -> Categories:
    if labels is None:
        return factor
    names = values.texts(labels).tolist()
    if len(names) != len(factor.levels):
        raise BadValueError(f"There are {len(factor.levels)} levels but {len(names)} labels.")
    return values.recoded(Categories(factor.codes, tuple(names)), tuple(dict.fromkeys(names)))


def _factor(
    remember: Remember, x: Value, levels: Value | None = None, labels: Value | None = None
) -> Categories:
    found = values.categories(x)
    given = found.levels if levels is None else tuple(dict.fromkeys(values.texts(levels).tolist()))
    return _relabelled(values.recoded(found, remember(lambda: given)), labels)


def _as_factor(remember: Remember, x: Value) -> Categories:
    return x if isinstance(x, Categories) else _factor(remember, x)


def _as_numeric(x: Value) -> Floats:
    return np.asarray(x.codes + 1, float) if isinstance(x, Categories) else numbers(x)


def _replace(x: Value, where: Value, new: Value) -> Value:
    chosen = values.plain(where)
    old, replacement = values.alike(x, new)
    if chosen.dtype != bool or len(chosen) not in (1, len(old)):
        raise BadValueError("replace() needs a condition, as in replace(age, age > 5, 5).")
    chosen = np.broadcast_to(chosen, old.shape)
    if len(replacement) not in (1, chosen.sum()):
        raise BadValueError("replace() needs one new value. For one a row, use ifelse().")
    result = old.astype(np.result_type(old, replacement))
    result[chosen] = replacement
    return (
        values.recoded(values.categories(result), x.levels) if isinstance(x, Categories) else result
    )


def _ifelse(test: Value, yes: Value, no: Value) -> Vector:
    # As in R, a factor gives its codes.
    outcomes = [_as_numeric(v) if isinstance(v, Categories) else v for v in (yes, no)]
    condition = values.logicals(test)
    chosen, first, second = values.same_length(condition, *values.alike(*outcomes))
    return np.where(chosen, first, second)[: len(condition)]


def _parallel(function: np.ufunc) -> Function:
    def compute(*items: Value, **_: Value) -> Vector:
        return np.asarray(function.reduce(values.same_length(*map(numbers, items))))

    return Function(compute, ("...", "na.rm"))


def _statistic(function: Callable[[Floats], Any]) -> Function:
    def compute(remember: Remember, *items: Value, **_: Value) -> Vector:
        return remember(lambda: np.array([function(numbers(_concatenate(*items)))], float))

    return Function(compute, ("...", "na.rm"), remembers=True)


def _elementwise(function: np.ufunc) -> Function:
    return Function(lambda x: np.asarray(function(numbers(x))))


def _log(x: Value, base: Value | None = None) -> Vector:
    scale = 1.0 if base is None else np.log(values.one_number(base, "base"))
    return np.asarray(np.log(numbers(x)) / scale)


def _round(x: Value, digits: Value = _FALSE) -> Vector:
    return np.round(numbers(x), int(np.clip(values.one_number(digits, "digits"), -15, 15)))


def _poly(remember: Remember, x: Value, degree: Value = _TRUE, raw: Value = _FALSE) -> Columns:
    """Orthonormal polynomials by their three-term recurrence, or plain powers."""
    points = values.finite(numbers(x))
    order = int(values.one_number(degree, "degree"))
    highest = remember(lambda: min(len(np.unique(points)) - 1, limits.YEARS))
    if not 1 <= order <= highest:
        raise BadValueError(f"The degree must be at least 1, and the largest allowed is {highest}.")
    suffixes = tuple(str(power) for power in range(1, order + 1)) if order > 1 else ("",)
    if values.one_number(raw, "raw"):
        return Columns(points[:, None] ** np.arange(1, order + 1), suffixes)
    columns = [np.zeros_like(points), np.full_like(points, remember(lambda: len(points) ** -0.5))]
    norm = 0.0

    def next_polynomial(before: Floats, last: Floats, last_norm: float) -> tuple[Floats, float]:
        centre = remember(lambda: float(points @ last**2))
        column = (points - centre) * last - last_norm * before
        length = remember(lambda: float(np.linalg.norm(column)))
        return column / length, length

    for _ in range(order):
        column, norm = next_polynomial(columns[-2], columns[-1], norm)
        columns.append(column)
    return Columns(np.column_stack(columns[2:]), suffixes)


def _intervals(points: Floats, edges: Floats, right: bool, closed: bool) -> Categories:
    """`closed` also takes in the one end that `right` leaves open."""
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
    remember: Remember,
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    lowest: Value = _FALSE,
    right: Value = _TRUE,
) -> Value:
    points = values.finite(numbers(x))

    def even_edges() -> Floats:
        low, high = points.min(keepdims=True), points.max(keepdims=True)
        edges = _seq(low, high, length=np.floor(numbers(breaks)) + 1)
        edges[[0, -1]] = np.concatenate([low - (high - low) / 1000, high + (high - low) / 1000])
        return edges

    edges = remember(even_edges) if len(numbers(breaks)) == 1 else np.sort(numbers(breaks))
    sides = (
        bool(values.one_number(right, "right")),
        bool(values.one_number(lowest, "include.lowest")),
    )
    factor = _intervals(points, edges, *sides)
    if labels is not None and values.plain(labels).tolist() == [False]:
        return _as_numeric(factor)
    return _relabelled(factor, labels)


def _breakpts(remember: Remember, x: Value, breaks: Value) -> Categories:
    points = values.finite(numbers(x))

    def covering_edges() -> Floats:
        edges = np.unique(numbers(breaks))
        below = [points.min() - 1] if points.min() <= edges[0] else []
        above = [points.max()] if points.max() > edges[-1] else []
        return np.concatenate([below, edges, above])

    edges = remember(covering_edges)
    # On other rows, the outer intervals go on without end.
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
    "unique": Function(lambda x: np.array(list(dict.fromkeys(values.plain(x).tolist())))),
    "log": Function(_log, ("x", "base")),
    "exp": _elementwise(np.exp),
    "sqrt": _elementwise(np.sqrt),
    "abs": _elementwise(np.abs),
    "floor": _elementwise(np.floor),
    "ceiling": _elementwise(np.ceil),
    "round": Function(_round, ("x", "digits")),
    "poly": Function(_poly, ("x", "degree", "raw"), remembers=True),
    "cut": Function(_cut, ("x", "breaks", "labels", "include.lowest", "right"), 2, remembers=True),
    "breakpts": Function(_breakpts, ("var", "breaks"), 2, remembers=True),
}
# R's argument names that Python spells otherwise.
PYTHON_NAMES = {
    "from": "start",
    "length.out": "length",
    "include.lowest": "lowest",
    "list": "where",
    "values": "new",
    "var": "x",
}
