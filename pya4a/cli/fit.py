"""The command `pya4a fit`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.assessment.registry import family_named
from pya4a.cli import data, outputs
from pya4a.cli.data import Repeated
from pya4a.errors import DataError, DataWarning, FitWarning, collected
from pya4a.io.iscam import read_iscam
from pya4a.io.production import read_catch_and_indices
from pya4a.io.reading import read_sam
from pya4a.io.results import write_results
from pya4a.models.a4a import A4aModel
from pya4a.models.production import ProductionModel
from pya4a.report import write_report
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
    correlation: Annotated[str | None, Option(help="Errors across ages: ar1 or cs.")] = None
    preset: Annotated[str | None, Option(help="'state-space' takes our random effects.")] = None


@dataclass(frozen=True)
class ProductionOptions:
    """The settings of a production model."""

    form: Annotated[str, Option(help="Production: fox, schaefer or pella_tomlinson.")] = "fox"
    process_error: Annotated[bool, Option(help="Production: estimate process error.")] = True
    observation_sd: Annotated[float | None, Option(help="Production: fix the indices' sd.")] = None
    fixed_cv: Annotated[float, Option(help="Production: a known CV of the indices.")] = 0.0
    depletion: Annotated[str | None, Option(help="Production: initial B/K, or 'estimate'.")] = None
    start_year: Annotated[int | None, Option(help="Production: the first year to use.")] = None


_READING_BY_AGE = {"indices", *asdict(data.DataOptions())}
_READING_BY_YEAR = {"indices", "decimal", "stock_name"}
# The options that each built-in model takes, besides those that every model takes.
_OPTIONS = {
    "a4a": {*_READING_BY_AGE, *asdict(Submodels()), *asdict(data.A4aOptions())},
    "integrated": {*_READING_BY_AGE, "steepness"},
    "SAM": {"conf", *asdict(Submodels())},
    "iSCAM": {"ctl", "steepness"},
    "production": {*_READING_BY_YEAR, *asdict(ProductionOptions())},
}


def fit(
    *,
    context: typer.Context,
    stock: data.StockPath,
    indices: data.IndicesPath = None,
    model: Annotated[
        str | None, Option(help="a4a (the default), integrated, production or a registered family.")
    ] = None,
    submodels: Submodels,
    a4a: data.A4aOptions,
    conf: Annotated[Path | None, Option(help="SAM's configuration, to fit as SAM does.")] = None,
    ctl: data.Ctl = None,
    steepness: Annotated[float | None, Option(help="Fix the integrated model's steepness.")] = None,
    production: ProductionOptions,
    setting: Annotated[
        Repeated, Option("--set", metavar="NAME=VALUE", help="Change any setting of the model.")
    ] = None,
    options: data.DataOptions,
    out: Annotated[
        Path | None, Option(help="Write the results to a folder, .RData, .rds, .nc or .xlsx.")
    ] = None,
    report: data.Report = None,
    peels: data.Peels = 5,
) -> None:
    """Fit a model and print its summary. An a4a formula that is not given is FLa4a's default."""
    family = "iSCAM" if ctl is not None and model in (None, "integrated") else model or "a4a"
    family = "SAM" if conf is not None and family == "a4a" else family
    model_class = family_named(model or "a4a")
    reading = _READING_BY_AGE if hasattr(model_class, "from_stock") else _READING_BY_YEAR
    _refuse_other_options(context, family, _OPTIONS.get(family, reading))
    built: Model[Fit]
    if ctl is not None:
        built = read_iscam(stock, ctl)
    elif family in ("a4a", "SAM"):
        settings = asdict(submodels)
        for name in ("qmodel", "vmodel"):
            settings[name] = data.by_name(settings[name], f"--{name}", pattern=NAMED_FORMULA)
        if conf is None:
            built = A4aModel(**settings | a4a.settings(options, stock, indices))
        else:
            built = read_sam(stock, conf=conf, **{k: v for k, v in settings.items() if v})
    elif family == "production":
        settings = asdict(production)
        settings["depletion"] = production.depletion and data.number_or_word(production.depletion)
        tables = read_catch_and_indices(stock, options.decimal, indices, options.stock_name)
        built = ProductionModel(*tables, **settings, name=options.stock_name or stock.stem)
    elif hasattr(model_class, "from_stock"):
        built = model_class.from_stock(*options.read(stock, indices).values())
    elif hasattr(model_class, "from_series"):
        tables = read_catch_and_indices(stock, options.decimal, indices, options.stock_name)
        built = model_class.from_series(*tables)
    else:
        raise DataError(f"The {family} model needs from_stock or from_series to read files.")
    changes = ({} if steepness is None else {"steepness": steepness}) | _parse_settings(setting)
    built = built.update(**changes) if changes else built
    outputs.prepare_for_fit(out, report, [stock, indices, ctl, conf])
    with collected(DataWarning, FitWarning):  # The summary lists these warnings.
        result = built.fit()
    print(result.summary())
    if out is not None:
        write_results(result, out)
        print(f"\nThe results are in {out}")
    if report is not None:
        write_report(result, report, peels=peels)
        print(f"\nThe report is {report}")
    if not result.converged:
        raise typer.Exit(1)


def _parse_settings(texts: Repeated) -> dict[str, object]:
    """Parse each `--set NAME=VALUE`. A value is a number, true, false, or else text."""
    named = data.by_name(texts, "--set", data.number_or_word, r"(\w+)=(.+)") or {}
    if not isinstance(named, dict):
        raise DataError("Give each --set as NAME=VALUE.")
    return {name: _BOOLEANS.get(str(value).lower(), value) for name, value in named.items()}


def _refuse_other_options(context: typer.Context, family: str, allowed: set[str]) -> None:
    """Refuse the options of other models, so that nobody believes that they had an effect."""
    flags = [
        name.upper() if name == "indices" else f"--{name.replace('_', '-')}"
        for name in sorted(set().union(*_OPTIONS.values()) - allowed)
        if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"
    ]
    if flags:
        raise DataError(f"The {family} model does not take {listing(flags)}. See --model.")
