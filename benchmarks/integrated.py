"""The integrated model's memory over many shapes of model, and the speed of its MCMC.

Usage: PYA4A_REFERENCE=FOLDER python -m benchmarks.integrated [shapes] [mcmc]
"""

import itertools
import resource
import sys
import time

import pya4a
from benchmarks.waiting import iscam


def shapes():
    """Fit Pacific hake with 10 last years and 30 sizes of selectivity, and keep every fit."""
    model, fits, started = iscam("PHake2010"), [], time.process_time()
    nodes = {(ages - 1) * years: (ages, years) for ages in range(3, 9) for years in range(3, 12)}
    for end, size in itertools.product(range(2000, 2010), sorted(nodes)[:30]):
        peeled = model.peel(end, hold_k=True, hide_last=False)
        fits.append(peeled.update(selectivity={"gear1": f"~te(age, year, k=c{nodes[size]})"}).fit())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    count = len({(fit.nopar, fit.nobs) for fit in fits})
    print(f"{len(fits)} fits of {count} sizes, {sum(fit.converged for fit in fits)} converged")
    print(f"{time.process_time() - started:.0f} s, {peak:.0f} MB at the most")


def mcmc():
    fit, started = iscam("PHake2010").fit(), time.perf_counter()
    samples = pya4a.sample(fit, chains=2, seed=1)
    seconds = time.perf_counter() - started
    import arviz

    effective = arviz.ess(samples.posterior.ssb.isel(year=-1).values)
    print(f"MCMC: {effective:.0f} effective samples in {seconds:.0f} s")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["shapes", "mcmc"]:
        {"shapes": shapes, "mcmc": mcmc}[name]()
