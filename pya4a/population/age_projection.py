"""Project a stock by age from its last year, and find its equilibria and reference points.

Every array has the draws last.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError
from pya4a.population.curves import Geomean, Parameter, Recruitment
from pya4a.population.equilibrium import BIOLOGY, Pattern
from pya4a.population.mortality import a_year_older
from pya4a.population.projection import Point, Projection, Values, Year
from pya4a.population.resampled_curves import ResampledCurves
from pya4a.population.solving import ByDraw, first_fall, peak

_F_GRID = np.concatenate([[0], np.geomspace(1e-3, 100, 70)])
_STEP = 1e-6  # in Fbar, for the slope of the yield


@dataclass(kw_only=True)
class AgeProjection(Projection):
    """A projection by age, from the `survivors` of the last assessed year, by their age in it.

    Recruits follow `curve`, from the SSB `lag` years before. If the curve was `estimated`, no
    reference point is given that depends on its shape outside the SSBs that it was fitted to.
    Those are `seen`, or else the past SSBs. In a forecast, recruits may instead be drawn from a
    `pool` or be `given` by year. `log_bias` is the mean of the log errors about the curve.
    `shares` fix each fleet's share of the yield.

    Survival has lognormal deviations with the sd `survival_sd`, by (age after the youngest, draw).
    `chance` draws them. `first_survival` holds any that the fit estimated for the first year.

    If the fit included the first projected year, it has its own `first_pattern`. Its recruits
    are then the fit's estimate (`next_recruits`), or else vary about the fit's mean (`assumed`).
    """

    pattern: Pattern
    survivors: Floats
    curve: Recruitment
    lag: int
    estimated: bool
    pool: Floats | None = None
    given: Floats | None = None
    next_recruits: Floats | None = None
    assumed: Floats | None = None
    first_pattern: Pattern | None = None
    log_bias: Floats | float = 0.0
    shares: Floats | None = None
    seen: Floats | None = None
    survival_sd: Floats | None = None
    first_survival: Floats | None = None

    @property
    def fishing_precedes_spawning(self) -> bool:
        return bool((self.pattern.harvest_spwn * self.pattern.mat).any())

    @property
    def lacks_curve(self) -> Flags:
        return np.broadcast_to(self._shape_unknown[1] | isinstance(self.curve, Geomean), self.size)

    def _pattern(self, is_first: bool) -> Pattern:
        return self.first_pattern if is_first and self.first_pattern else self.pattern

    def landed_f_share(self, is_first: bool) -> Floats:
        pattern = self._pattern(is_first)
        by_part = pattern.partial_f[:, pattern.fbar_rows].sum(axis=1)
        return np.asarray(self._landed(by_part) / by_part.sum(axis=0))

    def inputs(self) -> Values:
        pattern, nothing = self.pattern, np.zeros(self.size)
        found = {"selectivity": pattern.harvest(nothing + 1)}
        parts = list(zip(pattern.parts, pattern.partial_f, pattern.catch_wt, strict=True))
        parts = [part for part in parts if part[1].any()]
        for name, partial_f, weights in parts:
            if len(parts) > 1:
                found[f"{name}_share"] = partial_f / np.maximum(found["selectivity"], 1e-300)
            found[f"{name}_wt" if len(parts) > 1 else "catch_wt"] = weights
        found |= {slot: getattr(pattern, slot) for slot in BIOLOGY}
        chance = self.typical_chance(0)
        if self.pool is not None:
            chance[0] = np.median(self.pool, axis=0)
        return {"stock_n": self._numbers([], chance, self.past["fbar"][-1])} | found

    def _per_recruit(self, fbar: Floats) -> tuple[Floats, Floats]:
        fbar = np.broadcast_to(fbar, self.size)
        pattern = self.pattern if self.shares is None else self.pattern.sharing(self.shares, fbar)
        return pattern.per_recruit(fbar)

    def _landed(self, yields: Floats) -> Floats:
        return np.asarray(yields[list(self.pattern.landed)].sum(axis=0))

    def equilibrium(self, fbar: Floats) -> Values:
        """Scale the per-recruit values by the equilibrium recruits (Martell's guide, T2.15)."""
        spawners, yields = self._per_recruit(fbar)
        recruits = np.maximum(self.curve.equilibrium_recruits(np.maximum(spawners, 1e-300)), 0)
        found = {
            "fbar": np.broadcast_to(fbar, self.size),
            "landings": self._landed(yields) * recruits,
            "recruitment": np.where(np.isnan(fbar), np.nan, recruits),
            "ssb": spawners * recruits,
        }
        if sum(self.pattern.landed) > 1:
            pairs = zip(self.pattern.parts, yields, strict=True)
            found |= {f"landings[{part}]": each * recruits for part, each in pairs}
        return found | {"landings_per_recruit": self._landed(yields), "ssb_per_recruit": spawners}

    @property
    def _ssb_range(self) -> tuple[Floats, Floats]:
        ssb = self.past["ssb"]
        seen = ssb[: max(len(ssb) - self.lag, 1)] if self.seen is None else self.seen
        return np.fmin.reduce(seen, axis=0), np.fmax.reduce(seen, axis=0)

    @property
    def _shape_unknown(self) -> tuple[Flags, Flags]:
        """Flag the draws whose estimated curve is a line, and is flat, over the observed SSBs."""
        low, high = self._ssb_range
        at_high = self.curve(high)
        line = at_high > 0.999 * self.curve.initial_slope * high
        change = sum(abs(self.curve(ssb) / at_high - 1) for ssb in (low, (low + high) / 2))
        return line & self.estimated, np.asarray(change < 1e-3) & self.estimated

    def points(self, spr: Sequence[float]) -> dict[str, Point]:
        def column(name: str) -> ByDraw:
            return lambda fbar: self.equilibrium(fbar)[name]

        def marginal(fbar: Floats) -> Floats:
            ends = [self._landed(self._per_recruit(fbar + step)[1]) for step in (-_STEP, _STEP)]
            return (ends[1] - ends[0]) / (2 * _STEP)

        def fall(function: ByDraw, values: Floats, level: Parameter) -> Floats:
            return first_fall(lambda fbar: function(fbar) - level, _F_GRID, values - level)

        rows = [self.equilibrium(np.array(fbar)) for fbar in _F_GRID]
        scan = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        spawners, slopes = scan["ssb_per_recruit"], np.array([marginal(fbar) for fbar in _F_GRID])
        line, flat = self._shape_unknown
        weak = ~(scan["recruitment"][0] > 0)
        msy = peak(column("landings"), _F_GRID, scan["landings"])
        fmax = peak(column("landings_per_recruit"), _F_GRID, scan["landings_per_recruit"])
        # A flat curve's fall below the observed SSBs is arbitrary, so an MSY there is not given.
        beyond = self.equilibrium(msy)["ssb"] < 1.001 * self._ssb_range[0]
        unseen = flat & beyond & ~np.isclose(msy, fmax, rtol=0.05)
        no_msy = "the yield has no peak" + " within the SSBs that were seen" * bool(unseen.any())
        level = flat | np.isinf(self.curve.initial_slope)
        crash = fall(column("ssb_per_recruit"), spawners, 1 / self.curve.initial_slope)
        no_crash = "no F exhausts the spawners"
        if level.any():
            no_crash = "recruitment does not fall with the SSB"
        tenth = fall(marginal, slopes, 0.1 * slopes[0])
        places = {
            "virgin": (np.zeros(self.size), ""),
            "msy": (np.where(unseen, np.nan, msy), no_msy),
            "crash": (np.where(level, np.nan, crash), no_crash),
            "f0.1": (tenth, "the yield per recruit does not level off"),
            "fmax": (fmax, "the yield per recruit has no peak"),
        }
        for percent in spr:
            fbar = fall(column("ssb_per_recruit"), spawners, percent / 100 * spawners[0])
            places[f"spr.{percent:g}"] = fbar, "no F takes the SSB per recruit that low"
        return {name: self._point(name, *place, weak, line) for name, place in places.items()}

    def _point(self, name: str, fbar: Floats, why: str, weak: Flags, line: Flags) -> Point:
        found = self.equilibrium(fbar)
        values = {key: each for key, each in found.items() if not key.endswith("_per_recruit")}
        reasons = [why] * bool((np.isnan(fbar) & ~weak & ~line).any())
        if name == "crash":
            values |= {key: 0 * fbar for key in values if key != "fbar"}
        needs_curve = name in ("virgin", "msy", "crash")
        # A straight line gives no size to the stock, but an F that is per recruit still stands.
        sized = [key for key in values if key != "fbar" or name == "msy"]
        unbent = line & ~weak & (name != "crash")
        for chosen, columns, reason in (
            (weak & needs_curve, list(values), "the curve is too weak to replace the stock"),
            (unbent, sized, "the curve does not bend within the SSBs that were seen"),
        ):
            values |= {key: np.where(chosen, np.nan, values[key]) for key in columns}
            reasons += [reason] * bool(chosen.any())
        return Point(values, ", or ".join(reasons or [why]))

    def chance(self, count: int, random: np.random.Generator) -> Floats:
        """The youngest age holds the recruits' chance, and the others multiply the survivors."""
        chances = np.ones((count, len(self.survivors), self.size))
        chances[:, 0] = self._recruits_chance(count, random)
        if self.survival_sd is not None and self.size > 1:
            normals = random.spawn(1)[0].standard_normal(chances[:, 1:].shape)
            chances[:, 1:] = np.exp(self.survival_sd * normals)
        return chances

    def typical_chance(self, year: int) -> Floats:
        chance = np.ones(self.survivors.shape)
        if self.given is not None:
            chance[0] = self.given[min(year, len(self.given) - 1)]
        elif self.pool is not None:
            chance[0] = np.exp(np.log(self.pool).mean(axis=0))
        return chance

    def _recruits_chance(self, count: int, random: np.random.Generator) -> Floats:
        """Draw the recruits if they are given or resampled, and else multipliers of the curve."""
        if self.given is not None:
            if len(self.given) < count:
                raise DataError(
                    f"recruitment has {len(self.given)} numbers, and {count} years need one, "
                    "up to that of the last SSB."
                )
            return np.broadcast_to(self.given[:count, None], (count, self.size))
        if self.pool is not None:
            picks = random.integers(len(self.pool), size=(count, self.size))
            return np.take_along_axis(self.pool, picks, 0)
        if self.size == 1 or self.curve.sd is None:
            return np.ones((count, self.size))
        normals = random.standard_normal((count, self.size))
        if isinstance(self.curve, ResampledCurves):
            return self.curve.errors(normals)
        return np.exp(self.log_bias + self.curve.sd * normals)

    def year(self, before: Sequence[Year], chance: Floats, fbar: Floats) -> Year:
        numbers = self._numbers(before, chance, fbar)
        pattern = self._pattern(not before)
        ssb, yields = pattern.ssb(numbers, fbar), pattern.yields(numbers, fbar)
        return Year(numbers, fbar, ssb, yields.sum(axis=0), self._landed(yields))

    def yield_by_f(self, before: Sequence[Year], chance: Floats, kind: str) -> ByDraw:
        """Return a function from Fbar to the catch or landings in the year after `before`."""
        if not self.lag and self.fishing_precedes_spawning:  # The recruits depend on F.
            return super().yield_by_f(before, chance, kind)
        numbers = self._numbers(before, chance, np.zeros(self.size))
        return self._pattern(not before).yield_by_f(numbers, kind == "landings")

    def _numbers(self, before: Sequence[Year], chance: Floats, fbar: Floats) -> Floats:
        pattern, left = self._pattern(not before), self.survivors
        if before:
            left = self._pattern(len(before) == 1).survivors(before[-1].numbers, before[-1].fbar)
        numbers, chance, survival = a_year_older(left, pattern.plusgroup), chance[0], chance[1:]
        numbers[1:] *= survival if before or self.first_survival is None else self.first_survival
        if not before and self.next_recruits is not None and self.given is None:
            numbers[0] = self.next_recruits
        elif self.given is not None or self.pool is not None:
            numbers[0] = chance
        elif not before and self.assumed is not None:
            numbers[0] = chance * self.assumed
        elif self.lag:
            back = len(before) - self.lag
            if -back > len(self.past["ssb"]):
                raise DataError(f"Recruits at age {self.lag} need as many years of past SSB.")
            ssb = before[back].ssb if back >= 0 else self.past["ssb"][back]
            numbers[0] = chance * self.curve(ssb)
        else:  # recruits at age 0 may count among their own spawners
            for _ in range(30 if pattern.mat[0].any() else 1):
                numbers[0] = chance * self.curve(pattern.ssb(numbers, fbar))
        return numbers

    def slots(self, year: Year, is_first: bool) -> Values:
        pattern, landed = self._pattern(is_first), np.array(self.pattern.landed)
        caught = pattern.caught(year.numbers, year.fbar)
        found = {"stock_n": year.numbers, "harvest": pattern.harvest(year.fbar)}
        for total, parts in (("catch", landed | True), ("landings", landed), ("discards", ~landed)):
            f = pattern.partial_f[parts]
            weights = (f * pattern.catch_wt[parts]).sum(axis=0) / np.maximum(f.sum(axis=0), 1e-300)
            found |= {f"{total}_n": caught[parts].sum(axis=0), f"{total}_wt": weights}
        return found | {slot: getattr(pattern, slot) for slot in BIOLOGY}
