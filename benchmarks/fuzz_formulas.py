"""Fuzz the formula language: `python -m benchmarks.fuzz_formulas [COUNT [SEED]]`.

It exits 1 if any formula raises an exception or a warning that is not pya4a's own.
"""

import sys

from tests.formula.fuzzing import fuzz

if __name__ == "__main__":
    outcomes, faults = fuzz(*map(int, sys.argv[1:] or ["100000"]))
    for outcome, count in sorted(outcomes.items()):
        print(f"{outcome:24} {count:8,}")
    for kind, sample in faults.items():
        print(kind, sample)
    sys.exit(bool(faults))
