"""Curves fitted to given pairs, against R's nls and scipy."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import pya4a
from pya4a import BevHolt, Geomean, Hockey, Ricker

RANDOM = np.random.default_rng(3)
SSB = RANDOM.uniform(10, 400, 40)
NOISE = RANDOM.lognormal(0, 0.2, 40)
CASES = {
    BevHolt: (lambda s, a, b: a * s / (b + s), (1000, 80)),
    Ricker: (lambda s, a, b: a * s * np.exp(-b * s), (9, 0.004)),
    Hockey: (lambda s, a, b: a * np.minimum(s, b), (6, 150)),
}
RECRUITS = 1000 * SSB / (80 + SSB) * NOISE


@pytest.mark.parametrize("kind", CASES)
def test_the_estimates_are_those_of_least_squares(kind):
    shape, truth = CASES[kind]
    recruits = shape(SSB, *truth) * NOISE
    found = optimize.least_squares(
        lambda logs: np.log(recruits / shape(SSB, *np.exp(logs))), np.log(truth), ftol=1e-14
    )
    curve = kind.fit(SSB, recruits)
    np.testing.assert_allclose(list(curve.parameters.values())[:2], np.exp(found.x), rtol=1e-5)
    assert curve.sd == pytest.approx(np.std(found.fun))


def test_beverton_holt_agrees_with_nls(run_r):
    data = "".join(
        f"{n} <- c({', '.join(map(str, v))})\n" for n, v in (("s", SSB), ("r", RECRUITS))
    )
    code = "cat(coef(nls(log(r) ~ log(a * s / (b + s)), start=list(a=900, b=50))))"
    curve = BevHolt.fit(SSB, RECRUITS)
    np.testing.assert_allclose(
        [curve.a, curve.b], np.array(run_r(data + code).split(), float), 1e-4
    )


def test_the_mean_is_geometric():
    curve = Geomean.fit([1, 2], [10, 1000])
    assert (curve.mean, curve.sd) == pytest.approx((100, np.log(10)))


def test_values_by_year_are_paired_by_the_lag():
    ssb, recruits = pd.Series(SSB, range(1970, 2010)), pd.Series(RECRUITS, range(1972, 2012))
    assert BevHolt.fit(ssb, recruits[::-1], lag=2).b == pytest.approx(BevHolt.fit(SSB, RECRUITS).b)
    with pytest.raises(pya4a.DataError, match="give lag"):
        BevHolt.fit(ssb, recruits)


def test_each_iteration_gets_the_curve_that_advice_would_fit(true_fit):
    stock = pya4a.simulate(true_fit, 3, seed=1).stock
    curve = Ricker.fit(stock.ssb, stock.recruitment, lag=1)
    alone = Ricker.fit(stock.ssb[:-1, 2].values, stock.recruitment[1:, 2].values)
    assert curve.b[2] == pytest.approx(alone.b)
    given, named = (pya4a.reference_points(stock, recruitment=r) for r in (curve, "ricker"))
    np.testing.assert_allclose(given.loc["msy"], named.loc["msy"])


def test_gaps_and_a_curve_with_no_shape_are_told():
    with pytest.warns(pya4a.DataWarning, match="leaves out 1 pair"):
        assert BevHolt.fit([*SSB, 5], [*RECRUITS, np.nan]) == BevHolt.fit(SSB, RECRUITS)
    for kind in CASES:
        with pytest.warns(pya4a.DataWarning, match="do not show the shape"):
            kind.fit(SSB, SSB**1.2)
        with pytest.warns(pya4a.DataWarning, match="do not show the shape"):
            kind.fit([5] * 4, [1, 2, 3, 4])


@pytest.mark.parametrize(
    ("ssb", "recruits", "lag", "message"),
    [
        (SSB, RECRUITS[1:], None, "the same pairs"),
        (SSB[:3], RECRUITS[:3], None, "4 pairs or more"),
        (SSB, 0 * RECRUITS, None, "recruits must be finite and above zero"),
        ("many", RECRUITS, None, "ssb must be a list"),
        (SSB, RECRUITS, 1, "labelled by year"),
    ],
)
def test_bad_pairs_are_refused(ssb, recruits, lag, message):
    with pytest.raises(pya4a.DataError, match=message):
        BevHolt.fit(ssb, recruits, lag=lag)


def test_an_iteration_with_no_estimates_is_left_out():
    recruits = np.column_stack([RECRUITS, np.nan * np.array(RECRUITS), RECRUITS])
    with pytest.warns(pya4a.DataWarning, match="1 iteration with no estimates"):
        assert BevHolt.fit(SSB, recruits).b == pytest.approx([BevHolt.fit(SSB, RECRUITS).b] * 2)
