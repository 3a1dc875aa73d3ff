"""simulate, self_test and sample."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a import DataError, FitWarning


def test_draws_spread_as_the_delta_method_says(true_fit, world):
    fit = true_fit.update(srmodel="~ricker(CV=0.3, a=~nao)", covar=world.covar)
    draws = pya4a.simulate(fit, 4000, seed=1)
    np.testing.assert_allclose(draws.table().se_log, fit.table().se_log, rtol=0.06)
    np.testing.assert_allclose(draws.table().estimate, fit.table().estimate, rtol=0.02)
    np.testing.assert_allclose(draws.params.std(), fit.bse, rtol=0.06)
    stock, indices = draws
    np.testing.assert_allclose(
        stock.ssb.median("iter"), draws.table().query("quantity == 'ssb'").estimate
    )
    for name, fitted in fit.index.items():
        np.testing.assert_allclose(indices[name].index.median("iter"), fitted, rtol=0.02)


def test_each_draw_obeys_the_model(true_fit, world):
    stock, indices = pya4a.simulate(true_fit, 3, seed=1)
    z = stock.harvest + stock.m
    np.testing.assert_allclose(stock.catch_n, stock.harvest / z * (1 - np.exp(-z)) * stock.stock_n)
    left = (stock.stock_n * np.exp(-z)).values
    np.testing.assert_allclose(stock.stock_n[-1, 1:], left[-1, :-1] + left[-2, :-1])
    biomass = (stock.stock_n * np.exp(-0.25 * z) * stock.stock_wt).sel(age=slice(2, 5)).sum("age")
    q = indices["cpue"].index / biomass
    np.testing.assert_allclose(q.min("year"), q.max("year"))


def test_observation_error_has_the_fitted_sd_and_the_datas_gaps(hake_fit):
    exact = pya4a.simulate(hake_fit, 500, seed=2)
    noisy = pya4a.simulate(hake_fit, 500, seed=2, observation_error=True)
    error = np.log(noisy.stock.catch_n / exact.stock.catch_n)
    np.testing.assert_allclose(error.std(["year", "iter"]), hake_fit.sd["catch"][:, 0], rtol=0.04)
    assert (error.isnull() == hake_fit.model.stock.catch_n.isnull()).all()
    again = hake_fit.update(
        stock=noisy.stock.sel(iter=1), indices={"acoustic": noisy.indices["acoustic"].sel(iter=1)}
    )
    assert again.nobs == hake_fit.nobs
    assert pya4a.simulate(hake_fit, 500, seed=2).stock == exact.stock


@pytest.mark.parametrize(
    "srmodel", ["bevholt(CV=.3)", "bevholtSV(CV=.3, SPR0=3)", "ricker()", "hockey()", "geomean()"]
)
def test_the_fits_curve_gives_its_likelihood(true_fit, srmodel):
    from scipy.stats import norm

    fit = true_fit.model.update(srmodel=f"~{srmodel}").fit()
    expected = np.log(fit.curve(fit.ssb.values[:-1]))
    density = norm.logpdf(np.log(fit.recruitment[1:]), expected, fit.curve.sd)
    assert -density.sum() == pytest.approx(fit.nlogl_components["recruitment"])


def test_intervals_cover_the_truth_in_a_self_test():
    from tests.simulation import TRUE_FORMULAS, simulate

    world = simulate(ages=8, years=40, surveys=2)
    found = pya4a.self_test(
        pya4a.sca(world.stock, world.indices, **TRUE_FORMULAS), 150, seed=1, executor=1
    )
    assert not found.failed
    assert 0.90 <= found.coverage["ssb"] <= 0.98
    assert found.bias.abs().max() < 0.01


@pytest.mark.parametrize("workers", ["threads", pytest.param("processes", marks=pytest.mark.slow)])
def test_a_self_test_is_the_same_on_any_workers(true_fit, workers):
    with ThreadPoolExecutor(2) as threads:
        executors = 1, threads if workers == "threads" else 2
        here, there = (pya4a.self_test(true_fit, 4, seed=3, executor=each) for each in executors)
    pd.testing.assert_frame_equal(here.runs, there.runs)


def test_a_failed_fit_has_no_draws(failed_fit):
    for verb in (pya4a.simulate, pya4a.sample, pya4a.self_test, pya4a.catch_diagnostics):
        with pytest.raises(DataError, match="needs a fit that converged"):
            verb(failed_fit)


def test_too_many_draws_are_refused(true_fit):
    with pytest.raises(pya4a.LimitError):
        pya4a.simulate(true_fit, 10**9)


@pytest.mark.slow
def test_mcmc_matches_fla4a(peer):
    record, fit = peer("diagnostics")
    samples = pya4a.sample(fit, chains=2, seed=1)
    quantiles = samples.posterior.ssb.sel(year=2017).quantile([0.05, 0.5, 0.95])
    np.testing.assert_allclose(quantiles, record["mcmc"]["last_ssb_quantiles_5_50_95"], rtol=0.04)


def test_a_short_run_warns_repeats_and_becomes_a_stock(hake_fit, true_fit):
    with pytest.warns(FitWarning, match="effective size is as low as"):
        first, second = (pya4a.sample(hake_fit, draws=20, tune=40, chains=2, seed=1) for _ in "12")
    assert first.posterior.equals(second.posterior)
    assert {*hake_fit.params.index, *hake_fit.table().quantity} == set(first.posterior)
    stock = pya4a.simulate(hake_fit, samples=first).stock
    np.testing.assert_allclose(stock.ssb.T, first.posterior.ssb.values.reshape(40, -1))
    with pytest.raises(DataError, match="this same fit"):
        pya4a.simulate(true_fit, samples=first)


@pytest.mark.filterwarnings("ignore::pya4a.FitWarning")
def test_min_depth_lengthens_each_path(true_fit):
    stats = pya4a.sample(true_fit, draws=10, tune=30, chains=1, min_depth=5, seed=1).sample_stats
    assert (stats.n_steps >= 31).sum() == (~stats.diverging).sum() > 0
    with pytest.raises(DataError, match="min_depth must be at most 10"):
        pya4a.sample(true_fit, min_depth=11)
