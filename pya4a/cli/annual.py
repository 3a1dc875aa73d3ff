"""The commands `pya4a init` and `pya4a run`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from pya4a.annual import init as writing
from pya4a.annual import run as running
from pya4a.cli.data import IndicesPath


def init(
    data: Annotated[
        Path, Argument(help="The stock's data, or a fit that pya4a, FLa4a or SAM saved.")
    ],
    indices: IndicesPath = None,
    fit: Annotated[
        Path | None, Option(help="A saved fit, or SAM's model.cfg, whose model is to be used.")
    ] = None,
    file: Annotated[Path, Option(help="The file to write.")] = Path(running.FILE_NAME),
) -> None:
    """Write the assessment file that `run` reads, with a comment on each key."""
    written = writing.init(data, indices, fit=fit, file=file)
    argument = "" if written == Path(running.FILE_NAME) else f" {written}"
    print(f"Give your reference points and forecast in {written}. Then use: pya4a run{argument}")


def run(
    file: Annotated[
        Path, Argument(help="The assessment file, or the folder that holds it.")
    ] = Path(running.FILE_NAME),
    out: Annotated[
        Path | None, Option(help="Where to put the output. By default, beside the file.")
    ] = None,
    workers: Annotated[int | None, Option(min=1, help="Processes to use on this machine.")] = None,
) -> None:
    """Fit, check, advise and report, as an assessment file describes."""
    outcome = running.run(file, out=out, executor=workers)
    print(outcome)
    if not outcome.fit.converged:
        raise typer.Exit(1)
