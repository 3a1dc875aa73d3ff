"""Tests of the residuals, and of the data's own consistency."""

import math

import numpy as np
import pandas as pd

from pya4a.analysis.simulate import simulate
from pya4a.arrays import Floats
from pya4a.assessment.fit import Fit, fitted_observations
from pya4a.assessment.results import (
    class_name,
    composition_sources,
    converged_fit,
    one_fit,
    simulator_of,
)
from pya4a.errors import DataError, NotApplicableError
from pya4a.inference.estimates import check_alpha
from pya4a.objects import Index
from pya4a.objects.quant import UNIT

_FEWEST = 5  # observations in a series, for any test
_MOST_EXACT = 20  # up to here, the normal approximation of the runs test rejects too often


def residual_tests(fit: Fit) -> pd.DataFrame:
    """A row for each source and age, testing its residuals in the order of the years.

    `runs_p` is the one-sided chance of so few `runs` of one sign, and is exact up to 20 years.
    `autocorrelation` is at a lag of one observation, and `autocorrelation_p` is Ljung and Box's.
    `bias` is the mean Pearson residual, and `bias_p` is from the two-sided t test that it is zero.
    All are NaN for under 5 years.
    """
    residuals = (
        one_fit(fit, "residual_tests").residuals("pearson").sort_values("year", kind="stable")
    )
    rows = [
        {"source": source, "age": age, **_tests(series.to_numpy())}
        for source in fit.residuals().source.unique()
        for age, series in residuals[residuals.source == source]
        .groupby("age", dropna=False)
        .residual
    ]
    columns = ["source", "age", "n", "runs", "runs_p", "autocorrelation", "autocorrelation_p"]
    columns += ["bias", "bias_p"]
    return pd.DataFrame(rows, columns=columns).astype({"age": residuals.age.dtype})


def _tests(series: Floats) -> dict[str, float]:
    from scipy.special import ndtr, stdtr
    from statsmodels.sandbox.stats.runs import runstest_1samp
    from statsmodels.tsa.stattools import acf, q_stat

    series = series[np.isfinite(series)]
    size = len(series)
    if size < _FEWEST or not np.ptp(series):
        return {"n": size}
    runs = 1 + np.count_nonzero(np.diff(series >= 0))
    if runs == 1:  # the test has no variance, and what is left is the chance of one sign throughout
        chance = 0.5 ** (size - 1)
    elif size <= _MOST_EXACT:
        chance = _exact_chance(int(runs), int((series >= 0).sum()), int((series < 0).sum()))
    else:
        chance = ndtr(runstest_1samp(series, 0, correction=False)[0])
    lag_one = acf(series, nlags=1, fft=False)[1:]
    t = series.mean() / series.std(ddof=1) * math.sqrt(size)
    return {
        **{"n": size, "runs": runs, "runs_p": chance},
        **{"autocorrelation": lag_one[0], "autocorrelation_p": q_stat(lag_one, size)[1][0]},
        **{"bias": series.mean(), "bias_p": 2 * stdtr(size - 1, -abs(t))},
    }


def _exact_chance(runs: int, above: int, below: int) -> float:
    """The share of all orders of these signs that have at most this many runs."""
    orders = sum(
        math.comb(first - 1, (count - 1) // 2) * math.comb(second - 1, count // 2 - 1)
        for count in range(2, runs + 1)
        for first, second in ((above, below), (below, above))
    )
    return orders / math.comb(above + below, above)


def cohort_consistency(data: Fit | Index) -> pd.DataFrame:
    """How well each age's log observations predict the next age's a year later.

    For an index, or for every source of a fit that is by age: `source`, `age`, the `n` pairs,
    their `correlation`, and its two-sided `p`. The last two are NaN for under 5 pairs.
    """
    from scipy.stats import pearsonr

    rows = []
    for (source, age), pairs in cohort_pairs(data).groupby(["source", "age"], sort=False):
        logs = np.log(pairs[["observed", "next"]].to_numpy())
        testable = len(logs) >= _FEWEST and np.ptp(logs, axis=0).all()
        rows.append((source, age, len(logs), *(pearsonr(*logs.T) if testable else [np.nan] * 2)))
    return pd.DataFrame(rows, columns=["source", "age", "n", "correlation", "p"])


def cohort_pairs(data: Fit | Index) -> pd.DataFrame:
    """Each observation, with the `next` of its cohort."""
    if isinstance(data, Index):
        if data.slots.main.values.shape[UNIT:] != (1, 1, 1, 1):
            raise DataError("Take one iteration, unit, season and area of the index, with sel().")
        rows = data.index.to_dataframe("observed").reset_index().assign(source=data.name)
    else:
        rows = one_fit(data, "cohort_consistency").residuals()
        by_age = [
            name
            for name in rows.source.unique()
            if class_name(data, name) == "Age" and name not in composition_sources(data)
        ]
        rows = rows[rows.source.isin(by_age)]
    rows = (
        rows.reindex(columns=["source", "age", "year", "observed"]).dropna().query("observed > 0")
    )
    later = rows.assign(age=rows.age - 1, year=rows.year - 1).rename(columns={"observed": "next"})
    pairs = rows.merge(later)
    if pairs.empty:
        raise NotApplicableError("No cohort is observed at two ages in a row.")
    return pairs


def catch_diagnostics(
    fit: Fit, *, draws: int = 1000, alpha: float = 0.05, seed: int | None = 0
) -> pd.DataFrame:
    """The total catch in weight by year, `observed` against `fitted`, over the observed cells.

    `lower` and `upper` bound the fitted catch. `prediction_lower` and `prediction_upper` add
    observation error, and `outside` marks the years whose observed catch is beyond them.
    """
    check_alpha(alpha)
    rows = fitted_observations(converged_fit(fit, "catch_diagnostics"))
    if not (caught := rows.catch_weight.notna().to_numpy()).any():
        raise NotApplicableError("This model takes the catch as exact.")
    drawn = simulate(fit, draws, seed=seed, observation_error=True)

    def totals(values: pd.DataFrame | Floats | None) -> pd.DataFrame:
        weights = pd.DataFrame(values)[caught].mul(rows.catch_weight[caught], axis=0)
        return weights.groupby(rows.year[caught]).sum()

    table = totals(rows[["observed", "fitted"]])
    for prefix, values in (
        ("", simulator_of(fit).expected(drawn.coordinates)[0]),
        ("prediction_", drawn.observed),
    ):
        ends = np.quantile(totals(values), [alpha / 2, 1 - alpha / 2], axis=1)
        table[f"{prefix}lower"], table[f"{prefix}upper"] = ends
    inside = table.observed.between(table.prediction_lower, table.prediction_upper)
    return table.assign(outside=~inside).reset_index()
