"""The rows of ICES's table of catch scenarios, and its table of assumptions."""

from collections.abc import Mapping, Sequence

import numpy as np

from pya4a.advice.advice_rule import AdviceYear, IcesRule, MedianDraw, f_by_ices_rule, highest_f
from pya4a.advice.agreed_points import POINTS
from pya4a.advice.basis import Basis, number
from pya4a.advice.inputs.assessed import grid_of
from pya4a.advice.table import Table
from pya4a.advice.targets import Target
from pya4a.arrays import Floats
from pya4a.errors import DataError
from pya4a.population.path_projection import PathProjection
from pya4a.population.projection import Year
from pya4a.rounding import round_amount
from pya4a.wording import amount, listing, spans, suggestion

MSY_APPROACH = "MSY approach"
_RANGE = ("fmsy_lower", "fmsy_upper")


def ices_scenarios(
    points: Mapping[str, float], year: AdviceYear, max_f: float
) -> tuple[dict[str, Target], list[str]]:
    """Return the target of each of ICES's usual rows, and notes on those left out or not met."""
    median = MedianDraw(year)
    options: dict[str, float] = {}
    notes = []
    if "fmsy" in points and "btrigger" in points:
        rule = IcesRule(points["fmsy"], points["btrigger"], points.get("blim"))
        options[MSY_APPROACH] = f_by_ices_rule(rule, median, year.projection.highest_f).item()
        notes.append(_how_the_rule_applied(rule, median, options[MSY_APPROACH]))
    elif "fmsy" in points:
        options["Fmsy"] = points["fmsy"]
    options |= {POINTS[name]: points[name] for name in _RANGE if name in points}
    reduced, why = _reduced_range(points, median, year.projection.highest_f)
    options |= reduced
    notes += why
    options["F = 0"] = 0.0
    options |= {POINTS[name]: points[name] for name in ("fpa", "flim") if name in points}

    ssb_options, ssb_notes = _ssb_scenarios(points, median, max_f)
    options |= ssb_options
    notes += ssb_notes

    fpa = points.get("fpa", np.inf)
    above = [POINTS[name] for name in ("fmsy", "fmsy_upper") if points.get(name, 0) > fpa]
    if above:
        notes.append(f"Fpa is below {' and '.join(above)}, and ICES would cap those at it.")
    lacking = [words for name, words in POINTS.items() if name not in points]
    if lacking:
        notes.append(f"These were not given, so their rows are left out: {listing(lacking)}.")
    return {name: Target("f", fbar) for name, fbar in options.items()}, notes


def _ssb_scenarios(
    points: Mapping[str, float], median: MedianDraw, max_f: float
) -> tuple[dict[str, float], list[str]]:
    """Find the Fs that bring the next SSB to each SSB point, and that leave the SSB unchanged."""
    levels: dict[str, float | None] = {
        POINTS[name]: points[name] for name in ("blim", "bpa", "btrigger") if name in points
    }
    levels["the advice year's"] = None

    options, notes = {}, []
    for name, level in levels.items():
        row = f"SSB = {name}"
        options[row], why = f_for_next_ssb(row, level, median, max_f)
        notes += why
    return options, notes


def f_for_next_ssb(
    row: str, level: float | None, median: MedianDraw, max_f: float
) -> tuple[float, list[str]]:
    """Find the F that brings the next SSB to a level, or with no level leaves it unchanged."""

    def surplus(fbar: Floats) -> Floats:
        return median.next_ssb(fbar) - (median.ssb(fbar) if level is None else level)

    fbar, is_short = highest_f(surplus, np.array([max_f]))
    notes = []
    if is_short.item():
        notes.append(f"{row} cannot be reached even with no fishing, so its row is F = 0.")
    elif fbar.item() == max_f:
        notes.append(f"{row}: the SSB stays above that even at the cap on F, {max_f:g}.")
    return fbar.item(), notes


def _reduced_range(
    points: Mapping[str, float], median: MedianDraw, highest: float
) -> tuple[dict[str, float], list[str]]:
    """Below MSY Btrigger, reduce the ends of the Fmsy range by the same share as Fmsy."""
    ends = {POINTS[name]: points[name] for name in _RANGE if name in points}
    if not ends or "btrigger" not in points:
        return {}, []
    rule = IcesRule(points.get("fmsy", min(ends.values())), points["btrigger"])
    share = median.ssb(f_by_ices_rule(rule, median, highest)).item() / rule.btrigger
    if share >= 1:
        return {}, []
    rows = {f"{name}, reduced below Btrigger": share * fbar for name, fbar in ends.items()}
    note = (
        f"Below MSY Btrigger, ICES multiplies the Fmsy range by SSB / Btrigger, here {share:.3g}. "
        'The rows that say "reduced below Btrigger" do so, and the plain ones do not. None of them '
        "is lowered further to keep the SSB above Blim, as the MSY approach is."
    )
    return rows, [note]


def _how_the_rule_applied(rule: IcesRule, median: MedianDraw, fbar: float) -> str:
    ssb = median.ssb(np.array([fbar])).item()
    start = f"In the {MSY_APPROACH}, the advice year's SSB of {amount(ssb)} is"
    if ssb < rule.btrigger:
        found = f"{start} below MSY Btrigger, so Fmsy is reduced in proportion."
    else:
        found = f"{start} not below MSY Btrigger, so Fmsy is not reduced for it."
    if rule.blim and median.next_ssb(np.array([fbar])).item() < rule.blim * (1 + 1e-9):
        if not fbar:
            return f"{found} No catch is advised, as no F leaves the next SSB above Blim."
        return f"{found} F is then lowered, so that the next SSB is not below Blim."
    return found


def assumptions_of(
    basis: Basis, path: Sequence[Year], targets: Sequence[Target]
) -> list[list[object]]:
    """List each assumption's quantity, year, value and basis. `path` ends in the advice year."""
    first_year = basis.first_year
    ssb_name, f_name = basis.projection.names
    rows: list[list[object]] = []

    def add(quantity: str, year: int, values: Floats, reason: str) -> None:
        rows.append([quantity, year, float(np.median(values)), reason])

    for year, (projected, target) in enumerate(zip(path, targets, strict=False), first_year):
        add(f_name, year, projected.fbar, _basis_of_f(basis, year, target, projected))
        add("Catch", year, projected.catch, "Forecast")
        add("Landings", year, projected.landings, "Forecast")
        add("Discards", year, projected.catch - projected.landings, "Forecast")

    reason = "Forecast"
    if basis.projection.fishing_precedes_spawning:
        reason += ", at the F of the first row"
    add(ssb_name, first_year + len(targets), path[-1].ssb, reason)

    has_ages = len(path[0].numbers) > 1
    if has_ages:
        replaced = grid_of(basis.stock, "stock_n")[0, len(basis.stock.years) - basis.replaced :]
        recruits = [*replaced, *(projected.numbers[0] for projected in path)]
        for year, numbers in enumerate(recruits, first_year - basis.replaced):
            reason = _source_of_recruits(basis.projection.notes, year)
            add(f"Recruits at age {basis.stock.ages[0]}", year, numbers, reason)
    return rows


def _basis_of_f(basis: Basis, year: int, target: Target, projected: Year) -> str:
    """Say in a few words where the F of a year before the advice comes from."""
    value = number(target.value)
    has_base_year = isinstance(basis.projection, PathProjection)
    last_f_year = basis.first_year if has_base_year else basis.last_year
    if target.kind == "f_years":
        years = range(basis.last_year + 1 - int(value), basis.last_year + 1)
        reason = f"The mean of {spans(years)}"
    elif target.kind == "f_multiplier" and value == 1:
        reason = "The fit's estimate" if year == last_f_year else f"That of {last_f_year}"
    elif target.kind == "f_multiplier":
        reason = f"{amount(value)} times that of {last_f_year}"
    else:
        reason = f"The target {target.kind} is {amount(value)}"
    if target.max_catch is None:
        return reason
    if np.median(projected.catch) < target.max_catch * (1 - 1e-9):
        return f"{reason}, whose catch is below the limit of {amount(number(target.max_catch))}"
    return f"{reason}, lowered to a catch of {amount(number(target.max_catch))}"


def _source_of_recruits(notes: Sequence[str], year: int) -> str:
    """Return the first sentence of the note on a year's recruits, or else on all recruitment."""
    of_year = [note for note in notes if f"recruits of {year}" in note.lower()]
    general = [note for note in notes if "Recruitment " in note]
    note = (of_year or general)[0]
    return note.split(". ")[0].rstrip(".")


def advised_row(table: Table, label: str | None = None) -> str | None:
    """Name the row that is the advice: the user's choice, or else the MSY approach or Fmsy."""
    if label is None:
        return next((name for name in (MSY_APPROACH, "Fmsy") if name in table.index), None)
    if label not in table.index:
        raise DataError(f"advice names no row of the scenarios. {suggestion(label, table.index)}")
    return label


def advice_year(table: Table) -> int:
    """Return the year whose catch a table of scenarios gives."""
    return int(table.assumptions.year.max())


def headline(table: Table, units: str, label: str | None = None) -> str:
    """State the advice of a table of scenarios in a sentence. `label` is as in `advised_row`."""
    row = advised_row(table, label)
    if row is None:
        return "There is no Fmsy, so there is no advice by the MSY approach."
    year = advice_year(table)
    name = {MSY_APPROACH: "the MSY approach", "Fmsy": "Fmsy"}.get(row, f"the scenario '{row}'")
    catch = round_amount(table.catch[row], table.catch)
    if units not in ("", "NA"):
        catch += f" {units}"
    advice = f"By {name}, the catch in {year} is to be at most {catch}."
    if table.loc[row].get("below_blim", 0) > 0.5:
        advice += f" That leaves the SSB of {year + 1} below Blim."
    return advice
