"""Stochastic reference points and the closed loop, on plaice and cod.

With `eqsim`, it also runs ICES's msy package on herring and compares the points. That needs R
with FLCore and msy.
"""

import functools
import json
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import pandas as pd
import psutil

import pya4a
from benchmarks.timing import case_model, reference, report

RULE = pya4a.IcesRule(0.2, 290_203, 207_288)


def eqsim_stock(case):
    if "estimates" in case:
        return case_model(case["estimates"]).fit().stock
    return pya4a.read_stock(reference(f"reference/stocks/{case['stock']}.RData"))


def with_peak_memory(task):
    """Return a task's result, and the most memory that this process and its workers held."""
    own, totals, finished = psutil.Process(), [], threading.Event()

    def watch():
        while not finished.wait(0.5):
            totals.append(sum(each.memory_info().rss for each in [own, *own.children(True)]))

    threading.Thread(target=watch).start()
    try:
        return task(), max(totals)
    finally:
        finished.set()


def beside_eqsim():
    stock = case_model("herring_default").fit().stock
    blim, bpa = 800_000, 1_000_000
    found = report("Herring", lambda: pya4a.stochastic_msy(stock, blim=blim, bpa=bpa), 1)
    with tempfile.TemporaryDirectory() as folder:
        pya4a.write_r(stock, path := Path(folder) / "stock.rds")
        scans = [found.table.index[-1], found.points.fp05, found.points.flim]
        arguments = [Path(__file__).with_name("eqsim.R"), path, blim, bpa, *scans]
        done = subprocess.run(["Rscript", *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    peer = pd.Series(dict(each.split() for each in done.stdout.splitlines()[-5:])).astype(float)
    print(f"EqSim: {peer.pop('seconds'):.0f} s")
    print(pd.DataFrame({"pya4a": found.points[peer.index], "EqSim": peer}).round(3))


def main():
    for name, case in json.loads(reference("reference/eqsim.json").read_text())["cases"].items():
        stock = eqsim_stock(case)
        task = functools.partial(pya4a.stochastic_msy, stock, **case["settings"])
        report(f"stochastic_msy of {name}", task, 3)
    fit = case_model("separable_smooths").fit()
    shortcut = pya4a.Procedure(RULE, estimator=pya4a.Shortcut())
    report("Shortcut, 1,000 by 50", lambda: pya4a.evaluate(fit, shortcut, draws=1000, horizon=50))
    started = time.perf_counter()
    result, memory = with_peak_memory(lambda: pya4a.evaluate(fit, pya4a.Procedure(RULE)))
    print(f"Full loop, 200 by 20: {time.perf_counter() - started:.1f} s, {memory / 1e6:.0f} MB")
    print(next(note for note in result.notes if "refits" in note))


if __name__ == "__main__":
    beside_eqsim() if "eqsim" in sys.argv else main()
