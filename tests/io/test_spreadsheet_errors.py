"""A spreadsheet's error is always named, and a comment never hides a row or R code."""

import numpy as np
import openpyxl
import pytest

import pya4a
from pya4a import DataWarning, FileFormatError
from pya4a.errors import collected
from tests.cli.test_fit import command
from tests.io.test_lowestoft import table

ERRORS = [
    *("#REF!", "#DIV/0!", "#NAME?", "#VALUE!", "#NUM!", "#SPILL!", "#GETTING_DATA", "Err:502"),
    *("#BEZUG!", "#NV", "#\u00a1REF!", "#\u00bfNOMBRE?", "#NOM\u00a0?", "#I/T", "#V\u00c6RDI!"),
    *("#\u0421\u0421\u042b\u041b\u041a\u0410!", "#\u041d/\u0414", "#\u540d\u524d?", "Fehler:511"),
]
WIDE = [["year", 1, 2], [2001, 5, 6], [2002, 7, 8], [2003, 9, 10]]
LONG = [["survey", "year", "value"], ["A", 2001, 5], ["A", 2002, 7], ["A", 2003, 9]]


def saved(path, rows, place=None, text=None):
    rows = [list(row) for row in rows]
    if place:
        rows[place[0]][place[1]] = text
    if path.suffix == ".csv":
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), "utf-8")
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    return path


@pytest.mark.parametrize("name", ["index_a.csv", "a.xlsx"])
@pytest.mark.parametrize("rows", [WIDE, LONG])
@pytest.mark.parametrize("place", [(0, 0), (0, 2), (1, 0), (2, 0), (3, 0), (2, 1), (2, 2)])
def test_an_error_as_a_label_or_a_number_is_refused_by_name(tmp_path, name, rows, place):
    for error in ERRORS if name.endswith("csv") else ERRORS[::6]:
        with pytest.raises(FileFormatError) as refusal:
            pya4a.read_indices(saved(tmp_path / name, rows, place, error))
        assert f"'{error}' is a spreadsheet's error" in str(refusal.value)


@pytest.mark.parametrize("name", ["index_a.csv", "a.xlsx"])
def test_not_available_is_a_missing_number_but_no_label(tmp_path, name):
    with pytest.warns(DataWarning, match=r"\(#N/A\) is on line 3"):
        (index,) = pya4a.read_indices(saved(tmp_path / name, WIDE, (2, 1), "#N/A")).values()
    np.testing.assert_equal(index.index.values, [[5, np.nan, 9], [6, 8, 10]])
    with pytest.raises(FileFormatError, match="line 3: '#N/A' is a spreadsheet's error"):
        pya4a.read_indices(saved(tmp_path / name, WIDE, (2, 0), "#N/A"))


def test_an_error_in_a_row_of_totals_is_only_named(tmp_path):
    with pytest.warns(DataWarning, match="#DIV/0!"):
        indices = pya4a.read_indices(saved(tmp_path / "a.csv", [*WIDE, ["Mean", 7, "#DIV/0!"]]))
    assert indices["a"].index.values.tolist() == [[5, 7, 9], [6, 8, 10]]


@pytest.mark.parametrize("label", ["#2002", "#####", "# 2002", "#Unheard of"])
def test_a_row_of_numbers_behind_a_hash_is_named(tmp_path, label):
    with pytest.warns(DataWarning, match=f"line 3: the row '{label}' is not read"):
        indices = pya4a.read_indices(saved(tmp_path / "a.csv", WIDE, (2, 0), label))
    assert indices["a"].years == [2001, 2003]


def test_a_plain_comment_is_shown_only_by_inspect(tmp_path):
    path = saved(tmp_path / "a.csv", [["# Spring survey"], ["#NOTE"], *WIDE])
    with collected(DataWarning) as said:
        assert pya4a.read_indices(path)["a"].years == [2001, 2002, 2003]
    assert said == []
    assert "the comments on lines 1-2 are not read" in command("inspect", path).stdout


def test_an_error_among_the_settings_is_refused(tmp_path):
    saved(tmp_path / "catch_n.csv", WIDE)
    saved(tmp_path / "settings.csv", [["setting", "value"], ["plusgroup", "#N/A"]])
    with pytest.raises(FileFormatError, match="line 2: '#N/A' is a spreadsheet's error"):
        pya4a.read_stock(tmp_path)


@pytest.mark.parametrize("row", ["{} 4", "3 {}"])
def test_an_error_in_a_lowestoft_table_is_no_comment(tmp_path, row):
    for error in ERRORS:
        text = table(1, f"1 2\n{row.format(error)}\n5 6\n7 8")
        (tmp_path / "cn.dat").write_text(text, "utf-8")
        with pytest.raises(FileFormatError, match=r"line 7: .* is a spreadsheet's error"):
            pya4a.read_stock(tmp_path)


def test_comments_in_a_lowestoft_table_stay_comments(tmp_path):
    rows = "#YEAR 1 2\n####\n#N/A 2 # new\n3 4#old\n5 6"
    (tmp_path / "cn.dat").write_text(table(1, rows))
    with pytest.warns(DataWarning, match="line 8: '#N/A' is taken as a missing value"):
        catch = pya4a.read_stock(tmp_path).catch_n
    np.testing.assert_equal(catch.values, [[np.nan, 3, 5], [2, 4, 6]])


@pytest.mark.parametrize("name", ["cn.dat", "sw.dat", "survey.dat", "model.cfg"])
@pytest.mark.parametrize("start", ["#' @weight", "#'@cov-weight", "  ##' @cor"])
def test_sams_blocks_of_r_code_are_named(tmp_path, hake, name, start):
    pya4a.write_stock(hake[0], tmp_path, format="sam")
    pya4a.write_indices(hake[1], tmp_path / "survey.dat")
    (tmp_path / "model.cfg").write_text("$corFlag\n2\n")
    with (tmp_path / name).open("a") as file:
        file.write(f"{start}\n#' matrix(0.01, 2, 2)\n")
    with pytest.warns(DataWarning, match=f"{name}: @{start.partition('@')[2]} on line"):
        model = pya4a.read_sam(tmp_path)
    assert model.stock.catch_n.equals(hake[0].catch_n)


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("settings.csv", [["setting", "value"], ["minfbar", 1], ["#####", "no"]]),
        ("settings.csv", [["setting", "value"], ["minfbar", 1], ["#maxfbar", 2]]),
        ("indices.csv", [["index", "startf"], ["a", 0.5], ["#####", 0.2]]),
    ],
)
def test_a_setting_behind_a_hash_is_named(tmp_path, name, rows):
    for each, content in {"catch_n.csv": WIDE, "index_a.csv": WIDE, name: rows}.items():
        saved(tmp_path / each, content)
    skipped = command("inspect", tmp_path).stdout.partition("\nSkipped\n")[2]
    assert f"{name}: line 3: the row '{rows[2][0]}' is not read" in skipped


def test_a_row_of_names_behind_too_wide_a_cell_is_named(tmp_path):
    rows = [["year", "survey", "notes", "value"], [2001, "A", "ok", 5], ["#####", "A", "ok", 7]]
    with pytest.warns(DataWarning, match="line 3: the row '#####' is not read"):
        assert pya4a.read_indices(saved(tmp_path / "a.csv", rows))["A"].years == [2001]
