"""Data with iterations, and indices with variances."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pya4a

pytestmark = pytest.mark.filterwarnings("ignore::pya4a.FitWarning")


@pytest.fixture(scope="module")
def draws(fox):
    return pya4a.simulate(fox, 3, seed=1, observation_error=True)


@pytest.fixture(scope="module")
def fits(fox, draws):
    return fox.update(catch=draws.stock, indices=draws.indices, executor=1)


@pytest.fixture(scope="module")
def weighted(namibia):
    """A fit with `index_var`, and the same fit with that variance in `fixed_cv`."""
    catch, cpue = namibia
    variance = pd.Series(np.linspace(0.001, 0.02, len(cpue)), cpue.index)
    indices = {"cpue": pya4a.Index(cpue, startf=0, index_var=variance), "copy": cpue[5:]}
    plain = {"cpue": cpue, "copy": cpue[5:]}
    cvs = {"cpue": np.sqrt(variance + 0.05**2), "copy": 0.05}
    return [
        pya4a.production(catch, given, fixed_cv=cv, process_error=False)
        for given, cv in ((indices, 0.05), (plain, cvs))
    ]


def scaled(catch, factors):
    return xr.DataArray(np.outer(catch, factors), {"year": catch.index, "iter": [1, 2]})


def test_each_iteration_is_fitted_as_it_would_be_alone(fox, draws, fits):
    alone = fox.update(indices={"cpue": draws.indices["cpue"].index.sel(iter=2).to_series()})
    assert (len(fits), fits.converged) == (3, True)
    assert (fits.nlogl[2], fits.msy[2]) == pytest.approx((alone.nlogl, alone.msy))
    np.testing.assert_allclose(fits.biomass.sel(iter=2), alone.biomass)
    ours, theirs = (
        pya4a.status(each, draws=None).ssb_ratio for each in (fits.stock.sel(iter=2), alone)
    )
    np.testing.assert_allclose(ours, theirs)
    assert "those of iter 1" in fits.summary()


def test_twice_the_catch_is_twice_the_msy_and_a_bad_iteration_is_a_result(namibia, fox):
    fits = fox.update(catch=scaled(namibia[0], [1, 2]), executor=1)
    np.testing.assert_allclose(fits.msy, [fox.msy, 2 * fox.msy], rtol=1e-4)
    fits = fox.update(catch=scaled(namibia[0], [1, -1]), executor=1)
    assert fits.msy.isna().tolist() == [False, True]
    assert "iter 2: The catch is negative" in fits.problems[-1]


def test_iterations_must_match(namibia, draws):
    with pytest.raises(pya4a.DataError, match="the catch has 1-2, and the index cpue has 1-3"):
        pya4a.ProductionModel(scaled(namibia[0], [1, 2]), draws.indices)


def test_fits_and_variances_are_saved(fits, weighted, tmp_path):
    pya4a.save([fits, weighted[0]], tmp_path / "fits.nc")
    several, one = pya4a.load(tmp_path / "fits.nc")
    pd.testing.assert_frame_equal(several.table(), fits.table())
    assert one.update().nlogl == pytest.approx(weighted[0].nlogl)


def test_index_var_is_a_known_variance_in_every_refit(weighted):
    def results(fit):
        drawn = pya4a.simulate(fit, 2, seed=1, observation_error=True)
        return [
            fit.nlogl,
            fit.model.peel(1984, hold_k=False, hide_last=True).fit().nlogl,
            fit.model.without_index("copy").fit().nlogl,
            pya4a.self_test(fit, 1, seed=1, executor=1).runs.estimate[5],
            *fit.update(indices=drawn.indices, executor=1).nlogl,
        ]

    np.testing.assert_allclose(*map(results, weighted), rtol=1e-5)


def test_an_incomplete_index_var_is_not_used_and_is_named(namibia, fox):
    cpue = namibia[1]
    index = pya4a.Index(cpue, startf=0, index_var=(0.1 + 0 * cpue).mask(cpue.index == 1970))
    with pytest.warns(pya4a.DataWarning, match="missing or negative in 1970, so it is not used"):
        assert fox.update(indices={"cpue": index}).nlogl == pytest.approx(fox.nlogl)
