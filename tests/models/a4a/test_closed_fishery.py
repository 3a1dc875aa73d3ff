"""A year with no catch has F = 0, and one with no samples is still fished."""

from pathlib import Path

import numpy as np
import pytest

import pya4a
from tests.simulation import TRUE_FORMULAS, simulate

CLOSED = [2003, 2004]
WORLD = simulate(closed=CLOSED)


@pytest.fixture(scope="module")
def fit():
    return pya4a.sca(WORLD.stock, WORLD.indices, **TRUE_FORMULAS)


def is_unfished(stock, years=CLOSED):
    return not any(getattr(stock, slot).sel(year=years).any() for slot in ("harvest", "catch"))


def test_the_truth_is_recovered(fit):
    assert fit.converged
    assert is_unfished(fit.stock)
    np.testing.assert_allclose(fit.ssb, WORLD.ssb, rtol=0.15)
    assert "closed in 2003-2004" in " ".join(fit.notes)
    assert np.isfinite(fit.table().select_dtypes("number")).all(axis=None)


@pytest.mark.parametrize(
    "changes",
    [
        {"catch": WORLD.stock.catch + 100},
        {"catch_n": WORLD.stock.catch_n.where(WORLD.stock.catch_n > 0)},
    ],
)
def test_a_year_without_samples_stays_missing(changes):
    fit = pya4a.sca(WORLD.stock.replace(**changes), WORLD.indices, **TRUE_FORMULAS)
    assert (fit.harvest.sel(year=CLOSED) > 0).all()
    assert "fished but not sampled in 2003-2004" in " ".join(fit.notes)
    assert is_unfished(fit.update(closed_years=CLOSED).stock)


def test_a_year_with_a_catch_cannot_be_closed(fit):
    with pytest.raises(pya4a.DataError, match="2001, when there was a catch"):
        fit.update(closed_years=[2001])


@pytest.mark.parametrize(
    "settings",
    [
        {"fmodel": "~factor(age) + factor(year)", "vmodel": "~1"},
        {"fmodel": None},
        {"fmodel": "~factor(age) + s(year, k=8)", "smoothing": "auto"},
        {"srmodel": "~bevholt(CV=0.3)"},
        {"stock": WORLD.stock.window(end=2012), "extra_year": True},
        {"zeros": "error"},
        {"zeros": 0.5},
    ],
)
def test_with_other_settings(fit, settings):
    other = fit.update(**settings)
    assert other.converged
    assert is_unfished(other.stock)


def test_every_verb_keeps_the_closure(fit, tmp_path):
    assert is_unfished(pya4a.simulate(fit, 20, seed=1).stock)
    peels = pya4a.retro(fit, peels=10, executor=1).fits
    assert all(peel.converged for peel in peels.values())
    assert is_unfished(peels[2003].stock, [2003])
    assert pya4a.hindcast(fit, peels=2, executor=1).mase.notna().all()
    runs = pya4a.self_test(fit, 2, executor=1).runs
    assert runs.query("quantity == 'fbar' and year == 2003").estimate.tolist() == [0, 0]
    pya4a.save(fit, tmp_path / "fit.nc")
    assert pya4a.load(tmp_path / "fit.nc").summary() == fit.summary()


def test_advice_takes_the_selectivity_of_fished_years(fit):
    points = pya4a.reference_points(fit.stock.window(end=2004), years=2)
    assert "no fishing in 2003-2004" in " ".join(points.notes)
    assert points.fbar["f0.1"] == pytest.approx(pya4a.reference_points(fit).fbar["f0.1"], rel=0.1)


def test_a_fit_of_version_1_keeps_its_estimates():
    with pytest.warns(pya4a.DataWarning, match="closed_years=None"):
        stored = pya4a.load(Path(__file__).parents[2] / "io/stored/version_1_closed.nc")
    assert stored.converged
    assert (stored.harvest.sel(year=1995) > 0.01).all()
    assert is_unfished(stored.update(closed_years=None).stock, [1995])


def test_an_unsampled_year_does_not_become_closed(tmp_path):
    stock = WORLD.stock.replace(catch=WORLD.stock.catch + 100)
    pya4a.write_stock(stock, tmp_path, format="sam")
    for other in (stock.trim(ages=(1, 5)), pya4a.read_stock(tmp_path)):
        fit = pya4a.sca(other, WORLD.indices, **TRUE_FORMULAS)
        assert (fit.harvest.sel(year=CLOSED) > 0).all()


def test_an_integrated_model_notes_the_closure():
    fit = pya4a.IntegratedModel.from_stock(WORLD.stock, WORLD.indices, steepness=0.8).fit()
    assert "closed in 2003-2004" in " ".join(fit.notes)
    assert is_unfished(fit.stock)
