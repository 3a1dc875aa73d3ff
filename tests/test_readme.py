"""The README's example passes its own checks, from the command and from Python."""

import re
import shlex
from pathlib import Path

import pya4a

README = (Path(__file__).parents[1] / "README.md").read_text("utf-8")


def formulas_in(text):
    return dict(re.findall(r'(\w+model)="(?:log \w )?(~[^"]*)"', text))


def test_the_example_passes_its_checks_and_is_the_same_everywhere(hake):
    words = shlex.split(re.search(r"pya4a fit data/pacific_hake (.*)", README)[1])
    flags = zip(words[::2], words[1::2], strict=True)
    formulas = {flag[2:]: value for flag, value in flags if flag.endswith("model")}
    assert set(pya4a.check(pya4a.sca(*hake, **formulas)).table.verdict) == {"passed"}
    for text in (README, pya4a.datasets.pacific_hake.__doc__):
        assert {
            name: "~" + each[1:].strip() for name, each in formulas_in(text).items()
        } == formulas
