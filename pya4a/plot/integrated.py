"""Compositions, and priors against posteriors."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pya4a.assessment.fit import Fit
from pya4a.assessment.results import class_name, composition_sources, converged_fit, one_fit
from pya4a.errors import NotApplicableError
from pya4a.plot import style
from pya4a.plot.style import BLUE, INK, ORANGE, plain, styled


@styled
def compositions(fit: Fit, *, source: str | None = None) -> Figure:
    """Observed and fitted proportions: each source's mean over the years, or one source by year."""
    rows = one_fit(fit, "This plot").residuals()
    rows = rows[rows.source.isin(composition_sources(fit))]
    if rows.empty:
        raise NotApplicableError("This fit has no compositions.")
    groups = style.of_sources(rows, source).groupby(
        "source" if source is None else "year", sort=source is not None
    )
    figure, axes = style.panels(
        len(groups), 3 if source is None else 5, 2.0 if source is None else 1.2
    )
    for (title, own), each in zip(groups, axes, strict=True):
        shares = own.groupby("age")[["observed", "fitted"]].sum() / own.year.nunique()
        classes = shares.index.to_numpy(float)
        width = 0.8 * np.diff(classes).min(
            initial=np.ptp(rows.age[rows.source == own.source.iloc[0]]) or 1
        )
        marks = {
            "Observed": each.bar(classes, shares.observed, width, color="#c4c4c4"),
            "Fitted": each.plot(classes, shares.fitted, "o", color=BLUE)[0],
        }
        ends = rows.age[rows.source == own.source.iloc[0]].agg(["min", "max"])
        each.set_xlim(ends["min"] - width, ends["max"] + width)
        each.set(title=plain(title, 30), xlabel=class_name(fit, title) if source is None else "")
    if source is not None:
        figure.supxlabel(f"{class_name(fit, source)}: {plain(source)}")
    figure.supylabel("Mean proportion" if source is None else "Proportion")
    style.legend(figure, marks)
    return figure


@styled
def priors(fit: Fit, samples: Any = None) -> Figure:
    """Each prior against its posterior: from MCMC `samples`, or else the normal approximation."""
    scalars = [
        each
        for each in converged_fit(fit, "This plot").model.parameters_at(fit.optimum.x).scalars
        if each.prior
    ]
    if not scalars:
        raise NotApplicableError("This fit has no priors.")
    figure, axes = style.panels(len(scalars), 3, 1.9)
    marks: dict[str, Any] = {}
    for scalar, each in zip(scalars, axes, strict=True):
        estimate, se = fit.params[scalar.name], np.nan_to_num(fit.bse[scalar.name])
        ends = estimate + np.array([-5, 5]) * (se or 0.1 * abs(estimate) or 0.1)
        if samples is not None:
            found = samples.posterior[scalar.name]  # one that is also a quantity is its first year
            drawn = found.isel(year=0, missing_dims="ignore").values.ravel()
            ends = np.quantile(drawn, [0.002, 0.99]) + np.array([-0.3, 0.3]) * np.ptp(
                np.quantile(drawn, [0.002, 0.99])
            )
        grid = np.linspace(max(ends[0], scalar.lower), min(ends[1], scalar.upper), 201)
        if samples is not None:
            heights, edges = np.histogram(drawn, grid[::5], density=True)
            marks["Posterior"] = each.stairs(heights, edges, fill=True, color=BLUE, alpha=0.5)
        elif se:
            density = np.exp(-(((grid - estimate) / se) ** 2) / 2) / (se * np.sqrt(2 * np.pi))
            marks["Posterior, by the normal approximation"] = each.fill_between(
                grid, density, color=BLUE, alpha=0.5, lw=0
            )
        marks["Prior"] = each.plot(
            grid[1:-1], np.exp(-scalar.density.nlogp(grid[1:-1])), color=ORANGE, lw=2
        )[0]
        marks["Estimate"] = each.axvline(estimate, color=INK, lw=0.8)
        each.set(xlabel=plain(scalar.name, 30), ylim=(0, None))
        each.xaxis.set_major_locator(MaxNLocator(4))
    figure.supylabel("Density")
    style.legend(figure, marks)
    return figure
