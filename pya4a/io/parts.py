"""A stock or an index as tables and settings, which is all that the text formats hold."""

import math
from dataclasses import dataclass, field
from typing import Any

from pya4a.errors import Error, FileFormatError, warn
from pya4a.io.files import naming
from pya4a.io.text import is_missing, number_text
from pya4a.objects import Index, Stock
from pya4a.objects.coerce import describe
from pya4a.objects.composite import Composite
from pya4a.objects.quant import AGE, ALL_AGES, DEFAULT_LABELS, YEAR, Labels, Quant, check_size
from pya4a.objects.stock import USUAL_UNITS
from pya4a.wording import suggestion

VARIANCE = "catch_n_var"
UNITS = "units of "
_YES, _NO = ("yes", "true", "y", "t"), ("no", "false", "n", "f")
_STOCK_SETTINGS = ("name", "desc", "plusgroup", "minfbar", "maxfbar")
_INDEX_SETTINGS = ("name", "desc", "plusgroup", "kind", "startf", "endf", "minage", "maxage")


@dataclass
class Parts:
    """`sources` says where each table came from, for messages. `settings` are text."""

    tables: dict[str, Quant] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)

    def add(self, slot: str, quant: Quant, source: str) -> None:
        if slot in self.tables:
            raise FileFormatError(
                f"Both {self.sources[slot]} and {source} hold {slot}. Remove one."
            )
        self.tables[slot], self.sources[slot] = quant, source


def check_setting(name: str, text: str, of_index: bool) -> None:
    if not name.startswith(UNITS):
        _setting(name, text, _INDEX_SETTINGS if of_index else _STOCK_SETTINGS)


def parts_of(composite: Composite) -> Parts:
    """An empty slot is left out, unless reading would then fill it in."""
    quants = composite._quants
    parts = Parts(settings={"name": composite.name, "desc": composite.desc})
    kept: dict[str, Any] = {s: q for s, q in quants.items() if s == composite._MAIN or not q.empty}
    parts.tables = kept
    if isinstance(composite, Stock):
        filled = Stock(**kept)._quants
        parts.tables = {s: q for s, q in quants.items() if s in kept or not filled[s].empty}
        numbers = {key: composite._range.get(key, math.nan) for key in ("minfbar", "maxfbar")}
        parts.settings["plusgroup"] = "no" if composite.plusgroup is None else "yes"
        if variance := composite._main.variance:
            parts.tables[VARIANCE] = variance
    else:
        assert isinstance(composite, Index)
        keys = {"startf": "startf", "endf": "endf", "plusgroup": "plusgroup"}
        keys |= {} if composite._main.by_age else {"minage": "min", "maxage": "max"}
        numbers = {key: composite._range.get(end, math.nan) for key, end in keys.items()}
        parts.settings["kind"] = composite.kind
    parts.settings |= {key: number_text(value) for key, value in numbers.items()}
    for slot, quant in quants.items():
        if quant.units != "NA" or slot in USUAL_UNITS:
            parts.settings[UNITS + slot] = quant.units
    return parts


def build_stock(parts: Parts, source: str) -> Stock:
    main = next((slot for slot in ("catch_n", "landings_n") if slot in parts.tables), None)
    if main is None:
        found = ", ".join(parts.tables) or "none"
        raise FileFormatError(f"{source} has no table of catch_n or landings_n. It has: {found}.")
    tables, (settings, units) = _aligned(parts, main), _settings(parts, _STOCK_SETTINGS, source)
    try:
        return Stock(**tables, **settings, units=units).replace(units=units)
    except Error as error:
        raise FileFormatError(f"{source}: {error}") from None


def build_index(parts: Parts, name: str, source: str) -> Index:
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
        index = index._copy({}, {"min": math.nan, "max": math.nan, **ages})
    if plusgroup is None or plusgroup is False:
        return index
    return index._copy({}, {"plusgroup": index._range["max"] if plusgroup is True else plusgroup})


def _settings(
    parts: Parts, known: tuple[str, ...], source: str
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
    if key == "plusgroup" and word in (*_YES, *_NO):
        return word in _YES
    try:
        return float(word.replace(",", ".").rstrip("+"))
    except ValueError:
        raise FileFormatError(f"{key} is {text!r:.60}, not a number.") from None


def _aligned(parts: Parts, main: str) -> dict[str, Any]:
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
        if quant.by_age and first.by_age and quant.labels[AGE] != first.labels[AGE]:
            raise FileFormatError(
                f"The ages do not match: {where} has {describe(quant.labels[AGE])}, "
                f"and {parts.sources[main]} has {describe(first.labels[AGE])}."
            )
        if quant.labels[YEAR] != DEFAULT_LABELS[YEAR]:
            if lacking := [year for year in own if year not in quant.labels[YEAR]]:
                warn(f"{where} lacks the years {describe(lacking)}, so {slot} is NA in them.")
            if unused := [year for year in quant.labels[YEAR] if year not in years]:
                warn(
                    f"{where} is left out in {describe(unused)}, which {parts.sources[main]} lacks."
                )
            quant = quant.select(YEAR, years)
        aligned[slot] = quant
    return aligned


def require_plain(composite: Composite, format_name: str, title: str) -> None:
    """Refuse what a format of one table a slot cannot hold."""
    for dimension in range(YEAR + 1, 6):
        if len(composite._labels(dimension)) > 1:
            name = composite._main.dimensions[dimension]
            raise FileFormatError(
                f"{title} has more than one {name}, which {format_name} cannot hold. "
                f"Take one with sel({name}=...), or write CSV, Excel, netCDF or R's files."
            )
    for labels in (
        composite.years,
        composite.ages if composite._main.labels[AGE] != ALL_AGES else [0],
    ):
        first = labels[0]
        if (
            composite._main.axis == "len"
            or not isinstance(first, int)
            or labels != list(range(first, first + len(labels)))
        ):
            raise FileFormatError(
                f"{title} needs ages and years that rise by one, for {format_name}."
            )
