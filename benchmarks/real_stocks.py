"""Compare models on working groups' own stocks, by their predictions and their revisions.

Usage: PYA4A_REFERENCE=FOLDER python -m benchmarks.real_stocks [MODEL ...] [--stocks WHICH]
           [--peels N] [--workers N] [--out FILE.csv]

A MODEL is one of the names in MODELS, or settings of `sca` as JSON, such as
'{"preset": "auto", "correlation": {"catch": "iid"}}'. Each is set beside the group's own SAM
configuration, which pya4a fits too. WHICH is "all", "used", "aside", or some names with commas.
"""

import argparse
import json
import math
import multiprocessing
import time
import warnings

import numpy as np
import pandas as pd

import pya4a
from benchmarks.timing import reference

GROUPS_OWN = "the groups' own"
MODELS = {
    "auto": {"preset": "auto"},
    "state-space": {"preset": "state-space"},
    "SAM's default": {
        "preset": "state-space",
        "qmodel": "~ . - iid(year)",
        "vmodel": "~1",
        "correlation": "iid",
    },
    "default formulas": {"biology": None},
}
# A model takes these from the group's own, since they say what the data are.
OF_THE_DATA = (
    *("zeros", "extra_year", "closed_years", "unfished", "plus_groups", "at_spawning"),
    *("catch_totals", "total_catch_sd", "weights", "biology"),
)
# These played no part in the choice of the model of preset="auto". They are every third stock in
# the alphabet's order, and the earlier assessment of one of those.
SET_ASIDE = (
    "east_atlantic_bluefin",
    "icelandic_herring",
    "north_sea_plaice",
    "northeast_arctic_haddock",
    "norwegian_spring_herring",
    "norwegian_spring_herring_2018",
    "southern_new_england_yellowtail",
)


def real_stocks():
    """Return the path of each saved fit that is of real data, and that pya4a can read."""
    found = {}
    for path in sorted(reference("reference/sam_stocks").glob("*/expected.json")):
        record = json.loads(path.read_text("utf-8"))
        if not record["made_up"] and not record["later"]:
            found[path.parent.name] = path.with_name(record["file"])
    return found


def model_of(path, name):
    own = pya4a.read_sam(path)
    if name == GROUPS_OWN:
        return own
    settings = {setting: getattr(own, setting) for setting in OF_THE_DATA}
    settings |= MODELS[name] if name in MODELS else json.loads(name)
    return pya4a.A4aModel(own.stock, own.indices, **settings)


def ssb_of(fit):
    return fit.table().query("quantity == 'ssb'").set_index("year")


def revisions(fit, peels):
    """Compare each peel's SSB in its last year with the full fit's."""
    later, rows = ssb_of(fit).estimate, []
    for year, peel in peels.converged_fits.items():
        own = ssb_of(peel).loc[year]
        rows.append((math.log(own.estimate / later[year]), own.lower < later[year] < own.upper))
    log_ratios, is_inside = np.reshape(rows, (-1, 2)).T
    return {"revision": abs(log_ratios).mean(), "inside": is_inside.mean()}


def measure(task):
    stock, path, name, peels = task
    warnings.simplefilter("ignore")
    row = {"stock": stock, "model": name, "failed": 1, "failed refits": 0}
    try:
        started = time.process_time()
        fit = model_of(path, name).fit(executor=1)
    except pya4a.Error:
        return row
    row |= {"seconds": time.process_time() - started, "failed": int(not fit.converged)}
    if not fit.converged:
        return row
    retro = pya4a.retro(fit, peels=peels, executor=1)
    hindcast = pya4a.hindcast(fit, peels=peels, executor=1)
    row |= {"error": hindcast.error, "log score": hindcast.log_score, **revisions(fit, retro)}
    row |= {"rho": abs(retro.mohns_rho["ssb"])}
    return row | {"failed refits": len(retro.failed) + len(hindcast.failed)}


def summary(rows):
    """Set each model beside the groups' own, over the stocks on which that model converged."""
    own = rows[rows.model == GROUPS_OWN].set_index("stock")
    found = {}
    for name, of_model in rows.groupby("model", sort=False):
        fitted = of_model[of_model.failed == 0].set_index("stock")
        beside = own.loc[fitted.index]
        found[name] = {
            "error ratio": np.exp(np.log(fitted.error / beside.error).mean()),
            "log score less": (fitted["log score"] - beside["log score"]).mean(),
            "revision": fitted.revision.mean(),
            "revision ratio": fitted.revision.mean() / beside.revision.mean(),
            "rho": fitted.rho.mean(),
            "inside": fitted.inside.mean(),
            "failed": of_model.failed.sum(),
            "failed refits": of_model["failed refits"].sum(),
            "most seconds": of_model.seconds.max(),
        }
    return pd.DataFrame(found).T.round(3).to_string()


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--stocks", default="all")
    parser.add_argument("--peels", type=int, default=5)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", help="A CSV file for the figures of each stock.")
    given = parser.parse_args()

    paths = real_stocks()
    parts = {"all": list(paths), "used": [name for name in paths if name not in SET_ASIDE]}
    parts["aside"] = list(SET_ASIDE)
    stocks = parts.get(given.stocks) or given.stocks.split(",")
    models = [GROUPS_OWN, *given.models]
    tasks = [(stock, paths[stock], name, given.peels) for stock in stocks for name in models]
    with multiprocessing.get_context("spawn").Pool(given.workers) as pool:
        rows = pd.DataFrame(pool.map(measure, tasks, chunksize=1))
    if given.out:
        rows.to_csv(given.out, index=False)
    for title, names in parts.items() if given.stocks == "all" else [(given.stocks, stocks)]:
        print(f"{title}: {len(names)} stocks", summary(rows[rows.stock.isin(names)]), sep="\n")


if __name__ == "__main__":
    main()
