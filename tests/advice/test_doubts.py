"""Inputs to advice that are likely to be wrong, and what is said of them."""

import warnings

import numpy as np
import pytest

import pya4a


def said_by(action):
    """Return the result, and the text of all the warnings that it gave."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = action()
    return result, " ".join(str(each.message) for each in caught)


@pytest.fixture(scope="module")
def stock(true_fit):
    return true_fit.stock


@pytest.fixture(scope="module")
def ssb(stock):
    return float(stock.ssb[-1])


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ({"blim": 0.8, "bpa": 0.4}, r"Bpa \(.*\) is below Blim"),
        ({"blim": 0.8, "btrigger": 0.4}, r"MSY Btrigger \(.*\) is below Blim"),
        ({"fmsy": 0.3, "fmsy_lower": 0.4}, r"Fmsy \(0.3\) is below Fmsy lower \(0.4\)"),
        ({"fmsy": 0.3, "fmsy_upper": 0.2}, r"Fmsy upper \(0.2\) is below Fmsy"),
        ({"fpa": 0.5, "flim": 0.4}, r"Flim \(0.4\) is below Fpa"),
        ({"bpa": 0.0006}, "Bpa is .* Check its units"),
        ({"btrigger": 900}, "MSY Btrigger is .* Check its units"),
        ({"fmsy": 25}, "not a percentage"),
    ],
)
def test_points_out_of_order_or_scale_are_named(stock, ssb, points, words):
    given = {name: value * (ssb if name[0] == "b" else 1) for name, value in points.items()}
    with pytest.warns(pya4a.DataWarning, match=words):
        table = pya4a.catch_options(stock, points=given)
    assert any("Check" in note for note in table.notes)


def evaluation(stock, rule=None):
    procedure = pya4a.Procedure(rule or {"f": 0.2}, estimator="perfect")
    return pya4a.evaluate(stock, procedure, horizon=3, draws=5, executor=1)


DOORS = {
    "options": lambda stock, b: pya4a.catch_options(stock, fmsy=0.3, btrigger=b),
    "status": lambda stock, b: pya4a.status(stock, fmsy=0.3, ssbmsy=b),
    "status_blim": lambda stock, b: pya4a.status(stock, blim=b),
    "matrix": lambda stock, b: pya4a.kobe_matrix(stock, [0], horizon=2, fmsy=0.3, ssbmsy=b),
    "eqsim": lambda stock, b: pya4a.stochastic_msy(stock, blim=b, draws=10),
    "kobe": lambda stock, b: pya4a.plot.kobe(stock, fmsy=0.3, btrigger=b),
    "forecast_plot": lambda stock, b: pya4a.plot.forecast(
        pya4a.forecast(stock, f=0.2), points={"blim": b}
    ),
    "rule": lambda stock, b: evaluation(stock, pya4a.IcesRule(0.2, b)),
    "worms": lambda stock, b: pya4a.plot.worms(evaluation(stock), blim=b),
    "trade_offs": lambda stock, b: pya4a.plot.trade_offs(evaluation(stock), blim=b),
    "performance": lambda stock, b: evaluation(stock).performance(blim=b),
}


@pytest.mark.parametrize("door", DOORS)
def test_kilotonnes_are_named_wherever_a_point_comes_in(stock, ssb, door):
    assert "Check its units" in said_by(lambda: DOORS[door](stock, 0.5 * ssb / 1000))[1]
    assert "Check" not in said_by(lambda: DOORS[door](stock, 0.5 * ssb))[1]


def test_the_range_is_reduced_below_btrigger_as_fmsy_is(stock, ssb):
    points = {"fmsy": 0.3, "fmsy_lower": 0.2, "fmsy_upper": 0.4}
    table = pya4a.catch_options(stock, points=points | {"btrigger": 3 * ssb})
    advised = pya4a.forecast(stock, intermediate=True, f=table.fbar["MSY approach"], horizon=1)
    share = float(advised.ssb[-1]) / (3 * ssb)
    rows = ["Fmsy lower, reduced below Btrigger", "Fmsy upper, reduced below Btrigger"]
    assert table.fbar[rows].tolist() == pytest.approx([0.2 * share, 0.4 * share])
    assert table.fbar[["Fmsy lower", "Fmsy upper"]].tolist() == [0.2, 0.4]
    assert any(f"SSB / Btrigger, here {share:.3g}" in note for note in table.notes)
    above = pya4a.catch_options(stock, points=points | {"btrigger": ssb / 3})
    assert not above.index.isin(rows).any()


def test_with_draws_the_changes_are_between_the_printed_figures(hake_fit):
    table = pya4a.catch_options(hake_fit, points={"fmsy": 0.3}, previous_tac=2e5, draws=200)
    assumed = table.assumptions.set_index("quantity").value
    assert table.ssb_change.tolist() == pytest.approx(table.ssb / assumed["SSB"] - 1, abs=1e-9)
    assert table.catch_change.tolist() == pytest.approx(table.catch / assumed["Catch"] - 1)
    assert table.tac_change.tolist() == pytest.approx(table.catch / 2e5 - 1)


@pytest.mark.parametrize(
    ("slot", "cells", "words"),
    [
        ("stock_n", np.s_[0, -1], "estimates of 2013 are incomplete .stock_n is NA at age 1"),
        ("harvest", np.s_[-1, -3:], "2011-2013 are incomplete.*forecasts from 2011 on"),
        ("harvest", np.s_[:, -1], "advice starts from 2012"),
        ("stock_n", np.s_[2, 0], "assessed years to start in 1991"),
    ],
)
def test_years_that_lack_an_estimate_are_named(stock, slot, cells, words):
    table = getattr(stock, slot).copy()
    table.values[cells] = np.nan
    with pytest.warns(pya4a.DataWarning, match=words):
        options = pya4a.catch_options(stock.replace(**{slot: table}), fmsy=0.2)
    assert any("are incomplete" in note for note in options.notes)


def test_empty_years_after_the_last_are_no_gap(stock):
    assert "incomplete" not in said_by(lambda: pya4a.forecast(stock.window(end=2016), f=0.2))[1]


def with_recruits(stock, recruits):
    numbers = stock.stock_n.copy()
    numbers.values[0] = recruits
    return stock.replace(stock_n=numbers)


@pytest.mark.parametrize("factor", [0.3, 3])
def test_a_default_recruitment_far_from_the_recent_level_is_named(stock, factor):
    steady = 6e4 * np.exp(0.2 * np.sin(2.0 * np.arange(24)))
    changed = steady * np.where(np.arange(24) >= 14, factor, 1)
    ratio = np.exp(np.log(changed).mean() - np.log(changed[-10:]).mean())
    shifted = with_recruits(stock, changed)
    future, said = said_by(lambda: pya4a.forecast(shifted, f=0.2))
    assert f"The default recruitment is {ratio:.2g} times that of 2004-2013" in said
    assert "The default recruitment" in future.desc
    for quiet in (
        lambda: pya4a.forecast(shifted, f=0.2, recruitment_years=range(2004, 2014)),
        lambda: pya4a.forecast(with_recruits(stock, steady), f=0.2),
    ):
        assert "default recruitment" not in said_by(quiet)[1]


def test_a_ricker_that_peaks_below_every_ssb_is_named(stock):
    spawners = np.roll(stock.ssb.values, 1)
    noise = np.exp(0.05 * np.sin(2.0 * np.arange(24)))
    falling = with_recruits(stock, 50 * spawners * np.exp(-2 * spawners / spawners.min()) * noise)
    settings = {"blim": spawners.min(), "draws": 30}
    found, said = said_by(lambda: pya4a.stochastic_msy(falling, **settings))
    assert "a Ricker whose peak lies below every observed SSB" in said
    assert any("Ricker whose peak" in note for note in found.notes)
    others = {"curves": ["hockey", "bevholt"]}
    assert "Ricker" not in said_by(lambda: pya4a.stochastic_msy(falling, **settings | others))[1]


def test_an_fmsy_that_is_only_fmax_is_shown_as_fmax(stock, ssb):
    table = pya4a.catch_options(stock, btrigger=ssb)
    assert table.fbar["Fmsy"] == pytest.approx(pya4a.reference_points(stock).fbar["fmax"], 1e-3)
    for text in (repr(table), table._repr_html_(), repr(table.round(2))):
        assert "Fmax, reduced below Btrigger" in text
        assert "Fmsy, reduced" not in text
    assert "Fmax" not in repr(pya4a.catch_options(stock, fmsy=0.3, btrigger=ssb))
    assert pya4a.plot.kobe(stock, btrigger=ssb).axes[0].get_ylabel() == "F / Fmax"


def test_the_remedy_for_recruitment_is_the_exact_argument(stock, ssb):
    shifted = with_recruits(stock, np.where(np.arange(24) >= 14, 2e4, 6e4))
    assert 'recruitment_years="2004-2013"' in said_by(lambda: pya4a.status(shifted))[1]
    assert "recruitment" not in said_by(lambda: pya4a.status(shifted, fmsy=0.2, btrigger=ssb))[1]
    with pytest.warns(pya4a.DataWarning, match='takes only 2004 and 2013.*"2004-2013"'):
        pya4a.forecast(shifted, f=0.2, recruitment_years=(2004, 2013))


def test_where_fishing_precedes_spawning_each_row_shows_the_base_of_its_change(true_fit):
    table = pya4a.catch_options(true_fit, points={"fmsy": 0.3}, draws=50)
    assert table.advice_year_ssb["F = 0"] > table.advice_year_ssb["Fmsy"]
    expected = table.ssb / table.advice_year_ssb - 1
    assert table.ssb_change.tolist() == pytest.approx(expected, abs=1e-9)


def test_a_constant_f_as_a_percentage_is_named(stock):
    assert "not a percentage" in said_by(lambda: evaluation(stock, {"f": 30}))[1]
