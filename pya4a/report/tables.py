"""The format of a report's tables: headings in words, and numbers suitably rounded."""

import math
import re
from collections.abc import Callable
from typing import TypeGuard

import numpy as np
import pandas as pd

_WORDS = {
    "aic": "AIC",
    "autocorrelation_p": "Autocorrelation p-value",
    "bias": "Mean residual",
    "bias_p": "Mean residual p-value",
    "bic": "BIC",
    "catch_wt": "Catch weight",
    "conditional_aic": "Conditional AIC",
    "data": "Data set",
    "delta": "AIC above the best",
    "discards_wt": "Discard weight",
    "f_ratio": "Relative F",
    "fbar_discards": "Fbar of discards",
    "fbar_landings": "Fbar of landings",
    "fmodel": "F model",
    "harvest_spwn": "F before spawning",
    "landings_wt": "Landing weight",
    "hold_k": "Hold k",
    "m": "Natural mortality",
    "m_spwn": "M before spawning",
    "mase": "MASE",
    "mat": "Maturity",
    "maxgrad": "Largest gradient",
    "n": "Years",
    "n1model": "First-year model",
    "nlogl": "Negative log-likelihood",
    "nobs": "Observations",
    "nopar": "Parameters",
    "p": "p-value",
    "qmodel": "Catchability model",
    "runs_p": "Runs p-value",
    "se": "Standard error",
    "srmodel": "Recruitment model",
    "ssb_ratio": "Relative SSB",
    "stock_n": "Numbers",
    "stock_wt": "Stock weight",
    "vmodel": "Variance model",
}
# Other names are split at their underscores, and these parts have a spelling of their own.
_TERMS = {
    **{"ssb": "SSB", "f": "F", "fbar": "Fbar", "fmsy": "Fmsy", "msy": "MSY"},
    **{"tac": "TAC", "blim": "Blim", "btrigger": "Btrigger", "mohns": "Mohn's", "rho": "rho,"},
}
_LIKELIHOODS = ("nlogl", "aic", "bic", "conditional_aic", "delta")
_PROBABILITIES: tuple[str, ...] = (
    "green",
    "yellow",
    "orange",
    "red",
    "model_weight",
    "prob1",
    "prob2",
    "prob3",
)
_PROBABILITIES += ("closed", "failed", "capped", "yearly_change_in_catch")


def heading(column: object) -> str:
    """Turn a column's name into words. A name that is already in words is unchanged."""
    name = _name(column)
    if of_source := re.fullmatch(r"([a-z0-9_]+)\[(.*)\]", str(column), re.S):
        return f"{heading(of_source[1])}, {of_source[2]}"
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        return str(column)
    if name in _WORDS:
        return _WORDS[name]
    if end := re.fullmatch(r"(.+)_(lower|upper)", name):
        return f"{heading(end[1])}, {end[2]}"
    words = " ".join(_TERMS.get(part, part) for part in name.split("_")).rstrip(",")
    return words[0].upper() + words[1:]


def cells(column: object, values: pd.Series) -> list[dict[str, object]]:
    """Format a column. Each cell has its `text`, and the `number` to sort by, or None."""
    numbers = [float(value) for value in values if _is_number(value)]
    format_number = _notation(_name(column), [each for each in numbers if math.isfinite(each)])
    return [_cell(value, format_number) for value in values]


def significant(number: float) -> str:
    """Format a number to three significant digits, which is ample for any estimate."""
    if number == 0:
        return "0"
    if not 1e-4 <= abs(number) < 1e15:
        return "" if math.isnan(number) else f"{number:.2e}"
    rounded = float(f"{number:.3g}")
    return f"{rounded:,.{max(2 - math.floor(math.log10(abs(rounded))), 0)}f}"


def with_interval(estimate: float, lower: float, upper: float) -> str:
    """Format an estimate, followed by its interval if it has one."""
    if not lower < upper:
        return significant(estimate)
    return f"{significant(estimate)} ({significant(lower)}\u2013{significant(upper)})"


def _name(column: object) -> str:
    return str(column).replace(" ", "_")


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _cell(value: object, format_number: Callable[[float], str]) -> dict[str, object]:
    if isinstance(value, bool | np.bool_):
        return {"text": "yes" if value else "no", "number": None}
    if not _is_number(value):
        return {"text": "" if value is None or value is pd.NA else str(value), "number": None}
    number = float(value)
    return {
        "text": (format_number if math.isfinite(number) else significant)(number),
        "number": number,
    }


def _notation(name: str, numbers: list[float]) -> Callable[[float], str]:
    """Choose the format of a column's numbers, from its name and its finite values."""
    if name in _LIKELIHOODS:  # Their differences matter, so they keep two decimals.
        return lambda number: f"{number:z,.2f}" if abs(number) < 1e12 else significant(number)
    if name == "p" or name.endswith("_p"):
        return lambda number: "<0.001" if number < 0.001 else f"{number:.3f}"
    if name in _PROBABILITIES or name.startswith("below_"):
        return _probability
    if re.search(r"_change(_lower|_upper)?$", name):
        return lambda number: f"{number:+z,.1%}" if number else "0%"
    if name == "nopar":
        return lambda number: f"{round(number, 1):g}"
    if name in ("age", "nobs") or all(each.is_integer() and each < 10_000 for each in numbers):
        return "{:zg}".format  # Years, ages and counts are exact.
    return significant


def _probability(number: float) -> str:
    """Format a probability as a percentage, without ever rounding it to 0% or 100%."""
    if 0 < number < 0.001:
        return "<0.1%"
    if 0.999 < number < 1:
        return ">99.9%"
    return f"{number:.0%}" if number in (0, 1) else f"{number:.1%}"
