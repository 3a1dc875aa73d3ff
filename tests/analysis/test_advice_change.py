"""Each step of the change in advice, against a fit and a forecast that are made separately."""

import numpy as np
import pytest

import pya4a
from tests.simulation import TRUE_FORMULAS

pytestmark = pytest.mark.filterwarnings("ignore::pya4a.FitWarning")
OLD = {"points": {"fmsy": 0.3, "btrigger": 1e4}, "years": 3, "recruitment_years": 10}


def advised(fit, **settings):
    return pya4a.catch_options(fit, **settings).catch["MSY approach"]


def fitted(stock, indices, end, **settings):
    cut = {name: index.window(end=end) for name, index in indices.items()}
    return pya4a.sca(stock.window(end=end), cut, **TRUE_FORMULAS | settings)


@pytest.fixture(scope="module")
def last_year(world):
    return fitted(world.stock, world.indices, 2012)


@pytest.fixture(scope="module")
def this_year(world):
    return fitted(world.stock, world.indices, 2013)


def test_every_step_is_a_separate_assessment(world, last_year):
    catch = world.stock.catch_n
    stock = world.stock.replace(catch_n=catch * np.where(catch.year == 2011, 1.3, 1))
    fit = fitted(stock, world.indices, 2013, fmodel="~factor(age) + s(year, k=6) + age:year")
    new = {
        "points": {"fmsy": 0.25, "btrigger": 1e4},
        "years": {"biology": 5, "selectivity": 2, "discards": 3},
        "recruitment_years": 5,
        "intermediate": {"catch": 9000},
    }
    steps = pya4a.advice_change(last_year, fit, settings=new, previous_settings=OLD)

    settings = OLD | {
        "years": {"biology": [2010, 2011, 2012]},
        "recruitment_years": range(2003, 2013),
    }
    expected = {
        "Last year's advice": advised(last_year, **OLD),
        "Revised data": advised(fitted(stock, world.indices, 2012), **OLD),
        "The new year": advised(fitted(stock, world.indices, 2013), **settings),
        "The model": advised(fit, **settings),
    }
    for step, change in {
        "Biology": {"years": {"biology": 5}},
        "Selectivity and discards": {"years": new["years"]},
        "Recruitment": {"recruitment_years": 5},
        "Intermediate year": {"intermediate": new["intermediate"]},
        "Reference points": {"points": new["points"]},
    }.items():
        settings |= change
        expected[step] = advised(fit, **settings)
    assert steps.catch.to_dict() == pytest.approx(expected, rel=1e-7)
    assert list(steps.index) == list(expected)
    assert (steps.change[1:] != 0).all()
    assert steps.change.sum() == pytest.approx(advised(fit, **new) - advised(last_year, **OLD))
    assert steps.year.tolist() == [2014] * 2 + [2015] * 7
    assert "catch_n in 2011" in steps.detail["Revised data"]


def test_what_did_not_change_contributes_nothing(last_year, this_year):
    fixed = OLD | {"years": {"biology": "2008-2010"}, "recruitment_years": "2000-2010"}
    steps = pya4a.advice_change(last_year, this_year, settings=fixed)
    assert list(steps.index[steps.change.abs() > 0]) == ["The new year"]
    assert steps.catch.iloc[-1] == advised(this_year, **fixed)


def test_a_fit_does_not_differ_from_itself(this_year):
    assert not pya4a.advice_change(this_year, this_year, settings=OLD).change[1:].any()


def test_a_new_index_and_new_fbar_ages_belong_to_the_model(world, last_year, this_year):
    stock = world.stock.replace(minfbar=4, maxfbar=5)
    fit = fitted(stock, world.indices | {"cpue": world.cpue}, 2013)
    steps = pya4a.advice_change(last_year, fit, settings=OLD)
    unchanged = pya4a.advice_change(last_year, this_year, settings=OLD)
    np.testing.assert_allclose(steps.catch[:3], unchanged.catch[:3], rtol=1e-7)
    assert "cpue is added" in steps.detail["The model"]


def test_a_step_that_cannot_be_fitted_counts_with_the_next(world):
    ending = "~factor(age) + log(2013 - year)"  # This has no value in the new year.
    previous = fitted(world.stock, world.indices, 2012, fmodel=ending)
    fit = fitted(world.stock, world.indices, 2013)
    steps = pya4a.advice_change(previous, fit, settings=OLD)
    assert np.isnan(steps.catch["The new year"])
    assert "counts with the next step" in steps.detail["The new year"]
    assert steps.change.sum() == pytest.approx(advised(fit, **OLD) - advised(previous, **OLD))


def test_the_published_advice_and_a_scenario_as_the_advice(last_year, this_year):
    plan = {"scenarios": {"Plan": {"f": 0.18}}, "advice": "Plan"}
    steps = pya4a.advice_change(
        last_year, this_year, settings=plan, previous_settings=OLD, published=5000
    )
    assert steps.catch.iloc[:2].tolist() == [5000, advised(last_year, **OLD)]
    assert steps.fbar.iloc[-1] == pytest.approx(0.18)


def test_sams_method_moves_its_base_year_on(world):
    old, new = (
        fitted(world.stock, world.indices, end, fmodel=None, n1model=None, preset="state-space")
        for end in (2012, 2013)
    )
    settings = {"points": OLD["points"], "method": "sam", "draws": 100}
    steps = pya4a.advice_change(old, new, settings=settings | {"base_year": 2012})
    assert steps.catch.iloc[0] == advised(old, **settings, base_year=2011)
    assert steps.catch.iloc[-1] == advised(new, **settings, base_year=2012)
    assert steps.change["The model"] == 0
    assert "Method of forecast" not in steps.index


def test_the_figure_has_a_bar_for_each_step(last_year, this_year):
    steps = pya4a.advice_change(last_year, this_year, settings=OLD)
    widths = [bar.get_width() for bar in pya4a.plot.advice_change(steps).axes[0].patches]
    np.testing.assert_allclose(
        widths, [steps.catch.iloc[0], *steps.change[1:], steps.catch.iloc[-1]]
    )


def test_mistakes_are_named(last_year, this_year):
    with pytest.raises(pya4a.DataError, match="last year's fit first"):
        pya4a.advice_change(this_year, last_year, settings=OLD)
    with pytest.raises(pya4a.DataError, match="need an fmsy"):
        pya4a.advice_change(last_year, this_year, settings={})
    with pytest.raises(pya4a.DataError, match="Did you mean 'fmsy'"):
        pya4a.advice_change(last_year, this_year, settings={"fmys": 0.2})
