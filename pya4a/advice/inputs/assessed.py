"""Check that a stock can give advice, and take its assessed years."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError, warn
from pya4a.objects import Stock
from pya4a.objects.catches import in_common_units
from pya4a.objects.composite import iterations_of, whole_numbers
from pya4a.objects.gaps import where
from pya4a.objects.quant import AGE, AREA, SEASON, UNIT
from pya4a.wording import listing, spans

_WHOLE_YEAR = ("all", "unique", "annual", "year", "NA")


def grid_of(stock: Stock, slot: str) -> Floats:
    """Return a slot as (age, year, draw). The last axis has length 1 if the slot has no draws."""
    values = stock.slots[slot].values
    return values.reshape(*values.shape[:UNIT], -1)


def assessed(stock: Stock) -> Stock:
    """Cut a stock to its years with estimates, and drop the iterations that have none."""
    _require_whole_years(stock)
    _require_one_fitted_stock(stock)
    estimates = grid_of(stock, "stock_n") + grid_of(stock, "harvest")
    known = np.asarray(np.isfinite(estimates).all(axis=AGE))
    if not known.any():
        raise DataError(
            "The stock has no estimates of stock_n and harvest. Give a fit or its stock."
        )
    has_estimates = known.any(axis=1)
    years = np.array(whole_numbers(stock.years, "years"))[has_estimates].tolist()
    if years != list(range(years[0], years[-1] + 1)):
        raise DataError(f"The stock has estimates only in {spans(years)}. Use window().")
    is_complete = np.asarray(known[has_estimates].all(axis=0))  # By iteration.
    doubts = _years_left_out(stock, years)
    stock = _with_doubts(stock.window(years[0], years[-1]), doubts)
    stock = _with_common_units(stock)
    if is_complete.all() or not is_complete.any():
        return stock
    lacking = (~is_complete).sum()
    warn(f"{lacking} of {len(is_complete)} iterations lack estimates, and are left out.")
    return of_iterations(stock, np.flatnonzero(is_complete).tolist())


def _require_one_fitted_stock(stock: Stock) -> None:
    """Refuse several units or areas, a fit that failed, and a stock with no model to project it."""
    for dimension in (UNIT, AREA):
        if len(stock.slots.labels(dimension)) > 1:
            name = stock.slots.main.dimensions[dimension]
            raise DataError(f"Advice is for one {name} at a time. Take one with sel({name}=...).")
    if not stock.slots.assessment.converged:
        raise DataError("This stock is from a fit that did not converge, so it can give no advice.")
    has_ages = stock.slots.main.axis == "age" and len(stock.ages) > 1
    is_production = any(each.production for each in stock.slots.assessment.dynamics)
    if not is_production and (stock.slots["harvest"].units == "hr" or not has_ages):
        raise DataError("Advice from a stock needs F at age. For any other model, give the fit.")


def _with_common_units(stock: Stock) -> Stock:
    """Convert the catch, landings and discards to the same units, with a warning and a note."""
    converted = in_common_units(stock.slots)
    if not converted:
        return stock
    changes = (f"{s} from {stock.slots[s].units} to {q.units}" for s, q in converted.items())
    note = f"The units of the catch and its parts differ, so advice converts {listing(changes)}."
    return _with_doubts(stock.with_slots(converted), [note])


def _with_doubts(stock: Stock, doubts: list[str]) -> Stock:
    """Give each doubt as a warning, and keep it as a note for the advice."""
    if not doubts:
        return stock
    for doubt in doubts:
        warn(doubt)
    notes = [*stock.slots.assessment.notes, *doubts]
    return stock.with_slots(assessment=replace(stock.slots.assessment, notes=notes))


def _years_left_out(stock: Stock, complete: list[int]) -> list[str]:
    """Name the years that have some estimates or a catch, but not the full estimates of advice.

    A year after the last catch often has numbers at age alone. That is no gap.
    """
    years = np.array(whole_numbers(stock.years, "years"))
    has_f = np.isfinite(grid_of(stock, "harvest")).any(axis=(AGE, -1))
    has_catch = np.isfinite(grid_of(stock, "catch_n")).any(axis=(AGE, -1))
    later = (years > complete[-1]) & (has_f | has_catch)
    earlier = (years < complete[0]) & has_f
    outcomes = (
        (earlier, f"so advice takes the assessed years to start in {complete[0]}"),
        (later, f"so advice starts from {complete[-1]}, and forecasts from {complete[-1] + 1} on"),
    )
    return [
        f"The estimates of {spans(years[chosen].tolist())} are incomplete "
        f"({_gaps_in_years(stock, chosen)}), {outcome}."
        for chosen, outcome in outcomes
        if chosen.any()
    ]


def _gaps_in_years(stock: Stock, chosen: Flags) -> str:
    years = whole_numbers(stock.years, "years")
    gaps = []
    for slot in ("stock_n", "harvest"):
        cells = ~np.isfinite(grid_of(stock, slot)).all(axis=-1) & chosen
        if cells.any():
            gaps.append(f"{slot} is NA at {where(cells, stock.ages, years)}")
    return "; ".join(gaps)


def _require_whole_years(stock: Stock) -> None:
    seasons = stock.slots.labels(SEASON)
    remedy = "Advice needs whole years. Fit the stock with all of its seasons, and give that fit."
    if len(seasons) > 1:
        raise DataError(f"The stock has {len(seasons)} seasons. {remedy}")
    if stock.slots.is_one_season or seasons[0] not in (*_WHOLE_YEAR, 1):
        raise DataError(f"This is season {seasons[0]} of a seasonal stock. {remedy}")
    if seasons[0] == 1:  # Some programs give this label to the one season of an annual stock.
        warn(f"The stock's one season is labelled 1, and is taken to be the whole year. {remedy}")


def of_iterations(stock: Stock, places: Sequence[int]) -> Stock:
    """Take the iterations at the given positions, with what the stock records of their fits."""
    if len(places) == stock.iterations:
        return stock
    assessment = stock.slots.assessment.of_iterations(places)
    return iterations_of(stock, places).with_slots(assessment=assessment)


def past_of(stock: Stock) -> dict[str, Floats]:
    """Return the SSB, Fbar and catch of the assessed years, each by (year, draw)."""
    shape = len(stock.years), stock.iterations
    with np.errstate(all="ignore"):
        at_age = grid_of(stock, "catch_n") * grid_of(stock, "catch_wt")
    unaged = np.isnan(at_age).all(axis=AGE)
    catch = np.where(unaged, grid_of(stock, "catch")[0], np.nansum(at_age, axis=AGE))
    found = {"ssb": stock.ssb.values, "fbar": stock.fbar.values, "catch": catch}
    return {key: np.broadcast_to(each.reshape(shape[0], -1), shape) for key, each in found.items()}
