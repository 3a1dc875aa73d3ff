import json
import math
import re

import numpy as np
import pytest

import pya4a
from pya4a import FileFormatError

DAT = """
2001 2006 1 5  # years and ages
2  1 0
0.2  50 0.3 0  1e-5 3  2.5 0.5
2001 10 0  2002 12 0  2003 0 0  2004 9 0  2005 8 0  2006 7 0
2  2 2
2001 5.0 2 1 0.5  2002 4.0 2 2 0.5
2004 0.3 2 1 0.2  2006 0.4 2 1 0.2
1  2  2  4
2002 1  5 3 2
2005 1  6 3 1
1
2003 0.1 0.2 0.3 0.4 0.5
999
"""
CTL = """
6
5    -5    15     4  0  0     0
0.7  0.2   1      4  3  3     2
-1.5 -5    0      2  2  -1.4  0.1
5    -5    15     1  1  4     2
0.3  0.001 0.999 -3  3  3     12
2    0.01  500    3  4  1.01  0.5
{kind} 6
2.5 1.5  0.5 0.4  4 0  3 0  2 -1  12.5 0  3.125 0
2  0 1  0 -1  1 0.5
0 2 0.05 0.01 0 0.02 0.2 0.01 5 3 0.1
999
"""


@pytest.fixture
def read(tmp_path):
    def read(dat=DAT, ctl=CTL, kind=1):
        (tmp_path / "a.dat").write_text(dat)
        (tmp_path / "a.ctl").write_text(ctl.format(kind=kind))
        return pya4a.read_iscam(tmp_path / "a.dat", tmp_path / "a.ctl")

    return read


@pytest.fixture(scope="module")
def example(reference):
    return lambda name: pya4a.read_iscam(
        *(reference / f"files/iscam/{name}.{end}" for end in ("dat", "ctl"))
    )


def test_each_item_finds_its_setting(read):
    model = read()
    fishery, survey, later = model.fleets
    assert list(fishery.catch) == [10, 12, 0, 9, 8, 7]
    assert fishery.ages.loc[2005].to_dict() == {2: 6, 3: 3, 4: 1}
    assert (fishery.catch_sd, fishery.minimum_proportion) == (0.01, 0.02)
    assert (survey.catch, survey.log_q, survey.index_weight[2002]) == (None, None, 2)
    assert (later.name, later.selectivity, later.timing[2004]) == ("gear2.2", "gear2", 0.2)
    assert repr(later.log_q) == "Prior.normal(-1, 0.5)"
    assert repr(model.precision) == "Prior.gamma(1.01, 0.5, lower=0.01, upper=500, start=2)"
    assert (model.rho, model.m_walk_sd) == (0.3, 0.1)
    assert (model.recruitment, model.first_year) == ("ricker", "free")
    assert list(model.stock_wt[2003]) == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert model.stock_wt.loc[2, 2004] == pytest.approx(1e-5 * (50 * (1 - math.exp(-0.6))) ** 3)


@pytest.mark.parametrize(("kind", "count"), [(1, 2), (2, 3), (3, 3), (4, 18), (5, 9), (6, 0)])
def test_selectivity_types(read, kind, count):
    """Each year's level is scaled away, which takes one node."""
    layout = read(kind=kind).objective.layout
    fixed = [each.name for each in layout.scalars.values() if each.fixed]
    assert sum(name.startswith("selectivity") for name in {*layout.names} - {*fixed}) == count


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"dat": DAT.partition("2005 1")[0]}, r"a\.dat.*ends at row 2 of composition 1"),
        ({"dat": DAT.replace("999", "")}, "999 that should follow the weights at age"),
        ({"ctl": CTL.removesuffix("999\n")}, r"a\.ctl.*999 that should follow the sd of M's walk"),
        ({"ctl": CTL.replace("3 0.1\n999", "3 0.1 1\n999")}, "1 stands for the 999"),
        ({"dat": DAT.replace("2002 12 0", "2002 12")}, "row 3 of the catch starts with 0"),
        ({"dat": DAT.replace("5.0", "five")}, "row 1 of index 1"),
        ({"ctl": CTL.replace("0.7 ", "1.7 ")}, "start of steepness, 1.7, is outside its bounds"),
        ({"kind": 7}, "gear 1 is of type 7"),
    ],
)
def test_faults_are_named(read, files, message):
    with pytest.raises(FileFormatError, match=message):
        read(**files)


@pytest.mark.parametrize(
    ("files", "sign"),
    [
        ({"dat": "1 1 2" + DAT}, "areas, groups and sexes"),
        ({"dat": "2 1 1" + DAT}, "areas, groups and sexes"),
        ({"dat": DAT.replace("2  1 0\n", "2  1 0  1 3\n")}, "type of catch for each gear"),
        ({"dat": DAT.replace("2  2 2\n", "2  2 2  2 3\n")}, "type for each index"),
        ({"ctl": CTL.replace("6\n5 ", "7\n5 -5 15 1 0 0 0\n5 ")}, "7 leading parameters"),
    ],
)
def test_a_later_format_is_called_so(read, files, sign):
    with pytest.raises(FileFormatError, match=f"later format of iSCAM's.*{sign}"):
        read(**files)


def test_a_list_of_files_is_called_so(read):
    with pytest.raises(FileFormatError, match=r"list of the files.*hake\.dat"):
        read(dat="# a run\nhake.dat\nhake.ctl\nhake.pfc\n")


def test_an_impossible_prior_is_named(read):
    with pytest.raises(pya4a.DataError, match=r"line 6: log_mean_recruitment.*is impossible"):
        read(ctl=CTL.replace("4     2", "4     0"))


def test_a_file_cut_anywhere_is_refused(read):
    for name, text in (("dat", DAT.replace("# years and ages", "")), ("ctl", CTL)):
        words = text.split()
        for place in range(len(words)):
            with pytest.raises(FileFormatError):
                read(**{name: " ".join(words[:place])})


@pytest.mark.slow
def test_namibian_hake(example, reference):
    peer = json.loads((reference / "reference/namibian_hake.json").read_text())
    fit = example("NamibianHake").fit()
    assert fit.converged
    msy = pya4a.reference_points(fit).loc["msy"]
    found = {"b0": fit.b0, "msy": msy.landings, "fmsy": msy.fbar, "bmsy": msy.ssb}
    found |= {"q": fit.q.item(), **fit.params[list(peer["se"])]}
    assert found == pytest.approx({name: peer[name] for name in found}, rel=0.02)
    assert fit.bse[list(peer["se"])].to_dict() == pytest.approx(peer["se"], rel=0.02)
    np.testing.assert_allclose(fit.ssb, peer["ssb_1965_to_1988"][: fit.ssb.size], rtol=0.02)


@pytest.mark.slow
def test_pacific_hake(example):
    model = example("PHake2010")
    assert model.fit().converged
    fit = model.update(selectivity={"gear1": "~te(age, year, k=c(5, 17))"}).fit()
    assert fit.converged
    table_6 = {"log_r0": (1.167, 0.326), "steepness": (0.688, 0.214), "log_m": (-1.478, 0.049)}
    for name, (printed, sd) in table_6.items():
        assert fit.params[name] == pytest.approx(printed, abs=sd)


def test_herring_has_five_gears(example):
    fleets = example("SOGHerring2010").fleets
    assert [fleet.catch is not None for fleet in fleets] == [True] * 3 + [False] * 2
    assert [fleet.index is not None for fleet in fleets] == [False] * 3 + [True] * 2


@pytest.mark.slow
def test_herring_converges_with_its_variances_freed(reference, tmp_path):
    stem = reference / "files/iscam/SOGHerring2010"
    controls = stem.with_suffix(".ctl").read_bytes()
    # A negative phase holds a parameter.
    freed, changed = re.subn(rb"\s-3(\s.*#(?:rho|kappa))", rb" 3\1", controls)
    assert changed == 2
    (tmp_path / "freed.ctl").write_bytes(freed)
    fit = pya4a.read_iscam(stem.with_suffix(".dat"), tmp_path / "freed.ctl").fit()
    assert fit.converged
    assert (fit.bse[["rho", "precision"]] > 0).all()
