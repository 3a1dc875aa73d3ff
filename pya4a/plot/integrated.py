"""Figures of age or length compositions, and of priors against posteriors."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pya4a.assessment.draws import Samples
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import class_name, composition_sources, converged_fit, one_fit
from pya4a.errors import NotApplicableError
from pya4a.plot import style
from pya4a.plot.style import BLUE, INK, ORANGE, plain, styled


@styled
def compositions(fit: Fit, *, source: str | None = None) -> Figure:
    """Plot the observed and fitted proportions at age or length.

    Parameters
    ----------
    fit
        A fit to composition data, such as that of an `IntegratedModel`.
    source
        The source to show year by year. By default each source's mean over the years is shown.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each source, or for each year of one source.

    Examples
    --------
    An a4a model is fitted to numbers at age, so its figure is `fitted` and not this one.

    >>> pya4a.plot.compositions(fit, source="catch")
    Traceback (most recent call last):
    pya4a.errors.NotApplicableError: This fit has no compositions.
    """
    rows = one_fit(fit, "This plot").residuals()
    rows = rows[rows.source.isin(composition_sources(fit))]
    if rows.empty:
        raise NotApplicableError("This fit has no compositions.")
    by_year = source is not None
    groups = style.of_sources(rows, source).groupby("year" if by_year else "source", sort=by_year)
    figure, axes = style.panels(len(groups), 5 if by_year else 3, 1.2 if by_year else 2.0)
    for (title, own), each in zip(groups, axes, strict=True):
        shares = own.groupby("age")[["observed", "fitted"]].sum() / own.year.nunique()
        classes = shares.index.to_numpy(float)
        all_classes = rows.age[rows.source == own.source.iloc[0]]
        width = 0.8 * np.diff(classes).min(initial=np.ptp(all_classes) or 1)
        marks: dict[str, style.LegendEntry] = {
            "Observed": each.bar(classes, shares.observed, width, color="#c4c4c4"),
            "Fitted": each.plot(classes, shares.fitted, "o", color=BLUE)[0],
        }
        each.set_xlim(all_classes.min() - width, all_classes.max() + width)
        each.set(title=plain(title, 30), xlabel="" if by_year else class_name(fit, title))
    if source is not None:
        figure.supxlabel(f"{class_name(fit, source)}: {plain(source)}")
    figure.supylabel("Proportion" if by_year else "Mean proportion")
    style.legend(figure, marks)
    return figure


@styled
def priors(fit: Fit, samples: Samples | None = None) -> Figure:
    """Plot each parameter's prior against its posterior.

    Parameters
    ----------
    fit
        A fit with priors that converged.
    samples
        MCMC samples from `sample`. By default the posterior is the normal approximation.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each parameter that has a prior.

    Examples
    --------
    >>> hake = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
    >>> priors = {"r": pya4a.Prior.lognormal(0.3, 0.5)}
    >>> fox = pya4a.production(hake.catch_kt, hake.cpue, process_error=False, priors=priors)
    >>> [axes.get_xlabel() for axes in pya4a.plot.priors(fox).axes]
    ['r']
    """
    parameters = converged_fit(fit, "This plot").model.parameters_at(fit.optimum.x)
    scalars = [each for each in parameters.scalars if each.prior]
    if not scalars:
        raise NotApplicableError("This fit has no priors.")
    figure, axes = style.panels(len(scalars), 3, 1.9)
    marks: dict[str, style.LegendEntry] = {}
    for scalar, each in zip(scalars, axes, strict=True):
        estimate, se = fit.params[scalar.name], np.nan_to_num(fit.bse[scalar.name])
        ends = estimate + np.array([-5, 5]) * (se or 0.1 * abs(estimate) or 0.1)
        if samples is not None:
            # A parameter that is also a trajectory is that trajectory's first year.
            drawn = np.ravel(samples.posterior[scalar.name].isel(year=0, missing_dims="ignore"))
            bulk = np.quantile(drawn, [0.002, 0.99])
            ends = bulk + np.array([-0.3, 0.3]) * np.ptp(bulk)
        grid = np.linspace(max(ends[0], scalar.lower), min(ends[1], scalar.upper), 201)
        if samples is not None:
            heights, edges = np.histogram(drawn, grid[::5], density=True)
            marks["Posterior"] = each.stairs(heights, edges, fill=True, color=BLUE, alpha=0.5)
        elif se:
            density = np.exp(-(((grid - estimate) / se) ** 2) / 2) / (se * np.sqrt(2 * np.pi))
            marks["Posterior, by the normal approximation"] = each.fill_between(
                grid, density, color=BLUE, alpha=0.5, lw=0
            )
        inner = grid[1:-1]
        (marks["Prior"],) = each.plot(inner, np.exp(-scalar.density.nlogp(inner)), c=ORANGE, lw=2)
        marks["Estimate"] = each.axvline(estimate, color=INK, lw=0.8)
        each.set(xlabel=plain(scalar.name, 30), ylim=(0, None))
        each.xaxis.set_major_locator(MaxNLocator(4))
    figure.supylabel("Density")
    style.legend(figure, marks)
    return figure
