"""Optional abilities of a family. A function that needs one says so when a family lacks it."""

from collections.abc import Callable, Mapping
from typing import ClassVar, Protocol, Self, TypeVar, cast, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from pya4a.arrays import Floats
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.assessment.monitoring import Monitoring
from pya4a.assessment.paths import Paths, StateEstimates
from pya4a.assessment.simulator import Simulator
from pya4a.errors import NotApplicableError
from pya4a.objects import Index, Stock
from pya4a.wording import listing

P = TypeVar("P")
_ABILITY_IN_WORDS = {
    "CanPeel": "drop years of data",
    "CanPeelByFleet": "drop each fleet's own last years",
    "CanDropIndex": "drop an index",
    "CanScaleM": "have natural mortality",
    "CanPredictIndices": "predict indices where they were not observed",
    "CanPredictRecruits": "have a stock-recruit curve",
    "HasNumbersAtAge": "have numbers at age",
    "CanAdvise": "estimate a stock that can be projected",
    "CanSimulate": "simulate data",
    "HasStates": "have numbers and F that are random states",
    "CanMonitor": "simulate the data of future years",
    "CanTakeNewData": "refit itself to a longer stock and its indices",
}


class CanPeel(Protocol):
    """A model that can drop its last years, as `retro` and `hindcast` need."""

    def peel(self, end: int, *, hold_k: bool, hide_last: bool) -> Model[Fit]:
        """Copy the model without the data after the year `end`.

        With `hold_k`, a smooth over years keeps its size. With `hide_last`, the indices of the
        year `end` are predicted and not fitted.
        """


class CanPeelByFleet(Protocol):
    """A model whose indices can each drop their own last years, as `retro(by="fleet")` needs."""

    def peel_by_fleet(self, end: int, *, hold_k: bool) -> Model[Fit]:
        """Copy the model to end in `end`. Each index loses as many years as the catch does."""


class CanDropIndex(Protocol):
    """A model that can do without an index, as `leave_one_out` needs."""

    def without_index(self, name: str) -> Model[Fit]:
        """Copy the model without one of its `index_names`."""


class CanTakeNewData(Protocol):
    """A model that can be the assessment of a closed loop, as `evaluate` needs."""

    stock: Stock
    indices: Mapping[str, Index]

    @property
    def formulas(self) -> Mapping[str, str]:
        """The text of each submodel's formula, by its label."""

    def with_data(self, stock: Stock, indices: Mapping[str, Index], *, hold_k: bool) -> Model[Fit]:
        """Copy the model for data that end in another year. `hold_k` is as in `CanPeel`."""


class CanTakeDataOf(Protocol):
    """A model that can be given the data of a later one, as `advice_change` needs."""

    def on_data_of(self, later: Self, *, with_new_years: bool) -> Model[Fit]:
        """Copy the model for the later one's data: all, or only the years that this one has."""


class CanScaleM(Protocol):
    """A model with natural mortality, as `profile(fit, "m")` needs."""

    def with_m_times(self, factor: float, params: pd.Series) -> Model[Fit]:
        """Copy the model with natural mortality multiplied by `factor`.

        If M is estimated, its value in `params` is the one that is multiplied.
        """


class HasSecondOpinion(Protocol):
    """A model whose data can be given to one of another structure, as `check` does."""

    def second_opinion(self) -> Model[Fit] | None:
        """Return that model, or None if there is none for this one."""


class CanPredictIndices(Protocol):
    """A fit that predicts its indices where they were not observed, as `hindcast` needs."""

    @property
    def index(self) -> dict[str, xr.DataArray]:
        """Each fitted index, by year and perhaps by age."""


class HasPredictionSds(Protocol):
    """A fit that says how far an index may be from its prediction, for a hindcast's log score."""

    def index_prediction_sds(self) -> dict[str, xr.DataArray]:
        """Return the sd of each log index about `index`, with the uncertainty of the fit."""


class CanPredictRecruits(Protocol):
    """A fit that may have a stock-recruit curve, as `recruitment_residuals` needs."""

    def recruitment_predictions(self) -> pd.DataFrame | None:
        """Tabulate the recruits that the curve applies to, or return None if there is no curve.

        The columns are the `year` of recruitment, the `ssb` that spawned them, the `recruits`, the
        median that was `expected`, and the `sd` of the log about it.
        """


class HasProcesses(Protocol):
    """A fit with random processes, as `process_residuals` needs."""

    def drawn_process_residuals(self, random: np.random.Generator) -> pd.DataFrame:
        """Tabulate the `process`, `age`, `year` and `residual` of one draw of the states."""


class HasNumbersAtAge(Protocol):
    """A fit whose age compositions can be raised to numbers, for `cohort_consistency`."""

    def observed_numbers(self) -> pd.DataFrame:
        """Tabulate the `source`, `age`, `year` and `observed` numbers of each composition."""


class IsMarginal(Protocol):
    """A fit whose likelihood is integrated over coefficients that have a flat density."""

    def coefficients_without_prior(self) -> int:
        """Count them. The likelihood has an arbitrary constant for each."""


class CanAdvise(Protocol):
    """A fit that can be projected, as reference points, status and forecasts need."""

    @property
    def stock(self) -> Stock:
        """A stock with the estimated `stock_n` and `harvest`, and with its weights and biology."""


class CanSimulate(CanAdvise, Protocol):
    """A fit that can simulate data, as `simulate`, `sample`, `self_test` and `average` need."""

    @property
    def simulator(self) -> Simulator:
        """The model's predictions at many draws of its coordinates."""


class HasStates(CanAdvise, Protocol):
    """A state-space fit, as `method="sam"` needs."""

    def state_estimates(self) -> StateEstimates:
        """Return the estimated states, with those of any year after the last catch."""

    def drawn_paths(
        self, base_year: int, years: int, count: int, random: np.random.Generator
    ) -> Paths:
        """Draw `count` paths, each of as many `years` as are given from the base year on."""


class CanMonitor(Protocol):
    """A fit that can simulate the data of future years, as `evaluate` needs for an assessment."""

    def monitoring(self, x: Floats) -> Monitoring:
        """Say how each source would observe the stock, at the simulator's draws `x`."""


def _lacking(item: object, ability: Callable[..., object]) -> list[str]:
    members = (name for name in dir(ability) if not name.startswith("_"))
    return [name for name in members if not hasattr(type(item), name)]


def has_ability(item: object, ability: Callable[..., object]) -> bool:
    return not _lacking(item, ability)


def require(item: object, ability: Callable[..., P], verb: str) -> P:
    """Return the model or fit if it has the ability, or else raise NotApplicableError."""
    lacking = _lacking(item, ability)
    if lacking:
        raise NotApplicableError(
            f"{verb} cannot be used with {type(item).__name__}, since this kind of model does not "
            f"{_ABILITY_IN_WORDS[ability.__name__]} (it has no {listing(lacking)})."
        )
    return cast(P, item)


@runtime_checkable
class HasFormulas(Protocol):
    """A model whose formulas `explore` can check before it fits anything."""

    formula_settings: ClassVar[tuple[str, ...]]

    def check_formula(self, setting: str, value: object) -> None:
        """Raise the FormulaError that this value of one of `formula_settings` would, if any."""
