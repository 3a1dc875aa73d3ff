"""R's .RData and .rds files."""

import zlib
from collections.abc import Mapping
from typing import Any

from pya4a.errors import DataError, FileFormatError, warn
from pya4a.io.files import PathLike, as_path, naming, open_input
from pya4a.io.r import convert, parser, writer
from pya4a.io.r.nodes import RNode
from pya4a.io.replacing import replacing
from pya4a.wording import listing

SUFFIXES = (".rdata", ".rda", ".rds")
_GZIP = 16 + zlib.MAX_WBITS
_LARGE = 8 << 20


def read_r(path: PathLike) -> Any:
    """Read a workspace as a dict by name, or an .rds file as its one object.

    FLStocks become `Stock`, FLIndex and FLIndexBiomass `Index`, FLQuants DataArrays, FLa4a's fits
    `FLa4aFit`, and lists of them dicts. Formulas become text, and plain numbers and text are kept.
    Anything else is skipped, with a warning.
    """
    objects, _, skipped = read_objects(path)
    warn_of_skipped(path, skipped)
    return objects


def warn_of_skipped(source: PathLike, skipped: list[str]) -> None:
    if skipped:
        warn(f"{source}: skipped {listing(skipped, most=30)}, which pya4a has no use for.")


def read_objects(path: PathLike) -> tuple[Any, bool, list[str]]:
    """What `read_r` gives, whether the file is a workspace, and what it skips."""
    with naming(path):
        with open_input(path) as file:
            parsed = parser.parse(parser.unpack(file))
        objects, skipped = convert.from_parsed(parsed)
    return objects, not isinstance(parsed, RNode), skipped


def write_r(objects: Any, path: PathLike) -> None:
    """Write a dict by name as a workspace (.RData or .rda), or one object as an .rds file.

    Stocks, indices, DataArrays and fits become FLR's objects. A dict of indices becomes an
    FLIndices, of stocks an FLStocks, and of DataArrays an FLQuants.
    """
    suffix = as_path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise FileFormatError(f"{path}: the name of a file for R must end in .RData, .rda or .rds.")
    content: RNode | dict[str, RNode]
    if suffix == ".rds":
        content = convert.to_node(objects)
    elif isinstance(objects, Mapping) and all(isinstance(name, str) and name for name in objects):
        content = {name: convert.to_node(item, name) for name, item in objects.items()}
    else:
        raise DataError(
            f'A workspace needs a name for each object, as in {{"stock": stock}}. '
            f"For one object, write {as_path(path).stem}.rds."
        )
    data = writer.serialise(content)
    # Iterations hardly compress, so a large file gets the quickest method.
    level, strategy = (1, zlib.Z_RLE) if len(data) > _LARGE else (6, zlib.Z_DEFAULT_STRATEGY)
    packer = zlib.compressobj(level, wbits=_GZIP, strategy=strategy)
    with replacing(path) as draft, draft.open("wb") as file:
        file.writelines([packer.compress(data), packer.flush()])
