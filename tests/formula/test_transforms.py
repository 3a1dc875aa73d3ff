"""The spellings of patsy and formulaic: against those packages, and with the other features."""

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest

import pya4a
from pya4a.formula import Draft, parse
from pya4a.formula.resize import resized
from tests.formula.test_against_r import OTHER_ROWS, ROWS, span
from tests.simulation import simulate

SPELLINGS = [
    "bs(year, df=8)",
    "bs(year, 8) - 1",
    "bs(age, df=5, degree=2, include_intercept=True) - 1",
    "bs(year, knots=[1990, 2005], degree=1)",
    "bs(year, df=5, lower_bound=1970, upper_bound=2030)",
    "bs(np.minimum(age, 7), df=4)",
    "cr(age, df=4)",
    "cr(age, df=4) + cr(year, df=12)",
    "cr(nao, df=5, constraints='center') - 1",
    "cr(year, knots=(1985, 2000))",
    "cr(age, df=3):cr(year, df=5)",
    "cc(age, df=4)",
    "cc(year, df=6, lower_bound=1980, upper_bound=1991)",
    "C(age) + bs(year, df=4)",
    "C(age > 3) * cr(year, df=4)",
    "center(year) + I(center(year)**2) - 1",
    "standardize(nao) + scale(temp) - 1",
    "standardize(age, center=False) - 1",
    "np.log(age) + np.exp(nao) + np.sqrt(age) + np.abs(temp) + np.floor(nao) + np.round(temp)",
    "np.where(age > 3, nao, 0) + np.maximum(age, 4)",
    "(age + nao + temp)**2",
]
FMODEL = "~cr(age, df=4) + bs(year, df=8)"
WORLD = simulate()


def design(text):
    return Draft(parse(text), ROWS).finish()


@pytest.mark.parametrize("build", [patsy.dmatrix, formulaic.model_matrix])
@pytest.mark.parametrize("text", SPELLINGS)
def test_columns_span_what_patsy_and_formulaic_span(text, build):
    theirs = span(np.asarray(build(text, pd.DataFrame(ROWS)), float))
    ours = np.linalg.qr(design(text).matrix)[0]
    assert ours.shape == theirs.shape
    assert np.abs(theirs - ours @ (ours.T @ theirs)).max() < 1e-8


@pytest.mark.parametrize(
    "text", ["cr(year, df=5)", "cc(year, df=5)", "center(nao)", "standardize(year)"]
)
def test_new_rows_get_patsys_values(text):
    theirs = patsy.dmatrix(f"0 + {text}", ROWS).design_info
    expected = patsy.build_design_matrices([theirs], OTHER_ROWS)[0]
    np.testing.assert_allclose(design(f"0 + {text}").evaluate(OTHER_ROWS), expected, atol=1e-10)


def test_polynomials_of_high_degree_or_tiny_values_stay_orthonormal():
    rows = {"year": np.arange(1600.0, 2000)}
    for text in ("poly(year, 90) - 1", "poly(year * 1e-60, 6) - 1"):
        matrix = Draft(parse(text), rows).finish().matrix
        np.testing.assert_allclose(matrix.T @ matrix, np.eye(matrix.shape[1]), atol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cr(age)", "either 'df' or 'knots'"),
        ("bs(age, df=2)", r"bs\(\) cannot take these arguments"),
        ("bs(age, df=4.5)", "whole number"),
        ("bs(age, df=1e9)", "whole number from 1 to 500"),
        ("bs(age, knots=20)", "within the range"),
        ("bs(year, df=4, upper_bound=2000)", "beyond upper and/or lower bounds"),
        ("cr(age, df=4, constraints='centre')", "must be 'center'"),
        ("I(2 * cr(age, df=4))", "terms of their own"),
        ("scale(0 * age)", "infinite or undefined"),
        ("np.linalg.inv(age)", "Unknown function"),
    ],
)
def test_errors_name_the_cause(text, message):
    with pytest.raises(pya4a.FormulaError, match=message):
        design(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (FMODEL, "~cr(age, df = 4) + bs(year, df = 4)"),
        ("cc(year, 10):age", "~cc(year, df = 5):age"),
        ("cr(year, df=4)", "~cr(year, df = 3)"),
        ("bs(year, df=6, degree=4, intercept=T)", "~bs(year, df = 5, degree = 4, intercept = T)"),
        ("bs(year, knots=2)", "~bs(year, knots = 2)"),
        ("bs(year + nao, df=8)", "~bs(year + nao, df = 8)"),
    ],
)
def test_df_shrinks_with_the_years(text, expected):
    old, new = ({"year": np.arange(count, dtype=float)} for count in (20, 10))
    assert resized(text, "year", old, new) == expected


@pytest.fixture(scope="module")
def fit():
    return pya4a.sca(WORLD.stock, WORLD.indices, fmodel=FMODEL, qmodel="~np.log(age) + scale(age)")


def test_cr_fits_as_mgcvs_cubic_regression_spline_does(fit):
    same = fit.update(fmodel="~s(age, k=4, bs='cr') + bs(year, df=8)")
    assert fit.converged
    assert fit.nopar == same.nopar
    np.testing.assert_allclose(fit.ssb, same.ssb, rtol=1e-6)


def test_a_retrospective_shrinks_df_unless_it_is_held(fit):
    for hold_k, df in ((False, "df = 7"), (True, "df = 8")):
        retro = pya4a.retro(fit, peels=3, hold_k=hold_k, executor=1)
        assert not retro.failed
        assert f"bs(year, {df})" in retro.fits[2010].model.formulas["fmodel"]


def test_a_peel_that_ends_before_a_knot_fails_alone(fit):
    with pytest.warns(pya4a.FitWarning):
        retro = pya4a.retro(fit.update(fmodel="~C(age) + cr(year, knots=[2000, 2011.5])"), peels=2)
    assert list(retro.failed) == [2011]


def test_the_extra_year_keeps_the_knots_of_the_catch_years(fit):
    stock = WORLD.stock.window(end=2012)
    longer = fit.update(stock=stock, extra_year=True)
    rows = {"year": np.repeat(np.arange(1990.0, 2013), 6)}
    basis = np.asarray(patsy.dmatrix("bs(year, df=8)", rows))[::6]
    log_f = np.log(longer.fbar.sel(year=slice(2012)).values)
    assert longer.converged
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, log_f)[0], log_f, atol=1e-8)


def test_a_saved_fit_loads(fit, tmp_path):
    pya4a.save(fit, tmp_path / "fit.nc")
    loaded = pya4a.load(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(loaded.params, fit.params)
    np.testing.assert_allclose(loaded.update().ssb, fit.ssb, rtol=1e-6)


def test_automatic_smoothing_leaves_these_splines_unpenalised(fit):
    auto = fit.update(fmodel="~s(age, k=5) + bs(year, df=8)", smoothing="auto")
    assert auto.converged
    assert auto.edf["fmodel:bs(year, df = 8)"] == pytest.approx(8)
    assert auto.edf["fmodel:s(age)"] < 4


@pytest.mark.slow
def test_an_integrated_selectivity_takes_them():
    model = pya4a.IntegratedModel.from_stock(WORLD.stock, WORLD.indices, steepness=0.8)
    ours, mgcvs = (
        model.update(selectivity={"fishery": text}).fit()
        for text in ("~cr(age, df=4)", "~s(age, k=4, bs='cr')")
    )
    assert ours.converged
    np.testing.assert_allclose(ours.ssb, mgcvs.ssb, rtol=1e-4)
