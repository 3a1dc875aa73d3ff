"""What an expression evaluates to, and R's rules for mixing such values."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pya4a.arrays import Floats, Integers
from pya4a.formula.syntax import number_text


class BadValueError(Exception):
    """A value that a function cannot take. The evaluator adds the place in the formula."""


@dataclass(frozen=True)
class Categories:
    """R's factor: each row's position among `levels`."""

    codes: Integers
    levels: tuple[str, ...]


@dataclass(frozen=True)
class Columns:
    """Several columns, each named by what follows the term's label."""

    matrix: Floats
    suffixes: tuple[str, ...]


Vector: TypeAlias = NDArray[Any]  # numbers, logicals or text, in one dimension
Value: TypeAlias = Vector | Categories | Columns


def plain(value: Value) -> Vector:
    """A vector, with a factor as its labels."""
    if isinstance(value, Columns):
        raise BadValueError("poly() and smooths must be terms of their own.")
    return np.array(value.levels)[value.codes] if isinstance(value, Categories) else value


def is_text(vector: Vector) -> bool:
    return vector.dtype.kind == "U"


def numbers(value: Value) -> Floats:
    vector = plain(value)
    if is_text(vector):
        kind = "a factor" if isinstance(value, Categories) else "text"
        raise BadValueError(f"Numbers are needed here, not {kind}.")
    return vector.astype(float, copy=False)


def texts(value: Value) -> Vector:
    """Values as R's as.character() writes them."""
    vector = plain(value)
    if is_text(vector):
        return vector
    if vector.dtype == bool:
        return np.where(vector, "TRUE", "FALSE")
    return np.array([number_text(item + 0.0) for item in vector.tolist()], dtype=str)


def logicals(value: Value) -> Vector:
    vector = numbers(value)
    if np.isnan(vector).any():
        raise BadValueError("A condition is undefined for some rows.")
    return np.asarray(vector != 0)


def alike(*values: Value) -> list[Vector]:
    """Vectors of one type: all text if any is."""
    vectors = [plain(value) for value in values]
    return [texts(v) for v in vectors] if any(is_text(v) for v in vectors) else vectors


def same_length(*vectors: Vector) -> list[Vector]:
    """Repeat single values. R would recycle longer ones too, by the order of its rows."""
    lengths = {len(vector) for vector in vectors} - {1}
    if len(lengths) > 1:
        raise BadValueError(
            f"Vectors of lengths {sorted(lengths)} do not match. "
            "To test for one of several values, use %in%."
        )
    return list(np.broadcast_arrays(*vectors))


def one_number(value: Value, name: str) -> float:
    vector = numbers(value)
    if len(vector) != 1 or not np.isfinite(vector[0]):
        raise BadValueError(f"'{name}' must be one finite number.")
    return float(vector[0])


def one_text(value: Value, name: str) -> str:
    vector = plain(value)
    if len(vector) != 1 or not is_text(vector):
        raise BadValueError(f"'{name}' must be one word, in quotes.")
    return str(vector[0])


def finite(vector: Floats) -> Floats:
    if not np.isfinite(vector).all():
        raise BadValueError("This is infinite or undefined for some rows.")
    return vector


def categories(value: Value) -> Categories:
    """A factor of the levels that occur, in order."""
    if isinstance(value, Categories):
        used, codes = np.unique(value.codes, return_inverse=True)
        return Categories(codes, tuple(value.levels[code] for code in used))
    vector = plain(value)
    distinct, codes = np.unique(
        finite(vector) if vector.dtype == float else vector, return_inverse=True
    )
    labels = texts(distinct).tolist()
    levels = tuple(dict.fromkeys(labels))  # numbers that print alike are one level
    if len(levels) < len(labels):
        codes = np.array([levels.index(label) for label in labels])[codes]
    return Categories(codes, levels)


def recoded(factor: Categories, levels: tuple[str, ...]) -> Categories:
    """The same factor on other levels, which must hold all that occur."""
    if factor.levels == levels:
        return factor
    places = {level: place for place, level in enumerate(levels)}
    codes = np.array([places.get(level, -1) for level in factor.levels], np.intp)[factor.codes]
    if (codes < 0).any():
        stranger = factor.levels[factor.codes[np.argmin(codes)]]
        raise BadValueError(f"The value {stranger} is not among the factor's levels.")
    return Categories(codes, levels)
