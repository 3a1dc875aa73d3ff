"""The arguments that all advice shares."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from pya4a.errors import DataError
from pya4a.objects.composite import whole_numbers
from pya4a.wording import suggestion


@dataclass(frozen=True)
class Assumptions:
    """The user's choices, and two that depend on the kind of advice.

    `usual` is the recruitment where there is no curve. With `gives_chances`, recruitment varies
    even if the user chose a mean or a curve with no sd.
    """

    years: int | None = None
    recruitment: Any = None
    recruitment_years: Any = None
    shares: Any = None
    usual: str = "geomean"
    gives_chances: bool = False

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Assumptions":
        known = ("years", "recruitment", "recruitment_years", "shares")
        for name in given.keys() - set(known):
            raise DataError(f"There is no option '{name}'. {suggestion(name, known)}")
        return cls(**given)


def by_year(values: Any) -> dict[int, Any] | None:
    """Values that carry their years: a dict, a Series, or a DataArray over `year`."""
    if isinstance(values, xr.DataArray) and values.dims == ("year",):
        values = values.to_series()
    if not isinstance(values, Mapping | pd.Series):
        return None
    years = whole_numbers(values.keys(), "years")
    if len(set(years)) < len(years):
        raise DataError("Give one value a year. Some years are repeated.")
    return dict(zip(years, (value for _, value in values.items()), strict=True))


def listed(values: Any) -> list[Any]:
    """One value, or several."""
    try:
        return [values] if isinstance(values, str) else list(values)
    except TypeError:
        return [values]
