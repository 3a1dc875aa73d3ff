"""The README's examples pass their own checks. `tests/annual` runs its first command."""

import re
from pathlib import Path

import pya4a

TOP = Path(__file__).parents[1]
README = (TOP / "README.md").read_text("utf-8")


def formulas_in(text):
    found = re.findall(r'(\w+model)="(?:log \w )?~ ?([^"]*)"', text)
    return {name: f"~{terms}" for name, terms in found}


def test_the_first_command_runs_the_example():
    folder = re.search(r"pip install \. && pya4a run (\S+)", README)[1]
    assert (
        TOP / folder / "assessment.toml"
    ).read_text() == pya4a.datasets.example_file().read_text()


def test_the_hake_example_passes_its_checks_and_is_the_same_everywhere(hake):
    formulas = formulas_in(README)
    assert set(pya4a.check(pya4a.sca(*hake, **formulas)).table.verdict) == {"passed"}
    assert formulas == formulas_in(pya4a.datasets.pacific_hake.__doc__)
