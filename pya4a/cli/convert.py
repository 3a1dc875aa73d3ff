"""`pya4a convert`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from pya4a.cli import data, outputs
from pya4a.errors import warn
from pya4a.io import netcdf
from pya4a.io.any_format import read_named_objects
from pya4a.io.existing_data import warn_of_other_objects
from pya4a.io.files import as_path
from pya4a.io.named_objects import holds_data
from pya4a.io.r.files import warn_of_skipped, write_r
from pya4a.io.reading import warn_of_no_fbar
from pya4a.io.writing import format_of, write_data
from pya4a.objects import Index, Stock
from pya4a.wording import listing


def convert(
    context: Context,
    source: Annotated[Path, Argument(metavar="IN", help="A file or folder, in any format.")],
    target: Annotated[
        Path, Argument(metavar="OUT", help=".RData, .rds, .nc, .xlsx, .csv, .txt, or a folder.")
    ],
    indices: Annotated[Path | None, Option(help="Indices to add, from another file.")] = None,
    format: Annotated[str | None, Option(help="What a folder gets: csv, lowestoft or sam.")] = None,
    layout: Annotated[str, Option(help="wide or long, for a workbook or a folder.")] = "wide",
    minfbar: data.MinFbar = None,
    maxfbar: data.MaxFbar = None,
    plusgroup: data.PlusGroup = None,
    m: data.Mortality = None,
    startf: data.StartF = None,
    endf: data.EndF = None,
    kind: data.Kind = None,
    ages: data.Ages = None,
    decimal: data.Decimal = None,
    stock_name: data.StockName = None,
    indices_name: data.IndicesName = None,
) -> None:
    """Convert a stock, its indices or both from one format to another."""
    options = data.DataOptions.of(context)
    outputs.refuse_overwriting(target, [source, indices])
    format = format_of(target, format)
    first = read_named_objects(source, "stock" if indices else "both", decimal)
    second = read_named_objects(indices, "indices", decimal) if indices else first
    outputs.check_conversion(target, format, [source, indices])
    warn_of_skipped(source, first.skipped if first.objects else [])
    objects = first.objects
    if format in ("r", "netcdf") and objects and not (indices or options.any_given):
        # These formats hold everything, under its own name.
        for item in objects.values():
            if isinstance(item, Stock):
                warn_of_no_fbar(item, source)
        warn_of_other_objects(as_path(target), objects)
        lone = next(iter(objects.values())) if len(objects) == 1 else objects
        if format == "netcdf" and first.is_saved_fit:
            netcdf.save(objects["fit"], target)
        elif format == "netcdf":  # a lone index may have no name but its object's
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
    if found:
        written.append(f"the indices {listing(found)}")
    print(f"Wrote {' and '.join(written)} to {target}")
