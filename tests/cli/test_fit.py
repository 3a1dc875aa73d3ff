import contextlib
import io
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pya4a import load, sca
from pya4a.cli import main
from pya4a.cli.data import by_name
from pya4a.cli.models import NAMED_FORMULA
from pya4a.io.results import write_results
from tests.simulation import simulate

HAKE = Path(__file__).parents[2] / "data/pacific_hake"
FMODEL = ["--fmodel", "~s(pmin(age, 12), k=4) + s(year, k=12)"]


def command(*arguments):
    """Run the command in this process, with the warnings that a new process would print."""
    out, err = io.StringIO(), io.StringIO()
    with (
        pytest.MonkeyPatch.context() as patch,
        warnings.catch_warnings(),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        patch.setattr(sys, "argv", ["pya4a", *map(str, arguments)])
        patch.setattr(warnings, "formatwarning", warnings.formatwarning)
        warnings.resetwarnings()
        for hidden in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", hidden)
        warnings.showwarning = lambda *shown: err.write(warnings.formatwarning(*shown[:4]))
        with pytest.raises(SystemExit) as stop:
            main()
    return subprocess.CompletedProcess(arguments, stop.value.code, out.getvalue(), err.getvalue())


def command_in_a_new_process(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "pya4a", *arguments], capture_output=True, text=True
    )


def test_fit_prints_the_summary_and_writes_csv(tmp_path, hake_fit):
    qmodel = ["--qmodel", "acoustic=log Q ~ s(pmin(age, 10), k=3)"]
    done = command_in_a_new_process(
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
        ([HAKE, "--set", "starts"], "NAME=VALUE"),
        ([HAKE, "--form", "fox", "--steepness", "0.7"], "does not take --form, --steepness"),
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


def test_set_takes_numbers_text_and_booleans(tmp_path):
    settings = ["--set", "sd=0.5", "--set", "n1model=~factor(age)", "--set", "extra_year=False"]
    done = command("fit", HAKE, *FMODEL, *settings, "--out", tmp_path / "fit.nc")
    assert done.stderr == ""
    model = load(tmp_path / "fit.nc").model
    assert (model.sd, model.n1model, model.extra_year) == (0.5, "~factor(age)", False)
