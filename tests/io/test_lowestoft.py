import numpy as np
import pytest

import pya4a
from pya4a import DataWarning, FileFormatError, LimitError
from tests.simulation import simulate

SURVEY = """Survey \xc5land
666
North
2000 2002
1 1 0.25 0.5
1 2
2 10 20 99
4 -1 8 99
1 NA 3 99
Eggs
2001 2002
1 1 0 0
-1 -1
1 500
1 600
"""


def table(layout, rows, years="2000 2002"):
    return f"Title\n1 2\n{years}\n1 2\n{layout}\n{rows}\n"


def test_samples_read_as_flcore_reads_them(reference):
    theirs = pya4a.read_r(reference / "reference/lowestoft_as_flcore_reads_it.RData")
    folder = reference / "files/lowestoft"
    stock = pya4a.read_stock(folder / "irish_herring/index.txt", plusgroup=False)
    for slot in (
        "landings",
        "landings_n",
        "landings_wt",
        "stock_wt",
        "m",
        "mat",
        "harvest_spwn",
        "m_spwn",
    ):
        assert getattr(stock, slot).equals(getattr(theirs["stock"], slot)), slot
    assert (stock.name, stock.plusgroup) == (theirs["stock"].name.strip(), None)
    assert stock.catch_n.equals(stock.landings_n)
    ((name, index),) = pya4a.read_indices(folder / "ple4_ISIS.txt").items()
    for slot in ("index", "catch_n", "effort"):
        assert getattr(index, slot).equals(getattr(theirs["indices"][name], slot)), slot
    np.testing.assert_equal(dict(index.range), dict(theirs["indices"][name].range))


@pytest.mark.parametrize(("encoding", "end"), [("latin-1", "\t\r\n"), ("utf-16", "\r")])
def test_a_survey_as_people_save_it(tmp_path, encoding, end):
    (tmp_path / "fleet").write_bytes(SURVEY.replace("\n", end).encode(encoding))
    with pytest.warns(DataWarning, match="lines 7-9 hold more numbers"):
        north, eggs = pya4a.read_indices(tmp_path / "fleet").values()
    np.testing.assert_equal(north.index.values, [[5, np.nan, np.nan], [10, 2, 3]])
    assert (north.startf, north.endf, north.desc) == (0.25, 0.5, "Survey Åland")
    assert (eggs.kind, eggs.index.values.tolist()) == ("ssb", [500, 600])


def test_every_layout_and_biology_past_the_catch(tmp_path):
    (tmp_path / "CN.DAT").write_text(table(1, "1 2\n3 4\n5 6"))
    (tmp_path / "mo.dat").write_text(table(2, "0.5 1", "2000 2003"))
    (tmp_path / "nm.dat").write_text(table(3, "0.2"))
    (tmp_path / "pf.dat").write_text(table(5, "0.1\n0.2\n0.3"))
    (tmp_path / "lf.dat").write_text(table(2, "0.5 1"))
    with pytest.warns(DataWarning, match="Fbar is over all ages"):
        stock = pya4a.read_stock(tmp_path)
    assert (stock.plusgroup, stock.years[-1]) == (2, 2003)
    assert stock.mat.values.tolist() == [[0.5] * 4, [1] * 4]
    stock = stock.window(end=2002)
    assert stock.catch_n.values.tolist() == [[1, 3, 5], [2, 4, 6]]
    assert stock.discards_n.values.tolist() == [[0.5, 1.5, 2.5], [0, 0, 0]]
    assert stock.harvest_spwn.values.tolist() == [[0.1, 0.2, 0.3]] * 2
    assert (stock.m == 0.2).all()


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        (table(1, "1 2\n3 4"), FileFormatError, "line 7: the file ends before the row of 2002"),
        (table(1, "1 2\n3 x\n5 6"), FileFormatError, "line 7: 'x' is not a number"),
        (table(1, "1 2\n3\n5 6"), FileFormatError, "line 7: the row of 2001 needs 2"),
        (table(4, "1"), FileFormatError, "line 5: the layout"),
        (table(3, "1", "1 2000000000"), LimitError, "2,000,000,000 years"),
    ],
)
def test_faults_name_the_file_and_the_line(tmp_path, text, error, message):
    (tmp_path / "cn.dat").write_text(text)
    with pytest.raises(error, match=f"cn.dat: .*{message}"):
        pya4a.read_stock(tmp_path)


def test_what_a_survey_file_cannot_hold_is_refused(tmp_path):
    with pytest.raises(FileFormatError, match="cpue is neither"):
        pya4a.write_indices({"cpue": simulate().cpue}, tmp_path / "survey.dat")


def test_flcore_reads_what_we_write(run_r, tmp_path):
    world = simulate()
    pya4a.write_stock(world.stock, tmp_path / "index.txt")
    pya4a.write_indices(world.indices, tmp_path / "fleet.txt")
    run_r(
        'saveRDS(list(readFLStock("index.txt"), readFLIndices("fleet.txt")), "theirs.rds")',
        tmp_path,
        needs=["FLCore"],
    )
    stock, indices = pya4a.read_r(tmp_path / "theirs.rds")
    for slot in ("catch_n", "landings_n", "stock_wt", "m", "mat", "m_spwn", "catch"):
        np.testing.assert_allclose(getattr(stock, slot), getattr(world.stock, slot), rtol=1e-14)
    np.testing.assert_allclose(indices["survey"].index, world.indices["survey"].index, rtol=1e-14)


def test_rows_that_start_with_their_year(tmp_path):
    (tmp_path / "cn.dat").write_text(table(1, "2000 1 2\n2001 3 4\n2002 5 6"))
    (tmp_path / "pf.dat").write_text(table(5, "2000 0.1\n2001 0.2\n2002 0.3"))
    (tmp_path / "survey.dat").write_text(
        "Title\n101\nNorth\n2000 2001\n1 1 0 1\n1 2\n2000 2 4 6\n2001 1 5 7\n"
    )
    stock = pya4a.read_stock(tmp_path)
    assert stock.catch_n.values.tolist() == [[1, 3, 5], [2, 4, 6]]
    assert stock.harvest_spwn.values[0].tolist() == [0.1, 0.2, 0.3]
    assert pya4a.read_indices(tmp_path)["North"].index.values.tolist() == [[2, 5], [3, 7]]
