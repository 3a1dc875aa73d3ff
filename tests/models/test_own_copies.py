"""What the caller changes afterwards does not reach a model."""

import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a.assessment.fingerprint import digest
from tests.models.integrated import simulation
from tests.simulation import TRUE_FORMULAS

YEARS = [2001, 2002, 2003]


@pytest.mark.parametrize("field", ["catch", "index", "index_weight", "timing", "catch_wt"])
def test_a_fleet_keeps_its_own_series(field):
    given = pd.Series([0.1, 0.2, 0.3], YEARS)
    fleet = pya4a.Fleet("trawl", **{field: given})
    given.iloc[:] = 0.9
    assert list(getattr(fleet, field)) == [0.1, 0.2, 0.3]


@pytest.mark.parametrize("kind", [np.array, list])
def test_a_fleet_keeps_its_own_selectivity(kind):
    given = kind([0.1, 0.5, 1.0])
    fleet = pya4a.Fleet("trawl", selectivity=given)
    given[0] = 0.9
    assert list(fleet.selectivity) == [0.1, 0.5, 1.0]


def test_an_integrated_model_keeps_its_own_settings():
    growth, m, line = dict(simulation.GROWTH), np.full(8, 0.3), np.linspace(0.1, 1, 8)
    model = simulation.iscam(0)[1].update(growth=growth, m=m, selectivity={"line": line})
    before = digest(model)
    growth["linf"], m[:], line[:] = 1, 1, 1
    assert digest(model) == before


def test_a_production_model_copies_at_every_depth(world):
    catch, index = world.stock.catch.to_series().copy(), world.cpue.index.to_series().copy()
    cv = {"cpue": 0 * index + 0.1}
    model = pya4a.ProductionModel(catch, {"cpue": index}, fixed_cv=cv)
    before = digest(model)
    for series in (catch, index, cv["cpue"]):
        series.iloc[:] = 0.5
    assert digest(model) == before


def test_an_a4a_model_keeps_its_own_data(world):
    catch, index = world.stock.catch_n.copy(), world.indices["survey"].index.copy()
    covar = {name: each.copy() for name, each in world.covar.items()}
    start = {"harvest": catch * 0 + 0.3, "stock_n": catch * 5}
    indices = {"survey": pya4a.Index(index, startf=0.4, endf=0.6)}
    model = pya4a.A4aModel(
        world.stock.replace(catch_n=catch), indices, covar=covar, start=start, **TRUE_FORMULAS
    )
    before = digest(model)
    for array in (catch, index, *start.values()):
        array[...] = 1
    for table in covar.values():
        table.iloc[:] = 1
    assert digest(model) == before


def test_a_curve_keeps_its_own_draws():
    a = np.array([1.0, 2.0])
    curve = pya4a.BevHolt(a, 3.0)
    a[:] = 9
    assert list(curve.a) == [1, 2]


def test_an_exploration_keeps_its_own_alternatives(world):
    m = np.full(6, 0.3)
    model = pya4a.A4aModel(world.stock, world.indices, **TRUE_FORMULAS)
    tried = pya4a.explore(model, {"m": [m]}, executor=1)
    m[:] = 0.9
    assert (tried.fits[0].model.stock.m == 0.3).all()
