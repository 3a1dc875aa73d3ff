"""The table of catch options, as ICES gives it."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from pya4a import limits
from pya4a.advice.advice_rule import AdviceYear
from pya4a.advice.agreed_points import Points, doubt_points, read_points
from pya4a.advice.basis import Assessed, DrawsChoice, not_negative, share_below, spread
from pya4a.advice.far_forecasts import doubt_far_forecast
from pya4a.advice.inputs.assumptions import Assumptions, RecruitmentChoice, listed
from pya4a.advice.inputs.mean_years import Period, YearsChoice
from pya4a.advice.lead_up import ForecastSettings, LeadUp, lead_up
from pya4a.advice.own_scenarios import Scenarios, own_scenarios
from pya4a.advice.sam_method import sam_settings
from pya4a.advice.scenarios import assumptions_of, ices_scenarios
from pya4a.advice.status import computed_fmsy
from pya4a.advice.table import Table
from pya4a.advice.targets import (
    STATUS_QUO,
    Intermediate,
    Target,
    checked_target,
    intermediate_targets,
)
from pya4a.arrays import Floats
from pya4a.errors import DataError
from pya4a.population.projection import Projection, Year
from pya4a.rounding import ices_round
from pya4a.wording import amount

_WITH_INTERVALS = ("fbar", "catch", "ssb")
_LAST_F = "Last year's F"


@limits.within_memory
def catch_options(
    source: Assessed,
    *,
    catches: Iterable[float] = (),
    scenarios: Scenarios = None,
    points: Points = None,
    previous_tac: float | None = None,
    fmsy: float | None = None,
    btrigger: float | None = None,
    blim: float | None = None,
    previous_catch: float | None = None,
    intermediate: Intermediate = True,
    recruitment: RecruitmentChoice = None,
    years: YearsChoice = None,
    recruitment_years: Period | None = None,
    replace_recruits: int = 0,
    method: str | None = None,
    base_year: int | None = None,
    f_noise: bool | None = None,
    exact: bool | None = None,
    max_f: float | None = None,
    draws: DrawsChoice = None,
    seed: int | None = 0,
) -> Table:
    """Tabulate the advice year's catch under each option, and the SSB in the year after.

    The options are no fishing, last year's F, Fmsy, Fmsy reduced in proportion to the SSB below
    `btrigger`, and each of `catches`. With `points` they are ICES's catch scenarios. Where the
    computed Fmsy is only Fmax, its rows are printed as "Fmax", though their labels stay "Fmsy".

    Parameters
    ----------
    source
        A fit that converged, draws from one, or a stock that holds estimates.
    catches
        Catches in weight to add as options.
    scenarios
        Further rows by label, each with one target of `forecast`, such as
        `{"Plan": {"f": 0.18}}`. A target `ssb` is the median of the table's own column.
        `{"risk": 0.05}` is the F at which that share of the draws ends below Blim. "stecf" or
        "gfcm" adds F0.1, and the multiples of the last F from 0 to 2.
    points
        Reference points: the result of `stochastic_msy`, its `points`, or a dict with any of
        fmsy, fmsy_lower, fmsy_upper, fpa, flim, blim, bpa and btrigger. The arguments `fmsy`,
        `btrigger` and `blim` take precedence.
    previous_tac
        The last TAC. It adds that option, and `tac_change`.
    fmsy
        An agreed Fmsy, in place of the computed one.
    btrigger
        The SSB below which ICES's advice rule reduces F. It adds that option.
    blim
        A limit SSB. It adds `below_blim`, the probability that the SSB ends below it.
    previous_catch
        The last advice, from which `catch_change` is measured. By default it is the catch of the
        year before the advice year.
    intermediate
        The target of an intermediate year, which comes first: True for last year's F, or a dict
        such as `{"catch": 1000}` or `{"f_years": 3, "max_catch": 1000}`, as in `forecast`. False
        or None means no such year.
    recruitment
        As in `forecast`. With draws, a mean or a curve always varies between years.
    years, recruitment_years, replace_recruits, method, base_year, f_noise, exact
        As in `forecast`.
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
        draws, each figure is a median, and the changes are between medians. The columns such as
        `catch_lower` and `catch_upper` then give 95% intervals. With `points`,
        `fbar_landings` and `fbar_discards` split `fbar`, and `assumptions` is ICES's table of
        them.

    Examples
    --------
    >>> options = pya4a.catch_options(fit, fmsy=0.25, catches=[150_000])
    >>> options.fbar.round(2).to_dict()
    {'F = 0': 0.0, "Last year's F": 0.21, 'Fmsy': 0.25, 'Catch of 150,000': 0.15}
    """
    assumptions = Assumptions(
        years,
        recruitment,
        recruitment_years,
        replace_recruits=replace_recruits,
        gives_probabilities=True,
    )
    sam = sam_settings(method, base_year, f_noise, exact)
    settings = ForecastSettings(assumptions, sam, draws, seed, max_f)
    lead = lead_up(source, settings, lambda _: intermediate_targets(intermediate))
    basis, solver, year = lead.basis, lead.solver, lead.year
    projection = basis.projection

    known = read_points(points, fmsy=fmsy, btrigger=btrigger, blim=blim)
    is_fmax = False
    if points is None:
        options, is_fmax, notes = _usual_options(projection, known)
    else:
        options, notes = ices_scenarios(known, year, solver.max_f)
        options[_LAST_F] = STATUS_QUO
    notes = doubt_points(known, projection.past["ssb"]) + notes
    tac = None if previous_tac is None else not_negative(previous_tac, "previous_tac")
    if tac is not None:
        options["Previous TAC"] = Target("catch", tac)
    for each in listed(catches):
        target = checked_target("catch", each)
        options[f"Catch of {target.value:,.10g}"] = target
    own, on_own = own_scenarios(scenarios, year, known.get("blim"), solver.max_f)
    for label in own.keys() & options.keys():
        raise DataError(f"The table already has a row '{label}'. Give that scenario another label.")
    options |= own
    notes += on_own

    if previous_catch is None:
        last_catch = year.before[-1].catch if year.before else projection.past["catch"][-1]
        previous = float(np.median(last_catch))
    else:
        previous = not_negative(previous_catch, "previous_catch")
    rows, paths = {}, {}
    for name, option in options.items():
        paths[name], misses = solver.run([option], year.before)
        rows[name] = _row(
            year,
            paths[name][-1],
            splits_f=points is not None,
            previous_catch=previous,
            tac=tac,
            blim=known.get("blim"),
        )
        notes += [f"{name}: {miss}" for miss in misses]

    notes += doubt_far_forecast(basis, paths["F = 0"])
    if np.isnan(rows["F = 0"]["catch_change"]) and previous_catch is None:
        notes.append("The year before has no catch to compare with. Give previous_catch.")
    elif points is not None and previous_catch is None:
        notes.append(
            f"The change in catch is from that of {lead.advice_year - 1}. For the change from the "
            "last advice, give that as previous_catch."
        )
    if projection.size > 1:
        notes.append(
            "Each figure is the median of the draws, so the parts need not add up. The changes "
            "are between those medians."
        )
    elif "blim" in known:
        notes.append("There are no draws, so the risk of an SSB below Blim is only 0 or 1.")
    notes = [*_timing(lead), *lead.misses, *projection.notes, *notes]
    table = Table.of(
        pd.DataFrame.from_dict(rows, orient="index").rename_axis("option"), basis, notes
    )
    if points is not None:
        first_path = next(iter(paths.values()))
        table.attrs["assumptions"] = assumptions_of(basis, first_path, lead.targets)
        table.attrs["next_year"] = _stock_in(first_path[basis.assessed_years_projected])
        table.attrs["has_previous_catch"] = previous_catch is not None
    if is_fmax:
        table.attrs["shown_as"] = {
            name: name.replace("Fmsy", "Fmax")
            for name in rows
            if "Fmsy" in name and name not in own
        }
    return table


def _usual_options(
    projection: Projection, known: Mapping[str, float]
) -> tuple[dict[str, Target], bool, list[str]]:
    """Return the options for a table with no `points`, whether its Fmsy is Fmax, and notes."""
    if "fmsy" in known:
        fmsy, is_fmax = known["fmsy"], False
        notes = [f"Fmsy is {amount(fmsy)}, as given."]
    else:  # Managers set one F, so every draw gets the same.
        fmsy, is_fmax, notes = computed_fmsy(projection)
    btrigger = known.get("btrigger")
    options = {"F = 0": Target("f", 0.0), _LAST_F: STATUS_QUO}
    if np.isfinite(fmsy):
        options["Fmsy"] = Target("f", fmsy)
        if btrigger:
            options["Fmsy, reduced below Btrigger"] = Target("f", fmsy, btrigger)
    if btrigger is None:
        notes.append("Give btrigger to add the option that reduces Fmsy below it.")
    return options, is_fmax, notes


def _figures(year: AdviceYear, advised: Year, splits_f: bool) -> dict[str, Floats]:
    """Return the F, the catch and the SSB of one option, by draw."""
    found = {"fbar": advised.fbar}
    if splits_f:
        landed = advised.fbar * year.projection.landed_f_share(len(year.before))
        found |= {"fbar_landings": landed, "fbar_discards": advised.fbar - landed}
    return found | {
        "catch": advised.catch,
        "landings": advised.landings,
        "discards": advised.catch - advised.landings,
        "ssb": year.next_ssb(advised.fbar),
    }


def _row(
    year: AdviceYear,
    advised: Year,
    *,
    splits_f: bool,
    previous_catch: float,
    tac: float | None,
    blim: float | None,
) -> dict[str, float]:
    """Return one option's row. Its changes are between medians, so that a reader can check them."""
    figures = _figures(year, advised, splits_f)
    row = {column: float(np.median(values)) for column, values in figures.items()}
    advice_year_ssb = float(np.median(advised.ssb))
    row["catch_change"] = _change(previous_catch, row["catch"])
    row["ssb_change"] = _change(advice_year_ssb, row["ssb"])
    if tac is not None:
        row["tac_change"] = _change(tac, row["catch"])
    if blim:  # The margin is for a row that aims at Blim itself.
        row["below_blim"] = float(share_below(figures["ssb"], blim * (1 - 1e-9)))
    if year.projection.fishing_precedes_spawning:
        row["advice_year_ssb"] = advice_year_ssb
    if year.size > 1:
        for name in _WITH_INTERVALS:
            row[f"{name}_lower"], row[f"{name}_upper"] = np.quantile(figures[name], [0.025, 0.975])
    return row


def _stock_in(year: Year) -> dict[str, float]:
    """Return a year's SSB and recruits, with their 95% limits if there are draws."""
    columns = spread("ssb", year.ssb) | spread("recruitment", year.numbers[0])
    return {name: float(value) for name, value in columns.items()}


def _timing(lead: LeadUp) -> list[str]:
    """Say which years the table is of, and what the years before are taken to be."""
    year, advice_year = lead.year, lead.advice_year
    notes = [f"The catch and F are of {advice_year}, and the SSB of {advice_year + 1}."]
    if year.projection.fishing_precedes_spawning:
        notes[0] += (
            " Fishing precedes spawning, so that SSB assumes the same F in both years, and "
            f"its change is from each row's own SSB of {advice_year}."
        )
    for earlier, each in enumerate(year.before, lead.basis.first_year):
        f, catch = ices_round(np.median(each.fbar)), amount(float(np.median(each.catch)))
        notes.append(f"{earlier} is taken to have an F of {f} and a catch of {catch}.")
    return notes


def _change(before: float, after: float) -> float:
    """Return the relative change, which is NaN where `before` is zero."""
    if not before > 0:
        return np.nan
    change = after / before - 1
    return 0.0 if abs(change) < 1e-10 else change
