"""Tables for managers: catch options as ICES gives them, and the Kobe II matrix."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pya4a import limits
from pya4a.advice.basis import USUAL_DRAWS, agreed, basis_of, chance_below, spread
from pya4a.advice.inputs.assumptions import Assumptions, listed
from pya4a.advice.status import benchmarks
from pya4a.advice.table import Table
from pya4a.advice.targets import Target, TargetSolver, checked_target, intermediate_targets
from pya4a.arguments import count
from pya4a.arrays import Floats
from pya4a.errors import DataError
from pya4a.objects.quant import check_size
from pya4a.wording import amount


@limits.within_memory
def catch_options(
    source: Any,
    *,
    catches: Iterable[float] = (),
    fmsy: float | None = None,
    btrigger: float | None = None,
    blim: float | None = None,
    previous_catch: float | None = None,
    intermediate: Any = True,
    recruitment: Any = None,
    years: int | None = None,
    recruitment_years: Iterable[int] | None = None,
    max_f: float | None = None,
    draws: Any = None,
    seed: int | None = 0,
) -> Table:
    """The advice year's catch under each option, and the SSB that it leaves the year after.

    The options are no fishing, last year's F, Fmsy, with `btrigger` Fmsy reduced in proportion
    below it, and each of `catches`. `catch_change` is from `previous_catch`, by default the catch
    of the year before, and `ssb_change` from the SSB of the advice year. With draws the figures
    are medians, and `blim` adds the chance of ending below it. The rest is as for `forecast`.
    """
    assumptions = Assumptions(years, recruitment, recruitment_years, gives_chances=True)
    basis = basis_of(source, draws, seed, assumptions)
    projection, lead = basis.projection, intermediate_targets(intermediate)
    marks, trigger = benchmarks(projection, fmsy, 1.0), agreed(btrigger, "btrigger")
    options = {"F = 0": Target("f", 0.0), "Last year's F": Target("f_multiplier", 1.0)}
    # Managers set one F, so every draw gets the same.
    if np.isfinite(target := spread("f", marks.f)["f"]):
        options["Fmsy"] = Target("f", target)
        if trigger:
            options["Fmsy, reduced below Btrigger"] = Target("f", target, trigger)
    options |= {f"Catch of {each.value:,.10g}": each for each in _catch_targets(catches)}

    solver = TargetSolver(basis, len(lead) + 2, max_f)
    advice_year, rows = solver.first_year + len(lead), {}
    notes = [
        f"The catch and F are of {advice_year}, and the SSB of {advice_year + 1}.",
        *projection.notes,
    ]
    if projection.fishing_precedes_spawning:
        notes[0] += " Fishing precedes spawning, so that SSB takes the option's F to go on."
    notes += [note for note in marks.notes if not note.startswith("SSBmsy")]
    previous, limit = agreed(previous_catch, "previous_catch"), agreed(blim, "blim")
    for name, option in options.items():
        path, missed = solver.run([*lead, option])
        advised = path[-1]
        after = projection.year(path, solver.chances[-1], advised.fbar)
        before = previous or (path[0].catch if lead else projection.past["catch"][-1])
        figures = {
            "fbar": advised.fbar,
            "catch": advised.catch,
            "landings": advised.landings,
            "discards": advised.catch - advised.landings,
            "ssb": after.ssb,
            "catch_change": _change(before, advised.catch),
            "ssb_change": _change(advised.ssb, after.ssb),
        }
        rows[name] = {column: np.median(values) for column, values in figures.items()}
        if limit:
            rows[name]["below_blim"] = chance_below(after.ssb, limit)[()]
        notes += [f"{name}: {miss}" for miss in solver.misses(path, missed)]
    if np.isnan(rows["F = 0"]["catch_change"]):
        notes.append("The year before has no catch to compare with. Give previous_catch.")
    if lead:
        notes.insert(
            1,
            f"{solver.first_year} is taken to have an F of {np.median(path[0].fbar):.3g} and "
            f"a catch of {amount(float(np.median(path[0].catch)))}.",
        )
    if projection.size > 1:
        notes.append("Each figure is the median of the draws, so the parts need not add up.")
    elif limit:
        notes.append("There are no draws, so below_blim is only 0 or 1. Give draws for the risk.")
    if trigger is None:
        notes.append("Give btrigger to add the option that reduces Fmsy below it.")
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("option")
    return Table.of(table, basis, notes)


@limits.within_memory
def kobe_matrix(
    source: Any,
    catches: Iterable[float],
    *,
    horizon: int = 20,
    fmsy: float | None = None,
    ssbmsy: float | None = None,
    intermediate: Any = None,
    recruitment: Any = None,
    years: int | None = None,
    recruitment_years: Iterable[int] | None = None,
    max_f: float | None = None,
    draws: Any = USUAL_DRAWS,
    seed: int | None = 0,
) -> Table:
    """The chance of the Kobe plot's green quadrant, by constant catch (rows) and year (columns).

    Without a curve, recruitment is resampled. The rest is as for `forecast` and `status`.
    """
    check_size(1, horizon := count(horizon, "horizon"), "The forecast")
    assumptions = Assumptions(years, recruitment, recruitment_years, gives_chances=True)
    basis = basis_of(source, draws, seed, replace(assumptions, usual="resample"), horizon)
    if basis.projection.size == 1:  # one random run of recruits would pass for a chance
        basis = basis_of(source, draws, seed, assumptions)
        basis.projection.notes.append("There are no draws, so each chance is only 0 or 1.")
    lead, targets = intermediate_targets(intermediate), _catch_targets(catches)
    if not targets:
        raise DataError("Give at least one catch.")
    marks = benchmarks(basis.projection, fmsy, ssbmsy)
    solver = TargetSolver(basis, len(lead) + horizon, max_f)
    rows, notes = {}, [*basis.projection.notes, *marks.notes]
    for target in targets:
        path, missed = solver.run([*lead, *[target] * horizon])
        ssb = np.array([year.ssb for year in path[len(lead) :]])
        fbar = np.array([year.fbar for year in path[len(lead) :]])
        rows[target.value] = marks.quadrants(ssb, fbar)["green"]
        misses = solver.misses(path, missed)
        notes += [f"Catch of {target.value:,.10g}: {miss}" for miss in misses]
    columns = pd.Index(solver.first_year + len(lead) + np.arange(horizon), name="year")
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="catch"), columns)
    return Table.of(table, basis, notes)


def _catch_targets(catches: Any) -> list[Target]:
    return [checked_target("catch", each) for each in listed(catches)]


def _change(before: Floats | float, after: Floats) -> Floats:
    """As a fraction, and NaN from nothing."""
    return np.asarray(after / np.where(before > 0, before, np.nan) - 1)
