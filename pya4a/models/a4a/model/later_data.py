"""The settings that give last year's model this year's data, and change nothing else."""

from collections.abc import Mapping
from typing import TypeVar

import pandas as pd
import xarray as xr

from pya4a.assessment.model import Result
from pya4a.models.a4a.data.settings import A4aSettings
from pya4a.objects.composite import Composite
from pya4a.objects.gaps import as_known_in, observed_years, years_past_observations

C = TypeVar("C", bound=Composite)


def data_of_later(
    model: A4aSettings[Result], later: A4aSettings[Result], with_new_years: bool
) -> dict[str, object]:
    """Return the later model's data, with the tables of weights and covariates that go with them.

    The choice of indices and of Fbar's ages is part of the model, so it stays as it was.
    """
    stock = later.stock
    fbar_ages = {"minfbar": model.stock.minfbar, "maxfbar": model.stock.maxfbar}
    if fbar_ages != {"minfbar": stock.minfbar, "maxfbar": stock.maxfbar}:
        stock = stock.replace(**fbar_ages)
    indices = {name: later.indices.get(name, index) for name, index in model.indices.items()}
    if not with_new_years:
        stock = _until_end_of(model.stock, stock)
        indices = {name: _until_end_of(model.indices[name], indices[name]) for name in indices}

    settings: dict[str, object] = {"stock": stock, "indices": indices}
    if with_new_years:
        settings["extra_year"] = later.extra_year
    if later.closed_years is not None:
        settings["closed_years"] = [year for year in later.closed_years if year in stock.years]
    for name in ("weights", "sd", "known_correlation", "covar"):
        own, new = getattr(model, name), getattr(later, name)
        if isinstance(own, Mapping) and isinstance(new, Mapping):
            settings[name] = {
                key: new[key] if _is_table(each) and _is_table(new.get(key)) else each
                for key, each in own.items()
            }
    if _is_table(model.total_catch_sd) and isinstance(later.total_catch_sd, pd.Series):
        settings["total_catch_sd"] = later.total_catch_sd.reindex(stock.years)
    return settings


def _is_table(value: object) -> bool:
    return isinstance(value, xr.DataArray | pd.Series | Mapping)


def _until_end_of(earlier: C, data: C) -> C:
    """Cut the data to the earlier one's last year, and each table to the last that it had then."""
    data = data.window(end=min(int(earlier.years[-1]), int(data.years[-1])))
    last_observed = max(observed_years(earlier), default=0)
    return as_known_in(data, last_observed, years_past_observations(earlier))
