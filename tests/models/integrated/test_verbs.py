"""The common verbs, on integrated fits."""

from pathlib import Path

import jax
import numpy as np
import pytest

import pya4a
from pya4a import plot
from tests.models.integrated import simulation
from tests.models.integrated.simulation import YEARS

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fit():
    return simulation.iscam(1)[1].fit()


@pytest.fixture(scope="module")
def by_length():
    return simulation.scal(1)[1].fit()


def test_64_bits_do_not_leak(fit):
    posterior, start = fit.simulator.posterior()
    assert posterior.at(start).gradient().dtype == np.float64
    assert jax.numpy.ones(1).dtype == np.float32


def test_table_and_residuals(fit):
    table = fit.table().set_index(["quantity", "year"])
    np.testing.assert_allclose(table.estimate["depletion"], fit.ssb / fit.b0)
    assert table.se_log["ssb"].between(0.01, 0.5).all()
    spread = fit.residuals().groupby("source").residual.std()
    assert {"trawl catch", "survey", "line ages"} < set(spread.index)
    assert 0.7 < spread["line ages"] < 1.1


def test_a_peel_is_a_fit_to_fewer_years(fit):
    shorter = fit.model.update(years=(1991, 2012)).fit()
    expected = float(shorter.ssb[-1] / fit.ssb[-2]) - 1
    assert pya4a.retro(fit, peels=1, executor=1).mohns_rho["ssb"] == pytest.approx(expected, 1e-4)


def test_a_survey_leaves_with_its_compositions(fit):
    model = fit.model
    assert [each.name for each in model.update(indices=[]).fleets] == ["trawl", "line"]
    survey = model.update(selectivity={"line": "survey"}).update(indices=[]).fleets[-1]
    assert survey.index is None
    assert survey.ages.equals(model.fleets[-1].ages)


def test_growth_gives_the_weights_before_a_stock_does(hake):
    growth = {"linf": 50, "k": 0.3, "a": 1e-5, "b": 3}
    weights = 1e-5 * (50 * (1 - np.exp(-0.3 * np.arange(2, 16)))) ** 3
    model = pya4a.IntegratedModel.from_stock(*hake, growth=growth)
    for slot in ("stock_wt", "catch_wt"):
        np.testing.assert_allclose(model.objective.biology.grid(slot)[:, 0], weights)
    kept = model.update(stock_wt=hake[0].stock_wt).objective.biology
    np.testing.assert_allclose(kept.grid("catch_wt"), hake[0].catch_wt)


def test_hindcast(fit):
    assert 0 < pya4a.hindcast(fit, peels=3, executor=1).mase["survey"] < 3


def test_a_profile_is_a_fit_with_the_parameter_fixed(fit):
    value = fit.params["log_r0"] + 0.1
    table = pya4a.profile(fit, "log_r0", [value], executor=1).table
    assert np.isclose(table.select_dtypes("number"), fit.update(log_r0=value).nlogl).any()


def test_draws_scatter_as_the_table_says(fit):
    draws = pya4a.simulate(fit, 200, seed=1, observation_error=True)
    se = fit.table().query("quantity == 'ssb'").se_log
    np.testing.assert_allclose(np.log(draws.stock.ssb).std("iter"), se, rtol=0.2)
    assert list(draws.indices) == ["survey"]


def test_the_samplers_start_takes_the_observed_catch(fit):
    simulator = fit.simulator
    x = simulator.from_posterior(simulator.posterior()[1][:, None])
    catch = simulator.trajectories(x)["catch"][:, 0]
    np.testing.assert_allclose(catch, fit.model.total_catch, rtol=0.01)


def test_self_test(fit):
    tested = pya4a.self_test(fit, 5, seed=1, executor=1)
    assert abs(tested.bias["ssb"]) < 0.1


def test_simulated_rare_classes_stay_rare(by_length):
    """A lognormal error of σ/√p would now and then make a rare class the commonest."""
    rows, draws = by_length.residuals(), np.tile(by_length.optimum.x[:, None], 100)
    observed = by_length.simulator.observed(draws, np.random.default_rng(0))
    lengths = rows.source.str.endswith("lengths").to_numpy()
    errors = observed[lengths] - rows.fitted[lengths].to_numpy()[:, None]
    scaled = errors / np.sqrt(rows.fitted[lengths].to_numpy())[:, None]
    assert scaled.std() == pytest.approx(0.05, rel=0.05)
    assert abs(scaled.mean()) < 0.002


def test_explore(fit):
    alternatives = {"steepness": [0.5, 0.9], "selectivity": [{"line": "~logistic(4, 1)"}]}
    table = pya4a.explore(fit, alternatives, executor=1).table
    assert len(table) >= 2
    assert table.converged.all()


def test_fleets_share_the_catch(fit):
    points = pya4a.reference_points(fit, shares={"trawl": 0.3, "line": 0.7})
    trawl, line = (points.filter(like=name).loc["msy"].item() for name in ("trawl", "line"))
    assert (trawl, line) == pytest.approx(points.landings["msy"] * np.array([0.3, 0.7]))
    assert points.ssb["virgin"] == pytest.approx(fit.b0)


@pytest.mark.parametrize("name", ["fit", "by_length"])
def test_a_long_forecast_settles_at_msy(name, request):
    fit = request.getfixturevalue(name)
    msy = pya4a.reference_points(fit).loc["msy"]
    last = pya4a.forecast(fit, f=msy.fbar, horizon=150).window(start=YEARS[-1] + 150)
    assert (last.catch.item(), last.ssb.item()) == pytest.approx((msy.landings, msy.ssb), 1e-3)


@pytest.mark.parametrize("name", ["fit", "by_length"])
def test_save_and_load(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    pya4a.save(fit, tmp_path / "fit.nc")
    loaded = pya4a.load(tmp_path / "fit.nc")
    assert loaded.nlogl == pytest.approx(fit.nlogl)
    np.testing.assert_allclose(loaded.stock_n, fit.stock_n)


def test_fits_of_version_1_open_whole(fit, by_length):
    stored = pya4a.load(Path(__file__).parents[2] / "io/stored/version_1_integrated.nc")
    for old, fresh in ((stored["iscam"], fit), (stored["scal"], by_length)):
        assert old.converged
        assert old.nlogl == pytest.approx(fresh.nlogl)
        np.testing.assert_allclose(old.stock_n, fresh.stock_n, rtol=1e-4)


def test_flr_reads_the_stock(fit, run_r, tmp_path):
    pya4a.write_r(fit.stock, tmp_path / "stock.rds")
    code = 'x <- readRDS("stock.rds"); stopifnot(validObject(x)); cat(ssb(x), fbar(x))'
    printed = np.array(run_r(code, tmp_path, needs=["FLCore"]).split(), float)
    np.testing.assert_allclose(printed, np.concatenate([fit.ssb, fit.fbar]), rtol=1e-5)


def test_plots(fit, by_length):
    assert [each.get_xlabel() for each in plot.priors(fit).axes] == ["steepness", "log_m"]
    assert [each.get_xlabel() for each in plot.compositions(by_length).axes] == ["Length"] * 2
    for draw in (plot.selectivity, plot.stock_recruit):
        assert draw(fit).axes
