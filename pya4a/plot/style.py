"""The style and the helpers that all figures share.

The colours are Okabe and Ito's palette and viridis, which colour-blind readers can tell apart.
"""

import functools
import io
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ParamSpec, TypeAlias, cast

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from pya4a.arrays import Floats
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import class_name, one_fit
from pya4a.errors import DataError, NotApplicableError
from pya4a.plot.settings import matplotlib_settings
from pya4a.wording import suggestion

P = ParamSpec("P")
Source: TypeAlias = str | Sequence[str] | None
LineStyle: TypeAlias = dict[str, Any]  # Keyword arguments for Matplotlib.
LegendEntry: TypeAlias = Artist | tuple[Artist, ...]

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
BLUE, ORANGE, GREEN, RED = COLOURS[:4]
YELLOW, INK, GREY = "#F0E442", "#222222", "#999999"
WIDTH = 9.0  # inches
NARROW = 22  # The number of characters that fit above a panel, with four panels in a row.
MANY_MARKS = 3000  # More points than this are rasterized, to keep vector files small.
TIGHT_LEGEND = {"fontsize": 8, "borderaxespad": 0, "handletextpad": 0.3, "columnspacing": 1}
_STYLE = {
    **{"font.size": 9, "axes.titlesize": 9.5, "figure.titlesize": 11, "figure.labelsize": 9},
    **{"xtick.labelsize": 8, "ytick.labelsize": 8, "legend.frameon": False, "text.usetex": False},
    **{"axes.spines.top": False, "axes.spines.right": False, "axes.axisbelow": True},
    **{"axes.grid": True, "grid.color": "#e8e8e8", "lines.markersize": 3.5},
    "text.parse_math": True,
    "axes.titley": 1.0,  # A fixed position saves Matplotlib from measuring every tick label.
}
HEADINGS = {
    **{"ssb": "SSB", "fbar": "Fbar", "recruitment": "Recruitment", "catch": "Catch"},
    **{"biomass": "Biomass", "depletion": "Depletion", "harvest_rate": "Harvest rate"},
}


class StandaloneFigure(Figure):
    """A figure that shows in a notebook or a window, but that pyplot does not keep in memory."""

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
    """Make a plotting function draw in pya4a's style."""

    @functools.wraps(draw)
    def in_style(*arguments: P.args, **options: P.kwargs) -> Figure:
        with matplotlib_settings(_STYLE):
            figure = draw(*arguments, **options)
        _make_room_for_titles(figure)
        return figure

    return in_style


def plain(text: object, width: int = 40) -> str:
    """Wrap a user's text, and stop Matplotlib from reading it as math."""
    return "\n".join(wrapped(text, width)).replace("$", r"\$")


def wrapped(text: object, width: int) -> list[str]:
    """Wrap a user's text to at most three lines.

    A text that is too long loses its middle, because similar names tend to differ at the end.
    """
    printable = "".join(each if each.isprintable() else " " for each in str(text))
    lines = _Wrapper(width).wrap(printable)
    if len(lines) > 3:
        lines[2:] = ["…" + printable.rstrip()[1 - width :].lstrip()]
    return lines


class _Wrapper(textwrap.TextWrapper):
    """Wraps text at underscores, as well as at spaces and hyphens."""

    wordsep_re = re.compile(r"( +|(?<=\w[-_])(?=\w))")


def with_units(heading: str, units: str) -> str:
    """Append the units to a heading, unless they are unknown or 1."""
    units = {"1000": "thousands", "1e6": "millions", "10^6": "millions"}.get(units, units)
    return heading if units in ("", "NA", "1") else f"{heading} ({units})"


def heading_with_units(fit: Fit, quantity: str) -> str:
    """Return the heading of one of a fit's trajectories, such as 'SSB (t)'."""
    heading = HEADINGS.get(quantity) or fit.headlines.get(quantity, quantity)
    return with_units(heading, fit.units.get(quantity, ""))


def quantity_label(fit: Fit, quantity: str) -> str:
    """Return the axis label of one of a fit's trajectories."""
    return plain(heading_with_units(fit, quantity))


def series_panels(fit: Fit, rows: pd.DataFrame) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """Make a titled panel for each source and age, and pair it with its rows of the table."""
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
    """Make the figure taller, so that titles of several lines do not squeeze the panels."""
    lines: dict[int, int] = {}
    for each in figure.axes:
        if place := each.get_subplotspec():
            row = place.rowspan.start
            lines[row] = max(lines.get(row, 0), each.get_title().count("\n"))
    figure.set_figheight(figure.get_figheight() + 0.16 * sum(lines.values()))


def column_count(count: int, most_columns: int) -> int:
    """Count the columns that spread `count` panels evenly over the fewest rows."""
    return math.ceil(count / math.ceil(count / most_columns))


def panels(count: int, most_columns: int, height: float) -> tuple[Figure, list[Axes]]:
    """Make a figure with a grid of `count` panels. `height` is that of one row, in inches."""
    rows, columns = math.ceil(count / most_columns), column_count(count, most_columns)
    width = WIDTH * (1 if columns > 1 or most_columns == 1 else 0.65)
    figure = StandaloneFigure(
        (width, rows * max(height, 2.8 * (count == 1)) + 0.6), layout="constrained"
    )
    grid = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(grid[place]) for place in range(count)]
    for each in axes:
        each.xaxis.set_major_locator(year_ticks(max(12 // columns, 3), fewest=1))
        each.yaxis.set_major_locator(round_ticks(4 if height < 2.5 else 6))
        each.yaxis.set_major_formatter(NUMBERS)
    return figure, axes


def round_ticks(most: int) -> MaxNLocator:
    """Place ticks at round numbers, with at most this many intervals."""
    return MaxNLocator(most, steps=[1, 2, 5, 10])


def year_ticks(most: int = 10, fewest: int = 2) -> MaxNLocator:
    """Place ticks at round whole numbers, such as years."""
    return MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=fewest)


def _number(value: float, _: object) -> str:
    text = f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.6g}"
    return "0" if abs(value) < 1e-14 else text.replace("-", "\u2212")


NUMBERS = FuncFormatter(_number)


def quantity_x_axis(axes: Axes, most_ticks: int) -> None:
    """Format the x axis for a quantity such as SSB. By default it suits years."""
    axes.xaxis.set_major_locator(round_ticks(most_ticks))
    axes.xaxis.set_major_formatter(NUMBERS)


def path_by_year(
    axes: Axes, x: ArrayLike, y: ArrayLike, years: ArrayLike, label: str, **look: Any
) -> None:
    """Draw points coloured by year and joined in order, with a colour bar that has this label."""
    axes.plot(x, y, color="#cccccc", lw=0.6)
    dots = axes.scatter(x, y, 22, years, cmap="viridis", zorder=3, **look)
    axes.figure.colorbar(dots, label=label, ticks=year_ticks(6))
    quantity_x_axis(axes, 6)


def log_scale(axes: Axes, which: str = "y") -> None:
    """Put an axis on a log scale. Draw the data first, so that the ticks suit their range."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.yaxis if which == "y" else axes.xaxis
    low, high = axis.get_view_interval()
    box = axes.bbox
    inches = (box.height if which == "y" else box.width) / axes.figure.dpi
    label = 0.24 if which == "y" else 0.12 + 0.07 * len(_number(float(f"{high:.2g}"), None))
    axis.set_major_locator(FixedLocator(log_ticks(low, high, label / inches).tolist()))
    axis.set_major_formatter(NUMBERS)
    axis.set_minor_locator(NullLocator())


def log_ticks(low: float, high: float, gap: float) -> Floats:
    """Choose as many round ticks as fit on a log axis, at least `gap` of its length apart."""
    low, high = np.clip([low, high], 1e-300, 1e300)
    powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    choices = [powers[start::step] for step in (1, 2, 3, 5, 10, 30, 100) for start in (0, 1)]
    choices += [3 * each for each in choices[:4]]
    choices += [np.outer(powers, steps).ravel() for steps in ((1, 3), (1, 2, 5), (2, 5), (1, 5))]
    if high < 15 * low:
        locators = (round_ticks(bins) for bins in (2, 4, 7))
        even = [np.asarray(each.tick_values(low, high)) for each in locators]
        choices += [*even, *(each[start::2] for each in even for start in (0, 1))]
    least = gap * (math.log(high) - math.log(low))
    inside = (each[(low <= each) & (each <= high)] for each in choices)
    apart: list[Floats] = [each for each in inside if (np.diff(np.log(each)) >= least).all()]
    return max(apart, key=len)


def legend(figure: Figure, entries: Mapping[str, LegendEntry], width: int = 40) -> None:
    """Add a legend above the panels, and make the figure taller to hold it."""
    labels = [plain(label, width) for label in entries]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    columns = max(1, int(figure.get_figwidth() * 12 / (longest + 8)))
    rows = math.ceil(len(labels) / columns) * (1 + max(label.count("\n") for label in labels))
    figure.set_figheight(figure.get_figheight() + 0.2 * rows)
    handles = cast(list[Artist], list(entries.values()))  # Matplotlib takes a tuple of bars too.
    figure.legend(handles, labels, loc="outside upper center", ncols=columns)


def note_failures(figure: Figure, keys: Sequence[object]) -> None:
    """List the refits that failed under the figure."""
    if keys:
        figure.supxlabel(plain(f"Failed, and not shown: {', '.join(map(str, keys))}", 100))


def line_styles(count: int, ordered: bool = False) -> list[LineStyle]:
    """Return distinct styles for `count` lines. Ordered or many lines get a colour gradient."""
    if ordered or count > 3 * len(COLOURS):
        return [{"color": each} for each in mpl.colormaps["viridis"](np.linspace(0.1, 0.9, count))]
    dashes = ("-", "--", ":")
    return [
        {"color": COLOURS[i % len(COLOURS)], "linestyle": dashes[i // len(COLOURS)]}
        for i in range(count)
    ]


def of_sources(rows: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Keep the rows of the named sources, or all rows if `source` is None."""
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


def estimates(fit: Fit, attribute: str, what: str) -> xr.DataArray:
    """Return a fit's array of estimates, or raise NotApplicableError if its family has none."""
    if not hasattr(type(one_fit(fit, "This plot")), attribute):
        raise NotApplicableError(f"This fit has no {what}.")
    return cast(xr.DataArray, getattr(fit, attribute))
