import numpy as np
import pytest
from scipy import optimize

from pya4a.inference.objective import Objective, Point
from pya4a.inference.optimiser import newton
from pya4a.inference.optimum import Optimum


class Rosenbrock(Objective, Point):
    def __init__(self, upper, x=None):
        self.lower, self.upper, self.x = np.full(4, -np.inf), np.asarray(upper, float), x
        self.value = None if x is None else optimize.rosen(x)

    def at(self, x):
        return Rosenbrock(self.upper, x)

    def gradient(self):
        return optimize.rosen_der(self.x)

    def hessian(self, exact=True):
        return optimize.rosen_hess(self.x)


@pytest.mark.parametrize("limit", [np.inf, 0.5])
def test_polish_agrees_with_scipy(limit):
    objective, start = Rosenbrock([np.inf, limit, np.inf, np.inf]), np.array([0.5, -1.0, 2.0, 0.0])
    optimum = Optimum.at(objective, newton(objective, objective.at(start)))
    bounds = optimize.Bounds(objective.lower, objective.upper)
    expected = optimize.minimize(
        optimize.rosen, start, jac=optimize.rosen_der, bounds=bounds, tol=1e-14
    )
    np.testing.assert_allclose(optimum.x, expected.x, atol=1e-5)
    assert optimum.is_stationary
    assert optimum.is_positive_definite
    assert optimum.free.tolist() == [True, limit == np.inf, True, True]


def test_a_saddle_or_a_ridge_is_no_optimum():
    for curvature in (-1.0, 1e-12):
        optimum = Optimum(np.zeros(2), 0.0, np.ones(2, bool), 0.0, np.diag([2.0, curvature]))
        assert not optimum.is_positive_definite
        np.testing.assert_array_equal(abs(optimum.flat_directions()), [[0], [1]])
