import numpy as np
import pytest

import pya4a

FILE = """# A made-up stock
2000 2002  FIRST AND LAST YEAR
1 3 3 3
2   indices
6   month of spawning
0 0.5 1
'Made up'
2000 10 20 30
2001 11 21 31
2002 12 22 32
-1
1 1 1 4 -1 2 3 'Trap'
2 1 2 1  3 1 2 'Line'
-1
1 2000 -999 -999
1 2001 5 0.2
1 2002 6 0.4
2 2000 7 0.1
-1
1 2001 0 2 3
-1
-1
2000 1 2 3
2001 1 2 3
2002 1 2 4
-1
"""


def test_a_made_up_file(tmp_path):
    (path := tmp_path / "stock.d1").write_text(FILE)
    stock = pya4a.read_stock(path, m=[0.4, 0.3, 0.2], minfbar=2, maxfbar=3)
    assert (stock.name, stock.plusgroup) == ("Made up", 3)
    assert stock.catch_n.sel(year=2001).values.tolist() == [11, 21, 31]
    assert stock.catch.sel(year=2002) == 12 + 44 + 128
    assert stock.m.sel(year=2000).values.tolist() == [0.4, 0.3, 0.2]
    assert (stock.m_spwn == 0.5).all()
    trap, line = pya4a.read_indices(path).values()
    assert (trap.kind, trap.years, trap.startf, trap.endf) == ("numbers", [2001, 2002], 0, 1)
    np.testing.assert_allclose(trap.index_var, np.log1p([0.04, 0.16]))
    assert trap.catch_n.sel(year=2001).values.tolist() == [0, 2, 3]
    assert (line.kind, line.startf, line.range["max"]) == ("biomass", 0.25, 2)


def test_damage_raises_only_our_error(tmp_path):
    path, random = tmp_path / "stock.d1", np.random.default_rng(0)
    for end in range(len(FILE) - 2):
        path.write_text(FILE[:end])
        with pytest.raises(pya4a.FileFormatError):
            pya4a.read_stock(path)
    refused = 0
    for _ in range(300):
        text = list(FILE)
        text[random.integers(len(text))] = random.choice(list("0379-. \n'x"))
        path.write_text("".join(text))
        try:
            pya4a.read_stock(path), pya4a.read_indices(path)
        except pya4a.FileFormatError:
            refused += 1
    assert refused > 50


def test_the_bluefin_sample(reference):
    path = reference / "files/vpa2box/bfte2012_inflated.d1"
    stock, indices = pya4a.read_stock(path, m=0.14), pya4a.read_indices(path)
    assert (stock.ages, stock.years[0], stock.years[-1]) == (list(range(1, 11)), 1950, 2011)
    assert len(indices) == 7
    indices = pya4a.read_indices(path, index_var=None)
    assert pya4a.sca(stock, indices, fmodel="~s(age, k=4) + s(year, k=10)").converged


def test_long_rows_and_unknown_units_are_pointed_out(tmp_path):
    (path := tmp_path / "stock.d1").write_text(FILE.replace("11 21 31", "11 21 31 41"))
    with pytest.warns(pya4a.DataWarning, match="lines 9 hold more numbers"):
        pya4a.read_stock(path)
    path.write_text(FILE.replace("2 1 2 1  3", "2 1 3 1  3"))
    with pytest.raises(pya4a.FileFormatError, match="line 13: the units of Line"):
        pya4a.read_indices(path)


def test_an_index_with_weights_alone_is_valid_in_r(run_r, tmp_path):
    (path := tmp_path / "stock.d1").write_text(FILE.replace("-1\n-1\n", "-1\n2 2000 1 2 3\n-1\n"))
    pya4a.write_r(pya4a.read_indices(path)["Line"], tmp_path / "index.rds")
    code = 'cat(validObject(readRDS("index.rds"), test = TRUE, complete = TRUE))'
    assert run_r(code, tmp_path, needs=["FLCore"]).split()[-1] == "TRUE"
