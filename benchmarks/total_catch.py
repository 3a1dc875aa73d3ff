"""The error in SSB with and without `total_catch_sd`, when a third of the years have no ages.

Usage: python -m benchmarks.total_catch [STOCKS]
"""

import sys
import warnings

import numpy as np

import pya4a
from tests.simulation import simulate

TOTAL_SD = 0.05


def errors(seed):
    world, random = simulate(seed, ages=7, years=30, noise=0.2), np.random.default_rng([seed, 1])
    stock = world.stock
    totals = (world.catch_n * stock.catch_wt.values).sum(axis=0)
    catch_n = stock.catch_n.values.copy()
    catch_n[:, 1 + random.choice(28, 10, replace=False)] = np.nan  # The first and last remain.
    stock = stock.replace(catch_n=catch_n, catch=totals * random.lognormal(0, TOTAL_SD, 30))
    fmodel = "~s(age, k=4) + s(year, k=12)"
    fits = [
        pya4a.sca(stock, world.indices, fmodel=fmodel, n1model="~factor(age)", total_catch_sd=sd)
        for sd in (None, TOTAL_SD)
    ]
    return [np.log(fit.ssb.values / world.ssb) * (1 if fit.converged else np.nan) for fit in fits]


def main(stocks=200):
    warnings.simplefilter("ignore")
    found = np.array([errors(seed) for seed in range(int(stocks))])
    both = found[np.isfinite(found).all(axis=(1, 2))]
    without, with_total = np.isfinite(found).all(axis=2).sum(axis=0)
    print(f"{without} fits converged without the total catch, and {with_total} with it.")
    print(f"Both fits converged on {len(both)} of {stocks} stocks. The RMSE of log SSB is:")
    for title, each in zip(("without", "with"), both.swapaxes(0, 1), strict=True):
        overall, last = (np.sqrt(np.mean(part**2)) for part in (each, each[:, -1]))
        print(f"  {title} the total catch, {overall:.3f} over all years and {last:.3f} in the last")


if __name__ == "__main__":
    main(*sys.argv[1:])
