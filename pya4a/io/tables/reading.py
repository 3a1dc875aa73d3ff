"""From sheets to a stock and indices. A sheet is known by its name, or by its `slot` column."""

import re
from collections.abc import Iterable

from pya4a.errors import FileFormatError, warn
from pya4a.io.files import naming
from pya4a.io.parts import VARIANCE, Parts
from pya4a.io.tables.grid import Found, read_grid
from pya4a.io.tables.headers import header_and_rows, key_of_columns, plain_name
from pya4a.io.tables.settings import (
    INDICES,
    SETTINGS,
    header_place,
    read_manifest,
    read_settings,
    setting_name,
)
from pya4a.io.tables.sheets import Sheet
from pya4a.objects import Index, Stock
from pya4a.objects.index import names_no_index
from pya4a.objects.quant import Quant
from pya4a.wording import listing, suggestion

_ALIASES = {
    "catch_n": ("catch_numbers", "catch_at_age", "canum", "caa", "cn"),
    "catch_wt": ("catch_weights", "catch_weight", "weca", "cw"),
    "stock_wt": ("stock_weights", "stock_weight", "west", "sw"),
    "landings_n": ("landings_numbers",),
    "landings_wt": ("landings_weights", "lw"),
    "discards_n": ("discards_numbers",),
    "discards_wt": ("discards_weights", "dw"),
    "m": ("natural_mortality", "natmor", "nm"),
    "mat": ("maturity", "matprop", "mo"),
    "harvest": ("fishing_mortality", "f"),
    "stock_n": ("stock_numbers", "n"),
    "harvest_spwn": ("fprop", "pf"),
    "m_spwn": ("mprop", "pm"),
}
_STOCK_SLOTS = {
    **{slot: slot for slot in (*Stock._SLOTS, VARIANCE)},
    **{alias: slot for slot, aliases in _ALIASES.items() for alias in aliases},
}
_MAIN_SLOTS = ("catch_n", "landings_n")
_INDEX_PREFIX = re.compile(r"(?:index|survey)[-_. ]+(?=.)", re.IGNORECASE)


def stock_slot(name: str) -> str | None:
    return _STOCK_SLOTS.get(plain_name(name))


def _grid(sheet: Sheet) -> Found:
    with naming(sheet.source):
        return read_grid(sheet)


def _header(sheet: Sheet) -> tuple[list[str], set[str | None]]:
    """The plain titles of the sheet's table, and its keys. Faults are told when it is read."""
    try:
        header, rows = header_and_rows(sheet.rows)
    except FileFormatError:
        return [], set()
    return [plain_name(cell) for cell in header.cells], set(key_of_columns(header.cells, rows))


def _is_long(sheet: Sheet) -> bool:
    """Whether it names the slot or the fleet of each row."""
    _, keys = _header(sheet)
    return bool(keys & {"slot", "fleet"} and keys & {"year", "age"})


def _has_slot_columns(sheet: Sheet) -> bool:
    """Whether it has a column for each of several of a stock's slots."""
    if plain_name(sheet.name) == "biology":
        return True
    titles, _ = _header(sheet)
    if "index" in titles or _INDEX_PREFIX.match(sheet.name) or stock_slot(sheet.name):
        return False
    return "age" in titles and any(stock_slot(title) in _MAIN_SLOTS for title in titles)


class Collection:
    """The sheets of a folder, a workbook or one file. Each is read only if it is needed."""

    def __init__(self, sheets: Iterable[Sheet]) -> None:
        sheets = list(sheets)
        self.long = [sheet for sheet in sheets if _is_long(sheet)]
        self.named: dict[str, Sheet] = {}
        for sheet in (sheet for sheet in sheets if sheet not in self.long):
            if (other := self.named.setdefault(plain_name(sheet.name), sheet)) is not sheet:
                raise FileFormatError(f"{other.source} and {sheet.source} have the same name.")
        self.settings, self.manifest = (self.named.pop(name, None) for name in (SETTINGS, INDICES))
        if self.manifest and header_place(self.manifest, "index") is None:
            self.named[INDICES] = self.manifest  # a table, with a column an index
            self.manifest = None
        self.alone = len(sheets) == 1
        self.of_stock = {
            name
            for name, sheet in self.named.items()
            if stock_slot(name) or _has_slot_columns(sheet)
        }

    def _long_parts(self) -> dict[str | None, Parts]:
        """By fleet, with the stock under None."""
        parts: dict[str | None, Parts] = {}
        for sheet in self.long:
            found = _grid(sheet)
            unnamed_index = any(
                plain_name(key.slot or "") == "index" for key in found.tables if not key.fleet
            )
            default = sheet.name if unnamed_index else None
            for (fleet, name), text in found.texts.items():
                owner = parts.setdefault(fleet or default, Parts())
                owner.settings[setting_name(name or "")] = text
            one_measure = len({key.slot for key in found.tables}) == 1
            for (fleet, name), quant in found.tables.items():
                fleet = fleet or default
                known = {slot: slot for slot in Index._SLOTS} if fleet else _STOCK_SLOTS
                measure = "index" if fleet and (name is None or one_measure) else name
                if measure is None:
                    raise FileFormatError(f"{sheet.source}: a row names no slot or fleet.")
                if (slot := known.get(plain_name(measure))) is None:
                    raise FileFormatError(
                        f"{sheet.source}: there is no slot '{name}'. {suggestion(name, known)}"
                    )
                parts.setdefault(fleet, Parts()).add(slot, quant, f"{slot} in {sheet.source}")
        return parts

    def stock(self, surely: bool) -> Parts | None:
        """`surely` takes a lone table for the catch, whatever its name."""
        parts = self._long_parts().get(None, Parts())
        plus = False
        for name, sheet in self.named.items():
            slot = stock_slot(name) or ("catch_n" if self.alone and surely else None)
            if slot is None and name not in self.of_stock:
                continue
            found = _grid(sheet)
            plus |= found.plus
            for key, quant in found.tables.items():
                own = slot if len(found.tables) == 1 and slot else stock_slot(key.slot or "")
                if own is None:
                    raise FileFormatError(
                        f"{sheet.source}: there is no slot '{key.slot}'. "
                        f"{suggestion(key.slot, Stock._SLOTS)}"
                    )
                if self.alone and own in ("catch", "landings") and quant.by_age:
                    own += "_n"
                parts.add(own, quant, sheet.source)
        if not parts.tables:
            return None
        if self.settings:
            parts.settings |= read_settings(self.settings)
        if plus and parts.settings.get("plusgroup", "").strip().lower() in ("no", "false"):
            raise FileFormatError(
                f"{self.settings.source if self.settings else 'The settings'} says there is no "
                "plus group, but the oldest age has a +."
            )
        claimed = {*self.of_stock, *self._index_sheets(False)}
        unknown = [
            sheet.source
            for name, sheet in self.named.items()
            if name not in claimed and not _INDEX_PREFIX.match(name)
        ]
        if unknown and not self.alone:
            warn(f"Not read as part of the stock, since no slot has that name: {listing(unknown)}.")
        return parts

    def _index_sheets(self, surely: bool) -> dict[str, tuple[str, str]]:
        """The index and the slot that each sheet holds, by the sheet's plain name."""
        if self.manifest:
            tables = {
                name: plain_name(s.get("table") or f"index_{name}")
                for name, s in read_manifest(self.manifest).items()
            }
            tables = {
                name: table if table in self.named else plain_name(name)
                for name, table in tables.items()
            }
        else:
            others = {
                key: sheet.name
                for key, sheet in self.named.items()
                if key not in self.of_stock or (self.alone and surely)
            }
            marked = {
                key: name
                for key, name in others.items()
                if _INDEX_PREFIX.match(name) or key in ("index", "survey", INDICES)
            }
            if not marked and surely and len(others) == len(self.named):
                marked = others
            suffixes = tuple(f"{key}_{slot}" for key in marked for slot in Index._SLOTS)
            tables = {
                _INDEX_PREFIX.sub("", name, 1): key
                for key, name in marked.items()
                if key not in suffixes
            }
        found = {
            f"{table}_{slot}": (name, slot)
            for name, table in tables.items()
            for slot in Index._SLOTS
            if slot != "index"
        }
        found |= {table: (name, "index") for name, table in tables.items()}
        return {key: found[key] for key in found if key in self.named}

    def indices(self, surely: bool) -> dict[str, Parts]:
        """`surely` takes tables for indices where nothing marks them as anything else."""
        parts = {name: each for name, each in self._long_parts().items() if name is not None}
        for name, settings in (read_manifest(self.manifest) if self.manifest else {}).items():
            settings.pop("table", None)
            parts.setdefault(name, Parts()).settings |= settings
        held = self._index_sheets(surely)
        marked = [name for name in self.named if _INDEX_PREFIX.match(name)]
        if unlisted := [self.named[name].source for name in marked if name not in held]:
            warn(f"Not read, since the list of indices has no row for it: {listing(unlisted)}.")
        for key, (name, slot) in held.items():
            sheet = self.named[key]
            for owner, quant in _index_columns(sheet, name).items():
                parts.setdefault(owner, Parts()).add(slot, quant, sheet.source)
        return parts


def _index_columns(sheet: Sheet, name: str) -> dict[str, Quant]:
    """The sheet's one table under `name`, or else each of its columns under its own title."""
    tables = _grid(sheet).tables
    if len(tables) == 1:
        return {name: next(iter(tables.values()))}
    columns = {}
    for (_, column), quant in tables.items():
        if names_no_index(column or ""):
            warn(f"{sheet.source}: the column {column} is not read as an index.")
        elif quant.empty:
            warn(f"{sheet.source}: the column {column} is empty.")
        else:
            columns[column or name] = quant
    if len(columns) == 1 and _INDEX_PREFIX.match(sheet.name):  # it names its one index
        return {name: next(iter(columns.values()))}
    return columns
