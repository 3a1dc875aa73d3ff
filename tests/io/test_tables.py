import csv
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pya4a
from pya4a import FileFormatError, LimitError
from pya4a.io.any_format import read_named_objects

CLEAN = "age,1957,1958,1959\n1,10.5,20,NA\n2,3000,4.25,5\n10,6,7,8\n"
VALUES = [[10.5, 20, np.nan], [3000, 4.25, 5], [6, 7, 8]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
LONG = pd.DataFrame(VALUES, [1, 2, 10], [1957, 1958, 1959]).rename_axis(index="Age", columns="YEAR")
AS_SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows": ("Morue \u2013 côte\n" + CLEAN).encode("cp1252"),
    "semicolons": SEMICOLONS,
    "thousands": SEMICOLONS.replace("3000", "3.000"),
    "quoted thousands": CLEAN.replace("3000", '"3,000"'),
    "spaces": CLEAN.replace(",", "   "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": "Catch numbers, 1957 on,,\n\n" + CLEAN + "\nSource: our survey\n",
    "empty rows and columns": "".join(f",{line},,\n,,,,,\n" for line in CLEAN.split()),
    "totals": CLEAN + "Total,3016.5,31.25,13\n",
    "r's names": CLEAN.replace("age,1957,1958,1959", '"","X1957","X1958","X1959"'),
    "floats": CLEAN.replace("1957,1958,1959", "1957.0,1958.0,1959.0").replace("age", "AGE"),
    "exponents": CLEAN.replace("1957,1958", "1.957e+03,1.958000E+03").replace("\n2,", "\n2.0e+00,"),
    "plus": CLEAN.replace("\n10,", "\n10+,"),
    "dash": CLEAN.replace("NA", "-"),
    "order": "age,1959,1957,1958\n10,8,6,7\n1,,10.5,20\n2,5,3000,4.25\n",
    "turned": "Year,Age 1,Age 2,Age 10+,Total\n1957,10.5,3000,6,1\n1958,20,4.25,7,1\n1959,,5,8,1\n",
    "titles like other formats' marks": "RDB extract\n" + CLEAN,
    "a title like a zip file's mark": "PK stock\n" + CLEAN,
    "a title with a year": "Catch numbers, 2020\n" + CLEAN,
    "a title with a year, and no corner": "Catch numbers, 2020\n" + CLEAN.removeprefix("age"),
    "a title like a key": "Survey\n" + CLEAN,
    "r's row names": '"age" "X1957" "X1958" "X1959"\n'
    + "".join(f'"{n}" {row.replace(",", " ")}\n' for n, row in enumerate(CLEAN.split()[1:], 1)),
    "long": LONG.stack().rename("value").reset_index()[::-1].to_csv(),
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_table_as_people_save_it(tmp_path, form):
    content = AS_SAVED[form]
    (tmp_path / "Catch.N.csv").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    stock = pya4a.read_stock(tmp_path)
    assert (stock.ages, stock.years, stock.plusgroup) == ([1, 2, 10], [1957, 1958, 1959], 10)
    np.testing.assert_equal(stock.catch_n.values, VALUES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('age,1957,1958\n1,"1,234",2\n', "line 2: '1,234' is ambiguous"),
        ("age;1957;1958\n1;1.234;2\n", "line 2: '1.234' is ambiguous"),
        (SEMICOLONS.replace("4,25", "4.25"), "line 3: '4.25' has another decimal mark"),
        (CLEAN + "2,1,1,1\n", "line 5: age 2, year 1957 is given twice, first on line 3"),
        (CLEAN.replace("1959", "1958"), "line 1: there are two columns of 1958"),
        (CLEAN.replace("4.25", "4.2S"), "line 3: '4.2S' is not a number"),
        (CLEAN.replace("3000", "3,000"), "line"),
        (CLEAN.replace(",4.25", ""), "line 3: the row has 3 cells"),
        (CLEAN.replace("\n2,", "\n2+,"), r"line 3: 2\+ is a plus group, but not the oldest"),
        ("age,year,value\n1,1957,1,234\n2,1957,5\n", "line 2: '234' is in a column with no title"),
        ("age,year,value\n1,1957,10,5\n2,1957,12,3\n", "line 2: '5' is in a column with no title"),
        ("age,year,value,data\n1,1957,1,2\n", "line 1: there are two columns of values"),
        (CLEAN.replace("\n2,", '\n"2,'), "line 3: a quote is not closed"),
        (CLEAN + "11;1;2;3\n", "line 5: the row has 1 cells"),
        (CLEAN.partition("\n")[2], "line 1: the rows need a first column"),
    ],
)
def test_nothing_is_misread_in_silence(tmp_path, text, message):
    (tmp_path / "catch_n.csv").write_text(text)
    with pytest.raises(FileFormatError, match=f"catch_n.csv: .*({message})"):
        pya4a.read_stock(tmp_path)


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.234), (".", 1234)])
def test_the_user_settles_the_decimal_mark(tmp_path, decimal, value):
    (tmp_path / "catch_n.csv").write_text('age,1957,1958\n1,"1,234",2\n')
    assert pya4a.read_stock(tmp_path, decimal=decimal).catch_n[0, 0] == value


def test_a_workbook_made_by_hand(tmp_path):
    book = openpyxl.Workbook()
    sheets = {
        "Notes": [["Made for the working group"]],
        "Catch numbers": [["Catch"], [], ["Year", 1, "2+"], [2000, 1, "2,5"], [2001, 3, 4.125]],
        "biology": [["age", "M", "Maturity"], [1, 0.3, 0], [2, 0.2, 1]],
        "Survey Q1": [["year", 1], [2000, 7], [2001, 8]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    with pytest.warns(pya4a.DataWarning, match="Not read.*Notes"):
        stock = pya4a.read_stock(path, minfbar=1, maxfbar=2)
    assert stock.catch_n.values.tolist() == [[1, 3], [2.5, 4.125]]
    assert stock.m.values.tolist() == [[0.3, 0.3], [0.2, 0.2]]
    index = pya4a.read_indices(path, startf=0.1)["Q1"]
    assert (index.index.values.tolist(), index.endf) == ([[7, 8]], 0.1)


def test_flrs_own_data_frames(run_r, tmp_path, hake):
    pya4a.write_r({"stock": hake[0], "indices": hake[1]}, tmp_path / "hake.RData")
    code = """
    load("hake.RData")
    write.csv2(as.data.frame(stock), "stock.csv"); write.csv(as.data.frame(indices), "indices.csv")
    """
    run_r(code, tmp_path, needs=["FLCore"])
    stock = pya4a.read_stock(tmp_path / "stock.csv")
    np.testing.assert_allclose(stock.catch_n, hake[0].catch_n, rtol=1e-13)
    index = pya4a.read_indices(tmp_path / "indices.csv")["acoustic"]
    np.testing.assert_allclose(index.index, hake[1]["acoustic"].index, rtol=1e-13)


def test_a_name_that_starts_with_an_equals_sign_stays_text(tmp_path, hake):
    stock = hake[0].replace(name="=1+1")
    pya4a.write_stock(stock, tmp_path / "s.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "s.xlsx")["settings"]["B2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    pya4a.write_stock(stock, tmp_path)
    assert ["name", "'=1+1"] in csv.reader((tmp_path / "settings.csv").read_text().splitlines())


def test_a_workbook_that_unpacks_past_the_limit(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "")
        archive.filelist[0].file_size = 3 << 30
    with pytest.raises(LimitError, match="when unpacked"):
        pya4a.read_stock(tmp_path / "big.xlsx")


def test_an_old_table_is_not_mixed_with_new_ones(tmp_path, hake_fit):
    pya4a.write_stock(hake_fit.stock, tmp_path)
    with pytest.raises(FileFormatError, match=r"already holds harvest\.csv"):
        pya4a.write_stock(hake_fit.model.stock, tmp_path)


def folder_of(path, **texts):
    for name, text in texts.items():
        (path / f"{name}.csv").write_text(text)
    return path


def values_of(indices):
    return {name: index.index.values.tolist() for name, index in indices.items()}


def test_decimal_commas_are_not_taken_for_row_names(tmp_path):
    folder_of(tmp_path, index_cpue="year,value\n2000,10,5\n2001,12,3\n")
    with pytest.raises(FileFormatError, match="line 2: '5' is in a column with no title"):
        pya4a.read_indices(tmp_path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("year,survey,cpue\n2000,5,1\n2001,6,2\n", {"survey": [5, 6], "cpue": [1, 2]}),
        ("year,survey,cpue\n2000,5,1\n2000,6,2\n", {"5": [1], "6": [2]}),
        ("year,Total biomass,a\n2000,5,1\n2001,6,2\n", {"Total biomass": [5, 6], "a": [1, 2]}),
        ("year,cpue,CV,lower\n2000,5,0.1,4\n2001,6,0.2,5\n", {"cpue": [5, 6]}),
        ("source,year,value\na,2000,1\nb,2000,2\n", {"a": [1], "b": [2]}),
    ],
)
def test_which_columns_are_indices(tmp_path, text, expected):
    assert values_of(pya4a.read_indices(folder_of(tmp_path, trends=text))) == expected


def test_an_index_with_its_cv_beside_it_keeps_its_name(tmp_path):
    folder_of(tmp_path, index_Q1="year,index,cv\n2000,5,0.1\n2001,6,0.2\n")
    with pytest.warns(pya4a.DataWarning, match="the column cv is not read"):
        assert values_of(pya4a.read_indices(tmp_path)) == {"Q1": [5, 6]}


def test_a_column_a_slot_is_a_stock_and_no_index(tmp_path):
    folder_of(tmp_path, cod="year,age,catch.n,m\n2000,1,5,0.3\n2000,2,6,0.2\n")
    objects = read_named_objects(tmp_path / "cod.csv").objects
    assert list(objects) == ["stock"]
    assert objects["stock"].m.values.tolist() == [[0.3], [0.2]]


def test_a_lone_table_named_catch_is_the_catch_at_age(tmp_path):
    stock = pya4a.read_stock(folder_of(tmp_path, catch=CLEAN) / "catch.csv")
    np.testing.assert_equal(stock.catch_n.values, VALUES)


@pytest.mark.parametrize(
    "text",
    [
        "minfbar,1\nmaxfbar,2\n",
        "value,setting\n1,minfbar\n2,maxfbar\n",
        "Cod\n,Setting,Value,Remarks\n,minfbar,1,as last year\n,maxfbar,2\n",
    ],
)
def test_settings_as_people_save_them(tmp_path, text):
    stock = pya4a.read_stock(folder_of(tmp_path, catch_n=CLEAN, settings=text))
    assert (stock.minfbar, stock.maxfbar) == (1, 2)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("settings", "setting,value\nminfbr,1\n", "line 2: .*Did you mean 'minfbar'"),
        ("settings", "setting,value\nname,a\nminfbar,two\n", "line 3: minfbar is 'two'"),
        ("indices", "index,startf\na,June\n", "line 2: startf is 'June'"),
        ("indices", "index,startf,\na,0,5\n", "line 2: '5' needs a column"),
        ("indices", "index,startf,startf\na,0,1\n", "line 2: '1' needs a column"),
    ],
)
def test_a_bad_setting_names_its_file_and_line(tmp_path, name, text, message):
    folder_of(tmp_path, catch_n=CLEAN, index_a=CLEAN, **{name: text})
    with pytest.raises(FileFormatError, match=f"{name}.csv: {message}"):
        read_named_objects(tmp_path)


def test_an_index_that_the_list_lacks_is_pointed_out(tmp_path):
    series = "year,value\n2000,1\n2001,2\n"
    folder_of(tmp_path, index_a=series, index_b=series, indices="index,maxage,notes\na,4,old\n")
    with pytest.warns(pya4a.DataWarning, match="no row for it: .*index_b.csv"):
        (index,) = pya4a.read_indices(tmp_path).values()
    np.testing.assert_equal([index.range["min"], index.range["max"]], [np.nan, 4])


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        ("A,2000,1,5|A,2001,1,6|Total,,,11", ["A"]),
        ("A,2000,1,5|A,2001,1,6|Total,,2,11", ["A"]),
        ("A,2000,1,5|A,2001,1,6|Total,,,11|B,2000,1,5|B,2001,1,6|Total,,,11", ["A", "B"]),
        ("A,2000,1,5|A,2001,1,6|Total,2000,1,5|Total,2001,1,6", ["A", "Total"]),
        ("Mean,2000,all,5|Mean,2001,all,6", ["Mean"]),
    ],
)
def test_a_row_of_totals_is_told_from_a_survey_of_that_name(tmp_path, rows, names):
    folder_of(tmp_path, surveys="survey,year,age,value\n" + rows.replace("|", "\n"))
    indices = pya4a.read_indices(tmp_path)
    assert list(indices) == names
    assert all(index.index.values.ravel().tolist() == [5, 6] for index in indices.values())


@pytest.mark.parametrize("path", ["all.csv", "folder"])
@pytest.mark.parametrize("name", ["total", "Mean", "kg", "t"])
def test_an_index_may_be_named_like_a_summary_or_a_unit(tmp_path, path, name):
    indices = {name: pya4a.Index(pd.Series([5, 6], [2000, 2001]), name=name)}
    pya4a.write_indices(indices, tmp_path / path)
    assert pya4a.read_indices(tmp_path / path) == indices


@pytest.mark.parametrize(
    "text", ["survey,year,value\nA,2000,5\nA,2001,6", "year,A\n2000,5\n2001,6"]
)
def test_a_sheet_of_prose_beside_the_indices_is_named_and_left_out(tmp_path, text):
    folder_of(tmp_path, A=text, about="These are the spring surveys.\n")
    with pytest.warns(pya4a.DataWarning, match="Not read.*about.csv"):
        assert values_of(pya4a.read_indices(tmp_path)) == {"A": [5, 6]}


def test_the_list_of_indices_may_have_a_row_of_dashes_for_units(tmp_path):
    folder_of(tmp_path, index_a="year,value\n2000,1\n2001,2\n", indices="index,startf\n,-\na,0.5\n")
    assert pya4a.read_indices(tmp_path)["a"].startf == 0.5


def test_a_setting_of_a_long_table_may_be_in_the_column_of_values(tmp_path):
    folder_of(tmp_path, all="fleet,slot,year,value,text\nA,index,2000,5,\nA,startf,,0.5,\n")
    assert pya4a.read_indices(tmp_path)["A"].startf == 0.5


@pytest.mark.filterwarnings("error::pya4a.DataWarning")
def test_empty_settings_beside_a_column_of_fleets_are_read_without_a_warning(tmp_path):
    catch = pd.DataFrame(VALUES, [1, 2, 3], [1957, 1958, 1959])
    stock = pya4a.Stock(catch, m=0.2, minfbar=1, maxfbar=2, units={"m": ""})
    pya4a.write_indices(pya4a.Index(catch, name="a"), tmp_path / "all.csv")
    pya4a.write_stock(stock, tmp_path / "all.csv")
    assert pya4a.read_stock(tmp_path / "all.csv") == stock
