"""Writing a stock or indices keeps whatever else a file holds, or refuses the file."""

import subprocess
import sys
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest
from openpyxl.chart import LineChart, Reference
from openpyxl.styles import Font

import pya4a
from pya4a import DataWarning, FileFormatError, LimitError
from pya4a.io.results import write_results, write_table
from pya4a.io.tables.workbook_writing import write_workbook
from pya4a.io.tables.writing import LazyRows
from pya4a.io.writing import write_data
from tests.io.test_replacing import files_in


def assert_refused(folder, write, message):
    before = files_in(folder)
    with pytest.raises(FileFormatError, match=message):
        write()
    assert files_in(folder) == before


def add_sheet(path, name, rows):
    book = openpyxl.load_workbook(path)
    sheet = book.create_sheet(name)
    for row in rows:
        sheet.append(row)
    book.save(path)


@pytest.mark.parametrize("name", ["a.xlsx", "a.RData", "a.nc", "a.csv", "folder"])
@pytest.mark.parametrize("stock_first", [True, False])
def test_a_stock_and_its_indices_share_a_file(tmp_path, world, name, stock_first):
    path, revised = tmp_path / name, world.stock.replace(m=0.3)
    if stock_first:
        pya4a.write_stock(world.stock, path)
    pya4a.write_indices({"old": world.cpue.replace(name="old")}, path)
    pya4a.write_stock(revised, path)
    assert list(pya4a.read_indices(path)) == ["old"]
    pya4a.write_indices(world.indices, path)
    assert pya4a.read_stock(path) == revised
    assert pya4a.read_indices(path) == world.indices


@pytest.mark.parametrize("name", ["a.rds", "a.txt"])
def test_a_file_of_one_kind_is_not_replaced_by_the_other(tmp_path, world, name):
    pya4a.write_stock(world.stock, stock := tmp_path / name)
    pya4a.write_indices(world.indices, survey := tmp_path / f"b{name}")
    assert_refused(tmp_path, lambda: pya4a.write_indices(world.indices, stock), "would be lost")
    assert_refused(tmp_path, lambda: pya4a.write_stock(world.stock, survey), "would be lost")
    pya4a.write_stock(world.stock.replace(name="Revised"), stock)
    assert pya4a.read_stock(stock).name == "Revised"


def test_a_survey_file_does_not_replace_a_lowestoft_table(tmp_path, world):
    pya4a.write_stock(world.stock, tmp_path / "index.txt")
    assert_refused(tmp_path, lambda: pya4a.write_indices(world.indices, tmp_path / "m.txt"), "lost")


def test_a_lowestoft_index_file_goes_on_naming_its_surveys(tmp_path, world):
    write_data(world.stock, world.indices, path := tmp_path / "cod.txt", None, "wide")
    before = pya4a.read_indices(path)
    pya4a.write_stock(world.stock.replace(name="Revised"), path)
    assert (pya4a.read_stock(path).name, pya4a.read_indices(path)) == ("Revised", before)


@pytest.mark.parametrize("other", ["last_year", "steepness"])
def test_a_workspace_with_other_objects_is_refused(tmp_path, world, other):
    objects = {"stock": world.stock, other: world.stock if other == "last_year" else 0.8}
    pya4a.write_r(objects, path := tmp_path / "work.RData")
    assert_refused(tmp_path, lambda: pya4a.write_stock(world.stock, path), f"holds {other}")


def test_a_saved_fit_is_not_replaced_by_data(tmp_path, world, true_fit):
    pya4a.save(true_fit, path := tmp_path / "fit.nc")
    assert_refused(tmp_path, lambda: pya4a.write_stock(world.stock, path), "holds fit")


@pytest.mark.parametrize("name", ["a.RData", "a.nc", "a.xlsx"])
def test_a_file_that_cannot_be_read_is_not_replaced(tmp_path, world, name):
    pya4a.write_stock(world.stock, path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:300])
    assert_refused(tmp_path, lambda: pya4a.write_indices(world.indices, path), "cannot be")


def test_a_long_table_with_remarks_is_not_rewritten(tmp_path, world):
    rows = [f"catch_n,{age},{year},5,checked" for age in (1, 2) for year in (2000, 2001)]
    (path := tmp_path / "a.csv").write_text("\n".join(["slot,age,year,value,remarks", *rows]))
    assert_refused(tmp_path, lambda: pya4a.write_indices(world.indices, path), "holds stock")


def test_results_name_the_objects_that_they_replace(tmp_path, true_fit):
    pya4a.write_r({"steepness": 0.8}, path := tmp_path / "fit.RData")
    with pytest.warns(DataWarning, match="no longer holds steepness"):
        write_results(true_fit, path)


@pytest.mark.parametrize("what", ["stock", "indices", "results", "table"])
def test_the_users_own_sheet_is_kept_byte_for_byte(tmp_path, world, true_fit, what):
    book = openpyxl.Workbook()
    (sheet := book.active).title = "Notes é"
    sheet.append(["Sum", 2, "=B1*2"])
    sheet["A1"].font = Font(bold=True)
    (chart := LineChart()).add_data(Reference(sheet, 2, 1, 3, 1))
    sheet.add_chart(chart)
    book.save(path := tmp_path / "a.xlsx")
    with zipfile.ZipFile(path) as archive:
        own = [n for n in archive.namelist() if "workbook" not in n and "Content_Types" not in n]
        before = [archive.read(name) for name in own]
    for _ in range(2):
        {
            "stock": lambda: pya4a.write_stock(world.stock, path),
            "indices": lambda: pya4a.write_indices(world.indices, path),
            "results": lambda: write_results(true_fit, path),
            "table": lambda: write_table(pd.DataFrame({"aic": [1.5]}), path, "models"),
        }[what]()
    with zipfile.ZipFile(path) as archive:
        assert [archive.read(name) for name in own] == before
    book = openpyxl.load_workbook(path)
    assert len(book.sheetnames) > 1
    assert (book["Notes é"]["C1"].value, book["Notes é"]["A1"].font.b) == ("=B1*2", True)


def test_the_sheets_of_an_index_that_is_gone_are_removed_and_named(tmp_path, world):
    pya4a.write_indices({"old": world.cpue}, path := tmp_path / "a.xlsx")
    with pytest.warns(DataWarning, match="removed the earlier sheets index_old"):
        pya4a.write_indices(world.indices, path)
    assert "index_old" not in openpyxl.load_workbook(path).sheetnames


def test_a_sheet_that_a_formula_needs_is_not_removed(tmp_path, world):
    pya4a.write_indices({"old": world.cpue}, path := tmp_path / "a.xlsx")
    add_sheet(path, "Notes", [["=index_old!B2"]])
    assert_refused(tmp_path, lambda: pya4a.write_indices(world.indices, path), "the sheet Notes")


def test_a_sheet_that_would_be_read_with_the_new_stock_is_refused(tmp_path, world):
    pya4a.write_indices(world.indices, path := tmp_path / "a.xlsx")
    add_sheet(path, "Natural mortality", [["age", "value"], [1, 0.9], [2, 0.8]])
    assert_refused(tmp_path, lambda: pya4a.write_stock(world.stock, path), "Natural mortality")


@pytest.mark.parametrize(
    ("columns", "rows", "what"),
    [(2, 2**20, "rows"), (2**14 + 1, 1, "columns"), (99, 10**6, "cells")],
)
def test_a_workbook_past_a_limit_is_refused_before_a_row_is_made(tmp_path, columns, rows, what):
    table = LazyRows(["title"] * columns, rows, lambda: pytest.fail("The rows were made."))
    with pytest.raises(LimitError, match=what):
        write_workbook({"big": table}, tmp_path / "a.xlsx")


def with_iterations(stock, count):
    return stock.replace(m=stock.m.expand_dims(iter=range(1, count + 1)))


def test_a_stock_too_large_for_a_workbook_takes_little_memory_to_refuse(tmp_path, world):
    stock = with_iterations(world.stock, 8_000)
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match=r"a\.xlsx: The sheet m has 1,152,001 rows"):
            pya4a.write_stock(stock, tmp_path / "a.xlsx", layout="long")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 30e6  # The rows would take more than 100 MB.
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_workbook_that_fails_half_way_prints_nothing_else(tmp_path):
    code = """
import sys, pya4a
stock = pya4a.datasets.pacific_hake()[0].replace(desc="long " * 10_000)
try:
    pya4a.write_stock(stock, sys.argv[1])
except pya4a.FileFormatError as error:
    print(error)
"""
    path = tmp_path / "a.xlsx"
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert "A cell holds at most" in done.stdout
    assert (done.stderr, list(tmp_path.iterdir())) == ("", [])
