"""The fits of data with several iterations, units or areas."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self, TypeVar, cast, overload

import numpy as np
import pandas as pd
import xarray as xr

from pya4a.arrays import Integers
from pya4a.assessment.abilities import CanAdvise, require
from pya4a.assessment.batches import DISAGREED, BatchedFits
from pya4a.assessment.fit import Fit
from pya4a.assessment.refused import RefusedFit, verdict
from pya4a.assessment.replicates import HasReplicates, Replicates, Stacked, table_of_stacked
from pya4a.assessment.summary import Summary, aligned, bullets, last_years, page
from pya4a.errors import FitWarning, warn
from pya4a.inference.batch import Executor, Job
from pya4a.inference.optimiser import Method, check_method
from pya4a.objects import Stock
from pya4a.objects.coerce import labelled_quant
from pya4a.objects.composite import slots_of
from pya4a.objects.fit_record import Assessment
from pya4a.objects.quant import ITER, LATER_DIMENSIONS, YEAR, Quant, stack

_MAX_ITEMS_SHOWN = 10
_MAX_PROBLEMS_IN_WARNING = 3

F = TypeVar("F", bound=Fit)


class Fits(Sequence[F | RefusedFit]):
    """The fits of data with several iterations, units or areas, as a sequence.

    It has the members of one fit, stacked: arrays such as `ssb` gain a dimension, tables gain a
    column, and numbers such as `nlogl` become a Series. A fit that did not converge is NaN in the
    arrays and in `stock`, so that it cannot enter a mean unnoticed. Indexing still returns it.

    Examples
    --------
    >>> draws = pya4a.simulate(fit, 2, seed=1, observation_error=True)
    >>> fits = fit.update(stock=draws.stock, indices=draws.indices)
    >>> fits, fits.ssb.sizes["iter"]
    (<Fits: 2 of 2 fits converged>, 2)
    """

    def __init__(
        self,
        model: HasReplicates,
        fits: Sequence[F | RefusedFit | Stacked],
        pilot: Fit | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        if all(isinstance(each, RefusedFit) for each in fits):
            raise cast(RefusedFit, fits[0]).error
        self.model = model
        self._labels = dict(model.replicates)
        self._fits = list(fits)  # One from a stack becomes a whole fit when it is first asked for.
        self._pilot = pilot
        self._own_notes = list(notes)

    @overload
    def __getitem__(self, place: int) -> F | RefusedFit: ...
    @overload
    def __getitem__(self, place: slice) -> Sequence[F | RefusedFit]: ...
    def __getitem__(self, place: int | slice) -> F | RefusedFit | Sequence[F | RefusedFit]:
        if isinstance(place, slice):
            return [self[each] for each in range(len(self))[place]]
        fit = self._fits[place]
        if isinstance(fit, Stacked):
            fit = self._fits[place] = cast(F, fit.as_fit(self.model, range(len(self))[place]))
        return fit

    def __len__(self) -> int:
        return len(self._fits)

    @cached_property
    def _keys(self) -> pd.Index:
        names = [LATER_DIMENSIONS[dimension - 1] for dimension in self._labels]
        keys = pd.MultiIndex.from_tuples(
            list(itertools.product(*self._labels.values())), names=names
        )
        return keys if len(names) > 1 else keys.get_level_values(0)

    def _title(self, place: int) -> str:
        key = self._keys[place]
        labels = key if isinstance(key, tuple) else (key,)
        return ", ".join(f"{n} {label}" for n, label in zip(self._keys.names, labels, strict=True))

    @property
    def fitted(self) -> dict[int, F]:
        """The fits by their position, without those whose data were refused."""
        return {place: fit for place, fit in enumerate(self) if not isinstance(fit, RefusedFit)}

    # The verdicts and the likelihoods.

    @property
    def converged(self) -> bool:
        """Whether every fit converged. `overview()` shows which did."""
        return all(fit.converged for fit in self._fits)

    @property
    def problems(self) -> list[str]:
        """Each fit's problems, with the name of its iteration."""
        numbered = enumerate(self._fits)
        return [f"{self._title(i)}: {text}" for i, fit in numbered for text in fit.problems]

    @property
    def notes(self) -> list[str]:
        """The distinct notes of all the fits."""
        notes = (note for fit in self.fitted.values() for note in fit.notes)
        return list(dict.fromkeys([*self._own_notes, *notes]))

    def _each(self, name: str) -> pd.Series:
        fits = self._fits if hasattr(Stacked, name) else self
        return pd.Series([getattr(fit, name) for fit in fits], self._keys, name=name)

    nlogl = property(lambda self: self._each("nlogl"))
    maxgrad = property(lambda self: self._each("maxgrad"))
    nopar = property(lambda self: self._each("nopar"))
    nobs = property(lambda self: self._each("nobs"))
    aic = property(lambda self: self._each("aic"))
    bic = property(lambda self: self._each("bic"))

    def overview(self) -> pd.DataFrame:
        """Tabulate each fit's convergence, likelihood and problems."""
        return pd.DataFrame([verdict(fit) for fit in self], self._keys)

    def _rows(self, name: str) -> pd.DataFrame:
        rows = {place: getattr(fit, name) for place, fit in self.fitted.items()}
        return (
            pd.DataFrame(list(rows.values()), list(rows))
            .reindex(range(len(self)))
            .set_axis(self._keys)
        )

    nlogl_components = property(lambda self: self._rows("nlogl_components"))
    params = property(lambda self: self._rows("params"))
    bse = property(lambda self: self._rows("bse"))

    # Tables, with a column for the iteration.

    def long_table(self, table: Callable[[F], pd.DataFrame]) -> pd.DataFrame:
        """Stack a table of each fit, with columns for its iteration and its verdict."""
        tables = {place: table(fit) for place, fit in self.fitted.items()}
        places = np.repeat(list(tables), [len(each) for each in tables.values()])
        return self._with_keys(pd.concat(tables.values(), ignore_index=True), places)

    def _with_keys(self, rows: pd.DataFrame, places: Integers) -> pd.DataFrame:
        converged = [fit.converged for fit in self._fits]
        keys = self._keys.to_frame(index=False).assign(converged=converged)
        return pd.concat([rows, keys.iloc[places].reset_index(drop=True)], axis=1)

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Stack each fit's `table`."""
        stacked = {i: fit for i, fit in enumerate(self._fits) if isinstance(fit, Stacked)}
        if not stacked:
            return self.long_table(lambda fit: fit.table(alpha))
        whole = {i: fit for i, fit in enumerate(self._fits) if isinstance(fit, Fit)}
        tables = [fit.table(alpha).assign(place=place) for place, fit in whole.items()]
        tables.append(table_of_stacked(self.model, cast(Fit, self._pilot), stacked, alpha))
        rows = pd.concat(tables).sort_values("place", kind="stable", ignore_index=True)
        return self._with_keys(rows, rows.pop("place").to_numpy())

    def residuals(self, kind: str = "standardized") -> pd.DataFrame:
        """Stack each fit's `residuals`."""
        return self.long_table(lambda fit: fit.residuals(kind))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Stack each fit's `conf_int`."""
        return self.long_table(
            lambda fit: fit.conf_int(alpha).rename_axis("parameter").reset_index()
        )

    def cov_params(self) -> pd.DataFrame:
        """Stack each fit's `cov_params`."""
        return self.long_table(lambda fit: fit.cov_params().rename_axis("parameter").reset_index())

    @property
    def optima(self) -> pd.DataFrame:
        """Each fit's `optima`, stacked."""
        return self.long_table(lambda fit: fit.optima.drop(columns="converged"))

    # Stacked arrays.

    def _stack(self, quants: Mapping[int, Quant], hide_failed: bool = True) -> Quant:
        years = sorted({year for quant in quants.values() for year in quant.labels[YEAR]})
        padded = {place: quant.select(YEAR, years) for place, quant in quants.items()}
        first = next(iter(padded.values()))
        blank = first.changed(values=np.full(first.values.shape, np.nan))
        shown = [
            padded.get(place, blank) if fit.converged or not hide_failed else blank
            for place, fit in enumerate(self)
        ]
        return stack(shown, self._labels)

    def _stack_arrays(self, arrays: Mapping[int, xr.DataArray], name: str) -> xr.DataArray:
        quants = {place: labelled_quant(array, name) for place, array in arrays.items()}
        return self._stack(quants).to_xarray(name)

    def _array(self, name: str) -> xr.DataArray:
        return self._stack_arrays({i: getattr(fit, name) for i, fit in self.fitted.items()}, name)

    def _arrays(self, name: str) -> dict[str, xr.DataArray]:
        found = {place: getattr(fit, name) for place, fit in self.fitted.items()}
        return {
            fleet: self._stack_arrays({place: each[fleet] for place, each in found.items()}, name)
            for fleet in next(iter(found.values()))
        }

    harvest = property(lambda self: self._array("harvest"))
    stock_n = property(lambda self: self._array("stock_n"))
    catch_n = property(lambda self: self._array("catch_n"))
    ssb = property(lambda self: self._array("ssb"))
    fbar = property(lambda self: self._array("fbar"))
    recruitment = property(lambda self: self._array("recruitment"))
    biomass = property(lambda self: self._array("biomass"))
    index = property(lambda self: self._arrays("index"))
    catchability = property(lambda self: self._arrays("catchability"))
    sd = property(lambda self: self._arrays("sd"))

    def _estimate(self, name: str) -> pd.Series:
        found = {i: getattr(fit, name) for i, fit in self.fitted.items()}
        shown = [found[i] if fit.converged else np.nan for i, fit in enumerate(self)]
        return pd.Series(shown, self._keys, name=name)

    msy = property(lambda self: self._estimate("msy"))
    bmsy = property(lambda self: self._estimate("bmsy"))
    fmsy = property(lambda self: self._estimate("fmsy"))

    def is_of(self, kind: type[Fit]) -> bool:
        """Tell whether these are fits of the class `kind`, such as `A4aFit`."""
        return isinstance(next(iter(self.fitted.values())), kind)

    def predict(self) -> dict[str, dict[str, xr.DataArray]]:
        """Stack each a4a fit's `predict`."""
        numbers = self.stock_n
        stock = {"harvest": self.harvest, "rec": numbers[:1], "ny1": numbers[:, :1]}
        return {"stkmodel": stock, "qmodel": self.catchability, "vmodel": self.sd}

    @cached_property
    def stock(self) -> Stock:
        """The stock with every fit's estimates."""
        stocks = {
            place: require(fit, CanAdvise, "stock").stock for place, fit in self.fitted.items()
        }
        longest = max(stocks.values(), key=lambda stock: len(stock.years))
        quants = {
            slot: self._stack(
                {place: stock.slots[slot] for place, stock in stocks.items()},
                hide_failed=not slot.endswith(("_wt", "_spwn")) and slot not in ("m", "mat"),
            )
            for slot in slots_of(Stock)
        }
        desc = longest.desc
        members = []
        if not longest.slots.assessment.converged:
            desc = desc.removeprefix("NOT CONVERGED.").strip()
        if list(self._labels) == [ITER]:
            # Each fit's problems are in `problems`, and would be too many for advice to repeat.
            members = [
                (replace(stock.slots.assessment, notes=()), [place])
                for place, stock in stocks.items()
            ]
        assessment = Assessment.pooled(members, follows_curves=False)
        if not self.converged:
            desc = f"NOT ALL CONVERGED. {desc}".strip()
        return longest.with_slots(quants, assessment=assessment, desc=desc)

    def update(
        self, *, executor: Executor | None = None, method: Method = None, **settings: object
    ) -> Self:
        """Fit a copy of the model with other settings or data."""
        return cast(Self, self.model.update(**settings).fit(executor=executor, method=method))

    def summary(self, years: int = 5) -> Summary:
        """Describe the model, how many fits converged, and the spread of the last years."""
        first = next(iter(self.fitted.values()))
        description = first.describe()
        opening = list(description.opening)
        if hasattr(type(first), "msy"):  # Such a description has estimates, and not only settings.
            opening.append(
                f"The MSY and the parameters are those of {self._title(min(self.fitted))}."
            )
        return page(
            opening,
            aligned(description.settings),
            [_tally(self._fits) if self.converged else f"NOT ALL CONVERGED: {_tally(self._fits)}"],
            bullets("Problems", self.problems[:_MAX_ITEMS_SHOWN]),
            bullets("Notes", self.notes[:_MAX_ITEMS_SHOWN]),
            [self.overview().drop(columns="problems").to_string(max_rows=_MAX_ITEMS_SHOWN)],
            *self._last_years_sections(first.headlines, years),
        )

    def _last_years_sections(self, headlines: Mapping[str, str], years: int) -> list[list[str]]:
        """Tabulate the last years of the fits that converged, apart for each unit and area."""
        table = self.table().query("converged")
        if table.empty:
            return []
        dimensions = [name for name in self._keys.names if name != "iter"]
        groups = table.groupby(dimensions) if dimensions else [((), table)]
        sections = []
        for labels, rows in groups:
            if "iter" in self._keys.names:
                title = "Median (2.5% - 97.5%) over the iterations that converged"
                estimates = rows.groupby(["quantity", "year"])["estimate"]
                quantiles = estimates.quantile([0.5, 0.025, 0.975]).unstack()
                shown = quantiles.set_axis(["estimate", "lower", "upper"], axis=1).reset_index()
            else:
                title = "Estimates (95% intervals)"
                shown = rows
            for name, label in zip(dimensions, labels, strict=True):
                title += f", {name} {label}"
            sections.append(last_years(title, shown, headlines, years))
        return sections

    def __repr__(self) -> str:
        return f"<Fits: {_tally(self._fits)}>"


def fit_replicates(model: HasReplicates, executor: Executor | None, method: Method) -> Fits[F]:
    """Fit each iteration, unit and area, and warn once for all."""
    check_method(method)
    design = Replicates(model, method)
    with Job(executor, design.size) as job:
        batches = BatchedFits(design, job, may_guide=design.may_guide)
        found = batches.all()
    own_notes = [DISAGREED] if batches.disagreed else []
    fits = cast(Fits[F], Fits(model, found, batches.pilot, own_notes))
    notes = [note for fit in found if not isinstance(fit, RefusedFit) for note in fit.notes]
    for note in list(dict.fromkeys([*own_notes, *notes]))[:_MAX_ITEMS_SHOWN]:
        warn(note)
    problems = fits.problems
    if problems:
        shown = problems[:_MAX_PROBLEMS_IN_WARNING]
        if len(problems) > len(shown):
            shown.append(f"and {len(problems) - len(shown)} more in problems")
        warn(f"{_tally(found)}. {'; '.join(shown)}.", FitWarning)
    return fits


def _tally(fits: Sequence[Fit | RefusedFit | Stacked]) -> str:
    return f"{sum(fit.converged for fit in fits)} of {len(fits)} fits converged"
