"""Seeded properties of the whole fit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pya4a import sca
from tests.simulation import TRUE_FORMULAS, simulate

SEEDS = st.integers(0, 10_000)
FACTORS = st.floats(-8, 8).map(lambda power: 10.0**power)
CURVES = [None, "~s(year, k=8)", *(f"~{c}(CV=0.4)" for c in ("geomean", "ricker", "bevholt"))]
SEPARABLE = "~s(age, k=4) + s(year, k=6)"


def assert_same(first, second, scale=1.0):
    assert first.converged
    assert second.converged
    assert second.nlogl == pytest.approx(first.nlogl, abs=1e-6)
    np.testing.assert_allclose(second.harvest, first.harvest, rtol=1e-5)
    np.testing.assert_allclose(second.stock_n, first.stock_n * scale, rtol=1e-5)
    np.testing.assert_allclose(second.table().se_log, first.table().se_log, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*rests on its bound")
@settings(max_examples=25)
@given(SEEDS, FACTORS, FACTORS, st.sampled_from(CURVES), st.sampled_from(["~age", "~age - 1"]))
def test_units_only_rescale(seed, of_catch, of_index, srmodel, qmodel):
    sim = simulate(seed)
    indices = {**sim.indices, "cpue": sim.cpue}
    formulas = {"fmodel": SEPARABLE, "srmodel": srmodel, "qmodel": {"survey": qmodel}}
    first = sca(sim.stock, indices, **formulas)
    second = sca(
        sim.stock.replace(catch_n=sim.stock.catch_n * of_catch),
        {name: index.replace(index=index.index * of_index) for name, index in indices.items()},
        **formulas,
    )
    assert_same(first, second, of_catch)
    for name in indices:
        np.testing.assert_allclose(second.index[name], first.index[name] * of_index, rtol=1e-5)
        expected = first.catchability[name] * of_index / of_catch
        np.testing.assert_allclose(second.catchability[name], expected, rtol=1e-5)


@settings(max_examples=15)
@given(
    SEEDS,
    st.permutations(["survey", "cpue", "eggs"]),
    st.permutations(["s(age, k=4)", "s(year, k=6)", "te(age, year, k=3)", "nao", "I(age > 4)"]),
)
def test_order_changes_nothing(seed, names, terms):
    sim = simulate(seed)
    indices = {**sim.indices, "cpue": sim.cpue, "eggs": sim.eggs}
    first = sca(sim.stock, indices, fmodel="+".join(sorted(terms)), covar=sim.covar)
    shuffled = {name: indices[name] for name in names}
    second = sca(sim.stock, shuffled, fmodel="+".join(terms), covar=sim.covar)
    assert_same(first, second)
    assert second.nopar == first.nopar
    assert list(second.index) == names


@settings(max_examples=25)
@given(SEEDS, st.integers(3, 12), st.integers(12, 40), st.booleans(), st.floats(0.02, 0.5))
def test_data_without_noise_give_back_the_truth(seed, ages, years, plusgroup, sd):
    sim = simulate(seed, ages=ages, years=years, noise=0, plusgroup=plusgroup)
    indices = {**sim.indices, "cpue": sim.cpue, "eggs": sim.eggs}
    fit = sca(sim.stock, indices, **TRUE_FORMULAS, qmodel={"survey": "~factor(age)"}, sd=sd)
    assert fit.converged
    for name in ("harvest", "stock_n", "catch_n", "ssb"):
        np.testing.assert_allclose(getattr(fit, name), getattr(sim, name), rtol=1e-4)
    np.testing.assert_allclose(fit.catchability["survey"][:, 0], sim.q[:-1, 0], rtol=1e-4)
    np.testing.assert_allclose(fit.catchability["cpue"], 0.002, rtol=1e-4)
    np.testing.assert_allclose(fit.catchability["eggs"], 0.3, rtol=1e-4)


def test_intervals_cover_the_truth():
    covered = []
    for seed in range(200):
        sim = simulate(seed)
        fit = sca(
            sim.stock,
            sim.indices,
            **TRUE_FORMULAS,
            sd={"catch": 0.1, "survey": 0.2},
            qmodel="~poly(age, 2)",
        )
        last = fit.table().query("quantity == 'ssb'").iloc[-1]
        covered.append(last.lower < sim.ssb[-1] < last.upper)
    assert 0.90 <= np.mean(covered) <= 0.99
