import numpy as np
import pandas as pd
import pytest

from pya4a import DataError, FormulaError, Index, LimitError, Stock, sca
from tests.simulation import simulate

SIM = simulate()
STOCK, SURVEY = SIM.stock, SIM.indices["survey"]


def with_cell(slot, value):
    table = getattr(STOCK, slot)
    return {
        "stock": STOCK.replace(
            **{slot: table.where((table.age != 3) | (table.year != 2001), value)}
        )
    }


def shifted(**by):
    index = SURVEY.index.assign_coords(
        {name: SURVEY.index[name] + step for name, step in by.items()}
    )
    return {"indices": {"BTS": Index(index, startf=0.5)}}


BAD_DATA = {
    "m is NA at age 3 in 2001": with_cell("m", np.nan),
    "stock_wt is NA at age 3 in 2001": with_cell("stock_wt", np.nan),
    "catch_wt is NA or negative at age 3 in 2001": with_cell("catch_wt", np.nan),
    "mat is NA": with_cell("mat", np.nan),
    "m must be finite and not negative": with_cell("m", -0.1),
    "m_spwn must be from 0 to 1": with_cell("m_spwn", 30),
    "catch.* is negative at age 3 in 2001": with_cell("catch_n", -2),
    "catch.* is infinite": with_cell("catch_n", np.inf),
    "catch_n .* is all NA. It has landings_n": {"stock": STOCK.replace(catch_n=np.nan)},
    "no observation above zero": {"stock": STOCK.replace(catch_n=0)},
    "years must rise by one": {"stock": Stock(STOCK.catch_n.drop_sel(year=2000))},
    "not by age": {"stock": Stock(STOCK.catch_n.rename(age="len"))},
    "BTS has no timing": {"indices": {"BTS": Index(SURVEY.index)}},
    "BTS has no years in common with the catch": shifted(year=100),
    "ages do not match: the index BTS has 3-7": shifted(age=2),
    "BTS is negative": {"indices": {"BTS": SURVEY.replace(index=-2)}},
    "another name": {"indices": {"catch": SURVEY}},
    "must be a Stock": {"stock": "ple4.RData"},
    "must be an Index": {"indices": {"BTS": SURVEY.index}},
    "Did you mean 'survey'": {"qmodel": {"surveys": "~1"}},
    "nao has gaps: it is missing in 1995": {
        "fmodel": "~nao",
        "covar": {"nao": SIM.covar["nao"].drop(1995)},
    },
    "temp has gaps: it is missing at age 6": {
        "fmodel": "~temp",
        "covar": {"temp": SIM.covar["temp"][:5]},
    },
    "cannot be named 'year'": {"covar": {"year": SIM.covar["nao"]}},
    "needs ages and years": {"covar": {"nao": [1, 2, 3]}},
    "sd of catch must be a number above zero": {"sd": 0},
    "zeros must be": {"zeros": "drop"},
    "starts must be": {"starts": -1},
    "start must be": {"start": {"harvest": 0.2}},
    "must hold estimates": {"start": STOCK},
    "no SSB in 1990": {"stock": STOCK.replace(mat=0), "srmodel": "~ricker()"},
}
BAD_FORMULAS = {
    "qmodel is a list of 2, and needs 1": {"qmodel": ["~1", "~1"]},
    "vmodel is a list of 1, and needs 2 items: one for each of catch, survey": {"vmodel": ["~1"]},
    "fmodel: Unknown variable 'noa'. Did you mean 'nao'": {"fmodel": "~noa", "covar": SIM.covar},
    r"qmodel\[survey\]: k=6 is too large.*k=5": {"qmodel": "~s(age, k=6)"},
    "Unknown function '__import__'": {"fmodel": '~__import__("os")'},
    "left side of fmodel is 'log F'": {"fmodel": "log Q ~ age"},
    "must be the whole formula": {"srmodel": "~bevholt() + year"},
    "CV must be above zero": {"srmodel": "~ricker(CV=0)"},
    "must be a formula": {"srmodel": "~ricker(a=2)"},
    "Did you mean 'bevholt'": {"srmodel": "~bevhold(CV=0.3)"},
}


@pytest.mark.parametrize("message", BAD_DATA)
def test_bad_data(message):
    with pytest.raises(DataError, match=message):
        sca(**{"stock": STOCK, "indices": SIM.indices} | BAD_DATA[message])


@pytest.mark.parametrize("message", BAD_FORMULAS)
def test_bad_formulas(message):
    with pytest.raises(FormulaError, match=message):
        sca(STOCK, SIM.indices, **BAD_FORMULAS[message])


def test_limits():
    with pytest.raises(LimitError, match="201 ages"):
        Stock(pd.DataFrame(1.0, range(201), range(2000, 2010)))
    with pytest.raises(LimitError, match="501 years"):
        Stock(pd.DataFrame(1.0, range(5), range(1500, 2001)))
    with pytest.raises(LimitError, match="years"):
        STOCK.window(end=10**12)
    with pytest.raises(LimitError, match="101 indices"):
        sca(STOCK, [SURVEY] * 101)
    large = simulate(ages=60, years=100)
    with pytest.raises(LimitError, match="5,000"):
        sca(large.stock, large.indices, fmodel="~factor(age) * factor(year)")
    with pytest.raises(LimitError, match="5,000"):
        sca(
            large.stock,
            large.indices,
            fmodel="~te(age, year, k=c(50, 90))",
            qmodel="~te(age, year, k=c(50, 90))",
        )
