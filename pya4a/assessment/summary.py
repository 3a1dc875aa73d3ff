"""A fit as a page of text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd


class Summary(str):
    """Text that shows as itself at a prompt, without quotes."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def summarise(fit: Any, years: int) -> Summary:
    """`fit` is a Fit, whose module imports this one."""
    opening, settings = fit._description()
    verdict = "Converged" if fit.converged else "NOT CONVERGED: do not use these estimates"
    components = {**fit.nlogl_components, "total": fit.nlogl}
    width = max(len(f"{value:z.3f}") for value in components.values())
    sections = [
        opening,
        aligned(settings),
        [f"{verdict} (largest gradient {fit.maxgrad:.1e})"],
        bullets("Problems", fit.problems),
        bullets("Notes", fit.notes),
        [
            "Negative log-likelihood",
            *aligned({name: f"{value:z{width}.3f}" for name, value in components.items()}),
        ],
        [
            f"{round(fit.nopar, 1):g} parameters, {fit.nobs} observations, AIC {fit.aic:.2f}, BIC "
            f"{fit.bic:.2f}"
        ],
        last_years("Estimates (95% intervals)", fit.table(), fit._HEADLINES, years),
    ]
    return page(sections)


def page(sections: Iterable[list[str]]) -> Summary:
    return Summary("\n\n".join("\n".join(lines) for lines in sections if lines))


def bullets(title: str, items: Iterable[str]) -> list[str]:
    lines = [
        textwrap.fill(item, 96, initial_indent="  - ", subsequent_indent="    ") for item in items
    ]
    return [title, *lines] if lines else []


def aligned(pairs: Mapping[str, str]) -> list[str]:
    width = max(map(len, pairs), default=0)
    return [f"  {name:{width}}  {value}" for name, value in pairs.items()]


def last_years(
    title: str, table: pd.DataFrame, headlines: Mapping[str, str], years: int
) -> list[str]:
    columns = {
        heading: {
            row.year: with_interval(row) for row in table[table.quantity == name].itertuples()
        }
        for name, heading in headlines.items()
    }
    shown = pd.DataFrame(columns).sort_index().tail(years).fillna("")
    return [title, shown.to_string()] if len(shown) else []


def with_interval(row: Any) -> str:
    if math.isnan(row.lower) or row.lower == row.upper:
        return _rounded(row.estimate)
    return f"{_rounded(row.estimate)} ({_rounded(row.lower)} - {_rounded(row.upper)})"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 99.5 <= value < 1e12 else f"{value:#.3g}"
