import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a import BevHolt, DataError, DataWarning, forecast


@pytest.fixture(scope="module")
def discarding(true_fit):
    stock, kept = true_fit.stock, np.array([0.1, 0.5, 0.9, 1, 1, 1])[:, None]
    parts = {"landings_n": stock.catch_n * kept, "discards_n": stock.catch_n * (1 - kept)}
    return stock.replace(**parts, discards_wt=0.5 * stock.catch_wt)


def test_every_kind_of_target_is_met(discarding):
    targets = {
        "catch": {2015: 9000},
        "landings": {2016: 8000},
        "ssb": {2017: 1e5},
        "f": {2018: 0.2},
    }
    end = forecast(discarding, intermediate={"f_multiplier": 0.5}, **targets)
    found = [
        end.fbar[-5] / end.fbar[-6],
        end.catch[-4],
        end.landings[-3],
        end.ssb[-2],
        end.fbar[-1],
    ]
    np.testing.assert_allclose(found, [0.5, 9000, 8000, 1e5, 0.2], rtol=1e-10)
    np.testing.assert_allclose(end.catch[-5:], end.landings[-5:] + end.discards[-5:])
    assert end.window(end=2013).stock_n.equals(discarding.stock_n)


def test_an_ssb_that_is_counted_before_fishing_is_next_years(hake_fit):
    end = forecast(hake_fit, ssb=[9e5], f=0)
    assert end.ssb.sel(year=2011) == pytest.approx(9e5, rel=1e-10)


def test_past_f_and_recruitment_give_back_the_fit(hake_fit):
    later = {"year": slice(2005, None)}
    recruits = hake_fit.recruitment.sel(later).values
    again = forecast(
        hake_fit.stock.window(end=2004), f=hake_fit.fbar.sel(later).values, recruitment=recruits
    )
    for slot in ("stock_n", "harvest", "catch_n", "catch"):
        np.testing.assert_allclose(getattr(again, slot), getattr(hake_fit.stock, slot), rtol=1e-10)


def test_a_catch_that_the_stock_cannot_give_is_capped_and_flagged(true_fit):
    with pytest.warns(DataWarning, match="2015 cannot be met, so F is capped at 2"):
        end = forecast(true_fit, catch=[1000, 1e9], max_f=2)
    assert end.fbar[-1] == pytest.approx(2)
    assert "capped at 2" in end.desc


def test_recruitment_from_draws(true_fit, tmp_path):
    curve = BevHolt(1e5, 2e4, sd=0.4)
    end = forecast(true_fit, catch=5000, recruitment=curve, draws=2000)
    np.testing.assert_allclose(end.catch[-3:], 5000, rtol=1e-10)
    errors = np.log(end.recruitment[-1] / curve(end.ssb[-2].values))
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.4), abs=0.025)
    resampled = forecast(
        true_fit, f=0.1, recruitment="resample", recruitment_years=[2000, 2001], draws=50
    )
    recruits = resampled.recruitment
    assert (recruits.sel(year=[2000, 2001]) == recruits[-1].drop_vars("year")).any("year").all()
    pya4a.write_stock(resampled, tmp_path / "forecast.rds")
    assert pya4a.read_stock(tmp_path / "forecast.rds") == resampled


def test_a_surveyed_year_class_starts_the_forecast(true_fit, world):
    stock = world.stock.window(end=2012)
    fit = true_fit.update(stock=stock, extra_year=True)
    np.testing.assert_allclose(
        forecast(fit, f=0.3).stock_n.sel(year=2013), fit.stock_n.sel(year=2013)
    )


def test_status_by_hand(true_fit):
    draws = pya4a.simulate(true_fit, 400, seed=1)
    ssb, fbar = draws.stock.ssb.values[-1], draws.stock.fbar.values[-1]
    f, size = np.quantile(fbar, 0.4), np.quantile(ssb, 0.3)
    last = pya4a.status(draws, fmsy=f, btrigger=size, blim=np.quantile(ssb, 0.1)).iloc[-1]
    assert last.green == np.mean((ssb >= size) & (fbar <= f))
    assert last.red == np.mean((ssb < size) & (fbar > f))
    assert (last[["green", "yellow", "orange", "red"]].sum(), last.below_blim) == pytest.approx(
        (1, 0.1)
    )
    msy = pya4a.reference_points(true_fit, recruitment="ricker").loc["msy"]
    exact = pya4a.status(true_fit, recruitment="ricker", draws=None)
    np.testing.assert_allclose(exact.ssb_ratio, true_fit.ssb / msy.ssb)


def test_catch_options_are_forecasts(discarding):
    table = pya4a.catch_options(discarding, fmsy=0.3, btrigger=2e5, catches=[4000])
    assert table.catch[["F = 0", "Catch of 4,000"]].tolist() == pytest.approx([0, 4000])
    for name, row in table.iterrows():
        end = forecast(discarding, intermediate=True, f=row.fbar, horizon=2)
        expected = [
            end.catch[-2],
            end.ssb[-1],
            end.catch[-2] / end.catch[-3] - 1,
            end.ssb[-1] / end.ssb[-2] - 1,
        ]
        np.testing.assert_allclose(row[["catch", "ssb", "catch_change", "ssb_change"]], expected)
        if "Btrigger" in name:
            assert row.fbar == pytest.approx(0.3 * float(end.ssb[-2]) / 2e5)


def test_the_kobe_matrix_is_forecasts(true_fit):
    options = {"recruitment": "resample", "draws": 200, "horizon": 6}
    table = pya4a.kobe_matrix(true_fit, [0, 21000], fmsy=0.4, ssbmsy=8e4, **options)
    end = forecast(true_fit, catch=21000, **options).window(2014)
    np.testing.assert_allclose(
        table.loc[21000], ((end.ssb >= 8e4) & (end.fbar <= 0.4)).mean("iter")
    )
    assert 0 < table.loc[21000, 2019] < table.loc[0, 2019]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give one of"),
        ({"f": 0.1, "catch": 5}, "Give one of"),
        ({"f": -1}, "zero or more"),
        ({"f": [0.1, [0.2, 0.3]]}, "2 values in one year"),
        ({"f": 0.1, "recruitment": True}, "as numbers"),
        ({"f": 0.1, "recruitment": {2015: 5, 2016: 5, 2017: 5}}, "from 2014"),
        ({"f": 0.1, "recruitment": 5, "recruitment_years": [2000]}, "recruitment_years"),
        ({"f": {2014: 0.1, 2016: 0.1}}, "no target for 2015"),
        ({"f": [0.1], "catch": {2014: 5}}, "one target a year"),
        ({"f": 0.1, "recruitment": [5, 5]}, "3 years need one"),
    ],
)
def test_bad_targets(true_fit, options, message):
    with pytest.raises(DataError, match=message):
        forecast(true_fit, **options)


def test_values_that_carry_their_years_go_by_them(true_fit):
    recruits = pd.Series({2016: 3e4, 2015: 2e4, 2014: 1e4})
    f = pd.Series({2015: 0.2, 2014: 0.1, 2016: 0.3}).rename_axis("year").to_xarray()
    end = forecast(true_fit, f=f, recruitment=recruits)
    np.testing.assert_allclose(end.recruitment[-3:], [1e4, 2e4, 3e4])
    np.testing.assert_allclose(end.fbar[-3:], [0.1, 0.2, 0.3])
    with pytest.raises(DataError, match="2011 is too early"):
        forecast(true_fit, f=true_fit.fbar[-3:])


def test_a_cell_of_an_array_is_a_number(true_fit):
    table = pya4a.catch_options(true_fit, fmsy=true_fit.fbar[-1], catches=true_fit.stock.catch[-1])
    assert table.fbar["Fmsy"] == pytest.approx(table.fbar["Last year's F"], rel=1e-14)
    assert table.catch.iloc[-1] == pytest.approx(float(true_fit.stock.catch[-1]))


def test_what_is_missing_is_never_taken_for_a_number(true_fit):
    stock = true_fit.stock
    early = stock.replace(mat=stock.mat.where(stock.mat.year > 1990))
    state = pya4a.status(early, blim=1e9)
    assert state.loc[1990, ["green", "red", "below_blim"]].isna().all()
    assert state.below_blim[1991] == 1
    with pytest.raises(DataError, match="2014 cannot be forecast"):
        forecast(stock.replace(m=stock.m.where(stock.m.year < 2013)), catch=1000)
    unaged = stock.replace(catch_n=stock.catch_n.where(stock.m.year < 2013), catch=stock.catch)
    np.testing.assert_allclose(
        pya4a.catch_options(unaged, intermediate=False).catch_change,
        pya4a.catch_options(stock, intermediate=False).catch_change,
    )
    assert pya4a.catch_options(stock, intermediate={"f": 0}).catch_change.isna().all()


def test_an_ssb_out_of_reach_is_flagged(true_fit):
    with pytest.warns(DataWarning, match="2014 cannot be met, even with no fishing"):
        assert forecast(true_fit, ssb=[1e9]).fbar[-1] == 0


def test_recruits_need_the_ssb_of_their_birth(hake_fit):
    with pytest.raises(DataError, match="past SSB"):
        forecast(hake_fit.stock.window(2009), f=0.1, recruitment=BevHolt(1e6, 1e5))


def test_a_kobe_matrix_without_draws_is_not_random(hake_fit):
    options = {"catches": np.linspace(1e5, 3e5, 5), "fmsy": 0.3, "ssbmsy": 8e5, "horizon": 12}
    table = pya4a.kobe_matrix(hake_fit.stock, **options)
    assert table.equals(pya4a.kobe_matrix(hake_fit.stock, **options, recruitment="geomean"))
    assert "only 0 or 1" in " ".join(table.notes)


def test_the_plots_take_what_the_tables_do(true_fit):
    figure = pya4a.plot.kobe(true_fit, fmsy=0.3, btrigger=8e4, blim=4e4, draws=20)
    assert figure.axes[0].lines[-1].get_xdata()[0] == 0.5
    assert pya4a.plot.equilibrium(true_fit, draws=5).axes
