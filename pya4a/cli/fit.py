"""`pya4a fit`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from pya4a.cli import data
from pya4a.errors import DataError, DataWarning, FitWarning
from pya4a.io.files import prepare_folder
from pya4a.io.reading import read_contents
from pya4a.io.results import prepare_results, write_results
from pya4a.models.a4a import A4aModel
from pya4a.report import write_report
from pya4a.wording import suggestion

# A formula's own '=' comes after its '~', or inside a call.
NAMED_FORMULA = r"([^~]+?)=\s*((?:log\s*\(?\s*\w+\s*\)?\s*)?~.*)"
_BY_FLEET = "Give one for all, or repeat it: in order, or as NAME=FORMULA."


def fit(
    stock: Annotated[Path, Argument(metavar="STOCK", help="A file or folder with the stock.")],
    indices: Annotated[
        Path | None, Argument(metavar="[INDICES]", help="The indices, unless STOCK holds them.")
    ] = None,
    fmodel: Annotated[str | None, Option(help="Formula for log F.")] = None,
    qmodel: Annotated[list[str] | None, Option(help=f"For log catchability. {_BY_FLEET}")] = None,
    srmodel: Annotated[str | None, Option(help="For log recruitment, or a curve.")] = None,
    n1model: Annotated[str | None, Option(help="For the first year's log numbers.")] = None,
    vmodel: Annotated[
        list[str] | None, Option(help=f"For the log sd, with 'catch' first. {_BY_FLEET}")
    ] = None,
    sd: Annotated[
        list[str] | None, Option(help="Fix the sd: a number, or NAME=NUMBER for each fleet to fix.")
    ] = None,
    covar: Annotated[
        str | None, Option(help="The name of a covariate, or of a list of them, in the data files.")
    ] = None,
    zeros: Annotated[
        str, Option(help="'missing', 'error', or a number to replace them.")
    ] = "missing",
    extra_year: Annotated[
        bool, Option("--extra-year", help="Use the indices of the year after the last catch.")
    ] = False,
    starts: Annotated[int, Option(min=0, help="Add this many dispersed starts.")] = 0,
    seed: Annotated[int, Option(min=0, help="Seed for those starts.")] = 0,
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
    report: Annotated[Path | None, Option(help="Write an HTML report, with the checks.")] = None,
    peels: Annotated[int, Option(min=1, help="Years to peel in the report's checks.")] = 5,
) -> None:
    """Fit the a4a model and print its summary. A formula that is not given is FLa4a's default."""
    options = data.DataOptions(
        minfbar, maxfbar, plusgroup, m, startf, endf, kind, ages, stock_name, indices_name
    )
    first = read_contents(stock, "stock" if indices else "both", decimal)
    second = read_contents(indices, "indices", decimal) if indices else first
    objects = {**second.objects, **first.objects}
    if covar is not None and covar not in objects:
        raise DataError(f"The data files hold no '{covar}'. {suggestion(covar, objects)}")
    model = A4aModel(
        options.stock(first),
        options.indices(second),
        fmodel=fmodel,
        qmodel=data.by_name(qmodel, "--qmodel", pattern=NAMED_FORMULA),
        srmodel=srmodel,
        n1model=n1model,
        vmodel=data.by_name(vmodel, "--vmodel", pattern=NAMED_FORMULA),
        sd=data.by_name(sd, "--sd", data.number_or_word),
        covar=None if covar is None else _named(covar, objects[covar]),
        zeros=data.number_or_word(zeros),
        extra_year=extra_year,
        starts=starts,
        seed=seed,
    )
    if out is not None:
        data.refuse_overwriting(out, stock, indices)
        prepare_results(out)
    if report is not None:
        data.refuse_overwriting(report, stock, indices)
        prepare_folder(report.parent)
    with warnings.catch_warnings():
        for category in (DataWarning, FitWarning):  # the summary lists them
            warnings.simplefilter("ignore", category)
        result = model.fit()
    print(result.summary())
    if out is not None:
        write_results(result, out)
        print(f"\nThe results are in {out}")
    if report is not None:
        write_report(result, report, peels=peels)
        print(f"\nThe report is {report}")
    if not result.converged:
        raise typer.Exit(1)


def _named(name: str, covariates: Any) -> Any:
    return covariates if isinstance(covariates, dict) else {name: covariates}
