"""The a4a model's data and settings, and the checks that need no formula."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pya4a import limits
from pya4a.arguments import is_number
from pya4a.assessment.model import F_co
from pya4a.assessment.scaled_model import ScaledModel
from pya4a.errors import DataError
from pya4a.models.a4a.data.arrays import CATCH
from pya4a.objects import Index, Stock
from pya4a.objects.coerce import Table
from pya4a.objects.composite import whole_numbers
from pya4a.objects.index import named_indices
from pya4a.wording import spans

FleetFormulas: TypeAlias = str | Sequence[str | None] | Mapping[str, str | None] | None
FixedSd: TypeAlias = float | Mapping[str, float | None] | None
Covariates: TypeAlias = Mapping[str, Table] | pd.DataFrame | xr.Dataset | None


class HasEstimates(Protocol):
    """A fit or a stock, from whose F and numbers a search can start."""

    @property
    def harvest(self) -> xr.DataArray: ...
    @property
    def stock_n(self) -> xr.DataArray: ...


Start: TypeAlias = HasEstimates | Mapping[str, Table] | None


@dataclass(frozen=True, eq=False, repr=False)
class A4aSettings(ScaledModel[F_co]):
    """The fields of `A4aModel`, which `sca` describes."""

    stock: Stock
    indices: Mapping[str, Index]
    _: KW_ONLY
    fmodel: str | None = None
    qmodel: FleetFormulas = None
    srmodel: str | None = None
    n1model: str | None = None
    vmodel: FleetFormulas = None
    covar: Covariates = None
    sd: FixedSd = None
    zeros: str | float = "missing"
    extra_year: bool = False
    closed_years: Sequence[int] | None = None
    smoothing: str | None = None
    start: Start = None
    starts: int = 0
    seed: int | None = 0

    def __post_init__(self) -> None:
        if not isinstance(self.stock, Stock):
            raise DataError(
                f"The stock must be a Stock, not {type(self.stock).__name__}. See read_stock()."
            )
        super().__post_init__()
        self.__dict__["indices"] = named_indices(self.indices)
        if self.closed_years is not None:
            self.__dict__["closed_years"] = self._checked_closed_years()
        self._check_settings()

    @property
    @abstractmethod
    def formulas(self) -> dict[str, str]:
        """Each submodel's formula, defaults included, by labels such as 'qmodel[BTS]'."""

    def _checked_closed_years(self) -> list[int]:
        given = self.closed_years
        years = whole_numbers(given if isinstance(given, Iterable) else [given], "closed_years")
        if unknown := set(years) - set(self.stock.years):
            raise DataError(f"closed_years has {spans(unknown)}, which the stock does not.")
        return sorted(set(years))

    def _check_settings(self) -> None:
        limits.check(len(self.indices), limits.INDICES, "indices", "The model")
        if CATCH in self.indices:
            raise DataError("'catch' names the stock's catch: give that index another name.")
        if str(self.zeros) not in ("missing", "error") and not (
            is_number(self.zeros) and self.zeros > 0
        ):
            raise DataError(
                f'zeros must be "missing", "error" or a number above zero, not {self.zeros!r}.'
            )
        if str(self.smoothing).lower() not in ("none", "auto"):
            raise DataError(f'smoothing must be "auto" or None, not {self.smoothing!r}.')
        if not isinstance(self.extra_year, bool | np.bool_):
            raise DataError(f"extra_year must be True or False, not {self.extra_year!r}.")
        for name, value in (("starts", self.starts), ("seed", self.seed)):
            if value is not None and not (isinstance(value, int | np.integer) and value >= 0):
                raise DataError(f"{name} must be a whole number, zero or more, not {value!r}.")
