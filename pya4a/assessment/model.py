"""A model: an immutable description of data and settings, which can be fitted and copied."""

import contextlib
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from pya4a.assessment.fingerprint import digest
from pya4a.errors import DataError
from pya4a.inference.batch import Executor
from pya4a.inference.optimum import Optimum
from pya4a.wording import suggestion


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model(ABC):
    """Subclasses are frozen dataclasses, whose fields are their data and settings."""

    _FIT: ClassVar[type[Any]]
    _FORMULA_SETTINGS: ClassVar[tuple[str, ...]] = ()
    _SHORTCUTS: ClassVar[tuple[str, ...]] = ()  # what `update` takes besides the fields

    def fit(self, *, executor: Executor | None = None) -> Any:
        """Estimate the parameters. A fit that fails is a result, with a FitWarning."""
        result = self._fit_one(executor)
        result._warn()
        return result

    # What each family supplies, so that every analysis serves it.

    @abstractmethod
    def _fit_one(self, executor: Executor | None = 1) -> Any:
        """One fit, with no warning."""

    @abstractmethod
    def _fit_from(self, other: Any) -> Any:
        """One fit with no warning, searching from the estimates of a fit of a like model."""

    @property
    @abstractmethod
    def _catch_years(self) -> list[int]: ...

    @property
    @abstractmethod
    def _index_names(self) -> list[str]: ...

    @abstractmethod
    def _observed(self) -> pd.DataFrame:
        """A row an observation: source, age, year and observed."""

    @abstractmethod
    def _total_catch(self) -> tuple[pd.Series, str]:
        """In weight by year, and its units."""

    @abstractmethod
    def _peeled(self, end: int, hold_k: bool, hide_last: bool = False) -> Self:
        """Without the data after `end`, nor the indices that this empties.

        With `hide_last`, the indices of the year `end` are predicted but not fitted.
        """

    @abstractmethod
    def _without_index(self, name: str) -> Self: ...

    @abstractmethod
    def _with_m_times(self, factor: float) -> Self: ...

    def _fit_near(self, other: Any) -> Any:
        """Warm-started, and so in the same basin. If that fails, from the usual start."""
        warm = self._fit_from(other)
        if warm.converged or warm._unidentified():
            return warm
        cold = self._fit_one()
        return cold if cold.converged else warm

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that would build this model again."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _other_settings(self) -> dict[str, str]:
        """The plain settings that are not at their defaults, and that a summary does not list."""
        return {}

    def _check_formula(self, setting: str, value: Any) -> None:
        """Raise the FormulaError that this value of one of `_FORMULA_SETTINGS` would, if any."""
        with contextlib.suppress(DataError):
            self.update(**{setting: value})

    def _data_digest(self) -> str:
        """The same for models whose likelihoods are of the same observations, however named."""
        sources = self._observed().groupby("source")[["age", "year", "observed"]]
        return digest(sorted(digest(rows.to_numpy(float, na_value=np.nan)) for _, rows in sources))

    def _record_of(self, optimum: Optimum) -> dict[str, Any]:
        """What is stored of an optimum, besides its coordinates."""
        return {}

    @abstractmethod
    def _optimum_from(self, record: Mapping[str, Any]) -> Optimum: ...

    def _check_names(self, names: Iterable[str]) -> None:
        known = [*self.settings, *self._SHORTCUTS]
        for name in names:
            if name not in known:
                raise DataError(f"The model has no setting '{name}'. {suggestion(name, known)}")

    def update(self, **settings: Any) -> Self:
        """A copy with other settings or data."""
        self._check_names(settings)
        return dataclasses.replace(self, **settings)

    def __getstate__(self) -> dict[str, Any]:
        """Only the settings: whatever was computed from them is computed again when needed."""
        return self.settings
