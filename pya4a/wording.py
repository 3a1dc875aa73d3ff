"""Pieces of messages."""

import difflib
from collections.abc import Iterable


def spans(numbers: Iterable[float]) -> str:
    """Numbers in short, for messages: '1-3, 7'."""
    runs: list[list[float]] = []
    for number in sorted(set(numbers)):
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return listing([f"{low:g}" if low == high else f"{low:g}-{high:g}" for low, high in runs])


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(number: int, noun: str) -> str:
    """'1 zero', '3 zeros'."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def amount(value: float) -> str:
    """Five significant digits or more, with no exponent for the size of a stock."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:,.5g}"


def significant(value: float) -> str:
    """A table's number: four significant digits, or a whole number from a thousand up."""
    return f"{value:,.0f}" if abs(value) >= 1e3 else f"{value:.4g}"


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them where none is near."""
    known = list(known)
    by_case = {candidate.lower(): candidate for candidate in reversed(known)}
    near = difflib.get_close_matches(str(name).lower(), by_case, n=1, cutoff=0.5)
    if near:
        return f"Did you mean '{by_case[near[0]]}'?"
    return f"Known names: {listing(known, most=30) or 'none'}."


def distinct_names(names: Iterable[str]) -> list[str]:
    """Repeats get .1, .2 and so on, as in R."""
    names = list(names)
    taken, result = set(names), []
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
