"""The options that describe a model of any family, and the building of that model."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, cast

import pandas as pd
import typer
from typer import Option

from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.assessment.registry import family_named
from pya4a.cli import data
from pya4a.cli.data import Repeated
from pya4a.errors import DataError
from pya4a.io.iscam import read_iscam
from pya4a.io.named_objects import NamedObjects
from pya4a.io.production import by_calendar_year, read_catch_and_indices
from pya4a.io.reading import read_sam
from pya4a.io.sam.saved_fit import is_saved_fit
from pya4a.models.a4a import A4aModel
from pya4a.models.production import ProductionModel
from pya4a.models.production.data.iterations import as_indices
from pya4a.wording import listing

# This matches NAME=FORMULA. An '=' within a formula comes after its '~', or inside a call.
NAMED_FORMULA = r"([^~]+?)=\s*((?:log\s*\(?\s*\w+\s*\)?\s*)?~.*)"
_BY_FLEET = "Give one for all fleets, or repeat it: in order, or as NAME=FORMULA."
_BOOLEANS = {"true": True, "false": False}


@dataclass(frozen=True)
class Submodels:
    """The formulas of an a4a model, and the settings of its search."""

    fmodel: Annotated[str | None, Option(help="Formula for log F.")] = None
    qmodel: Annotated[Repeated, Option(help=f"Formula for log catchability. {_BY_FLEET}")] = None
    srmodel: Annotated[str | None, Option(help="Formula for log recruitment, or a curve.")] = None
    n1model: Annotated[str | None, Option(help="Formula for the first year's log numbers.")] = None
    vmodel: Annotated[Repeated, Option(help=f"Formula for log sd, catch first. {_BY_FLEET}")] = None
    smoothing: Annotated[str | None, Option(help="'auto' estimates the smoothness.")] = None
    starts: Annotated[int, Option(min=0, help="Add this many dispersed starting points.")] = 0
    seed: Annotated[int, Option(min=0, help="The seed for those starting points.")] = 0
    process: Annotated[str | None, Option(help="Formula for the log sd of survival.")] = None
    correlation: Annotated[str | None, Option(help="Errors across ages: ar1, cs or others.")] = None
    preset: Annotated[str | None, Option(help="A ready model: 'auto' or 'state-space'.")] = None


@dataclass(frozen=True)
class ProductionOptions:
    """The settings of a production model."""

    form: Annotated[str, Option(help="Production: fox, schaefer or pella_tomlinson.")] = "fox"
    process_error: Annotated[bool, Option(help="Production: estimate process error.")] = True
    observation_sd: Annotated[float | None, Option(help="Production: fix the indices' sd.")] = None
    fixed_cv: Annotated[float, Option(help="Production: a known CV of the indices.")] = 0.0
    depletion: Annotated[str | None, Option(help="Production: initial B/K, or 'estimate'.")] = None
    start_year: Annotated[int | None, Option(help="Production: the first year to use.")] = None


_OPTIONS_TO_READ_BY_AGE = {"indices", *asdict(data.DataOptions())}
_OPTIONS_TO_READ_BY_YEAR = {"indices", "decimal", "stock_name"}
# The options that each built-in model takes, besides those that every model takes.
_OPTIONS_BY_FAMILY = {
    "a4a": {*_OPTIONS_TO_READ_BY_AGE, *asdict(Submodels()), *asdict(data.A4aOptions())},
    "integrated": {*_OPTIONS_TO_READ_BY_AGE, "steepness"},
    "SAM": {"conf", "stock_name", *asdict(Submodels())},
    "iSCAM": {"ctl", "steepness"},
    "production": {
        *_OPTIONS_TO_READ_BY_YEAR,
        *asdict(ProductionOptions()),
        "startf",
        "endf",
        "extra_year",
    },
}


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """The data files, the family and its settings."""

    context: typer.Context
    stock: data.StockPath
    indices: data.IndicesPath = None
    model: Annotated[
        str | None, Option(help="a4a (the default), integrated, production or a registered family.")
    ] = None
    submodels: Submodels
    a4a: data.A4aOptions
    conf: Annotated[Path | None, Option(help="SAM's configuration, or a fit that it saved.")] = None
    ctl: data.Ctl = None
    steepness: Annotated[float | None, Option(help="Fix the integrated model's steepness.")] = None
    production: ProductionOptions
    setting: Annotated[
        Repeated, Option("--set", metavar="NAME=VALUE", help="Change any setting of the model.")
    ] = None
    options: data.DataOptions

    @property
    def inputs(self) -> list[Path | None]:
        return [self.stock, self.indices, self.ctl, self.conf]

    def build(self) -> Model[Fit]:
        """Read the files, and build the model."""
        model = self._model_from_files()
        changes = _parse_settings(self.setting)
        if self.steepness is not None:
            changes = {"steepness": self.steepness} | changes
        return model.update(**changes) if changes else model

    def _family(self) -> str:
        """Name the family. A control file, or a fit that SAM saved, makes it that program's."""
        if self.ctl is not None and self.model in (None, "integrated"):
            return "iSCAM"
        family = self.model or "a4a"
        if self.conf is not None and family == "a4a":
            return "SAM"
        if self.model is None and self.indices is None and is_saved_fit(self.stock):
            return "SAM"
        return family

    def _model_from_files(self) -> Model[Fit]:
        family = self._family()
        model_class: Any = family_named(self.model or "a4a")
        takes_stock = hasattr(model_class, "from_stock")
        reading_options = _OPTIONS_TO_READ_BY_AGE if takes_stock else _OPTIONS_TO_READ_BY_YEAR
        _refuse_other_options(self.context, family, _OPTIONS_BY_FAMILY.get(family, reading_options))
        if self.ctl is not None:
            return read_iscam(self.stock, self.ctl)
        if family in ("a4a", "SAM"):
            return self._a4a_model(is_sam=family == "SAM")
        if family == "production":
            return self._production_model()
        if takes_stock:
            read = self.options.read(self.stock, self.indices)
            return cast(Model[Fit], model_class.from_stock(read["stock"], read["indices"]))
        if hasattr(model_class, "from_series"):
            catch, indices = self._read_catch_and_indices()
            return cast(Model[Fit], model_class.from_series(catch, by_calendar_year(indices)))
        raise DataError(f"The {family} model needs from_stock or from_series to read files.")

    def _a4a_model(self, is_sam: bool) -> Model[Fit]:
        settings = asdict(self.submodels)
        settings["preset"] = data.preset_named(self.submodels.preset)
        for name in ("qmodel", "vmodel"):
            settings[name] = data.by_name(settings[name], f"--{name}", pattern=NAMED_FORMULA)
        if is_sam:
            given = {name: value for name, value in settings.items() if value}
            return read_sam(self.stock, conf=self.conf, name=self.options.stock_name, **given)
        settings |= self.a4a.settings(self.options, self.stock, self.indices)
        return A4aModel(**settings)

    def _production_model(self) -> Model[Fit]:
        catch, indices = self._read_catch_and_indices()
        settings = asdict(self.production)
        if self.production.depletion:
            settings["depletion"] = data.number_or_word(self.production.depletion)
        settings["extra_year"] = self.a4a.extra_year
        if self.options.startf or self.options.endf:
            contents = NamedObjects(self.indices or self.stock, {"indices": as_indices(indices)})
            indices = self.options.indices(contents)
        name = self.options.stock_name or self.stock.stem
        return ProductionModel(catch, indices, **settings, name=name)

    def _read_catch_and_indices(self) -> tuple[pd.Series, pd.DataFrame]:
        return read_catch_and_indices(
            self.stock, self.options.decimal, self.indices, self.options.stock_name
        )


def _parse_settings(texts: Repeated) -> dict[str, object]:
    """Parse each `--set NAME=VALUE`. A value is a number, true, false, or else text."""
    named = data.by_name(texts, "--set", data.number_or_word, r"(\w+)=(.+)") or {}
    if not isinstance(named, dict):
        raise DataError("Give each --set as NAME=VALUE.")
    return {name: _BOOLEANS.get(str(value).lower(), value) for name, value in named.items()}


def _refuse_other_options(context: typer.Context, family: str, allowed: set[str]) -> None:
    """Refuse the options of other models, so that nobody believes that they had an effect."""
    every_option = set().union(*_OPTIONS_BY_FAMILY.values())
    flags = []
    for name in sorted(every_option - allowed):
        source = context.get_parameter_source(name)
        if source is not None and source.name == "COMMANDLINE":
            flags.append("INDICES" if name == "indices" else f"--{name.replace('_', '-')}")
    if flags:
        raise DataError(f"The {family} model does not take {listing(flags)}. See --model.")
