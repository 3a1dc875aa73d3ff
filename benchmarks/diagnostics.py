"""Time the retrospective, draws, MCMC and the report.

Usage: PYA4A_REFERENCE=FOLDER python -m benchmarks.diagnostics
"""

import tempfile
import time
from pathlib import Path

import pya4a
from benchmarks.timing import case_model, report

plaice = case_model("default_six_surveys").fit()
with tempfile.TemporaryDirectory() as folder:
    report("report, six surveys", lambda: pya4a.write_report(plaice, Path(folder) / "r.html"), 3)

cod = case_model("cod_default").update(fmodel="~factor(pmin(age, 4)) + s(year, k=18)").fit()
report("five peels of cod", lambda: pya4a.retro(cod, peels=5, hold_k=True).mohns_rho)

fit = case_model("separable_smooths").fit()
report("1,000 draws, as a stock and indices", lambda: tuple(pya4a.simulate(fit, 1000, seed=1)))

started = time.perf_counter()
samples = pya4a.sample(fit, seed=1)
seconds = time.perf_counter() - started
import arviz  # noqa: E402  (sample's own import of it is part of the time)

effective = arviz.ess(samples.posterior.ssb.isel(year=-1).values)
print(
    f"MCMC: {effective:.0f} effective samples in {seconds:.1f} s, {effective / seconds:.0f} a "
    "second"
)
