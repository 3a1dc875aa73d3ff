"""The `pya4a` command. It exits 0 on success, 1 where a fit failed, and 2 on bad input."""

import io
import os
import re
import sys
import warnings
from importlib.metadata import version as installed_version
from typing import Annotated

import typer
from typer import Option

from pya4a.cli.advise import advise
from pya4a.cli.annual import init, run
from pya4a.cli.convert import convert
from pya4a.cli.data import with_option_groups
from pya4a.cli.explore import explore
from pya4a.cli.fit import fit
from pya4a.cli.inspect import inspect
from pya4a.errors import Error
from pya4a.io.files import protecting_inputs

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (init, run, inspect, fit, advise, explore, convert):
    app.command()(with_option_groups(command))


def _show_version(asked: bool) -> None:
    if asked:
        print("pya4a", installed_version("pya4a"))
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Fish stock assessment from formulas, in the style of FLR's a4a."""
    context.with_resource(protecting_inputs())


def _with_home(argument: str) -> str:
    """Expand a leading ~/ or ~\\ to the home folder. No formula starts that way.

    Shells do not expand it on Windows, or after '='.
    """
    return re.sub(
        r"^(--[\w-]+=)?~(?=[/\\])",
        lambda match: (match[1] or "") + os.path.expanduser("~"),  # noqa: PTH111  (never raises)
        argument,
    )


def main() -> None:
    """Run the command, and print any error in the input with no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A stock's name may not fit the terminal's encoding. Python's stderr escapes it already.
        sys.stdout.reconfigure(errors="replace")
    warnings.formatwarning = lambda message, *_, **__: f"Note: {message}\n"
    arguments = [_with_home(argument) for argument in sys.argv[1:]]
    try:
        # On Windows, Click would take the formula ~s(age) for the home folder of a user.
        app(arguments, prog_name="pya4a", windows_expand_args=False)
    except (Error, MemoryError) as error:
        reason = error if isinstance(error, Error) else "The machine ran out of memory."
        print(f"Error: {reason}", file=sys.stderr)
        sys.exit(2)
