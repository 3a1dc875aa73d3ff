"""Fuzz the file parsers: python benchmarks/fuzz_files.py [--count N] [--seed N] [PARSER ...].

The parsers take turns in rounds of 5,000 inputs, and each round prints the totals so far. Round k
uses the seed plus k, so `--count 5000 --seed k` repeats it alone.
"""

import argparse
import collections
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.io.fuzzing import PARSERS, Outcome, fuzz

ROUND = 5000

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parsers", nargs="*", default=list(PARSERS), help=", ".join(PARSERS))
parser.add_argument("--count", type=int, default=100_000, help="inputs for each parser")
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()

totals = {name: Outcome() for name in options.parsers}
seconds = collections.Counter()
for seed, done in enumerate(range(0, options.count, ROUND), options.seed):
    count = min(ROUND, options.count - done)
    for name, total in totals.items():
        known, start = len(total.faults), time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            fuzz(name, count, Path(folder), seed, total)
        seconds[name] += time.process_time() - start
        counts = f"{total.accepted:,} read, {total.refused:,} refused, {total.failed:,} faults"
        print(f"{name}: {done + count:,} inputs, {counts}, {seconds[name]:.0f} s CPU", flush=True)
        for place, (message, files) in list(total.faults.items())[known:]:
            print(f"  seed {seed}, {place}: {message}\n    {files!r}", flush=True)
sys.exit(any(total.failed for total in totals.values()))
