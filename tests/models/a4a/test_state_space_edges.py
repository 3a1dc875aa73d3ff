"""State-space fits to awkward data, and the advice that comes from them."""

import numpy as np
import pytest

import pya4a
from tests.models.a4a.test_state_space import WORLD, fitted

CATCH = WORLD.stock.catch_n


def without_recruits_of_2019(index):
    values = index.index
    return index.replace(index=values.where((values.age > 1) | (values.year < 2019)))


@pytest.mark.parametrize("srmodel", ["~rw(year)", "~iid(year)", "~geomean(CV=NA)"])
def test_unseen_recruits_of_an_extra_year_vary_as_in_the_fit(srmodel):
    indices = {name: without_recruits_of_2019(index) for name, index in WORLD.indices.items()}
    stock = WORLD.stock.window(end=2018)
    fit = fitted(stock=stock, indices=indices, extra_year=True, srmodel=srmodel)
    last = fit.table().query("quantity == 'recruitment'").iloc[-1]
    drawn = pya4a.forecast(fit, f=0.3, horizon=2, draws=2000, seed=1).recruitment.sel(year=2019)
    assert float(np.log(drawn).std()) == pytest.approx(last.se_log, rel=0.08)
    assert float(drawn.median()) == pytest.approx(last.estimate, rel=0.08)
    assert not any("geometric mean of the earlier" in note for note in fit.notes)


def test_advice_says_that_its_catch_is_not_the_reported_one():
    halved = WORLD.stock.replace(catch_n=CATCH.where(CATCH.year < 2012, CATCH / 2))
    fit = fitted(stock=halved, catch_multiplier="~as.numeric(year >= 2012)")
    ratio = np.exp(-fit.params.filter(like="catch_multiplier").item())
    assert ratio == pytest.approx(2, rel=0.4)
    for notes in (fit.notes, pya4a.catch_options(fit).notes):
        assert any(f"In 2019 that is {ratio:.3g} times the reported one" in each for each in notes)


def test_the_preset_does_not_fish_an_age_that_is_never_caught():
    stock = WORLD.stock.replace(catch_n=CATCH.where(CATCH.age > 1, 0))
    fit = fitted(stock=stock)
    assert fit.nlogl == fitted(stock=stock, unfished=[1]).nlogl
    assert fit.converged
    assert any("no fish of ages 1 in any year" in note for note in fit.notes)
    with pytest.warns(pya4a.FitWarning, match=r"give unfished=\[1\]"):
        fitted(stock=stock, unfished=[])


def test_a_zero_weight_that_the_extra_year_does_not_keep_is_named():
    weights = WORLD.stock.stock_wt
    stock = WORLD.stock.replace(
        stock_wt=weights.where((weights.age > 1) | (weights.year < 2000), 0)
    )
    model = pya4a.A4aModel(stock.window(end=2018), WORLD.indices, extra_year=True)
    assert (
        "The stock's stock_wt at age 1 in 2019 is the latest one that is not zero." in model.notes
    )


@pytest.mark.slow
def test_an_observation_sd_of_zero_brings_other_starts():
    fit = fitted()
    exact = fitted(stock=WORLD.stock.replace(catch_n=fit.catch_n))
    assert any("The sd of the catch goes to zero" in note for note in exact.notes)
    assert (fit.optima.starts.sum(), exact.optima.starts.sum()) == (1, 4)


@pytest.mark.slow
def test_a_flexible_f_with_no_prior_converges_or_is_named(reference):
    data = pya4a.read_r(reference / "reference/stocks/ple4_bts.RData")
    assert pya4a.sca(data["stock"], data["indices"], correlation="ar1").converged
    with pytest.warns(pya4a.FitWarning, match="coefficients with no prior"):
        fitted(preset=None, srmodel="~rw(year)")
