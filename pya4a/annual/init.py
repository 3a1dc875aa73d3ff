"""`init`: write an assessment file, filled in from data or from a saved fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from pya4a.annual.record import relative_name
from pya4a.annual.run import FILE_NAME
from pya4a.annual.template import COMMENTS, EXAMPLES, HEADINGS
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import fit_quietly
from pya4a.errors import DataError, Error, FileFormatError, warn
from pya4a.io.files import PathLike, as_path
from pya4a.io.production import read_catch_and_indices
from pya4a.io.reading import find_sam_configuration
from pya4a.io.replacing import prepare_folder, replacing
from pya4a.io.sam.saved_fit import is_saved_fit
from pya4a.io.saved_models import doubt_fla4a_refit, fla4a_formulas, read_data, saved_by_pya4a
from pya4a.models.a4a import A4aModel
from pya4a.models.a4a.model.call import is_literal, unusual_settings
from pya4a.objects import Index, Stock

Tables = dict[str, dict[str, Any]]

_MAX_LINE = 100
_KEYS_BY_AGE = ("plus_group", "fbar", "units", "years", "replace_recruits", "fmodel")


def init(
    data: PathLike,
    indices: PathLike | None = None,
    *,
    fit: PathLike | None = None,
    file: PathLike = FILE_NAME,
) -> Path:
    """Write the file that `run` reads, with a comment on each key.

    Parameters
    ----------
    data
        The stock's data in any format, or a fit that pya4a, FLa4a or SAM saved with its data.
    indices
        The indices, if they are in another file.
    fit
        A saved fit, or SAM's model.cfg, whose model is to be fitted to these data. Without one,
        and unless `data` holds a fit, the formulas are the defaults.
    file
        The file to write. It must not exist yet.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> pya4a.save(fit, "hake.nc")
    >>> written = pya4a.init("hake.nc", file="hake.toml")
    >>> "s(year, k = 12)" in written.read_text("utf-8")
    True
    """
    target = as_path(file)
    if target.is_dir():
        target /= FILE_NAME
    if target.exists():
        raise FileFormatError(f"{target} exists already. Remove it, or write to another file.")
    paths = {"data": data, "indices": indices, "fit": fit}
    tables = _tables_from({k: as_path(p) for k, p in paths.items() if p is not None}, target.parent)
    prepare_folder(target.parent)
    with replacing(target) as draft:
        draft.write_text(_as_text(tables), "utf-8", "replace")
    return target


def _tables_from(paths: Mapping[str, Path], folder: Path) -> Tables:
    for path in paths.values():
        if not path.exists():
            raise FileFormatError(f"There is no {path}.")
    data, source = paths["data"], paths.get("fit", paths["data"])
    names = {key: relative_name(path, folder) for key, path in paths.items() if key != "fit"}
    code = data.resolve().stem
    saved = saved_by_pya4a(source)
    model = saved.model if isinstance(saved, Fit) else saved
    if model is not None and not isinstance(model, A4aModel):
        if "fit" in paths:
            raise DataError(
                "Only an a4a fit can lend its model to other data. Give that fit alone."
            )
        return {"stock": {"code": code}, "model": {"saved": names["data"]}}

    by_age = _data_at_age(paths)
    if by_age is None:
        return {"stock": {"code": code, **names}, "model": {"family": "production"}}
    stock, indices = by_age
    of_stock: dict[str, Any] = {"code": " ".join(stock.name.split()) or code, **names}
    sam_file = None if model else _sam_file(source, "fit" in paths)
    if sam_file:
        return {"stock": of_stock, "model": {"sam": relative_name(sam_file, folder)}}
    if stock.plusgroup is not None:
        of_stock["plus_group"] = stock.plusgroup
    if stock.minfbar is not None:
        of_stock["fbar"] = f"{stock.minfbar}-{stock.maxfbar}"
    if model is not None:
        settings = _settings_of(model, relative_name(source, folder))
    else:
        settings = _formulas(source, "fit" in paths, stock, indices)
    return {"stock": of_stock, "model": settings}


def _data_at_age(paths: Mapping[str, Path]) -> tuple[Stock, dict[str, Index]] | None:
    """Read a stock and its indices, or return None if the files hold only series by year."""
    data, indices = paths["data"], paths.get("indices")
    try:
        found = read_data(data, "stock" if indices else "both", None)
        stock = found.stock()
    except Error as not_by_age:
        try:
            read_catch_and_indices(data, None, indices)
        except Error:
            raise not_by_age from None
        return None
    return stock, (read_data(indices, "indices", None) if indices else found).indices()


def _sam_file(source: Path, is_given: bool) -> Path | None:
    if source.is_dir():
        return find_sam_configuration(source)
    is_configuration = is_given and source.suffix.lower() == ".cfg"
    return source if is_configuration or is_saved_fit(source, alone=False) else None


def _settings_of(model: A4aModel, saved: str) -> dict[str, Any]:
    """List a model's settings. Those that are tables stay in its saved file."""
    settings = unusual_settings(model)
    settings.pop("start", None)
    literal = {name: value for name, value in settings.items() if is_literal(value)}
    return literal if literal.keys() == settings.keys() else {"saved": saved, **literal}


def _formulas(
    source: Path, is_given: bool, stock: Stock, indices: dict[str, Index]
) -> dict[str, Any]:
    """Return the formulas of a fit by FLa4a, or else the defaults for these data."""
    given = fla4a_formulas(source)
    if given is None and is_given:
        raise DataError(f"{source} holds no fit by pya4a, FLa4a or SAM.")
    try:
        model = A4aModel(stock, indices, **(given or {}))
    except Error as error:
        warn(f"The file needs a change before it can be run. {error}")
        return given or {}
    if given is not None and not is_given and not model.replicates:
        doubt_fla4a_refit(source, fit_quietly(model))
    return unusual_settings(model)


def _as_text(tables: Tables) -> str:
    """Write each table with the keys that have values, and examples of the others as comments."""
    has_ages = "data" in tables["stock"] and tables["model"].get("family") != "production"
    has_formulas = "fmodel" in tables["model"] or "sam" in tables["model"]
    tables = {"checks": {"peels": 5}, **tables}
    lines = ["# `pya4a run` does all that this file describes. Paths are relative to this file."]
    for name, heading in HEADINGS.items():
        values = tables.get(name, {})
        lines += ["", f"# {heading}", f"[{name}]"]
        for key, value in values.items():
            lines += _entry(key, value, COMMENTS.get(f"{name}.{key}", "As in the saved fit"))
        for key, (example, comment) in EXAMPLES.get(name, {}).items():
            is_idle = (key == "fmodel" and has_formulas) or (key in _KEYS_BY_AGE and not has_ages)
            if key not in values and not is_idle and (has_ages or not key.startswith("recr")):
                lines += [f"# {key} = {example}  # {comment}"]
    return "\n".join([*lines, ""])


def _entry(key: str, value: object, comment: str) -> list[str]:
    """Write a key on one line, or a table that is too long for that with a line for each item."""
    line = f"{key} = {_toml(value)}"
    if len(f"{line}  # {comment}") <= _MAX_LINE:
        return [f"{line}  # {comment}"]
    if len(line) <= _MAX_LINE or not isinstance(value, Mapping):
        return [f"# {comment}", line]
    items = (f"{key}.{_key(name)} = {_toml(each)}" for name, each in value.items())
    return [f"# {comment}", *items]


def _key(name: object) -> str:
    return tomlkit.key(str(name)).as_string()


def _toml(value: object) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return str(tomlkit.item(value).as_string())
