"""Random formulas raise only pya4a's own errors. `benchmarks/fuzz_formulas.py` tries more."""

import pytest

from pya4a import FormulaError
from pya4a.formula.resize import resized
from tests.formula.fuzzing import FEWER_ROWS, ROWS, build_design, fuzz


def test_random_formulas_raise_only_our_errors():
    outcomes, faults = fuzz(2000)
    assert not faults
    # The fuzzer must get past the first checks often enough to test what lies behind them.
    assert outcomes["build_design: built"] > 400
    assert outcomes["build_model: built"] > 50


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("~breakpts(age, 0/0)", "breaks is undefined"),
        ("~ti(temp^(year - age), k=5, by=factor(age))", "too close together"),
        ("~te(exp(-age^4), age)", "too close together"),
        ("~ti(age, age * 1e-160^pmin(age, 2), k=4)", "too close together"),
        ("~s(year, k=4, by=age * 1e-160)", "infinite or undefined"),
    ],
)
def test_faults_that_the_fuzzer_found_in_designs(text, message):
    with pytest.raises(FormulaError, match=message):
        build_design(text, penalised=True)


@pytest.mark.parametrize(
    ("removed", "message"),
    [
        ("te(factor(age), year)", "use by="),
        ("ti(age, year, k=0/0)", "undefined"),
        ("s(3, year)", "Name the size"),
        ("s(age, year, nao, fx=FALSE)", "one variable, or two"),
        ("s(year, age, k=1:3)", "one value"),
    ],
)
def test_a_removed_term_is_first_checked_when_it_is_resized(removed, message):
    with pytest.raises(FormulaError, match=message):
        resized(f"~age - {removed}", "year", ROWS, FEWER_ROWS)


def test_a_smooth_of_a_one_column_polynomial_is_resized():
    assert resized("~s(poly(year), k=8)", "year", ROWS, FEWER_ROWS) == "~s(poly(year), k = 6)"
