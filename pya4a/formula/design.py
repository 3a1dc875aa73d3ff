"""From a formula and rows of data to a design matrix of independent, named columns."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from threading import Lock
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from scipy.linalg import lapack

from pya4a.arrays import Floats, Integers
from pya4a.formula.evaluator import SMOOTHS, Evaluator
from pya4a.formula.smooths import (
    Smooth,
    check_width,
    indicators,
    row_products,
    smooth_label,
)
from pya4a.formula.syntax import Call, Formula, Node
from pya4a.formula.terms import Terms, expand
from pya4a.formula.values import Categories, Columns
from pya4a.wording import distinct_names, listing

# A column is redundant when this share of its length is all that the earlier ones lack, as in R.
_DEPENDENT = 1e-7
_MOST_KEPT, _MOST_KEPT_CELLS = 64, 150_000


_Evaluated: TypeAlias = Categories | Columns | Smooth
# A factor of a term: its expression, its value, and how many of its first columns are left out.
_Part: TypeAlias = tuple[Node, _Evaluated, int]


@dataclass(frozen=True, eq=False)
class Design:
    """`matrix` is (rows, columns), and `triangle` is the R of its QR decomposition."""

    formula: Formula
    matrix: Floats
    names: tuple[str, ...]
    triangle: Floats
    notes: tuple[str, ...]
    width: int  # before redundant columns were dropped
    _kept: Integers
    _memory: list[Any]

    def evaluate(self, rows: Mapping[str, Floats]) -> Floats:
        """The same columns on other rows, with the knots, levels and centring of the first."""
        with np.errstate(all="ignore"):
            return Draft(self.formula, rows, self._memory)._columns()[0][:, self._kept]


class Draft:
    """A formula checked against its rows. `width` counts its columns, none of which is built."""

    @np.errstate(all="ignore")
    def __init__(
        self, formula: Formula, rows: Mapping[str, Floats], memory: list[Any] | None = None
    ) -> None:
        self._formula, self._evaluator = formula, Evaluator(rows, memory)
        terms = expand(formula.right, self._evaluator)
        evaluated: dict[str, _Evaluated] = {}
        for label in dict.fromkeys(label for term in terms.terms for label in term):
            node = terms.factors[label]
            smooth = Smooth(node, self._evaluator) if _is_smooth(node) else None
            evaluated[label] = smooth or self._evaluator.column(node)
        # As in mgcv, smooths come last.
        self._terms = sorted(
            _coded(terms, evaluated), key=lambda term: any(_is_smooth(part[0]) for part in term)
        )
        self._intercept = self.width = int(terms.intercept)
        for term in self._terms:
            self.width += math.prod(len(_suffixes(value)) - dropped for _, value, dropped in term)
            check_width(term[0][0], self.width)

    @np.errstate(all="ignore")
    def finish(self) -> Design:
        """The design, less each column that earlier ones span."""
        matrix, names = self._columns()
        kept, triangle, marginal = _independent(matrix)
        if marginal:
            self._evaluator.notes.append(
                f"{listing(names[column] for column in marginal)} is dropped, as too close to the "
                "other terms to compute with. Use poly(), or subtract a typical value first."
            )
        if len(kept) < len(names):
            matrix, names = matrix[:, kept], [names[column] for column in kept]
        notes, memory = tuple(self._evaluator.notes), self._evaluator.memory
        return Design(
            self._formula,
            matrix,
            tuple(distinct_names(names)),
            triangle,
            notes,
            self.width,
            kept,
            memory,
        )

    def _columns(self) -> tuple[Floats, list[str]]:
        blocks = [np.ones((self._evaluator.row_count, self._intercept))]
        names = ["(Intercept)"] * self._intercept
        for term in self._terms:
            block, block_names = _term_columns(term)
            if not np.abs(block).max(initial=0) < 1e150:
                raise term[0][0].error("This term is undefined, or too large to compute with.")
            blocks.append(block)
            names += block_names
        return np.concatenate(blocks, axis=1), names


_recent: dict[Hashable, Design] = {}
_recent_lock = Lock()


def draft_design(formula: Formula, rows: Mapping[str, Floats]) -> tuple[int, Callable[[], Design]]:
    """How many columns a design has at most, and a function that builds it.

    Small designs are kept, since refits and searches repeat most of their formulas.
    """
    key = (formula, *((name, column.tobytes()) for name, column in rows.items()))
    if known := _recent.get(key):
        return known.width, lambda: known
    draft = Draft(formula, rows)

    def finish() -> Design:
        design = draft.finish()
        if design.matrix.size <= _MOST_KEPT_CELLS:
            with _recent_lock:
                _recent[key] = design
                if len(_recent) > _MOST_KEPT:
                    del _recent[next(iter(_recent))]
        return design

    return draft.width, finish


def _is_smooth(node: Node) -> TypeGuard[Call]:
    return isinstance(node, Call) and node.function in SMOOTHS


def _suffixes(value: _Evaluated) -> tuple[str, ...]:
    return value.levels if isinstance(value, Categories) else value.suffixes


def _coded(terms: Terms, evaluated: Mapping[str, _Evaluated]) -> list[list[_Part]]:
    """Treatment contrasts by R's rule, which differs from formulaic's for `x:z + z:f`.

    A factor loses its first level where an earlier term holds the rest of its own term.
    Without an intercept, the first factor of all keeps every level.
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
    """The product of a term's factors, the first varying fastest."""
    (node, value, dropped), *others = term
    label = smooth_label(node) if _is_smooth(node) else str(node)
    matrix = (indicators(value) if isinstance(value, Categories) else value.matrix)[:, dropped:]
    names = [label + suffix for suffix in _suffixes(value)[dropped:]]
    for part in others:
        slow, slow_names = _term_columns([part])
        matrix = row_products(slow, matrix)
        names = [f"{name}:{slow_name}" for slow_name in slow_names for name in names]
    return matrix, names


def _triangle(matrix: Floats) -> Floats:
    if not matrix.size:
        return np.zeros((0, matrix.shape[1]))
    packed = lapack.dgeqrf(matrix, lwork=64 * matrix.shape[1])[0]
    return np.asarray(np.triu(packed[: matrix.shape[1]]))


def _independent(matrix: Floats) -> tuple[Integers, Floats, list[int]]:
    """The columns that earlier ones do not span, the R of their QR decomposition, and the
    dropped columns that earlier ones only nearly span."""
    triangle = _triangle(matrix)
    floors = _DEPENDENT * np.sqrt(np.einsum("ij,ij->j", triangle, triangle))
    sound = np.abs(np.diagonal(triangle)) > floors[: len(triangle)]
    first = len(sound) if sound.all() else int(np.argmin(sound))
    kept = list(range(first))
    if first == matrix.shape[1]:
        return np.array(kept, np.intp), triangle, []
    # R's diagonal means nothing past the first redundant column, so go on by Gram-Schmidt.
    rest, marginal = triangle[first:], []
    found = np.zeros((len(rest), len(rest)))
    for column in range(first, matrix.shape[1]):
        known, vector = found[: len(kept) - first], rest[:, column]
        for _ in range(2):
            vector = vector - (known @ vector) @ known
        if (length := math.sqrt(vector @ vector)) > floors[column]:
            found[len(known)] = vector / length
            kept.append(column)
        elif length > 1e-3 * floors[column]:
            marginal.append(column)
    reduced = np.concatenate([triangle[:first, kept], found[: len(kept) - first] @ rest[:, kept]])
    return np.array(kept, np.intp), np.triu(reduced), marginal
