"""Find the stock and the indices in a file or a folder."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pya4a.errors import FileFormatError
from pya4a.io.files import PathLike, naming
from pya4a.io.r_files import read_objects
from pya4a.objects import Index, Stock
from pya4a.wording import distinct_names, listing, suggestion

_R_SUFFIXES = (".rdata", ".rda", ".rds")


@dataclass
class Contents:
    """The objects of a file or a folder, by name."""

    path: PathLike
    objects: dict[str, Any] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)

    def stock(self, name: str | None = None) -> Stock:
        stocks = {key: item for key, item in self._all() if isinstance(item, Stock)}
        stock: Stock = self._choose(stocks, name, "stock")
        return stock

    def indices(self, name: str | None = None) -> dict[str, Index]:
        """The one list of indices, or else all the single ones."""
        lists = {key: item for key, item in self._all() if _is_index_list(item)}
        singles = {key: item for key, item in self.objects.items() if isinstance(item, Index)}
        if name is None and singles and not lists:
            chosen: Any = singles
        elif name in singles:
            chosen = {name: singles[name]}
        else:
            listed = [index for item in lists.values() for _, index in _items(item)]
            apart = {key: item for key, item in singles.items() if item not in listed}
            chosen = self._choose({**lists, **apart}, name, "set of indices")
            if isinstance(chosen, dict):
                return chosen
        pairs = list(_items(chosen))
        names = distinct_names(index.name.strip() or key for key, index in pairs)
        return dict(zip(names, (index for _, index in pairs), strict=True))

    def _all(self) -> Iterator[tuple[str, Any]]:
        pending = list(self.objects.items())[::-1]
        while pending:
            yield (pair := pending.pop())
            pending += [(f"{pair[0]}${key}", item) for key, item in _items(pair[1])][::-1]

    def _choose(self, found: dict[str, Any], name: str | None, what: str) -> Any:
        if not found:
            held = [f"{key} ({type(item).__name__})" for key, item in self.objects.items()]
            others = listing([*held, *self.skipped]) or "nothing"
            raise FileFormatError(f"{self.path} holds no {what}. It holds {others}.")
        if name is None and len(found) > 1:
            raise FileFormatError(
                f"{self.path} holds more than one {what}: {listing(found)}. Choose one with "
                f"name= in Python, or with --{what.split()[-1]}-name in the command."
            )
        if name is not None and name not in found:
            raise FileFormatError(
                f"{self.path} holds no {what} '{name}'. {suggestion(name, found)}"
            )
        return found[name] if name is not None else next(iter(found.values()))


def _items(item: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(item, dict):
        yield from item.items()
    elif isinstance(item, list):
        yield from ((str(place), element) for place, element in enumerate(item, 1))


def _is_index_list(item: Any) -> bool:
    elements = [element for _, element in _items(item)]
    return bool(elements) and all(isinstance(element, Index) for element in elements)


def _is_r_file(file: Path) -> bool:
    """Hidden files are R's saved session, or a file system's notes."""
    return file.suffix.lower() in _R_SUFFIXES and not file.name.startswith(".")


def read_contents(path: PathLike) -> Contents:
    contents = Contents(path)
    files = [Path(path)]
    if Path(path).is_dir():
        with naming(path):
            files = sorted(file for file in Path(path).iterdir() if _is_r_file(file))
        if not files:
            raise FileFormatError(f"The folder {path} holds no .RData or .rds file.")
    for file in files:
        objects, is_workspace, skipped = read_objects(file)
        for name, item in (objects if is_workspace else {file.stem: objects}).items():
            contents.objects[f"{file.name}:{name}" if name in contents.objects else name] = item
        contents.skipped += skipped
    return contents


def read_stock(path: PathLike, *, name: str | None = None) -> Stock:
    """Read the stock in one of R's files, or in a folder of them.

    `name` is the R object to take, where there are several.
    """
    return read_contents(path).stock(name)


def read_indices(path: PathLike, *, name: str | None = None) -> dict[str, Index]:
    """Read the indices in one of R's files, or in a folder of them, by name and in order.

    `name` is the R object to take, where there are several.
    """
    return read_contents(path).indices(name)
