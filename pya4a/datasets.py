"""Example data that ships with pya4a."""

from pathlib import Path

from pya4a.io.reading import read_contents
from pya4a.objects import Index, Stock

__all__ = ["pacific_hake"]


def _folder(name: str) -> Path:
    """A data set's folder: inside the package once installed, and beside it in a checkout."""
    package = Path(__file__).parent
    installed = package / "data" / name
    return installed if installed.is_dir() else package.parent / "data" / name


def pacific_hake() -> tuple[Stock, dict[str, Index]]:
    """Pacific hake, ages 2 to 15 in 1977 to 2009, and its acoustic survey.

    From Martell's iSCAM user's guide. The default F model is too flexible for these data: use
    fmodel="~s(pmin(age, 12), k=4) + s(year, k=12)" and qmodel="~s(pmin(age, 10), k=3)".
    """
    contents = read_contents(_folder("pacific_hake") / "pacific_hake.RData")
    return contents.stock(), contents.indices()
