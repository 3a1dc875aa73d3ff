import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pya4a
from pya4a import NaturalMortality, VonBertalanffy
from tests.biology.reference import GROWTH, RESULTS, STOCK, YEARS, table, warned

BY_AGE = pya4a.Stock(pd.DataFrame(1.0, pd.Index(range(7), name="age"), YEARS))
CASES = RESULTS["natural_mortality"]
DRAWS = VonBertalanffy(linf=[55, 60, 70], k=[0.3, 0.25, 0.2], t0=-0.3)
JENSEN = {"level": "jensen", "growth": GROWTH}


def assert_as_in_fla4a(case, model, stock=BY_AGE, **options):
    m = model.predict(stock, mbar=CASES[case]["mbar"], **options)
    assert_allclose(stock.replace(m=m).m, table(CASES[case]["m"]), rtol=1e-6)


def test_levels_and_shapes_are_those_of_fla4a():
    assert_as_in_fla4a("jensen", NaturalMortality(level="jensen", params={"k": 0.25}))
    assert_as_in_fla4a("jensen_by_age", NaturalMortality(**JENSEN, shape="exponential"))


def test_a_covariate_is_matched_by_year():
    model = NaturalMortality(
        **JENSEN, shape="exponential", trend=lambda b, nao: 1 + b * nao, params={"b": 0.5}
    )
    nao = pd.Series({2003: 0.6, 1999: 5.0, 2001: -0.4, 2002: 0.1})
    assert_as_in_fla4a("jensen_by_age_with_trend", model, covar={"nao": nao})
    with pytest.raises(pya4a.DataError, match="nao has no value in 2002"):
        model.predict(BY_AGE, mbar=(1, 3), covar={"nao": nao.drop(2002)})
    with pytest.raises(pya4a.DataError, match="by year"):
        model.predict(BY_AGE, mbar=(1, 3), covar={"nao": [-0.4, 0.1, 0.6]})


def test_a_shape_by_length_is_that_of_fla4a_where_the_labels_are_the_middles():
    model = NaturalMortality(
        level=lambda k, t: k**0.66 * t**0.57,
        shape="gislason",
        trend=lambda b, year: np.exp(b * (year - 2001)),
        params={"k": 0.25, "t": 10, "b": 0.05},
    )
    stock = pya4a.Stock(table(CASES["gislason_by_length"]["m"], "len"), halfwidth=0)
    assert_as_in_fla4a("gislason_by_length", model, stock)


def test_lengths_are_those_of_the_middle_of_the_class_or_of_the_year():
    model = NaturalMortality(level=0.2, shape=lambda len: 1 / len, growth=DRAWS)
    assert_allclose(model.predict(STOCK, mbar=(4, 4))[:3, 0], [0.2, 1 / 7, 1 / 9])
    lengths = DRAWS.length(np.arange(7) + 0.5).values
    assert_allclose(model.predict(BY_AGE, mbar=(2, 2))[:, 0], 0.2 * lengths[2] / lengths)


def test_iterations_are_paired_with_those_of_growth():
    model = NaturalMortality(level=lambda k, c: c * k, params={"c": [1, 2, 3]}, growth=DRAWS)
    assert_allclose(BY_AGE.replace(m=model.predict(BY_AGE)).m[0, 0], [0.3, 0.5, 0.6])
    with pytest.raises(pya4a.DataError, match="params has 2, growth has 3"):
        NaturalMortality(level=lambda k, c: c * k, params={"c": [1, 2]}, growth=DRAWS)
    with pytest.raises(pya4a.DataError, match="the stock has 3, M has 2"):
        NaturalMortality(level="jensen", params={"k": [0.1, 0.2]}).predict(
            pya4a.slice_lengths(STOCK, DRAWS)
        )


def test_growth_and_m_that_are_drawn_with_one_seed_are_independent():
    growth = VonBertalanffy(linf=60, k=0.25, cov=np.diag([4, 1e-4, 0.01])).draw(2000, seed=1)
    model = NaturalMortality(
        level=lambda a, b, c, k: a * b * c * k,
        params={"a": 1.5, "b": 1, "c": 1},
        cov=0.01 * np.eye(3),
        growth=growth,
    )
    draws = model.draw(2000, seed=1)
    assert np.abs(np.corrcoef(growth.params.T, draws.params.T)[:3, 3:]).max() < 0.08
    assert_allclose(draws.predict(BY_AGE)[0, 0], draws.params.prod(axis=1) * growth.params.k)
    assert len(model.params) == 1
    with pytest.raises(pya4a.DataError, match="the draw has 5, growth has 2000"):
        model.draw(5)


def test_uncertainty_that_is_not_drawn_is_warned_of():
    growth = VonBertalanffy(linf=60, k=0.25, cov=np.eye(3))
    model = NaturalMortality(level=lambda c, k: c * k, params={"c": 1.5}, cov=[[1]], growth=growth)
    _, messages = warned(model.predict, BY_AGE)
    assert "model of M has a covariance" in messages
    assert "growth model has a covariance" in messages


def test_a_negative_m_is_refused():
    model = NaturalMortality(level=lambda m: m, params={"m": 0.1}, cov=[[0.01]]).draw(50)
    with pytest.raises(pya4a.DataError, match=r"level of M is negative .* in the iterations"):
        model.predict(BY_AGE)
    with pytest.raises(pya4a.DataError, match="trend of M is negative or not a number at 2003"):
        NaturalMortality(level=0.2, trend=lambda year: 2002 - year).predict(BY_AGE)


def test_seasons_share_the_annual_m():
    stock = pya4a.Stock(BY_AGE.catch_n.expand_dims(season=[1, 2, 3, 4]))
    with pytest.warns(pya4a.DataWarning, match="4 seasons"):
        m = stock.replace(m=NaturalMortality(level=0.4).predict(stock)).m
    assert_allclose(m.sum("season"), 0.4)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ({"level": "1.5 * k"}, {}, "level must be a Python function, or else"),
        ({"level": -0.2}, {}, "not negative"),
        ({"level": "jensen"}, {}, "takes 'k', which has no value"),
        ({"level": lambda age: age}, {}, "takes 'age', which has no value"),
        ({"level": lambda **values: 1}, {}, "must name each argument"),
        ({"level": lambda: np.ones(7)}, {}, "must give one number"),
        ({"params": {"b": 1}}, {}, "No part of M takes 'b'"),
        ({**JENSEN, "params": {"k": 1}}, {}, "which growth gives"),
        ({"growth": {"k": 1}}, {}, "must be a VonBertalanffy"),
        ({"shape": "exponential"}, {}, "give mbar"),
        ({"shape": "exponential"}, {"mbar": (2, 9)}, "among the stock's ages, 0-6"),
        ({"shape": lambda age: age}, {"mbar": (0, 0)}, "zero throughout mbar"),
        ({"shape": lambda age: 1 / age}, {"mbar": (1, 2)}, "not a number at 0"),
        ({"shape": lambda age: math.exp(age)}, {"mbar": (1, 2)}, "NumPy's functions"),
        ({"shape": "gislason"}, {"mbar": (1, 2)}, "give growth"),
        ({"trend": lambda nao: nao}, {}, "takes 'nao', which has no value"),
        ({}, {"covar": {"nao": {2001: 1}}}, "does not take the covariate 'nao'"),
    ],
)
def test_bad_models_are_refused(arguments, options, message):
    with pytest.raises(pya4a.DataError, match=message):
        NaturalMortality(**{"level": 0.2, **arguments}).predict(BY_AGE, **options)


def test_a_shape_by_age_is_refused_for_a_stock_by_length():
    with pytest.raises(pya4a.DataError, match="Slice the stock's lengths first"):
        NaturalMortality(level=0.2, shape="exponential").predict(STOCK, mbar=(4, 8))
