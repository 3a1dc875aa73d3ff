"""Figures of stochastic reference points, and of procedures in a closed loop."""

from collections.abc import Hashable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from pya4a import limits
from pya4a.advice.agreed_points import POINTS
from pya4a.advice.basis import agreed
from pya4a.arguments import count
from pya4a.errors import DataError, DataWarning, collected, warn
from pya4a.management.evaluation import Evaluation, doubt_blim
from pya4a.management.msy_points import RISK
from pya4a.management.stochastic_msy import StochasticMsy
from pya4a.management.tune import Tuning
from pya4a.plot import style
from pya4a.plot.style import BLUE, GREEN, GREY, INK, ORANGE, RED, plain, styled

_BAND: style.LineStyle = {"color": BLUE, "alpha": 0.2, "lw": 0}
_F_LINES = {"fmsy": (GREEN, "-"), "fpa": (ORANGE, "--"), "flim": (RED, ":")}
_CURVES = {"Ricker": "Ricker", "Hockey": "Hockey stick", "BevHolt": "Beverton-Holt"}
_CURVES_DRAWN, _MOST_ROWS = 60, 24


def _label(quantity: str, units: dict[str, str]) -> str:
    heading = style.HEADINGS.get(quantity, quantity.capitalize())
    return plain(style.with_units(heading, units.get(quantity, "")))


def _msy_result(result: object) -> StochasticMsy:
    if not isinstance(result, StochasticMsy):
        raise DataError(
            f"This plot takes the result of stochastic_msy, not {type(result).__name__}."
        )
    return result


def _evaluation(result: object) -> Evaluation:
    found = result.evaluation if isinstance(result, Tuning) else result
    if not isinstance(found, Evaluation):
        raise DataError(f"This plot takes the result of evaluate, not {type(result).__name__}.")
    return found


@styled
def stochastic_msy(result: StochasticMsy) -> Figure:
    """Plot the long-term landings, SSB, recruitment and risk against F, with the reference points.

    Parameters
    ----------
    result
        The result of `pya4a.stochastic_msy`.

    Returns
    -------
    matplotlib.figure.Figure
        Medians with 90% intervals, and the probability of an SSB below Blim.

    Examples
    --------
    >>> found = pya4a.stochastic_msy(fit, blim=500_000, draws=50)
    >>> pya4a.plot.stochastic_msy(found).axes[0].get_ylabel()
    'Landings (t)'
    """
    table, points = _msy_result(result).table.sort_index(), result.points
    figure, axes = style.panels(4, 2, 2.7)
    shown: dict[str, style.LegendEntry] = {}
    for name, each in zip(("landings", "ssb", "recruitment"), axes, strict=False):
        band = each.fill_between(
            table.index, table[f"{name}_lower"], table[f"{name}_upper"], **_BAND
        )
        shown["Median and 90%"] = band, each.plot(table[name], color=BLUE)[0]
        each.set(ylabel=_label(name, result.units))
        each.set_ylim(0, min(each.get_ylim()[1], 2.5 * table[name].max() or 1))
    shown["Blim"] = axes[1].axhline(points.blim, color=INK, lw=0.8, ls="-.")
    axes[3].plot(table.below_blim, color=BLUE, label="At a constant F")
    axes[3].plot(table.below_blim_with_rule, color=INK, label="With the advice rule")
    axes[3].axhline(RISK, color=GREY, lw=0.8, label="5%")
    axes[3].set(ylabel="Probability of SSB below Blim", ylim=(0, 1))
    axes[3].yaxis.set_major_formatter(PercentFormatter(1))
    axes[3].legend(loc="upper left", frameon=True, edgecolor="none", framealpha=0.85)
    for each in axes:
        if np.isfinite(points.fmsy_lower + points.fmsy_upper):
            ends = points.fmsy_lower, points.fmsy_upper
            shown["Range of Fmsy"] = each.axvspan(*ends, color=GREEN, alpha=0.12, lw=0)
        for name, (colour, dashes) in _F_LINES.items():
            if np.isfinite(points[name]):
                line = each.axvline(points[name], color=colour, ls=dashes, lw=1.3)
                shown[f"{POINTS[name]} {points[name]:.3g}"] = line
        each.set(xlabel="Fbar (per year)", xlim=(0, None))
        style.quantity_x_axis(each, 7)
    style.legend(figure, shown)
    return figure


@styled
def recruitment_curves(result: StochasticMsy) -> Figure:
    """Plot the stock-recruit curves behind stochastic reference points, over their pairs.

    Parameters
    ----------
    result
        The result of `pya4a.stochastic_msy`.

    Returns
    -------
    matplotlib.figure.Figure
        The curves of some draws by their kind, and the median and 90% interval of the recruits.

    Examples
    --------
    >>> found = pya4a.stochastic_msy(fit, blim=500_000, draws=50)
    >>> pya4a.plot.recruitment_curves(found).axes[0].get_xlabel()
    'SSB (t)'
    """
    pairs, curves = _msy_result(result).pairs, result.resampled_curves
    ssb = np.linspace(0, 1.1 * max(pairs.ssb.max(), result.points.blim), 120)
    medians = curves(ssb[:, None])
    normals = np.random.default_rng(0).standard_normal((1, 20_000))
    many = curves.of_draws(np.arange(normals.size))
    lower, middle, upper = np.quantile(
        many(ssb[:, None]) * many.errors(normals), [0.05, 0.5, 0.95], 1
    )
    figure, (axes,) = style.panels(1, 1, 4.2)
    band = axes.fill_between(ssb, lower, upper, color=GREY, alpha=0.18, lw=0)
    shown: dict[str, style.LegendEntry] = {}
    looks = style.line_styles(len(curves.curves))
    for kind, (name, share) in enumerate(result.weights.items()):
        drawn = np.flatnonzero(curves.chosen[:_CURVES_DRAWN] == kind)
        axes.plot(ssb, medians[:, drawn], lw=0.7, alpha=0.4, **looks[kind])
        words = _CURVES[type(curves.curves[kind]).__name__] + str(name).removeprefix(
            str(name).split()[0]
        )
        shown[f"{words}: {share:.0%}"] = Line2D([], [], **looks[kind])
    shown["Median and 90%"] = band, axes.plot(ssb, middle, color=INK, lw=1.8)[0]
    shown["Estimates"] = axes.plot(pairs.ssb, pairs.recruits, "o", color=INK, mfc="white", ms=4)[0]
    shown["Blim"] = axes.axvline(result.points.blim, color=INK, lw=0.8, ls="-.")
    axes.set(xlabel=_label("ssb", result.units), xlim=(0, ssb[-1]))
    axes.set(ylabel=_label("recruitment", result.units), ylim=(0, 1.1 * pairs.recruits.max()))
    style.quantity_x_axis(axes, 7)
    style.legend(figure, shown)
    return figure


def _name_of(result: Evaluation, model: Hashable, procedure: Hashable) -> str:
    named = ((model, result.truths), (procedure, result.procedures))
    return ", ".join(str(name) for name, every in named if len(every) > 1)


@styled
def worms(result: Evaluation | Tuning, *, blim: float | None = None, draws: int = 3) -> Figure:
    """Plot each procedure's true SSB, F and catch, with the paths of a few draws.

    Parameters
    ----------
    result
        The result of `evaluate` or `tune`.
    blim
        A limit SSB, to draw as a dashed line.
    draws
        How many of the first draws to follow. They are the same in every row.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each procedure and operating model, with the median and the 50% and 90% intervals.
        A cross marks a year in which that draw's refit failed.

    Examples
    --------
    >>> procedure = pya4a.Procedure({"f": 0.2}, estimator="perfect")
    >>> len(pya4a.plot.worms(pya4a.evaluate(fit, procedure, horizon=5, draws=10)).axes)
    3
    """
    result, limit, draws = _evaluation(result), agreed(blim, "blim"), count(draws, "draws", 0)
    doubt_blim(result, limit)
    limits.check(len(result.runs), _MOST_ROWS, "procedures times operating models", "This plot")
    figure, axes = style.panels(3 * len(result.runs), 3, 2.0 if len(result.runs) > 1 else 2.6)
    shown: dict[str, style.LegendEntry] = {}
    for row, ((model, procedure), run) in enumerate(result.runs.items()):
        truth = result.truths[model]
        headings = dict(zip(("ssb", "fbar"), truth.headings, strict=True)) | {"catch": "Catch"}
        for (name, heading), each in zip(headings.items(), axes[3 * row :], strict=False):
            past = np.median(truth.projection.past[name][-10:], axis=1)
            values = run.values[name]
            ends = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
            each.plot(np.arange(-len(past), 1) + truth.years[0], [*past, ends[2, 0]], color=GREY)
            for low in (0, 1):
                band = each.fill_between(truth.years, ends[low], ends[-1 - low], **_BAND)
            for path, has_failed in zip(values.T[:draws], run.failed.T, strict=False):
                shown["Single draws"] = each.plot(truth.years, path, color=INK, lw=0.5)[0]
                if has_failed.any():
                    where = np.compress(has_failed, truth.years), path[has_failed]
                    shown["Refit failed"] = each.plot(*where, "x", color=RED, ms=5)[0]
            shown["Median, 50% and 90%"] = (
                band,
                each.plot(truth.years, ends[2], color=BLUE, lw=2)[0],
            )
            each.set_ylabel(plain(style.with_units(heading, truth.units.get(name, ""))))
            each.set_ylim(
                0, 1.1 * np.nanmax([*ends[-1], *past, (name == "ssb") * (limit or 0)]) or 1
            )
        if limit:
            shown["Blim"] = axes[3 * row].axhline(limit, color=RED, lw=1, ls="--")
        title = _name_of(result, model, procedure)
        if run.failed.any():
            title += ": " * bool(title) + f"{run.failed.sum():,} of {run.estimates:,} refits failed"
        axes[3 * row].set_title(plain(title, 100), loc="left").set_in_layout(False)
        axes[3 * row + 2].set_title(" " * bool(title))  # It keeps room for the long title.
    for column in range(3):
        _share_limits(axes[column::3])
    figure.supxlabel("Year")
    style.legend(figure, shown | {"Assessed": Line2D([], [], color=GREY)})
    return figure


def _share_limits(axes: Sequence[Axes]) -> None:
    """Give panels of the same quantity the same y axis."""
    for each in axes:
        alike = [other for other in axes if other.get_ylabel() == each.get_ylabel()]
        each.set_ylim(0, max(other.get_ylim()[1] for other in alike))


@styled
def trade_offs(
    result: Evaluation | Tuning, *, blim: float | None = None, period: tuple[int, int] | None = None
) -> Figure:
    """Plot each procedure's catch against its risk, its SSB and its change in catch.

    Parameters
    ----------
    result
        The result of `evaluate` or `tune`.
    blim
        The limit SSB. Without it there is no panel of the risk.
    period
        The first and the last year to cover. By default, the years that `performance` covers.

    Returns
    -------
    matplotlib.figure.Figure
        The statistics of `performance`, with a colour for each procedure and a shape for each
        operating model.

    Examples
    --------
    >>> rules = {f: pya4a.Procedure({"f": f}, estimator="perfect") for f in (0.1, 0.3)}
    >>> result = pya4a.evaluate(fit, rules, horizon=5, draws=10)
    >>> pya4a.plot.trade_offs(result, blim=500_000).axes[0].get_ylabel()
    'Catch (t)'
    """
    result = _evaluation(result)
    with collected(DataWarning):  # `green` is not drawn, so its bounds do not matter.
        table = result.performance(blim=blim, fmsy=1, ssbmsy=1, period=period)
    doubt_blim(result, blim)
    if table.ssb.isna().any():
        warn(table.notes[-1])
    truth = next(iter(result.truths.values()))
    across = {"prob3": "Highest yearly risk (prob3)"} if blim else {}
    across["ssb"] = plain(style.with_units(truth.headings[0], truth.units["ssb"]))
    across["catch_change"] = "Yearly change in catch"
    figure, axes = style.panels(len(across), 3, 3.0)
    looks = style.line_styles(len(result.procedures), len(result.procedures) > len(style.COLOURS))
    colours = {name: look["color"] for name, look in zip(result.procedures, looks, strict=True)}
    shapes = {name: "osD^vP*X"[place % 8] for place, name in enumerate(result.truths)}
    for (name, label), each in zip(across.items(), axes, strict=True):
        for (model, procedure), x, y in zip(result.runs, table[name], table.catch, strict=True):
            each.plot(
                x, y, shapes[model], color=colours[procedure], ms=8, mec="white", clip_on=False
            )
        style.quantity_x_axis(each, 3 if name == "ssb" else 5)
        if name != "ssb":
            each.xaxis.set_major_formatter(PercentFormatter(1))
        right = 1.15 * np.nanmax([*table[name], RISK * (name == "prob3")]) or 1
        each.set(xlabel=label, xlim=(0, right), ylim=(0, 1.15 * table.catch.max() or 1))
    axes[0].set_ylabel(_label("catch", truth.units))
    shown: dict[str, style.LegendEntry] = {}
    for procedure, colour in colours.items():
        runs = [result.runs[model, procedure] for model in result.truths]
        failed = sum(run.failed.sum() for run in runs) / max(sum(run.estimates for run in runs), 1)
        shown[f"{procedure}" + f" ({failed:.1%} of refits failed)" * bool(failed)] = Patch(
            color=colour
        )
    if len(shapes) > 1:
        shown |= {
            f"{n} ": Line2D([], [], marker=m, ls="", color=INK, ms=6) for n, m in shapes.items()
        }
    if blim:
        shown["5% risk"] = axes[0].axvline(RISK, color=INK, lw=0.8, ls="--")
    style.legend(figure, shown, 50)
    return figure
