"""The check for an age whose residuals lie to one side."""

import pandas as pd
import pytest
from scipy.stats import ttest_1samp

import pya4a
from pya4a.analysis.checks import _one_sided
from tests.simulation import TRUE_FORMULAS, simulate

CHECK = "One-sided residuals"


def test_the_mean_and_its_test(true_fit):
    series = true_fit.residuals("pearson").query("source == 'survey' and age == 2").residual
    row = pya4a.residual_tests(true_fit).set_index(["source", "age"]).loc["survey", 2]
    assert (row.bias, row.bias_p) == pytest.approx((series.mean(), ttest_1samp(series, 0).pvalue))


def test_an_age_that_the_catchability_cannot_follow_is_named():
    world = simulate(years=30)
    survey = world.indices["survey"]
    raised = survey.replace(index=survey.index * (1 + 0.3 * (survey.index.age == 3)))
    fit = pya4a.sca(world.stock, {"survey": raised}, qmodel="~age", **TRUE_FORMULAS)
    verdict, detail = pya4a.check(fit, peels=1).table.loc[CHECK]
    assert verdict == "failed"
    assert "above" in detail.partition("survey at age 3 (")[2].partition(")")[0]
    freed = fit.update(qmodel="~factor(age)")
    assert pya4a.check(freed, peels=1).table.verdict[CHECK] == "passed"


@pytest.mark.slow
def test_north_sea_cod(reference):
    objects = pya4a.read_r(reference / "reference/stocks/nscod.RData")
    checks = pya4a.check(pya4a.sca(objects["stock"], objects["indices"]), peels=1)
    verdict, detail = checks.table.loc[CHECK]
    assert (verdict, checks.table.verdict["Runs tests"]) == ("failed", "passed")
    assert "IBTS_Q3_gam" not in detail
    assert "IBTS_Q1_gam at age 2" in detail
    assert "IBTS_Q1_gam at age 4" in detail


def test_a_steady_but_tiny_mean_does_not_count(true_fit):
    tests = pd.DataFrame({"source": ["catch"], "age": [None], "bias": [0.01], "bias_p": [1e-9]})
    assert _one_sided(true_fit, tests)[0] == "passed"
    assert _one_sided(true_fit, tests.assign(bias=-0.5))[0] == "failed"


@pytest.mark.slow
def test_right_models_are_seldom_flagged(hake_fit):
    stock, indices = pya4a.simulate(hake_fit, 60, observation_error=True, seed=1)
    fits = [fit for fit in hake_fit.update(stock=stock, indices=indices) if fit.converged]
    verdicts = [_one_sided(fit, pya4a.residual_tests(fit))[0] for fit in fits]
    assert len(verdicts) > 50
    assert verdicts.count("failed") <= 3
