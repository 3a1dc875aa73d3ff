"""Indices within the year, and in the year after the last catch."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess
from typer.testing import CliRunner

import pya4a
from pya4a import Index
from pya4a.assessment.draws import Draws
from pya4a.assessment.fingerprint import digest
from pya4a.cli import app
from tests.models.production.truth import simulate, surplus

pytestmark = pytest.mark.filterwarnings("ignore::pya4a.FitWarning", "ignore::pya4a.DataWarning")
TIMES, Q = (
    {"spring": 0.2, "autumn": 0.8, "january": 0.0},
    {"spring": 2, "autumn": 0.5, "january": 1},
)


def world(seed, years, *, process_sd=0.08, observation_sd=0.1, times=TIMES):
    """A catch, and indices that go on for a year more. The biomass goes on for two."""
    catch, _, biomass = simulate(seed, years + 2, process_sd=process_sd)
    random, indices = np.random.default_rng(seed + 1000), {}
    for name, time in times.items():
        seen = (biomass ** (1 - time) * biomass.shift(-1) ** time).iloc[:-1]
        values = Q[name] * seen * random.lognormal(0, observation_sd, len(seen))
        indices[name] = Index(values, startf=0.8 * time, endf=1.2 * time)
    return catch.iloc[:-2], indices, biomass


def plain_density(model):
    """The negative log density of the indices and the log biomass together."""
    rows, catch = model.observations(), np.r_[model.catch, model.catch.iloc[-1]]
    times, logs = (rows.year + rows.source.map(TIMES)).values, np.log(rows.observed.values)
    q_names = [f"q[{name}]" for name in rows.source]

    def nlogl(p, later_states):
        u = np.r_[np.log(p["K"]), later_states]
        before = np.exp(u[:-1])
        left = before + surplus(before, p["r"], p["K"], None) - catch[: len(before)]
        expected = np.log([p[q] for q in q_names]) + np.interp(times, 1800 + np.arange(len(u)), u)
        process = stats.norm.logpdf(u[1:], np.log(left), p["process_sd"]).sum()
        return -process - stats.norm.logpdf(logs, expected, p["observation_sd"]).sum()

    return nlogl


@pytest.fixture(scope="module")
def timed():
    return pya4a.production(*world(1, 20)[:2])


@pytest.fixture(scope="module")
def extra(timed):
    return timed.update(extra_year=True)


@pytest.mark.parametrize("extra_year", [False, True])
def test_the_fit_is_the_laplace_approximation_of_the_plain_density(extra_year):
    catch, indices, biomass = world(2, 6)
    known = {"r": 0.35, "K": 1000, "q[spring]": 2, "q[autumn]": 0.5, "q[january]": 1}
    fit = pya4a.production(catch, indices, process_error=0.08, priors=known, extra_year=extra_year)
    joint = functools.partial(plain_density(fit.model), dict(fit.params))
    mode = optimize.minimize(joint, np.log(biomass.values[1 : 7 + extra_year]), tol=1e-10)
    hessian = approx_hess(mode.x, joint)
    assert fit.nlogl == pytest.approx(
        mode.fun + np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2, abs=1e-4
    )
    np.testing.assert_allclose(fit.biomass[1:], np.exp(mode.x[:-1]), rtol=1e-5)
    root = fit.simulator.mode.state_root()[1:]
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(hessian), atol=1e-7)


@pytest.mark.parametrize("form", ["fox", "pella_tomlinson"])
@pytest.mark.parametrize("settings", [{}, {"process_error": False}, {"extra_year": True}])
def test_derivatives_match_finite_differences(form, settings):
    fit = pya4a.production(*world(2, 20)[:2], form=form, priors="uniform", **settings)
    random = np.random.default_rng(0)
    for objective, x in ((fit.objective, fit.optimum.x), fit.simulator.posterior()):
        x = (x + 0.02 * random.normal(size=len(x))).clip(objective.lower + 1e-3, objective.upper)
        pairs = [(objective.at(x + step), objective.at(x - step)) for step in 1e-6 * np.eye(len(x))]
        slopes = [(above.value - below.value) / 2e-6 for above, below in pairs]
        np.testing.assert_allclose(objective.at(x).gradient(), slopes, rtol=1e-5, atol=1e-5)
        curvatures = [(above.gradient() - below.gradient()) / 2e-6 for above, below in pairs]
        np.testing.assert_allclose(objective.at(x).hessian(), curvatures, rtol=1e-4, atol=1e-3)


def test_the_sampler_has_the_plain_density():
    fit = pya4a.production(*world(3, 8)[:2], priors="uniform", extra_year=True)
    simulator, count = fit.simulator, len(fit.params)
    objective, near = simulator.posterior()

    def natural(y):
        x = simulator.from_posterior(y[:, None])
        return np.r_[Draws(fit, x).params.iloc[0], x[count + 1 :, 0]]

    gaps, steps = [], 1e-5 * np.eye(len(near))
    for y in near + np.random.default_rng(1).normal(0, 0.5, (4, len(near))):
        jacobian, values = [natural(y + step) - natural(y - step) for step in steps], natural(y)
        plain = plain_density(fit.model)(
            pd.Series(values[:count], fit.params.index), values[count:]
        )
        gaps.append(objective.at(y).value - plain + np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-3


def test_data_without_error_give_back_the_truth_only_with_their_timing():
    catch, indices, biomass = world(0, 25, process_sd=0, observation_sd=0, times={"autumn": 0.8})
    fit = pya4a.production(catch, indices, process_error=False, observation_sd=0.01)
    assert (fit.fmsy, fit.params["K"], fit.params["q"]) == pytest.approx(
        (0.35, 1000, 0.5), rel=1e-4
    )
    np.testing.assert_allclose(fit.biomass, biomass[:-2], rtol=1e-4)
    np.testing.assert_allclose(fit.index["autumn"], indices["autumn"].index[:-1], rtol=1e-4)
    np.testing.assert_allclose(fit.residuals("deviances").residual, 0, atol=1e-4)
    assert "The index autumn is compared with the biomass 0.8 of the way" in " ".join(fit.notes)
    ignored = fit.update(use_timing=False)
    assert abs(ignored.fmsy / 0.35 - 1) > 0.05
    assert "The timing of the index autumn is not used" in " ".join(ignored.notes)


@pytest.mark.slow
def test_noisy_data_give_back_the_truth():
    truth = pd.Series({"r": 0.35, "K": 1000, "process_sd": 0.08, "observation_sd": 0.1})
    estimates, covered = [], []
    for seed in range(20):
        catch, indices, biomass = world(seed, 100, times={"spring": 0.2, "autumn": 0.8})
        fit = pya4a.production(catch, indices, extra_year=True)
        estimates.append(fit.params[truth.index])
        table = fit.table().query("quantity == 'biomass'")
        covered.append(biomass[:-1].between(table.lower.values, table.upper.values).mean())
    np.testing.assert_allclose(np.median(estimates, axis=0), truth, rtol=0.08)
    assert 0.88 < np.mean(covered) < 0.99


def test_the_end_of_a_year_is_the_start_of_the_next(namibia):
    catch, cpue = namibia
    settings = {"process_error": 0.05, "observation_sd": 0.08}
    at_start = pya4a.production(catch.loc[:1986], cpue.loc[1966:], extra_year=True, **settings)
    earlier = Index(cpue.loc[1966:].rename(lambda year: year - 1), startf=1)
    at_end = pya4a.production(catch.loc[:1986], earlier, **settings)
    whole = pya4a.production(catch, cpue.loc[1966:], **settings)
    for fit in (at_start, at_end):
        assert fit.nlogl == pytest.approx(whole.nlogl)
        assert float(pya4a.forecast(fit, f=0.1).stock.sel(year=1987)) == pytest.approx(
            float(whole.biomass[-1]), rel=1e-5
        )
    ours, theirs = (fit.table().query("quantity == 'biomass'") for fit in (at_start, whole))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-4)
    assert (
        at_start.stock.years[-1] == at_start.table().query("quantity == 'catch'").year.max() == 1986
    )


@pytest.mark.parametrize("season", [{}, {"startf": 0}])
def test_an_index_with_no_timing_is_of_the_start_of_the_year(namibia, fox, season):
    fit = fox.update(indices={"cpue": Index(namibia[1], **season)})
    assert fit.params.equals(fox.params)
    assert fit.notes == fox.notes
    assert not fit.stock.slots.assessment.dynamics[0].next_year


def test_times_within_the_year_are_a_timing(namibia, fox):
    cpue = namibia[1]
    expected = fox.update(indices={"cpue": Index(cpue, startf=0.25)}).nlogl
    assert fox.update(indices=cpue.set_axis(cpue.index + 0.25)).nlogl == expected != fox.nlogl
    uneven = cpue.set_axis(cpue.index + np.linspace(0.2, 0.3, len(cpue)))
    with pytest.warns(pya4a.DataWarning, match="from 0.2 to 0.3 of the year, .* mean, 0.25"):
        assert fox.update(indices=uneven.to_frame()).nlogl == expected


def test_bad_settings(namibia, fox):
    with pytest.raises(pya4a.DataError, match="season cannot end before it starts"):
        fox.update(indices={"cpue": Index(namibia[1], startf=0.9, endf=0.1)})
    with pytest.raises(pya4a.DataError, match="extra_year must be True or False"):
        fox.update(extra_year="no")


def test_the_extra_year_is_left_out_unless_asked_for(fox, timed, extra):
    cut = {name: index.window(end=1819) for name, index in timed.model.indices.items()}
    assert timed.update(indices=cut).nlogl == timed.nlogl
    assert (
        "left out in 1820, outside the catch's years 1800-1819. extra_year=True" in timed.notes[0]
    )
    assert extra.nobs == timed.nobs + 3
    assert "catch is taken to be the same as in 1819" in " ".join(extra.notes)
    idle = fox.update(extra_year=True)
    assert idle.params.equals(fox.params)
    assert idle.notes[0] == "extra_year has no effect: no index has an observation in 1988."


def test_advice_starts_from_the_biomass_that_the_indices_saw(timed, extra):
    p, last_catch = extra.params, extra.model.catch.iloc[-1]
    seen = np.exp(extra.simulator.mode.u[-2:])
    future = pya4a.forecast(extra, catch=[last_catch - 10, 20, 20])
    third = seen[1] + 10 + surplus(seen[1] + 10, p["r"], p["K"], None) - 20
    np.testing.assert_allclose(future.stock[-3:], [extra.biomass[-1], seen[1] + 10, third])
    assert "surplus production of 1819-1820 is the fit's estimate" in future.desc
    drawn = pya4a.forecast(extra, f=0.1, draws=2000).stock.sel(year=1820)
    expected = extra.table().query("quantity == 'biomass'").se_log.iloc[-1]
    assert float(np.log(drawn).std()) == pytest.approx(expected, rel=0.1)

    options = pya4a.catch_options(timed, intermediate=False)
    assert options.catch["Fmsy"] == pytest.approx(timed.fmsy * np.exp(timed.simulator.mode.u[-1]))
    shorter = pya4a.forecast(timed.stock.window(end=1815), f=0.1)
    assert "surplus production" not in shorter.desc


def test_peels_keep_the_timing_and_the_extra_year(timed):
    def until(end):
        return {name: index.window(end=end) for name, index in timed.model.indices.items()}

    catch = timed.model.catch
    peel = pya4a.retro(timed, peels=1, executor=1).fits[1818]
    assert peel.nlogl == pytest.approx(pya4a.production(catch.loc[:1818], until(1818)).nlogl)
    base = timed.update(indices=until(1819) | {"autumn": until(1820)["autumn"]}, extra_year=True)
    indices = until(1818) | {"autumn": until(1819)["autumn"]}
    expected = pya4a.production(catch.loc[:1818], indices, extra_year=True)
    for by in ("year", "fleet"):
        peel = pya4a.retro(base, peels=1, by=by, executor=1).fits[1818]
        assert peel.nlogl == pytest.approx(expected.nlogl)


def test_a_hindcast_predicts_an_index_at_its_time_of_year(extra):
    catch = extra.model.catch
    indices = {name: index.window(end=1818) for name, index in extra.model.indices.items()}
    blind = pya4a.production(catch, indices)
    p, start = blind.params, float(blind.biomass[-1])
    end = start + surplus(start, p["r"], p["K"], None) - catch[1819]
    expected = [p[f"q[{name}]"] * start ** (1 - time) * end**time for name, time in TIMES.items()]
    table = pya4a.hindcast(extra, peels=1, executor=1).table
    np.testing.assert_allclose(table.predicted, expected, rtol=1e-4)


def test_simulated_indices_keep_their_timing(extra):
    stock, indices = pya4a.simulate(extra, 1, seed=1, observation_error=True)
    refit = pya4a.production(stock, indices, extra_year=True)
    assert refit.nobs == extra.nobs
    assert [(each.startf + each.endf) / 2 for each in indices.values()] == pytest.approx(
        [0.2, 0.8, 0]
    )
    exact = extra.simulator.data(extra.predictions()["fitted"][:, None])
    assert extra.model.update(**exact).notes == extra.model.notes
    assert abs(pya4a.self_test(extra, n=10, seed=1, executor=1).bias["biomass"]) < 0.1


def test_it_is_saved_whole(tmp_path, extra):
    pya4a.save(extra, tmp_path / "fit.nc")
    assert pya4a.load(tmp_path / "fit.nc").summary() == extra.summary()


@pytest.mark.slow
def test_it_is_reported(tmp_path, extra):
    pya4a.write_report(extra, tmp_path / "fit.html", peels=1, executor=1)
    assert "The production curve" in (tmp_path / "fit.html").read_text(encoding="utf-8")


def test_a_checkpoint_depends_on_the_two_settings_only_where_they_act(fox, timed):
    earlier = {k: v for k, v in fox.model.settings.items() if k not in ("use_timing", "extra_year")}
    assert digest(fox.model) == digest(earlier)
    others = (timed.model.update(use_timing=False), timed.model.update(extra_year=True))
    assert len({digest(model) for model in (timed.model, *others)}) == 3


def fitted_by_the_command(folder, *arguments):
    line = ["fit", *arguments, "--model", "production", "--out", folder / "fit.nc"]
    done = CliRunner().invoke(app, list(map(str, line)))
    assert done.exit_code == 0, done.output
    return pya4a.load(folder / "fit.nc")


def test_the_command_takes_a_season_and_the_extra_year(tmp_path, extra):
    columns = {name: index.index.to_series() for name, index in extra.model.indices.items()}
    pd.DataFrame({"catch": extra.model.catch, **columns}).to_csv(tmp_path / "data.csv")
    seasons = ["--startf", "spring=0.2", "--startf", "autumn=0.7", "--endf", "autumn=0.9"]
    fit = fitted_by_the_command(tmp_path, tmp_path / "data.csv", *seasons, "--extra-year")
    assert fit.nlogl == pytest.approx(extra.nlogl)


def test_the_command_uses_spicts_times(tmp_path, run_r, namibia):
    catch, cpue = namibia
    pd.concat(namibia, axis=1).to_csv(tmp_path / "d.csv")
    indices = "obsI = list(d$cpue, d$cpue), timeI = list(d$year + 0.5, d$year)"
    kept = f"list(obsC = d$catch_kt, timeC = d$year, {indices})"
    run_r(f"d <- read.csv('d.csv'); saveRDS({kept}, 'inp.rds')", tmp_path)
    expected = pya4a.production(catch, {"a": Index(cpue, startf=0.5), "b": cpue})
    assert fitted_by_the_command(tmp_path, tmp_path / "inp.rds").nlogl == pytest.approx(
        expected.nlogl
    )
