"""A reader understands a label, or names it."""

import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pya4a
from pya4a import DataWarning, FileFormatError

AGES, YEARS = [1, 2, 3], [2014, 2015, 2016, 2017]
VALUES = np.array([[110.5, 120, 130, 140], [210, 220.25, 230, 240], [31, 32, 33, 34.5]])


def rows(ages=AGES, years=YEARS, corner="age"):
    return [[corner, *years], *([age, *row] for age, row in zip(ages, VALUES, strict=True))]


def turned(table):
    return [list(column) for column in zip(*table, strict=True)]


def saved(path, table, delimiter=","):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        book.active.title = path.stem
        for row in table:
            book.active.append(row)
        book.save(path)
    else:
        path.write_text("\n".join(delimiter.join(map(str, row)) for row in table), "utf-8")
    return path


def heard(read, *arguments, **options):
    """Return what was read, and the text of the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = read(*arguments, **options)
    return result, " ".join(str(each.message) for each in caught)


def catch_in(path):
    stock, said = heard(pya4a.read_stock, path)
    return stock.catch_n, re.sub(r"\S+ gives no Fbar.*", "", said)


def is_clean(table):
    labels = table.age.values.tolist(), table.year.values.tolist()
    return labels == (AGES, YEARS) and np.array_equal(table.values, VALUES)


BY_YEAR = turned(rows(corner="year"))
ORDINARY = {
    "dashes": rows(["Age-1", "Age-2", "Age-3"]),
    "other languages": rows(["edad 1", "edad 2", "edad 3"], corner="Edad"),
    "plus group": rows([1, 2, "+gp"]),
    "plus in words": rows([1, 2, "3 and older"]),
    "footnotes": rows(years=[2014, 2015, "2016*", "2017 (prel.)"]),
    "no corner": rows(corner=""),
    "foreign corner": turned(rows(corner="Année")),
    "units row": [BY_YEAR[0], ["", *["thousands"] * 3], *BY_YEAR[1:]],
    "two-row header": [["", "Age", "", ""], *BY_YEAR],
    "remarks": [[*row, "Remarks" if row[0] == "year" else "revised"] for row in BY_YEAR],
    "two pages": [*BY_YEAR[:3], [], BY_YEAR[0], *BY_YEAR[3:]],
}


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("form", ORDINARY)
def test_an_ordinary_table_is_read_without_a_word(tmp_path, form, suffix):
    catch, said = catch_in(saved(tmp_path / f"catch_n{suffix}", ORDINARY[form]))
    assert is_clean(catch)
    assert not said


def test_merged_cells(tmp_path):
    path = saved(tmp_path / "catch_n.xlsx", [["year", "Age"], [None, *AGES], *BY_YEAR[1:]])
    book = openpyxl.load_workbook(path)
    for cells in ("A1:A2", "B1:D1"):
        book.active.merge_cells(cells)
    book.save(path)
    assert is_clean(catch_in(path)[0])
    book.active.merge_cells("C3:D3")
    book.save(path)
    with pytest.raises(FileFormatError, match="merged with another"):
        pya4a.read_stock(path)


def test_stacked_tables(tmp_path):
    weights = [["age", *YEARS], *([age, *[age / 10] * 4] for age in [*AGES, 4])]
    table = [["Table 1. Catch numbers at age"], *rows(), [], ["Catch weights (kg)"], *weights]
    stock, said = heard(pya4a.read_stock, saved(tmp_path / "cod.csv", table))
    assert is_clean(stock.catch_n)
    assert stock.catch_wt.sel(year=2015).values.tolist() == [0.1, 0.2, 0.3]
    assert stock.catch_wt.units == "kg"
    assert "left out at the ages 4" in said


def test_year_classes_become_years(tmp_path):
    table = [["Year class", *AGES], [2010, 11, 12, 13], [2011, 21, 22, 23]]
    catch, said = catch_in(saved(tmp_path / "catch_n.csv", table))
    assert catch.sel(age=3, year=2014) == 23
    assert "Year class" in said


def test_points_between_tabs_may_be_thousands(tmp_path):
    table = [["age", 2014, 2015], [1, "1.250", "12.500"], [2, "850", "3.100"]]
    path = saved(tmp_path / "catch_n.tsv", table, "\t")
    assert "1.250" in catch_in(path)[1]
    assert pya4a.read_stock(path, decimal=",").catch_n.values.tolist() == [
        [1250, 12500],
        [850, 3100],
    ]


def test_a_column_of_hauls_is_no_index(tmp_path):
    table = [["year", "biomass", "hauls"], [2014, 5.5, 40], [2015, 6.5, 41]]
    indices, said = heard(pya4a.read_indices, saved(tmp_path / "survey.csv", table))
    assert [index.index.values.tolist() for index in indices.values()] == [[5.5, 6.5]]
    assert "hauls" in said


@pytest.mark.parametrize("other", ["IBTS\u00a0Q1", "IBTS  Q1", "ibts q1 "])
def test_spellings_of_one_survey(tmp_path, other):
    table = [["survey", "year", "age", "value"], ["IBTS Q1", 2014, 1, 5], [other, 2015, 1, 6]]
    indices = pya4a.read_indices(saved(tmp_path / "surveys.csv", table))
    assert {name: index.years for name, index in indices.items()} == {"IBTS Q1": [2014, 2015]}


def test_a_surveys_plus_group_and_missing_code_are_named(tmp_path):
    table = [["year", 1, 2, "3+"], [2014, 5, -1, 7], [2015, 6, 7, 8]]
    indices, said = heard(pya4a.read_indices, saved(tmp_path / "index_bts.csv", table))
    np.testing.assert_equal(indices["bts"].index.sel(year=2014).values, [5, np.nan, 7])
    assert "'3+'" in said
    assert "-1" in said


def test_a_lone_table_may_be_called_indices(tmp_path):
    path = saved(tmp_path / "indices.csv", rows(corner="index"))
    assert is_clean(next(iter(pya4a.read_indices(path).values())).index)


def test_the_names_of_ices_taf(tmp_path):
    for name in ("catage", "wcatch", "natmort", "survey_ibts"):
        saved(tmp_path / f"{name}.csv", BY_YEAR)
    saved(tmp_path / "surveytime.csv", [["ibts"], [0.25]])
    stock, index = pya4a.read_stock(tmp_path), pya4a.read_indices(tmp_path)["ibts"]
    assert all(map(is_clean, (stock.catch_n, stock.catch_wt, stock.m, index.index)))
    assert index.startf == 0.25


def lowestoft(code, values):
    lines = ["Title", f"1 {code}", "2014 2017", "1 3", "1"]
    return "\n".join([*lines, *(" ".join(map(str, row)) for row in values.T)])


@pytest.mark.parametrize(
    "names", [("hake_cn.dat", "hake_cw.dat"), ("CANUM.TXT", "WECA.TXT"), ("a.dat", "b.dat")]
)
def test_lowestoft_tables_with_no_index_file(tmp_path, names):
    for name, code in zip(names, (2, 3), strict=True):
        (tmp_path / name).write_text(lowestoft(code, VALUES * (code - 1)))
    stock = pya4a.read_stock(tmp_path)
    assert is_clean(stock.catch_n)
    assert is_clean(stock.catch_wt / 2)


def test_landed_numbers_in_place_of_the_landed_share(tmp_path):
    (tmp_path / "cn.dat").write_text(lowestoft(2, VALUES))
    (tmp_path / "lf.dat").write_text(lowestoft(2, VALUES / 2))
    stock, said = heard(pya4a.read_stock, tmp_path)
    assert is_clean(2 * stock.discards_n)
    assert "landed numbers" in said


def test_a_fleet_with_no_ages_is_named(tmp_path):
    path = tmp_path / "survey.dat"
    path.write_text("Title\n101\nLarvae\n2014 2015\n1 1 0 0.1\n-1 -1\n1 5\n1 6\n")
    with pytest.warns(DataWarning, match="Larvae"):
        assert pya4a.read_indices(path)["Larvae"].kind == "ssb"
    assert not heard(pya4a.read_indices, path, kind="biomass")[1]


def test_an_flindex_of_biomass_among_other_objects(tmp_path, run_r, world):
    one_age = pya4a.Index(pd.Series([5.0, 6], [2014, 2015]), startf=0.5)
    pya4a.write_r({"stock": world.stock, "cpue": one_age}, tmp_path / "in.RData")
    run_r(
        """load("in.RData")
        attr(cpue, "class") <- structure("FLIndex", package = "FLCore")
        attr(cpue, "type") <- "biomass"
        xsa <- setClass("FLXSA", representation(control = "list"))()
        inputs <- list(tuning = cpue, note = "text")
        save(stock, inputs, xsa, file = "all.RData")""",
        tmp_path,
    )
    assert pya4a.read_stock(tmp_path / "all.RData") == world.stock
    (index,) = pya4a.read_indices(tmp_path / "all.RData").values()
    assert (index.kind, index.index.values.tolist()) == ("biomass", [5, 6])


@pytest.mark.parametrize("name", ["stock.csv", "stock.xlsx", "folder"])
def test_our_own_tables_are_read_without_a_word(tmp_path, world, name):
    stock = world.stock.replace(name="", desc="\r")
    pya4a.write_stock(stock, tmp_path / name)
    assert heard(pya4a.read_stock, tmp_path / name) == (stock, "")


# Labels that are no age or year. A summary such as Total is left out by a documented rule.
STRANGERS = st.sampled_from(
    ["hauls", "cv", "effort", "SSB", "Q1", "1-3", "2014-2016", "age x", "north", "n", "weight"]
) | st.text("abcdfghijklmoqruvwz _", min_size=3, max_size=8).map(lambda word: f"k{word}k")
FILLINGS = st.sampled_from([7, 0.5, 2016, "text", ""])
LONG = [
    ["age", "year", "value"],
    *([age, year, VALUES[i, j]] for i, age in enumerate(AGES) for j, year in enumerate(YEARS)),
]


@settings(max_examples=400)
@given(
    table=st.sampled_from([rows(), BY_YEAR, LONG]),
    change=st.sampled_from(["column", "row", "label"]),
    label=STRANGERS,
    filling=FILLINGS,
    data=st.data(),
)
def test_any_addition_leaves_the_clean_result_or_is_named(
    tmp_path_factory, table, change, label, filling, data
):
    table = [list(row) for row in table]
    row = data.draw(st.integers(1, len(table) - 1))
    column = data.draw(st.integers(0, len(table[0]) - (change == "label")))
    if change == "column":
        for cells in table:
            cells.insert(column, label if cells is table[0] else filling)
    elif change == "row":
        table.insert(row, [label, *[filling] * (len(table[0]) - 1)])
    elif column:
        table[0][column] = label
    else:
        table[row][0] = label
    try:
        catch, said = catch_in(saved(tmp_path_factory.mktemp("any") / "catch_n.csv", table))
    except FileFormatError as error:
        catch, said = None, str(error)
    assert (catch is not None and is_clean(catch)) or " ".join(label.split()) in " ".join(
        said.split()
    )


@pytest.mark.parametrize("label", ["Year class", "Cohort"])
def test_year_classes_under_the_header(tmp_path, label):
    table = [["Age", *AGES], [label, "", "", ""], [2010, 11, 12, 13], [2011, 21, 22, 23]]
    assert catch_in(saved(tmp_path / "catch_n.csv", table))[0].sel(age=3, year=2014) == 23


def test_numbered_columns_that_are_no_ages(tmp_path):
    path = tmp_path / "catch_n.csv"
    lengths = catch_in(saved(path, turned(rows(["10 cm", "11 cm", "12 cm"], corner="year"))))[0]
    assert lengths.dims == ("len", "year")
    with pytest.raises(FileFormatError, match="headed 'Quarter'"):
        catch_in(saved(path, [["", "Quarter", "", ""], *BY_YEAR]))


@pytest.mark.parametrize("title", ["SSB", "Abundance (numbers)", "log(CPUE)"])
def test_a_title_that_contradicts_the_reading_is_named(tmp_path, title):
    path = saved(tmp_path / "index_a.csv", [["year", title], [2014, 5], [2015, 6]])
    assert title in heard(pya4a.read_indices, path)[1]


@pytest.mark.parametrize(
    ("name", "table", "units"),
    [
        ("catch_n_millions", rows(), "1e6"),
        ("catch_n", [["Numbers*10**-3"], *rows()], "1000"),
        ("catch_n", [*rows(), ["Numbers in millions."]], "1e6"),
    ],
)
def test_units_in_other_places(tmp_path, name, table, units):
    saved(tmp_path / f"{name}.csv", table)
    assert catch_in(tmp_path)[0].units == units


def test_a_last_row_with_no_label_is_named(tmp_path):
    catch, said = catch_in(saved(tmp_path / "catch_n.csv", [*rows(), ["", *VALUES.sum(axis=0)]]))
    assert is_clean(catch)
    assert "line 5" in said


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("biology", [["Age", 1, 2, "3+"], ["M", 0.2, 0.2, 0.2], ["Maturity", 0, 0.5, 1]]),
        ("mat", [["Age", *AGES], ["2014-2017", 0, 0.5, 1]]),
        ("mat", [["", *AGES], ["", "0%", "50%", "100%"]]),
        ("mat", [["age", "value (%)"], [1, "0%"], [2, "50%"], [3, "100%"]]),
    ],
)
def test_biology_in_rows_or_in_percent(tmp_path, name, table):
    saved(tmp_path / "catch_n.csv", rows())
    saved(tmp_path / f"{name}.csv", table)
    assert pya4a.read_stock(tmp_path).mat.sel(year=2015).values.tolist() == [0, 0.5, 1]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_tables_side_by_side(tmp_path, suffix):
    doubled = [BY_YEAR[0], *([row[0], *(2 * np.array(row[1:]))] for row in BY_YEAR[1:])]
    pairs = list(zip(BY_YEAR, doubled, strict=True))
    table = [["", "IBTS", "", "", "BTS", "", ""], *(left + right[1:] for left, right in pairs)]
    indices = pya4a.read_indices(saved(tmp_path / f"surveys{suffix}", table))
    assert is_clean(indices["IBTS"].index)
    assert is_clean(indices["BTS"].index / 2)
    captions = ["Catch numbers", "", "", "", "", "Catch weights"]
    table = [captions, *([*left, "", *right] for left, right in pairs)]
    stock = pya4a.read_stock(saved(tmp_path / f"cod{suffix}", table))
    assert is_clean(stock.catch_n)
    assert is_clean(stock.catch_wt / 2)


def test_a_table_of_biology_is_not_left_beside_new_tables(tmp_path, world):
    saved(tmp_path / "biology.csv", [["age", "m"], [1, 0.2]])
    with pytest.raises(FileFormatError, match=r"already holds biology\.csv"):
        pya4a.write_stock(world.stock, tmp_path)
