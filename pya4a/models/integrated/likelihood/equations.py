"""The population and what it predicts, in JAX. Grids are (year, age).

`Shape` holds every choice that changes the equations, and `data` every number. The years are padded
to a round count, with `live` marking the real ones, so that peels share their compiled code.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.autodiff import Arrays, jax
from pya4a.population.curves import log_beverton_holt, log_ricker
from pya4a.population.mortality import mean_survival, share_caught, survivorship

# A pulse that would take more than this share of an age is eased, and the excess penalised.
MOST_TAKEN = 0.9
_TRACE = 1e-30


class FleetShape(NamedTuple):
    """`selectivity` is the place of the fleet that owns it."""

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
    """`blocks` name and size the raw vector's parts, and `scalars` the items of the first."""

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
    """Everything that follows from the raw parameters, before any observation is looked at."""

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
        """Each fleet's selectivity at age, with a mean of 1, and at length, and its weights."""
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
            if fleet.by_length:  # an age that it all but misses must still have a mean weight
                by_class += _TRACE * by_class.max(axis=1, keepdims=True)
            by_age = by_class @ key.T if fleet.by_length else by_class
            level, period = by_age.mean(axis=1, keepdims=True), owner["period"]
            self.selectivity.append((by_age / level)[period])
            self.at_length.append(by_class[period] if fleet.by_length else None)
            if "weights" in own:
                self.weights.append(own["weights"])
            else:  # those of the fish that it selects
                self.weights.append(((by_class * self.data["length_wt"]) @ key.T / by_age)[period])

    def first_numbers(self) -> tuple[Floats, Floats]:
        """The first year's numbers, and the recruits of the years after it."""
        xp, recruits = self.xp, self.xp.exp(self.raw["recruits"])
        if self.shape.unfished:
            return self.r0 * self.unfished, xp.roll(recruits, -1)
        older = self.raw["first_year"]
        recruited = xp.exp(xp.concatenate([self.raw["recruits"][:1], older]))
        first = recruited * self.unfished[: len(recruited)]
        if len(first) < len(self.unfished):  # the rest follow from a past harvest of phi
            taken = cast(Floats, sum(self.selectivity[place][0] for place in self.fishing))
            z = self.m[0] - xp.log1p(-self.p.get("phi", 0) * taken / taken.max())
            rest = survivorship(z[len(older) :], self.shape.plusgroup, xp)[1:]
            first = xp.concatenate([first, first[-1] * rest])
        return first, xp.roll(recruits, -1)

    def next_numbers(self, left: Floats, recruits: Floats) -> Floats:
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
        """Each fleet takes its catch exactly, at mid-year."""
        xp = self.xp
        if "log_r0" in self.p:
            self.r0 = xp.exp(self.p["log_r0"])
        first, recruits = self.first_numbers()

        def year(numbers: Floats, given: Sequence[Floats]) -> tuple[Floats, object]:
            half, selected, exploitable, landed, recruited = given
            wanted = (landed / (exploitable @ (numbers * half)))[:, None] * selected
            over = xp.maximum(wanted.sum(axis=0) / MOST_TAKEN, 1)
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
        """Set a and b of R = aS/(b + S) or R = aS·exp(−bS^γ), and R0 and the steepness."""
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
        """The curve whose yield peaks at `fmsy` with `msy`, for the last year's fishing."""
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
        """What a fleet's index is in proportion to, by year."""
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
        """What a fleet samples, by (year, age or length class), up to a factor a year."""
        fleet = self.shape.fleets[place]
        if fleet.of_lengths and fleet.by_length:
            return self.available @ self.data["key"] * self.at_length[place]
        by_age = self.available * self.selectivity[place]
        return by_age @ self.data["key"] if fleet.of_lengths else by_age
