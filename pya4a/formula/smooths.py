"""The terms s(), te() and ti(), as mgcv builds them."""

import math
from functools import cached_property, reduce
from typing import NamedTuple, TypeVar

import numpy as np

from pya4a import limits
from pya4a.arrays import Floats, Integers
from pya4a.formula import bases, values
from pya4a.formula.evaluator import Evaluator, blaming
from pya4a.formula.penalties import by_values, shrinking, tensor_penalties
from pya4a.formula.syntax import Call, Chain, Name, Node
from pya4a.formula.values import BadValueError, Categories, Columns

T = TypeVar("T")
_TENSOR_K = 5
_THIN_PLATE_K = {1: 10, 2: 30}


class _Margin(NamedTuple):
    """One basis of a smooth: the distinct points, and which of them each row is."""

    label: str
    points: Floats
    rows: Integers
    kind: str


def smooth_label(call: Call) -> str:
    """mgcv's name for the term: 'te(age,year)'."""
    variables = ",".join(str(value) for name, value in call.arguments if name is None)
    return f"{call.function}({variables})"


class Smooth:
    """A smooth whose size is known, and whose columns are built only when asked for."""

    def __init__(self, call: Call, evaluator: Evaluator) -> None:
        variables, options = call.bind(("...", "k", "bs", "by", "fx"), required=1)
        self.function, self.evaluator = call.function, evaluator
        self.margins = margins = _margins(call, variables, options.get("bs"), evaluator)
        self.sizes = evaluator.remember(lambda: _sizes(call, margins, options.get("k"), evaluator))
        self.fixed = [False] * len(margins)
        if "fx" in options:
            with blaming(options["fx"]):
                fixed = values.logicals(evaluator.value(options["fx"])).tolist()
            self.fixed = _one_a_margin(fixed, len(margins), options["fx"], "fx")
        self.by = by = evaluator.column(options["by"]) if "by" in options else None
        if isinstance(by, Columns) and by.matrix.shape[1] != 1:
            raise options["by"].error("'by' must be a factor or one number a row.")
        varying = isinstance(by, Columns) and evaluator.remember(lambda: bool(np.ptp(by.matrix)))
        self.centred = call.function != "ti" and not varying

        self.count = count = (
            math.prod(k - (call.function == "ti") for k in self.sizes) - self.centred
        )
        levels = by.levels if isinstance(by, Categories) else ("",)
        check_width(call, count * len(levels))
        prefix = f":{options['by']}" if by else ""
        self.suffixes = tuple(f"{prefix}{level}.{i + 1}" for level in levels for i in range(count))

    @cached_property
    def matrix(self) -> Floats:
        evaluator, by = self.evaluator, self.by
        self._bases = [
            _basis(*pair, evaluator) for pair in zip(self.margins, self.sizes, strict=True)
        ]
        parts = [
            basis(each.points)[each.rows]
            for basis, each in zip(self._bases, self.margins, strict=True)
        ]
        self._reflectors = []
        if self.function == "ti":
            self._reflectors = [_reflector(part, evaluator) for part in parts]
            parts = list(map(_centred, parts, self._reflectors))
        matrix = reduce(row_products, parts)
        if self.centred:
            self._reflectors = [_reflector(matrix, evaluator)]
            matrix = _centred(matrix, self._reflectors[0])
        if by is None:
            return matrix
        return row_products(indicators(by) if isinstance(by, Categories) else by.matrix, matrix)

    def penalties(self) -> list[Floats]:
        """mgcv's, on the `count` columns of one level of `by`. `matrix` must have been built."""
        found, maps = [], []
        for place, (basis, margin) in enumerate(zip(self._bases, self.margins, strict=True)):
            penalty, constraint = basis.penalty(), np.eye(self.sizes[place])
            penalty = shrinking(penalty) if margin.kind in ("ts", "cs") else penalty
            if self.function == "ti":
                constraint = _centred(constraint, self._reflectors[place])
            found.append(constraint.T @ penalty @ constraint)
            maps.append(np.eye(size := constraint.shape[1]))
            if self.function != "s" and margin.kind not in ("cr", "cs"):
                even = np.linspace(margin.points[0], margin.points[-1], size)
                maps[-1] = by_values(basis(even) @ constraint)
        whole = [
            each
            for each, fixed in zip(tensor_penalties(found, maps), self.fixed, strict=True)
            if not fixed
        ]
        if not self.centred:
            return whole
        return [
            _centred(_centred(each, self._reflectors[0]).T, self._reflectors[0]) for each in whole
        ]


def row_products(slow: Floats, fast: Floats) -> Floats:
    """Each column of `slow` times each column of `fast`."""
    width = slow.shape[1] * fast.shape[1]
    return (slow[:, :, None] * fast[:, None, :]).reshape(len(slow), width)


def indicators(factor: Categories) -> Floats:
    matrix = np.zeros((len(factor.codes), len(factor.levels)))
    matrix[np.arange(len(matrix)), factor.codes] = 1
    return matrix


def check_width(node: Node, columns: int) -> None:
    if columns > limits.PARAMETERS:
        raise node.limit_error(
            f"This needs {columns:,} parameters, and the limit is {limits.PARAMETERS:,}."
        )


def _margins(
    call: Call, variables: list[Node], bs: Node | None, evaluator: Evaluator
) -> list[_Margin]:
    columns = []
    for variable in variables:
        column = evaluator.column(variable) if _has_variable(variable) else None
        if not isinstance(column, Columns) or column.matrix.shape[1] != 1:
            hint = "Name the size, as in k=4." if column is None else "For a factor, use by=."
            raise variable.error(f"A smooth needs one number for each row here. {hint}")
        if np.abs(column.matrix).max() > 1e30:
            raise variable.error("These values are too large to smooth over.")
        if isinstance(variable, Chain):
            evaluator.notes.append(
                f"{smooth_label(call)} smooths over {variable}. R does that only for "
                f"I({variable}), and otherwise takes its first variable alone."
            )
        columns.append(column.matrix[:, 0])
    labels = [str(variable) for variable in variables]
    if len(set(labels)) < len(labels):
        raise call.error("A smooth cannot take the same variable twice.")

    joint = call.function == "s"
    kinds = ["tp" if joint else "cr"]
    if bs is not None:
        with blaming(bs):
            kinds = values.texts(evaluator.value(bs)).tolist()
        if not set(kinds) <= set(bases.KINDS):
            raise bs.error('\'bs\' must be "tp", "cr", "ps", "ts" or "cs".')
    kinds = _one_a_margin(kinds, 1 if joint else len(columns), bs or call, "bs")
    if joint and len(columns) > 1:
        if len(columns) > 2 or kinds != ["tp"]:
            raise call.error('s() takes one variable, or two with bs="tp". Use te() for others.')
        pairs, rows = np.unique(columns[0] + 1j * columns[1], return_inverse=True)
        return [
            _Margin(" and ".join(labels), np.column_stack([pairs.real, pairs.imag]), rows, "tp")
        ]
    distinct = [np.unique(column, return_inverse=True) for column in columns]
    return [
        _Margin(label, points[:, None], rows, kind)
        for label, (points, rows), kind in zip(labels, distinct, kinds, strict=True)
    ]


def _has_variable(node: Node) -> bool:
    return any(isinstance(part, Name) for part in node.walk())


def _one_a_margin(given: list[T], count: int, node: Node, name: str) -> list[T]:
    if len(given) not in (1, count):
        raise node.error(f"'{name}' must have one value" + (f" or {count}." if count > 1 else "."))
    return given * count if len(given) == 1 else given


def _sizes(call: Call, margins: list[_Margin], k: Node | None, evaluator: Evaluator) -> list[int]:
    """Each margin's k. One that is too small is treated as mgcv treats it, with a note."""
    given: list[int | None] = [None] * len(margins)
    if k is not None:
        with blaming(k):
            sizes = [round(size) for size in values.finite(values.numbers(evaluator.value(k)))]
        given = list(_one_a_margin(sizes, len(margins), k, "k"))
        if call.function == "s" and sizes[0] < 0:
            given = [None]
        elif call.function != "s" and min(sizes) < 3:
            given = [None] * len(margins)
            evaluator.notes.append(f"{call} has a k under 3, so as in R every k is the default.")
    with blaming(k or call):
        return [_size(call, *pair, evaluator.notes) for pair in zip(margins, given, strict=True)]


def default_k(function: str, dimensions: int) -> int:
    return _THIN_PLATE_K[dimensions] if function == "s" else _TENSOR_K


def _size(call: Call, margin: _Margin, k: int | None, notes: list[str]) -> int:
    count, dimensions = margin.points.shape
    smallest = bases.smallest_k(margin.kind, dimensions)
    if dimensions > 1 and (count < smallest or not np.ptp(margin.points, axis=0).all()):
        raise BadValueError(f"{margin.label} have too few different values for a surface.")
    if k is None:
        return min(count, default_k(call.function, dimensions))
    if k > count:
        raise BadValueError(
            f"k={k} is too large: {margin.label} has {count} different values here, "
            f"so the largest allowed is k={count}."
        )
    if k < smallest <= count:
        notes.append(f"{call} uses k={smallest}, the smallest that its basis can have.")
    return max(k, min(smallest, count))


def _basis(margin: _Margin, k: int, evaluator: Evaluator) -> bases.Basis:
    return evaluator.remember(lambda: bases.learn(margin.kind, margin.points, k))


def _reflector(matrix: Floats, evaluator: Evaluator) -> Floats:
    """The Householder reflection that sends the column sums to the last column."""

    def learn() -> Floats:
        vector: Floats = np.ones(len(matrix)) @ matrix
        vector[-1] += math.copysign(math.sqrt(vector @ vector), vector[-1])
        return vector * math.sqrt(2 / (vector @ vector))

    return evaluator.remember(learn)


def _centred(matrix: Floats, reflector: Floats) -> Floats:
    """The combinations of columns that sum to zero over the rows: one column fewer."""
    return matrix[:, :-1] - (matrix @ reflector)[:, None] * reflector[:-1]
