"""The factor of a band with a border, against dense algebra."""

import numpy as np
import pytest

from pya4a.inference.banded import BandCholesky, BandLayout


@pytest.mark.parametrize("border", [0, 3])
def test_a_solution_and_a_quadratic_form_are_those_of_the_dense_matrix(border):
    random, banded, width = np.random.default_rng(1), 11, 2
    size = banded + border
    layout = BandLayout(banded, size, size, width)
    rows, columns = np.indices((size, size))
    places = layout.places(rows, columns)
    flat = np.zeros(layout.length)
    flat[places] = random.uniform(-1, 1, places.shape)
    flat[-1], flat[layout.diagonal] = 0, size
    factor, right = BandCholesky.of(layout, flat), random.normal(size=(size, 4))
    solved = np.linalg.solve(flat[places], right)
    np.testing.assert_allclose(factor.solve(right), solved, atol=1e-13)
    np.testing.assert_allclose(factor.quadratic_form(right), right.T @ solved, atol=1e-13)
