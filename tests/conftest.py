import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

import pya4a

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of sample files and peers' results, which are not part of this project."""
    if "PYA4A_REFERENCE" not in os.environ:
        pytest.skip("PYA4A_REFERENCE is not set")
    return Path(os.environ["PYA4A_REFERENCE"])


@pytest.fixture(scope="session")
def run_r(tmp_path_factory):
    """Runs R code in a folder, and gives what it printed."""
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")

    def run(code, folder=None, needs=()):
        folder = folder or tmp_path_factory.mktemp("r")
        loading = [f"if (!suppressMessages(require({name}))) quit(status=77)" for name in needs]
        (folder / "script.R").write_text("\n".join([*loading, code]), encoding="utf-8")
        done = subprocess.run(
            ["Rscript", "script.R"],
            cwd=folder,
            capture_output=True,
            encoding="utf-8",
            env={**os.environ, "LC_ALL": "C.UTF-8"},
        )
        if done.returncode == 77:
            pytest.skip(f"R lacks {' or '.join(needs)}")
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def hake():
    return pya4a.datasets.pacific_hake()


@pytest.fixture(scope="session")
def hake_fit(hake):
    return pya4a.sca(
        *hake, fmodel="~s(pmin(age, 12), k=4) + s(year, k=12)", qmodel="~s(pmin(age, 10), k=3)"
    )
