"""The smooth terms s(), te() and ti(), with the column spaces and penalties of mgcv's."""

import math
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from pya4a import limits
from pya4a.arrays import Floats, Integers
from pya4a.formula import bases, values
from pya4a.formula.evaluator import Evaluator, located_at
from pya4a.formula.penalties import tensor_penalties, with_shrinkage
from pya4a.formula.syntax import Call, Chain, Node
from pya4a.formula.values import BadValueError, Categories, Columns, T

ARGUMENTS = ("...", "k", "bs", "by", "fx")
_TENSOR_K = 5
_CURVE_K, _SURFACE_K = 10, 30


class Margin(NamedTuple):
    """The variable of one marginal basis. `rows` gives each row's position among its `points`."""

    label: str
    points: Floats
    rows: Integers
    kind: str


def smooth_label(call: Call) -> str:
    """Return mgcv's name for the term, such as 'te(age,year)'."""
    variables = ",".join(str(value) for name, value in call.arguments if name is None)
    return f"{call.function}({variables})"


class Smooth:
    """A smooth term. Its size is known at once, and its columns are built when first needed.

    `count` is the number of its columns for each level of `by`.
    """

    def __init__(self, call: Call, evaluator: Evaluator) -> None:
        variables, options = call.bind(ARGUMENTS, required=1)
        self.function, self.evaluator = call.function, evaluator
        self.margins = margins = margins_of(call, variables, options.get("bs"), evaluator)
        self.sizes = evaluator.remember(lambda: _sizes(call, margins, options.get("k"), evaluator))
        fx = options.get("fx")
        fixed = evaluator.converted(fx, values.logicals).tolist() if fx else [False]
        self.fixed = _per_margin(fixed, len(margins), fx or call, "fx")
        self.by = by = evaluator.column(options["by"]) if "by" in options else None
        if isinstance(by, Columns) and by.matrix.shape[1] != 1:
            raise options["by"].error("'by' must be a factor or one number for each row.")
        varying = isinstance(by, Columns) and evaluator.remember(lambda: bool(np.ptp(by.matrix)))
        self.centred = call.function != "ti" and not varying

        lost = call.function == "ti"  # Centring costs each margin of ti() a column.
        self.count = count = math.prod(k - lost for k in self.sizes) - self.centred
        levels = by.levels if isinstance(by, Categories) else ("",)
        check_width(call, count * len(levels))
        prefix = f":{options['by']}" if by else ""
        self.suffixes = tuple(f"{prefix}{level}.{i + 1}" for level in levels for i in range(count))

    @cached_property
    def matrix(self) -> Floats:
        """The row-wise product of the marginal bases (Wood 2006), centred and times `by`."""
        evaluator, by = self.evaluator, self.by
        self._bases = [
            evaluator.remember(partial(bases.build, margin.kind, margin.points, k))
            for margin, k in zip(self.margins, self.sizes, strict=True)
        ]
        parts = [
            basis(margin.points)[margin.rows]
            for basis, margin in zip(self._bases, self.margins, strict=True)
        ]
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
        """Return the penalties on the columns of one level of `by`, once `matrix` is built."""
        marginal, at_even_points = [], []
        for place, (basis, margin) in enumerate(zip(self._bases, self.margins, strict=True)):
            penalty, constraint = basis.penalty(), np.eye(self.sizes[place])
            penalty = with_shrinkage(penalty) if margin.kind in ("ts", "cs") else penalty
            if self.function == "ti":
                constraint = _centred(constraint, self._reflectors[place])
            marginal.append(constraint.T @ penalty @ constraint)
            at_even_points.append(np.eye(size := constraint.shape[1]))
            if self.function != "s" and margin.kind not in ("cr", "cs"):
                even = np.linspace(margin.points[0], margin.points[-1], size)
                at_even_points[-1] = basis(even) @ constraint
        products = tensor_penalties(marginal, at_even_points)
        kept = [each for each, fixed in zip(products, self.fixed, strict=True) if not fixed]
        if not self.centred:
            return kept
        reflector = self._reflectors[0]
        return [_centred(_centred(each, reflector).T, reflector) for each in kept]


def row_products(slow: Floats, fast: Floats) -> Floats:
    """Multiply each column of `slow` by each column of `fast`, whose index varies fastest."""
    width = slow.shape[1] * fast.shape[1]
    return (slow[:, :, None] * fast[:, None, :]).reshape(len(slow), width)


def indicators(factor: Categories) -> Floats:
    """Return a column of zeros and ones for each level of a factor."""
    matrix = np.zeros((len(factor.codes), len(factor.levels)))
    matrix[np.arange(len(matrix)), factor.codes] = 1
    return matrix


def check_width(node: Node, columns: int) -> None:
    if columns > limits.PARAMETERS:
        raise node.limit_error(
            f"This needs {columns:,} parameters, and the limit is {limits.PARAMETERS:,}."
        )


def margins_of(
    call: Call, variables: list[Node], bs: Node | None, evaluator: Evaluator
) -> list[Margin]:
    """Evaluate a smooth's variables. Two variables in s() share one margin."""
    columns = []
    for variable in variables:
        column = evaluator.column(variable) if variable.variables() else None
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
    kinds = evaluator.converted(bs, values.texts).tolist() if bs else ["tp" if joint else "cr"]
    if bs and not set(kinds) <= set(bases.KINDS):
        raise bs.error('\'bs\' must be "tp", "cr", "ps", "ts" or "cs".')
    kinds = _per_margin(kinds, 1 if joint else len(columns), bs or call, "bs")
    if joint and len(columns) > 1:
        if len(columns) > 2 or kinds != ["tp"]:
            raise call.error('s() takes one variable, or two with bs="tp". Use te() for others.')
        pairs, rows = np.unique(columns[0] + 1j * columns[1], return_inverse=True)
        return [Margin(" and ".join(labels), np.column_stack([pairs.real, pairs.imag]), rows, "tp")]
    distinct = [np.unique(column, return_inverse=True) for column in columns]
    return [
        Margin(label, points[:, None], rows, kind)
        for label, (points, rows), kind in zip(labels, distinct, kinds, strict=True)
    ]


def _per_margin(given: list[T], count: int, node: Node, name: str) -> list[T]:
    """Return one value of an argument for each margin, repeating a single value."""
    if len(given) not in (1, count):
        raise node.error(f"'{name}' must have one value" + (f" or {count}." if count > 1 else "."))
    return given * count if len(given) == 1 else given


def given_k(k: Node, count: int, evaluator: Evaluator) -> list[int]:
    """Evaluate the argument `k`, as a whole number for each of `count` margins."""
    sizes = evaluator.converted(k, lambda value: values.finite(values.numbers(value)))
    return _per_margin([round(size) for size in sizes], count, k, "k")


def _sizes(call: Call, margins: list[Margin], k: Node | None, evaluator: Evaluator) -> list[int]:
    """Return each margin's k. A k that is too small is replaced as in mgcv, with a note."""
    given: list[int | None] = [None] * len(margins)
    if k is not None:
        given = list(sizes := given_k(k, len(margins), evaluator))
        if call.function == "s" and sizes[0] < 0:
            given = [None]
        elif call.function != "s" and min(sizes) < 3:
            given = [None] * len(margins)
            evaluator.notes.append(f"{call} has a k under 3, so as in R every k is the default.")
    with located_at(k or call):
        return [_size(call, *pair, evaluator.notes) for pair in zip(margins, given, strict=True)]


def default_k(function: str, dimensions: int) -> int:
    return _TENSOR_K if function != "s" else _CURVE_K if dimensions == 1 else _SURFACE_K


def _size(call: Call, margin: Margin, k: int | None, notes: list[str]) -> int:
    count, dimensions = margin.points.shape
    smallest = bases.smallest_k(margin.kind, dimensions)
    if dimensions > 1 and (count < smallest or not np.ptp(margin.points, axis=0).all()):
        raise BadValueError(f"{margin.label} have too few different values for a surface.")
    if margin.kind in ("cr", "cs") and np.diff(margin.points[:, 0]).min(initial=1) < 1e-50:
        raise BadValueError(f"Some values of {margin.label} are too close together for knots.")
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


def _reflector(matrix: Floats, evaluator: Evaluator) -> Floats:
    """Return the Householder vector that reflects the column sums onto the last column.

    This absorbs the constraint that a smooth sums to zero over its rows (Wood 2017).
    """

    def learn() -> Floats:
        vector: Floats = np.ones(len(matrix)) @ matrix
        vector[-1] += math.copysign(math.sqrt(vector @ vector), vector[-1])
        return vector * math.sqrt(2 / (vector @ vector))

    return evaluator.remember(learn)


def _centred(matrix: Floats, reflector: Floats) -> Floats:
    """Apply the reflection and drop the last column, so that the others sum to zero."""
    return matrix[:, :-1] - (matrix @ reflector)[:, None] * reflector[:-1]
