"""The production model's data and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

import pandas as pd
import xarray as xr

from pya4a.assessment.model import F_co
from pya4a.assessment.scaled_model import ScaledModel
from pya4a.inference.priors import Prior
from pya4a.objects import Index, Stock

Catch: TypeAlias = pd.Series | pd.DataFrame | xr.DataArray | Stock
Indices: TypeAlias = (
    pd.Series | pd.DataFrame | Index | Mapping[str, Index | pd.Series] | Sequence[Index | pd.Series]
)
KeptCatch: TypeAlias = pd.Series | xr.DataArray
KeptIndices: TypeAlias = pd.DataFrame | dict[str, Index]
FixedCv: TypeAlias = float | pd.Series | pd.DataFrame | Mapping[str, float | pd.Series | None]
Priors: TypeAlias = Mapping[str, Prior | float] | str | None


@dataclass(frozen=True, eq=False, repr=False)
class ProductionSettings(ScaledModel[F_co]):
    """The fields of `ProductionModel`, which `production` describes."""

    catch: KeptCatch
    indices: KeptIndices
    _: KW_ONLY
    form: str = "fox"
    process_error: bool | float = True
    observation_sd: float | None = None
    fixed_cv: FixedCv = 0.0
    depletion: float | str | None = None
    start_year: int | None = None
    use_timing: bool = True
    extra_year: bool = False
    priors: Priors = None
    name: str = ""
    units: str = "NA"
