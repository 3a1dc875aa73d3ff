"""The sizes past which input is refused, before any memory is taken for it."""

from collections.abc import Iterator
from contextlib import contextmanager

from pya4a.errors import LimitError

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
    """Refuse `count` of `what` where it is past `limit`."""
    if count > limit:
        raise LimitError(f"{owner} has {count:,.0f} {what}, and the limit is {limit:,}.")


@contextmanager
def within_memory(owner: str) -> Iterator[None]:
    """Refuse work that is within the limits, but too large for this machine."""
    try:
        yield
    except MemoryError:
        raise LimitError(f"{owner} needs more memory than there is. Ask for fewer draws.") from None
