"""Forecast targets by iteration, and as multiples of the last catch."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pya4a

F = xr.DataArray([[0.1, 0.2, 0.3], [0.4, 0.0, 0.6]], {"year": [2014, 2015], "iter": [1, 2, 3]})


@pytest.fixture(scope="module")
def stock(true_fit):
    return pya4a.simulate(true_fit, 3, seed=1).stock


def catch_of(stock):
    return (stock.catch_n * stock.catch_wt).sum("age")


@pytest.mark.parametrize(
    "f",
    [
        F,
        F.T,
        F[:, ::-1],
        F.values,
        F.to_pandas(),
        F.to_pandas().T,
        {2014: F[0], 2015: [0.4, 0, 0.6]},
    ],
)
def test_each_iteration_meets_its_own_target(stock, f):
    np.testing.assert_allclose(pya4a.forecast(stock, f=f).fbar[-2:], F)


def test_a_target_by_iteration_alone_holds_in_every_year(stock):
    catch = 0.5 * catch_of(stock).sel(year=2000, drop=True)
    future = pya4a.forecast(stock, catch=catch, intermediate={"f": F[0]}, recruitment="geomean")
    np.testing.assert_allclose(future.fbar.sel(year=2014), F[0])
    np.testing.assert_allclose(catch_of(future)[-3:], [catch] * 3)
    settings = {"intermediate": {"f": 0.2}, "recruitment": "geomean"}
    alone = pya4a.forecast(stock.sel(iter=2), catch=float(catch[1]), **settings)
    np.testing.assert_allclose(future.ssb.sel(iter=2), alone.ssb)


def test_an_iteration_with_no_estimates_takes_its_target_with_it(stock):
    stock = stock.replace(stock_n=stock.stock_n.where(stock.stock_n.iter != 2))
    future = pya4a.forecast(stock, f=F.where(F.iter != 2).values)
    np.testing.assert_allclose(future.fbar[-2:], F.sel(iter=[1, 3]))


def test_multiples_are_of_each_iteration_s_last_catch(stock):
    future = pya4a.forecast(stock, catch_multiplier=[0.8, 0.5])
    np.testing.assert_allclose(catch_of(future)[-2:], np.outer([0.8, 0.5], catch_of(stock)[-1]))
    assert "catch_multiplier applies to the catch of 2013" in future.desc


def test_an_intermediate_year_may_repeat_the_last_catch(true_fit):
    options = pya4a.catch_options(true_fit, fmsy=0.2, intermediate={"catch_multiplier": 1})
    last = float(catch_of(true_fit.stock)[-1])
    np.testing.assert_allclose(options.catch_change, options.catch / last - 1)


def test_a_closed_last_year_has_no_multiple(stock):
    with pytest.raises(pya4a.DataError, match="no catch in 2014 for catch_multiplier"):
        pya4a.forecast(pya4a.forecast(stock, f=[0]), catch_multiplier=1)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (F[:, :2], "2 values in one year, and the source has 3 iterations"),
        (F.assign_coords(iter=[2, 3, 4]), "not labelled as the source's"),
        (F - 0.1, "zero or more"),
        (F.expand_dims(age=[1, 2]), "by year and iter"),
        (pd.DataFrame(F.values), "too early"),
    ],
)
def test_bad_targets_are_refused(stock, f, message):
    with pytest.raises(pya4a.DataError, match=message):
        pya4a.forecast(stock, f=f)
