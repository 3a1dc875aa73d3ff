"""What the tests of the R package share."""

from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def library(run_r, tmp_path_factory):
    """An R library that holds the package, installed as a user would install it."""
    folder = tmp_path_factory.mktemp("library")
    run_r(
        f"""
        options(repos = character())
        remotes::install_local(
          "{(Path(__file__).parents[2] / "r").as_posix()}", lib = "{folder.as_posix()}",
          dependencies = FALSE, upgrade = "never", force = TRUE
        )
        """,
        needs=["remotes", "reticulate"],
    )
    assert (folder / "pya4a").is_dir()
    return folder
