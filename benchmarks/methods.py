"""Fit the reference cases that have one clear optimum by scipy's minimisers, beside the default.

Usage: PYA4A_REFERENCE=FOLDER python -m benchmarks.methods [METHOD ...]

It fails if a method claims to have converged anywhere but at the default's optimum.
"""

import os
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import pya4a
from benchmarks.fit_speed import load_case


def main(methods):
    warnings.simplefilter("ignore")
    outcomes, seconds = {method: Counter() for method in (None, *methods)}, Counter()
    for path in sorted(Path(os.environ["PYA4A_REFERENCE"], "reference/cases").glob("*.json")):
        record, formulas, workspace = load_case(path)
        if record["expect"] != "same":
            continue
        data = pya4a.read_r(workspace)
        model = pya4a.A4aModel(data["stock"], data["indices"], covar=data.get("covar"), **formulas)
        default = model.fit()
        for method, counts in outcomes.items():
            started = time.process_time()
            fit = model.fit(method=method)
            seconds[method] += time.process_time() - started
            place = "same optimum" if abs(fit.nlogl - default.nlogl) < 1e-4 else "another optimum"
            counts[place if fit.converged else "not converged"] += 1
    for method, counts in outcomes.items():
        print(f"{method or 'default'}: {dict(counts)}, in {seconds[method]:.1f} s of CPU")
    return int(any(counts["another optimum"] for counts in outcomes.values()))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or ["trust-exact", "L-BFGS-B"]))
