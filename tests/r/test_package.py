"""The R package, installed as a user would install it. The checks are in `scripts/`."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

import pya4a
from pya4a.objects.coerce import labelled_quant
from tests.lacking import needed_module
from tests.simulation import simulate

TOP = Path(__file__).parents[2]
pytestmark = pytest.mark.slow


@pytest.fixture
def run(run_r, library, world, tmp_path, monkeypatch):
    """Runs R code with the package at hand, in a folder that holds a simulated stock."""
    monkeypatch.setenv("RETICULATE_PYTHON", sys.executable)
    monkeypatch.setenv("RETICULATE_CHECK_REQUIRED_PACKAGES", "false")  # It may use the network.
    monkeypatch.setenv("R_LIBS", str(library) + os.pathsep + os.environ.get("R_LIBS", ""))
    closed = simulate(closed=(2000, 2001))
    objects = {"stock": world.stock, "indices": world.indices}
    objects |= {"closed": closed.stock, "closed_indices": closed.indices}
    objects["covar"] = {"nao": labelled_quant(world.covar["nao"], "nao").to_xarray()}
    pya4a.write_r(objects, tmp_path / "data.RData")
    return lambda code, needs=(): run_r(code, tmp_path, needs)


def script(name):
    return (Path(__file__).parent / f"scripts/{name}.R").read_text("utf-8")


def test_the_coefficients_are_those_of_mgcvs_columns(run, world, tmp_path):
    run(script("without_flr"), needs=["mgcv"])
    seen = pya4a.read_r(tmp_path / "seen.rds")
    fmodel = "~factor(age) + s(year, k=6)"
    fit = pya4a.sca(world.stock, world.indices, fmodel=fmodel, n1model="~factor(age)")
    np.testing.assert_allclose(seen["harvest"], fit.harvest.values.ravel("F"), rtol=1e-6)
    np.testing.assert_allclose(seen["se"], fit.bse[1:6], rtol=1e-5)


@pytest.mark.parametrize("name", ["beside_fla4a", "with_flr"])
def test_with_fla4a(run, name):
    assert run(script(name) + '\ncat("passed")', needs=["FLa4a"]).endswith("passed")


def test_advice_from_r_is_that_of_python(run, world, tmp_path):
    run(script("advice"), needs=["FLa4a"])
    seen = pya4a.read_r(tmp_path / "seen.rds")
    formulas = {"fmodel": "~factor(age) + s(year, k=6)", "srmodel": "~ricker(CV=0.3)"}
    fit = pya4a.sca(world.stock, world.indices, **formulas)
    options = pya4a.catch_options(
        fit,
        points={"fmsy": 0.3, "btrigger": 3e4, "blim": 2e4},
        years={"biology": 5, "selectivity": [2010, 2011, 2012]},
        intermediate={"f_years": 3},
        scenarios={"Plan": {"f": 0.18}},
        draws=50,
        seed=2,
    )
    np.testing.assert_allclose(seen["catch"], options.catch, rtol=1e-8)
    np.testing.assert_allclose(seen["points"], pya4a.reference_points(fit).fbar, rtol=1e-8)
    future = pya4a.forecast(fit, catch={2014: 9000}, f={2015: 0.2})
    np.testing.assert_allclose(seen["ssb"], future.ssb, rtol=1e-8)
    np.testing.assert_allclose(seen["rho"], pya4a.retro(fit, peels=2).mohns_rho, rtol=1e-6)
    assert "By Fmsy, the catch in 2015" in (tmp_path / "report.html").read_text("utf-8")


def test_mcmc_gives_pythons_samples(run, world, tmp_path):
    needed_module("nutpie")
    run(script("mcmc"), needs=["FLa4a"])
    fmodel = "~factor(age) + s(year, k=6)"
    fit = pya4a.sca(world.stock, world.indices, fmodel=fmodel, n1model="~factor(age)")
    draws = pya4a.simulate(fit, 400, samples=pya4a.sample(fit, draws=500, chains=4, seed=1))
    seen = pya4a.read_r(tmp_path / "seen.rds")
    np.testing.assert_allclose(seen, draws.trajectories["ssb"].ravel("F"), rtol=1e-8)


def test_the_manuals_example_runs(run):
    page = (TOP / "docs/reference/r.md").read_text("utf-8")
    example = "library(pya4a)" + page.split("```r\nlibrary(pya4a)")[1].split("```")[0]
    assert run(f"{example}\ncat('', dims(drawn)$iter)", needs=["FLa4a"]).endswith(" 1000")


def test_both_packages_have_the_same_version():
    assert f"\nVersion: {pya4a.__version__}\n" in (TOP / "r/DESCRIPTION").read_text("utf-8")
