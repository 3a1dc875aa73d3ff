"""The marginal likelihood, against a dense Laplace approximation written from the equations."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pya4a
from tests.state_space_simulation import simulate

AGES, YEARS, SURVEY_AGES = 4, 7, 3
WORLD = simulate("sam", 2, ages=AGES, years=YEARS)
M, SURVEY_TIME = 0.2, 0.2

# No two values are equal, so that a parameter in the wrong place changes the likelihood.
F_SD, RECRUITMENT_SD, SURVIVAL_SD, CATCH_SD, SURVEY_SD = 0.15, 0.6, 0.1, 0.25, 0.35
F_CORRELATION, SURVEY_CORRELATION, LOG_Q = 0.7, 0.4, -5
PARAMS = {
    "fmodel:rw(year, by = age):log sd:(Intercept)": np.log(F_SD),
    "fmodel:rw(year, by = age):cor": F_CORRELATION,
    "srmodel:rw(year):log sd:(Intercept)": np.log(RECRUITMENT_SD),
    "process:(Intercept)": np.log(SURVIVAL_SD),
    "vmodel[catch]:(Intercept)": np.log(CATCH_SD),
    "vmodel[spring]:(Intercept)": np.log(SURVEY_SD),
    "correlation[spring]": SURVEY_CORRELATION,
    "qmodel[spring]:(Intercept)": LOG_Q,
}


def ar1_covariance(size, sd, correlation):
    return sd**2 * correlation ** abs(np.subtract.outer(range(size), range(size)))


def joint_nlogl(states, log_catch, log_survey, survival_correlation):
    """The negative log density of states and data. Each row of `states` is one log N and log F."""
    log_n, log_f = states.reshape(-1, 2, AGES, YEARS).swapaxes(0, 1)
    z = np.exp(log_f) + M

    survivors = np.exp(log_n - z)[:, :, :-1]
    expected_n = survivors[:, :-1].copy()
    expected_n[:, -1] += survivors[:, -1]
    expected_log_catch = log_n + log_f + np.log((1 - np.exp(-z)) / z)
    total = stats.norm.logpdf(np.diff(log_n[:, 0]), 0, RECRUITMENT_SD).sum(axis=1)
    total += stats.norm.logpdf(log_catch, expected_log_catch, CATCH_SD).sum(axis=(1, 2))

    f_steps = stats.multivariate_normal(cov=ar1_covariance(AGES, F_SD, F_CORRELATION))
    survival = stats.multivariate_normal(
        cov=ar1_covariance(AGES - 1, SURVIVAL_SD, survival_correlation)
    )
    survey_covariance = ar1_covariance(SURVEY_AGES, SURVEY_SD, SURVEY_CORRELATION)
    expected_log_survey = (LOG_Q + log_n - SURVEY_TIME * z)[:, :SURVEY_AGES]
    for year in range(1, YEARS):  # The survey starts in the second year.
        total += f_steps.logpdf(log_f[:, :, year] - log_f[:, :, year - 1])
        total += survival.logpdf(log_n[:, 1:, year] - np.log(expected_n[:, :, year - 1]))
        observed = log_survey[:, year - 1]
        seen = np.isfinite(observed)
        errors = (observed - expected_log_survey[:, :, year])[:, seen]
        total += stats.multivariate_normal.logpdf(errors, cov=survey_covariance[seen][:, seen])
    return -total


def laplace_approximation(function, start, step=1e-3):
    """Give -log ∫ exp(-function), with derivatives by central differences."""
    steps = step * np.eye(len(start))

    def gradient(point):
        return (function(point + steps) - function(point - steps)) / (2 * step)

    def hessian(point):
        same, opposite = steps[:, None] + steps, steps[:, None] - steps
        second_differences = (
            function(point + same)
            + function(point - same)
            - function(point + opposite)
            - function(point - opposite)
        )
        return second_differences.reshape(steps.shape) / (4 * step**2)

    mode = optimize.minimize(lambda point: function(point).item(), start, jac=gradient, tol=1e-5)
    assert abs(gradient(mode.x)).max() < 1e-3
    return mode.fun + np.linalg.slogdet(hessian(mode.x) / (2 * np.pi)).logabsdet / 2


@pytest.mark.parametrize("survival_correlation", [0, 0.55])
def test_the_marginal_likelihood_is_the_laplace_approximation(survival_correlation):
    survey = WORLD.indices["spring"].index.copy()
    survey[1, 2] = np.nan
    model = pya4a.A4aModel(
        WORLD.stock,
        {"spring": WORLD.indices["spring"].replace(index=survey)},
        fmodel="~rw(year, by=age, cor='ar1')",
        srmodel="~rw(year)",
        n1model="~factor(age)",
        qmodel="~1",
        vmodel="~1",
        process="~1",
        correlation={"spring": "ar1", "survival": "ar1" if survival_correlation else None},
    )
    params = PARAMS | (
        {"correlation[survival]": survival_correlation} if survival_correlation else {}
    )
    assert set(model.start_params.index) == set(params)

    log_catch, log_survey = np.log(WORLD.stock.catch_n.values), np.log(survey.values)
    start = np.concatenate([log_catch.ravel() + 1.5, np.full(AGES * YEARS, -1.0)])
    expected = laplace_approximation(
        lambda states: joint_nlogl(states, log_catch, log_survey, survival_correlation), start
    )
    assert -model.loglike(pd.Series(params)) == pytest.approx(expected, abs=1e-3)
