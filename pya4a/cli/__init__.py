"""The `pya4a` command. It exits 0 on success, 1 where a fit failed, and 2 on bad input."""

import io
import sys
import warnings
from importlib.metadata import version as installed_version
from typing import Annotated

import typer

from pya4a.cli.convert import convert
from pya4a.cli.explore import explore
from pya4a.cli.fit import fit
from pya4a.errors import Error
from pya4a.io.files import protecting_inputs

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(fit)
app.command()(explore)
app.command()(convert)


def _show_version(asked: bool) -> None:
    if asked:
        print("pya4a", installed_version("pya4a"))
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fish stock assessment from formulas, in the style of FLR's a4a."""
    context.with_resource(protecting_inputs())


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="replace"
        )  # a stock's name may not fit the terminal's encoding
    warnings.formatwarning = lambda message, *_, **__: f"Note: {message}\n"
    try:
        app(prog_name="pya4a")
    except Error as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
