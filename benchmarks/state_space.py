"""State-space fits beside SAM's: their speed, and their errors on simulated stocks.

Usage: PYA4A_REFERENCE=FOLDER python -m benchmarks.state_space speed
       python -m benchmarks.state_space errors [STOCKS]

R must have SAM's package, stockassessment. Times are of the CPU, with the standard errors.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pya4a
from tests.state_space_simulation import KINDS, simulate

MODELS = {
    "auto": {"preset": "auto"},
    "state-space": {"preset": "state-space"},
    "default formulas": {},
}
COLUMNS = ["seconds", "nlogl", "ssb", "ssb_low", "ssb_high", "fbar", "fbar_low", "fbar_high"]


def fit_with_sam(lines):
    with tempfile.TemporaryDirectory() as folder:
        (listed := Path(folder, "fits.txt")).write_text("\n".join(lines) + "\n", "utf-8")
        command = ["Rscript", Path(__file__).with_name("sam.R"), listed]
        output = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    rows = [line.split()[1:] for line in output.splitlines() if line.startswith("result")]
    return pd.DataFrame(rows, columns=COLUMNS).replace("NA", "nan").astype(float)


def fit_here(stock, indices, **settings):
    started = time.process_time()
    fit = pya4a.sca(stock, indices, **settings, executor=1)
    last = fit.table().groupby("quantity").last()[["estimate", "lower", "upper"]]
    found = [time.process_time() - started, fit.nlogl, *last.loc["ssb"], *last.loc["fbar"]]
    return pd.Series(found, COLUMNS) * (1 if fit.converged else np.nan)


def speed():
    top, ratios = Path(os.environ["PYA4A_REFERENCE"]), []
    for conf in sorted(top.glob("reference/sam/*/model.cfg")):
        folder = top / json.loads(conf.with_name("fit.json").read_text("utf-8"))["data"]
        settings = pya4a.read_sam(folder, conf=conf).settings
        ours = min(fit_here(**settings).seconds for _ in range(2))
        theirs = fit_with_sam([f"{folder}\t{conf}"] * 2).seconds.min()
        ratios.append(theirs / ours)
        print(
            f"{conf.parent.name}: {ours:.2f} s, SAM {theirs:.2f} s, {ratios[-1]:.1f} times as fast"
        )
    print(f"The median is {statistics.median(ratios):.1f} times SAM's speed.")
    for years in (40, 400):
        worlds = [simulate("smooth", seed, years=years) for seed in range(3)]
        seconds = [fit_here(w.stock, w.indices, preset="state-space").seconds for w in worlds]
        print(f"{years} years: {statistics.median(seconds):.2f} s")


def scores(found, worlds):
    """Summarise the fits that converged, with the error as the RMSE of the last year's log."""
    row = {"failed": found.ssb_low.isna().sum(), "seconds": found.seconds.median()}
    for name in ("ssb", "fbar"):
        truth = np.array([getattr(world, name)[-1] for world in worlds])
        is_sound = found[f"{name}_low"].notna()
        covered = (found[f"{name}_low"] < truth) & (truth < found[f"{name}_high"])
        row[f"{name} error"] = np.sqrt((np.log(found[name] / truth)[is_sound] ** 2).mean())
        row[f"{name} coverage"] = covered[is_sound].mean()
    return row


def errors(stocks=100):
    for kind in KINDS:
        worlds = [simulate(kind, seed) for seed in range(int(stocks))]
        with tempfile.TemporaryDirectory() as folder:
            places = [str(Path(folder, str(number))) for number in range(len(worlds))]
            for world, place in zip(worlds, places, strict=True):
                pya4a.write_stock(world.stock, place, format="sam")
                pya4a.write_indices(world.indices, Path(place, "survey.dat"))
            found = {"SAM, AR(1) errors": fit_with_sam(places)}
        for title, settings in MODELS.items():
            found[title] = pd.DataFrame(fit_here(w.stock, w.indices, **settings) for w in worlds)
        shown = {title: scores(each, worlds) for title, each in found.items()}
        for title in ("auto", "state-space"):
            both = found[title].ssb_low.notna() & found["SAM, AR(1) errors"].ssb_low.notna()
            shown[f"{title}, where SAM fits"] = scores(found[title].where(both), worlds)
        print(kind, pd.DataFrame(shown).T.round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"speed": speed, "errors": errors}[sys.argv[1]](*sys.argv[2:])
