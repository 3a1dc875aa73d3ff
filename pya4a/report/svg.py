"""Small panels drawn straight as SVG, for the figures that have one for every source and age.

Matplotlib takes some 50 ms for a panel, and a report may have a hundred. Lengths are in points.
"""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pya4a.arrays import Floats
from pya4a.plot import style

WIDTH = 72 * style.WIDTH
_LINE, _CHARACTER, _GAP = 11.0, 4.8, 8.0  # The height of a line, a digit's width, and a margin.
_STYLE = (
    "text{font:8px 'DejaVu Sans',Verdana,sans-serif;fill:#222;text-anchor:middle}"
    ".title{font-size:9.5px}.label{font-size:9px}.end{text-anchor:end}.start{text-anchor:start}"
)


class Axis(NamedTuple):
    """The range of an axis, and where it has ticks."""

    low: float
    high: float
    ticks: Floats
    is_log: bool = False

    @classmethod
    def around(cls, values: ArrayLike, most_ticks: int, is_log: bool = False) -> "Axis":
        """Span the finite values, with a margin of 5% on each side."""
        scaled = np.log(values) if is_log else np.asarray(values, float)
        finite = scaled[np.isfinite(scaled)]
        low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
        margin = 0.05 * (high - low) or 0.5
        if is_log:
            low, high = math.exp(low - margin), math.exp(high + margin)
            return cls(low, high, style.log_ticks(low, high, 1 / most_ticks), True)
        ticks = style.round_ticks(most_ticks).tick_values(low - margin, high + margin)
        return cls(low - margin, high + margin, np.asarray(ticks))

    @classmethod
    def of_years(cls, low: float, high: float, most_ticks: int) -> "Axis":
        return cls(low, high, np.asarray(style.year_ticks(most_ticks, 1).tick_values(low, high)))

    def share(self, values: ArrayLike) -> Floats:
        """Return how far along the axis each value lies, from 0 to 1."""
        scale = np.log if self.is_log else np.asarray
        low, high = scale([self.low, self.high])
        return np.asarray((scale(np.asarray(values, float)) - low) / (high - low))

    @property
    def shown(self) -> Floats:
        return self.ticks[(self.low <= self.ticks) & (self.ticks <= self.high)]


class Mark(NamedTuple):
    """A "line", "dots" of a `size` that is their radius, "rings", or a "band" up to `upper`."""

    kind: str
    colour: str
    x: ArrayLike = ()
    y: ArrayLike = ()
    size: ArrayLike = 1.0
    upper: ArrayLike = ()

    def drawn(self, x: Floats, y: Floats, upper: Floats) -> str:
        """Write the mark at these places on the page, leaving out any that are not finite."""
        known = np.isfinite(x + y + (upper if self.kind == "band" else 0))
        if self.kind in ("dots", "rings"):
            each = np.column_stack(np.broadcast_arrays(x, y, self.size))
            circles = (
                f'<circle cx="{a:.1f}" cy="{b:.1f}" r="{r:.1f}"/>'
                for a, b, r in each[np.isfinite(each).all(axis=1)].tolist()
            )
            ring = f'fill="none" stroke="{self.colour}" stroke-width=".8"'
            look = f'fill="{self.colour}"' if self.kind == "dots" else ring
            return f"<g {look}>{''.join(circles)}</g>"
        x, y = x[known], y[known]
        if len(x) == 1:  # A line or a band through one point would not show.
            x, y, known = x + np.array([-3, 3]), y.repeat(2), np.flatnonzero(known).repeat(2)
        if self.kind == "line":
            look = f'fill="none" stroke="{self.colour}" stroke-width="{self.size}"'
            return f'<polyline points="{_points(x, y)}" {look}/>'
        around = _points(np.append(x, x[::-1]), np.append(y, upper[known][::-1]))
        return f'<polygon points="{around}" fill="{self.colour}" opacity=".18"/>'


def _points(x: Floats, y: Floats) -> str:
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x.tolist(), y.tolist(), strict=True))


def _text(x: float, y: float, words: str, kind: str = "", turned: bool = False) -> str:
    place = (
        f'transform="translate({x:.1f} {y:.1f}) rotate(-90)"'
        if turned
        else f'x="{x:.1f}" y="{y:.1f}"'
    )
    return f'<text {place} class="{kind}">{html.escape(words)}</text>'


@dataclass
class Panel:
    """One panel. `title` has a line an item, and `height` is that of the area within its axes."""

    title: Sequence[str]
    across: Axis
    up: Axis
    marks: Iterable[Mark]
    height: float
    label: str = ""
    tick_labels: list[str] = field(init=False)

    def __post_init__(self) -> None:
        self.tick_labels = [style.NUMBERS(each) for each in self.up.shown]

    @property
    def left_margin(self) -> float:
        return (
            _CHARACTER * max(map(len, self.tick_labels), default=0) + 7 + _LINE * bool(self.label)
        )

    def drawn(self, left: float, top: float, right: float) -> str:
        bottom = top + self.height

        def xs(values: ArrayLike) -> Floats:
            return left + (right - left) * self.across.share(values)

        def ys(values: ArrayLike) -> Floats:
            return bottom - self.height * self.up.share(values)

        columns, rows = xs(self.across.shown), ys(self.up.shown)
        grid = [f"M{x:.1f} {top:.1f}V{bottom:.1f}" for x in columns]
        grid += [f"M{left:.1f} {y:.1f}H{right:.1f}" for y in rows]
        ticks = [
            *(f"M{x:.1f} {bottom:.1f}v3" for x in columns),
            *(f"M{left:.1f} {y:.1f}h-3" for y in rows),
        ]
        frame = f"M{left:.1f} {top:.1f}V{bottom:.1f}H{right:.1f}{''.join(ticks)}"
        parts = [f'<path d="{"".join(grid)}" stroke="#e8e8e8" stroke-width=".8"/>']
        parts += [each.drawn(xs(each.x), ys(each.y), ys(each.upper)) for each in self.marks]
        parts.append(f'<path d="{frame}" fill="none" stroke="#222" stroke-width=".8"/>')
        for x, value in zip(columns, self.across.shown, strict=True):
            parts.append(_text(x, bottom + 12, f"{value:zg}".replace("-", "\u2212")))
        for y, words in zip(rows, self.tick_labels, strict=True):
            parts.append(_text(left - 5, y + 3, words, "end"))
        for line, words in enumerate(reversed(self.title)):
            parts.append(_text((left + right) / 2, top - 5 - _LINE * line, words, "title"))
        if self.label:
            x = left - self.left_margin + _LINE - 3
            parts.append(_text(x, top + self.height / 2, self.label, "label", turned=True))
        return "".join(parts)


def _legend(entries: Mapping[str, Mark]) -> str:
    widths = [36 + 5.2 * len(name) for name in entries]
    x, parts = (WIDTH - sum(widths)) / 2, []
    for (name, mark), width in zip(entries.items(), widths, strict=True):
        ends = np.array([x + 9] if mark.kind in ("dots", "rings") else [x, x + 18])
        y = np.full(len(ends), 13.0 if mark.kind == "band" else 10.0)
        parts += [mark.drawn(ends, y, y - 6), _text(x + 23, 13, name, "label start")]
        x += width
    return "".join(parts)


@np.errstate(all="ignore")
def figure(
    panels: Sequence[Panel], columns: int, across: str, up: str, legend: Mapping[str, Mark]
) -> str:
    """Lay panels out in rows under a legend, with a label for each direction."""
    edge = _LINE + 4 if up else 2
    width = (WIDTH - edge) / columns
    margins = [max(each.left_margin for each in panels[i::columns]) for i in range(columns)]
    parts, top = [_legend(legend)], 22.0 if legend else 0.0
    for first in range(0, len(panels), columns):
        row = panels[first : first + columns]
        top += _GAP + _LINE * max(len(each.title) for each in row)
        for place, (each, margin) in enumerate(zip(row, margins, strict=False)):
            left = edge + place * width
            parts.append(each.drawn(left + margin, top, left + width - 2 * _CHARACTER - 2))
        top += max(each.height for each in row) + _LINE + 6
    parts += [_text(WIDTH / 2, top + _LINE, across, "label"), _text(10, top / 2, up, "label", True)]
    height = top + _LINE + 5
    size = f'width="{WIDTH:g}pt" height="{height:.0f}pt" viewBox="0 0 {WIDTH:g} {height:.0f}"'
    body = f"<style>{_STYLE}</style>{''.join(parts)}"
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size}>{body}</svg>'
