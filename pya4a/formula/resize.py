"""Shrink the smooths over one variable, so that they stay as flexible on fewer of its values."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from pya4a.arrays import Floats
from pya4a.formula import values
from pya4a.formula.evaluator import SMOOTHS, Evaluator
from pya4a.formula.parser import parse
from pya4a.formula.smooths import default_k
from pya4a.formula.syntax import Call, Chain, Group, Name, Node, Prefix

_SMALLEST_K = 3


def resized(text: str, over: str, old: Mapping[str, Floats], new: Mapping[str, Floats]) -> str:
    """Each k over that variable, in proportion to its distinct values on the `new` rows."""

    def resize(call: Call) -> Call:
        variables, options = call.bind(("...", "k", "bs", "by", "fx"))
        margins = [variables] if call.function == "s" else [[each] for each in variables]
        if over not in _names(*variables) or ("k" in options and _names(options["k"])):
            return call
        sizes = np.full(len(margins), -1.0)
        if "k" in options:
            sizes[:] = values.numbers(Evaluator({}).value(options["k"]))
            sizes = sizes.round()
            if call.function != "s" and sizes.min() < _SMALLEST_K:  # then every k is the default
                sizes[:] = -1
        for place, margin in enumerate(margins):
            known = _names(*margin) <= old.keys()
            before, after = (_distinct(margin, rows) if known else np.inf for rows in (old, new))
            if sizes[place] < 0:
                sizes[place] = min(default_k(call.function, len(margin)), before)
            if known and over in _names(*margin) and sizes[place] > _SMALLEST_K:
                sizes[place] = max(int(sizes[place] * after / before + 0.5), _SMALLEST_K)
        listed = ", ".join(f"{size:g}" for size in sizes)
        k = parse(f"~c({listed})" if len(sizes) > 1 else f"~{listed}").right
        rest = [(name, node) for name, node in options.items() if name != "k"]
        arguments = (*((None, node) for node in variables), ("k", k), *rest)
        return dataclasses.replace(call, arguments=arguments)

    return f"~{_with_smooths(parse(text).right, resize)}"


def _names(*nodes: Node) -> set[str]:
    return {part.name for node in nodes for part in node.walk() if isinstance(part, Name)}


def _distinct(margin: list[Node], rows: Mapping[str, Floats]) -> int:
    with np.errstate(all="ignore"):
        columns = [values.numbers(Evaluator(rows).value(node)) for node in margin]
    return len(set(zip(*(column.tolist() for column in columns), strict=True)))


def _with_smooths(node: Node, change: Callable[[Call], Call]) -> Node:
    def inside(part: Node) -> Node:
        return _with_smooths(part, change)

    match node:
        case Call() if node.function in SMOOTHS:
            return change(node)
        case Call():
            arguments = tuple((name, inside(part)) for name, part in node.arguments)
            return dataclasses.replace(node, arguments=arguments)
        case Group():
            return dataclasses.replace(node, inner=inside(node.inner))
        case Prefix():
            return dataclasses.replace(node, operand=inside(node.operand))
        case Chain():
            rest = tuple((operator, inside(part)) for operator, part in node.rest)
            return dataclasses.replace(node, first=inside(node.first), rest=rest)
    return node
