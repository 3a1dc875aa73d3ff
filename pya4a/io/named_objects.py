"""The objects of a file or a folder, and the choice of a stock and indices among them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from types import UnionType
from typing import Any, TypeVar

from pya4a.assessment.fit import Fit
from pya4a.assessment.fits import Fits
from pya4a.assessment.model import Model
from pya4a.errors import FileFormatError
from pya4a.io.files import PathLike
from pya4a.io.slot_tables import SlotTables
from pya4a.models.a4a import A4aFit, A4aModel
from pya4a.objects import Index, Stock
from pya4a.wording import distinct_names, listing, suggestion

T = TypeVar("T")


@dataclass
class NamedObjects:
    """The objects of a file or a folder, by name."""

    path: PathLike
    objects: dict[str, Any] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    is_saved_fit: bool = False
    # The tables that the stock and indices were built from, which know the source of each slot.
    stock_tables: SlotTables | None = None
    index_tables: dict[str, SlotTables] = field(default_factory=dict)

    def add(self, objects: Mapping[str, object], file_name: str) -> None:
        for name, item in objects.items():
            self.objects[f"{file_name}:{name}" if name in self.objects else name] = item

    def add_saved(self, saved: object) -> None:
        """Add what `pya4a.load` gave. A fit or a model adds the data that it was fitted to."""
        model = saved.model if isinstance(saved, Fit | Fits) else saved
        if isinstance(model, Model) and not isinstance(model, A4aModel):
            raise FileFormatError(f"{self.path} holds a {type(saved).__name__}. Use pya4a.load.")
        if isinstance(saved, A4aFit | Fits):
            self.objects["fit"] = saved
            self.is_saved_fit = True
            saved = saved.model
        if isinstance(saved, A4aModel):
            saved = {"stock": saved.stock, "indices": saved.indices}
        if not isinstance(saved, dict) or _is_index_list(saved):
            saved = {"stock" if isinstance(saved, Stock) else "indices": saved}
        self.objects |= saved

    @property
    def is_of_tables(self) -> bool:
        """Whether the data were built from tables, and not read as whole objects."""
        return bool(self.stock_tables or self.index_tables)

    def has(self, kind: type | UnionType) -> bool:
        return any(isinstance(item, kind) for _, item in nested_items(self.objects))

    def stock(self, name: str | None = None) -> Stock:
        return self._choose(_among(nested_items(self.objects), Stock), name, "stock")

    def indices(self, name: str | None = None) -> dict[str, Index]:
        """Return the only list of indices, or else all single indices, even in nested lists."""
        items = dict(nested_items(self.objects))
        lists = {
            key: _among(_items(item), Index) for key, item in items.items() if _is_index_list(item)
        }
        members = {f"{key}${own}": each for key in lists for own, each in lists[key].items()}
        singles = _among(((key, item) for key, item in items.items() if key not in members), Index)
        if name is not None and name in singles:
            chosen = {name: singles[name]}
        elif name is None and singles and not lists:
            chosen = singles
        else:
            # An index that is in no list is a set of its own.
            sets = lists | {
                key: {key: index} for key, index in singles.items() if index not in members.values()
            }
            key = self._choose({key: key for key in sets}, name, "set of indices")
            whole = items[key]
            if isinstance(whole, dict):  # It keeps its own names, and its form in R.
                return whole
            chosen = sets[key]
        names = (index.name.strip() or key.rpartition("$")[2] for key, index in chosen.items())
        return dict(zip(distinct_names(names), chosen.values(), strict=True))

    def name_among(self, name: str | None) -> str | None:
        """Return a name if it is an object's here. Other files of one list may not have it."""
        has_choice = sum(isinstance(item, Stock) for _, item in nested_items(self.objects)) > 1
        return name if has_choice or name in dict(nested_items(self.objects)) else None

    def doubt_about_kind(self, name: str) -> str | None:
        """Return a warning if it is unclear whether an index is of numbers or of biomass."""
        return self.index_tables[name].doubt_about_kind if name in self.index_tables else None

    def _choose(self, found: Mapping[str, T], name: str | None, what: str) -> T:
        if not found:
            held = [f"{key} ({type(item).__name__})" for key, item in self.objects.items()]
            others = f" It holds {listing(held + self.skipped)}." if held or self.skipped else ""
            raise FileFormatError(f"{self.path} holds no {what}.{others}")
        if name is None and len(found) > 1:
            raise FileFormatError(
                f"{self.path} holds more than one {what}: {listing(found)}. Choose one with "
                f"name= in Python, or with --{what.split()[-1]}-name in the command."
            )
        if name is not None and name not in found:
            hint = suggestion(name, found)
            raise FileFormatError(f"{self.path} holds no {what} '{name}'. {hint}")
        return found[name] if name is not None else next(iter(found.values()))


def nested_items(objects: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """Yield every object, and those within lists under names such as 'inputs$stock'."""
    pending = list(objects.items())[::-1]
    while pending:
        name, item = pending.pop()
        yield name, item
        pending += [(f"{name}${key}", element) for key, element in _items(item)][::-1]


def _items(item: object) -> Iterator[tuple[str, object]]:
    if isinstance(item, dict):
        yield from item.items()
    elif isinstance(item, list):
        yield from ((str(place), element) for place, element in enumerate(item, 1))


def holds_data(item: object) -> bool:
    return isinstance(item, Stock | Index) or any(holds_data(each) for _, each in _items(item))


def _is_index_list(item: object) -> bool:
    elements = [element for _, element in _items(item)]
    return bool(elements) and all(isinstance(element, Index) for element in elements)


def _among(items: Iterable[tuple[str, object]], kind: type[T]) -> dict[str, T]:
    return {key: item for key, item in items if isinstance(item, kind)}
