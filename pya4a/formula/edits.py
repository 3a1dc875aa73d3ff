"""Add terms to a formula or take them away, as in R's update(formula, ~ . - term)."""

from collections.abc import Sequence

from pya4a.formula.evaluator import RANDOM
from pya4a.formula.parser import parse
from pya4a.formula.syntax import Call, Name, Node, signed_terms
from pya4a.wording import listing


def edited(formulas: Sequence[str], edit: str) -> list[str]:
    """Put each formula in place of the dot with which `edit` starts.

    A term that `edit` takes away must be in at least one of them.
    """
    (_, dot), *changes = signed_terms(parse(edit).right)
    if not (isinstance(dot, Name) and dot.name == "."):
        raise dot.error("After the dot, add terms or take them away, as in ~ . - iid(year).")
    by_formula = [[term for _, term in signed_terms(parse(each).right)] for each in formulas]
    for sign, change in changes:
        present = dict.fromkeys(_name(term) for terms in by_formula for term in terms)
        if sign == "+":
            if _name(change) in present:
                raise change.error(f"{_name(change)} is there already. Take it away first.")
            by_formula = [[*terms, change] for terms in by_formula]
            continue
        if _name(change) not in present:
            raise change.error(f"This cannot be taken away, as the terms are {listing(present)}.")
        by_formula = [
            [term for term in terms if _name(term) != _name(change)] for terms in by_formula
        ]
    return [f"~{' + '.join(map(str, terms)) or 1}" for terms in by_formula]


def _name(term: Node) -> str:
    """A random term is known by its function and its variables, whatever its options."""
    if isinstance(term, Call) and term.function in RANDOM:
        variables = [str(value) for name, value in term.arguments if name is None]
        return f"{term.function}({', '.join(variables)})"
    return str(term)
