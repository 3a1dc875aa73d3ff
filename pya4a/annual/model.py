"""The table [model] of an assessment file: build the model of any family on the file's data."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from pya4a.annual.fleet_tables import (
    TABLE_SETTINGS,
    read_table,
    refuse_tables_that_end_early,
    with_given_tables,
    without_later_years,
)
from pya4a.annual.inputs import DataAtAge, data_at_age, data_by_year, with_fbar_ages
from pya4a.annual.keys import Keys
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.assessment.registry import family_named
from pya4a.errors import DataError, warn, within
from pya4a.io.iscam import read_iscam
from pya4a.io.production import by_calendar_year
from pya4a.io.reading import sam_configuration, warn_of_no_fbar
from pya4a.io.sam.saved_fit import is_saved_fit, read_saved_fit
from pya4a.io.sam.settings import sam_settings
from pya4a.io.saved_models import saved_by_pya4a
from pya4a.models.a4a import A4aModel
from pya4a.models.a4a.data.fleet import CATCH
from pya4a.models.production import ProductionModel
from pya4a.objects import Index
from pya4a.objects.composite import Composite
from pya4a.wording import listing, suggestion

_SOURCES = ("sam", "saved", "ctl")  # Each of these files holds a model.
_OWN_KEYS = ("family", *_SOURCES)
_NOT_FROM_A_FILE = ("stock", "indices", "catch", "start")
_LISTS_OF_YEARS_OR_AGES = ("closed_years", "unfished")
_TABLES_OF_OBSERVATIONS = ("weights", "sd", "known_correlation")


def model_of(keys: Keys, stock_keys: Keys) -> Model[Fit]:
    """Read the data, and build the model."""
    sources = [key for key in _SOURCES if key in keys]
    if len(sources) > 1:
        raise DataError(f"Give only one of {listing(map(keys.full_name, sources))}.")
    saved = _saved_model(keys)
    with keys.about("family"):
        usual = "integrated" if "ctl" in keys else "a4a"
        family: Any = type(saved) if saved else family_named(keys.get("family", str, usual))
    names = [field.name for field in dataclasses.fields(family)]
    keys.allow([*_OWN_KEYS, *(name for name in names if name not in _NOT_FROM_A_FILE)])
    settings = {key: value for key, value in keys.values.items() if key not in _OWN_KEYS}
    if family is A4aModel:
        return _a4a_model(keys, stock_keys, cast(A4aModel | None, saved), settings)
    if "sam" in keys:
        raise DataError(f"{keys.full_name('sam')} is for the family a4a.")
    model = _as_saved(saved, stock_keys) if saved else _other_model(keys, stock_keys, family)
    with within(keys.name):
        return model.update(**settings) if settings else model


def _saved_model(keys: Keys) -> Model[Fit] | None:
    path = keys.path("saved")
    if path is None:
        return None
    with keys.about("saved"):
        saved = saved_by_pya4a(path)
        if saved is None:
            raise DataError(f"{path} holds no fit or model that pya4a saved.")
    return saved.model if isinstance(saved, Fit) else saved


def _as_saved(model: Model[Fit], stock_keys: Keys) -> Model[Fit]:
    for key in stock_keys.values.keys() - {"code", "name"}:
        raise DataError(
            f"{stock_keys.full_name(key)} cannot be used, as a saved model of this family is "
            "fitted to its own data. Remove it, or remove model.saved."
        )
    return model


def _other_model(keys: Keys, stock_keys: Keys, family: Any) -> Model[Fit]:
    control = keys.path("ctl")
    if control:
        data_file = stock_keys.allow(["code", "name", "data"]).path("data")
        if data_file is None:
            raise DataError(f"{stock_keys.full_name('data')} must be iSCAM's data file.")
        with keys.about("ctl"):
            return read_iscam(data_file, control)
    if hasattr(family, "from_stock"):
        data = data_at_age(stock_keys, as_sam=False)
        with within(keys.name):
            return cast(Model[Fit], family.from_stock(data.stock, data.indices))
    catch, indices = data_by_year(stock_keys)
    with within(keys.name):
        if family is ProductionModel:
            return ProductionModel(catch, indices, extra_year=keys.get("extra_year", bool, False))
        if hasattr(family, "from_series"):
            return cast(Model[Fit], family.from_series(catch, by_calendar_year(indices)))
    raise DataError(f"{keys.full_name('family')} needs from_stock or from_series to read files.")


def _a4a_model(
    keys: Keys, stock_keys: Keys, saved: A4aModel | None, given: dict[str, Any]
) -> A4aModel:
    sam_file, decimal = keys.path("sam"), stock_keys.get("decimal", str)
    data = data_at_age(stock_keys, as_sam=sam_file is not None)
    if sam_file:
        settings = _from_sam(keys, sam_file, data, decimal)
        settings["stock"] = with_fbar_ages(stock_keys, settings["stock"])
        given = {k: each for k, each in given.items() if k not in ("weights", "known_correlation")}
    else:
        warn_of_no_fbar(data.stock, stock_keys.full_name("data"))
        settings = (saved.settings if saved else {}) | {
            "stock": data.stock,
            "indices": data.indices,
        }

    for key, value in given.items():
        if key in _LISTS_OF_YEARS_OR_AGES and value != []:
            value = keys.run_of(key)
        elif key == "covar" and isinstance(value, str):
            value = _covariates(keys, value, data.objects)
        elif key in TABLE_SETTINGS and isinstance(value, dict):
            earlier = settings.get(key)
            earlier = earlier if isinstance(earlier, Mapping) else {}
            value = with_given_tables(keys.table(key), earlier, decimal)
        elif key == "total_catch_sd" and isinstance(value, str):
            with keys.about(key):
                value = read_table(keys.paths(key)[0], decimal)
        settings[key] = value
    observed: dict[str, Composite] = {CATCH: settings["stock"], **settings["indices"]}
    for key in _TABLES_OF_OBSERVATIONS:
        if isinstance(settings.get(key), Mapping):
            # SAM takes known variances as weights, so that is the key to give them under.
            name = "weights" if sam_file and key == "sd" else key
            refuse_tables_that_end_early(keys.full_name(name), settings[key], observed)
            settings[key] = without_later_years(settings[key], observed)
    with within(keys.name):
        model = A4aModel(**settings)
    if model.replicates:
        raise DataError("stock.data has several iterations, units or areas, and a run takes one.")
    return model


def _covariates(keys: Keys, name: str, objects: Mapping[str, object]) -> object:
    """Look up a covariate, or a list of them, among the objects of the data files."""
    if name not in objects:
        hint = suggestion(name, objects)
        raise DataError(f"{keys.full_name('covar')}: the data files hold no '{name}'. {hint}")
    return objects[name] if isinstance(objects[name], dict) else {name: objects[name]}


def _from_sam(keys: Keys, file: Path, data: DataAtAge, decimal: str | None) -> dict[str, Any]:
    """Translate SAM's configuration for these data, with the weights that the file adds."""
    with keys.about("sam"):
        configuration = sam_configuration(file, None)
        indices = data.indices
        if is_saved_fit(file, alone=False):
            indices = _in_order_of(read_saved_fit(file, None).indices(), indices)
    fleets = [CATCH, *indices]
    attached: dict[str, dict[int, Any]] = {
        "weights": configuration.weights,
        "known_correlation": configuration.correlations,
    }
    for key, by_row in attached.items():
        earlier = {fleets[row]: table for row, table in by_row.items()}
        tables = with_given_tables(keys.table(key).allow(fleets), earlier, decimal)
        for name, table in tables.items():
            if not isinstance(table, Mapping) and not hasattr(table, "year"):
                raise DataError(f"{keys.full_name(key)}.{name} must be the path of a table.")
            by_row[fleets.index(name)] = table
    with keys.about("sam"):
        return sam_settings(configuration, data.stock, indices)


def _in_order_of(fitted: Mapping[str, Index], indices: dict[str, Index]) -> dict[str, Index]:
    """Match the indices to the rows of SAM's configuration: by name, or else by their order."""
    if fitted.keys() == indices.keys():
        return {name: indices[name] for name in fitted}
    is_alike = len(fitted) == len(indices) and all(
        old.ages == new.ages and (old_name == name or old_name not in indices)
        for (old_name, old), (name, new) in zip(fitted.items(), indices.items(), strict=True)
    )
    if not is_alike:
        raise DataError(
            f"Its indices are {listing(fitted, 20)}, and those of the data are "
            f"{listing(indices, 20)}. They need the same names, or the same ages in the same order."
        )
    pairs = (f"{new} for {old}" for old, new in zip(fitted, indices, strict=True) if new != old)
    warn(f"The indices are matched to those of SAM's fit by their order: {listing(pairs, 20)}.")
    return indices
