"""Stocks of three kinds with a known truth, from plain loops that use none of the package."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from pya4a import Index, Stock

KINDS = ("smooth", "sam", "rough")


def autoregressive(random, shape, memory):
    """Draw standard normals that are correlated along the first axis."""
    values = random.standard_normal(shape)
    for place in range(1, len(values)):
        values[place] = memory * values[place - 1] + np.sqrt(1 - memory**2) * values[place]
    return values


def fishing_mortality(kind, random, ages, years):
    size, time = np.arange(ages)[:, None], np.linspace(0, 1, years)
    if kind == "sam":
        steps = 0.12 * autoregressive(random, (ages - 1, years), 0.85)
        walks = np.cumsum(steps, axis=1)[np.minimum(size[:, 0], ages - 2)]
        return 0.4 / (1 + np.exp(1.5 - 1.3 * size)) * np.exp(walks - walks.mean(axis=1)[:, None])
    phases = random.uniform(0, 2 * np.pi, 2)
    level = 0.4 * np.exp(0.4 * np.sin(5 * time + phases[0]))
    f = level / (1 + np.exp(1.5 - 1.3 * size + 0.5 * np.sin(3 * time + phases[1])))
    if kind == "rough":
        for year in random.choice(np.arange(5, years), 2, replace=False):
            f[:, year : year + random.integers(3, 10)] *= random.uniform(0.35, 0.65)
        f *= np.exp(0.12 * random.standard_normal(years) + 0.1 * random.standard_normal(f.shape))
    return f


def simulate(kind, seed, ages=8, years=35):
    """Simulate F that is smooth, F and survival as SAM assumes them, or a rough stock.

    A rough one has sudden cuts in F, an M that varies unseen, year effects and heavy tails.
    """
    random = np.random.default_rng([seed, KINDS.index(kind)])
    f, m = fishing_mortality(kind, random, ages, years), np.full((ages, years), 0.2)
    if kind == "rough":
        m *= np.exp(0.25 * autoregressive(random, years, 0.7))
    n = np.empty((ages, years))
    n[0] = 1e5 * np.exp(0.6 * autoregressive(random, years, 0.4))
    n[1:, 0] = 1e5 * np.exp(-np.cumsum(f[:-1, 0] + 0.2) + random.normal(0, 0.5, ages - 1))
    for year in range(1, years):
        left = n[:, year - 1] * np.exp(-f[:, year - 1] - m[:, year - 1])
        n[1:, year] = left[:-1]
        n[-1, year] += left[-1]
        n[1:, year] *= np.exp(0.1 * (kind == "sam") * random.standard_normal(ages - 1))

    def observed(values, sd, is_survey):
        errors = autoregressive(random, values.shape, 0.6 * (kind == "sam" and is_survey))
        if kind == "rough":
            errors = random.standard_t(4, values.shape) / np.sqrt(2)
            errors += 0.7 * is_survey * random.standard_normal(values.shape[1])
        return table(values * np.exp(sd * errors))

    def table(values):
        return pd.DataFrame(values, np.arange(1, ages + 1), 2020 - years + np.arange(years))

    size = np.arange(ages)[:, None] + np.zeros(years)
    weight, maturity = 3 * (1 - np.exp(-0.3 * (size + 1))) ** 3, 1 / (1 + np.exp(4 - 2 * size))
    stock = Stock(
        observed(f / (f + m) * (1 - np.exp(-f - m)) * n, 0.2, False),
        catch_wt=table(weight),
        stock_wt=table(weight),
        mat=table(maturity),
        m=0.2,
        harvest_spwn=0,
        m_spwn=0,
        minfbar=3,
        maxfbar=min(6, ages),
    )
    indices = {}
    for name, timing, oldest, first in (
        ("spring", 0.2, ages - 1, 5),
        ("autumn", 0.8, ages - 3, 15),
    ):
        seen = 0.01 / (1 + np.exp(0.5 - 1.5 * size)) * n * np.exp(-timing * (f + m))
        values = observed(seen, 0.35, True).iloc[:oldest, first * years // 35 :]
        indices[name] = Index(values, startf=timing, endf=timing)
    ssb, fbar = (n * weight * maturity).sum(axis=0), f[2:6].mean(axis=0)
    return SimpleNamespace(stock=stock, indices=indices, ssb=ssb, fbar=fbar)
