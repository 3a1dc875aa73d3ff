"""The algebra of terms: `a*b - 1` -> a, b, a:b and no intercept. formulaic does the set work."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.types import Factor, OrderedSet, Term

from pya4a import limits
from pya4a.formula import values
from pya4a.formula.evaluator import Evaluator, blaming
from pya4a.formula.parser import parse
from pya4a.formula.syntax import Call, Chain, Constant, Group, Name, Node, Prefix, number_text

_OPERATORS: dict[str, Callable[..., Any]] = {
    operator.symbol: operator.to_terms
    for operator in DefaultOperatorResolver().operators
    if operator.arity == 2 and operator.symbol in "*:"
}
_TERM_OPERATORS = {"+", "-", "*", ":", "/", "^", "%in%"}


class Terms(NamedTuple):
    """Each term is the labels of its factors, and `factors` gives each label's expression."""

    intercept: bool
    terms: list[tuple[str, ...]]
    factors: dict[str, Node]


def expand(right: Node, evaluator: Evaluator) -> Terms:
    """The terms of a right side, in R's order: main effects first."""
    expander = _Expander(evaluator)
    found = expander.terms(right, adding=True)
    order = list(expander.factors)
    terms = [tuple(sorted((f.expr for f in term.factors), key=order.index)) for term in found]
    return Terms(expander.intercept, sorted(terms, key=len), expander.factors)


class _Expander:
    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.intercept = True
        self.factors: dict[str, Node] = {}

    def terms(self, node: Node, adding: bool) -> Any:
        """An ordered set of formulaic terms. As in R, a 0 or 1 only switches the intercept."""
        match node:
            case Constant(value=0.0 | 1.0):
                self.intercept = (node.value == 1) == adding
                return OrderedSet()
            case Constant():
                raise node.error("The only constants that can be terms are 0 and 1.")
            case Group():
                return self.terms(node.inner, adding)
            case Prefix(operator="+"):
                return self.terms(node.operand, adding)
            case Prefix(operator="-"):
                self.terms(node.operand, not adding)
                return OrderedSet()
            case Call(function="trawl"):
                return self.terms(self._trawl(node), adding)
            case Chain() if node.rest[0][0] in _TERM_OPERATORS:
                result = self.terms(node.first, adding)
                for operator, operand in node.rest:
                    result = self._combine(result, operator, operand, adding)
                return result
        self.factors.setdefault(label := str(node), node)
        return OrderedSet([Term([Factor(label)])])

    def _combine(self, left: Any, operator: str, operand: Node, adding: bool) -> Any:
        if operator == "^":
            power = operand.value if isinstance(operand, Constant) else None
            if not isinstance(power, float) or not power.is_integer() or power < 1:
                raise operand.error("Terms take a whole power. For arithmetic, use I().")
            result = left
            for _ in range(min(int(power), len(left)) - 1):
                result = _cross("*", result, left, operand)
            return result
        if operator not in _TERM_OPERATORS:
            raise operand.error(f"For arithmetic with {operator}, use I().")
        right = self.terms(operand, adding != (operator == "-"))
        if operator == "+":
            return left | right
        if operator == "-":
            return left - right
        if not left or not right:
            raise operand.error(f"'{operator}' needs terms on both sides. For arithmetic, use I().")
        if operator == "/":
            return left | _cross(":", _all_together(left), right, operand)
        if operator == "%in%":
            return _cross(":", left, _all_together(right), operand)
        return _cross(operator, left, right, operand)

    def _trawl(self, call: Call) -> Node:
        """FLa4a's shorthand for a smooth selectivity, fixed or changing over the years."""
        _, options = call.bind(("plateau", "selectivity"))
        ages, years = (
            values.numbers(self.evaluator.value(Name(call.source, call.position, name)))
            for name in ("age", "year")
        )
        age, selectivity = "age", "fixed"
        if "plateau" in options:
            plateau = self.evaluator.number(options["plateau"], "plateau")
            age, ages = f"pmin(age, {number_text(plateau)})", np.minimum(ages, plateau)
        if "selectivity" in options:
            with blaming(options["selectivity"]):
                selectivity = values.one_text(
                    self.evaluator.value(options["selectivity"]), "selectivity"
                )
        age_count, year_count = self.evaluator.remember(lambda: (len(set(ages)), len(set(years))))
        k = math.ceil(age_count / 2)
        if selectivity and "fixed".startswith(selectivity):
            text = f"s({age}, k={k}) + s(year, k={math.ceil(0.5 * year_count)})"
        elif selectivity and "variable".startswith(selectivity):
            text = f"te({age}, year, k=c({k}, {math.ceil(0.35 * year_count)}))"
        else:
            raise options["selectivity"].error('\'selectivity\' must be "fixed" or "variable".')
        return parse(text).right


def _all_together(terms: Any) -> Any:
    return OrderedSet([Term(factor for term in terms for factor in term.factors)])


def _cross(operator: str, left: Any, right: Any, node: Node) -> Any:
    if len(left) * len(right) > limits.PARAMETERS:
        raise node.limit_error(f"This gives more than the limit of {limits.PARAMETERS:,} terms.")
    return _OPERATORS[operator](left, right)
