"""The presets, their parts, and the correlated survival of preset="auto" in forecasts."""

import numpy as np
import pytest

import pya4a
from pya4a.assessment.draws import Draws
from tests.state_space_simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::pya4a.DataWarning")
WORLD = simulate("rough", 3, ages=6, years=25)
YEAR_EFFECT = "qmodel[spring]:iid(year):log sd:(Intercept)"
SURVIVAL = {"process:(Intercept)": np.log(0.2), "correlation[survival]": 0.7}


def model(**settings):
    return pya4a.A4aModel(WORLD.stock, WORLD.indices, **{"preset": "auto"} | settings)


def names(**settings):
    return set(model(**settings).start_params.index)


@pytest.fixture(scope="module")
def correlated():
    return model(fixed=SURVIVAL).fit()


def test_auto_is_the_model_that_the_manual_writes_out():
    """Saved fits depend on this, so it must never change."""
    written = model(
        preset=None,
        fmodel='~rw(year, by=pmin(age, 5), cor="ar1")',
        srmodel="~ar1(year)",
        n1model="~factor(age)",
        qmodel="~factor(age) + iid(year, max_sd=0.2)",
        vmodel={"catch": "~1", "spring": "~factor(age == 1)", "autumn": "~1"},
        process="~1",
        correlation={"catch": "ar1", "survival": "ar1"},
    )
    assert model().formulas == written.formulas
    params = written.start_params
    assert model().loglike(params) == written.loglike(params)


@pytest.mark.parametrize(
    ("settings", "gone"),
    [
        ({"correlation": {"catch": "iid"}}, {"correlation[catch]"}),
        ({"correlation": {"survival": "iid"}}, {"correlation[survival]"}),
        ({"process": "none"}, set(SURVIVAL)),
        ({"qmodel": {"spring": "~ . - iid(year)"}}, {YEAR_EFFECT}),
        ({"qmodel": "~.-iid(year)"}, {YEAR_EFFECT, YEAR_EFFECT.replace("spring", "autumn")}),
        ({"vmodel": "~ . - factor(age == 1)"}, {"vmodel[spring]:factor(age == 1)TRUE"}),
    ],
)
def test_each_part_can_be_switched_off_alone_and_stays_off_in_a_peel(settings, gone):
    assert names(**settings) == names() - gone
    assert gone <= names()
    peel = model(**settings).peel(2015, hold_k=False, hide_last=False)
    assert set(peel.start_params.index) == names() - gone


def test_a_term_can_be_added_to_a_presets_formula():
    formulas = model(preset="state-space", fmodel="~ . + iid(year)").formulas
    assert formulas["fmodel"] == '~rw(year, by = pmin(age, 5), cor = "ar1") + iid(year)'


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"preset": "best"}, 'preset must be "auto", "state-space" or None'),
        ({"qmodel": "~ . - rw(year)"}, r"cannot be taken away, as the terms are factor\(age\)"),
        ({"qmodel": "~ . + iid(year)"}, r"iid\(year\) is there already"),
        ({"qmodel": "~ . - iid(year)", "preset": None}, "give preset too"),
        ({"process": "none", "preset": None}, "With no preset, leave it out"),
        ({"process": False}, "process"),
        ({"qmodel": "~ . * year"}, "After the dot, add terms or take them away"),
        ({"correlation": {"survival": "~1"}}, 'survival is "iid", "cs" or "ar1"'),
        ({"correlation": {"survival": "ar1"}, "process": "none"}, "needs deviations in it"),
        ({"qmodel": "~iid(year, sd=0.1, max_sd=0.2)"}, "cannot go with 'sd'"),
        ({"qmodel": "~iid(year, max_sd=0)"}, "from 0.01 to 10"),
    ],
    ids=str,
)
def test_a_wrong_part_is_named(settings, message):
    with pytest.raises(pya4a.Error, match=message):
        model(**settings)


def test_an_sd_at_its_max_sd_gives_the_fit_of_that_fixed_sd_and_a_note():
    limited, fixed = (
        model(qmodel={"autumn": f"~factor(age) + iid(year, {option}=0.05)"})
        for option in ("max_sd", "sd")
    )
    fit = limited.fit()
    assert fit.converged
    assert not fit.problems
    assert "reaches its max_sd of 0.05, and is held there" in " ".join(fit.notes)
    expected = fixed.fit().table()
    np.testing.assert_allclose(fit.table().estimate, expected.estimate, rtol=1e-4)
    np.testing.assert_allclose(fit.table().se_log, expected.se_log, rtol=1e-2)


def assert_survival_is_correlated(stock):
    """Recover the deviations of the last year from the cohorts, without the plus group."""
    n, z = stock.stock_n.values, (stock.harvest + stock.m).transpose(*stock.stock_n.dims).values
    deviations = np.log(n[1:-1, -1] / n[:-2, -2]) + z[:-2, -2]
    ages = np.arange(len(deviations))
    np.testing.assert_allclose(deviations.std(axis=1), 0.2, rtol=0.06)
    np.testing.assert_allclose(np.corrcoef(deviations), 0.7 ** abs(ages[:, None] - ages), atol=0.06)


def test_a_forecast_keeps_the_correlation_of_survival_even_after_saving(correlated, tmp_path):
    draws = Draws(correlated, np.tile(correlated.simulator.centre[:, None], 2000))
    pya4a.save(draws.stock, tmp_path / "stock.nc")
    for source in (draws, pya4a.load(tmp_path / "stock.nc")):
        assert_survival_is_correlated(pya4a.forecast(source, f=0.2, horizon=2, seed=1))


def test_sams_kind_of_forecast_keeps_it_too(correlated):
    settings = {"f": 0.2, "horizon": 2, "method": "sam", "draws": 2000, "seed": 1}
    assert_survival_is_correlated(pya4a.forecast(correlated, **settings))


def test_a_new_dict_of_correlations_warns_of_those_that_it_drops():
    with pytest.warns(pya4a.DataWarning, match="new correlation does not name catch"):
        model(correlation={"catch": "iid"}).update(correlation={"survival": "iid"})


@pytest.mark.parametrize("preset", ["auto", "state-space"])
@pytest.mark.parametrize("age", [1, 3, 5])
def test_an_age_with_no_data_in_a_survey_has_no_q_of_its_own(preset, age):
    spring = WORLD.indices["spring"]
    emptied = spring.replace(index=spring.index.where(spring.index.age != age))
    fit = pya4a.sca(WORLD.stock, WORLD.indices | {"spring": emptied}, preset=preset)
    assert fit.converged
    assert fit.params.filter(regex=r"qmodel\[spring\]:(?!iid)").size == 4 - (preset != "auto")


def pasted(reference, name):
    data = pya4a.read_r(reference / f"reference/pasted/stocks/{name}.RData")
    return data["stock"], data["indices"]


def test_with_no_deviations_in_survival_their_correlation_is_held(reference):
    stock, indices = pasted(reference, "megrim")
    indices = {name: index.window(end=2023) for name, index in indices.items()}
    fit = pya4a.sca(stock.window(end=2023), indices, preset="auto")
    assert fit.converged
    expected = fit.update(correlation={"survival": "iid"}).table()
    np.testing.assert_allclose(fit.table().upper, expected.upper, rtol=2e-3)


def test_a_catch_that_is_badly_fitted_is_named_in_the_fit_and_in_its_advice(reference):
    with pytest.warns(pya4a.DataWarning, match="fitted catch in weight is 1.5"):
        fit = pya4a.sca(*pasted(reference, "megrim"), preset="auto")
    assert "fitted catch in weight is 1.5" in pya4a.forecast(fit, f=0.2).desc
    with pytest.warns(pya4a.FitWarning, match="log F takes yearly steps with an sd of 2.3"):
        pya4a.sca(*pasted(reference, "sardine_south"), preset="auto")
