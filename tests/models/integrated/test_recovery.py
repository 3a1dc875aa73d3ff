"""Simulated data give back what they were made from."""

import math

import numpy as np
import pytest

from tests.models.integrated import simulation
from tests.models.integrated.simulation import R0, STEEPNESS, M

TRUTHS = {
    "iscam": {"log_m": math.log(M), "selectivity[trawl]:a50": 3, "selectivity[survey]:sd": 0.5},
    "scaa": {"selectivity[line]:a50": 5, "selectivity[trap]:factor(pmin(age, 5))4": math.log(10)},
    "scal": {"selectivity[line]:a50": 65, "selectivity[line]:sd": 8},
}
CATCHABILITY = {"survey": ("survey", 0.5), "trap": ("trap", 0.01), "cpue": ("line", 2)}


@pytest.mark.parametrize("kind", TRUTHS)
@pytest.mark.slow
def test_data_without_error_give_back_the_parameters(kind):
    world, model = getattr(simulation, kind)()
    fit = model.fit()
    assert fit.converged
    assert not fit.problems
    truth = TRUTHS[kind] | {"log_r0": math.log(R0), "steepness": STEEPNESS}
    assert fit.params[list(truth)].to_dict() == pytest.approx(truth, rel=1e-3)
    np.testing.assert_allclose(fit.stock_n.T, world.n, rtol=1e-3)
    np.testing.assert_allclose(fit.harvest.T, world.z - world.m, rtol=1e-3)
    np.testing.assert_allclose(fit.catch_n.T, sum(world.caught.values()), rtol=1e-3)
    np.testing.assert_allclose(fit.ssb, world.ssb, rtol=1e-3)
    assert fit.b0 == pytest.approx(world.b0, rel=1e-3)
    for name, found in fit.q.items():
        gear, q = CATCHABILITY[name]
        assert found == pytest.approx(q * world.gears[gear].at_age.mean(), rel=1e-3)


@pytest.mark.parametrize("kind", TRUTHS)
@pytest.mark.slow
def test_noise_leaves_little_bias_in_the_last_depletion(kind):
    errors = []
    for seed in range(15):
        world, model = getattr(simulation, kind)(seed)
        fit = model.fit()
        assert fit.converged
        errors.append(float(fit.ssb[-1]) / fit.b0 / (world.ssb[-1] / world.b0) - 1)
    assert abs(np.median(errors)) < 0.1


@pytest.mark.parametrize("seed", [24, 36])
def test_a_logistic_that_goes_flat_starts_again(seed):
    fit = simulation.iscam(seed)[1].fit()
    assert fit.converged
    assert fit.params["selectivity[survey]:a50"] == pytest.approx(2, rel=0.1)
