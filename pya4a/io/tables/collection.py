"""Assign tables to the slots of a stock and of its indices, by their names or their columns."""

from collections.abc import Iterable
from functools import cached_property

from pya4a.errors import FileFormatError, warn
from pya4a.io.omissions import left_out
from pya4a.io.slot_tables import SlotTables
from pya4a.io.tables import surveys
from pya4a.io.tables.grid import Grid, Key
from pya4a.io.tables.named import Table, tables_of
from pya4a.io.tables.settings import (
    INDICES,
    SETTINGS,
    SURVEY_TIMES,
    header_place,
    read_manifest,
    read_settings,
    read_survey_times,
    setting_name,
)
from pya4a.io.tables.sheets import Sheet
from pya4a.objects import Index, Stock
from pya4a.objects.composite import slots_of
from pya4a.objects.labels.ages_and_years import number_label
from pya4a.objects.labels.columns import AXES, FLEET, SLOT, column_meaning
from pya4a.objects.labels.tables import (
    MAIN_SLOTS,
    Affixes,
    holds_stock_slots,
    index_name,
    mentions_indices,
    stock_slot,
    stocks_among,
)
from pya4a.objects.labels.words import plain_name
from pya4a.objects.quant import DEFAULT_LABELS, YEAR
from pya4a.wording import listing, suggestion

_CATCHES = ("catch", "landings", "discards")


class Collection:
    """The sheets of a folder, a workbook or one file. A table is read only if it is needed.

    A lone table of any name is the catch if `wanted` is "stock", and otherwise an index.
    """

    def __init__(self, sheets: Iterable[Sheet], wanted: str) -> None:
        sheets, self.wanted = list(sheets), wanted
        special = {plain_name(sheet.name): sheet for sheet in sheets}
        self.settings, listed, times = map(special.get, (SETTINGS, INDICES, SURVEY_TIMES))
        if listed and not _is_manifest(listed):
            listed = None
        self._manifest_sheet, self._times_sheet = listed, times
        tables = [
            t for s in sheets if s not in (self.settings, listed, times) for t in tables_of(s)
        ]
        _strip_stock_name(tables)
        self.is_lone = len(tables) == 1 == len(sheets)
        self.long = [table for table in tables if self._is_long(table)]
        self.named: dict[str, Table] = {}
        for table in (table for table in tables if table not in self.long):
            if (other := self.named.setdefault(plain_name(table.name), table)) is not table:
                raise FileFormatError(f"{other.source} and {table.source} have the same name.")
        self.of_stock = {key for key, table in self.named.items() if self._is_of_stock(table)}

    @cached_property
    def manifest(self) -> dict[str, dict[str, str]]:
        """Each listed index's settings."""
        if self._manifest_sheet:
            return read_manifest(self._manifest_sheet)
        return read_survey_times(self._times_sheet) if self._times_sheet else {}

    def _is_of_stock(self, table: Table) -> bool:
        if holds_stock_slots(table.name):
            return True
        if "index" in map(plain_name, table.titles) or index_name(table.name):
            return False
        has_catch = any(stock_slot(title) in MAIN_SLOTS for title in table.titles)
        return ("age" in table.meanings and has_catch) or (self.is_lone and self.wanted == "stock")

    def _is_long(self, table: Table) -> bool:
        """Tell whether a table names the slot or the survey of each row."""
        titles = list(map(plain_name, table.titles))
        if not table.meanings & {"year", "age", "cohort"} or SLOT in table.meanings:
            return SLOT in table.meanings and bool(table.meanings & {"year", "age"})
        if not (FLEET in table.meanings or {"index", "name"} & set(titles)) or self._is_of_stock(
            table
        ):
            return False
        name = index_name(table.name)
        is_one_index = (
            name and ("source" in titles or name in self.manifest) and table.has_one_row_each
        )
        return not is_one_index and any(key.fleet for key in table.grid(True).cells)

    @cached_property
    def _long_parts(self) -> dict[str | None, SlotTables]:
        """The long tables' contents by index, with the stock's under None."""
        parts: dict[str | None, SlotTables] = {}
        for table in self.long:
            grid = table.grid(has_fleets=True)
            surveys.join_spellings(
                grid, {*self.manifest, *(key.fleet for key in grid.texts if key.fleet)}
            )
            has_unnamed_index = any(
                plain_name(k.slot or "") == "index" for k in grid.cells if not k.fleet
            )
            unnamed = table.name if has_unnamed_index else None
            for (fleet, name), text in grid.texts.items():
                parts.setdefault(fleet or unnamed, SlotTables()).settings[
                    setting_name(name or "")
                ] = text
            for key, slot in _slots_of_long(grid, SLOT in table.meanings, unnamed).items():
                owner = key.fleet or unnamed
                quant = (
                    surveys.index_quant(grid, key, owner)
                    if owner and slot == "index"
                    else grid.quant(key)
                )
                parts.setdefault(owner, SlotTables()).add(slot, quant, f"{slot} in {table.source}")
        return parts

    def stock(self) -> SlotTables | None:
        parts = self._long_parts.get(None, SlotTables())
        grids = {table: table.grid() for key, table in self.named.items() if key in self.of_stock}
        slots = {
            (table, key): slot
            for table, grid in grids.items()
            for key, slot in self._slots_of(table, grid).items()
        }
        for (table, key), slot in slots.items():
            quant = grids[table].quant(key)
            is_table = quant.by_age and quant.labels[YEAR] != DEFAULT_LABELS[YEAR]
            if slot in _CATCHES and is_table and f"{slot}_n" not in slots.values():
                slot += "_n"
            parts.add(slot, quant, table.source)
        if not parts.tables:
            return None
        if self.settings:
            parts.settings |= read_settings(self.settings)
        has_plus = any(cells.plus for grid in grids.values() for cells in grid.cells.values())
        if has_plus and parts.settings.get("plusgroup", "").strip().lower() in ("no", "false"):
            raise FileFormatError(
                f"{self.settings.source if self.settings else 'The settings'} says there is no "
                "plus group, but the oldest age has a +."
            )
        if has_plus:
            parts.settings.setdefault("plusgroup", "yes")
        return parts

    def _slots_of(self, table: Table, grid: Grid) -> dict[Key, str]:
        """Find the slot of each of a table's columns, or of the table as a whole."""
        own = stock_slot(table.name)
        found = {key: slot for key in grid.cells if (slot := stock_slot(key.slot or ""))}
        if len(grid.cells) == 1 and (own or not found) and plain_name(table.name) != "biology":
            return dict.fromkeys(grid.cells, own or "catch_n")
        unknown = [key for key in grid.cells if key not in found]
        if own and own not in found.values() and len(unknown) == 1:
            found[unknown[0]] = own
        if own and len(found) > 1:
            read = listing(f"{key.slot} as {slot}" for key, slot in found.items())
            warn(f"{table.source} has several columns, which are read so: {read}.")
        for key in (key for key in unknown if key not in found):
            hint = suggestion(key.slot, slots_of(Stock))
            if (own is not None and own not in found.values()) or not found:
                titles = listing(str(each.slot) for each in grid.cells)
                raise FileFormatError(
                    f"{table.source}: of the columns {titles}, there is no slot '{key.slot}'. "
                    f"{hint}"
                )
            left_out(
                f"{table.source}: the column '{key.slot}' is not read, as no slot has that "
                f"name. {hint}"
            )
        return found

    @cached_property
    def _index_tables(self) -> dict[str, tuple[str, str]]:
        """The index and the slot that each table holds, by the table's plain name."""
        if self.manifest:
            tables = {name: self._listed_table(name, own) for name, own in self.manifest.items()}
        else:
            marked = self._unlisted_indices()
            extras = {f"{key}_{slot}" for key in marked for slot in slots_of(Index)}
            names = {key: self.named[key].name for key in marked if key not in extras}
            tables = {index_name(name) or name: key for key, name in names.items()}
        found = {
            f"{key}_{slot}": (name, slot)
            for name, key in tables.items()
            for slot in slots_of(Index)
            if slot != "index"
        }
        found |= {key: (name, "index") for name, key in tables.items()}
        if self.manifest and not found.keys() & self.named.keys():  # The indices may be columns.
            return {
                key: (self.named[key].name, "index")
                for key in self._unlisted_indices()
                if set(self.named[key].titles) & self.manifest.keys()
            }
        return {key: found[key] for key in found if key in self.named}

    def _listed_table(self, name: str, settings: dict[str, str]) -> str:
        keys = map(plain_name, (settings.get("table") or f"index_{name}", f"survey_{name}", name))
        return next((key for key in keys if key in self.named), plain_name(name))

    def _unlisted_indices(self) -> list[str]:
        """Find the tables of indices by the first of these signs that any of them shows."""
        others = [
            key
            for key in self.named
            if key not in self.of_stock or (self.is_lone and self.wanted == "indices")
        ]
        marked = [
            key
            for key in others
            if index_name(self.named[key].name) or key in ("index", "survey", INDICES)
        ]
        if len(others) == len(self.named) and None not in self._long_parts:
            return marked or others
        return marked or [key for key in others if mentions_indices(self.named[key].name)]

    def indices(self) -> dict[str, SlotTables]:
        parts = {name: each for name, each in self._long_parts.items() if name is not None}
        for name, settings in self.manifest.items():
            own = {key: value for key, value in settings.items() if key != "table"}
            parts.setdefault(name, SlotTables()).settings |= own
        for plain, (name, slot) in self._index_tables.items():
            table = self.named[plain]
            grid = table.grid()
            if slot != "index" and len(grid.cells) == 1:
                parts.setdefault(name, SlotTables()).add(
                    slot, grid.quant(*grid.cells), table.source
                )
                continue
            keys = surveys.index_columns(grid, list(grid.cells), self.manifest)
            is_named = len(grid.cells) == 1 or (len(keys) == 1 and index_name(table.name))
            for key in keys:
                owner = name if is_named and key.slot not in self.manifest else key.slot or name
                quant, own_parts = (
                    surveys.index_quant(grid, key, owner),
                    parts.setdefault(owner, SlotTables()),
                )
                own_parts.add(slot, quant, table.source)
                if not own_parts.settings.get("kind"):
                    titles = [key.slot or "", *table.blocks[0].captions, owner]
                    own_parts.doubt_about_kind = surveys.doubt_about_kind(owner, titles, quant)
        return parts

    def name_unread(self) -> None:
        """Name the tables that belong neither to the stock nor to an index."""
        unread = [
            t
            for key, t in self.named.items()
            if key not in self.of_stock and key not in self._index_tables
        ]
        if unlisted := [
            table.source for table in unread if index_name(table.name) and self.manifest
        ]:
            left_out(
                f"Not read, since the list of indices has no row for it: {listing(unlisted, 30)}."
            )
        if unknown := [table.source for table in unread if table.source not in unlisted]:
            left_out(
                f"Not read, since no slot has that name: {listing(unknown, 30)}. The name of an "
                "index's table starts with index_ or survey_."
            )


def _is_manifest(sheet: Sheet) -> bool:
    """Tell the list of indices from a table of their values."""
    start = header_place(sheet, "index")
    if start is None:
        return False
    titles = sheet.rows[start].cells
    has_numbers = any(label.value is not None for label in filter(None, map(number_label, titles)))
    return not (has_numbers or any(column_meaning(title) in AXES for title in titles))


def _strip_stock_name(tables: list[Table]) -> None:
    """Take a shared prefix or suffix off the names, as in cod_catch_n and cod_m."""
    found = stocks_among(table.name for table in tables)
    if len(found) > 1:
        names = listing(f"{each.prefix}*{each.suffix}" for each in found)
        raise FileFormatError(
            f"The tables are of several stocks: {names}. Keep each in a folder of its own."
        )
    for table in tables:
        table.name = (found or [Affixes()])[0].strip(table.name) or table.name


def _slots_of_long(grid: Grid, has_slots: bool, unnamed: str | None) -> dict[Key, str]:
    of_index = {slot: slot for slot in slots_of(Index)}
    titles = list(dict.fromkeys(key.slot for key in grid.cells))
    slots: dict[str | None, str] = {}
    if not has_slots:  # Its columns of numbers are the index, and perhaps the index's other slots.
        slots = {
            title: slot
            for title in titles
            if len(titles) > 1 and (slot := of_index.get(plain_name(title or "")))
        }
        rest = [
            next(key for key in grid.cells if key.slot == title)
            for title in titles
            if title not in slots
        ]
        if "index" in slots.values():
            for key in rest:
                left_out(
                    f"{grid.source}: the column '{key.slot}' is not read, as an index has no "
                    "such slot."
                )
        elif len(chosen := surveys.index_columns(grid, rest)) == 1:
            slots[chosen[0].slot] = "index"
        else:
            raise FileFormatError(
                f"{grid.source}: which of {listing(titles)} is the index? Name that column 'index'."
            )
    found: dict[Key, str] = {}
    for key in grid.cells:
        is_index = bool(key.fleet or unnamed)
        if not (is_index if not has_slots else key.slot or is_index):
            raise FileFormatError(f"{grid.source}: a row names no slot or fleet.")
        if not has_slots:
            found |= {key: slots[key.slot]} if key.slot in slots else {}
            continue
        name = "index" if is_index and (key.slot is None or len(titles) == 1) else key.slot or ""
        if (slot := of_index.get(plain_name(name)) if is_index else stock_slot(name)) is None:
            known = slots_of(Index) if is_index else slots_of(Stock)
            raise FileFormatError(
                f"{grid.source}: there is no slot '{name}'. {suggestion(name, known)}"
            )
        found[key] = slot
    return found
