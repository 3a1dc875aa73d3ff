"""Compare batched refits with refits alone, on real stocks: their optima, and a loop's results.

Usage: python -m benchmarks.batches [--draws N] [--models KIND,KIND] [STOCK ...]

The operating model of each loop is the estimator's own fit. Its rule's points are the stock's
median F, and its median and lowest SSB, so that there is some risk to compare.
"""

import argparse
import warnings
from contextlib import contextmanager

import numpy as np

import pya4a
from benchmarks.timing import reference
from pya4a.assessment import batches
from pya4a.management import year_of_refits

STOCKS = ("ple4", "nscod", "nsher", "hake_gsa1567", "hake_gsa7")
ITERATIONS = 100
YEARS = 6
WORSE = 0.01


def formulas_of(stock):
    oldest, smooth = stock.ages[-1] - 1, max(len(stock.years) // 3, 4)
    separable = {"fmodel": f"~factor(pmin(age, {oldest})) + s(year, k={smooth})"}
    return {"separable": separable, "default": {}, "preset": {"preset": "state-space"}}


@contextmanager
def each_alone():
    usual = batches.MIN_MEMBERS
    batches.MIN_MEMBERS = year_of_refits.MIN_MEMBERS = np.inf
    yield
    batches.MIN_MEMBERS = year_of_refits.MIN_MEMBERS = usual


def iterations(fit):
    """Count the batched fits that are worse than a fit alone, and say whether any were batched."""
    data = pya4a.simulate(fit, ITERATIONS, seed=1, observation_error=True)
    model = fit.model.update(stock=data.stock, indices=data.indices)
    batched = model.fit(executor=1)
    with each_alone():
        alone = model.fit(executor=1)
    is_worse = [
        own.converged and not (other.converged and other.nlogl < own.nlogl + WORSE)
        for own, other in zip(alone, batched, strict=True)
    ]
    how = "batched" if batches.guide_of(alone[0]) else "no batches"
    if batches.DISAGREED in batched.notes:
        how = "fell back"
    return f"{sum(is_worse)} of {ITERATIONS} worse ({how})"


def loop(fit, draws):
    ssb, fbar = fit.stock.ssb.values, fit.stock.fbar.values
    rule = pya4a.IcesRule(float(np.median(fbar)), float(np.median(ssb)))

    def figures():
        result = pya4a.evaluate(fit, pya4a.Procedure(rule), draws=draws, horizon=YEARS, executor=1)
        row = result.performance(blim=float(ssb.min())).iloc[0]
        fell_back = " (fell back)" if any("fitted alone" in n for n in result.notes) else ""
        return f"prob3 {row.prob3:.3f}, catch {row.catch:.6g}{fell_back}"

    batched = figures()
    with each_alone():
        return f"{batched}; alone {figures()}"


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("stocks", nargs="*", default=STOCKS)
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--models", default="separable,default")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in given.stocks:
        data = pya4a.read_r(reference(f"reference/stocks/{name}.RData"))
        for kind in given.models.split(","):
            formulas = formulas_of(data["stock"])[kind]
            fit = pya4a.sca(data["stock"], data["indices"], **formulas)
            found = f"{iterations(fit)}; {loop(fit, given.draws)}" if fit.converged else "no fit"
            print(f"{name}, {kind}: {found}", flush=True)


if __name__ == "__main__":
    main()
