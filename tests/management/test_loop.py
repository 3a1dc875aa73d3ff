"""The truth, the rules and the statistics of the closed loop, with estimators that do not refit."""

import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a import IcesRule, Procedure, Shortcut, evaluate
from tests.test_every_verb import result as result_of

MSY = {"fmsy": 0.3, "ssbmsy": 3e4}


def perfect(rule, **settings):
    return Procedure(rule, estimator="perfect", **settings)


def grid(result, column):
    return result.table().pivot(index="year", columns="iter", values=column).to_numpy()


@pytest.mark.parametrize(
    "kind",
    [
        *("a4a", "curve", "prod", "draws", "avg"),
        *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("integ", "states", "fits")),
    ],
)
def test_with_perfect_knowledge_and_a_constant_f_the_loop_is_the_forecast(kind):
    source = result_of(kind)
    settings = {"seed": 4} | ({"draws": 7} if isinstance(source, pya4a.Fit) else {})
    settings |= {"recruitment": "resample"} if kind in ("a4a", "draws", "fits") else {}
    settings |= {"recruitment": "ricker"} if kind == "avg" else {}
    future = pya4a.forecast(source, f=0.15, intermediate=True, horizon=9, **settings)
    for horizon in (9, 4):  # A shorter run has the same first years.
        result = evaluate(source, perfect({"f": 0.15}), horizon=horizon, **settings)
        for column in ("ssb", "fbar", "catch", "landings"):
            expected = getattr(future, column).values[-10:][: horizon + 1]
            np.testing.assert_allclose(grid(result, column), expected, rtol=1e-9)
    assert not result.table().capped.any()
    assert np.isnan(grid(result, "advice")[0]).all()


def test_a_catch_that_cannot_be_taken_is_capped_and_reported(true_fit):
    result = evaluate(true_fit, perfect({"catch": 1e6}), horizon=3, draws=4, max_f=2)
    managed = result.table().query("year > 2014")
    assert managed.capped.all()
    assert (managed.fbar == 2).all()
    assert (managed.catch < 1e6).all()
    assert result.performance(**MSY).capped.item() == 1
    assert "could not be taken in 12 of 16 years, in 4 draws. F is capped at 2" in str(result.notes)


def test_the_shortcut_and_the_implementation_have_their_errors(true_fit):
    procedure = Procedure(lambda _: {"catch": 3000}, estimator=Shortcut(0.2, 0.6, bias=1.3))
    stock = true_fit.stock.replace(harvest_spwn=0)
    result = evaluate(stock, procedure, horizon=30, draws=300, implementation_cv=0.3)
    errors = np.log(grid(result, "ssb_expected") / grid(result, "ssb") / 1.3)[1:]
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.25), abs=0.012)
    assert (errors[1:] * errors[:-1]).mean() / errors.var() == pytest.approx(0.6, abs=0.03)
    taken = grid(result, "catch")[1:] / 3000
    assert (np.median(taken), taken.std() / taken.mean()) == pytest.approx((1, 0.3), abs=0.012)
    assert abs(np.corrcoef(errors.ravel(), taken.ravel())[0, 1]) < 0.04


def test_a_procedure_does_not_depend_on_the_others(true_fit):
    own, settings = (
        Procedure({"f": 0.3}, estimator=Shortcut()),
        {"draws": 5, "implementation_cv": 0.1},
    )
    alone = evaluate(true_fit, {"own": own}, **settings).table()
    others = {"first": Procedure({"f": 0.1}, estimator=Shortcut(0.5)), "own": own}
    among = evaluate({"b": true_fit.stock, "operating model": true_fit}, others, **settings)
    pd.testing.assert_frame_equal(among.table().tail(len(alone)).reset_index(drop=True), alone)
    assert among.performance(**MSY).index.names == ["operating_model", "procedure"]


def test_the_ices_rule_is_that_of_the_scenarios_and_of_a_users_function(true_fit):
    ssb = float(true_fit.ssb[-1])
    for blim in (None, 1.25 * ssb):
        settings = {"recruitment": "geomean", "draws": None}
        result = evaluate(true_fit, perfect(IcesRule(0.6, 2 * ssb, blim)), horizon=1, **settings)
        points = {"fmsy": 0.6, "btrigger": 2 * ssb, "blim": blim}
        advice = pya4a.catch_options(true_fit, points=points, **settings).catch["MSY approach"]
        assert result.table().advice.iloc[-1] == pytest.approx(advice)
    rules = {
        "built in": perfect(IcesRule(0.6, 2 * ssb)),
        "own": perfect(lambda view: {"f": 0.6 * min(1, view.ssb / (2 * ssb))}),
    }
    table = evaluate(true_fit.stock.replace(harvest_spwn=0), rules, horizon=5, draws=3).table()
    np.testing.assert_allclose(*(rows.catch for _, rows in table.groupby("procedure")))


def test_the_limit_on_change_and_the_interval(true_fit):
    asked = dict(zip(range(2015, 2021), [1e6, 1, 1, 0, 0, 500], strict=True))
    rule = perfect(lambda view: {"catch": asked[view.year]}, max_change=(0.5, 0.1))
    result = evaluate(true_fit, rule, horizon=3, draws=2)
    expected = grid(result, "catch")[0] * np.array([[1.1], [0.55], [0.275]])
    np.testing.assert_allclose(grid(result, "advice")[1:], expected)
    rule = perfect(lambda view: {"catch": asked[view.year]}, max_change=(None, 0.1))
    assert grid(evaluate(true_fit, rule, horizon=6, draws=2), "advice")[-2:, 0].tolist() == [0, 500]

    result = evaluate(true_fit, perfect({"f": 0.2}, interval=3), horizon=5, draws=2)
    assert (np.diff(grid(result, "advice")[1:, 0]) != 0).tolist() == [False, False, True, False]
    free, bound = (
        grid(evaluate(true_fit, perfect(IcesRule(0.1, each), max_change=0.01), draws=2), "advice")
        for each in (1e9, 0)
    )
    assert (free[1] < 0.01 * bound[1]).all()  # The limit is lifted below Btrigger.


def test_perfect_knowledge_stops_at_the_start_of_the_year(true_fit):
    views = []

    def rule(view):
        views.append((view.year, view.iter, view.stock, view.indices, view.previous))
        return {"f": 0.2}

    table = (
        evaluate(true_fit, perfect(rule), horizon=2, draws=2).table().set_index(["iter", "year"])
    )
    for year, draw, stock, indices, previous in views:
        assert stock.years[-1] == year
        assert stock.harvest.sel(year=year).isnull().all()
        assert float(stock.recruitment[-1]) == table.recruitment[draw, year]
        assert previous == pytest.approx(table.catch[draw, year - 1])
        assert {each.years[-1] for each in indices.values()} == {year - 1}


def test_the_statistics_follow_their_definitions(true_fit):
    def rule(view):
        return {"f": 0.9 * (view.ssb > 2.5e4)}

    result = evaluate(true_fit, Procedure(rule, estimator=Shortcut()), horizon=12, draws=21)
    rows = result.table().query("2017 <= year <= 2024")
    blim, by_draw = rows.ssb.quantile(0.2), rows.groupby("iter")
    below = rows.ssb < blim
    expected = {
        "prob1": below.mean(),
        "prob2": below.groupby(rows.iter).any().mean(),
        "prob3": below.groupby(rows.year).mean().max(),
        **by_draw[["catch", "ssb", "fbar"]].mean().median(),
        "catch_change": by_draw.catch.agg(lambda c: c.diff().abs().sum() / c[:-1].sum()).median(),
        "green": ((rows.ssb >= 2e4) & (rows.fbar <= 0.8)).mean(),
        "closed": (rows.advice == 0).mean(),
        "failed": 0,
        "capped": rows.capped.mean(),
    }
    found = result.performance(blim=blim, fmsy=0.8, ssbmsy=2e4, period=(2017, 2024))
    assert found.iloc[0].to_dict() == pytest.approx(expected)
    assert 0 < expected["closed"] < 1
    assert 0 < expected["green"] < 1
    assert "it never fails" in " ".join(found.notes)
    with pytest.raises(pya4a.DataError, match="within the managed years 2015-2026"):
        result.performance(period=(2014, 2020))


def risks_from(result, first, blim):
    rows = result.table().query(f"year >= {first}")
    below = rows.ssb < blim
    return {
        "prob1": below.mean(),
        "prob2": below.groupby(rows.iter).any().mean(),
        "prob3": below.groupby(rows.year).mean().max(),
        "ssb": rows.groupby("iter").ssb.mean().median(),
        "green": (~below).mean(),
    }


@pytest.mark.parametrize(
    ("kind", "intermediate", "unaffected"),
    [
        ("spawns first", {"f": 1.5}, 1),
        ("spawns first", False, 1),
        ("fished first", {"f": 1.5}, 0),
        ("fished first", False, 0),
        ("fished when young", False, 3),
        ("production", {"f": 0.5}, 1),
    ],
)
def test_by_default_only_an_ssb_that_a_rule_can_affect_is_judged(
    true_fit, kind, intermediate, unaffected
):
    stock, age = true_fit.stock.replace(harvest_spwn=0), true_fit.harvest.age
    young = {"harvest": stock.harvest.where(age == 1, 0), "mat": stock.mat.where(age > 3, 0)}
    source = {
        "spawns first": lambda: stock,
        "fished first": lambda: stock.replace(harvest_spwn=0.3),
        "fished when young": lambda: stock.replace(**young, minfbar=1),
        "production": lambda: result_of("prod"),
    }[kind]()
    result = evaluate(source, perfect({"f": 0}), horizon=6, draws=30, intermediate=intermediate)
    first, last = result.years[0], result.years[-1]
    blim = 1.01 * result.table().query(f"year == {first}").ssb.median()
    points = {"blim": blim, "ssbmsy": blim, "fmsy": 1}
    found, expected = result.performance(**points), risks_from(result, first + unaffected, blim)
    assert found.iloc[0][list(expected)].to_dict() == pytest.approx(expected)
    assert (f"before {first + unaffected}" in found.notes[0]) == (unaffected > 0)

    whole = result.performance(**points, period=(first, last))
    assert whole.iloc[0][list(expected)].to_dict() == pytest.approx(risks_from(result, first, blim))
    others = [name for name in found if name not in expected]
    np.testing.assert_array_equal(found[others], whole[others])


def test_a_stock_that_starts_below_blim_can_be_tuned(true_fit, tmp_path):
    stock = true_fit.stock.replace(harvest_spwn=0)
    settings = {"horizon": 5, "draws": 50, "intermediate": {"f": 1.5}}
    closed = evaluate(stock, perfect({"f": 0}), **settings)
    blim = 1.05 * grid(closed, "ssb")[1].max()
    assert closed.performance(blim=blim, period=(2015, 2019), **MSY).prob3.item() == 1
    assert pya4a.plot.trade_offs(closed, blim=blim).axes[0].lines[0].get_xdata() == [0]
    tuned = pya4a.tune(stock, lambda f: perfect({"f": f}), (0, 2), blim=blim, **settings)
    assert tuned.value > 0.1
    assert tuned.performance.prob3.item() == risks_from(tuned.evaluation, 2016, blim)["prob3"]
    pya4a.write_report(tuned, tmp_path / "plan.html")
    assert "no rule can affect the stock before 2016" in (tmp_path / "plan.html").read_text("utf-8")


def test_a_run_too_short_to_affect_the_ssb_has_no_risk(true_fit, tmp_path):
    stock = true_fit.stock.replace(harvest_spwn=0)
    result = evaluate({"early": stock, "late": true_fit}, perfect({"f": 0.2}), horizon=1, draws=5)
    found = result.performance(blim=2e4, **MSY)
    assert found.prob3.isna().tolist() == found.ssb.isna().tolist() == [True, False]
    assert "early: No rule can affect the stock by 2015" in found.notes[-1]
    with pytest.warns(pya4a.DataWarning, match="No rule can affect the stock"):
        pya4a.plot.trade_offs(result, blim=2e4)
    with pytest.raises(pya4a.DataError, match="Give a longer horizon"):
        pya4a.tune(stock, lambda f: perfect({"f": f}), (0, 1), blim=2e4, horizon=1, draws=5)
    pya4a.write_report(evaluate(stock, perfect({"f": 0.2}), horizon=1), tmp_path / "plan.html")
    assert "Give a longer horizon" in (tmp_path / "plan.html").read_text("utf-8")


@pytest.mark.parametrize("rises", [True, False])
def test_tuning_ends_within_1_percent_on_the_safe_side(true_fit, rises):
    def make(value):
        return Procedure({"f": value if rises else 0.1 / value}, estimator=Shortcut())

    settings = {"draws": 100, "horizon": 8, "recruitment": "bevholt"}
    tuned = pya4a.tune(true_fit, make, (0.05, 2), target=0.1, blim=2e4, **settings)

    def risk(value):
        return evaluate(true_fit, make(value), **settings).performance(blim=2e4, **MSY).prob3.item()

    assert risk(tuned.value) <= 0.1 < risk(tuned.value * (1.01 if rises else 0.99))
    assert tuned.performance.prob3.item() == risk(tuned.value) == tuned.trials[tuned.value]
    with pytest.raises(pya4a.DataError, match="do not bracket"):
        pya4a.tune(true_fit, make, (1.9, 2), target=0.1, blim=2e4, **settings)
    with pytest.raises(pya4a.DataError, match="give blim"):
        pya4a.tune(true_fit, make, (0.05, 2))


def test_an_error_in_a_rule_names_the_year_and_the_draw(true_fit):
    def rule(view):
        return {"f": 1 / (view.year + view.iter != 2016 + 3)}

    with pytest.raises(
        pya4a.DataError, match=r"mine: The rule failed for 2016 in draw 3. ZeroDiv"
    ) as caught:
        evaluate(true_fit, {"mine": perfect(rule)}, draws=3)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    with pytest.raises(pya4a.DataError, match=r"2015 in draw 1.*zero or more, not nan"):
        evaluate(true_fit, perfect(lambda _: {"catch": float("nan")}), draws=3)


@pytest.mark.parametrize(
    ("rule", "settings", "message"),
    [
        ({"landings": 1}, {}, "A rule must give"),
        ({"f": -1}, {}, "zero or more"),
        ({"f": 0.2}, {"estimator": None}, "so give a catch"),
        ({"f": 0.2}, {"estimator": "shortcut"}, "estimator is"),
        ({"f": 0.2}, {"estimator": Shortcut}, "estimator is"),
        ({"f": 0.2}, {"lag": 0}, "lag must be"),
        ({"f": 0.2}, {"max_change": 20}, "such as 0.2 for 20%"),
    ],
)
def test_a_bad_procedure_is_refused(rule, settings, message):
    with pytest.raises(pya4a.DataError, match=message):
        Procedure(rule, **settings)


def test_the_report_and_the_figures_show_names_as_text(true_fit, tmp_path):
    rules = {"<b>low</b> $x": perfect({"f": 0.1}), 0.5: Procedure({"f": 0.5}, estimator=Shortcut())}
    result = evaluate({"base": true_fit, "other": true_fit.stock}, rules, horizon=3, draws=5)
    pya4a.write_report(result, tmp_path / "loop.html", advice={"blim": 2e4})
    page = (tmp_path / "loop.html").read_text("utf-8")
    assert "&lt;b&gt;low" in page
    assert "<b>low" not in page
    assert page.count("<figure>") == 3
    points = [line.get_xydata()[0] for line in pya4a.plot.trade_offs(result).axes[0].lines]
    np.testing.assert_allclose(points, result.performance(**MSY)[["ssb", "catch"]])
