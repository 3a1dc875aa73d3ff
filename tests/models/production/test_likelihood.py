import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pya4a
from pya4a import Prior
from pya4a.models.production.search import first_values, search
from tests.models.production.truth import simulate, surplus

pytestmark = pytest.mark.filterwarnings("ignore::pya4a.FitWarning", "ignore::pya4a.DataWarning")
SHAPES = {"fox": None, "schaefer": 1, "pella_tomlinson": 2}


@pytest.mark.parametrize("case", range(8))
def test_tmb_is_matched(reference, namibia, case):
    peer = json.loads((reference / "reference/production.json").read_text())[case]
    albacore = pd.read_csv(reference / "files/tables/south_atlantic_albacore.csv", index_col=0)
    data = namibia if peer["data"] == "namibian_hake" else (albacore.catch_kt, albacore.cpue)
    sd = None if peer["observation_sd"] == "estimated" else peer["observation_sd"]
    fit = pya4a.production(*data, form=peer["form"], observation_sd=sd)
    assert fit.converged
    assert fit.nlogl == pytest.approx(peer["nlogl"], abs=0.01)
    np.testing.assert_allclose(fit.biomass, peer["biomass"], rtol=0.01)
    for name, value in peer["estimates"].items():
        if name == "process_sd" and value < 1e-4:
            assert fit.params[name] < 1e-4
            assert "process sd goes to zero" in fit.problems[0]
        else:
            assert fit.params[name] == pytest.approx(value, rel=0.01)
            error = fit.bse[name] / fit.params[name]
            assert error == pytest.approx(peer["se_of_log"][name], rel=0.01)
    assert len(fit.problems) == (peer["estimates"]["process_sd"] < 1e-4)


def integrated(catch, index, values, shape):
    """The marginal nlogl by quadrature, and the mean and sd of the last log biomass."""
    grid = np.linspace(np.log(200), np.log(2500), 900)
    states, mass = np.log([values["K"]]), np.ones(1)
    for year in catch.index:
        mass = mass * stats.norm.pdf(np.log(index[year] / values["q"]), states, 0.1)
        if year < catch.index[-1]:
            biomass = np.exp(states)
            left = biomass + surplus(biomass, values["r"], values["K"], shape) - catch[year]
            steps = stats.norm.pdf(grid[:, None], np.log(left.clip(1e-9)), values["process_sd"])
            states, mass = grid, steps @ mass * (grid[1] - grid[0])
    mean = np.average(states, weights=mass)
    return -np.log(mass.sum()), mean, np.average((states - mean) ** 2, weights=mass) ** 0.5


@pytest.mark.parametrize("form", SHAPES)
def test_laplace_agrees_with_quadrature(form):
    shape = SHAPES[form]
    catch, indices, _ = simulate(1, 9, shape=shape)
    fixed = {"r": 0.35, "K": 1000} | ({"shape": 2} if shape == 2 else {})
    fit = pya4a.production(
        catch, indices.cpue, form=form, process_error=0.08, observation_sd=0.1, priors=fixed
    )
    nlogl, mean, sd = integrated(catch, indices.cpue, fit.params, shape)
    assert fit.nlogl == pytest.approx(nlogl, abs=0.01)
    assert np.log(fit.biomass[-1]) == pytest.approx(mean, abs=0.005)

    # The interval is the state's own spread, and what it takes from that of q.
    def last(change):
        moved = {**fit.params, "q": fit.params["q"] * change}
        return integrated(catch, indices.cpue, moved, shape)[1]

    slope = (last(np.exp(0.01)) - last(np.exp(-0.01))) / 0.02
    expected = np.hypot(sd, slope * fit.bse["q"] / fit.params["q"])
    found = fit.table().query("quantity == 'biomass'").se_log.iloc[-1]
    assert found == pytest.approx(expected, rel=0.01)
    assert found > 1.03 * sd


def test_without_process_error_it_is_the_plain_likelihood(namibia):
    catch, cpue = namibia
    prior = Prior.lognormal(-1, 0.3)
    fit = pya4a.production(
        catch, cpue, process_error=False, fixed_cv=0.05, depletion=0.9, priors={"r": prior}
    )
    values, biomass = fit.params, [0.9 * fit.params["K"]]
    for taken in catch.iloc[:-1]:
        biomass.append(biomass[-1] + surplus(biomass[-1], values["r"], values["K"], None) - taken)
    sd = np.hypot(0.05, values["observation_sd"])
    expected = {
        "cpue": -stats.norm.logpdf(np.log(cpue / values["q"] / biomass), 0, sd).sum(),
        "process": 0,
        "priors": -stats.lognorm.logpdf(values["r"], 0.3, scale=np.exp(-1)),
    }
    assert fit.nlogl_components.to_dict() == pytest.approx(expected, abs=1e-4)
    assert fit.nlogl == pytest.approx(fit.nlogl_components.sum())
    np.testing.assert_allclose(fit.biomass, biomass, rtol=1e-5)


@pytest.mark.parametrize("form", SHAPES)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"process_error": False, "fixed_cv": {"cpue": 0.05}},
        {"depletion": "estimate", "priors": "uniform"},
        {"priors": {"process_sd": Prior.gamma(2, 20), "q[cpue]": Prior.lognormal(-4, 1)}},
    ],
)
def test_gradients_match_finite_differences(form, settings):
    fit = pya4a.production(*simulate(2, 25, shape=SHAPES[form])[:2], form=form, **settings)
    random = np.random.default_rng(0)
    for objective, x in ((fit.objective, fit.optimum.x), fit.simulator.posterior()):
        x = (x + 0.02 * random.normal(size=len(x))).clip(objective.lower + 1e-3, objective.upper)
        differences = [
            (objective.at(x + step).value - objective.at(x - step).value) / 2e-6
            for step in 1e-6 * np.eye(len(x))
        ]
        np.testing.assert_allclose(objective.at(x).gradient(), differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("form", SHAPES)
def test_data_without_error_give_back_the_truth(form):
    shape = SHAPES[form]
    catch, indices, biomass = simulate(
        0, 40, shape=shape, process_sd=0, observation_sd=0, depletion=0.6
    )
    fit = pya4a.production(
        catch, indices, form=form, process_error=False, observation_sd=0.01, depletion="estimate"
    )
    truth = {"r": 0.35, "K": 1000, "q[cpue]": 0.01, "q[survey]": 3, "depletion": 0.6}
    assert fit.params[list(truth)].to_dict() == pytest.approx(truth, rel=1e-3)
    assert fit.params.get("shape", 2) == pytest.approx(2, rel=1e-3)
    np.testing.assert_allclose(fit.biomass, biomass, rtol=1e-3)
    assert fit.problems == []
    levels = np.linspace(1, 1000, 100_000)
    curve = surplus(levels, 0.35, 1000, shape)
    peak = curve.max(), levels[curve.argmax()], curve.max() / levels[curve.argmax()]
    assert (fit.msy, fit.bmsy, fit.fmsy) == pytest.approx(peak, rel=1e-3)


@pytest.mark.slow
def test_noisy_data_give_back_the_truth():
    truth = pd.Series(
        {"r": 0.35, "K": 1000, "q[cpue]": 0.01, "process_sd": 0.08, "observation_sd": 0.1}
    )
    estimates, covered = [], []
    for seed in range(25):
        catch, indices, biomass = simulate(seed, 200)
        fit = pya4a.production(catch, indices)
        assert fit.converged
        estimates.append(fit.params[truth.index])
        table = fit.table().query("quantity == 'biomass'")
        covered.append(biomass.between(table.lower.values, table.upper.values).mean())
    np.testing.assert_allclose(np.median(estimates, axis=0), truth, rtol=0.08)
    assert 0.88 < np.mean(covered) < 0.99


@pytest.mark.parametrize("form", ["fox", "schaefer"])
@pytest.mark.parametrize("process_error", [True, False])
def test_a_search_that_starts_with_too_few_fish(namibia, form, process_error):
    settings = {"form": form, "process_error": process_error, "observation_sd": 0.08}
    starts = {"K": Prior.uniform(200, 2e4, start=400), "r": Prior.uniform(0.01, 2, start=0.05)}
    fit = pya4a.production(*namibia, priors=starts, **settings)
    assert np.isfinite([fit.nlogl, *fit.params, *fit.biomass.values]).all()
    assert fit.converged
    np.testing.assert_allclose(fit.params, pya4a.production(*namibia, **settings).params, rtol=1e-3)


@pytest.mark.parametrize("form", SHAPES)
def test_no_start_gives_nan(namibia, form):
    model, random = pya4a.ProductionModel(*namibia, form=form), np.random.default_rng(1)
    for r, capacity in np.exp(random.uniform(np.log([0.02, 200]), np.log([1, 3000]), (8, 2))):
        with np.errstate(all="ignore"):
            start = first_values(model.objective.coordinates, {"r": r, "K": capacity})
            assert np.isfinite(search(model.objective, start).value)


def test_a_catch_that_takes_the_whole_stock_is_a_problem(namibia):
    fit = pya4a.production(*namibia, process_error=False, priors={"K": 1000, "r": 0.1})
    assert np.isfinite(fit.nlogl)
    assert any("takes all of the biomass" in problem for problem in fit.problems)


def test_the_shape_and_r_cannot_be_told_apart(namibia):
    fit = pya4a.production(*namibia, form="pella_tomlinson", observation_sd=0.05)
    assert "the shape and r cannot be told apart" in fit.problems[0]
    assert fit.update(priors={"shape": Prior.lognormal(0, 0.2)}).problems == []


def test_an_optimum_with_no_observation_error_is_passed_over_and_told_of(namibia):
    fit = pya4a.production(*namibia)
    assert fit.optima.nlogl.tolist() == pytest.approx([-18.782, -16.880], abs=1e-3)
    assert fit.optima.chosen.tolist() == [False, True]
    assert "passed over, since the indices are fitted with no error" in fit.notes[0]


@pytest.mark.parametrize("seed", [12, 16, 17, 35])
def test_the_lower_of_two_sound_optima_is_found(seed):
    catch, indices, _ = simulate(seed, 25, process_sd=0.05, observation_sd=0.05)
    fit = pya4a.production(catch, indices.cpue, observation_sd=0.05)
    held = [fit.update(process_error=sd).nlogl for sd in np.linspace(0, 0.12, 13)]
    assert len(fit.optima) == 2
    assert fit.nlogl <= min(held) + 1e-6


def test_units_only_rescale(namibia, fox):
    fit = pya4a.production(namibia[0] * 1e6, namibia[1] / 1e3, observation_sd=0.05)
    np.testing.assert_allclose(fit.params / fox.params, [1, 1e6, 1e-9, 1, 1], rtol=1e-5)
    assert fit.nlogl == pytest.approx(fox.nlogl)
