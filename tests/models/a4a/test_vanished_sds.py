"""A smooth sd can go to zero at some ages, where no bound holds it unless each age has its own."""

import numpy as np
import pytest

import pya4a
from pya4a.assessment.records import fit_from, records_of
from tests.state_space_simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::pya4a.DataWarning")


@pytest.fixture
def pollock(reference):
    [path] = (reference / "reference/sam_stocks/us_pollock").glob("fit.*")
    return pya4a.read_sam(path)


def test_a_failed_fit_names_the_ages_whose_sd_goes_to_zero(pollock):
    with pytest.warns(pya4a.FitWarning, match="the sd of the catch goes to zero at ages 6-7"):
        fit = pollock.update(vmodel="~s(age, k=8)").fit()
    assert not fit.converged
    assert (fit.sd["catch"].sel(age=[6, 7]) < 0.001).all()


def test_a_smooth_with_a_coefficient_for_each_age_is_the_fit_of_a_factor(pollock):
    smooth, factor = (pollock.update(vmodel=each).fit() for each in ("~s(age)", "~factor(age)"))
    assert smooth.converged
    assert smooth.nlogl == pytest.approx(factor.nlogl, abs=1e-4)


def test_a_fit_that_was_saved_in_orthogonal_coordinates_keeps_its_estimates():
    world = simulate("smooth", 0)
    name, index = next(iter(world.indices.items()))
    qmodel = {name: f"~s(age, k={len(index.ages)})"}
    fit = pya4a.sca(world.stock, world.indices, preset="state-space", qmodel=qmodel)
    [record] = records_of(fit)
    z = record["unknowns"].copy()
    q = fit.objective.submodels.q[name]
    columns = q.without_prior
    # These are the coefficients of orthogonal columns with a mean square of 1.
    [reported] = [r for r in fit.objective.submodels.unknowns.reported if columns[0] in r.columns]
    design = q.rows.matrix[:, columns].toarray()[q.used] @ np.linalg.inv(reported.transform)
    triangle = np.linalg.cholesky(design.T @ design / q.used.sum()).T
    z[columns] = triangle @ reported.transform @ z[columns]
    opened = fit_from(fit.model, [record | {"unknowns": z}])
    np.testing.assert_allclose(opened.params, fit.params, atol=1e-8)
