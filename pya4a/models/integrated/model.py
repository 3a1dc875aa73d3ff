"""The integrated model's data and settings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pya4a import limits
from pya4a.assessment.copies import copied
from pya4a.assessment.model import Model
from pya4a.errors import DataError
from pya4a.inference.batch import Executor
from pya4a.inference.optimum import Optimum
from pya4a.inference.priors import Prior, is_number
from pya4a.inference.threads import one_thread
from pya4a.models.integrated import search, variations
from pya4a.models.integrated.fit import IntegratedFit
from pya4a.models.integrated.fleet import Fleet, fleet_list
from pya4a.models.integrated.from_stock import fleets_of
from pya4a.models.integrated.likelihood import OTHERS
from pya4a.models.integrated.problem import Problem
from pya4a.models.integrated.sources import observation_rows
from pya4a.objects import Stock
from pya4a.objects.index import named_indices
from pya4a.objects.units import biomass_units
from pya4a.wording import listing

_CHOICES = {
    "catch_equation": ("baranov", "pulse"),
    "first_year": ("unfished", "free"),
    "recruitment": ("bevholt", "ricker", "modified_ricker"),
    "variance": ("iscam", "split"),
}
_RESERVED = ("catch", *OTHERS)
Leading = float | Prior | None


@dataclass(frozen=True, eq=False, repr=False)
class IntegratedModel(Model):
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

    fleets: Sequence[Fleet]
    _: KW_ONLY
    stock: Stock | None = None
    ages: Any = None
    years: Any = None
    growth: Mapping[str, float] | None = None
    mat: Any = None
    stock_wt: Any = None
    catch_wt: Any = None
    m: Any = None
    m_spwn: Any = None
    harvest_spwn: Any = None
    minfbar: int | None = None
    maxfbar: int | None = None
    name: str = ""
    units: Mapping[str, str] | None = None
    catch_equation: str = "baranov"
    first_year: str = "unfished"
    free_ages: int | None = None
    phi: Leading = None
    recruitment: str = "bevholt"
    log_r0: Leading = None
    steepness: Leading = None
    msy: Leading = None
    fmsy: Leading = None
    gamma: Leading = None
    log_mean_recruitment: Leading = None
    log_initial_recruitment: Leading = None
    recruitment_sd: Leading = None
    index_sd: Leading = None
    rho: Leading = None
    precision: Leading = None
    variance: str = "iscam"
    log_m: Leading = None
    m_walk_sd: float | None = None
    m_rise: Leading = None
    m_rise_ages: Any = None
    log_mean_f: Prior | None = None
    average_years: int = 3

    _FIT = IntegratedFit
    _FORMULA_SETTINGS = ("selectivity",)
    _SHORTCUTS = ("indices", "selectivity")

    def __post_init__(self) -> None:
        fleets = fleet_list(self.fleets)
        limits.check(len(fleets), limits.INDICES, "fleets", "The model")
        names = [fleet.name for fleet in fleets]
        sources = {f"{name} {part}" for name in names for part in ("catch", "ages", "lengths")}
        if len(set(names) - {*_RESERVED, *sources}) < len(names):
            raise DataError(
                f"Each fleet needs a name of its own: none of {listing(_RESERVED)}, nor another "
                "fleet's followed by catch, ages or lengths."
            )
        self.__dict__.update(
            {name: copied(value) for name, value in self.settings.items()},
            fleets=tuple(fleets),
        )
        self._check_settings()
        self._problem  # noqa: B018  (building it checks the data)

    @classmethod
    def from_stock(cls, stock: Stock, indices: Any = (), **settings: Any) -> Self:
        """From a stock with catch at age, and its indices. `settings` are passed to `update`.

        The catch becomes a total in weight with age compositions, and so does an index at age.
        """
        if not isinstance(stock, Stock):
            raise DataError(f"The stock must be a Stock, not {type(stock).__name__}.")
        own: dict[str, Any] = {
            "fleets": fleets_of(stock, named_indices(indices)),
            "stock": stock,
            "first_year": "free",
        }
        early = {name: settings.pop(name) for name in ("m", "log_m") if name in settings}
        return cls(**own, **early).update(**settings)

    def _check_settings(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise DataError(
                    f"{name} must be one of {listing(choices)}, not {getattr(self, name)!r}."
                )
        for name in ("m_walk_sd", "free_ages", "average_years"):
            if (value := getattr(self, name)) is not None and not (is_number(value) and value > 0):
                raise DataError(f"{name} must be a number above zero, not {value!r}.")
        if not is_number(self.average_years) or self.average_years % 1:
            raise DataError(f"average_years must be a whole number, not {self.average_years!r}.")
        ends = self.m_rise_ages
        rising = np.shape(ends) == (2,) and all(map(is_number, ends)) and ends[0] < ends[1]
        needs = {
            "free_ages": (self.first_year == "free", 'first_year="free"'),
            "log_initial_recruitment": (self.first_year == "free", 'first_year="free"'),
            "phi": (self.free_ages is not None, "free_ages"),
            "gamma": (self.recruitment == "modified_ricker", 'recruitment="modified_ricker"'),
            "m_rise": (rising, "m_rise_ages=(from, to)"),
            "m_rise_ages": (rising, "to be (from, to)"),
            "units": (isinstance(self.units, Mapping), "to be a dict by slot"),
            "log_mean_f": (isinstance(self.log_mean_f, Prior), "to be a Prior"),
        }
        for name, (met, need) in needs.items():
            if getattr(self, name) is not None and not met:
                raise DataError(f"{name} needs {need}.")
        by_msy = self.msy is not None or self.fmsy is not None
        if by_msy and (self.catch_equation, self.first_year) == ("pulse", "unfished"):
            raise DataError(
                "msy and fmsy depend on the last year's fishing, which a pulse from an unfished "
                'stock makes circular. Use first_year="free", or log_r0 and steepness.'
            )

    @cached_property
    def _problem(self) -> Problem:
        with one_thread(), np.errstate(all="ignore"):
            return Problem(self)

    def update(self, **settings: Any) -> Self:
        """A copy with other settings. One of two ways to give something replaces the other.

        `indices` names those to keep, and `selectivity` is a dict of them by fleet.
        """
        self._check_names(settings)
        return super().update(**variations.expanded(self, settings))

    def _searched(self, other: IntegratedFit | None) -> IntegratedFit:
        problem = self._problem
        with one_thread(), np.errstate(all="ignore"):
            if other is None:
                return IntegratedFit(
                    self, search.search(problem, search.first_coordinates(problem))
                )
            start = search.moved_over(problem, other.model._problem, other._optimum.x)
            return IntegratedFit(self, search.search(problem, start, warm=True))

    def _fit_one(self, executor: Executor | None = 1) -> IntegratedFit:
        return self._searched(None)

    def _fit_from(self, other: IntegratedFit) -> IntegratedFit:
        return self._searched(other)

    def _record_of(self, optimum: Optimum) -> dict[str, Any]:
        return {"raw": self._problem.traced.raw(optimum.x)}

    def _optimum_from(self, record: Mapping[str, Any]) -> Optimum:
        """The raw values hold whatever the formulas' bases, which the coordinates may not."""
        problem, x = self._problem, record["coordinates"]
        if not np.allclose(problem.traced.raw(x), record["raw"], 0, 1e-11):
            x = problem.layout.nearest(record["raw"])
        return Optimum.at(problem.objective(), problem.objective().at(x))

    @property
    def _catch_years(self) -> list[int]:
        return self._problem.biology.years

    @property
    def _index_names(self) -> list[str]:
        return [fleet.name for fleet in self.fleets if fleet.index is not None]

    def _observed(self) -> pd.DataFrame:
        return observation_rows(self._problem)

    def _total_catch(self) -> tuple[pd.Series, str]:
        quants = self._problem.biology.frame.slots
        units = biomass_units(quants["catch_n"].units, quants["catch_wt"].units)
        return pd.Series(self._problem.catches.sum(axis=0), self._catch_years), units

    def _peeled(self, end: int, hold_k: bool, hide_last: bool = False) -> Self:
        return self.update(**variations.peeled(self, end, hold_k, hide_last))

    def _without_index(self, name: str) -> Self:
        return self.update(indices=[each for each in self._index_names if each != name])

    def _with_m_times(self, factor: float) -> Self:
        return self.update(**variations.m_times(self, factor))

    def __repr__(self) -> str:
        return "\n".join(
            [f"IntegratedModel {self._problem.biology.frame.name}".strip(), *map(repr, self.fleets)]
        )
