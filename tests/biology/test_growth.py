import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pya4a
from pya4a import VonBertalanffy
from tests.biology.reference import GROWTH, RESULTS, warned

SD = np.array([3, 0.02, 0.1])
CORRELATION = np.array([[1, -0.8, -0.3], [-0.8, 1, 0.5], [-0.3, 0.5, 1]])
MEAN = {"linf": 60, "k": 0.25, "t0": -0.3}
UNCERTAIN = VonBertalanffy(**MEAN, cov=CORRELATION * np.outer(SD, SD))


def test_lengths_and_ages_are_those_of_fla4a():
    expected = RESULTS["growth"]
    assert_allclose(GROWTH.length(range(11)), expected["length_at_ages_0_to_10"], rtol=1e-6)
    ages = [np.inf if age is None else age for age in expected["age_at_class_middles"]]
    assert_allclose(GROWTH.age(np.arange(5, 68, 2)), ages, rtol=1e-6)
    assert GROWTH.age(60).item() == np.inf


def test_normal_draws_have_the_mean_and_the_covariance():
    draws, messages = warned(UNCERTAIN.draw, 40_000, seed=1)
    assert not messages
    assert_allclose((draws.params.mean() - pd.Series(MEAN)) / SD, 0, atol=0.02)
    assert_allclose(draws.params.std(), SD, rtol=0.02)
    assert_allclose(draws.params.corr(), CORRELATION, atol=0.015)
    assert draws.cov is None
    assert draws.length([1, 2]).dims == ("age", "iter")


def test_a_seed_repeats_the_draws_and_they_survive_a_pickle():
    draws = pickle.loads(pickle.dumps(UNCERTAIN.draw(5, seed=3)))
    assert draws.params.equals(UNCERTAIN.draw(5, seed=3).params)
    assert not draws.params.equals(UNCERTAIN.draw(5, seed=4).params)
    assert VonBertalanffy(**draws.params).params.equals(draws.params)


def test_negative_draws_are_replaced_with_a_warning_and_give_the_truncated_normal():
    wide = VonBertalanffy(linf=60, k=0.1, cov=pd.DataFrame({"k": {"k": 0.01}}))
    with pytest.warns(pya4a.DataWarning, match=r"\d+ of 20000 normal draws had a k of zero or"):
        params = wide.draw(20_000).params
    assert stats.kstest(params.k, stats.truncnorm(-1, np.inf, 0.1, 0.1).cdf).pvalue > 0.01
    assert (params.linf == 60).all()


def test_a_labelled_covariance_is_matched_by_name():
    order = ["t0", "linf", "k"]
    shuffled = VonBertalanffy(**MEAN, cov=UNCERTAIN.cov.loc[order, order[::-1]])
    assert shuffled.cov.equals(UNCERTAIN.cov)


@pytest.mark.parametrize(("copula", "df"), [(None, 4), ("normal", np.inf)])
def test_triangles_have_their_margins_and_the_copula(copula, df):
    options = {"margins": "triangular", "bounds": {"linf": (55, 75)}, "copula": copula}
    params = UNCERTAIN.draw(20_000, **options).params
    reach = stats.norm.ppf(0.99) * SD[1]
    linf, k = stats.triang(0.25, 55, 20), stats.triang(0.5, 0.25 - reach, 2 * reach)
    assert stats.kstest(params.linf, linf.cdf).pvalue > 0.01
    assert stats.kstest(params.k, k.cdf).pvalue > 0.01
    # Kendall's tau of an elliptical copula is 2·asin(rho)/π.
    assert_allclose(params.corr("kendall"), 2 / np.pi * np.arcsin(CORRELATION), atol=0.015)
    scores = stats.t.ppf(np.column_stack([linf.cdf(params.linf), k.cdf(params.k)]), df)
    radius = (scores @ np.linalg.inv(CORRELATION[:2, :2]) * scores).sum(axis=1)
    expected = stats.chi2(2) if np.isinf(df) else stats.f(2, df, scale=2)
    assert stats.kstest(radius, expected.cdf).pvalue > 0.01


def test_bounds_need_no_covariance():
    params = GROWTH.draw(500, margins="triangular", bounds={"k": (0.25, 0.3)}).params
    assert 0.25 <= params.k.min() < params.k.max() <= 0.3
    assert (params[["linf", "t0"]] == [60, -0.3]).all(axis=None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": -0.1}, "k must be above zero"),
        ({"linf": "long"}, "linf must be a finite number"),
        ({"linf": [60, 61], "k": [0.1, 0.2, 0.3]}, "linf has 2, k has 3"),
        ({"linf": [60, 61], "cov": np.eye(3)}, "either iterations or cov"),
        ({"cov": [1, 2, 3]}, "3 by 3 matrix"),
        ({"cov": np.triu(np.ones((3, 3)))}, "not symmetric"),
        ({"cov": np.diag([1, -1e-12, 1])}, "not positive semi-definite"),
        ({"cov": [[9, 1e-4, 0], [1e-4, 1e-10, 0], [0, 0, 1]]}, "not positive semi-definite"),
        ({"cov": pd.DataFrame({"Linf": {"Linf": 1}})}, "Did you mean 'linf'"),
    ],
)
def test_bad_parameters_are_refused(arguments, message):
    with pytest.raises(pya4a.DataError, match=message):
        VonBertalanffy(**MEAN | arguments)


@pytest.mark.parametrize(
    ("growth", "options", "message"),
    [
        (GROWTH, {}, "nothing to draw from"),
        (UNCERTAIN.draw(2), {}, "iterations already"),
        (UNCERTAIN, {"margins": "uniform"}, "'normal' or 'triangular'"),
        (UNCERTAIN, {"bounds": {"k": (0.1, 0.3)}}, "are for margins"),
        (UNCERTAIN, {"margins": "triangular", "copula": "frank"}, "'t' or 'normal'"),
        (UNCERTAIN, {"margins": "triangular", "bounds": {"k": (0.3, 0.4)}}, "either side"),
        (UNCERTAIN, {"margins": "triangular", "bounds": {"K": (0.1, 0.4)}}, "Did you mean 'k'"),
        (VonBertalanffy(**MEAN, cov=np.eye(3)), {"margins": "triangular"}, "triangle of k starts"),
        (UNCERTAIN, {"seed": -1}, "seed must be"),
    ],
)
def test_bad_draws_are_refused(growth, options, message):
    with pytest.raises(pya4a.DataError, match=message):
        growth.draw(10, **options)


def test_too_many_draws_are_refused():
    with pytest.raises(pya4a.LimitError):
        UNCERTAIN.draw(10**9)
