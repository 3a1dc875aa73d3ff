"""A fit as a page of text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import pandas as pd


class Summary(str):
    """Text that shows as itself at a prompt, without quotes."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


class Description(NamedTuple):
    """A fit's model in words. `details` are further settings, which only the report lists."""

    opening: list[str]
    settings: dict[str, str]
    details: Mapping[str, str] = MappingProxyType({})


def likelihood_lines(components: Mapping[str, float]) -> list[str]:
    width = max(len(f"{value:z.3f}") for value in components.values())
    values = {name: f"{value:z{width}.3f}" for name, value in components.items()}
    return ["Negative log-likelihood", *aligned(values)]


def page(*sections: list[str]) -> Summary:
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
            row.year: _with_interval(row.estimate, row.lower, row.upper)
            for row in table[table.quantity == name].itertuples()
        }
        for name, heading in headlines.items()
    }
    shown = pd.DataFrame(columns).sort_index().tail(years).fillna("")
    return [title, shown.to_string()] if len(shown) else []


def _with_interval(estimate: float, lower: float, upper: float) -> str:
    if math.isnan(lower) or lower == upper:
        return _rounded(estimate)
    return f"{_rounded(estimate)} ({_rounded(lower)} - {_rounded(upper)})"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 99.5 <= value < 1e12 else f"{value:#.3g}"
