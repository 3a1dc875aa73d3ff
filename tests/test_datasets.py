from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pya4a import DataError, datasets

FOLDER = Path(__file__).parents[1] / "data/pacific_hake"


def test_pacific_hake_follows_from_the_published_tables(hake):
    stock, indices = hake
    ages = np.arange(2, 16)
    weight = 5e-6 * (52 * (1 - np.exp(-0.32 * ages))) ** 3
    proportions = pd.read_csv(FOLDER / "age_proportions.csv", index_col=["fleet", "year"])

    def numbers(fleet, file):
        shares, tonnes = proportions.loc[fleet], pd.read_csv(FOLDER / file, index_col=0).iloc[:, 0]
        return shares.mul(tonnes / (shares @ weight), axis=0).replace(0, np.nan).T

    np.testing.assert_allclose(stock.catch_n, numbers("fishery", "catch.csv"))
    survey = numbers("acoustic", "acoustic_survey.csv").drop(columns=2009)
    np.testing.assert_allclose(indices["acoustic"].index.dropna("year", how="all"), survey)
    np.testing.assert_allclose(stock.stock_wt[:, 0], weight)
    np.testing.assert_allclose(stock.mat[:, 0], 1 / (1 + np.exp((3.45 - ages) / 0.35)))
    assert (stock.m == 0.23).all()
    assert (stock.minfbar, stock.maxfbar, indices["acoustic"].startf) == (4, 10, 0.5)


def test_table_gives_a_published_table():
    hake = datasets.table("namibian_hake", "catch_cpue")
    assert list(hake.columns) == ["year", "catch_kt", "cpue"]
    assert list(hake.year) == list(range(1965, 1988))
    assert list(hake.iloc[0]) == [1965, 94, 1.78]
    assert datasets.table("east_atlantic_bluefin", "catch_tonnes").shape == (60, 6)
    assert datasets.table("east_atlantic_bluefin", "cpue")["index"].nunique() == 6


@pytest.mark.parametrize(
    ("dataset", "name", "message"),
    [
        ("namibia_hake", "catch", "no data set 'namibia_hake'. Did you mean 'namibian_hake'"),
        ("cod", "catch", "Known names: east_atlantic_bluefin, namibian_hake, pacific_hake"),
        (
            "pacific_hake",
            "catch.csv",
            "pacific_hake has no table 'catch.csv'. Did you mean 'catch'",
        ),
        ("namibian_hake", "../pacific_hake/catch", "namibian_hake has no table"),
        ("namibian_hake", None, "Known names: catch_cpue"),
    ],
)
def test_table_refuses_an_unknown_name(dataset, name, message):
    with pytest.raises(DataError, match=message):
        datasets.table(dataset, name)
