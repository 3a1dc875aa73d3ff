"""`init` on each kind of data and saved fit, and then `run` on the file that it wrote."""

import itertools
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import pya4a
from tests.annual.conftest import edit, run
from tests.cli.test_fit import command
from tests.simulation import TRUE_FORMULAS

pytestmark = [
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::pya4a.FitWarning"),
]


def started(data, *others, points="fmsy = 0.2", folder=None, **options):
    file = pya4a.init(data, *others, file=(folder or data.parent) / "assessment.toml", **options)
    edit(file, "[reference_points]", f"[reference_points]\n{points}")
    edit(file, "peels = 5", "peels = 1\nsecond_opinion = false")
    return file


@pytest.mark.parametrize("name", ["fit.nc", "fit.RData"])
def test_a_saved_fit_gives_its_own_answer(tmp_path, true_fit, name):
    if name == "fit.nc":
        pya4a.save(true_fit, tmp_path / name)
    else:
        data = {
            "stock": true_fit.model.stock,
            "indices": dict(list(true_fit.model.indices.items())[:2]),
        }
        true_fit = true_fit.update(indices=data["indices"])
        pya4a.write_r(data | {"fit": true_fit}, tmp_path / name)
    file = started(tmp_path / name)
    assert "poly(year, 3)" in file.read_text("utf-8")
    assert run(file).fit.nlogl == pytest.approx(true_fit.nlogl, abs=1e-6)


def test_a_fit_in_r_that_its_formulas_do_not_give_is_doubted(tmp_path, world):
    fit = pya4a.sca(world.stock, world.indices, **TRUE_FORMULAS, sd=0.3)
    pya4a.write_r(
        {"stock": world.stock, "indices": world.indices, "fit": fit}, tmp_path / "a.RData"
    )
    with pytest.warns(pya4a.DataWarning, match="It may have had other settings too"):
        started(tmp_path / "a.RData")


def test_the_tables_of_a_state_space_fit_stay_in_its_file(tmp_path, world):
    weights = {"survey": world.indices["survey"].index ** 0.1}
    fit = pya4a.sca(world.stock, world.indices, preset="state-space", weights=weights)
    pya4a.save(fit, tmp_path / "fit.nc")
    file = started(tmp_path / "fit.nc")
    edit(file, '# method = "sam"', 'method = "sam"')
    outcome = run(file)
    assert outcome.fit.nlogl == pytest.approx(fit.nlogl, abs=1e-6)
    expected = pya4a.catch_options(fit, fmsy=0.2, method="sam")
    assert outcome.advice == pytest.approx(expected.catch["Fmsy"], rel=1e-4)
    assert outcome.summary.ssb_upper.iloc[-1] > outcome.summary.ssb.iloc[-1]


def test_plain_data_get_the_default_formulas_and_a_comment_on_each_key(
    tmp_path, world, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    name = 'A "survey" = #1'
    pya4a.write_r({"stock": world.stock}, "stock.RData")
    pya4a.write_r({"indices": {name: world.indices["survey"]}}, "indices.RData")
    assert command("init", "stock.RData", "indices.RData").returncode == 0
    text = (tmp_path / "assessment.toml").read_text("utf-8")
    settings = tomllib.loads(text)
    formulas = pya4a.A4aModel(world.stock, {name: world.indices["survey"]}).formulas
    assert settings["model"]["qmodel"] == {name: formulas[f"qmodel[{name}]"]}
    assert settings["stock"]["indices"] == "indices.RData"
    lines = text.splitlines()
    for before, line in itertools.pairwise(lines):
        assert not re.match(r"\w+ =", line) or "  # " in line or before.startswith("#")

    done = command("init", "stock.RData")
    assert (done.returncode, "exists already" in done.stderr) == (2, True)


def test_every_example_in_the_file_is_a_key_that_is_read(tmp_path, world):
    pya4a.save(pya4a.A4aModel(world.stock, world.indices, **TRUE_FORMULAS), tmp_path / "model.nc")
    file = started(tmp_path / "model.nc", points="")
    text = re.sub(r"^# (\w+ = )", r"\1", file.read_text("utf-8"), flags=re.M)
    for old, new in {
        '"Spring"': '"survey"',
        '"2015-2021"': '"2001-2003"',
        "= 2023": "= 2012",
        '"2011-2024"': '"2001-2010"',
        'method = "sam"': "",
        "../2025/model/fit.nc": "model.nc",
        "last_year =": "first_year = 1990  #",
    }.items():
        text = text.replace(old, new)
    file.write_text(text, "utf-8")
    outcome = run(file)
    assert outcome.basis == "Plan"
    assert outcome.change.catch.iloc[0] == 15303


def test_a_table_of_catch_and_indices_gets_a_production_model(tmp_path):
    table = pya4a.datasets.table("namibian_hake", "catch_cpue")
    table[:-1].to_csv(tmp_path / "hake.csv", index=False)
    file = started(tmp_path / "hake.csv", points='fmsy = "model"')
    last_year = run(file, out=tmp_path / "last")
    table[-1:].to_csv(tmp_path / "new.csv", index=False)
    edit(file, 'data = "hake.csv"', 'data = ["hake.csv", "new.csv"]')
    edit(file, "[previous]", '[previous]\nfit = "last/model/fit.nc"')
    outcome = run(file)
    table = table.set_index("year")
    fit = pya4a.production(table.catch_kt, table.cpue)
    assert outcome.advice == pytest.approx(pya4a.catch_options(fit).catch["Fmsy"], rel=1e-5)
    assert outcome.change.catch.iloc[0] == pytest.approx(last_year.advice)
    assert outcome.change.change["Revised data and the model"] == 0
    assert pd.read_csv(tmp_path / "data/catch.csv").Catch.tolist() == table.catch_kt.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("is_saved", [True, False])
def test_an_integrated_model(tmp_path, world, is_saved):
    fit = pya4a.IntegratedModel.from_stock(world.stock, world.indices).fit()
    pya4a.save(
        fit if is_saved else {"stock": world.stock, "indices": world.indices}, tmp_path / "a.nc"
    )
    file = started(tmp_path / "a.nc")
    if not is_saved:
        text = re.sub(r"(?s)\[model\].*?\n\n", '[model]\nfamily = "integrated"\n', file.read_text())
        file.write_text(text)
    expected = pya4a.catch_options(fit, fmsy=0.2).catch["Fmsy"]
    assert run(file).advice == pytest.approx(expected, rel=1e-4)


def test_a_year_of_north_sea_saithe(tmp_path, reference):
    """Cut off the last year of SAM's saved fit, and add it again from tables."""
    saved = reference / "reference/sam_stocks/north_sea_saithe/fit.RData"
    points = "fmsy = 0.3\nbtrigger = 150000\nblim = 110000"
    whole = run(started(saved, points=points, folder=tmp_path / "whole"))
    model = pya4a.read_sam(saved)
    assert whole.fit.nlogl == pytest.approx(model.fit().nlogl, abs=1e-6)

    file = started(saved, points=points, folder=tmp_path / "2024")
    edit(file, "# last_year = 2023", "last_year = 2023")
    last_year = run(file)

    folder = tmp_path / "2025"
    file = started(tmp_path / "2024/model/fit.nc", points=points, folder=folder)
    pya4a.write_stock(model.stock.window(2024), folder / "new.xlsx")
    pya4a.write_indices({n: i.window(2024) for n, i in model.indices.items()}, folder / "new.xlsx")
    edit(file, 'data = "../2024/model/fit.nc"', 'data = ["../2024/model/fit.nc", "new.xlsx"]')
    edit(file, "[previous]", '[previous]\nfit = "../2024/model/fit.nc"')
    with pytest.raises(pya4a.DataError, match="those of SurveyindexQ3-4 end in 2023"):
        run(file)

    model.weights["SurveyindexQ3-4"].sel(year=[2024]).T.to_pandas().to_csv(folder / "weights.csv")
    edit(file, "[model]", '[model]\nweights."SurveyindexQ3-4" = "weights.csv"')
    steps = run(file).change
    np.testing.assert_allclose(
        steps.catch.iloc[[0, -1]], [last_year.advice, whole.advice], rtol=1e-6
    )
    assert not steps.change[
        ["Revised data", "The model", "Intermediate year", "Reference points"]
    ].any()


def test_a_stock_that_was_saved_with_its_fitted_catch_is_refused(tmp_path, true_fit):
    saved = {"stock": true_fit.stock, "indices": true_fit.model.indices, "fit": true_fit}
    pya4a.write_r(saved, tmp_path / "a.RData")
    with pytest.raises(pya4a.DataError, match=r"as after stock \+ fit"):
        run(started(tmp_path / "a.RData"))


def test_cutting_a_year_leaves_nothing_of_its_catch(tmp_path, world):
    end = world.stock.years[-1]
    ahead = world.stock.window(end=end - 1).window(end=end).replace(stock_wt=world.stock.stock_wt)
    pya4a.save(pya4a.A4aModel(ahead, world.indices, **TRUE_FORMULAS), tmp_path / "model.nc")
    file = started(tmp_path / "model.nc")
    edit(file, "# last_year = 2023", f"last_year = {end - 2}")
    following = run(file).fit.model.stock.window(end - 1)
    assert following.stock_wt.notnull().all()
    for slot in ("catch_n", "landings_n", "catch_wt", "catch", "mat"):
        assert getattr(following, slot).isnull().all()
