"""Fuzz the file parsers: python benchmarks/fuzz_files.py [--count N] [--seed N] [PARSER ...]."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.io.fuzzing import PARSERS, fuzz

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parsers", nargs="*", default=list(PARSERS), help=", ".join(PARSERS))
parser.add_argument("--count", type=int, default=100_000, help="inputs for each parser")
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()

failed = 0
for name in options.parsers:
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        outcome = fuzz(name, options.count, Path(folder), options.seed)
    counts = f"{outcome.accepted:,} read, {outcome.refused:,} refused, {outcome.failed:,} faults"
    seconds = time.perf_counter() - start
    print(f"{name}: {options.count:,} inputs, {counts}, {seconds:.0f} s", flush=True)
    for place, (message, files) in outcome.faults.items():
        print(f"  {place}: {message}\n    {files!r:.700}", flush=True)
    failed += outcome.failed
sys.exit(1 if failed else 0)
