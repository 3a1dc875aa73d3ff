"""A folder's data are found by their content, whatever else lies in it."""

import gzip
import zipfile

import numpy as np
import pytest

import pya4a
from pya4a import DataWarning, FileFormatError
from pya4a.errors import collected
from pya4a.io.production import read_catch_and_indices
from tests.cli.test_fit import command
from tests.io.test_lowestoft import table

CATCH = [[1, 3, 5], [2, 4, 6]]
PLAIN = "year,1,2\n2000,1,2\n2001,3,4\n2002,5,6\n"
OTHER = "year,1,2\n2000,9,9\n2001,9,9\n2002,9,9\n"
M = "age,value\n1,0.3\n2,0.2\n"
CODED = table(1, "1 2\n3 4\n5 6")
CODED_M = table(2, "0.3 0.2").replace("1 2\n", "1 5\n", 1)
FLEET = "Title\n101\nA\n2000 2002\n1 1 0 1\n1 2\n1 1 2\n1 3 4\n1 5 6\n"
ASAP = "# ASAP VERSION 3.0\n# Cod\n# Number of Years\n3\n# First Year\n2000\n# Ages\n2\n1 2\n"
INTERCATCH = {
    "records": "HI,DK,2020,Quarter,1,OTB,Div,27.4.a,NA,kWd,5\nSI,DK,2020,Quarter,1,OTB,Div,5\n",
    "strata": "Year\tCatchCategory\tCATON\tAgeOrLength\tCANUM\n2020\tLandings\t5\t1\t20\n",
    "one year": "Cod\n1 2\n2020 2020\n1 2\n1\nin numbers\n10 20\n",
}
LAYOUTS = {
    "csv": {"catch_n.csv": PLAIN, "m.csv": M, "index_A.csv": PLAIN},
    "prefixed": {"cod_catch.csv": PLAIN, "cod_m.csv": M, "cod_index_A.csv": PLAIN},
    "sam": {"cn.dat": CODED, "nm.dat": CODED_M, "survey.dat": FLEET},
    "loose": {"canum.txt": CODED, "natmor.txt": CODED_M, "fleet.txt": FLEET},
    "listed": {"cod.idx": "Cod\n1\na.1\nb.1\nc.1\n", "a.1": CODED, "b.1": CODED_M, "c.1": FLEET},
}
STRAYS = {
    "Notice.txt": "TERMS OF USE\n\n1. GENERAL\n\n" + "These numbers are made up.\n" * 12,
    "LICENSE": "Licence\n1\nAnyone may use this.\n",
    "README.txt": 'He said "so.\n',
    "survey_notes.txt": "The survey of 2001 was late.\nIt had 40 hauls.\n",
    "survey_stations.csv": "name,lat,lon\na,55.5,3.1\nb,56.5,3.2\n",
    "catch.R": "x <- c(1, 2, 3)\nplot(x)\n",
    "survey.pdf": b"%PDF-1.4\n\0\1\2",
    "broken.csv": 'a,"b\n1,2\n',
    "binary.txt": b"abc\0def",
    "empty.csv": "",
    "empty.dat": "",
    "prices.csv": "year,value\n2000,5\n2001,6\n",
    "metrics.csv": "qname,year,data\nssb,2000,5\nssb,2001,6\n",
    "vessels.csv": "name,year,length\nA,2000,5\nA,2000,6\n",
    "run.RData": b"RDX3\nX\n\0\0",
    "old.xls": b"\xd0\xcf\x11\xe0" + bytes(20),
    "cut.xlsx": b"PK\3\4 cut short",
    "all.tar.gz": gzip.compress(b"an archive"),
    "asap.dat": ASAP,
    "export.csv": INTERCATCH["records"],
    "output.dat": table(1, "9 9\n9 9\n9 9").replace("1 2\n", "1 99\n", 1),
}


def lay_out(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def assert_clean(folder):
    stock, indices = pya4a.read_stock(folder), pya4a.read_indices(folder)
    assert stock.catch_n.values.tolist() == CATCH
    assert stock.m.values.tolist() == [[0.3] * 3, [0.2] * 3]
    assert {name: each.index.values.tolist() for name, each in indices.items()} == {"A": CATCH}


def whole_file(tmp_path, name):
    source = tmp_path / "source"
    source.mkdir()
    lay_out(source, LAYOUTS["csv"])
    pya4a.write_stock(pya4a.read_stock(source), tmp_path / name)
    pya4a.write_indices(pya4a.read_indices(source), tmp_path / name)


@pytest.mark.parametrize("layout", [*LAYOUTS, "data.csv", "data.xlsx", "data.RData", "data.nc"])
def test_no_stray_file_blocks_a_folder_and_inspect_names_each(tmp_path, layout):
    if layout in LAYOUTS:
        lay_out(tmp_path, LAYOUTS[layout])
    else:
        whole_file(tmp_path, layout)
    for name, content in STRAYS.items():
        assert_clean(lay_out(tmp_path, {name: content}))
        (tmp_path / name).unlink()
    with zipfile.ZipFile(tmp_path / "report.docx", "w") as archive:
        archive.writestr("word/document.xml", "")
    assert_clean(lay_out(tmp_path, STRAYS))
    skipped = command("inspect", tmp_path).stdout.partition("\nSkipped\n")[2]
    assert [name for name in [*STRAYS, "report.docx"] if name not in skipped] == []


@pytest.mark.parametrize(
    ("layout", "name", "text"),
    [
        *(("csv", name, OTHER) for name in ("catch_n.txt", "catch_n.csv.bak", "canum.csv")),
        *(("csv", name, OTHER) for name in ("catch.csv", "index_A - Copy.csv", "index_A (1).csv")),
        ("csv", "stock.csv", "slot,age,year,value\ncatch_n,1,2000,9\nmat,1,2000,1\n"),
        ("csv", "report.txt", f"Natural mortality\n{OTHER}"),
        ("prefixed", "m.csv", OTHER),
        *(
            ("sam", name, table(1, "9 9\n9 9\n9 9"))
            for name in ("CANUM.LOW", "cn.txt", "cn.dat~", "cn.old", "cn_2019.dat", "natmor.dat")
        ),
        ("sam", "cn", table(1, "9 9\n9 9\n9 9")),
        ("csv", "m", OTHER),
        ("sam", "survey.txt", FLEET.replace("5 6", "9 9")),
        ("sam", "fleet.dat", FLEET.replace("5 6", "9 9")),
        ("loose", "fleet_old.txt", FLEET.replace("5 6", "9 9")),
        ("listed", "cod.idx.bak", "Cod\n1\na.1\n"),
    ],
)
def test_of_two_files_with_one_table_the_one_left_is_named(tmp_path, layout, name, text):
    with collected(DataWarning) as said:
        assert_clean(lay_out(tmp_path, LAYOUTS[layout] | {name: text}))
    assert any(name in each and "not read" in each.lower() for each in said)


def test_two_files_with_equal_claims_to_a_slot_are_refused(tmp_path):
    with pytest.raises(FileFormatError, match=r"Both .*caa.csv and .*canum.csv hold catch_n"):
        pya4a.read_stock(lay_out(tmp_path, {"canum.csv": PLAIN, "caa.csv": OTHER}))


def test_read_sam_takes_no_table_that_sam_would_not(tmp_path, hake):
    pya4a.write_stock(hake[0], tmp_path, format="sam")
    pya4a.write_indices(hake[1], tmp_path / "survey.dat")
    with pytest.warns(DataWarning, match="LANUM.LOW is not read"):
        stock = pya4a.read_sam(lay_out(tmp_path, {"LANUM.LOW": CODED})).stock
    assert stock.landings_n.equals(hake[0].catch_n)


@pytest.mark.parametrize(
    ("layout", "name"), [("sam", "pf.dat"), ("loose", "fprop.txt"), ("csv", "harvest_spwn.csv")]
)
def test_a_damaged_table_is_no_stray(tmp_path, layout, name):
    lay_out(tmp_path, LAYOUTS[layout] | {name: table(3, "0.5", "2000 2oo2")})
    with pytest.raises(FileFormatError, match=name):
        pya4a.read_stock(tmp_path)


def test_a_damaged_r_file_is_not_replaced_by_a_stray(tmp_path):
    lay_out(tmp_path, {name: STRAYS[name] for name in ("run.RData", "prices.csv")})
    with pytest.raises(FileFormatError, match=r"run\.RData"):
        pya4a.read_stock(tmp_path)


def test_a_table_known_only_by_its_code_does_not_displace_a_workbook(tmp_path):
    whole_file(tmp_path, "data.xlsx")
    with pytest.warns(DataWarning, match="x.dat is not read"):
        assert_clean(lay_out(tmp_path, {"x.dat": table(1, "9 9\n9 9\n9 9")}))


def test_a_production_models_table_is_found_among_strays(tmp_path):
    lay_out(tmp_path, STRAYS | {"data.dat": "year catch cpue\n2000 5 1\n2001 7 2\n"})
    (tmp_path / "survey_stations.csv").unlink()
    shown = command("inspect", tmp_path, "--model", "production").stdout
    assert "catch 2000-2001 12 index: cpue 2000-2001 3" in " ".join(shown.split())


def test_an_r_file_of_indices_does_not_hide_the_stocks_tables(tmp_path):
    lay_out(tmp_path, LAYOUTS["csv"])
    pya4a.write_indices(pya4a.read_indices(tmp_path), tmp_path / "indices.RData")
    (tmp_path / "index_A.csv").unlink()
    assert_clean(tmp_path)


@pytest.mark.parametrize("ending", [".dat", ".DAT", ".prn", ".low", ".out", ""])
def test_plain_tables_may_have_any_ending(tmp_path, ending):
    files = LAYOUTS["csv"] | {"settings.csv": "setting,value\nplusgroup,no\n"}
    lay_out(tmp_path, {n.replace(".csv", ending): t.replace(",", " ") for n, t in files.items()})
    assert_clean(tmp_path)
    assert pya4a.read_stock(tmp_path).plusgroup is None


@pytest.mark.parametrize("catch", ["catch", "catch_n", "Catch numbers", "canum", "catch_at_age"])
@pytest.mark.parametrize(
    "pattern", ["pout_{}", "{}_2024", "nop.27.3a4 - {} (final)", "{}_north", "NS{}", "{}-v2"]
)
def test_names_may_share_a_prefix_and_a_suffix(tmp_path, pattern, catch):
    files = {catch: PLAIN, "natmor": M, "catch_wt": OTHER, "index_A": PLAIN}
    files |= {"settings": "setting,value\nminfbar,2\n", "indices": "index,startf\nA,0.25\n"}
    assert_clean(lay_out(tmp_path, {f"{pattern.format(n)}.csv": t for n, t in files.items()}))
    stock = pya4a.read_stock(tmp_path)
    assert (stock.minfbar, stock.catch_wt.values.min()) == (2, 9)
    assert pya4a.read_indices(tmp_path)["A"].startf == 0.25


def test_weights_alone_are_not_taken_for_a_catch_with_a_suffix(tmp_path):
    lay_out(tmp_path, {"catch_wt.csv": PLAIN, "stock_wt.csv": PLAIN})
    with pytest.raises(FileFormatError, match="no table of catch_n"):
        pya4a.read_stock(tmp_path)


def test_two_stocks_in_a_folder_are_refused(tmp_path):
    files = {f"{fish}_{n}.csv": PLAIN for fish in ("cod", "pout") for n in ("catch", "maturity")}
    with pytest.raises(FileFormatError, match="several stocks: cod"):
        pya4a.read_stock(lay_out(tmp_path, files))


@pytest.mark.parametrize("text", [ASAP, *INTERCATCH.values()])
@pytest.mark.parametrize("name", ["input.dat", "canum.txt", "data.csv"])
def test_a_file_of_another_program_is_named_as_such(tmp_path, name, text):
    lay_out(tmp_path, {name: text})
    program = "ASAP" if text == ASAP else "InterCatch"
    for path in (tmp_path, tmp_path / name):
        with pytest.raises(FileFormatError, match=f"{name}: It is .* of {program}"):
            pya4a.read_stock(path)
        assert f"of {program}" in command("inspect", path).stderr


@pytest.mark.parametrize(
    "text",
    [
        "Year\t1   2\n2000\t1\t2\n2001\t3\t4\n2002\t5\t6\n",
        "Year\t\t1\t2\n2000\t1\t2\n2001\t3\t4\n2002\t5\t6\n",
        "Year  \t1 2\t\n2000\t1\t2\n2001\t3\t4\n2002\t5\t6\n",
        "Year 1 2\n2000\t1\t2\n2001\t3\t4\n2002\t5\t6\n",
        "Year\t1 2\n2000\t1 2\n2001\t3 4\n2002\t5 6\n",
        "Catch at age\nYear\tAge 1  Age 2\n2000 \t 1\t2\n2001 3 4\n2002\t\t5 6\n",
        "Catch at age\n\t1\t2\n2000\t1\t2\n2001\t3  4\n2002\t5\t6\n",
    ],
)
def test_tabs_and_spaces_may_be_mixed(tmp_path, text):
    assert (
        pya4a.read_stock(lay_out(tmp_path, {"catch_n.txt": text})).catch_n.values.tolist() == CATCH
    )


def test_between_tabs_a_space_may_group_thousands_and_a_cell_be_empty(tmp_path):
    text = "Year\tAge 1\tAge 2\n2000\t1 000\t\n2001\t\t4 500\n"
    catch = pya4a.read_stock(lay_out(tmp_path, {"catch_n.txt": text})).catch_n
    np.testing.assert_equal(catch.values, [[1000, np.nan], [np.nan, 4500]])


def test_spaces_in_every_title_and_every_number_separate_nothing(tmp_path):
    text = "Year\tAge 1\tAge 2\n2000\t1 000\t2 000\n2001\t3 000\t4 500\n"
    catch = pya4a.read_stock(lay_out(tmp_path, {"catch_n.txt": text})).catch_n
    assert catch.values.tolist() == [[1000, 3000], [2000, 4500]]


def test_discards_that_stop_early_are_zero_at_the_older_ages(tmp_path):
    young = "year,1\n2000,1\n2001,1\n2002,1\n"
    weights = dict.fromkeys(("catch_wt.csv", "landings_wt.csv"), OTHER)
    lay_out(tmp_path, {"catch_n.csv": PLAIN, "discards_n.csv": young, "discards_wt.csv": young})
    with pytest.warns(DataWarning, match="lacks the ages 2, so their discards are assumed to be"):
        stock = pya4a.read_stock(lay_out(tmp_path, weights))
    assert stock.landings_n.values.tolist() == [[0, 2, 4], [2, 4, 6]]
    assert stock.discards.values.tolist() == [1, 1, 1]
    assert np.isnan(stock.discards_wt.values[1]).all()


@pytest.mark.parametrize(
    ("name", "age"), [("discards_n", "1+"), ("discards_n", "2"), ("landings_n", "1"), ("m", "1")]
)
def test_no_other_missing_ages_are_taken_for_zeros(tmp_path, name, age):
    short = f"year,{age}\n2000,1\n2001,1\n2002,1\n"
    with pytest.raises(FileFormatError, match="The ages do not match"):
        pya4a.read_stock(lay_out(tmp_path, {"catch_n.csv": PLAIN, f"{name}.csv": short}))


OUTPUTS = {
    "survey_residuals.out": OTHER,
    "survey_residuals.dat": OTHER,
    "n.out": OTHER,
    "fitted.dat": "survey,year,value\nB,2000,5\nB,2001,6\n",
    "f.dat": "year,1\n2000,9\n2001,9\n",
    "catch.log": "step 1 2 3\n4 5 6\n",
    "survey_report.md": "|year|hauls|\n|2000|5|\n|2001|6|\n",
    "index.html": "<table>\n1, 2, 3\n",
}


@pytest.mark.parametrize("ending", [".csv", ".prn"])
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_programs_output_is_named_and_not_read_as_data(tmp_path, name, ending):
    tables = {key.replace(".csv", ending): text for key, text in LAYOUTS["csv"].items()}
    with pytest.warns(DataWarning, match=f"{name} is not read. If it holds data, give it the same"):
        assert_clean(lay_out(tmp_path, tables | {name: OUTPUTS[name]}))
    assert np.isnan(pya4a.read_stock(tmp_path).stock_n).all()


@pytest.mark.parametrize("layout", ["sam", "loose"])
@pytest.mark.parametrize(
    ("name", "text"),
    [("n.out", CODED), ("f.res", table(1, "1")), ("fitted.out", FLEET.replace("\nA\n", "\nB\n"))],
)
def test_a_programs_output_in_lowestoft_format_is_not_read(tmp_path, layout, name, text):
    with pytest.warns(DataWarning, match=f"{name} is not read"):
        assert_clean(lay_out(tmp_path, LAYOUTS[layout] | {name: text}))
    assert np.isnan(pya4a.read_stock(tmp_path).stock_n).all()


def test_a_programs_output_does_not_displace_a_survey_file(tmp_path):
    files = {"catch_n.csv": PLAIN, "m.csv": M, "fleet.txt": FLEET, "survey_residuals.out": OTHER}
    assert_clean(lay_out(tmp_path, files))


def test_a_programs_output_adds_no_index_to_a_long_table(tmp_path):
    whole_file(tmp_path, "data.csv")
    with pytest.warns(DataWarning, match=r"survey_residuals\.out is not read"):
        assert_clean(lay_out(tmp_path, {"survey_residuals.out": OTHER}))


def test_an_input_that_the_others_lack_may_have_any_ending(tmp_path):
    assert_clean(lay_out(tmp_path, {"catch_n.csv": PLAIN, "m.prn": M, "index_A.asc": PLAIN}))


SERIES = {"catch.csv": "year,catch\n2000,5\n2001,6\n", "cpue.csv": "year,cpue\n2000,3\n2001,4\n"}


@pytest.mark.parametrize("name", OUTPUTS)
def test_a_programs_output_does_not_reach_a_production_model(tmp_path, name):
    with pytest.warns(DataWarning, match=f"{name} is not read"):
        catch, indices = read_catch_and_indices(lay_out(tmp_path, SERIES | {name: OUTPUTS[name]}))
    assert (catch.tolist(), indices.to_dict("list")) == ([5, 6], {"cpue": [3, 4]})


def test_a_production_model_is_not_given_hauls_as_an_index_in_silence(tmp_path):
    lay_out(tmp_path, SERIES | {"survey_hauls.csv": "year,hauls\n2000,40\n2001,41\n"})
    with pytest.warns(DataWarning, match="hauls is read as an index, which its title says it is"):
        read_catch_and_indices(tmp_path)


BY_FLEET = "fleet,year,value\nTrawl,2000,5\nTrawl,2001,6\nNets,2000,7\nNets,2001,8\n"


@pytest.mark.parametrize(
    ("name", "others"),
    [
        *((name, {}) for name in ("effort.csv", "quota.csv", "landings_by_gear.csv")),
        ("prices.csv", {"indices.csv": "index,startf\nA,0.5\n"}),
    ],
)
def test_a_table_by_fleet_of_something_else_is_no_index(tmp_path, name, others):
    with pytest.warns(DataWarning, match=f"Not read, since .*{name}"):
        assert_clean(lay_out(tmp_path, LAYOUTS["csv"] | others | {name: BY_FLEET}))


def test_a_table_by_fleet_that_says_nothing_of_indices_is_read_with_a_warning(tmp_path):
    lay_out(tmp_path, {"catch_n.csv": PLAIN, "fleets.csv": BY_FLEET})
    with pytest.warns(DataWarning, match="fleets.csv is read as the indices Trawl, Nets, though"):
        assert list(pya4a.read_indices(tmp_path)) == ["Trawl", "Nets"]


@pytest.mark.parametrize(
    "files",
    [
        {"cpue.csv": BY_FLEET},
        {"fleets.csv": BY_FLEET.replace("fleet", "survey")},
        {"fleets.csv": BY_FLEET, "indices.csv": "index,startf\nTrawl,0.5\nNets,0.5\n"},
    ],
)
def test_a_table_by_fleet_that_is_marked_as_indices_is_read_in_silence(tmp_path, files):
    with collected(DataWarning) as said:
        indices = pya4a.read_indices(lay_out(tmp_path, {"catch_n.csv": PLAIN} | files))
    assert (list(indices), said) == (["Trawl", "Nets"], [])


@pytest.mark.parametrize("name", ["A_old", "A backup", "A-v2"])
def test_another_version_of_an_index_is_not_counted_twice_in_silence(tmp_path, name):
    lay_out(tmp_path, LAYOUTS["csv"] | {f"index_{name}.csv": PLAIN})
    with pytest.warns(DataWarning, match=f"A and {name} are read as two indices"):
        assert set(pya4a.read_indices(tmp_path)) == {"A", name}


def test_a_programs_output_does_not_stop_a_writer_but_an_old_input_does(tmp_path):
    stock = pya4a.read_stock(lay_out(tmp_path, LAYOUTS["csv"]))
    folder = tmp_path / "run"
    folder.mkdir()
    pya4a.write_stock(stock, lay_out(folder, {"f.dat": OTHER, "catch.log": OTHER}))
    assert pya4a.read_stock(folder).catch_n.values.tolist() == CATCH
    with pytest.raises(FileFormatError, match=r"already holds mat\.prn"):
        pya4a.write_stock(stock, lay_out(folder, {"mat.prn": M}))


@pytest.mark.parametrize("name", ["catch_n.csv", "survey.csv"])
def test_inspect_calls_lengths_by_their_name(tmp_path, name):
    lay_out(tmp_path, {name: "length,2000,2001\n10,1,2\n12,3,4\n"})
    assert "lengths 10, 12" in command("inspect", tmp_path / name).stdout
