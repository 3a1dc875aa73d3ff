import numpy as np
import pytest

import pya4a

POINTS = {"fmsy": 0.3, "fmsy_lower": 0.2, "fmsy_upper": 0.4, "fpa": 0.5, "flim": 0.7}


@pytest.fixture(scope="module")
def stock(true_fit):
    """It discards half of the catch of its three youngest ages, and is fished before it spawns."""
    stock = true_fit.stock
    discards = stock.catch_n * 0.5 * (stock.catch_n.age < 4)
    return stock.replace(discards_n=discards, landings_n=stock.catch_n - discards)


def forecast_at(stock, f):
    return pya4a.forecast(stock, intermediate=True, f=f, horizon=2)


def points_for(stock, blim=0.6, btrigger=0.9):
    ssb = float(forecast_at(stock, 0.3).ssb[-2])
    return POINTS | {"blim": blim * ssb, "bpa": 0.8 * ssb, "btrigger": btrigger * ssb}


def test_every_row_is_a_forecast_that_meets_its_aim(stock):
    points = points_for(stock)
    table = pya4a.catch_options(stock, points=points, previous_tac=9000, previous_catch=8000)
    assert table.index.tolist() == [
        *("MSY approach", "Fmsy lower", "Fmsy upper", "F = 0", "Fpa", "Flim", "SSB = Blim"),
        *("SSB = Bpa", "SSB = MSY Btrigger", "SSB = the advice year's", "Last year's F"),
        "Previous TAC",
    ]
    assert table.fbar[:6].tolist() == [0.3, 0.2, 0.4, 0, 0.5, 0.7]
    assert table.ssb[6:9].tolist() == pytest.approx(
        [points[n] for n in ("blim", "bpa", "btrigger")]
    )
    assert table.ssb_change.iloc[9] == 0
    assert table.catch.iloc[-1] == pytest.approx(9000)
    for row in table.itertuples():
        future = forecast_at(stock, row.fbar)
        year = {
            slot: getattr(future, slot).sel(year=2015) for slot in ("catch", "discards", "harvest")
        }
        discarded = (year["harvest"] * 0.5 * (year["harvest"].age < 4)).sel(age=slice(3, 5)).mean()
        expected = [
            year["catch"],
            year["discards"],
            discarded,
            row.fbar - discarded,
            future.ssb[-1],
        ]
        found = [row.catch, row.discards, row.fbar_discards, row.fbar_landings, row.ssb]
        np.testing.assert_allclose(found, np.array(expected, float), atol=1e-9)
        assert (row.tac_change, row.catch_change) == pytest.approx(
            row.catch / np.array([9000, 8000]) - 1
        )


def test_the_msy_approach_reduces_f_below_btrigger_and_then_for_blim(stock):
    points = points_for(stock, btrigger=1.5)
    f = pya4a.catch_options(stock, points=points).fbar.iloc[0]
    assert f == pytest.approx(0.3 * float(forecast_at(stock, f).ssb[-2]) / points["btrigger"])
    reached, unfished = (float(forecast_at(stock, each).ssb[-1]) for each in (f / 2, 0))
    assert pya4a.catch_options(stock, points=points, blim=reached).fbar.iloc[0] == pytest.approx(
        f / 2
    )
    table = pya4a.catch_options(stock, points=points, blim=1.01 * unfished)
    assert table.catch["MSY approach"] == table.catch["SSB = Blim"] == 0
    assert any("SSB = Blim cannot be reached" in note for note in table.notes)


def test_with_draws_one_f_brings_the_median_to_each_level(true_fit):
    points = points_for(true_fit.stock)
    table = pya4a.catch_options(true_fit, points=points, draws=101)
    assert table.ssb["SSB = Blim"] == pytest.approx(points["blim"])
    assert table.below_blim["SSB = Blim"] == 50 / 101


def test_the_assumptions_are_those_of_the_forecast(stock):
    table = pya4a.catch_options(stock, points={"Fmsy": 0.3}, intermediate={"catch": 7000})
    future = pya4a.forecast(stock, intermediate={"catch": 7000}, f=0.3, horizon=1)
    values = table.assumptions.set_index(["quantity", "year"]).value
    assert values["Catch", 2014] == pytest.approx(7000)
    assert values["F", 2014] == pytest.approx(float(future.fbar[-2]))
    assert values["SSB", 2015] == pytest.approx(float(future.ssb[-1]))
    assert values["Recruits at age 1"].tolist() == pytest.approx(future.recruitment.values[-2:])
    assert table.index.tolist() == ["Fmsy", "F = 0", "SSB = the advice year's", "Last year's F"]
    assert "Assumptions" in repr(table)


@pytest.mark.parametrize(
    ("points", "message"),
    [({"fmys": 1}, "Did you mean 'fmsy'"), ({"blim": -1}, "above zero"), ([0.2], "must be a dict")],
)
def test_bad_points_are_named(stock, points, message):
    with pytest.raises(pya4a.DataError, match=message):
        pya4a.catch_options(stock, points=points)
