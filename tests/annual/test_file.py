"""The keys of an assessment file: what each does, and that an error names it."""

import numpy as np
import pandas as pd
import pytest

import pya4a
from tests.annual.conftest import contents, edit, run
from tests.cli.test_fit import command

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[forecast]", "[forcast]", "no key forcast. Did you mean 'forecast'"),
        ("fbar =", "fbars =", "no key stock.fbars. Did you mean 'fbar'"),
        ('fbar = "3-6"', 'fbar = "3-16"', "stock.fbar: The Fbar ages 3-16"),
        ('fbar = "3-6"', "plus_group = 12", "stock.plus_group: The plus group 12"),
        ('fbar = "3-6"', "last_year = 2031", "stock.last_year must be among 2000-2025"),
        ('fbar = "3-6"', 'leave_out = [{ source = "Spring" }]', r"leave_out\[1\].source.*'spring'"),
        (
            'fbar = "3-6"',
            'leave_out = [{ source = "catch", ages = 9 }]',
            r"leave_out\[1\]: The ages",
        ),
        ('"input/2025"', '"input/2026"', "stock.data: there is no"),
        ('"input/2025"', '"input\\2025"', "not valid TOML.*line 6.*with /"),
        ('"kg"', '"pounds"', "stock.units.weight must be one of"),
        ("index.autumn", "index.fall", "no key stock.index.fall"),
        ("vmodel =", "vmodle =", "no key model.vmodle. Did you mean 'vmodel'"),
        ("s(year, k=8)", "s(yaer)", "model: fmodel.*'year'"),
        ('vmodel = "~1"', 'family = "a5a"', "model.family: The model is one of"),
        ('vmodel = "~1"', 'weights.spring = "w.csv"', "model.weights.spring: there is no"),
        ("peels = 1", 'peels = "five"', "checks.peels must be a whole number"),
        ("leave_one_out = false", 'leave_one_out = "no"', "checks.leave_one_out must be true or"),
        ("blim = 50000", 'blim = "50 000"', "reference_points.blim must be a number"),
        ("blim = 50000", "f_cv = 0.2", "reference_points.f_cv is for simulated points"),
        ("previous_tac", "fmsy", r"forecast.fmsy belongs in the table \[reference_points\]"),
        ("biology = 3", "biolgy = 3", "forecast.years: .*Did you mean 'biology'"),
        ('"2011-2025"', '"2025-2011"', "forecast.recruitment_years must be written as"),
        ("f_years = 3,", "fyears = 3,", "forecast.intermediate: "),
        ("previous_tac = 42000", 'advice = "Plan"', "forecast: advice names no row"),
        ("previous_tac = 42000", 'method = "sam"', 'forecast: method="sam" cannot be used'),
        ('file = "last_year.toml"', 'fit = "last_year.toml"', "previous.fit: .*holds no fit"),
        ("[previous]", '[sag]\nContact = "me"\n[previous]', "sag.Contact. Did you mean"),
    ],
)
def test_an_error_names_its_key_and_nothing_is_written(example, old, new, message):
    edit(example, old, new)
    before = contents(example.parent)
    with pytest.raises(pya4a.Error, match=f"(?s)assessment.toml: .*{message}"):
        run(example)
    assert contents(example.parent) == before


def test_the_command_exits_2_with_no_traceback(example):
    edit(example, "fbar =", "fbars =")
    done = command("run", example.parent)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "stock.fbars" in done.stderr


def test_the_keys_of_the_stock_shape_the_data(example):
    whole = run(example).fit.model
    keys = """fbar = "3-4"
    plus_group = 5
    first_year = 2003
    last_year = 2024
    m = 0.3
    leave_out = [{ source = "spring", ages = "1-2", years = 2020 },
                 { source = "catch", years = 2010 }]
    """
    edit(example, 'fbar = "3-6"', keys)
    model = run(example).fit.model
    expected = whole.stock.window(2003, 2024).with_plusgroup(5)
    np.testing.assert_allclose(
        model.stock.catch_n, expected.catch_n.where(expected.catch_n.year != 2010)
    )
    assert (model.stock.minfbar, model.stock.maxfbar, float(model.stock.m.max())) == (3, 4, 0.3)
    autumn = whole.indices["autumn"].index.sel(year=2024)
    assert model.indices["autumn"].index[-1, -1] == autumn.sel(age=[5, 6]).sum()
    assert model.indices["spring"].index.isnull().sum() == 2


def test_a_revision_is_listed_and_has_its_own_step(example):
    earlier = (example.parent / "input/until_2024/index_spring.csv").read_text().splitlines()[-1]
    new_file = example.parent / "input/2025/index_spring.csv"
    year, first, *others = earlier.split(",")
    revised = ",".join([year, str(2 * float(first)), *others])
    edit(new_file, "\n2025", f"\n{revised}\n2025")
    outcome = run(example)
    assert "revise 1 cell of spring in 2024 (by up to +100%)" in outcome.notes[0]
    assert outcome.input_checks.verdict["Revisions"] == "doubtful"
    assert outcome.change.change["Revised data"] > 100


def test_last_years_run_gives_its_own_settings(example):
    folder = example.parent
    last_year = run(folder / "last_year.toml", out=folder / "2025")
    from_file = run(example).change
    edit(example, 'file = "last_year.toml"', 'fit = "2025/model/fit.nc"')
    outcome = run(example)
    pd.testing.assert_frame_equal(outcome.change, from_file, atol=1e-3)
    assert outcome.change.catch.iloc[0] == pytest.approx(last_year.advice, rel=1e-12)
    assert outcome.change.catch.iloc[-1] == outcome.advice
    assert outcome.scenarios.catch_change.iloc[0] == pytest.approx(
        outcome.advice / last_year.advice - 1
    )

    (folder / "2025/model/record.json").unlink()
    outcome = run(example)
    assert "computed with this year's settings" in outcome.notes[0]
    assert not outcome.scenarios.attrs["has_previous_catch"]


def test_blim_alone_simulates_the_points_and_none_gives_no_advice(example):
    edit(example, "fmsy = 0.25\nfmsy_lower = 0.16\nfmsy_upper = 0.37", "draws = 50")
    outcome = run(example)
    simulated = pya4a.stochastic_msy(outcome.fit, blim=5e4, btrigger=7e4, draws=50)
    assert outcome.points["fmsy"] == simulated.points.fmsy == outcome.scenarios.fbar.iloc[0]

    edit(example, "draws = 50\nblim = 50000\nbtrigger = 70000", "")
    outcome = run(example)
    assert outcome.advice is None
    assert "Give blim or fmsy" in repr(outcome)


def test_weights_that_stop_before_the_data_are_refused(example):
    folder = example.parent
    (folder / "w.csv").write_text((folder / "input/until_2024/index_spring.csv").read_text())
    (folder / "new.csv").write_text("year,1,2,3,4,5\n2025,1,2,3,4,5")
    edit(example, 'vmodel = "~1"', 'vmodel = "~1"\nweights.spring = ["w.csv"]')
    with pytest.raises(pya4a.DataError, match=r"model\.weights: those of spring end in 2024"):
        run(example)
    edit(example, '["w.csv"]', '["w.csv", "new.csv"]')
    weights = run(example).fit.model.weights["spring"]
    assert (weights.shape, weights.sel(year=2025).values.tolist()) == ((5, 26), [1, 2, 3, 4, 5])


def test_a_file_as_windows_saves_it_gives_the_same(example):
    advice = run(example).advice
    example.write_bytes(example.read_text("utf-8").replace("\n", "\r\n").encode("utf-16"))
    assert run(example).advice == advice


def test_a_key_of_last_years_settings_replaces_only_that_key(example):
    first = run(example).change.catch.iloc[0]
    edit(example, 'file = "last_year.toml"', 'file = "last_year.toml"\nforecast.previous_tac = 1')
    assert run(example).change.catch.iloc[0] == first


def test_the_advice_may_be_the_last_tac(example):
    edit(example, "previous_tac = 42000", 'previous_tac = 42000\nadvice = "Previous TAC"')
    steps = run(example).change
    assert steps.catch.iloc[-1] == pytest.approx(42000)
    assert "Advice: Previous TAC" in steps.detail.iloc[-1]


def test_a_last_year_that_was_left_in_is_noted(example):
    edit(example, 'fbar = "3-6"', 'fbar = "3-6"\nlast_year = 2024')
    assert any("no year was added" in note and "last_year" in note for note in run(example).notes)


def test_another_plus_group_is_no_revision(example):
    edit(example, 'fbar = "3-6"', 'fbar = "3-6"\nplus_group = 6')
    assert list(run(example).change.index[1:3]) == ["Revised data and the model", "The new year"]


def test_an_index_with_no_timing_names_its_key(example):
    edit(example, "index.spring = { startf = 0.25 }", "")
    with pytest.raises(pya4a.DataError, match=r"stock\.index\.spring\.startf"):
        run(example)
