"""Estimates over the years, for one fit or for variations on it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pya4a.analysis import hindcast as hindcasts
from pya4a.analysis import leave_one_out as leaving_out
from pya4a.analysis import retro as retros
from pya4a.analysis.explore import Exploration
from pya4a.analysis.profile import Profile
from pya4a.analysis.refits import K, Refits
from pya4a.assessment.draws import Draws
from pya4a.assessment.estimates import trajectories_of
from pya4a.assessment.fit import Fit, fitted_observations
from pya4a.assessment.results import one_fit
from pya4a.errors import DataError, NotApplicableError
from pya4a.plot import style
from pya4a.plot.style import BLUE, INK, ORANGE, plain, styled

_MOST_BANDS, _MOST_LABELS = 4, 18
_RETRO_YEARS = 40
_WHOLE = 0.99  # the least share of a year's fitted catch that its observed ages must hold
_TIGHT_LEGEND: dict[str, Any] = {
    "fontsize": 8,
    "borderaxespad": 0,
    "handletextpad": 0,
    "columnspacing": 0.5,
}


def _year_panels(fit: Fit, *others: Fit) -> tuple[Figure, dict[str, Axes]]:
    """Fits with other headlines are compared by what they all estimate."""
    quantities = list(dict.fromkeys([*fit.headlines, *{"catch"} & fit.trajectories().keys()]))
    if any(each.headlines.keys() != fit.headlines.keys() for each in others):
        shared = set.intersection(*(set(trajectories_of(each)) for each in (fit, *others)))
        quantities = sorted(shared)
    figure, axes = style.panels(len(quantities), 2, 2.6)
    for quantity, each in zip(quantities, axes, strict=True):
        each.set(xlabel="Year", ylabel=style.quantity_label(fit, quantity))
    return figure, dict(zip(quantities, axes, strict=True))


def _draw(axes: Mapping[str, Axes], table: pd.DataFrame, band: bool, **look: Any) -> Any:
    line = None
    for quantity, rows in table.groupby("quantity"):
        if quantity in axes:
            (line,) = axes[quantity].plot(rows.year, rows.estimate, **look)
            if band:
                axes[quantity].fill_between(
                    rows.year, rows.lower, rows.upper, color=look["color"], alpha=0.18, lw=0
                )
    return line


def _observed_catch(fit: Fit) -> pd.DataFrame:
    """By year, the `observed` total and whether it is `whole`, or else lacks some ages.

    A year that was fished but has no observed catch is left out, and a closed one is a zero.
    """
    total, path = fit.model.total_catch, trajectories_of(fit)["catch"]
    total = pd.Series(total)
    fitted = pd.Series(path.estimate, path.years).reindex(total.index)
    rows = fitted_observations(fit).dropna(subset="catch_weight")
    seen = (rows.fitted * rows.catch_weight).groupby(rows.year).sum().reindex(total.index)
    table = pd.DataFrame({"observed": total, "whole": ~(seen < _WHOLE * fitted)})
    return table[(total > 0) | (fitted == 0)]


def _add_observed_catch(
    panels: Mapping[str, Axes], fits: Sequence[Fit], after: float = -np.inf
) -> None:
    """Fits to different catches have no one series to show."""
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
        ("Observed", table[table.whole], INK),
        ("Ages missing", table[~table.whole], "white"),
    ):
        if len(rows):
            axes.plot(
                rows.observed, "o", color=INK, mfc=face, ms=3, zorder=5, clip_on=False, label=label
            )
    if len(table):
        axes.legend(loc="lower left", bbox_to_anchor=(0, 0.97), ncols=2, **_TIGHT_LEGEND)


def _from_zero(axes: Mapping[str, Axes]) -> None:
    """One very wide interval must not flatten the estimates."""
    for each in axes.values():
        values = np.concatenate([[0], *(line.get_ydata() for line in each.lines)])
        each.set_ylim(0, min(each.get_ylim()[1], 2.5 * values[np.isfinite(values)].max() or 1))


@styled
def trajectories(fits: Any) -> Figure:
    """SSB, F, recruitment and catch, with 95% intervals for up to four fits.

    `fits` is a fit, draws, or a dict by label or a list of them. A fit that failed is left out
    of a comparison, and is marked when alone. Dots show the observed catch, if the fits share it.
    """
    if isinstance(fits, Exploration):
        fits = fits.leading(_MOST_LABELS // 2)
    given = (
        fits
        if isinstance(fits, Mapping)
        else dict(enumerate(fits, 1))
        if isinstance(fits, Sequence)
        else {"": fits}
    )
    if not given:
        raise DataError("This plot takes one fit or more, and there are none.")
    shown = {
        label: each
        for label, each in given.items()
        if getattr(each, "converged", True) or len(given) == 1
    }
    if not shown:
        raise NotApplicableError("None of these fits converged.")
    owners = [
        each.fit if isinstance(each, Draws) else one_fit(each, "This plot")
        for each in shown.values()
    ]
    figure, axes = _year_panels(*owners)
    lines = {
        str(label): _draw(axes, each.table(), len(shown) <= _MOST_BANDS, **look)
        for (label, each), look in zip(shown.items(), style.line_styles(len(shown)), strict=True)
    }
    _add_observed_catch(axes, owners)
    _from_zero(axes)
    if len(given) > 1 and len(lines) <= _MOST_LABELS:
        style.legend(figure, lines)
    if len(shown) < len(given):
        figure.supxlabel(
            f"{len(given) - len(shown)} of {len(given)} fits failed, and are not shown"
        )
    if not owners[0].converged:
        figure.supxlabel("NOT CONVERGED: do not use these estimates", color=style.RED)
    return figure


def _variations(refits: Refits[K], label: str, ordered: bool) -> tuple[Figure, dict[str, Axes]]:
    figure, axes = _year_panels(refits.base)
    # Over a long history, the peels would be specks at its end.
    first = (
        max(cast(Iterable[int], refits.fits)) - max(_RETRO_YEARS, 2 * len(refits.fits))
        if ordered
        else -np.inf
    )

    def shown(fit: Fit) -> pd.DataFrame:
        table = fit.table()
        return table[table.year > first]

    lines = {"All data": _draw(axes, shown(refits.base), True, color=INK, zorder=3, lw=1.2)}
    looks = style.line_styles(len(refits.converged_fits), ordered)
    for (key, fit), look in zip(refits.converged_fits.items(), looks, strict=True):
        table = shown(fit)
        lines[label.format(key)] = _draw(axes, table, False, **look)
        if ordered:  # the estimates that Mohn's rho compares, which an extra year runs past
            _draw(axes, table[table.year == key], False, marker="o", zorder=4, **look)
    _add_observed_catch(axes, [refits.base], first)
    _from_zero(axes)
    style.legend(figure, lines)
    style.note_failures(figure, refits.failed)
    return figure, axes


@styled
def retro(result: retros.Retro | Fit) -> Figure:
    """Each peel over the full fit, with Mohn's rho."""
    peels = style.result_of(result, retros.Retro, retros.retro)
    figure, axes = _variations(peels, "To {}", ordered=True)
    for quantity, rho in peels.mohns_rho.items():
        if quantity in axes and np.isfinite(rho):
            axes[quantity].set_title(f"Mohn's rho {rho:z.3f}", loc="right")
    return figure


@styled
def leave_one_out(result: leaving_out.LeaveOneOut | Fit) -> Figure:
    """The fit without each index, over the full fit."""
    refits = style.result_of(result, leaving_out.LeaveOneOut, leaving_out.leave_one_out)
    return _variations(refits, "Without {}", ordered=False)[0]


@styled
def hindcast(result: hindcasts.Hindcast | Fit) -> Figure:
    """Each index with its predictions. One that is by age shows the geometric mean of its ages."""
    found = style.result_of(result, hindcasts.Hindcast, hindcasts.hindcast)
    mase, observed = found.mase.dropna(), found.base.residuals()
    if mase.empty:
        raise NotApplicableError("No index was predicted in those years.")
    figure, axes = style.panels(len(mase), 3, 2.3)
    for (name, skill), each in zip(mase.items(), axes, strict=True):
        rows = observed[(observed.source == name) & (observed.year > min(found.fits) - 12)]
        predicted = found.table[found.table.source == name].dropna(subset="predicted")
        # Each age about its own mean, so that a missing one does not shift the year's.
        level = np.log(rows.observed).groupby(rows.age.fillna(-1)).mean()
        logs = [
            (np.log(table[column]) - table.age.fillna(-1).map(level)).groupby(table.year).mean()
            for table, column in ((rows, "observed"), (predicted, "predicted"))
        ]
        marks = {
            "Observed": each.plot(np.exp(logs[0]), "o-", color=BLUE, lw=1)[0],
            "Predicted from the years before": each.plot(np.exp(logs[1]), "D", color=ORANGE, ms=5)[
                0
            ],
        }
        each.set(title=f"{plain(name, 30)}\nMASE {skill:.2f}", xlabel="Year")
        style.log_scale(each)
    figure.supylabel("Index, relative to its mean")
    style.legend(figure, marks)
    style.note_failures(figure, found.failed)
    return figure


@styled
def profile(result: Profile) -> Figure:
    """The rise in each component of the negative log-likelihood, and what becomes of the stock."""
    if not isinstance(result, Profile):
        raise DataError("This plot takes the result of pya4a.profile().")
    figure, (rise, stock) = style.panels(2, 2, 3.2)
    parts, table = result.components - result.components.min(), result.table
    lines = {"Total": rise.plot(table.delta, "o-", color=INK, lw=2)[0]}
    for name, look in zip(parts, style.line_styles(parts.shape[1]), strict=True):
        lines[name] = rise.plot(parts[name], **look)[0]
    lines["95% limit of the total"] = rise.axhline(1.92, color=style.GREY, linestyle="--", lw=1)
    rise.set_ylabel("Rise in negative log-likelihood")
    quantity = next(iter(result.base.headlines))
    stock.plot(table[quantity], "o-", color=INK)
    stock.set(ylabel=f"Last {style.quantity_label(result.base, quantity)}", ylim=(0, None))
    for each in (rise, stock):
        each.set_xlabel(plain(result.title))
        each.xaxis.set_major_locator(MaxNLocator(5))
    style.legend(figure, lines)
    style.note_failures(figure, [f"{value:g}" for value in table.index[~table.converged]])
    return figure
