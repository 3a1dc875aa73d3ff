"""The columns that FLa4a drops, against mgcv's own design and R's QR."""

import numpy as np
import pytest

from pya4a.formula import Draft, parse
from tests.formula.test_against_r import grid

ROWS = grid(range(1, 11), range(1957, 2018))
# Each formula, and whether the tolerance drops more than the dependent columns.
FORMULAS = {
    "s(age, k=8) + s(year, k=30) + te(age, year, k=c(5, 15))": True,
    "s(year, k=10, by=late)": True,
    "te(age, year, k=c(4, 9), bs='tp', by=late) + s(age, k=5)": True,
    "te(age, year, k=c(6, 30), bs='tp') + s(age, k=6)": False,
    "factor(age) + s(year, k=55)": False,
    "te(age, year, k=c(4, 8), bs='ps') + s(year, k=9, bs='cr') + factor(age)": False,
}
ROWS["late"] = (ROWS["year"] > 2004) * 1.0


@pytest.fixture(scope="module")
def from_r(run_r, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dropped")
    code = ["d <- transform(expand.grid(year=1957:2017, age=1:10), y=1, late=(year > 2004) * 1)"]
    for number, text in enumerate(FORMULAS):
        code.append(f"X <- gam(y ~ {text}, data=d, fit=FALSE)$X; found <- qr(X)")
        code.append(f"writeBin(c(X[, found$pivot[abs(diag(found$qr)) >= 1e-4]]), '{number}.bin')")
    run_r("\n".join(code), folder, needs=["mgcv"])
    return {
        text: np.fromfile(folder / f"{number}.bin").reshape(-1, 610).T
        for number, text in enumerate(FORMULAS)
    }


@pytest.mark.parametrize("text", FORMULAS)
def test_the_columns_that_stay_span_what_rs_do(from_r, text):
    design = Draft(parse(text), ROWS).finish(tolerance=1e-4)
    ours, theirs = np.linalg.qr(design.matrix)[0], np.linalg.qr(from_r[text])[0]
    assert ours.shape == theirs.shape
    assert (
        np.abs(theirs - ours @ (ours.T @ theirs)).max() < 1e-5
    )  # mgcv's eigenvectors are iterative.
    assert design.lost_as_in_fla4a == FORMULAS[text] == any("FLa4a" in n for n in design.notes)
    np.testing.assert_allclose(design.evaluate(ROWS), design.matrix, atol=1e-9)


def test_a_penalised_design_keeps_its_columns():
    formula = parse(next(iter(FORMULAS)))
    with_tolerance, without = (Draft(formula, ROWS).finish(True, each) for each in (1e-4, 0))
    np.testing.assert_array_equal(with_tolerance.matrix, without.matrix)
