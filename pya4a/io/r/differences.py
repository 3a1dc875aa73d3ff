"""Record how an R object differs from the one that pya4a would write for the same content.

This is what makes a stock that is read and written back `identical()` to the original. R's objects
vary in ways that do not affect their content: a `desc` of length zero, NA stored as logical, the
slots of a subclass, or slots that old versions lack. Each such attribute is stored together with
pya4a's version of it. On writing, if pya4a's version is still the same, the user has not changed
that content, and the original attribute is written.
"""

from collections.abc import Container

import numpy as np

from pya4a.io.r import nodes, parser, writer
from pya4a.io.r.nodes import NULL, NUMERIC, RNode


def find(original: RNode, ours: RNode, apart: Container[str] = ()) -> bytes:
    """Return how R's object differs from ours, as bytes. Attributes in `apart` are not compared."""
    changes = {}
    for name in {**ours.attributes, **original.attributes}:
        theirs, usual = original.attributes.get(name, NULL), ours.attributes.get(name, NULL)
        if (theirs is NULL or name not in apart) and theirs != usual:
            changes[name] = RNode("list", [usual, theirs])
    nan = np.zeros(0, np.intp)
    if original.type == "double" and (missing := np.isnan(original.data)).any():
        nan = np.flatnonzero(missing & ~nodes.is_na(original.data))
    if not changes and not nan.size and (original.type, original.is_s4) == (ours.type, ours.is_s4):
        return b""
    form = [nodes.character(ours.type, original.type), nodes.numeric(original.is_s4, "logical")]
    size = len(original.data) if nan.size else 0
    items = [*form, nodes.numeric([size, *nan]), nodes.named_list(changes)]
    return writer.serialise(RNode("list", items))


def restore(ours: RNode, packed: bytes) -> RNode:
    """Put back each difference that `find` packed, where the content has not changed since."""
    if not packed:
        return ours
    types, is_s4, nan, changes = parser.parse_list(packed)
    attributes = dict(ours.attributes)
    for name, pair in zip(changes.strings("names"), changes.data, strict=True):
        usual, theirs = pair.data
        if attributes.get(name or "", NULL) == usual:
            attributes[name or ""] = theirs
    attributes = {name: node for name, node in attributes.items() if node != NULL}
    kind, data = types.data[1], ours.data
    if ours.type != types.data[0] or (kind in NUMERIC and not _fits(data, kind)):
        kind = ours.type
    if kind == "list" and data is None:  # how R once stored S4 objects
        data = []
    if kind == "double" and len(data) == nan.data[0]:
        places = nan.data[1:].astype(np.intp)
        data[places[np.isnan(data[places])]] = np.nan
    return RNode(kind, data, attributes, bool(is_s4.data[0]) and "class" in attributes)


def _fits(values: np.ndarray, kind: str) -> bool:
    """Tell whether R's type `kind` can hold these values."""
    if kind == "double":
        return True
    known = values[~np.isnan(values)]
    lowest, highest = (0, 1) if kind == "logical" else (1 - 2**31, 2**31 - 1)
    return bool(((known == known.round()) & (known >= lowest) & (known <= highest)).all())
