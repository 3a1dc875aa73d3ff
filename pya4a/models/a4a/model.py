"""The a4a model: its data and settings."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from pya4a import limits
from pya4a.assessment.model import Model
from pya4a.assessment.refused import RefusedFit, attempt
from pya4a.errors import DataError
from pya4a.inference.batch import Executor, run_all
from pya4a.inference.optimum import Optimum
from pya4a.inference.threads import one_thread
from pya4a.models.a4a import search, storage
from pya4a.models.a4a.covariates import read_covariates
from pya4a.models.a4a.data import CATCH, prepare
from pya4a.models.a4a.fit import A4aFit
from pya4a.models.a4a.fits import Fits
from pya4a.models.a4a.formulas import (
    FixedSd,
    FleetFormulas,
    Formulas,
    by_fleet,
    is_positive_number,
    read_formulas,
)
from pya4a.models.a4a.likelihood import Likelihood
from pya4a.models.a4a.observations import observation_rows, observations_digest, total_catch
from pya4a.models.a4a.peels import peeled
from pya4a.models.a4a.replicates import replicate_labels
from pya4a.models.a4a.starts import read_start, start_grid
from pya4a.models.a4a.submodels import build_submodels, check_formulas
from pya4a.objects import Index, Stock
from pya4a.objects.closures import closed_years
from pya4a.objects.composite import whole_numbers
from pya4a.objects.index import chosen_indices, named_indices
from pya4a.objects.quant import Labels, Quant
from pya4a.objects.seasons import annual
from pya4a.wording import spans


@dataclass(frozen=True, eq=False, repr=False)
class A4aModel(Model):
    """The data and settings of an a4a assessment, checked when it is built. See `sca`."""

    stock: Stock
    indices: Mapping[str, Index]
    _: KW_ONLY
    fmodel: str | None = None
    qmodel: FleetFormulas = None
    srmodel: str | None = None
    n1model: str | None = None
    vmodel: FleetFormulas = None
    covar: Any = None
    sd: FixedSd = None
    zeros: str | float = "missing"
    extra_year: bool = False
    closed_years: Sequence[int] | None = None
    smoothing: str | None = None
    start: Any = None
    starts: int = 0
    seed: int | None = 0

    _FIT = A4aFit
    _FORMULA_SETTINGS = ("fmodel", "qmodel", "srmodel", "n1model", "vmodel")
    _SHORTCUTS = ("m",)

    def __post_init__(self) -> None:
        if not isinstance(self.stock, Stock):
            raise DataError(
                f"The stock must be a Stock, not {type(self.stock).__name__}. See read_stock()."
            )
        # Copies, so that the caller's later changes do not reach the model.
        copies = {name: _copied(getattr(self, name)) for name in ("qmodel", "vmodel", "sd")}
        copies["indices"] = named_indices(self.indices)
        if self.closed_years is not None:
            copies["closed_years"] = self._checked_closed_years()
        if self.covar is not None:
            copies["covar"] = {name: q.to_xarray(name) for name, q in self._covariates.items()}
        if self.start is not None:
            copies["start"] = {slot: q.to_xarray(slot) for slot, q in self._start.items()}
        self.__dict__.update(copies)
        self._check_settings()
        if not self._replicates:
            self._likelihood  # noqa: B018  (building it checks the data against the formulas)

    def _checked_closed_years(self) -> list[int]:
        given = self.closed_years
        years = whole_numbers(given if isinstance(given, Iterable) else [given], "closed_years")
        if unknown := set(years) - set(self.stock.years):
            raise DataError(f"closed_years has {spans(unknown)}, which the stock does not.")
        return sorted(set(years))

    def _content(self) -> dict[str, Any]:
        """The settings that identify a checkpoint, with `closed_years` only where there are any."""
        settings = self.settings
        if not self._has_closures():
            del settings["closed_years"]
        return settings

    def _has_closures(self) -> bool:
        """Tell whether any iteration, unit or area has a year with no fishing."""
        if not self._replicates:
            return bool(self._likelihood.data.closed.any())
        stock = annual(self.stock)
        parts = (
            stock.with_slots(stock.slots.map(operator.methodcaller("part", at)))
            for at in self._places()
        )
        return bool(self.closed_years) or any(closed_years(part).any() for part in parts)

    def _check_settings(self) -> None:
        limits.check(len(self.indices), limits.INDICES, "indices", "The model")
        if CATCH in self.indices:
            raise DataError("'catch' names the stock's catch: give that index another name.")
        if str(self.zeros) not in ("missing", "error") and not is_positive_number(self.zeros):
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

    @cached_property
    def _formulas(self) -> Formulas:
        return read_formulas(self.settings, list(self.indices))

    @cached_property
    def _covariates(self) -> dict[str, Quant]:
        return {} if self.covar is None else read_covariates(self.covar)

    @cached_property
    def _start(self) -> dict[str, Quant]:
        return {} if self.start is None else read_start(self.start, self.stock.slots.main)

    @cached_property
    def _replicates(self) -> dict[int, Labels]:
        """The units, areas and iterations to fit one by one. Empty for a single fit."""
        used = self._formulas.variables()
        others = {f"the covariate {n}": q for n, q in self._covariates.items() if n in used}
        others |= {f"the start's {slot}": quant for slot, quant in self._start.items()}
        return replicate_labels(self.stock, self.indices, others)

    @cached_property
    def _likelihood(self) -> Likelihood:
        with one_thread(), np.errstate(all="ignore"):
            data = prepare(
                self.stock, self.indices, self.zeros, bool(self.extra_year), self.closed_years
            )
            submodels = build_submodels(
                data, self._formulas, self._covariates, str(self.smoothing).lower() == "auto"
            )
            return Likelihood(data, submodels, self._formulas.curve, self._formulas.sd)

    @property
    def _notes(self) -> list[str]:
        data = self._likelihood.data
        notes = list(data.notes)
        if data.extra_year and not data.last_recruits_observed:
            notes.append(
                f"No index sees the recruits of {data.years[-1]}, so they are the geometric mean "
                "of the earlier years."
            )
        submodels = self._likelihood.submodels.all()
        return notes + [f"{s.label}: {note}" for s in submodels for note in s.design.notes]

    @property
    def formulas(self) -> dict[str, str]:
        """Each submodel's formula, defaults included, by labels such as 'qmodel[BTS]'."""
        if self._replicates:
            return self._part(dict.fromkeys(self._replicates, 0)).formulas
        found = self._likelihood.submodels
        shown = [found.f, *found.q.values(), found.r, found.n1, *found.v.values()]
        return {s.label: str(self._formulas.given.get(s.label, s.design.formula)) for s in shown}

    def update(self, **settings: Any) -> Self:
        """A copy with other settings or data. Indices that stay keep their formulas and sds.

        `indices` may also be the names of those to keep, and `m` replaces the stock's.
        """
        if "m" in settings:
            settings["stock"] = settings.get("stock", self.stock).replace(m=settings.pop("m"))
        if "indices" in settings:
            settings["indices"] = chosen_indices(settings["indices"], self.indices)
            kept = list(named_indices(settings["indices"]))
            if set(kept) <= set(self.indices):
                for name, first in (("qmodel", []), ("vmodel", [CATCH]), ("sd", [CATCH])):
                    if isinstance(old := getattr(self, name), Mapping | list | tuple):
                        assigned = by_fleet(old, [*first, *self.indices], name)
                        settings.setdefault(name, {n: assigned.get(n) for n in [*first, *kept]})
        return super().update(**settings)

    def fit(self, *, executor: Executor | None = None) -> A4aFit | Fits:
        """Fit the model: once, or for each iteration, unit and area of the data.

        `executor` runs those fits, or the extra `starts`, in parallel.
        """
        if not self._replicates:
            return cast(A4aFit, super().fit(executor=executor))
        fits = Fits(self, run_all(_fit_part, self, self._places(), executor))
        fits._warn()
        return fits

    def _require_one(self) -> None:
        if self._replicates:
            raise DataError(
                "The data have several iterations, units or areas. Take one with sel()."
            )

    def _fit_one(self, executor: Executor | None = 1) -> A4aFit:
        self._require_one()
        first = None if self._start else search.usual_guess(self._likelihood)
        others = search.dispersed_guesses(self._likelihood, self.starts or 0, self.seed)
        return A4aFit._best_of(self, run_all(A4aModel._search, self, [first, *others], executor))

    def _fit_from(self, other: A4aFit) -> A4aFit:
        return A4aFit(self, self._search(other))

    def _search(self, origin: search.Guess | A4aFit | None) -> Optimum:
        """From a guess, from an earlier fit, or else from `start`."""
        likelihood = self._likelihood
        with one_thread(), np.errstate(all="ignore"):
            if isinstance(origin, search.Guess):
                return search.search(likelihood, origin)
            start, weights = (origin._as_start, origin._weights) if origin else (self._start, None)
            harvest, stock_n = (start_grid(*pair, likelihood.data) for pair in start.items())
            return search.search_from(
                likelihood, harvest, stock_n, weights.logs if weights else None
            )

    def _check_formula(self, setting: str, value: Any) -> None:
        formulas = read_formulas(self.settings | {setting: value}, list(self.indices))
        check_formulas(self._likelihood.data, formulas, self._covariates, setting)

    def _data_digest(self) -> str:
        self._require_one()
        return observations_digest(self._likelihood.data)

    def _record_of(self, optimum: Optimum) -> dict[str, Any]:
        return storage.record_of(self._likelihood, optimum)

    def _optimum_from(self, record: Mapping[str, Any]) -> Optimum:
        return storage.optimum_from(self._likelihood, record)

    @property
    def _catch_years(self) -> list[int]:
        return self._likelihood.data.catch_years

    @property
    def _index_names(self) -> list[str]:
        return list(self.indices)

    def _observed(self) -> pd.DataFrame:
        self._require_one()
        return observation_rows(self._likelihood.data)

    def _total_catch(self) -> tuple[pd.Series, str]:
        return total_catch(self._likelihood.data)

    def _other_settings(self) -> dict[str, str]:
        usual = {"smoothing": None, "zeros": "missing", "extra_year": False, "starts": 0, "seed": 0}
        usual["closed_years"] = None
        found = {
            name: repr(getattr(self, name))
            for name, value in usual.items()
            if getattr(self, name) != value
        }
        found |= {"covar": ", ".join(self.covar)} if self.covar else {}
        return found | ({"start": "earlier estimates"} if self.start else {})

    def _peeled(self, end: int, hold_k: bool, hide_last: bool = False) -> Self:
        return self.update(**peeled(self, end, hold_k, hide_last))

    def _without_index(self, name: str) -> Self:
        return self.update(indices={key: each for key, each in self.indices.items() if key != name})

    def _with_m_times(self, factor: float) -> Self:
        m = self.stock.slots["m"]
        return self.update(stock=self.stock.with_slots({"m": m.changed(values=m.values * factor)}))

    def _part_settings(self, places: Mapping[int, int]) -> dict[str, Any]:
        def part(quant: Quant) -> Quant:
            return quant.part(places)

        used = self._formulas.variables()
        first = dict.fromkeys(places, 0)
        return self.settings | {
            "stock": self.stock.with_slots(self.stock.slots.map(part)),
            "indices": {
                name: index.with_slots(index.slots.map(part))
                for name, index in self.indices.items()
            },
            "covar": {
                n: q.part(places if n in used else first) for n, q in self._covariates.items()
            }
            or None,
            "start": {slot: part(quant) for slot, quant in self._start.items()} or None,
        }

    def _part(self, places: Mapping[int, int]) -> Self:
        return type(self)(**self._part_settings(places))

    def _places(self) -> list[dict[int, int]]:
        """Those of each unit, area and iteration."""
        labels = self._replicates
        every = itertools.product(*(range(len(each)) for each in labels.values()))
        return [dict(zip(labels, places, strict=True)) for places in every]

    def __repr__(self) -> str:
        lines = [f"  {label}  {formula}" for label, formula in self.formulas.items()]
        return "\n".join([f"A4aModel of Stock {self.stock.name.strip()}".strip(), *lines])


def _copied(setting: Any) -> Any:
    if isinstance(setting, Mapping):
        return dict(setting)
    return list(setting) if isinstance(setting, list) else setting


def _fit_part(model: A4aModel, places: Mapping[int, int]) -> A4aFit | RefusedFit:
    return attempt(lambda: model._part(places)._fit_one())
