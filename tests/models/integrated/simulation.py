"""A stock simulated in plain loops from the papers' equations, sharing no code with the model."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import optimize, stats

from pya4a import Fleet, IntegratedModel, Prior
from pya4a.inference.optimum import Optimum
from pya4a.models.integrated.fit.integrated_fit import IntegratedFit

AGES, YEARS = list(range(1, 9)), list(range(1991, 2014))
GROWTH = {"linf": 100.0, "k": 0.25, "t0": -0.5, "a": 1e-5, "b": 3.0, "cv": 0.1}
MAT = {"a50": 3.5, "sd": 0.6}
EDGES = np.arange(0.0, 130, 10)
KNOTS, AT_KNOTS = [25, 45, 65, 85], [0.15, 0.6, 1.0, 0.7]
R0, STEEPNESS, M = 1000.0, 0.7, 0.3

LENGTH = [100 * (1 - math.exp(-0.25 * (age + 0.5))) for age in AGES]
WEIGHT = np.array([1e-5 * length**3 for length in LENGTH])
FECUNDITY = WEIGHT * stats.logistic.cdf(AGES, 3.5, 0.6)
KEY = np.array(
    [np.diff(stats.norm.cdf([-np.inf, *EDGES[1:], np.inf], each, 0.1 * each)) for each in LENGTH]
)
# Up to a peak and down again, so that the data tell the steepness.
EFFORT = np.interp(YEARS, [1991, 2003, 2009, 2013], [0.1, 1, 0.3, 0.35])


@dataclass
class Gear:
    """`rate` is the F, or in a pulse the share taken, where the selectivity is 1."""

    rate: float
    at_age: object = None
    at_length: object = None

    def __post_init__(self):
        self.weight = WEIGHT
        if self.at_length is not None:  # B19 and B22
            self.at_age = KEY @ self.at_length
            self.weight = KEY @ (self.at_length * 1e-5 * (EDGES + 5) ** 3) / self.at_age
        self.at_age = np.array(self.at_age)


def logistic(a50, sd, classes=AGES):
    return stats.logistic.cdf(classes, a50, sd)


def per_recruit(z):
    alive = [1.0]
    for each in z[:-1]:
        alive.append(alive[-1] * math.exp(-each))
    alive[-1] /= 1 - math.exp(-z[-1])
    return np.array(alive)


@dataclass
class World:
    """`gamma` makes the curve a Ricker. `m` is (year, age), and `first` the first numbers."""

    gears: dict
    pulse: bool = False
    gamma: float | None = None
    tau: float = 0.01
    deviations: object = field(default_factory=lambda: np.zeros(len(YEARS)))
    m: object = field(default_factory=lambda: np.full((len(YEARS), len(AGES)), M))
    m_spwn: float = 0.0
    first: object = None

    def __post_init__(self):
        unfished = per_recruit(self.m[0])
        self.b0 = R0 * self.spawning(unfished, 0)
        self.n, self.z = np.zeros((2, len(YEARS), len(AGES)))
        self.caught = {name: np.zeros(self.n.shape) for name in self.gears}
        self.n[0] = R0 * unfished if self.first is None else self.first
        for y in range(len(YEARS)):
            left = [self.fished(y, a) for a in range(len(AGES))]
            if y + 1 < len(YEARS):
                error = math.exp(self.deviations[y + 1] - self.tau**2 / 2)
                recruits = self.curve(self.spawning(self.n[y], y)) * error
                self.n[y + 1] = [recruits, *left[:-2], left[-2] + left[-1]]
        self.ssb = np.array([self.spawning(each, y) for y, each in enumerate(self.n)])

    def spawning(self, numbers, y):
        return (numbers * FECUNDITY * np.exp(-self.m[y] * self.m_spwn)).sum()

    def curve(self, ssb):
        share, h = ssb / self.b0, STEEPNESS
        if self.gamma is None:
            return R0 * 4 * h * share / (1 - h + share * (5 * h - 1))
        return R0 * share * (5 * h) ** ((1 - share**self.gamma) / (1 - 0.2**self.gamma))

    def rate(self, name, y):
        return self.gears[name].rate * EFFORT[y] * self.gears[name].at_age

    def fished(self, y, a):
        """Record the catches of one age in one year, and give the survivors."""
        n, m = self.n[y, a], self.m[y, a]
        total = sum(self.rate(name, y)[a] for name in self.gears)
        if self.pulse:  # B2 and B17
            available, self.z[y, a] = n * math.exp(-m / 2), m - math.log(1 - total)
        else:
            available, self.z[y, a] = n * (1 - math.exp(-total - m)) / (total + m), total + m
        for name in self.gears:
            self.caught[name][y, a] = available * self.rate(name, y)[a]
        return n * math.exp(-self.z[y, a])

    def catch(self, name):
        return pd.Series(self.caught[name] @ self.gears[name].weight, YEARS)

    def index(self, name, q, timing=0.5, biomass=True):
        gear, values = self.gears[name], []
        for y in range(len(YEARS)):
            if self.pulse:  # B8
                left = np.exp(-self.m[y] / 2) * (1 - self.rate(name, y) / 2)
            else:
                left = np.exp(-timing * self.z[y])
            values.append(q * sum(self.n[y] * left * gear.at_age * (gear.weight if biomass else 1)))
        return pd.Series(values, YEARS)

    def ages(self, name):
        left = np.exp(-self.m / 2) if self.pulse else (1 - np.exp(-self.z)) / self.z
        return proportions(pd.DataFrame(self.n * left * self.gears[name].at_age, YEARS, AGES))

    def lengths(self, name):
        """In the classes from 20 to 90, whose ends are open."""
        gear = self.gears[name]
        at_length = (self.caught[name] / gear.at_age) @ KEY * gear.at_length
        table = pd.DataFrame(at_length, YEARS, EDGES.clip(20, 90).astype(int))
        return proportions(table.T.groupby(level=0).sum().T)

    def msy(self):
        """MSY and its F, as a mean over the ages, for the last year's pattern of F."""
        m = self.m[-1]
        pattern = (self.z[-1] - m) / (self.z[-1] - m).mean()
        weight = sum(self.caught[name][-1] * gear.weight for name, gear in self.gears.items())
        weight = weight / sum(each[-1] for each in self.caught.values())

        def landings(fbar):
            f = fbar * pattern
            alive = per_recruit(f + m)
            spawners = self.spawning(alive, -1)
            recruits = optimize.brentq(lambda r: self.curve(r * spawners) / r - 1, 1e-3, 1e5)
            if self.pulse:
                return recruits * sum(alive * np.exp(-m / 2) * (1 - np.exp(-f)) * weight)
            return recruits * sum(alive * f / (f + m) * (1 - np.exp(-f - m)) * weight)

        best = optimize.minimize_scalar(
            lambda fbar: -landings(fbar), bounds=(0.01, 0.5), options={"xatol": 1e-9}
        )
        return -best.fun, best.x


def proportions(table):
    return table.div(table.sum(axis=1), axis=0)


class Observer:
    """Adds error to the truth, or with no seed adds none. The sds are those to fit with."""

    def __init__(self, seed=None):
        self.random = None if seed is None else np.random.default_rng(seed)
        sds = (0.01, 0.01, 0.01, 0.01, 0.002) if seed is None else (0.4, 0.05, 0.2, 0.25, 0.05)
        self.tau, self.catch_sd, self.index_sd, self.logistic_sd, self.sample_sd = sds

    def errors(self, sd, shape):
        return np.zeros(shape) if self.random is None else self.random.normal(0, sd, shape)

    def noisy(self, values, sd):
        return values * np.exp(self.errors(sd, values.shape))

    def sampled(self, table):
        """Multinomial, whose variance of log p is near the adjusted lognormal's σ²/p."""
        if self.random is None:
            return table
        return 0 * table + self.random.multinomial(round(self.sample_sd**-2), table.to_numpy())

    def world(self, gears, **settings):
        return World(gears, tau=self.tau, deviations=self.errors(self.tau, len(YEARS)), **settings)

    def model(self, fleets, **settings):
        usual = {"ages": (1, 8), "growth": GROWTH, "mat": MAT, "recruitment_sd": self.tau}
        return IntegratedModel(fleets, **usual | settings)


def iscam_gears():
    return {
        "trawl": Gear(0.35, logistic(3, 0.7)),
        "line": Gear(0.15, logistic(5, 0.9)),
        "survey": Gear(0, logistic(2, 0.5)),
    }


def iscam(seed=None):
    """Two fisheries and a survey, by Baranov, with M estimated."""
    see = Observer(seed)
    world = see.world(iscam_gears())
    fleets = [
        Fleet(
            name,
            catch=see.noisy(world.catch(name), see.catch_sd) if gear.rate else None,
            catch_sd=see.catch_sd,
            index=None if gear.rate else see.noisy(world.index(name, 0.5, 0.3), see.index_sd),
            timing=0.3,
            ages=see.noisy(world.ages(name), see.logistic_sd),
            composition_sd=see.logistic_sd,
        )
        for name, gear in world.gears.items()
    ]
    return world, see.model(
        fleets,
        index_sd=see.index_sd,
        log_m=Prior.uniform(-3, 0),
        steepness=Prior.beta(1.5, 1.5),
        units={"catch_n": "1000", "catch_wt": "kg", "stock_wt": "kg"},
    )


def _pulsed(world, see, trap, line):
    """Two fisheries in a pulse, one with an index of biomass and one with an index of numbers."""
    both = {"composition": "lognormal", "composition_sd": see.sample_sd, "index_se": see.index_sd}
    fleets = [
        Fleet(
            "trap",
            catch=world.catch("trap"),
            index=see.noisy(world.index("trap", 0.01), see.index_sd),
            **trap,
            **both,
        ),
        Fleet("line", catch=world.catch("line"), **line, **both),
        Fleet(
            "cpue",
            index=see.noisy(world.index("line", 2, biomass=False), see.index_sd).loc[1996:],
            index_kind="numbers",
            index_se=0.6 * see.index_sd,
            additional_sd=0.8 * see.index_sd,
            selectivity="line",
        ),
    ]
    return see.model(
        fleets, catch_equation="pulse", m_spwn=0.5, m=M, steepness=Prior.uniform(0.2, 1)
    )


def scaa(seed=None):
    """With M rising at the old ages, a Ricker curve, and minus and plus groups."""
    see = Observer(seed)
    gears = {
        "trap": Gear(0.3, [0.1, 0.4, 0.8, 1, 0.7, 0.7, 0.7, 0.7]),
        "line": Gear(0.15, logistic(5, 0.9)),
    }
    m = np.tile(M + 0.1 * np.array([0, 0, 0, 0, 0, 1, 2, 2]), (len(YEARS), 1))
    world = see.world(gears, pulse=True, m_spwn=0.5, gamma=1, m=m)
    trap = {"ages": see.sampled(world.ages("trap")), "selectivity": "~factor(pmin(age, 5))"}
    line = {"ages": see.sampled(world.ages("line")), "minus": 2, "plus": 7}
    model = _pulsed(world, see, trap, line)
    return world, model.update(recruitment="ricker", m_rise=0.1, m_rise_ages=(5, 7))


def scal(seed=None):
    """With lengths alone. One selectivity is straight between knots, and one is logistic."""
    see = Observer(seed)
    gears = {
        "trap": Gear(0.35, at_length=np.interp(EDGES + 5, KNOTS, AT_KNOTS)),
        "line": Gear(0.15, at_length=logistic(65, 8, EDGES + 5)),
    }
    world = see.world(gears, pulse=True, m_spwn=0.5)
    trap = {
        "lengths": see.sampled(world.lengths("trap")),
        "selectivity": "~factor(length)",
        "knots": KNOTS,
    }
    return world, _pulsed(world, see, trap, {"lengths": see.sampled(world.lengths("line"))})


def at_truth(model, world, **scalars):
    """The model at the world's values and any other `scalars`, with no search."""
    layout = model.objective.layout
    raw, count = layout.origin.copy(), len(YEARS)
    known = {"log_r0": math.log(R0), "steepness": STEEPNESS, "log_m": math.log(M)} | scalars
    for row, each in enumerate(layout.scalars.values()):
        raw[row] = each.coordinate(known.get(each.name, each.start))
    values = {
        "recruits": np.log(world.n[:, 0]),
        "first_year": np.log(world.n[0] / per_recruit(world.m[0]))[1:],
        "m_walk": np.diff(np.log(world.m[:, 0]), prepend=math.log(M)),
    }
    for place, gear in enumerate(world.gears.values()):
        if gear.rate:
            values[f"{place}:f"] = np.log(gear.rate * EFFORT * gear.at_age.mean())
        if (rows := layout.blocks.get(f"{place}:selectivity")) is not None:
            raw[rows] = np.log(gear.at_age if gear.at_length is None else AT_KNOTS)
    for name in values.keys() & layout.blocks.keys():
        rows = layout.blocks[name][:count]
        raw[rows] = values[name][: len(rows)]
    x = layout.nearest(raw)
    return IntegratedFit(model, Optimum(x, 0.0, np.ones(len(x), bool), 0.0, np.eye(len(x))))
