"""Time what a user waits for, in seconds of CPU, each task in a new process.

Usage: python -m benchmarks.waiting [--beside FOLDER] [--runs N] [TASK ...]

FOLDER holds another checkout of pya4a, to show the effect of a change. The two then take turns.
Each figure is the median of the runs, and each task also prints a result to compare.
"""

import argparse
import json
import os
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pya4a
from benchmarks.timing import case_model, reference

TOP = Path(__file__).parents[1]


def timed(task):
    started = time.process_time()
    result = task()
    return time.process_time() - started, result


def iscam(name):
    return pya4a.read_iscam(*(reference(f"files/iscam/{name}.{end}") for end in ("dat", "ctl")))


def first_fit(name):
    seconds, fit = timed(lambda: iscam(name).fit())
    return fit, (seconds, fit.nlogl)


def namibian():
    yield "Namibian hake, first fit", *first_fit("NamibianHake")[1]


def pacific():
    fit, figures = first_fit("PHake2010")
    yield "Pacific hake, first fit", *figures
    seconds, peels = timed(lambda: pya4a.retro(fit, peels=3, executor=1))
    yield "Three peels", seconds, peels.mohns_rho["ssb"]


def bluefin():
    text = (TOP / "vignettes/bluefin_scaa_scal.md").read_text("utf-8")
    code, names = "\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), {}
    exec(code[: code.index('rows = [{"model": "Truth"')], names)
    fleets = names["fleets"]
    samples = {f.name: names["sampled"](f) for f in fleets if f.name in names["at_length"]}
    for variant, rise in names["rises"].items():
        own = [names["with_compositions"](each, variant, samples) for each in fleets]
        seconds, fit = timed(pya4a.IntegratedModel(own, m_rise=rise, **names["table_b1"]).fit)
        yield f"Bluefin, {variant}", seconds, fit.nlogl


def timed_report(title, fit, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.html"
        seconds, _ = timed(lambda: pya4a.write_report(fit, path, executor=1, **options))
        return f"{title} (and its MB)", seconds, path.stat().st_size / 1e6


def report():
    yield timed_report("The report on plaice", case_model("default_six_surveys").fit())


def hake_report():
    fit = pya4a.sca(
        *pya4a.datasets.pacific_hake(),
        fmodel="~s(pmin(age, 12), k=4) + s(year, k=12)",
        qmodel="~s(pmin(age, 10), k=3)",
        n1model="~factor(age)",
    )
    yield timed_report("The report on Pacific hake", fit)


def noisy(array, count=None):
    """Add errors to some data, and give them `count` iterations. Every version gets the same."""
    if count:
        array = array.expand_dims(iter=range(1, count + 1), axis=-1)
    return array * np.random.default_rng(array.size).lognormal(0, 0.2, array.shape)


def new_data(fit, count=None):
    """Draw data around a fit, with an sd of 0.2."""
    catch = fit.model.stock.replace(catch_n=noisy(fit.catch_n, count))
    indices = {
        name: each.replace(index=noisy(fit.index[name], count))
        for name, each in fit.model.indices.items()
    }
    return {"stock": catch, "indices": indices}


def iterations():
    data = new_data(fit := case_model("separable_smooths").fit(), 200)
    seconds, table = timed(lambda: fit.update(**data, executor=1).table())
    yield "200 iterations, with their table", seconds, table.upper.sum()


def timed_loop(fit, rule, **options):
    procedure = pya4a.Procedure(rule)
    seconds, result = timed(lambda: pya4a.evaluate(fit, procedure, executor=1, **options))
    return seconds, result.performance(blim=rule.blim).catch.iloc[0]


def loop(draws=200):
    fit, rule = case_model("separable_smooths").fit(), pya4a.IcesRule(0.2, 290_203, 207_288)
    yield f"The plain loop, {draws:,} draws by 20 years", *timed_loop(fit, rule, draws=draws)
    yield "Its peak memory in MB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3, 0


def long_loop():
    yield from loop(2000)


def cod_preset():
    cod = pya4a.read_r(reference("reference/stocks/nscod.RData"))
    return pya4a.sca(cod["stock"], cod["indices"], preset="state-space")


def state_space_loop():
    figures = timed_loop(cod_preset(), pya4a.IcesRule(0.3, 150_000, 107_000), draws=50, horizon=5)
    yield "The state-space loop on cod, 50 draws by 5 years", *figures


def preset_check():
    fit = cod_preset()
    seconds, checks = timed(lambda: pya4a.check(fit, executor=1))
    yield "check of the preset on cod", seconds, checks.retro.mohns_rho["ssb"]


def preset_advice():
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # The command then starts no workers.
    with tempfile.TemporaryDirectory() as folder:
        options = ["--preset", "state-space", "--fmsy", "0.2"]
        command = [
            sys.executable,
            "-m",
            "pya4a",
            "advise",
            reference("reference/stocks/ple4.RData"),
            *options,
        ]
        subprocess.run([*command, "--report", "a.html"], capture_output=True, cwd=folder)
        size = (Path(folder) / "a.html").stat().st_size / 1e6
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    yield "advise with the preset and a report, on plaice", used.ru_utime + used.ru_stime, size


def single_fits():
    for name in ("separable_smooths", "default_six_surveys"):
        runs = [timed(lambda name=name: case_model(name).fit()) for _ in range(15)]
        yield f"A fit of {name}", statistics.median(each for each, _ in runs), runs[0][1].nlogl
    runs = [timed(cod_preset) for _ in range(7)]
    yield (
        "A fit of the preset to cod",
        statistics.median(each for each, _ in runs),
        runs[0][1].nlogl,
    )


def start_up():
    subprocess.run([sys.executable, "-P", "-c", "import pya4a"], check=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    yield "import pya4a", used.ru_utime + used.ru_stime, 0


def refit():
    fit = case_model("separable_smooths").fit()
    changes = {
        "its own data": {},
        "a year fewer": {"stock": fit.model.stock.window(end=2016)},
        "a new survey": {"indices": new_data(fit)["indices"]},
    }
    for name, data in changes.items():
        runs = [timed(lambda data=data: fit.update(**data, start=fit)) for _ in range(30)]
        yield f"start=, {name}", statistics.median(each for each, _ in runs), runs[0][1].nlogl


def mcmc():
    fit = case_model("separable_smooths").fit()
    seconds, samples = timed(lambda: pya4a.sample(fit, seed=1))
    import arviz

    last = samples.posterior.ssb.isel(year=-1).values
    yield "MCMC, effective samples a second", float(arviz.ess(last)) / seconds, float(last.mean())


def example():
    """Time the whole command by the clock, from the start of Python."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pya4a", "run", TOP / "data/example", "--out", folder]
        started = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True)
        seconds = time.perf_counter() - started
        record = json.loads((Path(folder) / "model/record.json").read_text("utf-8"))
    yield "pya4a run on the example, by the clock", seconds, record["advice"]["catch"]


TASKS = {
    each.__name__: each
    for each in (
        *(namibian, pacific, bluefin, report, hake_report, iterations, refit, mcmc, example),
        *(loop, long_loop, state_space_loop, preset_check, preset_advice, single_fits, start_up),
    )
}


def in_a_new_process(task, folder):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(TOP)])}
    # This file is run by its path, because the other checkout's copy may lack the task.
    command = [sys.executable, "-P", __file__, "--here", task]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("tasks", nargs="*", default=list(TASKS))
    parser.add_argument("--beside", type=Path)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--here", action="store_true")
    given = parser.parse_args()
    if given.here:
        return print(json.dumps(list(TASKS[given.tasks[0]]())))
    folders = [TOP, *filter(None, [given.beside])]
    for task in given.tasks:
        runs = [[in_a_new_process(task, each) for each in folders] for _ in range(given.runs)]
        for row, (title, *_) in enumerate(runs[0][0]):
            sides = [[run[side][row] for run in runs] for side in range(len(folders))]
            shown = [f"{statistics.median(r[1] for r in s):.4g} ({s[0][2]:.8g})" for s in sides]
            print(f"{title}: {', beside '.join(shown)}", flush=True)
    return None


if __name__ == "__main__":
    main()
