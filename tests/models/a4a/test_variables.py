"""Names in formulas besides age and year: a script's variables, and the stock's slots."""

import numpy as np
import pytest

import pya4a
from tests.simulation import simulate

WORLD = simulate(ages=5, years=16)


def fit(fmodel, **settings):
    return pya4a.sca(WORLD.stock, WORLD.indices, fmodel=fmodel, **settings)


def test_a_scripts_variables_stand_for_their_values(tmp_path):
    script = {"nk": np.int64(8), "cuts": range(1995, 2001, 5), "shift": -1.5, "kind": "cr"}
    script |= {"cv": 0.3, "age": 99, "np": np, "stock": WORLD.stock, "__name__": "x"}
    named = fit(
        "~s(age, k=3, bs=kind) + s(year, k=nk) + breakpts(year, cuts) + I(shift^2 * (age == 2))",
        srmodel="~geomean(CV=cv)",
        variables=script,
    )
    plain = fit(
        "~s(age, k=3, bs='cr') + s(year, k=8) + breakpts(year, c(1995, 2000)) + I(age == 2)",
        srmodel="~geomean(CV=0.3)",
    )
    assert named.nlogl == pytest.approx(plain.nlogl)
    assert set(named.model.variables) == {"nk", "cuts", "shift", "kind", "cv", "age"}
    assert "s(year, k = 7)" in named.model.peel(2003, hold_k=False, hide_last=False).fmodel
    pya4a.save(named, tmp_path / "fit.nc")
    assert pya4a.load(tmp_path / "fit.nc").model.formulas == named.model.formulas
    by_k = pya4a.explore(named, {"variables": [script | {"nk": 5}, script]}, executor=1)
    assert np.ptp(by_k.table.nopar) == 3


def test_an_unknown_name_or_a_vector_for_each_cell_is_refused():
    with pytest.raises(pya4a.FormulaError, match=r"Unknown variable 'nk'.*variables"):
        fit("~s(year, k=nk)", variables={"nk": WORLD.stock})
    with pytest.raises(pya4a.FormulaError, match="table in covar"):
        fit("~x", variables={"x": np.arange(80.0)})


@pytest.mark.parametrize("name", ["stock.wt", "stock_wt", "catch.wt", "mat", "m"])
def test_the_stocks_slots_are_variables(name):
    table = getattr(WORLD.stock, name.replace(".", "_"))
    covar = {"x": np.log(table) if name == "m" else table}
    by_slot = fit(f"~{name} + s(year, k=5)", qmodel=f"~{name}")
    assert by_slot.params.values == pytest.approx(
        fit("~x + s(year, k=5)", qmodel="~x", covar=covar).params.values
    )
    assert any("log of natural" in note for note in by_slot.notes) == (name == "m")


def test_a_curves_formula_may_have_a_left_side_and_no_name():
    fits = [
        fit("~age + year", srmodel=f"~geomean({a}, CV=0.4)", covar=WORLD.covar)
        for a in ("a ~ nao", "a=~nao")
    ]
    assert fits[0].params.equals(fits[1].params)


def test_a_variable_that_hides_a_slot_is_named():
    with pytest.warns(pya4a.DataWarning, match="m is taken from variables"):
        pya4a.A4aModel(WORLD.stock, WORLD.indices, fmodel="~s(age, k=m)", variables={"m": 3})
