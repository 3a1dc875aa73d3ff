"""Adding a year, listing revisions and leaving out cells, against data that were cut by hand."""

import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a.errors import collected

AGES, YEARS = [1, 2, 3], [2001, 2002, 2003, 2004]


def table(values, years=YEARS):
    return pd.DataFrame(np.broadcast_to(values, (3, len(years))), AGES, years)


@pytest.fixture
def stock():
    landings = table(np.arange(1.0, 13).reshape(3, 4) * 100)
    return pya4a.Stock(
        landings_n=landings,
        discards_n=landings / 10,
        landings_wt=table(np.arange(1.0, 13).reshape(3, 4) / 10),
        discards_wt=0.1,
        stock_wt=[0.1, 0.5, 1.0],
        m=0.2,
        mat=[0, 0.5, 1],
        m_spwn=0.25,
        harvest_spwn=0.1,
        minfbar=2,
        maxfbar=3,
        units={"landings_n": "1000", "discards_n": "1000", "landings_wt": "kg", "stock_wt": "kg"},
    )


def added(*arguments, **tables):
    with collected(pya4a.DataWarning) as notes:
        return pya4a.add_years(*arguments, **tables), " ".join(notes)


@pytest.mark.parametrize("start", [2001, 2003, 2004])
def test_a_stock_that_was_cut_is_whole_again_and_nothing_is_said(stock, start):
    assert added(stock.window(end=2003), stock.window(start)) == (stock, "")


def test_a_year_by_its_tables_repeats_the_biology_and_computes_the_totals(stock):
    longer, notes = added(stock, year=2005, landings_n=[10, 20, 30], discards_n=[5, 0, 0])
    last = longer.window(2005)
    assert last.catch_n.values.ravel().tolist() == [15, 20, 30]
    assert last.landings.item() == pytest.approx(10 * 0.4 + 20 * 0.8 + 30 * 1.2)
    assert last.discards.item() == pytest.approx(0.5)
    assert last.catch.item() == pytest.approx(last.landings.item() + 0.5)
    assert last.m_spwn.values.ravel().tolist() == [0.25] * 3
    assert longer.window(end=2004) == stock
    assert "no stock_wt, m, mat, harvest_spwn, m_spwn" in notes


def test_a_catch_with_no_split_after_years_of_discards_is_doubted(stock):
    assert "discards in 2004, but none in 2005" in added(stock, year=2005, catch_n=10)[1]


def test_revised_cells_are_taken_and_listed(stock):
    m = table(0.2)
    m = m.mask((m.index == 2)[:, None] & (m.columns == 2002), 0.3)
    longer, notes = added(stock.window(end=2003), stock.replace(m=m))
    assert longer.m.sel(age=2, year=2002) == 0.3
    assert notes == "The new data revise 1 cell of m in 2002 (by up to +50%)."
    [row] = pya4a.revisions(stock, longer).to_dict("records")
    assert row == pytest.approx(
        {"source": "stock", "table": "m", "age": 2, "year": 2002, "old": 0.2, "new": 0.3}
        | {"relative_change": 0.5}
    )


def test_other_units_are_converted_and_are_no_revision(stock):
    grams = stock.stock_wt.to_pandas() * 1000
    new = stock.replace(stock_wt=grams, units={"stock_wt": "g"})
    longer, notes = added(stock.window(end=2003), new)
    np.testing.assert_allclose(longer.stock_wt, stock.stock_wt)
    assert not notes


def test_older_ages_are_pooled_into_the_plus_group(stock):
    pooled = stock.with_plusgroup(2)
    longer, notes = added(pooled.window(end=2003), stock.window(2004))
    assert longer == pooled
    assert "pooled" in notes


def test_a_year_that_held_only_biology_is_filled_and_not_revised(stock):
    waiting = pya4a.leave_out(stock, years=2004)
    assert added(waiting, stock) == (stock, "")


def test_the_estimates_of_the_earlier_data_are_dropped(hake_fit):
    longer, _ = added(hake_fit.stock, year=2010, catch_n=1000)
    assert longer.stock_n.isnull().all()


def test_iterations_are_kept(hake_fit):
    stock = pya4a.simulate(hake_fit, 3, observation_error=True).stock
    longer, _ = added(stock, year=2010, catch_n=1000)
    np.testing.assert_array_equal(longer.window(end=2009).catch_n, stock.catch_n)
    assert (longer.catch_n.sel(year=2010) == 1000).all()


def test_indices_are_joined_by_name_and_may_skip_years():
    old = {"a": pya4a.Index(table(1.0), startf=0.2), "b": pya4a.Index(table(2.0), startf=0.5)}
    new = {"b": pya4a.Index(table(3.0, [2006])), "c": old["a"]}
    joined, notes = added(old, new)
    assert list(joined) == ["a", "b", "c"]
    np.testing.assert_array_equal(joined["b"].index.sel(age=1), [2, 2, 2, 2, np.nan, 3])
    assert joined["b"].startf == 0.5
    assert "c is none of the earlier indices" in notes


def test_the_variances_of_the_catch_are_joined(stock):
    weighted = stock.replace(catch_n_var=table(np.arange(1.0, 5)))
    assert added(weighted.window(end=2003), weighted.window(2004))[0] == weighted


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: pya4a.add_years(s.window(end=2002), s.window(2004)), "have 2003"),
        (lambda s: pya4a.add_years(s, s.trim(ages=(2, 3))), "the ages 2-3, and the earlier"),
        (lambda s: pya4a.add_years(s, year=2005, cach_n=1), "Did you mean 'catch_n'"),
        (lambda s: pya4a.add_years(s), "either"),
        (lambda s: pya4a.add_years(s, {}), "two stocks"),
        (lambda s: pya4a.leave_out(s, ages="3-5"), "among 1-3, and not 4-5"),
        (lambda s: pya4a.leave_out(s, years="last"), 'written as "2011-2024"'),
        (lambda s: pya4a.leave_out(s), "Give the ages or the years"),
        (lambda s: pya4a.leave_out({"Spring": None}, source="spring"), "Did you mean 'Spring'"),
    ],
)
def test_mistakes_are_named(stock, change, message):
    with pytest.raises(pya4a.DataError, match=message):
        change(stock)


def test_cells_that_are_left_out_are_not_fitted(hake, hake_fit):
    stock = pya4a.leave_out(hake[0], ages="4-5", years=[1990, 1992])
    indices = pya4a.leave_out(hake[1], source="acoustic", ages=6, years="2001, 2003")
    assert hake_fit.update(stock=stock, indices=indices).nobs == hake_fit.nobs - 6
    np.testing.assert_array_equal(stock.catch, hake[0].catch)


def test_a_year_with_no_catch_gets_no_catch_weights(stock):
    later = pya4a.Stock(catch_n=table([7.0, np.nan], [2005, 2006]), stock_wt=0.5, m=0.2, mat=1)
    with collected(pya4a.DataWarning):
        joined = pya4a.add_years(stock, later)
    for slot in ("catch_wt", "landings_wt", "discards_wt"):
        is_known = getattr(joined, slot).notnull().all("age")
        assert is_known.sel(year=[2005, 2006]).values.tolist() == [True, False]
