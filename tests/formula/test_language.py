import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pya4a import FormulaError, LimitError
from pya4a.formula import Draft, parse
from pya4a.formula.functions import FUNCTIONS
from tests.formula.test_against_r import grid

ROWS = grid(np.arange(1, 9), np.arange(2000, 2021))


def design(text, rows=ROWS):
    return Draft(parse(text), rows).finish()


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("log F ~ s(age)", "~s(age, k=8)"),
        ("log(F)~age", "age"),
        ("C(age) + I(year**2)", "factor(age) + I(year^2)"),
        ("te(age, year, k=[3, 6], fx=True)", "te(age, year, k=c(3, 6))"),
        ("te(age, year, k=(3, 6))", "te(age, year, k=c(3, 6))"),
        ("age +  # a comment\n year", "age + year"),
        ("trawl()", "s(age, k=4) + s(year, k=11)"),
        ("trawl(plateau=5) + nao", "s(replace(age, age > 5, 5), k=3) + s(year, k=11) + nao"),
        ("trawl(6, selectivity='var')", "te(pmin(age, 6), year, k=c(3, 8))"),
        ("breakpts(year, 2010)", "year > 2010"),
        ("breakpts(year, c(1990, 2000, 2030))", "year > 2000"),
        ("breakpts(year, 2000)", "year > 2000"),
        ("s(year, k=4, by=age > 2)", "s(year, k=4, by=factor(age > 2))"),
        ("s(pmin(age, 2)) + s(pmin(age, 1))", "I(age > 1)"),
    ],
)
def test_spellings_of_one_model(text, same):
    first, second = design(text).matrix, design(same).matrix
    assert first.shape == second.shape
    np.testing.assert_allclose(first @ np.linalg.lstsq(first, second)[0], second, atol=1e-7)


def test_names_follow_r():
    names = design(
        "s(age, k=3, by=breakpts(year, 2010)) + te(age, year, k=3) + factor(age > 4)"
    ).names
    assert names[:3] == (
        "(Intercept)",
        "factor(age > 4)TRUE",
        "s(age):breakpts(year, 2010)(1999,2010].1",
    )
    assert "te(age,year).1" in names
    repeated = design("s(year, k=4) + s(year, k=8, bs='cr')").names
    assert len(set(repeated)) == len(repeated)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("s(year - age)", "R does that only for I(year - age)"),
        ("year + I(year^2) + I(year^3)", "I(year^3) is dropped"),
        ("s(age, k=2)", "uses k=3"),
    ],
)
def test_surprises_are_noted(text, note):
    assert note in " ".join(design(text).notes)
    assert design("te(age, year) + s(age) + factor(year) + s(I(year - age))").notes == ()


def test_a_long_series_keeps_every_column():
    rows = {"year": np.arange(1500.0, 2000)}
    assert design("s(year, k=400)", rows).matrix.shape == (500, 400)
    assert design("s(year, k=400) + s(year, k=100) + year", rows).matrix.shape == (500, 400)


def test_extremes_and_levels_are_remembered_for_other_rows():
    built = design("I(year - max(year)) + factor(age) + s(year, k=max(age)/2)")
    chosen = (ROWS["age"] > 5) & (ROWS["year"] < 2004)
    some = {name: column[chosen] for name, column in ROWS.items()}
    np.testing.assert_allclose(built.evaluate(some), built.matrix[chosen], atol=1e-9)
    with pytest.raises(FormulaError, match="12 is not among"):
        built.evaluate(grid([12], [2001]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("~s(age, k=9)", "largest allowed is k=8"),
        ("~te(age, year, k=c(4, 30))", "year has 21 different values"),
        ("~poly(age, 8)", "largest allowed is 7"),
        ("~factr(age)", "Did you mean 'factor'"),
        ("~s(age, kk=4)", "no argument 'kk'"),
        ("~s(age, 4)", "k=4"),
        ("~s(factor(age))", "use by="),
        ("~s(age, bs='gp')", "one of tp, cr, ps"),
        ("~te(age, year, k=c(3, 4, 5))", "one value or 2"),
        ("~log(age - 1)", "infinite or undefined"),
        ("~I(age == c(1, 2))", "%in%"),
        ("~I(log(-age) > 0)", "undefined"),
        ("~cut(age, c(1, 4, 8))", "value 1 is in none"),
        ("~age + 2", "0 and 1"),
        ("~age^0.5", "use I"),
        ("~I(factor(age) + 1)", "not a factor"),
        ("~I(s(age))", "term of its own"),
        ("~s(age", r"Expected ',' or '\)'"),
        ("~age +", "ends too soon"),
        ("", "ends too soon"),
        ("F ~ age", "one '~'"),
        ("~age year", "Expected an operator"),
        ("~s(age, bs='tp)", "not closed"),
        ('~__import__("os")', "Unknown function '__import__'"),
        ("~I(().__class__)", "Expected"),
        (3, "is text"),
    ],
)
def test_errors_name_the_cause(text, message):
    with pytest.raises(FormulaError, match=message):
        design(text)


def test_an_unknown_name_gets_a_caret_and_the_nearest_name():
    with pytest.raises(FormulaError) as caught:
        design("~s(age, k=4) + s(yaer)")
    message, shown, caret = str(caught.value).splitlines()
    assert "Did you mean 'year'?" in message
    assert shown[caret.index("^") :].startswith("yaer")


@pytest.mark.parametrize(
    "text",
    [
        "~age" + " " * 4000,
        "~" + "(" * 51 + "age" + ")" * 51,
        "~I(" + "-" * 3000 + "age)",
        "~I(" + "age^" * 900 + "1)",
        "~factor(temp):factor(year):factor(age)",
        "~(" + "+".join(f"I(age^{i})" for i in range(40)) + ")^40",
    ],
    ids=["length", "nesting", "signs", "powers", "columns", "terms"],
)
def test_limits(text):
    with pytest.raises(LimitError) as caught:
        design(text)
    assert isinstance(caught.value, FormulaError)


def test_formulas_at_the_limits_work():
    assert design("~" + "(" * 50 + "age" + ")" * 50).names == ("(Intercept)", "age")
    assert design("~I(age" + "+1" * 1990 + ")").matrix[0, 1] == 1991
    assert design(
        "~"
        + "I(1|1&1<1+1*1%%1:" * 49
        + "1"
        + ")" * 49
        + "-"
        + "I(1|1&1<1+1*1%%1:" * 49
        + "1"
        + ")" * 49
    ).names


ATOMS = [
    "age",
    "year",
    "nao",
    "0",
    "1",
    "3",
    "-1",
    "2.5",
    "1e308",
    "1e999",
    "Inf",
    "T",
    "'cr'",
    "''",
]
OPERATORS = ["+", "-", "*", "/", ":", "^", "%%", "%/%", "%in%", "<", "==", "&", "|"]
KEYWORDS = ["", "", "", "k=", "by=", "bs=", "breaks=", "labels=", "levels=", "length.out=", "raw="]
CALLS = [*FUNCTIONS, "s", "s", "te", "ti", "trawl", "", "!", "~"]


def _compound(inner):
    argument = st.tuples(st.sampled_from(KEYWORDS), inner).map("".join)
    call = st.tuples(st.sampled_from(CALLS), st.lists(argument, max_size=3).map(", ".join))
    return call.map("{0[0]}({0[1]})".format) | st.tuples(
        inner, st.sampled_from(OPERATORS), inner
    ).map(" ".join)


EXPRESSIONS = st.recursive(st.sampled_from(ATOMS), _compound, max_leaves=7)


@settings(max_examples=600)
@given(EXPRESSIONS | st.text() | st.text("~s(age,k=1)+-*:^%'\"`[] \n.eL"))
def test_any_text_gives_a_sound_design_or_a_formula_error(text):
    with contextlib.suppress(FormulaError):
        built = design(text, grid([1, 2, 3, 4], range(2000, 2006)))
        assert built.matrix.shape == (24, len(built.names))
        assert np.isfinite(built.matrix).all()
