"""The catch against its parts and its sum of products, and the weights that follow it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pya4a
from pya4a import Stock
from pya4a.objects.catch_checks import catch_disagreements
from tests.cli.test_fit import command

CATCH = pd.DataFrame([[10.0, 20, 30], [30, 40, 50]], [1, 2], [2000, 2001, 2002])
TOTALS = pd.Series([70.0, 100, 130], CATCH.columns)
WHOLE = Stock(CATCH, catch_wt=[1, 2])
SPLIT = Stock(
    landings_n=0.5 * CATCH, discards_n=0.5 * CATCH, landings_wt=[1.5, 3], discards_wt=[0.5, 1]
)


def with_new_year(stock):
    return stock.window(end=2003).replace(catch_wt=[2, 4])


def test_a_new_year_of_a_split_stock_gets_no_weights_for_its_parts():
    stock = with_new_year(SPLIT)
    np.testing.assert_equal(stock.landings_wt.values[0], [3, 3, 3, np.nan])
    np.testing.assert_equal(stock.discards_wt.values[0], [1, 1, 1, np.nan])


def test_the_landings_of_an_unsplit_stock_follow_the_catch():
    assert with_new_year(WHOLE).landings_wt.values.tolist() == [[2] * 4, [4] * 4]


def test_weights_that_were_given_first_for_a_new_year_are_kept():
    stock = SPLIT.window(end=2003).replace(landings_wt=[1.5, 3], discards_wt=[0.5, 1])
    assert stock.replace(catch_wt=[1, 2]).landings_wt.values[:, -1].tolist() == [1.5, 3]


def test_a_weight_of_zero_where_nothing_is_discarded_stays_zero():
    stock = Stock(CATCH, catch_wt=[1, 2], landings_wt=[1, 2], discards_wt=0)
    assert not stock.replace(catch_wt=[2, 4]).discards_wt.values.any()


def test_a_year_with_no_numbers_gets_no_catch_weight_from_one_part():
    numbers = CATCH.reindex(columns=range(2000, 2004))
    stock = Stock(landings_n=numbers, discards_n=numbers, landings_wt=[1.5, 3], discards_wt=0.5)
    np.testing.assert_equal(stock.catch_wt.values[0], [1, 1, 1, np.nan])
    assert Stock(landings_n=numbers, landings_wt=[1.5, 3]).catch_wt.values[0, -1] == 1.5


def test_giving_the_parts_the_catchs_weights_is_said():
    with pytest.warns(pya4a.DataWarning, match="both are taken to be catch_wt"):
        Stock(CATCH, landings_n=0.5 * CATCH, catch_wt=[1, 2])


def test_nan_is_no_label():
    with pytest.raises(pya4a.DataError, match="catch_n has NaN among its lengths"):
        Stock(CATCH.set_axis(pd.Index([10, np.nan], name="len")))


@pytest.mark.parametrize(
    "stock",
    [
        WHOLE,
        SPLIT,
        WHOLE.replace(catch=1.03 * TOTALS),
        WHOLE.replace(catch=TOTALS / 1000),
        WHOLE.replace(catch=TOTALS / 1000, units={"catch_n": "1", "catch_wt": "kg", "catch": "t"}),
        WHOLE.replace(catch=TOTALS * [1, np.nan, 0]),
        WHOLE.window(end=2003),
        Stock(CATCH.mask(CATCH == 40), catch_wt=[1, 2], catch=TOTALS, landings=TOTALS),
        Stock(xr.concat([WHOLE.catch_n] * 2, pd.Index([1, 2], name="season")), catch_wt=[1, 2]),
    ],
)
def test_tables_that_agree_get_no_note(stock):
    assert catch_disagreements(stock) == []


@pytest.mark.parametrize(
    ("stock", "words"),
    [
        (WHOLE.replace(catch=TOTALS / [1, 1.25, 1]), "1.25 times the reported catch in 2001."),
        (WHOLE.replace(catch=TOTALS / [0.8, 1, 0.9]), "0.8 to 0.9 times the reported catch in"),
        (WHOLE.replace(landings=TOTALS / [1, 1, 2]), "2 times the reported landings in 2002."),
        (
            Stock(CATCH, catch_wt=[1, 2], units={"catch_n": "1", "catch_wt": "kg"}).replace(
                catch=TOTALS, units={"catch": "t"}
            ),
            "0.001 times the reported catch in 2000-2002.",
        ),
        (SPLIT.replace(discards_n=CATCH * [0.5, 1, 0.5]), "in 2001: in numbers they are 1.5 times"),
        (
            SPLIT.replace(discards=TOTALS * [0.25, 0.25, 0]),
            "in 2002: in weight they are 0.75 times",
        ),
        (Stock(CATCH, landings_n=CATCH * [2, 1, 1]), "in 2000: in numbers they are 2 times"),
    ],
)
def test_a_disagreement_is_noted_once_with_its_years(stock, words):
    (note,) = catch_disagreements(stock)
    assert words in note


def test_inspect_and_both_families_give_the_note(tmp_path, hake_fit):
    stock, indices = hake_fit.model.stock, hake_fit.model.indices
    assert "sum of products" not in " ".join(hake_fit.notes)
    sums = (stock.catch_n * stock.catch_wt).sum("age")
    stock = stock.replace(catch=sums.where(sums.year != 2000, sums / 1.25))
    words = "is 1.25 times the reported catch in 2000."
    assert words in " ".join(hake_fit.update(stock=stock).notes)
    assert words in " ".join(pya4a.IntegratedModel.from_stock(stock, indices).notes)
    pya4a.write_stock(stock, tmp_path / "stock.RData")
    assert words in command("inspect", tmp_path).stdout.partition("\nInconsistent\n")[2]
