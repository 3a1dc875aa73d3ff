"""Advice uses the right inputs, whatever it is given, and shows them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pya4a
from pya4a import DataError, DataWarning
from tests.simulation import TRUE_FORMULAS, simulate

WORLD = simulate()
WEIGHTS, MATURITY = np.linspace(0.2, 2, 6), np.array([0, 0, 0.5, 1, 1, 1])
TRUTH = WORLD.stock.replace(
    stock_n=WORLD.stock.catch_n * 0 + WORLD.stock_n,
    harvest=WORLD.stock.catch_n * 0 + WORLD.harvest,
    **dict.fromkeys(("catch_wt", "landings_wt", "discards_wt", "stock_wt"), WEIGHTS),
    mat=MATURITY,
    m=0.2,
    harvest_spwn=0,
    m_spwn=0,
)


def next_year_by_hand():
    """Return the catch and the SSB of 2014, at the last F."""
    f, z = WORLD.harvest[:, -1], WORLD.harvest[:, -1] + 0.2
    left = WORLD.stock_n[:, -1] * np.exp(-z)
    numbers = np.array([np.exp(np.log(WORLD.stock_n[0]).mean()), *left[:-2], left[-2:].sum()])
    return numbers * f / z * (1 - np.exp(-z)) @ WEIGHTS, numbers @ (WEIGHTS * MATURITY)


def next_year(source, **options):
    future = pya4a.forecast(source, f_multiplier=1, **options)
    return future.catch.sel(year=2014).item(), future.ssb.sel(year=2014).item()


@pytest.mark.parametrize("gap", [0, np.nan])
@pytest.mark.parametrize("years", [[2012], [2011, 2012, 2013]])
@pytest.mark.parametrize(
    "slots", [["landings_wt"], ["landings_wt", "catch_wt"], ["stock_wt"], ["mat"]]
)
def test_a_gap_is_named_and_not_averaged_in(slots, years, gap):
    is_gap = (TRUTH.m.age == 4) & TRUTH.m.year.isin(years)
    stock = TRUTH.replace(**{slot: getattr(TRUTH, slot).where(~is_gap, gap) for slot in slots})
    with pytest.warns(DataWarning, match=f"zero or missing at age 4 in {years[0]}"):
        assert next_year(stock) == pytest.approx(next_year_by_hand())


def test_immature_ages_stay_zero_and_the_inputs_are_printed():
    points = pya4a.reference_points(TRUTH)
    assert points.inputs["mat"].tolist() == MATURITY.tolist()
    assert "zero or missing" not in " ".join(points.notes)
    for shown in (points, pya4a.catch_options(TRUTH), pya4a.forecast(TRUTH, f=0.2)):
        assert all(each in repr(shown) for each in ("selectivity", "0.56", "geometric mean"))


def test_the_mediterranean_hake(reference):
    data = pya4a.read_r(reference / "reference/stocks/hake_gsa1567.RData")
    options = pya4a.catch_options(pya4a.sca(data["stock"], data["indices"]), fmsy=0.43)
    assert options.catch["Fmsy"] == pytest.approx(1424, abs=0.5)


def test_new_catch_weights_reach_the_advice():
    catch, ssb = next_year_by_hand()
    assert next_year(TRUTH.replace(catch_wt=1.5 * WEIGHTS)) == pytest.approx((1.5 * catch, ssb))


def test_explicit_units_win():
    grams = (1000 * TRUTH.catch_wt).assign_attrs(units="kg")
    assert TRUTH.replace(catch_wt=grams, units={"catch_wt": "g"}).catch_wt.units == "g"
    assert pya4a.Stock(TRUTH.catch_n, catch_wt=grams, units={"catch_wt": "g"}).catch_wt.units == "g"


def test_the_extra_year_has_the_fits_ssb():
    stock = WORLD.stock.window(end=2012)
    stock = stock.replace(stock_wt=stock.stock_wt * (1 + (stock.stock_wt.year == 2012)))
    fit = pya4a.sca(stock, WORLD.indices, **TRUE_FORMULAS, extra_year=True)
    for source in (fit, fit.stock):
        future = pya4a.forecast(source, f_multiplier=1)
        assert future.ssb.sel(year=2013).item() == pytest.approx(fit.ssb.sel(year=2013).item())


def test_draws_include_the_variation_of_recruitment(true_fit):
    past = np.log(true_fit.recruitment.values).std()
    recruits = pya4a.forecast(true_fit, f=0.2, draws=2000).recruitment.sel(year=2014)
    assert np.log(recruits.values).std() == pytest.approx(past, rel=0.15)


def test_one_season_gives_no_advice():
    slots = ("catch_n", "stock_n", "harvest", "m", "mat", "stock_wt", "catch_wt")
    seasonal = pya4a.Stock(**{s: getattr(TRUTH, s).expand_dims(season=[1, 2]) for s in slots})
    for stock in (seasonal, seasonal.sel(season=1)):
        with pytest.raises(DataError, match="whole years"):
            pya4a.forecast(stock, f=0.2)


@pytest.mark.parametrize("name", ["s.RData", "s.csv", "s.xlsx", "s.nc"])
def test_the_verdict_is_not_in_the_description(failed_fit, tmp_path, name):
    pya4a.write_stock(failed_fit.stock.replace(desc="Final run"), tmp_path / name)
    with pytest.raises(DataError, match="did not converge"):
        pya4a.forecast(pya4a.read_stock(tmp_path / name), f=0.2)
    described = TRUTH.replace(desc="NOT CONVERGED. That was last year's run.")
    pya4a.write_stock(described, other := tmp_path / f"other_{name}")
    assert next_year(pya4a.read_stock(other)) == pytest.approx(next_year_by_hand())


def test_without_a_curve_status_warns(true_fit):
    for verb in (pya4a.status, pya4a.catch_options):
        with pytest.warns(DataWarning, match="Fmax"):
            verb(true_fit)


def test_a_huge_forecast_is_refused(true_fit):
    with pytest.raises(pya4a.LimitError):
        pya4a.forecast(true_fit, f=0.2, horizon=400, draws=100_000)


def test_weights_follow_their_fits_when_the_table_is_sorted(true_fit):
    tried = pya4a.explore(
        true_fit, {"fmodel": ["~factor(age)", TRUE_FORMULAS["fmodel"]]}, executor=1
    )
    before = pya4a.average(tried, n=20, seed=1)
    tried.table = tried.table.sort_values("conditional_aic")
    assert pya4a.average(tried, n=20, seed=1) == before


def test_each_draw_of_an_average_follows_its_own_curve(true_fit):
    fits = [true_fit, true_fit.update(srmodel="~bevholt(CV=0.3)")]

    def late_recruits(source, **options):
        future = pya4a.forecast(source, f=1.5, horizon=15, **options)
        return np.log(future.recruitment.sel(year=2028)).mean().item()

    apart = [late_recruits(fit, draws=4000) for fit in fits]
    assert apart[0] - apart[1] > 1
    mixed = pya4a.average(fits, n=8000, weights=[1, 1], seed=1)
    assert late_recruits(mixed) == pytest.approx(np.mean(apart), abs=0.06)


@pytest.mark.filterwarnings("ignore::pya4a.FitWarning")
def test_an_average_of_production_fits_gives_advice():
    data = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
    fit = pya4a.production(data.catch_kt, data.cpue, fixed_cv=0.1)
    own = pya4a.reference_points(pya4a.simulate(fit, 50, seed=1))
    averaged = pya4a.reference_points(pya4a.average([fit], n=50, weights=[1], seed=1))
    pd.testing.assert_frame_equal(pd.DataFrame(averaged), pd.DataFrame(own))


@pytest.mark.filterwarnings("ignore::pya4a.FitWarning")
@pytest.mark.parametrize(
    ("curve", "extra_year", "plusgroup", "first_age"),
    [
        (None, True, False, 0),
        ("~bevholt(CV=0.3)", True, True, 1),
        ("~ricker(CV=0.4)", False, True, 2),
    ],
)
def test_every_form_of_a_fit_gives_its_advice(
    tmp_path_factory, curve, extra_year, plusgroup, first_age
):
    compare_forms_of_a_fit(tmp_path_factory, 0, curve, extra_year, plusgroup, first_age)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pya4a.FitWarning")
@settings(max_examples=12)
@given(
    seed=st.integers(0, 50),
    curve=st.sampled_from([None, "~bevholt(CV=0.3)", "~ricker(CV=0.4)", "~geomean(CV=0.3)"]),
    extra_year=st.booleans(),
    plusgroup=st.booleans(),
    first_age=st.integers(0, 2),
)
def test_every_form_of_a_random_fit_gives_its_advice(
    tmp_path_factory, seed, curve, extra_year, plusgroup, first_age
):
    compare_forms_of_a_fit(tmp_path_factory, seed, curve, extra_year, plusgroup, first_age)


def compare_forms_of_a_fit(tmp_path_factory, seed, curve, extra_year, plusgroup, first_age):
    world = simulate(seed, years=16, plusgroup=plusgroup, first_age=first_age)
    fit = pya4a.sca(
        world.stock.window(end=2004),
        world.indices,
        **TRUE_FORMULAS,
        srmodel=curve,
        extra_year=extra_year,
    )

    def advice(source, **options):
        table = pya4a.catch_options(source, fmsy=0.3, catches=[2000], **options)
        future = pya4a.forecast(source, f=0.4, horizon=5, **options)
        return np.concatenate([table.to_numpy(float).ravel(), future.ssb.values.ravel()])

    def stored(item):
        pya4a.save(item, path := tmp_path_factory.mktemp("advice") / "saved.nc")
        return pya4a.load(path)

    own, with_curve = advice(fit), {"recruitment": fit.curve} if curve else {}
    np.testing.assert_allclose(advice(fit.stock, **with_curve), own, rtol=1e-9)
    np.testing.assert_allclose(advice(stored(fit)), own, rtol=1e-5, atol=1e-7)
    drawn, averaged = pya4a.simulate(fit, 30, seed=1), pya4a.average([fit], 30, weights=[1], seed=1)
    for source in (averaged, stored(averaged)):
        np.testing.assert_allclose(advice(source), advice(drawn), rtol=1e-9)


@pytest.mark.parametrize(("slot", "units"), [("discards_n", "1"), ("discards_wt", "g")])
def test_parts_of_the_catch_in_other_units(slot, units):
    slots = {s: getattr(TRUTH, s) for s in ("stock_n", "harvest", "m", "mat", "stock_wt")}
    slots |= {"landings_n": TRUTH.catch_n * 0.75, "discards_n": TRUTH.catch_n * 0.25}
    slots |= {"landings_wt": WEIGHTS * 1.2, "discards_wt": WEIGHTS * 0.4}
    usual = {"landings_n": "1000", "discards_n": "1000", "landings_wt": "kg", "discards_wt": "kg"}
    stock = pya4a.Stock(**slots | {slot: 1000 * slots[slot]}, units=usual | {slot: units})
    np.testing.assert_allclose(stock.catch, (TRUTH.catch_n * TRUTH.catch_wt).sum("age"))
    with pytest.warns(DataWarning, match=f"converts {slot}"):
        assert next_year(stock) == pytest.approx(next_year_by_hand())


def changed(slot, value, year, ages=(4,)):
    table = getattr(TRUTH, slot)
    return TRUTH.replace(**{slot: table.where(~table.age.isin(ages) | (table.year != year), value)})


@pytest.mark.parametrize("slot", ["mat", "stock_wt", "landings_wt", "m"])
def test_a_negative_value_is_not_averaged_in(slot):
    with pytest.raises(DataError, match=f"{slot} is negative at age 4 in 2012"):
        next_year(changed(slot, -0.1, 2012))


@pytest.mark.parametrize(
    ("stock", "message"),
    [
        (changed("stock_wt", 0, 2000), "SSB of 2000 is too low"),
        (changed("mat", 100, 2012), "above 1 at age 4 in 2012"),
        (changed("mat", 0, 2013, ages=(3, 4)), "unlike in most years, at ages 3-4 in 2013"),
        (changed("m", 0, 2013), "m is zero at age 4 in 2013"),
    ],
)
def test_unlikely_biology_is_named(stock, message):
    with pytest.warns(DataWarning, match=message):
        pya4a.reference_points(stock)


@pytest.mark.parametrize("name", ["average.rds", "average.csv"])
def test_a_file_that_cannot_hold_an_averages_curve_says_so(true_fit, tmp_path, name):
    averaged = pya4a.average([true_fit.update(srmodel="~bevholt()")], n=2, weights=[1])
    with pytest.warns(DataWarning, match="cannot hold the stock-recruit curves"):
        pya4a.write_stock(averaged, tmp_path / name)
