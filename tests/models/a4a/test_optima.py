"""Other starts: when the search tries them by itself, and what it says of their optima."""

import json

import numpy as np
import pytest

import pya4a
from pya4a.inference.optimum import Optimum
from tests.simulation import TRUE_FORMULAS, simulate

pytestmark = pytest.mark.filterwarnings("ignore::pya4a.FitWarning")
SEVERAL = {
    "fmodel": "~te(age, year, k=c(5, 14))",
    "srmodel": "~s(year, k=17)",
    "qmodel": "~s(age, k=3)",
}


@pytest.fixture(scope="module")
def several(hake):
    return pya4a.sca(*hake, **SEVERAL)


def test_an_ordinary_fit_takes_one_start():
    world = simulate(ages=5, years=20)
    fit = pya4a.sca(world.stock, world.indices, **TRUE_FORMULAS)
    assert fit.optima.starts.tolist() == [1]
    checks = pya4a.check(fit, peels=1, executor=1)
    assert checks.table.verdict["Other optima"] == "passed"
    assert checks.optima.starts.tolist() == [12]


def test_a_wide_sd_brings_other_starts_and_is_only_warned_of(several):
    assert len(several.optima) > 1
    assert several.converged
    lower = several.optima[several.optima.nlogl < several.nlogl]
    assert lower.problems.str.contains("the stock may be far too large").all()
    assert several.ssb[-1] < 1e6 < lower.ssb.min()
    assert any("different optima" in note for note in several.notes)
    assert "the sd of the catch is over 2" in several.problems[0]
    assert not several.implausible_estimates()


def test_check_shows_each_optimum_and_fails_a_fit_that_is_beaten(several):
    worse = several.update(start=several.optima.fit.iloc[-1])
    assert len(worse.optima) == 1
    checks = pya4a.check(worse, peels=1, executor=1)
    verdict, detail = checks.table.loc["Other optima"]
    assert verdict == "failed"
    assert detail.count("(nlogl") == len(checks.optima) - 1
    assert checks.optima.ssb[checks.optima.chosen].item() == pytest.approx(float(worse.ssb[-1]))
    assert checks.optima.nlogl[0] <= several.nlogl + 1e-6


@pytest.mark.parametrize("name", ["optimum_sardine", "optimum_sardine_runaway", "optimum_haddock"])
def test_published_models_reach_fla4as_optimum_and_name_the_other(reference, name, tmp_path):
    record = json.loads((reference / f"reference/pasted/{name}.json").read_text("utf-8"))
    data = pya4a.read_r(reference / f"reference/stocks/{record['case']['stock']}.RData")
    formulas = {key: text for key, text in record["case"].items() if key.endswith("model")}
    fit = pya4a.sca(data["stock"], data["indices"], **formulas)
    assert fit.converged
    assert float(fit.ssb[-1]) == pytest.approx(record["ssb"][-1], rel=0.002)
    pya4a.save(fit, tmp_path / "fit.nc")
    assert len(pya4a.load(tmp_path / "fit.nc").optima) == len(fit.optima) > 1


def test_a_hockey_stick_with_no_bend_converges_to_the_line(tmp_path):
    world = simulate(ages=5, years=20)
    # With this maturity, recruitment rises faster than in proportion to the SSB.
    wanted = np.append(world.stock_n[0, 1:], world.stock_n[0, -1]) ** 0.6 / world.ssb
    stock = world.stock.replace(mat=world.stock.mat.values * wanted / wanted.max())
    fit = pya4a.sca(stock, world.indices, **TRUE_FORMULAS, srmodel="~hockey(CV=0.5)")
    assert fit.converged
    logs = np.log(fit.recruitment.values[1:] / fit.ssb.values[:-1])
    assert fit.curve.slope == pytest.approx(np.exp(logs.mean()), rel=0.01)
    assert "rests on its bound" in fit.problems[0]
    assert np.isfinite(fit.table().se_log).all()
    pya4a.save(fit, tmp_path / "fit.nc")
    assert pya4a.load(tmp_path / "fit.nc").converged


def test_a_stock_that_runs_away_is_not_chosen(reference):
    data = pya4a.read_r(reference / "reference/stocks/ple4.RData")
    indices = {name: data["indices"][name] for name in ("BTS-Combined (all)", "IBTS_Q1")}
    with pytest.warns(pya4a.DataWarning, match="passed over, since Fbar is low"):
        fit = pya4a.sca(data["stock"].window(2000), indices, fmodel="~te(age, year, k=c(5, 7))")
    assert float(fit.ssb[-1]) == pytest.approx(336_553, rel=0.002)  # This is FLa4a's.


def test_a_hessian_that_is_flat_only_to_rounding_has_a_direction():
    class Rounded(Optimum):
        is_positive_definite = False

    assert Rounded(np.zeros(2), 0, np.ones(2, bool), 0, np.eye(2)).flat_directions().shape == (2, 1)
