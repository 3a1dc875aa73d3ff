"""Time the production model.

Usage: python -m benchmarks.production
"""

import subprocess
import sys

import pya4a
from benchmarks.timing import report
from tests.models.production.truth import simulate

COLD = """
import pya4a
data = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
pya4a.production(data.catch_kt, data.cpue)
"""
report(
    "a whole process", lambda: subprocess.run([sys.executable, "-Wignore", "-c", COLD], check=True)
)

data = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
for form in ("fox", "schaefer"):
    for sd in (None, 0.05):
        report(
            f"Namibian hake, {form}, observation_sd={sd}",
            lambda form=form, sd=sd: pya4a.production(
                data.catch_kt, data.cpue, form=form, observation_sd=sd
            ),
            15,
        )
for years in (23, 230):
    series = [simulate(seed, years)[:2] for seed in range(10)]
    remaining = iter(series)
    report(
        f"ten simulated stocks of {years} years",
        lambda left=remaining: pya4a.production(*next(left)),
        10,
    )
