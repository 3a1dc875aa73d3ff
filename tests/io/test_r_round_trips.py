"""What we write, as R itself sees it."""

import warnings

import numpy as np
import pytest

import pya4a
from tests.simulation import TRUE_FORMULAS, simulate

HOSTILE = 'x"); stop("ran") #`\\ 鱈 треска'
SAME = """
read <- function(path) {
  if (grepl("rds$", path)) return(list(object = readRDS(path)))
  place <- new.env(); suppressWarnings(load(path, place)); as.list(place)
}
for (line in strsplit(readLines("pairs.txt"), "\t")) {
  theirs <- read(line[1]); ours <- read(line[2])
  for (name in names(ours)) cat(line[2], name, identical(theirs[[name]], ours[[name]]), "\n")
}
"""


def sample_files(reference):
    return sorted([*reference.glob("files/r/*"), *reference.glob("reference/stocks/*")])


@pytest.mark.parametrize("through_netcdf", [False, True])
@pytest.mark.slow
def test_every_sample_goes_back_identical(reference, run_r, tmp_path, through_netcdf):
    pairs, count = [], 0
    for number, path in enumerate(sample_files(reference)):
        objects, copy = pya4a.read_r(path), tmp_path / f"{number}{path.name}"
        if path.name == "nsher.RData" and path.parent.name == "r":
            assert not objects  # it holds only a stock-recruit fit
            continue
        if through_netcdf:
            pya4a.save(objects, tmp_path / "between.nc")
            objects = pya4a.load(tmp_path / "between.nc")
        pya4a.write_r(objects, copy)
        pairs.append(f"{path}\t{copy}\n")
        count += 1 if path.suffix == ".rds" else len(objects)
    (tmp_path / "pairs.txt").write_text("".join(pairs))
    lines = run_r(SAME, tmp_path).splitlines()
    assert len(lines) == count > 30
    assert [line for line in lines if "TRUE" not in line] == []


def test_odd_objects_go_back_identical(run_r, tmp_path, hake):
    pya4a.write_r(hake[0], tmp_path / "plain.rds")
    run_r(
        """
        invisible(.isMethodsDispatchOn(FALSE))  # or R would look for FLCore
        s <- readRDS("plain.rds"); a <- attributes(s)
        attr(s, "name") <- "鱈 треска"; attr(s, "desc") <- c(iconv("Mer d'Åland", to="latin1"), NA)
        m <- a$m; m[1] <- NaN; m[2] <- NA; m[3] <- Inf; attr(s, "m") <- m
        mat <- a$mat; storage.mode(mat) <- "logical"; attr(s, "mat") <- mat
        attr(s, "extra") <- list(1L, "two")
        saveRDS(s, "odd.rds")
        """,
        tmp_path,
    )
    stock = pya4a.read_r(tmp_path / "odd.rds")
    assert (stock.name, stock.desc) == ("鱈 треска", "Mer d'Åland")
    pya4a.write_r(stock, tmp_path / "back.rds")
    pya4a.write_r(stock.replace(mat=0.5, desc="new"), tmp_path / "changed.rds")
    printed = run_r(
        """
        s <- readRDS("changed.rds")
        same <- identical(readRDS("odd.rds"), readRDS("back.rds"))
        cat(same, .subset2(attr(s, "mat"), 1), attr(s, "desc"))
        """,
        tmp_path,
    )
    assert printed == "TRUE 0.5 new"


def test_a_name_that_is_r_code_stays_a_name(run_r, tmp_path, hake):
    stock, indices = hake
    objects = {HOSTILE: stock.replace(name=HOSTILE), "i": {HOSTILE: indices["acoustic"]}}
    pya4a.write_r(objects, tmp_path / "names.RData")
    printed = run_r(
        """
        name <- setdiff(load("names.RData"), "i")
        cat(name, attr(get(name), "name"), attr(i, "names"), sep = "\n")
        """,
        tmp_path,
    )
    assert printed.splitlines() == [HOSTILE] * 3


@pytest.mark.parametrize("iterations", [1, 3])
def test_flr_accepts_what_we_write_and_gets_our_numbers(run_r, tmp_path, iterations):
    world = simulate()
    stock = world.stock
    if iterations > 1:
        scales = np.array([1, 1.1, 1.2])
        m = stock.m.expand_dims(iter=[1, 2, 3], axis=2) * scales
        stock = stock.replace(m=m, catch_n_var=0.1)
    indices = {**world.indices, "cpue": world.cpue, "eggs": world.eggs}
    fit = pya4a.sca(stock, indices, **TRUE_FORMULAS)
    objects = {"stock": stock, "indices": indices, "fit": fit, "fitted": fit.stock}
    pya4a.write_r(objects | {"stocks": {"a": stock}, "m": {"m": stock.m}}, tmp_path / "ours.RData")
    run_r(
        """
        for (name in load("ours.RData")) stopifnot(validObject(get(name), complete = TRUE))
        for (index in indices) stopifnot(validObject(index, complete = TRUE))
        sum <- stock + fit
        # FLCore's ssb() is wrong where m has iterations and m.spwn has not.
        sum <- propagate(sum, dims(sum)$iter)
        saveRDS(list(
          ssb = ssb(fitted), fbar = fbar(fitted), sum_ssb = ssb(sum), sum_fbar = fbar(sum),
          catch = catch(sum), landings_n = landings.n(sum), aic = c(AIC(fit))
        ), "theirs.rds")
        """,
        tmp_path,
        needs=["FLCore", "FLa4a"],
    )
    theirs = pya4a.read_r(tmp_path / "theirs.rds")
    ours = {"ssb": fit.ssb, "fbar": fit.fbar, "sum_ssb": fit.ssb, "sum_fbar": fit.fbar}
    ours |= {"catch": fit.stock.catch, "landings_n": fit.stock.landings_n, "aic": fit.aic}
    for name, values in ours.items():
        np.testing.assert_allclose(theirs[name], values, rtol=1e-10, err_msg=name)


@pytest.fixture(scope="module", params=[False, True], ids=["plain", "extra_year"])
def unfished_end(request, world):
    """A fit to a stock whose last year has no catch."""
    catch = world.stock.catch_n
    stock = world.stock.replace(catch_n=catch.where(catch.year < catch.year.max()))
    return pya4a.sca(stock, world.indices, **TRUE_FORMULAS, extra_year=request.param)


def test_a_fit_in_r_has_all_the_years_of_its_stock(tmp_path, unfished_end):
    pya4a.write_r(unfished_end, tmp_path / "fit.rds")
    back, years = pya4a.read_r(tmp_path / "fit.rds"), list(unfished_end.model.stock.years)
    for slot in (back.stock_n, back.harvest, back.catch_n):
        assert list(slot.year) == years
        assert slot.sel(year=years[-1]).isnull().all()
    assert back.range["maxyear"] == years[-1]
    np.testing.assert_array_equal(back.harvest.dropna("year"), unfished_end.harvest)
    assert unfished_end.update(start=back).nlogl == pytest.approx(unfished_end.nlogl)


def test_r_adds_a_fit_to_a_stock_whose_last_year_has_no_catch(run_r, tmp_path, unfished_end):
    fit = unfished_end
    objects = {"stock": fit.model.stock, "indices": fit.model.indices, "fit": fit}
    pya4a.write_r(objects, tmp_path / "ours.RData")
    run_r(
        """
        load("ours.RData")
        sum <- stock + fit
        stopifnot(validObject(fit), validObject(sum))
        invisible(residuals(fit, stock, indices))
        saveRDS(ssb(sum), "ssb.rds")
        """,
        tmp_path,
        needs=["FLCore", "FLa4a"],
    )
    years = fit.stock.years
    ssb = pya4a.read_r(tmp_path / "ssb.rds").sel(year=years)
    np.testing.assert_allclose(ssb, fit.ssb.sel(year=years), rtol=1e-10)


def test_numbers_in_hexadecimal_are_read_exactly(run_r, tmp_path, hake):
    pya4a.write_r(hake[0], tmp_path / "binary.rds")
    run_r(
        """
        stock <- readRDS("binary.rds")
        numbers <- c(0, -0.1, pi, 5e-324, 1e308, Inf, -Inf, NA, NaN)
        complex <- c(0.1 + 2i, NA)
        saveRDS(stock, "text.rds", ascii = NA)
        save(complex, numbers, file = "text.RData", ascii = NA)
        """,
        tmp_path,
    )
    assert pya4a.read_r(tmp_path / "text.rds") == hake[0]
    expected = [0, -0.1, np.pi, 5e-324, 1e308, np.inf, -np.inf, np.nan, np.nan]
    np.testing.assert_array_equal(pya4a.read_r(tmp_path / "text.RData")["numbers"], expected)


def test_a_fit_of_fla4a_is_a_start(run_r, tmp_path):
    world = simulate()
    pya4a.write_r({"stock": world.stock, "indices": world.indices}, tmp_path / "data.RData")
    run_r(
        """
        load("data.RData")
        fmodel <- ~factor(age) + s(year, k = 5)
        fit <- sca(stock, indices, fmodel = fmodel)
        plain <- a4aFit(fit)
        save(fit, plain, fmodel, file = "theirs.RData")
        """,
        tmp_path,
        needs=["FLa4a"],
    )
    theirs = pya4a.read_r(tmp_path / "theirs.RData")
    for name in ("fit", "plain"):
        fit = pya4a.sca(world.stock, world.indices, fmodel=theirs["fmodel"], start=theirs[name])
        assert fit.nlogl == pytest.approx(theirs[name].fit_summary.nlogl.item(), abs=0.01)
        np.testing.assert_allclose(fit.harvest, theirs[name].harvest, rtol=2e-3)


def test_our_fit_read_back_is_a_start(tmp_path, hake_fit):
    pya4a.write_r(hake_fit, tmp_path / "fit.rds")
    start = pya4a.read_r(tmp_path / "fit.rds")
    np.testing.assert_array_equal(start.harvest, hake_fit.harvest)
    assert hake_fit.update(start=start).nlogl == pytest.approx(hake_fit.nlogl)


def test_a_failed_fit_says_so_in_r(tmp_path):
    world = simulate()
    with warnings.catch_warnings(action="ignore"):
        fit = pya4a.sca(world.stock, world.indices, fmodel="~factor(age) * factor(year)")
    with pytest.warns(pya4a.FitWarning, match="did not converge"):
        pya4a.write_r({"fit": fit, "stock": fit.stock}, tmp_path / "failed.RData")
    back = pya4a.read_r(tmp_path / "failed.RData")
    assert back["fit"].fit_summary.convergence.item() == 1
    assert back["stock"].desc.startswith("NOT CONVERGED")
