"""Each hand-derived fast path equals the plain equation in pya4a.population."""

import numpy as np
import pytest

from pya4a.population import curve_derivatives, curves
from pya4a.population.mortality import baranov_catch, numbers_at_age

SSB = np.geomspace(0.01, 50, 20)


@pytest.mark.parametrize(
    ("fast", "plain"),
    [
        (curve_derivatives.beverton_holt, curves.log_beverton_holt),
        (curve_derivatives.ricker, curves.log_ricker),
        (
            lambda *logs: curve_derivatives.smooth_hockey(*logs, rounding=0.1),
            lambda ssb, a, b: curves.log_hockey(ssb, 2 * a, b, 0.1),
        ),
    ],
)
def test_curves(fast, plain):
    logs = np.log(np.broadcast_arrays(3.0, 0.7, SSB))
    np.testing.assert_allclose(fast(*logs).value, plain(SSB, 3.0, 0.7), rtol=1e-12)


def test_the_a4a_likelihoods_cohorts_and_catch(true_fit):
    f, numbers, m = (each.values for each in (true_fit.harvest, true_fit.stock_n, true_fit.stock.m))
    np.testing.assert_allclose(numbers, numbers_at_age(numbers[0], numbers[1:, 0], f + m, True))
    fitted = true_fit.residuals().query("source == 'catch'").fitted
    np.testing.assert_allclose(fitted, baranov_catch(numbers, f, m).ravel())
