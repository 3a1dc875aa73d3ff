"""Time a whole R script of 20 fits, with FLa4a and with the R package. Both must be installed.

The times include the start of R, of FLR and of Python. The CPU times are not measured on Windows.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

SCRIPT = Path(__file__).with_suffix(".R")


def run(package):
    """Return the elapsed and the CPU seconds, and each fit's nlogl."""
    environment = {"RETICULATE_PYTHON": sys.executable, **os.environ}
    before, started = os.times(), time.perf_counter()
    printed = subprocess.check_output(["Rscript", SCRIPT, package], env=environment, text=True)
    elapsed, after = time.perf_counter() - started, os.times()
    cpu = sum(after[2:4]) - sum(before[2:4])
    print(f"{package}: {elapsed:.1f} s, and {cpu:.1f} s of CPU")
    return elapsed, cpu, np.array(printed.replace("NA", "nan").split(), float)


ours, theirs = run("pya4a"), run("FLa4a")
print(f"{theirs[0] / ours[0]:.1f} times as fast")
if ours[1]:
    print(f"{theirs[1] / ours[1]:.1f} times as fast by CPU time")
gaps = ours[2] - theirs[2]
print(
    f"nlogl is FLa4a's to within 0.01 in {(abs(gaps) <= 0.01).sum()} of {len(gaps)} fits, "
    f"lower in {(gaps < -0.01).sum()} and higher in {(gaps > 0.01).sum()}"
)
