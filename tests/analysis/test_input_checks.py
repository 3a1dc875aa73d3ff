import numpy as np
import pytest

import pya4a


def doubtful(table):
    return list(table.index[table.verdict == "doubtful"])


def in_last_year(table, factor):
    return table * np.where(table.year == table.year[-1], factor, 1)


def test_clean_data_pass(world):
    previous = (world.stock.window(end=world.stock.years[-2]), world.indices)
    table = pya4a.check_inputs(world.stock, world.indices, previous=previous)
    assert set(table.verdict) == {"passed"}
    assert "Revisions" in table.index


@pytest.mark.parametrize(
    ("slot", "factor", "checks"),
    [
        ("stock_wt", 1000, ["Stock weights"]),
        ("mat", 0.1, ["Maturity"]),
        ("m", 2, ["Natural mortality"]),
        ("catch", 1.2, ["Sum of products"]),
        ("landings_n", 0.5, ["Sum of products", "Landings and discards"]),
    ],
)
def test_a_slip_in_the_last_year_is_found_by_its_own_check(world, slot, factor, checks):
    stock = world.stock.replace(**{slot: in_last_year(getattr(world.stock, slot), factor)})
    table = pya4a.check_inputs(stock, world.indices)
    assert doubtful(table) == checks
    assert str(stock.years[-1]) in table.detail[checks[0]]


def test_an_index_in_other_units_is_found(world):
    slipped = world.cpue.replace(index=in_last_year(world.cpue.index, 1000))
    assert doubtful(pya4a.check_inputs(world.stock, {"cpue": slipped})) == ["Index cpue"]


def test_revisions_since_a_fit_are_listed(hake, hake_fit):
    indices = pya4a.leave_out(hake[1], source="acoustic", ages=6, years=2001)
    table = pya4a.check_inputs(hake[0], indices, previous=hake_fit)
    assert table.detail["Revisions"] == "The revisions are of 1 cell of acoustic in 2001"


def test_the_figures_of_the_inputs_show_the_data(hake):
    stock, _ = hake
    weights = pya4a.plot.biology(stock).axes[0].lines[2].get_ydata()
    np.testing.assert_array_equal(weights, stock.stock_wt.sel(age=4))

    cohort = [stock.catch_n.sel(age=age, year=1990 + age).item() for age in range(2, 15)]
    curves = [list(line.get_ydata()) for line in pya4a.plot.catch_curves(stock).axes[0].lines]
    assert cohort in curves

    shares = (stock.catch_n / stock.catch_n.sum("age")).to_pandas()
    above = shares.gt(shares.mean(axis=1), axis=0).to_numpy().sum()
    filled = pya4a.plot.proportions_at_age(stock).axes[0].collections[0]
    assert len(filled.get_offsets()) == above


def test_cohort_consistency_needs_no_fit(hake, hake_fit):
    without_fit = pya4a.cohort_consistency({"catch": hake[0], **hake[1]})
    np.testing.assert_allclose(
        without_fit.correlation, pya4a.cohort_consistency(hake_fit).correlation
    )
