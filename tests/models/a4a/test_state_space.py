import numpy as np
import pandas as pd
import pytest

import pya4a
from tests.state_space_simulation import simulate

WORLD = simulate("sam", 1, ages=6, years=24)


def fitted(world=WORLD, **settings):
    data = {"stock": world.stock, "indices": world.indices, "preset": "state-space"}
    return pya4a.sca(**data | settings, executor=1)


@pytest.fixture(scope="module")
def fit():
    return fitted()


TEMPERATURE = {"temperature": pd.Series(np.sin(np.arange(24)), range(1996, 2020))}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"srmodel": "~bevholt(CV=NA, a=~temperature)", "covar": TEMPERATURE, "correlation": "cs"},
        {"srmodel": "~ricker(CV=0.4)", "plus_groups": ["spring"], "unfished": [1]},
        {"fmodel": "~factor(age) + ar1(year, by=age, cor='cs', sd=~factor(age > 2))"},
        {"fmodel": "~s(age, k=4) + s(year, k=8) + iid(age, year)", "smoothing": "auto"},
        {"qmodel": "~age + rw(year)", "vmodel": "~iid(age)", "total_catch_sd": 0.1},
        {"preset": None, "fmodel": "~factor(age) + rw(year)", "catch_multiplier": "~I(age/9)"},
    ],
)
def test_the_gradient_agrees_with_finite_differences(settings):
    model = pya4a.A4aModel(WORLD.stock, WORLD.indices, **{"preset": "state-space"} | settings)
    params = model.start_params
    for direction in np.random.default_rng(1).normal(0, 1e-4, (3, len(params))):
        difference = model.loglike(params + direction) - model.loglike(params - direction)
        assert 2 * model.score(params) @ direction == pytest.approx(difference, rel=2e-3, abs=1e-6)


def test_the_variances_of_a_long_series_are_recovered():
    world = simulate("sam", 3, years=150)
    found = fitted(world, fmodel="~rw(year, by=pmin(age, 7), cor='ar1')", vmodel="~1").params
    walk = "fmodel:rw(year, by = pmin(age, 7))"
    sds = {f"{walk}:log sd": 0.12, "process": 0.1, "vmodel[catch]": 0.2, "vmodel[spring]": 0.35}
    for name, sd in sds.items():
        assert np.exp(found[f"{name}:(Intercept)"]) == pytest.approx(sd, rel=0.2)
    assert found[f"{walk}:cor"] == pytest.approx(0.85, abs=0.08)
    assert found["correlation[spring]"] == pytest.approx(0.6, abs=0.1)


def test_a_variance_of_zero_is_reported_and_is_no_failure():
    found = fitted(qmodel=["~factor(age) + rw(year)", None])
    assert (found.converged, found.problems) == (True, [])
    assert "The sd of qmodel[spring]:rw(year) goes to zero, and is held there." in found.notes
    assert np.isfinite(found.table().upper).all()


def test_a_walk_that_cannot_move_gives_the_plain_model():
    plain = {"qmodel": "~factor(age)", "n1model": "~factor(age)", "sd": 0.02, "preset": None}
    expected = fitted(fmodel="~factor(pmin(age, 4))", **plain)
    found = fitted(fmodel="~rw(year, by=pmin(age, 4), sd=1e-5)", **plain)
    np.testing.assert_allclose(found.ssb, expected.ssb, rtol=0.005)


def test_survival_is_a_component_only_where_it_is_random(fit):
    assert "survival" in fit.nlogl_components
    plain = fitted(preset=None, fmodel="~factor(age) + s(year, k=8)", srmodel="~rw(year)")
    assert "survival" not in plain.nlogl_components


def test_one_step_residuals_are_independent_and_standard():
    world = simulate("sam", 4, years=80)
    table = fitted(world).residuals("pearson").query("source == 'spring' and year > 1946")
    grid = table.pivot(index="age", columns="year", values="residual").to_numpy()
    assert (grid.mean(), grid.std()) == pytest.approx((0, 1), abs=0.1)
    assert abs(np.corrcoef(grid[1:].ravel(), grid[:-1].ravel())[0, 1]) < 0.1
    assert abs(np.corrcoef(grid[:, 1:].ravel(), grid[:, :-1].ravel())[0, 1]) < 0.1


def test_draws_have_the_spread_of_the_intervals(fit):
    last = fit.table().query("quantity == 'ssb'").iloc[-1]
    spread = np.log(pya4a.simulate(fit, 2000, seed=1).stock.ssb.sel(year=2019)).std()
    assert float(spread) == pytest.approx(np.log(last.upper / last.lower) / 3.92, rel=0.06)


def test_a_forecast_carries_the_noise_in_survival(fit):
    stock = pya4a.forecast(fit, f=0.3, horizon=3, draws=2000, seed=1)
    n, z = np.log(stock.stock_n), stock.harvest + stock.m
    deviations = n.sel(age=4, year=2022) - (n - z).sel(age=3, year=2021)
    assert float(deviations.std()) == pytest.approx(np.exp(fit.params["process:(Intercept)"]), 0.15)


def test_a_closed_year_has_no_f():
    catch = WORLD.stock.catch_n.where(WORLD.stock.catch_n.year != 2010, 0)
    found = fitted(stock=WORLD.stock.replace(catch_n=catch), closed_years=[2010])
    assert found.converged
    assert (found.harvest.sel(year=2010) == 0).all()
    assert (found.harvest.sel(year=2011) > 0).all()


def test_the_preset_allows_for_ages_without_data():
    spring = WORLD.indices["spring"]
    gappy = spring.replace(index=spring.index.where(~spring.index.age.isin([1, 3])))
    assert fitted(indices=WORLD.indices | {"spring": gappy}, unfished=[1]).converged


def test_explore_ranks_by_the_marginal_aic(fit):
    tried = pya4a.explore(fit, {"correlation": ["iid", None]}, executor=1)
    assert tried.table.conditional_aic.tolist() == pytest.approx(tried.table.aic.tolist())
    assert tried.table.aic[1] == pytest.approx(2 * fit.nlogl + 2 * len(fit.params))
    assert tried.best.model.correlation is None  # The simulated errors are correlated.
    assert "marginal AIC" in tried.remarks()[-1]


def test_explore_says_when_the_marginal_aic_cannot_decide(fit):
    with pytest.warns(pya4a.DataWarning, match="different numbers of coefficients with no prior"):
        tried = pya4a.explore(fit, {"srmodel": ["~rw(year)", "~factor(year)"]}, executor=1)
    assert tried.table.no_prior[1] - tried.table.no_prior[0] == 23


def test_it_is_saved_and_goes_back_to_r(fit, tmp_path):
    pya4a.save(fit, tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(pya4a.load(tmp_path / "fit.nc").table(), fit.table(), rtol=1e-5)
    with pytest.warns(pya4a.DataWarning, match="plain a4aFit"):
        pya4a.write_r(fit, tmp_path / "fit.rds")
    np.testing.assert_allclose(pya4a.read_r(tmp_path / "fit.rds").stock_n, fit.stock_n)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fmodel": "~age:rw(year)"}, "added"),
        ({"fmodel": "~rw(year, cor='ar1')"}, "two or more"),
        ({"fmodel": "~rw(year, sd=-1)"}, "number above 0"),
        ({"correlation": "us"}, "one of iid, cs"),
        ({"correlation": {"sprng": "ar1"}}, "Did you mean 'spring'"),
        ({"preset": "sam"}, 'must be "auto", "state-space"'),
        ({"at_spawning": ["spring"]}, "no index of ssb"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(pya4a.Error, match=message):
        fitted(**settings)
