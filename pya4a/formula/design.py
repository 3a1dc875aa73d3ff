"""Build a design matrix of independent, named columns from a formula and rows of data."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias, TypeGuard

import numpy as np

from pya4a.arrays import Floats, Integers
from pya4a.formula.evaluator import SMOOTHS, Evaluator, located_at
from pya4a.formula.margins import smooth_label
from pya4a.formula.penalties import Roughness, split
from pya4a.formula.redundancy import (
    SmoothColumns,
    independent,
    independent_in,
    kept_by_fla4a,
    triangle_of,
)
from pya4a.formula.smooths import Smooth, check_width, indicators, row_products
from pya4a.formula.syntax import Call, Formula, Node
from pya4a.formula.terms import Terms, expand
from pya4a.formula.values import Categories, Columns
from pya4a.wording import distinct_names, listing

_RIDGE = 1e-3  # This is small beside the penalised columns, whose norm is about 1.


_Rotations: TypeAlias = list[tuple[Integers, Floats]]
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
    lost_as_in_fla4a
        Whether FLa4a's tolerance changed what the columns span.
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
    lost_as_in_fla4a: bool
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
        self._smooths = [each for each in evaluated.values() if isinstance(each, Smooth)]
        _check_links(self._smooths)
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
    def finish(self, penalised: bool = False, tolerance: float = 0.0) -> Design:
        """Build the design, and drop each unpenalised column that earlier columns span."""
        matrix, names = self.columns()
        roughness, rotations = self._split(matrix) if penalised else ([], [])
        changes_span = False
        ridge = np.zeros((0, len(names)))
        if roughness:
            smoothed = np.concatenate([each.columns for each in roughness])
            unpenalised = np.setdiff1d(np.arange(len(names)), smoothed)
            kept, _, borderline = independent(matrix[:, unpenalised])
            kept = np.union1d(unpenalised[kept], smoothed)
            borderline = unpenalised[borderline].tolist()
            ridge = _RIDGE * np.eye(len(names))[smoothed]
            triangle = triangle_of(np.concatenate([matrix, ridge])[:, kept])
        else:
            kept, triangle, borderline = independent_in(whole := triangle_of(matrix))
            if (
                tolerance
                and not penalised
                and (found := self._as_in_fla4a(matrix, whole, tolerance))
            ):
                theirs, changes = found
                changes_span = len(theirs) != len(kept) or bool(borderline and changes)
            if changes_span:
                for columns, change in changes:
                    matrix[:, columns] = matrix[:, columns] @ change
                kept, rotations, triangle = theirs, changes, triangle_of(matrix[:, theirs])
                borderline, dropped = [], [name for i, name in enumerate(names) if i not in kept]
                self._evaluator.notes.append(
                    f"{len(kept)} of its {len(names)} columns are kept, as in FLa4a. The others "
                    f"are spanned by these, exactly or very nearly: {listing(dropped)}."
                )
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
            changes_span,
            tuple(each._replace(columns=np.searchsorted(kept, each.columns)) for each in roughness),
            ridge[:, kept],
            tuple(rotations),
            kept,
            self._evaluator.remember.records,
        )

    def _placed_terms(self) -> Iterator[tuple[list[_Part], Integers]]:
        """Yield each term with the positions of its columns, which have an axis for each part."""
        start = self._intercept
        for term in self._terms:
            widths = _widths(term)
            yield term, start + np.arange(math.prod(widths)).reshape(widths, order="F")
            start += math.prod(widths)

    def _as_in_fla4a(
        self, matrix: Floats, triangle: Floats, tolerance: float
    ) -> tuple[Integers, _Rotations] | None:
        """Return the columns that FLa4a keeps, and the changes that give those from `matrix`."""
        theirs, changes, nestable, parametric = triangle.copy(), [], [], self.width
        for term, places in self._placed_terms():
            smooth = term[0][1]
            kinds = [part.function for _, part, _ in term if isinstance(part, Smooth)]
            if kinds and (len(term) > 1 or kinds == ["ti"]):
                return None  # FLa4a cannot fit this.
            if isinstance(smooth, Smooth) and places.size:
                change, parametric = smooth.in_mgcvs_form(), min(parametric, places[0])
                changes += [(columns, change) for columns in places.reshape(-1, smooth.count)]
                if not (smooth.by or smooth.is_random):
                    nestable.append(SmoothColumns(places, frozenset(map(str, smooth.variables))))
        for columns, change in changes:
            theirs[:, columns] = triangle[:, columns] @ change
        constant = triangle[:, : self._intercept]
        if not self._intercept and nestable:
            weights = np.linalg.lstsq(matrix[:, :parametric], np.ones((len(matrix), 1)))[0]
            if np.allclose(matrix[:, :parametric] @ weights, 1):
                constant = triangle[:, :parametric] @ weights
        if not np.isfinite(theirs).all():
            return None
        return kept_by_fla4a(theirs, constant, nestable, tolerance), changes

    def _split(self, matrix: Floats) -> tuple[list[Roughness], _Rotations]:
        """Split each smooth into unpenalised and penalised columns, by rotating `matrix` in place.

        The result is the penalties and the rotations. Each level of a factor has its own.
        """
        roughness, rotations = [], []
        for term, places in self._placed_terms():
            smooths = [(i, part) for i, (_, part, _) in enumerate(term) if isinstance(part, Smooth)]
            if len(smooths) > 1:
                raise term[0][0].error("A product of smooths has no penalty. Use te() or ti().")
            for axis, smooth in smooths:
                if not smooth.count or not (penalties := smooth.penalties()):
                    continue
                if {"sp", "id"} & {*smooth.options} or smooth.margins[0].family.kind == "ad":
                    self._evaluator.notes.append(
                        f"{_label(term[axis][0])} has its own estimated smoothness, the same over "
                        'its whole range. sp, id and bs="ad" do not change that.'
                    )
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


def _check_links(smooths: list[Smooth]) -> None:
    """Refuse an `id` that would give a smooth another's basis, as it does in mgcv."""
    first: dict[str, object] = {}
    for smooth in smooths:
        basis = [*map(str, smooth.variables), smooth.sizes, [m.family for m in smooth.margins]]
        if (link := smooth.options.get("id")) and first.setdefault(str(link), basis) != basis:
            raise link.error("Smooths that share an 'id' must have the same variables, k and bs.")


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
