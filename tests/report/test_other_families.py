"""The figures and the report of the tutorial's family, which is built outside the package."""

import re
from pathlib import Path

import pytest

import pya4a
from tests.cli.test_fit import command

TUTORIAL = Path(__file__).parents[2] / "docs/guide/adding-a-family.md"
HAKE = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
LACKING = {
    "catch": "catch",
    "compositions": "no compositions",
    "consistency": "two ages",
    "equilibrium": "has no stock",
    "harvest": "no F at age",
    "hindcast": "has no index",
    "kobe": "has no stock",
    "leave_one_out": "has no without_index",
    "priors": "no priors",
    "process_residuals": "no random process",
    "production": "no production curve",
    "selectivity": "no selectivity",
    "stock_recruit": "no recruits",
}


@pytest.fixture(scope="module")
def fit():
    blocks = re.findall(r"```python\n(.*?)```", TUTORIAL.read_text("utf-8"), re.S)
    names = {"__name__": __name__}
    with pytest.MonkeyPatch.context() as patch:
        # Other tests register the same family, so this one leaves the registry as it found it.
        patch.setattr("pya4a.assessment.registry._FAMILIES", {})
        patch.setattr("pya4a.assessment.registry._STORABLE", {})
        exec("\n".join(blocks[:2]), names)
        yield names["DepletionModel"](HAKE.catch_kt, HAKE.cpue).fit()


# These draw the results of verbs that need a stock, which this family does not have.
OF_OTHER_THINGS = {
    "advice_change",
    "biology",
    "catch_curves",
    "estimation_error",
    "proportions_at_age",
}
OF_PROJECTIONS = {"forecast", "recruitment_curves", "stochastic_msy", "trade_offs", "worms"}


@pytest.mark.parametrize("name", sorted(set(pya4a.plot.__all__) - OF_PROJECTIONS - OF_OTHER_THINGS))
def test_each_figure_is_drawn_or_says_what_the_family_lacks(fit, name):
    draw = getattr(pya4a.plot, name)
    if name in LACKING:
        with pytest.raises(pya4a.NotApplicableError, match=LACKING[name]):
            draw(fit)
        return
    results = {
        "profile": lambda: pya4a.profile(fit, "log_r", [6.1, 6.2], executor=1),
        "retro": lambda: pya4a.retro(fit, peels=1, executor=1),
    }
    figure = draw(results[name]() if name in results else fit)
    assert all(axes.has_data() for axes in figure.axes)


@pytest.mark.slow
def test_the_report_promises_only_what_it_shows(tmp_path, fit):
    pya4a.write_report(fit, tmp_path / "fit.html", peels=1, executor=1)
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert page.count("<figure>") == 6
    for absent in ("Not drawn", "observed catch", "Status and catch options"):
        assert absent not in page
    with pytest.raises(pya4a.NotApplicableError, match="has no stock"):
        pya4a.write_report(fit, tmp_path / "fit.html", peels=1, advice={"fmsy": 0.2}, executor=1)


def test_a_quantity_of_its_own_gets_its_headline_and_cannot_be_compared(fit, hake_fit):
    class Spawners(type(fit)):
        def trajectories(self):
            return {"spawner_count": super().trajectories()["biomass"]}

    own = Spawners(fit.model, fit.optimum)
    assert pya4a.plot.trajectories(own).axes[0].get_ylabel() == "Spawner count"
    with pytest.raises(pya4a.NotApplicableError, match="no quantity in common"):
        pya4a.plot.trajectories([own, hake_fit])


def test_the_command_refuses_options_that_the_family_would_ignore(fit):
    done = command("fit", "hake.csv", "--model", "depletion", "--minfbar", "2")
    assert done.returncode == 2
    assert "does not take --minfbar" in done.stderr
