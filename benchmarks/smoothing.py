"""Compare automatic smoothness with the default formulas and with a search over k by AIC.

Usage: python -m benchmarks.smoothing [STOCKS OF EACH KIND]

A stock has 8 ages and 30 years. Its log F is a selectivity that drifts, plus a trend. A rough one
adds a random walk over the years and noise in each cell. The catch has an sd of 0.15, and the
survey 0.3.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import pya4a
from pya4a.inference.batch import run_all

AGES, YEARS = np.arange(1, 9), np.arange(1991, 2021)
SEARCH = [
    f'~te(age, year, k=c({a}, {y}), bs="tp") + s(age, k=6)'
    for a in (3, 4, 6)
    for y in (4, 6, 9, 12, 15)
]


def simulated(seed, rough):
    random, time = np.random.default_rng([seed, rough]), np.linspace(0, 1, len(YEARS))
    half = random.uniform(2, 3.5) + random.normal(0, 0.5) * (time - 0.5)
    trend = random.uniform(0.2, 0.6) * np.sin(
        2 * np.pi * (random.uniform(0.4, 1.2) * time + random.random())
    )
    log_f = np.log(random.uniform(0.3, 0.6) / (1 + np.exp(1.5 * (half - AGES[:, None])))) + trend
    if rough:
        walk = random.normal(0, 0.15, len(YEARS)).cumsum()
        log_f += walk - walk.mean() + random.normal(0, 0.1, log_f.shape)
    z = np.exp(log_f) + 0.2
    n = 1e5 * random.lognormal(0, 0.5, z.shape) * np.exp(-0.5 * (AGES[:, None] - 1))
    for year in range(1, len(YEARS)):
        left = n[:, year - 1] * np.exp(-z[:, year - 1])
        n[1:, year] = left[:-1]
        n[-1, year] += left[-1]

    def observed(values, sd):
        return pd.DataFrame(values * random.lognormal(0, sd, values.shape), AGES, YEARS)

    weight, maturity = (1 - np.exp(-0.35 * AGES)) ** 3, 1 / (1 + np.exp(6 - 2 * AGES))
    catch = observed((z - 0.2) / z * -np.expm1(-z) * n, 0.15)
    stock = pya4a.Stock(
        catch, catch_wt=weight, stock_wt=weight, m=0.2, mat=maturity, minfbar=3, maxfbar=6
    )
    survey = observed(0.01 / (1 + np.exp(1 - AGES[:, None])) * n * np.exp(-z / 2), 0.3)
    model = pya4a.A4aModel(stock, [pya4a.Index(survey[:-1], startf=0.5)], n1model="~factor(age)")
    return model, log_f, (weight * maturity) @ n[:, -1]


def compare(_, case):
    warnings.simplefilter("ignore")
    model, log_f, ssb = simulated(*case)
    tried = pya4a.explore(model, {"fmodel": SEARCH}, executor=1)
    fits = {
        "default": model.fit(),
        "AIC search": tried.best,
        "auto": model.update(smoothing="auto").fit(),
    }
    rows = []
    for method, fit in fits.items():
        last = fit.table().query("quantity == 'ssb'").iloc[-1]
        rows.append(
            {"F": "rough" if case[1] else "smooth", "method": method, "converged": fit.converged}
            | {"log F": np.mean((np.log(fit.harvest.values) - log_f) ** 2)}
            | {
                "last log SSB": np.log(last.estimate / ssb) ** 2,
                "coverage": last.lower <= ssb <= last.upper,
            }
        )
    return rows


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    cases = [(seed, rough) for rough in (False, True) for seed in range(count)]
    table = pd.DataFrame([row for rows in run_all(compare, None, cases, None) for row in rows])
    groups = table[table.converged].groupby(["F", "method"], sort=False)
    errors = groups[["log F", "last log SSB"]].mean() ** 0.5
    print(errors.join(groups.coverage.mean()).join(groups.size().rename("converged")).round(3))
