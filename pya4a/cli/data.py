"""The options that say how to read data, which the commands share."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from typer import Argument, Context, Option

from pya4a.errors import DataError
from pya4a.io.any_format import read_named_objects
from pya4a.io.named_objects import NamedObjects
from pya4a.io.reading import chosen_indices, with_stock_settings
from pya4a.objects import Index, Stock
from pya4a.wording import suggestion

_FOR_INDICES = "One for all, or repeat it as NAME=VALUE."

StockPath = Annotated[Path, Argument(metavar="STOCK", help="A file or folder with the stock.")]
IndicesPath = Annotated[
    Path | None, Argument(metavar="[INDICES]", help="The indices, unless STOCK holds them.")
]
Sd = Annotated[
    list[str] | None, Option(help="Fix the sd: a number, or NAME=NUMBER for each fleet to fix.")
]
Covar = Annotated[
    str | None, Option(help="The name of a covariate, or of a list of them, in the data files.")
]
Zeros = Annotated[str, Option(help="'missing', 'error', or a number to replace them.")]
ExtraYear = Annotated[
    bool, Option("--extra-year", help="Use the indices of the year after the last catch.")
]
Report = Annotated[Path | None, Option(help="Write an HTML report.")]
Peels = Annotated[int, Option(min=1, help="Years to peel, for Mohn's rho and MASE.")]
MinFbar = Annotated[int | None, Option(help="The youngest age in Fbar.")]
MaxFbar = Annotated[int | None, Option(help="The oldest age in Fbar.")]
PlusGroup = Annotated[
    bool | None,
    Option(
        "--plusgroup/--no-plusgroup",
        help="Whether the oldest age is a plus group.",
        show_default=False,
    ),
]
Mortality = Annotated[
    str | None,
    Option("--m", help="Natural mortality: one number, or one an age, as in 0.8,0.4,0.2."),
]
StartF = Annotated[
    list[str] | None, Option(help=f"When an index's season starts, from 0 to 1. {_FOR_INDICES}")
]
EndF = Annotated[list[str] | None, Option(help=f"When it ends. {_FOR_INDICES}")]
Kind = Annotated[list[str] | None, Option(help=f"numbers, biomass or ssb. {_FOR_INDICES}")]
Ages = Annotated[
    list[str] | None,
    Option(help=f"The ages that an index by year covers, as in 2-5. {_FOR_INDICES}"),
]
Decimal = Annotated[str | None, Option(help="'.' or ',', where a file's numbers leave that open.")]
StockName = Annotated[str | None, Option(help="The stock to take, of several.")]
IndicesName = Annotated[str | None, Option(help="The indices to take, of several.")]


@dataclass(frozen=True)
class DataOptions:
    minfbar: int | None
    maxfbar: int | None
    plusgroup: bool | None
    m: str | None
    startf: list[str] | None
    endf: list[str] | None
    kind: list[str] | None
    ages: list[str] | None
    stock_name: str | None
    indices_name: str | None

    @classmethod
    def of(cls, context: Context) -> Self:
        """From a command that has all of these options."""
        given = {name: context.params[name] for name in cls.__dataclass_fields__}
        lists = {name: list(each) for name, each in given.items() if isinstance(each, tuple)}
        given.update({name: each or None for name, each in lists.items()})
        return cls(**given)

    @property
    def any_given(self) -> bool:
        return self.for_stock or self.for_indices

    @property
    def for_stock(self) -> bool:
        own = (self.minfbar, self.maxfbar, self.plusgroup, self.m, self.stock_name)
        return any(value is not None for value in own)

    @property
    def for_indices(self) -> bool:
        return any((self.startf, self.endf, self.kind, self.ages, self.indices_name))

    def stock(self, contents: NamedObjects) -> Stock:
        m = None if self.m is None else _numbers(self.m, "--m", ",")
        settings = {"minfbar": self.minfbar, "maxfbar": self.maxfbar, "plusgroup": self.plusgroup}
        given = _given({**settings, "m": m[0] if m and len(m) == 1 else m})
        return with_stock_settings(contents.stock(self.stock_name), contents.path, given)

    def indices(self, contents: NamedObjects) -> dict[str, Index]:
        settings = {
            "startf": by_name(self.startf, "--startf", number_or_word),
            "endf": by_name(self.endf, "--endf", number_or_word),
            "kind": by_name(self.kind, "--kind"),
            "ages": by_name(self.ages, "--ages", lambda text: _numbers(text, "--ages", "-")),
        }
        return chosen_indices(contents, self.indices_name, _given(settings))

    def a4a_settings(
        self,
        stock: Path,
        indices: Path | None,
        decimal: str | None,
        sd: list[str] | None,
        covar: str | None,
        zeros: str,
    ) -> dict[str, Any]:
        first = read_named_objects(stock, "stock" if indices else "both", decimal)
        second = read_named_objects(indices, "indices", decimal) if indices else first
        if not indices and list(first.objects) == ["indices"]:
            raise DataError(
                f"{stock} holds no stock by age. For a table of catch and indices, use "
                "--model production."
            )
        settings = {"stock": self.stock(first), "indices": self.indices(second)}
        if covar is not None:
            objects = {**second.objects, **first.objects}
            if covar not in objects:
                raise DataError(f"The data files hold no '{covar}'. {suggestion(covar, objects)}")
            found = objects[covar]
            settings["covar"] = found if isinstance(found, dict) else {covar: found}
        return settings | {
            "sd": by_name(sd, "--sd", number_or_word),
            "zeros": number_or_word(zeros),
        }


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}


def _numbers(text: str, flag: str, separator: str) -> list[float]:
    try:
        return [float(word) for word in text.split(separator)]
    except ValueError:
        raise DataError(f"{flag} takes numbers with '{separator}' between, not {text!r}.") from None


def number_or_word(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def by_name(
    texts: list[str] | None,
    flag: str,
    convert: Callable[[str], Any] = str,
    pattern: str = r"(.+)=(.+)",
) -> Any:
    """One value, a list, or a dict where each is NAME=VALUE."""
    if not texts:
        return None
    named = [match for text in texts if (match := re.fullmatch(pattern, text, re.DOTALL))]
    if not named:
        return convert(texts[0]) if len(texts) == 1 else [convert(text) for text in texts]
    values = {match[1].strip(): convert(match[2]) for match in named}
    if len(values) < len(texts):
        raise DataError(f"Give every {flag} a different name, or give none a name.")
    return values
