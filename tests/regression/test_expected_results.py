"""Each case gives the results that it gave before. `__main__.py` says how to rewrite them."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.regression.cases import CASES, FROM_DRAWS, SLOW, compute

EXPECTED = json.loads(Path(__file__).with_name("expected.json").read_text())
# These may be close to zero, so they also have an absolute tolerance.
DIFFERENCES = ("nlogl", "aic", "rho", "se_log", "standardized", "pearson", "deviances", "weight")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in CASES]
)
def test_results_are_unchanged(name):
    figures = compute(name)
    assert figures.keys() == EXPECTED[name].keys()
    for label, expected in EXPECTED[name].items():
        np.testing.assert_allclose(
            figures[label],
            expected,
            rtol=0.05 if name in FROM_DRAWS else 1e-4,
            atol=1e-5 if any(word in label for word in DIFFERENCES) else 1e-9,
            equal_nan=False,
            err_msg=label,
        )


def test_every_expected_result_has_a_case():
    assert EXPECTED.keys() == CASES.keys()
