"""The format of a report's tables: headings in words, and numbers rounded as ICES asks."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np
import pandas as pd

from pya4a.rounding import ices_round, round_amount, three_figures

_HEADINGS = {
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
    "blim": "Blim",
    "btrigger": "Btrigger",
    "f": "F",
    "fbar": "Fbar",
    "fmsy": "Fmsy",
    "mohns": "Mohn's",
    "msy": "MSY",
    "rho": "rho,",
    "ssb": "SSB",
    "tac": "TAC",
}
_LEAST_CHANGE = 5e-6
_LIKELIHOOD_COLUMNS = ("nlogl", "aic", "bic", "conditional_aic", "delta")
_PERCENTAGE_COLUMNS = (
    "green",
    "yellow",
    "orange",
    "red",
    "model_weight",
    "prob1",
    "prob2",
    "prob3",
    "closed",
    "failed",
    "capped",
    "yearly_change_in_catch",
)
# These match a quantity's name, which may go on with the end of an interval or with its units.
_ENDINGS = r"(_lower|_upper|_uncapped|_\(.*\))*"
_AMOUNTS = re.compile(
    r"(catch|landings|discards|yield|ssb|advice_year_ssb|biomass|recruitment|recruits|advice"
    rf"|stock_n|catch_n|landings_n|discards_n|msy|ssbmsy|blim|bpa|btrigger){_ENDINGS}"
)
_RATES = re.compile(
    r"(f|fbar|fbar_landings|fbar_discards|harvest|harvest_rate|depletion|selectivity|\w+_ratio"
    rf"|fmsy|fpa|flim|fp05|mohns_rho_\w+){_ENDINGS}"
)


@dataclass(frozen=True)
class Shown:
    """A number whose text is settled already, in a column of several kinds of quantity."""

    text: str
    number: float


def heading(column: object) -> str:
    """Turn a column's name into words. A name that is already in words is unchanged."""
    of_source = re.fullmatch(r"([a-z0-9_]+)\[(.*)\]", str(column), re.S)  # As in qmodel[ibts].
    if of_source:
        setting, source = of_source.groups()
        return f"{heading(setting)}, {source}"
    name = _name(column)
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        return str(column)
    if name in _HEADINGS:
        return _HEADINGS[name]
    end_of_interval = re.fullmatch(r"(.+)_(lower|upper)", name)
    if end_of_interval:
        quantity, end = end_of_interval.groups()
        return f"{heading(quantity)}, {end}"
    words = " ".join(_TERMS.get(part, part) for part in name.split("_")).rstrip(",")
    return words[0].upper() + words[1:]


def cells(column: object, values: pd.Series) -> list[dict[str, object]]:
    """Format a column. Each cell has its `text`, and the `number` to sort by, or None."""
    format_number = notation_of(str(column), [float(each) for each in values if _is_number(each)])
    return [_cell(value, format_number) for value in values]


def notation_of(quantity: str, values: Iterable[float]) -> Callable[[float], str]:
    """Return the format for these values of a quantity, such as "ssb". NaN has no text."""
    format_number = _notation(_name(quantity), [each for each in values if math.isfinite(each)])
    return lambda number: format_number(number) if math.isfinite(number) else three_figures(number)


def shown(quantity: str, value: float) -> Shown:
    """Format one value of a quantity."""
    return Shown(notation_of(quantity, [value])(value), value)


def shown_as(quantity: str, table: pd.DataFrame) -> pd.DataFrame:
    """Format a table whose cells are all of one quantity."""
    format_number = notation_of(quantity, table.to_numpy(float).ravel().tolist())
    return table.map(lambda number: Shown(format_number(number), number))


def with_intervals(quantity: str, rows: pd.DataFrame) -> list[Shown]:
    """Format rows of an estimate, a lower and an upper limit. An empty interval is left out."""
    format_number = notation_of(quantity, rows.iloc[:, 0].tolist())
    cells = []
    for estimate, lower, upper in rows.itertuples(index=False):
        text = format_number(estimate)
        if lower < upper:
            text += f" ({format_number(lower)}\N{EN DASH}{format_number(upper)})"
        cells.append(Shown(text, estimate))
    return cells


def _name(column: object) -> str:
    return str(column).replace(" ", "_")


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _cell(value: object, format_number: Callable[[float], str]) -> dict[str, object]:
    if isinstance(value, Shown):
        return {"text": value.text, "number": value.number}
    if isinstance(value, bool | np.bool_):
        return {"text": "yes" if value else "no", "number": None}
    if not _is_number(value):
        return {"text": "" if value is None or value is pd.NA else str(value), "number": None}
    return {"text": format_number(float(value)), "number": float(value)}


def _notation(name: str, numbers: list[float]) -> Callable[[float], str]:
    """Choose the format of a column's numbers, from its name and its finite values."""
    if name in _LIKELIHOOD_COLUMNS:
        return _likelihood
    if name == "p" or name.endswith("_p"):
        return _p_value
    if name in _PERCENTAGE_COLUMNS or name.startswith("below_"):
        return _probability
    if re.search(r"_change(_lower|_upper)?$", name):
        return _relative_change
    if name == "nopar":
        return _parameter_count
    if _AMOUNTS.fullmatch(name.lower()):
        largest = [max(map(abs, numbers), default=0)]
        return lambda number: round_amount(number, largest)
    if _RATES.fullmatch(name.lower()):
        return _rate
    if name in ("age", "nobs") or all(each.is_integer() and each < 10_000 for each in numbers):
        return _exact  # These are years, ages or counts.
    return three_figures


def _likelihood(number: float) -> str:
    """Keep two decimals, because the differences between likelihoods matter."""
    return f"{number:z,.2f}" if abs(number) < 1e12 else three_figures(number)


def _rate(number: float) -> str:
    return ices_round(number) if 1e-4 <= abs(number) < 1e4 else three_figures(number)


def _p_value(number: float) -> str:
    return "<0.001" if number < 0.001 else f"{number:.3f}"


def _relative_change(number: float) -> str:
    if abs(number) < _LEAST_CHANGE:
        return "0%"
    return ices_round(100 * number, percent=True) if abs(number) < 1e9 else three_figures(number)


def _parameter_count(number: float) -> str:
    """Keep one decimal, because an effective number of parameters need not be whole."""
    return f"{round(number, 1):g}"


def _exact(number: float) -> str:
    return f"{number:zg}"


def _probability(number: float) -> str:
    """Format a probability as a percentage, without ever rounding it to 0% or 100%."""
    if 0 < number < 0.001:
        return "<0.1%"
    if 0.99 < number < 1:
        return ">99%"
    if number in (0, 1):
        return f"{number:.0%}"
    return ices_round(100 * number, percent=True, sign=False)
