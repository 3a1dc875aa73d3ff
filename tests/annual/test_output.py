"""What a run of the example writes, against a fit and a forecast that are made in Python."""

import base64
import hashlib
import html
import json
import re
from xml.etree import ElementTree

import docx
import numpy as np
import pandas as pd
import pytest

import pya4a
from tests.annual.conftest import copy_example, edit, run

NAME = 'Cod <b>&amp; "=1+1" {{ 7*7 }} Ø'
POINTS = {"fmsy": 0.25, "fmsy_lower": 0.16, "fmsy_upper": 0.37, "blim": 5e4, "btrigger": 7e4}
PYTHON = r"range\(|\{'|<A4a|\bNone\b|\bTrue\b|\bFalse\b|\bnan\b|np\.|array\(| at 0x"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("example")


@pytest.fixture(scope="module")
def outcome(folder):
    file = copy_example(folder)
    edit(file, '"A simulated stock"', json.dumps(NAME))
    edit(file, "[previous]", f"[sag]\nContactPerson = {json.dumps(NAME + chr(7))}\n[previous]")
    return run(file)


@pytest.fixture(scope="module")
def separate(folder, outcome):
    """The same assessment, from tables that pandas has joined."""

    def table(name):
        parts = [folder / f"input/{part}/{name}.csv" for part in ("until_2024", "2025")]
        joined = pd.concat(pd.read_csv(part, index_col="year") for part in parts).T
        return joined.set_axis([int(age.rstrip("+")) for age in joined.index])

    slots = ("landings_n", "discards_n", "landings_wt", "discards_wt", "stock_wt")
    biology = pd.read_csv(folder / "input/2025/biology.csv")
    stock = pya4a.Stock(
        **{slot: table(slot) for slot in slots},
        **{name: biology[name].tolist() for name in ("m", "mat")},
        minfbar=3,
        maxfbar=6,
    )
    timings = {"spring": 0.25, "autumn": 0.8}
    indices = {name: pya4a.Index(table(f"index_{name}"), startf=at) for name, at in timings.items()}
    fit = pya4a.sca(
        stock,
        indices,
        fmodel="~factor(pmin(age, 5)) + s(year, k=8)",
        qmodel="~factor(pmin(age, 4))",
        n1model="~factor(age)",
        vmodel="~1",
    )
    scenarios = pya4a.catch_options(
        fit,
        points=POINTS,
        recruitment_years=range(2011, 2026),
        intermediate={"f_years": 3, "max_catch": 42_000},
        previous_tac=42_000,
        previous_catch=outcome.change.catch.iloc[0],
    )
    return fit, scenarios


def test_the_checks_of_the_example_pass(outcome):
    assert set(outcome.checks.table.verdict) == set(outcome.input_checks.verdict) == {"passed"}
    assert not outcome.notes


def test_the_tables_hold_the_unrounded_results(folder, outcome, separate):
    fit, scenarios = separate

    def read(name, index="Year"):
        return pd.read_csv(folder / f"{name}.csv", index_col=index)

    np.testing.assert_allclose(read("output/catch_scenarios", 0), scenarios, rtol=1e-6, atol=1e-8)
    assert outcome.advice == pytest.approx(scenarios.catch["MSY approach"])
    assert list(read("data/catage")) == ["1", "2", "3", "4", "5", "6", "7+"]
    for name, table in {
        "data/catage": fit.model.stock.catch_n,
        "data/datage": fit.model.stock.discards_n,
        "data/wstock": fit.model.stock.stock_wt,
        "data/survey_autumn": fit.model.indices["autumn"].index,
        "output/natage": fit.stock_n,
        "output/fatage": fit.harvest,
    }.items():
        np.testing.assert_allclose(read(name), table.T, rtol=1e-6)

    summary = read("output/summary")
    ssb = fit.table().query("quantity == 'ssb'")[["estimate", "lower", "upper"]]
    np.testing.assert_allclose(
        summary.loc[:2025, ["ssb", "ssb_lower", "ssb_upper"]], ssb, rtol=1e-6
    )
    np.testing.assert_allclose(summary.discards[:-1], fit.model.stock.discards)
    future = pya4a.forecast(fit, f=0.2, recruitment_years=range(2011, 2026)).window(2026, 2026)
    assert summary.loc[2026].dropna().to_dict() == pytest.approx(
        {"ssb": future.ssb.item(), "recruitment": future.recruitment.item()}
    )


def test_the_fit_and_the_record_can_be_read_back(folder, outcome):
    assert pya4a.load(folder / "model/fit.nc").nlogl == pytest.approx(outcome.fit.nlogl)
    np.testing.assert_allclose(
        pya4a.read_r(folder / "model/fit.RData")["stock"].ssb, outcome.fit.ssb
    )
    record = json.loads((folder / "model/record.json").read_text("utf-8"))
    assert {"assessment.toml", "last_year.toml", "input/2025/stock_wt.csv"} < set(record["inputs"])
    for name, digest in (record["inputs"] | record["written"]).items():
        assert hashlib.sha256((folder / name).read_bytes()).hexdigest() == digest
    assert record["versions"]["pya4a"] == pya4a.__version__


def test_the_standard_graphs_have_the_summary_and_keep_text_as_text(folder, outcome):
    root = ElementTree.parse(folder / "output/sag.xml").getroot()
    assert root.findtext("ContactPerson") == NAME + " "
    facts = ("AssessmentYear", "Fage", "FMSY", "MSYBtrigger", "RecruitmentUnits", "StockSizeUnits")
    assert [root.findtext(name) for name in facts] == ["2026", "3-6", "0.25", "70000", "NE3", "t"]
    years = root.findall("Fish_Data")
    assert [float(year.findtext("StockSize")) for year in years] == outcome.summary.ssb.tolist()
    assert float(years[0].findtext("High_FishingPressure")) == outcome.summary.fbar_upper[2000]
    assert [each.tag for each in years[-1]] == ["Year", "Recruitment", "StockSize"]


def test_the_page_and_the_word_file_say_the_same(folder, outcome):
    page = (folder / "report/report.html").read_text("utf-8")
    word = docx.Document(folder / "report/report.docx")

    def in_page(tags):
        found = re.findall(rf"<(?:{tags})\b[^>]*>(.*?)</(?:{tags})>", page)
        return [html.unescape(each) for each in found]

    def in_word(style):
        return [each.text for each in word.paragraphs if each.style.name == style]

    assert in_page("h1") == in_word("Title") == [f"{NAME} (example)"]
    assert in_page("h2") == in_word("Heading 1")
    assert in_page("h2")[:5] == [
        "Advice", "The stock", "Catch scenarios", "Why the advice changed", "The inputs"
    ]  # fmt: skip
    cells = {cell.text for table in word.tables for row in table.rows for cell in row.cells}
    assert set(in_page("td")) <= cells

    images = [base64.b64decode(each) for each in re.findall(r"image/png;base64,([^\"]+)", page)]
    assert images == [path.read_bytes() for path in sorted(folder.glob("report/*.png"))]
    assert len(word.inline_shapes) == len(images) > 15

    advice = f"{outcome.advice:,.0f}"
    assert f"is to be at most {advice} t." in in_page("p")[0]
    assert {advice, "Catch 2027 (t)", "SSB 2028 (t)", "Advice change"} <= cells
    assert not re.search(PYTHON, " ".join([*cells, *(each.text for each in word.paragraphs)]))
