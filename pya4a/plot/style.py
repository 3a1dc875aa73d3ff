"""The one style of all figures: Okabe and Ito's colours and viridis, safe for the colour-blind."""

import functools
import io
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from pya4a.arrays import Floats
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import class_name, one_fit
from pya4a.errors import DataError, NotApplicableError
from pya4a.plot.settings import matplotlib_settings
from pya4a.wording import suggestion

P = ParamSpec("P")
T = TypeVar("T")

BLUE, ORANGE, GREEN, RED, PINK, SKY, YELLOW = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442"),
)
INK, GREY = "#222222", "#999999"
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY)
WIDTH = 9.0
NARROW = 22  # the characters that fit over one of four panels in a row
MANY_MARKS = 3000  # more than this are drawn as a picture within a vector figure
_STYLE: dict[Any, Any] = {
    **{"font.size": 9, "axes.titlesize": 9.5, "figure.titlesize": 11, "figure.labelsize": 9},
    **{"xtick.labelsize": 8, "ytick.labelsize": 8, "legend.frameon": False, "text.usetex": False},
    **{"axes.spines.top": False, "axes.spines.right": False, "axes.axisbelow": True},
    **{
        "axes.grid": True,
        "grid.color": "#e8e8e8",
        "lines.markersize": 3.5,
        "text.parse_math": True,
    },
    "axes.titley": 1.0,  # saves measuring every tick label
}
_HEADINGS = {
    **{"ssb": "SSB", "fbar": "Fbar", "recruitment": "Recruitment", "catch": "Catch"},
    **{"biomass": "Biomass", "depletion": "Depletion", "harvest_rate": "Harvest rate"},
}


class Picture(Figure):
    """A figure that pyplot does not keep alive, and that still shows in a notebook or a window."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=100)
        return buffer.getvalue()

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        canvas = pyplot.figure(figsize=tuple(self.get_size_inches())).canvas
        canvas.figure = self
        self.set_canvas(canvas)
        pyplot.show()


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    @functools.wraps(draw)
    def in_style(*arguments: P.args, **options: P.kwargs) -> Figure:
        with matplotlib_settings(_STYLE):
            figure = draw(*arguments, **options)
        _make_room_for_titles(figure)
        return figure

    return in_style


def plain(text: object, width: int = 40) -> str:
    """A user's text, on lines that fit, and never read as mathematics.

    One that is too long loses its middle, as names that are alike tend to differ at the end.
    """
    printable = "".join(each if each.isprintable() else " " for each in str(text))
    lines = _Wrapper(width).wrap(printable)
    if len(lines) > 3:
        lines[2:] = ["…" + printable.rstrip()[1 - width :].lstrip()]
    return "\n".join(lines).replace("$", r"\$")


class _Wrapper(textwrap.TextWrapper):
    """Breaks after an underscore, too."""

    wordsep_re = re.compile(r"( +|(?<=\w[-_])(?=\w))")


def with_units(heading: str, units: str) -> str:
    units = {"1000": "thousands", "1e6": "millions", "10^6": "millions"}.get(units, units)
    return heading if units in ("", "NA", "1") else f"{heading} ({units})"


def heading_with_units(fit: Fit, quantity: str) -> str:
    return with_units(_HEADINGS.get(quantity, quantity), fit.units.get(quantity, ""))


def quantity_label(fit: Fit, quantity: str) -> str:
    return plain(heading_with_units(fit, quantity))


def series_panels(fit: Fit, rows: pd.DataFrame) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """A titled panel for each source and age, with its rows."""
    series = rows.groupby(["source", "age"], dropna=False, sort=False)
    figure, axes = panels(len(series), 4, 1.5)
    alone = rows.source.nunique() == 1 and len(series) > 1
    spans = rows.groupby("source").year.agg(["min", "max"])
    for ((source, age), _), each in zip(series, axes, strict=True):
        parts = [] if alone else [plain(source, NARROW if len(series) > 2 else 2 * NARROW)]
        each.set_title(
            "\n".join(parts if pd.isna(age) else [*parts, f"{class_name(fit, source)} {age:g}"])
        )
        first, last = spans.loc[source]
        margin = max(0.04 * (last - first), 0.5)
        each.set_xlim(first - margin, last + margin)
    figure.supxlabel("Year")
    return figure, [(each, own) for each, (_, own) in zip(axes, series, strict=True)]


def _make_room_for_titles(figure: Figure) -> None:
    """A title of several lines must not take its height from the panel."""
    lines: dict[int, int] = {}
    for each in figure.axes:
        if place := each.get_subplotspec():
            row = place.rowspan.start
            lines[row] = max(lines.get(row, 0), each.get_title().count("\n"))
    figure.set_figheight(figure.get_figheight() + 0.16 * sum(lines.values()))


def panels(
    count: int, most_columns: int, height: float, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """`height` is that of one row, in inches."""
    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)
    width = WIDTH * (1 if columns > 1 or most_columns == 1 else 0.65)
    figure = Picture((width, rows * max(height, 2.8 * (count == 1)) + 0.6), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(grid[place], **sharing) for place in range(count)]
    for each in axes:
        each.xaxis.set_major_locator(
            MaxNLocator(max(12 // columns, 3), integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        )
        each.yaxis.set_major_locator(MaxNLocator(4 if height < 2.5 else 6, steps=[1, 2, 5, 10]))
        each.yaxis.set_major_formatter(NUMBERS)
    return figure, axes


def _number(value: float, _: Any) -> str:
    text = f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.6g}"
    return "0" if abs(value) < 1e-14 else text.replace("-", "\u2212")


NUMBERS = FuncFormatter(_number)


def log_scale(axes: Axes, which: str = "y") -> None:
    """Call once the data are drawn, so that the ticks suit their range."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.yaxis if which == "y" else axes.xaxis
    low, high = axis.get_view_interval()
    box = axes.bbox
    inches = (box.height if which == "y" else box.width) / axes.figure.dpi
    label = 0.24 if which == "y" else 0.12 + 0.07 * len(_number(float(f"{high:.2g}"), None))
    axis.set_major_locator(FixedLocator(_log_ticks(low, high, label / inches).tolist()))
    axis.set_major_formatter(NUMBERS)
    axis.set_minor_locator(NullLocator())


def _log_ticks(low: float, high: float, gap: float) -> Floats:
    """The most round numbers that lie at least `gap` of a log axis apart."""
    low, high = np.clip([low, high], 1e-300, 1e300)
    powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    choices = [powers[start::step] for step in (1, 2, 3, 5, 10, 30, 100) for start in (0, 1)]
    choices += [3 * each for each in choices[:4]]
    choices += [np.outer(powers, steps).ravel() for steps in ((1, 3), (1, 2, 5), (2, 5), (1, 5))]
    if high < 15 * low:
        locators = (MaxNLocator(bins, steps=[1, 2, 5, 10]) for bins in (2, 4, 7))
        even = [np.asarray(each.tick_values(low, high)) for each in locators]
        choices += [*even, *(each[start::2] for each in even for start in (0, 1))]
    least = gap * (math.log(high) - math.log(low))
    inside = (each[(low <= each) & (each <= high)] for each in choices)
    apart: list[Floats] = [each for each in inside if (np.diff(np.log(each)) >= least).all()]
    return max(apart, key=len)


def whole_ticks(axes: Axes, count: int = 8) -> None:
    axes.yaxis.set_major_locator(MaxNLocator(count, integer=True, min_n_ticks=1))


def legend(figure: Figure, entries: dict[str, Any], width: int = 40) -> None:
    labels = [plain(label, width) for label in entries]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    columns = max(1, int(figure.get_figwidth() * 12 / (longest + 8)))
    rows = math.ceil(len(labels) / columns) * (1 + max(label.count("\n") for label in labels))
    figure.set_figheight(figure.get_figheight() + 0.2 * rows)
    figure.legend(list(entries.values()), labels, loc="outside upper center", ncols=columns)


def note_failures(figure: Figure, keys: Sequence[Any]) -> None:
    if keys:
        figure.supxlabel(plain(f"Failed, and not shown: {', '.join(map(str, keys))}", 100))


def line_styles(count: int, ordered: bool = False) -> list[dict[str, Any]]:
    if ordered or count > 3 * len(COLOURS):
        return [{"color": each} for each in mpl.colormaps["viridis"](np.linspace(0.1, 0.9, count))]
    dashes = ("-", "--", ":")
    return [
        {"color": COLOURS[i % len(COLOURS)], "linestyle": dashes[i // len(COLOURS)]}
        for i in range(count)
    ]


def of_sources(rows: pd.DataFrame, source: str | Sequence[str] | None) -> pd.DataFrame:
    if source is None:
        return rows
    several = isinstance(source, Iterable) and not isinstance(source, str)
    wanted, known = list(source) if several else [source], list(rows.source.unique())
    if not wanted:
        raise DataError("source must name one source or more, or be None for all.")
    for name in wanted:
        if name not in known:
            raise DataError(f"There is no source {name!r}. {suggestion(name, known)}")
    return rows[rows.source.isin(wanted)]


def needs(fit: Any, attribute: str, what: str) -> Any:
    if not hasattr(type(one_fit(fit, "This plot")), attribute):
        raise NotApplicableError(f"This fit has no {what}.")
    return getattr(fit, attribute)


def result_of(given: Any, kind: type[T], verb: Callable[[Any], T]) -> T:
    """The result itself, or else that of running the verb on a fit with its defaults."""
    return given if isinstance(given, kind) else verb(given)
