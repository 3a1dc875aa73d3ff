"""`pya4a explore`."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Context, Option

from pya4a.analysis import explore as exploring
from pya4a.cli import data, outputs
from pya4a.errors import DataError, FitWarning, collected, require_extra
from pya4a.io.results import write_table
from pya4a.models.a4a import A4aModel
from pya4a.report import write_report

Alternatives = Annotated[list[str] | None, Option(help="Repeat it for each alternative.")]


def explore(
    context: Context,
    stock: data.StockPath,
    indices: data.IndicesPath = None,
    fmodel: Alternatives = None,
    qmodel: Alternatives = None,
    srmodel: Alternatives = None,
    n1model: Alternatives = None,
    vmodel: Alternatives = None,
    smoothing: Annotated[
        list[str] | None, Option(help="'auto' or 'none'. Repeat it for both.")
    ] = None,
    sd: data.Sd = None,
    covar: data.Covar = None,
    zeros: data.Zeros = "missing",
    extra_year: data.ExtraYear = False,
    retro: Annotated[bool, Option("--retro", help="Add each fit's Mohn's rho.")] = False,
    hindcast: Annotated[bool, Option("--hindcast", help="Add each fit's MASE.")] = False,
    peels: data.Peels = 5,
    workers: Annotated[int | None, Option(min=1, help="Processes to use on this machine.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
    checkpoint: Annotated[
        Path | None, Option(help="A folder that lets a stopped run go on.")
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
    out: Annotated[Path | None, Option(help="Write the table: .csv, .xlsx or a folder.")] = None,
    report: data.Report = None,
) -> None:
    """Fit every combination of the formulas given, and rank the fits."""
    options = data.DataOptions.of(context)
    given = {
        "fmodel": fmodel,
        "qmodel": qmodel,
        "srmodel": srmodel,
        "n1model": n1model,
        "vmodel": vmodel,
        "smoothing": smoothing,
    }
    alternatives: dict[str, Any] = {name: values for name, values in given.items() if values}
    if not alternatives:
        raise DataError("Give the formulas to try, as in --fmodel ONE --fmodel ANOTHER.")
    model = A4aModel(
        **options.a4a_settings(stock, indices, decimal, sd, covar, zeros),
        **{name: values[0] for name, values in alternatives.items()},
        extra_year=extra_year,
    )
    outputs.prepare_for_explore(out, report, checkpoint, [stock, indices])
    with (
        _executor(scheduler, workers) as executor,
        collected(FitWarning),
    ):
        checks: dict[str, Any] = {"retro": retro, "hindcast": hindcast, "peels": peels}
        tried = exploring.explore(
            model, alternatives, **checks, executor=executor, checkpoint=checkpoint
        )
    print(tried)
    for number, problems in tried.table.problems[~tried.table.sound].head(5).items():
        print(f"Model {number}: {problems}")
    if out is not None:
        print(f"\nThe table is {write_table(tried.table.reset_index(), out, outputs.MODELS)}")
    if report is not None:
        write_report(tried, report)
        print(f"\nThe report is {report}")
    if not tried.table.sound.any():
        raise typer.Exit(1)


@contextlib.contextmanager
def _executor(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    if scheduler is None:
        yield workers
        return
    distributed = require_extra("distributed", "cluster", "--scheduler")
    try:
        # A client that fails on the form of its address hangs as it is closed.
        distributed.comm.get_address_host_port(scheduler)
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            typer.echo(f"The scheduler at {scheduler} has no workers. Waiting for one.", err=True)
        yield client
