"""A run replaces its earlier output all together or not at all, and loses nothing else."""

import json
from pathlib import Path

import pytest

import pya4a
from tests.annual.conftest import contents, edit, run
from tests.cli.test_fit import command

pytestmark = pytest.mark.usefixtures("no_figures")


def test_a_second_run_gives_the_same_numbers_and_keeps_other_files(example):
    edit(example, "previous_tac", "draws = 50\nprevious_tac")
    run(example)
    (example.parent / "output/mine.txt").write_text("mine")
    before = contents(example.parent / "output")
    run(example)
    assert contents(example.parent / "output") == before


def test_a_fit_that_fails_exits_1_and_leaves_no_advice(example):
    run(example)
    edit(example, "~factor(pmin(age, 5)) + s(year, k=8)", "~factor(age) * factor(year)")
    done = command("run", example, "--workers", 1)
    assert done.returncode == 1
    assert "no advice, since the fit did not converge" in done.stdout
    assert "Fitting the model" in done.stderr
    assert not contents(example.parent / "output")
    page = (example.parent / "report/report.html").read_text("utf-8")
    assert "Do not use its estimates" in page
    assert "at most" not in page


@pytest.mark.parametrize("failing_rename", [1, 2, 12])
def test_a_failure_in_writing_leaves_the_earlier_output(example, monkeypatch, failing_rename):
    run(example)
    edit(example, 'file = "last_year.toml"', "")  # Its table of changes is then to be removed.
    edit(example, "fmsy = 0.25", "fmsy = 0.2")
    before, rename, renames = contents(example.parent), Path.replace, []

    def failing(source, target):
        if not any(part.endswith(".tmp") for part in Path(target).parts[:-2]) and (
            source.parent.parent.name in ("data", "model", "output", "report")
            or source.parent.name == "output"
        ):
            renames.append(target)
            if len(renames) == failing_rename:
                raise OSError(28, "No space left on device")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(pya4a.FileFormatError, match="No space left"):
        run(example)
    assert contents(example.parent) == before
    run(example)
    assert not (example.parent / "output/advice_change.csv").exists()


@pytest.mark.parametrize("name", ["model/fit.RData", "data/catage.csv"])
def test_a_file_that_no_run_wrote_is_not_replaced(example, name):
    mine = example.parent / name
    mine.parent.mkdir()
    mine.write_text("mine")
    before = contents(example.parent)
    with pytest.raises(pya4a.FileFormatError, match=f"{name}, which no earlier run wrote"):
        run(example)
    assert contents(example.parent) == before


def test_a_word_report_that_was_edited_is_not_replaced(example):
    run(example)
    (example.parent / "report/report.docx").write_text("My comments")
    with pytest.raises(pya4a.FileFormatError, match="was edited"):
        run(example)


def test_an_input_is_not_replaced(example):
    run(example)
    edit(example, 'file = "last_year.toml"', 'fit = "model/fit.nc"')
    with pytest.raises(pya4a.DataError, match="is the input"):
        run(example)


def test_a_record_cannot_have_a_file_elsewhere_removed(example):
    run(example)
    path = example.parent / "model/record.json"
    record = json.loads(path.read_text("utf-8"))
    record["written"] |= dict.fromkeys(["data/../input/2025/biology.csv", "input/notes.txt"], "")
    path.write_text(json.dumps(record), "utf-8")
    (example.parent / "input/notes.txt").write_text("mine")
    before = contents(example.parent / "input")
    run(example)
    assert contents(example.parent / "input") == before
