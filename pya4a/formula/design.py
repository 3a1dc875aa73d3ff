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
from pya4a.formula.penalties import Roughness, split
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
_RIDGE = 1e-3  # beside columns whose length is about 1
_MOST_KEPT, _MOST_KEPT_CELLS = 64, 150_000


_Evaluated: TypeAlias = Categories | Columns | Smooth
# A factor of a term: its expression, its value, and how many of its first columns are left out.
_Part: TypeAlias = tuple[Node, _Evaluated, int]


@dataclass(frozen=True, eq=False)
class Design:
    """`matrix` is (rows, columns), and `triangle` is the R of its QR decomposition.

    Penalised columns are all kept, even where they overlap. They then have the rows of `ridge`
    under them in that decomposition. `terms` names the term of each column.
    """

    formula: Formula
    matrix: Floats
    names: tuple[str, ...]
    triangle: Floats
    notes: tuple[str, ...]
    width: int  # before redundant columns were dropped
    terms: tuple[str, ...]
    roughness: tuple[Roughness, ...]
    ridge: Floats
    _rotations: tuple[tuple[Integers, Floats], ...]
    _kept: Integers
    _memory: list[Any]

    def evaluate(self, rows: Mapping[str, Floats]) -> Floats:
        """The same columns on other rows, with the knots, levels and centring of the first."""
        with np.errstate(all="ignore"):
            matrix = Draft(self.formula, rows, self._memory)._columns()[0]
        for columns, rotation in self._rotations:
            matrix[:, columns] = matrix[:, columns] @ rotation
        return matrix[:, self._kept]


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
            self.width += math.prod(_widths(term))
            check_width(term[0][0], self.width)

    @np.errstate(all="ignore")
    def finish(self, penalised: bool = False) -> Design:
        """The design, less each column that is not penalised and that earlier ones span."""
        matrix, names = self._columns()
        rough, rotations = self._split(matrix) if penalised else ([], [])
        ridge = np.zeros((0, len(names)))
        if rough:
            bent = np.concatenate([each.columns for each in rough])
            plain = np.setdiff1d(np.arange(len(names)), bent)
            kept, _, marginal = independent(matrix[:, plain])
            kept, marginal = np.union1d(plain[kept], bent), plain[marginal].tolist()
            ridge = _RIDGE * np.eye(len(names))[bent]
            triangle = _triangle(np.concatenate([matrix, ridge])[:, kept])
        else:
            kept, triangle, marginal = independent(matrix)
        terms = ["(Intercept)"] * self._intercept
        for term in self._terms:
            terms += [":".join(_label(node) for node, _, _ in term)] * math.prod(_widths(term))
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
            tuple(terms[column] for column in kept),
            tuple(each._replace(columns=np.searchsorted(kept, each.columns)) for each in rough),
            ridge[:, kept],
            tuple(rotations),
            kept,
            memory,
        )

    def _split(self, matrix: Floats) -> tuple[list[Roughness], list[tuple[Integers, Floats]]]:
        """Rotate each smooth's columns in place. Each level of a factor has its own penalties."""
        rough, rotations, start = [], [], self._intercept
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
                    rotation, free, matrices = split(matrix[:, columns], penalties)
                    if free < len(columns):
                        matrix[:, columns] = matrix[:, columns] @ rotation
                        rough.append(Roughness(columns[free:], matrices))
                        rotations.append((columns, rotation))
        return rough, rotations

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


def draft_design(
    formula: Formula, rows: Mapping[str, Floats], penalised: bool = False
) -> tuple[int, Callable[[], Design]]:
    """How many columns a design has at most, and a function that builds it.

    Small designs are kept, since refits and searches repeat most of their formulas.
    """
    key = (formula, penalised, *((name, column.tobytes()) for name, column in rows.items()))
    if known := _recent.get(key):
        return known.width, lambda: known
    draft = Draft(formula, rows)

    def finish() -> Design:
        design = draft.finish(penalised)
        if design.matrix.size <= _MOST_KEPT_CELLS:
            with _recent_lock:
                _recent[key] = design
                if len(_recent) > _MOST_KEPT:
                    del _recent[next(iter(_recent))]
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
    label = _label(node)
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


def independent(matrix: Floats) -> tuple[Integers, Floats, list[int]]:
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
