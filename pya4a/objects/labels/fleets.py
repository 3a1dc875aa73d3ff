"""The names of surveys, and the words for what they measure."""

import difflib
import re

from pya4a.objects.labels.words import tidy, words_of


def index_kind(text: str) -> str | None:
    """Return "numbers", "biomass" or "ssb" for the `type` of an FLIndex."""
    words = set(words_of(text))
    if words & {"ssb", "spawning", "spawners", "egg", "eggs"}:
        return "ssb"
    if words & {"biomass", "bio", "tsb", "weight", "kg", "tonnes"}:
        return "biomass"
    # FLSAM's "con" is a survey at age with correlated errors.
    return (
        "numbers"
        if words <= {"numbers", "number", "abundance", "n", "at", "age", "con", "na"}
        else None
    )


def kind_in_title(title: str) -> str | None:
    """Return the kind of index that a column's title or a caption states, if it states one."""
    kind = index_kind(title)
    if kind in ("ssb", "biomass"):
        return kind
    return "numbers" if {"number", "numbers"} & set(words_of(title)) else None


def same_name(name: str) -> str:
    """Return a form that is equal for names that differ only in spacing or letter case."""
    return tidy(name).casefold().replace(" ", "")


def look_alike(name: str, other: str) -> bool:
    """Tell whether two names differ by no more than punctuation or a slip of typing."""
    first, second = ("".join(words_of(each)) for each in (name, other))
    if re.findall("[0-9]+", first) != re.findall("[0-9]+", second):
        return False
    return difflib.SequenceMatcher(None, first[:100], second[:100]).ratio() > 0.85
