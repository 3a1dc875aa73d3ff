"""Count how often the 95% intervals of draws hold the truth.

Usage, from the top of a checkout: python -m benchmarks.draws [STOCKS]

The stocks are short, so that many of their sds and curves are loosely estimated. Each fit's draws
are compared with those of the plain normal approximation.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import pya4a
from tests import simulation, state_space_simulation
from tests.models.production import truth as production_truth

DRAWS = 1000


def state_space(seed):
    world = state_space_simulation.simulate("sam", seed, ages=5, years=16)
    return pya4a.sca(world.stock, world.indices, preset="state-space"), "ssb", world.ssb


def beverton_holt(seed):
    world = simulation.simulate(seed, years=14)
    formulas = simulation.TRUE_FORMULAS | {"srmodel": "~bevholt(CV=0.3)"}
    return pya4a.sca(world.stock, world.indices, **formulas), "ssb", world.ssb


def production(seed):
    catch, indices, biomass = production_truth.simulate(seed, 20)
    return pya4a.production(catch, indices), "biomass", biomass.to_numpy()


def normal_draws(fit, seed):
    simulator = fit.simulator
    root = simulator.root()
    x = simulator.centre + np.random.default_rng(seed).normal(size=(DRAWS, root.shape[1])) @ root.T
    return pya4a.Draws(fit, x.clip(simulator.lower, simulator.upper).T)


def covered(table, quantity, truth):
    rows = table[table.quantity == quantity]
    return ((rows.lower <= truth) & (truth <= rows.upper)).to_numpy()


def main(stocks):
    warnings.simplefilter("ignore")
    for make in (state_space, beverton_holt, production):
        rows = []
        for seed in range(stocks):
            fit, quantity, truth = make(seed)
            if fit.converged:
                tables = {
                    "simulate": pya4a.simulate(fit, DRAWS, seed=seed).table(),
                    "normal draws": normal_draws(fit, seed).table(),
                    "fit.table": fit.table(),
                }
                holds = {name: covered(each, quantity, truth) for name, each in tables.items()}
                rows += [(name, each.mean(), each[-1]) for name, each in holds.items()]
        table = pd.DataFrame(rows, columns=["intervals", "all years", "last year"])
        print(f"{make.__name__}, {len(rows) // 3} fits")
        print(table.groupby("intervals", sort=False).mean().round(3), end="\n\n")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
