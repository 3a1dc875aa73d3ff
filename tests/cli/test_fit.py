import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pya4a import sca
from pya4a.cli.data import by_name
from pya4a.cli.fit import NAMED_FORMULA
from pya4a.io.results import write_results
from tests.simulation import simulate

HAKE = Path(__file__).parents[2] / "data/pacific_hake"
FMODEL = ["--fmodel", "~s(pmin(age, 12), k=4) + s(year, k=12)"]


def command(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "pya4a", *arguments], capture_output=True, text=True
    )


def test_fit_prints_the_summary_and_writes_csv(tmp_path, hake_fit):
    qmodel = ["--qmodel", "acoustic=log Q ~ s(pmin(age, 10), k=3)"]
    done = command(
        "fit", HAKE, HAKE / "pacific_hake.RData", *FMODEL, *qmodel, "--out", tmp_path / "new"
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "AIC 1428.73" in done.stdout
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "new/estimates.csv").upper, hake_fit.table().upper
    )
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "new/harvest.csv").value, hake_fit.harvest.values.ravel()
    )
    assert pd.read_csv(tmp_path / "new/fit.csv").converged.item()


def test_a_failed_fit_exits_1():
    done = command("fit", HAKE, *FMODEL, "--qmodel", "~factor(year)")
    assert done.returncode == 1
    assert "NOT CONVERGED" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([HAKE, "--fmodel", "~s(agee)"], "Did you mean 'age'"),
        (["missing.RData"], "missing.RData"),
        ([HAKE, "--sd", "wide"], "number above zero"),
        ([HAKE, "--out", HAKE / "catch.csv" / "results"], "Cannot make the folder"),
    ],
)
def test_bad_input_exits_2_with_no_traceback(arguments, message):
    done = command("fit", *arguments)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_formulas_by_fleet():
    assert by_name(["s(age, k=3)"], "--qmodel", pattern=NAMED_FORMULA) == "s(age, k=3)"
    assert by_name(["~1", "~s(age, k=3)"], "--qmodel", pattern=NAMED_FORMULA) == [
        "~1",
        "~s(age, k=3)",
    ]
    assert by_name(["BTS (all)=~s(age, k=3)"], "--qmodel", pattern=NAMED_FORMULA) == {
        "BTS (all)": "~s(age, k=3)"
    }


def test_a_name_stays_text_in_a_spreadsheet(tmp_path):
    sim = simulate()
    write_results(sca(sim.stock, {"=1+1": sim.cpue}, fmodel="~age + year"), tmp_path)
    for name in ("index", "residuals", "sd"):
        assert pd.read_csv(tmp_path / f"{name}.csv").source.iloc[-1] == "'=1+1"


def test_importing_loads_nothing_heavy():
    code = (
        "import pya4a, sys; print(*{'matplotlib', 'rpy2', 'jax', 'statsmodels'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split()
        == []
    )
