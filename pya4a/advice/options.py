"""Tables for managers: catch options as ICES gives them, and the Kobe II matrix."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from pya4a import limits
from pya4a.advice.basis import (
    USUAL_DRAWS,
    Assessed,
    DrawsChoice,
    agreed,
    basis_of,
    chance_below,
    median,
)
from pya4a.advice.inputs.assumptions import Assumptions, RecruitmentChoice, listed
from pya4a.advice.status import benchmarks
from pya4a.advice.table import Table
from pya4a.advice.targets import (
    Intermediate,
    Target,
    TargetSolver,
    checked_target,
    intermediate_targets,
)
from pya4a.arguments import count
from pya4a.arrays import Floats
from pya4a.errors import DataError
from pya4a.objects.quant import check_size
from pya4a.wording import amount


@limits.within_memory
def catch_options(
    source: Assessed,
    *,
    catches: Iterable[float] = (),
    fmsy: float | None = None,
    btrigger: float | None = None,
    blim: float | None = None,
    previous_catch: float | None = None,
    intermediate: Intermediate = True,
    recruitment: RecruitmentChoice = None,
    years: int | None = None,
    recruitment_years: Iterable[int] | None = None,
    max_f: float | None = None,
    draws: DrawsChoice = None,
    seed: int | None = 0,
) -> Table:
    """Tabulate the advice year's catch under each option, and the SSB in the year after.

    The options are no fishing, last year's F, Fmsy, Fmsy reduced in proportion to the SSB below
    `btrigger`, and each of `catches`.

    Parameters
    ----------
    source
        A fit that converged, draws from one, or a stock that holds estimates.
    catches
        Catches in weight to add as options.
    fmsy
        An agreed Fmsy, in place of the computed one.
    btrigger
        The SSB below which ICES's advice rule reduces F. It adds that option.
    blim
        A limit SSB. It adds `below_blim`, the probability that the SSB ends below it.
    previous_catch
        The catch from which `catch_change` is measured. By default it is that of the year before
        the advice year.
    intermediate
        The target of an intermediate year, which comes first: True for last year's F, or a dict
        such as `{"catch": 1000}`. False or None means no such year.
    recruitment
        As in `forecast`. With draws, a mean or a curve always varies between years.
    years
        How many of the last years give the mean selectivity, weights and biology. The default is 3.
    recruitment_years
        The years whose recruits give a mean or a fitted curve. By default, all.
    max_f
        The highest Fbar with which to try for a target catch, landings or SSB. The default is 3 for
        a model with ages.
    draws
        For a fit: a number of draws, the result of `sample`, or None for its point estimates.
    seed
        The seed of the random draws.

    Returns
    -------
    Table
        A row for each option, with `fbar`, `catch`, `landings`, `discards`, `ssb`, `catch_change`
        and `ssb_change`. The changes are fractions, and that in SSB is from the advice year. With
        draws, each figure is a median.

    Examples
    --------
    >>> options = pya4a.catch_options(fit, fmsy=0.25, catches=[150_000])
    >>> options.fbar.round(2).to_dict()
    {'F = 0': 0.0, "Last year's F": 0.21, 'Fmsy': 0.25, 'Catch of 150,000': 0.15}
    """
    assumptions = Assumptions(years, recruitment, recruitment_years, gives_chances=True)
    basis = basis_of(source, draws, seed, assumptions)
    projection, lead = basis.projection, intermediate_targets(intermediate)
    marks, trigger = benchmarks(projection, fmsy, 1.0), agreed(btrigger, "btrigger")
    options = {"F = 0": Target("f", 0.0), "Last year's F": Target("f_multiplier", 1.0)}
    # Managers set one F, so every draw gets the same.
    if np.isfinite(target := median(marks.f)):
        options["Fmsy"] = Target("f", target)
        if trigger:
            options["Fmsy, reduced below Btrigger"] = Target("f", target, trigger)
    options |= {f"Catch of {each.value:,.10g}": each for each in _catch_targets(catches)}

    solver = TargetSolver(basis, len(lead) + 2, max_f)
    advice_year, rows = solver.first_year + len(lead), {}
    timing = f"The catch and F are of {advice_year}, and the SSB of {advice_year + 1}."
    if projection.fishing_precedes_spawning:
        timing += " Fishing precedes spawning, so that SSB assumes the same F in both years."
    notes = projection.notes + [note for note in marks.notes if not note.startswith("SSBmsy")]
    previous, limit = agreed(previous_catch, "previous_catch"), agreed(blim, "blim")
    for name, option in options.items():
        path, misses = solver.run([*lead, option])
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
        notes += [f"{name}: {miss}" for miss in misses]
    if np.isnan(rows["F = 0"]["catch_change"]):
        notes.append("The year before has no catch to compare with. Give previous_catch.")
    if lead:
        f, catch = f"{np.median(path[0].fbar):.3g}", amount(float(np.median(path[0].catch)))
        notes.insert(0, f"{advice_year - 1} is taken to have an F of {f} and a catch of {catch}.")
    if projection.size > 1:
        notes.append("Each figure is the median of the draws, so the parts need not add up.")
    elif limit:
        notes.append("There are no draws, so below_blim is only 0 or 1. Give draws for the risk.")
    if trigger is None:
        notes.append("Give btrigger to add the option that reduces Fmsy below it.")
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("option")
    return Table.of(table, basis, [timing, *notes])


@limits.within_memory
def kobe_matrix(
    source: Assessed,
    catches: Iterable[float],
    *,
    horizon: int = 20,
    fmsy: float | None = None,
    ssbmsy: float | None = None,
    intermediate: Intermediate = None,
    recruitment: RecruitmentChoice = None,
    years: int | None = None,
    recruitment_years: Iterable[int] | None = None,
    max_f: float | None = None,
    draws: DrawsChoice = USUAL_DRAWS,
    seed: int | None = 0,
) -> Table:
    """Tabulate the probability that SSB ≥ SSBmsy and F ≤ Fmsy under constant catches.

    This is the Kobe II strategy matrix of the tuna commissions, for the green quadrant.

    Parameters
    ----------
    source
        A fit that converged, draws from one, or a stock that holds estimates.
    catches
        The constant catches in weight to compare.
    horizon
        How many years to forecast, after any intermediate year.
    fmsy
        An agreed Fmsy, in place of the computed one.
    ssbmsy
        An agreed SSBmsy, in place of the computed one.
    intermediate
        The target of an intermediate year, which comes first: True for last year's F, or a dict
        such as `{"catch": 1000}`. False or None means no such year.
    recruitment
        As in `forecast`. By default it is the fit's own curve, or else past recruits are resampled.
    years
        How many of the last years give the mean selectivity, weights and biology. The default is 3.
    recruitment_years
        The years whose recruits give a mean or a fitted curve. By default, all.
    max_f
        The highest Fbar with which to try for a target catch, landings or SSB. The default is 3 for
        a model with ages.
    draws
        For a fit: a number of draws, the result of `sample`, or None for its point estimates. By
        default a fit gives 1,000 draws, and a stock or `Draws` is used as it is.
    seed
        The seed of the random draws.

    Returns
    -------
    Table
        A row for each catch, and a column for each year.

    Examples
    --------
    >>> matrix = pya4a.kobe_matrix(fit, [0, 300_000], horizon=3, fmsy=0.3, ssbmsy=8e5, draws=20)
    >>> matrix[2012].tolist()
    [1.0, 0.6]
    """
    check_size(1, horizon := count(horizon, "horizon"), "The forecast")
    assumptions = Assumptions(years, recruitment, recruitment_years, gives_chances=True)
    basis = basis_of(source, draws, seed, replace(assumptions, usual="resample"), horizon)
    if basis.projection.size == 1:  # One random series of recruits gives no probability.
        basis = basis_of(source, draws, seed, assumptions)
        basis.projection.notes.append("There are no draws, so each chance is only 0 or 1.")
    lead, targets = intermediate_targets(intermediate), _catch_targets(catches)
    if not targets:
        raise DataError("Give at least one catch.")
    marks = benchmarks(basis.projection, fmsy, ssbmsy)
    solver = TargetSolver(basis, len(lead) + horizon, max_f)
    rows, notes = {}, [*basis.projection.notes, *marks.notes]
    for target in targets:
        path, misses = solver.run([*lead, *[target] * horizon])
        ssb = np.array([year.ssb for year in path[len(lead) :]])
        fbar = np.array([year.fbar for year in path[len(lead) :]])
        rows[target.value] = marks.quadrants(ssb, fbar)["green"]
        notes += [f"Catch of {target.value:,.10g}: {miss}" for miss in misses]
    columns = pd.Index(solver.first_year + len(lead) + np.arange(horizon), name="year")
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="catch"), columns)
    return Table.of(table, basis, notes)


def _catch_targets(catches: Iterable[float]) -> list[Target]:
    return [checked_target("catch", each) for each in listed(catches)]


def _change(before: Floats | float, after: Floats) -> Floats:
    """Return the relative change, which is NaN where `before` is zero."""
    return np.asarray(after / np.where(before > 0, before, np.nan) - 1)
