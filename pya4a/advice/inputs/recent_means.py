"""The selectivity, weights and biology of a projection: means of the last years, without gaps."""

import numpy as np

from pya4a.advice.inputs.assessed import grid_of
from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError
from pya4a.objects import Stock
from pya4a.objects.coerce import describe
from pya4a.objects.composite import whole_numbers
from pya4a.objects.fit_record import Dynamics
from pya4a.objects.gaps import gaps_in, where
from pya4a.objects.quant import AGE, YEAR
from pya4a.population.equilibrium import BIOLOGY, Pattern
from pya4a.wording import spans

_USUAL_YEARS = 3
_NEARLY_ALL = 0.95
_WEIGHTS_AGREE = 0.05  # This share of the catch in weight is put down to rounding.


class RecentMeans:
    """Builds a stock's `pattern`. `notes` say how, and `doubts` name the gaps that were met.

    Grids are (age, year, draw), and their means (age, draw).
    """

    def __init__(self, stock: Stock, count: int | None, dynamics: Dynamics) -> None:
        self.stock, self.years = stock, whole_numbers(stock.years, "years")
        usual = min(dynamics.recent_years or _USUAL_YEARS, len(self.years))
        self.count = usual if count is None else count
        if self.count > len(self.years):
            raise DataError(
                f"years is how many of the last years to average, so at most {len(self.years)}. "
                "The length of a forecast is its horizon."
            )
        self.recent = (np.arange(len(self.years)) >= len(self.years) - self.count)[:, None]
        self.notes = [f"Selectivity and biology are the means of {self._named(self.recent)}."]
        self.doubts: list[str] = []
        self.fbar = grid_of(stock, "harvest")[stock.slots.fbar_rows].mean(axis=AGE)
        self.fished = self._fished_years()
        self.pattern = self._pattern(dynamics)

    def _named(self, years: Flags) -> str:
        return spans(np.compress(years.any(axis=-1), self.years).tolist())

    def _chosen(self, is_real: Flags) -> Flags:
        """Choose the recent years with real values, or else the latest earlier ones."""
        latest = np.flip(np.flip(is_real, -2).cumsum(axis=-2), -2) <= self.count
        has_recent = (is_real & self.recent).any(axis=-2, keepdims=True)
        return np.asarray(is_real & np.where(has_recent, self.recent, latest))

    def _fished_years(self) -> Flags:
        """Choose the years that give the selectivity, by (year, draw)."""
        fished = self._chosen(self.fbar > 0)
        if not fished.any(axis=0).all():
            raise DataError("There was no fishing at the Fbar ages, so there is no selectivity.")
        if (closed := self.recent & ~fished).any():
            self.notes.append(
                f"There was no fishing in {self._named(closed)}, so the selectivity is that of "
                f"{self._named(fished)}."
            )
        return fished

    def _pattern(self, dynamics: Dynamics) -> Pattern:
        biology = self._biology()
        if dynamics.fleet_f:
            own = np.isin(dynamics.years, self.years)
            f = {name: each[:, own] for name, each in dynamics.fleet_f.items()}
            weights = {
                name: self._mean(f"The catch_wt of {name}", "catch_wt", each[:, own], f[name] > 0)
                for name, each in dynamics.fleet_wt.items()
            }
        else:
            f, weights = self._landings_and_discards()
        with np.errstate(all="ignore"):
            partial_f = np.array([_mean_over(each / self.fbar, self.fished) for each in f.values()])
        catch_wt = np.where(partial_f > 0, np.array(np.broadcast_arrays(*weights.values())), 0)
        for slot, values in {**biology, "catch_wt": catch_wt.min(axis=0)}.items():
            if (bad := ~(values >= 0).all(axis=1)).any():
                ages = describe(np.compress(bad, self.stock.ages).tolist())
                raise DataError(
                    f"The stock's {slot} is NA or negative in the last years, at the ages {ages}."
                )
        plusgroup = self.stock.plusgroup is not None
        if plusgroup and not (biology["m"][-1] > 0).all():
            raise DataError("The plus group has no natural mortality, so it has no equilibrium.")
        return Pattern(
            parts=tuple(f),
            landed=tuple(bool(dynamics.fleet_f) or name == "landings" for name in f),
            partial_f=partial_f,
            catch_wt=catch_wt,
            m=biology["m"],
            stock_wt=biology["stock_wt"],
            mat=biology["mat"],
            harvest_spwn=biology["harvest_spwn"],
            m_spwn=biology["m_spwn"],
            plusgroup=plusgroup,
            fbar_rows=self.stock.slots.fbar_rows,
            pulse=dynamics.pulse,
        )

    def _biology(self) -> dict[str, Floats]:
        grids = {slot: grid_of(self.stock, slot) for slot in BIOLOGY}
        is_mature = ~(grids["mat"] == 0).all(axis=YEAR, keepdims=True)
        means = {
            slot: self._mean(
                f"The stock's {slot}", slot, grid, is_mature if slot == "stock_wt" else np.True_
            )
            for slot, grid in grids.items()
        }
        self._doubt_biology(grids)
        return means

    def _doubt_biology(self, grids: dict[str, Floats]) -> None:
        """Name the values that are no gaps by the rule, and are yet unlikely to be real."""
        mat, m = grids["mat"], grids["m"]
        lost = ((grids["stock_wt"] == 0) & (mat > 0)) | (gaps_in("mat", mat) & (mat == 0))
        if (years := lost.any(axis=AGE)).any():
            self.doubts.append(
                f"The assessed SSB of {self._named(years)} is too low, as it still has zeros in "
                "stock_wt or mat."
            )
        is_usually_mature = np.median(np.nan_to_num(mat), axis=YEAR, keepdims=True) >= 0.5
        odd = {
            "mat is above 1": mat > 1,
            "mat is zero, unlike in most years,": (mat == 0) & ~lost & is_usually_mature,
            "m is zero": (m == 0) & (m > 0).any(axis=YEAR, keepdims=True),
        }
        for fault, cells in odd.items():
            if (cells := cells & self.recent).any():
                self.doubts.append(f"The stock's {fault} at {self._place(cells)}, and is used so.")

    def _place(self, cells: Flags) -> str:
        return where(np.asarray(cells.any(axis=-1)), self.stock.ages, self.years)

    def _mean(self, title: str, slot: str, grid: Floats, matters: Flags | np.bool_) -> Floats:
        """Average a grid without its gaps, and name those of them that matter.

        An age that has no real value in any year keeps its zero, or its NaN.
        """
        gaps = gaps_in(slot, grid)
        mean = _mean_over(grid, chosen := self._chosen(~gaps))
        if (negative := (grid < 0) & chosen & matters).any():
            raise DataError(f"{title} is negative at {self._place(negative)}. Use NA for a gap.")
        has_recent, has_any = (
            np.asarray(each.any(YEAR, keepdims=True)) for each in (chosen & self.recent, chosen)
        )
        named = gaps & self.recent & matters
        self._name_gaps(title, named & has_recent, "which the mean leaves out")
        self._name_gaps(title, named & has_any & ~has_recent, "so the latest years before serve")
        self._name_gaps(title, named & ~has_any, "and no other year has a value to use instead")
        return np.where(has_any[:, 0], mean, np.fmax.reduce(grid, axis=YEAR))

    def _name_gaps(self, title: str, cells: Flags, outcome: str) -> None:
        if cells.any():
            self.doubts.append(f"{title} is zero or missing at {self._place(cells)}, {outcome}.")

    def _landings_and_discards(self) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Split F by year, and average each part's weights.

        Where the split is unknown, an age keeps that of its other years, or else is all landed.
        """
        f, catch, landings, discards = (
            grid_of(self.stock, slot) for slot in ("harvest", "catch_n", "landings_n", "discards_n")
        )
        with np.errstate(all="ignore"):
            share = np.minimum(
                landings / np.where(np.isnan(discards), catch, landings + discards), 1
            )
        usual = _mean_over(share, self.fished & ~np.isnan(share))
        share = np.where(np.isnan(share), np.nan_to_num(usual, nan=1.0)[:, None], share)
        shares = {"landings": share, "discards": 1 - share}
        weights = {
            name: self._weights(name, own, f > 0, ~np.isnan(usual)) for name, own in shares.items()
        }
        self._compare_with_catch_weights(share)
        return {name: f * own for name, own in shares.items()}, weights

    def _weights(self, part: str, share: Floats, is_fished: Flags, is_split: Flags) -> Floats:
        """Average a part's own weights. At an age where it has none, take the catch's."""
        slot = f"{part}_wt"
        own, overall = grid_of(self.stock, slot), grid_of(self.stock, "catch_wt")
        is_caught = np.asarray(
            ((share > 0) & is_fished & self.fished).any(axis=YEAR, keepdims=True)
        )
        if np.array_equal(own, overall, equal_nan=True):
            return self._mean("The stock's catch_wt", "catch_wt", overall, is_caught)

        # A part that is nearly the whole catch has the catch's weight, if that is plausible.
        ratio = overall / _mean_over(own, self._chosen(~gaps_in(slot, own)))[:, None]
        filled = gaps_in(slot, own) & (share > _NEARLY_ALL) & (ratio > 0.5) & (ratio < 2)
        self._name_gaps(
            f"The stock's {slot}", filled & self.recent & is_caught, "so catch_wt serves"
        )
        own = np.where(filled, overall, own)

        def has_real(grid: Floats, years: Flags | np.bool_) -> Flags:
            return np.asarray((~gaps_in(slot, grid) & years).any(axis=YEAR, keepdims=True))

        # Recent weights of the catch come before older ones of the part.
        is_older = has_real(own, np.True_) & ~has_real(overall, self.recent)
        has_own = is_split[:, None] & (has_real(own, self.recent) | is_older)
        if part == "discards" or not np.isnan(own).all():
            lacking = gaps_in(slot, own) & self.recent & is_caught & ~has_own
            self._name_gaps(f"The stock's {slot}", lacking, "so catch_wt serves")
        return np.where(
            has_own[:, 0],
            self._mean(f"The stock's {slot}", slot, own, is_caught & has_own),
            self._mean("The stock's catch_wt", "catch_wt", overall, is_caught & ~has_own),
        )

    def _compare_with_catch_weights(self, landed: Floats) -> None:
        """Doubt a stock whose catch_wt was changed without its parts, as is easily done in R."""
        numbers, overall, landings, discards = (
            grid_of(self.stock, slot)
            for slot in ("catch_n", "catch_wt", "landings_wt", "discards_wt")
        )
        pairs = ((landed, landings), (1 - landed, discards))
        of_parts = sum(np.where(s > 0, s * np.where(wt > 0, wt, np.nan), 0) for s, wt in pairs)
        known = (of_parts > 0) & (overall > 0) & (numbers > 0) & self.recent
        parts, whole = (np.where(known, numbers * wt, 0).sum() for wt in (of_parts, overall))
        if abs(parts - whole) > _WEIGHTS_AGREE * whole:
            self.doubts.append(
                f"Advice uses landings_wt and discards_wt, which give {parts / whole:.3g} "
                "times the "
                "catch that catch_wt gives in the last years. Check the three, and their units."
            )


def _mean_over(grid: Floats, chosen: Flags) -> Floats:
    """Average the chosen years. The mean of none is NaN."""
    grid, chosen = np.broadcast_arrays(grid, chosen)
    with np.errstate(all="ignore"):
        return np.asarray(np.where(chosen, grid, 0).sum(axis=YEAR) / chosen.sum(axis=YEAR))
