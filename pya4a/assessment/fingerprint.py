"""A fingerprint of data or settings, the same in every process and on every machine."""

import dataclasses
import hashlib
import math
from collections.abc import Iterator, Mapping
from functools import singledispatch

import numpy as np
import pandas as pd
import xarray as xr

from pya4a.objects import Index
from pya4a.objects.composite import Composite


def digest(item: object) -> str:
    found = hashlib.sha256()
    for part in _parts(item):
        found.update(len(part).to_bytes(8) + part)
    return found.hexdigest()[:32]


def _parts(item: object) -> Iterator[bytes]:
    if isinstance(item, np.ndarray) and item.dtype.kind in "biuf":
        yield repr(item.shape).encode()
        yield np.where(np.isnan(item), np.nan, item).astype("<f8").tobytes()
    elif isinstance(item, list | tuple | np.ndarray | pd.Index):
        yield b"["
        for each in item:
            yield from _parts(each)
        yield b"]"
    elif (content := content_of(item)) is not None:
        yield from _parts(content)
    else:
        yield repr(item.item() if isinstance(item, np.generic) else item).encode()


@singledispatch
def content_of(item: object) -> object:
    """Return what identifies an item, or None if that is its repr. Other types may register."""
    match item:
        case Mapping():
            return list(item.items())
        case xr.DataArray():
            return [item.values, {name: each.values for name, each in item.coords.items()}]
        case Composite():
            known = {name: value for name, value in item.range.items() if not math.isnan(value)}
            facts = (item.name, item.desc, known, *([item.kind] if isinstance(item, Index) else []))
            return facts, {name: (q.values, q.labels, q.variance) for name, q in item.slots.items()}
        case pd.Series() | pd.DataFrame():
            return [*item.axes, item.to_numpy()]
    if dataclasses.is_dataclass(item):
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    return None
