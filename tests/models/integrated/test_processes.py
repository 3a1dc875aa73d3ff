"""Integrated fits in other processes: forked ones, and ones that lack JAX."""

import json
import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pya4a
from tests.models.integrated import simulation

STORED = Path(__file__).parents[2] / "io/stored/version_1_integrated.nc"


@pytest.fixture(scope="module")
def fit():
    return simulation.iscam(1)[1].fit()


def in_a_new_process(code, *arguments):
    script = f"""
import sys
sys.modules["jax"] = None
import pya4a
try:
    {code}
except pya4a.Error as error:
    print(type(error).__name__, error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(params=["this process", pytest.param("a new process", marks=pytest.mark.slow)])
def without_jax(request, monkeypatch):
    """Runs code where JAX cannot be imported, and gives the error that it raises."""

    def in_this_process(code, *arguments):
        monkeypatch.setitem(sys.modules, "jax", None)
        monkeypatch.setattr(sys, "argv", ["-c", *map(str, arguments)])
        with pytest.raises(pya4a.Error) as raised:
            exec(code)
        return f"{raised.typename} {raised.value}"

    return in_this_process if request.param == "this process" else in_a_new_process


def test_load_names_a_missing_jax(without_jax):
    said = without_jax("pya4a.load(sys.argv[1])", STORED)
    assert said.startswith("MissingExtraError")
    assert '"pya4a[jax]"' in said
    assert "damaged" not in said


def test_a_missing_jax_is_not_kept_as_a_failed_fit(without_jax, tmp_path):
    pya4a.save(simulation.iscam(1)[1], tmp_path / "model.nc")
    said = without_jax(
        "pya4a.explore(pya4a.load(sys.argv[1]), {'steepness': [0.7]}, checkpoint=sys.argv[2])",
        tmp_path / "model.nc",
        tmp_path,
    )
    assert said.startswith("MissingExtraError")
    assert len((tmp_path / "fits.jsonl").read_text("utf-8").splitlines()) == 1


def test_an_older_checkpoint_of_a_missing_jax_is_fitted_again(tmp_path, true_fit):
    def explored():
        return pya4a.explore(true_fit, {"m": [0.3]}, checkpoint=tmp_path).table

    explored()
    header, line = (tmp_path / "fits.jsonl").read_text("utf-8").splitlines()
    entry = json.loads(line)
    problem = 'This model needs jax: pip install "pya4a[jax]"'
    entry["result"]["row"] |= {"converged": False, "problems": problem}
    entry["result"]["records"] = []
    (tmp_path / "fits.jsonl").write_text(f"{header}\n{json.dumps(entry)}", "utf-8")
    assert explored().converged.all()


@pytest.mark.slow
def test_pickled_draws_keep_64_bits(fit):
    draws = pya4a.simulate(fit, 3, seed=1)
    copy = pickle.loads(pickle.dumps(draws))
    np.testing.assert_array_equal(copy.stock.stock_n, draws.stock.stock_n)


@pytest.mark.slow
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork\\(\\)")
def test_a_retro_on_a_forked_pool_finishes(fit):
    class Impatient(ProcessPoolExecutor):
        """Ends its workers after a minute, so that a hang is a failure."""

        def submit(self, *arguments):
            future = super().submit(*arguments)
            try:
                future.exception(60)
            except TimeoutError:
                for process in self._processes.values():
                    process.kill()
                raise
            return future

    with (
        Impatient(1, multiprocessing.get_context("fork")) as pool,
        pytest.warns(pya4a.DataWarning, match="forked after JAX had started"),
    ):
        found = pya4a.retro(fit, peels=1, executor=pool)
    assert found.mohns_rho["ssb"] == pya4a.retro(fit, peels=1, executor=1).mohns_rho["ssb"]
