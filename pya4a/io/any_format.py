"""Choose the files to read at a path, and take them through the stages of reading."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from pya4a import limits
from pya4a.errors import FileFormatError, warn
from pya4a.io import netcdf
from pya4a.io.cells.lines import Lines
from pya4a.io.cells.numbers import DecimalMarks
from pya4a.io.files import PathLike, as_path
from pya4a.io.formats import Format, format_of_file, formats_in, sheets_in
from pya4a.io.lowestoft import reading as lowestoft
from pya4a.io.lowestoft import stocks
from pya4a.io.lowestoft.names import table_prefix
from pya4a.io.named_objects import NamedObjects
from pya4a.io.omissions import left_out
from pya4a.io.r import files as r_files
from pya4a.io.slot_tables import SlotTables, build_index, build_stock
from pya4a.io.tables.collection import Collection
from pya4a.io.tables.settings import SETTINGS, read_settings
from pya4a.io.vpa2box import read_vpa2box_tables
from pya4a.objects import Index, Stock
from pya4a.objects.labels.tables import MAIN_SLOTS, Affixes, stock_slot, stocks_among
from pya4a.wording import listing


def read_named_objects(
    path: PathLike, wanted: str = "both", decimal: str | None = None
) -> NamedObjects:
    """Read a file or a folder of any format.

    `wanted` is "stock", "indices" or "both". Tables that hold only the other are not read.
    """
    reader = _PathReader(as_path(path), wanted, DecimalMarks(decimal))
    if reader.path.is_dir():
        reader.folder()
    else:
        reader.file(reader.path)
    return reader.found


class _PathReader:
    """Open each file as cells, have its format label them, and build the stock and indices.

    The cells carry their decimal marks, so no format needs to know of those.
    """

    def __init__(self, path: Path, wanted: str, marks: DecimalMarks) -> None:
        self.path, self.wanted, self.marks = path, wanted, marks
        self.wants_stock, self.wants_indices = wanted != "indices", wanted != "stock"
        self.found = NamedObjects(path)
        self.used: set[Path] = set()

    def file(self, file: Path) -> None:
        self.used.add(file)
        match format := format_of_file(file):
            case Format.R:
                objects, skipped = r_files.read_by_name(file)
                self.found.add(objects, file.name)
                self.found.skipped += skipped
            case Format.NETCDF:
                self.found.add_saved(netcdf.load(file))
            case Format.VPA2BOX:
                stock, indices = read_vpa2box_tables(Lines(file, self.marks, titled=False))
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
                self._sheets({file: format})

    def folder(self) -> None:
        """Read a folder's data in one format, and name the files that are left out.

        The order of preference is SAM's files, a Lowestoft index file or a VPA-2BOX file, R's
        files, CSV files, other Lowestoft tables, and one workbook or netCDF file.
        """
        formats = formats_in(self.path)
        whole = _having(formats, Format.LOWESTOFT_INDEX, Format.VPA2BOX)
        tables, csv = _having(formats, Format.LOWESTOFT_TABLE), _having(formats, Format.CSV)
        surveys = _having(formats, Format.LOWESTOFT_SURVEYS)
        catches = [file for file in csv if stock_slot(file.stem) in MAIN_SLOTS]
        if sam := [file for file in tables if file.name.lower() == "cn.dat"]:
            surveys = self._named_tables(tables, Affixes(), surveys)
            self._warn_of_other_stocks(sam, [*whole, *catches])
        elif len(whole) > 1:
            raise self._several_stocks(whole)
        else:
            for file in (chosen := whole or _having(formats, Format.R)):
                self.file(file)
            if whole or self.found.has(Stock | Index):
                self._warn_of_other_stocks(chosen, catches)
            elif tables and not catches:
                surveys = self._loose_tables(tables, surveys)
            else:
                self._sheets(dict.fromkeys(csv, Format.CSV))
        if not self.found.has(Index):
            self._surveys(surveys)
        if not self.found.has(Stock | Index):
            if len(others := _having(formats, Format.WORKBOOK, Format.NETCDF)) == 1:
                self.file(others[0])
            else:
                self.found.skipped += [file.name for file in formats]
        for file in (file for file in formats if file not in self.used):
            is_survey = formats[file] is Format.LOWESTOFT_SURVEYS
            is_wanted = self.wants_stock if file in tables else is_survey and self.wants_indices
            left_out(f"{file} is not read.", is_routine=not is_wanted)

    def _several_stocks(self, files: list[Path]) -> FileFormatError:
        return FileFormatError(f"{self.path} holds several stocks: give one of {_names(files)}.")

    def _warn_of_other_stocks(self, read: list[Path], others: list[Path]) -> None:
        if others and self.wants_stock:
            warn(
                f"{self.path} holds data in more than one format. Those of {_names(read)} are "
                f"read, and not those of {_names(others)}. Keep each in a folder of its own."
            )

    def _add_stock(self, labelled: SlotTables | None) -> None:
        if labelled and self.wants_stock:
            self.found.objects["stock"] = build_stock(labelled, str(self.path))
            self.found.stock_tables = labelled

    def _add_indices(self, labelled: dict[str, SlotTables]) -> None:
        if labelled and self.wants_indices:
            limits.check(len(labelled), limits.INDICES, "indices", source := str(self.path))
            built = {name: build_index(each, name, source) for name, each in labelled.items()}
            self.found.objects["indices"], self.found.index_tables = built, labelled

    def _sheets(self, files: Mapping[Path, Format]) -> None:
        self.used.update(files)
        collection = Collection(sheets_in(files, self.marks), self.wanted)
        self._add_stock(collection.stock() if self.wants_stock else None)
        self._add_indices(collection.indices() if self.wants_indices else {})
        collection.name_unread()

    # The Lowestoft format.

    def _tables(self, files: Iterable[Path]) -> list[lowestoft.CodedTable]:
        """Open all the files first, since one may show which decimal mark the others use."""
        opened = [Lines(file, self.marks) for file in files]
        self.used.update(lines.path for lines in opened)
        return [lowestoft.read_table(lines) for lines in opened]

    def _add_with_settings(self, stock: SlotTables, folder: Path, prefix: str) -> None:
        if file := lowestoft.find_file(folder, f"{prefix}{SETTINGS}.csv"):
            stock.settings |= read_settings(*sheets_in({file: Format.CSV}, DecimalMarks()))
            self.used.add(file)
        self._add_stock(stock)

    def _index_file(self, file: Path) -> None:
        files = lowestoft.listed_files(index := Lines(file))
        self.used.update(files)
        surveys = [each for each in files if format_of_file(each) is Format.LOWESTOFT_SURVEYS]
        if self.wants_stock:
            stock = stocks.from_listed(self._tables(f for f in files if f not in surveys))
            stock.settings["name"] = index.title
            self._add_with_settings(stock, file.parent, table_prefix(file.name))
        self._surveys(surveys)

    def _named_tables(self, files: list[Path], affixes: Affixes, surveys: list[Path]) -> list[Path]:
        """Read the tables that are named for slots. Return the survey files that go with them."""
        slots = {file: slot for file in files if (slot := affixes.slot(file.stem))}
        if self.wants_stock:
            stock = stocks.from_slots(zip(slots.values(), self._tables(slots), strict=True))
            self._add_with_settings(stock, files[0].parent, affixes.prefix)
        own = {file: name for file in surveys if (name := affixes.strip(file.stem))}
        return [file for file in own if own[file].lower() == "survey"] or list(own) or surveys

    def _loose_tables(self, files: list[Path], surveys: list[Path]) -> list[Path]:
        """Read tables that have no index file, by their names or else by their codes."""
        found = stocks_among(file.stem for file in files)
        if len(found) > 1:
            catches = [f for f in files if any(each.slot(f.stem) in MAIN_SLOTS for each in found)]
            raise self._several_stocks(catches)
        if found:
            return self._named_tables(files, found[0], surveys)
        if self.wants_stock:
            self._add_with_settings(stocks.from_codes(self._tables(files)), self.path, "")
        return surveys

    def _beside_catch(self, catch: Path) -> None:
        """Read the stock whose catch table was given, from the files that are named like it."""
        formats = formats_in(catch.parent)
        tables = _having(formats, Format.LOWESTOFT_TABLE)
        found = (each for other in tables for each in stocks_among([catch.stem, other.stem]))
        affixes = next((each for each in found if each.slot(catch.stem) in MAIN_SLOTS), None)
        if affixes is None:
            advice = "Give the index file that names it, or its folder."
            raise FileFormatError(f"{catch} is one Lowestoft table. {advice}")
        surveys = [f for f in _having(formats, Format.LOWESTOFT_SURVEYS) if affixes.strip(f.stem)]
        self._surveys(self._named_tables(tables, affixes, surveys))

    def _surveys(self, files: list[Path]) -> None:
        fleets: dict[str, SlotTables] = {}
        for file in files if self.wants_indices else []:
            self.used.add(file)
            for name, fleet in lowestoft.read_survey(Lines(file, self.marks)).items():
                if fleets.setdefault(name, fleet) is not fleet:
                    both = f"{file} and another file in {self.path} both hold {name}"
                    raise FileFormatError(f"{both}. Give one of them.")
        self._add_indices(fleets)


def _having(formats: Mapping[Path, Format | None], *wanted: Format) -> list[Path]:
    return [file for file, format in formats.items() if format in wanted]


def _names(files: list[Path]) -> str:
    return listing(file.name for file in files)
