"""The command `pya4a explore`."""

import contextlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from pya4a.analysis import explore as exploring
from pya4a.cli import data, outputs
from pya4a.errors import DataError, FitWarning, collected, require_extra
from pya4a.inference.batch import Executor
from pya4a.io.results import write_table
from pya4a.models.a4a import A4aModel
from pya4a.report import write_report

Alternatives = Annotated[data.Repeated, Option(help="A formula to try. Repeat it for each one.")]


@dataclass(frozen=True)
class Candidates:
    """The values to try for each setting of the a4a model."""

    fmodel: Alternatives = None
    qmodel: Alternatives = None
    srmodel: Alternatives = None
    n1model: Alternatives = None
    vmodel: Alternatives = None
    smoothing: Annotated[data.Repeated, Option(help="'auto' or 'none'. Repeat it for both.")] = None
    preset: Annotated[
        data.Repeated, Option(help="'auto', 'state-space' or 'none'. Repeat it for each one.")
    ] = None


def explore(
    *,
    stock: data.StockPath,
    indices: data.IndicesPath = None,
    candidates: Candidates,
    a4a: data.A4aOptions,
    rank_by: Annotated[str, Option(help="'aic', or 'prediction' of the indices.")] = "aic",
    retro: Annotated[bool, Option("--retro", help="Add each fit's Mohn's rho.")] = False,
    hindcast: Annotated[bool, Option("--hindcast", help="Add each fit's MASE.")] = False,
    peels: data.Peels = 5,
    workers: Annotated[int | None, Option(min=1, help="Processes to use on this machine.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
    checkpoint: Annotated[Path | None, Option(help="A folder for resuming a stopped run.")] = None,
    options: data.DataOptions,
    out: Annotated[Path | None, Option(help="Write the table: .csv, .xlsx or a folder.")] = None,
    report: data.Report = None,
) -> None:
    """Fit every combination of the formulas given, and rank the fits."""
    alternatives = {name: values for name, values in asdict(candidates).items() if values}
    if not alternatives:
        raise DataError("Give the formulas to try, as in --fmodel ONE --fmodel ANOTHER.")
    first_choices = {name: values[0] for name, values in alternatives.items()}
    if candidates.preset:
        presets = {name: data.preset_named(name) for name in candidates.preset}
        alternatives["preset"] = presets
        first_choices["preset"] = next(filter(None, presets.values()), None)
    model = A4aModel(**a4a.settings(options, stock, indices), **first_choices)
    outputs.prepare_for_explore(out, report, checkpoint, [stock, indices])
    with _executor(scheduler, workers) as executor, collected(FitWarning):
        exploration = exploring.explore(
            model,
            alternatives,
            rank_by=rank_by,
            retro=retro,
            hindcast=hindcast,
            peels=peels,
            executor=executor,
            checkpoint=checkpoint,
        )
    print(exploration)
    table = exploration.table
    if out is not None:
        file = write_table(table.reset_index(), out, outputs.MODELS_TABLE)
        print(f"\nThe table is {file}")
    if report is not None:
        write_report(exploration, report)
        print(f"\nThe report is {report}")
    if not table.sound.any():
        raise typer.Exit(1)


@contextlib.contextmanager
def _executor(scheduler: str | None, workers: int | None) -> Iterator[Executor | None]:
    """Connect to the Dask scheduler if one is given, and otherwise use local processes."""
    if scheduler is None:
        yield workers
        return
    distributed = require_extra("distributed", "cluster", "--scheduler")
    try:
        # Check the address first: a client with a malformed one hangs when it is closed.
        distributed.comm.get_address_host_port(scheduler)
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            typer.echo(f"The scheduler at {scheduler} has no workers. Waiting for one.", err=True)
        yield client
