"""Copies of settings, so that the caller's later changes do not reach a model."""

import copy
from collections.abc import Mapping, MutableSequence, MutableSet
from typing import Any

from pya4a.objects.composite import Composite


def copied(value: Any) -> Any:
    """Copy arrays and containers at every depth. Stocks, priors and the like cannot change."""
    if isinstance(value, str | float | int | Composite | None):  # This spares slower tests.
        return value
    if isinstance(value, Mapping):
        return {key: copied(each) for key, each in value.items()}
    if isinstance(value, list | range):
        return [copied(each) for each in value]
    if isinstance(value, tuple):
        return tuple(copied(each) for each in value)
    if isinstance(value, MutableSequence | MutableSet) or hasattr(type(value), "__array__"):
        return copy.deepcopy(value)
    return value
