"""The tree that a formula is parsed into. Each node prints as R would print it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from pya4a.errors import FormulaError, FormulaLimitError
from pya4a.wording import suggestion

_UNSPACED_OPERATORS = {"^", ":", "/", "%%", "%/%"}


@dataclass(frozen=True)
class Node:
    """A part of a formula. It starts at the character `position` of the text `source`."""

    source: str = field(compare=False, repr=False)
    position: int = field(compare=False, repr=False)

    def error(self, message: str) -> FormulaError:
        """Return an error whose message points at this part of the formula."""
        return FormulaError(point_at(self.source, self.position, message))

    def limit_error(self, message: str) -> FormulaLimitError:
        return FormulaLimitError(point_at(self.source, self.position, message))

    def walk(self) -> Iterator[Node]:
        """Yield this node and every node inside it, from left to right."""
        pending: list[object] = [self]
        while pending:
            item = pending.pop()
            if isinstance(item, Node):
                yield item
                pending.extend(reversed(vars(item).values()))
            elif isinstance(item, tuple):
                pending.extend(reversed(item))

    def rewritten(self, change: Callable[[Node], Node]) -> Node:
        """Copy the tree, with `change` applied to each node after the nodes inside it."""

        def inside(item: object) -> object:
            if isinstance(item, tuple):
                return tuple(map(inside, item))
            return item.rewritten(change) if isinstance(item, Node) else item

        build: Callable[..., Node] = type(self)
        return change(build(*map(inside, vars(self).values())))

    def variables(self) -> set[str]:
        """Return the names of the variables that this expression uses."""
        return {node.name for node in self.walk() if isinstance(node, Name)}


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

    def __str__(self) -> str:
        return f"({self.inner})"


@dataclass(frozen=True)
class Prefix(Node):
    operator: str
    operand: Node

    def __str__(self) -> str:
        return f"{self.operator}{self.operand}"


@dataclass(frozen=True)
class Chain(Node):
    """Operators of equal precedence, applied from left to right.

    The operands are in a flat tuple, so that a long sum does not make a deep tree.
    """

    first: Node
    rest: tuple[tuple[str, Node], ...]

    def __str__(self) -> str:
        parts = [str(self.first)]
        for operator, operand in self.rest:
            parts += [
                operator if operator in _UNSPACED_OPERATORS else f" {operator} ",
                str(operand),
            ]
        return "".join(parts)


@dataclass(frozen=True)
class Call(Node):
    function: str
    arguments: tuple[tuple[str | None, Node], ...]

    def __str__(self) -> str:
        parts = [f"{name} = {value}" if name else str(value) for name, value in self.arguments]
        return f"{self.function}({', '.join(parts)})"

    def bind(self, names: Sequence[str], required: int = 0) -> tuple[list[Node], dict[str, Node]]:
        """Match the call's arguments to `names` as R does, by name first and then by position.

        The first `required` names must be given. The result is the list of arguments that "..."
        took, and a dict of the others by name.
        """
        named = self._named_arguments(names)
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
            if name == "..." and not extra:
                raise self.error(f"{self.function}() needs an argument.")
            if name != "..." and name not in named:
                raise self.error(f"{self.function}() needs the argument '{name}'.")
        return extra, named

    def _named_arguments(self, names: Sequence[str]) -> dict[str, Node]:
        """Return the arguments that were given by name, under their full names."""
        named: dict[str, Node] = {}
        known = [name for name in names if name != "..."]
        for name, value in self.arguments:
            if name is None:
                continue
            full_name = name
            # R accepts an abbreviated name, except for the arguments that follow "...".
            if name not in known and "..." not in names:
                completions = [each for each in known if each.startswith(name)]
                if len(completions) == 1:
                    full_name = completions[0]
            if full_name not in known:
                hint = suggestion(name, known)
                raise value.error(f"{self.function}() has no argument '{name}'. {hint}")
            if full_name in named:
                raise value.error(f"'{full_name}' is given twice.")
            named[full_name] = value
        return named


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `response` is the 'F' of 'log F ~ …', or None with no left side."""

    text: str
    response: str | None
    right: Node

    def __hash__(self) -> int:
        return hash(self.text)  # Hashing the text is much faster than hashing the tree.

    def __str__(self) -> str:
        return f"~{self.right}"

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        return tuple(self.right.walk())

    def variables(self) -> set[str]:
        return {node.name for node in self.nodes if isinstance(node, Name)}


def signed_terms(right: Node) -> list[tuple[str, Node]]:
    """List the terms of a sum, each with the sign before it."""
    if isinstance(right, Chain) and right.rest[0][0] in "+-":
        return [("+", right.first), *right.rest]
    return [("+", right)]


def number_text(value: float) -> str:
    """Write a number with at most 15 significant digits, as R does."""
    return f"{value:.15g}"


def point_at(source: str, position: int, message: str) -> str:
    """Return the message, followed by the formula with a caret under `position`."""
    start = max(0, position - 60)
    shown = "".join(c if c.isprintable() else " " for c in source[start : position + 60])
    return f"{message}\n    {shown}\n    {' ' * (position - start)}^"
