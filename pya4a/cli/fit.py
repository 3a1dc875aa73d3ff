"""`pya4a fit`."""

from pathlib import Path
from typing import Annotated, cast

import typer
from typer import Option

from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.assessment.registry import family_named
from pya4a.cli import data, outputs
from pya4a.errors import DataError, DataWarning, FitWarning, collected
from pya4a.io.iscam import read_iscam
from pya4a.io.production import read_catch_and_indices
from pya4a.io.results import write_results
from pya4a.models.a4a import A4aModel
from pya4a.models.production import ProductionModel
from pya4a.report import write_report
from pya4a.wording import listing

# A formula's own '=' comes after its '~', or inside a call.
NAMED_FORMULA = r"([^~]+?)=\s*((?:log\s*\(?\s*\w+\s*\)?\s*)?~.*)"
_SETTING = r"(\w+)=(.+)"
_BY_FLEET = "Give one for all, or repeat it: in order, or as NAME=FORMULA."
_READING = ("indices", "decimal", *data.DataOptions.__dataclass_fields__)
_PRODUCTION = ("form", "process_error", "observation_sd", "fixed_cv", "depletion", "start_year")
# The options that each kind of input takes, besides those that all do.
_OPTIONS = {
    "a4a": (
        *_READING,
        "fmodel",
        "qmodel",
        "srmodel",
        "n1model",
        "vmodel",
        "sd",
        "covar",
        "zeros",
        "extra_year",
        "smoothing",
        "starts",
        "seed",
    ),
    "integrated": (*_READING, "steepness"),
    "iSCAM": ("ctl", "steepness"),
    "production": (*_PRODUCTION, "decimal", "indices", "stock_name"),
}


def fit(
    context: typer.Context,
    stock: data.StockPath,
    indices: data.IndicesPath = None,
    model: Annotated[
        str | None,
        Option(help="a4a (the default), integrated, production, or an installed family."),
    ] = None,
    fmodel: Annotated[str | None, Option(help="Formula for log F.")] = None,
    qmodel: Annotated[list[str] | None, Option(help=f"For log catchability. {_BY_FLEET}")] = None,
    srmodel: Annotated[str | None, Option(help="For log recruitment, or a curve.")] = None,
    n1model: Annotated[str | None, Option(help="For the first year's log numbers.")] = None,
    vmodel: Annotated[
        list[str] | None, Option(help=f"For the log sd, with 'catch' first. {_BY_FLEET}")
    ] = None,
    sd: data.Sd = None,
    covar: data.Covar = None,
    zeros: data.Zeros = "missing",
    extra_year: data.ExtraYear = False,
    smoothing: Annotated[
        str | None, Option(help="'auto' lets the data choose the smoothness.")
    ] = None,
    starts: Annotated[int, Option(min=0, help="Add this many dispersed starts.")] = 0,
    seed: Annotated[int, Option(min=0, help="Seed for those starts.")] = 0,
    ctl: Annotated[
        Path | None, Option(help="iSCAM's control file, where STOCK is its data file.")
    ] = None,
    steepness: Annotated[float | None, Option(help="Fix the integrated model's steepness.")] = None,
    form: Annotated[str, Option(help="Production: fox, schaefer or pella_tomlinson.")] = "fox",
    process_error: Annotated[bool, Option(help="Production: whether there is any.")] = True,
    observation_sd: Annotated[float | None, Option(help="Production: fix the indices' sd.")] = None,
    fixed_cv: Annotated[float, Option(help="Production: a known CV of the indices.")] = 0.0,
    depletion: Annotated[
        str | None, Option(help="Production: the first B/K, or 'estimate'.")
    ] = None,
    start_year: Annotated[int | None, Option(help="Production: the first year to use.")] = None,
    setting: Annotated[
        list[str] | None, Option("--set", help="Any other setting of the model, as NAME=VALUE.")
    ] = None,
    minfbar: data.MinFbar = None,
    maxfbar: data.MaxFbar = None,
    plusgroup: data.PlusGroup = None,
    m: data.Mortality = None,
    startf: data.StartF = None,
    endf: data.EndF = None,
    kind: data.Kind = None,
    ages: data.Ages = None,
    decimal: data.Decimal = None,
    stock_name: data.StockName = None,
    indices_name: data.IndicesName = None,
    out: Annotated[
        Path | None,
        Option(help="Write the results: a folder for CSV, or .RData, .rds, .nc or .xlsx."),
    ] = None,
    report: data.Report = None,
    peels: data.Peels = 5,
) -> None:
    """Fit a model and print its summary. An a4a formula that is not given is FLa4a's default."""
    family = _family(context, model, ctl)
    options = data.DataOptions.of(context)
    built: Model[Fit]
    if ctl is not None:
        built = read_iscam(stock, ctl)
    elif family == "production":
        settings = {name: context.params[name] for name in _PRODUCTION}
        settings["depletion"] = depletion and data.number_or_word(depletion)
        tables = read_catch_and_indices(stock, decimal, indices, stock_name)
        built = ProductionModel(*tables, **settings, name=stock_name or stock.stem)
    elif family != "a4a":
        built = _registered_model(family, options, stock, indices, decimal)
    else:
        built = A4aModel(
            **options.a4a_settings(stock, indices, decimal, sd, covar, zeros),
            fmodel=fmodel,
            qmodel=data.by_name(qmodel, "--qmodel", pattern=NAMED_FORMULA),
            srmodel=srmodel,
            n1model=n1model,
            vmodel=data.by_name(vmodel, "--vmodel", pattern=NAMED_FORMULA),
            smoothing=smoothing,
            extra_year=extra_year,
            starts=starts,
            seed=seed,
        )
    changes = {} if steepness is None else {"steepness": steepness}
    if not isinstance(
        named := data.by_name(setting, "--set", data.number_or_word, _SETTING) or {}, dict
    ):
        raise DataError("Give each --set as NAME=VALUE.")
    built = built.update(**changes | named) if changes or named else built
    outputs.prepare_for_fit(out, report, [stock, indices, ctl])
    with collected(DataWarning, FitWarning):  # The summary lists them.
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


def _registered_model(
    family: str, options: data.DataOptions, stock: Path, indices: Path | None, decimal: str | None
) -> Model[Fit]:
    """Build a family's model from a stock and its indices, or from a catch and indices by year."""
    model = family_named(family)
    if from_stock := getattr(model, "from_stock", None):
        read = options.a4a_settings(stock, indices, decimal, None, None, "missing")
        return cast(Model[Fit], from_stock(read["stock"], read["indices"]))
    if from_series := getattr(model, "from_series", None):
        tables = read_catch_and_indices(stock, decimal, indices, options.stock_name)
        return cast(Model[Fit], from_series(*tables))
    raise DataError(f"The {family} model has no from_stock or from_series, so it reads no files.")


def _family(context: typer.Context, model: str | None, ctl: Path | None) -> str:
    """An option of another model is refused, so that it is not taken to have had an effect."""
    family_named(model or "a4a")
    family = "iSCAM" if ctl is not None and model in (None, "integrated") else model or "a4a"
    others = {name for names in _OPTIONS.values() for name in names} - set(
        _OPTIONS.get(family, _READING)
    )
    given = [
        name
        for name in sorted(others)
        if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"
    ]
    if given:
        flags = listing(
            name.upper() if name == "indices" else f"--{name.replace('_', '-')}" for name in given
        )
        raise DataError(f"The {family} model does not take {flags}. See --model.")
    return family
