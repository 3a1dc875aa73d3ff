"""Checks of the numbers that users give as arguments."""

import math
import re
from typing import TypeGuard, TypeVar

import numpy as np

from pya4a.arrays import Floats
from pya4a.errors import DataError

T = TypeVar("T")
_SPAN = re.compile(r"\s*(\d{1,4})\s*(?:[-:\N{EN DASH}]\s*(\d{1,4})\s*)?")


def count(value: object, name: str, least: int = 1) -> int:
    """Return an argument as an int of at least `least`. A whole float, as R sends, is accepted."""
    if not is_number(value) or not float(value).is_integer() or value < least:
        raise DataError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def numbers_in(text: str, name: str) -> list[int]:
    """Read ages or years that are written as text, such as "1990-1995, 2001"."""
    numbers: list[int] = []
    for part in text.split(","):
        span = _SPAN.fullmatch(part)
        run = range(int(span[1]), int(span[2] or span[1]) + 1) if span else range(0)
        if not run:
            example = "2-5" if "age" in name else "2011-2024"
            raise DataError(f'{name} must be written as "{example}", not as {text!r:.60}.')
        numbers += run
    return numbers


def spelled_out(given: T, name: str) -> T | list[int]:
    """Turn ages or years that are given as text into a list, and leave any other form as it is."""
    return numbers_in(given, name) if isinstance(given, str) else given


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
