"""The command `pya4a convert`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pya4a.cli import data, outputs
from pya4a.errors import warn
from pya4a.io import netcdf
from pya4a.io.existing_data import warn_of_other_objects
from pya4a.io.files import as_path
from pya4a.io.named_objects import holds_data
from pya4a.io.r.files import warn_of_skipped, write_r
from pya4a.io.reading import warn_of_no_fbar
from pya4a.io.writing import format_of, write_data
from pya4a.objects import Index, Stock
from pya4a.wording import listing


def convert(
    *,
    source: Annotated[Path, Argument(metavar="IN", help="A file or folder, in any format.")],
    target: Annotated[
        Path, Argument(metavar="OUT", help=".RData, .rds, .nc, .xlsx, .csv, .txt, or a folder.")
    ],
    indices: Annotated[Path | None, Option(help="Indices to add, from another file.")] = None,
    format: Annotated[str | None, Option(help="A folder's format: csv, lowestoft or sam.")] = None,
    layout: Annotated[str, Option(help="wide or long, for a workbook or a folder.")] = "wide",
    options: data.DataOptions,
) -> None:
    """Convert a stock, its indices or both from one format to another."""
    outputs.refuse_overwriting(target, [source, indices])
    format = format_of(target, format)
    first, second = options.read_files(source, indices)
    outputs.check_conversion(target, format, [source, indices])
    warn_of_skipped(source, first.skipped if first.objects else [])
    objects = first.objects
    is_changed = indices or options.for_stock or options.for_indices
    if format in ("r", "netcdf") and objects and not is_changed:
        # These formats can hold every object under its own name.
        for item in objects.values():
            if isinstance(item, Stock):
                warn_of_no_fbar(item, source)
        warn_of_other_objects(as_path(target), objects)
        lone = next(iter(objects.values())) if len(objects) == 1 else objects
        if format == "netcdf" and first.is_saved_fit:
            netcdf.save(objects["fit"], target)
        elif format == "netcdf":  # An index keeps its object's name, as it may have no other.
            netcdf.save(objects if isinstance(lone, Index) else lone, target)
        else:
            write_r(lone if target.suffix.lower() == ".rds" else objects, target)
        print(f"Wrote {listing(objects)} to {target}")
        return
    wants_indices = indices or second.has(Index) or options.for_indices
    found = options.indices(second) if wants_indices else {}
    wants_stock = first.has(Stock) or options.for_stock or not found
    stock = options.stock(first) if wants_stock else None
    if others := [name for name, item in objects.items() if not holds_data(item)]:
        warn(f"Only the stock and the indices are converted, and not {listing(others)}.")
    write_data(stock, found, target, format, layout)
    written = [] if stock is None else ["the stock"]
    written += [f"the indices {listing(found)}"] if found else []
    print(f"Wrote {' and '.join(written)} to {target}")
