"""The population dynamics and their predictions. Arrays are (year, age).

`Shape` holds every choice that changes the equations, and `data` holds every number. The same code
runs on plain arrays, on Variables for the derivatives, and on JAX's arrays for MCMC.
"""

import math
from types import ModuleType
from typing import NamedTuple, cast

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.autodiff.objective import Arrays
from pya4a.inference.autodiff.recurrence import recurrence
from pya4a.population.curves import log_beverton_holt, log_ricker
from pya4a.population.mortality import mean_survival, share_caught, survivorship

# A pulse's harvest rate at age is smoothly capped above this, and the excess is penalised.
MAX_HARVEST = 0.9
_TRACE = 1e-30


class FleetShape(NamedTuple):
    """The choices for one fleet. `selectivity` is the position of the fleet whose curve it uses."""

    selectivity: int
    logistic: bool
    by_length: bool
    penalised: bool
    fishes: bool
    index_kind: str | None
    has_se: bool
    composition: str | None
    of_lengths: bool
    fixed_sd: bool


class Shape(NamedTuple):
    """The choices that change the equations.

    `blocks` gives the name and shape of each part of the raw vector after the scalars. `scalars`
    gives the name of each of those, and whether it is stored as a log. `lag` is the age
    of recruitment.
    """

    blocks: tuple[tuple[str, tuple[int, ...]], ...]
    scalars: tuple[tuple[str, bool], ...]
    fleets: tuple[FleetShape, ...]
    lag: int
    plusgroup: bool
    pulse: bool
    unfished: bool
    ricker: bool
    split_variance: bool

    @property
    def owners(self) -> list[int]:
        """The positions of the fleets that define a selectivity."""
        return sorted({fleet.selectivity for fleet in self.fleets})


class _Harvest(NamedTuple):
    """The harvest rates at age in a pulse, of which the fleets get a `share` of what they want.

    `over` is their wanted rate as a multiple of `MAX_HARVEST`, or 1 if it is under that.
    """

    wanted: list[Floats]
    over: Floats
    share: Floats
    total: Floats


class State:
    """The population that the raw parameters imply: M, F, numbers, catches and SSB.

    `p` holds the scalar parameters by name. Log M may follow a random walk (Martell, T4.7). The
    SSB is the mature biomass at spawning time (Butterworth and Rademeyer, B6), here also after
    any fishing that comes before spawning.
    """

    def __init__(self, raw: Floats, data: Arrays, shape: Shape, xp: ModuleType = np) -> None:
        self.f: Floats
        self.xp, self.data, self.shape, self.raw, start = xp, data, shape, {}, len(shape.scalars)
        for name, size in shape.blocks:
            self.raw[name] = raw[start : (start := start + math.prod(size))].reshape(size)
        self.p = {
            name: xp.exp(raw[place]) if is_logged else raw[place]
            for place, (name, is_logged) in enumerate(shape.scalars)
        }
        walk = xp.cumsum(self.raw["m_walk"])[:, None] if "m_walk" in self.raw else 0
        rise = self.p.get("m_rise", 0) * data["m_ramp"]
        self.m = data["m"] * xp.exp(self.p.get("log_m", 0) + walk) + rise
        self._select()
        self.fishing = [place for place, fleet in enumerate(shape.fleets) if fleet.fishes]
        self.unfished = survivorship(self.m[0], shape.plusgroup, xp)
        self.spawning = data["fecundity"] * xp.exp(-self.m * data["m_spwn"])
        if shape.pulse:
            self._pulses()
        else:
            self._baranov()
        spawners = self.numbers * self.spawning
        if data["harvest_spwn"].any():
            spawners = spawners * xp.exp(-self.f * data["harvest_spwn"])
        self.ssb = spawners.sum(axis=1)

    def _select(self) -> None:
        """Compute each fleet's selectivity, scaled to a mean of 1 over the ages, and its weights.

        The logistic is Martell's T2.6. A selectivity at length is converted to one at age, and
        gives the mean weight of the selected fish (Butterworth and Rademeyer, B19 and B22).
        """
        self.log_points: dict[int, Floats] = {}
        self.selectivity, self.at_length, self.weights = [], [], []
        curves = {place: self._curve_of(place) for place in self.shape.owners}
        for fleet, own in zip(self.shape.fleets, self.data["fleets"], strict=True):
            by_class, by_age, scaled = curves[fleet.selectivity]
            self.selectivity.append(scaled)
            self.at_length.append(self._by_year(by_class, fleet) if fleet.by_length else None)
            if "weights" in own:
                self.weights.append(own["weights"])
            else:
                selected = (by_class * self.data["length_wt"]) @ self.data["key"].T
                self.weights.append(self._by_year(selected / by_age, fleet))

    def _curve_of(self, place: int) -> tuple[Floats, Floats, Floats]:
        """Return a selectivity by period at its classes and its ages, and then scaled by year."""
        xp, fleet, own = self.xp, self.shape.fleets[place], self.data["fleets"][place]
        if fleet.logistic:
            a50, sd = self.p[f"{place}:a50"], self.p[f"{place}:sd"]
            self.log_points[place] = -xp.logaddexp(0, (a50 - own["points"]) / sd)[None]
        else:
            self.log_points[place] = self.raw[f"{place}:selectivity"]
        by_class = by_age = xp.exp(self.log_points[place]) @ own["spreading"]
        if fleet.by_length:  # An age that is barely selected still needs a mean weight.
            by_class = by_class + _TRACE * by_class.max(axis=1, keepdims=True)
            by_age = by_class @ self.data["key"].T
        return by_class, by_age, self._by_year(by_age / by_age.mean(axis=1, keepdims=True), fleet)

    def _by_year(self, by_period: Floats, fleet: FleetShape) -> Floats:
        return by_period[self.data["fleets"][fleet.selectivity]["period"]]

    def first_numbers(self) -> tuple[Floats, Floats]:
        """Return the first year's numbers at age, and for each year the next year's recruits.

        The numbers are unfished (Martell, T2.8) or estimated (Butterworth and Rademeyer, B9 to
        B11).
        """
        xp, recruits = self.xp, self.xp.exp(self.raw["recruits"])
        if self.shape.unfished:
            return self.r0 * self.unfished, xp.roll(recruits, -1)
        older = self.raw["first_year"]
        recruited = xp.exp(xp.concatenate([self.raw["recruits"][:1], older]))
        first = recruited * self.unfished[: len(recruited)]
        if len(first) < len(self.unfished):  # Older ages decline by M and phi.
            taken = cast(Floats, sum(self.selectivity[place][0] for place in self.fishing))
            z = self.m[0] - xp.log1p(-self.p.get("phi", 0) * taken / taken.max())
            rest = survivorship(z[len(older) :], self.shape.plusgroup, xp)[1:]
            first = xp.concatenate([first, first[-1] * rest])
        return first, xp.roll(recruits, -1)

    def next_numbers(self, left: Floats, recruits: Floats) -> Floats:
        """Age the survivors by a year, and add the recruits (Martell, T4.12)."""
        return left @ self.data["ageing"] + recruits[..., None] * self.data["youngest"]

    def _baranov(self) -> None:
        """Project the stock with estimated F and Baranov's catch (Martell, T4.10 to T4.12)."""
        xp = self.xp
        self.partial = [
            (xp.exp(self.raw[f"{place}:f"]) * (self.data["fleets"][place]["catch"] > 0))[:, None]
            * self.selectivity[place]
            for place in self.fishing
        ]
        self.f, self.excess = sum(self.partial[1:], self.partial[0]), xp.zeros(len(self.m))
        self._curve()
        first, recruits = self.first_numbers()

        def year(numbers: Floats, survival: Floats, recruited: Floats) -> Floats:
            return self.next_numbers(numbers * survival, recruited)

        z = self.f + self.m
        self.numbers = recurrence(year, first, (xp.exp(-z), recruits), xp)
        self.available = self.numbers * mean_survival(z, xp)
        self.caught = [self.available * each for each in self.partial]

    def _pulses(self) -> None:
        """Project the stock with each fleet's catch taken exactly, at mid-year.

        This is Pope's approximation (Butterworth and Rademeyer, B2, B3, B7 and B17). F is
        reported as −log(1 − u), for the harvest rate u.
        """
        xp, count = self.xp, len(self.fishing)
        if "log_r0" in self.p:
            self.r0 = xp.exp(self.p["log_r0"])
        first, recruits = self.first_numbers()

        def harvest(available: Floats, *fleets: Floats) -> _Harvest:
            selected, exploitable, landed = (fleets[i : i + count] for i in (0, count, 2 * count))
            wanted = [
                catch[..., None] / (each * available).sum(axis=-1, keepdims=True) * selectivity
                for selectivity, each, catch in zip(selected, exploitable, landed, strict=True)
            ]
            summed = sum(wanted[1:], wanted[0])
            over = xp.maximum(summed / MAX_HARVEST, 1)
            share = (1 + 0.1 * xp.tanh(10 * (over - 1))) / over
            return _Harvest(wanted, over, share, summed * share)

        def year(numbers: Floats, half: Floats, recruited: Floats, *fleets: Floats) -> Floats:
            available = numbers * half
            left = available * half * (1 - harvest(available, *fleets).total)
            return self.next_numbers(left, recruited)

        half, fleets = xp.exp(-self.m / 2), self.fisheries()
        self.numbers = recurrence(year, first, (half, recruits, *fleets), xp)
        self.available = self.numbers * half
        wanted, over, share, total = harvest(self.available, *fleets)
        self.taken = {place: each * share for place, each in zip(self.fishing, wanted, strict=True)}
        self.f, self.excess = -xp.log1p(-total), (xp.log(over) ** 2).sum(axis=1)
        per_rate = self.f / xp.where(total > 0, total, 1)
        self.partial = [each * per_rate for each in self.taken.values()]
        self.caught = [self.available * each for each in self.taken.values()]
        self._curve()

    def fisheries(self) -> list[Floats]:
        """List the fishing fleets' selectivities, then those times weights, then their catches."""
        selected = [self.selectivity[place] for place in self.fishing]
        exploitable = [self.selectivity[place] * self.weights[place] for place in self.fishing]
        return [*selected, *exploitable, *(self.data["fleets"][i]["catch"] for i in self.fishing)]

    def _curve(self) -> None:
        """Derive the stock-recruit curve's a and b, R0, B0 and the steepness.

        The curve is R = aS/(b + S) or R = aS·exp(−bS^γ) (Butterworth and Rademeyer, B5 and B4).
        The steepness is the share of R0 that it gives at 20% of B0.
        """
        xp, power = self.xp, self.p.get("gamma", 1.0)
        virgin = self.unfished @ self.spawning[0]
        if "msy" in self.p:
            self.a, self.b = self._by_msy(power)
            if self.shape.ricker:
                self.r0 = (xp.log(self.a * virgin) / self.b) ** (1 / power) / virgin
            else:
                self.r0 = self.a - self.b / virgin
        else:
            self.r0, steepness = xp.exp(self.p["log_r0"]), self.p["steepness"]
            if self.shape.ricker:
                log_ratio = xp.log(5 * steepness) / (1 - 0.2**power)
                self.a, self.b = xp.exp(log_ratio) / virgin, log_ratio / (self.r0 * virgin) ** power
            else:
                self.a = 4 * steepness * self.r0 / (5 * steepness - 1)
                self.b = self.r0 * virgin * (1 - steepness) / (5 * steepness - 1)
        self.b0 = self.r0 * virgin
        self.steepness = xp.exp(self.log_recruits(0.2 * self.b0)) / self.r0

    def _by_msy(self, power: Floats) -> tuple[Floats, Floats]:
        """Return the a and b for which the equilibrium yield peaks at `msy` when Fbar is `fmsy`.

        They follow from setting the slope of the yield (Martell, T2.15) to zero, with the last
        year's fishing pattern and biology.
        """
        xp, data, fmsy = self.xp, self.data, self.p["fmsy"]
        unit = 1 / (self.f[-1] @ data["fbar_shares"])
        fleets = zip(self.fishing, self.partial, strict=True)
        weights = unit * sum(each[-1] * self.weights[place][-1] for place, each in fleets)
        f, m, pulse = self.f[-1] * unit * fmsy + 1e-100, self.m[-1], self.shape.pulse
        alive = survivorship(f + m, self.shape.plusgroup, xp)
        spawning = alive * xp.exp(-f * data["harvest_spwn"][-1]) * self.spawning[-1]
        yields = alive * share_caught(f, m, pulse, xp) / f * fmsy * weights
        # These are the slopes of each age's logs by log Fbar.
        of_alive = f - xp.cumsum(f) - data["in_plusgroup"] * f / xp.expm1(f + m)
        of_spawning = of_alive - f * data["harvest_spwn"][-1]
        of_yields = of_alive + (f / xp.expm1(f) if pulse else 1 + f / xp.expm1(f + m) - f / (f + m))
        spawners, recruits = spawning.sum(), self.p["msy"] / yields.sum()
        # The ratio is above zero, as long as Fmsy is under Fmax.
        ratio = -(yields @ of_yields / yields.sum()) / (spawning @ of_spawning / spawners)
        if self.shape.ricker:
            log_excess = xp.where(ratio > -1, 1 / (power * (1 + ratio)), xp.nan)
            return xp.exp(log_excess) / spawners, log_excess / (recruits * spawners) ** power
        return recruits * (1 + ratio), xp.where(ratio > 0, recruits * spawners * ratio, xp.nan)

    def log_recruits(self, ssb: Floats) -> Floats:
        if self.shape.ricker:
            return log_ricker(ssb, self.a, self.b, self.p.get("gamma", 1.0), self.xp)
        return log_beverton_holt(ssb, self.a, self.b, self.xp)

    def vulnerable(self, place: int) -> Floats:
        """Return by year the numbers or biomass to which a fleet's index is proportional.

        This is Martell's equation 4, or for a pulse Butterworth and Rademeyer's B8.
        """
        xp, fleet = self.xp, self.shape.fleets[place]
        timing = self.data["fleets"][place]["index"].timing[:, None]
        if self.shape.pulse:
            taken = self.taken.get(place, self.taken.get(fleet.selectivity, 0))
            left = xp.exp(-timing * self.m) * (1 - timing * taken)
        else:
            left = xp.exp(-timing * (self.f + self.m))
        weights = self.weights[place] if fleet.index_kind == "biomass" else 1
        return (self.numbers * left * self.selectivity[place] * weights).sum(axis=1)

    def composition(self, place: int) -> Floats:
        """Return a fleet's predicted composition as (year, age or length class), not normalised."""
        fleet = self.shape.fleets[place]
        if fleet.of_lengths and fleet.by_length:
            return self.available @ self.data["key"] * self.at_length[place]
        by_age = self.available * self.selectivity[place]
        return by_age @ self.data["key"] if fleet.of_lengths else by_age
