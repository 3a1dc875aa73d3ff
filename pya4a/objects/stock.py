"""A fish stock: FLR's FLStock."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from pya4a.errors import DataError, warn
from pya4a.objects import catches
from pya4a.objects.ages import pooled, trimmed
from pya4a.objects.catches import CATCHES, TOTALS, totals_of
from pya4a.objects.coerce import Setting, Table, describe, labelled_quant
from pya4a.objects.composite import Composite, Slot, grid_limits, slots_of, whole_numbers
from pya4a.objects.lengths import HALFWIDTH, axis_plural, halfwidth_setting
from pya4a.objects.quant import AGE, UNIT, Quant
from pya4a.objects.units import biomass_units
from pya4a.population.mortality import survival_to_spawning
from pya4a.wording import significant

_RATES = ("m", "mat", "harvest", "harvest_spwn", "m_spwn")
USUAL_UNITS = {"m": "m", "mat": "", "harvest": "f", "harvest_spwn": "", "m_spwn": ""}


class Stock(Composite):
    """The catch, the biology and any estimates of a stock, under FLR's slot names.

    A stock cannot be changed. Each slot is a read-only DataArray, and each method gives a copy.

    Parameters
    ----------
    catch_n
        The catch in numbers, as a table of ages by years: a wide or long DataFrame, or a
        DataArray. It sets the ages and years. `landings_n` may take its place.
    name, desc
        The stock's name and description.
    plusgroup
        Whether the oldest age holds all older fish.
    minfbar, maxfbar
        The youngest and the oldest age that Fbar averages.
    units
        The units of each slot, by the slot's name.
    catch_n_var
        The variance of each log catch, which weights the fit.
    halfwidth
        For a stock by length, whose rows are named `len`: the distance from the label of a class
        to its middle. By default it is half the gap to the next class.
    **slots
        The other slots, such as `catch_wt`, `stock_wt`, `m` and `mat`. Each is a table, a Series
        by age or by year, one value an age, or one number. Totals that are not given are
        computed, the landings are the catch unless it is split, and spawning is at the start of
        the year unless `harvest_spwn` and `m_spwn` say otherwise.

    Examples
    --------
    >>> numbers = pd.DataFrame([[10, 12], [5, 6]], index=[1, 2], columns=[2001, 2002])
    >>> pya4a.Stock(numbers, catch_wt=[0.5, 1], m=0.2).catch.values
    array([10., 12.])
    """

    _MAIN = "catch_n"

    catch = Slot("The total catch in weight, by year.", by_age=False)
    catch_n = Slot("The catch in numbers, by age and year.")
    catch_wt = Slot("The mean weight of a fish in the catch.")
    discards = Slot("The total discards in weight, by year.", by_age=False)
    discards_n = Slot("The discards in numbers.")
    discards_wt = Slot("The mean weight of a discarded fish.")
    landings = Slot("The total landings in weight, by year.", by_age=False)
    landings_n = Slot("The landings in numbers.")
    landings_wt = Slot("The mean weight of a landed fish.")
    stock = Slot("The total biomass at the start of each year.", by_age=False)
    stock_n = Slot("The numbers in the stock at the start of each year.")
    stock_wt = Slot("The mean weight of a fish in the stock.")
    m = Slot("Natural mortality.")
    mat = Slot("The proportion that is mature.")
    harvest = Slot("Fishing mortality.")
    harvest_spwn = Slot("The proportion of fishing mortality that comes before spawning.")
    m_spwn = Slot("The proportion of natural mortality that comes before spawning.")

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
        halfwidth: float | None = None,
        **slots: Table,
    ) -> None:
        given = {"harvest_spwn": 0, "m_spwn": 0, "catch_n": catch_n, **slots}
        tables = {slot: table for slot, table in given.items() if table is not None}
        first = next((s for s in ("catch_n", "landings_n", "stock_n") if s in tables), None)
        if first is None:
            raise DataError("A Stock needs catch_n or landings_n, as a table of ages by years.")
        main = labelled_quant(tables[first], first)
        tables[first] = main
        units = dict(units or {})
        quants = self._coerce(dict.fromkeys(slots_of(Stock)) | tables, main, USUAL_UNITS | units)
        quants |= self._with_units(quants, units)
        catches.fill_catches(quants, set(tables))
        quants.update(totals_of(quants, [total for total in TOTALS if total not in tables]))
        if catch_n_var is not None:
            quants["catch_n"] = self._with_variance(quants["catch_n"], catch_n_var)
        limits = {**grid_limits(main), "minfbar": math.nan, "maxfbar": math.nan}
        settings = {"plusgroup": plusgroup, "minfbar": minfbar, "maxfbar": maxfbar}
        limits = _with_settings(limits, settings)
        if halfwidth is not None:
            limits |= halfwidth_setting(halfwidth, main)
        vars(self).update(vars(self.from_slots(quants, limits, name=str(name), desc=str(desc))))

    @classmethod
    def _with_variance(cls, catch_n: Quant, variance: object) -> Quant:
        if variance is None:
            return catch_n.changed(variance=None)
        return catch_n.changed(variance=cls._coerce({"catch_n": variance}, catch_n, {})["catch_n"])

    def replace(self, **changes: Table | Setting) -> Self:
        """Return a copy with other slots or settings. The totals are not recomputed.

        Parameters
        ----------
        **changes
            Any arguments of `Stock`. A new `catch_wt` scales `landings_wt` and `discards_wt` with
            it, unless either is given too. Where they are missing they stay so, unless they only
            repeated `catch_wt`.

        Returns
        -------
        Stock
            The changed copy.

        Examples
        --------
        >>> stock.replace(m=0.3, minfbar=4, maxfbar=8).maxfbar
        8
        """
        fields = {key: str(changes.pop(key)) for key in ("name", "desc") if key in changes}
        keys = ("plusgroup", "minfbar", "maxfbar")
        settings = {key: changes.pop(key) for key in keys if key in changes}
        limits = _with_settings(self.slots.range, settings)
        if HALFWIDTH in changes:
            limits |= halfwidth_setting(changes.pop(HALFWIDTH), self.slots.main)
        units = cast(Mapping[str, str], changes.pop("units", {}))
        quants = self._replacements({s: each for s, each in changes.items() if s != "catch_n_var"})
        if "catch_n_var" in changes:
            catch_n = quants.get("catch_n", self.slots.main)
            quants["catch_n"] = self._with_variance(catch_n, changes.pop("catch_n_var"))
        units = catches.units_following(self.slots, units, quants.keys())
        quants.update(self._with_units({**self.slots, **quants}, units))
        if "catch_wt" in quants and quants.keys().isdisjoint(catches.SPLIT_WEIGHTS):
            numbers = {slot: quant for slot, quant in quants.items() if slot.endswith("_n")}
            quants |= catches.weights_following({**self.slots, **numbers}, quants["catch_wt"])
        assessment = self.slots.assessment.after_replacing(set(changes))
        return self.with_slots(quants, limits, assessment=assessment, **fields)

    def _with_ages_of(self, changed: Self) -> Self:
        """Drop the fitted projection inputs from a trimmed or pooled copy, if its ages differ."""
        if changed.ages == self.ages:
            return changed
        assessment = self.slots.assessment.without_dynamics("the ages changed")
        return changed.with_slots(assessment=assessment)

    def trim(self, *, ages: Iterable[int] | slice) -> Self:
        """Drop the youngest or the oldest ages, and recompute the totals.

        Parameters
        ----------
        ages
            The ages to keep, or (youngest, oldest).

        Returns
        -------
        Stock
            A copy with those ages. It has no plus group if the oldest age was dropped.

        Examples
        --------
        >>> stock.trim(ages=(3, 6)).ages
        [3, 4, 5, 6]
        """
        kept = self._with_ages_of(trimmed(self, ages))
        young, old = int(kept.slots.range["min"]), int(kept.slots.range["max"])
        totals = totals_of(kept.slots, TOTALS)
        totals |= catches.unsampled_totals_kept(self.slots, totals)
        return kept.with_slots(totals, self._fbar_within(young, old))

    def with_plusgroup(self, age: int) -> Self:
        """Pool the oldest ages, as FLCore's setPlusGroup does.

        Parameters
        ----------
        age
            The age of the new plus group.

        Returns
        -------
        Stock
            A copy whose numbers are summed from that age up, and whose weights are averaged.

        Examples
        --------
        >>> stock.with_plusgroup(12).plusgroup
        12
        """
        weights = {f"{total}_wt": f"{total}_n" for total in CATCHES}
        if np.nansum(self.slots["stock_n"].values) > 0:
            weights.update(dict.fromkeys(("stock_wt", *_RATES), "stock_n"))
        else:
            weights["stock_wt"] = "catch_n"
        stock = pooled(self, age, [f"{total}_n" for total in TOTALS], weights)
        if age == self.ages[-1]:
            return stock
        young = int(self.slots.range["min"])
        fbar_ages = self._fbar_within(young, max(age - 1, young))
        return self._with_ages_of(stock).with_slots({}, fbar_ages)

    def _fbar_within(self, young: int, old: int) -> dict[str, float]:
        """Move the Fbar ages into a range of ages, and warn if that changes them."""
        before = {end: self.slots.range.get(end, math.nan) for end in ("minfbar", "maxfbar")}
        after = {end: float(np.clip(age, young, old)) for end, age in before.items()}
        if any(after[end] != age for end, age in before.items() if not math.isnan(age)):
            warn("Fbar is now over the ages {minfbar:g}-{maxfbar:g}.".format(**after))
        return after

    @property
    def catch_n_var(self) -> xr.DataArray | None:
        """The variance of each log catch, or None. With it, the catch is an FLQuantDistr in R."""
        variance = self.slots.main.variance
        return None if variance is None else variance.to_xarray("catch_n_var")

    @property
    def minfbar(self) -> int | None:
        """The youngest age in Fbar, or None if it is not set."""
        return self.slots.limit("minfbar")

    @property
    def maxfbar(self) -> int | None:
        """The oldest age in Fbar, or None if it is not set."""
        return self.slots.limit("maxfbar")

    @property
    def halfwidth(self) -> float | None:
        """The distance from the label of a length class to its middle, or None if it is not set."""
        value = self.slots.range.get(HALFWIDTH, math.nan)
        return None if math.isnan(value) else value

    @property
    def ssb(self) -> xr.DataArray:
        """Spawning stock biomass by year, summed over units. A missing mature age makes it NaN."""
        quants = self.slots
        n, wt = quants["stock_n"].values, quants["stock_wt"].values
        m, mat, f = quants["m"].values, quants["mat"].values, quants["harvest"].values
        f_spawn, m_spawn = quants["harvest_spwn"].values, quants["m_spwn"].values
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
        lines = [
            f"Stock {self.name.strip()}".strip(),
            f"{axis_plural(self.slots.main)} {describe(self.ages)}{plus}, "
            f"years {describe(self.years)}, Fbar over {fbar}",
        ]
        if not self.slots.assessment.converged:
            lines.append("From a fit that did not converge")
        return lines

    def _appendix(self) -> list[str]:
        """Return the inputs and assumptions that a forecast prints. Other stocks have none."""
        inputs = self.slots.assessment.inputs
        if not inputs:
            return []
        table = pd.DataFrame(inputs, pd.Index(self.ages, name="age"))
        shown = table.to_string(float_format=significant)
        year = first_forecast_year(self)
        heading = f"Inputs by age, with the numbers of {year}" if year else "Inputs by age"
        return [heading, shown, "Assumptions", textwrap.fill(self.desc, 100)]


def first_forecast_year(stock: Stock) -> int | None:
    """Read it from the description, the one record of a forecast that every kind of file keeps."""
    match = re.search(r"Forecast from (\d+)\.", stock.desc)
    return int(match[1]) if match else None


def _with_settings(limits: Mapping[str, float], settings: Mapping[str, object]) -> dict[str, float]:
    """Return FLR's range with another plus group or other Fbar ages."""
    new = dict(limits)
    for key, value in settings.items():
        if value is None or value is False:
            new[key] = math.nan
        elif value is True:
            new[key] = limits["max"]
        else:
            new[key] = whole_numbers([value], "ages")[0]
    if "plusgroup" in settings:
        plusgroup = new["plusgroup"]
        if not math.isnan(plusgroup) and plusgroup != new["max"]:
            advice = "To pool older ages, use with_plusgroup()."
            raise DataError(f"The plus group must be the oldest age, {new['max']:g}. {advice}")
    youngest, oldest = new.get("min", math.nan), new.get("max", math.nan)
    minfbar, maxfbar = new.get("minfbar", math.nan), new.get("maxfbar", math.nan)
    known = [age for age in (youngest, minfbar, maxfbar, oldest) if not math.isnan(age)]
    if settings.keys() & {"minfbar", "maxfbar"} and known != sorted(known):
        raise DataError(
            f"The Fbar ages {minfbar:g}-{maxfbar:g} are not among the ages {youngest:g}-{oldest:g}."
        )
    return new
