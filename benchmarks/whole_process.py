"""Time the README's example as a whole process.

Usage, from the top of a checkout: python benchmarks/whole_process.py
"""

import statistics
import subprocess
import sys
import time

COMMAND = [
    *(sys.executable, "-m", "pya4a", "fit", "data/pacific_hake"),
    *("--fmodel", "~s(pmin(age, 12), k=4) + s(year, k=12)"),
    *("--qmodel", "~s(pmin(age, 10), k=3)"),
    *("--n1model", "~factor(age)"),
]

seconds = []
for _ in range(7):
    started = time.perf_counter()
    subprocess.run(COMMAND, check=True, capture_output=True)
    seconds.append(time.perf_counter() - started)
print(f"median {statistics.median(seconds):.2f} s, slowest {max(seconds):.2f} s")
