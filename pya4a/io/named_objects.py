"""The objects of a file or a folder, and the choice of a stock and indices among them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from pya4a.assessment.fit import Fit
from pya4a.assessment.fits import Fits
from pya4a.assessment.model import Model
from pya4a.errors import FileFormatError
from pya4a.io.files import PathLike
from pya4a.io.slot_tables import SlotTables
from pya4a.models.a4a import A4aFit, A4aModel
from pya4a.objects import Index, Stock
from pya4a.wording import distinct_names, listing, suggestion


@dataclass
class NamedObjects:
    """The objects of a file or a folder, by name."""

    path: PathLike
    objects: dict[str, Any] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    is_saved_fit: bool = False
    # What was read from tables, which says where each slot came from.
    stock_parts: SlotTables | None = None
    index_parts: dict[str, SlotTables] = field(default_factory=dict)

    def add(self, objects: Mapping[str, Any], file_name: str) -> None:
        for name, item in objects.items():
            self.objects[f"{file_name}:{name}" if name in self.objects else name] = item

    def add_saved(self, saved: Any) -> None:
        """A fit or a model gives the data that it was fitted to."""
        if isinstance(saved, Fit | Model) and not isinstance(saved, A4aFit | A4aModel):
            raise FileFormatError(f"{self.path} holds a {type(saved).__name__}. Use pya4a.load.")
        if isinstance(saved, A4aFit | Fits):
            self.objects["fit"], self.is_saved_fit, saved = saved, True, saved.model
        if isinstance(saved, A4aModel):
            saved = {"stock": saved.stock, "indices": saved.indices}
        elif not isinstance(saved, dict) or _is_index_list(saved):
            saved = {"stock" if isinstance(saved, Stock) else "indices": saved}
        self.objects |= saved

    def has(self, kind: type) -> bool:
        return any(isinstance(item, kind) for _, item in self._all())

    def stock(self, name: str | None = None) -> Stock:
        stocks = {key: item for key, item in self._all() if isinstance(item, Stock)}
        stock: Stock = self._choose(stocks, name, "stock")
        return stock

    def indices(self, name: str | None = None) -> dict[str, Index]:
        """Return the one list of indices, or else all the single ones, however deep they lie."""
        lists = {key: item for key, item in self._all() if _is_index_list(item)}
        members = {f"{key}${name}" for key, item in lists.items() for name, _ in _items(item)}
        singles = {
            k: item for k, item in self._all() if isinstance(item, Index) and k not in members
        }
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
        names = distinct_names(index.name.strip() or key.rpartition("$")[2] for key, index in pairs)
        return dict(zip(names, (index for _, index in pairs), strict=True))

    def doubt_about_kind(self, name: str) -> str | None:
        """Return a warning where the file leaves open what an index is of."""
        return self.index_parts[name].doubt_about_kind if name in self.index_parts else None

    def _all(self) -> Iterator[tuple[str, Any]]:
        return nested_items(self.objects)

    def _choose(self, found: dict[str, Any], name: str | None, what: str) -> Any:
        if not found:
            held = [f"{key} ({type(item).__name__})" for key, item in self.objects.items()]
            others = listing([*held, *self.skipped])
            raise FileFormatError(
                f"{self.path} holds no {what}." + f" It holds {others}." * bool(others)
            )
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


def nested_items(objects: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """Yield every object, and those within lists under names such as 'inputs$stock'."""
    pending = list(objects.items())[::-1]
    while pending:
        yield (pair := pending.pop())
        pending += [(f"{pair[0]}${key}", item) for key, item in _items(pair[1])][::-1]


def _items(item: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(item, dict):
        yield from item.items()
    elif isinstance(item, list):
        yield from ((str(place), element) for place, element in enumerate(item, 1))


def holds_data(item: Any) -> bool:
    return isinstance(item, Stock | Index) or any(holds_data(each) for _, each in _items(item))


def _is_index_list(item: Any) -> bool:
    elements = [element for _, element in _items(item)]
    return bool(elements) and all(isinstance(element, Index) for element in elements)
