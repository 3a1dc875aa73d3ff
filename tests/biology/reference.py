"""Made-up lengths, and what FLa4a 1.9.6 computes from them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import pya4a
from pya4a.errors import collected

RESULTS = json.loads((Path(__file__).parent / "fla4a_results.json").read_text("utf-8"))
YEARS = RESULTS["years"]
GROWTH = pya4a.VonBertalanffy(**{name: RESULTS["growth"][name] for name in ("linf", "k", "t0")})


def table(record, axis="age"):
    return pd.DataFrame(
        np.array(record["values"], float), pd.Index(record["rows"], name=axis), YEARS
    )


def warned(function, *arguments, **options):
    """Give a function's result, and its warnings as one text."""
    with collected(pya4a.DataWarning) as messages:
        return function(*arguments, **options), "\n".join(messages)


_stock = RESULTS["stock_by_length"]
WEIGHTS = table(_stock["every_weight"], "len")
STOCK = pya4a.Stock(
    **{
        slot.replace(".", "_"): table(_stock[slot], "len")
        for slot in ("catch.n", "landings.n", "discards.n", "m", "mat")
    },
    **{f"{total}_wt": WEIGHTS for total in ("catch", "landings", "discards", "stock")},
    m_spwn=_stock["m.spwn"],
    harvest_spwn=_stock["harvest.spwn"],
    name="made up",
    units={"catch_n": "1000", "catch_wt": "kg"},
)
_observed = table(RESULTS["index_by_length"]["index"], "len")
INDEX = pya4a.Index(_observed, catch_n=_observed, catch_wt=WEIGHTS, index_var=0.1, startf=0.5)
