"""Tell a file's format from its content."""

from enum import Enum
from pathlib import Path

from pya4a.errors import FileFormatError
from pya4a.io import netcdf
from pya4a.io.decimals import DecimalMarks
from pya4a.io.files import naming, open_input
from pya4a.io.lines import Lines
from pya4a.io.lowestoft import reading as lowestoft
from pya4a.io.r import files as r_files
from pya4a.io.r.parser import is_r_file
from pya4a.io.vpa2box import is_vpa2box

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ZIP = (b"PK\3\4", b"PK\5\6")


class Format(Enum):
    R = "R's objects"
    NETCDF = "pya4a's netCDF"
    WORKBOOK = "an Excel workbook"
    CSV = "a table of text"
    VPA2BOX = "a VPA-2BOX file"
    LOWESTOFT_INDEX = "a Lowestoft index file"
    LOWESTOFT_TABLE = "a Lowestoft table"
    LOWESTOFT_SURVEYS = "a Lowestoft survey file"


def format_of_file(file: Path) -> Format:
    with naming(file):
        with open_input(file) as raw:
            head = raw.read(8)
        if head.startswith(_OLD_EXCEL):
            raise FileFormatError(
                "It is in Excel's old format, or has a password. Save it as .xlsx."
            )
        if head.startswith(_ZIP):
            return Format.WORKBOOK
        if head.startswith(netcdf.MAGIC):
            return Format.NETCDF
        if is_r_file(head) or head.startswith((b"A\n2\n", b"A\n3\n")):
            return Format.R
        if is_vpa2box(Lines(file, DecimalMarks(), titled=False)):
            return Format.VPA2BOX
        lines = Lines(file, DecimalMarks())
    if lowestoft.is_survey_file(lines):
        return Format.LOWESTOFT_SURVEYS
    if lowestoft.is_index_file(lines):
        return Format.LOWESTOFT_INDEX
    if lowestoft.is_table(lines):
        return Format.LOWESTOFT_TABLE
    # A failed download leaves nothing, or a web page, under the name of R's file.
    is_failed = file.suffix.lower() in r_files.SUFFIXES and head[:1] in (b"", b"%", b"<")
    return Format.R if is_failed else Format.CSV
