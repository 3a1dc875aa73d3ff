"""A model: an immutable description of data and settings, which can be fitted and copied."""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, Self

from pya4a.errors import DataError
from pya4a.inference.batch import Executor
from pya4a.wording import suggestion


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model(ABC):
    """Subclasses are frozen dataclasses, whose fields are their data and settings."""

    @abstractmethod
    def fit(self, *, executor: Executor | None = None) -> Any:
        """Estimate the parameters. A fit that fails is a result, with a FitWarning."""

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that would build this model again."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def update(self, **settings: Any) -> Self:
        """A copy with other settings or data."""
        known = self.settings
        for name in settings.keys() - known.keys():
            raise DataError(f"The model has no setting '{name}'. {suggestion(name, known)}")
        return dataclasses.replace(self, **settings)

    def __getstate__(self) -> dict[str, Any]:
        """Only the settings: whatever was computed from them is computed again when needed."""
        return self.settings
