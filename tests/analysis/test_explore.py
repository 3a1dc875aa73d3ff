import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a import DataError, FitWarning, FormulaError, explore
from pya4a.cli.explore import _executor
from tests.simulation import TRUE_FORMULAS

SMALL = {
    "fmodel": ["~factor(age) + year", TRUE_FORMULAS["fmodel"]],
    "srmodel": {"free": None, "mean": "~geomean(CV=0.3)"},
}
LARGE = {"fmodel": [f"~s(age, k={a}) + s(year, k={y})" for a in (3, 4, 5, 6) for y in range(4, 19)]}


@pytest.fixture(scope="module")
def small(true_fit):
    return explore(true_fit, SMALL, executor=1)


@pytest.fixture(scope="module")
def large(hake_fit):
    return explore(hake_fit, LARGE, executor=1).table


def test_each_fit_is_what_sca_gives(small, true_fit):
    assert small.table.srmodel.tolist() == ["free", "mean"] * 2
    for row, fit in zip(small.table.itertuples(), small.fits, strict=True):
        direct = true_fit.update(fmodel=row.fmodel, srmodel=SMALL["srmodel"][row.srmodel])
        assert fit.table().equals(direct.table())
        assert (row.nlogl, row.aic, row.ssb) == (direct.nlogl, direct.aic, direct.ssb[-1])
    support = np.exp(-small.table.conditional_aic / 2)
    np.testing.assert_allclose(small.table.weight, support / support.sum())
    assert small.best.conditional_aic == small.table.conditional_aic.min()


def test_a_union_of_grids_with_m_indices_and_skill(true_fit):
    grids = [
        {"m": [0.2, 0.3]},
        {"indices": [["survey"], ["survey", "eggs"]], "qmodel": "~s(age, k=3)"},
    ]
    tried = explore(true_fit.model, grids, retro=True, hindcast=True, peels=2)
    assert tried.table["data"].tolist() == [1, 1, 2, 3]
    assert tried.table.weight[2:].tolist() == [1, 1]
    assert "different sets of data" in repr(tried)
    assert list(tried.best.model.indices) == list(true_fit.model.indices)
    fit = tried.fits[1]
    assert (fit.model.stock.m == 0.3).all()
    assert tried.table.mohns_rho_ssb[1] == pya4a.retro(fit, peels=2).mohns_rho["ssb"]
    assert tried.table.mase[1] == pya4a.hindcast(fit, peels=2).mase.mean()
    with pytest.raises(DataError, match="different data"):
        explore(true_fit, grids[1]).best  # noqa: B018
    with pytest.raises(DataError, match="different data"):
        pya4a.average(tried)


def test_the_best_is_never_failed_or_degenerate(true_fit):
    grids = [{"fmodel": ["~factor(age) * factor(year)", TRUE_FORMULAS["fmodel"]]}, {"m": [-1]}]
    with pytest.warns(FitWarning, match="2 of 3 fits failed"):
        tried = explore(true_fit, grids, executor=1)
    assert tried.table.nlogl[0] < tried.best.nlogl == true_fit.nlogl
    assert tried.table.weight.tolist() == [0, 1, 0]
    assert "negative" in tried.fits[2].problems[0]


@pytest.mark.parametrize("bad", ["~s(age, k=40)", "~s(yaer)", "~s(age"])
def test_a_bad_formula_is_reported_before_any_fit(true_fit, tmp_path, bad):
    with pytest.raises(FormulaError, match="fmodel"):
        explore(true_fit, {"fmodel": ["~age", bad]}, checkpoint=tmp_path)
    assert not list(tmp_path.iterdir())


def test_average_draws_each_fits_share(small, true_fit):
    stock = pya4a.average(small, 40, seed=1)
    assert stock.iterations == 40
    assert stock == pya4a.average(list(small.fits), 40, seed=1)
    fits = [true_fit.update(m=m) for m in (0.1, 0.4)]
    mixed = pya4a.average(fits, 1000, weights=[1, 3], seed=1)
    high = (mixed.m[0, 0] == 0.4).values
    assert high.sum() == 750
    for fit, chosen in zip(fits, (~high, high), strict=True):
        np.testing.assert_allclose(mixed.ssb[:, chosen].median("iter"), fit.ssb, rtol=0.03)


def test_a_small_table_is_the_same_on_threads(true_fit, small):
    with ThreadPoolExecutor(2) as threads:
        table = explore(true_fit, SMALL, executor=threads).table
    pd.testing.assert_frame_equal(table, small.table, check_exact=True)


@pytest.mark.slow
def test_the_table_is_the_same_on_threads_and_processes(hake_fit, large):
    with ThreadPoolExecutor(2) as threads:
        for executor in (threads, 2):
            pd.testing.assert_frame_equal(
                explore(hake_fit, LARGE, executor=executor).table, large, check_exact=True
            )


@pytest.mark.slow
def test_dask_loses_nothing_when_a_worker_is_killed(hake_fit, large, tmp_path):
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options, silence_logs=50) as cluster, Client(cluster) as client:
        victim, done_by_then = next(iter(client.run(os.getpid).values())), []

        def kill():
            done_by_then.append(wait_for_fits(tmp_path))
            os.kill(victim, signal.SIGKILL)

        (killer := threading.Thread(target=kill)).start()
        table = explore(hake_fit, LARGE, executor=client, checkpoint=tmp_path).table
        killer.join()
    assert done_by_then[0] < len(large)
    pd.testing.assert_frame_equal(table, large, check_exact=True)


def wait_for_fits(folder):
    for _ in range(12_000):
        if (path := folder / "fits.jsonl").exists() and (count := path.read_text().count("\n")) > 3:
            return count
        time.sleep(0.005)
    raise TimeoutError


@pytest.mark.slow
def test_a_killed_run_goes_on_where_it_stopped(hake_fit, true_fit, large, tmp_path):
    pya4a.save(hake_fit, tmp_path / "fit.nc")
    (tmp_path / "script.py").write_text(  # with no guard for __main__
        f"import pya4a\npya4a.explore(pya4a.load('fit.nc'), {LARGE}, checkpoint='.', executor=2)"
    )
    with subprocess.Popen(
        [sys.executable, "script.py"], cwd=tmp_path, start_new_session=True
    ) as run:
        wait_for_fits(tmp_path)
        os.killpg(run.pid, signal.SIGKILL)
    path = Path(tmp_path / "fits.jsonl")
    path.write_text(before := path.read_text()[:-20])  # as if cut off while writing
    assert before.count("\n") < len(large)
    resumed = explore(hake_fit, LARGE, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(resumed.table, large, check_exact=True)
    assert path.read_text().count("\n") == len(large) + 1
    assert resumed.fits[0].nlogl == large.nlogl[0]
    with pytest.raises(pya4a.FileFormatError, match="checkpoint of other data"):
        explore(hake_fit.update(m=0.3), LARGE, checkpoint=tmp_path)


def test_a_fit_that_grids_repeat_counts_once(small, true_fit):
    again = explore(true_fit, [SMALL, {"fmodel": [TRUE_FORMULAS["fmodel"]], "srmodel": [None]}])
    weights = again.table.weight
    assert weights[2] == weights[4]
    np.testing.assert_allclose(weights.groupby([0, 1, 2, 3, 2]).sum(), small.table.weight)


def test_labelled_weights_go_by_their_labels(small, true_fit):
    expected = pya4a.average(small, 8, weights=[0, 0, 1, 3], seed=1)
    assert pya4a.average(small, 8, weights=pd.Series({3: 3, 2: 1, 1: 0, 0: 0}), seed=1) == expected
    named = dict(zip("abcd", small.fits, strict=True))
    assert pya4a.average(named, 8, weights={"d": 3, "c": 1}, seed=1) == expected
    with pytest.raises(DataError, match="'e'"):
        pya4a.average(named, weights={"e": 1})


def test_the_check_of_formulas_does_not_depend_on_their_order(true_fit):
    with pytest.raises(FormulaError, match="agee"):
        explore(true_fit, {"m": [-1, 0.2], "fmodel": ["~s(agee)", "~age"]})
    stocks = {"short": true_fit.model.stock.window(2002), "all": true_fit.model.stock}
    formulas = [f"~factor(age) + s(year, k={k})" for k in (4, 14)]
    for order in (formulas, formulas[::-1]):
        with pytest.warns(FitWarning, match="1 of 4 fits failed"):
            explore(true_fit, {"stock": stocks, "fmodel": order})


def test_data_that_are_too_short_to_peel_lose_no_other_model(true_fit):
    stocks = [true_fit.model.stock, true_fit.model.stock.window(2007)]
    grid = {"stock": stocks, "fmodel": "~factor(age)"}
    table = explore(true_fit, grid, retro=True, peels=6).table
    assert table.mohns_rho_ssb.isna().tolist() == [False, True]


def test_a_damaged_result_is_fitted_again(true_fit, tmp_path):
    table = explore(true_fit, {"m": [0.2]}, checkpoint=tmp_path).table
    path = tmp_path / "fits.jsonl"
    path.write_text(path.read_text().replace('"row"', '"rov"'))
    assert explore(true_fit, {"m": [0.2]}, checkpoint=tmp_path).table.equals(table)


def test_a_stored_checkpoint_is_resumed(hake_fit, tmp_path):
    stored = Path(__file__).parents[1] / "io/stored/explore_version_1/fits.jsonl"
    (tmp_path / "fits.jsonl").write_bytes(stored.read_bytes())
    resumed = explore(hake_fit, {"m": [0.2]}, checkpoint=tmp_path)
    assert (tmp_path / "fits.jsonl").read_bytes() == stored.read_bytes()
    np.testing.assert_allclose(resumed.best.ssb, hake_fit.update(m=0.2).ssb, rtol=1e-4)


def test_a_checkpoint_notices_that_units_were_corrected(world, tmp_path):
    def converges(catch_units):
        stock = world.stock.replace(units={"catch_n": "1000", "catch_wt": "kg"} | catch_units)
        settings = {"stock": [stock], "total_catch_sd": [0.5]}
        model = pya4a.A4aModel(world.stock, world.indices, **TRUE_FORMULAS)
        return explore(model, settings, checkpoint=tmp_path).table.converged.item()

    with pytest.warns(FitWarning, match="1 of 1 fits failed"):
        assert not converges({"catch": "kg"})
    assert converges({"catch": "t"})


def test_bad_arguments(true_fit):
    with pytest.raises(DataError, match="list of values"):
        explore(true_fit, {"m": np.array(0.2)})
    with pytest.raises(DataError, match="executor must be"):
        explore(true_fit, {"m": [0.2]}, executor=ThreadPoolExecutor)


def test_the_command_refuses_a_malformed_scheduler_at_once():
    with (
        pytest.raises(DataError, match="unknown address scheme"),
        _executor("foo://127.0.0.1:1", None),
    ):
        pass
