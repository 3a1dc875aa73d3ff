"""Tell the format of each file from its content, or else from its name."""

import contextlib
from collections.abc import Mapping
from enum import Enum
from pathlib import Path

from pya4a.errors import Error, FileFormatError
from pya4a.io import netcdf
from pya4a.io.cells.lines import Lines
from pya4a.io.cells.numbers import DecimalMarks
from pya4a.io.cells.sheets import Sheet, read_csv
from pya4a.io.cells.workbooks import read_workbook
from pya4a.io.files import naming, open_input
from pya4a.io.lowestoft import reading as lowestoft
from pya4a.io.r import files as r_files
from pya4a.io.r.parser import is_r_file
from pya4a.io.vpa2box import is_vpa2box
from pya4a.objects.labels.tables import stock_slot

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ZIP = (b"PK\3\4", b"PK\5\6")
_LINE_SUFFIXES = (".txt", ".dat", ".idx", ".ind", ".low", ".d1", ".d01", ".tun", "")


class Format(Enum):
    R = "R's objects"
    NETCDF = "pya4a's netCDF"
    WORKBOOK = "an Excel workbook"
    CSV = "a table of text"
    VPA2BOX = "a VPA-2BOX file"
    LOWESTOFT_INDEX = "a Lowestoft index file"
    LOWESTOFT_TABLE = "a Lowestoft table"
    LOWESTOFT_SURVEYS = "a Lowestoft survey file"


_BY_SUFFIX = {
    **dict.fromkeys((".csv", ".tsv", ".tab"), Format.CSV),
    **dict.fromkeys(r_files.SUFFIXES, Format.R),
    **dict.fromkeys((".xlsx", ".xlsm"), Format.WORKBOOK),
    netcdf.SUFFIX: Format.NETCDF,
}


def format_of_file(file: Path) -> Format:
    with naming(file), open_input(file) as raw:
        if (head := raw.read(8)).startswith(_OLD_EXCEL):
            raise FileFormatError(
                "It is in Excel's old format, or has a password. Save it as .xlsx."
            )
    if head.startswith(_ZIP):
        return Format.WORKBOOK
    if head.startswith(netcdf.MAGIC):
        return Format.NETCDF
    if is_r_file(head) or head.startswith((b"A\n2\n", b"A\n3\n")):
        return Format.R
    if is_vpa2box(Lines(file, titled=False)):
        return Format.VPA2BOX
    if lowestoft.is_survey_file(lines := Lines(file)):
        return Format.LOWESTOFT_SURVEYS
    if lowestoft.is_index_file(lines):
        return Format.LOWESTOFT_INDEX
    if lowestoft.is_table(lines):
        return Format.LOWESTOFT_TABLE
    # A failed download leaves nothing, or a web page, under the name of R's file.
    is_failed = file.suffix.lower() in r_files.SUFFIXES and head[:1] in (b"", b"%", b"<")
    return Format.R if is_failed else Format.CSV


def files_in(folder: Path) -> list[Path]:
    """List a folder's files, without hidden files and Excel's lock files."""
    with naming(folder):
        visible = (file for file in folder.iterdir() if not file.name.startswith((".", "~$")))
        return sorted(filter(Path.is_file, visible))


def formats_in(folder: Path) -> dict[Path, Format | None]:
    """Find the format of each file that may hold data. Other files get None."""
    formats = {file: _BY_SUFFIX.get(file.suffix.lower()) for file in files_in(folder)}
    for file in (file for file in formats if file.suffix.lower() in _LINE_SUFFIXES):
        with contextlib.suppress(Error):
            found = format_of_file(file)
            formats[file] = None if found is Format.CSV and file.suffix.lower() != ".txt" else found
        if formats[file] is None and file.suffix.lower() == ".dat" and stock_slot(file.stem):
            formats[file] = Format.LOWESTOFT_TABLE  # Reading it will name the fault in its header.
    return formats


def sheets_in(files: Mapping[Path, Format | None], marks: DecimalMarks) -> list[Sheet]:
    """Read the cells of some workbooks and CSV files."""
    sheets = []
    for file, found in files.items():
        with naming(file):
            is_workbook = found is Format.WORKBOOK
            sheets += read_workbook(file, marks) if is_workbook else [read_csv(file, marks)]
    return sheets
