"""SAM's method of forecast, against the fit's own intervals and against steps made by hand."""

import numpy as np
import pytest

import pya4a
from pya4a import DataError, NotApplicableError, catch_options, forecast
from tests.state_space_simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::pya4a.DataWarning", "ignore::pya4a.FitWarning")
LAST = 2019
SAM = {
    "fmodel": '~rw(year, by=pmin(age, 5), cor="ar1")',
    "srmodel": "~rw(year)",
    "qmodel": "~factor(age)",
    "vmodel": "~1",
    "process": "~1",
    "executor": 1,
}


@pytest.fixture(scope="module")
def truth():
    truth = simulate("sam", 1, ages=6, years=25)
    changing = np.linspace(0.7, 1.3, 25)
    stock = truth.stock
    truth.stock = stock.replace(m=stock.m * changing, stock_wt=stock.stock_wt * changing)
    return truth


@pytest.fixture(scope="module")
def fit(truth):
    return pya4a.sca(truth.stock, truth.indices, **SAM)


def paths(fit, **settings):
    return forecast(fit, method="sam", **{"draws": 4000} | settings)


def median(values, year):
    return values.sel(year=year).median("iter").item()


def log_sd(values, year):
    return np.log(values.sel(year=year)).std("iter").values


def parameter(fit, part):
    [name] = [name for name in fit.params.index if part in name]
    return fit.params[name]


def test_the_base_year_has_the_fits_estimates_and_their_uncertainty(fit):
    future = paths(fit, f_multiplier=1)
    table = fit.table().set_index(["quantity", "year"])
    for name in ("ssb", "fbar"):
        row = table.loc[name, LAST]
        assert median(getattr(future, name), LAST) == pytest.approx(row.estimate, rel=0.02)
        se = np.log(row.upper / row.estimate) / 1.96
        assert log_sd(getattr(future, name), LAST) == pytest.approx(se, rel=0.05)
    np.testing.assert_allclose(future.ssb.sel(year=LAST - 1), fit.ssb.sel(year=LAST - 1).item())


def test_f_and_survival_take_steps_with_the_fitted_sds(fit):
    future = paths(fit, f_multiplier=1)
    steps = np.log(future.harvest.sel(year=LAST + 2) / future.harvest.sel(year=LAST + 1))
    sd, correlation = np.exp(parameter(fit, "5)):log sd")), parameter(fit, ":cor")
    lags = abs(np.subtract.outer(*2 * [np.minimum(np.arange(6), 4)]))
    np.testing.assert_allclose(np.cov(steps), sd**2 * correlation**lags, atol=0.08 * sd**2)

    # SAM ages the fish with the M of the year that they arrive in.
    z = future.harvest.sel(age=2, year=LAST) + future.m.sel(age=2, year=LAST + 1)
    expected = future.stock_n.sel(age=2, year=LAST) * np.exp(-z)
    errors = np.log(future.stock_n.sel(age=3, year=LAST + 1) / expected)
    assert abs(errors.mean()) < 0.005
    assert errors.std() == pytest.approx(np.exp(parameter(fit, "process:")), rel=0.05)


def test_without_noise_a_multiplier_is_of_each_paths_base_year(fit):
    future = paths(fit, f_multiplier=[0.5, 0.5], f_noise=False, draws=10)
    base = future.harvest.sel(year=LAST).values
    np.testing.assert_allclose(future.harvest.sel(year=LAST + 2), 0.5 * base)


def test_recruits_and_biology_have_sams_default_years(fit):
    future = paths(fit, f=0.2, draws=300)
    drawn = np.unique(future.stock_n.sel(age=1, year=LAST + 1))
    np.testing.assert_allclose(drawn, np.sort(fit.recruitment[-10:]))
    weights = fit.model.stock.stock_wt
    np.testing.assert_allclose(future.stock_wt.sel(year=LAST + 2), weights[:, -5:].mean("year"))
    np.testing.assert_allclose(future.stock_wt.sel(year=LAST), weights[:, -1])


def test_a_chosen_selectivity_is_the_mean_f_over_its_fbar(fit):
    future = paths(fit, f=0.2, years={"selectivity": 3}, draws=10)
    mean = fit.stock.harvest[:, -3:].mean("year")
    selectivity = (future.harvest / future.fbar).sel(year=LAST + 1)
    np.testing.assert_allclose(selectivity / (mean / mean[2:].mean()), 1)


def test_one_factor_meets_each_target_at_the_median(fit):
    ssb = 1.1 * fit.ssb[-1].item()
    targets = {"f": {LAST: 0.3, LAST + 3: 0.1}, "catch": {LAST + 1: 9000}, "ssb": {LAST + 2: ssb}}
    future = paths(fit, **targets, f_noise=False, draws=101)
    assert median(future.fbar, LAST) == pytest.approx(0.3)
    assert median(future.catch, LAST + 1) == pytest.approx(9000)
    assert median(future.ssb, LAST + 3) == pytest.approx(ssb)
    assert log_sd(future.catch, LAST + 1) > 0.05
    assert log_sd(future.fbar, LAST + 3) == pytest.approx(log_sd(future.fbar, LAST))


def test_an_exact_catch_is_each_paths_own_and_its_f_carries_on(fit):
    future = paths(fit, catch={LAST + 1: 9000}, f=0.2, exact=True, f_noise=False, draws=50)
    np.testing.assert_allclose(future.catch.sel(year=LAST + 1), 9000)
    assert log_sd(future.fbar, LAST + 2) == pytest.approx(log_sd(future.fbar, LAST + 1))


def test_fishing_resumes_after_a_closed_year(fit):
    assert median(paths(fit, f=[0, 0.2], draws=11).fbar, LAST + 2) == pytest.approx(0.2)


@pytest.mark.parametrize("base_year", [LAST - 1, LAST])
def test_the_table_has_the_medians_of_the_forecast(fit, base_year):
    settings = {"base_year": base_year, "intermediate": {"f_years": 3, "max_catch": 5000}}
    points = {"fmsy": 0.25, "blim": 0.9 * fit.ssb[-1].item()}
    rows = {"Safe": {"risk": 0.05}}
    table = catch_options(fit, method="sam", points=points, scenarios=rows, **settings)
    future = paths(fit, f=0.25, horizon=2, draws=1000, **settings)
    assert median(future.catch, LAST + 1) == pytest.approx(5000)
    assert table.catch["Fmsy"] == pytest.approx(median(future.catch, LAST + 2))
    assert table.ssb["Fmsy"] == pytest.approx(median(future.ssb, LAST + 3))
    assert table.ssb["SSB = Blim"] == pytest.approx(points["blim"])
    assert table.below_blim["Safe"] == 0.05
    assert table.notes[0].startswith(f"The catch and F are of {LAST + 2}")
    assert table.assumptions.year.min() == base_year


def test_an_extra_year_is_both_the_base_year_and_the_intermediate_one(truth):
    catch = truth.stock.catch_n.where(truth.stock.catch_n.year < LAST)
    fit = pya4a.sca(truth.stock.replace(catch_n=catch), truth.indices, extra_year=True, **SAM)
    future = paths(fit, f=0.2, intermediate={"catch": 9000}, horizon=1)
    assert future.years[-1] == LAST + 1
    assert median(future.catch, LAST) == pytest.approx(9000)
    assert median(future.ssb, LAST) == pytest.approx(fit.ssb.sel(year=LAST).item(), rel=0.02)


def test_a_modelled_weight_is_drawn_for_each_path(truth):
    noise = np.random.default_rng(2).lognormal(0, 0.1, truth.stock.stock_wt.shape)
    stock = truth.stock.replace(stock_wt=truth.stock.stock_wt * noise)
    fit = pya4a.sca(stock, truth.indices, biology={"stock_wt": "~field()"}, **SAM)
    weights = paths(fit, f=0.2).stock_wt
    estimated = fit.stock.stock_wt.sel(year=LAST)
    np.testing.assert_allclose(weights.sel(year=LAST).median("iter"), estimated, rtol=0.01)
    assert (log_sd(weights, LAST + 3) > log_sd(weights, LAST)).all()
    with pytest.raises(DataError, match=f"runs to {LAST + 10}"):
        paths(fit, f=0.2, horizon=11)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"base_year": LAST - 2}, f"last year, {LAST}, or else {LAST - 1}"),
        ({"replace_recruits": 1}, f"give base_year={LAST - 1}"),
        ({"recruitment": "bevholt"}, "uses no curve"),
        ({"recruitment_years": [1900]}, "must be among"),
        ({"catch": {LAST - 1: 100}}, f"from {LAST}. {LAST - 1} is too early"),
        ({"catch": {LAST + 1: np.ones(4000)}}, "must be a number"),
        ({"exact": "yes"}, "exact must be True or False"),
    ],
)
def test_a_bad_setting_is_named(fit, settings, message):
    with pytest.raises(DataError, match=message):
        paths(fit, f=0.2, **settings)


def test_a_plain_fit_is_refused(true_fit):
    with pytest.raises(NotApplicableError, match='method="sam" cannot be used with A4aFit'):
        paths(true_fit, f=0.2)


@pytest.mark.slow
def test_a_closed_loop_first_gives_the_tables_advice(fit, tmp_path):
    settings = {"method": "sam", "draws": 200, "intermediate": {"f_years": 3}, "base_year": LAST}
    procedure = pya4a.Procedure({"f": 0.25}, forecast=settings)
    result = pya4a.evaluate(fit, procedure, horizon=2, draws=2, executor=1, checkpoint=tmp_path)
    advice = result.table().set_index("year").advice
    expected = catch_options(fit, fmsy=0.25, **settings).catch["Fmsy"]
    np.testing.assert_allclose(advice[LAST + 2], expected, rtol=1e-4)
    assert advice[LAST + 3].nunique() == 2
    assert any("does not keep the fits behind SAM's method" in note for note in result.notes)


@pytest.mark.parametrize(("method", "year"), [({"method": "sam"}, LAST), ({}, LAST + 1)])
def test_the_inputs_name_the_year_of_their_numbers(fit, method, year):
    table = catch_options(fit, fmsy=0.2, years=2, intermediate={"f": 0.2}, **method)
    assert f"Inputs by age, with the numbers of {year}" in repr(table)
    at_age_3 = forecast(fit, years=2, f=0.2, **method).stock_n.sel(age=3, year=year)
    assert table.inputs.stock_n[3] == pytest.approx(float(np.median(at_age_3)), rel=0.05)
