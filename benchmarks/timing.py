"""What the benchmarks share."""

import json
import os
import statistics
import sys
import time
import warnings
from pathlib import Path

import pya4a

warnings.simplefilter("ignore")


def reference(path):
    if "PYA4A_REFERENCE" not in os.environ:
        sys.exit("Set PYA4A_REFERENCE to the folder that holds files/ and reference/.")
    return Path(os.environ["PYA4A_REFERENCE"]) / path


def case_model(name):
    case = json.loads(reference(f"reference/cases/{name}.json").read_text("utf-8"))["case"]
    objects = pya4a.read_r(reference(f"reference/stocks/{case['stock']}.RData"))
    formulas = {key: value for key, value in case.items() if key.endswith("model")}
    return pya4a.A4aModel(objects["stock"], objects["indices"], **formulas)


def report(title, task, repeats=5):
    """Print the first time and the median, and give the last result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = task()
        seconds.append(time.perf_counter() - started)
    print(f"{title}: first {seconds[0]:.3f} s, median {statistics.median(seconds):.3f} s")
    return result
