"""A fish stock: FLR's FLStock."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pya4a.errors import DataError, warn
from pya4a.objects.catches import (
    CATCHES,
    PART_WEIGHTS,
    TOTALS,
    fill_catches,
    parts_for_weights,
    totals_of,
    units_with_parts,
    unsampled_totals_kept,
)
from pya4a.objects.coerce import Table, describe, labelled_quant
from pya4a.objects.composite import (
    Composite,
    Slot,
    grid_limits,
    slots_of,
    whole_numbers,
)
from pya4a.objects.quant import AGE, ITER, SEASON, UNIT, Label, Quant
from pya4a.objects.units import biomass_units
from pya4a.population.mortality import survival_to_spawning
from pya4a.wording import significant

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
        quants = self._coerce(
            {**dict.fromkeys(slots_of(type(self))), **tables}, main, USUAL_UNITS | units
        )
        quants |= self._with_units(quants, units)
        fill_catches(quants, set(tables))
        quants.update(totals_of(quants, [total for total in TOTALS if total not in tables]))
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
            quants["catch_n"] = self._with_variance(
                quants.get("catch_n", self.slots.main), variance
            )
        units = units_with_parts(self.slots, units, quants.keys())
        quants.update(self._with_units({**self.slots, **quants}, units))
        if "catch_wt" in quants and quants.keys().isdisjoint(PART_WEIGHTS):
            quants |= parts_for_weights(self.slots, quants["catch_wt"])
        assessment = self.slots.assessment.after_replacing(set(changes))
        limits = _with_settings(self.slots.range, settings)
        return self.with_slots(quants, limits, assessment=assessment, **fields)

    def sel(self, **labels: Label) -> Self:
        """One iteration, unit, season or area, by its label: `stock.sel(iter=1)`."""
        chosen, assessment = super().sel(**labels), self.slots.assessment
        if "iter" in labels:
            assessment = assessment.of_iterations([self.slots.labels(ITER).index(labels["iter"])])
        is_one_season = self.slots.is_one_season or (
            "season" in labels and len(self.slots.labels(SEASON)) > 1
        )
        return chosen.with_slots(assessment=assessment, is_one_season=is_one_season)

    def _with_ages_of(self, changed: Self) -> Self:
        """Return a trimmed or pooled copy, without what the fit knew of the former ages."""
        if changed.ages == self.ages:
            return changed
        return changed.with_slots(
            assessment=self.slots.assessment.without_dynamics("the ages changed")
        )

    def trim(self, *, ages: Iterable[int] | slice) -> Self:
        """Only these ages, or (youngest, oldest), with the totals recomputed."""
        trimmed = self._with_ages_of(self._trimmed(ages))
        young, old = int(trimmed.slots.range["min"]), int(trimmed.slots.range["max"])
        totals = totals_of(trimmed.slots, TOTALS)
        totals |= unsampled_totals_kept(self.slots, totals)
        return trimmed.with_slots(totals, self._fbar_within(young, old))

    def with_plusgroup(self, age: int) -> Self:
        """Pool the ages from `age` up, as FLCore's setPlusGroup does."""
        weights = {f"{total}_wt": f"{total}_n" for total in CATCHES}
        if np.nansum(self.slots["stock_n"].values) > 0:
            weights.update(dict.fromkeys(("stock_wt", *_RATES), "stock_n"))
        else:
            weights["stock_wt"] = "catch_n"
        pooled = self._pooled(age, [f"{total}_n" for total in TOTALS], weights)
        if age == self.ages[-1]:
            return pooled
        pooled = self._with_ages_of(pooled)
        young = int(self.slots.range["min"])
        return pooled.with_slots({}, self._fbar_within(young, max(age - 1, young)))

    def _fbar_within(self, young: int, old: int) -> dict[str, float]:
        before = {end: self.slots.range.get(end, math.nan) for end in ("minfbar", "maxfbar")}
        after = {end: float(np.clip(age, young, old)) for end, age in before.items()}
        if any(after[end] != age for end, age in before.items() if not math.isnan(age)):
            warn("Fbar is now over the ages {minfbar:g}-{maxfbar:g}.".format(**after))
        return after

    @property
    def catch_n_var(self) -> xr.DataArray | None:
        """The variances of a catch that is an FLQuantDistr in R."""
        variance = self.slots.main.variance
        return None if variance is None else variance.to_xarray("catch_n_var")

    @property
    def minfbar(self) -> int | None:
        return self.slots.limit("minfbar")

    @property
    def maxfbar(self) -> int | None:
        return self.slots.limit("maxfbar")

    @property
    def ssb(self) -> xr.DataArray:
        """Spawning stock biomass by year, summed over units. Missing if a mature age is."""
        quants = self.slots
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
        harvest = self.slots["harvest"]
        chosen = harvest.values[self.slots.fbar_rows]
        return harvest.total(chosen / len(chosen)).to_xarray("fbar")

    @property
    def recruitment(self) -> xr.DataArray:
        """Numbers at the youngest age, by year."""
        numbers = self.slots["stock_n"]
        return numbers.total(numbers.values[:1]).to_xarray("recruitment")

    def _heading(self) -> list[str]:
        plus = "" if self.plusgroup is None else "+"
        fbar = "all ages" if self.minfbar is None else f"{self.minfbar}-{self.maxfbar}"
        return [
            f"Stock {self.name.strip()}".strip(),
            f"{self.slots.main.axis}s {describe(self.ages)}{plus}, years {describe(self.years)}, "
            f"Fbar over {fbar}",
            *["From a fit that did not converge"] * (not self.slots.assessment.converged),
        ]

    def _appendix(self) -> list[str]:
        """A forecast also prints its inputs and its assumptions."""
        if not (inputs := self.slots.assessment.inputs):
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
