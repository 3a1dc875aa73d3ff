"""A fish stock: FLR's FLStock."""

from __future__ import annotations

import dataclasses
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pya4a.arrays import Floats
from pya4a.errors import DataError, warn
from pya4a.objects.assessment import Assessment, Dynamics
from pya4a.objects.catches import (
    CATCHES,
    PART_WEIGHTS,
    fill_catches,
    in_common_units,
    parts_for_weights,
    totals_of,
    units_with_parts,
    unsampled_totals_kept,
)
from pya4a.objects.coerce import Table, describe, labelled_quant
from pya4a.objects.composite import Composite, Slot, grid_limits, weighted_mean, whole_numbers
from pya4a.objects.quant import AGE, DEFAULT_LABELS, ITER, SEASON, UNIT, Label, Quant
from pya4a.objects.units import biomass_units
from pya4a.population.mortality import survival_to_spawning
from pya4a.wording import significant

_TOTALS = ("catch", "landings", "discards", "stock")
_RATES = ("m", "mat", "harvest", "harvest_spwn", "m_spwn")
USUAL_UNITS = {"m": "m", "mat": "", "harvest": "f", "harvest_spwn": "", "m_spwn": ""}


class Stock(Composite):
    """Catch, biology and any estimates of a stock, under FLR's slot names.

    Each slot is given as a table of ages by years (a wide or long DataFrame, or a DataArray), a
    Series by age or by year, one value an age, or one number. `catch_n` or `landings_n` must be
    a table, and sets the ages and years. Totals that are not given are computed, the landings
    are the catch where it is not split, and spawning is at the start of the year unless
    `harvest_spwn` and `m_spwn` say otherwise.

    `plusgroup` says whether the oldest age holds all older fish. `minfbar` and `maxfbar` are the
    ages that Fbar averages. `units` maps slots to their units. `catch_n_var` gives the variance
    of each log catch, which weights the fit.
    """

    _MAIN = "catch_n"
    _assessment = Assessment()
    _is_one_season = False  # It is true of a season that was taken from a stock of several.

    catch = Slot(by_age=False)
    catch_n = Slot()
    catch_wt = Slot()
    discards = Slot(by_age=False)
    discards_n = Slot()
    discards_wt = Slot()
    landings = Slot(by_age=False)
    landings_n = Slot()
    landings_wt = Slot()
    stock = Slot(by_age=False)
    stock_n = Slot()
    stock_wt = Slot()
    m = Slot()
    mat = Slot()
    harvest = Slot()
    harvest_spwn = Slot()
    m_spwn = Slot()

    def __init__(
        self,
        catch_n: Table = None,
        *,
        name: str = "",
        desc: str = "",
        plusgroup: bool | int | None = True,
        minfbar: int | None = None,
        maxfbar: int | None = None,
        units: Mapping[str, str] | None = None,
        catch_n_var: Table = None,
        **slots: Table,
    ) -> None:
        given = {"harvest_spwn": 0, "m_spwn": 0, "catch_n": catch_n, **slots}
        tables = {slot: table for slot, table in given.items() if table is not None}
        first = next(
            (slot for slot in ("catch_n", "landings_n", "stock_n") if slot in tables), None
        )
        if first is None:
            raise DataError("A Stock needs catch_n or landings_n, as a table of ages by years.")
        main = tables[first] = labelled_quant(tables[first], first)
        units = dict(units or {})
        quants = self._coerce({**dict.fromkeys(self._SLOTS), **tables}, main, USUAL_UNITS | units)
        quants |= self._with_units(quants, units)
        fill_catches(quants, set(tables))
        quants.update(totals_of(quants, [total for total in _TOTALS if total not in tables]))
        if catch_n_var is not None:
            quants["catch_n"] = self._with_variance(quants["catch_n"], catch_n_var)
        limits = {**grid_limits(main), "minfbar": math.nan, "maxfbar": math.nan}
        settings = {"plusgroup": plusgroup, "minfbar": minfbar, "maxfbar": maxfbar}
        self._set(quants, _with_settings(limits, settings), name=str(name), desc=str(desc))

    @classmethod
    def _with_variance(cls, catch_n: Quant, variance: Table) -> Quant:
        if variance is None:
            return catch_n.changed(variance=None)
        return catch_n.changed(variance=cls._coerce({"catch_n": variance}, catch_n, {})["catch_n"])

    def replace(self, **changes: Any) -> Self:
        """A copy with other slots or settings, given as to `Stock`. Totals are not recomputed.

        A new `catch_wt` scales `landings_wt` and `discards_wt` with it, unless either is given too.
        """
        fields = {key: str(changes.pop(key)) for key in ("name", "desc") if key in changes}
        keys = ("plusgroup", "minfbar", "maxfbar")
        settings = {key: changes.pop(key) for key in keys if key in changes}
        variances = [changes.pop("catch_n_var")] if "catch_n_var" in changes else []
        units = changes.pop("units", {})
        quants = self._replacements(changes)
        for variance in variances:
            quants["catch_n"] = self._with_variance(quants.get("catch_n", self._main), variance)
        units = units_with_parts(self._quants, units, quants.keys())
        quants.update(self._with_units({**self._quants, **quants}, units))
        if "catch_wt" in quants and quants.keys().isdisjoint(PART_WEIGHTS):
            quants |= parts_for_weights(self._quants, quants["catch_wt"])
        assessment = self._assessment.after_replacing(set(changes))
        limits = _with_settings(self._range, settings)
        return self._copy(quants, limits, _assessment=assessment, **fields)

    def sel(self, **labels: Label) -> Self:
        """One iteration, unit, season or area, by its label: `stock.sel(iter=1)`."""
        chosen, assessment = super().sel(**labels), self._assessment
        if "iter" in labels:
            assessment = assessment.of_iterations([self._labels(ITER).index(labels["iter"])])
        is_one_season = self._is_one_season or (
            "season" in labels and len(self._labels(SEASON)) > 1
        )
        return chosen._copy({}, {}, _assessment=assessment, _is_one_season=is_one_season)

    def _assessed(self, assessment: Assessment) -> Self:
        return self._copy({}, {}, _assessment=assessment)

    def _from_fit(
        self, *, converged: bool = True, dynamics: Dynamics | None = None, notes: Sequence[str] = ()
    ) -> Self:
        """Record the one fit from which all of the iterations come."""
        own = [dataclasses.replace(dynamics, iterations=range(self.iterations))] if dynamics else []
        return self._assessed(Assessment(converged=converged, notes=notes, dynamics=own))

    def _with_other_ages(self, ages: list[Label]) -> Self:
        is_same = ages == self.ages
        return (
            self
            if is_same
            else self._assessed(self._assessment.without_dynamics("the ages changed"))
        )

    def trim(self, *, ages: Iterable[int] | slice) -> Self:
        """Only these ages, or (youngest, oldest), with the totals recomputed."""
        trimmed = self._trimmed(ages)._with_other_ages(self.ages)
        young, old = int(trimmed._range["min"]), int(trimmed._range["max"])
        totals = totals_of(trimmed._quants, _TOTALS)
        totals |= unsampled_totals_kept(self._quants, totals)
        return trimmed._copy(totals, self._fbar_within(young, old))

    def with_plusgroup(self, age: int) -> Self:
        """Pool the ages from `age` up, as FLCore's setPlusGroup does."""
        weights = {f"{total}_wt": f"{total}_n" for total in CATCHES}
        if np.nansum(self._quants["stock_n"].values) > 0:
            weights.update(dict.fromkeys(("stock_wt", *_RATES), "stock_n"))
        else:
            weights["stock_wt"] = "catch_n"
        pooled = self._pooled(age, [f"{total}_n" for total in _TOTALS], weights)
        if age == self.ages[-1]:
            return pooled
        pooled = pooled._with_other_ages(self.ages)
        young = int(self._range["min"])
        return pooled._copy({}, self._fbar_within(young, max(age - 1, young)))

    def _with_totals(self, slots: Iterable[str]) -> Self:
        """With those of `slots` that are totals computed."""
        return self._copy(totals_of(self._quants, [slot for slot in slots if slot in _TOTALS]), {})

    def _fbar_within(self, young: int, old: int) -> dict[str, float]:
        before = {end: self._range.get(end, math.nan) for end in ("minfbar", "maxfbar")}
        after = {end: float(np.clip(age, young, old)) for end, age in before.items()}
        if any(after[end] != age for end, age in before.items() if not math.isnan(age)):
            warn("Fbar is now over the ages {minfbar:g}-{maxfbar:g}.".format(**after))
        return after

    @property
    def catch_n_var(self) -> xr.DataArray | None:
        """The variances of a catch that is an FLQuantDistr in R."""
        variance = self._main.variance
        return None if variance is None else variance.to_xarray("catch_n_var")

    @property
    def minfbar(self) -> int | None:
        return self._limit("minfbar")

    @property
    def maxfbar(self) -> int | None:
        return self._limit("maxfbar")

    def _fbar_rows(self) -> slice:
        """Fbar's ages, as places. An end that is not set is the stock's own."""
        ages = self.ages
        young = ages[0] if self.minfbar is None else self.minfbar
        old = ages[-1] if self.maxfbar is None else self.maxfbar
        if young not in ages or old not in ages or ages.index(young) > ages.index(old):
            raise DataError(
                f"The Fbar ages {young}-{old} are not among the stock's ages {describe(ages)}. "
                "Set them with stock.replace(minfbar=..., maxfbar=...)."
            )
        return slice(ages.index(young), ages.index(old) + 1)

    @property
    def ssb(self) -> xr.DataArray:
        """Spawning stock biomass by year, summed over units. Missing if a mature age is."""
        quants = self._quants
        n, wt, m, mat, f, f_spawn, m_spawn = (
            quants[slot].values for slot in ("stock_n", "stock_wt", *_RATES)
        )
        if quants["harvest"].units == "hr":
            survival = np.where(f_spawn == 0, 1, 1 - f * f_spawn) * np.exp(-m * m_spawn)
        else:
            survival = survival_to_spawning(f, m, f_spawn, m_spawn)
        by_age = np.where(mat == 0, 0, n * survival * wt * mat).sum(axis=UNIT, keepdims=True)
        by_age = np.where(np.isnan(n).all(axis=(AGE, UNIT), keepdims=True), np.nan, by_age)
        units = biomass_units(quants["stock_n"].units, quants["stock_wt"].units)
        return quants["stock_n"].total(by_age, *quants.values(), units=units).to_xarray("ssb")

    @property
    def fbar(self) -> xr.DataArray:
        """Mean fishing mortality over the ages `minfbar` to `maxfbar`, by year."""
        harvest = self._quants["harvest"]
        chosen = harvest.values[self._fbar_rows()]
        return harvest.total(chosen / len(chosen)).to_xarray("fbar")

    @property
    def recruitment(self) -> xr.DataArray:
        """Numbers at the youngest age, by year."""
        numbers = self._quants["stock_n"]
        return numbers.total(numbers.values[:1]).to_xarray("recruitment")

    def _annual(self) -> Self:
        """Seasons as one: catch and mortality summed, biology averaged, the first's numbers."""
        quants = self._quants

        def collapse(slot: str, values: Floats) -> Floats:
            if slot in ("m", "harvest"):
                return np.asarray(values.sum(axis=SEASON, keepdims=True))
            if slot in ("stock", "stock_n"):
                return values[:, :, :, :1]
            if slot.removesuffix("_n") in CATCHES:
                unknown = np.isnan(values).all(axis=SEASON, keepdims=True)
                return np.where(unknown, np.nan, np.nansum(values, axis=SEASON, keepdims=True))
            if (total := slot.removesuffix("_wt")) in CATCHES:
                return weighted_mean(values, quants[f"{total}_n"].values, SEASON)
            return np.asarray(values.mean(axis=SEASON, keepdims=True))

        annual = {}
        for slot, quant in quants.items():
            values = collapse(slot, quant.values)
            labels = quant.like(values, *quants.values()).labels
            labels = (*labels[:SEASON], DEFAULT_LABELS[SEASON], *labels[SEASON + 1 :])
            annual[slot] = Quant(values, labels, quant.units, quant.axis)
        if variance := self._main.variance:
            # The variance of the log of a sum, for independent seasons.
            total = annual["catch_n"]
            shares = np.nan_to_num(self._main.values / total.values)
            terms = np.where(shares > 0, shares**2 * variance.values, 0)
            pooled = total.like(terms.sum(axis=SEASON, keepdims=True), variance)
            unknown = variance.empty
            annual["catch_n"] = total.changed(variance=None if unknown else pooled)
        return self._copy(annual, {})

    def _with_estimates(
        self, stock_n: Floats, harvest: Floats, catch_n: Floats, as_data: bool = False
    ) -> Self:
        """FLa4a's `stock + fit`: landings and discards keep their shares of the fitted catch.

        Arrays are (age, year) or (age, year, iteration). A catch that is `as_data` keeps the
        variances, and its totals are of the cells that are not missing.
        """
        quants, observed = self._quants, self._main
        grid = Quant.on_grid(stock_n, self.ages, self.years)
        fitted = catch_n.reshape(grid.values.shape)
        new = {
            "stock_n": observed.like(grid.values, grid),
            "harvest": observed.like(harvest.reshape(fitted.shape).copy(), grid, units="f"),
            "catch_n": observed.like(fitted.copy(), grid),
        }
        known = observed.values > 0
        positive = np.where(known, observed.values, np.nan)
        alike = quants | in_common_units(quants)
        parts = alike["landings_n"].values + alike["discards_n"].values
        if (abs(parts / positive - 1) > 0.01)[known].any():
            warn("landings_n and discards_n do not sum to catch_n, so nor do the fitted ones.")
        # Where nothing was observed the split is unknown, unless there are never any discards.
        undivided = known.any() and not np.nan_to_num(quants["discards_n"].values).any()
        for slot, fallback in (("landings_n", 1.0), ("discards_n", 0.0)):
            old = quants[slot]
            share = old.values / positive
            if undivided and not old.empty:
                share = np.where(known, share, fallback)
            new[slot] = old.like(np.where(fitted == 0, 0, share * fitted), grid)
        counted = {**quants, **new}
        if as_data:
            new["catch_n"] = new["catch_n"].changed(variance=observed.variance)
            for slot in (f"{total}_n" for total in CATCHES):
                unseen = np.isnan(fitted) & ~np.isnan(fitted).all(axis=AGE, keepdims=True)
                counted[slot] = new[slot].changed(values=np.where(unseen, 0, new[slot].values))
        return self._copy({**new, **totals_of(counted, _TOTALS)}, {})

    def _heading(self) -> list[str]:
        plus = "" if self.plusgroup is None else "+"
        fbar = "all ages" if self.minfbar is None else f"{self.minfbar}-{self.maxfbar}"
        return [
            f"Stock {self.name.strip()}".strip(),
            f"{self._main.axis}s {describe(self.ages)}{plus}, years {describe(self.years)}, "
            f"Fbar over {fbar}",
            *["From a fit that did not converge"] * (not self._assessment.converged),
        ]

    def _appendix(self) -> list[str]:
        """A forecast also prints its inputs and its assumptions."""
        if not (inputs := self._assessment.inputs):
            return []
        table = pd.DataFrame(inputs, pd.Index(self.ages, name="age"))
        shown = table.to_string(float_format=significant)
        return ["Inputs by age", shown, "Assumptions", textwrap.fill(self.desc, 100)]


def _with_settings(limits: Mapping[str, float], settings: Mapping[str, Any]) -> dict[str, float]:
    """FLR's range with another plus group or other Fbar ages."""
    new = dict(limits)
    for key, value in settings.items():
        if value is None or value is False:
            new[key] = math.nan
        else:
            new[key] = limits["max"] if value is True else whole_numbers([value], "ages")[0]
    if "plusgroup" in settings and not (
        math.isnan(new["plusgroup"]) or new["plusgroup"] == new["max"]
    ):
        raise DataError(
            f"The plus group must be the oldest age, {new['max']:g}. "
            "To pool older ages, use with_plusgroup()."
        )
    ends = [new.get(key, math.nan) for key in ("min", "minfbar", "maxfbar", "max")]
    known = [end for end in ends if not math.isnan(end)]
    if settings.keys() & {"minfbar", "maxfbar"} and known != sorted(known):
        raise DataError(
            "The Fbar ages {1:g}-{2:g} are not among the ages {0:g}-{3:g}.".format(*ends)
        )
    return new
