"""The production model, which joins its data, likelihood, search and fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from pya4a.arrays import Floats
from pya4a.assessment.fingerprint import content_of
from pya4a.assessment.fits import Fits, fit_replicates
from pya4a.assessment.model import Result
from pya4a.assessment.observations import Source, observation_table, with_units
from pya4a.assessment.registry import register
from pya4a.assessment.replicates import HasReplicates
from pya4a.errors import DataError
from pya4a.inference.batch import Executor
from pya4a.inference.estimates import Parameters, Reparametrisation
from pya4a.inference.optimiser import Method
from pya4a.inference.optimum import Optimum
from pya4a.models.production.data.arrays import index_table, prepare, timed_names
from pya4a.models.production.data.iterations import (
    iterations_of,
    kept_catch,
    kept_indices,
    one_iteration,
    with_values,
)
from pya4a.models.production.data.settings import ProductionSettings
from pya4a.models.production.fit import ProductionFit
from pya4a.models.production.likelihood.laplace import MarginalLikelihood
from pya4a.models.production.parameters import Coordinates, read_scalars
from pya4a.models.production.search import first_values, optima, search
from pya4a.objects import Stock
from pya4a.objects.index import chosen_indices
from pya4a.objects.quant import ITER, Labels
from pya4a.wording import spans


@dataclass(frozen=True, eq=False, repr=False)
class ProductionModel(ProductionSettings[ProductionFit]):
    """The data and settings of a production model, checked when it is built.

    Parameters
    ----------
    catch, indices
        The catch in weight and the indices of biomass, by year, as for `production`. The model
        keeps a Series and a DataFrame, or else a DataArray and a dict of `Index` where those are
        needed for iterations, variances or a timing.
    form, process_error, depletion, start_year
        The dynamics of the biomass, as for `production`.
    observation_sd, fixed_cv
        The estimated and the known error of the indices, as for `production`.
    use_timing, extra_year
        Whether to use each index's time of year, and the year after the last catch.
    priors
        A dict of `Prior` or fixed values by parameter, or "uniform".
    name, units
        The stock's name and the catch's units, for summaries and plots.

    Examples
    --------
    >>> hake = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
    >>> pya4a.ProductionModel(hake.catch_kt, hake.cpue)
    <ProductionModel: fox, 1965-1987, cpue>
    """

    fit_class = ProductionFit

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.catch, Stock):
            stock = self.catch
            units = stock.catch.units if self.units == "NA" else self.units
            self.__dict__.update(name=self.name or stock.name, units=units)
        self.__dict__.update(catch=kept_catch(self.catch), indices=kept_indices(self.indices))
        if not self.replicates:
            self.objective  # noqa: B018  (Building it checks the data.)

    @cached_property
    def replicates(self) -> dict[int, Labels]:
        """The iterations to fit one by one. It is empty for a single fit."""
        return iterations_of(self.catch, self.indices)

    def replicate(self, places: Mapping[int, int]) -> Self:
        """Return the model of one iteration, given by its place."""
        catch, indices = one_iteration(self.catch, self.indices, places)
        return replace(self, catch=catch, indices=indices)

    def fit(  # type: ignore[override]
        self, *, executor: Executor | None = None, method: Method = None
    ) -> ProductionFit | Fits[ProductionFit]:
        """Fit the model: once, or for each iteration of the data.

        Parameters
        ----------
        executor
            Where to run those fits.
        method
            Any method of `scipy.optimize.minimize`, for the last stage of the search.

        Returns
        -------
        ProductionFit or Fits
            A fit that fails is returned too, with a `FitWarning`.
        """
        if self.replicates:
            return fit_replicates(cast(HasReplicates, self), executor, method)
        return super().fit(executor=executor, method=method)

    @property
    def _catch(self) -> pd.Series:
        self._require_one_iteration()
        return self.catch

    @property
    def _indices(self) -> pd.DataFrame:
        self._require_one_iteration()
        return index_table(self.indices) if isinstance(self.indices, Mapping) else self.indices

    def _require_one_iteration(self) -> None:
        if self.replicates:
            raise DataError("The data have several iterations. Take one with sel().")

    @cached_property
    def objective(self) -> MarginalLikelihood:
        """The negative marginal log-likelihood, with any priors."""
        data = prepare(self._catch, self)
        coordinates = Coordinates(read_scalars(data, self), data, self.form)
        if not coordinates.free:
            raise DataError("Every parameter is fixed, so there is nothing to fit.")
        return MarginalLikelihood(coordinates)

    def update(self, **settings: Any) -> Self:
        """Copy the model with other settings or data.

        Parameters
        ----------
        **settings
            Any of the arguments of `production`. `indices` may be the names of those to keep.

        Returns
        -------
        ProductionModel
            The copy. This model does not change.
        """
        if "indices" in settings:
            chosen = chosen_indices(settings["indices"], dict(self.indices.items()))
            indices = kept_indices(chosen)
            settings["indices"] = indices
            if set(indices) < set(self.indices):
                settings = self._settings_for(list(indices)) | settings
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
        """Tabulate the index values that the likelihood uses.

        Returns
        -------
        pandas.DataFrame
            A row for each index and year.
        """
        data = self.objective.coordinates.data
        values = self._indices.reindex(data.index_years).to_numpy().T
        return observation_table(
            Source(name, "index", None, data.index_years, observed[None], seen[None])
            for name, observed, seen in zip(data.names, values, data.seen, strict=True)
        )

    @property
    def notes(self) -> list[str]:
        """What was left out of the data, or assumed about them."""
        notes = list(self.objective.coordinates.data.notes)
        first = self.assessed_years[0]
        if self.depletion is None and self._catch.loc[: first - 1].any():
            notes.append(
                f"The stock is taken to be unfished in {first}, despite the catch before it. "
                "See depletion."
            )
        return notes

    @property
    def assessed_years(self) -> list[int]:
        """The years of the model."""
        return self.objective.coordinates.data.years

    @property
    def total_catch(self) -> pd.Series:
        """The catch in weight in the years of the model."""
        return with_units(self._catch.loc[self.assessed_years[0] :].copy(), self.units)

    def search(
        self, near: Result | None, method: Method, executor: Executor | None
    ) -> list[Optimum]:
        """Minimise the objective. `fit` calls this.

        Parameters
        ----------
        near
            A fit whose estimates to start from, or None for the usual starts.
        method
            The minimiser, as for `fit`.
        executor
            Not used, since each search is quick.

        Returns
        -------
        list of Optimum
            The first start's optimum, and any others that fit nearly as well or better.
        """
        if near is not None:
            earlier = near.model.parameters_at(near.optimum.x)
            if set(self.objective.coordinates.names) <= set(earlier.names):
                start = dict(zip(earlier.names, earlier.values, strict=True))
                return [search(self.objective, start, method)]
        return optima(self.objective, method)

    def parameters_at(self, x: Floats) -> Parameters:
        """Convert the optimiser's coordinates to the parameters that a fit reports.

        Parameters
        ----------
        x
            The coordinates.

        Returns
        -------
        Parameters
            The names and values, with their derivatives by the coordinates.
        """
        return self.objective.coordinates.with_derivatives(x)

    def _coordinates_at(self, values: Floats) -> Reparametrisation:
        return self.objective.coordinates.inverted(values)

    def _start_coordinates(self) -> Floats:
        return self.objective.coordinates.at(first_values(self.objective.coordinates, {}))

    def peel(self, end: int, *, hold_k: bool, hide_last: bool) -> Self:
        """Copy the model without its last years, for `retro` and `hindcast`.

        Parameters
        ----------
        end
            The last year to keep.
        hold_k
            Not used, since the model has no smooths.
        hide_last
            Also leave out the indices of the year `end`.

        Returns
        -------
        ProductionModel
            The shorter model. An index that ran into the extra year does so again, unless
            `hide_last` is set.
        """
        data = self.objective.coordinates.data
        has_extra_year = data.has_extra_year and not hide_last
        if hide_last:
            indices = self._indices.loc[: end - 1]
        elif has_extra_year:
            indices = self._indices.loc[: end + 1].copy()
            indices.loc[end + 1 :, ~data.seen[:, -1]] = np.nan
        else:
            indices = self._indices.loc[:end]
        return self._shortened(end, indices, has_extra_year)

    def peel_by_fleet(self, end: int, *, hold_k: bool) -> Self:
        """Copy the model so that each index loses its own last years, for `retro`.

        Parameters
        ----------
        end
            The last year of the catch to keep.
        hold_k
            Not used, since the model has no smooths.

        Returns
        -------
        ProductionModel
            The shorter model. An index's last year is that of its last observation.
        """
        data, indices = self.objective.coordinates.data, self._indices.copy()
        for name, seen in zip(data.names, data.seen, strict=True):
            last_kept = np.array(data.index_years)[seen][-1] - (data.years[-1] - end)
            indices.loc[last_kept + 1 :, name] = np.nan
        last_year = end + 1 if data.has_extra_year else end
        return self._shortened(end, indices.loc[:last_year], data.has_extra_year)

    def _shortened(self, end: int, indices: pd.DataFrame, has_extra_year: bool) -> Self:
        """End the catch in the year `end`, and keep those of these indices that still have data."""
        seen = (indices.loc[self.assessed_years[0] :] > 0).any()
        kept = with_values(self.indices, indices.loc[:, seen])
        return self.update(catch=self._catch.loc[:end], indices=kept, extra_year=has_extra_year)

    def without_index(self, name: str) -> Self:
        """Copy the model without one index, for `leave_one_out`.

        Parameters
        ----------
        name
            The index to drop.

        Returns
        -------
        ProductionModel
            The copy.
        """
        return self.update(indices=[each for each in self.indices if each != name])

    def __repr__(self) -> str:
        if self.replicates:
            count = len(self.replicates[ITER])
            return f"<ProductionModel: {self.form}, {count} iterations, {', '.join(self.indices)}>"
        years, names = spans(self.assessed_years), ", ".join(self.indices)
        return f"<ProductionModel: {self.form}, {years}, {names}>"


@content_of.register
def _settings_with_effect(model: ProductionModel) -> dict[str, object]:
    """Leave out of the fingerprint two settings that a checkpoint may predate, if they are idle."""
    settings = model.settings
    if not model.extra_year:
        del settings["extra_year"]
    if not timed_names(model.indices):
        del settings["use_timing"]
    return settings


register("production", ProductionModel)
