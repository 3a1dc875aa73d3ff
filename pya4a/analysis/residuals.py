"""Tests of the residuals, of the consistency of cohorts, and of the fit to the total catch."""

import math
from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import betainc, chdtrc, ndtr, stdtr

from pya4a.analysis.observed_at_age import Inputs, observed_at_age
from pya4a.analysis.simulate import simulate
from pya4a.arguments import generator
from pya4a.arrays import Floats
from pya4a.assessment.abilities import (
    CanPredictRecruits,
    HasNumbersAtAge,
    HasProcesses,
    has_ability,
    require,
)
from pya4a.assessment.fit import RESIDUAL_KINDS, Fit, fitted_observations
from pya4a.assessment.fits import Fits
from pya4a.assessment.results import composition_sources, converged_fit, one_fit, simulator_of
from pya4a.errors import DataError, NotApplicableError
from pya4a.inference.estimates import check_alpha
from pya4a.objects import Index, Stock
from pya4a.wording import listing

RECRUITMENT = "recruitment"  # The source of the stock-recruit residuals.
MIN_SERIES_LENGTH = 5  # A series with fewer observations is not tested.
# Up to this length, the runs test's normal approximation rejects too often.
MAX_LENGTH_FOR_EXACT_TEST = 20


def recruitment_residuals(fit: Fit | Fits[Fit], *, kind: str = "deviances") -> pd.DataFrame:
    """Compare each year's recruits with those that the fit's stock-recruit curve expects.

    Parameters
    ----------
    fit
        A fit with a curve, which need not have converged. `Fits` gives each fit's table, stacked.
    kind
        "deviances" is r = log recruits − log expected, and "pearson" is r over the curve's sd.
        "standardized" is r over its sample sd.

    Returns
    -------
    DataFrame
        A row for each `year` of recruitment that the curve applies to, with the `ssb` that spawned
        the `recruits`, the median that was `expected` with any covariates, and the `residual`.

    Examples
    --------
    >>> table = pya4a.recruitment_residuals(fit.update(srmodel="~geomean(CV=1)"))
    >>> list(table)
    ['year', 'ssb', 'recruits', 'expected', 'residual']
    """
    if isinstance(fit, Fits):
        return fit.long_table(lambda each: recruitment_residuals(each, kind=kind))
    verb = "recruitment_residuals"
    table = require(one_fit(fit, verb), CanPredictRecruits, verb).recruitment_predictions()
    if table is None:
        raise NotApplicableError(
            'This fit has no stock-recruit curve. Give it one, as with srmodel="~bevholt()".'
        )
    if kind not in RESIDUAL_KINDS:
        raise DataError(f"The kinds of residual are {listing(RESIDUAL_KINDS)}, not {kind!r}.")
    with np.errstate(all="ignore"):
        logs = np.log(table.recruits / table.expected)
        sd = {"deviances": 1, "pearson": table.sd, "standardized": logs.std()}[kind]
    return table[["year", "ssb", "recruits", "expected"]].assign(residual=logs / sd)


def process_residuals(fit: Fit | Fits[Fit], *, seed: int | None = 0) -> pd.DataFrame:
    """Standardise the random steps of survival, recruitment and F in a state-space fit.

    The residuals are of one draw of the states given the data, since the estimates themselves are
    shrunk and correlated. If the model is right, they are independent and standard normal.

    Parameters
    ----------
    fit
        A state-space a4a fit that converged. `Fits` gives each fit's table, stacked.
    seed
        The seed of the draw. A pattern is real only if it stays with other seeds.

    Returns
    -------
    DataFrame
        The `process` and the `residual`, with the `age` and `year` of the numbers or the F that the
        step leads to. Ages that share one F have one row, at the youngest of them.

    Examples
    --------
    >>> states = fit.update(srmodel="~rw(year)")
    >>> pya4a.process_residuals(states).process.unique().tolist()
    ['recruitment']
    """
    if isinstance(fit, Fits):
        return fit.long_table(lambda each: process_residuals(each, seed=seed))
    if has_ability(converged_fit(fit, "process_residuals"), HasProcesses):
        table = cast(HasProcesses, fit).drawn_process_residuals(generator(seed))
        if not table.empty:
            return table
    raise NotApplicableError(
        "This fit has no random process of survival, recruitment or F at age. An a4a fit gets them "
        'from preset="state-space".'
    )


def all_residuals(fit: Fit, kind: str) -> pd.DataFrame:
    """Return the residuals of the observations, and then those about any stock-recruit curve."""
    rows = fit.residuals(kind)
    try:
        table = recruitment_residuals(fit, kind=kind)
    except NotApplicableError:
        return rows
    name = "stock-recruit curve" if RECRUITMENT in fit.model.sources else RECRUITMENT
    table = table.rename(columns={"recruits": "observed", "expected": "fitted"}).assign(source=name)
    table = table.reindex(columns=rows.columns).astype({"age": rows.age.dtype})
    return pd.concat([rows, table], ignore_index=True)


def residual_tests(fit: Fit | Fits[Fit]) -> pd.DataFrame:
    """Test each series of Pearson residuals for runs, autocorrelation and bias.

    Parameters
    ----------
    fit
        A fit, which need not have converged. `Fits` gives each fit's table, stacked.

    Returns
    -------
    DataFrame
        A row for each `source` and `age`, with its `n` residuals. `runs` counts the runs of one
        sign, and `runs_p` is the one-sided probability of so few (Wald and Wolfowitz 1940), which
        is exact up to 20 years. `autocorrelation` is at a lag of one observation, and
        `autocorrelation_p` is from the test of Ljung and Box (1978). `bias` is the mean residual,
        and `bias_p` is from a two-sided t test. All are NaN for a series of under 5 years. A fit
        with a stock-recruit curve also has the source "recruitment".

    Examples
    --------
    >>> tests = pya4a.residual_tests(fit).set_index(["source", "age"])
    >>> tests.loc[("catch", 4), ["n", "runs", "runs_p"]].round(2).to_dict()
    {'n': 33.0, 'runs': 10.0, 'runs_p': 0.03}
    """
    if isinstance(fit, Fits):
        return fit.long_table(residual_tests)
    return tests_by_series(all_residuals(one_fit(fit, "residual_tests"), "pearson"))


def tests_by_series(residuals: pd.DataFrame) -> pd.DataFrame:
    """Test the `residual` of each `source` and `age`, in order of `year`."""
    rows = [
        {"source": source, "age": age, **_tests(series.to_numpy())}
        for source, own in residuals.groupby("source", sort=False)
        for age, series in own.sort_values("year").groupby("age", dropna=False).residual
    ]
    columns = ["source", "age", "n", "runs", "runs_p", "autocorrelation", "autocorrelation_p"]
    columns += ["bias", "bias_p"]
    return pd.DataFrame(rows, columns=columns).astype({"age": residuals.age.dtype})


def _tests(series: Floats) -> dict[str, float]:
    """Compute the columns of `residual_tests` for one series of residuals, in order of year.

    statsmodels has these tests too, but importing it takes longer than all of a report's checks.
    """
    series = series[np.isfinite(series)]
    size = len(series)
    if size < MIN_SERIES_LENGTH or not np.ptp(series):
        return {"n": size}
    runs = 1 + int(np.count_nonzero(np.diff(series >= 0)))
    above = int((series >= 0).sum())
    centred = series - series.mean()
    lag_one = centred[1:] @ centred[:-1] / (centred @ centred)
    ljung_box = size * (size + 2) * lag_one**2 / (size - 1)
    t = series.mean() / series.std(ddof=1) * math.sqrt(size)
    return {
        "n": size,
        "runs": runs,
        "runs_p": _runs_p(runs, above, size - above),
        "autocorrelation": lag_one,
        "autocorrelation_p": chdtrc(1, ljung_box),
        "bias": series.mean(),
        "bias_p": 2 * stdtr(size - 1, -abs(t)),
    }


def _runs_p(runs: int, above: int, below: int) -> float:
    """Return the probability of at most this many runs, given the count of each sign."""
    size = above + below
    if runs == 1:  # The test is undefined, so take the probability that all signs are the same.
        return 0.5 ** (size - 1)
    if size <= MAX_LENGTH_FOR_EXACT_TEST:
        return _exact_runs_p(runs, above, below)
    # The normal approximation of Wald and Wolfowitz (1940).
    expected = 1 + 2 * above * below / size
    variance = (expected - 1) * (expected - 2) / (size - 1)
    return float(ndtr((runs - expected) / math.sqrt(variance)))


def _exact_runs_p(runs: int, above: int, below: int) -> float:
    """Return the exact probability of at most this many runs (Swed and Eisenhart 1943)."""
    orders = sum(
        math.comb(first - 1, (count - 1) // 2) * math.comb(second - 1, count // 2 - 1)
        for count in range(2, runs + 1)
        for first, second in ((above, below), (below, above))
    )
    return orders / math.comb(above + below, above)


def cohort_consistency(data: Fit | Fits[Fit] | Inputs) -> pd.DataFrame:
    """Correlate the log observations at each age with those of the next age a year later.

    Parameters
    ----------
    data
        A stock, an index at age, a dict of those, or a fit. For a fit, each source of numbers at
        age is tested. An integrated fit's age compositions are first raised to their fleet's catch
        or index. `Fits` gives each fit's table, stacked.

    Returns
    -------
    DataFrame
        A row for each `source` and `age`, with the `n` pairs, their Pearson `correlation` and its
        two-sided `p`. The last two are NaN for under 5 pairs.

    Examples
    --------
    >>> table = pya4a.cohort_consistency(fit).set_index(["source", "age"])
    >>> table.correlation["catch"].loc[3:5].round(2).to_dict()
    {3: 0.84, 4: 0.94, 5: 0.92}
    """
    if isinstance(data, Fits):
        return data.long_table(cohort_consistency)
    rows = []
    for (source, age), pairs in cohort_pairs(data).groupby(["source", "age"], sort=False):
        logs = np.log(pairs[["observed", "next"]].to_numpy())
        correlation, p = np.nan, np.nan
        if len(logs) >= MIN_SERIES_LENGTH and np.ptp(logs, axis=0).all():
            correlation, p = _pearson(logs)
        rows.append((source, age, len(logs), correlation, p))
    return pd.DataFrame(rows, columns=["source", "age", "n", "correlation", "p"])


def _pearson(pairs: Floats) -> tuple[float, float]:
    """Return the correlation of two columns, and its two-sided p by Student's t."""
    r = float(np.asarray(np.corrcoef(pairs.T))[0, 1])
    return r, float(betainc(len(pairs) / 2 - 1, 0.5, 1 - r**2))


def cohort_pairs(data: Fit | Inputs) -> pd.DataFrame:
    """Pair each observation at age with the `next` of its cohort: one age older, a year later."""
    if isinstance(data, Stock | Index | Mapping):
        rows = observed_at_age(data)
    elif has_ability(data, HasNumbersAtAge):
        rows = cast(HasNumbersAtAge, data).observed_numbers()
    else:
        rows = one_fit(data, "cohort_consistency").residuals()
        rows = rows[~rows.source.isin(composition_sources(data))]
    rows = rows.reindex(columns=["source", "age", "year", "observed"]).dropna()
    rows = rows[rows.observed > 0]
    later = rows.assign(age=rows.age - 1, year=rows.year - 1).rename(columns={"observed": "next"})
    pairs = rows.merge(later)
    if pairs.empty:
        raise NotApplicableError("No cohort is observed at two ages in a row.")
    return pairs


def catch_diagnostics(
    fit: Fit, *, draws: int = 1000, alpha: float = 0.05, seed: int | None = 0
) -> pd.DataFrame:
    """Compare each year's observed catch in weight with the fitted catch and its intervals.

    Both totals are over the ages that were observed in that year.

    Parameters
    ----------
    fit
        A fit that converged.
    draws
        How many draws give the intervals.
    alpha
        The share of the draws that lie outside each interval.
    seed
        The seed of the random draws.

    Returns
    -------
    DataFrame
        A row for each `year`, with the `observed` and `fitted` catch. `lower` and `upper` bound the
        fitted catch. `prediction_lower` and `prediction_upper` add observation error, and `outside`
        flags an observed catch beyond them.

    Examples
    --------
    >>> table = pya4a.catch_diagnostics(fit, draws=50).set_index("year")
    >>> table.loc[2009, ["observed", "fitted"]].astype(float).round(-3).to_dict()
    {'observed': 177000.0, 'fitted': 199000.0}
    """
    check_alpha(alpha)
    rows = fitted_observations(converged_fit(fit, "catch_diagnostics"))
    caught = rows.catch_weight.notna().to_numpy()
    if not caught.any():
        raise NotApplicableError("This model takes the catch in weight as exact, or has none.")
    drawn = simulate(fit, draws, seed=seed, observation_error=True)

    def totals(values: pd.DataFrame | Floats | None) -> pd.DataFrame:
        weights = pd.DataFrame(values)[caught].mul(rows.catch_weight[caught], axis=0)
        return weights.groupby(rows.year[caught]).sum()

    table = totals(rows[["observed", "fitted"]])
    expected = simulator_of(fit).expected(drawn.coordinates)[0]
    for prefix, values in (("", expected), ("prediction_", drawn.observed)):
        ends = np.quantile(totals(values), [alpha / 2, 1 - alpha / 2], axis=1)
        table[f"{prefix}lower"], table[f"{prefix}upper"] = ends
    inside = table.observed.between(table.prediction_lower, table.prediction_upper)
    return table.assign(outside=~inside).reset_index()
