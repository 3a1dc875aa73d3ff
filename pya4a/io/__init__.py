"""Read and write files.

Reading goes one way, and imports point the other way:

1. `files` opens the bytes, and `formats` tells what format they are in.
2. `cells` splits them into rows of text, and reads the numbers.
3. `labels` finds the tables in a sheet, and the age and year of each number.
4. Each format says which table is which slot: `tables` (CSV and Excel), `lowestoft`, `vpa2box`.
5. `slot_tables` builds the `Stock` and each `Index`.

`any_format` takes a path through these stages. R's files (`r`) and pya4a's own (`netcdf`) hold
whole objects, and so need none of them. `iscam` and `production` read the data of those models.
"""

from pya4a.io.netcdf import load, save
from pya4a.io.r.files import read_r, write_r
from pya4a.io.r.fits import FLa4aFit
from pya4a.io.reading import read_indices, read_stock
from pya4a.io.writing import write_indices, write_stock

__all__ = [
    "FLa4aFit",
    "load",
    "read_indices",
    "read_r",
    "read_stock",
    "save",
    "write_indices",
    "write_r",
    "write_stock",
]
