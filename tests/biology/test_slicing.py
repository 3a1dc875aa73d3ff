import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pya4a
from pya4a import Index, Stock, VonBertalanffy, slice_lengths
from tests.biology.reference import GROWTH, INDEX, RESULTS, STOCK, WEIGHTS, table, warned

FILLED, EMPTY = [*range(10), 11, 16], [10, 12, 13, 14, 15]
NUMBERS = ("catch.n", "landings.n", "discards.n")
MEANS = ("catch.wt", "landings.wt", "discards.wt", "m", "mat")


def assert_as_in_fla4a(sliced, name, slots, ages):
    for slot in slots:
        ours = getattr(sliced, slot.replace(".", "_")).sel(age=list(ages))
        assert_allclose(ours, table(RESULTS[name][slot]).loc[ages], rtol=1e-6, err_msg=slot)


def test_a_stock_is_that_of_fla4a_at_the_ages_that_hold_a_class():
    sliced = slice_lengths(STOCK, GROWTH, plusgroup=16)
    assert_as_in_fla4a(sliced, "stock_by_age", NUMBERS, range(17))
    assert_as_in_fla4a(sliced, "stock_by_age", MEANS, FILLED)
    assert_allclose(sliced.m_spwn, 0.25)
    assert_allclose(sliced.harvest_spwn, 0.1)
    assert (sliced.name, sliced.plusgroup, sliced.minfbar) == ("made up", 16, None)
    assert (sliced.catch_n.units, sliced.catch.units, sliced.harvest.units) == ("1000", "t", "f")


def test_a_plus_group_is_that_of_fla4a_but_has_the_biology_of_all_its_classes():
    sliced, messages = warned(slice_lengths, STOCK, GROWTH, plusgroup=6)
    assert not messages
    assert_as_in_fla4a(sliced, "stock_by_age_plusgroup_6", NUMBERS + MEANS[:3], range(7))
    assert_as_in_fla4a(sliced, "stock_by_age_plusgroup_6", ("m", "mat"), range(6))
    assert_allclose(sliced.m.sel(age=6), STOCK.m.sel(len=slice(48, None)).mean("len"))


def test_an_index_is_that_of_fla4a_but_keeps_a_constant_variance():
    sliced = slice_lengths(INDEX, GROWTH, plusgroup=16)
    assert_as_in_fla4a(sliced, "index_by_age", ("index", "catch.n"), range(17))
    assert_as_in_fla4a(sliced, "index_by_age", ["catch.wt"], FILLED)
    assert_allclose(sliced.index_var, 0.1)
    assert (sliced.startf, sliced.kind) == (0.5, "numbers")


def test_two_curves_are_those_of_fla4a_with_the_fish_under_age_0_kept():
    record = RESULTS["catch_by_age_for_two_growth_curves"]
    growth = VonBertalanffy(**{name: record[name] for name in ("linf", "k", "t0")})
    with pytest.warns(pya4a.DataWarning, match="age is under 0. They are counted at age 0"):
        sliced = slice_lengths(STOCK, growth, plusgroup=record["max_age"])
    for place, each in enumerate(record["catch.n"]):
        expected = table(each).groupby(lambda age: max(age, 0)).sum()
        assert_allclose(sliced.catch_n.isel(iter=place), expected, rtol=1e-6)


def test_an_age_without_a_class_has_no_fish_and_interpolated_biology():
    with pytest.warns(pya4a.DataWarning, match="no length class at the ages 10, 12-15"):
        sliced = slice_lengths(STOCK, GROWTH, plusgroup=16)
    assert (sliced.catch_n.sel(age=EMPTY) == 0).all()
    lengths, middles = GROWTH.length(np.add(EMPTY, 0.5)), np.add(STOCK.ages, 1)
    for slot in ("m", "mat", "stock_wt", "catch_wt"):
        expected = np.interp(lengths, middles, getattr(STOCK, slot)[:, 0])
        assert_allclose(getattr(sliced, slot).sel(age=EMPTY)[:, 0], expected)


def test_minage_pools_the_young_ages():
    sliced, messages = warned(slice_lengths, STOCK, GROWTH, plusgroup=6, minage=1)
    expected = table(RESULTS["stock_by_age_plusgroup_6"]["catch.n"])
    assert_allclose(sliced.catch_n, expected.groupby(lambda age: max(age, 1)).sum(), rtol=1e-6)
    assert not messages


def test_the_default_plus_group_does_not_depend_on_the_classes():
    coarse = Index(INDEX.index.isel(len=slice(None, None, 2)))
    with pytest.warns(pya4a.DataWarning, match="The plus group is 8"):
        stock = slice_lengths(STOCK, GROWTH)
    assert stock.plusgroup == slice_lengths(coarse, GROWTH).plusgroup == 8


def test_an_index_of_small_fish_ends_at_its_oldest_age():
    sliced = slice_lengths(Index(INDEX.index.sel(len=slice(16, 30))), GROWTH, plusgroup=6)
    assert (sliced.ages, sliced.plusgroup) == ([1, 2], None)


def test_stock_weights_are_averaged_by_the_stock_or_else_by_the_catch():
    sliced = slice_lengths(STOCK, GROWTH, plusgroup=6)
    assert_allclose(sliced.stock_wt, sliced.catch_wt)
    assert sliced.stock_n.isnull().all()
    landed = slice_lengths(STOCK.replace(catch_n=np.nan), GROWTH, plusgroup=6)
    assert_allclose(landed.stock_wt, sliced.landings_wt)
    known = slice_lengths(STOCK.replace(stock_n=1), GROWTH, plusgroup=6)
    assert_allclose(known.stock_wt[0], WEIGHTS.loc[:14].mean())
    assert_allclose(known.stock, WEIGHTS.sum())


def test_a_year_without_lengths_stays_missing_and_keeps_its_total_and_its_biology():
    stock = STOCK.replace(catch_n=STOCK.catch_n.where(STOCK.catch_n.year != 2002))
    sliced = slice_lengths(stock, GROWTH, plusgroup=16)
    assert sliced.catch_n.sel(year=2002).isnull().all()
    assert_allclose(sliced.catch, STOCK.catch)
    numbers = stock.catch_n.sum("year")[:6]
    assert_allclose(sliced.stock_wt[0, 1], np.average(WEIGHTS[2002][:6], weights=numbers))


def test_a_missing_class_makes_only_its_own_age_missing():
    numbers = STOCK.catch_n.to_pandas().copy()
    numbers.loc[20, 2001] = np.nan
    with pytest.warns(pya4a.DataWarning, match="no catch_n at the lengths 20 in 2001"):
        sliced = slice_lengths(STOCK.replace(catch_n=numbers), GROWTH, plusgroup=6)
    assert np.argwhere(sliced.catch_n.isnull().values).tolist() == [[1, 0]]


def test_a_class_without_fish_needs_no_weight():
    numbers, weights = STOCK.catch_n.to_pandas().copy(), WEIGHTS.copy()
    numbers.loc[20], weights.loc[20] = 0, np.nan
    stock = Stock(numbers, catch_wt=weights, stock_wt=weights)
    sliced = slice_lengths(stock, GROWTH, plusgroup=6)
    assert_allclose((sliced.catch_n * sliced.stock_wt).sum("age", skipna=False), stock.catch)


def test_variances_are_those_of_the_log_of_a_sum_with_one_error():
    numbers = pd.DataFrame({2001: [1.0, 3, 5]}, pd.Index([6, 10, 14], name="len"))
    variance = [0.04, 0.16, 0.09]
    stock = slice_lengths(Stock(numbers, catch_n_var=variance), GROWTH, plusgroup=1, halfwidth=3)
    index = slice_lengths(Index(numbers, index_var=variance), GROWTH, plusgroup=1, halfwidth=3)
    assert_allclose(stock.catch_n_var[:, 0], [0.35**2, 0.09])
    assert_allclose(index.index_var[:, 0], [0.35**2, 0.09])


def test_the_halfwidth_places_the_middles():
    middles = Stock(STOCK.catch_n.assign_coords(len=np.add(STOCK.ages, 1)), halfwidth=0)
    expected = slice_lengths(STOCK, GROWTH, plusgroup=6).catch_n
    assert slice_lengths(middles, GROWTH, plusgroup=6).catch_n.equals(expected)
    assert not slice_lengths(middles, GROWTH, plusgroup=6, halfwidth=1).catch_n.equals(expected)


@pytest.mark.parametrize(
    ("data", "growth", "message"),
    [
        (STOCK.replace(halfwidth=0.5), GROWTH, "2 apart, and yet a halfwidth of 0.5"),
        (Stock(STOCK.catch_n.drop_sel(len=20)), GROWTH, "from 2 to 4 apart"),
        (STOCK.replace(harvest=0.2), GROWTH, "harvest is left out"),
        (STOCK.replace(minfbar=20, maxfbar=40), GROWTH, "Fbar lengths are left out"),
        (STOCK, VonBertalanffy(linf=40, k=0.25), "% of its fish at or above linf"),
        (STOCK, VonBertalanffy(linf=60, k=0.25, cov=np.eye(3)), "uncertainty is left out"),
    ],
)
def test_what_is_assumed_or_left_out_is_warned_of(data, growth, message):
    assert message in warned(slice_lengths, data, growth, plusgroup=6)[1]


def test_a_dict_keeps_its_names_and_the_indices_that_are_not_by_length():
    cpue = Index(pd.Series({2001: 1.0, 2002: 2.0}), startf=0.5)
    aged = slice_lengths(INDEX, GROWTH, plusgroup=6)
    indices = {"survey": INDEX, "cpue": cpue, "aged": aged}
    sliced, messages = warned(slice_lengths, indices, GROWTH, plusgroup=6)
    assert sliced == {"survey": aged, "cpue": cpue, "aged": aged}
    assert messages == "The index aged is by age, not by length, and is left as it is."


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (STOCK.catch_n, {}, "not DataArray"),
        (Stock(STOCK.catch_n.rename(len="age")), {}, "not by length"),
        ({"a": Index(INDEX.index.rename(len="age"))}, {}, "None of the indices is by length"),
        (STOCK, {"plusgroup": 2.5}, "plusgroup must be a whole number"),
        (STOCK, {"plusgroup": 500}, "limit is 200"),
        (STOCK, {"plusgroup": 3, "minage": 3}, "minage must be under the plus group"),
        (STOCK, {"halfwidth": -1}, "halfwidth must be"),
        (Stock(STOCK.catch_n[:1]), {}, "one length class"),
        (Stock(STOCK.catch_n.assign_coords(len=np.multiply(STOCK.ages, 100))), {}, "units of linf"),
        (Index(INDEX.index.where(INDEX.index.len != 8, -1)), {}, "negative .* lengths 8 in 2001"),
        (Stock(STOCK.catch_n.expand_dims(iter=[1, 2, 3])), {}, "stock has 3, growth has 2"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(pya4a.Error, match=message):
        slice_lengths(data, VonBertalanffy(linf=[60, 61], k=0.25), **options)


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 3]), st.sampled_from([1, 3]), st.booleans())
def test_each_year_keeps_its_numbers_and_its_weight(seed, of_data, of_growth, has_seasons):
    random = np.random.default_rng(seed)
    edges = np.cumsum(random.choice([0.5, 1, 2, 5], random.integers(2, 40)))
    coords = {"len": edges, "year": [2001, 2002], "season": [1, 2][: 1 + has_seasons]}
    coords["iter"] = range(1, of_data + 1)
    shape = [len(each) for each in coords.values()]

    def positive(share=1.0):
        values = random.lognormal(0, 2, shape) * (random.random(shape) < share)
        return xr.DataArray(values, coords, list(coords))

    parts = ("landings", "discards", "stock")
    tables = {f"{p}_n": positive(0.6) for p in parts} | {f"{p}_wt": positive() for p in parts}
    stock = Stock(**tables, m=positive())
    index = Index(positive(0.6), catch_wt=positive())
    linf, k, t0 = random.uniform([20, 0.1, -2], [120, 0.8, 0.1], (of_growth, 3)).T
    growth = VonBertalanffy(linf=linf, k=k, t0=t0)
    ages = {"minage": random.integers(3), "plusgroup": random.integers(4, 25)}
    by_age = slice_lengths(stock, growth, **ages)
    pairs = [(stock, by_age, f"{p}_n", f"{p}_wt") for p in ("catch", *parts)]
    pairs.append((index, slice_lengths(index, growth, **ages), "index", "catch_wt"))
    for before, after, n, wt in pairs:
        for power in (0, 1):
            old, new = (
                (each.slots[n].values * each.slots[wt].values ** power).sum(axis=0)
                for each in (before, after)
            )
            assert_allclose(*np.broadcast_arrays(new, old), rtol=1e-12)
    assert (by_age.m > 0).all()
    assert (by_age.stock_wt > 0).all()
    assert by_age.iterations == max(of_data, of_growth)

    last = VonBertalanffy(linf=linf[-1], k=k[-1], t0=t0[-1])
    alone = slice_lengths(stock.sel(iter=of_data), last, **ages)
    together = by_age.sel(iter=by_age.iterations)
    for slot in ("catch_n", "catch_wt", "m"):
        assert_allclose(getattr(together, slot).sel(age=alone.ages), getattr(alone, slot))
