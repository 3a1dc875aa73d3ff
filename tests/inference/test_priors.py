import math

import numpy as np
import pytest
from scipy import stats

from pya4a import DataError, Prior
from pya4a.inference.objective import Objective, Point
from pya4a.inference.priors import Density, scalar
from pya4a.inference.unbounded import Unbounded


@pytest.mark.parametrize(
    ("prior", "peer"),
    [
        (Prior.uniform(0.1, 2), stats.uniform(0.1, 1.9)),
        (Prior.normal(0.5, 0.2), stats.norm(0.5, 0.2)),
        (Prior.lognormal(-1, 0.3), stats.lognorm(0.3, scale=math.exp(-1))),
        (Prior.beta(3, 2), stats.beta(3, 2, 0.2, 0.8)),
        (Prior.beta(0.5, 4, lower=0, upper=2), stats.beta(0.5, 4, 0, 2)),
        (Prior.gamma(2.5, 4), stats.gamma(2.5, scale=1 / 4)),
    ],
)
def test_densities(prior, peer):
    x = np.array([0.25, 0.6, 0.95])
    np.testing.assert_allclose(Density.of(prior, "h", 0.2, 1).nlogp(x), -peer.logpdf(x))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Prior.normal(0, 0), "is impossible: its sd"),
        (lambda: Prior.beta(0, 1), "is impossible"),
        (lambda: Prior.gamma(1, -1), "is impossible"),
        (lambda: Prior.uniform(2, 1), "no room"),
        (lambda: Prior.lognormal(0, 1, upper=-1), "no room"),
        (lambda: Prior.uniform(0, 1, start=2), "start 2 is outside the bounds 0 to 1"),
        (lambda: Prior.normal(math.nan, 1), "finite number"),
        (lambda: Prior("cauchy", 0, 1), "kind is one of"),
        (lambda: Density.of(Prior.beta(2, 2), "log_q"), "needs both lower= and upper="),
    ],
)
def test_impossible_priors(make, message):
    with pytest.raises(DataError, match=message):
        make()


def test_a_parameter_keeps_within_its_prior_and_its_range():
    found = scalar("h", Prior.normal(2, 1, lower=0.5), 0.8, 0.2, 1)
    assert (found.lower, found.upper) == pytest.approx((0.5, 1), abs=1e-5)
    assert found.lower < found.start < found.upper
    assert scalar("h", 0.7, 0.8, 0.2, 1).fixed


class Bowl(Objective):
    lower, upper = np.array([0, 1, -np.inf, -np.inf]), np.array([2, np.inf, 3, np.inf])

    def at(self, x):
        return InBowl(x)


class InBowl(Point):
    def __init__(self, x):
        self.x, self.value = x, x @ x / 2

    def gradient(self):
        return self.x

    def hessian(self, exact=True):
        return np.eye(4)


def test_unbounded_coordinates_keep_the_distribution():
    free, x = Unbounded(Bowl()), np.array([0.5, 1.5, 1.0, -2.0])
    y = free.freed(x)
    np.testing.assert_allclose(free.bounded(y), x)

    def slopes(function):
        return np.array([function(y + h) - function(y - h) for h in 1e-5 * np.eye(4)]) / 2e-5

    point, stretch = free.at(y), abs(np.linalg.det(slopes(free.bounded)))
    assert point.value == pytest.approx(x @ x / 2 - math.log(stretch))
    np.testing.assert_allclose(point.gradient(), slopes(lambda at: free.at(at).value), atol=1e-7)
    np.testing.assert_allclose(
        point.hessian(), slopes(lambda at: free.at(at).gradient()), atol=1e-7
    )
