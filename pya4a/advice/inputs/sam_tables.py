"""The biology, weights and share landed in each year of SAM's forecast.

A year that is in the data has its own values. Any other year or cell has the plain mean of the
chosen years, and each table is averaged alone.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from pya4a.advice.inputs.mean_years import Averaged, MeanYears, mean_over, note_on_years
from pya4a.arrays import Flags, Floats
from pya4a.assessment.paths import StateEstimates
from pya4a.errors import DataError
from pya4a.objects.catches import in_common_units
from pya4a.objects.coerce import describe
from pya4a.objects.gaps import gaps_in, where
from pya4a.population.equilibrium import BIOLOGY
from pya4a.wording import listing

_IN_WORDS = {"stock_wt": "stock weights", "catch_wt": "catch weights", "mat": "maturity", "m": "M"}
_USUAL_YEARS = 5


class SamTables:
    """Each table of the forecast `years`, by (age, year, path). `modelled` has the drawn ones.

    `selectivity` is that of the chosen years, by (age, 1), or None if each path keeps its own.
    """

    def __init__(
        self,
        estimates: StateEstimates,
        chosen: MeanYears,
        years: Sequence[int],
        modelled: Mapping[str, Floats],
    ) -> None:
        self._estimates, self._years = estimates, list(years)
        self._stock = estimates.data.with_slots(in_common_units(estimates.data.slots))
        parts = {
            "biology": Averaged(estimates.years, chosen.biology, _USUAL_YEARS),
            "discards": Averaged(estimates.years, chosen.discards, _USUAL_YEARS),
        }
        self.biology_years = parts["biology"].years
        self.selectivity = None
        if chosen.selectivity is not None:
            parts["selectivity"] = Averaged(estimates.years, chosen.selectivity, _USUAL_YEARS)
            self.selectivity = self._mean_selectivity(parts["selectivity"])
        self.notes = [f"{note_on_years(**parts)} A year that is in the data has its own biology."]
        if modelled:
            tables = listing(_IN_WORDS.get(slot, slot) for slot in modelled)
            self.notes.append(f"Each path draws its own {tables} from the fit's model.")
        self.doubts: list[str] = []

        self.tables = dict(modelled)
        for slot in (*BIOLOGY, "catch_wt", "landings_wt", "discards_wt"):
            if slot not in modelled:
                self.tables[slot] = self._table(self._stock.slots[slot].grid, parts["biology"])
        self.tables["landed"] = np.nan_to_num(self._table(self._landed(), parts["discards"]), nan=1)
        self._check_gaps(parts["biology"], modelled)
        for slot in ("landings_wt", "discards_wt"):
            own = self.tables[slot]
            if np.isnan(own).any():
                self.tables[slot] = np.where(np.isnan(own), self.tables["catch_wt"], own)

    def of_year(self, place: int) -> dict[str, Floats]:
        """Return each table in a forecast year, counted from 0, by (age, path)."""
        return {name: table[:, place] for name, table in self.tables.items()}

    def _mean_selectivity(self, averaged: Averaged) -> Floats:
        f = mean_over(self._estimates.harvest[..., None], averaged.flags)
        fbar = f[self._stock.slots.fbar_rows].mean()
        if not fbar > 0:
            raise DataError("There was no fishing at the Fbar ages, so there is no selectivity.")
        return np.asarray(f / fbar)

    @np.errstate(all="ignore")
    def _landed(self) -> Floats:
        slots = ("catch_n", "landings_n", "discards_n")
        catch, landings, discards = (self._stock.slots[slot].grid for slot in slots)
        return np.minimum(landings / np.where(np.isnan(discards), catch, landings + discards), 1)

    def _in_years(self, grid: Floats, years: Sequence[int]) -> Floats:
        """Take some years of a grid of the data, as (age, year, 1), with NaN past its end."""
        places = np.array(years) - int(self._stock.years[0])
        padded = np.column_stack([grid, np.full(len(grid), np.nan)])
        return np.asarray(padded[:, np.minimum(places, grid.shape[1]), None])

    def _table(self, grid: Floats, averaged: Averaged) -> Floats:
        values = self._in_years(grid, averaged.years)
        mean = mean_over(values, ~np.isnan(values))
        own = self._in_years(grid, self._years)
        return np.where(np.isnan(own), mean[:, None], own)

    def _check_gaps(self, averaged: Averaged, modelled: Mapping[str, Floats]) -> None:
        """Refuse a table with no value, and warn of zeros that probably stand for missing ones."""
        ages = self._stock.ages
        is_fished = self._estimates.harvest[:, -1] > 0
        catch_wt = self.tables["catch_wt"]
        self.tables["catch_wt"] = np.where(is_fished[:, None, None] | (catch_wt > 0), catch_wt, 0)
        for slot in (*BIOLOGY, "catch_wt"):
            is_bad = ~(self.tables[slot] >= 0).all(axis=(1, 2))
            if is_bad.any():
                raise DataError(
                    f"The stock's {slot} is NA or negative in the years of its mean, at the ages "
                    f"{describe(np.compress(is_bad, ages).tolist())}."
                )
        matters: dict[str, Flags] = {
            "stock_wt": np.asarray((self.tables["mat"] > 0).any(axis=(1, 2))),
            "catch_wt": is_fished,
            "mat": np.ones(len(ages), bool),
        }
        years = sorted({*averaged.years, *self._years})
        for slot in (each for each in matters if each not in modelled):
            values = self._in_years(self._stock.slots[slot].grid, years)[..., 0]
            zeros = gaps_in(slot, values) & (values == 0) & matters[slot][:, None]
            if zeros.any():
                self.doubts.append(
                    f"The stock's {slot} is zero at {where(zeros, ages, years)}. SAM's method "
                    "takes a zero as it is, so use NA for a gap."
                )
