"""The total catch in weight as an observation."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import pya4a
from tests.simulation import simulate

WORLD = simulate(ages=5, years=18)
TOTALS = (WORLD.catch_n * WORLD.stock.catch_wt).sum("age").drop_attrs()
UNSAMPLED = [1993, 1994, 2000, 2007]
STOCK = WORLD.stock.replace(
    catch_n=WORLD.stock.catch_n.where(~WORLD.stock.catch_n.year.isin(UNSAMPLED)), catch=TOTALS
)


def fit(stock=STOCK, total_catch_sd=0.02, indices=WORLD.indices, **settings):
    settings |= {"fmodel": "~factor(age) + factor(year)", "n1model": "~factor(age)", "vmodel": "~1"}
    return pya4a.sca(stock, indices, total_catch_sd=total_catch_sd, **settings)


@pytest.fixture(scope="module")
def fitted():
    return fit()


def test_it_gives_f_in_years_without_ages(fitted):
    catch = (fitted.catch_n * STOCK.catch_wt).sum("age")
    assert fitted.converged
    assert fitted.model.assessed_years[-1] == 2007
    np.testing.assert_allclose(catch, TOTALS, rtol=0.03)
    np.testing.assert_allclose(fitted.harvest, WORLD.harvest, rtol=0.35)
    expected = -norm.logpdf(np.log(TOTALS), np.log(catch), 0.02).sum()
    assert fitted.nlogl_components["total catch"] == pytest.approx(expected)
    np.testing.assert_allclose(fitted.model.total_catch, TOTALS)
    assert fitted.model.index_names == ["survey"] == list(fitted.index)


def test_its_derivatives_agree_with_differences(fitted):
    model, params = fitted.model, fitted.params + 0.01
    step = 1e-6 * np.random.default_rng(0).standard_normal(len(params))
    rise = (model.loglike(params + step) - model.loglike(params - step)) / 2
    assert model.score(params) @ step == pytest.approx(rise, rel=1e-5)
    change = (model.score(params + step) - model.score(params - step)) / 2
    np.testing.assert_allclose(model.hessian(params) @ step, change, atol=1e-8)


def test_the_sd_may_be_by_year(tmp_path):
    some = fit(total_catch_sd=pd.Series([0.02, 0.02, 0.05, 0.1], UNSAMPLED))
    assert some.residuals().query("source == 'total catch'").year.tolist() == UNSAMPLED
    assert "fixed at 0.02 to 0.1" in some.summary()
    pya4a.save(some, tmp_path / "fit.nc")
    assert pya4a.load(tmp_path / "fit.nc").nlogl == pytest.approx(some.nlogl)
    assert all(peel.converged for peel in pya4a.retro(some, peels=2, executor=1).fits.values())


def test_units_are_converted_and_a_mismatch_is_named(fitted):
    in_kg = STOCK.replace(catch=1000 * TOTALS, units={"catch": "kg"})
    assert fit(in_kg).nlogl == pytest.approx(fitted.nlogl)
    with pytest.raises(pya4a.DataError, match=r"typically .* times the catch at age"):
        fit(STOCK.replace(catch=1000 * TOTALS))
    assert any("compromise" in note for note in fit(STOCK.replace(catch=1.2 * TOTALS)).notes)


def test_missing_weights_are_interpolated_with_a_note():
    weights = STOCK.catch_wt.where(STOCK.catch_wt.year != 2000, 0)
    filled = fit(STOCK.replace(catch_wt=weights, catch=TOTALS))
    assert any("catch_wt at ages 1-5 in 2000" in note for note in filled.notes)
    assert float(filled.stock.catch.sel(year=2000)) == pytest.approx(float(TOTALS[10]), rel=0.03)


@pytest.mark.parametrize("sd", [0, -1, "wide", True, np.nan, [0.1, 0.2]])
def test_a_bad_sd_is_refused(sd):
    with pytest.raises(pya4a.DataError, match="total_catch_sd"):
        fit(total_catch_sd=sd)


def test_simulated_totals_have_that_sd_and_can_be_refitted(fitted):
    draws = pya4a.simulate(fitted, 400, seed=1, observation_error=True)
    exact = pya4a.simulate(fitted, 400, seed=1).stock.catch
    assert float(np.log(draws.stock.catch / exact).std()) == pytest.approx(0.02, rel=0.05)
    assert pya4a.self_test(fitted, 3, seed=1, executor=1).table.notna().all(axis=None)


def test_a_peel_with_an_extra_year_does_not_see_the_next_total():
    stock = STOCK.replace(catch=TOTALS.where(TOTALS.year < 2007), landings=np.nan, discards=np.nan)
    whole = fit(stock, extra_year=True)
    assert whole.model.assessed_years[-1] == 2006
    assert whole.model.peel(2004, hold_k=False, hide_last=False).assessed_years[-1] == 2004


def test_it_works_with_the_other_verbs_and_settings(fitted, tmp_path):
    closed = simulate(ages=5, years=18, closed=[1998])
    assert fit(closed.stock, 0.1, closed.indices).fbar.sel(year=1998) == 0
    assert fitted.update(fmodel="~s(age, k=4) + s(year, k=12)", smoothing="auto").converged
    assert (
        len(pya4a.leave_one_out(fit(indices=WORLD.indices | {"b": WORLD.cpue}), executor=1).fits)
        == 2
    )
    assert len(pya4a.catch_diagnostics(fitted, draws=50)) > 0
    pya4a.write_r({"fit": fitted}, tmp_path / "fit.RData")


def with_discards(stock):
    parts = {"landings_n": stock.catch_n * 0.6, "discards_n": stock.catch_n * 0.4}
    weights = dict.fromkeys(("landings_wt", "discards_wt"), stock.catch_wt)
    return stock.replace(**parts, **weights, landings=TOTALS * 0.6, discards=TOTALS * 0.4)


def test_landings_alone_are_not_the_total_where_there_are_discards():
    stock, known = with_discards(STOCK), TOTALS.year != 2000
    stock = stock.replace(catch=TOTALS.where(known), discards=stock.discards.where(known))
    model = pya4a.A4aModel(stock, WORLD.indices, total_catch_sd=0.02, fmodel="~factor(age) + year")
    assert "no total catch in 2000, or only a part" in " ".join(model.fit().notes)


def test_advice_keeps_the_discards_if_the_last_years_have_no_ages():
    unsampled = WORLD.stock.catch_n.where(WORLD.stock.catch_n.year < 2005)
    found = fit(with_discards(STOCK.replace(catch_n=unsampled, catch=TOTALS)).replace(catch=TOTALS))
    with pytest.warns(pya4a.DataWarning, match="split into landings and discards.*earlier years"):
        future = pya4a.forecast(found, f=0.2).window(start=2008)
    assert float(future.landings.sum() / future.catch.sum()) == pytest.approx(0.6)


def test_the_sd_may_be_a_dict_by_year():
    by_year = dict.fromkeys(UNSAMPLED, 0.05)
    assert fit(total_catch_sd=by_year).nlogl == fit(total_catch_sd=pd.Series(by_year)).nlogl
