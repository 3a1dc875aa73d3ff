import numpy as np
import pandas as pd
import pytest

import pya4a
from tests.cli.test_fit import FMODEL, HAKE, command

MODEL = [HAKE, *FMODEL, "--qmodel", "~s(pmin(age, 10), k=3)"]


def test_agreed_points_give_the_table_of_catch_options(tmp_path, hake_fit):
    options = ["--fmsy", 0.2, "--btrigger", 2e6, "--previous-tac", 2e5, "--catch", 1e5]
    options += ["--intermediate", "catch=180000", "--recruitment-years", "1990-2005", "--years", 2]
    done = command("advise", *MODEL, *options, "--out", tmp_path)
    expected = pya4a.catch_options(
        hake_fit, points={"fmsy": 0.2, "btrigger": 2e6}, previous_tac=2e5, catches=[1e5],
        intermediate={"catch": 180_000}, recruitment_years=range(1990, 2006), years=2,
    )  # fmt: skip
    assert done.returncode == 0
    assert f"the catch in 2011 is to be at most {expected.catch.iloc[0]:,.0f} t." in done.stdout
    np.testing.assert_allclose(pd.read_csv(tmp_path / "scenarios.csv", index_col=0), expected)
    assert pd.read_csv(tmp_path / "assumptions.csv").value[1] == pytest.approx(180_000)


@pytest.mark.slow
def test_blim_alone_gives_simulated_points_and_a_report(tmp_path, hake_fit):
    pya4a.save(pya4a.retro(hake_fit, peels=1).fits[2008], tmp_path / "last.nc")
    outputs = ["--out", tmp_path / "advice.xlsx", "--report", tmp_path / "advice.html"]
    done = command("advise", *MODEL, "--blim", 5e5, "--previous", tmp_path / "last.nc", *outputs)
    assert done.returncode == 0
    points = pd.read_excel(tmp_path / "advice.xlsx", "reference_points", index_col=0).value
    np.testing.assert_allclose(points, pya4a.stochastic_msy(hake_fit, blim=5e5).points)
    page = (tmp_path / "advice.html").read_text("utf-8")
    assert all(each in page for each in ("MSY approach", "Stochastic reference points", "Mohn"))
    assert "Not drawn" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Give --blim"),
        (["--fmsy", -1], "fmsy must be a number above zero"),
        (["--fmsy", 0.2, "--intermediate", "tac"], "--intermediate is"),
        (["--fmsy", 0.2, "--recruitment-years", "1990"], "is as 1990-2020"),
        (["--fmsy", 0.2, "--out", "advice.RData"], "folder, .csv or .xlsx"),
        (["--fmsy", 0.2, "--out", HAKE], "is the input"),
    ],
)
def test_bad_input_is_refused_before_the_fit(options, message):
    done = command("advise", *MODEL, *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_failed_fit_gives_no_advice(tmp_path):
    done = command(
        "advise",
        HAKE,
        "--fmodel",
        "~factor(age) + factor(year)",
        "--qmodel",
        "~factor(year)",
        "--fmsy",
        0.2,
        "--out",
        tmp_path,
    )
    assert done.returncode == 1
    assert "There is no advice" in done.stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_an_agreed_fpa_caps_fmsy_and_bpa_is_the_trigger(tmp_path):
    command("advise", *MODEL, "--blim", 3e5, "--fpa", 0.02, "--out", tmp_path / "capped.csv")
    assert pd.read_csv(tmp_path / "capped.csv").fbar[0] == 0.02
    assert "By the MSY approach" in command("advise", *MODEL, "--fmsy", 0.2, "--bpa", 2e6).stdout
    assert "2012 below Blim" in command("advise", *MODEL, "--fmsy", 0.9, "--blim", 1e6).stdout
