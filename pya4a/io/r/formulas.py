"""Convert between the text of a formula and R's formula objects.

An object is built from pya4a's own parse of the text, and so can hold no other R code.
"""

from pya4a.errors import FormulaError
from pya4a.formula import parse, syntax
from pya4a.formula.evaluator import RANDOM, SMOOTHS
from pya4a.formula.functions import FUNCTIONS
from pya4a.io.cells.numbers import number_text
from pya4a.io.r import nodes
from pya4a.io.r.nodes import NUMERIC, RNode
from pya4a.models.a4a.parameters.curves import CURVE_NAMES
from pya4a.wording import suggestion

_KNOWN = (*FUNCTIONS, *SMOOTHS, *RANDOM, "trawl", *CURVE_NAMES)
# R's precedence, to print a call that was not built by R's parser.
_INFIX = {
    **{"~": 1, "|": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7, ":": 9, "^": 11},
    **dict.fromkeys(("==", "!=", "<", ">", "<=", ">="), 5),
    **dict.fromkeys(("%%", "%/%", "%in%"), 8),
}
_PREFIX = {"~": 1, "!": 4, "-": 10, "+": 10}
_ATOM = 12


class FormulaText(str):
    """The text of a formula that came from R, and that goes back as a formula."""

    __slots__ = ()


def formula_node(text: str) -> RNode:
    """Build a one-sided formula, as FLa4a takes them."""
    formula = nodes.call("~", [(None, _expression(parse(text).right))])
    attributes = {"class": nodes.character("formula"), ".Environment": RNode("environment")}
    return formula.having(**attributes)


def _expression(node: syntax.Node) -> RNode:
    def applied(function: str, *operands: RNode) -> RNode:
        return nodes.call(function, [(None, operand) for operand in operands])

    match node:
        case syntax.Constant(value=str()):
            return nodes.character(str(node.value))
        case syntax.Constant():
            kind = "logical" if isinstance(node.value, bool) else "double"
            return nodes.numeric(node.value, kind)
        case syntax.Name():
            return RNode("symbol", node.name)
        case syntax.Group():
            return applied("(", _expression(node.inner))
        case syntax.Prefix():
            return applied(node.operator, _expression(node.operand))
        case syntax.Chain():
            if len(node.rest) > 200:
                raise node.limit_error("A formula for R may have at most 200 terms in a row.")
            result = _expression(node.first)
            for operator, operand in node.rest:
                result = applied(operator, result, _expression(operand))
            return result
    assert isinstance(node, syntax.Call)
    if node.function not in _KNOWN:
        raise node.error(f"Unknown function '{node.function}'. {suggestion(node.function, _KNOWN)}")
    arguments = [(name, _expression(argument)) for name, argument in node.arguments]
    return nodes.call("factor" if node.function == "C" else node.function, arguments)


def formula_text(node: RNode) -> FormulaText:
    """Return a formula's text. Raise FormulaError if it is not one that pya4a could use."""
    text = _printed(node)[0]
    formula_node(text)
    return FormulaText(text)


def _printed(node: RNode) -> tuple[str, int]:
    """Return the text of an expression, and the precedence of its outermost operator."""
    if node.type == "symbol":
        plain = str(node.data).replace(".", "_").isidentifier()
        return (node.data if plain else f"`{node.data}`"), _ATOM
    if node.type in (*NUMERIC, "character"):
        constants = [_constant(value, node.type) for value in node.data]
        if len(constants) == 1:
            return constants[0], _PREFIX["-"] if constants[0].startswith("-") else _ATOM
        return f"c({', '.join(constants)})", _ATOM
    if node.type != "language" or node.data[0][1].type != "symbol":
        raise FormulaError("The formula holds something that is not a name, a number or a call.")
    function = node.data[0][1].data
    names = [name for name, _ in node.data[1:]]
    operands = [_printed(argument) for _, argument in node.data[1:]]

    def within(operand: tuple[str, int], level: int) -> str:
        return operand[0] if operand[1] >= level else f"({operand[0]})"

    if len(operands) == 2 and (level := _INFIX.get(function)):
        rightwards = function == "^"
        left = within(operands[0], level + rightwards)
        right = within(operands[1], level + 1 - rightwards)
        return ("" if function in "^:/" else " ").join([left, function, right]), level
    if len(operands) == 1 and (level := _PREFIX.get(function)):
        return function + within(operands[0], level), level
    named = zip(names, operands, strict=True)
    arguments = [f"{name} = {text}" if name else text for name, (text, _) in named]
    return f"{'' if function == '(' else function}({', '.join(arguments)})", _ATOM


def _constant(value: float | str | None, kind: str) -> str:
    if isinstance(value, str):
        return f"'{value}'" if '"' in value else f'"{value}"'
    if value is None or value != value:
        return "NA"
    if kind == "logical":
        return "TRUE" if value else "FALSE"
    return number_text(value)
