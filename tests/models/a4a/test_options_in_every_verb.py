"""Small fits that each combine several options, put through the functions of a fit."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a import Index
from pya4a.assessment.draws import Draws
from tests.simulation import TRUE_FORMULAS, simulate

WORLD = simulate(ages=5, years=16, surveys=2)
AGES, YEARS = np.arange(1, 6), np.arange(1990, 2006)
SURVEY_AGES, SURVEY_YEARS = AGES[:4], YEARS[3:]
LANDED = np.array([0.2, 0.5, 0.8, 1, 1])[:, None]
CATCH_WT = WORLD.stock.catch_wt.values
BY_AGE = dict.fromkeys(WORLD.indices, "~factor(age)")
KNOWN_CORRELATION = 0.6 ** abs(SURVEY_AGES[:, None] - SURVEY_AGES)
WEIGHTS = pd.DataFrame(np.random.default_rng(1).uniform(0.3, 3, (4, 13)), SURVEY_AGES, SURVEY_YEARS)
EARLY_SDS = pd.DataFrame(0.5, SURVEY_AGES, SURVEY_YEARS[:5])
MODELLED = ("stock_wt", "catch_wt", "mat", "m")


def with_discards(stock):
    landings = stock.catch_n * LANDED
    return stock.replace(
        landings_n=landings,
        discards_n=stock.catch_n - landings,
        landings_wt=stock.catch_wt,
        discards_wt=stock.catch_wt,
    )


def without_ages(kind, values, seed):
    errors = np.random.default_rng(seed).lognormal(0, 0.05, len(YEARS))
    return Index(pd.Series(values * errors, YEARS), kind=kind, startf=0)


STOCK = with_discards(WORLD.stock)
CAUGHT = WORLD.catch_n * CATCH_WT
SELECTED = WORLD.stock_n * CATCH_WT * WORLD.harvest / WORLD.harvest.sum(axis=0)
TOTALS = {
    "landed": without_ages("landings", (CAUGHT * LANDED).sum(axis=0), 1),
    "caught": without_ages("yield", CAUGHT.sum(axis=0), 2),
    "effort": without_ages("fbar", 3 * WORLD.harvest[1:4].mean(axis=0), 3),
    "cpue": without_ages("exploitable", SELECTED.sum(axis=0), 4),
}


def plain():
    return pya4a.sca(
        STOCK,
        WORLD.indices | TOTALS,
        **TRUE_FORMULAS,
        qmodel=BY_AGE,
        srmodel="~sharp_hockey(CV=0.3)",
        weights={"survey": WEIGHTS},
        sd={"survey1": EARLY_SDS},
        q_power={"survey": "~1"},
        catch_totals=["caught"],
        tied=[["vmodel[landed]", "vmodel[effort]"]],
        fixed={"qmodel[landed]:(Intercept)": 0.0},
    )


def variance_power():
    """The catch's variance is in proportion to its mean to the power of 1.5."""
    return pya4a.sca(
        STOCK,
        WORLD.indices,
        **TRUE_FORMULAS,
        qmodel=BY_AGE,
        vmodel="~1",
        srmodel="~geomean(CV=0.3, a=~factor(year > 1999))",
        variance_power={"catch": "~1"},
        fixed={"variance_power[catch]:(Intercept)": np.log(0.5)},
        tied=[["qmodel[survey]", "qmodel[survey1]"]],
    )


def states():
    return pya4a.sca(
        STOCK,
        WORLD.indices | {"landed": TOTALS["landed"]},
        fmodel="~factor(age) + rw(year)",
        n1model="~factor(age)",
        qmodel=BY_AGE,
        vmodel={"catch": "~1"},
        srmodel="~geomean(CV=NA, a=~factor(year > 1999))",
        process="~1",
        weights={"survey": WEIGHTS},
        known_correlation={"survey": dict.fromkeys(SURVEY_YEARS[5:], KNOWN_CORRELATION)},
        correlation={"survey1": "unstructured", "catch": "~1"},
        q_power={"survey1": "~1"},
        catch_totals=["landed"],
        tied=[["vmodel[survey]", "vmodel[survey1]"]],
        fixed={"process:(Intercept)": -3.0},
    )


def biology():
    """All the biology is modelled, with some gaps, and the surveys run into an extra year."""
    random = np.random.default_rng(2)
    trend = np.exp(0.2 * np.sin(np.arange(len(YEARS)) / 3))
    stock_wt = STOCK.stock_wt * trend
    stock_wt[:, 14] = np.nan
    mat = STOCK.mat.clip(0.1, 0.8) * trend * random.uniform(0.97, 1.02, STOCK.mat.shape)
    stock = STOCK.replace(stock_wt=stock_wt, mat=mat, m=STOCK.m * trend)
    return pya4a.sca(
        stock.window(end=2004),
        WORLD.indices | {"eggs": WORLD.eggs},
        fmodel="~separable(year, by=pmin(age, 4))",
        n1model="~factor(age)",
        qmodel=BY_AGE,
        srmodel="~rw(year)",
        process="~1",
        fixed={"process:(Intercept)": -3.0},
        extra_year=True,
        biology=dict.fromkeys(MODELLED, "~field()"),
    )


def auto():
    """The preset, with one of its parts taken out."""
    return pya4a.sca(STOCK, WORLD.indices, preset="auto", qmodel={"survey1": "~ . - iid(year)"})


@functools.cache
def fitted(make):
    fit = make()
    assert fit.converged, fit.problems
    return fit


def slow(make):
    return pytest.param(make, marks=pytest.mark.slow)


every_fit = pytest.mark.parametrize(
    "make", [plain, variance_power, slow(states), slow(biology), slow(auto)]
)


def normal_draws(fit, count):
    """Draw from the normal approximation alone, which is much quicker than `simulate`."""
    random, simulator = np.random.default_rng(0), fit.simulator
    root = simulator.root()
    x = simulator.centre[:, None] + root @ random.standard_normal((root.shape[1], count))
    return Draws(fit, x)


def repeated_estimates(fit, count):
    """Return draws that are all the same, so that only the observations vary."""
    return Draws(fit, np.tile(fit.simulator.centre[:, None], count))


def ssb_of(stock):
    spawning = np.exp(-0.2 * stock.harvest - 0.3 * stock.m)
    return (stock.stock_n * spawning * stock.stock_wt * stock.mat).sum("age")


@every_fit
def test_the_printed_model_gives_the_same_fit(make):
    fit = fitted(make)
    names = {"pya4a": pya4a, "model": fit.model}
    exec(str(fit.model), names)
    pd.testing.assert_series_equal(names["fit"].params, fit.params, rtol=1e-6)


def test_a_printed_model_keeps_an_empty_setting_that_makes_it_state_space():
    model = pya4a.A4aModel(STOCK, WORLD.indices, **TRUE_FORMULAS, correlation={"catch": None})
    assert "correlation={}," in str(model)


@pytest.mark.slow
@every_fit
def test_a_saved_or_pickled_fit_is_the_same(make, tmp_path):
    fit = fitted(make)
    pya4a.save(fit, tmp_path / "fit.nc")
    for copy in (pya4a.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert str(copy.model) == str(fit.model)
        pd.testing.assert_frame_equal(copy.table(), fit.table(), rtol=1e-6)
        assert copy.model.loglike(fit.params) == pytest.approx(-fit.nlogl)


@every_fit
def test_refits_converge_near_the_fit(make):
    fit = fitted(make)
    (peel,) = pya4a.retro(fit, peels=1, executor=1).fits.values()
    assert peel.converged
    assert (peel.model.fixed, peel.model.tied) == (fit.model.fixed, fit.model.tied)
    np.testing.assert_allclose(peel.ssb[:8], fit.ssb[:8], rtol=0.2)
    assert pya4a.hindcast(fit, peels=1, executor=1).mase.between(0, 2).all()
    assert abs(pya4a.self_test(fit, 1, seed=1, executor=1).bias.ssb) < 0.3


@pytest.mark.parametrize("make", [plain, variance_power, slow(states)])
def test_each_index_can_be_left_out(make):
    refits = pya4a.leave_one_out(fitted(make), executor=1)
    assert not refits.failed
    assert (refits.changes.ssb.abs() < 0.3).all()


@every_fit
def test_the_estimates_go_to_r_with_a_warning_of_what_cannot(make, tmp_path):
    fit = fitted(make)
    with pytest.warns(pya4a.DataWarning, match="plain a4aFit") as caught:
        pya4a.write_r(fit, tmp_path / "fit.rds")
    np.testing.assert_allclose(pya4a.read_r(tmp_path / "fit.rds").harvest, fit.harvest)
    is_told = any("cannot hold the modelled stock_wt" in str(each.message) for each in caught)
    assert is_told == (make is biology)


@pytest.mark.slow
@every_fit
def test_the_report_is_written(make, tmp_path):
    pya4a.write_report(fitted(make), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "</html>" in page
    assert ("the advice use the modelled stock_wt" in page) == (make is biology)


@pytest.mark.parametrize("make", [variance_power, slow(states)])
def test_an_observation_that_was_given_a_low_weight_is_no_problem_of_the_fit(make):
    weights = WEIGHTS.copy()
    weights.loc[2, 2001] = 1e-4
    fit = fitted(make).update(weights={"survey": weights})
    assert fit.sd["survey"].sel(age=2, year=2001) > 2
    assert not fit.problems


def test_weights_do_not_hide_that_a_whole_index_is_ignored():
    survey = WORLD.indices["survey"]
    noise = np.random.default_rng(4).lognormal(0, 4, survey.index.shape)
    indices = WORLD.indices | {"survey": survey.replace(index=survey.index * noise)}
    fit = pya4a.sca(STOCK, indices, **TRUE_FORMULAS, weights={"survey": WEIGHTS / 100})
    assert "the sd of survey is over 2" in " ".join(fit.problems)


def test_a_hindcast_keeps_the_total_of_a_year_with_no_catch_at_age():
    stock = STOCK.replace(catch_n=STOCK.catch_n.where(STOCK.catch_n.year < 2005))
    fit = fitted(plain).update(stock=stock)
    hindcast = pya4a.hindcast(fit, peels=1, executor=1)
    assert hindcast.fits[2005].model.indices["caught"] == TOTALS["caught"]
    assert "caught" not in hindcast.mase
    assert hindcast.table.predicted.notna().all()


def test_simulated_data_keep_the_landed_shares_of_a_year_with_no_catch_at_age():
    has_ages = STOCK.catch_n.year < 2005
    stock = STOCK.replace(
        catch_n=STOCK.catch_n.where(has_ages),
        landings_n=STOCK.landings_n.where(has_ages, STOCK.landings_n / STOCK.catch_n),
        discards_n=STOCK.discards_n.where(has_ages, STOCK.discards_n / STOCK.catch_n),
    )
    fit = fitted(plain).update(stock=stock)
    data = pya4a.simulate(fit, 1, seed=1, observation_error=True)
    np.testing.assert_allclose(data.stock.landings_n.sel(year=2005).values.ravel(), LANDED[:, 0])
    assert fit.update(stock=data.stock, indices=data.indices).converged


def test_a_peel_may_end_before_the_weights_and_the_last_period_start():
    fit = fitted(variance_power).update(
        weights={"survey": WEIGHTS[[2004, 2005]]},
        srmodel="~geomean(CV=0.3, a=~factor(year > 2003))",
    )
    peel = pya4a.retro(fit, peels=2, hold_k=True, executor=1).fits[2003]
    same = peel.update(weights=None, srmodel="~geomean(CV=0.3)")
    assert peel.nlogl == pytest.approx(same.nlogl)


@pytest.mark.parametrize("make", [variance_power, slow(states)])
def test_a_forecast_has_the_mean_recruitment_of_the_last_period(make):
    fit = fitted(make)
    last_period = np.exp(np.log(fit.recruitment.sel(year=slice(2000, None))).mean())
    forecast = pya4a.forecast(fit, f=0.2)
    np.testing.assert_allclose(forecast.stock_n.sel(age=1, year=2007), last_period, rtol=1e-3)
    assert "the last period, from 2000" in forecast.desc


def test_a_recent_trend_in_recruitment_is_not_taken_for_a_period():
    srmodel = "~geomean(CV=0.3, a=~pmax(year - 1999, 0))"
    fit = pya4a.sca(STOCK, WORLD.indices, **TRUE_FORMULAS, srmodel=srmodel)
    forecast = pya4a.forecast(fit, f=0.2)
    assert "period" not in forecast.desc
    all_years = np.exp(np.log(fit.recruitment.sel(year=slice(1991, None))).mean())
    np.testing.assert_allclose(forecast.stock_n.sel(age=1, year=2007), all_years, rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "meaning"),
    [
        ("landed", "the landings in weight"),
        ("caught", "the catch in weight"),
        ("effort", "Fbar"),
        ("cpue", "exploitable biomass"),
    ],
)
def test_other_models_refuse_the_kinds_of_index_that_only_sca_has(name, meaning):
    indices = {name: TOTALS[name]}
    start = f'The index {name} has kind="{TOTALS[name].kind}", so it measures {meaning}. '
    with pytest.raises(pya4a.DataError, match=start + "A production model has no equation"):
        pya4a.ProductionModel(pd.Series(CAUGHT.sum(axis=0), YEARS), indices)
    with pytest.raises(pya4a.DataError, match=start + "The integrated model has no equation"):
        pya4a.IntegratedModel.from_stock(STOCK, indices)


def test_a_change_of_period_is_not_taken_for_variation_in_recruitment():
    levels = iter(np.where(np.arange(1991, 2014) > 2005, 1e4, 1e5))
    world = simulate(curve=lambda ssb: next(levels))
    srmodel = "~geomean(CV=0.5, a=~factor(year > 2005))"
    fit = pya4a.sca(world.stock, world.indices, **TRUE_FORMULAS, srmodel=srmodel)
    recruits = pya4a.forecast(fit, f=0.2, draws=500, seed=1).stock_n.sel(age=1, year=2015)
    assert float(np.log(recruits).mean()) == pytest.approx(np.log(1e4), abs=0.25)
    assert float(np.log(recruits).std()) < 0.6


@pytest.mark.slow
def test_the_ssb_of_the_stock_and_its_draws_is_from_the_modelled_biology():
    fit = fitted(biology)
    for slot in MODELLED:
        assert not np.allclose(getattr(fit.stock, slot), getattr(fit.model.stock, slot))
    np.testing.assert_allclose(ssb_of(fit.stock), fit.ssb[:-1])
    draws = normal_draws(fit, 5)
    assert (draws.stock.stock_wt.std("iter") > 0).all()
    np.testing.assert_allclose(ssb_of(draws.stock), draws.trajectories["ssb"][:-1])


@pytest.mark.slow
def test_a_forecast_has_the_extra_years_biology_and_then_the_modelled_means():
    fit = fitted(biology)
    draws = normal_draws(fit, 5)
    for source, stock, ssb in (
        (fit, fit.stock, fit.ssb[-1]),
        (draws, draws.stock, draws.trajectories["ssb"][-1]),
    ):
        forecast = pya4a.forecast(source, f_multiplier=1, horizon=2)
        np.testing.assert_allclose(forecast.ssb.sel(year=2005), ssb_of(forecast).sel(year=2005))
        # The fit's own F in the extra year may differ from the last one, and spawning is early.
        np.testing.assert_allclose(forecast.ssb.sel(year=2005), ssb, rtol=0.05)
        for slot in ("stock_wt", "mat", "m"):
            recent = getattr(stock, slot).sel(year=slice(2002, 2004)).mean("year")
            np.testing.assert_allclose(getattr(forecast, slot).sel(year=2006), recent)
        state = fit.simulator.state(getattr(source, "coordinates", fit.simulator.centre[:, None]))
        for slot in ("stock_n", "stock_wt", "mat", "m"):
            first = getattr(forecast, slot).sel(year=2005)
            np.testing.assert_allclose(first, getattr(state, slot)[:, -1].squeeze())


@pytest.mark.slow
def test_simulated_observations_have_the_models_sds_and_correlations():
    fit = fitted(states)
    x = np.tile(fit.simulator.centre[:, None], 1500)
    indices = Draws(fit, x, fit.simulator.observed(x, np.random.default_rng(0))).indices
    errors = np.log(indices["survey"].index / fit.index["survey"])
    sd = np.exp(fit.params["vmodel[survey]:(Intercept)"]) / np.sqrt(WEIGHTS)
    np.testing.assert_allclose(errors.std("iter"), sd, rtol=0.08)
    np.testing.assert_allclose(np.corrcoef(errors.sel(year=2005)), KNOWN_CORRELATION, atol=0.08)
    np.testing.assert_allclose(np.corrcoef(errors.sel(year=1993)), np.eye(4), atol=0.08)


def observed_in_a_loop(fit, f, count=1000):
    """Return the truth of 2006 at this F, and the stocks and indices that a rule then sees."""
    seen, recruitment = [], 7e4
    truth = pya4a.forecast(fit, f=f, recruitment=recruitment, horizon=1).window(2006, 2006)

    def rule(view):
        if view.year == 2007:
            seen.append((view.stock, view.indices))
        return {"catch": float(truth.catch.sum())}

    procedure = pya4a.Procedure(rule, estimator=None, lag=1)
    options = {"recruitment": recruitment, "intermediate": False, "horizon": 2, "executor": 1}
    pya4a.evaluate(repeated_estimates(fit, count), procedure, **options)
    return truth, *zip(*seen, strict=True)


def last_logs(tables):
    return np.log([each.slots.main.grid[:, -1] for each in tables])


@pytest.mark.slow
def test_a_closed_loop_observes_each_kind_of_index_with_its_power_and_weights():
    fit = fitted(plain)
    truth, _, indices = observed_in_a_loop(fit, 0.3)
    n, f, m, caught, weight = (
        getattr(truth, slot).values[:, 0]
        for slot in ("stock_n", "harvest", "m", "catch_n", "catch_wt")
    )
    power = np.exp(fit.params["q_power[survey]:(Intercept)"])
    amounts = {
        "survey": (n * np.exp(-0.5 * (f + m)))[:4] ** power,
        "landed": (caught * weight * LANDED[:, 0]).sum(),
        "caught": (caught * weight).sum(),
        "effort": 0.3,
        "cpue": (n * weight * f / f.sum()).sum(),
    }
    for name, amount in amounts.items():
        logs = last_logs(each[name] for each in indices)
        q = fit.catchability[name].sel(year=2005).values.ravel()[: np.size(amount)]
        sd = fit.sd[name].sel(year=2005).values.ravel()
        assert (abs(logs.mean(axis=0) - np.log(q * amount)) < 4 * sd / np.sqrt(len(logs))).all()
        np.testing.assert_allclose(logs.std(axis=0), sd, rtol=0.1)
    weighted = np.exp(fit.params["vmodel[survey]:(Intercept)"]) / np.sqrt(WEIGHTS[2005])
    np.testing.assert_allclose(fit.sd["survey"].sel(year=2005), weighted)


@pytest.mark.slow
def test_a_variance_follows_the_mean_in_a_closed_loop():
    fit = fitted(variance_power)
    truth, stocks, _ = observed_in_a_loop(fit, 0.01)
    alpha = np.exp(fit.params["vmodel[catch]:(Intercept)"])
    sd = np.sqrt(np.log1p(alpha * truth.catch_n.values[:, 0] ** -0.5))
    assert (sd > 1.5 * fit.sd["catch"].sel(year=2005)).all()
    np.testing.assert_allclose(last_logs(stocks).std(axis=0), sd, rtol=0.1)


def test_later_data_take_the_sds_and_weights_of_the_last_observed_year():
    fit = fitted(plain)
    _, (stock, _), (indices, _) = observed_in_a_loop(fit, 0.3, count=2)
    later = fit.model.with_data(stock, indices, hold_k=True).fit()
    estimated = np.exp(later.params["vmodel[survey1]:(Intercept)"])
    np.testing.assert_allclose(later.sd["survey1"].sel(year=slice(None, 1997)), 0.5)
    np.testing.assert_allclose(later.sd["survey1"].sel(year=slice(1998, None)), estimated)
    np.testing.assert_allclose(*later.sd["survey"].sel(year=[2005, 2006]).T)


@pytest.mark.filterwarnings("error::pya4a.FitWarning")
@every_fit
def test_a_closed_loop_refits_the_model(make):
    draws = repeated_estimates(fitted(make), 1)
    procedure = pya4a.Procedure({"f": 0.25}, lag=1)
    result = pya4a.evaluate(draws, procedure, horizon=2, executor=1)
    np.testing.assert_allclose(result.table().query("year >= 2007").fbar, 0.25, rtol=0.3)


@pytest.mark.slow
def test_process_residuals_are_standard_normal_if_the_model_is_right():
    random = np.random.default_rng(3)
    ages, years = np.arange(1, 7), np.arange(1960, 2020)
    correlation = 0.7 ** abs(ages[:, None] - ages)
    steps = 0.1 * np.linalg.cholesky(correlation) @ random.normal(size=(6, 60))
    f = 0.3 * np.exp(steps.cumsum(axis=1))
    n = np.empty(f.shape)
    n[:, 0] = 1e5 * np.exp(-0.5 * ages)
    for year in range(1, 60):
        left = n[:, year - 1] * np.exp(-f[:, year - 1] - 0.2)
        n[1:, year] = np.append(left[:-2], left[-2:].sum()) * random.lognormal(0, 0.15, 5)
        n[0, year] = n[0, year - 1] * random.lognormal(0, 0.3)

    def observed(values):
        return pd.DataFrame(values * random.lognormal(0, 0.1, values.shape), ages, years)

    stock = pya4a.Stock(
        observed(f / (f + 0.2) * (1 - np.exp(-f - 0.2)) * n),
        **dict.fromkeys(("catch_wt", "stock_wt", "mat"), 1.0),
        **dict.fromkeys(("harvest_spwn", "m_spwn"), 0.0),
        m=0.2,
        plusgroup=True,
    )
    fit = pya4a.sca(
        stock,
        {"survey": Index(observed(0.01 * n), startf=0, endf=0)},
        fmodel='~rw(year, by=age, cor="ar1")',
        qmodel="~1",
        srmodel="~rw(year)",
        n1model="~factor(age)",
        vmodel="~1",
        process="~1",
    )
    for process, rows in pya4a.process_residuals(fit).groupby("process"):
        values = rows.pivot(index="year", columns="age", values="residual").to_numpy()
        se = 1 / np.sqrt(values.size)
        assert abs(values.mean()) < 3 * se, process
        assert abs(values.std() - 1) < 3 * se / np.sqrt(2), process
        assert abs((values[1:] * values[:-1]).mean()) < 3 * se, process
        assert abs((values[:, 1:] * values[:, :-1]).sum() / values.size) < 3 * se, process
