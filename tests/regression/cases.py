"""One case for each feature. Each gives the figures that `expected.json` holds for it.

The cases use public names only. Those of a fit hold its likelihood and its estimates by year,
and not its coefficients, since these depend on the signs of LAPACK's eigenvectors.
"""

import functools

import numpy as np
import pandas as pd
import xarray as xr

import pya4a
from tests.regression import published
from tests.simulation import simulate

WORLD = simulate(seed=11)
FORMULAS = {"fmodel": "~s(age, k=4) + s(year, k=6)", "n1model": "~factor(age)"}
CASES = {}
# Figures from random draws differ between machines by their Monte Carlo error, so these cases
# hold only figures whose error is under a fifth of the looser tolerance.
FROM_DRAWS = {"simulate", "average"}
DRAWS = 10_000
SLOW = {"pacific_hake_iscam", "bluefin_pulse", "integrated_from_stock"}


def case(function):
    CASES[function.__name__] = function
    return function


def figures_of(fit):
    """The likelihood, and the estimates and standard errors of the first, middle and last year."""
    assert fit.converged, fit.problems
    figures = {"nlogl": fit.nlogl, "nopar": fit.nopar, "nobs": fit.nobs}
    for quantity, rows in fit.table().groupby("quantity"):
        rows = rows.sort_values("year").iloc[[0, len(rows) // 2, -1]]
        figures[quantity] = rows["estimate"]
        figures[f"{quantity} se_log"] = rows["se_log"]
    return figures


def columns_of(table, *names):
    return {name: table[name] for name in names}


def sca(stock=WORLD.stock, indices=WORLD.indices, **settings):
    return pya4a.sca(stock, indices, **FORMULAS | settings)


@functools.cache
def base_fit():
    return sca(indices={**WORLD.indices, "cpue": WORLD.cpue}, srmodel="~bevholt(CV=0.3)")


def with_zeros():
    catch_n = WORLD.stock.catch_n.copy()
    catch_n.loc[{"age": 6, "year": [1993, 2004]}] = 0
    return WORLD.stock.replace(catch_n=catch_n)


def with_seasons():
    shares = xr.DataArray([0.1, 0.2, 0.3, 0.4], {"season": [1, 2, 3, 4]})
    annual = ("stock_wt", "mat", "harvest_spwn", "m_spwn")
    return pya4a.Stock(
        WORLD.stock.catch_n * shares,
        catch_wt=WORLD.stock.catch_wt * (0.8 + shares),
        m=WORLD.stock.m * shares,
        minfbar=3,
        maxfbar=5,
        **{slot: getattr(WORLD.stock, slot) for slot in annual},
    )


def with_weights():
    survey = WORLD.indices["survey"]
    variances = xr.ones_like(survey.index) * (0.02 + 0.01 * survey.index["age"])
    return sca(
        WORLD.stock.replace(catch_n_var=np.linspace(0.01, 0.04, 6)),
        {"survey": survey.replace(index_var=variances)},
        vmodel=["~1", "~1"],
    )


def fit_world(**options):
    world = simulate(seed=12, **options)
    return sca(world.stock, world.indices)


FITS = {
    "pacific_hake_a4a": published.pacific_hake_a4a,
    "pacific_hake_iscam": published.pacific_hake_iscam,
    "namibian_hake_iscam": published.namibian_hake_iscam,
    "bluefin_pulse": published.bluefin_pulse,
    "bluefin_production": published.bluefin_production,
    "default_formulas": lambda: pya4a.sca(WORLD.stock, WORLD.indices),
    "separable": lambda: sca(fmodel="~factor(age) + factor(year)"),
    "tensor_product": lambda: sca(fmodel="~te(age, year, k=c(4, 5))"),
    "other_bases": lambda: sca(
        fmodel="~s(age, k=4, bs='cr') + s(year, k=6, bs='ps') + ti(age, year, k=3)"
    ),
    "polynomials_and_periods": lambda: sca(
        fmodel="~s(age, k=4, by=breakpts(year, 2001)) + poly(year, 3)", vmodel=["~age", "~1"]
    ),
    "two_surveys": lambda: fit_world(surveys=2),
    "biomass_index": lambda: sca(indices={"cpue": WORLD.cpue}),
    "ssb_index": lambda: sca(indices={**WORLD.indices, "eggs": WORLD.eggs}),
    "bevholt": base_fit,
    "ricker": lambda: sca(srmodel="~ricker(CV=0.3)"),
    "hockey": lambda: sca(srmodel="~hockey(CV=0.3)"),
    "geomean": lambda: sca(srmodel="~geomean(CV=0.3)"),
    "bevholt_by_steepness": lambda: sca(srmodel="~bevholtSV(CV=0.3, SPR0=3)"),
    "covariates": lambda: sca(
        qmodel="~s(age, k=3) + temp", srmodel="~ricker(CV=0.3, a=~nao)", covar=WORLD.covar
    ),
    "weights": with_weights,
    "fixed_sd": lambda: sca(sd={"catch": 0.1, "survey": 0.25}),
    "zeros_missing": lambda: sca(with_zeros()),
    "zeros_replaced": lambda: sca(with_zeros(), zeros=500),
    "extra_year": lambda: sca(WORLD.stock.window(end=2012), extra_year=True),
    "closed_years": lambda: fit_world(closed=(2000, 2001)),
    "no_plus_group": lambda: fit_world(plusgroup=False),
    "recruits_at_age_0": lambda: fit_world(first_age=0),
    "seasons": lambda: sca(with_seasons()),
    "automatic_smoothing": lambda: sca(fmodel="~s(age, k=5) + s(year, k=12)", smoothing="auto"),
    "several_starts": lambda: sca(starts=3, seed=1, executor=1),
    "fox": lambda: published.namibian_hake_production(process_error=False),
    "schaefer": lambda: published.namibian_hake_production(form="schaefer", observation_sd=0.05),
    "pella_tomlinson": lambda: published.namibian_hake_production(
        form="pella_tomlinson", process_error=0.05, priors={"shape": pya4a.Prior.lognormal(0, 0.5)}
    ),
    "integrated_from_stock": lambda: pya4a.IntegratedModel.from_stock(
        WORLD.stock, WORLD.indices, steepness=0.8
    ).fit(),
}
CASES |= {name: lambda fit=fit: figures_of(fit()) for name, fit in FITS.items()}


@case
def iterations():
    catches = [simulate(seed=11, noise=noise).stock.catch_n for noise in (0.1, 0.2)]
    catch_n = xr.concat(catches, pd.Index([1, 2], name="iter"))
    fits = sca(WORLD.stock.replace(catch_n=catch_n), executor=1)
    return {"nlogl": fits.nlogl, "last ssb": fits.ssb.sel(year=2013)}


@case
def residuals():
    last_year = {
        kind: base_fit().residuals(kind).query("year == 2013")["residual"]
        for kind in ("standardized", "pearson", "deviances")
    }
    return {**last_year, "aic": base_fit().aic, "conditional_aic": base_fit().conditional_aic}


@case
def retro():
    shrunk, held = (
        pya4a.retro(base_fit(), peels=4, hold_k=hold_k, executor=1).mohns_rho
        for hold_k in (False, True)
    )
    names = ["ssb", "fbar", "recruitment"]
    return {"rho": [shrunk[name] for name in names], "rho, k held": [held[name] for name in names]}


@case
def hindcast():
    mase = pya4a.hindcast(base_fit(), peels=3, executor=1).mase
    return {name: mase[name] for name in ("survey", "cpue")}


@case
def profile():
    table = pya4a.profile(base_fit(), "m", [0.8, 1.0, 1.2], executor=1).table
    return columns_of(table, "nlogl", "ssb")


@case
def explore():
    tried = pya4a.explore(
        base_fit(), {"fmodel": [f"~s(age, k=4) + s(year, k={k})" for k in (4, 8)]}, executor=1
    )
    return columns_of(tried.table, "conditional_aic", "weight")


def spread_of_last_ssb(stock):
    ssb = stock.ssb.sel(year=2013)
    return {"median": ssb.median(), "sd of the log": np.log(ssb).std()}


CASES["simulate"] = lambda: spread_of_last_ssb(pya4a.simulate(base_fit(), DRAWS, seed=1).stock)


@case
def average():
    fits = [base_fit(), base_fit().update(fmodel="~factor(age) + year")]
    return spread_of_last_ssb(pya4a.average(fits, DRAWS, weights=[0.75, 0.25], seed=1))


def points_of(fit, rows):
    table = pya4a.reference_points(fit).loc[rows]
    return columns_of(table, "fbar", "landings", "ssb")


@case
def reference_points():
    return points_of(base_fit(), ["virgin", "msy", "f0.1", "spr.30"])


@case
def pacific_hake_reference_points():
    return points_of(published.pacific_hake_a4a(), ["virgin", "f0.1", "spr.30"])


@case
def status():
    return columns_of(pya4a.status(base_fit(), draws=None).tail(3), "ssb_ratio", "f_ratio")


@case
def forecast():
    future = {"year": slice(2014, None)}
    by_f = pya4a.forecast(base_fit(), f=0.2, horizon=3)
    by_catch = pya4a.forecast(base_fit(), intermediate=True, catch=[15_000, 18_000])
    return {
        "ssb at fixed F": by_f.ssb.sel(future),
        "catch at fixed F": by_f.catch.sel(future),
        "ssb at fixed catch": by_catch.ssb.sel(future),
        "fbar at fixed catch": by_catch.fbar.sel(future),
    }


@case
def catch_options():
    table = pya4a.catch_options(base_fit(), catches=[15_000], btrigger=150_000)
    return columns_of(table, "fbar", "catch", "ssb")


def compute(name):
    """The figures of a case, each as a flat list."""
    return {
        label: np.ravel(values).astype(float).tolist() for label, values in CASES[name]().items()
    }
