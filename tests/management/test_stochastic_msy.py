import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, least_squares

import pya4a
from pya4a.population.resampled_curves import ResampledCurves


@pytest.mark.parametrize("name", ["plaice", "cod"])
@pytest.mark.slow
def test_it_agrees_with_eqsim(reference, peer, name):
    record = json.loads((reference / "reference/eqsim.json").read_text())
    case, tolerance = record["cases"][name], record["tolerance"]
    stock = pya4a.read_stock(reference / f"reference/stocks/{case['stock']}.RData")
    if "estimates" in case:
        fit = peer(f"cases/{case['estimates']}")[1]
        stock = stock.replace(stock_n=fit.stock_n, harvest=fit.harvest)
    table = pd.DataFrame(case["table"]).set_index("fbar").query("fbar > 0 and below_blim < 0.25")
    found = pya4a.stochastic_msy(stock, **case["settings"], f=table.index)
    for point in ("fmsy", "fmsy_lower", "fmsy_upper", "msy", "ssbmsy", "fp05", "flim"):
        assert found.points[point] == pytest.approx(case["points"][point], rel=tolerance[point])
    assert found.weights.to_dict() == pytest.approx(case["weights"], abs=tolerance["weights"])
    for column in ("landings", "catch", "ssb"):
        np.testing.assert_allclose(found.table[column], table[column], rtol=tolerance["table"])
    np.testing.assert_allclose(
        found.table.below_blim, table.below_blim, atol=tolerance["below_blim"]
    )


def exact_stock(first_age=1, f_share=0.0):
    """A stock whose recruits lie on R = 1000·S/(300 + S), with constant biology."""
    ages, years = first_age + np.arange(6), np.arange(1990, 2010)
    weight, mat = np.linspace(0.2, 2, 6), np.array([0, 0.5, 1, 1, 1, 1])
    selectivity, fbar = np.array([0.2, 0.6, 1, 1, 1, 1]), np.linspace(0.9, 0.1, len(years))
    n, ssb = np.full((6, len(years)), 100.0), np.zeros(len(years))
    for y in range(len(years)):
        if y:
            left = n[:, y - 1] * np.exp(-0.2 - selectivity * fbar[y - 1])
            n[1:, y] = left[:-1]
            n[-1, y] += left[-1]
        ssb[y] = (n[:, y] * weight * mat * np.exp(-f_share * selectivity * fbar[y])).sum()
        spawners = ssb[max(y - first_age, 0)]
        n[0, y] = 1000 * spawners / (300 + spawners)

    def table(values):
        return pd.DataFrame(values, ages, years)

    f = np.outer(selectivity, fbar)
    return pya4a.Stock(
        table(n * f / (f + 0.2) * -np.expm1(-f - 0.2)), stock_n=table(n), harvest=table(f), m=0.2,
        catch_wt=weight, stock_wt=weight, mat=mat, harvest_spwn=f_share,
        minfbar=int(ages[2]), maxfbar=int(ages[4]),
    )  # fmt: skip


@pytest.mark.parametrize(("first_age", "f_share"), [(0, 0), (1, 0), (3, 0), (0, 0.5), (1, 0.5)])
def test_with_no_noise_it_finds_the_equilibrium(first_age, f_share):
    stock, curve = exact_stock(first_age, f_share), pya4a.BevHolt(1000, 300)
    found = pya4a.stochastic_msy(stock, blim=400, f_cv=0, draws=3, f=[0.3])
    assert found.weights.bevholt == 1
    msy = pya4a.reference_points(stock, recruitment=curve).loc["msy"]
    expected = {"fmsy": msy.fbar, "msy": msy.landings, "ssbmsy": msy.ssb}
    assert found.points[list(expected)].to_dict() == pytest.approx(expected, rel=0.01)

    def settled(f):
        future = pya4a.forecast(stock, f=f, horizon=150, recruitment=curve)
        return float(future.landings[-1]), float(future.ssb[-1])

    assert found.table.loc[0.3, ["landings", "ssb"]].tolist() == pytest.approx(settled(0.3), 1e-4)
    for end in ("fmsy_lower", "fmsy_upper_uncapped"):
        assert settled(found.points[end])[0] == pytest.approx(0.95 * msy.landings, rel=1e-3)
    # The rule lowers F by 400/Btrigger at Blim, where the stock then settles.
    at_blim = brentq(lambda f: settled(f)[1] - 400, 0.1, 3, xtol=1e-3)
    assert found.points.fp05 == pytest.approx(at_blim * math.exp(1.645 * 0.2), rel=0.012)


@pytest.fixture(scope="module")
def found(true_fit):
    return pya4a.stochastic_msy(true_fit, blim=20_000, draws=100)


def test_the_points_do_not_depend_on_the_rows_or_on_the_form_of_the_source(true_fit, found):
    other = pya4a.stochastic_msy(true_fit.stock, blim=20_000, draws=100, f=[0.5, 0.1])
    pd.testing.assert_series_equal(other.points, found.points)
    assert other.table.index.tolist() == [0.5, 0.1]
    assert found.table.index[-1] > found.points.fmsy_upper_uncapped


def test_fp05_has_a_risk_of_5_percent_and_caps_fmsy(true_fit):
    blim = 1.1 * pya4a.stochastic_msy(true_fit, blim=20_000, draws=60).points.ssbmsy
    settings = {"blim": blim, "bpa": blim, "draws": 60}
    points = pya4a.stochastic_msy(true_fit, **settings).points
    assert points.fmsy == points.fmsy_upper == points.fpa == points.fp05 < points.fmsy_uncapped
    at = pya4a.stochastic_msy(true_fit, **settings, f=[points.fmsy_lower, points.fp05])
    assert at.table.below_blim_with_rule.iloc[1] == pytest.approx(0.05, abs=0.002)
    assert at.table.landings.tolist() == pytest.approx([0.95 * points.msy, points.msy], rel=0.004)
    assert any("capped at Fp.05" in note for note in at.notes)


def test_a_blim_that_no_f_can_keep_gives_no_fmsy(true_fit):
    with pytest.warns(pya4a.DataWarning, match="Check its units"):
        found = pya4a.stochastic_msy(true_fit, blim=1e9, draws=20)
    assert found.points[["fmsy", "fmsy_lower", "fmsy_upper", "fp05", "msy"]].isna().all()
    assert "No F is precautionary" in " ".join(found.notes)
    assert "MSY approach" not in pya4a.catch_options(true_fit, points=found).index


def test_each_resample_keeps_the_curve_with_the_least_squares():
    random = np.random.default_rng(3)
    ssb = random.uniform(20, 400, 25)
    recruits = 9 * ssb * np.exp(-ssb / 250 + random.normal(0, 0.3, 25))
    picks, kinds = random.integers(25, size=(25, 6)), [pya4a.Ricker, pya4a.BevHolt]
    found = ResampledCurves.of_pairs(kinds, ssb, recruits, np.arange(25), picks)
    shapes = (
        lambda p, s: p[0] + np.log(s) - np.exp(p[1]) * s,
        lambda p, s: p[0] + np.log(s / (np.exp(p[1]) + s)),
    )
    for draw, own in enumerate(picks.T):
        fits = [
            least_squares(
                lambda p, shape=shape, own=own: np.log(recruits[own]) - shape(p, ssb[own]), start
            )
            for shape, start in zip(shapes, ([2, -5], [7, 4]), strict=True)
        ]
        best = int(np.argmin([each.cost for each in fits]))
        residuals = np.log(recruits) - shapes[best](fits[best].x, ssb)
        assert found.chosen[draw] == best
        assert found.sd[draw] == pytest.approx(math.sqrt(2 * fits[best].cost / 25), rel=1e-6)
        assert found.rho[draw] == pytest.approx(pd.Series(residuals).autocorr(), abs=1e-4)


def test_a_forecast_follows_the_curves_with_their_autocorrelation(true_fit, found):
    curves = found.resampled_curves.of_draws(np.arange(400))
    future = pya4a.forecast(true_fit, f=0.2, horizon=40, recruitment=found, draws=400)
    errors = np.log(future.recruitment.values[-40:] / curves(future.ssb.values[-41:-1])) / curves.sd
    assert abs(errors).max() == pytest.approx(3)
    assert errors.std() == pytest.approx(1, abs=0.03)
    assert (errors[1:] * errors[:-1]).mean() == pytest.approx(curves.rho.mean(), abs=0.03)
    with pytest.raises(pya4a.DataError, match="differ by draw"):
        pya4a.forecast(true_fit, f=0.2, recruitment=found)


def test_a_given_hockey_holds_its_breakpoint_and_years_pick_the_pairs(true_fit):
    found = pya4a.stochastic_msy(
        true_fit,
        blim=2e4,
        curves=pya4a.Hockey(1, 3e4),
        recruitment_years=range(2000, 2010),
        draws=5,
    )
    assert found.resampled_curves.curves[0].breakpoint == 3e4
    np.testing.assert_allclose(found.pairs.ssb, true_fit.ssb.sel(year=slice(1999, 2008)))
    np.testing.assert_allclose(
        found.pairs.recruits, true_fit.recruitment.sel(year=slice(2000, 2009))
    )


def test_bpa_follows_the_uncertainty_of_the_last_ssb(hake_fit):
    se = hake_fit.table().query("quantity == 'ssb'").se_log.iloc[-1]
    points = pya4a.stochastic_msy(hake_fit, blim=5e5, draws=5).points
    assert se > 0.2
    assert points.bpa == points.btrigger == pytest.approx(5e5 * math.exp(1.645 * se))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"blim": None}, "blim must be"),
        ({"bpa": 10}, "bpa must not be below blim"),
        ({"curves": ["shepherd"]}, "Each of curves"),
        ({"curves": []}, "one or more"),
        ({"f_phi": 1}, "between -1 and 1"),
        ({"f": [-0.1]}, "zero or more"),
        ({"years": 99}, "at most 24"),
        ({"draws": 10**8}, "the limit is"),
    ],
)
def test_bad_input_is_named(true_fit, settings, message):
    with pytest.raises(pya4a.Error, match=message):
        pya4a.stochastic_msy(true_fit, **{"blim": 2e4} | settings)


def test_the_curves_of_another_fit_are_warned_of(true_fit, found):
    with pytest.warns(pya4a.DataWarning, match="seem to be from another fit"):
        pya4a.forecast(true_fit.update(m=0.35), f=0.2, recruitment=found, draws=20)
    assert "another fit" not in pya4a.forecast(true_fit, f=0.2, recruitment=found, draws=20).desc
