"""Data with iterations and units."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pya4a import DataError, Fits, FitWarning, Stock, sca
from tests.simulation import TRUE_FORMULAS, simulate

SIM = simulate()
STOCK, SURVEY = SIM.stock, SIM.indices["survey"]


def noisy(array, count=3, dimension="iter"):
    random = np.random.default_rng(count)
    copies = [array * random.lognormal(0, 0.05, array.shape) for _ in range(count)]
    return xr.concat(copies, pd.Index(range(1, count + 1), name=dimension))


CATCHES, INDICES = noisy(STOCK.catch_n), noisy(SURVEY.index)


def fit_of(catch=STOCK.catch_n, index=SURVEY.index, m=STOCK.m, **more):
    stock = STOCK.replace(catch_n=catch, m=m)
    return sca(stock, {"survey": SURVEY.replace(index=index)}, **TRUE_FORMULAS, **more)


@pytest.mark.parametrize(
    "varied", [{"catch": CATCHES}, {"index": INDICES}, {"catch": CATCHES, "index": INDICES}]
)
def test_each_iteration_is_its_own_fit(varied):
    fits = fit_of(**varied)
    assert isinstance(fits, Fits)
    assert len(fits) == 3
    assert fits.converged
    alone = fit_of(**{name: array.sel(iter=2) for name, array in varied.items()})
    assert fits[1].nlogl == fits.nlogl[2] == alone.nlogl
    assert fits.harvest.dims == ("age", "year", "iter")
    np.testing.assert_array_equal(fits.index["survey"].sel(iter=2), alone.index["survey"])
    np.testing.assert_allclose(fits.stock.ssb, fits.ssb)
    np.testing.assert_array_equal(fits.table().query("iter == 2").upper, alone.table().upper)
    np.testing.assert_array_equal(fits.params.loc[2], alone.params)
    assert len(fits.residuals()) == 3 * alone.nobs


def test_failures_do_not_lose_the_others():
    m = noisy(STOCK.m)
    m[0, 2, 5] = np.nan
    catch, index = CATCHES.copy(), INDICES.copy()
    catch[2, 0, -1] = index[2, 0, -1] = np.nan
    with pytest.warns(FitWarning, match="1 of 3 fits converged"):
        fits = fit_of(catch, index, m)
    assert (
        [fit.converged for fit in fits] == list(fits.overview().converged) == [False, True, False]
    )
    assert "iter 1: The stock's m is NA at age 3 in 1995" in fits.problems[0]
    assert "iter 3: the data cannot identify recruitment in 2013" in fits.problems[1]
    for ssb in (fits.ssb, fits.stock.ssb):
        assert ssb.notnull().all("year").values.tolist() == [False, True, False]
    assert "NOT ALL CONVERGED" in fits.summary()


def test_a_fault_in_every_iteration_is_an_error():
    with pytest.raises(DataError, match="m is NA"):
        fit_of(CATCHES, m=np.nan)
    with pytest.raises(DataError, match="iterations do not match"):
        fit_of(CATCHES, noisy(SURVEY.index, 4))


def test_units_are_fitted_one_by_one():
    catch = noisy(noisy(STOCK.catch_n, 2, "unit").assign_coords(unit=["F", "M"]))
    biology = {slot: getattr(STOCK, slot) for slot in ("m", "mat", "stock_wt", "catch_wt")}
    fits = sca(Stock(catch, minfbar=3, maxfbar=5, **biology), SIM.indices, **TRUE_FORMULAS)
    alone = fit_of(catch.sel(unit="M", iter=1))
    np.testing.assert_allclose(fits.stock_n.sel(unit="M", iter=1), alone.stock_n)
    np.testing.assert_allclose(fits.stock.ssb, fits.ssb.sum("unit"))
    assert "unit M" in fits.summary()


@pytest.mark.slow
def test_an_executor_and_a_warm_start_give_the_same_fits():
    fits = fit_of(CATCHES)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        pd.testing.assert_frame_equal(fit_of(CATCHES, executor=pool).table(), fits.table())
    np.testing.assert_allclose(fits.update(start=fits).nlogl, fits.nlogl)
