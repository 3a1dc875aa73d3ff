"""Compare the fits of iterations, which may start from the first one's, with fits made one by one.

Usage: PYA4A_REFERENCE=FOLDER python -m benchmarks.iterations [SEED] [MODELS]

Each model has random formulas for a real stock, and 20 sets of data simulated from its fit.
"""

import random
import sys
import warnings

import pya4a
from benchmarks.optima import SAME, STOCKS, random_formulas, workspace
from pya4a.models.a4a.model.siblings import fit_beside

SETS = 20


def main(seed=1, models=100):
    warnings.simplefilter("ignore")
    count = quick = worse = better = 0
    for number in range(int(models)):
        name = STOCKS[number % len(STOCKS)]
        objects = pya4a.read_r(workspace(name))
        formulas = random_formulas(name, random.Random(f"{seed} {number}"))
        fit = pya4a.sca(objects["stock"], objects["indices"], **formulas)
        if not fit.converged:
            continue
        drawn = pya4a.simulate(fit, SETS, seed=number, observation_error=True)
        stock = fit.model.stock.replace(catch_n=drawn.stock.catch_n)
        first, *others = fit.update(stock=stock, indices=drawn.indices, executor=1)
        for each in others:
            count += 1
            if first.converged and each.converged and fit_beside(each.model, first):
                quick += 1
                if abs(gap := each.nlogl - each.model.fit().nlogl) > SAME:
                    worse, better = worse + (gap > 0), better + (gap < 0)
                    print(f"{name}, {formulas['fmodel']}: nlogl {gap:+.2f}", flush=True)
    print(f"Of {count} iterations, {quick} started from the first. Beside a fit made on its own,")
    print(f"the likelihood of those is worse in {worse} and better in {better}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
