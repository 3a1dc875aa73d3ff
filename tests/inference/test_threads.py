"""Work in threads leaves the process's warnings and its BLAS as they were."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pya4a
from pya4a.errors import collected, warn
from pya4a.inference.batch import run_all
from pya4a.inference.threads import one_thread
from pya4a.warning_filters import silenced
from tests.simulation import TRUE_FORMULAS


def crossing(context):
    """A task for two threads, 0 and 1, of which the first to enter is the first to leave."""
    entered, left = [threading.Event(), threading.Event()], threading.Event()

    def task(_, number):
        assert not number or entered[0].wait(30)
        with context():
            entered[number].set()
            assert (left if number else entered[1]).wait(30)
        left.set()

    return task


def cross(context):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(crossing(context), [None] * 2, range(2)))


def ignoring():
    return [each for each in warnings.filters if each[0] == "ignore"]


@pytest.fixture
def _quick_turns():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.usefixtures("_quick_turns")
@pytest.mark.parametrize("suffix", [".rds", ".xlsx"])
def test_reading_and_fitting_in_threads_leave_warnings_on(tmp_path, world, suffix):
    pya4a.write_stock(world.stock, path := tmp_path / f"stock{suffix}")

    def assess(_):
        return pya4a.sca(pya4a.read_stock(path), world.indices, **TRUE_FORMULAS).nlogl

    expected, before = assess(0), ignoring()
    with ThreadPoolExecutor(4) as pool:
        for _ in range(2):
            assert set(pool.map(assess, range(4))) == {expected}
            assert ignoring() == before


def test_silence_is_for_one_thread_and_leaves_no_filter():
    with warnings.catch_warnings(record=True, action="always") as shown:
        before = list(warnings.filters)
        with silenced(), ThreadPoolExecutor(1) as pool:
            warnings.warn("here", stacklevel=1)
            pool.submit(warnings.warn, "there").result()
        cross(silenced)
        assert warnings.filters == before
    assert [str(each.message) for each in shown] == ["there"]


def test_a_batch_undoes_what_other_libraries_leave():
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        run_all(crossing(lambda: warnings.catch_warnings(action="ignore")), None, range(2), pool)
    assert warnings.filters == before


def test_the_warnings_of_a_batch_reach_the_thread_that_started_it():
    with collected(pya4a.DataWarning) as messages, ThreadPoolExecutor(2) as pool:
        run_all(lambda _, text: warn(text), None, ["one", "two"], pool)
    assert messages == ["one", "two"]


def test_blas_gets_its_threads_back():
    def counts():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    with threadpool_limits(2, "blas"):
        before = counts()
        with one_thread():
            assert set(counts()) == {1}
        cross(one_thread)
        assert counts() == before


def test_plots_in_threads_leave_matplotlib_as_it_was(hake_fit):
    import matplotlib as mpl

    pya4a.plot.selectivity(hake_fit)
    before = dict(mpl.rcParams.copy())
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(pya4a.plot.selectivity, [hake_fit] * 4))
    assert dict(mpl.rcParams.copy()) == before
