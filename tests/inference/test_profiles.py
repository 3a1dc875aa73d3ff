"""Profiles of the likelihood of a normal sample, whose exact form is known."""

import numpy as np
import pytest
from scipy.optimize import brentq

from pya4a.inference.objective import Differenced, Objective
from pya4a.inference.optimiser import minimise
from pya4a.inference.optimum import Optimum
from pya4a.inference.profiles import bound_profiles, profile_path

SAMPLE = np.array([1.0, 1.4, 2.6, 3.0])


class AtPoint:
    def __init__(self, x):
        mean, log_sd = x
        self.z = (SAMPLE - mean) * np.exp(-log_sd)
        self.sd, self.value = np.exp(log_sd), (self.z**2).sum() / 2 + len(SAMPLE) * log_sd

    def gradient(self):
        return np.array([-self.z.sum() / self.sd, len(SAMPLE) - (self.z**2).sum()])


class NormalSample(Objective):
    """Its coordinates are the mean and the log sd."""

    def __init__(self, highest_mean=np.inf):
        self.lower, self.upper = np.full(2, -np.inf), np.array([highest_mean, np.inf])
        self.optimum = Optimum.at(self, minimise(self, self.at(np.zeros(2))))

    def at(self, x):
        return Differenced(AtPoint, x)


def exact_root(mean, best_mean):
    """The sd that is best for a given mean is the root mean square about it."""
    squares = [np.mean((SAMPLE - each) ** 2) for each in (mean, best_mean)]
    return np.sign(mean - best_mean) * np.sqrt(len(SAMPLE) * np.log(squares[0] / squares[1]))


def test_a_path_follows_the_exact_profile_to_both_sides():
    model = NormalSample()
    path = profile_path(model, model.optimum, 0, np.zeros(2, bool), np.array([0.4, 0]))
    assert path.signed_roots[0] < -3.5 < 3.5 < path.signed_roots[-1]
    expected = [exact_root(mean, SAMPLE.mean()) for mean in path.x[:, 0]]
    assert path.signed_roots == pytest.approx(expected, abs=0.02)
    upper = brentq(lambda mean: exact_root(mean, 2) - 1.96, 2, 9)
    assert path.between(path.x, np.array([1.96]))[0, 0] == pytest.approx(upper, rel=0.03)


def test_a_profile_from_a_bound_gives_a_one_sided_interval():
    model = NormalSample(highest_mean=1.8)
    (path,) = bound_profiles(model, model.optimum)
    (lower,), (upper,) = path.interval(path.x[:, :1], np.zeros(1), 1.96)
    assert upper == 1.8
    assert lower == pytest.approx(brentq(lambda m: exact_root(m, 1.8) + 1.96, -9, 1.8), abs=0.05)
