"""Choose the files to read at a path, and gather the stocks and indices that they hold."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

from pya4a import limits
from pya4a.errors import Error, FileFormatError, warn
from pya4a.io import netcdf
from pya4a.io.decimals import DecimalMarks
from pya4a.io.files import PathLike, as_path, naming
from pya4a.io.formats import Format, format_of_file
from pya4a.io.lowestoft import reading as lowestoft
from pya4a.io.lowestoft import stocks
from pya4a.io.lowestoft.names import table_prefix
from pya4a.io.named_objects import NamedObjects
from pya4a.io.omissions import left_out
from pya4a.io.r import files as r_files
from pya4a.io.slot_tables import SlotTables, build_index, build_stock
from pya4a.io.tables import sheets, workbooks
from pya4a.io.tables.collection import Collection
from pya4a.io.tables.settings import SETTINGS, read_settings
from pya4a.io.vpa2box import vpa2box_parts
from pya4a.objects import Index, Stock
from pya4a.objects.labels.tables import MAIN_SLOTS, Affixes, stock_slot, stocks_among
from pya4a.wording import listing

_LINE_SUFFIXES = (".txt", ".dat", ".idx", ".ind", ".low", ".d1", ".d01", ".tun", "")


def read_named_objects(
    path: PathLike, wanted: str = "both", decimal: str | None = None
) -> NamedObjects:
    """Read a file or a folder.

    `wanted` is "stock", "indices" or "both". Tables that hold only the other are not read.
    """
    gatherer = _Gatherer(as_path(path), wanted, DecimalMarks(decimal))
    if gatherer.path.is_dir():
        gatherer.folder()
    else:
        gatherer.file(gatherer.path)
    return gatherer.contents


def files_in(folder: Path) -> list[Path]:
    """List a folder's files, without the hidden ones and Excel's locks."""
    with naming(folder):
        return sorted(
            f for f in folder.iterdir() if f.is_file() and not f.name.startswith((".", "~$"))
        )


def sheets_in(file: Path, found: Format, marks: DecimalMarks) -> list[sheets.Sheet]:
    with naming(file):
        if found is Format.WORKBOOK:
            return workbooks.read_workbook(file, marks)
        return [sheets.read_csv(file, marks)]


def _formats_in(folder: Path) -> dict[Path, Format | None]:
    """Find the format of each file that may hold data. It is None for any other."""
    by_suffix = {
        **dict.fromkeys((".csv", ".tsv", ".tab"), Format.CSV),
        **dict.fromkeys(r_files.SUFFIXES, Format.R),
        **dict.fromkeys(workbooks.SUFFIXES, Format.WORKBOOK),
        netcdf.SUFFIX: Format.NETCDF,
    }
    formats = {file: by_suffix.get(file.suffix.lower()) for file in files_in(folder)}
    for file in (file for file in formats if file.suffix.lower() in _LINE_SUFFIXES):
        with contextlib.suppress(Error):
            found = format_of_file(file)
            formats[file] = None if found is Format.CSV and file.suffix.lower() != ".txt" else found
        if formats[file] is None and file.suffix.lower() == ".dat" and stock_slot(file.stem):
            formats[file] = Format.LOWESTOFT_TABLE  # Reading it will name the fault in its header.
    return formats


class _Gatherer:
    def __init__(self, path: Path, wanted: str, marks: DecimalMarks) -> None:
        self.path, self.wanted, self.marks = path, wanted, marks
        self.contents = NamedObjects(path)
        self.used: set[Path] = set()

    def file(self, file: Path) -> None:
        self.used.add(file)
        match found := format_of_file(file):
            case Format.R:
                objects, is_workspace, skipped = r_files.read_objects(file)
                self.contents.add(objects if is_workspace else {file.stem: objects}, file.name)
                self.contents.skipped += skipped
            case Format.NETCDF:
                self.contents.add_saved(netcdf.load(file))
            case Format.VPA2BOX:
                stock, indices = vpa2box_parts(file, self.marks)
                self._add_stock(stock)
                self._add_indices(indices)
            case Format.LOWESTOFT_INDEX:
                self._index_file(file)
            case Format.LOWESTOFT_SURVEYS:
                self._surveys([file])
            case Format.LOWESTOFT_TABLE:
                self._beside_catch(file)
            case Format.CSV if file.suffix == ".dat" and file.with_suffix(".ctl").is_file():
                raise FileFormatError(
                    f"{file} is taken for iSCAM's data, as {file.stem}.ctl is beside it. Give both "
                    "to read_iscam, or give the command --ctl."
                )
            case _:
                self._tables(sheets_in(file, found, self.marks))

    def folder(self) -> None:
        """Read the first of these that a folder has.

        They are SAM's files, an index file, R's files, CSV files, other Lowestoft tables, and one
        workbook or netCDF file.
        """
        formats = _formats_in(self.path)

        def having(*wanted: Format) -> list[Path]:
            return [file for file, found in formats.items() if found in wanted]

        whole = having(Format.LOWESTOFT_INDEX, Format.VPA2BOX)
        tables, surveys = having(Format.LOWESTOFT_TABLE), having(Format.LOWESTOFT_SURVEYS)
        catches = [file for file in having(Format.CSV) if stock_slot(file.stem) in MAIN_SLOTS]
        if sam := [file for file in tables if file.name.lower() == "cn.dat"]:
            surveys = self._named_tables(tables, Affixes(), surveys)
            self._warn_of_other_stocks(sam, [*whole, *catches])
        elif len(whole) > 1:
            raise self._several_stocks(whole)
        else:
            for file in (chosen := whole or having(Format.R)):
                self.file(file)
            if whole or self.contents.has(Stock) or self.contents.has(Index):
                self._warn_of_other_stocks(chosen, catches)
            elif tables and not catches:
                surveys = self._loose_tables(tables, surveys)
            else:
                self.used.update(having(Format.CSV))
                self._tables(
                    [s for f in having(Format.CSV) for s in sheets_in(f, Format.CSV, self.marks)]
                )
        if not self.contents.has(Index):
            self._surveys(surveys)
        if not (self.contents.has(Stock) or self.contents.has(Index)):
            if len(others := having(Format.WORKBOOK, Format.NETCDF)) == 1:
                self.file(others[0])
            else:
                self.contents.skipped += [file.name for file in formats]
        for file in formats.keys() - self.used:
            is_data = formats[file] in (Format.LOWESTOFT_TABLE, Format.LOWESTOFT_SURVEYS)
            is_wanted = self.wanted != ("indices" if file in tables else "stock")
            left_out(f"{file} is not read.", is_routine=not (is_data and is_wanted))

    def _several_stocks(self, files: list[Path]) -> FileFormatError:
        names = listing(file.name for file in files)
        return FileFormatError(f"{self.path} holds several stocks: give one of {names}.")

    def _warn_of_other_stocks(self, read: list[Path], others: list[Path]) -> None:
        if others and self.wanted != "indices":
            warn(
                f"{self.path} holds data in more than one format. Those of "
                f"{listing(file.name for file in read)} are read, and not those of "
                f"{listing(file.name for file in others)}. Keep each in a folder of its own."
            )

    def _add_stock(self, parts: SlotTables | None) -> None:
        if parts and self.wanted != "indices":
            self.contents.objects["stock"] = build_stock(parts, str(self.path))
            self.contents.stock_parts = parts

    def _add_indices(self, parts: Mapping[str, SlotTables]) -> None:
        if parts and self.wanted != "stock":
            limits.check(len(parts), limits.INDICES, "indices", str(self.path))
            built = {name: build_index(each, name, str(self.path)) for name, each in parts.items()}
            self.contents.objects["indices"] = built
            self.contents.index_parts = dict(parts)

    def _tables(self, found: list[sheets.Sheet]) -> None:
        collection = Collection(found, self.wanted)
        if self.wanted != "indices":
            self._add_stock(collection.stock())
        if self.wanted != "stock":
            self._add_indices(collection.indices())
        collection.name_unread()

    # The Lowestoft format.

    def _add_lowestoft_stock(self, parts: SlotTables, folder: Path, prefix: str) -> None:
        if file := lowestoft.find_file(folder, f"{prefix}{SETTINGS}.csv"):
            parts.settings |= read_settings(*sheets_in(file, Format.CSV, DecimalMarks()))
            self.used.add(file)
        self._add_stock(parts)

    def _index_file(self, file: Path) -> None:
        title, files = lowestoft.listed_files(file)
        self.used.update(files)
        surveys = [each for each in files if format_of_file(each) is Format.LOWESTOFT_SURVEYS]
        if self.wanted != "indices":
            parts = stocks.from_listed([f for f in files if f not in surveys], self.marks)
            parts.settings["name"] = title
            self._add_lowestoft_stock(parts, file.parent, table_prefix(file.name))
        self._surveys(surveys)

    def _named_tables(
        self, tables: list[Path], affixes: Affixes, surveys: list[Path]
    ) -> list[Path]:
        """Read the tables that slots' names mark. Return the survey files that belong with them."""
        slots = {file: slot for file in tables if (slot := affixes.slot(file.stem))}
        if self.wanted != "indices":
            self.used.update(slots)
            parts = stocks.from_named(slots, self.marks)
            self._add_lowestoft_stock(parts, tables[0].parent, affixes.prefix)
        own = [file for file in surveys if affixes.strip(file.stem)]
        usual = [file for file in own if (affixes.strip(file.stem) or "").lower() == "survey"]
        return usual or own or surveys

    def _loose_tables(self, tables: list[Path], surveys: list[Path]) -> list[Path]:
        """Read tables that have no index file, by their names or else by their codes."""
        found = stocks_among(file.stem for file in tables)
        if len(found) > 1:
            raise self._several_stocks(
                [f for f in tables if any(a.slot(f.stem) in MAIN_SLOTS for a in found)]
            )
        if found:
            return self._named_tables(tables, found[0], surveys)
        if self.wanted != "indices":
            self.used.update(tables)
            self._add_lowestoft_stock(stocks.from_codes(tables, self.marks), self.path, "")
        return surveys

    def _beside_catch(self, catch: Path) -> None:
        """Read the stock whose catch table was given, from the files that are named like it."""
        formats = _formats_in(catch.parent)
        tables = [file for file, found in formats.items() if found is Format.LOWESTOFT_TABLE]
        for other in tables:
            for affixes in stocks_among([catch.stem, other.stem]):
                if affixes.slot(catch.stem) in MAIN_SLOTS and (
                    any(affixes) or stock_slot(catch.stem)
                ):
                    surveys = [
                        f
                        for f, found in formats.items()
                        if found is Format.LOWESTOFT_SURVEYS and affixes.strip(f.stem)
                    ]
                    self._surveys(self._named_tables(tables, affixes, surveys))
                    return
        raise FileFormatError(
            f"{catch} is one Lowestoft table. Give the index file that names it, or its folder."
        )

    def _surveys(self, files: list[Path]) -> None:
        if self.wanted == "stock":
            return
        fleets: dict[str, SlotTables] = {}
        self.used.update(files)
        for file in files:
            for name, parts in lowestoft.read_survey(file, self.marks).items():
                if fleets.setdefault(name, parts) is not parts:
                    raise FileFormatError(
                        f"{file} and another file in {self.path} both hold {name}. Give one of "
                        "them."
                    )
        self._add_indices(fleets)
