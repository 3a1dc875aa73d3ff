"""retro, hindcast, leave_one_out and profile, against fits made by hand."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pya4a
from pya4a import DataError, FitWarning, sca
from pya4a.formula.resize import resized
from pya4a.models.a4a.parameters.submodel_grids import grid_rows
from tests.simulation import TRUE_FORMULAS


def test_retro_matches_fla4a(peer):
    record, fit = peer("retrospective")
    found = pya4a.retro(fit, peels=5, hold_k=True)
    for name, rho in record["mohns_rho"].items():
        assert found.mohns_rho[name] == pytest.approx(rho, abs=0.002)
        for ours, theirs in zip([fit, *found.fits.values()], record["runs"], strict=True):
            np.testing.assert_allclose(getattr(ours, name), theirs[name], rtol=0.002)


def test_mohns_rho_by_hand(true_fit):
    model, errors = true_fit.model, []
    for end in (2012, 2011):
        indices = {name: index.window(end=end) for name, index in model.indices.items()}
        peel = sca(model.stock.window(end=end), indices, **TRUE_FORMULAS)
        errors.append(peel.ssb.sel(year=end) / true_fit.ssb.sel(year=end) - 1)
    with ThreadPoolExecutor(2) as threads:
        found = pya4a.retro(true_fit, peels=2, executor=threads)
    assert found.mohns_rho["ssb"] == pytest.approx(np.mean(errors), abs=1e-6)
    assert found.table.groupby("last_year").year.max().to_dict() == {2011: 2011, 2012: 2012}


@pytest.mark.parametrize(
    ("given", "peeled"),
    [
        ("~s(age, k=4) + s(year, k=12)", "~s(age, k = 4) + s(year, k = 9)"),
        ("~factor(age) + s(year)", "~factor(age) + s(year, k = 8)"),
        ('~te(age, year, k=4, bs="tp")', '~te(age, year, k = c(4, 3), bs = "tp")'),
        ("~factor(age) + s(pmin(year, 2005), k=8)", "~factor(age) + s(pmin(year, 2005), k = 8)"),
    ],
)
def test_k_over_years_shrinks_unless_held(true_fit, given, peeled):
    fit = true_fit.update(fmodel=given)
    assert pya4a.retro(fit, peels=6).fits[2007].model.formulas["fmodel"] == peeled
    held = pya4a.retro(fit, peels=1, hold_k=True).fits[2012]
    assert held.model.formulas == fit.model.formulas


def test_an_emptied_index_is_dropped_and_a_failed_peel_loses_no_other(world):
    indices = {"late": world.indices["survey"].window(2012), "cpue": world.cpue}
    options = {**TRUE_FORMULAS, "fmodel": "~factor(age) + s(year, k=21)", "sd": 0.1}
    fit = sca(world.stock, indices | world.indices, **options)
    assert list(pya4a.retro(fit, peels=2).fits[2011].model.indices) == ["cpue", "survey"]
    with pytest.warns(FitWarning, match="last_year 2009 failed.*too large"):
        found = pya4a.retro(fit, peels=4, hold_k=True)
    assert found.failed == [2009]
    assert found.relative_errors.ssb.isna().tolist() == [False, False, False, True]
    assert found.mohns_rho.notna().all()


def test_a_peel_keeps_the_survey_of_the_extra_year(world):
    stock = world.stock.replace(catch_n=world.stock.catch_n.where(lambda c: c.year < 2013))
    indices = {**world.indices, "cpue": world.cpue.window(end=2012)}
    peel = pya4a.retro(sca(stock, indices, extra_year=True, **TRUE_FORMULAS), peels=1).fits[2011]
    last = peel.residuals().groupby("source").year.max().to_dict()
    assert last == {"catch": 2011, "survey": 2012, "cpue": 2011}


def test_hindcast_by_hand(true_fit, world):
    hidden = {
        name: index.replace(index=index.index.where(index.index.year < 2013))
        for name, index in true_fit.model.indices.items()
    }
    predicted = true_fit.update(indices=hidden).index["survey"].sel(year=2013)
    logs = np.log(world.indices["survey"].index)
    last, before = logs.sel(year=2013), logs.sel(year=2012)
    mase = abs(last - np.log(predicted)).mean() / abs(last - before).mean()
    assert pya4a.hindcast(true_fit, peels=1).mase["survey"] == pytest.approx(float(mase), rel=1e-5)


def test_leave_one_out_by_hand(true_fit, world):
    without = sca(world.stock, {"cpue": world.cpue, "eggs": world.eggs}, **TRUE_FORMULAS)
    change = pya4a.leave_one_out(true_fit).changes.loc["survey", "ssb"]
    assert change == pytest.approx(float(without.ssb[-1] / true_fit.ssb[-1]) - 1, abs=1e-6)


def test_a_profile_over_m_by_hand(true_fit, world):
    found = pya4a.profile(true_fit, "m", [1.2, 1])
    other = true_fit.update(stock=world.stock.replace(m=world.stock.m * 1.2))
    assert found.table.nlogl.tolist() == pytest.approx([true_fit.nlogl, other.nlogl])
    np.testing.assert_allclose(found.components.loc[1.2], other.nlogl_components, atol=1e-4)


def test_a_profile_over_a_parameter(true_fit):
    held = true_fit.update(sd={"cpue": 0.2})
    found = pya4a.profile(true_fit, "vmodel[cpue]:(Intercept)", [np.log(0.2)])
    assert found.table.nlogl.item() == pytest.approx(held.nlogl)
    # Close to the optimum, it is the parabola of the Hessian.
    name = "qmodel[survey]:(Intercept)"
    rise = pya4a.profile(true_fit, name, [true_fit.params[name] + 0.01 * true_fit.bse[name]])
    assert rise.table.delta.item() == pytest.approx(0.01**2 / 2, rel=0.002)


def test_bad_arguments(true_fit, failed_fit):
    for call, message in [
        (lambda: pya4a.retro(true_fit, peels=0), "peels must be a whole number"),
        (lambda: pya4a.hindcast(true_fit, peels=23), "at most 22"),
        (lambda: pya4a.retro(failed_fit), "needs a fit that converged"),
        (lambda: pya4a.retro(true_fit.model), "takes one fit"),
        (lambda: pya4a.retro(true_fit, executor="all"), "executor must be"),
        (lambda: pya4a.profile(true_fit, "fmodel:Intercept"), "Did you mean"),
        (lambda: pya4a.profile(true_fit, "m", [0]), "above zero"),
    ]:
        with pytest.raises(DataError, match=message):
            call()


def test_no_peel_ends_in_a_year_without_a_catch(world):
    stock = world.stock.replace(catch_n=world.stock.catch_n.where(lambda c: c.year != 2012))
    fit = sca(stock, world.indices, **TRUE_FORMULAS)
    with pytest.warns(FitWarning, match="no catch in 2012"):
        peels, predictions = pya4a.retro(fit, peels=2), pya4a.hindcast(fit, peels=2)
    assert peels.failed == predictions.failed == [2012]
    error = peels.fits[2011].ssb.sel(year=2011) / fit.ssb.sel(year=2011) - 1
    assert peels.mohns_rho["ssb"] == pytest.approx(float(error))
    assert predictions.mase.notna().all()


@pytest.mark.parametrize("k", ["c(4, -1)", "c(2, 12)"])
def test_a_tensor_that_fell_back_on_its_defaults_shrinks_from_them(k):
    old, new = (grid_rows(range(1, 7), range(years)) for years in (24, 18))
    assert resized(f"~te(age, year, k={k})", "year", old, new) == "~te(age, year, k = c(5, 4))"


def test_a_self_test_too_large_is_refused(true_fit):
    with pytest.raises(pya4a.LimitError):
        pya4a.self_test(true_fit, 10**12)
