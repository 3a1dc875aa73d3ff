"""An index of the biomass that the fishery selects, against a simulated truth."""

import numpy as np
import pandas as pd
import pytest

import pya4a
from tests.simulation import TRUE_FORMULAS, simulate


def catch_rate(world, stock_n, harvest, ages=slice(None)):
    """Σ N·e^(−Z/2)·catch_wt·F/Fbar by year, with Fbar over the ages 3 to 5."""
    m, weights = world.stock.m.values, world.stock.catch_wt.values
    with np.errstate(invalid="ignore"):
        selectivity = harvest / harvest[2:5].mean(axis=0)
    parts = stock_n * np.exp(-(harvest + m) / 2) * weights * selectivity
    return pd.Series(parts[ages].sum(axis=0), world.stock.years)


def index_of(world, **settings):
    noise = np.random.default_rng(1).lognormal(0, 0.002, len(world.stock.years))
    values = 0.003 * catch_rate(world, world.stock_n, world.harvest) * noise
    return pya4a.Index(values.fillna(50), kind="fishable", startf=0, endf=1, **settings)


@pytest.fixture(scope="module")
def world():
    """Nearly exact data, so that any error in the equation shows in the catchability."""
    return simulate(noise=0.002)


@pytest.fixture(scope="module")
def fit(world):
    return pya4a.sca(world.stock, {**world.indices, "cpue": index_of(world)}, **TRUE_FORMULAS)


def test_the_true_catchability_is_recovered(fit):
    assert fit.converged
    assert float(fit.catchability["cpue"].mean()) == pytest.approx(0.003, rel=0.005)
    assert float(fit.sd["cpue"].mean()) < 0.003


def test_the_prediction_follows_a_selectivity_that_changes(fit, world):
    indices = {**world.indices, "cpue": index_of(world, ages=(2, 4))}
    varying = fit.update(indices=indices, fmodel="~factor(age) + age:year + poly(year, 3)")
    expected = catch_rate(world, varying.stock_n.values, varying.harvest.values, slice(1, 4))
    q = float(varying.catchability["cpue"].mean())
    np.testing.assert_allclose(varying.index["cpue"], q * expected)
    drawn = varying.simulator.expected(varying.optimum.x[:, None])[0]
    np.testing.assert_allclose(drawn[:, 0], varying.residuals().fitted)


def test_peels_and_draws_keep_the_kind(fit):
    peel = pya4a.retro(fit, peels=1, executor=1).fits[2012]
    assert peel.converged
    assert peel.model.indices["cpue"].kind == "fishable"
    assert pya4a.simulate(fit, 2, seed=1).indices["cpue"].kind == "fishable"
    assert pya4a.hindcast(fit, peels=2, executor=1).mase["cpue"] > 0


def test_a_closed_year_is_left_out_and_named():
    world = simulate(noise=0.002, closed=[2000])
    with pytest.warns(pya4a.DataWarning, match="left out in 2000, when the fishery was closed"):
        fit = pya4a.sca(world.stock, {**world.indices, "cpue": index_of(world)}, **TRUE_FORMULAS)
    assert fit.converged
    assert fit.index["cpue"].to_series().isna().pipe(lambda gaps: list(gaps[gaps].index)) == [2000]
    assert float(fit.catchability["cpue"].mean()) == pytest.approx(0.003, rel=0.005)
    drawn = pya4a.simulate(fit, 2, seed=1, observation_error=True).indices["cpue"]
    assert int(drawn.index.notnull().sum()) == 2 * 23


def test_a_missing_catch_weight_is_refused(world):
    stock, known = world.stock, world.stock.catch_n.year != 2000
    stock = stock.replace(catch_n=stock.catch_n.where(known), catch_wt=stock.catch_wt.where(known))
    with pytest.raises(pya4a.DataError, match=r"fishable biomass.*catch_wt is NA.*2000"):
        pya4a.A4aModel(stock, {"cpue": index_of(world)})


@pytest.mark.parametrize("name", ["indices.rds", "indices.nc", "indices.xlsx", "folder"])
def test_files_keep_the_kind(world, tmp_path, name):
    pya4a.write_indices({"cpue": index_of(world, desc="Trawlers")}, tmp_path / name)
    index = pya4a.read_indices(tmp_path / name)["cpue"]
    assert (index.kind, index.desc) == ("fishable", "Trawlers")


def test_a_survey_file_refuses_it(world, tmp_path):
    with pytest.raises(pya4a.FileFormatError, match="holds only numbers at age, or the SSB"):
        pya4a.write_indices({"cpue": index_of(world)}, tmp_path / "survey.dat")


def test_a_production_model_takes_it_as_biomass(world):
    index = index_of(world)
    models = [pya4a.ProductionModel(world.stock, i) for i in (index, index.replace(kind="biomass"))]
    pd.testing.assert_frame_equal(*(model.observations() for model in models))


@pytest.mark.slow
@pytest.mark.parametrize("ages", [(1, 6), (2, 4)])
def test_an_integrated_model_gives_it_the_selectivity_of_the_fishery(world, ages):
    indices = {**world.indices, "cpue": index_of(world, ages=ages)}
    fit = pya4a.IntegratedModel.from_stock(world.stock, indices).fit()
    rows = slice(ages[0] - 1, ages[1])
    ratio = (
        fit.index["cpue"] / catch_rate(world, fit.stock_n.values, fit.harvest.values, rows).values
    )
    np.testing.assert_allclose(ratio, float(ratio.mean()))
