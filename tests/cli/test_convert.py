import pytest

import pya4a
from tests.cli.test_fit import FMODEL, HAKE, command


@pytest.mark.slow
def test_a_chain_of_formats_loses_nothing(tmp_path, hake):
    source = HAKE / "pacific_hake.RData"
    for name in ("a.xlsx", "b.nc", "c.csv", "d", "e.RData"):
        done = command("convert", source, source := tmp_path / name)
        assert (done.returncode, done.stderr) == (0, "")
    assert (pya4a.read_stock(source), pya4a.read_indices(source)) == hake


def test_flags_give_what_a_format_lacks(tmp_path):
    (tmp_path / "catch_n.csv").write_text("age,2000,2001\n1,1,2\n2,3,4\n")
    (tmp_path / "index_cpue.csv").write_text("year,value\n2000,1\n2001,2\n")
    flags = "--m 0.3,0.2 --minfbar 2 --maxfbar 2 --no-plusgroup --startf cpue=0.5 --kind ssb"
    assert command("convert", tmp_path, tmp_path / "out.nc", *flags.split()).returncode == 0
    stock, index = pya4a.read_stock(tmp_path / "out.nc"), pya4a.read_indices(tmp_path / "out.nc")
    assert (stock.m[1, 0], stock.minfbar, stock.plusgroup) == (0.2, 2, None)
    assert (index["cpue"].endf, index["cpue"].kind) == (0.5, "ssb")


def test_the_input_is_never_overwritten(tmp_path, hake):
    pya4a.write_stock(hake[0], path := tmp_path / "s.RData")
    done = command("convert", path, path)
    assert done.returncode == 2
    assert "is the input" in done.stderr


def test_fit_from_the_csv_template_to_r(tmp_path, hake_fit):
    qmodel = ["--qmodel", "~s(pmin(age, 10), k=3)"]
    done = command("fit", HAKE / "csv", *FMODEL, *qmodel, "--out", tmp_path / "fitted.RData")
    assert (done.returncode, done.stderr) == (0, "")
    written = pya4a.read_r(tmp_path / "fitted.RData")
    assert list(written) == ["stock", "indices", "fit"]
    assert written["stock"].ssb.values == pytest.approx(hake_fit.ssb.values)


@pytest.mark.parametrize("name", ["north_sea_cod", "north_sea_herring"])
def test_fit_runs_on_sams_folders_as_they_stand(reference, name):
    done = command("fit", reference / "files/lowestoft" / name)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "is a plus group" in done.stdout
    assert "Fbar is over all ages" in done.stderr


def test_missing_fbar_ages_and_unusable_flags_are_pointed_out(tmp_path):
    (source := tmp_path / "catch_n.csv").write_text("age,2000,2001\n1,1,2\n2,3,4\n")
    assert "no Fbar ages" in command("convert", source, tmp_path / "s.RData").stderr
    done = command("convert", source, tmp_path / "s.RData", "--startf", "0.5")
    assert done.returncode == 2
    assert "holds no set of indices" in done.stderr


def test_a_lone_index_keeps_its_objects_name(tmp_path, hake):
    pya4a.write_r({"trawl": hake[1]["acoustic"].replace(name="")}, tmp_path / "i.RData")
    assert command("convert", tmp_path / "i.RData", tmp_path / "i.nc").returncode == 0
    assert list(pya4a.read_indices(tmp_path / "i.nc")) == ["trawl"]
