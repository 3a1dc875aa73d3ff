"""From sheets to a stock and indices. A sheet is known by its name, or by its `slot` column."""

import re
from collections.abc import Iterable

from pya4a.errors import FileFormatError, warn
from pya4a.io.files import naming
from pya4a.io.parts import UNITS, VARIANCE, Parts
from pya4a.io.tables.grid import Found, read_grid
from pya4a.io.tables.headers import plain_name
from pya4a.io.tables.sheets import Sheet
from pya4a.objects import Index, Stock
from pya4a.wording import listing, suggestion

SETTINGS, INDICES = "settings", "indices"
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
_INDEX_PREFIX = re.compile(r"(?:index|survey)[-_. ]+(?=.)", re.IGNORECASE)


def stock_slot(name: str) -> str | None:
    return _STOCK_SLOTS.get(plain_name(name))


def setting_name(text: str) -> str:
    name = plain_name(text)
    return UNITS + name.removeprefix("units_of_") if name.startswith("units_of_") else name


def _grid(sheet: Sheet) -> Found:
    with naming(sheet.source):
        return read_grid(sheet)


def _is_long(sheet: Sheet) -> bool:
    """Whether it names the slot or the fleet of each row."""
    titles = {plain_name(cell) for row in sheet.rows[:12] for cell in row.cells}
    return bool(titles & {"slot", "qname", "cname", "fleet", "survey"} and titles & {"year", "age"})


def read_settings(sheet: Sheet) -> dict[str, str]:
    settings = {}
    start = next(
        (i + 1 for i, row in enumerate(sheet.rows) if "setting" in map(plain_name, row.cells)), 0
    )
    first = (
        next(
            (
                i
                for i, cell in enumerate(sheet.rows[start - 1].cells)
                if plain_name(cell) == "setting"
            ),
            0,
        )
        if start
        else 0
    )
    for line, cells in sheet.rows[start:]:
        key, value, *more = [*cells[first:], "", ""]
        if any(cell.strip() for cell in more) or setting_name(key) in settings:
            raise FileFormatError(
                f"{sheet.source}: line {line}: give each setting once, with one value."
            )
        settings[setting_name(key)] = value
    return settings


def read_manifest(sheet: Sheet) -> dict[str, dict[str, str]]:
    """Each index's settings, by its name."""
    start = next(
        (i for i, row in enumerate(sheet.rows) if "index" in map(plain_name, row.cells)), None
    )
    if start is None:
        raise FileFormatError(f"{sheet.source} needs a header with the column 'index'.")
    titles = [setting_name(cell) for cell in sheet.rows[start].cells]
    manifest = {}
    for line, cells in sheet.rows[start + 1 :]:
        settings = {title: cell for title, cell in zip(titles, cells, strict=False) if title}
        name = settings.pop("index", "").strip()
        if not name or name in manifest or any(cell.strip() for cell in cells[len(titles) :]):
            raise FileFormatError(
                f"{sheet.source}: line {line}: each index needs one row, with a name of its own."
            )
        manifest[name] = {k: v for k, v in settings.items() if v or not k.startswith(UNITS)}
    return manifest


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
        if self.manifest and not any(
            "index" in map(plain_name, row.cells) for row in self.manifest.rows
        ):
            self.named[INDICES], self.manifest = (
                self.manifest,
                None,
            )  # a table, with a column an index
        self.alone = len(sheets) == 1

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
                parts.setdefault(fleet or default, Parts()).settings[setting_name(name or "")] = (
                    text
                )
            for (fleet, name), quant in found.tables.items():
                fleet = fleet or default
                known = {slot: slot for slot in Index._SLOTS} if fleet else _STOCK_SLOTS
                measure = (
                    "index"
                    if fleet and (name is None or len({k.slot for k in found.tables}) == 1)
                    else name
                )
                if (slot := known.get(plain_name(measure or ""))) is None:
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
            if slot is None and name != "biology":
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
        claimed = self._index_sheets(False)
        if unknown := [
            s.source
            for n, s in self.named.items()
            if not (stock_slot(n) or n in (*claimed, "biology") or self.alone)
        ]:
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
                if not stock_slot(key) or (self.alone and surely)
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
        for key, (name, slot) in self._index_sheets(surely).items():
            sheet = self.named[key]
            tables = _grid(sheet).tables
            for (_, column), quant in tables.items():
                if len(tables) > 1 and plain_name(column or "").startswith(("catch", "landings")):
                    warn(f"{sheet.source}: the column {column} is not read as an index.")
                elif len(tables) > 1 and quant.empty:
                    warn(f"{sheet.source}: the column {column} is empty.")
                else:
                    parts.setdefault(column if len(tables) > 1 and column else name, Parts()).add(
                        slot, quant, sheet.source
                    )
        return parts
