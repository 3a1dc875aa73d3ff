"""The a4a model, which joins its data, likelihood, search and fit."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pya4a.arguments import is_number
from pya4a.arrays import Floats
from pya4a.assessment.batches import StockAndIndices
from pya4a.assessment.fingerprint import content_of
from pya4a.assessment.fits import Fits, fit_replicates
from pya4a.assessment.local_optima import SAME_OPTIMUM
from pya4a.assessment.model import Result
from pya4a.assessment.observations import observation_table
from pya4a.assessment.records import Record
from pya4a.assessment.registry import register
from pya4a.assessment.replicates import places_of
from pya4a.errors import DataError, warn
from pya4a.inference.batch import Executor, run_all
from pya4a.inference.estimates import Parameters, Reparametrisation
from pya4a.inference.optimiser import Method
from pya4a.inference.optimum import Optimum
from pya4a.inference.threads import one_thread
from pya4a.models.a4a.data.arrays import prepare
from pya4a.models.a4a.data.covariates import read_covariates
from pya4a.models.a4a.data.observations import observations_digest, sources_of, total_catch
from pya4a.models.a4a.data.replicates import replicate_labels
from pya4a.models.a4a.data.settings import (
    FLA4A_TOLERANCE,
    FURTHER_SETTINGS,
    INDEX_LISTS,
    OBSERVATION_SETTINGS,
    A4aSettings,
)
from pya4a.models.a4a.data.total_catch import sd_by_year
from pya4a.models.a4a.fit.a4a_fit import A4aFit
from pya4a.models.a4a.fit.state_space_fit import StateSpaceFit
from pya4a.models.a4a.likelihood.plain import Likelihood
from pya4a.models.a4a.likelihood.state_space import StateSpace
from pya4a.models.a4a.model.call import as_call
from pya4a.models.a4a.model.guide import A4aGuide
from pya4a.models.a4a.model.later_data import data_of_later
from pya4a.models.a4a.model.other_years import for_new_data, peeled
from pya4a.models.a4a.model.solvers import LaplaceSolver, PlainSolver
from pya4a.models.a4a.parameters.by_fleet import by_fleet
from pya4a.models.a4a.parameters.constraints import Constraints, UnknownParametersError
from pya4a.models.a4a.parameters.formulas import (
    FLEET_FORMULAS,
    Formulas,
    fleets_of,
    read_formulas,
)
from pya4a.models.a4a.parameters.submodel_grids import SubmodelGrids
from pya4a.models.a4a.parameters.submodels import check_formulas
from pya4a.models.a4a.parameters.unseen_cohorts import (
    neighbours_of_unseen,
    notes_on_unseen,
    tied_formula,
)
from pya4a.models.a4a.search.given_start import read_start
from pya4a.objects import Index, Stock
from pya4a.objects.closures import closed_years
from pya4a.objects.composite import iterations_of
from pya4a.objects.index import chosen_indices, named_indices
from pya4a.objects.quant import AREA, ITER, SEASON, UNIT, Labels, Quant
from pya4a.objects.seasons import annual
from pya4a.wording import listing, spans


@dataclass(frozen=True, eq=False, repr=False)
class A4aModel(A4aSettings[A4aFit]):
    """The data and settings of an a4a assessment, checked when it is built.

    Its parameters are those of `sca`, without `executor` and `method`.

    Examples
    --------
    >>> model = pya4a.A4aModel(stock, indices, fmodel="~s(age, k=4) + s(year, k=10)")
    >>> model.formulas["srmodel"]
    '~factor(year)'
    """

    formula_settings = ("fmodel", "qmodel", "srmodel", "n1model", "vmodel")
    _SHORTCUTS = ("m",)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, quants in (("covar", self._covariates), ("start", self._start)):
            if getattr(self, name) is not None:
                self.__dict__[name] = {key: quant.to_xarray(key) for key, quant in quants.items()}
        sd = self.total_catch_sd
        if sd is not None and not is_number(sd):
            by_year = sd_by_year(sd, self.stock.with_slots(self.stock.slots.map(_first_part)))
            self.__dict__["total_catch_sd"] = pd.Series(
                by_year, pd.Index(self.stock.years, name="year")
            )
        if not self.replicates:
            self.objective  # noqa: B018  (Building it checks the data against the formulas.)

    @cached_property
    def _formulas(self) -> Formulas:
        return read_formulas(self.settings, self._covariates)

    @cached_property
    def _covariates(self) -> dict[str, Quant]:
        return {} if self.covar is None else read_covariates(self.covar)

    @cached_property
    def _start(self) -> dict[str, Quant]:
        return {} if self.start is None else read_start(self.start, self.stock.slots.main)

    @property
    def fit_class(self) -> type[A4aFit]:  # type: ignore[override]
        return StateSpaceFit if self._formulas.is_state_space else A4aFit

    @cached_property
    def _solver(self) -> PlainSolver | LaplaceSolver:
        if self.replicates:
            raise DataError(
                "The data have several iterations, units or areas. Take one with sel()."
            )
        with one_thread(), np.errstate(all="ignore"):
            data = prepare(
                self.stock,
                self.indices,
                zeros=self.zeros,
                extra_year=bool(self.extra_year),
                closed_years=self.closed_years,
                total_catch_sd=self.total_catch_sd,
                unfished=self._formulas.unfished,
                fleet_settings=self._formulas.fleets,
                modelled_slots=list(self._formulas.fields),
            )
            solver = LaplaceSolver if self._formulas.is_state_space else PlainSolver
            return solver(self, data, self._formulas, self._covariates)

    @cached_property
    def objective(self) -> Likelihood | StateSpace:
        return self._solver.objective

    @property
    def notes(self) -> list[str]:
        data = self.objective.data
        notes = list(data.notes)
        if data.extra_year and not data.last_recruits_observed and self._solver.has_mean_recruits:
            notes.append(
                f"No index sees the recruits of {data.years[-1]}, so they are the geometric mean "
                "of the earlier years."
            )
        if self.unfished is None and self._formulas.unfished:
            notes.append(
                f"The catch has no fish of ages {spans(self._formulas.unfished)} in any year, so "
                "their F is 0. To choose those ages yourself, give unfished."
            )
        if "m" in self._formulas.variables() - self._covariates.keys():
            notes.append("In a formula, m is the log of natural mortality, as it is in FLa4a.")
        if self._formulas.is_state_space and self._neighbours_of_unseen:
            n1model = self.formulas["n1model"]
            notes += notes_on_unseen(n1model, self._neighbours_of_unseen, data.years[0])
        return [*notes, *self._solver.notes]

    @cached_property
    def _neighbours_of_unseen(self) -> dict[int, int]:
        return neighbours_of_unseen(self.objective.data)

    def fallback(self) -> Self | None:
        """Tie each cohort that no data see to its neighbour. This is for pya4a's own use."""
        if not self._formulas.is_state_space or not self._neighbours_of_unseen:
            return None
        n1model = tied_formula(self.formulas["n1model"], self._neighbours_of_unseen)
        return None if n1model is None else self.update(n1model=n1model)

    def second_opinion(self) -> Self | None:
        """Give a plain model's data to the state-space preset, as `check` needs."""
        if self._formulas.is_state_space:
            return None
        of_data = ("zeros", "extra_year", "closed_years", "total_catch_sd", *OBSERVATION_SETTINGS)
        settings = {name: getattr(self, name) for name in of_data}
        return type(self)(self.stock, self.indices, preset="state-space", **settings)

    @property
    def formulas(self) -> dict[str, str]:
        """Each submodel's formula, defaults included, by labels such as 'qmodel[BTS]'."""
        if self.replicates:
            return self.replicate(dict.fromkeys(self.replicates, 0)).formulas
        given, found = self._formulas.given, SubmodelGrids(self.objective.data, self._formulas)
        shown = [found.f, *found.q.values(), found.r, found.n1, *found.v.values()]
        texts = {each.label: str(each.formula) for each in shown}
        unused = ("qmodel[", "vmodel[")  # A fleet may have been given one that it does not need.
        return texts | {
            label: str(each) for label, each in given.items() if not label.startswith(unused)
        }

    def observations(self) -> pd.DataFrame:
        return observation_table(sources_of(self.objective.data))

    @property
    def index_names(self) -> list[str]:
        return list(self.indices)

    @property
    def hindcast_names(self) -> list[str]:
        """A catch total is part of the catch, which a hindcast keeps."""
        return [name for name in self.indices if name not in (self.catch_totals or ())]

    @property
    def assessed_years(self) -> list[int]:
        return self.objective.data.catch_years

    @property
    def total_catch(self) -> pd.Series:
        return total_catch(self.objective.data)

    @cached_property
    def data_fingerprint(self) -> str:
        """A hash of the observations. A marginal likelihood is not comparable with a plain one."""
        digest = observations_digest(self.objective.data)
        return f"{digest}m" if self._formulas.is_state_space else digest

    def update(self, **settings: Any) -> Self:
        """Copy the model with other settings or data.

        Parameters
        ----------
        **settings
            Any arguments of `sca`. `indices` may be the names of those to keep, and these keep
            their formulas and sds. `m` replaces the stock's natural mortality.

        Returns
        -------
        A4aModel
            The copy. This model does not change.

        Examples
        --------
        >>> float(fit.model.update(m=0.3).stock.m.max())
        0.3
        """
        if "m" in settings:
            settings["stock"] = settings.get("stock", self.stock).replace(m=settings.pop("m"))
        if "indices" in settings:
            settings["indices"] = chosen_indices(settings["indices"], self.indices)
            kept = list(named_indices(settings["indices"]))
            if set(kept) <= set(self.indices):
                settings = self._settings_by_fleet(kept) | settings
        self._warn_of_resets(settings)
        return super().update(**settings)

    def _warn_of_resets(self, settings: Mapping[str, Any]) -> None:
        """A dict by fleet replaces the whole setting, which is easy to overlook."""
        if "indices" in settings:
            return
        for setting in ("qmodel", "vmodel", "correlation"):
            new, fleets = settings.get(setting), fleets_of(setting, self.indices)
            if not isinstance(new, Mapping):
                continue
            if setting == "correlation":
                old = dict(self.correlation) if isinstance(self.correlation, Mapping) else {}
                fleets = list(old)
            else:
                old = by_fleet(getattr(self, setting), fleets, setting)
            lost = [name for name in fleets if old.get(name) and name not in new]
            if lost:
                what = "correlation" if setting == "correlation" else "formula"
                warn(
                    f"The new {setting} does not name {listing(lost)}, so that {what} returns to "
                    "the default. To keep it, name it too."
                )

    def _for_other_years(self, settings: Mapping[str, Any]) -> Self:
        """Update the model, and forget any fixed or tied parameter that the new years lack."""
        try:
            return self.update(**settings)
        except UnknownParametersError as error:
            settings = self._settings_by_fleet(list(settings["indices"])) | dict(settings)
            constraints = Constraints.checked(settings["fixed"], settings["tied"])
            return self.update(**settings | constraints.without(error.names))

    def _settings_by_fleet(self, kept: list[str]) -> dict[str, object]:
        """Return the settings that name or list the fleets, for these indices alone."""
        settings: dict[str, object] = {}
        gone = set(self.indices) - set(kept)
        for setting in (*FLEET_FORMULAS, "sd"):
            given = getattr(self, setting)
            if isinstance(given, Mapping | list | tuple):
                assigned = by_fleet(given, fleets_of(setting, self.indices), setting)
                settings[setting] = {name: assigned.get(name) for name in fleets_of(setting, kept)}
        for setting in ("correlation", "weights", "known_correlation"):
            given = getattr(self, setting)
            if isinstance(given, Mapping):
                settings[setting] = {name: each for name, each in given.items() if name not in gone}
        for setting in INDEX_LISTS:
            names = getattr(self, setting)
            if names:
                settings[setting] = [name for name in names if name not in gone]
        constraints = self._formulas.constraints
        of_gone = [name for name in constraints.names if any(_is_of(name, each) for each in gone)]
        return settings | constraints.without(of_gone)

    def fit(  # type: ignore[override]
        self, *, executor: Executor | None = None, method: Method = None
    ) -> A4aFit | Fits[A4aFit]:
        """Fit the model: once, or for each iteration, unit and area of the data.

        Parameters
        ----------
        executor
            Where to run those fits, or the extra `starts`.
        method
            Any method of `scipy.optimize.minimize`, for the last stage of the search.

        Returns
        -------
        A4aFit or Fits
            A fit that fails is returned too, with a `FitWarning`.

        Examples
        --------
        >>> fit.model.fit().converged
        True
        """
        if self.replicates:
            return fit_replicates(self, executor, method)
        return super().fit(executor=executor, method=method)

    def search(
        self, near: Result | None, method: Method, executor: Executor | None
    ) -> list[Optimum]:
        if near is not None:
            return [self._solver.search_near(near, method)]
        first, needed = self._solver.search(self._start, method)
        count = max(needed, self.starts or 0)
        found = [first, *self._search_from(range(1, 1 + count), method, first, executor)]
        if needed and any(not abs(each.value - first.value) < SAME_OPTIMUM for each in found):
            more = range(1 + count, 1 + self._solver.rescues)
            found += self._search_from(more, method, first, executor)
        return found

    def guide(self, pilot: A4aFit) -> A4aGuide | None:
        """Let a fit of this model guide its replicates. This is for pya4a's own use."""
        return A4aGuide.of(pilot)

    def data_of_iterations(self, places: Sequence[int]) -> StockAndIndices | None:
        """Return some iterations' data, or None if they differ in a covariate too."""
        used = self._formulas.variables()
        if any(len(q.labels[ITER]) > 1 for name, q in self._covariates.items() if name in used):
            return None
        indices = {name: iterations_of(index, places) for name, index in self.indices.items()}
        return iterations_of(self.stock, places), indices

    def search_guided(self, near: Result, needs_errors: bool) -> Optimum:
        """Search from a pilot's estimates. This is for pya4a's own use."""
        return self._solver.search_near(near, None, needs_errors)

    def starts_needed(self, optimum: Optimum) -> int:
        """Count the other starts that a fit alone would try, if its first search ended there."""
        return self._solver.starts_needed(optimum)

    def other_searches(self, x: Floats, count: int, executor: Executor | None) -> list[Optimum]:
        return self.searches_beside(None, count, executor)

    def searches_beside(
        self, known: Optimum | None, count: int, executor: Executor | None
    ) -> list[Optimum]:
        return self._search_from(range(count + 1), None, known, executor)

    def _search_from(
        self, starts: range, method: Method, known: Optimum | None, executor: Executor | None
    ) -> list[Optimum]:
        return run_all(A4aModel._search_other, self, [(n, method, known) for n in starts], executor)

    def _search_other(self, start: tuple[int, Method, Optimum | None]) -> Optimum:
        with one_thread(), np.errstate(all="ignore"):
            return self._solver.search_other(*start)

    def parameters_at(self, x: Floats) -> Parameters:
        return self._solver.parameters_at(x)

    def _coordinates_at(self, values: Floats) -> Reparametrisation:
        return self._solver.coordinates_at(values)

    def _start_coordinates(self) -> Floats:
        return self._solver.start_coordinates(self._start)

    def check_formula(self, setting: str, value: object) -> None:
        formulas = read_formulas(self.settings | {setting: value}, self._covariates)
        check_formulas(self.objective.data, formulas, self._covariates, setting)

    def record_of(self, optimum: Optimum) -> Record:
        return self._solver.record_of(optimum) | {"drop_tolerance": self.drop_tolerance}

    def as_recorded(self, record: Record) -> Self:
        """Return the model that a record is of, which may differ from the one that was asked for.

        It may be the `fallback`. A fit that was saved without a `drop_tolerance` keeps every
        independent column.
        """
        if isinstance(self.objective, StateSpace):
            if len(record["unknowns"]) == self.objective.count:
                return self
            return self.fallback() or self  # Tying a cohort changes the number of unknowns.
        if "drop_tolerance" in record or not self._solver.lost_columns:
            return self
        warn(
            "This fit was made with columns that FLa4a drops, and keeps its estimates. To fit it "
            f"as FLa4a does, use update(drop_tolerance={FLA4A_TOLERANCE})."
        )
        return self.update(drop_tolerance=0)

    def optimum_from(self, record: Record) -> Optimum:
        return self._solver.optimum_from(record)

    def peel(self, end: int, *, hold_k: bool, hide_last: bool) -> Self:
        data, formulas = self.objective.data, self._formulas
        return self._for_other_years(peeled(self, data, formulas, end, hold_k, hide_last))

    def peel_by_fleet(self, end: int, *, hold_k: bool) -> Self:
        data, formulas = self.objective.data, self._formulas
        return self._for_other_years(
            peeled(self, data, formulas, end, hold_k, False, by_fleet=True)
        )

    def with_data(self, stock: Stock, indices: Mapping[str, Index], *, hold_k: bool) -> Self:
        data, formulas = self.objective.data, self._formulas
        return self._for_other_years(for_new_data(self, data, formulas, stock, indices, hold_k))

    def on_data_of(self, later: Self, *, with_new_years: bool) -> Self:
        """Copy the model for a later one's data. This is for pya4a's own use."""
        return self._for_other_years(data_of_later(self, later, with_new_years))

    def without_index(self, name: str) -> Self:
        return self.update(indices=[each for each in self.indices if each != name])

    def with_m_times(self, factor: float, params: pd.Series) -> Self:
        m = self.stock.slots["m"]
        return self.update(m=m.changed(values=m.values * factor))

    @cached_property
    def replicates(self) -> dict[int, Labels]:
        """The units, areas and iterations to fit one by one. It is empty for a single fit."""
        used = self._formulas.variables()
        others = {f"the covariate {n}": q for n, q in self._covariates.items() if n in used}
        others |= {f"the start's {slot}": quant for slot, quant in self._start.items()}
        return replicate_labels(self.stock, self.indices, others)

    def replicate(self, places: Mapping[int, int]) -> Self:
        """Return the model of one unit, area and iteration, given by their places."""
        part = operator.methodcaller("part", places)
        used, first = self._formulas.variables(), dict.fromkeys(places, 0)
        covar = {n: q.part(places if n in used else first) for n, q in self._covariates.items()}
        return replace(
            self,
            stock=self.stock.with_slots(self.stock.slots.map(part)),
            indices={name: i.with_slots(i.slots.map(part)) for name, i in self.indices.items()},
            covar=covar or None,
            start={slot: part(quant) for slot, quant in self._start.items()} or None,
        )

    def __repr__(self) -> str:
        lines = [f"  {label}  {formula}" for label, formula in self.formulas.items()]
        return "\n".join([f"A4aModel of Stock {self.stock.name.strip()}".strip(), *lines])

    def __str__(self) -> str:
        return as_call(self)


def _is_of(parameter: str, fleet: str) -> bool:
    """Tell whether a parameter, or a submodel's label, belongs to a fleet."""
    _, _, inside = f"{parameter}:".partition("[")
    return inside.startswith(f"{fleet}]:") and not parameter.startswith("biology[")


def _first_part(quant: Quant) -> Quant:
    return quant.part(dict.fromkeys((UNIT, SEASON, AREA, ITER), 0))


def has_closures(model: A4aModel) -> bool:
    """Tell whether any iteration, unit or area has a year with no fishing."""
    if not model.replicates:
        return bool(model.objective.data.closed.any())
    stock = annual(model.stock)
    parts = (
        stock.slots.map(operator.methodcaller("part", at)) for at in places_of(model.replicates)
    )
    return bool(model.closed_years) or any(closed_years(stock.with_slots(p)).any() for p in parts)


@content_of.register
def _identifying_settings(model: A4aModel) -> dict[str, object]:
    """Leave out the settings that have no effect, so that earlier checkpoints still match."""
    idle = {
        "closed_years": not has_closures(model),
        "variables": not model.variables,
        "total_catch_sd": model.total_catch_sd is None,
        "drop_tolerance": model.drop_tolerance == FLA4A_TOLERANCE,
    } | {name: getattr(model, name) is None for name in FURTHER_SETTINGS}
    return {name: value for name, value in model.settings.items() if not idle.get(name)}


register("a4a", A4aModel)
