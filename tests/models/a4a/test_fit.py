"""What a fit reports."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import pya4a
from pya4a import DataError, DataWarning, FitWarning, sca
from pya4a.inference.optimum import Optimum
from tests.simulation import TRUE_FORMULAS, simulate

SIM = simulate()
SURVEY = SIM.indices["survey"]


def fit_of(stock=SIM.stock, indices=SIM.indices, **settings):
    return sca(stock, indices, **TRUE_FORMULAS | settings)


@pytest.fixture(scope="module")
def fit():
    return fit_of(indices={**SIM.indices, "cpue": SIM.cpue}, qmodel={"survey": "~factor(age)"})


def test_pacific_hake_gives_fla4as_figures(hake_fit):
    assert hake_fit.converged
    assert hake_fit.problems == []
    assert (hake_fit.nopar, hake_fit.nobs) == (58, 618)
    assert hake_fit.nlogl == pytest.approx(656.367249, abs=1e-5)
    last = hake_fit.table().query("quantity == 'ssb' and year == 2009")
    assert last.se_log.item() == pytest.approx(0.346639, rel=1e-3)


def test_diagnostics_match_fla4as(reference):
    expected = json.loads((reference / "reference/diagnostics.json").read_text())
    data = pya4a.read_r(reference / "reference/stocks/ple4_bts.RData")
    fit = sca(
        data["stock"], data["indices"], fmodel="~s(age, k=4) + s(year, k=20)", qmodel="~s(age, k=4)"
    )
    assert [fit.aic, fit.bic] == pytest.approx([expected["aic"], expected["bic"]], rel=0.002)
    np.testing.assert_allclose(fit.catchability["BTS"][:, 0], expected["catchability"], rtol=0.002)
    for name, sd in expected["sd"].items():
        np.testing.assert_allclose(fit.sd[name][:, 0], sd, rtol=0.002)
    for kind, by_source in expected["residuals"].items():
        for name, theirs in by_source.items():
            ours = fit.residuals(kind).set_index("source").loc[name]
            np.testing.assert_allclose(ours.residual, np.ravel(theirs), atol=0.005)


def test_params_are_the_formulas_own_coefficients(fit):
    params = fit.params
    harvest, q = np.log(fit.harvest), np.log(fit.catchability["survey"])
    assert params["fmodel:factor(age)3"] == pytest.approx(float(harvest[2, 5] - harvest[0, 5]))
    assert params["qmodel[survey]:(Intercept)"] == pytest.approx(float(q[0, 0]))
    assert params["n1model:(Intercept)"] == pytest.approx(float(np.log(fit.stock_n[1, 0])))
    recruits = params["srmodel:(Intercept)"] + params["srmodel:factor(year)1995"]
    assert np.exp(recruits) == pytest.approx(float(fit.recruitment.sel(year=1995)))
    assert np.exp(params["vmodel[cpue]:(Intercept)"]) == pytest.approx(float(fit.sd["cpue"][0]))
    assert len(params) == fit.nopar


def test_uncertainty_is_consistent(fit):
    covariance, table = fit.cov_params(), fit.table().set_index(["quantity", "year"])
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), fit.bse)
    pair = ["srmodel:(Intercept)", "srmodel:factor(year)1995"]
    se = np.sqrt(covariance.loc[pair, pair].to_numpy().sum())
    assert table.se_log["recruitment", 1995] == pytest.approx(se)
    np.testing.assert_allclose(fit.conf_int(0.1).upper, fit.params + norm.ppf(0.95) * fit.bse)
    np.testing.assert_allclose(
        table.lower, table.estimate * np.exp(-norm.ppf(0.975) * table.se_log)
    )


def test_stock_and_table_hold_the_estimates(fit):
    stock, table = fit.stock, fit.table().groupby("quantity").estimate
    for quantity, slot in {
        "ssb": "ssb",
        "fbar": "fbar",
        "recruitment": "recruitment",
        "catch": "catch",
        "biomass": "stock",
    }.items():
        np.testing.assert_allclose(table.get_group(quantity), getattr(stock, slot))
    np.testing.assert_allclose(stock.ssb, fit.ssb)
    np.testing.assert_allclose(stock.fbar, fit.fbar)
    assert (fit.ssb.units, stock.stock_n.units, stock.harvest.units) == ("t", "1000", "f")
    assert fit.model.stock == SIM.stock


def test_landings_and_discards_keep_their_shares():
    catch = SIM.stock.catch_n
    stock = fit_of(SIM.stock.replace(landings_n=0.7 * catch, discards_n=0.3 * catch)).stock
    np.testing.assert_allclose(stock.landings_n, 0.7 * stock.catch_n)
    np.testing.assert_allclose(stock.discards, 0.3 * stock.catch)


def test_residuals(fit):
    plain = fit.residuals("deviances")
    assert list(plain) == ["source", "age", "year", "observed", "fitted", "residual"]
    assert len(plain) == fit.nobs
    survey = plain.query("source == 'survey'")
    np.testing.assert_allclose(
        survey.residual, np.log(SURVEY.index / fit.index["survey"]).values.ravel()
    )
    cpue = fit.residuals("pearson").query("source == 'cpue'")
    assert cpue.age.isna().all()
    assert np.mean(cpue.residual**2) == pytest.approx(1, rel=1e-5)
    spread = fit.residuals("standardized").groupby(["source", "age"], dropna=False).residual.std()
    np.testing.assert_allclose(spread, 1)
    with pytest.raises(DataError, match="pearson"):
        fit.residuals("raw")


def test_summary(hake_fit):
    text = hake_fit.summary()
    for part in (
        "s(pmin(age, 12), k = 4)",
        "Converged",
        "acoustic  196.198",
        "AIC 1428.73",
        "plus group",
        "ages 4-10",
    ):
        assert part in text
    assert "2009    1,271,887 (644,743 - 2,509,056)  0.221 (0.103 - 0.474)" in text


def test_a_fit_pickles_small_and_whole(fit):
    packed = pickle.dumps(fit)
    assert len(packed) < 100_000
    pd.testing.assert_frame_equal(pickle.loads(packed).table(), fit.table())


def test_update_is_a_fresh_fit_and_indices_keep_their_formulas():
    both = fit_of(
        indices={"cpue": SIM.cpue, "survey": SURVEY}, qmodel=["~1", "~age"], sd={"cpue": 0.1}
    )
    fewer = both.update(indices=SIM.indices, srmodel="~geomean()")
    assert fewer.nlogl == fit_of(qmodel="~age", srmodel="~geomean()").nlogl
    with pytest.raises(DataError, match="Did you mean 'fmodel'"):
        both.update(fmod="~1")
    with pytest.raises(AttributeError):
        both.model.fmodel = "~1"


CURVES = {
    "bevholt": lambda a, b, s, unit: a * s / (b + s),
    "ricker": lambda a, b, s, unit: a * s * np.exp(-b * s),
    "geomean": lambda a, b, s, unit: a,
    "hockey": lambda a, b, s, unit: (
        a * (s + np.hypot(b, 0.05 * unit) - np.hypot(s - b, 0.05 * unit))
    ),
}


@pytest.mark.parametrize("name", CURVES)
def test_curves_are_reported_in_the_stocks_units(name):
    fit = fit_of(srmodel=f"~{name}(CV=0.3)")
    assert fit.converged
    a, b = (np.exp(fit.params.get(f"srmodel.{each}:(Intercept)", 0)) for each in "ab")
    unit = np.exp(np.log(SIM.stock.catch_n).mean().item())
    expected = CURVES[name](a, b, fit.ssb.values[:-1], unit)
    densities = norm.logpdf(np.log(fit.recruitment[1:]), np.log(expected), np.sqrt(np.log(1.09)))
    assert fit.nlogl_components["recruitment"] == pytest.approx(-densities.sum())


def test_steepness_is_bevholt_by_other_parameters():
    plain, steep = fit_of(srmodel="~bevholt(0.3)"), fit_of(srmodel="~bevholtSV(0.3, SPR0=2)")
    assert steep.nlogl == pytest.approx(plain.nlogl, abs=1e-7)
    a, b, logit, virgin = (
        np.exp(f.params[f"srmodel.{p}:(Intercept)"]) for f in (plain, steep) for p in "ab"
    )
    assert virgin == pytest.approx(2 * a - b, rel=1e-4)
    assert 0.2 + 0.8 * logit / (1 + logit) == pytest.approx(
        0.2 * (b + virgin) / (b + 0.2 * virgin), rel=1e-4
    )


def test_steepness_reaches_bevholts_likelihood_on_cod(reference):
    data = pya4a.read_r(reference / "reference/stocks/nscod.RData")
    fit = sca(
        data["stock"],
        data["indices"],
        fmodel="~factor(pmin(age, 4)) + s(year, k=18)",
        srmodel="~bevholtSV(CV=0.5, SPR0=10)",
    )
    assert fit.converged
    assert fit.nlogl == pytest.approx(108.691, abs=1e-3)


def test_a_curve_at_its_limit_rests_on_a_bound():
    # Maturity that falls where recruitment is high leaves a rising curve nothing to explain.
    maturity = np.append(SIM.stock_n[0].min() / SIM.stock_n[0, 1:], 1) ** 3
    stock = SIM.stock.replace(mat=SIM.stock.mat * maturity)
    with pytest.warns(FitWarning, match=r"srmodel.b\) rests on its bound"):
        fit = fit_of(stock, srmodel="~bevholt()")
    assert fit.converged
    assert fit.nlogl == pytest.approx(fit_of(stock, srmodel="~geomean()").nlogl, abs=1e-3)
    assert list(fit.bse.index[fit.bse.isna()]) == ["srmodel.b:(Intercept)"]


def test_zeros():
    catch = SIM.stock.catch_n

    def with_cell(value):
        return SIM.stock.replace(
            catch_n=catch.where((catch.age != 2) | (catch.year != 1995), value)
        )

    with pytest.warns(DataWarning, match="1 zero, treated as missing, at age 2 in 1995"):
        assert fit_of(with_cell(0)).nlogl == fit_of(with_cell(np.nan)).nlogl
    with pytest.warns(DataWarning, match="replaced by 50"):
        assert fit_of(with_cell(0), zeros=50).nlogl == fit_of(with_cell(50)).nlogl
    with pytest.raises(DataError, match="age 2 in 1995"):
        fit_of(with_cell(0), zeros="error")


def test_incomplete_variances_count_as_one():
    patchy = SURVEY.replace(index_var=SURVEY.index.where(SURVEY.index.year > 1995))
    with pytest.warns(DataWarning, match="variances that are missing"):
        assert fit_of(indices={"survey": patchy}).nlogl == fit_of().nlogl


def test_the_year_after_the_last_catch():
    short = SIM.stock.window(end=2012)
    with pytest.warns(DataWarning, match="left out in 2013.*extra_year=True"):
        without = fit_of(short)
    assert without.nlogl == fit_of(short, {"survey": SURVEY.window(end=2012)}).nlogl

    fit = fit_of(short, extra_year=True)
    assert (fit.nopar, fit.nobs) == (without.nopar + 1, without.nobs + 5)
    assert [int(each.year[-1]) for each in (fit.stock_n, fit.ssb, fit.harvest, fit.stock.ssb)] == [
        2013,
        2013,
        2012,
        2012,
    ]
    z = (fit.harvest + short.m).sel(year=2012, drop=True)
    expected = (fit.catchability["survey"] * fit.stock_n * np.exp(-0.5 * z)).sel(year=2013)
    np.testing.assert_allclose(fit.index["survey"].sel(year=2013), expected)
    assert np.exp(fit.params["srmodel:extra_year2013"]) == pytest.approx(float(fit.recruitment[-1]))
    assert fit.index["survey"][0, -1] == pytest.approx(float(SURVEY.index[0, -1]))


def test_the_extra_year_uses_its_own_biology_and_assumes_unseen_recruits():
    catch = SIM.stock.catch_n
    stock = SIM.stock.replace(catch_n=catch.where(catch.year < 2013), mat=0.5)
    with pytest.warns(DataWarning) as notices:
        fit = fit_of(stock, {"survey": SURVEY.trim(ages=(2, 5))}, extra_year=True)
    assert any("geometric mean" in str(notice.message) for notice in notices)
    assert fit.converged
    assert fit.recruitment[-1] == pytest.approx(float(np.exp(np.log(fit.recruitment[:-1]).mean())))
    spawning = np.exp(-0.2 * fit.harvest.values[:, -1] - 0.3 * stock.m[:, -1])
    assert fit.ssb[-1] == pytest.approx(
        float((fit.stock_n[:, -1] * spawning * stock.stock_wt[:, -1]).sum() / 2)
    )
    assert fit.stock.years[-1] == 2012


def test_seasons_are_collapsed():
    shares = pd.Series([0.1, 0.2, 0.3, 0.4], pd.Index([1, 2, 3, 4], name="season")).to_xarray()
    slots = {
        slot: getattr(SIM.stock, slot)
        for slot in ("catch_wt", "stock_wt", "mat", "harvest_spwn", "m_spwn")
    }
    seasonal = pya4a.Stock(
        SIM.stock.catch_n * shares, m=SIM.stock.m * shares, minfbar=3, maxfbar=5, **slots
    )
    with pytest.warns(DataWarning, match="seasons"):
        fit = fit_of(seasonal)
    np.testing.assert_allclose(fit.stock.ssb, fit_of().ssb, rtol=1e-6)
    variances = np.linspace(0.1, 1, 6)
    annual = SIM.stock.replace(catch_n_var=variances * float((shares**2).sum()))
    weighted = fit_of(seasonal.replace(catch_n_var=variances), sd=0.1)
    assert weighted.nlogl == pytest.approx(fit_of(annual, sd=0.1).nlogl)


def test_a_covariate_is_needed_only_where_there_are_observations():
    whole = fit_of(qmodel="~age + nao", covar=SIM.covar)
    part = fit_of(qmodel="~age + nao", covar=SIM.covar["nao"][3:].to_frame("nao"))
    assert part.nlogl == pytest.approx(whole.nlogl)


def test_starts_from_estimates(fit):
    arrays = {"harvest": SIM.harvest, "stock_n": SIM.stock_n}
    earlier = fit.update(stock=SIM.stock.window(end=2008))
    for start in (fit, fit.stock, arrays, earlier):
        assert fit.update(start=start).nlogl == pytest.approx(fit.nlogl, abs=1e-7)


def test_dispersed_starts_list_the_optima(reference):
    data = pya4a.read_r(reference / "reference/stocks/hake_gsa7.RData")
    fit = sca(data["stock"], data["indices"], starts=12)
    optima = fit.optima
    assert len(optima) > 1
    assert optima.nlogl.is_monotonic_increasing
    assert fit.nlogl == optima.query("problems == ''").nlogl.min()
    for other in optima.fit:
        assert fit.update(start=other, starts=0).nlogl == pytest.approx(other.nlogl, abs=1e-6)


def test_starts_agree_where_there_is_one_optimum(fit):
    assert fit.update(starts=4).optima[["starts", "chosen"]].values.tolist() == [[5, True]]


def test_an_age_without_data_is_named():
    survey = SURVEY.replace(index=SURVEY.index.where(SURVEY.index.age != 4))
    with pytest.warns(FitWarning, match="the catchability of SNS at age 4 has no data"):
        fit = fit_of(indices={"SNS": survey}, qmodel="~factor(age)")
    assert not fit.converged
    assert "qmodel[SNS]:factor(age)4" in fit.problems[0]
    assert list(fit.params.index[fit.params.isna()]) == ["qmodel[SNS]:factor(age)4"]
    assert fit.index["SNS"].sel(age=4).isnull().all()
    assert fit.table().se_log.isna().all()
    assert "NOT CONVERGED" in fit.summary()


def test_an_unseen_cohort_is_named():
    catch = SIM.stock.catch_n
    stock = SIM.stock.replace(catch_n=catch.where((catch.age > 1) | (catch.year < 2013)))
    with pytest.warns(
        FitWarning, match=r"identify recruitment in 2013 \(srmodel:factor\(year\)2013\)"
    ):
        assert not fit_of(stock, {"survey": SURVEY.window(end=2012)}).converged


@pytest.mark.parametrize("sd", [None, 0.1])
@pytest.mark.slow
def test_a_saturated_model_is_not_converged(sd):
    with pytest.warns(FitWarning, match="did not converge"):
        fit = fit_of(
            fmodel="~factor(age) * factor(year)", qmodel="~factor(age) * factor(year)", sd=sd
        )
    assert not fit.converged
    assert "fmodel:" in " ".join(fit.problems)


def test_a_lone_observation_is_blamed_on_its_own_sd():
    lone = pya4a.Index(SURVEY.index.sel(age=[1], year=[2000]), startf=0.5)
    with pytest.warns(FitWarning, match=r"simplify vmodel\[lone\]"):
        fit = fit_of(indices={**SIM.indices, "lone": lone})
    assert not fit.converged
    assert "fmodel" not in " ".join(fit.problems)


def test_a_stock_that_seems_unfished_is_a_problem():
    with pytest.warns(FitWarning, match="Fbar is under 0.02"):
        fit_of(SIM.stock.replace(m=SIM.stock.m + 0.999 * SIM.harvest), sd=0.1)


def test_a_collapsed_sd_and_a_huge_f_are_problems():
    sim = simulate(noise=0.003)
    with pytest.warns(FitWarning, match="converged, but the sd of the catch is under 0.01"):
        assert fit_of(sim.stock, sim.indices).converged
    with pytest.warns(FitWarning, match="F is over 10"):
        fit_of(
            fmodel="~factor(age) + factor(year)",
            sd={"catch": 0.001, "survey": 10},
            stock=SIM.stock.replace(
                catch_n=SIM.stock.catch_n * np.exp(-14.0 * np.arange(6))[:, None]
            ),
        )


def test_a_flat_bound_is_named_whichever_way_its_tiny_gradient_points(hake_fit):
    formulas = {"fmodel": "~s(age, k=4) + s(year, k=8)", "srmodel": "~bevholt(CV=0.3)"}
    with pytest.warns(FitWarning, match="rests on its bound"):
        fit = hake_fit.update(**formulas, qmodel=None, n1model=None)
    objective, x = fit.model.objective, fit.optimum.x
    for sign in (1, -1):
        point = objective.at(x)
        point.gradient()[~fit.optimum.free] = sign * 6e-6
        assert (Optimum.at(objective, point).free == fit.optimum.free).all()
