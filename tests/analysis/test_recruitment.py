"""Stock-recruit residuals, and the cohorts of an integrated fit."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import pya4a
from tests.simulation import TRUE_FORMULAS, simulate


@pytest.fixture(scope="module")
def fit():
    world = simulate(first_age=2)
    return pya4a.sca(world.stock, world.indices, srmodel="~bevholt(CV=0.3)", **TRUE_FORMULAS)


@pytest.fixture(scope="module")
def integrated(world):
    return pya4a.IntegratedModel.from_stock(world.stock, world.indices).fit()


def test_recruits_are_paired_with_the_ssb_that_spawned_them(fit):
    table, curve = pya4a.recruitment_residuals(fit), fit.curve
    assert table.year.tolist() == list(range(1992, 2014))
    np.testing.assert_allclose(table.ssb, fit.ssb[:-2])
    np.testing.assert_allclose(table.recruits, fit.recruitment[2:])
    np.testing.assert_allclose(table.expected, curve.a * table.ssb / (curve.b + table.ssb))
    np.testing.assert_allclose(table.residual, np.log(table.recruits / table.expected))


@pytest.mark.parametrize("srmodel", ["~ricker(CV=0.3, a=~year)", "~geomean(CV=0.3)"])
def test_the_residuals_give_the_likelihood_s_term(fit, srmodel):
    fit, sd = fit.update(srmodel=srmodel), np.log(1.09) ** 0.5
    logs = pya4a.recruitment_residuals(fit).residual
    assert -norm.logpdf(logs, 0, sd).sum() == pytest.approx(fit.nlogl_components["recruitment"])
    np.testing.assert_allclose(pya4a.recruitment_residuals(fit, kind="pearson").residual, logs / sd)


def test_they_are_in_the_tests_and_plots_but_not_among_the_observations(fit):
    assert "recruitment" not in set(fit.residuals().source)
    row = pya4a.residual_tests(fit).set_index("source").loc["recruitment"]
    pearson = pya4a.recruitment_residuals(fit, kind="pearson").residual
    assert (row.n, row.bias) == pytest.approx((22, pearson.mean()))
    (axes,) = pya4a.plot.residuals(fit, kind="pearson", source="recruitment").axes
    np.testing.assert_allclose(axes.lines[1].get_ydata(), pearson)
    assert "of 11 series" in pya4a.check(fit, peels=1, executor=1).table.detail["Runs tests"]


def test_bad_input_is_refused(fit, true_fit):
    with pytest.raises(pya4a.NotApplicableError, match="no stock-recruit curve"):
        pya4a.recruitment_residuals(true_fit)
    with pytest.raises(pya4a.DataError, match="kinds of residual"):
        pya4a.recruitment_residuals(fit, kind="raw")


@pytest.mark.slow
def test_an_integrated_fit_s_residuals_give_its_term(integrated):
    table, curve = pya4a.recruitment_residuals(integrated), integrated.curve
    np.testing.assert_allclose(table.ssb, integrated.ssb[:-1])
    np.testing.assert_allclose(table.expected, curve(table.ssb.values) * np.exp(-(curve.sd**2) / 2))
    term = -norm.logpdf(table.residual, 0, curve.sd).sum()
    assert term == pytest.approx(integrated.nlogl_components["recruitment"])


@pytest.mark.slow
def test_compositions_are_raised_to_the_numbers_that_they_came_from(integrated, true_fit):
    ours, of_numbers = pya4a.cohort_consistency(integrated), pya4a.cohort_consistency(true_fit)
    assert set(ours.source) == {"fishery ages", "survey ages"} < set(integrated.model.sources)
    columns = ["age", "n", "correlation", "p"]
    pd.testing.assert_frame_equal(ours[columns], of_numbers[columns], check_dtype=False)


def test_the_tables_of_several_fits_are_stacked(fit):
    indices = pya4a.simulate(fit, 2, seed=1, observation_error=True).indices
    fits = fit.update(indices=indices, executor=1)
    for verb in (pya4a.recruitment_residuals, pya4a.residual_tests, pya4a.cohort_consistency):
        second = verb(fits).query("iter == 2").drop(columns=["iter", "converged"])
        pd.testing.assert_frame_equal(second.reset_index(drop=True), verb(fits[1]))
