"""Time explore and automatic smoothness.

Usage: PYA4A_REFERENCE=FOLDER python -m benchmarks.exploring
"""

import resource
import subprocess

import numpy as np

import pya4a
from benchmarks.timing import case_model, report

for case in ("default_six_surveys", "cod_default", "herring_default", "pacific_hake_default"):
    for srmodel in (None, "~bevholt(CV=0.3)"):
        model = case_model(case)
        fit = report(
            f"auto, {case}, {srmodel}",
            lambda m=model, sr=srmodel: m.update(smoothing="auto", srmodel=sr).fit(),
            1,
        )
        assert fit.converged

model = case_model("separable_smooths")
grid = {"fmodel": [f"~s(age, k={a}) + s(year, k={y})" for a in range(4, 9) for y in range(10, 30)]}
report("100 models", lambda: pya4a.explore(model, grid), 3)
grid["qmodel"] = [f"~s(pmin(age, {a}), k={k})" for a in range(6, 11) for k in (4, 5)]
for workers in (1, 2):
    report(
        f"1,000 models, {workers} workers",
        lambda w=workers: pya4a.explore(model, grid, executor=w),
        1,
    )
grid["m"] = np.linspace(0.08, 0.17, 10)
tried = report("10,000 models", lambda: pya4a.explore(model, grid), 1)
own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
workers = subprocess.check_output(["sh", "-c", "ps -o rss= --ppid $PPID"], encoding="utf-8")
print(
    f"{own:.0f} MB at the peak here, and {sum(map(int, workers.split())) / 1024:.0f} MB in the "
    "workers"
)
print(f"{tried.table.converged.sum()} converged")
