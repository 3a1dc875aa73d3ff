"""What an estimator sees, how it is refitted, and that workers change nothing."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a import Procedure, evaluate
from tests.lacking import needed_module, needs
from tests.management.test_loop import grid
from tests.simulation import TRUE_FORMULAS, simulate

SMALL = {"horizon": 3, "draws": 3}
SMOOTH = "~factor(age) + s(year, k=8)"


def seen_by(fit, **settings):
    """Run a constant catch on the data alone, and return each view's data by (year, draw)."""
    seen = {}

    def rule(view):
        seen[view.year, view.iter] = view.stock, view.indices
        return {"catch": 4000}

    procedure = Procedure(rule, estimator=None, lag=settings.pop("lag", 2))
    return seen, evaluate(fit, procedure, executor=1, **SMALL | settings)


@pytest.mark.parametrize(("lag", "intermediate"), [(1, True), (2, True), (2, False), (4, True)])
def test_an_estimator_cannot_see_the_future_or_the_truth(true_fit, lag, intermediate):
    fit = true_fit.update(stock=true_fit.model.stock.replace(stock_n=1e4, harvest=0.3, stock=1e4))
    seen, _ = seen_by(fit, lag=lag, intermediate=intermediate, horizon=5)
    last = seen[max(seen)[0], 2]
    for (year, draw), (stock, indices) in seen.items():
        assert {stock.years[-1], *(each.years[-1] for each in indices.values())} == {year - lag}
        assert stock.stock_n.isnull().all()
        assert stock.harvest.isnull().all()
        assert stock.stock.isnull().all()
        real = fit.model.stock.catch_n.sel(year=slice(None, year - lag))
        np.testing.assert_array_equal(stock.catch_n.sel(year=real.year), real)
        if draw == 2:  # An error is drawn once, and then kept.
            assert last[0].window(end=year - lag) == stock
            assert last[1]["survey"].window(end=year - lag) == indices["survey"]


def test_later_recruits_do_not_change_earlier_advice(true_fit):
    usual = float(true_fit.recruitment.mean())
    advice = [
        grid(
            evaluate(
                true_fit, Procedure({"f": 0.3}), recruitment=[usual, each, usual, usual], **SMALL
            ),
            "advice",
        )
        for each in (usual, 5 * usual)
    ]
    np.testing.assert_array_equal(advice[0][:3], advice[1][:3])  # The recruits of 2015 differ.
    assert (advice[1][3] > 1.2 * advice[0][3]).all()


def test_observations_are_the_truth_at_each_draws_catchability_and_sd(true_fit):
    seen, _ = seen_by(true_fit, draws=400, horizon=2)
    drawn = pya4a.simulate(true_fit, 400, seed=0)
    truth = pya4a.forecast(true_fit, f_multiplier=1, horizon=1, recruitment="resample", draws=400)

    def available(timing, year, weights=1):
        z = truth.harvest + truth.m
        return (truth.stock_n * np.exp(-timing * z) * weights).sel(year=year)

    def next_index(name, amount):
        return drawn.indices[name].index.sel(year=2013) * amount(2014) / amount(2013)

    expected = {
        "catch": truth.catch_n.sel(year=2014),
        "survey": next_index("survey", lambda year: available(0.5, year)),
        "cpue": next_index("cpue", lambda y: available(0.25, y, truth.stock_wt)[1:5].sum("age")),
        "eggs": next_index(
            "eggs", lambda y: available(0.1, y, truth.stock_wt * truth.mat).sum("age")
        ),
    }
    for name, values in expected.items():
        tables = (
            s.catch_n if name == "catch" else i[name].index
            for s, i in (seen[2016, d] for d in range(1, 401))
        )
        observed = np.stack([each.sel(year=2014).values for each in tables], axis=-1)
        errors = (
            np.log(observed / values.values) / true_fit.sd[name].sel(year=2013).values[..., None]
        )
        assert abs(errors.mean()) < 3 / np.sqrt(errors.size)
        assert errors.std() == pytest.approx(1.02, abs=0.1)


def test_which_indices_go_on_and_with_which_ages():
    world = simulate(years=25, surveys=3)
    survey, ended, leading = world.indices.values()
    patchy = survey.index.where((survey.index.age > 1) | (survey.index.year < 2013))
    indices = {
        "survey": survey.replace(index=patchy).window(end=2013),
        "ended": ended.window(end=2011),
        "leading": leading,
    }
    fit = pya4a.sca(world.stock.window(end=2013), indices, extra_year=True, **TRUE_FORMULAS)
    seen, result = seen_by(fit)
    stock, later = seen[2017, 1]
    assert [each.years[-1] for each in (stock, *later.values())] == [2015, 2015, 2011, 2016]
    assert later["survey"].index.sel(year=2015).notnull().values.tolist() == [False, *[True] * 4]
    assert later["leading"].window(end=2014) == leading
    assert later["leading"].index.notnull().all()
    assert "do not go on: ended" in " ".join(result.notes)

    seen, result = seen_by(fit, lag=1, surveys={"ended": 2}, horizon=4)
    surveyed = seen[2018, 1][1]["ended"].index.dropna("year").year.values
    assert surveyed[-3:].tolist() == [2011, 2015, 2017]
    assert seen[2018, 1][1]["leading"].years[-1] == 2017
    assert "cannot run a year past the catch" in " ".join(result.notes)
    assert not evaluate(fit, Procedure({"f": 0.2}), **SMALL).table().failed.any()


@pytest.mark.parametrize("hold_k", [False, True])
def test_the_advice_is_a_forecast_from_an_ordinary_fit_to_the_data(world, hold_k):
    fit = pya4a.sca(world.stock, world.indices, fmodel=SMOOTH)
    data = {}

    def by_hand(stock, indices):
        data.setdefault(stock.years[-1] + 2, []).append((stock, indices))
        k = 8 if hold_k else round(8 * len(stock.years) / 24)
        return pya4a.sca(stock, indices, fmodel=f"~factor(age) + s(year, k={k})")

    rules = {
        "built in": Procedure({"f": 0.3}, hold_k=hold_k),
        "by hand": Procedure({"f": 0.3}, estimator=by_hand),
    }
    table = evaluate(fit, rules, horizon=4, draws=2, executor=1).table()
    built_in, own = (rows.set_index(["iter", "year"]) for _, rows in table.groupby("procedure"))
    np.testing.assert_allclose(built_in.advice, own.advice, rtol=1e-9)
    for year, between in ((2015, True), (2018, {"catch": own.advice[2, 2017]})):
        future = pya4a.forecast(by_hand(*data[year][1]), intermediate=between, f=[0.3])
        assert own.advice[2, year] == pytest.approx(float(future.catch[-1]))
        assert own.ssb_expected[2, year] == pytest.approx(float(future.ssb[-1]))


def test_a_wrong_m_can_be_given_as_a_setting_a_fit_or_a_function(true_fit):
    estimators = {
        "setting": {"m": 0.3, "indices": ["survey"]},
        "fit": true_fit.update(m=0.3, indices=["survey"]),
        "function": lambda s, i: (
            pya4a.sca(s.replace(m=0.3), {"survey": i["survey"]}, **TRUE_FORMULAS).stock
        ),
    }
    rules = {name: Procedure({"f": 0.3}, estimator=each) for name, each in estimators.items()}
    table = evaluate(true_fit, rules, **SMALL).table().dropna()
    first, *others = (rows.advice.values for _, rows in table.groupby("procedure"))
    np.testing.assert_allclose(others, [first, first], rtol=1e-8)
    right = evaluate(true_fit, Procedure({"f": 0.3}, estimator={"indices": ["survey"]}), **SMALL)
    assert (first[::3] > 1.05 * grid(right, "advice")[1]).all()
    with pytest.raises(pya4a.Error, match=r"estimator: fmodel.*Did you mean 'age'"):
        evaluate(true_fit, Procedure({"f": 0.3}, estimator={"fmodel": "~agee"}))


def features(world):
    stock, indices, variances = world.stock, world.indices, 0.5 + 0 * world.stock.catch_n
    fishable = world.cpue.replace(kind="fishable")
    return {
        "covariates": {"qmodel": "~factor(age) + nao", "covar": world.covar},
        "total catch": {"total_catch_sd": pd.Series(0.05, stock.years)},
        "weights": {
            "stock": stock.replace(catch_n_var=variances + variances.age / 6),
            "indices": {"survey": indices["survey"].replace(index_var=0.7)},
        },
        "fishable": {"indices": indices | {"cpue": fishable}},
        "curve": {"srmodel": "~bevholt(CV=0.3)", "closed_years": []},
        "defaults": {"fmodel": None, "n1model": None},
        "smoothing": {"fmodel": SMOOTH, "smoothing": "auto"},
        "states": {"fmodel": None, "preset": "state-space"},
    }


@pytest.mark.parametrize(
    "feature",
    [
        *("covariates", "total catch", "weights", "fishable", "curve"),
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in ("defaults", "smoothing", "states")
        ),
    ],
)
def test_each_feature_of_the_model_is_refitted_through_a_closure(world, feature):
    given = {"stock": world.stock, "indices": world.indices, **TRUE_FORMULAS, "fmodel": SMOOTH}
    fit = pya4a.sca(**given | features(world)[feature])
    rule = Procedure(lambda view: {"f": float(fit.fbar[-1]) * (view.year != 2015)})
    table = evaluate(fit, rule, horizon=5, draws=3, executor=1).table().dropna()
    assert not table.failed.any()
    assert (table.query("year == 2015").catch == 0).all()
    se = fit.table().query("quantity == 'ssb'").se_log.iloc[-1]  # Unseen recruits add to this.
    assert abs(np.log(table.ssb_expected / table.ssb)).median() < se + 0.1


def test_a_failed_refit_leaves_the_last_advice_and_is_counted(true_fit, failed_fit, tmp_path):
    def estimator(stock, indices):
        return (
            failed_fit.stock
            if stock.years[-1] == 2014
            else true_fit.update(stock=stock, indices=indices)
        )

    with pytest.warns(pya4a.FitWarning, match="Of 9 refits, 3 failed") as caught:
        result = evaluate(true_fit, Procedure({"f": 0.3}, estimator=estimator), **SMALL)
    assert len(caught) == 1
    assert grid(result, "failed").all(axis=1).tolist() == [False, False, True, False]
    np.testing.assert_array_equal(*grid(result, "advice")[1:3])
    assert result.performance(fmsy=1, ssbmsy=1).failed.item() == 1 / 3
    pya4a.write_report(result, tmp_path / "loop.html")
    assert "3 of 9 refits failed" in (tmp_path / "loop.html").read_text("utf-8")


def test_a_failed_refit_is_tried_again_from_the_last_estimates(true_fit):
    def estimator(stock, indices):
        stalls = (
            {"method": lambda _, x, **__: pd.Series({"x": x})} if stock.years[-1] > 2013 else {}
        )
        return true_fit.update(stock=stock, indices=indices, **stalls)

    result = evaluate(true_fit, Procedure({"f": 0.3}, estimator=estimator), **SMALL)
    usual = evaluate(true_fit, Procedure({"f": 0.3}), **SMALL)
    np.testing.assert_allclose(grid(result, "advice"), grid(usual, "advice"), rtol=1e-5)
    assert "0 failed. 6 converged only when tried again" in " ".join(result.notes)


def test_the_index_rule_follows_the_trend(true_fit):
    seen = {}

    def watched(view):
        seen[view.year] = view.indices["cpue"].index.values
        return pya4a.IndexRule("cpue")(view)

    result = evaluate(true_fit, Procedure(watched, estimator=None), horizon=3, draws=1)
    catch = grid(result, "catch")[:, 0]
    trends = [each[-2:].mean() / each[-5:-2].mean() for each in seen.values()]
    np.testing.assert_allclose(catch[1:] / catch[:-1], trends)
    with pytest.raises(pya4a.DataError, match="needs the name of its index"):
        evaluate(true_fit, Procedure(pya4a.IndexRule(), estimator=None))


def test_the_index_rule_has_the_cap_of_ices_only_with_max_change(true_fit):
    rule = pya4a.IndexRule("cpue")
    rules = {"capped": Procedure(rule, estimator=None, max_change=0.2)}
    rules["plain"] = Procedure(rule, estimator=None)
    table = evaluate(true_fit, rules, horizon=6, draws=20).table().dropna(subset="advice")
    changes = table.groupby(["procedure", "iter"], sort=False).advice.pct_change().abs()
    assert changes[table.procedure == "capped"].max() == pytest.approx(0.2)
    assert changes[table.procedure == "plain"].max() > 0.25


def test_a_stock_cannot_be_observed(true_fit):
    with pytest.raises(pya4a.NotApplicableError, match="cannot simulate the data of future years"):
        evaluate(true_fit.stock, Procedure({"f": 0.2}))


@pytest.mark.slow
def test_workers_give_the_same_result_with_a_lambda(true_fit):
    share = 0.1
    procedure = Procedure(lambda view: {"catch": share * view.ssb}, max_change=0.3)
    alone = evaluate(true_fit, procedure, executor=1, **SMALL).table()
    with ThreadPoolExecutor(3) as threads:
        for executor in (2, threads):
            table = evaluate(true_fit, procedure, executor=executor, **SMALL).table()
            pd.testing.assert_frame_equal(table, alone, check_exact=True)


ON_DASK = """
import sys
import pya4a
from dask.distributed import Client
from tests.simulation import TRUE_FORMULAS, simulate

if __name__ == "__main__":
    world = simulate()
    fit = pya4a.sca(world.stock, world.indices, **TRUE_FORMULAS)
    procedure = pya4a.Procedure(lambda view: {"catch": 0.1 * view.ssb})
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        result = pya4a.evaluate(fit, procedure, draws=30, executor=client, checkpoint=sys.argv[1])
    result.table().to_pickle(sys.argv[2])
"""


@pytest.mark.slow
@needs("posix", os.name == "posix")  # It kills a process group.
def test_a_killed_run_on_dask_resumes(world, tmp_path):
    needed_module("distributed")
    (script := tmp_path / "run.py").write_text(ON_DASK)
    command = [sys.executable, script, tmp_path / "kept", tmp_path / "table.pkl"]
    environment, kept = (
        os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        tmp_path / "kept/refits.jsonl",
    )
    with subprocess.Popen(command, env=environment, start_new_session=True) as first:
        while first.poll() is None and not (kept.exists() and kept.read_bytes().count(b"\n") > 90):
            time.sleep(0.02)
        os.killpg(first.pid, signal.SIGKILL)
    assert not (tmp_path / "table.pkl").exists()
    subprocess.run(command, env=environment, check=True)
    lines = kept.read_text().splitlines()[1:]
    keys = [line.split('"')[3] for line in lines if line.count("{") == line.count("}") > 0]
    # Nothing was fitted twice. In the first year all draws have the same data.
    assert len(keys) == len(set(keys)) == 1 + 19 * 30
    fit = pya4a.sca(world.stock, world.indices, **TRUE_FORMULAS)
    alone = evaluate(fit, Procedure(lambda view: {"catch": 0.1 * view.ssb}), draws=30, executor=1)
    pd.testing.assert_frame_equal(
        pd.read_pickle(tmp_path / "table.pkl"), alone.table(), check_exact=True
    )


@pytest.mark.parametrize("intermediate", [{"catch": 30_000}, {"f": 0}, {"f_multiplier": 0.5}])
def test_the_first_advice_is_that_of_catch_options(true_fit, intermediate):
    result = evaluate(
        true_fit, Procedure({"f": 0.3}), intermediate=intermediate, horizon=1, draws=2
    )
    options = pya4a.catch_options(true_fit, fmsy=0.3, intermediate=intermediate)
    np.testing.assert_allclose(grid(result, "advice")[1], options.catch["Fmsy"])


def test_an_estimators_own_data_are_named(world, true_fit):
    indices = true_fit.model.indices | {"survey": world.indices["survey"].window(start=2005)}
    other = true_fit.model.update(stock=world.stock.replace(minfbar=2), indices=indices)
    with pytest.warns(
        pya4a.DataWarning, match="its own Fbar ages or plus group, index survey, but"
    ):
        evaluate(true_fit, Procedure({"f": 0.3}, estimator=other), horizon=1, draws=1)
    with pytest.raises(pya4a.DataError, match="index survey cannot be set"):
        evaluate(true_fit, Procedure({"f": 0.3}, estimator={"indices": indices}))
    peel = true_fit.model.peel(2010, hold_k=True, hide_last=False)
    notes = evaluate(true_fit, Procedure({"f": 0.3}, estimator=peel), horizon=1, draws=1).notes
    assert "its own" not in " ".join(notes)


def test_a_year_in_a_formula_is_warned_of(true_fit):
    frozen = {"fmodel": "~factor(age) + s(pmin(year, 2011), k=6)"}
    with pytest.warns(pya4a.DataWarning, match=r"names the year 2011.*write max\(year\) - 2"):
        evaluate(true_fit, Procedure({"f": 0.3}, estimator=frozen), horizon=1, draws=1)
