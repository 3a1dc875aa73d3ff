"""The scores of a hindcast, and the ranking of models by them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import pya4a
from pya4a.cli import app
from tests.simulation import TRUE_FORMULAS

pytestmark = pytest.mark.filterwarnings("ignore::pya4a.DataWarning", "ignore::pya4a.FitWarning")
STATES = {"fmodel": "~factor(age) + rw(year)", "srmodel": "~rw(year)", "process": "~1"}
RANKING = {"rank_by": "prediction", "peels": 2, "executor": 1}


@pytest.fixture(scope="module")
def true_fit(true_fit):
    return true_fit.update(indices=["survey"])


@pytest.mark.parametrize("settings", [{}, STATES | {"qmodel": "~factor(age) + iid(year, sd=0.2)"}])
def test_the_scores_are_those_of_draws_from_the_refit(true_fit, settings):
    hindcast = pya4a.hindcast(true_fit.update(**settings), peels=1, executor=1)
    [(year, refit)] = hindcast.fits.items()
    simulator, [fleet] = refit.simulator, refit.model.objective.data.indices
    root = simulator.root()
    normals = np.random.default_rng(1).normal(size=(root.shape[1], 4000))
    x = simulator.centre[:, None] + root @ normals
    variances = np.log(simulator.fitted(fleet, simulator.state(x), x))[:, -1].var(axis=1)
    sd = np.sqrt(variances + refit.sd["survey"].sel(year=year).values ** 2)
    np.testing.assert_allclose(refit.index_prediction_sds()["survey"][:, -1], sd, rtol=0.04)

    observed = true_fit.model.indices["survey"].index.sel(year=year)
    errors = np.log(observed / refit.index["survey"].sel(year=year)).values
    assert hindcast.error == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert hindcast.log_score == pytest.approx(-stats.norm.logpdf(errors, 0, sd).mean(), abs=0.03)


@pytest.fixture(scope="module")
def tried(true_fit):
    alternatives = [{"qmodel": ["~1", "~factor(age)"]}, {name: [x] for name, x in STATES.items()}]
    return pya4a.explore(true_fit, alternatives, **RANKING)


def test_plain_and_state_space_fits_are_ranked_together(tried):
    table = tried.table
    errors = [pya4a.hindcast(fit, peels=2, executor=1).error for fit in tried.fits]
    np.testing.assert_allclose(table.prediction_error, errors, rtol=1e-4)
    assert table["data"].tolist() == [1, 1, 1]
    assert tried.ranking.index.tolist() == np.argsort(errors).tolist()
    assert tried.ranking.index[-1] == 0  # The true q varies with age.
    assert tried.best.nlogl == pytest.approx(table.nlogl[np.argmin(errors)])
    assert "predicting the indices one year ahead" in repr(tried)


def test_such_a_ranking_has_a_report_but_no_weights(tried, tmp_path):
    pya4a.write_report(tried, tmp_path / "models.html")
    assert "by their error" in (tmp_path / "models.html").read_text("utf-8")
    assert "AIC above the best" not in (tmp_path / "models.html").read_text("utf-8")
    with pytest.raises(pya4a.DataError, match="A ranking by prediction has no weights"):
        pya4a.average(tried, 6)
    assert pya4a.average(tried, 6, weights="equal", seed=1).iterations == 6


def test_fits_are_comparable_if_they_predict_the_same_observations(true_fit):
    stock, survey = true_fit.model.stock, true_fit.model.indices["survey"]
    alternatives = [
        {"stock": {"own": stock, "less catch": stock.replace(catch_n=stock.catch_n * 0.8)}},
        {
            "indices": {
                "fewer ages": {
                    "survey": survey.replace(index=survey.index.where(survey.index.age > 1))
                }
            }
        },
    ]
    assert pya4a.explore(true_fit, alternatives, **RANKING).table["data"].tolist() == [1, 1, 2]


def test_a_fit_that_cannot_be_hindcast_is_not_ranked_and_says_why(true_fit):
    last = true_fit.stock.years[-1]
    with_last_years_q = f"~factor(age) + I(as.numeric(year == {last}))"
    tried = pya4a.explore(true_fit, {"qmodel": ["~factor(age)", with_last_years_q]}, **RANKING)
    assert tried.table.converged.all()
    assert tried.table.sound.tolist() == [True, False]
    assert "it has no prediction_error" in tried.table.problems[1]


def test_a_checkpoint_keeps_the_two_rankings_apart(true_fit, tmp_path):
    def table(**settings):
        return pya4a.explore(true_fit, {"m": [0.2, 0.3]}, **RANKING | settings).table

    table(rank_by="aic", checkpoint=tmp_path)
    pd.testing.assert_frame_equal(table(checkpoint=tmp_path), table())
    pd.testing.assert_frame_equal(table(checkpoint=tmp_path), table())


def test_an_unknown_ranking_is_refused(true_fit):
    with pytest.raises(pya4a.DataError, match='rank_by must be "aic" or "prediction"'):
        pya4a.explore(true_fit, {"m": [0.2]}, rank_by="mase")


@pytest.mark.slow
def test_the_command_ranks_the_presets(world, tmp_path):
    pya4a.save({"stock": world.stock, "indices": world.indices}, tmp_path / "data.nc")
    arguments = ["explore", str(tmp_path / "data.nc"), "--preset", "auto", "--preset", "none"]
    arguments += ["--rank-by", "prediction", "--peels", "1", "--workers", "1"]
    arguments += ["--fmodel", TRUE_FORMULAS["fmodel"], "--out", str(tmp_path / "models.csv")]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    table = pd.read_csv(tmp_path / "models.csv")
    assert table.preset.tolist() == ["auto", "none"]
    assert table.prediction_error.notna().all()


def test_the_command_switches_a_part_off(world, tmp_path):
    data = {"stock": world.stock, "indices": {"survey": world.indices["survey"]}}
    pya4a.save(data, tmp_path / "data.nc")
    arguments = ["explore", str(tmp_path / "data.nc"), "--preset", "auto", "--workers", "1"]
    result = CliRunner().invoke(app, [*arguments, "--qmodel", "~ .", "--qmodel", "~ . - iid(year)"])
    assert "2 models: 2 converged" in result.output


def test_presets_that_keep_the_starting_models_formulas_say_so(true_fit):
    with pytest.warns(pya4a.DataWarning, match="keep the starting model's own fmodel"):
        tried = pya4a.explore(true_fit, {"preset": [None]}, executor=1)
    assert "keep the starting model's own fmodel" in repr(tried)
    whole = {"preset": [None]} | {name: [None] for name in true_fit.model.formula_settings}
    assert "keep" not in repr(pya4a.explore(true_fit, whole, executor=1))


def test_a_constant_variance_of_an_index_does_not_change_its_log_score(true_fit):
    fit, survey = true_fit.update(**STATES), true_fit.model.indices["survey"]
    weighted = fit.update(indices={"survey": survey.replace(index_var=0 * survey.index + 0.04)})
    scores = [pya4a.hindcast(each, peels=1, executor=1).log_score for each in (fit, weighted)]
    assert scores[0] == pytest.approx(scores[1], abs=1e-3)
