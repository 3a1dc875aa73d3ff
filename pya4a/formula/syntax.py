"""The tree that a formula is parsed into. Each node prints as R would print it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from pya4a.errors import FormulaError, FormulaLimitError
from pya4a.wording import suggestion

_UNSPACED = {"^", ":", "/", "%%", "%/%"}


@dataclass(frozen=True)
class Node:
    """A piece of a formula, which starts at `position` in `source`."""

    source: str = field(compare=False, repr=False)
    position: int = field(compare=False, repr=False)

    def error(self, message: str) -> FormulaError:
        return FormulaError(point_at(self.source, self.position, message))

    def limit_error(self, message: str) -> FormulaLimitError:
        return FormulaLimitError(point_at(self.source, self.position, message))

    def children(self) -> Sequence[Node]:
        return ()

    def walk(self) -> Iterator[Node]:
        pending: list[Node] = [self]
        while pending:
            yield (node := pending.pop())
            pending.extend(reversed(node.children()))


@dataclass(frozen=True)
class Constant(Node):
    value: float | bool | str

    def __str__(self) -> str:
        if isinstance(self.value, bool):
            return str(self.value).upper()
        return f'"{self.value}"' if isinstance(self.value, str) else number_text(self.value)


@dataclass(frozen=True)
class Name(Node):
    name: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Group(Node):
    """An expression in parentheses."""

    inner: Node

    def children(self) -> Sequence[Node]:
        return (self.inner,)

    def __str__(self) -> str:
        return f"({self.inner})"


@dataclass(frozen=True)
class Prefix(Node):
    operator: str
    operand: Node

    def children(self) -> Sequence[Node]:
        return (self.operand,)

    def __str__(self) -> str:
        return f"{self.operator}{self.operand}"


@dataclass(frozen=True)
class Chain(Node):
    """Operators of one precedence, applied from the left. Flat, so a long sum is not deep."""

    first: Node
    rest: tuple[tuple[str, Node], ...]

    def children(self) -> Sequence[Node]:
        return (self.first, *(operand for _, operand in self.rest))

    def __str__(self) -> str:
        parts = [str(self.first)]
        for operator, operand in self.rest:
            parts += [operator if operator in _UNSPACED else f" {operator} ", str(operand)]
        return "".join(parts)


@dataclass(frozen=True)
class Call(Node):
    function: str
    arguments: tuple[tuple[str | None, Node], ...]

    def children(self) -> Sequence[Node]:
        return [argument for _, argument in self.arguments]

    def __str__(self) -> str:
        parts = [f"{name} = {value}" if name else str(value) for name, value in self.arguments]
        return f"{self.function}({', '.join(parts)})"

    def bind(self, names: Sequence[str], required: int = 0) -> tuple[list[Node], dict[str, Node]]:
        """Match arguments to `names` as R does: by name first, then by position.

        Returns what "..." took, and the rest by name. The first `required` names must be given.
        """
        named: dict[str, Node] = {}
        known = [name for name in names if name != "..."]
        for name, value in self.arguments:
            if name is None:
                continue
            # R accepts the start of a name, but not for the names behind "...".
            starts = [] if "..." in names else [full for full in known if full.startswith(name)]
            full = starts[0] if name not in known and len(starts) == 1 else name
            if full not in known:
                hint = suggestion(name, known)
                raise value.error(f"{self.function}() has no argument '{name}'. {hint}")
            if full in named:
                raise value.error(f"'{full}' is given twice.")
            named[full] = value
        extra: list[Node] = []
        free = [name for name in names if name not in named]
        for value in (value for name, value in self.arguments if name is None):
            if not free:
                raise value.error(f"{self.function}() has too many arguments.")
            if free[0] == "...":
                extra.append(value)
            else:
                named[free.pop(0)] = value
        for name in names[:required]:
            if not (extra if name == "..." else name in named):
                needed = "an argument" if name == "..." else f"the argument '{name}'"
                raise self.error(f"{self.function}() needs {needed}.")
        return extra, named


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `response` is the 'F' of 'log F ~ …', or None with no left side."""

    text: str
    response: str | None
    right: Node

    def __hash__(self) -> int:
        return hash(self.text)  # far cheaper than the tree's

    def __str__(self) -> str:
        return f"~{self.right}"

    def variables(self) -> set[str]:
        return {node.name for node in self.right.walk() if isinstance(node, Name)}


def number_text(value: float) -> str:
    return f"{value:.15g}"


def point_at(source: str, position: int, message: str) -> str:
    """The message, then the formula around `position` with a caret under it."""
    start = max(0, position - 60)
    shown = "".join(c if c.isprintable() else " " for c in source[start : position + 60])
    return f"{message}\n    {shown}\n    {' ' * (position - start)}^"
