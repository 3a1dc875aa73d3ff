import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a import DataError, Prior, ProductionModel
from pya4a.io.production import read_catch_and_indices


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
        (lambda c, i: (c, changed(i, 1980, -2)), "cpue is negative or infinite in 1980"),
        (lambda c, i: (c, i * np.nan), "no value above zero"),
        (lambda c, i: (c, pd.DataFrame()), "needs an index"),
        (lambda c, i: (c, i.rename("process")), "'process' is taken"),
        (lambda c, i: (pd.concat([c, c.iloc[:1]]), i), "1965"),
        (lambda c, i: (c.tolist(), i), "The catch must be a Series by year, not list"),
        (lambda c, i: (c, i.values), "indices must be a Series by year"),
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
        ({"priors": {"depletion": Prior.beta(8, 2)}}, 'Give depletion="estimate"'),
        ({"fixed_cv": pd.Series(0.1, range(1965, 1986))}, "cpue is missing .* in 1986-1987"),
        ({"priors": {"K": Prior.uniform(1, 2)}}, "prior of K is impossible"),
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


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("spoil", "settings", "problem"),
    [
        (lambda c, i: (changed(c, 1987, 9000), i), {"process_error": False}, "in 1987 takes all"),
        (lambda c, i: (c, i), {"priors": {"r": Prior.uniform(0.001, 0.005)}}, "no surplus"),
        (lambda c, i: (c, i[[1970, 1980]]), {}, "2 observations cannot identify 5 parameters"),
    ],
)
def test_an_absurd_fit_is_not_sound(namibia, spoil, settings, problem):
    model = ProductionModel(*spoil(*namibia), **settings)
    row = pya4a.explore(model, {"form": ["fox"]}).table.iloc[0]
    assert problem in row.problems
    assert not row.sound


@pytest.mark.filterwarnings("ignore")
def test_a_beta_prior_is_on_zero_to_one(namibia):
    priors = {"depletion": Prior.beta(800, 200)}
    fit = pya4a.production(*namibia, depletion="estimate", priors=priors)
    assert fit.params["depletion"] == pytest.approx(0.8, abs=0.02)
    assert "lower=0, upper=1" in fit.summary()


@pytest.mark.parametrize("title", ["discards", "TAC", "cpue_stderr", "Upper 95%", "cpueCV"])
def test_a_column_that_is_no_index_is_not_fitted_in_silence(namibia, tmp_path, title):
    catch, cpue = namibia
    table = pd.DataFrame({"Catch": catch, "Catch per unit effort": cpue})
    table.to_csv(tmp_path / "clean.csv")
    assert list(read_catch_and_indices(tmp_path / "clean.csv", None)[1]) == [table.columns[1]]
    table[title] = cpue / 2
    table.to_csv(tmp_path / "more.csv")
    with pytest.raises(pya4a.FileFormatError, match=f"{title} would be taken for an index"):
        read_catch_and_indices(tmp_path / "more.csv", None)
    notes = ProductionModel(catch, table.iloc[:, 1:]).objective.coordinates.data.notes
    assert [note.split(" is fitted as")[0] for note in notes] == [title]


@pytest.mark.filterwarnings("ignore::pya4a.FitWarning")
def test_what_is_assumed_or_unused_is_told(namibia, fox):
    catch, cpue = namibia
    with pytest.warns(pya4a.DataWarning, match="unfished in 1967, despite the catch"):
        pya4a.production(catch, cpue, start_year=1967)
    with pytest.warns(pya4a.DataWarning, match="index_var of cpue is taken as a known variance"):
        pya4a.production(catch, {"cpue": pya4a.Index(cpue, startf=0, index_var=0.1)})
    with pytest.warns(pya4a.DataWarning, match="no prior on r or K"):
        fox.simulator.posterior()
    assert "below Blim is only 0 or 1" in " ".join(pya4a.catch_options(fox, blim=900).notes)
