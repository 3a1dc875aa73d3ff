import numpy as np
import pandas as pd
import pytest

import pya4a


def flat_stock(ages, years):
    table = pd.DataFrame(np.ones((ages, years)), 1 + np.arange(ages), 1500 + np.arange(years))
    stock = pya4a.Stock(table, catch_wt=1, stock_wt=1, m=0.1, mat=1, minfbar=1, maxfbar=2)
    return stock, {"survey": pya4a.Index(table, startf=0.5, endf=0.5)}


@pytest.mark.parametrize(("ages", "years", "size"), [(200, 500, "202.8"), (100, 40, "4.1")])
def test_a_state_space_model_that_is_too_large_is_refused(ages, years, size):
    with pytest.raises(pya4a.LimitError, match=f"{ages} ages and {years} years.*about {size} GB"):
        pya4a.sca(*flat_stock(ages, years), preset="state-space")


def test_the_limit_can_be_changed(monkeypatch):
    monkeypatch.setenv("PYA4A_MEMORY_GB", "0.001")
    with pytest.raises(pya4a.LimitError, match=r"the limit is 0\.001 GB"):
        pya4a.sca(*flat_stock(8, 30), preset="state-space")
    monkeypatch.setenv("PYA4A_MEMORY_GB", "plenty")
    with pytest.raises(pya4a.DataError, match="must be a number of gigabytes"):
        pya4a.sca(*flat_stock(8, 30), preset="state-space")


def test_the_estimate_counts_the_hessians_that_are_built():
    from pya4a.models.a4a.data.memory import _hessian_elements

    model = pya4a.A4aModel(*flat_stock(20, 30), preset="state-space").objective
    built = sum(term.window.size * term.window.shape[1] for term in model.joint.terms)
    assert _hessian_elements(model.data) == pytest.approx(built, rel=0.05)
