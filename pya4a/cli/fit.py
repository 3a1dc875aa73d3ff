"""`pya4a fit`."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from pya4a.errors import DataError, DataWarning, FitWarning
from pya4a.io.reading import read_contents
from pya4a.io.results import prepare_folder, write_results
from pya4a.models.a4a import A4aModel
from pya4a.wording import suggestion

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
    stock_name: Annotated[str | None, Option(help="The stock to take, of several.")] = None,
    indices_name: Annotated[str | None, Option(help="The indices to take, of several.")] = None,
    out: Annotated[Path | None, Option(help="Write the results as CSV to this folder.")] = None,
) -> None:
    """Fit the a4a model and print its summary. A formula that is not given is FLa4a's default."""
    first = read_contents(stock)
    second = first if indices is None else read_contents(indices)
    objects = {**second.objects, **first.objects}
    if covar is not None and covar not in objects:
        raise DataError(f"The data files hold no '{covar}'. {suggestion(covar, objects)}")
    model = A4aModel(
        first.stock(stock_name),
        second.indices(indices_name),
        fmodel=fmodel,
        qmodel=_by_fleet(qmodel, "--qmodel"),
        srmodel=srmodel,
        n1model=n1model,
        vmodel=_by_fleet(vmodel, "--vmodel"),
        sd=_by_fleet(sd, "--sd", _number_or_word),
        covar=None if covar is None else _named(covar, objects[covar]),
        zeros=_number_or_word(zeros),
        extra_year=extra_year,
        starts=starts,
        seed=seed,
    )
    if out is not None:
        prepare_folder(out)
    with warnings.catch_warnings():
        for category in (DataWarning, FitWarning):  # the summary lists them
            warnings.simplefilter("ignore", category)
        result = model.fit()
    print(result.summary())
    if out is not None:
        write_results(result, out)
        print(f"\nThe results are in {out}")
    if not result.converged:
        raise typer.Exit(1)


def _named(name: str, covariates: Any) -> Any:
    return covariates if isinstance(covariates, dict) else {name: covariates}


def _number_or_word(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def _by_fleet(texts: list[str] | None, flag: str, convert: Callable[[str], Any] = str) -> Any:
    """One value, a list, or a dict where each is NAME=VALUE."""
    if not texts:
        return None
    # A formula's own '=' comes after its '~', or inside a call.
    pattern = r"(.+)=(.+)" if flag == "--sd" else r"([^~]+?)=\s*((?:log\s*\(?\s*\w+\s*\)?\s*)?~.*)"
    named = [match for text in texts if (match := re.fullmatch(pattern, text, re.DOTALL))]
    if not named:
        return convert(texts[0]) if len(texts) == 1 else [convert(text) for text in texts]
    by_name = {match[1].strip(): convert(match[2]) for match in named}
    if len(by_name) < len(texts):
        raise DataError(f"Give every {flag} a different name, or give none a name.")
    return by_name
