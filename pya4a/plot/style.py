"""The style and the helpers that all figures share.

The colours are Okabe and Ito's palette and viridis, which colour-blind readers can tell apart.
"""

import functools
import io
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from threading import RLock
from typing import Any, ParamSpec, TypeAlias, cast

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from pya4a.arrays import Floats
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import class_name, one_fit
from pya4a.errors import DataError, NotApplicableError
from pya4a.wording import suggestion, units_in_words

P = ParamSpec("P")
Source: TypeAlias = str | Sequence[str] | None
LineStyle: TypeAlias = dict[str, Any]  # Keyword arguments for Matplotlib.
LegendEntry: TypeAlias = Artist | tuple[Artist, ...]

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
BLUE, ORANGE, GREEN, RED = COLOURS[:4]
YELLOW = "#F0E442"
INK = "#222222"
GREY = "#999999"
FIGURE_WIDTH = 9.0  # inches
NARROW_TITLE_WIDTH = 22  # The characters that fit above a panel, with four panels in a row.
MAX_VECTOR_POINTS = 3000  # More points than this are rasterized, to keep vector files small.
TIGHT_LEGEND = {"fontsize": 8, "borderaxespad": 0, "handletextpad": 0.3, "columnspacing": 1}
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "figure.titlesize": 11,
    "figure.labelsize": 9,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#e8e8e8",
    "lines.markersize": 3.5,
    "text.usetex": False,
    "text.parse_math": True,
    "axes.titley": 1.0,  # A fixed position saves Matplotlib from measuring every tick label.
}
HEADINGS = {
    "ssb": "SSB",
    "fbar": "Fbar",
    "recruitment": "Recruitment",
    "catch": "Catch",
    "biomass": "Biomass",
    "depletion": "Depletion",
    "harvest_rate": "Harvest rate",
}
_settings_lock = RLock()


@contextmanager
def matplotlib_settings(settings: dict[Any, Any]) -> Iterator[None]:
    """Change Matplotlib's settings for a block, in one thread at a time.

    The settings are global, so threads that overlapped would restore each other's changes.
    """
    with _settings_lock, mpl.rc_context(settings):  # noqa: TID251
        yield


class StandaloneFigure(Figure):
    """A figure that shows in a notebook or a window, but that pyplot does not keep in memory."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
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


def safe_text(text: object, width: int = 40) -> str:
    """Wrap a user's text to at most three lines, and stop Matplotlib from reading it as math.

    A text that is too long loses its middle, because similar names tend to differ at the end.
    """
    printable = "".join(character if character.isprintable() else " " for character in str(text))
    lines = _NameWrapper(width).wrap(printable)
    if len(lines) > 3:
        lines[2:] = ["…" + printable.rstrip()[1 - width :].lstrip()]
    return "\n".join(lines).replace("$", r"\$")


class _NameWrapper(textwrap.TextWrapper):
    """Wraps text at underscores, as well as at spaces and hyphens."""

    wordsep_re = re.compile(r"( +|(?<=\w[-_])(?=\w))")


def with_units(heading: str, units: str) -> str:
    """Append the units to a heading, unless they are unknown or 1."""
    if units in ("", "NA", "1"):
        return heading
    return f"{heading} ({units_in_words(units)})"


def heading_with_units(fit: Fit, quantity: str) -> str:
    """Return the heading of one of a fit's trajectories, such as 'SSB (t)'."""
    heading = HEADINGS.get(quantity) or fit.headlines.get(quantity, quantity)
    return with_units(heading, fit.units.get(quantity, ""))


def quantity_label(fit: Fit, quantity: str) -> str:
    """Return the axis label of one of a fit's trajectories."""
    return safe_text(heading_with_units(fit, quantity))


def series_panels(fit: Fit, rows: pd.DataFrame) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """Make a titled panel for each source and age, and pair it with its rows of the table."""
    series = rows.groupby(["source", "age"], dropna=False, sort=False)
    figure, all_axes = panels(len(series), most_columns=4, height=1.5)
    names_the_source = rows.source.nunique() > 1 or len(series) == 1
    title_width = NARROW_TITLE_WIDTH if len(series) > 2 else 2 * NARROW_TITLE_WIDTH
    year_spans = rows.groupby("source").year.agg(["min", "max"])
    pairs = []
    for ((source, age), series_rows), axes in zip(series, all_axes, strict=True):
        title_lines = []
        if names_the_source:
            title_lines.append(safe_text(source, title_width))
        if not pd.isna(age):
            title_lines.append(f"{class_name(fit, source)} {age:g}")
        axes.set_title("\n".join(title_lines))
        first_year, last_year = year_spans.loc[source]
        margin = max(0.04 * (last_year - first_year), 0.5)
        axes.set_xlim(first_year - margin, last_year + margin)
        pairs.append((axes, series_rows))
    figure.supxlabel("Year")
    return figure, pairs


def _make_room_for_titles(figure: Figure) -> None:
    """Make the figure taller, so that titles of several lines do not squeeze the panels."""
    extra_lines_by_row: dict[int, int] = {}
    for axes in figure.axes:
        place = axes.get_subplotspec()
        if place:
            row = place.rowspan.start
            extra_lines = axes.get_title().count("\n")
            extra_lines_by_row[row] = max(extra_lines_by_row.get(row, 0), extra_lines)
    figure.set_figheight(figure.get_figheight() + 0.16 * sum(extra_lines_by_row.values()))


def panels(count: int, most_columns: int, height: float) -> tuple[Figure, list[Axes]]:
    """Make a figure with a grid of `count` panels. `height` is that of one row, in inches."""
    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)  # This spreads the panels evenly over the rows.
    width = FIGURE_WIDTH
    if columns == 1 and most_columns > 1:
        width *= 0.65
    row_height = max(height, 2.8) if count == 1 else height
    figure = StandaloneFigure((width, rows * row_height + 0.6), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    all_axes = [figure.add_subplot(grid[place]) for place in range(count)]
    for axes in all_axes:
        axes.xaxis.set_major_locator(year_ticks(max(12 // columns, 3), fewest=1))
        axes.yaxis.set_major_locator(round_ticks(4 if height < 2.5 else 6))
        axes.yaxis.set_major_formatter(NUMBER_FORMAT)
    return figure, all_axes


def round_ticks(most: int) -> MaxNLocator:
    """Place ticks at round numbers, with at most this many intervals."""
    return MaxNLocator(most, steps=[1, 2, 5, 10])


def year_ticks(most: int = 10, fewest: int = 2) -> MaxNLocator:
    """Place ticks at round whole numbers, such as years."""
    return MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=fewest)


def _tick_label(value: float, _position: object = None) -> str:
    if abs(value) < 1e-14:
        return "0"
    text = f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.6g}"
    return text.replace("-", "\N{MINUS SIGN}")


NUMBER_FORMAT = FuncFormatter(_tick_label)


def quantity_x_axis(axes: Axes, most_ticks: int) -> None:
    """Format the x axis for a quantity such as SSB. By default it suits years."""
    axes.xaxis.set_major_locator(round_ticks(most_ticks))
    axes.xaxis.set_major_formatter(NUMBER_FORMAT)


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
    inches_per_pixel = 1 / axes.figure.dpi
    axis: Axis
    if which == "y":
        axes.set_yscale("log")
        axis = axes.yaxis
        low, high = axis.get_view_interval()
        axis_inches = axes.bbox.height * inches_per_pixel
        label_inches = 0.24
    else:
        axes.set_xscale("log")
        axis = axes.xaxis
        low, high = axis.get_view_interval()
        axis_inches = axes.bbox.width * inches_per_pixel
        longest_label = _tick_label(float(f"{high:.2g}"))
        label_inches = 0.12 + 0.07 * len(longest_label)
    ticks = _log_ticks(low, high, gap=label_inches / axis_inches)
    axis.set_major_locator(FixedLocator(ticks.tolist()))
    axis.set_major_formatter(NUMBER_FORMAT)
    axis.set_minor_locator(NullLocator())


def _log_ticks(low: float, high: float, gap: float) -> Floats:
    """Choose as many round ticks as fit on a log axis, at least `gap` of its length apart."""
    low, high = np.clip([low, high], 1e-300, 1e300)
    min_log_distance = gap * (math.log(high) - math.log(low))
    fitting: list[Floats] = []
    for ticks in _candidate_log_ticks(low, high):
        inside = ticks[(low <= ticks) & (ticks <= high)]
        if (np.diff(np.log(inside)) >= min_log_distance).all():
            fitting.append(inside)
    return max(fitting, key=len)


def _candidate_log_ticks(low: float, high: float) -> list[Floats]:
    """List sets of round numbers that span a log axis, with the roundest sets first."""
    exponents = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    powers: Floats = np.asarray(10.0**exponents, float)
    candidates = [powers[start::step] for step in (1, 2, 3, 5, 10, 30, 100) for start in (0, 1)]
    candidates += [3 * ticks for ticks in candidates[:4]]
    for multiples in ((1, 3), (1, 2, 5), (2, 5), (1, 5)):
        candidates.append(np.outer(powers, multiples).ravel())
    if high < 15 * low:  # A short axis may take evenly spaced numbers, or every second one.
        even = [np.asarray(round_ticks(most).tick_values(low, high)) for most in (2, 4, 7)]
        candidates += even
        candidates += [ticks[start::2] for ticks in even for start in (0, 1)]
    return candidates


def legend(figure: Figure, entries: Mapping[str, LegendEntry], width: int = 40) -> None:
    """Add a legend above the panels, and make the figure taller to hold it."""
    labels = [safe_text(label, width) for label in entries]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    columns = max(1, int(figure.get_figwidth() * 12 / (longest + 8)))
    rows = math.ceil(len(labels) / columns)
    lines_per_row = 1 + max(label.count("\n") for label in labels)
    figure.set_figheight(figure.get_figheight() + 0.2 * (rows * lines_per_row))
    handles = cast(list[Artist], list(entries.values()))  # Matplotlib takes a tuple of bars too.
    figure.legend(handles, labels, loc="outside upper center", ncols=columns)


def note_failures(figure: Figure, keys: Sequence[object]) -> None:
    """List the refits that failed under the figure."""
    if keys:
        figure.supxlabel(safe_text(f"Failed, and not shown: {', '.join(map(str, keys))}", 100))


def line_styles(count: int, ordered: bool = False) -> list[LineStyle]:
    """Return distinct styles for `count` lines. Ordered or many lines get a colour gradient."""
    if ordered or count > 3 * len(COLOURS):
        return [{"color": each} for each in mpl.colormaps["viridis"](np.linspace(0.1, 0.9, count))]
    dashes = ("-", "--", ":")
    return [
        {"color": COLOURS[i % len(COLOURS)], "linestyle": dashes[i // len(COLOURS)]}
        for i in range(count)
    ]


def select_sources(rows: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Keep the rows of the named sources, or all rows if `source` is None."""
    if source is None:
        return rows
    is_list = isinstance(source, Iterable) and not isinstance(source, str)
    wanted = list(source) if is_list else [source]
    known = list(rows.source.unique())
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
