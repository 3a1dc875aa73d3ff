"""Figures of stochastic reference points, and of procedures in a closed loop."""

import itertools
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from pya4a import limits
from pya4a.advice.agreed_points import POINTS
from pya4a.advice.basis import agreed
from pya4a.arguments import count
from pya4a.arrays import Floats
from pya4a.errors import DataError, DataWarning, collected, warn
from pya4a.management.evaluation import Evaluation, Truth, doubt_blim, ssb_errors
from pya4a.management.loop import Run
from pya4a.management.msy_points import RISK
from pya4a.management.stochastic_msy import StochasticMsy
from pya4a.management.tune import Tuning
from pya4a.plot import style
from pya4a.plot.style import BLUE, GREEN, GREY, INK, ORANGE, RED, safe_text, styled

_BAND: style.LineStyle = {"color": BLUE, "alpha": 0.2, "lw": 0}
_F_LINES = {"fmsy": (GREEN, "-"), "fpa": (ORANGE, "--"), "flim": (RED, ":")}
_CURVE_NAMES = {"Ricker": "Ricker", "Hockey": "Hockey stick", "BevHolt": "Beverton-Holt"}
_OPERATING_MODEL_MARKERS = "osD^vP*X"
_MAX_CURVES_DRAWN = 60
_MAX_WORM_ROWS = 24
_ASSESSED_YEARS_SHOWN = 10


def _axis_label(quantity: str, units: dict[str, str]) -> str:
    heading = style.HEADINGS.get(quantity, quantity.capitalize())
    return safe_text(style.with_units(heading, units.get(quantity, "")))


def _checked_msy(result: object) -> StochasticMsy:
    if not isinstance(result, StochasticMsy):
        raise DataError(
            f"This plot takes the result of stochastic_msy, not {type(result).__name__}."
        )
    return result


def _evaluation_of(result: object) -> Evaluation:
    evaluation = result.evaluation if isinstance(result, Tuning) else result
    if not isinstance(evaluation, Evaluation):
        raise DataError(f"This plot takes the result of evaluate, not {type(result).__name__}.")
    return evaluation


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
    table = _checked_msy(result).table.sort_index()
    figure, all_axes = style.panels(4, most_columns=2, height=2.7)
    landings_axes, ssb_axes, recruitment_axes, risk_axes = all_axes
    entries: dict[str, style.LegendEntry] = {}
    panels = {"landings": landings_axes, "ssb": ssb_axes, "recruitment": recruitment_axes}
    for name, axes in panels.items():
        band = axes.fill_between(
            table.index, table[f"{name}_lower"], table[f"{name}_upper"], **_BAND
        )
        (median,) = axes.plot(table[name], color=BLUE)
        entries["Median and 90%"] = (band, median)
        axes.set_ylabel(_axis_label(name, result.units))
        _, top = axes.get_ylim()
        axes.set_ylim(0, min(top, 2.5 * table[name].max() or 1))
    entries["Blim"] = ssb_axes.axhline(result.points.blim, color=INK, lw=0.8, ls="-.")

    risk_axes.plot(table.below_blim, color=BLUE, label="At a constant F")
    risk_axes.plot(table.below_blim_with_rule, color=INK, label="With the advice rule")
    risk_axes.axhline(RISK, color=GREY, lw=0.8, label="5%")
    risk_axes.set(ylabel="Probability of SSB below Blim", ylim=(0, 1))
    risk_axes.yaxis.set_major_formatter(PercentFormatter(1))
    risk_axes.legend(loc="upper left", frameon=True, edgecolor="none", framealpha=0.85)

    for axes in all_axes:
        entries |= _draw_f_points(axes, result.points)
        axes.set(xlabel="Fbar (per year)", xlim=(0, None))
        style.quantity_x_axis(axes, most_ticks=7)
    style.legend(figure, entries)
    return figure


def _draw_f_points(axes: Axes, points: pd.Series) -> dict[str, style.LegendEntry]:
    """Mark the reference Fs that exist, and return their legend entries."""
    entries: dict[str, style.LegendEntry] = {}
    if np.isfinite(points.fmsy_lower) and np.isfinite(points.fmsy_upper):
        entries["Range of Fmsy"] = axes.axvspan(
            points.fmsy_lower, points.fmsy_upper, color=GREEN, alpha=0.12, lw=0
        )
    for name, (colour, dashes) in _F_LINES.items():
        if np.isfinite(points[name]):
            line = axes.axvline(points[name], color=colour, ls=dashes, lw=1.3)
            entries[f"{POINTS[name]} {points[name]:.3g}"] = line
    return entries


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
    pairs = _checked_msy(result).pairs
    curves = result.resampled_curves
    ssb = np.linspace(0, 1.1 * max(pairs.ssb.max(), result.points.blim), 120)
    curve_by_draw = curves(ssb[:, None])

    # The band holds the scatter about the curves, as well as their uncertainty.
    normals = np.random.default_rng(0).standard_normal((1, 20_000))
    repeated_curves = curves.of_draws(np.arange(normals.size))
    recruits = repeated_curves(ssb[:, None]) * repeated_curves.errors(normals)
    lower, median, upper = np.quantile(recruits, [0.05, 0.5, 0.95], axis=1)

    figure, (axes,) = style.panels(1, most_columns=1, height=4.2)
    band = axes.fill_between(ssb, lower, upper, color=GREY, alpha=0.18, lw=0)
    entries: dict[str, style.LegendEntry] = {}
    looks = style.line_styles(len(curves.curves))
    for kind, (name, weight) in enumerate(result.weights.items()):
        draws = np.flatnonzero(curves.chosen[:_MAX_CURVES_DRAWN] == kind)
        axes.plot(ssb, curve_by_draw[:, draws], lw=0.7, alpha=0.4, **looks[kind])
        # The first word of a curve's name gives way to its name in full. The rest is kept.
        full_name = _CURVE_NAMES[type(curves.curves[kind]).__name__]
        rest = str(name).removeprefix(str(name).split()[0])
        entries[f"{full_name}{rest}: {weight:.0%}"] = Line2D([], [], **looks[kind])
    (median_line,) = axes.plot(ssb, median, color=INK, lw=1.8)
    entries["Median and 90%"] = (band, median_line)
    (entries["Estimates"],) = axes.plot(
        pairs.ssb, pairs.recruits, "o", color=INK, mfc="white", ms=4
    )
    entries["Blim"] = axes.axvline(result.points.blim, color=INK, lw=0.8, ls="-.")
    axes.set(xlabel=_axis_label("ssb", result.units), xlim=(0, ssb[-1]))
    axes.set(ylabel=_axis_label("recruitment", result.units), ylim=(0, 1.1 * pairs.recruits.max()))
    style.quantity_x_axis(axes, most_ticks=7)
    style.legend(figure, entries)
    return figure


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
    evaluation = _evaluation_of(result)
    blim = agreed(blim, "blim")
    draws = count(draws, "draws", 0)
    doubt_blim(evaluation, blim)
    rows = len(evaluation.runs)
    limits.check(rows, _MAX_WORM_ROWS, "procedures times operating models", "This plot")
    figure, all_axes = style.panels(3 * rows, most_columns=3, height=2.0 if rows > 1 else 2.6)
    entries: dict[str, style.LegendEntry] = {}
    for row, ((model, procedure), run) in enumerate(evaluation.runs.items()):
        truth = evaluation.truths[model]
        size_heading, rate_heading = truth.headings
        ssb_axes, f_axes, catch_axes = all_axes[3 * row : 3 * row + 3]
        entries |= _draw_worms(ssb_axes, truth, run, "ssb", size_heading, draws, min_top=blim or 0)
        entries |= _draw_worms(f_axes, truth, run, "fbar", rate_heading, draws)
        entries |= _draw_worms(catch_axes, truth, run, "catch", "Catch", draws)
        if blim:
            entries["Blim"] = ssb_axes.axhline(blim, color=RED, lw=1, ls="--")
        title = _run_title(evaluation, model, procedure)
        # The title may span the row, so the layout ignores it, and a blank one keeps its room.
        ssb_axes.set_title(safe_text(title, 100), loc="left").set_in_layout(False)
        if title:
            catch_axes.set_title(" ")
    for column in range(3):
        _share_limits(all_axes[column::3])
    figure.supxlabel("Year")
    style.legend(figure, entries | {"Assessed": Line2D([], [], color=GREY)})
    return figure


def _draw_worms(
    axes: Axes, truth: Truth, run: Run, quantity: str, heading: str, draws: int, min_top: float = 0
) -> dict[str, style.LegendEntry]:
    """Draw one quantity of one run after its last assessed years, and return legend entries."""
    years = truth.years
    values = run.values[quantity]
    q05, q25, median, q75, q95 = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
    assessed = np.median(truth.projection.past[quantity][-_ASSESSED_YEARS_SHOWN:], axis=1)
    axes.plot(years[0] + np.arange(-len(assessed), 1), [*assessed, median[0]], color=GREY)
    axes.fill_between(years, q05, q95, **_BAND)
    band = axes.fill_between(years, q25, q75, **_BAND)

    entries: dict[str, style.LegendEntry] = {}
    for path, has_failed in zip(values.T[:draws], run.failed.T, strict=False):
        (entries["Single draws"],) = axes.plot(years, path, color=INK, lw=0.5)
        if has_failed.any():
            failed_years = np.compress(has_failed, years)
            (entries["Refit failed"],) = axes.plot(
                failed_years, path[has_failed], "x", color=RED, ms=5
            )
    (median_line,) = axes.plot(years, median, color=BLUE, lw=2)
    entries["Median, 50% and 90%"] = (band, median_line)
    axes.set_ylabel(safe_text(style.with_units(heading, truth.units.get(quantity, ""))))
    axes.set_ylim(0, 1.1 * np.nanmax([*q95, *assessed, min_top]) or 1)
    return entries


@styled
def estimation_error(result: Evaluation | Tuning) -> Figure:
    """Plot each procedure's true recruitment, and its error in estimating the SSB.

    The error is that of the advice year's SSB, as the advice expected it. It holds the errors of
    both the assessment and the forecast.

    Parameters
    ----------
    result
        The result of `evaluate` or `tune`.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each procedure and operating model, with the median and the 50% and 90% intervals.

    Examples
    --------
    >>> procedure = pya4a.Procedure({"f": 0.2}, estimator=pya4a.Shortcut(cv=0.2))
    >>> result = pya4a.evaluate(fit, procedure, horizon=5, draws=10)
    >>> pya4a.plot.estimation_error(result).axes[1].get_ylabel()
    'Error in SSB'
    """
    evaluation = _evaluation_of(result)
    rows = len(evaluation.runs)
    limits.check(rows, _MAX_WORM_ROWS, "procedures times operating models", "This plot")
    figure, all_axes = style.panels(2 * rows, most_columns=2, height=2.0 if rows > 1 else 2.6)
    for row, ((model, procedure), run) in enumerate(evaluation.runs.items()):
        truth = evaluation.truths[model]
        recruit_axes, error_axes = all_axes[2 * row : 2 * row + 2]
        _draw_spread(recruit_axes, truth.years, run.values["recruitment"], "No recruits")
        _draw_spread(error_axes, truth.years, ssb_errors(run), "This rule estimates no SSB")
        heading = style.with_units("Recruitment", truth.units["recruitment"])
        recruit_axes.set(ylabel=safe_text(heading, 16), ylim=(0, None))
        recruit_axes.set_title(safe_text(_run_title(evaluation, model, procedure), 50), loc="left")
        error_axes.axhline(0, color=INK, lw=0.8)
        error_axes.set_ylabel(f"Error in {truth.headings[0]}")
        error_axes.yaxis.set_major_formatter(PercentFormatter(1))
    for column in (all_axes[::2], all_axes[1::2]):
        ends = np.array([axes.get_ylim() for axes in column])
        for axes in column:
            axes.set_ylim(ends.min(), ends.max())
    figure.supxlabel("Year")
    style.legend(figure, {"Median, 50% and 90%": (Patch(**_BAND), Line2D([], [], color=BLUE))})
    return figure


def _draw_spread(axes: Axes, years: list[int], values: Floats, if_none: str) -> None:
    """Draw the median and the intervals of values by (year, draw), in the years that have any."""
    is_known = np.isfinite(values).any(axis=1)
    axes.set_xlim(years[0] - 0.5, years[-1] + 0.5)
    if not is_known.any():
        axes.text(0.5, 0.7, if_none, ha="center", transform=axes.transAxes)
        return
    shown = np.compress(is_known, years)
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    q05, q25, median, q75, q95 = np.nanquantile(values[is_known], levels, axis=1)
    axes.fill_between(shown, q05, q95, **_BAND)
    axes.fill_between(shown, q25, q75, **_BAND)
    axes.plot(shown, median, color=BLUE, lw=2)


def _run_title(evaluation: Evaluation, model: Hashable, procedure: Hashable) -> str:
    """Name a run by what sets it apart from the others, and count its failed refits."""
    names = []
    if len(evaluation.truths) > 1:
        names.append(str(model))
    if len(evaluation.procedures) > 1:
        names.append(str(procedure))
    title = ", ".join(names)
    run = evaluation.runs[model, procedure]
    if not run.failed.any():
        return title
    failures = f"{run.failed.sum():,} of {run.estimates:,} refits failed"
    return f"{title}: {failures}" if title else failures


def _share_limits(column: Sequence[Axes]) -> None:
    """Give panels of the same quantity the same y axis."""
    for axes in column:
        alike = [other for other in column if other.get_ylabel() == axes.get_ylabel()]
        axes.set_ylim(0, max(other.get_ylim()[1] for other in alike))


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
    evaluation = _evaluation_of(result)
    with collected(DataWarning):  # `green` is not drawn, so its bounds do not matter.
        table = evaluation.performance(blim=blim, fmsy=1, ssbmsy=1, period=period)
    doubt_blim(evaluation, blim)
    if table.ssb.isna().any():
        warn(table.notes[-1])
    truth = next(iter(evaluation.truths.values()))
    x_labels = {"prob3": "Highest yearly risk (prob3)"} if blim else {}
    x_labels["ssb"] = safe_text(style.with_units(truth.headings[0], truth.units["ssb"]))
    x_labels["catch_change"] = "Yearly change in catch"

    procedures = evaluation.procedures
    looks = style.line_styles(len(procedures), ordered=len(procedures) > len(style.COLOURS))
    colours = {name: look["color"] for name, look in zip(procedures, looks, strict=True)}
    markers = dict(zip(evaluation.truths, itertools.cycle(_OPERATING_MODEL_MARKERS)))
    figure, all_axes = style.panels(len(x_labels), most_columns=3, height=3.0)
    for (name, label), axes in zip(x_labels.items(), all_axes, strict=True):
        for (model, procedure), x, y in zip(evaluation.runs, table[name], table.catch, strict=True):
            axes.plot(
                x, y, markers[model], color=colours[procedure], ms=8, mec="white", clip_on=False
            )
        if name == "ssb":
            style.quantity_x_axis(axes, most_ticks=3)
        else:
            style.quantity_x_axis(axes, most_ticks=5)
            axes.xaxis.set_major_formatter(PercentFormatter(1))
        min_right = RISK if name == "prob3" else 0
        right = 1.15 * np.nanmax([*table[name], min_right]) or 1
        axes.set(xlabel=label, xlim=(0, right), ylim=(0, 1.15 * table.catch.max() or 1))
    all_axes[0].set_ylabel(_axis_label("catch", truth.units))

    entries: dict[str, style.LegendEntry] = {}
    for procedure, colour in colours.items():
        entries[_procedure_label(evaluation, procedure)] = Patch(color=colour)
    if len(markers) > 1:
        for model, marker in markers.items():
            # The space keeps a model's entry apart from that of a procedure of the same name.
            entries[f"{model} "] = Line2D([], [], marker=marker, ls="", color=INK, ms=6)
    if blim:
        entries["5% risk"] = all_axes[0].axvline(RISK, color=INK, lw=0.8, ls="--")
    style.legend(figure, entries, width=50)
    return figure


def _procedure_label(evaluation: Evaluation, procedure: Hashable) -> str:
    """Name a procedure, with the share of its refits that failed, if any did."""
    runs = [evaluation.runs[model, procedure] for model in evaluation.truths]
    failed = sum(run.failed.sum() for run in runs)
    if not failed:
        return f"{procedure}"
    refits = max(sum(run.estimates for run in runs), 1)
    return f"{procedure} ({failed / refits:.1%} of refits failed)"
