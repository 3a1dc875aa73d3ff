"""A stock or an index as tables and settings, which is all that the text formats hold."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pya4a.errors import Error, FileFormatError, warn
from pya4a.io.files import naming
from pya4a.io.omissions import left_out
from pya4a.io.text import number_text
from pya4a.objects import Index, Stock
from pya4a.objects.assessment import Assessment
from pya4a.objects.coerce import describe
from pya4a.objects.composite import Composite
from pya4a.objects.labels.missing import is_missing, missing_code
from pya4a.objects.labels.tables import CATCH_VARIANCE, LANDED_SHARE, MAIN_SLOTS
from pya4a.objects.quant import AGE, ALL_AGES, DEFAULT_LABELS, YEAR, Labels, Quant, check_size
from pya4a.objects.stock import USUAL_UNITS
from pya4a.wording import suggestion

VARIANCE = CATCH_VARIANCE
UNITS = "units of "
_ROUNDING = 1e-3
_YES, _NO = ("yes", "true", "y", "t"), ("no", "false", "n", "f")
_STOCK_SETTINGS = ("name", "desc", "plusgroup", "minfbar", "maxfbar", "converged")
_INDEX_SETTINGS = ("name", "desc", "plusgroup", "kind", "startf", "endf", "minage", "maxage")


@dataclass
class SlotTables:
    """`sources` says where each table came from, for messages. `settings` are text."""

    tables: dict[str, Quant] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    doubt_about_kind: str | None = None

    def add(self, slot: str, quant: Quant, source: str) -> None:
        if slot in self.tables:
            raise FileFormatError(
                f"Both {self.sources[slot]} and {source} hold {slot}. Remove one."
            )
        self.tables[slot], self.sources[slot] = quant, source


def check_setting(name: str, text: str, of_index: bool) -> None:
    if not name.startswith(UNITS):
        _setting(name, text, _INDEX_SETTINGS if of_index else _STOCK_SETTINGS)


def tables_of_slots(composite: Composite) -> SlotTables:
    """An empty slot is left out, unless reading would then fill it in."""
    quants = composite.slots
    parts = SlotTables(settings={"name": composite.name, "desc": composite.desc})
    kept: dict[str, Any] = {s: q for s, q in quants.items() if s == quants.main_slot or not q.empty}
    parts.tables = kept
    if isinstance(composite, Stock):
        filled = Stock(**kept).slots
        parts.tables = {s: q for s, q in quants.items() if s in kept or not filled[s].empty}
        numbers = {key: composite.slots.range.get(key, math.nan) for key in ("minfbar", "maxfbar")}
        parts.settings["plusgroup"] = "no" if composite.plusgroup is None else "yes"
        composite.slots.assessment.warn_of_lost_dynamics("Tables")
        if not composite.slots.assessment.converged:
            parts.settings["converged"] = "no"
        if variance := composite.slots.main.variance:
            parts.tables[VARIANCE] = variance
    else:
        assert isinstance(composite, Index)
        keys = {"startf": "startf", "endf": "endf", "plusgroup": "plusgroup"}
        keys |= {} if composite.slots.main.by_age else {"minage": "min", "maxage": "max"}
        numbers = {key: composite.slots.range.get(end, math.nan) for key, end in keys.items()}
        parts.settings["kind"] = composite.kind
    parts.settings |= {key: number_text(value) for key, value in numbers.items()}
    for slot, quant in quants.items():
        if quant.units != "NA" or slot in USUAL_UNITS:
            parts.settings[UNITS + slot] = quant.units
    return parts


def build_stock(parts: SlotTables, source: str) -> Stock:
    main = next((slot for slot in MAIN_SLOTS if slot in parts.tables), None)
    if main is None:
        found = ", ".join(parts.tables) or "none"
        raise FileFormatError(f"{source} has no table of catch_n or landings_n. It has: {found}.")
    tables, (settings, units) = _aligned(parts, main), _settings(parts, _STOCK_SETTINGS, source)
    if LANDED_SHARE in tables:
        _split_catch(tables, parts.sources[LANDED_SHARE])
    converged = settings.pop("converged", True)
    try:
        stock = Stock(**tables, **settings, units=units)
    except Error as error:
        raise FileFormatError(f"{source}: {error}") from None
    return stock.with_slots(
        {slot: stock.slots[slot].changed(units=text) for slot, text in units.items()}
    ).with_slots(assessment=Assessment(converged=bool(converged)))


def _split_catch(tables: dict[str, Quant], source: str) -> None:
    """Turn the landed share into landings. SAM's users also keep the landed numbers in lf.dat."""
    landed = tables.pop(LANDED_SHARE)
    if tables.keys() >= {"landings_n"} or "catch_n" not in tables:
        left_out(f"{source} is not read, as the landings are given in numbers.", is_routine=True)
        return
    catch, largest = tables["catch_n"], np.nanmax(landed.values, initial=0)
    if largest <= 1 + _ROUNDING:
        values = catch.values * np.minimum(landed.values, 1)
    elif largest == 100:
        warn(
            f"{source} goes up to 100, so it is taken as the percentage of the catch that is "
            "landed."
        )
        values = catch.values * landed.values / 100
    elif (
        landed.values.shape == catch.values.shape
        and not (landed.values > catch.values * (1 + _ROUNDING) + 1).any()
    ):
        warn(
            f"{source} has values above 1, so it is taken as the landed numbers and not as shares."
        )
        values = np.minimum(landed.values, catch.values)
    else:
        raise FileFormatError(
            f"{source} must hold the landed share of the catch, from 0 to 1, or landed numbers "
            "that "
            "are no more than the catch."
        )
    tables["landings_n"] = catch.like(values, landed)


def build_index(parts: SlotTables, name: str, source: str) -> Index:
    if "index" not in parts.tables:
        raise FileFormatError(f"{source} has no table for the index {name}.")
    settings, units = _settings(parts, _INDEX_SETTINGS, source)
    plusgroup = settings.pop("plusgroup", None)
    ages = {end: settings.pop(f"{end}age") for end in ("min", "max") if f"{end}age" in settings}
    tables = _aligned(parts, "index")
    if ages and not tables["index"].by_age:
        settings["ages"] = list(ages.values())
    try:
        index = Index(**tables, **{"name": name, **settings}, units=units)
    except Error as error:
        raise FileFormatError(f"{source}, index {name}: {error}") from None
    if "ages" in settings and len(ages) == 1:  # the other end is open
        index = index.with_slots({}, {"min": math.nan, "max": math.nan, **ages})
    if plusgroup is None or plusgroup is False:
        return index
    return index.with_slots(
        {}, {"plusgroup": index.slots.range["max"] if plusgroup is True else plusgroup}
    )


def _settings(
    parts: SlotTables, known: tuple[str, ...], source: str
) -> tuple[dict[str, Any], dict[str, str]]:
    settings: dict[str, Any] = {}
    units = {}
    with naming(source):
        for key, text in parts.settings.items():
            if key.startswith(UNITS):
                units[key.removeprefix(UNITS)] = text.strip()
            elif (value := _setting(key, text, known)) is not None:
                settings[key] = value
    return settings, units


def _setting(key: str, text: str, known: tuple[str, ...]) -> str | float | None:
    if key not in known:
        raise FileFormatError(f"there is an unknown setting '{key}'. {suggestion(key, known)}")
    if key in ("name", "desc"):
        return text
    if is_missing(text):
        return None
    word = text.strip().lower()
    if key == "kind":
        return word
    if key in ("plusgroup", "converged") and word in (*_YES, *_NO):
        return word in _YES
    try:
        return float(word.replace(",", ".").rstrip("+"))
    except ValueError:
        raise FileFormatError(f"{key} is {text!r:.60}, not a number.") from None


def _aligned(parts: SlotTables, main: str) -> dict[str, Any]:
    """Every table on the main one's ages, and on its years and any later ones of the biology."""
    first = parts.tables[main]
    own = first.labels[YEAR]
    dated = [
        quant.labels[YEAR]
        for quant in parts.tables.values()
        if quant.labels[YEAR] != DEFAULT_LABELS[YEAR]
    ]
    if own == DEFAULT_LABELS[YEAR]:
        raise FileFormatError(f"{parts.sources[main]} has no years. It must be by age and year.")
    later = sorted({year for labels in dated for year in labels if year > own[-1]}, key=float)  # type: ignore[operator]
    years: Labels = (*own, *later) if main != "index" else own
    check_size(1, len(years), parts.sources[main])
    aligned = {}
    for slot, quant in parts.tables.items():
        where = parts.sources[slot]
        quant = _with_usual_values(quant, slot, where)
        if quant.by_age and first.by_age:
            quant = _on_ages(quant, where, first.labels[AGE], parts.sources[main])
        elif first.by_age and slot.endswith(("_n", "_wt")) and main != "index":
            warn(f"{where} has no ages, so each year's value is taken as the {slot} of every age.")
        if quant.labels[YEAR] != DEFAULT_LABELS[YEAR]:
            if lacking := [year for year in own if year not in quant.labels[YEAR]]:
                warn(f"{where} lacks the years {describe(lacking)}, so {slot} is NA in them.")
            if unused := [year for year in quant.labels[YEAR] if year not in years]:
                left_out(
                    f"{where} is left out in {describe(unused)}, which {parts.sources[main]} lacks."
                )
            quant = quant.select(YEAR, years)
        aligned[slot] = quant
    return aligned


def _with_usual_values(quant: Quant, slot: str, source: str) -> Quant:
    """Replace a code for missing values with NaN, and a percentage with a share."""
    # The discards are a difference, which rounding may take below zero.
    if not slot.startswith("discards") and (code := missing_code(quant.values)) is not None:
        warn(f"{source}: each {code} is taken as a missing value.")
        quant = quant.changed(values=np.where(quant.values == code, np.nan, quant.values))
    if quant.units == "%" and slot in ("mat", "harvest_spwn", "m_spwn", LANDED_SHARE):
        quant = quant.changed(units="")
        if (quant.values > 1).any():  # Cells such as 50% are shares already.
            warn(f"{source} is in percent, and is divided by 100.")
            quant = quant.changed(values=quant.values / 100)
    return quant


def _on_ages(quant: Quant, source: str, ages: Labels, main_source: str) -> Quant:
    own = quant.labels[AGE]
    if not set(own) >= set(ages):
        raise FileFormatError(
            f"The ages do not match: {source} has {describe(own)}, and {main_source} has "
            f"{describe(ages)}."
        )
    if extra := [age for age in own if age not in ages]:
        pooling = f" Its age {ages[-1]} stands for all the older ones too." * (extra[-1] == own[-1])
        left_out(
            f"{source} is left out at the ages {describe(extra)}, which {main_source} "
            f"lacks.{pooling}"
        )
    return quant.select(AGE, ages)


def require_plain(composite: Composite, format_name: str, title: str) -> None:
    """Refuse what a format of one table a slot cannot hold."""
    for dimension in range(YEAR + 1, 6):
        if len(composite.slots.labels(dimension)) > 1:
            name = composite.slots.main.dimensions[dimension]
            raise FileFormatError(
                f"{title} has more than one {name}, which {format_name} cannot hold. "
                f"Take one with sel({name}=...), or write CSV, Excel, netCDF or R's files."
            )
    for labels in (
        composite.years,
        composite.ages if composite.slots.main.labels[AGE] != ALL_AGES else [0],
    ):
        first = labels[0]
        if (
            composite.slots.main.axis == "len"
            or not isinstance(first, int)
            or labels != list(range(first, first + len(labels)))
        ):
            raise FileFormatError(
                f"{title} needs ages and years that rise by one, for {format_name}."
            )
