import numpy as np
import pytest

import pya4a
from tests.models.production import truth as production_truth
from tests.simulation import TRUE_FORMULAS


def fit_until(world, end, lag, **settings):
    """Fit the data as they were in the year `end`, with a survey that ends `lag` years earlier."""
    indices = {name: each.window(end=end - lag) for name, each in world.indices.items()}
    indices["cpue"] = world.cpue.window(end=end)
    return pya4a.sca(world.stock.window(end=end), indices, **TRUE_FORMULAS | settings)


@pytest.mark.parametrize(("lag", "settings"), [(1, {}), (5, {}), (-1, {"extra_year": True})])
def test_a_peel_by_fleet_is_the_assessment_of_its_day(world, lag, settings):
    peels = pya4a.retro(fit_until(world, 2012, lag, **settings), peels=2, by="fleet", executor=1)
    expected = fit_until(world, 2010, lag, **settings)
    assert peels.fits[2010].nobs == expected.nobs
    assert peels.fits[2010].ssb.values == pytest.approx(expected.ssb.values, rel=1e-4)
    assert peels.notes == []


@pytest.mark.parametrize(("lag", "is_named"), [(0, False), (1, True), (2, True), (5, False)])
def test_peels_by_year_name_an_index_that_lags(world, lag, is_named):
    peels = pya4a.retro(fit_until(world, 2013, lag), peels=1, executor=1)
    assert (f"ends in {2013 - lag}, before the catch" in " ".join(peels.notes)) == is_named
    assert ("Notes" in repr(peels)) == is_named


def test_empty_last_years_count_as_a_fleets_own_and_are_named(world):
    padded = {n: each.window(end=2012).window(end=2013) for n, each in world.indices.items()}
    fit = pya4a.sca(world.stock, padded, **TRUE_FORMULAS)
    with pytest.warns(pya4a.DataWarning, match="Its empty last years count as its own"):
        pya4a.retro(fit, peels=1, by="fleet", executor=1)


def last_years(model):
    return model.observations().groupby("source").year.max().to_dict()


def test_a_production_model_is_peeled_by_fleet():
    catch, indices, _ = production_truth.simulate(1, 30)
    peels = pya4a.retro(pya4a.production(catch, indices), peels=1, by="fleet", executor=1)
    indices.loc[1827:, "survey"] = np.nan
    expected = pya4a.production(catch[:-1], indices[:-1])
    assert last_years(peels.fits[1828].model) == {"cpue": 1828, "survey": 1824}
    assert peels.fits[1828].nlogl == pytest.approx(expected.nlogl, abs=1e-5)


def test_an_integrated_model_is_peeled_by_fleet():
    hake = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
    end, selectivity = hake.index[-1], "~logistic(3, 0.5, fixed=TRUE)"
    fleet = pya4a.Fleet("trawl", catch=hake.catch_kt, index=hake.cpue[:-2], selectivity=selectivity)
    biology = {"growth": {"linf": 111, "k": 0.14, "a": 3.65e-6, "b": 3}, "mat": {"a50": 4, "sd": 1}}
    model = pya4a.IntegratedModel([fleet], ages=(1, 12), m=0.2, steepness=0.8, **biology)
    assert sorted(last_years(model.peel_by_fleet(end - 1, hold_k=False)).values()) == [
        end - 3,
        end - 1,
    ]


def test_another_way_to_peel_is_refused(true_fit):
    with pytest.raises(pya4a.DataError, match='by must be "year" or "fleet"'):
        pya4a.retro(true_fit, by="survey")
