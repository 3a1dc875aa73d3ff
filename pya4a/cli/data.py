"""The options that several commands share, and the reading of the data that they describe."""

import functools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pya4a.errors import DataError
from pya4a.io.any_format import read_named_objects
from pya4a.io.named_objects import NamedObjects
from pya4a.io.reading import chosen_indices, with_stock_settings
from pya4a.objects import Index, Stock
from pya4a.wording import suggestion

_KINDS = "numbers, biomass, ssb, fishable, exploitable, yield, landings or fbar."
_BY_INDEX = "Give one value for all indices, or repeat it as NAME=VALUE."

StockPath = Annotated[Path, Argument(metavar="STOCK", help="A file or folder with the stock.")]
IndicesPath = Annotated[
    Path | None, Argument(metavar="[INDICES]", help="The indices, if they are in another file.")
]
Report = Annotated[Path | None, Option(help="Write an HTML report to this file.")]
Peels = Annotated[int, Option(min=1, help="The number of years to peel for Mohn's rho and MASE.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, '.' or ',', if it is ambiguous.")]
Ctl = Annotated[Path | None, Option(help="iSCAM's control file. Give its data file as the input.")]
Repeated = list[str] | None


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass of options as one argument.

    Typer sees each field as an option of its own, so commands can share a group of options.
    """
    options = _flattened_options(command)

    @functools.wraps(command)
    def run(**values: object) -> None:
        _call_with_groups(command, values)

    keywords = [option.replace(kind=Parameter.KEYWORD_ONLY) for option in options]
    vars(run)["__signature__"] = Signature(keywords)
    run.__annotations__ = {option.name: option.annotation for option in options}
    return run


def _is_group(parameter: Parameter) -> bool:
    return hasattr(parameter.annotation, "__dataclass_fields__")


def _flattened_options(function: Callable[..., object]) -> list[Parameter]:
    """List the options of a command or a group, with those of any groups within it."""
    options = []
    for parameter in signature(function).parameters.values():
        if _is_group(parameter):
            options += _flattened_options(parameter.annotation)
        else:
            options.append(parameter)
    return options


def _call_with_groups(function: Callable[..., object], values: Mapping[str, object]) -> object:
    """Call a command or build a group, after building each group that it takes."""
    arguments = {}
    for name, parameter in signature(function).parameters.items():
        if _is_group(parameter):
            arguments[name] = _call_with_groups(parameter.annotation, values)
        else:
            arguments[name] = values[name]
    return function(**arguments)


@dataclass(frozen=True)
class DataOptions:
    """The options that supply what a file format lacks, or that choose among a file's objects."""

    minfbar: Annotated[int | None, Option(help="The youngest age in Fbar.")] = None
    maxfbar: Annotated[int | None, Option(help="The oldest age in Fbar.")] = None
    plusgroup: Annotated[bool | None, Option(help="Whether the oldest age is a plus group.")] = None
    m: Annotated[
        str | None, Option("--m", help="Natural mortality: one number, or by age as 0.8,0.4,0.2.")
    ] = None
    startf: Annotated[Repeated, Option(help=f"When a survey starts, 0 to 1. {_BY_INDEX}")] = None
    endf: Annotated[Repeated, Option(help=f"When a survey ends, 0 to 1. {_BY_INDEX}")] = None
    kind: Annotated[Repeated, Option(help=f"{_KINDS} {_BY_INDEX}")] = None
    ages: Annotated[Repeated, Option(help=f"An aggregate index's ages, as 2-5. {_BY_INDEX}")] = None
    decimal: Decimal = None
    stock_name: Annotated[str | None, Option(help="The stock to read, of several.")] = None
    indices_name: Annotated[str | None, Option(help="The indices to read, of several.")] = None

    @property
    def for_stock(self) -> bool:
        """Whether any option about the stock was given."""
        values = (self.minfbar, self.maxfbar, self.plusgroup, self.m, self.stock_name)
        return any(value is not None for value in values)

    @property
    def for_indices(self) -> bool:
        """Whether any option about the indices was given."""
        return any((self.startf, self.endf, self.kind, self.ages, self.indices_name))

    def read_files(self, stock: Path, indices: Path | None) -> tuple[NamedObjects, NamedObjects]:
        """Return the objects in the stock's file and in the indices' file, which may be one."""
        if indices is None:
            both = read_named_objects(stock, "both", self.decimal)
            return both, both
        stock_file = read_named_objects(stock, "stock", self.decimal)
        indices_file = read_named_objects(indices, "indices", self.decimal)
        return stock_file, indices_file

    def stock(self, found: NamedObjects) -> Stock:
        """Choose the stock among a file's objects, and apply the options to it."""
        settings: dict[str, object] = {
            "minfbar": self.minfbar,
            "maxfbar": self.maxfbar,
            "plusgroup": self.plusgroup,
        }
        if self.m is not None:
            m = _numbers(self.m, "--m", ",")
            settings["m"] = m[0] if len(m) == 1 else m
        return with_stock_settings(found.stock(self.stock_name), found.path, without_none(settings))

    def indices(self, found: NamedObjects) -> dict[str, Index]:
        """Choose the indices among a file's objects, and apply the options to them."""
        settings = {
            "startf": by_name(self.startf, "--startf", number_or_word),
            "endf": by_name(self.endf, "--endf", number_or_word),
            "kind": by_name(self.kind, "--kind"),
            "ages": by_name(self.ages, "--ages", lambda text: _numbers(text, "--ages", "-")),
        }
        return chosen_indices(found, self.indices_name, without_none(settings))

    def read(self, stock: Path, indices: Path | None, covar: str | None = None) -> dict[str, Any]:
        """Read an age-structured model's `stock` and `indices`, and `covar` if one is named."""
        stock_file, indices_file = self.read_files(stock, indices)
        if not indices and list(stock_file.objects) == ["indices"]:
            raise DataError(
                f"{stock} holds no stock by age. For a table of catch and indices, use "
                "--model production."
            )
        settings = {"stock": self.stock(stock_file), "indices": self.indices(indices_file)}
        if covar is not None:
            objects = {**indices_file.objects, **stock_file.objects}
            if covar not in objects:
                raise DataError(f"The data files hold no '{covar}'. {suggestion(covar, objects)}")
            covariates = objects[covar]
            settings["covar"] = covariates if isinstance(covariates, dict) else {covar: covariates}
        return settings


@dataclass(frozen=True)
class A4aOptions:
    """The settings of an a4a model that both `fit` and `explore` take."""

    sd: Annotated[Repeated, Option(help="Fix the sd: a number, or NAME=NUMBER by fleet.")] = None
    covar: Annotated[
        str | None, Option(help="The name of a covariate, or of a list of them, in the data files.")
    ] = None
    zeros: Annotated[str, Option(help="Treat zeros as 'missing', 'error' or a number.")] = "missing"
    extra_year: Annotated[
        bool, Option("--extra-year", help="Use the indices of the year after the last catch.")
    ] = False

    def settings(self, options: DataOptions, stock: Path, indices: Path | None) -> dict[str, Any]:
        """Read the data, and return them with these settings as arguments for `A4aModel`."""
        return options.read(stock, indices, self.covar) | {
            "sd": by_name(self.sd, "--sd", number_or_word),
            "zeros": number_or_word(self.zeros),
            "extra_year": self.extra_year,
        }


def without_none(settings: Mapping[str, object]) -> dict[str, object]:
    """Keep the settings that were given."""
    return {key: value for key, value in settings.items() if value is not None}


def _numbers(text: str, flag: str, separator: str) -> list[float]:
    try:
        return [float(word) for word in text.split(separator)]
    except ValueError:
        raise DataError(f"{flag} takes numbers with '{separator}' between, not {text!r}.") from None


def number_or_word(text: str) -> str | float:
    """Return the text as a number if it is one, and otherwise unchanged."""
    try:
        return float(text)
    except ValueError:
        return text


def by_name(
    texts: Repeated, flag: str, convert: Callable[[str], object] = str, pattern: str = r"(.+)=(.+)"
) -> Any:
    """Parse a repeatable option into one value, a list, or a dict if each is NAME=VALUE."""
    if not texts:
        return None
    matches = [re.fullmatch(pattern, text, re.DOTALL) for text in texts]
    if not any(matches):
        values = [convert(text) for text in texts]
        return values[0] if len(values) == 1 else values
    values_by_name = {match[1].strip(): convert(match[2]) for match in matches if match}
    if len(values_by_name) < len(texts):
        raise DataError(f"Give every {flag} a different name, or give none a name.")
    return values_by_name


def preset_named(word: str | None) -> str | None:
    """Read `--preset`, for which 'none' stands for no preset."""
    return None if word == "none" else word
