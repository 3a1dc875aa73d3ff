"""A closed loop whose refits are batched, against one that refits each draw alone."""

import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a import IcesRule, Procedure, evaluate
from pya4a.assessment import batches
from pya4a.management import manager, year_of_refits
from tests.management.test_checkpoint import reused
from tests.simulation import TRUE_FORMULAS
from tests.state_space_simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::pya4a.DataWarning", "ignore::pya4a.FitWarning")
SETTINGS = {"draws": 18, "horizon": 3, "seed": 1, "executor": 1}
RULE = IcesRule(0.3, 6e4, 2e4)


def alone(source, procedure):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(year_of_refits, "MIN_MEMBERS", np.inf)
        return evaluate(source, procedure, **SETTINGS)


def assert_as_alone(source, procedure, rtol=1e-5):
    batched, expected = evaluate(source, procedure, **SETTINGS), alone(source, procedure)
    pd.testing.assert_frame_equal(batched.table(), expected.table(), rtol=rtol)
    assert batched.notes == expected.notes


def from_the_stock(view):
    recent = float(view.stock.fbar[-1] + 0 * view.indices["survey"].index[0, -1])
    return {"f": 0.5 * recent + 0.01 * view.iter}


@pytest.mark.parametrize(
    "procedure",
    [
        Procedure(RULE),
        Procedure(from_the_stock, lag=1),
        Procedure(RULE, lag=3, first_tac=5000),
        Procedure(RULE, estimator={"m": 0.3}, interval=2),
        Procedure(RULE, forecast={"replace_recruits": 1, "recruitment_years": 5, "years": 2}),
        Procedure(RULE, forecast={"intermediate": {"f_years": 3, "max_catch": 9000}}),
        Procedure(RULE, forecast={"recruitment": "ricker"}),
        Procedure(RULE, forecast={"recruitment": 1e5}),
    ],
    ids=range(8),
)
def test_each_trajectory_is_that_of_refits_alone(true_fit, procedure):
    assert_as_alone(true_fit, procedure)


@pytest.mark.parametrize("settings", [{"extra_year": True}, {"srmodel": "~geomean(CV=0.5)"}])
def test_a_survey_that_runs_ahead(world, settings):
    stock = world.stock.window(end=world.stock.years[-2]).window(end=world.stock.years[-1])
    fit = pya4a.sca(stock, world.indices, **TRUE_FORMULAS | settings)
    assert_as_alone(fit, Procedure(RULE))


@pytest.mark.slow
@pytest.mark.parametrize("forecast", [None, {"method": "sam", "draws": 50}], ids=str)
def test_a_state_space_estimator(true_fit, forecast):
    estimator = {"fmodel": "~factor(age) + rw(year)", "srmodel": "~rw(year)"}
    assert_as_alone(true_fit, Procedure(RULE, estimator=estimator, forecast=forecast), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("extra_year", [False, True])
def test_the_preset_follows_an_sd_onto_its_bound_and_off_it(extra_year):
    world = simulate("sam", 0, ages=6, years=28)
    last = world.stock.years[-1]
    stock = world.stock.window(end=last - extra_year).window(end=last)
    fit = pya4a.sca(stock, world.indices, preset="state-space", extra_year=extra_year)
    assert_as_alone(fit, Procedure(RULE), rtol=2e-4)


def test_most_draws_look_ahead_together(true_fit, monkeypatch):
    sizes, usual = [], manager.advised

    def advised(procedure, year, view_of):
        sizes.append(year.size)
        return usual(procedure, year, view_of)

    monkeypatch.setattr(manager, "advised", advised)
    evaluate(true_fit, Procedure(RULE), **SETTINGS)
    assert sizes.count(5) == 2


def test_workers_and_other_procedures_change_nothing(true_fit):
    procedures = {"other": Procedure(IcesRule(0.5, 0)), "own": Procedure(RULE)}
    both = evaluate(true_fit, procedures, **SETTINGS | {"executor": 2}).table()
    one = evaluate(true_fit, {"own": procedures["own"]}, **SETTINGS).table()
    own = both[both.procedure == "own"].reset_index(drop=True)
    pd.testing.assert_frame_equal(own, one, rtol=1e-10, check_categorical=False)


def test_a_resumed_run_equals_an_unbroken_one(true_fit, tmp_path):
    procedure = Procedure(RULE)
    assert reused(true_fit, procedure, tmp_path, **SETTINGS | {"horizon": 2}) == 0
    file = tmp_path / "refits.jsonl"
    file.write_bytes(b"\n".join(file.read_bytes().splitlines()[:-3]))  # It stopped in mid-batch.
    assert reused(true_fit, procedure, tmp_path, **SETTINGS) == 33
    assert reused(true_fit, procedure, tmp_path, **SETTINGS) == 54


def test_after_an_audit_disagrees_each_draw_is_refitted_alone(true_fit, tmp_path, monkeypatch):
    procedure = Procedure(RULE)
    monkeypatch.setattr(batches, "SAME_OPTIMUM", 0)
    evaluate(true_fit, procedure, checkpoint=tmp_path, **SETTINGS | {"horizon": 2})
    monkeypatch.undo()
    resumed = evaluate(true_fit, procedure, checkpoint=tmp_path, **SETTINGS)
    assert sum("From then on each was fitted alone" in note for note in resumed.notes) == 1
    expected = alone(true_fit, procedure).table()
    pd.testing.assert_frame_equal(resumed.table(), expected, check_exact=True)


def test_a_rule_sees_the_draws_in_their_order(true_fit):
    seen = []

    def rule(view):
        seen.append((view.year, view.iter))
        return {"f": 0.2}

    evaluate(true_fit, Procedure(rule), **SETTINGS)
    assert seen == sorted(set(seen))


@pytest.mark.slow
def test_a_refit_that_calls_for_other_starts_is_made_alone(hake):
    """From their earlier estimates, three of these draws end 13 to 20 above their best nlogl."""
    fit = pya4a.sca(*hake, fmodel="~s(age, k=5) + s(year, k=8)")
    settings = {"horizon": 3, "draws": 24, "executor": 1, "surveys": {"acoustic": 2}}
    procedure = Procedure({"f": 0.2}, lag=1)
    batched = evaluate(fit, procedure, **settings).table()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(year_of_refits, "MIN_MEMBERS", np.inf)
        expected = evaluate(fit, procedure, **settings).table()
    pd.testing.assert_frame_equal(batched, expected, rtol=1e-3)
