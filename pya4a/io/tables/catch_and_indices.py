"""One table of year, catch and indices, as a production model takes."""

import pandas as pd

from pya4a.errors import FileFormatError
from pya4a.io.files import PathLike, as_path, naming, open_input
from pya4a.io.tables import sheets, workbooks
from pya4a.io.tables.grid import read_grid
from pya4a.io.tables.headers import plain_name
from pya4a.objects.index import names_no_index
from pya4a.objects.quant import YEAR
from pya4a.wording import listing

_CATCH = ("catch", "catches", "landings", "yield")


def read_catch_and_indices(path: PathLike, decimal: str | None) -> tuple[pd.Series, pd.DataFrame]:
    """The catch is the column with that word in its name. Every other is an index."""
    with naming(path):
        with open_input(file := as_path(path)) as raw:
            is_workbook = raw.read(4) == b"PK\x03\x04"
        found = (
            workbooks.read_workbook(file, decimal)
            if is_workbook
            else [sheets.read_csv(file, decimal)]
        )
        if len(found) != 1:
            raise FileFormatError(f"It must hold one table, and has {len(found)} sheets.")
        columns = {
            str(key.slot): pd.Series(
                quant.values.ravel(), pd.Index(quant.labels[YEAR], name="year")
            )
            for key, quant in read_grid(found[0]).tables.items()
            if quant.values.size == len(quant.labels[YEAR]) > 1
        }
        words = {name: set(plain_name(name).split("_")) for name in columns}
        catches = [
            name
            for name in columns
            if words[name] & set(_CATCH) and not words[name] & {"per", "rate"}
        ]
        if len(catches) != 1 or len(columns) < 2:
            raise FileFormatError(
                "It needs a column of years, one column named catch, and one for each index. "
                f"Besides the years it has: {listing(columns) or 'none'}."
            )
        if others := [name for name in columns if names_no_index(name) and name not in catches]:
            raise FileFormatError(
                f"{listing(others)} would be taken for an index. Remove or rename it."
            )
        return columns.pop(catches[0]), pd.DataFrame(columns)
