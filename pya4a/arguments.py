"""Checks of the numbers that users give as arguments."""

import math
from typing import TypeGuard

import numpy as np

from pya4a.errors import DataError


def count(value: object, name: str, least: int = 1) -> int:
    """Check that an argument is a whole number. From R it may come as a float."""
    if not is_number(value) or not float(value).is_integer() or value < least:
        raise DataError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else count(seed, "seed", 0))


def is_number(value: object) -> TypeGuard[float]:
    return (
        isinstance(value, int | float | np.number)
        and not isinstance(value, bool)
        and math.isfinite(value)
    )
