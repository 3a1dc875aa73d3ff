import functools
import inspect
import re
from pathlib import Path

import pytest

import pya4a

TOP = Path(__file__).parents[1]
PAGES = [TOP / "README.md", *TOP.glob("docs/**/*.md"), *TOP.glob("vignettes/*.md")]


def test_the_reference_has_every_public_name_as_it_is():
    text = (TOP / "docs/api.md").read_text("utf-8").replace("\n    ", " ")
    calls = dict(re.findall(r"^([\w.]+)(\(.*\))$", text, re.M))
    for name, written in calls.items():
        signature = inspect.signature(functools.reduce(getattr, name.split("."), pya4a))
        bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
        assert written == str(inspect.Signature(bare)), name
    modules = ("datasets", "plot", "r")
    public = {f"{each}.{name}" for each in modules for name in getattr(pya4a, each).__all__}
    public |= set(pya4a.__all__) - set(modules)
    assert public <= {*calls, *re.findall(r"`([\w.]+)`", text)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]
