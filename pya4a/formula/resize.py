"""Resize a formula's splines, so that they are as flexible per value on fewer rows or more."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pya4a.arrays import Floats
from pya4a.formula import margins, transforms
from pya4a.formula.evaluator import SMOOTHS, Evaluator
from pya4a.formula.functions import FUNCTIONS
from pya4a.formula.parser import parse
from pya4a.formula.syntax import Call, Node

_SMALLEST_K = 3
_SIZES = {"df", "degree", "include_intercept", "intercept"}


@np.errstate(all="ignore")
def resized(text: str, over: str, old: Mapping[str, Floats], new: Mapping[str, Floats]) -> str:
    """Scale each `k` and `df` of a spline in the variable `over` by its number of distinct values.

    The formula must be one that is valid on the `old` rows. A size that is computed from a
    variable is left as it is, and so is that of a margin with a variable that `old` lacks.
    """

    def distinct(call: Call, margin: list[Node], rows: Mapping[str, Floats]) -> float:
        if _variables(margin) - rows.keys():
            return np.inf
        return len(margins.margins_of(call, margin, {}, Evaluator(rows))[0].points)

    def scaled(size: float, call: Call, margin: list[Node], least: float = _SMALLEST_K) -> float:
        if over not in _variables(margin) or _variables(margin) - old.keys():
            return size
        before, after = distinct(call, margin, old), distinct(call, margin, new)
        return max(float(np.floor(size * after / before + 0.5)), min(least, size))

    def resize_smooth(call: Call) -> Call:
        variables, options = call.bind(margins.ARGUMENTS)
        k = options.pop("k", None)
        if over not in _variables(variables) or (k and k.variables()):
            return call
        families = margins.families_of(call, len(variables), options, Evaluator(old))
        if families[0].kind == "re":
            return call
        groups = [variables] if call.function == "s" else [[each] for each in variables]
        sizes: Sequence[float] = margins.given_k(k, len(groups), Evaluator({})) if k else [-1]
        if min(sizes) < (0 if call.function == "s" else _SMALLEST_K):  # Every k is the default.
            sizes = [
                min(
                    margins.default_k(call.function, len(group), family), distinct(call, group, old)
                )
                for group, family in zip(groups, families, strict=True)
            ]
        listed = ", ".join(
            f"{scaled(size, call, group):g}" for size, group in zip(sizes, groups, strict=True)
        )
        k = parse(f"~c({listed})" if len(sizes) > 1 else f"~{listed}").right
        unnamed = [(None, node) for node in variables]
        return replace(call, arguments=(*unnamed, ("k", k), *options.items()))

    def resize(call: Node) -> Node:
        if not isinstance(call, Call):
            return call
        if call.function not in (*transforms.SPLINES, "ns"):
            return resize_smooth(call) if call.function in SMOOTHS else call
        _, options = call.bind(FUNCTIONS[call.function].arguments, required=1)
        x = options.pop("x")
        if "df" not in options or _variables([*options.values()]) - {"T", "F"}:
            return call
        given = {name: Evaluator({}).number(options[name], name) for name in _SIZES & {*options}}
        intercept = bool(given.get("include_intercept") or given.get("intercept"))
        df = scaled(given["df"], call, [x], given.get("degree", _SMALLEST_K) + intercept)
        options["df"] = parse(f"~{df:g}").right
        return replace(call, arguments=((None, x), *options.items()))

    return f"~{parse(text).right.rewritten(resize)}"


def _variables(nodes: list[Node]) -> set[str]:
    return {name for node in nodes for name in node.variables()}
