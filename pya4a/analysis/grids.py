"""The combinations of settings that `explore` fits."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd

from pya4a import limits
from pya4a.assessment.abilities import HasFormulas
from pya4a.assessment.copies import copied
from pya4a.assessment.fingerprint import digest
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model, check_setting_names
from pya4a.errors import DataError, FormulaError

# A grid's number, then the place of each of its settings' values.
Choice: TypeAlias = tuple[int, ...]
Alternatives: TypeAlias = Mapping[str, object] | Sequence[Mapping[str, object]]
_FORM = 'Give a dict such as {"fmodel": [one, another]}, or a list of such dicts.'


class Option(NamedTuple):
    label: Hashable
    value: object


class Grids:
    def __init__(self, model: Model[Fit], alternatives: Alternatives) -> None:
        given = [alternatives] if isinstance(alternatives, Mapping) else alternatives
        if (
            not isinstance(given, Sequence)
            or not given
            or not all(isinstance(each, Mapping) for each in given)
        ):
            raise DataError(f"The alternatives cannot be read. {_FORM}")
        self.model = model
        self.grids = [
            {name: _options(name, copied(values)) for name, values in each.items()}
            for each in given
        ]
        self.names = list(dict.fromkeys(name for grid in self.grids for name in grid))
        check_setting_names(model, self.names)
        self.formula_settings = model.formula_settings if isinstance(model, HasFormulas) else ()
        sizes = [math.prod(map(len, grid.values())) for grid in self.grids]
        limits.check(sum(sizes), limits.MODELS, "models", "The exploration")

    def choices(self) -> list[Choice]:
        return [
            (number, *places)
            for number, grid in enumerate(self.grids)
            for places in itertools.product(*(range(len(options)) for options in grid.values()))
        ]

    def _chosen(self, choice: Choice) -> dict[str, Option]:
        pairs = zip(self.grids[choice[0]].items(), choice[1:], strict=True)
        return {name: options[place] for (name, options), place in pairs}

    def model_of(self, choice: Choice) -> Model[Fit]:
        return self.model.update(
            **{name: each.value for name, each in self._chosen(choice).items()}
        )

    def labels(self, choice: Choice) -> dict[str, Hashable]:
        """A setting that this grid does not vary shows the model's own value."""
        chosen, own = self._chosen(choice), self.model.settings
        return {
            name: chosen[name].label if name in chosen else _label(own.get(name, ...), "as given")
            for name in self.names
        }

    def keys(self, choices: list[Choice]) -> list[str]:
        """A fingerprint of each choice's values, whatever their labels or places."""
        digests = [
            [[digest([name, option.value]) for option in options] for name, options in grid.items()]
            for grid in self.grids
        ]
        return [
            digest(sorted(each[place] for each, place in zip(digests[number], places, strict=True)))
            for number, *places in choices
        ]

    def check_formulas(self) -> None:
        """Raise a formula's fault if it suits none of its grid's data. Other faults make rows."""
        for number, grid in enumerate(self.grids):
            formulas = [name for name in grid if name in self.formula_settings]
            if not formulas:
                continue
            first = self._first_model(number, {})
            for name in formulas:
                for place, option in enumerate(grid[name]):
                    if first is not None and place == 0:
                        continue
                    try:
                        cast(HasFormulas, first or self.model).check_formula(name, option.value)
                    except FormulaError:
                        if self._first_model(number, {name: place}) is None:
                            raise

    def _first_model(self, number: int, places: dict[str, int]) -> Model[Fit] | None:
        """On any of the grid's data, with its first formulas or those at `places`."""
        ranges = [
            [places.get(name, 0)] if name in self.formula_settings else range(len(options))
            for name, options in self.grids[number].items()
        ]
        fault = None
        for chosen in itertools.product(*ranges):
            try:
                return self.model_of((number, *chosen))
            except FormulaError as error:
                fault = fault or error
            except DataError:
                continue
        if fault:
            raise fault
        return None


def _options(name: str, values: object) -> list[Option]:
    if isinstance(values, Mapping | pd.Series):
        options = [Option(*pair) for pair in values.items()]
    elif isinstance(values, list | tuple | range) or (
        isinstance(values, np.ndarray) and values.ndim
    ):
        options = [Option(_label(each, f"{name} {i}"), each) for i, each in enumerate(values, 1)]
    elif isinstance(values, str):
        options = [Option(values, values)]
    else:
        raise DataError(f"{name} needs a list of values, or a dict of them by label. {_FORM}")
    if not options:
        raise DataError(f"{name} has no values to try.")
    return options


def _label(value: object, otherwise: str) -> Hashable:
    if value is None:
        return "default"
    if isinstance(value, str | int | float | np.number):
        return value
    if isinstance(value, list | tuple) and all(
        isinstance(each, str | int | float) for each in value
    ):
        return ", ".join(map(str, value)) or "none"
    if isinstance(value, Mapping) and all(
        isinstance(each, str | int | float) for each in value.values()
    ):
        return ", ".join(f"{key}={each}" for key, each in value.items())
    return otherwise
