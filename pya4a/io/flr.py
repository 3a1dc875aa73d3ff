"""FLR's classes: from R's nodes to Stock, Index and DataArray."""

import math
from collections.abc import Iterable
from typing import Any, TypeVar

from pya4a.errors import FileFormatError
from pya4a.io.r_parser import RNode
from pya4a.objects import Index, Stock
from pya4a.objects.composite import Composite
from pya4a.objects.quant import DEFAULT_LABELS, ITER, Quant, as_label
from pya4a.wording import distinct_names

C = TypeVar("C", bound=Composite)
SSB_MARK = "SSB index"
# Subclasses from other packages are known by their slots.
_STOCK_SLOTS = {"range", "catch.n", "stock.wt", "m", "mat"}
_INDEX_SLOTS = {"range", "index", "index.var"}


class UnknownObjectError(Exception):
    """An R object that has no counterpart here."""


def from_node(node: RNode, path: str, skipped: list[str]) -> Any:
    """The Python form of an R object. What a list holds that has none is named in `skipped`."""
    slots = node.attributes.keys()
    if _is_array(node) and "units" in slots:
        return _quant(node, path).to_xarray()
    if slots >= _STOCK_SLOTS:
        return _composite(Stock, node, path)
    if slots >= _INDEX_SLOTS:
        biomass = node.class_name == "FLIndexBiomass"
        ssb = _text(node, "desc").startswith(SSB_MARK)
        return _composite(
            Index, node, path, kind="numbers" if not biomass else "ssb" if ssb else "biomass"
        )
    if node.type == "list" and ("class" not in slots or "lock" in slots):
        return _list(node, path, skipped)
    if node.type in ("logical", "integer", "double", "character") and "class" not in slots:
        return _vector(node)
    raise UnknownObjectError


def named_objects(
    nodes: Iterable[tuple[str, RNode]], prefix: str, skipped: list[str]
) -> dict[str, Any]:
    objects = {}
    for name, node in nodes:
        try:
            objects[name] = from_node(node, prefix + name, skipped)
        except UnknownObjectError:
            skipped.append(f"{prefix}{name} ({node.class_name})")
    return objects


def _list(node: RNode, path: str, skipped: list[str]) -> Any:
    """A dict by name, as all of FLR's lists are, or a list where R's has no names."""
    given = node.strings("names")
    names = [
        (given[place] if place < len(given) else None) or _text(item, "name") or str(place + 1)
        for place, item in enumerate(node.data)
    ]
    within: list[str] = []
    items = named_objects(zip(distinct_names(names), node.data, strict=True), f"{path}$", within)
    if node.data and not items:
        raise UnknownObjectError
    skipped += within
    return items if given or "lock" in node.attributes else list(items.values())


def _vector(node: RNode) -> Any:
    data = node.data
    if node.type != "character":
        if "dim" in node.attributes:
            shape = [int(size) for size in node.attributes["dim"].data]
            return data.reshape(shape, order="F")
        if node.type != "double" and not any(map(math.isnan, data)):
            data = data.astype(bool if node.type == "logical" else int)
        return data.item() if len(data) == 1 else data
    return data[0] if len(data) == 1 else data


def _text(node: RNode, slot: str, default: str = "") -> str:
    texts = node.strings(slot)
    return default if not texts or texts[0] is None else texts[0]


def _is_array(node: RNode) -> bool:
    dim = node.attributes.get("dim")
    numeric = node.type in ("logical", "integer", "double")
    return numeric and dim is not None and len(dim.data) == 6


def _quant(node: RNode, path: str) -> Quant:
    if not _is_array(node):
        raise FileFormatError(f"{path} should be an FLQuant, but is {node.class_name}.")
    shape = [int(size) for size in node.attributes["dim"].data]
    dimnames = node.attributes.get("dimnames", RNode("list", [RNode("NULL")] * 6))
    if min(shape) < 1 or math.prod(shape) != len(node.data):
        raise FileFormatError(f"{path} has {len(node.data)} values for the dimensions {shape}.")
    labels = []
    for dimension, (size, names) in enumerate(zip(shape, dimnames.data, strict=True)):
        if names.type == "character" and len(names.data) == size:
            labels.append(tuple(as_label("NA" if name is None else name) for name in names.data))
        else:
            labels.append(DEFAULT_LABELS[dimension] if size == 1 else tuple(range(1, size + 1)))
    variance = node.attributes.get("var")
    quant = Quant(
        node.data.reshape(shape, order="F"),
        tuple(labels),
        _text(node, "units", "NA"),
        _text(dimnames, "names") or "quant",
        _quant(variance, f"{path}@var") if variance else None,
        _text(node, "distr", "lnorm"),
    )
    quant.check_limits(path)
    if quant.variance and quant.variance.values.shape[:ITER] != quant.values.shape[:ITER]:
        raise FileFormatError(f"{path} and its variances have different dimensions.")
    return quant


def _composite(kind_of: type[C], node: RNode, path: str, **fields: Any) -> C:
    quants = {
        slot: _quant(node.attributes[r_name], f"{path}@{r_name}")
        for slot in kind_of._SLOTS
        if (r_name := slot.replace("_", ".")) in node.attributes
    }
    ends = node.attributes["range"]
    limits = {str(k): float(v) for k, v in zip(ends.strings("names"), ends.data, strict=False)}
    name, desc = _text(node, "name"), _text(node, "desc")
    return kind_of._assemble(quants, limits, name=name, desc=desc, **fields)
