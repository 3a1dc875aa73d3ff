"""The catch panel shows what was caught, and years with no fishing break nothing."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a.report.pages import page_of
from tests.simulation import TRUE_FORMULAS


def dots(figure, label="Observed"):
    (axes,) = (each for each in figure.axes if each.get_ylabel().startswith("Catch"))
    found = [line.get_data() for line in axes.lines if line.get_label() == label]
    return pd.Series(found[0][1], found[0][0]) if found else None


def without(world, missing):
    stock = world.stock.replace(catch_n=world.stock.catch_n.where(~missing))
    return pya4a.sca(stock, world.indices, **TRUE_FORMULAS)


@pytest.fixture(scope="module")
def namibia():
    return pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")


def test_a4a_shows_the_published_catch(hake_fit):
    tonnes = pya4a.datasets.table("pacific_hake", "catch").set_index("year").catch_tonnes
    for figure in (
        pya4a.plot.trajectories(hake_fit),
        pya4a.plot.trajectories(pya4a.simulate(hake_fit, 20)),
        pya4a.plot.retro(pya4a.retro(hake_fit, peels=1)),
    ):
        assert dots(figure).to_dict() == pytest.approx(tonnes.to_dict(), rel=1e-4)


def test_a_year_that_lacks_ages_is_marked_and_an_unsampled_one_is_no_zero(world):
    age, year = world.stock.catch_n.age, world.stock.catch_n.year
    fit = without(world, ((age == 3) & (year == 2000)) | (year == 2005))
    figure = pya4a.plot.trajectories(fit)
    assert list(dots(figure, "Ages missing").index) == [2000]
    assert set(year.values) - set(dots(figure).index) == {2000, 2005}
    fitted = pya4a.plot.catch(fit).axes[0].lines[1]
    assert list(fitted.get_xdata()[np.isnan(fitted.get_ydata())]) == [2005]


def test_fits_show_the_catch_only_if_they_share_it(world, true_fit):
    same = true_fit.update(indices=world.indices)
    other = true_fit.update(stock=world.stock.replace(catch_n=2 * world.stock.catch_n))
    np.testing.assert_allclose(dots(pya4a.plot.trajectories([true_fit, same])), world.stock.catch)
    assert dots(pya4a.plot.trajectories([true_fit, other])) is None


def test_a_production_fit_that_ends_with_no_fishing(namibia):
    catch = namibia.catch_kt.where(namibia.index < 1985, 0)
    fit = pya4a.production(catch, namibia.cpue, observation_sd=0.05)
    assert dots(pya4a.plot.trajectories(fit)).to_dict() == pytest.approx(catch.to_dict())
    _, none = pya4a.check(fit, peels=2).table.filter(like="Mohn", axis=0).itertuples()
    assert none.verdict == "not run"
    _, some = pya4a.check(fit, peels=4).table.filter(like="Mohn", axis=0).itertuples()
    assert "over 2 peels" in some.detail


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_integrated_fit_with_a_closed_year():
    from tests.models.integrated import simulation

    model = simulation.iscam(1)[1]
    fleets = [
        fleet
        if fleet.catch is None
        else dataclasses.replace(
            fleet, catch=fleet.catch * (fleet.catch.index != 2012), ages=fleet.ages.drop(2012)
        )
        for fleet in model.fleets
    ]
    fit = model.update(fleets=fleets).fit()
    total = sum(fleet.catch for fleet in fleets if fleet.catch is not None)
    assert fit.fbar.sel(year=2012) == 0
    assert dots(pya4a.plot.trajectories(fit)).to_dict() == pytest.approx(total.to_dict())
    for draw in (pya4a.plot.selectivity, pya4a.plot.harvest, pya4a.plot.catch, pya4a.plot.data):
        draw(fit).draw_without_rendering()
    page = page_of(fit, peels=2, hold_k=False, advice={}, executor=1)
    assert "over 1 peel;" in page.verdicts.detail["Mohn's rho, Fbar"]
    blocks = [block for section in page.sections for block in section.blocks]
    assert not any("Not drawn" in block.get("text", "") for block in blocks)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::pya4a.DataWarning")
@pytest.mark.parametrize(
    ("closed", "rho"),
    [([2000, 2001], "over 2 peels"), ([2012], "over 1 peel;"), ([2011, 2012, 2013], "zero")],
)
@pytest.mark.slow
def test_an_a4a_fit_with_closed_years(world, closed, rho):
    numbers = world.stock.catch_n
    biology = {name: getattr(world.stock, name) for name in ("catch_wt", "stock_wt", "m", "mat")}
    stock = pya4a.Stock(
        numbers.where(~numbers.year.isin(closed), 0), **biology, minfbar=3, maxfbar=5
    )
    fit = pya4a.sca(stock, world.indices, **TRUE_FORMULAS)
    assert (dots(pya4a.plot.trajectories(fit))[closed] == 0).all()
    for name in ("selectivity", "harvest", "catch", "data", "fitted", "residuals", "bubbles"):
        getattr(pya4a.plot, name)(fit).draw_without_rendering()
    checks = pya4a.check(fit, peels=2, executor=1)
    assert rho in checks.table.detail["Mohn's rho, Fbar"]
    assert not checks.table.detail.str.contains("nan").any()
