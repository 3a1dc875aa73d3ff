import gzip
import lzma
import struct
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pya4a
from pya4a import DataWarning, FileFormatError, LimitError, limits

HAKE = Path(__file__).parents[2] / "data/pacific_hake/pacific_hake.RData"
PLAIN = lzma.decompress(HAKE.read_bytes())


def test_every_way_that_r_saves(run_r, tmp_path, hake):
    run_r(
        f"""load("{HAKE}")
        for (version in 2:3) for (how in c("gzip", "bzip2", "xz"))
          save(stock, indices, file=paste0(how, version, ".rda"), compress=how, version=version)
        save(stock, indices, file="plain.rda", compress=FALSE)
        save(stock, indices, file="ascii.rda", ascii=TRUE)
        writeBin(serialize(list(a=stock, b=indices), NULL, xdr=FALSE), "native.rda")
        saveRDS(list(stock, indices), "misnamed.rda")""",
        tmp_path,
    )
    files = list(tmp_path.glob("*.rda"))
    assert len(files) == 10
    for file in files:
        stock = pya4a.read_stock(file)
        np.testing.assert_allclose(stock.catch_n, hake[0].catch_n, rtol=1e-15)
        assert list(pya4a.read_indices(file)) == ["acoustic"]


def test_other_objects_are_skipped_and_named(run_r, tmp_path, hake):
    run_r(
        f"""load("{HAKE}")
        f <- compiler::cmpfun(function(x, ...) {{ for (i in x) print(quote(a + b)); y ~ x }})
        fit <- lm(dist ~ speed, cars); bytes <- as.raw(1:9); env <- new.env(); env$self <- env
        base <- .BaseNamespaceEnv; stats <- as.environment("package:stats"); method <- stats::glm
        primitive <- sum; pointer <- new("externalptr"); number <- 1i; frame <- cars
        for (i in 1:2000) assign(paste0("v", i), i)
        years <- 2000:2002; label <- "Tórshavn 鳕"; latin <- iconv("Málaga", "UTF-8", "latin1")
        mixed <- list(stock=stock, f=f)
        suppressWarnings(save.image("all.RData"))""",
        tmp_path,
    )
    with pytest.warns(DataWarning, match=r"fit \(lm\)") as notices:
        objects = pya4a.read_r(tmp_path / "all.RData")
    assert "mixed$f (function)" in str(notices[0].message)
    assert objects["stock"] == objects["mixed"]["stock"] == hake[0]
    assert (objects["v2000"], objects["label"], objects["latin"]) == (2000, "Tórshavn 鳕", "Málaga")
    assert objects["years"].tolist() == [2000, 2001, 2002]


def test_several_stocks_need_a_name(run_r, tmp_path):
    run_r(
        f"""load("{HAKE}"); old <- stock; attr(old, "name") <- "old"
        save(stock, old, file="two.rda")""",
        tmp_path,
    )
    with pytest.raises(FileFormatError, match="more than one stock: stock, old"):
        pya4a.read_stock(tmp_path / "two.rda")
    assert pya4a.read_stock(tmp_path, name="old").name == "old"
    with pytest.raises(FileFormatError, match="no set of indices"):
        pya4a.read_indices(tmp_path)


def test_samples(reference):
    folder = reference / "files/r"
    assert pya4a.read_stock(folder / "ple4_five_iterations.rds").catch_n.shape == (10, 18, 5)
    assert pya4a.read_stock(folder / "ple4_four_seasons.rds").m.dims == ("age", "year", "season")
    assert pya4a.read_stock(folder / "ple4sex.RData").m.unit.values.tolist() == ["F", "M"]
    assert pya4a.read_stock(folder / "southernHakeLen.rdata").catch_n.dims == ("len", "year")
    assert len(pya4a.read_indices(folder / "southernHakeLen.rdata")) == 3
    assert pya4a.read_stock(folder / "hakeGSA7.rda").catch_n_var is not None
    assert next(iter(pya4a.read_indices(folder / "ple4.indices.RData"))) == "BTS-Isis-early"
    with pytest.raises(FileFormatError, match=r"no stock. It holds nsher \(FLSR\)"):
        pya4a.read_stock(folder / "nsher.RData")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HAKE.read_bytes()[:3000], "truncated"),
        (PLAIN[:9000], "truncated"),
        (b"", "empty"),
        (b"%PDF-1.7\n", "not a file that R"),
        (gzip.compress(b"hello"), "not a file that R"),
        (b"X\n" + struct.pack(">5i", 2, 0, 0, 14, 2**31 - 1), "ends too soon"),
    ],
    ids=["cut", "cut plain", "empty", "pdf", "gzip", "huge claim"],
)
def test_bad_files(tmp_path, content, message):
    (tmp_path / "bad.RData").write_bytes(content)
    with pytest.raises(FileFormatError, match=f"bad.RData: .*{message}"):
        pya4a.read_r(tmp_path / "bad.RData")


def test_a_missing_file(tmp_path):
    with pytest.raises(FileFormatError, match=r"nowhere.rda: No such file"):
        pya4a.read_stock(tmp_path / "nowhere.rda")


def test_a_file_that_unpacks_past_the_limit(tmp_path):
    megabytes = 64
    block = gzip.compress(bytes(megabytes << 20), 1)
    (tmp_path / "big.rds").write_bytes(block * (limits.UNPACKED_BYTES // (megabytes << 20) + 1))
    with pytest.raises(LimitError, match="2 GiB"):
        pya4a.read_r(tmp_path / "big.rds")


def test_a_sequence_that_expands_past_the_limit(run_r, tmp_path):
    run_r('saveRDS(1:2000000000, "long.rds")', tmp_path)
    with pytest.raises(LimitError):
        pya4a.read_r(tmp_path / "long.rds")


@settings(max_examples=80)
@given(
    st.lists(st.tuples(st.integers(0, len(PLAIN) - 1), st.integers(0, 255)), min_size=1, max_size=3)
)
def test_scrambled_bytes_read_or_raise_our_error(tmp_path_factory, changes):
    data = bytearray(PLAIN)
    for place, byte in changes:
        data[place] = byte
    path = tmp_path_factory.getbasetemp() / "scrambled.RData"
    path.write_bytes(data)
    try:
        objects = pya4a.read_r(path)
    except FileFormatError as error:
        objects = {"error": error}
    assert all(repr(item) for item in objects.values())


def test_a_stock_with_no_fbar_ages_is_valid_in_r(run_r, tmp_path, hake):
    stock = pya4a.Stock(hake[0].catch_n, harvest=0.2, plusgroup=False)
    pya4a.write_r(stock, tmp_path / "stock.rds")
    back = pya4a.read_r(tmp_path / "stock.rds")
    assert (back.minfbar, back.maxfbar) == (2, 15)
    code = 's <- readRDS("stock.rds"); cat(validObject(s, test = TRUE), c(fbar(s))[1])'
    assert run_r(code, tmp_path, needs=["FLCore"]).split()[-2:] == ["TRUE", "0.2"]
