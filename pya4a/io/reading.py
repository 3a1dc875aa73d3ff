"""Read a stock or indices from a file or a folder of any format, which its content decides."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pya4a import limits
from pya4a.errors import DataError, Error, FileFormatError, warn
from pya4a.io import netcdf
from pya4a.io.contents import Contents
from pya4a.io.files import PathLike, as_path, naming, open_input
from pya4a.io.lines import Lines
from pya4a.io.lowestoft import reading as lowestoft
from pya4a.io.lowestoft.names import table_prefix
from pya4a.io.parts import Parts, build_index, build_stock
from pya4a.io.r import files as r_files
from pya4a.io.r.parser import is_r_file
from pya4a.io.tables import sheets, workbooks
from pya4a.io.tables.reading import Collection, stock_slot
from pya4a.io.tables.settings import SETTINGS, read_settings
from pya4a.io.vpa2box import is_vpa2box, vpa2box_parts
from pya4a.models.integrated import IntegratedModel
from pya4a.objects import Index, Stock
from pya4a.wording import listing, suggestion

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ZIP = (b"PK\3\4", b"PK\5\6")
_LINE_SUFFIXES = (".txt", ".dat", ".idx", ".ind", ".low", ".d1", ".d01")


def read_stock(
    path: PathLike, *, name: str | None = None, decimal: str | None = None, **settings: Any
) -> Stock:
    """Read a stock from R's files, Lowestoft or SAM files, CSV, Excel, VPA-2BOX or netCDF.

    Args:
        path: A file or a folder.
        name: The R object to take, where there are several.
        decimal: "." or ",", where a text file's numbers leave that open.
        **settings: What the files lack or should not decide, as for `Stock.replace`:
            `minfbar`, `maxfbar`, `plusgroup`, `m` or any other slot.
    """
    return with_stock_settings(read_contents(path, "stock", decimal).stock(name), path, settings)


def read_indices(
    path: PathLike, *, name: str | None = None, decimal: str | None = None, **settings: Any
) -> dict[str, Index]:
    """Read indices, by name and in order, from any format that `read_stock` reads.

    `settings` are what the files lack, as for `Index.replace`: `startf`, `endf`, `kind` or `ages`.
    Each is one value for all the indices, or a dict by name.
    """
    return with_index_settings(read_contents(path, "indices", decimal).indices(name), settings)


def read_vpa2box(path: PathLike, **settings: Any) -> IntegratedModel:
    """A VPA-2BOX file as an integrated model. It has no M, so give `m` or `log_m`.

    Each index's selectivity is estimated from its partial catches. `settings` are the model's.
    """
    contents = read_contents(path)
    return IntegratedModel.from_stock(contents.stock(), contents.indices(), **settings)


def with_stock_settings(stock: Stock, path: PathLike, settings: Mapping[str, Any]) -> Stock:
    if settings:
        empty = [slot for slot, quant in stock._quants.items() if quant.empty]
        stock = stock.replace(**settings)
        if stock._SLOTS.keys() & settings.keys():  # new weights may complete the totals
            stock = stock._with_totals(empty)
    warn_of_no_fbar(stock, path)
    return stock


def warn_of_no_fbar(stock: Stock, path: PathLike) -> None:
    if stock.minfbar is None or stock.maxfbar is None:
        warn(f"{path} gives no Fbar ages, so Fbar is over all ages. Give minfbar and maxfbar.")


def with_index_settings(indices: dict[str, Index], settings: Mapping[str, Any]) -> dict[str, Index]:
    changes: dict[str, dict[str, Any]] = {name: {} for name in indices}
    for key, setting in settings.items():
        by_name = (
            setting
            if isinstance(setting, Mapping) and key != "units"
            else dict.fromkeys(indices, setting)
        )
        for name, value in by_name.items():
            if name not in indices:
                raise DataError(
                    f"{key} names '{name}', which is not here. {suggestion(name, indices)}"
                )
            changes[name][key] = value
    for name, own in changes.items():
        if "startf" in own and "endf" not in own:
            own["endf"] = own["startf"]
        if own:
            indices[name] = indices[name].replace(**own)
    return indices


def read_contents(path: PathLike, wanted: str = "both", decimal: str | None = None) -> Contents:
    """`wanted` is "stock", "indices" or "both". Files that hold only the other are not read."""
    if decimal not in (None, ".", ","):
        raise DataError(f'decimal must be "." or ",", not {decimal!r}.')
    reader = _Reader(as_path(path), wanted, decimal)
    if as_path(path).is_dir():
        reader.folder()
    else:
        reader.file(as_path(path))
    return reader.contents


class _Reader:
    def __init__(self, path: Path, wanted: str, decimal: str | None) -> None:
        self.path, self.wanted, self.decimal = path, wanted, decimal
        self.contents = Contents(path)

    def _add_stock(self, parts: Parts | None) -> None:
        if parts and self.wanted != "indices":
            self.contents.objects["stock"] = build_stock(parts, str(self.path))

    def _add_indices(self, parts: Mapping[str, Parts]) -> None:
        if parts and self.wanted != "stock":
            limits.check(len(parts), limits.INDICES, "indices", str(self.path))
            built = {name: build_index(each, name, str(self.path)) for name, each in parts.items()}
            self.contents.objects["indices"] = built

    def _kind(self, file: Path) -> str:
        with naming(file):
            with open_input(file) as raw:
                head = raw.read(8)
            if head.startswith(_OLD_EXCEL):
                raise FileFormatError(
                    "It is in Excel's old format, or has a password. Save it as .xlsx."
                )
            if head.startswith(_ZIP):
                return "workbook"
            if head.startswith(netcdf.MAGIC):
                return "netcdf"
            if is_r_file(head) or head.startswith((b"A\n2\n", b"A\n3\n")):
                return "r"
            if is_vpa2box(Lines(file, None, titled=False)):
                return "vpa2box"
            if kind := lowestoft.kind_of_file(Lines(file, None)):
                return kind
            # A failed download leaves nothing, or a web page, under the name of R's file.
            is_failed = file.suffix.lower() in r_files.SUFFIXES and head[:1] in (b"", b"%", b"<")
            return "r" if is_failed else "csv"

    def file(self, file: Path) -> None:
        kind = self._kind(file)
        if kind == "r":
            objects, is_workspace, skipped = r_files.read_objects(file)
            self.contents.add(objects if is_workspace else {file.stem: objects}, file.name)
            self.contents.skipped += skipped
        elif kind == "netcdf":
            self.contents.add_saved(netcdf.load(file))
        elif kind == "vpa2box":
            stock, indices = vpa2box_parts(file, self.decimal)
            self._add_stock(stock)
            self._add_indices(indices)
        elif kind == "index":
            self._index_file(file)
        elif kind == "survey":
            self._surveys([file])
        elif kind == "table":
            raise FileFormatError(
                f"{file} is one Lowestoft table. Give the index file that names it, or its folder."
            )
        elif kind == "workbook":
            with naming(file):
                found = workbooks.read_workbook(file, self.decimal)
            self._tables(found)
        else:
            self._tables([self._csv(file, self.decimal)])

    def folder(self) -> None:
        """Its first of: SAM's files, an index file, R's files, tables, or one whole file."""
        with naming(self.path):
            # Hidden files are R's saved image or a file system's notes. ~$ marks Excel's locks.
            files = sorted(
                f for f in self.path.iterdir() if f.is_file() and not f.name.startswith((".", "~$"))
            )

        def having(*suffixes: str) -> list[Path]:
            return [file for file in files if file.suffix.lower() in suffixes]

        kinds = dict.fromkeys(having(".csv", ".tsv", ".tab"), "csv")
        for file in having(*_LINE_SUFFIXES):
            with contextlib.suppress(Error):  # whatever else lies in the folder
                kinds[file] = self._kind(file)
        stocks = [file for file, kind in kinds.items() if kind in ("index", "vpa2box")]
        surveys = [file for file, kind in kinds.items() if kind == "survey"]
        tables = [file for file in having(*sheets.SUFFIXES) if kinds.get(file) == "csv"]
        catches = [file for file in tables if stock_slot(file.stem) in ("catch_n", "landings_n")]
        if sam := lowestoft.find_file(self.path, "cn.dat"):
            self._sam_stock()
            self._warn_of_other_stocks([sam], [*stocks, *catches])
            named = lowestoft.find_file(self.path, "survey.dat")
            surveys = [named] if named else surveys
        elif len(stocks) > 1:
            names = listing(file.name for file in stocks)
            raise FileFormatError(f"{self.path} holds several stocks: give one of {names}.")
        else:
            chosen = stocks or having(*r_files.SUFFIXES)
            for file in chosen:
                self.file(file)
            if stocks or self.contents.has(Stock) or self.contents.has(Index):
                self._warn_of_other_stocks(chosen, catches)
            else:
                self._tables([self._csv(file, self.decimal) for file in tables])
        if not self.contents.has(Index):
            self._surveys(surveys)
        if not self.contents.objects:
            if len(whole := having(*workbooks.SUFFIXES, netcdf.SUFFIX)) == 1:
                self.file(whole[0])
            else:
                self.contents.skipped += [file.name for file in files]

    def _warn_of_other_stocks(self, read: list[Path], others: list[Path]) -> None:
        if others and self.wanted != "indices":
            warn(
                f"{self.path} holds data in more than one format. Those of "
                f"{listing(file.name for file in read)} are read, and not those of "
                f"{listing(file.name for file in others)}. Keep each in a folder of its own."
            )

    def _sam_stock(self) -> None:
        if self.wanted != "indices":
            parts = lowestoft.stock_from_sam(self.path, self.decimal)
            self._add_stock(self._with_settings(parts, self.path))

    @staticmethod
    def _csv(file: Path, decimal: str | None) -> sheets.Sheet:
        with naming(file):
            return sheets.read_csv(file, decimal)

    def _with_settings(self, parts: Parts, folder: Path, prefix: str = "") -> Parts:
        if file := lowestoft.find_file(folder, f"{prefix}{SETTINGS}.csv"):
            parts.settings |= read_settings(self._csv(file, None))
        return parts

    def _index_file(self, file: Path) -> None:
        title, files = lowestoft.listed_files(file)
        surveys = [each for each in files if self._kind(each) == "survey"]
        if self.wanted != "indices":
            parts = lowestoft.stock_from_tables(
                title, [f for f in files if f not in surveys], self.decimal
            )
            self._add_stock(self._with_settings(parts, file.parent, table_prefix(file.name)))
        self._surveys(surveys)

    def _surveys(self, files: list[Path]) -> None:
        if self.wanted == "stock":
            return
        fleets: dict[str, Parts] = {}
        for file in files:
            for name, parts in lowestoft.read_survey(file, self.decimal).items():
                if fleets.setdefault(name, parts) is not parts:
                    raise FileFormatError(
                        f"{file} and another file in {self.path} both hold {name}. Give one of "
                        "them."
                    )
        self._add_indices(fleets)

    def _tables(self, found: list[sheets.Sheet]) -> None:
        collection = Collection(found)
        if self.wanted != "indices":
            self._add_stock(collection.stock(surely=self.wanted == "stock"))
        if self.wanted != "stock":
            self._add_indices(collection.indices(surely="stock" not in self.contents.objects))
