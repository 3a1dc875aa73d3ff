"""Project a stock by age from its last year, and find its equilibria and reference points.

Every array has the draws last.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError
from pya4a.population.curves import Geomean, Parameter, Recruitment
from pya4a.population.equilibrium import BIOLOGY, Pattern
from pya4a.population.mortality import a_year_older
from pya4a.population.projection import Point, ProcessErrors, Projection, Values, Year
from pya4a.population.resampled_curves import ResampledCurves
from pya4a.population.solving import ByDraw, first_fall, peak

_F_GRID = np.concatenate([[0], np.geomspace(1e-3, 100, 70)])
_SLOPE_STEP = 1e-6  # The step in Fbar that gives the slope of the yield.
_TINY = 1e-300  # This stands for a divisor of zero.


class CurveShape(NamedTuple):
    """Flags the draws whose estimated curve is a line, or is flat, over the observed SSBs."""

    is_line: Flags
    is_flat: Flags


@dataclass(kw_only=True)
class AgeProjection(Projection):
    """A projection by age, from the `survivors` of the last assessed year, by their age in it.

    Recruits follow `curve`, from the SSB `lag` years before. If the curve was `estimated`, no
    reference point is given that depends on its shape outside the SSBs that it was fitted to.
    Those are `fitted_ssb`, or else the past SSBs. In a forecast, recruits may instead be resampled
    from a `pool` or be `given` by year. `log_bias` is the mean of the log errors about the curve.
    `shares` fix each fleet's share of the yield.

    Survival has lognormal errors with the sd `survival_sd`, by (age after the youngest, draw), and
    any `survival_correlations` by (age, age, draw).
    `first_survival` holds any such errors that the fit estimated for the first year.

    If the fit included the first projected year, that year has its own `first_pattern`. Its
    recruits are then the fit's `next_recruits`, or else vary about the fit's `next_mean_recruits`.
    """

    pattern: Pattern
    survivors: Floats
    curve: Recruitment
    lag: int
    estimated: bool
    pool: Floats | None = None
    given: Floats | None = None
    next_recruits: Floats | None = None
    next_mean_recruits: Floats | None = None
    first_pattern: Pattern | None = None
    log_bias: Floats | float = 0.0
    shares: Floats | None = None
    fitted_ssb: Floats | None = None
    survival_sd: Floats | None = None
    survival_correlations: Floats | None = None
    first_survival: Floats | None = None

    @property
    def fishing_precedes_spawning(self) -> bool:
        return bool((self.pattern.harvest_spwn * self.pattern.mat).any())

    @property
    def lacks_curve(self) -> Flags:
        if isinstance(self.curve, Geomean):
            return np.ones(self.size, bool)
        return np.broadcast_to(self._curve_shape.is_flat, self.size)

    def _pattern(self, place: int) -> Pattern:
        """Return the pattern of a projected year, counted from 0."""
        return self.first_pattern if place == 0 and self.first_pattern else self.pattern

    def landed_f_share(self, place: int) -> Floats:
        pattern = self._pattern(place)
        by_part = pattern.partial_f[:, pattern.fbar_rows].sum(axis=1)
        return np.asarray(self._landed(by_part) / by_part.sum(axis=0))

    def inputs(self) -> Values:
        pattern = self.pattern
        errors = self.typical_process_errors(0)
        if self.pool is not None:
            errors = errors._replace(recruits=np.median(self.pool, axis=0))
        selectivity = pattern.harvest(np.ones(self.size))
        found = {
            "stock_n": self._numbers([], errors, self.past["fbar"][-1]),
            "selectivity": selectivity,
        }
        fished_parts = [place for place, f in enumerate(pattern.partial_f) if f.any()]
        for place in fished_parts:
            if len(fished_parts) == 1:
                found["catch_wt"] = pattern.catch_wt[place]
            else:
                name = pattern.parts[place]
                found[f"{name}_share"] = pattern.partial_f[place] / np.maximum(selectivity, _TINY)
                found[f"{name}_wt"] = pattern.catch_wt[place]
        return found | {slot: getattr(pattern, slot) for slot in BIOLOGY}

    def _per_recruit(self, fbar: Floats) -> tuple[Floats, Floats]:
        fbar = np.broadcast_to(fbar, self.size)
        pattern = self.pattern if self.shares is None else self.pattern.sharing(self.shares, fbar)
        return pattern.per_recruit(fbar)

    def _landed(self, yields: Floats) -> Floats:
        return np.asarray(yields[list(self.pattern.landed)].sum(axis=0))

    def equilibrium(self, fbar: Floats) -> Values:
        """Scale the per-recruit values by the equilibrium recruits (Martell's guide, T2.15)."""
        spawners, yields = self._per_recruit(fbar)
        recruits = np.maximum(self.curve.equilibrium_recruits(np.maximum(spawners, _TINY)), 0)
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
        """The lowest and the highest SSB that the curve was fitted to."""
        ssb = self.fitted_ssb
        if ssb is None:
            past = self.past["ssb"]
            ssb = past[: max(len(past) - self.lag, 1)]
        return np.fmin.reduce(ssb, axis=0), np.fmax.reduce(ssb, axis=0)

    @property
    def _curve_shape(self) -> CurveShape:
        low, high = self._ssb_range
        at_high = self.curve(high)
        is_line = at_high > 0.999 * self.curve.initial_slope * high
        change = sum(abs(self.curve(ssb) / at_high - 1) for ssb in (low, (low + high) / 2))
        is_flat = np.asarray(change < 1e-3)
        return CurveShape(is_line & self.estimated, is_flat & self.estimated)

    def points(self, spr: Sequence[float]) -> dict[str, Point]:
        """Scan the equilibria on a grid of Fbar, and refine each point from there."""
        rows = [self.equilibrium(np.array(fbar)) for fbar in _F_GRID]
        scan = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        shape = self._curve_shape
        is_weak = ~(scan["recruitment"][0] > 0)

        def f_at_peak(name: str) -> Floats:
            return peak(lambda fbar: self.equilibrium(fbar)[name], _F_GRID, scan[name])

        def f_at_ssb_per_recruit(level: Parameter) -> Floats:
            return first_fall(
                lambda fbar: self.equilibrium(fbar)["ssb_per_recruit"] - level,
                _F_GRID,
                scan["ssb_per_recruit"] - level,
            )

        def point(name: str, fbar: Floats, why_missing: str) -> Point:
            return self._point(name, fbar, why_missing, is_weak=is_weak, is_line=shape.is_line)

        fmsy = f_at_peak("landings")
        fmax = f_at_peak("landings_per_recruit")
        # A flat curve's fall below the observed SSBs is arbitrary, so an MSY there is not given.
        lowest_ssb, _ = self._ssb_range
        is_below_observed = self.equilibrium(fmsy)["ssb"] < 1.001 * lowest_ssb
        is_arbitrary = shape.is_flat & is_below_observed & ~np.isclose(fmsy, fmax, rtol=0.05)
        why_no_msy = "the yield has no peak"
        if is_arbitrary.any():
            why_no_msy += " within the SSBs that were seen"

        fcrash = f_at_ssb_per_recruit(1 / self.curve.initial_slope)
        is_constant = shape.is_flat | np.isinf(self.curve.initial_slope)
        why_no_crash = "no F exhausts the spawners"
        if is_constant.any():
            why_no_crash = "recruitment does not fall with the SSB"

        found = {
            "virgin": point("virgin", np.zeros(self.size), ""),
            "msy": point("msy", np.where(is_arbitrary, np.nan, fmsy), why_no_msy),
            "crash": point("crash", np.where(is_constant, np.nan, fcrash), why_no_crash),
            "f0.1": point("f0.1", self._f01(), "the yield per recruit does not level off"),
            "fmax": point("fmax", fmax, "the yield per recruit has no peak"),
        }
        for percent in spr:
            name = f"spr.{percent:g}"
            fbar = f_at_ssb_per_recruit(percent / 100 * scan["ssb_per_recruit"][0])
            found[name] = point(name, fbar, "no F takes the SSB per recruit that low")
        return found

    def _f01(self) -> Floats:
        """Find the F at which the yield per recruit has a tenth of its slope at F = 0."""

        def slope(fbar: Floats) -> Floats:
            _, below = self._per_recruit(fbar - _SLOPE_STEP)
            _, above = self._per_recruit(fbar + _SLOPE_STEP)
            return (self._landed(above) - self._landed(below)) / (2 * _SLOPE_STEP)

        slopes = np.array([slope(fbar) for fbar in _F_GRID])
        tenth = 0.1 * slopes[0]
        return first_fall(lambda fbar: slope(fbar) - tenth, _F_GRID, slopes - tenth)

    def _point(
        self, name: str, fbar: Floats, why_missing: str, *, is_weak: Flags, is_line: Flags
    ) -> Point:
        """Return the equilibrium at a point's F, without what a weak or straight curve leaves open.

        A weak curve cannot replace the stock even with no fishing.
        """
        found = self.equilibrium(fbar)
        values = {key: each for key, each in found.items() if not key.endswith("_per_recruit")}
        stock_sizes = [key for key in values if key != "fbar"]
        reasons = []

        def leave_out(draws: Flags, columns: list[str], reason: str) -> None:
            for key in columns:
                values[key] = np.where(draws, np.nan, values[key])
            if draws.any():
                reasons.append(reason)

        if (np.isnan(fbar) & ~is_weak & ~is_line).any():
            reasons.append(why_missing)
        if name == "crash":
            values |= {key: np.where(np.isnan(fbar), np.nan, 0.0) for key in stock_sizes}
        if name in ("virgin", "msy", "crash"):
            leave_out(is_weak, list(values), "the curve is too weak to replace the stock")
        if name != "crash":
            # A straight line gives no size to the stock, but an F that is per recruit still stands.
            columns = list(values) if name == "msy" else stock_sizes
            reason = "the curve does not bend within the SSBs that were seen"
            leave_out(is_line & ~is_weak, columns, reason)
        return Point(values, ", or ".join(reasons or [why_missing]))

    def draw_process_errors(self, years: int, random: np.random.Generator) -> list[ProcessErrors]:
        recruits = np.full((years, self.size), np.nan)
        recruitment = np.ones((years, self.size))
        if self.given is not None:
            if len(self.given) < years:
                raise DataError(
                    f"recruitment has {len(self.given)} numbers, and {years} years need one, "
                    "up to that of the last SSB."
                )
            recruits[:] = self.given[:years, None]
        elif self.pool is not None:
            picks = random.integers(len(self.pool), size=recruits.shape)
            recruits = np.take_along_axis(self.pool, picks, 0)
        elif self.size > 1 and self.curve.sd is not None:
            normals = random.standard_normal(recruitment.shape)
            if isinstance(self.curve, ResampledCurves):
                recruitment = self.curve.errors(normals)
            else:
                recruitment = np.exp(self.log_bias + self.curve.sd * normals)

        survival = np.ones((years, len(self.survivors) - 1, self.size))
        if self.survival_sd is not None and self.size > 1:
            # A separate stream keeps the first years' errors the same for any number of years.
            normals = random.spawn(1)[0].standard_normal(survival.shape)
            if self.survival_correlations is not None:
                roots = np.linalg.cholesky(np.moveaxis(self.survival_correlations, -1, 0))
                normals = (roots @ normals.T).T
            survival = np.exp(self.survival_sd * normals)

        neutral = ProcessErrors.neutral(ages=len(self.survivors), draws=self.size)
        return [
            neutral._replace(
                recruitment=recruitment[year], recruits=recruits[year], survival=survival[year]
            )
            for year in range(years)
        ]

    def typical_process_errors(self, year: int) -> ProcessErrors:
        errors = ProcessErrors.neutral(ages=len(self.survivors), draws=self.size)
        if self.given is not None:
            errors.recruits[:] = self.given[min(year, len(self.given) - 1)]
        elif self.pool is not None:
            errors.recruits[:] = np.exp(np.log(self.pool).mean(axis=0))
        return errors

    def year(self, before: Sequence[Year], errors: ProcessErrors, fbar: Floats) -> Year:
        numbers = self._numbers(before, errors, fbar)
        pattern = self._pattern(len(before))
        yields = pattern.yields(numbers, fbar)
        return Year(
            numbers=numbers,
            fbar=fbar,
            ssb=pattern.ssb(numbers, fbar),
            catch=yields.sum(axis=0),
            landings=self._landed(yields),
        )

    def yield_by_f(self, before: Sequence[Year], errors: ProcessErrors, kind: str) -> ByDraw:
        """Return a function from Fbar to the catch or landings in the year after `before`."""
        if not self.lag and self.fishing_precedes_spawning:  # The recruits depend on F.
            return super().yield_by_f(before, errors, kind)
        numbers = self._numbers(before, errors, np.zeros(self.size))
        pattern = self._pattern(len(before))
        return pattern.yield_by_f(numbers, landed_only=kind == "landings")

    def _numbers(self, before: Sequence[Year], errors: ProcessErrors, fbar: Floats) -> Floats:
        """Return the numbers at age at the start of the year after `before`."""
        survivors = self.survivors
        if before:
            last_pattern = self._pattern(len(before) - 1)
            survivors = last_pattern.survivors(before[-1].numbers, before[-1].fbar)
        numbers = a_year_older(survivors, self.pattern.plusgroup)
        if not before and self.first_survival is not None:
            numbers[1:] *= self.first_survival
        else:
            numbers[1:] *= errors.survival
        numbers[0] = self._recruits(before, errors, numbers, fbar)
        return numbers

    def _recruits(
        self, before: Sequence[Year], errors: ProcessErrors, numbers: Floats, fbar: Floats
    ) -> Floats:
        """Return the recruits of the year after `before`, whose older ages are in `numbers`."""
        is_first = not before
        if is_first and self.next_recruits is not None and self.given is None:
            return self.next_recruits
        if self.given is not None or self.pool is not None:
            return errors.recruits
        if is_first and self.next_mean_recruits is not None:
            return errors.recruitment * self.next_mean_recruits

        def recruits_from(ssb: Floats) -> Floats:
            return errors.recruitment * self.curve(ssb)

        if self.lag == 0:
            return self._pattern(len(before)).recruits_at_age_zero(numbers, fbar, recruits_from)
        if self.lag <= len(before):
            return recruits_from(before[-self.lag].ssb)
        assessed_years_back = self.lag - len(before)
        if assessed_years_back > len(self.past["ssb"]):
            raise DataError(f"Recruits at age {self.lag} need as many years of past SSB.")
        return recruits_from(self.past["ssb"][-assessed_years_back])

    def slots(self, year: Year, place: int) -> Values:
        pattern = self._pattern(place)
        caught = pattern.caught(year.numbers, year.fbar)
        found = {"stock_n": year.numbers, "harvest": pattern.harvest(year.fbar)}
        is_landed = np.array(pattern.landed)
        totals = {"catch": np.ones_like(is_landed), "landings": is_landed, "discards": ~is_landed}
        for total, parts in totals.items():
            f = pattern.partial_f[parts]
            weighted = (f * pattern.catch_wt[parts]).sum(axis=0)
            found[f"{total}_n"] = caught[parts].sum(axis=0)
            found[f"{total}_wt"] = weighted / np.maximum(f.sum(axis=0), _TINY)
        return found | {slot: getattr(pattern, slot) for slot in BIOLOGY}
