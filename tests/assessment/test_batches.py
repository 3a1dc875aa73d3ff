"""Replicates that are fitted in batches, against the same replicates fitted one by one."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pya4a
from pya4a.assessment import batches
from pya4a.assessment.replicates import Stacked
from pya4a.inference import progress
from pya4a.inference.batch import run_all
from pya4a.models.a4a.model.stacks.plain import PlainStack
from tests.simulation import TRUE_FORMULAS
from tests.state_space_simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::pya4a.DataWarning", "ignore::pya4a.FitWarning")
SIZE = 20
GUIDED = 7  # These stocks have few data for each parameter, so a pilot and 12 audits come first.


def replicated(fit, size=SIZE):
    data = pya4a.simulate(fit, size, seed=1, observation_error=True)
    return fit.model.update(stock=data.stock, indices=data.indices)


def alone(task):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "MIN_MEMBERS", np.inf)
        return task()


def assert_same_fits(model, rtol=1e-4):
    batched, expected = model.fit(executor=1), alone(lambda: model.fit(executor=1))
    stacked = sum(isinstance(each, Stacked) for each in batched._fits)
    assert batches.DISAGREED not in batched.notes
    pd.testing.assert_frame_equal(batched.table(), expected.table(), rtol=rtol, atol=1e-7)
    np.testing.assert_allclose(batched.nlogl, expected.nlogl, atol=1e-6)
    np.testing.assert_allclose(batched.stock.stock_n, expected.stock.stock_n, rtol=rtol)
    assert batched.problems == expected.problems
    assert batched.notes == expected.notes
    return stacked


@pytest.mark.parametrize(
    ("settings", "is_stacked"),
    [
        ({"vmodel": "~1"}, True),
        ({}, None),  # Some of these have an sd that collapses, and are fitted alone.
        ({"srmodel": "~bevholt(CV=0.3)"}, None),
        ({"srmodel": "~geomean(CV=0.5)"}, None),
        ({"sd": 0.2}, True),
        ({"total_catch_sd": 0.05}, False),
        ({"fmodel": "~factor(age) + s(year, k=6)", "smoothing": "auto"}, False),
    ],
    ids=str,
)
def test_iterations_have_the_fits_and_the_table_of_fits_alone(world, settings, is_stacked):
    fit = pya4a.sca(world.stock, world.indices, **TRUE_FORMULAS | settings)
    stacked = assert_same_fits(replicated(fit), rtol=2e-3 if "smoothing" in settings else 1e-4)
    assert is_stacked in (None, stacked == GUIDED)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "is_stacked"),
    [
        ({}, True),
        ({"fmodel": "~factor(age) + rw(year)", "process": None}, True),
        ({"total_catch_sd": 0.05}, False),
        ({"variance_power": {"catch": "~1"}}, None),
        ({"srmodel": "~ricker()"}, False),
    ],
    ids=str,
)
def test_state_space_iterations_are_no_worse_than_fits_alone(settings, is_stacked):
    world = simulate("sam", 0, ages=6, years=28)
    fit = pya4a.sca(world.stock, world.indices, preset="state-space", **settings)
    model = replicated(fit, 14)
    batched, expected = model.fit(executor=1), alone(lambda: model.fit(executor=1))
    stacked = sum(isinstance(each, Stacked) for each in batched._fits)
    # This model can have two optima, and a fit alone does not always find the better one.
    gains = np.asarray(expected.nlogl - batched.nlogl)
    assert gains.min() > -1e-4
    same = [place for place in range(14) if gains[place] < 1e-4]
    assert len(same) >= 13
    ours, theirs = (fits.table().set_index("iter") for fits in (batched, expected))
    labels = ours.index.unique()[same]
    pd.testing.assert_frame_equal(ours.loc[labels], theirs.loc[labels], rtol=2e-3)
    assert is_stacked in (None, stacked > 0)


def test_an_iteration_with_a_gap_or_another_m_is_not_taken_for_the_pilots(true_fit):
    model = replicated(true_fit.update(vmodel="~1"))
    catch = model.stock.catch_n.copy()
    catch[2, 5, 2] = np.nan
    m = model.stock.m * catch.fillna(1) ** 0
    m[..., 5] *= 1.5
    changed = model.update(stock=model.stock.replace(catch_n=catch, m=m))
    assert assert_same_fits(changed) == GUIDED - 2


def test_the_result_is_the_same_on_workers_and_after_saving(true_fit, tmp_path):
    model = replicated(true_fit, 40)
    here = model.fit(executor=1)
    table = here.table()
    pd.testing.assert_frame_equal(model.fit(executor=2).table(), table, rtol=1e-10)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(here)).table(), table)
    pya4a.save(here, tmp_path / "fits.nc")
    pd.testing.assert_frame_equal(pya4a.load(tmp_path / "fits.nc").table(), table, rtol=1e-7)


def test_the_size_of_a_batch_changes_nothing(true_fit, monkeypatch):
    model = replicated(true_fit)
    usual = model.fit(executor=1).table()
    monkeypatch.setattr(batches, "BATCH_SIZE", 3)
    pd.testing.assert_frame_equal(model.fit(executor=1).table(), usual, rtol=1e-9)


def test_an_audit_that_disagrees_gives_fits_alone_and_a_note(true_fit, monkeypatch):
    model = replicated(true_fit)
    expected = alone(lambda: model.fit(executor=1))
    monkeypatch.setattr(batches, "SAME_OPTIMUM", 0)
    fits = model.fit(executor=1)
    assert batches.DISAGREED in fits.notes
    pd.testing.assert_frame_equal(fits.table(), expected.table(), check_exact=True)


def test_a_search_that_does_not_finish_is_replaced_by_a_fit_alone(true_fit, monkeypatch):
    def at_the_start(self, starts):
        found = {place: self._judged(place, self._pilot.optimum.x) for place in starts}
        return {place: fit for place, fit in found.items() if fit}

    monkeypatch.setattr(PlainStack, "search", at_the_start)
    assert assert_same_fits(replicated(true_fit), rtol=0) == 0


def test_the_self_test_has_the_results_of_refits_alone(true_fit):
    def runs():
        return pya4a.self_test(true_fit, SIZE, seed=1, executor=1).runs

    pd.testing.assert_frame_equal(runs(), alone(runs), rtol=1e-4)


def test_long_work_logs_its_progress_when_there_is_no_terminal(monkeypatch, capsys):
    run_all(max, 0, [1, 2, 3], 1)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    run_all(max, 0, [1, 2, 3], 1)
    assert capsys.readouterr().err.splitlines()[1].startswith("pya4a: 2 of 3 fits in 0 s")


def with_one_catch_raised(fit, factor):
    """Return a model whose iterations have the same data, but for the catch of the sixth."""
    factors = xr.DataArray(np.where(np.arange(SIZE) == 5, factor, 1), {"iter": range(1, SIZE + 1)})
    return fit.model.update(
        stock=fit.model.stock.replace(catch_n=fit.model.stock.catch_n * factors)
    )


def test_an_index_that_does_not_scale_with_the_stock_keeps_its_own_parameters(true_fit):
    errors = np.random.default_rng(1).lognormal(0, 0.2, len(true_fit.stock.years))
    effort = pya4a.Index(true_fit.stock.fbar * errors, kind="fbar", startf=0, endf=1)
    indices = {**true_fit.model.indices, "effort": effort}
    model = with_one_catch_raised(true_fit.update(indices=indices, qmodel="~1", vmodel="~1"), 1.5)
    expected = alone(lambda: model.fit(executor=1))[5].params
    pd.testing.assert_series_equal(model.fit(executor=1)[5].params, expected, atol=1e-4)


def test_a_doubt_about_one_iterations_catch_is_a_warning(true_fit):
    fit = true_fit.update(vmodel="~1")
    stock = fit.model.stock
    model = with_one_catch_raised(fit, 2)
    model = model.update(stock=model.stock.replace(catch=stock.catch))
    with pytest.warns(pya4a.DataWarning, match="sum of products.* is 2 times"):
        fits = model.fit(executor=1)
    assert isinstance(fits._fits[5], Stacked)


@pytest.mark.parametrize(("slot", "factor"), [("landings", 1.2), ("catch", 4)])
def test_one_iterations_own_totals_are_fitted_or_refused(true_fit, slot, factor):
    stock = true_fit.model.stock
    totals = (stock.catch_n * stock.catch_wt).sum("age")
    factors = xr.DataArray(np.where(np.arange(SIZE) == 5, factor, 1), {"iter": range(1, SIZE + 1)})
    stock = stock.replace(**{"catch": totals * np.nan} | {slot: totals * factors})
    model = true_fit.model.update(stock=stock, vmodel="~1", total_catch_sd=0.05)
    batched, expected = model.fit(executor=1), alone(lambda: model.fit(executor=1))
    assert batched.problems == expected.problems
    np.testing.assert_allclose(batched.nlogl, expected.nlogl, atol=1e-6)
    assert not abs(batched.nlogl.iloc[5] - batched.nlogl.iloc[0]) < 0.01


@pytest.mark.slow
def test_an_sd_that_goes_to_zero_in_a_stacked_iteration_is_a_warning():
    world = simulate("sam", 0, ages=6, years=28)
    fit = pya4a.sca(world.stock, world.indices, preset="state-space")
    model = replicated(fit)

    def warned():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.fit(executor=1)
        return {str(each.message) for each in caught}

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pya4a.assessment.fits._MAX_ITEMS_SHOWN", 100)
        patch.setattr(batches, "MIN_AUDITS", 1)
        assert warned() == alone(warned)


@pytest.mark.slow
def test_a_stacked_iterations_fitted_catch_is_compared_with_its_own_catch():
    world = simulate("sam", 0, ages=6, years=28)
    model = with_one_catch_raised(pya4a.sca(world.stock, world.indices, preset="auto"), 1.5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits = model.fit(executor=1)
    assert isinstance(fits._fits[5], Stacked)
    assert not any("fitted catch in weight" in str(each.message) for each in caught)
