"""Helpers that format numbers, lists and names for messages and summaries."""

import dataclasses
import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

_NOT_IN_XML = re.compile("[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\ud800-\\udfff\\ufffe\\uffff]")
# The classes that a user may give as a setting.
KINDS_IN_WORDS = {
    "BevHolt": "a Beverton-Holt curve",
    "Ricker": "a Ricker curve",
    "Hockey": "a hockey stick",
    "Geomean": "a constant level",
    "IcesRule": "ICES's rule",
    "IndexRule": "an index rule",
    "Shortcut": "the truth with error",
    "StochasticMsy": "the curves of the stochastic reference points",
}


def spans(numbers: Iterable[float], most: int = 8) -> str:
    """Write numbers with consecutive ones as ranges, such as '1-3, 7'."""
    runs: list[list[float]] = []
    for number in sorted(set(numbers)):
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    texts = [f"{low:g}" if low == high else f"{low:g}-{high:g}" for low, high in runs]
    return listing(texts, most)


def listing(items: Iterable[object], most: int = 8) -> str:
    """List the first `most` items, and say how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(number: int, noun: str) -> str:
    """Write a count with its noun, such as '1 zero' or '3 zeros'."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def amount(value: float) -> str:
    """Format a number to five significant digits or more, with no exponent from 1e4 to 1e12."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:,.5g}"


def significant(value: float) -> str:
    """Format a number to four significant digits, or as a whole number from 1,000 up."""
    return f"{value:,.0f}" if abs(value) >= 1e3 else f"{value:.4g}"


def suggestion(name: object, known: Iterable[str]) -> str:
    """Suggest the known name that is most like `name`, or list them all if none is close."""
    known = list(known)
    by_case = {candidate.lower(): candidate for candidate in reversed(known)}
    near = difflib.get_close_matches(str(name).lower(), by_case, n=1, cutoff=0.5)
    if near:
        return f"Did you mean '{by_case[near[0]]}'?"
    return f"Known names: {listing(known, most=30) or 'none'}."


def distinct_names(names: Iterable[str]) -> list[str]:
    """Make names unique by adding .1, .2 and so on to repeats, as R does."""
    names = list(names)
    taken = set(names)
    result = []
    seen: dict[str, int] = {}
    for name in names:
        candidate = name
        while name in seen and candidate in taken:
            seen[name] += 1
            candidate = f"{name}.{seen[name]}"
        seen.setdefault(name, 0)
        taken.add(candidate)
        result.append(candidate)
    return result


def in_words(value: object) -> str:
    """Write a setting's value for a reader who knows no Python."""
    if value is None:
        return "none"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    if isinstance(value, int | np.integer):
        return f"{value:,}" if abs(int(value)) >= 10_000 else str(value)  # A year has no comma.
    if isinstance(value, float | np.floating):
        return significant(float(value))
    if isinstance(value, Mapping | pd.Series):
        return listing((f"{key} {_nested_in_words(each)}" for key, each in value.items()), 20)
    if isinstance(value, list | tuple | range | np.ndarray) and np.ndim(np.array(value, object)):
        items: list[Any] = list(value)
        labels = [int(each) for each in items if isinstance(each, int | np.integer)]
        are_in_order = len(labels) == len(items) and sorted(set(labels)) == labels
        if are_in_order and max(labels, default=0) < 10_000:
            return spans(labels) or "none"
        return listing(map(_nested_in_words, items))
    if dataclasses.is_dataclass(value) and not hasattr(value, "fit"):
        fields = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
        given = {name: each for name, each in fields.items() if isinstance(each, str | int | float)}
        kind = KINDS_IN_WORDS.get(type(value).__name__, "as given")
        return f"{kind} ({in_words(given)})" if given else kind
    return str(getattr(value, "__name__", "as given")).strip("<>").replace("lambda", "a function")


def _nested_in_words(value: object) -> str:
    return f"({in_words(value)})" if isinstance(value, Mapping) else in_words(value)


def printable(text: str) -> str:
    """Replace the characters that XML cannot hold, such as control codes, by spaces."""
    return _NOT_IN_XML.sub(" ", text)


def units_in_words(units: str) -> str:
    """Write the units of numbers, which FLR gives as "1000", for a reader."""
    return {"1": "ones", "1000": "thousands", "1e6": "millions", "10^6": "millions"}.get(
        units, units
    )
