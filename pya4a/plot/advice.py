"""The Kobe plot, the equilibrium curves and the surplus production curve."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from pya4a.advice.agreed_points import read_points
from pya4a.advice.basis import USUAL_DRAWS, basis_of, spread
from pya4a.advice.inputs.assumptions import Assumptions
from pya4a.advice.points import equilibrium_curves, points_of, remarks
from pya4a.advice.status import QUADRANTS, benchmarks, for_status, has_no_msy, status_table
from pya4a.assessment.draws import Draws, Samples
from pya4a.assessment.fit import Fit
from pya4a.errors import NotApplicableError
from pya4a.objects import Stock
from pya4a.objects.units import biomass_units
from pya4a.plot import style
from pya4a.plot.style import BLUE, INK, plain, styled

# This red is darker than the palette's, which looks like the orange when it is translucent.
_FILLS = {"green": style.GREEN, "yellow": style.YELLOW, "orange": style.ORANGE, "red": "#b2182b"}


@styled
def kobe(
    source: Fit | Draws | Stock,
    *,
    fmsy: float | None = None,
    ssbmsy: float | None = None,
    btrigger: float | None = None,
    blim: float | None = None,
    draws: int | str | Samples | None = USUAL_DRAWS,
    seed: int | None = 0,
    **assumptions: object,
) -> Figure:
    """Draw the Kobe plot: the stock's SSB and F over the years, relative to their values at MSY.

    Parameters
    ----------
    source
        A fit that converged, draws from one, or a stock with estimates.
    fmsy
        An agreed Fmsy, to use in place of the computed one.
    ssbmsy
        An agreed SSB at MSY, to use in place of the computed one.
    btrigger
        An agreed MSY Btrigger. SSB is shown relative to it, unless `ssbmsy` is given.
    blim
        An agreed Blim, to draw as a dashed line.
    draws
        How many draws to take from a fit (1,000 by default), or its MCMC samples. None uses the
        point estimates.
    seed
        The seed for the draws.
    **assumptions
        `years`, `recruitment` and `recruitment_years`, as in `reference_points`.

    Returns
    -------
    matplotlib.figure.Figure
        The path, with a dot for each draw of the last year. The legend gives the probability of
        each quadrant in that year.

    Examples
    --------
    >>> figure = pya4a.plot.kobe(fit, fmsy=0.25, btrigger=1e6, draws=50)
    >>> figure.axes[0].get_xlabel()
    'SSB / Btrigger'
    """
    given = read_points(None, fmsy=fmsy, ssbmsy=ssbmsy, btrigger=btrigger, blim=blim)
    basis = basis_of(source, draws, seed, for_status(Assumptions.of(assumptions), given))
    msy = benchmarks(basis.projection, given)
    size, rate = basis.projection.names
    table = status_table(basis, msy, {}).dropna(subset=["ssb_ratio", "f_ratio"])
    if basis.stock.years[-1] not in table.index:
        raise NotApplicableError(" ".join([*msy.notes, "Give fmsy and ssbmsy."]))
    figure, (axes,) = style.panels(1, 1, 4.6)
    last = basis.projection.past["ssb"][-1] / msy.ssb, basis.projection.past["fbar"][-1] / msy.f
    right, top = (
        1.08 * max(1.5, path.max(), np.nanquantile(cloud, 0.98))
        for path, cloud in zip((table.ssb_ratio, table.f_ratio), last, strict=True)
    )
    shown: dict[str, style.LegendEntry] = {}
    for name, (enough, low) in QUADRANTS.items():
        corner = (1 if enough else 0, 0 if low else 1)
        extent = (right if enough else 1, 1 if low else top)
        sides = f"{size} {'above' if enough else 'below'}, {rate} {'below' if low else 'above'}"
        label = f"{sides}: {table[name].iloc[-1]:.0%}"
        quadrant = Rectangle(corner, *extent, color=_FILLS[name], alpha=0.3, lw=0)
        shown[label] = axes.add_patch(quadrant)
    axes.axhline(1, color=INK, lw=0.6)
    axes.axvline(1, color=INK, lw=0.6)
    axes.plot(*last, "o", color=BLUE, ms=2, alpha=0.35, mew=0, rasterized=True)
    axes.plot(table.ssb_ratio, table.f_ratio, ".-", color=INK, lw=0.8)
    for row, marker in zip(table.iloc[[0, -1]].itertuples(), "so", strict=True):
        shown[str(row.Index)] = axes.plot(
            row.ssb_ratio, row.f_ratio, marker, mfc="white", mec=INK, ms=8, mew=1.5
        )[0]
    if "blim" in given:
        limit = given["blim"] / np.nanmedian(msy.ssb)
        shown["Blim"] = axes.axvline(limit, color=INK, lw=0.8, ls="--")
    against = "Btrigger" if btrigger and not ssbmsy else f"{size}msy"
    axes.set(xlim=(0, right), xlabel=f"{size} / {against}")
    is_fmax = "fmsy" not in given and has_no_msy(basis.projection)
    axes.set(ylim=(0, top), ylabel="F / Fmax" if is_fmax else f"{rate} / {rate}msy")
    axes.xaxis.set_major_locator(style.round_ticks(8))
    axes.grid(False)
    style.legend(figure, shown)
    return figure


@styled
def equilibrium(
    source: Fit | Draws | Stock,
    *,
    draws: int | Samples | None = None,
    seed: int | None = 0,
    **assumptions: object,
) -> Figure:
    """Plot landings, SSB and recruitment at equilibrium, with the reference points.

    Parameters
    ----------
    source
        A fit that converged, draws from one, or a stock with estimates.
    draws
        How many draws to take from a fit, or its MCMC samples. By default the point estimates are
        used.
    seed
        The seed for the draws.
    **assumptions
        `years`, `recruitment` and `recruitment_years`, as in `reference_points`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each curve. An age-structured model also gets the per-recruit curves.

    Examples
    --------
    >>> pya4a.plot.equilibrium(fit).axes[0].get_ylabel()
    'Landings (t)'
    """
    stock, projection, *_ = basis_of(source, draws, seed, Assumptions.of(assumptions))
    points = points_of(projection, [30])
    if np.isnan(points["virgin"].values["ssb"]).mean() > 0.5:
        raise NotApplicableError(" ".join(remarks(points, only="virgin")))
    curves, (size, rate) = equilibrium_curves(projection, points), projection.names
    numbers, weights = stock.slots["stock_n"].units, stock.slots["catch_wt"].units
    labels = {
        "fbar": style.with_units(rate, "per year"),
        "landings": style.with_units("Landings", biomass_units(numbers, weights)),
        "ssb": style.with_units(size, stock.ssb.units),
        "recruitment": style.with_units("Recruitment", numbers),
        "landings_per_recruit": style.with_units("Landings per recruit", weights),
        "ssb_per_recruit": style.with_units("SSB per recruit", weights),
    }
    pairs = [("fbar", "landings"), ("fbar", "ssb"), ("ssb", "landings"), ("ssb", "recruitment")]
    pairs += [("fbar", "landings_per_recruit"), ("fbar", "ssb_per_recruit")]
    pairs = [pair for pair in pairs if pair[1] in curves]
    figure, axes = style.panels(len(pairs), 3, 2.5)
    figure.get_layout_engine().set(hspace=0.08, wspace=0.06)  # type: ignore[union-attr, call-arg]
    marked: dict[str, dict[str, float]] = {}
    for name, point in points.items():
        if name == "msy" and has_no_msy(projection):
            continue
        if (fbar := spread("f", point.values["fbar"])["f"]) <= curves.fbar.max():
            at = projection.equilibrium(np.array(fbar))
            marked[name] = {key: float(np.median(values)) for key, values in at.items()}
    # Points often coincide, so they are hollow and of different sizes.
    looks: dict[str, style.LineStyle] = {
        name: {"marker": marker, "mec": colour, "ms": size, "mfc": "none", "mew": 1.4}
        for name, marker, colour, size in zip(
            points, "soX^vD", style.COLOURS, (6, 13, 7, 7, 8, 4), strict=False
        )
    }
    shown = {}
    for (across, up), each in zip(pairs, axes, strict=True):
        each.plot(curves[across], curves[up], color=INK, lw=1)
        for name, xy in marked.items():
            (shown[name],) = each.plot(xy[across], xy[up], ls="", clip_on=False, **looks[name])
        each.set(xlabel=plain(labels[across]), ylabel=plain(labels[up]))
        each.set(xlim=(0, None), ylim=(0, 1.1 * curves[up].max() or None))
        style.quantity_x_axis(each, 5 if across == "fbar" else 3)
    style.legend(figure, shown)
    return figure


@styled
def production(fit: Fit) -> Figure:
    """Plot the surplus production curve, with each year's surplus production.

    A year's surplus production is the change in biomass plus the catch.

    Parameters
    ----------
    fit
        A fit of a production model that converged.

    Returns
    -------
    matplotlib.figure.Figure
        Production against biomass, with MSY marked.

    Examples
    --------
    >>> hake = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
    >>> fox = pya4a.production(hake.catch_kt, hake.cpue, process_error=False)
    >>> pya4a.plot.production(fox).axes[0].get_ylabel()
    'Surplus production'
    """
    style.estimates(fit, "biomass", "production curve")
    projection = basis_of(fit, None, 0, Assumptions()).projection
    points = points_of(projection, [])
    rates = points["msy"].values["fbar"] * np.geomspace(1e-3, 12, 300)
    curve = [(at["ssb"][0], at["landings"][0]) for at in map(projection.equilibrium, rates)]
    biomass, catch = projection.past["ssb"][:, 0], projection.past["catch"][:, 0]
    surplus, msy = np.diff(biomass) + catch[:-1], points["msy"].values
    figure, (axes,) = style.panels(1, 1, 3.6)
    axes.axhline(0, color=style.GREY, lw=0.8)
    style.path_by_year(axes, biomass[:-1], surplus, fit.model.assessed_years[:-1], "Year")
    shown = {
        "Production curve": axes.plot(*np.transpose(curve), color=INK)[0],
        "MSY": axes.plot(msy["ssb"], msy["landings"], "D", color=style.ORANGE, ms=8, zorder=4)[0],
    }
    axes.set(xlabel=style.quantity_label(fit, "biomass"), xlim=(0, None))
    axes.set_ylabel(plain(style.with_units("Surplus production", fit.units.get("catch", ""))))
    style.legend(figure, shown)
    return figure
