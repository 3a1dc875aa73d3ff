import base64
import html
import re
import subprocess
import sys
from xml.etree import ElementTree

import docx
import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a.assessment.fit import fitted_observations
from pya4a.report.page import Page, Section
from pya4a.report.pages import page_of
from pya4a.report.word import write_word
from tests.cli.test_fit import HAKE, command
from tests.simulation import TRUE_FORMULAS

NAMES = ["<script>alert(1)</script>", "$x_ and $y^"]


def texts_of(image):
    svg = ElementTree.fromstring(base64.b64decode(image.get_attribute("src").partition(",")[2]))
    return " ".join(svg.itertext())


@pytest.mark.slow
def test_a_report_stands_alone_and_keeps_names_as_text(tmp_path, world, open_page):
    indices = dict(zip(NAMES, [world.indices["survey"], world.cpue], strict=True))
    fit = pya4a.sca(world.stock.replace(name=NAMES[0]), indices, **TRUE_FORMULAS)
    pya4a.write_report(fit, tmp_path / "report.html", peels=3)
    page = open_page(tmp_path / "report.html")
    assert page.title() == f"a4a assessment of {NAMES[0]}"
    verdicts = page.inner_text("#verdicts")
    assert f"{pya4a.retro(fit, peels=3).mohns_rho['ssb']:.3f} over 3 peels" in verdicts
    (bubbles,) = page.query_selector_all("img[alt^='Standardized residuals']")
    for name in NAMES:
        assert f"MASE, {name}" in verdicts
        assert name in texts_of(bubbles)
    text = page.inner_text("body")
    assert "~factor(age) + poly(year, 3)" in text
    assert f"pya4a {pya4a.__version__}" in text
    assert "Not drawn" not in text


@pytest.mark.slow
def test_a_failed_fit_says_so_first(tmp_path, failed_fit, open_page):
    pya4a.write_report(failed_fit, tmp_path / "report.html")
    text = open_page(tmp_path / "report.html").inner_text("body")
    assert text.startswith("This fit did not converge")
    assert failed_fit.problems[0] in text


def test_figures_show_the_fits_own_numbers(hake_fit):
    ssb = pya4a.plot.trajectories(hake_fit).axes[0]
    np.testing.assert_allclose(ssb.lines[0].get_ydata(), hake_fit.ssb)
    assert ssb.get_ylabel() == "SSB (t)"
    pairs = pya4a.plot.stock_recruit(hake_fit).axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(pairs.T, [hake_fit.ssb[:-2], hake_fit.recruitment[2:]])


@pytest.mark.parametrize("name", ["residuals", "consistency", "leave_one_out", "profile"])
def test_the_figures_that_are_not_in_a_report(true_fit, name):
    shown = pya4a.profile(true_fit, "m", [0.9, 1]) if name == "profile" else true_fit
    figure = getattr(pya4a.plot, name)(shown)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert all(axes.has_data() for axes in figure.axes)


def test_importing_loads_nothing_heavy():
    heavy = "{'matplotlib', 'statsmodels', 'rpy2', 'jax', 'arviz', 'jinja2', 'distributed'}"
    code = f"import sys, pya4a.cli; print(sys.modules.keys() & {heavy})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.slow
def test_the_command_explores_into_a_sortable_page(tmp_path, open_page):
    formulas = [f"~s(pmin(age, 12), k=4) + s(year, k={k})" for k in (12, 4, 20)]
    flags = [word for formula in formulas for word in ("--fmodel", formula)]
    done = command("explore", HAKE, *flags, "--out", tmp_path, "--report", tmp_path / "all.html")
    assert (done.returncode, done.stderr) == (0, "")
    table = pd.read_csv(tmp_path / "models.csv")
    assert table.fmodel.tolist() == formulas
    page = open_page(tmp_path / "all.html")

    def order():
        return [
            int(text) for text in page.locator(".sortable tbody td:first-child").all_inner_texts()
        ]

    assert order() == table.sort_values("delta").index.tolist()
    for expected in ([1, 0, 2], [2, 0, 1]):
        page.get_by_role("button", name="Parameters").click()
        assert order() == expected


def test_a_fitted_panel_shows_the_observations_and_their_band(hake_fit):
    rows = fitted_observations(hake_fit).query("source == 'acoustic' and age == 4")
    figure = pya4a.plot.fitted(hake_fit, source="acoustic")
    (axes,) = [each for each in figure.axes if each.get_title() == "Age 4"]
    observed, fitted = axes.lines
    np.testing.assert_allclose(observed.get_xydata(), rows[["year", "observed"]])
    np.testing.assert_allclose(fitted.get_xydata(), rows[["year", "fitted"]])
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((rows.fitted * np.exp(1.96 * rows.sd)).max())


@pytest.fixture(scope="module")
def fit_with_a_single_year(world):
    once = world.indices["survey"].window(start=2010, end=2010)
    formulas = TRUE_FORMULAS | {"qmodel": "~factor(age)", "vmodel": "~1"}
    indices = {"survey": world.indices["survey"], NAMES[1]: once}
    return pya4a.sca(world.stock, indices, sd={NAMES[1]: 0.2}, **formulas)


def test_a_single_observation_has_a_band_that_shows(fit_with_a_single_year):
    axes = pya4a.plot.fitted(fit_with_a_single_year, source=NAMES[1]).axes[0]
    assert (np.ptp(axes.collections[0].get_paths()[0].vertices, axis=0) > 0).all()


def test_the_report_embeds_the_figures_of_the_plot_module(fit_with_a_single_year):
    fit = fit_with_a_single_year
    page = page_of(fit, peels=1, hold_k=False, advice={}, executor=1, second_opinion=False)
    images = {
        block["caption"]: block["image"]
        for section in page.sections
        for block in section.blocks
        if block["kind"] == "figure"
    }
    alone = Section("")
    alone.figure("", pya4a.plot.fitted, fit, source="survey")
    assert images["Observed and fitted: survey"] == alone.blocks[0]["image"]
    # A source with one year has fitted values, but no standardized residuals.
    assert f"Observed and fitted: {NAMES[1]}" in images
    bubbles = images["Standardized residuals."].decode()
    assert ">survey<" in bubbles
    assert "x_" not in bubbles


def text_of(page):
    """Return all the words of a page that a reader sees."""
    return re.sub(r"(?s)<(style|script)>.*?</\1>|<[^>]+>", " ", page.read_text("utf-8"))


def test_no_python_shows_in_a_report_of_advice(tmp_path, hake_fit):
    advice = {
        "points": {"fmsy": 0.25, "btrigger": 5e5},
        "recruitment": pya4a.Hockey(5.0, 3e5),
        "years": {"biology": range(2001, 2006)},
        "intermediate": {"f": 0.18152867985988538},
    }
    pya4a.write_report(hake_fit, tmp_path / "a.html", peels=1, second_opinion=False, advice=advice)
    text = html.unescape(text_of(tmp_path / "a.html"))
    assert "biology 2001-2005" in text
    assert "a hockey stick (slope 5" in text
    assert not re.search(r"range\(|\{'|Hockey\(|False|0\.18152", text)
    advised = re.search(r"at most ([\d,]+) t", text)[1]
    assert re.search(rf"MSY approach +{advised} ", text)


def test_a_closed_loops_report_has_periods_and_the_error_of_estimation(tmp_path, hake_fit):
    procedures = {
        "Biased": pya4a.Procedure(pya4a.IcesRule(0.2, 5e5), estimator=pya4a.Shortcut(0, bias=1.25)),
        "Refitted": pya4a.Procedure({"f": 0.18152867985988538}, estimator=hake_fit, interval=6),
    }
    result = pya4a.evaluate(hake_fit, procedures, recruitment="hockey", horizon=12, draws=3)
    pya4a.write_report(result, tmp_path / "a.html", advice={"blim": 3e5})
    text = html.unescape(text_of(tmp_path / "a.html"))
    medium = result.performance(blim=3e5, period=(2016, 2020)).catch["Biased"]
    assert re.search(rf"Medium term: 2016-2020.*?{medium:,.0f}.*Long term: 2021-2022", text, re.S)
    assert re.search(r"Biased +\+25% +\+25% +\+25%", text)
    assert not re.search(r"<A4a|\{'|IcesRule\(|0\.18152|None|is constant", text)


def test_an_exploration_shows_the_users_labels_and_its_problems(hake_fit):
    formulas = {"Smooth": hake_fit.model.fmodel, "Free": "~factor(age) * factor(year)"}
    with pytest.warns(pya4a.FitWarning):
        tried = pya4a.explore(hake_fit, {"fmodel": formulas, "m": [0.2, 0.3]}, executor=1)
    legend = [text.get_text() for text in pya4a.plot.trajectories(tried).legends[0].texts]
    assert sorted(legend) == ["Model 0: Smooth, m 0.2", "Model 1: Smooth, m 0.3"]
    assert f"Model 2: {tried.table.problems[2][:30]}" in repr(tried)


def test_a_stock_with_estimates_is_drawn_beside_fits(tmp_path, hake_fit):
    pya4a.write_report({"Ours": hake_fit, "Theirs": hake_fit.stock}, tmp_path / "a.html")
    [image] = re.findall(r"base64,([^\"]+)", (tmp_path / "a.html").read_text("utf-8"))
    assert ">Theirs<" in base64.b64decode(image).decode()


def test_a_table_wider_than_a_word_page_is_split_and_loses_nothing(tmp_path):
    page = Page("Wide", image_format="png")
    table = pd.DataFrame({"year": [2001], **{f"{age}": [1e9 + age] for age in range(30)}})
    page.section("Numbers").table("At age", table)
    write_word(page, tmp_path / "a.docx")
    parts = docx.Document(tmp_path / "a.docx").tables
    assert len(parts) > 1
    assert all(
        sum(column.width for column in part.columns) <= docx.shared.Mm(170.1) for part in parts
    )
    cells = [cell.text for part in parts for cell in part.rows[1].cells[1:]]
    assert cells == [f"{1e9 + age:,.0f}" for age in range(30)]
