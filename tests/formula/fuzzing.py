"""A seeded fuzzer of formulas. Whatever the text, pya4a may raise only its own errors."""

import random
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import pya4a
from pya4a.formula import Draft, parse
from pya4a.formula.functions import FUNCTIONS
from pya4a.formula.margins import ARGUMENTS as SMOOTH_ARGUMENTS
from pya4a.formula.resize import resized
from tests.formula.test_against_r import PARAMETRIC, SMOOTH, grid
from tests.simulation import simulate

ROWS = grid(range(1, 6), range(2000, 2008))
FEWER_ROWS = grid(range(1, 6), range(2000, 2006))
LATER_ROWS = grid([2, 3], [2003, 2009])
WORLD = simulate(ages=5, years=10)

VARIABLES = ["age", "age", "year", "year", "nao", "temp", "pmin(age, 2)", "(year - age)"]
EXTREME = [
    *("age * 1e-300", "age * 1e-160", "age * 1e29", "age * 1e300", "0 * age", "1 + age * 1e-16"),
    *(
        "exp(age^3)",
        "exp(-age^4)",
        "age > 2",
        "year * 1e-30",
        "1e308 * (age - 3) / 2",
        "factor(age)",
    ),
]
USUAL_NUMBERS = ["1", "2", "3", "3", "4", "4", "5", "6"]
CONSTANTS = [
    *("0", "-1", "2.5", "7L", "2003", "1e9", "1e-320", "1e308", "1e999", "-Inf", "(0/0)", "pi"),
    *("T", "FALSE", "True", "'cr'", "''", "'a\"b'", "'\0'", "c(3, 4)", "[2, 3]", "1:3", "c()"),
]
USUAL_ARGUMENTS = {
    "bs": ["'tp'", "'cr'", "'ps'", "'ts'", "'cs'", "c('ps', 'tp')", "'bs'", "'ad'", "'cc'", "'re'"],
    "m": ["0", "1", "3", "5", "NA", "c(0, 1)", "c(3, 0)", "list(1, c(2, 1))"],
    "Boundary.knots": ["c(0, 9)", "c(2, 2)", "c(2001, 2004)"],
    "by": ["nao", "factor(age)", "age > 2", "breakpts(year, 2003)", "0 * age"],
    "constraints": ["'center'"],
    "selectivity": ["'fixed'", "'variable'"],
    "knots": ["3", "c(2, 4)", "[2002, 2005]", "c(1, 1)"],
    "CV": ["0.3"],
    "a": ["~1", "~nao", "~s(year, k=3)", "~0"],
    "b": ["~1", "~year", "~bs(year, df=3)", "~0"],
    **{name: ["TRUE", "FALSE"] for name in ("fx", "raw", "right", "intercept", "center", "scale")},
}
SIGNATURES = {
    **{name: function.arguments for name, function in FUNCTIONS.items()},
    **dict.fromkeys(("s", "te", "ti"), SMOOTH_ARGUMENTS),
    **dict.fromkeys(("np.log", "np.maximum", "list", "unknown", ""), ("...",)),
    "trawl": ("plateau", "selectivity"),
}
CURVES = {
    **dict.fromkeys(("bevholt", "ricker", "hockey", "geomean"), ("CV", "a", "b")),
    "bevholtSV": ("CV", "SPR0", "a", "b"),
}
SPLINES = [name for name in ("s", "te", "ti", "bs", "ns", "cr", "cc", "poly") if name in SIGNATURES]
TERM_OPERATORS = ["+", "+", "+", "-", "*", ":", "/", "%in%"]
OPERATORS = [*TERM_OPERATORS, "^", "**", "%%", "%/%", "<", ">=", "==", "!=", "&", "|"]
FRAGMENTS = [*"~()[],=+-*:^%'\"`#.\\ \n\0é²٣Le019", "%in%", "k=", "log F ~", "age", "1e999", "s("]


def expression(rng, depth):
    kind = rng.random()
    if depth <= 0 or kind < 0.5:
        return rng.choice(
            rng.choices([VARIABLES, EXTREME, USUAL_NUMBERS, CONSTANTS], [7, 1, 1, 1])[0]
        )
    if kind < 0.7:
        return f"{expression(rng, depth - 1)} {rng.choice(OPERATORS)} {expression(rng, depth - 1)}"
    if kind < 0.75:
        return f"{rng.choice('-+!~')}({expression(rng, depth - 1)})"
    return call(rng, rng.choice(list(SIGNATURES)), depth - 1)


def call(rng, function, depth):
    """A call whose arguments are mostly of the right kind, to get past the first checks."""
    arguments = []
    for place, name in enumerate((SIGNATURES | CURVES)[function]):
        if name == "...":
            arguments += [expression(rng, depth) for _ in range(rng.choice([1, 1, 2, 2, 3]))]
        elif place == 0 and name not in ("CV", "plateau"):
            arguments.append(expression(rng, depth))
        elif rng.random() < (0.8 if place == 1 else 0.25):
            usual = USUAL_ARGUMENTS.get(name, USUAL_NUMBERS)
            value = rng.choice(
                rng.choices([usual, CONSTANTS, [expression(rng, depth)]], [8, 1, 1])[0]
            )
            arguments.append(f"{name}={value}" if rng.random() < 0.9 else value)
    return f"{function}({', '.join(arguments)})"


def terms(rng, depth):
    kind = rng.random()
    if depth > 0 and kind < 0.3:
        return f"{terms(rng, depth - 1)} {rng.choice(TERM_OPERATORS)} {terms(rng, depth - 1)}"
    if depth > 0 and kind < 0.35:
        return f"({terms(rng, depth - 1)})^{rng.choice(USUAL_NUMBERS + CONSTANTS[:8])}"
    if kind < 0.7:
        return call(rng, rng.choice(SPLINES), rng.choice([0, 0, 1]))
    if kind < 0.9:
        return call(rng, rng.choice(list(SIGNATURES)), depth)
    return rng.choice(["0", "1", "-1", *VARIABLES])


def mutated(rng, text):
    """Insert, delete or repeat a few pieces of the text."""
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(text) + 1)
        end = start + rng.randint(0, 4)
        piece = rng.choice(["", text[start:end] * rng.choice([2, 60]), rng.choice(FRAGMENTS)])
        text = text[:start] + piece + text[end:]
    return text


def random_formula(rng):
    kind = rng.random()
    if kind < 0.1:
        return mutated(rng, "~" + rng.choice(SMOOTH + PARAMETRIC))
    text = "~" + (call(rng, rng.choice(list(CURVES)), 1) if kind < 0.14 else terms(rng, 2))
    return mutated(rng, text) if rng.random() < 0.15 else text


def build_design(text, penalised):
    """Parse a formula, build its design, evaluate that on new rows, and shrink the formula."""
    design = Draft(parse(text), ROWS).finish(penalised)
    assert design.matrix.shape == (len(ROWS["age"]), len(set(design.names)))
    assert np.isfinite(design.matrix).all()
    assert all(np.isfinite(each).all() for _, matrices in design.roughness for each in matrices)
    try:
        parse(
            resized(
                text, "year", *({"age": r["age"], "year": r["year"]} for r in (ROWS, FEWER_ROWS))
            )
        )
        assert design.evaluate(LATER_ROWS).shape == (4, len(design.names))
    except pya4a.FormulaError:
        pass  # The new rows may have a new level of a factor, for example.


def build_model(text, submodel, smoothing):
    settings = {"fmodel": "~age + year", submodel: [text, text] if submodel == "vmodel" else text}
    pya4a.A4aModel(WORLD.stock, WORLD.indices, covar=WORLD.covar, smoothing=smoothing, **settings)


def fuzz(count, seed=0):
    """Try `count` formulas. Return counts of the outcomes, and the shortest sample of each fault.

    Each formula goes to a design. Each stock-recruit curve, and one in 20 of the other formulas,
    also goes to an a4a model.
    """
    outcomes, faults = Counter(), {}

    def attempt(build, text, *options):
        try:
            build(text, *options)
            outcomes[f"{build.__name__}: built"] += 1
        except pya4a.Error:
            outcomes[f"{build.__name__}: refused"] += 1
        except Exception as error:
            outcomes[f"{build.__name__}: FAULT"] += 1
            frames = traceback.extract_tb(error.__traceback__)
            last = [
                f for f in frames if Path(f.filename).is_relative_to(pya4a.__path__[0])
            ] or frames
            kind = f"{type(error).__name__} in {Path(last[-1].filename).name}:{last[-1].lineno}"
            sample = (text, *options, str(error)[:100])
            faults[kind] = min(faults.get(kind, sample), sample, key=lambda each: len(each[0]))

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", pya4a.DataWarning)
        for number in range(count):
            rng = random.Random(f"{seed} {number}")
            text, penalised = random_formula(rng), rng.random() < 0.4
            attempt(build_design, text, penalised)
            smoothing = "auto" if penalised else None
            if text[1:].startswith(tuple(CURVES)):
                attempt(build_model, text, "srmodel", smoothing)
            elif number % 20 == 0:
                submodel = rng.choice(["fmodel", "qmodel", "srmodel", "n1model", "vmodel"])
                attempt(build_model, text, submodel, smoothing)
    return outcomes, faults
