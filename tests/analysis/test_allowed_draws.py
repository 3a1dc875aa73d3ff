"""Draws and intervals where the normal approximation fails: loose parameters, and bounds."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pya4a
from tests import simulation, state_space_simulation
from tests.models.production import truth as production_truth

YEAR_EFFECT = "qmodel[spring]:iid(year):log sd:(Intercept)"
SHAPE = "srmodel.b:(Intercept)"
pytestmark = pytest.mark.filterwarnings("ignore::pya4a.FitWarning")


def preset_fit(seed, **settings):
    world = state_space_simulation.simulate("smooth", seed, ages=5, years=16)
    return pya4a.sca(world.stock, world.indices, preset="state-space", executor=1, **settings)


def curve_fit(seed):
    world = simulation.simulate(seed, years=14)
    formulas = simulation.TRUE_FORMULAS | {"srmodel": "~bevholt(CV=0.5)"}
    return pya4a.sca(world.stock, world.indices, executor=1, **formulas)


def flat_production(seed=1):
    """The index says nothing of the stock's size, so K tends to run to its bound."""
    random, years = np.random.default_rng(seed), np.arange(1991, 2021)
    index = pd.Series(100 * np.exp(np.cumsum(random.normal(0.04, 0.35, 30))), years)
    return pd.Series(100 * np.exp(random.normal(0, 0.3, 30)), years), index


@pytest.fixture(scope="module")
def loose_sd():
    fit = preset_fit(10)
    assert fit.bse[YEAR_EFFECT] > 2
    return fit


@pytest.fixture(scope="module")
def on_bound():
    fit = pya4a.production(*flat_production())
    assert "K rests on its bound" in fit.problems
    return fit


def rise_at(fit, name, value):
    """Refit with one parameter fixed, by the full search of `profile`."""
    return pya4a.profile(fit, name, [value], executor=1).table.delta.item()


def test_the_draws_of_a_loose_sd_follow_its_profile(loose_sd):
    drawn = pya4a.simulate(loose_sd, 4000, seed=1).params[YEAR_EFFECT]
    assert rise_at(loose_sd, YEAR_EFFECT, drawn.quantile(0.975)) == pytest.approx(1.92, abs=0.4)
    assert np.exp(drawn.max()) < 1


def test_the_closed_loop_simulates_surveys_like_the_real_ones(loose_sd):
    totals = []

    def rule(view):
        totals.append(view.indices["spring"].index.sum("age").values[-1])
        return {"catch": 0.5 * float(loose_sd.model.total_catch.iloc[-1])}

    pya4a.evaluate(loose_sd, pya4a.Procedure(rule, estimator=None), horizon=3, draws=60, executor=1)
    real = loose_sd.model.indices["spring"].index.sum("age").values
    assert real.min() / 10 < min(totals) < max(totals) < 10 * real.max()


def test_an_sd_at_its_limit_is_held_and_the_intervals_stand(loose_sd):
    held = loose_sd.bse.index[loose_sd.bse.isna()]
    assert len(held)
    assert (pya4a.simulate(loose_sd, 50, seed=1).params[held].std() < 1e-9).all()
    table = loose_sd.table()
    assert (table.upper / table.estimate).tolist() == pytest.approx(np.exp(1.959964 * table.se_log))
    assert not any("profile" in note for note in loose_sd.notes)


def test_a_loose_curve_is_named_and_its_draws_follow_its_profile():
    fit = curve_fit(9)
    assert fit.bse[SHAPE] > 2
    assert any("the data say little of b of the bevholt curve" in each for each in fit.problems)
    drawn = pya4a.simulate(fit, 2000, seed=1).params
    # The curve of every draw passes through the recruits, although b varies by thousands of times.
    a, b = np.exp(drawn["srmodel.a:(Intercept)"]), np.exp(drawn[SHAPE])
    ssb = float(np.exp(np.log(fit.ssb).mean()))
    assert b.max() > 1000 * b.min()
    assert np.log(a * ssb / (b + ssb) / fit.curve(ssb)).abs().max() < 0.7


def test_a_well_estimated_curve_is_not_doubted(world):
    fit = pya4a.sca(world.stock, world.indices, srmodel="~ricker(CV=0.3)")
    assert not any("say little" in each for each in fit.problems)


def test_intervals_reach_as_far_as_the_profile_of_a_parameter_on_its_bound(on_bound):
    least = on_bound.conf_int().lower["K"]
    there = pya4a.production(*flat_production(), priors={"K": least})
    assert there.nlogl - on_bound.nlogl == pytest.approx(1.92, abs=0.35)
    row = on_bound.table().query("quantity == 'biomass' and year == 2020").iloc[0]
    assert row.lower == pytest.approx(float(there.biomass[-1]), rel=0.15)
    assert row.estimate * np.exp(-1.959964 * row.se_log) == pytest.approx(row.lower)
    assert on_bound.bse[["K", "q"]].isna().all()
    assert on_bound.bse["process_sd"] > 0
    assert any("follow the profile likelihood of K" in note for note in on_bound.notes)


def test_status_does_not_take_a_parameter_on_its_bound_as_known(on_bound):
    with pytest.warns(pya4a.DataWarning, match="probabilities depend on that bound"):
        state = pya4a.status(on_bound)
    assert state.green.iloc[-1] < 0.97
    assert any("depend on that bound" in note for note in state.notes)
    drawn = pya4a.simulate(on_bound, 2000, seed=1).params["K"]
    assert drawn.quantile(0.025) == pytest.approx(on_bound.conf_int().lower["K"], rel=0.3)


def test_an_integrated_fit_allows_for_a_steepness_on_its_bound():
    hake = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
    selectivity = "~logistic(3, 0.5, fixed=TRUE)"
    model = pya4a.IntegratedModel(
        [pya4a.Fleet("trawl", catch=hake.catch_kt, index=hake.cpue, selectivity=selectivity)],
        ages=(1, 12),
        growth={"linf": 111, "k": 0.14, "a": 3.65e-6, "b": 3},
        mat={"a50": 4, "sd": 0.5},
        m=0.21,
        steepness=pya4a.Prior.uniform(0.2, 0.6),
        index_sd=0.1,
        catch_equation="pulse",
    )
    fit = model.fit()
    lower, upper = fit.conf_int().loc["steepness"]
    assert upper == fit.params["steepness"] == pytest.approx(0.6)
    without_prior = fit.nlogl - fit.nlogl_components["priors"]
    assert model.update(steepness=lower).fit().nlogl - without_prior == pytest.approx(1.92, abs=0.1)


def test_draws_far_above_every_estimate_are_named_with_their_cause(hake):
    """FLa4a's default formulas leave the last recruits of Pacific hake next to unknown."""
    fit = pya4a.sca(*hake)
    with pytest.warns(pya4a.DataWarning) as caught:
        future = pya4a.forecast(fit, f_multiplier=1, horizon=10, draws=1000)
    said = " ".join(str(each.message) for each in caught)
    assert float(future.ssb.max() / fit.ssb.max()) > 50
    assert "the data say little of it in 2009" in said
    assert "The numbers at age 2 in 2009 are poorly estimated" in said
    assert "forecast SSB is over 50 times its highest estimate" in future.desc


def test_ordinary_draws_give_no_such_warning(true_fit):
    assert pya4a.simulate(true_fit, 500, seed=1, observation_error=True).notes == []


def production_fit(seed):
    catch, indices, _ = production_truth.simulate(seed, 12, observation_sd=0.3)
    return pya4a.production(catch, indices)


def noisy_plain_fit(seed):
    world = simulation.simulate(seed, years=10, noise=1.2)
    return pya4a.sca(world.stock, world.indices, executor=1)


FITS = {
    "preset": preset_fit,
    "preset_with_curve": lambda seed: preset_fit(seed, srmodel="~bevholt(CV=NA)"),
    "curve": curve_fit,
    "noisy": noisy_plain_fit,
    "production": production_fit,
    "flat_production": lambda seed: pya4a.production(*flat_production(seed)),
}


def drawn_by_each_verb(fit, seed):
    """Yield each verb's name, and a function that gives pairs of its values and their estimates."""
    size = fit.stock.ssb.values
    real = fit.model.observations().groupby("source")["observed"].max()

    def simulated():
        stock, indices = pya4a.simulate(fit, 200, seed=seed, observation_error=True)
        seen = [(each.index.fillna(0), real[name]) for name, each in indices.items()]
        return [(stock.ssb, size), (stock.stock_n, fit.stock.stock_n), *seen]

    def forecast():
        future = pya4a.forecast(fit, f_multiplier=1, horizon=10, draws=200, seed=seed)
        return [(future.ssb, size), (future.stock_n, fit.stock.stock_n)]

    def status():
        state = pya4a.status(fit, fmsy=0.2, ssbmsy=size.max(), draws=200, seed=seed)
        return [(state.ssb_ratio_upper, 1), (state.green, 1)]

    def options():
        return [(pya4a.catch_options(fit, fmsy=0.2, draws=200, seed=seed).ssb, size)]

    def loop():
        procedure = pya4a.Procedure({"f": 0.1}, estimator="perfect")
        result = pya4a.evaluate(fit, procedure, horizon=10, draws=100, seed=seed, executor=1)
        return [(result.table().ssb, size)]

    def self_test():
        runs = pya4a.self_test(fit, 1, seed=seed, executor=1).runs
        return [(runs.estimate[runs.quantity.isin(["ssb", "biomass"])], fit.stock.stock.values)]

    return [simulated, forecast, status, options, loop, self_test]


@pytest.mark.parametrize("kind", FITS)
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]
)
def test_no_verb_draws_a_wild_value_in_silence(kind, seed):
    fit = next(fit for fit in map(FITS[kind], range(10 * seed, 10 * seed + 10)) if fit.converged)
    for verb in drawn_by_each_verb(fit, seed):
        with warnings.catch_warnings(record=True, action="always") as caught:
            pairs = verb()
        is_named = any("its highest" in str(each.message) for each in caught)
        for values, estimates in pairs:
            is_sound = (np.asarray(values) < 1000 * np.max(np.asarray(estimates))).all()
            assert is_sound or is_named, verb.__name__


@pytest.mark.slow
def test_forecasts_of_real_stocks_stay_near_their_estimates(reference):
    far = []
    for path in sorted((reference / "reference/stocks").glob("*.RData")):
        for preset in (None, "state-space"):
            fit = pya4a.sca(pya4a.read_stock(path), pya4a.read_indices(path), preset=preset)
            with warnings.catch_warnings(record=True, action="always") as caught:
                ssb = pya4a.forecast(fit, f_multiplier=1, horizon=10, draws=1000).ssb
            highest = 50 * float(fit.ssb.max())
            if float(ssb.max()) > highest:
                assert any("50 times its highest" in str(each.message) for each in caught)
            if float(ssb.isel(year=slice(-10, None)).max()) > highest:
                far.append((path.stem, preset))
    assert far == [("pacific_hake", None)]


def test_draws_off_a_narrow_ridge_are_named():
    """With no process error, a small change in r or K collapses a stock that was fished down."""
    hake = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
    smooth = pya4a.production(hake.catch_kt, hake.cpue, observation_sd=0.05)
    assert not any("rule out" in note for note in pya4a.simulate(smooth, 10, seed=1).notes)

    catch, indices, _ = production_truth.simulate(3, 22, shape=1, process_sd=0, observation_sd=0.5)
    fit = pya4a.production(catch, indices, form="schaefer", process_error=False)
    with pytest.warns(pya4a.DataWarning, match="have parameters that the data rule out"):
        drawn = pya4a.simulate(fit, 200, seed=1).params
    rises = np.array([-fit.model.loglike(row) - fit.nlogl for _, row in drawn.iterrows()])
    assert (rises > 10).mean() > 0.08


def test_a_profile_towards_a_stock_without_limit_ends_and_is_named():
    world = simulation.simulate(12, years=16, plusgroup=False, first_age=2)
    formulas = simulation.TRUE_FORMULAS | {"srmodel": "~bevholt(CV=0.3)"}
    fit = pya4a.sca(world.stock.window(end=2004), world.indices, **formulas)
    with pytest.warns(pya4a.DataWarning, match="cannot be followed over its 95% interval"):
        drawn = pya4a.simulate(fit, 100, seed=1)
    assert np.isfinite(drawn.stock.ssb).all()
    assert any("times its highest estimate" in note for note in drawn.notes)
