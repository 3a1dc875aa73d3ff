"""Save and load pya4a's own netCDF files, whose layout is in docs/reference/formats/netcdf.md."""

import base64
import dataclasses
import io
import json
import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pya4a import limits
from pya4a.assessment.fit import Fit
from pya4a.assessment.fits import Fits
from pya4a.assessment.model import Model
from pya4a.assessment.records import fit_from, records_of
from pya4a.assessment.refused import RefusedFit
from pya4a.assessment.registry import storable_class
from pya4a.assessment.replicates import places_of
from pya4a.errors import MACHINE_FAULTS, DataError, FileFormatError, LimitError
from pya4a.io import migrations
from pya4a.io.files import PathLike, as_path, naming, open_input
from pya4a.io.r.convert import RList
from pya4a.io.replacing import replacing
from pya4a.objects import Index, Stock
from pya4a.objects.coerce import labelled_quant
from pya4a.objects.fit_record import Assessment, Dynamics
from pya4a.objects.quant import Quant

if TYPE_CHECKING:
    import h5netcdf
    import h5py

FORMAT_VERSION = 5
SUFFIX = ".nc"
MAGIC = b"\x89HDF"
_RECORDS_OF_A_STOCK = {"Assessment": Assessment, "Dynamics": Dynamics}


def _dataclass_named(name: str) -> type | None:
    """Find a dataclass that may be saved: a registered model or its part, or a stock's record."""
    return _RECORDS_OF_A_STOCK.get(name) or storable_class(name)


def save(obj: object, path: PathLike) -> None:
    """Save data, a model or a fit as a netCDF file, so that `load` gives it back whole.

    Parameters
    ----------
    obj
        A stock, an index, a model, a fit, or a dict or a list of these.
    path
        The file to write, which usually ends in .nc. Any earlier file there is replaced.

    Examples
    --------
    >>> pya4a.save(stock.catch_n, "catch.nc")
    >>> pya4a.load("catch.nc").equals(stock.catch_n)
    True
    """
    import h5netcdf

    # Built in memory, since HDF5 can crash the process when a disk fills.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w", libver="v108") as file:
        file.attrs["format"] = np.bytes_("pya4a")
        file.attrs["format_version"] = FORMAT_VERSION
        contents = json.dumps(_Writer(file).describe(obj, "object"))
        _add_variable(file, "contents", np.frombuffer(contents.encode(), np.uint8), ["bytes"])
    with replacing(path) as draft:
        draft.write_bytes(buffer.getbuffer())


def load(path: PathLike) -> Any:
    """Load what `save` wrote, in this or any earlier release. Nothing in the file is run.

    Parameters
    ----------
    path
        A netCDF file that `save` wrote.

    Returns
    -------
    object
        The object that was saved. A fit comes with its model and data, so that its `update` can
        refit it. Tuples come back as lists.

    Examples
    --------
    >>> pya4a.save({"m": 0.23, "ages": [2, 3]}, "settings.nc")
    >>> pya4a.load("settings.nc")
    {'m': 0.23, 'ages': [2, 3]}
    """
    import h5py

    with naming(path):
        with open_input(path) as raw:
            if raw.read(len(MAGIC)) != MAGIC:
                raise FileFormatError("It is not a file that pya4a.save wrote.")
        try:
            with h5py.File(as_path(path), "r") as file:
                reader = _Reader(file, _checked_version(file.attrs))
                return reader.build(json.loads(reader.array("contents").tobytes()))
        except (FileFormatError, LimitError, Warning, *MACHINE_FAULTS):
            raise
        except Exception as error:  # h5py may raise any kind of exception for a damaged file.
            raise FileFormatError(f"It is truncated or damaged ({error!r:.150}).") from None


def _checked_version(attributes: Mapping[str, ArrayLike]) -> int:
    if "format_version" not in attributes or "pya4a" not in str(attributes.get("format")):
        raise FileFormatError("It is netCDF, but not a file that pya4a.save wrote.")
    version = int(np.ravel(attributes["format_version"])[0])
    if version > FORMAT_VERSION:
        raise FileFormatError(
            f"It is in format version {version}, from a newer pya4a. This one reads up to version "
            f"{FORMAT_VERSION}: upgrade it to open the file."
        )
    return version


def _add_variable(
    group: "h5netcdf.Group", name: str, values: np.ndarray, dimensions: list[str]
) -> "h5netcdf.Variable":
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in group.dimensions:
            group.dimensions[dimension] = size
    return group.create_variable(name, dimensions, data=values, fletcher32=True)


class _Writer:
    """Describe an object as JSON, and put its arrays in groups of the file."""

    def __init__(self, file: "h5netcdf.File") -> None:
        self.file = file
        self.groups: set[str] = set()

    def _group(self, path: str) -> "h5netcdf.Group":
        """Create a group with a name of its own, which is made from an object's path."""
        name = re.sub(r"[^A-Za-z0-9_.]", "-", path)[-200:]
        if name in self.groups:
            name = f"{name}.{len(self.groups)}"
        self.groups.add(name)
        return self.file.create_group(name)

    def describe(self, item: Any, path: str) -> object:
        """Return an object's JSON form. `path` says where it lies within the saved object."""

        def parts(kind: str, items: Mapping[str, object], **more: object) -> dict[str, object]:
            described = {str(k): self.describe(each, f"{path}.{k}") for k, each in items.items()}
            return {"type": kind, "items": described, **more}

        match item:
            case None | bool() | int() | float() | str():
                return item
            case np.generic():
                return item.item()
            case list() | tuple() | range():
                return [self.describe(each, f"{path}.{place}") for place, each in enumerate(item)]
            case Mapping():
                return parts("dict", item, origin=_as_base64(getattr(item, "origin", b"")))
            case Index():
                return parts("Index", item.slots, **_beside_slots(item, kind=item.kind))
            case Stock():
                assessment = self.describe(item.slots.assessment, f"{path}.assessment")
                more = {"assessment": assessment, "is_one_season": item.slots.is_one_season}
                return parts("Stock", item.slots, **_beside_slots(item), **more)
            case Fit():
                return parts("Fit", {"model": item.model, "estimates": records_of(item)})
            case Fits():
                # An iteration that was refused has no estimates, and keeps only the reason.
                estimates = [
                    records_of(fit) if isinstance(fit, Fit) else fit.problems[0] for fit in item
                ]
                return parts("Fits", {"model": item.model, "estimates": estimates})
            case Quant():
                return self._quant(item, path)
            case xr.DataArray():
                quant = self._quant(labelled_quant(item, path), path)
                return quant | {"type": "DataArray", "name": item.name}
            case pd.Series() | pd.DataFrame():
                axes = [{"labels": axis.tolist(), "name": axis.name} for axis in item.axes]
                return parts("table", {"values": item.to_numpy(), "axes": axes})
            case np.ndarray() if item.dtype != float or not item.ndim:
                return self.describe(item.tolist(), path)
            case np.ndarray():
                if not item.size:
                    return {"type": "array"}
                variable = _add_variable(self._group(path), "values", item.ravel(), ["n"])
                return {"type": "array", "variable": variable.name, "shape": item.shape}
        name = type(item).__name__
        if _dataclass_named(name):
            return parts(name, {f.name: getattr(item, f.name) for f in dataclasses.fields(item)})
        if isinstance(item, Model):
            raise DataError(f"{name} cannot be saved before pya4a.assessment.register names it.")
        raise DataError(f"A {name} cannot be saved. Stocks, indices, models and fits can.")

    def _quant(self, quant: Quant, path: str) -> dict[str, object]:
        group = self._group(path)
        dimensions = ["age" if quant.axis == "age" else "quant", *quant.dimensions[1:]]
        variable = _add_variable(group, "values", np.ascontiguousarray(quant.values), dimensions)
        for dimension, labels in zip(dimensions, quant.labels, strict=True):
            if not any(isinstance(label, str) for label in labels) and dimension in dimensions[:2]:
                group.create_variable(dimension, [dimension], data=np.array(labels))
        fields = {key: getattr(quant, key) for key in ("labels", "units", "axis", "distribution")}
        fields["variance"] = quant.variance and self._quant(quant.variance, f"{path}.variance")
        return {
            "type": "Quant",
            "variable": variable.name,
            **fields,
            "origin": _as_base64(quant.origin),
        }


def _beside_slots(item: Stock | Index, **fields: str) -> dict[str, object]:
    """Return what a stock or an index has besides its arrays: its names, range and form in R."""
    fields = {"name": item.name, "desc": item.desc, **fields}
    return {"fields": fields, "range": item.slots.range, "origin": _as_base64(item.slots.origin)}


def _as_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


class _Reader:
    """Build objects from their JSON descriptions and the arrays of a file."""

    def __init__(self, file: "h5py.File", version: int) -> None:
        self.file = file
        self.version = version
        self.bytes_read = 0

    def array(self, name: str) -> np.ndarray:
        variable = self.file[name]
        self.bytes_read += math.prod(variable.shape) * variable.dtype.itemsize
        limits.check(self.bytes_read, limits.UNPACKED_BYTES, "bytes or more when unpacked", "It")
        if variable.file != self.file or variable.is_virtual or variable.external:
            raise FileFormatError("It refers to another file, which pya4a.save never does.")
        return np.asarray(variable[...])

    def build(self, description: Any) -> Any:
        """Build the object of a JSON description that `_Writer.describe` gave."""
        if isinstance(description, list):
            return [self.build(each) for each in description]
        if not isinstance(description, dict):
            return description
        kind = description["type"]
        origin = base64.b64decode(description.get("origin", ""))
        items = {key: self.build(each) for key, each in description.get("items", {}).items()}
        match kind:
            case "dict":
                return _dict_with_origin(items, origin)
            case "Index":
                fields = description["fields"]
                return Index.from_slots(items, description["range"], origin=origin, **fields)
            case "Stock":
                return self._stock(description, items, origin)
            case "table":
                return _table(items["values"], items["axes"])
            case "Fit":
                return fit_from(self._fitted_model(items["model"]), items["estimates"])
            case "Fits":
                return _fits(self._fitted_model(items["model"]), items["estimates"])
            case "array":
                values = self._values(description)
                return values.reshape(description.get("shape", values.shape))
            case "Quant":
                return self._quant(description, origin)
            case "DataArray":
                return self._quant(description, origin).to_xarray(description["name"])
            case "ProductionModel" if self.version < 4:
                return migrations.production_model_before_version_4(items)
        dataclass = _dataclass_named(kind)
        if dataclass is None:
            raise FileFormatError(
                f"It holds a {kind!s:.60}, whose family is not registered. Import the module "
                "that defines it first."
            )
        return dataclass(**items)

    def _stock(self, description: dict[str, Any], slots: dict[str, Quant], origin: bytes) -> Stock:
        fields = description["fields"]
        stock = Stock.from_slots(slots, description["range"], origin=origin, **fields)
        if self.version == 1:
            return migrations.stock_from_version_1(stock)
        assessment = self.build(description["assessment"])
        return stock.with_slots(assessment=assessment, is_one_season=description["is_one_season"])

    def _fitted_model(self, model: Model[Fit]) -> Model[Fit]:
        return migrations.fitted_model_from_version_1(model) if self.version == 1 else model

    def _values(self, description: dict[str, Any]) -> np.ndarray:
        if "variable" not in description:  # An empty array has none.
            return np.zeros(0)
        return self.array(description["variable"]).astype(float)

    def _quant(self, description: dict[str, Any], origin: bytes) -> Quant:
        labels = tuple(map(tuple, description["labels"]))
        return Quant(
            self._values(description).reshape([len(each) for each in labels]),
            labels,
            units=description["units"],
            axis=description["axis"],
            variance=self.build(description["variance"]),
            distribution=description["distribution"],
            origin=origin,
        )


def _dict_with_origin(items: dict[str, Any], origin: bytes) -> dict[str, Any]:
    """Return a dict that remembers its form in R, if it came from there."""
    if not origin:
        return items
    r_list = RList(items)
    r_list.origin = origin
    return r_list


def _table(values: ArrayLike, axes: list[dict[str, Any]]) -> pd.Series | pd.DataFrame:
    labels = [pd.Index(axis["labels"], name=axis["name"]) for axis in axes]
    if len(labels) == 1:
        return pd.Series(values, *labels)
    return pd.DataFrame(values, *labels)


def _fits(model: Any, estimates: list[Any]) -> Fits[Fit]:
    """Build the fit of each replicate from its estimates, or from the reason it was refused."""
    parts: list[Fit | RefusedFit] = []
    for place, saved in zip(places_of(model.replicates), estimates, strict=True):
        if isinstance(saved, str):
            parts.append(RefusedFit(DataError(saved)))
        else:
            parts.append(fit_from(model.replicate(place), saved))
    return Fits(migrations.model_of_parts(model, parts), parts)
