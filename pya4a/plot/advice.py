"""The Kobe plot, and the equilibrium curves."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from pya4a.advice.basis import USUAL_DRAWS, agreed, basis_of, spread
from pya4a.advice.inputs.assumptions import Assumptions
from pya4a.advice.points import equilibrium_curves, points_of, remarks
from pya4a.advice.status import QUADRANTS, benchmarks, has_no_msy, status_table
from pya4a.assessment.fit import Fit
from pya4a.errors import NotApplicableError
from pya4a.objects.units import biomass_units
from pya4a.plot import style
from pya4a.plot.style import BLUE, INK, plain, styled

# The red is darker than the palette's, which when pale looks like the orange.
_FILLS = {"green": style.GREEN, "yellow": style.YELLOW, "orange": style.ORANGE, "red": "#b2182b"}


@styled
def kobe(
    source: Any,
    *,
    fmsy: float | None = None,
    ssbmsy: float | None = None,
    btrigger: float | None = None,
    blim: float | None = None,
    draws: Any = USUAL_DRAWS,
    seed: int | None = 0,
    **assumptions: Any,
) -> Figure:
    """The stock's path against MSY, and the draws of its last year. It takes what `status` does."""
    basis = basis_of(source, draws, seed, Assumptions.of(assumptions))
    marks, (size, rate) = (
        benchmarks(basis.projection, fmsy, ssbmsy, btrigger),
        basis.projection.names,
    )
    table = status_table(basis, marks, {}).dropna(subset=["ssb_ratio", "f_ratio"])
    if basis.stock.years[-1] not in table.index:
        raise NotApplicableError(" ".join([*marks.notes, "Give fmsy and ssbmsy."]))
    figure, (axes,) = style.panels(1, 1, 4.6)
    last = basis.projection.past["ssb"][-1] / marks.ssb, basis.projection.past["fbar"][-1] / marks.f
    right, top = (
        1.08 * max(1.5, path.max(), np.nanquantile(cloud, 0.98))
        for path, cloud in zip((table.ssb_ratio, table.f_ratio), last, strict=True)
    )
    shown: dict[str, Any] = {}
    for name, (enough, low) in QUADRANTS.items():
        corner = (1 if enough else 0, 0 if low else 1)
        extent = (right if enough else 1, 1 if low else top)
        sides = f"{size} {'above' if enough else 'below'}, {rate} {'below' if low else 'above'}"
        label = f"{sides}: {table[name].iloc[-1]:.0%}"
        shown[label] = axes.add_patch(
            Rectangle(corner, *extent, color=_FILLS[name], alpha=0.3, lw=0)
        )
    axes.axhline(1, color=INK, lw=0.6)
    axes.axvline(1, color=INK, lw=0.6)
    axes.plot(*last, "o", color=BLUE, ms=2, alpha=0.35, mew=0, rasterized=True)
    axes.plot(table.ssb_ratio, table.f_ratio, ".-", color=INK, lw=0.8)
    for row, marker in zip(table.iloc[[0, -1]].itertuples(), "so", strict=True):
        shown[str(row.Index)] = axes.plot(
            row.ssb_ratio, row.f_ratio, marker, mfc="white", mec=INK, ms=8, mew=1.5
        )[0]
    if limit := agreed(blim, "blim"):
        shown["Blim"] = axes.axvline(limit / np.nanmedian(marks.ssb), color=INK, lw=0.8, ls="--")
    against = "Btrigger" if btrigger and not ssbmsy else f"{size}msy"
    axes.set(
        xlim=(0, right), ylim=(0, top), xlabel=f"{size} / {against}", ylabel=f"{rate} / {rate}msy"
    )
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    axes.grid(False)
    style.legend(figure, shown)
    return figure


@styled
def equilibrium(
    source: Any, *, draws: Any = None, seed: int | None = 0, **assumptions: Any
) -> Figure:
    """The equilibrium curves and their points. It takes `recruitment`, `years` and so on."""
    stock, projection, _ = basis_of(source, draws, seed, Assumptions.of(assumptions))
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
    marked: dict[str, dict[str, Any]] = {}
    for name, point in points.items():
        if name == "msy" and has_no_msy(projection):
            continue
        if (fbar := spread("f", point.values["fbar"])["f"]) <= curves.fbar.max():
            at = projection.equilibrium(np.array(fbar))
            marked[name] = {key: np.median(values) for key, values in at.items()}
    # Points often coincide, so they are hollow and of different sizes.
    looks: dict[str, dict[str, Any]] = {
        name: {"marker": marker, "mec": colour, "ms": size, "mfc": "none", "mew": 1.4}
        for name, marker, colour, size in zip(
            points, "soX^vD", style.COLOURS, (6, 13, 7, 7, 8, 4), strict=False
        )
    }
    shown = {}
    for (across, up), each in zip(pairs, axes, strict=True):
        each.plot(curves[across], curves[up], color=INK, lw=1)
        for name, at in marked.items():
            (shown[name],) = each.plot(at[across], at[up], ls="", clip_on=False, **looks[name])
        each.set(xlabel=plain(labels[across]), ylabel=plain(labels[up]))
        each.set(xlim=(0, None), ylim=(0, 1.1 * curves[up].max() or None))
        ticks = 5 if across == "fbar" else 3
        each.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
        each.xaxis.set_major_formatter(style.NUMBERS)
    style.legend(figure, shown)
    return figure


@styled
def production(fit: Fit) -> Figure:
    """The production curve, with each year's surplus: the change in biomass, plus the catch."""
    style.needs(fit, "biomass", "production curve")
    projection = basis_of(fit, None, 0, Assumptions()).projection
    points = points_of(projection, [])
    rates = points["msy"].values["fbar"] * np.geomspace(1e-3, 12, 300)
    curve = np.array(
        [[each["ssb"][0], each["landings"][0]] for each in map(projection.equilibrium, rates)]
    )
    biomass, catch, years = (
        projection.past["ssb"][:, 0],
        projection.past["catch"][:, 0],
        fit.model.assessed_years,
    )
    figure, (axes,) = style.panels(1, 1, 3.6)
    axes.axhline(0, color=style.GREY, lw=0.8)
    surplus, at_msy = np.diff(biomass) + catch[:-1], points["msy"].values
    axes.plot(biomass[:-1], surplus, color="#cccccc", lw=0.6)
    dots = axes.scatter(biomass[:-1], surplus, 22, years[:-1], cmap="viridis", zorder=3)
    figure.colorbar(dots, label="Year", ticks=MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    shown = {
        "Production curve": axes.plot(*curve.T, color=INK)[0],
        "MSY": axes.plot(
            at_msy["ssb"], at_msy["landings"], "D", color=style.ORANGE, ms=8, zorder=4
        )[0],
    }
    axes.set(xlabel=style.quantity_label(fit, "biomass"), xlim=(0, None))
    axes.set_ylabel(plain(style.with_units("Surplus production", fit.units["catch"])))
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(style.NUMBERS)
    style.legend(figure, shown)
    return figure
