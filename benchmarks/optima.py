"""Compare the optima of pya4a and of live FLa4a, on random formulas for real stocks.

Usage: PYA4A_REFERENCE=FOLDER python -m benchmarks.optima RESULTS.json [SEED] [COUNT]

RESULTS.json keeps FLa4a's results, which take minutes, for the next run. Only the models that FLa4a
fits count: those with a positive definite Hessian and a gradient under 0.01.
"""

import json
import os
import random
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import pya4a

STOCKS = [
    *(f"pasted/stocks/{name}" for name in ("haddock_maine", "megrim", "sardine_south")),
    *(f"stocks/{name}" for name in ("hake_gsa1567", "hake_gsa7", "nscod", "nsher")),
    *(f"stocks/{name}" for name in ("pacific_hake", "ple4_bts", "ple4_mixed")),
]
SAME = 0.01  # in nlogl


def workspace(name):
    return Path(os.environ["PYA4A_REFERENCE"], "reference", f"{name}.RData")


def random_formulas(name, pick):
    objects = pya4a.read_r(workspace(name))
    ages, years = objects["stock"].ages, objects["stock"].years

    def by_year(most):
        return min(round(len(years) * pick.uniform(0.25, 0.6)), most)

    k, plateau = pick.randint(3, min(len(ages) - 1, 7)), ages[-2]
    smooths = f"s(age, k={k}) + s(year, k={by_year(25)})"
    fmodel = [
        f"~{smooths}",
        "~factor(age) + factor(year)",
        f"~factor(replace(age, age > {plateau}, {plateau})) + s(year, k={by_year(25)})",
        f"~te(age, year, k=c({min(k, 5)}, {by_year(14)}))",
        f"~s(age, k={k}) + te(age, year, k=c(3, {by_year(15)}))",
        f"~{smooths} + s(year, k=4, by=as.numeric(age == {ages[0]}))",
    ]
    qmodel = [
        pick.choice(["~factor(age)", "~s(age, k=3)", "~s(age, k=4)", "~I(1/(1+exp(-age)))"])
        if len(index.ages) > 3
        else "~1"
        for index in objects["indices"].values()
    ]
    srmodel = ["~factor(year)", f"~s(year, k={by_year(25)})", "~geomean(CV=0.3)"]
    catch_sd = pick.choice(["~s(age, k=3)", "~s(age, k=3)", "~1"])
    return {
        "fmodel": pick.choice(fmodel),
        "qmodel": qmodel,
        "srmodel": pick.choice(srmodel),
        "n1model": pick.choice(["~s(age, k=3)", "~factor(age)"]),
        "vmodel": [catch_sd, *(["~1"] * len(qmodel))],
    }


def fit_with_fla4a(cases):
    lines = []
    for case in cases:
        arguments = [
            f"{name}=list({', '.join(text)})" if isinstance(text, list) else f"{name}={text}"
            for name, text in case["formulas"].items()
        ]
        lines.append(f"model('{workspace(case['stock'])}', {', '.join(arguments)})")
    with tempfile.TemporaryDirectory() as folder:
        (calls := Path(folder, "calls.R")).write_text("\n".join(lines), "utf-8")
        command = ["Rscript", Path(__file__).with_name("fla4a_fits.R"), calls]
        output = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    rows = [line.replace("NA", "nan") for line in output.splitlines() if line.startswith("result")]
    for case, row in zip(cases, rows, strict=True):
        values = map(float, row.split()[1:])
        case.update(zip(("nlogl", "maxgrad", "nopar", "ssb"), values, strict=True))


def peer_results(path, seed, count):
    cases = json.loads(path.read_text("utf-8")) if path.exists() else []
    while len(fitted := [case for case in cases if case["maxgrad"] < 0.01]) < count:
        pick = random.Random(f"{seed} {len(cases)}")
        more = [{"stock": name, "formulas": random_formulas(name, pick)} for name in STOCKS]
        fit_with_fla4a(more)
        path.write_text(json.dumps(cases := cases + more), "utf-8")
    return fitted[:count]


def main(path, seed=4, count=100):
    warnings.simplefilter("ignore")
    worse = better = listed = 0
    for case in peer_results(Path(path), seed, int(count)):
        objects = pya4a.read_r(workspace(case["stock"]))
        fit = pya4a.sca(objects["stock"], objects["indices"], **case["formulas"])
        gap = fit.nlogl - case["nlogl"]
        if not fit.converged and abs(gap) > SAME:
            gap = float("inf")
        is_listed = (
            abs(fit.update(starts=10, executor=1).optima.nlogl - case["nlogl"]) < SAME
        ).any()
        worse, better, listed = worse + (gap > SAME), better + (gap < -SAME), listed + is_listed
        if abs(gap) > SAME or not is_listed:
            print(
                f"{case['stock']}, {case['formulas']['fmodel']}: nlogl {gap:+.2f}, "
                f"nopar {fit.nopar - case['nopar']:+g}, last SSB "
                f"{float(fit.ssb[-1]) / case['ssb']:.2f} times FLa4a's, listed: {is_listed}"
            )
    print(f"Of {count} fits, the default's likelihood is worse in {worse} and better in {better}.")
    print(f"starts=10 lists FLa4a's optimum in {listed}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
