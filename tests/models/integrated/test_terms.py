"""Each term of the objective at known values, against scipy.stats or the paper's equation."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pya4a
from pya4a import Fleet, Prior
from tests.models.integrated import simulation
from tests.models.integrated.simulation import (
    AGES,
    AT_KNOTS,
    EFFORT,
    R0,
    STEEPNESS,
    YEARS,
    Gear,
    M,
    Observer,
    at_truth,
    logistic,
    per_recruit,
)

DOME = np.array([0.1, 0.4, 0.8, 1, 0.9, 0.6, 0.5, 0.55])
PHI, RHO, PRECISION = 0.2, 0.2, 5.0
SIGMA, TAU = math.sqrt(RHO / PRECISION), math.sqrt((1 - RHO) / PRECISION)
LINE = {"selectivity[line]:a50": 65, "selectivity[line]:sd": 8}
INDEX_WEIGHTS = pd.Series([0, 2, 0.5, *np.ones(len(YEARS) - 3)], YEARS)


def normal(residuals, sd):
    return -stats.norm.logpdf(residuals, 0, sd).sum()


def centred(logs):
    return logs - logs.mean()


@pytest.fixture(scope="module")
def walk():
    return np.random.default_rng(1).normal(0, 0.05, len(YEARS) - 1)


@pytest.fixture(scope="module")
def packed(walk):
    """A Baranov model with most options, and its world."""
    see = Observer(0)
    m = M * np.exp(np.cumsum([0, *walk]))[:, None] + 0.05 * np.array([0, 0, 0, 0, 0, 1, 2, 2])
    first = [900, 800, 400, 350]
    for a in range(3, 7):  # B10 and B11
        first.append(first[-1] * math.exp(-m[0, a]) * (1 - PHI * DOME[a]))
    first[-1] /= 1 - math.exp(-m[0, -1]) * (1 - PHI * DOME[-1])
    gears = {"trawl": Gear(0.35, DOME), "survey": Gear(0, logistic(2, 0.5))}
    world = see.world(gears, m=m, first=first, gamma=0.7)
    trawl = Fleet(
        "trawl",
        catch=see.noisy(world.catch("trawl"), 0.05),
        index=see.noisy(world.index("trawl", 3, 0.7, biomass=False), 0.2),
        index_kind="numbers",
        timing=0.7,
        index_se=pd.Series(np.linspace(0.1, 0.3, len(YEARS)), YEARS),
        additional_sd=Prior.gamma(2, 10, start=0.15),
        ages=see.noisy(world.ages("trawl"), 0.3).iloc[::2],
        composition_weight=2,
        minimum_proportion=0.03,
        selectivity="~factor(age)",
        curvature=12.5,
        dome=3,
        smoothing=2,
    )
    survey = Fleet(
        "survey",
        index=see.noisy(world.index("survey", 0.5), 0.2),
        index_weight=INDEX_WEIGHTS,
        log_q=Prior.normal(-1, 0.3),
        ages=see.sampled(world.ages("survey")).mask(np.eye(len(YEARS), 8, -2, bool), 0),
        composition="lognormal",
        composition_weight=0.1,
        minus=2,
        plus=6,
        selectivity="~logistic(2, 0.5, fixed=TRUE)",
    )
    model = see.model(
        [trawl, survey],
        first_year="free",
        free_ages=4,
        phi=PHI,
        recruitment="modified_ricker",
        gamma=0.7,
        log_r0=Prior.uniform(0, 10),
        steepness=Prior.lognormal(-0.3, 0.2),
        log_m=Prior.normal(-1, 0.1),
        m_walk_sd=0.05,
        m_rise=0.05,
        m_rise_ages=np.array([5, 7]),
        log_mean_recruitment=Prior.uniform(0, 20),
        log_initial_recruitment=Prior.uniform(0, 20),
        recruitment_sd=None,
        rho=Prior.beta(3, 12, lower=0, upper=1, start=RHO),
        precision=PRECISION,
        variance="split",
        log_mean_f=Prior.normal(-1.5, 0.5),
    )
    return world, at_truth(model, world), trawl, survey


def test_the_population_follows_the_loops(packed):
    world, fit, *_ = packed
    np.testing.assert_allclose(fit.stock_n.T, world.n)
    np.testing.assert_allclose(fit.stock.m.T, world.m)
    np.testing.assert_allclose(fit.ssb, world.ssb)
    assert fit.b0 == pytest.approx(world.b0)


def test_catch(packed):
    world, fit, trawl, _ = packed
    expected = normal(np.log(trawl.catch / world.catch("trawl")), 0.05)
    assert fit.nlogl_components["catch"] == pytest.approx(expected)


def test_an_index_with_weights(packed):
    world, fit, _, survey = packed
    logs = np.log(survey.index / world.index("survey", 1)).iloc[1:]
    expected = normal(centred(logs), SIGMA / INDEX_WEIGHTS.iloc[1:])
    assert fit.nlogl_components["survey"] == pytest.approx(expected)


def test_an_index_with_its_own_errors(packed):
    world, fit, trawl, _ = packed
    logs = np.log(trawl.index / world.index("trawl", 1, 0.7, biomass=False))
    expected = normal(centred(logs), np.hypot(trawl.index_se, 0.15))
    assert fit.nlogl_components["trawl"] == pytest.approx(expected)


def test_logistic_compositions_are_the_guides_equation_8(packed):
    world, fit, trawl, _ = packed
    squares = count = 0
    for year, observed in simulation.proportions(trawl.ages).iterrows():
        bins, waiting = [], np.zeros(2)
        for pair in zip(observed, world.ages("trawl").loc[year], strict=True):
            waiting = waiting + pair
            if pair[0] > 0.03:
                bins, waiting = [*bins, waiting], np.zeros(2)
        bins[-1] = bins[-1] + waiting
        squares += sum(centred(np.log([seen / fitted for seen, fitted in bins])) ** 2)
        count += len(bins) - 1
    assert count < 7 * len(trawl.ages)
    assert fit.nlogl_components["trawl ages"] == pytest.approx(count * math.log(squares / count))


def test_lognormal_compositions_are_equations_b16_and_b18(packed):
    world, fit, _, survey = packed
    observed, fitted = (
        simulation.proportions(each.T.groupby(np.clip(AGES, 2, 6)).sum().T).to_numpy().ravel()
        for each in (survey.ages, world.ages("survey"))
    )
    assert not observed.all()
    p, residuals = observed[observed > 0], np.log(observed[observed > 0] / fitted[observed > 0])
    sd = math.sqrt(np.mean(p * residuals**2))
    expected = 0.1 * sum(np.log(sd / np.sqrt(p)) + p * residuals**2 / 2 / sd**2)
    assert fit.nlogl_components["survey ages"] == pytest.approx(expected)


def test_recruitment(packed):
    world, fit, *_ = packed
    residuals = np.log(world.n[1:, 0] / world.curve(world.ssb[:-1])) + TAU**2 / 2
    assert fit.nlogl_components["recruitment"] == pytest.approx(normal(residuals, TAU))


def test_selectivity_penalties(packed):
    logs = np.log(DOME)
    curvature = 12.5 / len(AGES) * sum(np.diff(logs, 2) ** 2)
    dome = 3 * sum(step**2 for step in np.diff(logs) if step < 0)
    expected = len(YEARS) * (curvature + dome) + 2 * sum(np.diff(DOME / DOME.mean(), 2) ** 2)
    assert packed[1].nlogl_components["selectivity"] == pytest.approx(expected)


def test_weak_penalties_and_the_walk_of_m(packed, walk):
    world, fit, *_ = packed
    older = np.log(world.n[0] / per_recruit(world.m[0]))[1:4]
    expected = normal(centred(np.log(world.n[:, 0])), 5) + normal(centred(older), 5)
    expected += normal(walk, 0.05) + normal(np.log(0.35 * EFFORT * DOME.mean()).mean() + 1.5, 0.5)
    assert fit.nlogl_components["penalties"] == pytest.approx(expected)


def test_priors(packed):
    world, fit, _, survey = packed
    vulnerable = world.index("survey", 1) / world.gears["survey"].at_age.mean()
    densities = [
        1 / 10,
        1 / 20,
        1 / 20,
        stats.lognorm.pdf(STEEPNESS, 0.2, scale=math.exp(-0.3)),
        stats.norm.pdf(math.log(M), -1, 0.1),
        stats.beta.pdf(RHO, 3, 12),
        stats.gamma.pdf(0.15, 2, scale=1 / 10),
        stats.norm.pdf(np.log(survey.index / vulnerable).iloc[1:].mean(), -1, 0.3),
    ]
    assert fit.nlogl_components["priors"] == pytest.approx(-np.log(densities).sum())


def test_lengths_and_indices_in_a_pulse():
    world, model = simulation.scal(3)
    fit, (trap, _, cpue) = at_truth(model, world, **LINE), model.fleets
    observed = simulation.proportions(trap.lengths).to_numpy()
    p, fitted = observed[observed > 0], world.lengths("trap").to_numpy()[observed > 0]
    expected = normal(np.log(p / fitted), 0.05 / np.sqrt(p)) - len(p) * math.log(2 * math.pi) / 2
    assert fit.nlogl_components["trap lengths"] == pytest.approx(expected)
    logs = np.log(cpue.index / world.index("line", 1, biomass=False)).dropna()
    assert fit.nlogl_components["cpue"] == pytest.approx(normal(centred(logs), 0.2))
    np.testing.assert_allclose(fit.stock.catch.squeeze(), trap.catch + world.catch("line"))


@pytest.mark.parametrize(("pulse", "gamma"), [(False, None), (True, 0.7)])
def test_r0_and_steepness_convert_to_msy_and_back(pulse, gamma):
    see = Observer(0)
    gears = {
        "trap": Gear(0.3, at_length=np.interp(simulation.EDGES + 5, simulation.KNOTS, AT_KNOTS)),
        "line": Gear(0.15, logistic(5, 0.9)),
    }
    world = see.world(gears, pulse=pulse, gamma=gamma, m_spwn=0.5)
    msy, fmsy = world.msy()
    fleets = [
        Fleet(
            "trap",
            catch=world.catch("trap"),
            lengths=world.lengths("trap"),
            selectivity="~factor(length)",
            knots=simulation.KNOTS,
        ),
        Fleet("line", catch=world.catch("line"), selectivity="~logistic(5, 0.9, fixed=TRUE)"),
    ]
    model = see.model(
        fleets,
        m=M,
        m_spwn=0.5,
        msy=msy,
        fmsy=fmsy,
        gamma=gamma,
        recruitment="modified_ricker" if gamma else "bevholt",
        catch_equation="pulse" if pulse else "baranov",
        first_year="free" if pulse else "unfished",
    )
    fit = at_truth(model, world)
    assert math.exp(fit._results["log_r0"]) == pytest.approx(R0, rel=1e-5)
    assert fit._results["steepness"] == pytest.approx(STEEPNESS, rel=1e-5)
    back = pya4a.reference_points(fit, years=1).loc["msy"]
    assert (back.landings, back.fbar) == pytest.approx((msy, fmsy), rel=1e-4)
