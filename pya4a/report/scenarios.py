"""The tables of an advice sheet: the catch scenarios, their assumptions and their points."""

import math
from collections.abc import Mapping

import pandas as pd

from pya4a.advice.agreed_points import POINTS
from pya4a.advice.scenarios import advice_year
from pya4a.advice.table import Table, as_shown, inputs_heading
from pya4a.assessment.fit import Fit
from pya4a.plot.style import with_units
from pya4a.report.page import Section
from pya4a.report.tables import Shown, notation_of, shown, with_intervals

_OTHER_POINTS = {
    "fmsy_uncapped": "Fmsy, uncapped",
    "fmsy_upper_uncapped": "Fmsy upper, uncapped",
    "msy": "MSY",
    "ssbmsy": "SSBmsy",
    "fp05": "Fp.05",
}
_PARTS_OF_CATCH = ["landings", "discards", "fbar_landings", "fbar_discards"]
_ORDER = [
    *("option", "catch", "landings", "discards", "fbar", "fbar_landings", "fbar_discards"),
    *("advice_year_ssb", "ssb", "ssb_change", "tac_change", "catch_change", "below_blim"),
]


def add_scenario_tables(section: Section, scenarios: Table, fit: Fit) -> None:
    """Add the scenarios, with years and units in their headings, and what they assume."""
    rows = pd.DataFrame(scenarios).reset_index()
    if not (rows.discards > 1e-9 * rows.catch).any():
        rows = rows.drop(columns=_PARTS_OF_CATCH)
    else:
        _round_parts_as_the_whole(rows)
    if not limits_in(scenarios):  # Without draws, the risk is only 0 or 1.
        rows = rows.drop(columns="below_blim", errors="ignore")
    rows = rows[[name for name in _ORDER if name in rows]].dropna(axis=1, how="all")
    headings = _headings(scenarios, fit)
    section.table("Catch scenarios", rows, headings=headings)
    add_intervals(section, scenarios, headings)

    assumed = scenarios.assumptions
    amounts = notation_of("catch", assumed.value.tolist())
    values = [
        shown("fbar", value) if _is_rate(quantity) else Shown(amounts(value), value)
        for quantity, value in zip(assumed.quantity, assumed.value, strict=True)
    ]
    quantities = [with_units(name, _units_of(name, fit)) for name in assumed.quantity]
    section.table("Assumptions", assumed.assign(quantity=quantities, value=values))


def _round_parts_as_the_whole(rows: pd.DataFrame) -> None:
    """Give a few discards no more decimals than the catch and the F that they are part of."""
    amounts = notation_of("catch", rows.catch.tolist())
    for part in ("landings", "discards"):
        rows[part] = [Shown(amounts(each), each) for each in rows[part]]
        rows[f"fbar_{part}"] = [
            Shown("<0.001", each) if 0 < each < 0.001 else shown("fbar", each)
            for each in rows[f"fbar_{part}"]
        ]


def _is_rate(quantity: str) -> bool:
    return quantity.lower().startswith(("f", "harvest"))


def _units_of(quantity: str, fit: Fit) -> str:
    """Return the units of a row of the assumptions, such as "Recruits at age 1"."""
    if _is_rate(quantity):
        return ""
    if quantity.startswith("Recruits"):
        return fit.units.get("recruitment", "")
    return (
        _stock_units(fit) if quantity.lower() in ("ssb", "biomass") else fit.units.get("catch", "")
    )


def _stock_units(fit: Fit) -> str:
    return fit.units.get("ssb", fit.units.get("biomass", ""))


def _headings(scenarios: Table, fit: Fit) -> dict[str, str]:
    year, catch_units = advice_year(scenarios), fit.units.get("catch", "")
    has_ages = not scenarios.inputs.empty
    size, rate = ("SSB", "Fbar") if has_ages else ("Biomass", "Harvest rate")
    is_from_advice = scenarios.attrs["has_previous_catch"]
    return {
        "option": "Basis",
        **{
            name: with_units(f"{name.capitalize()} {year}", catch_units)
            for name in ("catch", "landings", "discards")
        },
        "fbar": f"{rate} {year}",
        "fbar_landings": "F of landings",
        "fbar_discards": "F of discards",
        "advice_year_ssb": with_units(f"{size} {year}", _stock_units(fit)),
        "ssb": with_units(f"{size} {year + 1}", _stock_units(fit)),
        "ssb_change": f"{size} change from {year}",
        "catch_change": "Advice change" if is_from_advice else f"Catch change from {year - 1}",
        "below_blim": f"Risk below Blim {year + 1}",
    }


def limits_in(table: Table) -> list[str]:
    return [name for name in table if name.endswith(("_lower", "_upper"))]


def add_intervals(
    section: Section, table: Table, headings: Mapping[str, str] | None = None
) -> None:
    """Give the intervals of the catch options a table of their own, if there are draws."""
    if not limits_in(table):
        return
    rows = as_shown(table)
    columns = {
        name: with_intervals(name, rows[[name, f"{name}_lower", f"{name}_upper"]])
        for name in ("catch", "fbar", "ssb")
    }
    intervals = pd.DataFrame(columns, rows.index).reset_index()
    section.table("The same rows, with 95% intervals", intervals, folded=True, headings=headings)


def points_table(points: Mapping[str, float]) -> pd.DataFrame:
    names = POINTS | _OTHER_POINTS
    rows = [
        (names[name], Shown("none", value) if math.isnan(value) else shown(name, value))
        for name, value in points.items()
    ]
    return pd.DataFrame(rows, columns=["point", "value"])


def add_points(section: Section, points: Mapping[str, float]) -> None:
    used = {name: points[name] for name in POINTS if name in points}
    if used:
        section.table("Reference points of the scenarios", points_table(used))


def add_forecast_inputs(section: Section, scenarios: Table) -> None:
    if not scenarios.inputs.empty:
        section.table(inputs_heading(scenarios), scenarios.inputs.reset_index())
    section.text(*scenarios.notes)
