import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, pearsonr
from statsmodels.stats.diagnostic import acorr_ljungbox

import pya4a
from pya4a.analysis.residuals import _tests
from tests.simulation import TRUE_FORMULAS, simulate


def test_diagnostics_match_fla4a(peer):
    record, fit = peer("diagnostics")
    assert (fit.aic, fit.bic) == pytest.approx((record["aic"], record["bic"]), rel=0.002)
    for kind, sources in record["residuals"].items():
        for name, theirs in sources.items():
            ours = fit.residuals(kind).set_index("source").residual[name]
            np.testing.assert_allclose(ours, np.ravel(theirs), atol=0.005)
    np.testing.assert_allclose(fit.catchability["BTS"][:, 0], record["catchability"], rtol=0.002)
    for name, sd in record["sd"].items():
        np.testing.assert_allclose(fit.sd[name][:, 0], sd, rtol=0.002)


def test_runs_and_autocorrelation_by_hand(true_fit):
    series = true_fit.residuals().query("source == 'cpue'").residual.to_numpy()
    size, above = len(series), (series > 0).sum()
    mean = 2 * above * (size - above) / size + 1
    runs = 1 + (series[1:] * series[:-1] < 0).sum()
    chance = norm.cdf(runs, mean, np.sqrt((mean - 1) * (mean - 2) / (size - 1)))
    centred = series - series.mean()
    row = pya4a.residual_tests(true_fit).set_index("source").loc["cpue"]
    assert (row.n, row.runs, row.runs_p) == (size, runs, pytest.approx(chance))
    assert row.autocorrelation == pytest.approx(centred[1:] @ centred[:-1] / (centred @ centred))
    assert row.autocorrelation_p == pytest.approx(acorr_ljungbox(series, 1).lb_pvalue.item())


def test_cohort_consistency_by_hand(true_fit, world):
    survey = world.indices["survey"]
    logs = np.log(survey.index.values)
    expected = [pearsonr(logs[age, :-1], logs[age + 1, 1:]) for age in range(4)]
    np.testing.assert_allclose(pya4a.cohort_consistency(survey)[["correlation", "p"]], expected)
    of_fit = pya4a.cohort_consistency(true_fit).query("source == 'survey'")
    np.testing.assert_allclose(of_fit[["correlation", "p"]], expected)


def test_catch_diagnostics(true_fit, world):
    table = pya4a.catch_diagnostics(true_fit)
    np.testing.assert_allclose(table.observed, world.stock.catch)
    np.testing.assert_allclose(table.fitted, true_fit.stock.catch)
    delta = true_fit.table().query("quantity == 'catch'")
    np.testing.assert_allclose(table.upper, delta.upper, rtol=0.02)
    assert (table.prediction_upper > table.upper).all()
    assert table.outside.sum() <= 2


def test_the_right_model_passes_and_a_trend_in_q_is_flagged():
    world = simulate(years=30)
    right = pya4a.sca(world.stock, world.indices, **TRUE_FORMULAS)
    assert pya4a.check(right).passed
    survey = world.indices["survey"]
    creeping = survey.replace(index=survey.index * 1.05 ** (survey.index.year - 2000))
    verdicts = pya4a.check(right.update(indices={"survey": creeping})).table.verdict
    assert verdicts["Runs tests"] == "failed"


def test_a_failed_fit_fails_its_first_check(failed_fit):
    assert pya4a.check(failed_fit).table.verdict.tolist() == ["failed", *["not run"] * 5]


@pytest.mark.parametrize("signs", ["++---+", "+++---", "+++++-", "+-+-+-", "++--++-"])
def test_the_runs_test_of_a_short_series_is_exact(signs):
    runs = [len(list(itertools.groupby(order))) for order in itertools.permutations(signs)]
    found = _tests(np.array([1.0 if sign == "+" else -1.0 for sign in signs]))
    assert found["runs_p"] == pytest.approx(np.mean(np.array(runs) <= runs[0]))


def test_a_bad_argument_is_no_verdict(true_fit):
    for options in ({"executor": "all"}, {"hold_k": "no"}):
        with pytest.raises(pya4a.DataError, match="must be"):
            pya4a.check(true_fit, **options)
    assert pya4a.check(true_fit, peels=30).table.verdict["MASE"] == "not run"


def test_peels_with_problems_are_doubted(true_fit, monkeypatch):
    def problems(fit):
        return ["F is absurd"] * (fit.model.assessed_years[-1] == 2012)

    monkeypatch.setattr(type(true_fit), "problems", property(problems))
    with pytest.warns(pya4a.FitWarning, match="2012 converged, but F is absurd"):
        assert "F is absurd" in repr(pya4a.retro(true_fit, peels=1))
    assert pya4a.check(true_fit, peels=1).table.verdict["Mohn's rho, SSB"] == "doubtful"


def test_an_index_whose_only_refit_failed_is_doubted(world):
    stock = world.stock.replace(catch_n=world.stock.catch_n.where(lambda c: c.year != 2012))
    indices = {**world.indices, "cpue": world.cpue.window(end=2012)}
    table = pya4a.check(pya4a.sca(stock, indices, **TRUE_FORMULAS), peels=2).table
    assert table.verdict["MASE, cpue"] == "doubtful"
    assert "2012 failed" in table.detail["MASE, cpue"]


class LevelFit(pya4a.Fit):
    def trajectories(self):
        return {"level": pd.Series(np.exp(self.params["mean"]), self.model.assessed_years)}

    def predictions(self):
        return {"fitted": np.exp(self.params["mean"]), "sd": 1.0}


@dataclass(frozen=True, eq=False, repr=False)
class LevelModel(pya4a.Model):
    """The smallest family that can hold lengths: one mean for every log observation."""

    rows: pd.DataFrame
    fit_class = LevelFit

    def observations(self):
        return self.rows

    @property
    def start_params(self):
        return pd.Series({"mean": 0.0})

    def loglike(self, params):
        return norm.logpdf(np.log(self.rows.observed), params["mean"]).sum()


@pytest.mark.parametrize(
    ("kind", "sources"), [("lengths", {"survey"}), ("catch", {"catch", "survey"})]
)
def test_lengths_have_no_cohorts(true_fit, kind, sources):
    rows = true_fit.model.observations()
    fit = LevelModel(rows.assign(kind=np.where(rows.source == "catch", kind, "index"))).fit()
    assert set(pya4a.cohort_consistency(fit).source) == sources


def test_a_second_opinion_doubts_a_stock_that_is_several_times_too_large(world):
    sound = pya4a.sca(world.stock, world.indices, **TRUE_FORMULAS)
    checks = pya4a.check(sound, peels=1, executor=1)
    assert checks.table.verdict["Second opinion"] == "passed"
    assert float(checks.second_opinion.ssb[-1]) == pytest.approx(world.ssb[-1], rel=0.2)

    noisy = simulate(2, years=14, noise=0.3)
    with pytest.warns(pya4a.FitWarning):
        large = pya4a.sca(noisy.stock, noisy.indices, fmodel="~te(age, year, k=c(4, 8))")
    assert float(large.ssb[-1]) > 2.5 * noisy.ssb[-1]
    checks = pya4a.check(large, peels=1, executor=1)
    assert checks.table.verdict["Second opinion"] == "doubtful"
    ratio = float(large.ssb[-1] / checks.second_opinion.ssb[-1])
    assert f"is {ratio:.3g} times" in checks.table.detail["Second opinion"]
    alone = pya4a.check(large, peels=1, second_opinion=False, executor=1)
    assert "Second opinion" not in alone.table.index
