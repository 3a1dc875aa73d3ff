"""The population dynamics and their predictions, in JAX. Arrays are (year, age).

`Shape` holds every choice that changes the equations, and `data` holds every number. JAX compiles
once for each shape and size. The years are therefore padded to a multiple of eight, so that
retrospective peels can share compiled code. `data["live"]` flags the real years.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.autodiff import Arrays, jax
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
    """The choices that change the equations, and so need a new compilation.

    `blocks` gives the name and shape of each part of the raw parameter vector. `scalars` gives
    the name of each item in the first block, and whether it is stored as a log. `lag` is the age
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


class State:
    """The population that the raw parameters imply: M, F, numbers, catches and SSB.

    `p` holds the scalar parameters by name. Log M may follow a random walk (Martell, T4.7). The
    SSB is the mature biomass at spawning time (Butterworth and Rademeyer, B6), here also after
    any fishing that comes before spawning.
    """

    def __init__(self, raw: Floats, data: Arrays, shape: Shape) -> None:
        self.xp = xp = jax().numpy
        self.f: Floats
        self.data, self.shape, self.raw, start = data, shape, {}, 0
        for name, size in shape.blocks:
            self.raw[name] = raw[start : (start := start + math.prod(size))].reshape(size)
        logged = xp.array([each for _, each in shape.scalars])
        scalars = self.raw["scalars"]
        self.values = xp.where(logged, xp.exp(xp.where(logged, scalars, 0)), scalars)
        self.p = {name: self.values[place] for place, (name, _) in enumerate(shape.scalars)}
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
        spawners = self.numbers * self.spawning * xp.exp(-self.f * data["harvest_spwn"])
        self.ssb = spawners.sum(axis=1)

    def _select(self) -> None:
        """Compute each fleet's selectivity, scaled to a mean of 1 over the ages, and its weights.

        The logistic is Martell's T2.6. A selectivity at length is converted to one at age, and
        gives the mean weight of the selected fish (Butterworth and Rademeyer, B19 and B22).
        """
        xp, key = self.xp, self.data.get("key", np.zeros(0))
        self.log_points, self.selectivity, self.at_length, self.weights = {}, [], [], []
        for fleet, own in zip(self.shape.fleets, self.data["fleets"], strict=True):
            owner = self.data["fleets"][place := fleet.selectivity]
            if fleet.logistic:
                a50, sd = self.p[f"{place}:a50"], self.p[f"{place}:sd"]
                self.log_points[place] = -xp.logaddexp(0, (a50 - owner["points"]) / sd)[None]
            else:
                self.log_points[place] = self.raw[f"{place}:selectivity"]
            by_class = xp.exp(self.log_points[place]) @ owner["spreading"]
            if fleet.by_length:  # An age that is barely selected still needs a mean weight.
                by_class += _TRACE * by_class.max(axis=1, keepdims=True)
            by_age = by_class @ key.T if fleet.by_length else by_class
            level, period = by_age.mean(axis=1, keepdims=True), owner["period"]
            self.selectivity.append((by_age / level)[period])
            self.at_length.append(by_class[period] if fleet.by_length else None)
            if "weights" in own:
                self.weights.append(own["weights"])
            else:
                self.weights.append(((by_class * self.data["length_wt"]) @ key.T / by_age)[period])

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
        oldest = left[-2:-1] + left[-1:] * self.shape.plusgroup
        return self.xp.concatenate([recruits[None], left[:-2], oldest])

    def fisheries(self) -> tuple[Floats, Floats, Floats]:
        """Stack the fishing fleets' selectivity, selectivity times weight, and catch.

        The first two are (year, fleet, age), and the last is (year, fleet).
        """
        catches = [own["catch"] for own in self.data["fleets"]]
        selectivity, weights, catch = (
            self.xp.stack([each[place] for place in self.fishing], 1)
            for each in (self.selectivity, self.weights, catches)
        )
        return selectivity, selectivity * weights, catch

    def log_f(self) -> Floats:
        """Stack the fishing fleets' log F, as (year, fleet)."""
        return self.xp.stack([self.raw[f"{place}:f"] for place in self.fishing], 1)

    def _baranov(self) -> None:
        """Project the stock with estimated F and Baranov's catch (Martell, T4.10 to T4.12)."""
        xp = self.xp
        self.partial = [
            (xp.exp(self.raw[f"{place}:f"]) * (self.data["fleets"][place]["catch"] > 0))[:, None]
            * self.selectivity[place]
            for place in self.fishing
        ]
        self.f, self.excess = cast(Floats, sum(self.partial)), xp.zeros(len(self.m))
        self._curve()
        first, recruits = self.first_numbers()

        def year(numbers: Floats, given: Sequence[Floats]) -> tuple[Floats, object]:
            return self.next_numbers(numbers * given[0], given[1]), numbers

        z = self.f + self.m
        self.numbers = jax().lax.scan(year, first, (xp.exp(-z), recruits))[1]
        self.available = self.numbers * mean_survival(z, xp)
        self.caught = [self.available * each for each in self.partial]

    def _pulses(self) -> None:
        """Project the stock with each fleet's catch taken exactly, at mid-year.

        This is Pope's approximation (Butterworth and Rademeyer, B2, B3, B7 and B17). F is
        reported as −log(1 − u), for the harvest rate u.
        """
        xp = self.xp
        if "log_r0" in self.p:
            self.r0 = xp.exp(self.p["log_r0"])
        first, recruits = self.first_numbers()

        def year(numbers: Floats, given: Sequence[Floats]) -> tuple[Floats, object]:
            half, selected, exploitable, landed, recruited = given
            wanted = (landed / (exploitable @ (numbers * half)))[:, None] * selected
            over = xp.maximum(wanted.sum(axis=0) / MAX_HARVEST, 1)
            taken = wanted * (1 + 0.1 * xp.tanh(10 * (over - 1))) / over
            left = numbers * half**2 * (1 - taken.sum(axis=0))
            return self.next_numbers(left, recruited), (numbers, taken, (xp.log(over) ** 2).sum())

        half = xp.exp(-self.m / 2)
        given = half, *self.fisheries(), recruits
        self.numbers, taken, self.excess = jax().lax.scan(year, first, given)[1]
        total = taken.sum(axis=1)
        self.f, self.available = -xp.log1p(-total), self.numbers * half
        self.taken = {place: taken[:, order] for order, place in enumerate(self.fishing)}
        divisor = xp.where(total > 0, total, 1)
        self.partial = [each * self.f / divisor for each in self.taken.values()]
        self.caught = [self.available * each for each in self.taken.values()]
        self._curve()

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
        xp, data, last = self.xp, self.data, self.data["last"]
        unit = 1 / (self.f[last] @ data["fbar_shares"])
        weights = sum(
            each[last] * self.weights[place][last]
            for place, each in zip(self.fishing, self.partial, strict=True)
        )

        def log_per_recruit(fbar: Floats) -> Floats:
            f = self.f[last] * unit * fbar + 1e-100
            alive = survivorship(f + self.m[last], self.shape.plusgroup, xp)
            caught = alive * share_caught(f, self.m[last], self.shape.pulse, xp) / f * unit * fbar
            spawners = (alive * xp.exp(-f * data["harvest_spwn"][last])) @ self.spawning[last]
            return xp.log(xp.stack([spawners, caught @ weights]))

        logs, slopes = jax().jvp(log_per_recruit, (self.p["fmsy"],), (xp.ones(()),))
        spawners, recruits = xp.exp(logs[0]), self.p["msy"] / xp.exp(logs[1])
        ratio = -slopes[1] / slopes[0]  # above zero, as long as Fmsy is under Fmax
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
