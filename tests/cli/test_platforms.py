"""The command under Windows' rules for arguments, and under its encodings."""

import json
import os
import subprocess
import sys

import pytest

import pya4a
from tests.cli.test_fit import FMODEL, HAKE

# Typer chooses by os.name, which pathlib must still see as it is.
AS_ON_WINDOWS = """
import ntpath, os, types, typer.core
from pya4a.cli import main
typer.core.os = types.SimpleNamespace(**vars(os) | {"name": "nt"})
os.path.expanduser = ntpath.expanduser
main()
"""
WITH_NO_DEFAULT_ENCODING = """
import json, sys, warnings
from pya4a.cli import main
warnings.filterwarnings("error", category=EncodingWarning, module="pya4a")
for sys.argv[1:] in json.loads(sys.argv[1]):
    try:
        main()
    except SystemExit as stop:
        assert stop.code == 0, sys.argv
"""


def python(*arguments, folder, **environment):
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, cwd=folder, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done


def test_on_windows_a_formula_is_not_a_home_folder(tmp_path):
    (home := tmp_path / "assessor").mkdir()
    done = python(
        *("-c", AS_ON_WINDOWS, "fit", HAKE, *FMODEL, "--out=~/results"),
        folder=tmp_path,
        USERPROFILE=str(home),
        USERNAME=home.name,
    )
    assert b"s(pmin(age,12),k=4)" in done.stdout.replace(b" ", b"")
    assert (home / "results/summary.txt").exists()


@pytest.mark.slow
def test_no_file_depends_on_the_encoding_of_the_machine(tmp_path, world):
    stock = world.stock.replace(name="鱈 треска")
    pya4a.write_r({"stock": stock, "indices": world.indices}, tmp_path / "data.RData")
    environment = {
        "LC_ALL": "C",
        "PYTHONCOERCECLOCALE": "0",
        "PYTHONUTF8": "0",
        "PYTHONIOENCODING": "cp1252",
        "PYTHONWARNDEFAULTENCODING": "1",
    }
    commands = [
        ("fit", "data.RData", "--fmodel", "~factor(age) + year", "--out", "results"),
        ("explore", "data.RData", "--fmodel", "~factor(age) + year", "--checkpoint", "kept"),
        ("convert", "data.RData", "data.csv"),
    ]
    python("-c", WITH_NO_DEFAULT_ENCODING, json.dumps(commands), folder=tmp_path, **environment)
    assert (tmp_path / "data.csv").exists()
    assert stock.name in (tmp_path / "results/summary.txt").read_text("utf-8")
