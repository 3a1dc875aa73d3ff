"""The integrated model, which joins its data, likelihood, search and fit."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from pya4a.arrays import Floats
from pya4a.assessment.model import Result, check_setting_names
from pya4a.assessment.observations import observation_table, with_units
from pya4a.assessment.records import Record
from pya4a.assessment.registry import register
from pya4a.errors import DataError
from pya4a.inference.batch import Executor
from pya4a.inference.estimates import Parameters, Reparametrisation
from pya4a.inference.optimiser import Method
from pya4a.inference.optimum import Optimum
from pya4a.inference.threads import one_thread
from pya4a.models.integrated.data.fleet import Fleet
from pya4a.models.integrated.data.from_stock import fleets_of
from pya4a.models.integrated.data.settings import IntegratedSettings
from pya4a.models.integrated.fit.integrated_fit import IntegratedFit
from pya4a.models.integrated.likelihood.objective import Likelihood
from pya4a.models.integrated.model.variations import expanded, peeled
from pya4a.models.integrated.parameters.sources import sources_of
from pya4a.models.integrated.search import first_coordinates, moved_over, search
from pya4a.objects import Index, Stock
from pya4a.objects.index import named_indices


@dataclass(frozen=True, eq=False, repr=False)
class IntegratedModel(IntegratedSettings[IntegratedFit]):
    """Fleets with total catches, indices and compositions, on one age-structured stock.

    A leading parameter is a number, which fixes it, or a `Prior`. docs/integrated.md has the
    equations, and says which parameters are estimated or absent by default.

    Args:
        fleets: The fisheries and the surveys.
        stock: Gives the ages and the biology, unless those below do.
        ages, years: The first and the last. The years are by default those of the catch.
        growth: A dict of `linf`, `k`, `t0`, the weight's `a` and `b`, and the `cv` of length.
        mat: A table, or a dict of a logistic's `a50` and `sd`.
        stock_wt, catch_wt, m, m_spwn, harvest_spwn, minfbar, maxfbar, name, units: As for `Stock`.
        catch_equation: "baranov" with F estimated, or a mid-year "pulse" that takes the catch.
        first_year: "unfished", or "free" up to `free_ages`, with a past harvest `phi` beyond.
        recruitment: "bevholt", "ricker" or "modified_ricker", whose power is `gamma`. It is set
            by `log_r0` and `steepness`, or else by `msy` and `fmsy`.
        log_mean_recruitment, log_initial_recruitment: Means about which the recruits, and the
            first year's numbers, deviate.
        recruitment_sd, index_sd: The sds of the logs. Or else iSCAM's `rho` and `precision`,
            which by `variance` give the sds ("iscam") or their squares ("split").
        log_m: One M for all ages, in place of `m`.
        m_walk_sd: Makes log M a random walk over the years.
        m_rise: What M gains with each year of age between the two `m_rise_ages`.
        log_mean_f: A Prior on the mean log F.
        average_years: How many of the last years advice averages, unless it is told.
    """

    fit_class = IntegratedFit
    formula_settings = ("selectivity",)
    _SHORTCUTS = ("indices", "selectivity")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.objective  # noqa: B018  (Building it checks the data.)

    @classmethod
    def from_stock(
        cls,
        stock: Stock,
        indices: Mapping[str, Index] | Sequence[Index] | Index = (),
        **settings: Any,
    ) -> Self:
        """From a stock with catch at age, and its indices. `settings` are passed to `update`.

        The catch becomes a total in weight with age compositions, and so does an index at age.
        """
        if not isinstance(stock, Stock):
            raise DataError(f"The stock must be a Stock, not {type(stock).__name__}.")
        fleets = fleets_of(stock, named_indices(indices))
        early = {name: settings.pop(name) for name in ("m", "log_m") if name in settings}
        return cls(fleets, stock=stock, first_year="free", **early).update(**settings)

    def update(self, **settings: Any) -> Self:
        """A copy with other settings. One of two ways to give something replaces the other.

        `indices` names those to keep, and `selectivity` is a dict of them by fleet.
        """
        check_setting_names(self, settings)
        return super().update(**expanded(self, settings))

    @cached_property
    def objective(self) -> Likelihood:
        with one_thread(), np.errstate(all="ignore"):
            return Likelihood(self)

    def observations(self) -> pd.DataFrame:
        return observation_table(each.source for each in sources_of(self.objective))

    @property
    def notes(self) -> list[str]:
        return list(self.objective.notes)

    @property
    def assessed_years(self) -> list[int]:
        return self.objective.biology.years

    @property
    def total_catch(self) -> pd.Series:
        total = pd.Series(self.objective.catches.sum(axis=0), self.assessed_years)
        return with_units(total, self.objective.biology.catch_units)

    def search(
        self, near: Result | None, method: Method, executor: Executor | None
    ) -> list[Optimum]:
        if near is None:
            return [search(self.objective, first_coordinates(self.objective), method)]
        start = moved_over(self.objective, cast(Likelihood, near.model.objective), near.optimum.x)
        return [search(self.objective, start, method, warm=True)]

    def parameters_at(self, x: Floats) -> Parameters:
        return self.objective.parameters_at(x)

    def _coordinates_at(self, values: Floats) -> Reparametrisation:
        x, *derivatives = self.objective.layout.inverted(values[len(self.objective.derived) :])
        widths = ((0, 0), (len(self.objective.derived), 0))
        return Reparametrisation(x, *(np.pad(each, widths) for each in derivatives))

    def _start_coordinates(self) -> Floats:
        return first_coordinates(self.objective)

    def check_formula(self, setting: str, value: object) -> None:
        with contextlib.suppress(DataError):
            self.update(**{setting: value})

    def record_of(self, optimum: Optimum) -> Record:
        return {"raw": self.objective.traced.raw(optimum.x)}

    def optimum_from(self, record: Record) -> Optimum:
        """The raw values hold whatever the formulas' bases are, and the coordinates may not."""
        likelihood, x = self.objective, record["coordinates"]
        if not np.allclose(likelihood.traced.raw(x), record["raw"], 0, 1e-11):
            x = likelihood.layout.nearest(record["raw"])
        return Optimum.at(likelihood, likelihood.at(x))

    def peel(self, end: int, *, hold_k: bool, hide_last: bool) -> Self:
        return self.update(**peeled(self.objective, end, hold_k, hide_last))

    def without_index(self, name: str) -> Self:
        return self.update(indices=[each for each in self.index_names if each != name])

    def with_m_times(self, factor: float, params: pd.Series) -> Self:
        changes = {"m_rise": params["m_rise"] * factor} if "m_rise" in params else {}
        if "log_m" in params:
            return self.update(**changes, log_m=params["log_m"] + math.log(factor))
        return self.update(**changes, m=self.objective.biology.frame.m * factor)

    def __repr__(self) -> str:
        title = f"IntegratedModel {self.objective.biology.frame.name}".strip()
        return "\n".join([title, *map(repr, self.fleets)])


register("integrated", IntegratedModel, parts=[Fleet])
