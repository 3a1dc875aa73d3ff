"""The largest sizes that pya4a accepts. They are checked before any memory is allocated."""

import functools
import math
import os
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from pya4a.errors import DataError, LimitError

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
STATE_SPACE_GB = 3.0  # The environment variable below may give another.
MEMORY_VARIABLE = "PYA4A_MEMORY_GB"


def check(count: float, limit: int, what: str, owner: str) -> None:
    """Raise LimitError if `owner` has more than `limit` of `what`, such as ages or years."""
    if count > limit:
        raise LimitError(f"{owner} has {count:,.0f} {what}, and the limit is {limit:,}.")


def state_space_gigabytes() -> float:
    """Return the memory that a state-space model may use."""
    given = os.environ.get(MEMORY_VARIABLE, "").strip()
    try:
        gigabytes = float(given) if given else STATE_SPACE_GB
    except ValueError:
        gigabytes = math.nan
    if not gigabytes > 0:
        raise DataError(f"{MEMORY_VARIABLE} must be a number of gigabytes, not {given!r}.")
    return gigabytes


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
