"""The largest sizes that pya4a accepts. They are checked before any memory is allocated."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from pya4a.errors import LimitError

P = ParamSpec("P")
R = TypeVar("R")

AGES = 200
YEARS = 500
INDICES = 100
PARAMETERS = 5_000
FORMULA_CHARACTERS = 4_000
FORMULA_NESTING = 50
MODELS = 1_000_000
DRAWN_VALUES = 100_000_000
FORECAST_VALUES = 50_000_000
UNPACKED_BYTES = 2 * 1024**3


def check(count: float, limit: int, what: str, owner: str) -> None:
    """Raise LimitError if `owner` has more than `limit` of `what`, such as ages or years."""
    if count > limit:
        raise LimitError(f"{owner} has {count:,.0f} {what}, and the limit is {limit:,}.")


def within_memory(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function raise LimitError, in place of MemoryError, when memory runs out."""

    @functools.wraps(function)
    def guarded(*arguments: P.args, **options: P.kwargs) -> R:
        try:
            return function(*arguments, **options)
        except MemoryError:
            raise LimitError(
                f"{function.__name__} needs more memory than there is. Ask for fewer draws."
            ) from None

    return guarded
