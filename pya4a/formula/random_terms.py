"""The random terms iid(), rw(), ar1() and separable(): each row's effect, and their options."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeGuard

import numpy as np

from pya4a.arrays import Floats, Integers
from pya4a.formula import values
from pya4a.formula.evaluator import RANDOM, Evaluator, located_at
from pya4a.formula.syntax import Call, Chain, Constant, Formula, Node, Prefix, signed_terms

_ARGUMENTS = ("...", "by", "cor", "sd", "max_sd")
_CORRELATIONS = ("iid", "cs", "ar1")


class RandomTerm(NamedTuple):
    """A term with one effect for each of its steps, such as years, in each series of its `by`.

    `steps` and `series` hold the step and the series of each row. `first_rows` holds a row of the
    data for each (step, series). `correlation` is the kind of correlation between the series.
    `sd` is a formula for the log of the sd, or a fixed sd. `max_sd` is any limit on its estimate.
    """

    call: Call
    steps: Integers
    series: Integers
    first_rows: Integers
    correlation: str
    sd: Formula | float
    max_sd: float | None

    @property
    def has_free_levels(self) -> bool:
        """Whether each series starts wherever the data put it, with no prior."""
        return self.call.function in ("rw", "separable")

    @property
    def label(self) -> str:
        shown = [(name, value) for name, value in self.call.arguments if name in (None, "by")]
        return str(replace(self.call, arguments=tuple(shown)))


def _is_random(node: Node) -> TypeGuard[Call]:
    return isinstance(node, Call) and node.function in RANDOM


def has_random_terms(formula: Formula) -> bool:
    return any(map(_is_random, formula.nodes))


def split_random(formula: Formula) -> tuple[Formula, list[Call]]:
    """Separate the random terms that are added to a formula from the rest of it."""
    right = formula.right
    added = signed_terms(right)
    calls = [node for sign, node in added if sign == "+" and _is_random(node)]
    if not calls:
        return formula, []
    if len(set(calls)) < len(calls):
        raise calls[-1].error("The formula has the same random term twice.")
    rest = tuple((sign, node) for sign, node in added if sign == "-" or not _is_random(node))
    one = Constant(right.source, right.position, 1.0)
    fixed_part = Chain(right.source, right.position, one, rest) if rest else one
    return replace(formula, right=fixed_part), calls


@np.errstate(all="ignore")
def random_term(call: Call, rows: Mapping[str, Floats]) -> RandomTerm:
    evaluator = Evaluator(rows)
    variables, options = call.bind(_ARGUMENTS, required=1)
    if call.function != "iid" and len(variables) > 1:
        raise variables[1].error(f"{call.function}() runs over one variable. Give another as by=.")
    steps = _levels(variables, evaluator)
    series = _levels([options["by"]], evaluator) if "by" in options else np.zeros_like(steps)
    if not steps.any():
        raise call.error(f"{call.function}() needs two or more different values.")
    if call.function == "separable" and (options.keys() != {"by"} or not series.any()):
        raise call.error("separable() takes only by=, which needs two or more levels.")
    correlation = "iid"
    cor = options.get("cor")
    if cor is not None:
        correlation = " ".join(evaluator.converted(cor, values.texts))
        if correlation not in _CORRELATIONS:
            raise cor.error('\'cor\' must be "iid", "cs" or "ar1".')
        if correlation != "iid" and not series.any():
            raise cor.error("'cor' is between the levels of by=, so it needs two or more of them.")
    first_rows = _first_rows(steps, series)
    sd, max_sd = _sd(call, options.get("sd")), _max_sd(options)
    return RandomTerm(call, steps, series, first_rows, correlation, sd, max_sd)


def _first_rows(steps: Integers, series: Integers) -> Integers:
    """Find the first row of each (step, series). A pair with no row takes its series' first."""
    _, first_of_series = np.unique(series, return_index=True)
    first_rows = np.tile(first_of_series, (steps.max() + 1, 1))
    pairs, first_of_pair = np.unique(steps * len(first_of_series) + series, return_index=True)
    first_rows.flat[pairs] = first_of_pair
    return first_rows


def _levels(variables: list[Node], evaluator: Evaluator) -> Integers:
    """Number each row's combination of values, in their order."""
    codes = []
    for variable in variables:
        column = evaluator.column(variable)
        if isinstance(column, values.NumericColumns) and column.matrix.shape[1] != 1:
            raise variable.error("A random term needs one value for each row here.")
        with located_at(variable):
            plain = column.matrix[:, 0] if isinstance(column, values.NumericColumns) else column
            codes.append(values.categories(plain).codes)
    return np.asarray(np.unique(codes, axis=1, return_inverse=True)[1].ravel())


def _sd(call: Call, sd: Node | None) -> Formula | float:
    if sd is None:
        return Formula(call.source, None, Constant(call.source, call.position, 1.0))
    if isinstance(sd, Prefix) and sd.operator == "~":
        return Formula(call.source, None, sd.operand)
    if not sd.variables():
        value = Evaluator({}).number(sd, "sd")
        if 1e-6 <= value <= 1e6:
            return value
    raise sd.error("'sd' is a formula for its log, as in sd=~factor(age), or a number above 0.")


def _max_sd(options: Mapping[str, Node]) -> float | None:
    given = options.get("max_sd")
    if given is None:
        return None
    if "sd" in options:
        raise given.error("'max_sd' limits a single estimated sd, so it cannot go with 'sd'.")
    if not given.variables():
        value = Evaluator({}).number(given, "max_sd")
        if 0.01 <= value <= 10:
            return value
    raise given.error("'max_sd' is a number from 0.01 to 10.")
