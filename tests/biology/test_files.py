import numpy as np
import pytest
from numpy.testing import assert_allclose

import pya4a
from tests.biology.reference import GROWTH, INDEX, STOCK, warned
from tests.r.test_bridge import needs_r, run  # noqa: F401

STATED = STOCK.replace(halfwidth=0.75, minfbar=20, maxfbar=40)
UNEVEN = pya4a.Stock(STOCK.catch_n.sel(len=[4, 6, 10]))
WORKBOOK = pytest.param("a.xlsx", marks=pytest.mark.slow)


@pytest.mark.parametrize("name", ["a.rds", "a.nc", "a.csv", WORKBOOK, "folder"])
def test_a_stock_by_length_comes_back_with_its_halfwidth(tmp_path, name):
    pya4a.write_stock(STATED, tmp_path / name)
    back = pya4a.read_stock(tmp_path / name)
    assert back.halfwidth == 0.75
    assert back == STATED != STATED.replace(halfwidth=1)


@pytest.mark.parametrize("name", ["a.rds", "a.nc", WORKBOOK, "folder"])
def test_an_index_by_length_comes_back(tmp_path, name):
    index = INDEX.replace(name="survey")
    pya4a.write_indices({"survey": index}, tmp_path / name)
    assert pya4a.read_indices(tmp_path / name) == {"survey": index}


def test_lengths_that_are_not_whole_come_back(tmp_path):
    stock = pya4a.Stock(STOCK.catch_n.assign_coords(len=np.divide(STOCK.ages, 4) + 0.5))
    for name in ("a.rds", "a.csv"):
        pya4a.write_stock(stock, tmp_path / name)
        assert pya4a.read_stock(tmp_path / name).catch_n.equals(stock.catch_n)


def test_a_halfwidth_is_only_for_lengths_and_can_be_unset():
    assert STATED.replace(halfwidth=None).halfwidth is None
    assert pya4a.slice_lengths(STATED, GROWTH).halfwidth is None
    with pytest.raises(pya4a.DataError, match="halfwidth is for a stock by length"):
        pya4a.Stock(STOCK.catch_n.rename(len="age"), halfwidth=1)


@pytest.mark.slow
def test_flcore_reads_our_stock_by_length_and_we_read_its(run_r, tmp_path):
    pya4a.write_r({"stated": STATED, "plain": STOCK, "uneven": UNEVEN}, tmp_path / "ours.RData")
    code = """
    load("ours.RData")
    for (x in list(stated, plain, uneven))
        stopifnot(class(x) == "FLStockLen", validObject(x, complete=TRUE, test=TRUE) == TRUE)
    stopifnot(halfwidth(stated) == 0.75, halfwidth(plain) == 1, halfwidth(uneven) == c(1, 2, 2))
    stopifnot(all.equal(c(computeCatch(plain)), c(catch(plain))))
    stopifnot(dims(window(plain, end=2002))$maxyear == 2002)
    growth <- a4aGr(grMod=~linf * (1 - exp(-k * (t - t0))),
        grInvMod=~t0 - 1 / k * log(1 - len / linf), params=FLPar(linf=60, k=0.25, t0=-0.3))
    sliced <- suppressWarnings(l2a(stated, growth, plusgroup=6))
    theirs <- FLStockLen(catch.n=catch.n(plain))
    theirs@halfwidth <- 0.25
    odd <- theirs
    odd@halfwidth <- seq_len(32) / 10
    save(sliced, theirs, odd, uneven, file="theirs.RData")
    """
    run_r(code, tmp_path, needs=["FLa4a"])
    objects, messages = warned(pya4a.read_r, tmp_path / "theirs.RData")
    ours = pya4a.slice_lengths(STATED, GROWTH, plusgroup=6)
    assert_allclose(objects["sliced"].catch_n, ours.catch_n)
    assert [objects[name].halfwidth for name in ("theirs", "odd", "uneven")] == [0.25, None, None]
    assert messages.startswith("odd@halfwidth is not one number")
    assert "uneven" not in messages

    objects["changed"] = objects["theirs"].replace(halfwidth=2)
    pya4a.write_r(objects, tmp_path / "back.RData")
    code = """
    load("theirs.RData"); back <- new.env(); load("back.RData", back)
    cat(identical(theirs, back$theirs), identical(odd, back$odd), halfwidth(back$changed))
    """
    assert run_r(code, tmp_path, needs=["FLCore"]) == "TRUE TRUE 2"


@pytest.mark.slow
def test_the_lengths_that_come_with_fla4a_are_sliced_as_it_slices_them(run_r, tmp_path):
    code = """
    data(rfLen); data(southernHakeLen)
    curve <- function(...) a4aGr(grMod=~linf * (1 - exp(-k * (t - t0))),
        grInvMod=~t0 - 1 / k * log(1 - len / linf), params=FLPar(...))
    redfish <- list(rfLen.stk, l2a(rfLen.stk, curve(linf=58.5, k=0.086, t0=0.001), plusgroup=14))
    hake <- list(shake_len, l2a(shake_len, curve(linf=130, k=0.164, t0=-0.092), plusgroup=8))
    save(redfish, hake, file="sliced.RData")
    """
    run_r(code, tmp_path, needs=["FLa4a"])
    objects = pya4a.read_r(tmp_path / "sliced.RData")
    curves = {"redfish": (58.5, 0.086, 0.001), "hake": (130, 0.164, -0.092)}
    for name, (linf, k, t0) in curves.items():
        lengths, theirs = objects[name]
        growth = pya4a.VonBertalanffy(linf=linf, k=k, t0=t0)
        ours = pya4a.slice_lengths(lengths, growth, plusgroup=theirs.plusgroup)
        assert_allclose(ours.catch_n, theirs.catch_n, rtol=1e-9)
        assert_allclose(ours.catch_n * ours.catch_wt, theirs.catch_n * theirs.catch_wt, rtol=1e-9)
        assert_allclose(ours.mat[:-1], theirs.mat[:-1], rtol=1e-9)


@pytest.mark.slow
@needs_r
def test_a_stock_by_length_goes_to_live_r_and_back(run):  # noqa: F811
    code = """
import rpy2.robjects as ro
from tests.biology.test_files import STATED
if not ro.r("isTRUE(suppressMessages(require(FLCore)))")[0]:
    raise SystemExit
ro.globalenv["x"] = to_r(STATED)
print(ro.r("class(x)")[0], ro.r("halfwidth(x)")[0], from_r(ro.globalenv["x"]) == STATED)
"""
    assert run(code) == ["FLStockLen", "0.75", "True"]
