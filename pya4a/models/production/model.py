"""The production model's data and settings, and `production`, which fits it in one call."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pya4a.assessment.copies import copied
from pya4a.assessment.model import Model
from pya4a.errors import DataError, NotApplicableError
from pya4a.inference.batch import Executor
from pya4a.inference.optimum import Optimum
from pya4a.inference.threads import one_thread
from pya4a.models.production import search
from pya4a.models.production.data import catch_series, index_table, prepare
from pya4a.models.production.fit import ProductionFit
from pya4a.models.production.laplace import Laplace
from pya4a.models.production.parameters import Coordinates, read_scalars
from pya4a.objects import Stock
from pya4a.objects.index import chosen_indices
from pya4a.wording import spans


@dataclass(frozen=True, eq=False, repr=False)
class ProductionModel(Model):
    """The data and settings of a production model, checked when it is built. See `production`."""

    catch: Any
    indices: Any
    _: KW_ONLY
    form: str = "fox"
    process_error: bool | float = True
    observation_sd: float | None = None
    fixed_cv: Any = 0.0
    depletion: float | str | None = None
    start_year: int | None = None
    priors: Any = None
    name: str = ""
    units: str = "NA"

    _FIT = ProductionFit

    def __post_init__(self) -> None:
        own = copied(self.settings)
        if isinstance(self.catch, Stock):
            own |= {"name": self.name or self.catch.name}
            own |= {"units": self.catch.catch.units} if self.units == "NA" else {}
        self.__dict__.update(own, catch=catch_series(self.catch), indices=index_table(self.indices))
        self._laplace  # noqa: B018  (building it checks the data)

    @cached_property
    def _laplace(self) -> Laplace:
        data = prepare(self.catch, self.indices, self.start_year, self.fixed_cv)
        coordinates = Coordinates(read_scalars(data, self.settings), data, self.form)
        if not coordinates.free:
            raise DataError("Every parameter is fixed, so there is nothing to fit.")
        return Laplace(coordinates)

    def update(self, **settings: Any) -> Self:
        """A copy with other settings or data. `indices` may be the names of those to keep."""
        if "indices" in settings:
            settings["indices"] = table = index_table(
                chosen_indices(settings["indices"], dict(self.indices.items()))
            )
            if set(table) < set(self.indices):  # what belongs to the others goes with them
                gone = set(self.indices) - set(table)
                if isinstance(self.fixed_cv, Mapping | pd.DataFrame):
                    settings.setdefault(
                        "fixed_cv",
                        {name: cv for name, cv in self.fixed_cv.items() if name not in gone},
                    )
                if isinstance(self.priors, Mapping):
                    renamed = {f"q[{name}]": "q" for name in table if table.shape[1] == 1}
                    kept = {
                        renamed.get(name, name): each
                        for name, each in self.priors.items()
                        if name[2:-1] not in gone or name[:2] != "q["
                    }
                    settings.setdefault("priors", kept)
        return super().update(**settings)

    @np.errstate(all="ignore")
    def _fit_one(self, executor: Executor | None = 1) -> ProductionFit:
        with one_thread():
            return ProductionFit._best_of(self, search.optima(self._laplace))

    @np.errstate(all="ignore")
    def _fit_from(self, other: ProductionFit) -> ProductionFit:
        coordinates, values = self._laplace.coordinates, other.params.to_dict()
        if any(each.name not in values for each in coordinates.free):
            return self._fit_one()
        with one_thread():
            return ProductionFit(self, search.search(self._laplace, values))

    def _optimum_from(self, record: Mapping[str, Any]) -> Optimum:
        return Optimum.at(self._laplace, self._laplace.at(record["coordinates"]))

    @property
    def _catch_years(self) -> list[int]:
        return self._laplace.coordinates.data.years

    @property
    def _index_names(self) -> list[str]:
        return list(self.indices)

    def _observed(self) -> pd.DataFrame:
        data = self._laplace.coordinates.data
        which, when = np.nonzero(data.seen)
        rows = {"source": np.array(data.names)[which], "age": pd.array([None] * len(when), "Int64")}
        observed = self.indices.reindex(data.years).to_numpy().T[data.seen]
        return pd.DataFrame(
            rows
            | {"year": np.array(data.years)[when], "observed": observed, "catch_weight": np.nan}
        )

    def _total_catch(self) -> tuple[pd.Series, str]:
        return self.catch.loc[self._catch_years[0] :], self.units

    def _peeled(self, end: int, hold_k: bool, hide_last: bool = False) -> Self:
        indices = self.indices.loc[: end - hide_last]
        seen = (indices.loc[self._catch_years[0] :] > 0).any()
        return self.update(catch=self.catch.loc[:end], indices=indices.loc[:, seen])

    def _without_index(self, name: str) -> Self:
        return self.update(indices=self.indices.drop(columns=name))

    def _with_m_times(self, factor: float) -> Self:
        raise NotApplicableError("A production model has no natural mortality. Profile r or K.")

    def __repr__(self) -> str:
        years, names = spans(self._catch_years), ", ".join(self.indices)
        return f"<ProductionModel: {self.form}, {years}, {names}>"


def production(
    catch: Any,
    indices: Any,
    *,
    form: str = "fox",
    process_error: bool | float = True,
    observation_sd: float | None = None,
    fixed_cv: Any = 0.0,
    depletion: float | str | None = None,
    start_year: int | None = None,
    priors: Any = None,
    name: str = "",
    units: str = "NA",
) -> ProductionFit:
    """Fit a state-space production model, by the Laplace approximation over its log biomass.

    Args:
        catch: A Series by year, or a Stock.
        indices: A Series, a DataFrame with a column an index, or indices of biomass.
        form: "fox", "schaefer" or "pella_tomlinson".
        process_error: True to estimate its sd, False for none, or its sd.
        observation_sd: The sd of the log indices. By default it is estimated.
        fixed_cv: A known sd beside it: a number or a Series, or a dict or DataFrame by index.
        depletion: The first biomass over K, or "estimate". By default it is 1.
        start_year: The first year to use.
        priors: A dict of `Prior` by parameter, where a number fixes one. Or "uniform", for wide
            uniform priors on all.
        name, units: The stock's name and the catch's units, for summaries and plots.
    """
    model = ProductionModel(
        catch,
        indices,
        form=form,
        process_error=process_error,
        observation_sd=observation_sd,
        fixed_cv=fixed_cv,
        depletion=depletion,
        start_year=start_year,
        priors=priors,
        name=name,
        units=units,
    )
    fit: ProductionFit = model.fit()
    return fit
