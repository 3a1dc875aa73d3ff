"""Tables that an assessor can read."""

import numpy as np
import pandas as pd
import pytest

import pya4a
from pya4a.report.page import Section
from pya4a.report.pages import page_of


def shown(name, values):
    section = Section("")
    section.table("", pd.DataFrame({name: values}))
    (block,) = section.blocks
    return block["columns"][0], [row[0]["text"] for row in block["rows"]]


@pytest.mark.parametrize(
    ("name", "values", "heading", "texts"),
    [
        ("ssb", [2121494.2, 999.6, 41.27, np.nan], "SSB", ["2,121,494", "1,000", "41", ""]),
        ("catch", [41.27, 3.456], "Catch", ["41.3", "3.46"]),
        ("fbar", [0.2, 0.0, 0.09996, 2.39e-11], "Fbar", ["0.20", "0", "0.100", "2.39e-11"]),
        ("estimate", [-1.9, np.inf, 1e300], "Estimate", ["-1.90", "inf", "1.00e+300"]),
        ("last_year", [2008, 2007], "Last year", ["2008", "2007"]),
        ("runs", [13.0, np.nan], "Runs", ["13", ""]),
        ("nobs", [12345], "Observations", ["12345"]),
        ("aic", [1371.174, np.nan], "AIC", ["1,371.17", ""]),
        ("runs_p", [3.6e-6, 0.0329], "Runs p-value", ["<0.001", "0.033"]),
        ("catch_change", [-1.0, 0.0182], "Catch change", ["-100%", "+1.82%"]),
        ("below_blim", [0, 1e-4, 0.05, 0.9999], "Below Blim", ["0%", "<0.1%", "5.0%", ">99%"]),
        ("ssb_ratio_lower", [0.5], "Relative SSB, lower", ["0.50"]),
        ("mohns_rho_ssb", [0.07421], "Mohn's rho, SSB", ["0.074"]),
        ("qmodel[ibts_q1]", ["~1"], "Catchability model, ibts_q1", ["~1"]),
        ("Fbar (per year)", [True, None], "Fbar (per year)", ["yes", ""]),
    ],
)
def test_a_column_is_written_for_a_reader(name, values, heading, texts):
    assert shown(name, values) == (heading, texts)


def test_a_whole_report_has_words_for_headings_and_whole_tonnes(hake_fit):
    page = page_of(
        hake_fit, peels=1, hold_k=False, advice={"fmsy": 0.25}, executor=1, second_opinion=False
    )
    assert "Second opinion" not in page.verdicts.index
    tables = [each for part in page.sections for each in part.blocks if each["kind"] == "table"]
    for table in tables:
        for heading in table["columns"]:
            assert "_" not in heading
            assert heading[0].isupper() or heading == "p-value"
    texts = " ".join(cell["text"] for table in tables for row in table["rows"] for cell in row)
    assert f"{hake_fit.ssb[-1].item():,.0f} (" in texts


def test_a_comparison_has_words_for_headings(true_fit):
    fits = [true_fit, pya4a.retro(true_fit, peels=1).fits[2012]]
    page = page_of(fits, peels=1, hold_k=False, advice={}, executor=1)
    assert "Negative log-likelihood" in page.sections[0].blocks[0]["columns"]
