import pickle
import subprocess
import sys
import warnings
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a.cli import main
from tests.models.production.truth import simulate, surplus

pytestmark = pytest.mark.filterwarnings("ignore::pya4a.FitWarning", "ignore::pya4a.DataWarning")


@pytest.fixture(scope="module")
def two():
    return pya4a.production(*simulate(3, 45)[:2], fixed_cv={"survey": 0.05})


def test_peels_are_fits_to_the_shorter_data(namibia, fox):
    peel = pya4a.production(*(each.loc[:1986] for each in namibia), observation_sd=0.05)
    expected = float(peel.biomass[-1] / fox.biomass.sel(year=1986)) - 1
    assert pya4a.retro(fox, peels=1).mohns_rho["biomass"] == pytest.approx(expected, abs=1e-5)


def test_a_hindcast_does_not_see_what_it_predicts(namibia, fox):
    catch, cpue = namibia
    blind = pya4a.production(catch, cpue.loc[:1986], observation_sd=0.05)
    error = abs(np.log(cpue[1987] / float(blind.index["cpue"][-1])))
    naive = abs(np.log(cpue[1987] / cpue[1986]))
    assert pya4a.hindcast(fox, peels=1).mase["cpue"] == pytest.approx(error / naive, rel=1e-3)


def test_an_index_leaves_with_its_settings(two):
    alone = pya4a.production(two.model.catch, two.model.indices.cpue)
    assert pya4a.leave_one_out(two).fits["survey"].nlogl == pytest.approx(alone.nlogl)


def test_a_profile_is_the_fit_with_that_parameter_fixed(fox):
    profile = pya4a.profile(fox, "K", [3000, 6000])
    fixed = [fox.update(priors={"K": each}).nlogl for each in (3000, 6000)]
    np.testing.assert_allclose(profile.table.nlogl, fixed, atol=1e-6)
    with pytest.raises(pya4a.Error, match="natural mortality cannot be used with ProductionModel"):
        pya4a.profile(fox, "m")


def test_draws_have_the_tables_spread(two):
    drawn, table = pya4a.simulate(two, 4000, seed=1).table(), two.table()
    fished = table.estimate > 0
    np.testing.assert_allclose(drawn.se_log[fished], table.se_log[fished], rtol=0.06, atol=1e-9)


def test_simulated_data_fit_as_a_stock_and_indices(two):
    stock, indices = pya4a.simulate(two, 1, seed=1, observation_error=True)
    refit = pya4a.production(stock, indices)
    np.testing.assert_allclose(refit.model.catch, two.model.catch)
    assert refit.nobs == two.nobs
    assert refit.msy == pytest.approx(two.msy, rel=0.1)


def test_a_self_test_finds_little_bias(two):
    result = pya4a.self_test(two, n=20, seed=1, executor=1)
    assert abs(result.bias["biomass"]) < 0.1


def test_explore_equals_the_single_fits(namibia, fox):
    tried = pya4a.explore(fox, {"form": ["schaefer", "fox"], "fixed_cv": [0.0, 0.1]})
    for (_, row), fit in zip(tried.table.sort_index().iterrows(), tried.fits, strict=True):
        settings = {"form": row["form"], "fixed_cv": float(row["fixed_cv"])}
        alone = pya4a.production(*namibia, observation_sd=0.05, **settings)
        assert fit.nlogl == alone.nlogl
        assert row.conditional_aic == alone.aic


@pytest.mark.parametrize(("form", "shape"), [("fox", None), ("schaefer", 1)])
def test_a_forecast_follows_the_equation_and_settles_at_msy(fox, form, shape):
    fit = fox.update(form=form)
    r, capacity, biomass = fit.params["r"], fit.params["K"], [float(fit.biomass[-1])]
    for catch in (fit.model.catch.iloc[-1], 250, 250):
        biomass.append(biomass[-1] + surplus(biomass[-1], r, capacity, shape) - catch)
    np.testing.assert_allclose(pya4a.forecast(fit, catch=[250] * 3).stock[-4:], biomass)
    settled = pya4a.forecast(fit, f=fit.fmsy, horizon=300)
    assert (settled.stock[-1], settled.catch[-1]) == pytest.approx((fit.bmsy, fit.msy))
    assert pya4a.reference_points(fit).landings["msy"] == fit.msy


def test_kobe(fox):
    last = pya4a.status(fox, draws=None).iloc[-1]
    assert last.ssb_ratio == pytest.approx(float(fox.biomass[-1]) / fox.bmsy)
    assert last.f_ratio == pytest.approx(223 / float(fox.biomass[-1]) / fox.fmsy)
    green = pya4a.kobe_matrix(fox, [0, 600], horizon=15).iloc[:, -1]
    # The data allow a few draws with next to no surplus production, which do not recover.
    rise = fox.update(priors={"r": 0.02}).nlogl - fox.nlogl
    productive = NormalDist().cdf(np.sqrt(2 * rise))
    assert green.tolist() == pytest.approx([productive, 0], abs=0.02)


def test_fits_of_other_families_are_compared_by_what_they_share(fox, hake_fit):
    panels = pya4a.plot.trajectories({"a4a": hake_fit, "Fox": fox}).axes
    assert [each.get_ylabel() for each in panels] == ["Biomass (t)", "Catch (t)"]
    np.testing.assert_allclose(panels[0].lines[1].get_ydata(), fox.biomass)


def test_it_is_saved_and_pickled_whole(tmp_path, namibia, two):
    cv = pd.Series(0.01, namibia[0].index)
    for fit in (two, pya4a.production(*namibia, priors="uniform", fixed_cv=cv)):
        pya4a.save(fit, tmp_path / "fit.nc")
        for back in (pya4a.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
            assert back.summary() == fit.summary()
            assert back.update().nlogl == fit.nlogl


@pytest.fixture(params=["this process", pytest.param("a new process", marks=pytest.mark.slow)])
def command(request, monkeypatch, capsys):
    def in_this_process(*arguments):
        monkeypatch.setattr(sys, "argv", ["pya4a", *map(str, arguments)])
        monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)  # main sets it.
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always", UserWarning)
            with pytest.raises(SystemExit) as ended:
                main()
        out, err = capsys.readouterr()
        err += "".join(str(note.message) for note in notes)
        return subprocess.CompletedProcess(arguments, ended.value.code, out, err)

    def in_a_new_process(*arguments):
        line = [sys.executable, "-m", "pya4a", *arguments]
        return subprocess.run(line, capture_output=True, text=True)

    return in_this_process if request.param == "this process" else in_a_new_process


def test_the_command_fits_a_table_as_a_spreadsheet_saves_it(command, tmp_path, namibia, fox):
    table = pd.concat(namibia, axis=1).rename(columns={"catch_kt": "Catch (kt)"})
    table.to_csv(tmp_path / "hake.csv", sep=";", decimal=",", encoding="utf-16")
    outputs = ["--out", tmp_path / "out", "--report", tmp_path / "hake.html", "--peels", "2"]
    settings = ["--model", "production", "--observation-sd", "0.05"]
    done = command("fit", tmp_path / "hake.csv", *settings, *outputs)
    assert (done.returncode, done.stderr) == (0, "")
    estimates = pd.read_csv(tmp_path / "out/estimates.csv")
    np.testing.assert_allclose(estimates.upper, fox.table().upper)
    assert "The production curve" in (tmp_path / "hake.html").read_text()
    refused = command("fit", tmp_path / "hake.csv", *settings, "--fmodel", "~1")
    assert refused.returncode == 2
    assert "does not take --fmodel" in refused.stderr


def test_a_profile_crosses_to_the_other_account_of_the_scatter(namibia):
    fit, values = pya4a.production(*namibia, fixed_cv=0.05), [2800, 3600]
    fresh = [fit.update(priors={"K": value}).nlogl for value in values]
    np.testing.assert_allclose(pya4a.profile(fit, "K", values).table.nlogl, fresh, atol=1e-5)


def test_an_interval_stays_within_the_bounds(namibia):
    fit = pya4a.production(*namibia, fixed_cv=0.11, process_error=False)
    assert fit.params["observation_sd"] < 1.96 * fit.bse["observation_sd"]
    assert fit.conf_int().lower["observation_sd"] == pytest.approx(0, abs=1e-5)
