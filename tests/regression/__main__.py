"""Rewrite expected results: `python -m tests.regression [CASE ...]`, by default for every case.

Do this only for a new case or for a change that is meant to alter results. Then read the diff of
expected.json, and say in the commit why each figure moved. Other programs computed peers.json,
so it is never rewritten.
"""

import json
import sys
import warnings
from pathlib import Path

import pya4a
from tests.regression.cases import CASES, compute

path = Path(__file__).with_name("expected.json")
expected = json.loads(path.read_text())
warnings.simplefilter("ignore", pya4a.DataWarning)
for name in sys.argv[1:] or CASES:
    expected[name] = {
        label: [float(f"{value:.7g}") for value in values]
        for label, values in compute(name).items()
    }
lines = [f'"{name}": {json.dumps(expected[name])}' for name in CASES if name in expected]
path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
