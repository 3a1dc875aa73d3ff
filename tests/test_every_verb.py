"""Every verb on every kind of result: it works, or raises a pya4a.Error that says why."""

import functools
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pya4a
from pya4a import plot
from tests.assessment.test_contract import BLOCKS, HAKE
from tests.simulation import TRUE_FORMULAS, simulate

pytestmark = pytest.mark.filterwarnings("ignore::pya4a.FitWarning")

# A "+" works. A letter is an error, whose message REASONS gives. The columns are those of KINDS.
TABLE = """
                      a4a curve total fits integ prod pfits draws avg fcast bare failed own states
check                 +   +     +     o    +     +    o     o     o   o     o    +      +   +
retro                 +   +     +     o    +     +    o     o     o   o     o    c      +   +
hindcast              +   +     +     o    +     +    o     o     o   o     o    c      a   +
leave_one_out         +   +     +     o    +     +    o     o     o   o     o    c      a   +
profile               +   +     +     o    +     +    o     o     o   o     o    c      +   +
explore               +   +     +     i    +     +    i     t     t   t     t    +      +   +
average               +   +     +     +    +     +    +     t     t   t     t    c      a   +
simulate              +   +     +     o    +     +    o     o     o   o     o    c      a   +
sample                +   +     +     o    +     +    o     o     o   o     o    c      a   +
self_test             +   +     +     o    +     +    o     o     o   o     o    c      a   +
residual_tests        +   +     +     +    +     +    +     o     o   o     o    +      +   +
recruitment_residuals r   +     r     r    +     a    a     o     o   o     o    r      a   +
process_residuals     k   k     k     k    k     k    k     o     o   o     o    c      k   +
cohort_consistency    +   +     +     +    +     g    g     o     l   +     +    +      g   +
catch_diagnostics     +   +     +     o    +     x    o     o     o   o     o    c      x   +
reference_points      +   +     +     +    +     +    +     +     +   +     e    c      a   +
status                +   +     +     +    +     +    +     +     +   +     e    c      a   +
forecast              +   +     +     +    +     +    +     +     +   +     e    c      a   +
catch_options         +   +     +     +    +     +    +     +     +   +     e    c      a   +
kobe_matrix           +   +     +     +    +     +    +     +     +   +     e    c      a   +
stochastic_msy        +   +     +     m    +     p    p     m     m   +     e    c      a   +
evaluate              +   +     +     u    u     u    u     +     u   u     e    c      a   +
tune                  +   +     +     +    +     +    +     +     +   +     e    c      a   +
plot.forecast         +   +     +     +    +     +    +     +     +   +     e    c      a   +
plot.recruitment_curves + +     +     m    +     p    p     m     m   +     e    c      a   +
plot.stochastic_msy   +   +     +     m    +     p    p     m     m   +     e    c      a   +
plot.trade_offs       +   +     +     +    +     +    +     +     +   +     e    c      a   +
plot.worms            +   +     +     +    +     +    +     +     +   +     e    c      a   +
plot.bubbles          +   +     +     o    +     +    o     o     o   o     o    +      +   +
plot.catch            +   +     +     o    +     x    o     o     o   o     o    c      x   +
plot.compositions     n   n     n     o    +     n    o     o     o   o     o    n      n   n
plot.consistency      +   +     +     o    +     g    o     o     l   +     +    +      g   +
plot.data             +   +     +     o    +     +    o     +     t   t     t    +      +   +
plot.equilibrium      +   +     +     +    +     +    +     +     +   +     e    c      a   +
plot.fitted           +   +     +     o    +     +    o     o     o   o     o    +      +   +
plot.harvest          +   +     +     o    +     n    o     +     +   +     e    +      n   +
plot.hindcast         +   +     +     o    +     +    o     o     o   o     o    c      a   +
plot.kobe             +   +     +     +    +     +    +     +     +   +     e    c      a   +
plot.leave_one_out    +   +     +     o    +     +    o     o     o   o     o    c      a   +
plot.priors           n   n     n     o    n     +    o     o     o   o     o    c      n   n
plot.process_residuals k  k     k     o    k     k    o     o     o   o     o    c      k   +
plot.production       n   n     n     o    n     +    o     o     o   o     o    n      n   n
plot.profile          +   +     +     o    +     +    o     o     o   o     o    c      +   +
plot.qq               +   +     +     o    +     +    o     o     o   o     o    +      +   +
plot.residuals        +   +     +     o    +     +    o     o     o   o     o    +      +   +
plot.retro            +   +     +     o    +     +    o     o     o   o     o    c      +   +
plot.selectivity      +   +     +     o    +     n    o     o     o   o     o    +      n   +
plot.stock_recruit    +   +     +     o    +     n    o     o     o   o     o    +      n   +
plot.trajectories     +   +     +     +    +     +    +     +     +   +     e    +      +   +
plot.biology          s   s     s     s    s     s    s     s     +   +     +    s      s   s
plot.catch_curves     b   b     b     b    b     b    b     b     l   +     +    b      b   b
plot.proportions_at_age b b     b     b    b     b    b     b     l   +     +    b      b   b
plot.stock_summary    +   +     +     o    +     +    o     o     o   o     o    +      +   +
plot.estimation_error +   +     +     +    +     +    +     +     +   +     e    c      a   +
advice_change         +   +     +     o    +     +    o     o     o   o     o    c      a   +
plot.advice_change    +   +     +     o    +     +    o     o     o   o     o    c      a   +
write_report          +   +     +     +    +     +    +     t     t   t     t    +      +   +
save                  +   +     +     +    +     +    +     v     +   +     +    +      +   +
write_r               +   +     +     +    f     f    f     f     +   +     +    +      f   +
write_stock           s   s     s     s    s     s    s     s     +   +     +    s      s   s
write_indices         d   d     d     d    d     d    d     d     d   d     d    d      d   d
"""
REASONS = {
    "o": r"takes one fit, not \w+",
    "c": "did not converge|needs a fit that converged",
    "a": "since this kind of model does not",
    "e": "has no estimates",
    "n": r"This fit has no (?!stock-recruit)\w+",
    "r": "has no stock-recruit curve",
    "k": "has no random process",
    "x": "takes the catch in weight as exact",
    "g": "No cohort is observed",
    "i": "have several iterations",
    "t": "takes (a fit|the result of)",
    "s": "takes a Stock",
    "d": "must be an Index",
    "f": "FLR has no class for|has no form in R",
    "m": "takes one set of estimates",
    "p": "needs ages and recruits",
    "u": "cannot simulate the data of future years",
    "b": "needs a stock or indices",
    "l": "Take one iteration",
    "v": "cannot be saved",
}
WORLD = simulate(ages=5, years=14)
INDICES = {**WORLD.indices, "cpue": WORLD.cpue}
MSY = {"fmsy": 0.2, "ssbmsy": 1e4}


def a4a(**settings):
    return pya4a.sca(WORLD.stock, INDICES, **TRUE_FORMULAS | settings)


def refitted(fit, **data):
    indices = pya4a.simulate(fit, 2, seed=1, observation_error=True).indices
    return fit.update(indices=indices, executor=1, **data)


def production():
    indices = {"cpue": HAKE.cpue, "late": HAKE.cpue[5:] ** 1.1}
    priors = {"r": pya4a.Prior.lognormal(-1, 0.5), "K": pya4a.Prior.lognormal(8, 0.5)}
    return pya4a.production(HAKE.catch_kt, indices, process_error=False, priors=priors)


def outside():
    names = {"__name__": "tests.assessment.test_contract"}  # The registry allows one module.
    exec("\n".join(BLOCKS[:2]), names)
    return names["DepletionModel"](HAKE.catch_kt, HAKE.cpue).fit()


KINDS = {
    "a4a": a4a,
    "curve": lambda: a4a(srmodel="~ricker(CV=0.3)"),
    "total": lambda: result("a4a").update(
        stock=WORLD.stock.replace(catch=result("a4a").stock.catch), total_catch_sd=0.05
    ),
    "fits": lambda: refitted(result("a4a")),
    "integ": lambda: pya4a.IntegratedModel.from_stock(WORLD.stock, INDICES).fit(),
    "prod": production,
    "pfits": lambda: refitted(result("prod")),
    "draws": lambda: pya4a.simulate(result("a4a"), 5, seed=1),
    "avg": lambda: pya4a.average([result("a4a"), result("curve")], 6, weights=[1, 1], seed=1),
    "fcast": lambda: pya4a.forecast(result("a4a"), f=0.2),
    "bare": lambda: WORLD.stock,
    "failed": lambda: a4a(fmodel="~factor(age) * factor(year)"),
    "own": outside,
    "states": lambda: pya4a.sca(
        WORLD.stock, INDICES, preset="state-space", srmodel="~ricker(CV=NA)"
    ),
}


@functools.cache
def result(kind):
    return KINDS[kind]()


def using(function, *arguments, **options):
    return lambda item: function(item, *arguments, **options)


def profile(item):
    """Profile a fit's first parameter at its estimate."""
    name, value = next(iter(item.params.items())) if isinstance(item, pya4a.Fit) else ("m", 1)
    return pya4a.profile(item, name, [value], executor=1)


def average(item):
    fits = item if isinstance(item, pya4a.Fits) else [item]
    return pya4a.average(fits, 4, weights=[1] * len(fits))


def written(write, name, read, **options):
    def verb(item):
        write(item, name, **options)
        return read(name)

    return verb


def advice_change(item):
    """Explain the change from a fit's first peel, or from itself if it has none."""
    can_peel = isinstance(item, pya4a.Fit) and item.converged
    previous = next(iter(pya4a.retro(item, **REFITS).fits.values())) if can_peel else item
    return pya4a.advice_change(previous, item, settings={"fmsy": 0.2})


def saved(item):
    pya4a.save(item, "saved.nc")
    loaded = pya4a.load("saved.nc")
    assert type(loaded) is type(item)
    if isinstance(item, pya4a.Stock):
        assert loaded.ssb.equals(item.ssb)
    else:
        np.testing.assert_allclose(loaded.table().estimate, item.table().estimate)
    return loaded


def text_of(name):
    return Path(name).read_text("utf-8")


def constant_f(f, estimator="perfect"):
    return pya4a.Procedure({"f": f}, estimator=estimator)


LOOP = {"horizon": 2, "draws": 2}
closed_loop = using(pya4a.evaluate, constant_f(0.2, pya4a.Shortcut()), **LOOP)
eqsim = using(pya4a.stochastic_msy, blim=5000, draws=5)
REFITS = {"peels": 1, "executor": 1}
TUNING = {"statistic": "fbar", "target": 0.2, "blim": 5000}
VERBS = {
    "check": using(pya4a.check, **REFITS),
    "retro": using(pya4a.retro, **REFITS),
    "hindcast": using(pya4a.hindcast, **REFITS),
    "leave_one_out": using(pya4a.leave_one_out, executor=1),
    "profile": profile,
    "explore": using(pya4a.explore, [{}], executor=1),
    "average": average,
    "simulate": using(pya4a.simulate, 2, seed=1),
    "sample": using(pya4a.sample, draws=10, tune=20, chains=1, seed=1),
    "self_test": using(pya4a.self_test, 1, seed=1, executor=1),
    "residual_tests": pya4a.residual_tests,
    "recruitment_residuals": pya4a.recruitment_residuals,
    "process_residuals": pya4a.process_residuals,
    "cohort_consistency": pya4a.cohort_consistency,
    "catch_diagnostics": using(pya4a.catch_diagnostics, draws=5),
    "reference_points": pya4a.reference_points,
    "status": using(pya4a.status, draws=None, **MSY),
    "forecast": using(pya4a.forecast, catch_multiplier=0.5, horizon=1),
    "catch_options": using(pya4a.catch_options, fmsy=0.2),
    "kobe_matrix": using(pya4a.kobe_matrix, [100], horizon=1, draws=None, **MSY),
    **{f"plot.{name}": getattr(plot, name) for name in plot.__all__},
    "stochastic_msy": eqsim,
    "evaluate": using(pya4a.evaluate, constant_f(0.2, "assessment"), **LOOP),
    "tune": using(pya4a.tune, constant_f, (0.19, 0.21), **TUNING, **LOOP),
    "plot.forecast": lambda item: plot.forecast(pya4a.forecast(item, f=0.2), points={"fmsy": 0.2}),
    "plot.recruitment_curves": lambda item: plot.recruitment_curves(eqsim(item)),
    "plot.stochastic_msy": lambda item: plot.stochastic_msy(eqsim(item)),
    "plot.trade_offs": lambda item: plot.trade_offs(closed_loop(item), blim=5000),
    "plot.worms": lambda item: plot.worms(closed_loop(item), blim=5000),
    "plot.estimation_error": lambda item: plot.estimation_error(closed_loop(item)),
    "advice_change": advice_change,
    "plot.advice_change": lambda item: plot.advice_change(advice_change(item)),
    "plot.kobe": using(plot.kobe, draws=None, **MSY),
    "plot.profile": lambda item: plot.profile(profile(item)),
    "plot.retro": lambda item: plot.retro(pya4a.retro(item, **REFITS)),
    "plot.hindcast": lambda item: plot.hindcast(pya4a.hindcast(item, **REFITS)),
    "plot.leave_one_out": lambda item: plot.leave_one_out(pya4a.leave_one_out(item, executor=1)),
    "write_report": written(pya4a.write_report, "report.html", text_of, **REFITS),
    "save": saved,
    "write_r": written(pya4a.write_r, "objects.rds", pya4a.read_r),
    "write_stock": written(pya4a.write_stock, "stock.nc", pya4a.read_stock),
    "write_indices": written(pya4a.write_indices, "indices.nc", pya4a.read_indices),
}


def members(*names):
    return lambda found, kind: {name: getattr(found, name) for name in names}


def whole_table(found, kind):
    return {"table": found}


def stock_estimates(stock, kind):
    return members("stock_n", "harvest", "ssb", "fbar", "catch")(stock, kind)


def points_that_exist(points, kind):
    """No F exhausts a stock of constant recruitment, nor one of Fox's model."""
    return {"points": points if kind in ("curve", "integ", "states") else points.drop("crash")}


def self_test_values(found, kind):
    """A production model's catch and its first depletion are exact, and so have no coverage."""
    coverage = found.coverage.drop("catch") if kind == "prod" else found.coverage
    return {"runs": found.runs, "bias": found.bias, "coverage": coverage}


def evaluation_values(found, kind):
    """The first year is the last of the assessment, for which no advice is given."""
    table = found.table()
    return {
        "stock": table.drop(columns=["advice", "ssb_expected"]),
        "years with advice": table[table.year > table.year.min()],
    }


def check_values(found, kind):
    if kind == "failed":
        return {}
    return {"residual_tests": found.residual_tests, "mohns_rho": found.retro.mohns_rho}


def explore_values(found, kind):
    """A fit that failed has a likelihood, but no rank."""
    return {"table": found.table[["nlogl"]] if kind == "failed" else found.table}


def values_read_back(found, kind):
    if kind == "bare":
        return {"catch_n": found.catch_n}
    if isinstance(found, pya4a.Stock | pya4a.FLa4aFit):
        return {"stock_n": found.stock_n, "harvest": found.harvest}
    return {"table": found.table().estimate if kind == "failed" else found.table()}


# For each verb that gives numbers: those that must all be finite, by name.
MUST_BE_FINITE = {
    "check": check_values,
    "retro": members("table", "mohns_rho", "relative_errors"),
    "hindcast": members("table", "mase"),
    "leave_one_out": members("table", "changes"),
    "profile": members("table", "components"),
    "explore": explore_values,
    "average": stock_estimates,
    "simulate": lambda found, kind: {"params": found.params, "table": found.table()},
    "sample": lambda found, kind: dict(found.posterior),
    "self_test": self_test_values,
    "residual_tests": whole_table,
    "recruitment_residuals": whole_table,
    "process_residuals": whole_table,
    "cohort_consistency": whole_table,
    "catch_diagnostics": whole_table,
    "reference_points": points_that_exist,
    "status": whole_table,
    "forecast": stock_estimates,
    "catch_options": whole_table,
    "kobe_matrix": whole_table,
    "advice_change": lambda found, kind: {"steps": found.iloc[1:]},
    "stochastic_msy": members("table", "points", "weights"),
    "evaluate": evaluation_values,
    "tune": members("value", "trials", "performance"),
    "save": values_read_back,
    "write_r": values_read_back,
    "write_stock": values_read_back,
}


def assert_all_finite(values, name):
    if isinstance(values, pd.DataFrame):
        # A column of None would not count as numbers. An index of biomass has no age.
        numbers = values.drop(columns="age", errors="ignore")
        assert not numbers.columns[numbers.isna().any()].tolist(), name
        values = numbers.select_dtypes("number")
    values = np.asarray(values, float)
    assert values.size, name
    assert np.isfinite(values).all(), name


NOT_VERBS = {
    *("sca", "production", "load", "slice_lengths", "run"),  # These make a result, as readers do.
    *(
        "add_years",
        "leave_out",
        "revisions",
        "check_inputs",
        "init",
        "ices_round",
    ),  # These take none.
}
HEADER, *ROWS = (line.split() for line in TABLE.strip().splitlines())
EXPECTED = {(verb, k): mark for verb, *marks in ROWS for k, mark in zip(KINDS, marks, strict=True)}


def is_quick(verb, kind):
    """Refusals and forecasts are quick, unless the result itself is slow to make."""
    return kind not in ("integ", "failed", "states") and (
        verb == "forecast" or EXPECTED[verb, kind] != "+"
    )


def test_the_table_has_every_verb_and_kind():
    functions = {name for name in pya4a.__all__ if inspect.isfunction(getattr(pya4a, name))}
    verbs = {name for name in functions - NOT_VERBS if not name.startswith("read_")}
    assert {row[0] for row in ROWS} == verbs | {f"plot.{name}" for name in plot.__all__}
    assert list(KINDS) == HEADER
    assert MUST_BE_FINITE.keys() == verbs - {"write_report", "write_indices"}


@pytest.mark.parametrize(
    ("verb", "kind"),
    [pytest.param(*pair, marks=() if is_quick(*pair) else pytest.mark.slow) for pair in EXPECTED],
)
def test_a_verb_works_or_says_why_not(verb, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    item, mark = result(kind), EXPECTED[verb, kind]
    if mark != "+":
        with pytest.raises(pya4a.Error, match=REASONS[mark]):
            VERBS[verb](item)
        assert not list(tmp_path.iterdir())
        return
    found = VERBS[verb](item)
    if verb.startswith("plot."):
        assert isinstance(found, Figure)
        assert any(axes.has_data() for axes in found.axes)
    elif verb == "write_report":
        assert "</html>" in found
    else:
        if not isinstance(found, pd.DataFrame):
            assert not getattr(found, "failed", None)
            assert not re.match(r"<[\w.]+ object at", repr(found))
        for name, values in MUST_BE_FINITE[verb](found, kind).items():
            assert_all_finite(values, name)
