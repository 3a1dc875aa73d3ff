"""Evaluate expressions on rows of data. Only the functions of `functions.py` exist here."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np

from pya4a.arrays import Floats
from pya4a.formula import values
from pya4a.formula.functions import FUNCTIONS, PYTHON_NAMES, operate
from pya4a.formula.syntax import Call, Chain, Constant, Group, Name, Node, Prefix
from pya4a.formula.values import BadValueError, Categories, Columns, Value
from pya4a.wording import suggestion

T = TypeVar("T")
SMOOTHS = ("s", "te", "ti")
_NAMED_CONSTANTS = {"T": True, "F": False, "Inf": np.inf, "pi": np.pi}


@contextmanager
def blaming(node: Node) -> Iterator[None]:
    """Turn a bad value into an error that points at `node`."""
    try:
        yield
    except BadValueError as error:
        raise node.error(str(error)) from None


class Evaluator:
    """Evaluates on `rows`, a column by variable.

    Whatever depends on the rows as a whole (levels, knots, centring) goes through `remember`.
    An evaluator given an earlier one's `memory` replays it, and so extends the same design.
    """

    def __init__(self, rows: Mapping[str, Floats], memory: list[Any] | None = None) -> None:
        self.rows = rows
        self.row_count = len(next(iter(rows.values()), [0]))
        self.memory = [] if memory is None else memory
        self._replay = None if memory is None else iter(memory)
        self.notes: list[str] = []

    def remember(self, learn: Callable[[], T]) -> T:
        if self._replay is not None:
            return cast(T, next(self._replay))
        known = len(self.memory)
        learned = learn()
        self.memory[known:] = [learned]  # a replay skips `learn`, and all that it remembered
        return learned

    def value(self, node: Node) -> Value:
        with blaming(node):
            match node:
                case Constant():
                    return np.array([node.value])
                case Name():
                    return self._variable(node)
                case Group():
                    return self.value(node.inner)
                case Prefix(operator="!"):
                    return ~values.logicals(self.value(node.operand))
                case Prefix(operator="-" | "+"):
                    return operate(node.operator, np.zeros(1), self.value(node.operand))
                case Chain():
                    result = self.value(node.first)
                    for operator, operand in node.rest:
                        result = operate(operator, result, self.value(operand))
                    return result
                case Call():
                    return self._call(node)
        raise node.error("A '~' cannot stand here.")

    def number(self, node: Node, name: str) -> float:
        with blaming(node):
            return values.one_number(self.value(node), name)

    def column(self, node: Node) -> Categories | Columns:
        """A value for every row: a factor (of text and logicals too), or numbers."""
        value = self.value(node)
        with blaming(node):
            if not isinstance(value, Categories | Columns):
                numeric = value.dtype == float
                value = Columns(value[:, None], ("",)) if numeric else values.categories(value)
            length = len(value.codes if isinstance(value, Categories) else value.matrix)
            if length != self.row_count:
                raise BadValueError("This must have a value for each row: use a variable in it.")
            if isinstance(value, Columns):
                values.finite(value.matrix)
                return value
            factor = value
            return values.recoded(factor, self.remember(lambda: values.categories(factor).levels))

    def _variable(self, node: Name) -> Value:
        if node.name in self.rows:
            return self.rows[node.name]
        if node.name in _NAMED_CONSTANTS:
            return np.array([_NAMED_CONSTANTS[node.name]])
        raise node.error(
            f"Unknown variable '{node.name}'. {suggestion(node.name, self.rows)} "
            "A covariate must be given in covar, and a constant written out."
        )

    def _call(self, call: Call) -> Value:
        if call.function in (*SMOOTHS, "trawl"):
            raise call.error(f"{call.function}() must be a term of its own.")
        if call.function == "list":
            raise call.error('Give several formulas as a Python list, such as ["~1", "~age"].')
        if call.function not in FUNCTIONS:
            hint = suggestion(call.function, [*FUNCTIONS, *SMOOTHS, "trawl"])
            raise call.error(f"Unknown function '{call.function}'. {hint}")
        function = FUNCTIONS[call.function]
        extra, named = call.bind(function.arguments, function.required)
        return function.compute(
            *([self.remember] if function.remembers else []),
            *map(self.value, extra),
            **{PYTHON_NAMES.get(name, name): self.value(node) for name, node in named.items()},
        )
