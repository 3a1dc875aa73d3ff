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
from pya4a.analysis.explore import Exploration, labelled_leading
from pya4a.analysis.refits import K, Refits
from pya4a.assessment.draws import Draws
from pya4a.assessment.estimates import trajectories_of
from pya4a.assessment.fit import Fit, fitted_observations
from pya4a.assessment.refused import RefusedFit
from pya4a.errors import DataError, NotApplicableError
from pya4a.objects import Stock
from pya4a.plot import style
from pya4a.plot.estimates import YearlyEstimates, has_converged, yearly_estimates
from pya4a.plot.style import BLUE, INK, ORANGE, safe_text, styled

Label = TypeVar("Label")
Result = Fit | Draws | Stock | RefusedFit

_MAX_FITS_WITH_INTERVALS = 4
_MAX_FITS_IN_LEGEND = 18
_RETRO_YEARS_SHOWN = 40
_HINDCAST_EARLIER_YEARS_SHOWN = 12
# A year's catch is complete if its observed ages hold this share of the fitted catch.
_MIN_COMPLETE_SHARE = 0.99


def year_panels(first: YearlyEstimates, *others: YearlyEstimates) -> tuple[Figure, dict[str, Axes]]:
    """Make a panel for each main quantity. Fits of different families get those that they share."""
    quantities = first.main_quantities
    if any(other.main_quantities != quantities for other in others):
        quantities = sorted(set(first.labels).intersection(*(other.labels for other in others)))
        if not quantities:
            raise NotApplicableError("These fits estimate no quantity in common.")
    figure, all_axes = style.panels(len(quantities), most_columns=2, height=2.6)
    panels = dict(zip(quantities, all_axes, strict=True))
    for quantity, axes in panels.items():
        axes.set(xlabel="Year", ylabel=first.labels[quantity])
    return figure, panels


def draw_quantities(
    panels: Mapping[str, Axes], table: pd.DataFrame, look: style.LineStyle, band: bool = False
) -> Line2D:
    """Draw each quantity of a fit's table in its panel, and return a line for the legend."""
    for quantity, rows in table.groupby("quantity"):
        if quantity not in panels:
            continue
        axes = panels[quantity]
        axes.plot(rows.year, rows.estimate, **look)
        if band:
            axes.fill_between(
                rows.year, rows.lower, rows.upper, color=look["color"], alpha=0.18, lw=0
            )
    return Line2D([], [], **look)


def _observed_catch(fit: Fit) -> pd.DataFrame:
    """Tabulate by year the `observed` total catch, and whether it is `complete` or lacks ages.

    A year that was fished but not sampled is left out. A year with no fishing has a zero.
    """
    observed = pd.Series(fit.model.total_catch)
    trajectory = trajectories_of(fit)["catch"]
    fitted = pd.Series(trajectory.estimate, trajectory.years).reindex(observed.index)
    rows = fitted_observations(fit).dropna(subset="catch_weight")
    fitted_at_observed_ages = (rows.fitted * rows.catch_weight).groupby(rows.year).sum()
    lacks_ages = fitted_at_observed_ages.reindex(observed.index) < _MIN_COMPLETE_SHARE * fitted
    table = pd.DataFrame({"observed": observed, "complete": ~lacks_ages})
    return table[(observed > 0) | (fitted == 0)]


def _is_same_catch(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    if not one.index.equals(other.index):
        return False
    return np.allclose(one.observed, other.observed, rtol=1e-3, atol=0)


def _add_observed_catch(
    panels: Mapping[str, Axes], fits: Sequence[Fit], after: float = -np.inf
) -> None:
    """Add the observed catch to the catch panel, if all of the fits have the same one."""
    if "catch" not in panels or any(fit.model.total_catch is None for fit in fits):
        return
    axes = panels["catch"]
    table, *others = (_observed_catch(fit) for fit in fits)
    if not all(_is_same_catch(other, table) for other in others):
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


def start_y_axes_at_zero(panels: Mapping[str, Axes]) -> None:
    """Start each y axis at zero, and cap it so that a wide interval cannot flatten the lines."""
    for axes in panels.values():
        values = np.concatenate([[0], *(line.get_ydata() for line in axes.lines)])
        highest = values[np.isfinite(values)].max()
        cap = 2.5 * highest if highest else 1
        _, top = axes.get_ylim()
        axes.set_ylim(0, min(top, cap))


def shade_forecast(
    panels: Mapping[str, Axes], results: Iterable[YearlyEstimates]
) -> dict[str, style.LegendEntry]:
    """Shade the years from the first that any result forecasts, and return the legend's entry."""
    first_years = []
    last_years = []
    for result in results:
        if result.first_forecast_year:
            first_years.append(result.first_forecast_year)
            last_years.append(result.table.year.max())
    if not first_years:
        return {}
    left = min(first_years) - 0.5
    right = max(last_years) + 0.5
    shades = [
        axes.axvspan(left, right, color="#ececec", lw=0, zorder=0) for axes in panels.values()
    ]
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
    given = _by_label(fits)
    if not given:
        raise DataError("This plot takes one fit or more, and there are none.")
    is_comparison = len(given) > 1
    shown = given
    if is_comparison:
        shown = {label: result for label, result in given.items() if has_converged(result)}
    if not shown:
        raise NotApplicableError("None of these fits converged.")

    estimates = {label: yearly_estimates(result) for label, result in shown.items()}
    figure, panels = year_panels(*estimates.values())
    with_intervals = len(shown) <= _MAX_FITS_WITH_INTERVALS
    lines = {}
    for label, look in zip(estimates, style.line_styles(len(shown)), strict=True):
        lines[str(label)] = draw_quantities(panels, estimates[label].table, look, with_intervals)
    drawn_fits = [each.fit for each in estimates.values() if each.fit]
    if drawn_fits:
        _add_observed_catch(panels, drawn_fits)
    start_y_axes_at_zero(panels)

    entries: dict[str, style.LegendEntry] = {}
    if is_comparison and len(lines) <= _MAX_FITS_IN_LEGEND:
        entries.update(lines)
    entries.update(shade_forecast(panels, estimates.values()))
    if entries:
        style.legend(figure, entries)
    failed = len(given) - len(shown)
    if failed:
        figure.supxlabel(f"{failed} of {len(given)} fits failed, and are not shown")
    if not all(has_converged(result) for result in shown.values()):
        figure.supxlabel("NOT CONVERGED: do not use these estimates", color=style.RED)
    return figure


def _by_label(fits: object) -> dict[object, object]:
    """Label the results that `trajectories` was given. A list is numbered from 1."""
    if isinstance(fits, Exploration):
        return dict(labelled_leading(fits, _MAX_FITS_IN_LEGEND // 2).items())
    if isinstance(fits, Mapping):
        return dict(fits.items())
    if isinstance(fits, Sequence):
        return dict(enumerate(fits, 1))
    return {"": fits}


def _draw_refits(refits: Refits[K], label: str, are_peels: bool) -> tuple[Figure, dict[str, Axes]]:
    """Draw each refit over the full fit. `label` is a format for its key, such as its last year."""
    figure, panels = year_panels(yearly_estimates(refits.base))
    after_year = -np.inf
    if are_peels:  # Show only recent years, or the peels would be specks at the end of the series.
        latest_peel = max(cast(Iterable[int], refits.fits))
        after_year = latest_peel - max(_RETRO_YEARS_SHOWN, 2 * len(refits.fits))

    def rows_shown(fit: Fit) -> pd.DataFrame:
        table = fit.table()
        return table[table.year > after_year]

    bold = {"color": INK, "zorder": 3, "lw": 1.2}
    lines = {"All data": draw_quantities(panels, rows_shown(refits.base), bold, band=True)}
    looks = style.line_styles(len(refits.converged_fits), ordered=are_peels)
    for (key, fit), look in zip(refits.converged_fits.items(), looks, strict=True):
        table = rows_shown(fit)
        lines[label.format(key)] = draw_quantities(panels, table, look)
        if are_peels:  # Mark the year that Mohn's rho compares. An extra year may follow it.
            draw_quantities(panels, table[table.year == key], look | {"marker": "o", "zorder": 4})
    _add_observed_catch(panels, [refits.base], after_year)
    start_y_axes_at_zero(panels)
    style.legend(figure, lines)
    style.note_failures(figure, refits.failed)
    return figure, panels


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
    figure, panels = _draw_refits(peels, "To {}", are_peels=True)
    for quantity, rho in peels.mohns_rho.items():
        if quantity in panels and np.isfinite(rho):
            panels[quantity].set_title(f"Mohn's rho {rho:z.3f}", loc="right")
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
    figure, _ = _draw_refits(result, "Without {}", are_peels=False)
    return figure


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
    if not isinstance(result, hindcasts.Hindcast):
        result = hindcasts.hindcast(result)
    mase_by_index = result.mase.dropna()
    if mase_by_index.empty:
        raise NotApplicableError("No index was predicted in those years.")
    recent = result.base.residuals()
    recent = recent[recent.year > min(result.fits) - _HINDCAST_EARLIER_YEARS_SHOWN]
    figure, all_axes = style.panels(len(mase_by_index), most_columns=3, height=2.3)
    for (name, mase), axes in zip(mase_by_index.items(), all_axes, strict=True):
        observed = recent[recent.source == name]
        predicted = result.table[result.table.source == name].dropna(subset="predicted")
        mean_log_by_age = np.log(observed.observed).groupby(_age_keys(observed)).mean()
        observed_trend = _relative_trend(observed, "observed", mean_log_by_age)
        predicted_trend = _relative_trend(predicted, "predicted", mean_log_by_age)
        (observations,) = axes.plot(observed_trend, "o-", color=BLUE, lw=1)
        (predictions,) = axes.plot(predicted_trend, "D", color=ORANGE, ms=5)
        axes.set(title=f"{safe_text(name, 30)}\nMASE {mase:.2f}", xlabel="Year")
        style.log_scale(axes)
    figure.supylabel("Index, relative to its mean")
    style.legend(figure, {"Observed": observations, "Predicted from the years before": predictions})
    style.note_failures(figure, result.failed)
    return figure


def _age_keys(rows: pd.DataFrame) -> pd.Series:
    """Return each row's age, or -1 for an index that has no ages."""
    return rows.age.fillna(-1)


def _relative_trend(rows: pd.DataFrame, column: str, mean_log_by_age: pd.Series) -> pd.Series:
    """Return each year's geometric mean over the ages.

    Each age is first centred on its own mean, so that a missing age does not shift the year's.
    """
    centred = np.log(rows[column]) - _age_keys(rows).map(mean_log_by_age)
    return np.exp(centred.groupby(rows.year).mean())
