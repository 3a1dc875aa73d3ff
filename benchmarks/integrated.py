"""Time the integrated model on Pacific hake.

Usage: PYA4A_REFERENCE=FOLDER python -m benchmarks.integrated
"""

import time

import pya4a
from benchmarks.timing import reference, report

files = [reference(f"files/iscam/PHake2010.{ending}") for ending in ("dat", "ctl")]
fit = report("read and fit", lambda: pya4a.read_iscam(*files).fit())
report("with another prior", lambda: fit.update(steepness=pya4a.Prior.beta(4, 2)), 1)

started = time.perf_counter()
samples = pya4a.sample(fit, draws=600, chains=2, seed=1)
seconds = time.perf_counter() - started
import arviz  # noqa: E402  (sample's own import of it is part of the time)

effective = arviz.ess(samples.posterior.ssb.isel(year=-1).values)
steps, diverged = (
    float(samples.sample_stats.n_steps.mean()),
    int(samples.sample_stats.diverging.sum()),
)
print(
    f"MCMC: {effective:.0f} effective samples in {seconds:.0f} s; {steps:.0f} steps a draw, "
    f"{diverged} diverged"
)
