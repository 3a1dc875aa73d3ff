import numpy as np
import pytest

import pya4a
from pya4a.inference.smoothing import covariance
from pya4a.models.a4a.search.smoothing import variance_tilt

FLEXIBLE = "~te(age, year, k=c(5, 12)) + s(age, k=5)"


@pytest.fixture(scope="module")
def automatic(true_fit):
    return true_fit.update(fmodel=FLEXIBLE, smoothing="auto")


def test_it_is_nearer_the_truth_with_fewer_degrees_of_freedom(automatic, world):
    plain = automatic.update(smoothing=None)
    errors = [np.log(fit.harvest.values / world.harvest).std() for fit in (automatic, plain)]
    assert automatic.problems == []
    assert errors[0] < 0.8 * errors[1]
    assert automatic.edf["fmodel:te(age,year)"] < 25
    assert automatic.aic == pytest.approx(
        2 * automatic.nlogl_components.sum() + 2 * automatic.edf.sum()
    )
    assert automatic.conditional_aic == automatic.aic
    assert plain.edf.sum() == pytest.approx(plain.nopar)


def test_fx_leaves_a_term_unpenalised(true_fit):
    fixed = {"fmodel": "~factor(age) + s(year, k=9, fx=TRUE)", "qmodel": "~1", "vmodel": "~1"}
    assert true_fit.update(**fixed, smoothing="auto").nlogl == true_fit.update(**fixed).nlogl
    partly = true_fit.update(fmodel=fixed["fmodel"], smoothing="auto")
    assert partly.edf["fmodel:s(year)"] == pytest.approx(8)


def test_the_tilt_is_the_slope_of_the_log_determinant(automatic):
    objective, x = automatic.objective, automatic.optimum.x
    v = automatic.model.objective.submodels.v
    mean = np.arange(len(x)) < min(each.place.start for each in v.values())

    def half_log_determinant(step):
        return np.linalg.slogdet(objective.at(x + step).hessian(False)[np.ix_(mean, mean)])[1] / 2

    steps = 1e-3 * np.eye(len(x))[~mean]
    slopes = [(half_log_determinant(h) - half_log_determinant(-h)) / 2e-3 for h in steps]
    point = objective.at(x)
    tilt = variance_tilt(point.base, covariance(point.hessian(False), np.ones(len(x), bool)))
    np.testing.assert_allclose(tilt[~mean], slopes, rtol=1e-4, atol=1e-4)


def test_a_curve_counts_as_a_penalty_and_not_as_data(true_fit, hake_fit):
    loose = true_fit.update(srmodel="~geomean(CV=1e30)")
    assert loose.conditional_aic == pytest.approx(true_fit.aic, abs=0.02)
    tight, constant = (
        hake_fit.update(srmodel=each, sd=1.0) for each in ("~geomean(CV=5e-4)", "~I(year == 1977)")
    )
    assert tight.converged
    assert constant.converged
    assert tight.conditional_aic == pytest.approx(constant.aic, abs=0.02)


def test_the_verbs_and_files_serve_it(automatic, tmp_path):
    pya4a.save(automatic, tmp_path / "fit.nc")
    assert pya4a.load(tmp_path / "fit.nc").summary() == automatic.summary()
    peel = pya4a.retro(automatic, peels=1).fits[2012]
    np.testing.assert_allclose(peel.ssb, peel.update().ssb, rtol=2e-3)
    draws = pya4a.simulate(automatic, 3000, seed=1)
    np.testing.assert_allclose(draws.table().se_log, automatic.table().se_log, rtol=0.08)
    assert pya4a.profile(automatic, "qmodel[cpue]:(Intercept)").table.delta.min() < 1e-6


@pytest.mark.parametrize("srmodel", [None, "~bevholt(CV=0.3)"])
@pytest.mark.parametrize("name", ["ple4", "nscod", "nsher", "pacific_hake"])
@pytest.mark.slow
def test_it_converges_on_real_stocks(reference, name, srmodel):
    data = pya4a.read_r(reference / f"reference/stocks/{name}.RData")
    fit = pya4a.A4aModel(data["stock"], data["indices"], srmodel=srmodel, smoothing="auto").fit()
    assert fit.converged
    assert fit.implausible_estimates() == []
