import pandas as pd
import pytest

import pya4a
from tests.cli.test_fit import HAKE, command


def test_it_shows_tables_omissions_and_assumptions(tmp_path):
    (tmp_path / "canum.csv").write_text(
        "Catch "
        "(thousands)\nage,2014,2015,2016,Notes\n1,10,0,NA,new\n2,30.5,0,40,\nTotal,40.5,0,40,\n"
    )
    (tmp_path / "index_bts.csv").write_text("year,1,2+\n2014,5,6\n2015,7,8\n")
    (tmp_path / "prices.csv").write_text("year,value\n2014,5\n")
    done = command("inspect", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    tables, rest = done.stdout.split("\nSkipped\n")
    skipped, assumed = rest.split("\nAssumed\n")
    lines = [" ".join(line.split()) for line in tables.splitlines()]
    assert "catch_n 1-2 2014-2016 1000 80.5 1 canum.csv" in lines
    assert "index 1-2 2014-2015 26 index_bts.csv" in lines
    assert all(each in skipped for each in ("'Notes'", "'Total'", "prices.csv"))
    assert all(each in assumed for each in ("'2+'", "plus group", "closed in 2015", "no timing"))


def test_a_saved_fit_shows_its_data(tmp_path, hake_fit):
    pya4a.save(hake_fit, tmp_path / "fit.nc")
    total = f"{float(hake_fit.model.stock.catch_n.sum()):,.0f}"
    assert total in command("inspect", tmp_path / "fit.nc").stdout
    assert total in command("inspect", HAKE).stdout


@pytest.fixture(scope="module")
def namibia():
    return pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")


def test_production_data_as_jabba_keeps_them(tmp_path, namibia):
    halves = pd.DataFrame({"trawl": namibia.catch_kt / 2, "line": namibia.catch_kt / 2})
    halves.rename_axis("Yr").to_csv(tmp_path / "catchHKE.csv")
    longer = pd.concat([namibia.cpue, pd.Series({1995: 0.5})]).rename("cpue").rename_axis("Yr")
    longer.to_csv(tmp_path / "cpueHKE.csv")
    (longer * 0 + 0.2).to_csv(tmp_path / "seHKE.csv")
    shown = command("inspect", tmp_path).stdout
    assert all(each in shown for each in ("seHKE.csv is not read", "cpue in 1995", "trawl, line"))
    files = [tmp_path / "catchHKE.csv", tmp_path / "cpueHKE.csv"]
    done = command("fit", *files, "--model", "production", "--out", tmp_path / "fit.nc")
    assert "left out in 1995" in done.stdout
    expected = pya4a.production(namibia.catch_kt, namibia.cpue).msy
    assert pya4a.load(tmp_path / "fit.nc").msy == pytest.approx(expected)


@pytest.mark.parametrize(
    "kept",
    [
        "list(obsC = d$catch_kt, timeC = d$year, obsI = d$cpue, timeI = d$year + 0.5)",
        "list(catch = d[c('year', 'catch_kt')], cpue = d[c('year', 'cpue')])",
    ],
)
def test_production_data_in_an_r_file(tmp_path, run_r, namibia, kept):
    namibia.to_csv(tmp_path / "d.csv")
    run_r(f"d <- read.csv('d.csv'); hake <- {kept}; save(hake, file = 'hake.rda')", tmp_path)
    shown = command("inspect", tmp_path / "hake.rda").stdout
    assert f"{namibia.catch_kt.sum():,.7g}" in shown
    assert f"{namibia.cpue.sum():,.7g}" in shown


AT_LENGTH = "year,length,catch_n,catch_wt\n2001,10,1,1\n2001,12,2,1\n2002,10,3,1\n2002,12,4,1\n"


@pytest.mark.parametrize("text", [AT_LENGTH, "Length (mm),2001,2002\n1000,1,3\n1100,2,4\n"])
def test_a_table_at_length_needs_no_option(tmp_path, text):
    (tmp_path / "sampled.csv").write_text(text)
    done = command("inspect", tmp_path / "sampled.csv")
    assert done.returncode == 0
    assert "2001-2002 10 sampled.csv" in " ".join(done.stdout.split())


def test_an_flquant_at_length_is_shown(tmp_path):
    (tmp_path / "sampled.csv").write_text(AT_LENGTH)
    numbers = pya4a.read_stock(tmp_path).catch_n
    pya4a.write_r({"numbers": numbers}, tmp_path / "numbers.RData")
    shown = command("inspect", tmp_path / "numbers.RData").stdout
    assert "numbers 10, 12 2001-2002 10" in " ".join(shown.split())


def test_nan_among_the_lengths_is_named_with_its_line(tmp_path):
    (tmp_path / "sampled.csv").write_text(AT_LENGTH.replace("2001,12", "2001,NaN"))
    for arguments in (["inspect"], ["convert", tmp_path / "out.nc"]):
        done = command(arguments[0], tmp_path / "sampled.csv", *arguments[1:])
        assert "line 3: 'NaN' is not a length" in done.stderr
