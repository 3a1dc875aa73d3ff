"""R's .RData and .rds files, without R."""

from pathlib import Path
from typing import Any

from pya4a.errors import Error, FileFormatError, warn
from pya4a.io import flr, r_parser
from pya4a.io.files import PathLike, naming
from pya4a.wording import listing


def read_r(path: PathLike) -> Any:
    """Read a workspace as a dict by name, or an .rds file as its one object.

    FLStocks become `Stock`, FLIndex and FLIndexBiomass `Index`, FLQuants DataArrays, and lists of
    them dicts. Plain numbers and text are kept. Anything else is skipped, with a warning.
    """
    objects, _, skipped = read_objects(path)
    if skipped:
        warn(f"{path}: skipped {listing(skipped, most=30)}, which pya4a has no use for.")
    return objects


def read_objects(path: PathLike) -> tuple[Any, bool, list[str]]:
    """What `read_r` gives, whether the file is a workspace, and what it skips."""
    skipped: list[str] = []
    with naming(path):
        with Path(path).open("rb") as file:
            parsed = r_parser.parse(r_parser.unpack(file))
        try:
            if isinstance(parsed, dict):
                return flr.named_objects(parsed.items(), "", skipped), True, skipped
            return flr.from_node(parsed, "object", skipped), False, skipped
        except flr.UnknownObjectError:
            assert not isinstance(parsed, dict)
            raise FileFormatError(
                f"It holds an object of class {parsed.class_name}, which pya4a cannot read."
            ) from None
        except Error:
            raise
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
            raise FileFormatError(f"An object in it is damaged ({error!r:.100}).") from None
