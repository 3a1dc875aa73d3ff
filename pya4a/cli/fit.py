"""`pya4a fit`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from pya4a.cli import data
from pya4a.errors import DataWarning, FitWarning
from pya4a.io.results import write_results
from pya4a.models.a4a import A4aModel
from pya4a.report import write_report

# A formula's own '=' comes after its '~', or inside a call.
NAMED_FORMULA = r"([^~]+?)=\s*((?:log\s*\(?\s*\w+\s*\)?\s*)?~.*)"
_BY_FLEET = "Give one for all, or repeat it: in order, or as NAME=FORMULA."


def fit(
    stock: data.StockPath,
    indices: data.IndicesPath = None,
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
    """Fit the a4a model and print its summary. A formula that is not given is FLa4a's default."""
    options = data.DataOptions(
        minfbar, maxfbar, plusgroup, m, startf, endf, kind, ages, stock_name, indices_name
    )
    model = A4aModel(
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
    data.prepare_outputs([out, report], stock, indices)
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
