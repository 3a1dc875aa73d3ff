"""Checks of the arguments that the verbs share."""

from typing import Any

import numpy as np

from pya4a.assessment.fit import Fit
from pya4a.errors import DataError


def one_fit(fit: Any, verb: str) -> Fit[Any]:
    if not isinstance(fit, Fit):
        hint = " Take one, as in fits[0]." if hasattr(fit, "overview") else ""
        raise DataError(f"{verb} takes one fit, not {type(fit).__name__}.{hint}")
    return fit


def converged_fit(fit: Any, verb: str) -> Fit[Any]:
    checked = one_fit(fit, verb)
    if not checked.converged:
        raise DataError(
            f"{verb} needs a fit that converged, and this one did not: "
            f"{'; '.join(checked.problems)}."
        )
    return checked


def count(value: Any, name: str, least: int = 1) -> int:
    """A whole number, which from R may come as a float."""
    number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if not number or not float(value).is_integer() or value < least:
        raise DataError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def generator(seed: Any) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else count(seed, "seed", 0))
