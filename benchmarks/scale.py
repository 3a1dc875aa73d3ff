"""Time a fit of 30 ages, 200 years and 10 indices with 1,000 parameters, and its peak memory.

Usage, from the top of a checkout: python -m benchmarks.scale
"""

import resource
import sys
import time

import pya4a
from tests.simulation import simulate

sim = simulate(ages=30, years=200, surveys=10)
started = time.perf_counter()
fit = pya4a.sca(sim.stock, sim.indices, fmodel="~te(age, year, k=c(8, 91))")
fit.table()
seconds = time.perf_counter() - started
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
    1 if sys.platform == "darwin" else 1024
)
print(f"{fit.nopar} parameters, {fit.nobs} observations, converged: {fit.converged}")
print(f"{seconds:.1f} s, {peak / 1e6:.0f} MB at the process's peak")
