import shutil

import pytest

import pya4a

EXAMPLE = pya4a.datasets.example_file().parent
QUICK = "[checks]\npeels = 1\nsecond_opinion = false\nleave_one_out = false\n"


def copy_example(folder):
    shutil.copytree(EXAMPLE / "input", folder / "input")
    for name in ("assessment.toml", "last_year.toml"):
        shutil.copyfile(EXAMPLE / name, folder / name)
    return folder / "assessment.toml"


def edit(file, old, new):
    text = file.read_text("utf-8")
    assert old in text
    file.write_text(text.replace(old, new, 1), "utf-8")


def run(file, **options):
    return pya4a.run(file, executor=1, progress=False, **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def example(tmp_path):
    """A copy of the example's file, with few checks."""
    file = copy_example(tmp_path)
    edit(file, "[model]", QUICK + "[model]")
    return file


@pytest.fixture
def no_figures(monkeypatch):
    """Figures take most of a run's time, and these tests are of its files and its numbers."""
    monkeypatch.setattr("pya4a.report.page.Section.figure", lambda *_, **__: None)
