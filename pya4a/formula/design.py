"""Build a design matrix of independent, named columns from a formula and rows of data."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from threading import Lock
from typing import TypeAlias, TypeGuard

import numpy as np

from pya4a.arrays import Floats, Integers
from pya4a.formula.evaluator import SMOOTHS, Evaluator, located_at
from pya4a.formula.penalties import Roughness, split
from pya4a.formula.smooths import Smooth, check_width, indicators, row_products, smooth_label
from pya4a.formula.syntax import Call, Formula, Node
from pya4a.formula.terms import Terms, expand
from pya4a.formula.values import Categories, Columns
from pya4a.wording import distinct_names, listing

# As in R, a column is dependent if its residual on earlier ones is under this share of its norm.
_DEPENDENT = 1e-7
_RIDGE = 1e-3  # This is small beside the penalised columns, whose norm is about 1.
_CACHED_DESIGNS, _CACHED_CELLS = 64, 150_000


_Evaluated: TypeAlias = Categories | Columns | Smooth
# A part of a term holds its expression, its value, and how many leading columns contrasts drop.
_Part: TypeAlias = tuple[Node, _Evaluated, int]


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix, with what is needed to penalise it and to evaluate it on new rows.

    Attributes
    ----------
    matrix
        The design, of shape (rows, columns).
    names, terms
        The name of each column, and the label of the term that it belongs to.
    triangle
        The R of the QR decomposition of `matrix`, with the rows of `ridge` appended.
    notes
        What the user should know about how the formula was read.
    width
        The number of columns before dependent ones were dropped.
    roughness
        The penalties of the smooths, if the design is penalised.
    ridge
        A row for each penalised column. All such columns are kept even where terms overlap, and
        these rows keep `triangle` invertible.
    """

    formula: Formula
    matrix: Floats
    names: tuple[str, ...]
    triangle: Floats
    notes: tuple[str, ...]
    width: int
    terms: tuple[str, ...]
    roughness: tuple[Roughness, ...]
    ridge: Floats
    _rotations: tuple[tuple[Integers, Floats], ...]
    _kept: Integers
    _records: list[object]

    def evaluate(self, rows: Mapping[str, Floats]) -> Floats:
        """Evaluate the columns on new rows, with the original knots, levels and centring."""
        matrix = Draft(self.formula, rows, self._records).columns()[0]
        for columns, rotation in self._rotations:
            matrix[:, columns] = matrix[:, columns] @ rotation
        return matrix[:, self._kept]


class Draft:
    """A formula that has been checked against its rows, before its design is built.

    `width` is the number of columns, so that a caller can refuse a design that is too large.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, formula: Formula, rows: Mapping[str, Floats], records: list[object] | None = None
    ) -> None:
        self._formula, self._evaluator = formula, Evaluator(rows, records)
        terms = expand(formula.right, self._evaluator)
        evaluated: dict[str, _Evaluated] = {}
        for label in dict.fromkeys(label for term in terms.terms for label in term):
            node = terms.factors[label]
            smooth = Smooth(node, self._evaluator) if _is_smooth(node) else None
            evaluated[label] = smooth or self._evaluator.column(node)
        # As in mgcv, smooths come last.
        self._terms = sorted(
            _with_contrasts(terms, evaluated),
            key=lambda term: any(_is_smooth(part[0]) for part in term),
        )
        self._intercept = self.width = int(terms.intercept)
        for term in self._terms:
            self.width += math.prod(_widths(term))
            check_width(term[0][0], self.width)

    @np.errstate(all="ignore")
    def finish(self, penalised: bool = False) -> Design:
        """Build the design, and drop each unpenalised column that earlier columns span."""
        matrix, names = self.columns()
        roughness, rotations = self._split(matrix) if penalised else ([], [])
        ridge = np.zeros((0, len(names)))
        if roughness:
            smoothed = np.concatenate([each.columns for each in roughness])
            unpenalised = np.setdiff1d(np.arange(len(names)), smoothed)
            kept, _, borderline = independent(matrix[:, unpenalised])
            kept = np.union1d(unpenalised[kept], smoothed)
            borderline = unpenalised[borderline].tolist()
            ridge = _RIDGE * np.eye(len(names))[smoothed]
            triangle = np.asarray(np.linalg.qr(np.concatenate([matrix, ridge])[:, kept], mode="r"))
        else:
            kept, triangle, borderline = independent(matrix)
        terms = ["(Intercept)"] * self._intercept
        for term in self._terms:
            terms += [":".join(_label(node) for node, _, _ in term)] * math.prod(_widths(term))
        if borderline:
            self._evaluator.notes.append(
                f"{listing(names[column] for column in borderline)} is dropped, because the other "
                "terms almost span it. Use poly(), or subtract a typical value first."
            )
        if len(kept) < len(names):
            matrix, names = matrix[:, kept], [names[column] for column in kept]
        return Design(
            self._formula,
            matrix,
            tuple(distinct_names(names)),
            triangle,
            tuple(self._evaluator.notes),
            self.width,
            tuple(terms[column] for column in kept),
            tuple(each._replace(columns=np.searchsorted(kept, each.columns)) for each in roughness),
            ridge[:, kept],
            tuple(rotations),
            kept,
            self._evaluator.remember.records,
        )

    def _split(self, matrix: Floats) -> tuple[list[Roughness], list[tuple[Integers, Floats]]]:
        """Split each smooth into unpenalised and penalised columns, by rotating `matrix` in place.

        The result is the penalties and the rotations. Each level of a factor has its own.
        """
        roughness, rotations, start = [], [], self._intercept
        for term in self._terms:
            widths = _widths(term)
            places = start + np.arange(math.prod(widths)).reshape(widths, order="F")
            start += places.size
            smooths = [(i, part) for i, (_, part, _) in enumerate(term) if isinstance(part, Smooth)]
            if len(smooths) > 1:
                raise term[0][0].error("A product of smooths has no penalty. Use te() or ti().")
            for axis, smooth in smooths:
                if not smooth.count or not (penalties := smooth.penalties()):
                    continue
                for columns in np.moveaxis(places, axis, -1).reshape(-1, smooth.count):
                    with located_at(term[axis][0]):
                        rotation, free, matrices = split(matrix[:, columns], penalties)
                    if free < len(columns):
                        matrix[:, columns] = matrix[:, columns] @ rotation
                        roughness.append(Roughness(columns[free:], matrices))
                        rotations.append((columns, rotation))
        return roughness, rotations

    @np.errstate(all="ignore")
    def columns(self) -> tuple[Floats, list[str]]:
        """Return all the columns, including dependent ones, and their names."""
        blocks = [np.ones((self._evaluator.row_count, self._intercept))]
        names = ["(Intercept)"] * self._intercept
        for term in self._terms:
            block, block_names = _term_columns(term)
            if not np.abs(block).max(initial=0) < 1e150:
                raise term[0][0].error("This term is undefined, or too large to compute with.")
            blocks.append(block)
            names += block_names
        return np.concatenate(blocks, axis=1), names


_cache: dict[Hashable, Design] = {}
_cache_lock = Lock()


def draft_design(
    formula: Formula, rows: Mapping[str, Floats], penalised: bool = False
) -> tuple[int, Callable[[], Design]]:
    """Check a formula against rows of data, and prepare to build its design.

    Small designs are cached, since refits and model searches repeat most of their formulas.

    Parameters
    ----------
    formula
        The result of `parse`.
    rows
        A column of numbers for each variable.
    penalised
        Whether the smooths get roughness penalties.

    Returns
    -------
    tuple
        The greatest number of columns that the design can have, and a function that builds it.

    Examples
    --------
    >>> from pya4a.formula import parse
    >>> width, build = draft_design(parse("~factor(age)"), {"age": np.array([1.0, 2.0, 3.0])})
    >>> build().names
    ('(Intercept)', 'factor(age)2', 'factor(age)3')
    """
    key = (formula, penalised, *((name, column.tobytes()) for name, column in rows.items()))
    if known := _cache.get(key):
        return known.width, lambda: known
    draft = Draft(formula, rows)

    def finish() -> Design:
        design = draft.finish(penalised)
        if design.matrix.size <= _CACHED_CELLS:
            with _cache_lock:
                _cache[key] = design
                if len(_cache) > _CACHED_DESIGNS:
                    del _cache[next(iter(_cache))]
        return design

    return draft.width, finish


def _is_smooth(node: Node) -> TypeGuard[Call]:
    return isinstance(node, Call) and node.function in SMOOTHS


def _label(node: Node) -> str:
    return smooth_label(node) if _is_smooth(node) else str(node)


def _widths(term: list[_Part]) -> list[int]:
    return [len(_suffixes(value)) - dropped for _, value, dropped in term]


def _suffixes(value: _Evaluated) -> tuple[str, ...]:
    return value.levels if isinstance(value, Categories) else value.suffixes


def _with_contrasts(terms: Terms, evaluated: Mapping[str, _Evaluated]) -> list[list[_Part]]:
    """Apply treatment contrasts by R's rule (Chambers and Hastie 1992).

    A factor loses its first level where an earlier term contains the rest of its own term. Without
    an intercept, the first factor keeps every level. formulaic's rule differs for `x:z + z:f`.
    """
    coded = []
    earlier: list[set[str]] = [set()]
    needs_constant = not terms.intercept
    for term in terms.terms:
        parts: list[_Part] = []
        for label in term:
            value, contrasts = evaluated[label], False
            if isinstance(value, Categories):
                rest = set(term) - {label}
                contrasts = not needs_constant and any(rest <= other for other in earlier)
                needs_constant = False
            parts.append((terms.factors[label], value, int(contrasts)))
        coded.append(parts)
        earlier.append(set(term))
    return coded


def _term_columns(term: list[_Part]) -> tuple[Floats, list[str]]:
    """Return the row-wise product of a term's parts, and its names. The first varies fastest."""
    (node, value, dropped), *others = term
    label = _label(node)
    matrix = (indicators(value) if isinstance(value, Categories) else value.matrix)[:, dropped:]
    names = [label + suffix for suffix in _suffixes(value)[dropped:]]
    for part in others:
        slow, slow_names = _term_columns([part])
        matrix = row_products(slow, matrix)
        names = [f"{name}:{slow_name}" for slow_name in slow_names for name in names]
    return matrix, names


def independent(matrix: Floats) -> tuple[Integers, Floats, list[int]]:
    """Find the columns that earlier columns do not span.

    The result is their positions, the R of their QR decomposition, and the positions of the dropped
    columns that were nearly, but not exactly, dependent.
    """
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    thresholds = _DEPENDENT * np.sqrt(np.einsum("ij,ij->j", triangle, triangle))
    is_independent = np.abs(np.diagonal(triangle)) > thresholds[: len(triangle)]
    first = len(is_independent) if is_independent.all() else int(np.argmin(is_independent))
    kept = list(range(first))
    if first == matrix.shape[1]:
        return np.array(kept, np.intp), triangle, []
    # The diagonal is unreliable after the first dependent column, so continue by Gram-Schmidt.
    rest, borderline = triangle[first:], []
    found = np.zeros((len(rest), len(rest)))
    for column in range(first, matrix.shape[1]):
        known, vector = found[: len(kept) - first], rest[:, column]
        for _ in range(2):
            vector = vector - (known @ vector) @ known
        if (length := math.sqrt(vector @ vector)) > thresholds[column]:
            found[len(known)] = vector / length
            kept.append(column)
        elif length > 1e-3 * thresholds[column]:
            borderline.append(column)
    reduced = np.concatenate([triangle[:first, kept], found[: len(kept) - first] @ rest[:, kept]])
    return np.array(kept, np.intp), np.triu(reduced), borderline
