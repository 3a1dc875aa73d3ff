from pathlib import Path

import numpy as np
import pandas as pd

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
