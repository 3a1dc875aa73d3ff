"""The production model, and `production`, which fits it in one call."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd

from pya4a.arrays import Floats
from pya4a.assessment.model import Result
from pya4a.assessment.observations import Source, observation_table, with_units
from pya4a.assessment.registry import register
from pya4a.errors import DataError
from pya4a.inference.batch import Executor
from pya4a.inference.estimates import Parameters, Reparametrisation
from pya4a.inference.optimiser import Method
from pya4a.inference.optimum import Optimum
from pya4a.models.production.data.arrays import catch_series, index_table, prepare
from pya4a.models.production.data.settings import (
    Catch,
    FixedCv,
    Indices,
    Priors,
    ProductionSettings,
)
from pya4a.models.production.fit import ProductionFit
from pya4a.models.production.likelihood.laplace import Laplace
from pya4a.models.production.parameters import Coordinates, read_scalars
from pya4a.models.production.search import first_values, optima, search
from pya4a.objects import Stock
from pya4a.objects.index import chosen_indices
from pya4a.wording import spans


@dataclass(frozen=True, eq=False, repr=False)
class ProductionModel(ProductionSettings[ProductionFit]):
    """The data and settings of a production model, checked when it is built.

    Its parameters are those of `production`.

    Examples
    --------
    >>> hake = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
    >>> pya4a.ProductionModel(hake.catch_kt, hake.cpue)
    <ProductionModel: fox, 1965-1987, cpue>
    """

    fit_class = ProductionFit

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(stock := self.catch, Stock):
            units = stock.catch.units if self.units == "NA" else self.units
            self.__dict__.update(name=self.name or stock.name, units=units)
        self.__dict__.update(catch=catch_series(self.catch), indices=index_table(self.indices))
        self.objective  # noqa: B018  (Building it checks the data.)

    @cached_property
    def objective(self) -> Laplace:
        data = prepare(self.catch, self.indices, self.start_year, self.fixed_cv)
        coordinates = Coordinates(read_scalars(data, self), data, self.form)
        if not coordinates.free:
            raise DataError("Every parameter is fixed, so there is nothing to fit.")
        return Laplace(coordinates)

    def update(self, **settings: Any) -> Self:
        """A copy with other settings or data. `indices` may be the names of those to keep."""
        if "indices" in settings:
            chosen = chosen_indices(settings["indices"], dict(self.indices.items()))
            settings["indices"] = table = index_table(chosen)
            if set(table) < set(self.indices):
                settings = self._settings_for(list(table)) | settings
        return super().update(**settings)

    def _settings_for(self, kept: list[str]) -> dict[str, object]:
        """Drop the fixed CVs and the priors on q of the indices that are not kept."""
        gone = set(self.indices) - set(kept)
        found: dict[str, object] = {}
        if isinstance(self.fixed_cv, Mapping | pd.DataFrame):
            found["fixed_cv"] = {name: cv for name, cv in self.fixed_cv.items() if name not in gone}
        if isinstance(self.priors, Mapping):
            dropped = {f"q[{name}]" for name in gone}
            renamed = {f"q[{kept[0]}]": "q"} if len(kept) == 1 else {}
            priors = ((name, each) for name, each in self.priors.items() if name not in dropped)
            found["priors"] = {renamed.get(name, name): each for name, each in priors}
        return found

    def observations(self) -> pd.DataFrame:
        data = self.objective.coordinates.data
        values = self.indices.reindex(data.years).to_numpy().T
        return observation_table(
            Source(name, "index", None, data.years, observed[None], seen[None])
            for name, observed, seen in zip(data.names, values, data.seen, strict=True)
        )

    @property
    def notes(self) -> list[str]:
        notes, first = list(self.objective.coordinates.data.notes), self.assessed_years[0]
        if self.depletion is None and self.catch.loc[: first - 1].any():
            notes.append(
                f"The stock is taken to be unfished in {first}, despite the catch before it. "
                "See depletion."
            )
        return notes

    @property
    def assessed_years(self) -> list[int]:
        return self.objective.coordinates.data.years

    @property
    def total_catch(self) -> pd.Series:
        return with_units(self.catch.loc[self.assessed_years[0] :].copy(), self.units)

    def search(
        self, near: Result | None, method: Method, executor: Executor | None
    ) -> list[Optimum]:
        if near is not None:
            names, values, *_ = near.model.parameters_at(near.optimum.x)
            if set(self.objective.coordinates.names) <= set(names):
                return [search(self.objective, dict(zip(names, values, strict=True)), method)]
        return optima(self.objective, method)

    def parameters_at(self, x: Floats) -> Parameters:
        return self.objective.coordinates.with_derivatives(x)

    def _coordinates_at(self, values: Floats) -> Reparametrisation:
        return self.objective.coordinates.inverted(values)

    def _start_coordinates(self) -> Floats:
        return self.objective.coordinates.at(first_values(self.objective.coordinates, {}))

    def peel(self, end: int, *, hold_k: bool, hide_last: bool) -> Self:
        indices = self.indices.loc[: end - hide_last]
        seen = (indices.loc[self.assessed_years[0] :] > 0).any()
        return self.update(catch=self.catch.loc[:end], indices=indices.loc[:, seen])

    def without_index(self, name: str) -> Self:
        return self.update(indices=self.indices.drop(columns=name))

    def __repr__(self) -> str:
        years, names = spans(self.assessed_years), ", ".join(self.indices)
        return f"<ProductionModel: {self.form}, {years}, {names}>"


def production(
    catch: Catch,
    indices: Indices,
    *,
    form: str = "fox",
    process_error: bool | float = True,
    observation_sd: float | None = None,
    fixed_cv: FixedCv = 0.0,
    depletion: float | str | None = None,
    start_year: int | None = None,
    priors: Priors = None,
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
    return ProductionModel(**locals()).fit()  # The arguments are the model's fields.


register("production", ProductionModel)
