"""A state-space fit of a stock with a first-year cohort that no data see."""

import numpy as np
import pytest
import xarray as xr

import pya4a
from tests.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::pya4a.FitWarning")
WORLD = simulate(3, years=16)


def without_cohort(age, plus_group_factor):
    """Zero a cohort until it joins the plus group, and scale that group's catch in that year."""

    steps = max(6 - age, 1)

    def zeroed(table):
        is_cohort = (table.age - age == table.year - 1990) & (table.year < 1990 + steps)
        return table.where(~is_cohort, 0)

    catch = zeroed(WORLD.stock.catch_n)
    catch.loc[6, 1990 + steps] *= plus_group_factor
    indices = {name: each.replace(index=zeroed(each.index)) for name, each in WORLD.indices.items()}
    return WORLD.stock.replace(catch_n=catch), indices


@pytest.fixture(scope="module")
def data():
    return without_cohort(4, 0.2)


@pytest.fixture(scope="module")
def tied(data):
    return pya4a.sca(*data, preset="state-space", executor=1)


@pytest.mark.parametrize(("age", "neighbour"), [(3, 4), (5, 4), (6, 5)])
def test_the_cohort_is_tied_to_its_neighbour(age, neighbour):
    note = f"age {age} in 1990 on its own, so n1model ties its numbers to those of age {neighbour}"
    with pytest.warns(pya4a.DataWarning, match=note):
        fit = pya4a.sca(*without_cohort(age, 0.1), preset="state-space", executor=1)
    assert fit.converged
    assert float(fit.ssb[-1]) == pytest.approx(WORLD.ssb[-1], rel=0.2)


def test_a_cohort_that_the_plus_group_shows_is_left_free():
    fit = pya4a.sca(*without_cohort(5, 1.5), preset="state-space", executor=1)
    assert fit.converged
    assert fit.model.formulas["n1model"] == "~factor(age)"
    assert not any("ties" in note for note in fit.notes)
    assert any("age 5 in 1990 on its own, so its numbers are poorly" in n for n in fit.notes)


def test_a_tied_fit_is_saved_peeled_and_drawn(tied, tmp_path):
    assert "replace(age, age == 4, 5)" in tied.model.formulas["n1model"]
    pya4a.save(tied, tmp_path / "fit.nc")
    again = pya4a.load(tmp_path / "fit.nc")
    assert (again.nlogl, again.notes) == (pytest.approx(tied.nlogl), tied.notes)
    (peel,) = pya4a.retro(tied, peels=1, executor=1).converged_fits.values()
    assert any("ties its numbers" in note for note in peel.notes)
    assert pya4a.simulate(tied, 200, seed=1).notes == []


@pytest.mark.slow
def test_tied_fits_come_back_from_their_records(data, tied, tmp_path):
    """An exploration and a set of iterations both store the model from before the tie."""
    model = pya4a.A4aModel(*data, preset="state-space")
    found = pya4a.explore(model, {"process": ["~1"]}, executor=1)
    assert found.best.nlogl == pytest.approx(tied.nlogl)
    stock, indices = data
    twice = xr.concat([stock.catch_n] * 2, "iter").assign_coords(iter=[1, 2])
    fits = pya4a.sca(stock.replace(catch_n=twice), indices, preset="state-space", executor=1)
    pya4a.save(fits, tmp_path / "fits.nc")
    assert np.allclose(pya4a.load(tmp_path / "fits.nc").nlogl, tied.nlogl)
