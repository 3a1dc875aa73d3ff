"""Assign tables to the slots of a stock and of its indices, by their names or their columns."""

from collections import defaultdict
from functools import cached_property

from pya4a.errors import FileFormatError, warn
from pya4a.io.cells.sheets import Sheet
from pya4a.io.labels.grid import Grid, Key
from pya4a.io.labels.named_tables import Table, tables_of
from pya4a.io.omissions import left_out
from pya4a.io.slot_tables import NO, SlotTables
from pya4a.io.tables import settings, surveys
from pya4a.io.tables.long_tables import read_long_tables
from pya4a.objects import Index, Stock
from pya4a.objects.catches import CATCHES
from pya4a.objects.composite import slots_of
from pya4a.objects.labels import tables as names
from pya4a.objects.labels.columns import COHORT, FLEET, SLOT, names_no_index
from pya4a.objects.labels.fleets import same_name
from pya4a.objects.labels.tables import MAIN_SLOTS, index_name, stock_slot
from pya4a.objects.labels.words import plain_name
from pya4a.wording import listing, suggestion


class Collection:
    """The sheets of a folder, a workbook or one file. A table is read only if it is needed.

    A lone table of any name is the catch if `wanted` is "stock", and otherwise an index.
    """

    def __init__(self, sheets: list[Sheet], wanted: str) -> None:
        self.wanted = wanted
        by_name = {plain_name(sheet.name): sheet for sheet in sheets}
        self.settings, listed, self._times_sheet = map(by_name.get, settings.SHEETS_OF_SETTINGS)
        for sheet in (self.settings, listed, self._times_sheet):
            if sheet and sheet.fault:
                raise sheet.fault
        self._list_sheet = listed if listed and settings.is_index_list(listed) else None
        no_tables = (self.settings, self._list_sheet, self._times_sheet)
        tables = [table for sheet in sheets if sheet not in no_tables for table in tables_of(sheet)]
        self.is_lone = len(tables) == 1 == len(sheets)
        long = [table for table in tables if self._is_long(table)]
        self._unmarked = [table for table in long if len(tables) > 1 and not _says_its_use(table)]
        self._strays = list(filter(self._is_stray, self._unmarked))
        self.long = [table for table in long if table not in self._strays]
        self.named: dict[str, Table] = {}
        for table in (table for table in tables if table not in long):
            if (other := self.named.setdefault(plain_name(table.name), table)) is not table:
                raise FileFormatError(f"{other.source} and {table.source} have the same name.")
        self.of_stock = {key for key, table in self.named.items() if self._is_of_stock(table)}

    @cached_property
    def listed(self) -> dict[str, dict[str, str]]:
        """The settings of each index that the sheet of indices lists, by its name."""
        if self._list_sheet:
            return settings.read_index_list(self._list_sheet)
        return settings.read_survey_times(self._times_sheet) if self._times_sheet else {}

    @cached_property
    def _from_long(self) -> dict[str | None, SlotTables]:
        """What the long tables hold, by index. The stock is under None."""
        return read_long_tables(self.long, self.listed if self.long else {})

    def _is_of_stock(self, table: Table) -> bool:
        if names.holds_stock_slots(table.name):
            return True
        if "index" in map(plain_name, table.titles) or index_name(table.name):
            return False
        has_catch = any(stock_slot(title) in MAIN_SLOTS for title in table.titles)
        is_by_age = not table.meanings.isdisjoint({"age", "len"})
        return (is_by_age and has_catch) or (self.is_lone and self.wanted == "stock")

    def _is_long(self, table: Table) -> bool:
        """Tell whether a table names the slot or the survey of each row."""
        if SLOT in table.meanings:
            return bool(table.meanings & {"year", "age", "len"})
        titles = set(map(plain_name, table.titles))
        has_names = FLEET in table.meanings or titles & {"index", "name"}
        if not (has_names and table.meanings & {"year", "age", COHORT}) or self._is_of_stock(table):
            return False
        name = index_name(table.name)
        if name and ("source" in titles or name in self.listed) and table.has_one_row_each:
            return False  # It is one index, with a column that says where its values came from.
        return any(key.fleet for key in table.grid(has_fleets=True).cells)

    def _is_stray(self, table: Table) -> bool:
        """Tell whether the list of indices, or else its name, shows that a table holds none."""
        if self.listed:
            return set(map(same_name, self.listed)).isdisjoint(map(same_name, _fleets_in(table)))
        return names_no_index(table.name)

    def stock(self) -> SlotTables | None:
        """Gather the stock's tables and settings. Return None if there are no such tables."""
        stock = self._from_long.get(None, SlotTables())
        grids = {table: table.grid() for key, table in self.named.items() if key in self.of_stock}
        columns = [(t, key, slot) for t in grids for key, slot in _slots_of(t, grids[t]).items()]
        slots = {slot for _, _, slot in columns}
        for table, key, slot in columns:
            quant = grids[table].quant(key)
            if slot in CATCHES and quant.by_age and quant.by_year and f"{slot}_n" not in slots:
                slot += "_n"  # A table called 'catch' that is by age holds the numbers.
            stock.add(slot, quant, table.source)
            if grids[table].cells[key].plus:
                stock.with_plus_group.add(slot)
        if not stock.tables:
            return None
        if self.settings:
            stock.settings |= settings.read_settings(self.settings)
        has_plus = bool(stock.with_plus_group)
        if has_plus and stock.settings.setdefault("plusgroup", "yes").strip().lower() in NO:
            says = f"{self.settings.source} says" if self.settings else "The settings say"
            raise FileFormatError(f"{says} there is no plus group, but the oldest age has a +.")
        return stock

    @cached_property
    def _index_tables(self) -> dict[str, tuple[str, str]]:
        """The index and the slot that each table holds, by the table's plain name."""
        unlisted, slots = self._unlisted_indices(), [s for s in slots_of(Index) if s != "index"]
        if self.listed:
            keys = {name: self._listed_table(name) for name in self.listed}
        else:
            extras = {f"{key}_{slot}" for key in unlisted for slot in slots_of(Index)}
            keys = {index_name(n) or n: key for key, n in unlisted.items() if key not in extras}
        found = {f"{key}_{slot}": (name, slot) for name, key in keys.items() for slot in slots}
        found |= {key: (name, "index") for name, key in keys.items()}
        if self.listed and not found.keys() & self.named.keys():  # The indices may be columns.
            holders = [key for key in unlisted if self.listed.keys() & self.named[key].titles]
            return {key: (unlisted[key], "index") for key in holders}
        return {key: found[key] for key in found if key in self.named}

    def _listed_table(self, name: str) -> str:
        stated = self.listed[name].get("table")
        keys = map(plain_name, (stated or f"index_{name}", f"survey_{name}", name))
        return next((key for key in keys if key in self.named), plain_name(name))

    def _unlisted_indices(self) -> dict[str, str]:
        """Find the tables of indices by their names alone. Return each name by its plain form."""
        of_stock = set() if self.is_lone and self.wanted == "indices" else self.of_stock
        others = {key: table.name for key, table in self.named.items() if key not in of_stock}
        bare = ("index", "survey", settings.INDICES)
        if marked := {key: name for key, name in others.items() if index_name(name) or key in bare}:
            return marked
        if not of_stock and None not in self._from_long:
            # A sheet of prose, such as 'Read me', is an error only if there is nothing else.
            tables = {key: name for key, name in others.items() if not self.named[key].fault}
            return tables if tables or self.long else others
        return {key: name for key, name in others.items() if names.mentions_indices(name)}

    def indices(self) -> dict[str, SlotTables]:
        """Gather each index's tables and settings."""
        long = {name: index for name, index in self._from_long.items() if name is not None}
        indices = defaultdict(SlotTables, long)
        for table in (table for table in self._unmarked if table in self.long):
            unlisted = [name for name in _fleets_in(table) if name not in self.listed]
            if unlisted:
                warn(
                    f"{table.source} is read as the indices {listing(unlisted)}, though nothing "
                    "says that it holds any. If it does, start its name with survey_. If not, "
                    "remove it."
                )
        for name, own in self.listed.items():
            indices[name].settings |= {key: text for key, text in own.items() if key != "table"}
        for plain, (name, slot) in self._index_tables.items():
            table, grid = self.named[plain], self.named[plain].grid()
            if slot != "index" and len(grid.cells) == 1:
                indices[name].add(slot, grid.quant(*grid.cells), table.source)
                continue
            keys = surveys.index_columns(grid, list(grid.cells), self.listed)
            is_named = len(grid.cells) == 1 or (len(keys) == 1 and index_name(table.name))
            for key in keys:
                owner = name if is_named and key.slot not in self.listed else key.slot or name
                quant = surveys.index_quant(grid, key, owner)
                indices[owner].add(slot, quant, table.source)
                if not indices[owner].settings.get("kind"):
                    titles = [key.slot or "", *table.blocks[0].captions, owner]
                    indices[owner].doubt_about_kind = surveys.doubt_about_kind(owner, titles, quant)
        surveys.warn_of_versions([name for name in indices if name not in self.listed])
        return dict(indices)

    def name_unread(self) -> None:
        """Name the tables that belong neither to the stock nor to an index."""
        read = self.of_stock | self._index_tables.keys()
        unread = [table for key, table in self.named.items() if key not in read]
        unread += self._strays
        like_indices = [t for t in unread if index_name(t.name) or t in self._strays]
        unlisted = [table.source for table in like_indices if self.listed]
        if unlisted:
            which = listing(unlisted, 30)
            left_out(f"Not read, since the list of indices has no row for it: {which}.")
        if unknown := [table.source for table in unread if table.source not in unlisted]:
            left_out(
                f"Not read, since no slot has that name: {listing(unknown, 30)}. The name of an "
                "index's table starts with index_ or survey_."
            )


def _says_its_use(table: Table) -> bool:
    """Tell whether a long table names its slots, or mentions indices in its name or titles."""
    texts = [table.name, *table.titles, *table.blocks[0].captions]
    return SLOT in table.meanings or "cname" in texts or any(map(names.mentions_indices, texts))


def _fleets_in(table: Table) -> list[str]:
    return list(dict.fromkeys(key.fleet for key in table.grid(has_fleets=True).cells if key.fleet))


def _slots_of(table: Table, grid: Grid) -> dict[Key, str]:
    """Find the stock's slot for each of a table's columns, or for the table as a whole."""
    own = stock_slot(table.name)
    found = {key: slot for key in grid.cells if (slot := stock_slot(key.slot or ""))}
    if len(grid.cells) == 1 and (own or not found) and plain_name(table.name) != "biology":
        return dict.fromkeys(grid.cells, own or "catch_n")
    unknown = [key for key in grid.cells if key not in found]
    if own and own not in found.values() and len(unknown) == 1:
        found[unknown.pop()] = own
    if own and len(found) > 1:
        read = listing(f"{key.slot} as {slot}" for key, slot in found.items())
        warn(f"{table.source} has several columns, which are read so: {read}.")
    for _, title in unknown:
        source, hint = table.source, suggestion(title, slots_of(Stock))
        if not found or (own and own not in found.values()):
            among = f"of the columns {listing(key.slot for key in grid.cells)}"
            raise FileFormatError(f"{source}: {among}, there is no slot '{title}'. {hint}")
        left_out(f"{source}: the column '{title}' is not read, as no slot has that name. {hint}")
    return found
