import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a import DataError, Prior, ProductionModel


def changed(series, year, value):
    series = series.astype(float)
    series[year] = value
    return series


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c, i: (changed(c, 1970, np.nan), i), "catch is missing in 1970"),
        (lambda c, i: (c.drop([1970, 1971]), i), "catch is missing in 1970-1971"),
        (lambda c, i: (changed(c, 1970, -1), i), "catch is negative or infinite in 1970"),
        (lambda c, i: (0 * c, i), "some catch above zero"),
        (lambda c, i: (c, changed(i, 1980, -1)), "cpue is negative or infinite in 1980"),
        (lambda c, i: (c, changed(i, 1990, 1)), "values in 1990, outside the catch's years"),
        (lambda c, i: (c, i * np.nan), "no value above zero"),
        (lambda c, i: (c, pd.DataFrame()), "needs an index"),
        (lambda c, i: (c, i.rename("process")), "'process' is taken"),
        (lambda c, i: (pd.concat([c, c.iloc[:1]]), i), "1965"),
        (lambda c, i: (c.tolist(), i), "The catch"),
    ],
)
def test_bad_data(namibia, spoil, message):
    with pytest.raises(DataError, match=message):
        ProductionModel(*spoil(*namibia))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"form": "Fox"}, "form must be one of fox"),
        ({"start_year": 1950}, "among the catch's years, 1965-1987"),
        ({"depletion": "free"}, "a share of K"),
        ({"depletion": 0}, "depletion is 0, outside"),
        ({"observation_sd": 0}, "needs a fixed_cv"),
        ({"observation_sd": -1}, "outside its range"),
        ({"fixed_cv": -0.1}, "zero or more"),
        ({"fixed_cv": {"CPUE": 0.1}}, "names 'CPUE'"),
        ({"priors": {"k": Prior.uniform(1, 2)}}, "names 'k'"),
        ({"priors": {"shape": 2}}, "not estimated"),
        ({"priors": {"K": Prior.uniform(1, 2)}}, "prior of K cannot hold"),
    ],
)
def test_bad_settings(namibia, settings, message):
    with pytest.raises(DataError, match=message):
        ProductionModel(*namibia, **settings)


def test_an_index_of_numbers_is_refused(hake):
    with pytest.raises(DataError, match="acoustic is of numbers"):
        ProductionModel(*hake)


def test_what_is_left_out_is_told(namibia):
    catch, cpue = namibia
    settings = {"start_year": 1970, "depletion": 0.8, "process_error": False}
    with pytest.warns(pya4a.DataWarning):
        fit = pya4a.production(catch, changed(cpue, 1980, 0), **settings)
    assert fit.notes == [
        "The index cpue is left out in 1965-1969, before start_year.",
        "The index cpue has 1 zero, treated as missing.",
    ]
    same = pya4a.production(catch.loc[1970:], cpue.loc[1970:].drop(1980), **settings)
    assert fit.params.equals(same.params)
