"""Figures of estimates over the years, for one fit or for a set of refits."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pya4a.analysis import hindcast as hindcasts
from pya4a.analysis import leave_one_out as leaving_out
from pya4a.analysis import retro as retros
from pya4a.analysis.explore import Exploration
from pya4a.analysis.refits import K, Refits
from pya4a.assessment.draws import Draws
from pya4a.assessment.estimates import trajectories_of
from pya4a.assessment.fit import Fit, fitted_observations
from pya4a.assessment.refused import RefusedFit
from pya4a.errors import DataError, NotApplicableError
from pya4a.objects import Stock
from pya4a.plot import style
from pya4a.plot.estimates import ByYear, by_year, has_converged
from pya4a.plot.style import BLUE, INK, ORANGE, plain, styled

Label = TypeVar("Label")
Result = Fit | Draws | Stock | RefusedFit

_MOST_BANDS, _MOST_LABELS = 4, 18
_RETRO_YEARS = 40
_COMPLETE = 0.99  # A year's catch is complete if its observed ages hold this share of the fit's.


def year_panels(first: ByYear, *others: ByYear) -> tuple[Figure, dict[str, Axes]]:
    """Make a panel for each main quantity. Fits of different families get those that they share."""
    quantities = first.main
    shared = set(first.labels).intersection(*(each.labels for each in others))
    if any(each.main != quantities for each in others) and not (quantities := sorted(shared)):
        raise NotApplicableError("These fits estimate no quantity in common.")
    figure, axes = style.panels(len(quantities), 2, 2.6)
    for quantity, each in zip(quantities, axes, strict=True):
        each.set(xlabel="Year", ylabel=first.labels[quantity])
    return figure, dict(zip(quantities, axes, strict=True))


def draw_quantities(
    axes: Mapping[str, Axes], table: pd.DataFrame, look: style.LineStyle, band: bool = False
) -> Line2D:
    """Draw each quantity of a fit's table in its panel, and return a line for the legend."""
    for quantity, rows in table.groupby("quantity"):
        if quantity in axes:
            axes[quantity].plot(rows.year, rows.estimate, **look)
            if band:
                axes[quantity].fill_between(
                    rows.year, rows.lower, rows.upper, color=look["color"], alpha=0.18, lw=0
                )
    return Line2D([], [], **look)


def _observed_catch(fit: Fit) -> pd.DataFrame:
    """Tabulate by year the `observed` total catch, and whether it is `complete` or lacks ages.

    A year that was fished but not sampled is left out. A year with no fishing has a zero.
    """
    total, path = fit.model.total_catch, trajectories_of(fit)["catch"]
    total = pd.Series(total)
    fitted = pd.Series(path.estimate, path.years).reindex(total.index)
    rows = fitted_observations(fit).dropna(subset="catch_weight")
    seen = (rows.fitted * rows.catch_weight).groupby(rows.year).sum().reindex(total.index)
    table = pd.DataFrame({"observed": total, "complete": ~(seen < _COMPLETE * fitted)})
    return table[(total > 0) | (fitted == 0)]


def _add_observed_catch(
    panels: Mapping[str, Axes], fits: Sequence[Fit], after: float = -np.inf
) -> None:
    """Add the observed catch to the catch panel, if all of the fits have the same one."""
    if "catch" not in panels or any(fit.model.total_catch is None for fit in fits):
        return
    axes = panels["catch"]
    table, *others = (_observed_catch(fit) for fit in fits)
    if not all(
        each.index.equals(table.index) and np.allclose(each.observed, table.observed, 1e-3, 0)
        for each in others
    ):
        return
    table = table[table.index > after]
    for label, rows, face in (
        ("Observed", table[table.complete], INK),
        ("Ages missing", table[~table.complete], "white"),
    ):
        if len(rows):
            axes.plot(
                rows.observed, "o", color=INK, mfc=face, ms=3, zorder=5, clip_on=False, label=label
            )
    if len(table):
        axes.legend(loc="lower left", bbox_to_anchor=(0, 0.97), ncols=2, **style.TIGHT_LEGEND)


def from_zero(axes: Mapping[str, Axes]) -> None:
    """Start each y axis at zero, and cap it so that a wide interval cannot flatten the lines."""
    for each in axes.values():
        values = np.concatenate([[0], *(line.get_ydata() for line in each.lines)])
        each.set_ylim(0, min(each.get_ylim()[1], 2.5 * values[np.isfinite(values)].max() or 1))


def shade_forecast(
    axes: Mapping[str, Axes], results: Iterable[ByYear]
) -> dict[str, style.LegendEntry]:
    """Shade the years from the first that any result forecasts, and return the legend's entry."""
    spans = [(each.forecast, each.table.year.max()) for each in results if each.forecast]
    if not spans:
        return {}
    ends = min(first for first, _ in spans) - 0.5, max(last for _, last in spans) + 0.5
    shades = [each.axvspan(*ends, color="#ececec", lw=0, zorder=0) for each in axes.values()]
    return {"Forecast": shades[0]}


@styled
def trajectories(
    fits: Fit | Draws | Stock | Exploration | Sequence[Result] | Mapping[Label, Result],
) -> Figure:
    """Plot the main estimates over the years, such as SSB, F, recruitment and catch.

    A fit that did not converge is left out of a comparison. On its own, it is drawn with a
    warning.

    Parameters
    ----------
    fits
        A fit, draws, or a stock with estimates, such as a forecast or an average. Or a list of
        these, a dict of them by label, or the result of `explore`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each quantity. Up to four fits have 95% intervals. Dots show the observed
        catch, if the fits share it. A stock's iterations give a median and an interval, and the
        years of a forecast are shaded.

    Examples
    --------
    >>> [axes.get_ylabel() for axes in pya4a.plot.trajectories(fit).axes]
    ['SSB (t)', 'Fbar (per year)', 'Recruitment (thousands)', 'Catch (t)']
    """
    given: dict[object, Result]
    if isinstance(fits, Exploration):
        given = dict(fits.leading(_MOST_LABELS // 2).items())
    elif isinstance(fits, Mapping):
        given = dict(fits.items())
    else:
        given = dict(enumerate(fits, 1)) if isinstance(fits, Sequence) else {"": fits}
    if not given:
        raise DataError("This plot takes one fit or more, and there are none.")
    shown = {label: each for label, each in given.items() if has_converged(each) or len(given) == 1}
    if not shown:
        raise NotApplicableError("None of these fits converged.")
    found = {label: by_year(each) for label, each in shown.items()}
    figure, axes = year_panels(*found.values())
    lines = {
        str(label): draw_quantities(axes, each.table, look, band=len(shown) <= _MOST_BANDS)
        for (label, each), look in zip(found.items(), style.line_styles(len(shown)), strict=True)
    }
    if owners := [each.fit for each in found.values() if each.fit]:
        _add_observed_catch(axes, owners)
    from_zero(axes)
    named = lines if len(given) > 1 and len(lines) <= _MOST_LABELS else {}
    if entries := {**named, **shade_forecast(axes, found.values())}:
        style.legend(figure, entries)
    if failed := len(given) - len(shown):
        figure.supxlabel(f"{failed} of {len(given)} fits failed, and are not shown")
    if not all(map(has_converged, shown.values())):
        figure.supxlabel("NOT CONVERGED: do not use these estimates", color=style.RED)
    return figure


def _draw_refits(refits: Refits[K], label: str, ordered: bool) -> tuple[Figure, dict[str, Axes]]:
    """Draw each refit over the full fit. `ordered` refits are peels, keyed by their last year."""
    figure, axes = year_panels(by_year(refits.base))
    first = -np.inf
    if ordered:  # Show only recent years, or the peels would be specks at the end of the series.
        first = max(cast(Iterable[int], refits.fits)) - max(_RETRO_YEARS, 2 * len(refits.fits))

    def shown(fit: Fit) -> pd.DataFrame:
        table = fit.table()
        return table[table.year > first]

    bold = {"color": INK, "zorder": 3, "lw": 1.2}
    lines = {"All data": draw_quantities(axes, shown(refits.base), bold, band=True)}
    looks = style.line_styles(len(refits.converged_fits), ordered)
    for (key, fit), look in zip(refits.converged_fits.items(), looks, strict=True):
        table = shown(fit)
        lines[label.format(key)] = draw_quantities(axes, table, look)
        if ordered:  # Mark the year that Mohn's rho compares. An extra year may follow it.
            draw_quantities(axes, table[table.year == key], look | {"marker": "o", "zorder": 4})
    _add_observed_catch(axes, [refits.base], first)
    from_zero(axes)
    style.legend(figure, lines)
    style.note_failures(figure, refits.failed)
    return figure, axes


@styled
def retro(result: retros.Retro | Fit) -> Figure:
    """Plot a retrospective analysis: each peel over the fit to all the data.

    Parameters
    ----------
    result
        The result of `pya4a.retro`, or a fit on which to run it with its defaults.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each quantity, with Mohn's rho above it.

    Examples
    --------
    >>> figure = pya4a.plot.retro(pya4a.retro(fit, peels=1, executor=1))
    >>> [text.get_text() for text in figure.legends[0].texts]
    ['All data', 'To 2008']
    """
    peels = result if isinstance(result, retros.Retro) else retros.retro(result)
    figure, axes = _draw_refits(peels, "To {}", ordered=True)
    for quantity, rho in peels.mohns_rho.items():
        if quantity in axes and np.isfinite(rho):
            axes[quantity].set_title(f"Mohn's rho {rho:z.3f}", loc="right")
    return figure


@styled
def leave_one_out(result: leaving_out.LeaveOneOut | Fit) -> Figure:
    """Plot the refit without each index over the fit to all the data.

    Parameters
    ----------
    result
        The result of `pya4a.leave_one_out`, or a fit on which to run it with its defaults.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each quantity.

    Examples
    --------
    >>> figure = pya4a.plot.leave_one_out(pya4a.leave_one_out(fit, executor=1))
    >>> [text.get_text() for text in figure.legends[0].texts]
    ['All data', 'Without acoustic']
    """
    if not isinstance(result, leaving_out.LeaveOneOut):
        result = leaving_out.leave_one_out(result)
    return _draw_refits(result, "Without {}", ordered=False)[0]


@styled
def hindcast(result: hindcasts.Hindcast | Fit) -> Figure:
    """Plot each index with its predictions one year ahead.

    Parameters
    ----------
    result
        The result of `pya4a.hindcast`, or a fit on which to run it with its defaults.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each index, with its mean absolute scaled error (MASE). An index at age is
        shown as the geometric mean of its ages.

    Examples
    --------
    >>> figure = pya4a.plot.hindcast(pya4a.hindcast(fit, peels=3, executor=1))
    >>> print(figure.axes[0].get_title())
    acoustic
    MASE ...
    """
    found = result if isinstance(result, hindcasts.Hindcast) else hindcasts.hindcast(result)
    mase, observed = found.mase.dropna(), found.base.residuals()
    if mase.empty:
        raise NotApplicableError("No index was predicted in those years.")
    figure, axes = style.panels(len(mase), 3, 2.3)
    for (name, skill), each in zip(mase.items(), axes, strict=True):
        rows = observed[(observed.source == name) & (observed.year > min(found.fits) - 12)]
        predicted = found.table[found.table.source == name].dropna(subset="predicted")
        # Centre each age on its own mean, so that a missing age does not shift the year's mean.
        level = np.log(rows.observed).groupby(rows.age.fillna(-1)).mean()
        logs = [
            (np.log(table[column]) - table.age.fillna(-1).map(level)).groupby(table.year).mean()
            for table, column in ((rows, "observed"), (predicted, "predicted"))
        ]
        (observations,) = each.plot(np.exp(logs[0]), "o-", color=BLUE, lw=1)
        (predictions,) = each.plot(np.exp(logs[1]), "D", color=ORANGE, ms=5)
        each.set(title=f"{plain(name, 30)}\nMASE {skill:.2f}", xlabel="Year")
        style.log_scale(each)
    figure.supylabel("Index, relative to its mean")
    style.legend(figure, {"Observed": observations, "Predicted from the years before": predictions})
    style.note_failures(figure, found.failed)
    return figure
