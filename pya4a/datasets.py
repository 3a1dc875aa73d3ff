"""Example data that ships with pya4a."""

from pathlib import Path

import pandas as pd

from pya4a.errors import DataError
from pya4a.io.gathering import read_named_objects
from pya4a.objects import Index, Stock
from pya4a.wording import suggestion

__all__ = ["pacific_hake", "table"]


def _root() -> Path:
    """The data sets' folder: inside the package once installed, and beside it in a checkout."""
    package = Path(__file__).parent
    installed = package / "data"
    return installed if installed.is_dir() else package.parent / "data"


def table(dataset: str, name: str) -> pd.DataFrame:
    """A published table, such as table("namibian_hake", "catch_cpue").

    The data sets are "east_atlantic_bluefin", "namibian_hake" and "pacific_hake". The README.md
    in each one's folder under data/ gives its source, its tables and their units.
    """
    datasets = sorted({path.parent.name for path in _root().glob("*/*.csv")})
    if dataset not in datasets:
        raise DataError(f"There is no data set '{dataset}'. {suggestion(dataset, datasets)}")
    names = sorted(path.stem for path in (_root() / dataset).glob("*.csv"))
    if name not in names:
        raise DataError(f"{dataset} has no table '{name}'. {suggestion(name, names)}")
    return pd.read_csv(_root() / dataset / f"{name}.csv")


def pacific_hake() -> tuple[Stock, dict[str, Index]]:
    """Pacific hake, ages 2 to 15 in 1977 to 2009, and its acoustic survey.

    From Martell's iSCAM user's guide. The default F model is too flexible for these data: use
    fmodel="~s(pmin(age, 12), k=4) + s(year, k=12)", qmodel="~s(pmin(age, 10), k=3)" and
    n1model="~factor(age)".
    """
    contents = read_named_objects(_root() / "pacific_hake" / "pacific_hake.RData")
    return contents.stock(), contents.indices()
