"""Checks of the numbers that users give as arguments."""

import math
from typing import TypeGuard

import numpy as np

from pya4a.arrays import Floats
from pya4a.errors import DataError


def count(value: object, name: str, least: int = 1) -> int:
    """Return an argument as an int of at least `least`. A whole float, as R sends, is accepted."""
    if not is_number(value) or not float(value).is_integer() or value < least:
        raise DataError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def generator(seed: int | None) -> np.random.Generator:
    """Return a random generator for a user's seed, after checking the seed."""
    return np.random.default_rng(None if seed is None else count(seed, "seed", 0))


def is_number(value: object) -> TypeGuard[float]:
    """Tell whether a value is a finite number. True and False do not count."""
    return (
        isinstance(value, int | float | np.number)
        and not isinstance(value, bool)
        and math.isfinite(value)
    )


def as_floats(values: object) -> Floats:
    """Convert an argument to an array of floats, which is one NaN if it does not hold numbers."""
    try:
        return np.array(values, float)
    except (TypeError, ValueError):
        return np.array(np.nan)
