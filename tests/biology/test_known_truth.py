"""From simulated lengths through slicing and a fit to advice, where the truth is known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import pya4a

LINF, K, T0, M = 80, 0.2, -0.3, 0.3
AGES, YEARS, EDGES = np.arange(1, 26), np.arange(2001, 2021), np.arange(16, 100, 0.5)
GROWTH = pya4a.VonBertalanffy(linf=LINF, k=K, t0=T0)
FORMULAS = {"fmodel": "~factor(pmin(age, 3)) + s(year, k=5)", "qmodel": "~1"}


def simulate(cv, noise, seed=0):
    """Catch and survey the fish at mid-year, when their lengths have this cv about the curve."""
    random = np.random.default_rng(seed)
    f = np.outer(np.minimum(AGES / 3, 1), 0.3 + 0.15 * np.sin((YEARS - 2001) / 6))
    z, n = f + M, np.empty(f.shape)
    n[0] = 1000 * random.lognormal(0, 0.4, len(YEARS))
    n[1:, 0] = 1000 * np.exp(-np.cumsum(z[:-1, 0]))
    for year in range(1, len(YEARS)):
        n[1:, year] = (n * np.exp(-z))[:-1, year - 1]
    catch = n * f / z * -np.expm1(-z)
    mean = LINF * (1 - np.exp(-K * (AGES + 0.5 - T0)))
    below = ndtr((EDGES[1:, None] - mean) / (cv * mean))
    key = np.diff(below, axis=0, prepend=0, append=1)

    def lengths(numbers):
        observed = key @ (numbers * random.lognormal(0, noise, numbers.shape))
        return pd.DataFrame(observed, pd.Index(EDGES, name="len"), YEARS)

    weight, mat = 1e-5 * (EDGES + 0.25) ** 3, 1 / (1 + np.exp(-(EDGES + 0.25 - 40) / 3))
    return SimpleNamespace(
        stock=pya4a.Stock(lengths(catch), catch_wt=weight, stock_wt=weight, mat=mat),
        indices={"survey": pya4a.Index(lengths(0.01 * n * np.exp(-z / 2)), startf=0.5)},
        catch=catch,
        ssb=(weight * mat) @ key @ n,
        fbar=f[2],
    )


def assess(world, growth):
    stock = pya4a.slice_lengths(world.stock, growth, minage=1, plusgroup=7)
    m = pya4a.NaturalMortality(level="jensen", growth=growth).predict(stock)
    indices = pya4a.slice_lengths(world.indices, growth, minage=1, plusgroup=7)
    return pya4a.sca(stock.replace(m=m, minfbar=3, maxfbar=5), indices, **FORMULAS)


def test_ages_whose_lengths_do_not_overlap_are_recovered_exactly():
    world = simulate(cv=0.002, noise=0)
    sliced = pya4a.slice_lengths(world.stock, GROWTH, plusgroup=7)
    expected = np.vstack([world.catch[:6], world.catch[6:].sum(axis=0)])
    assert_allclose(sliced.catch_n.sel(age=slice(1, None)), expected, rtol=1e-9)


@pytest.mark.parametrize(("cv", "most"), [(0.002, 0.05), (0.08, 0.15)])
def test_a_fit_of_sliced_lengths_finds_the_true_ssb_and_f(cv, most):
    world = simulate(cv, noise=0.1)
    fit = assess(world, GROWTH)
    assert fit.converged
    assert np.abs(fit.ssb / world.ssb - 1).mean() < most
    assert np.abs(fit.fbar / world.fbar - 1).mean() < most


def test_uncertain_growth_reaches_the_advice_and_a_saved_file(tmp_path):
    world = simulate(cv=0.05, noise=0.1)
    growth = pya4a.VonBertalanffy(linf=LINF, k=K, t0=T0, cov=np.diag([4, 1e-4, 0])).draw(3)
    fits = assess(world, growth)
    assert fits.converged
    assert_allclose(fits.stock.m[0, 0], 1.5 * growth.params.k)
    alone = assess(world, pya4a.VonBertalanffy(**growth.params.loc[2]))
    assert_allclose(fits.ssb.sel(iter=2), alone.ssb, rtol=1e-6)

    pya4a.save(fits, tmp_path / "fits.nc")
    loaded = pya4a.load(tmp_path / "fits.nc")
    assert loaded.stock == fits.stock
    options = {"f": 0.2, "horizon": 2, "recruitment": "geomean"}
    ahead, single = (pya4a.forecast(each, **options) for each in (loaded.stock, alone))
    assert_allclose(ahead.catch.sel(iter=2), single.catch, rtol=1e-6)
