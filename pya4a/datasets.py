"""Example data that ships with pya4a."""

from pathlib import Path

import pandas as pd

from pya4a.errors import DataError
from pya4a.io.any_format import read_named_objects
from pya4a.objects import Index, Stock
from pya4a.wording import suggestion

__all__ = ["example_file", "pacific_hake", "table"]


def _root() -> Path:
    """Find the data: inside the package once it is installed, and beside it in a checkout."""
    package = Path(__file__).parent
    installed = package / "data"
    return installed if installed.is_dir() else package.parent / "data"


def table(dataset: str, name: str) -> pd.DataFrame:
    """Return a published table that ships with pya4a.

    Parameters
    ----------
    dataset
        "east_atlantic_bluefin", "namibian_hake" or "pacific_hake". The README.md in each one's
        folder under data/ gives its source, its tables and their units.
    name
        The name of the table.

    Returns
    -------
    pandas.DataFrame
        The table as it was published.

    Examples
    --------
    >>> list(pya4a.datasets.table("namibian_hake", "catch_cpue").columns)
    ['year', 'catch_kt', 'cpue']
    """
    datasets = sorted({path.parent.name for path in _root().glob("*/*.csv")})
    if dataset not in datasets:
        raise DataError(f"There is no data set '{dataset}'. {suggestion(dataset, datasets)}")
    names = sorted(path.stem for path in (_root() / dataset).glob("*.csv"))
    if name not in names:
        raise DataError(f"{dataset} has no table '{name}'. {suggestion(name, names)}")
    return pd.read_csv(_root() / dataset / f"{name}.csv")


def example_file() -> Path:
    """Return the assessment file of a simulated stock, as an example for `run`.

    Returns
    -------
    pathlib.Path
        The file. Its folder holds the data, and may be copied as a template.

    Examples
    --------
    >>> pya4a.datasets.example_file().name
    'assessment.toml'
    """
    return _root() / "example" / "assessment.toml"


def pacific_hake() -> tuple[Stock, dict[str, Index]]:
    """Return Pacific hake and its acoustic survey, from Martell's iSCAM user's guide.

    The default F model is too flexible for these data. Fit them with
    `fmodel="~s(pmin(age, 12), k=4) + s(year, k=12)"`, `qmodel="~s(pmin(age, 10), k=3)"` and
    `n1model="~factor(age)"`.

    Returns
    -------
    stock : Stock
        The stock, with ages 2 to 15 and the years 1977 to 2009.
    indices : dict of str to Index
        The survey, by its name.

    Examples
    --------
    >>> stock, indices = pya4a.datasets.pacific_hake()
    >>> stock.years[0], stock.years[-1]
    (1977, 2009)
    """
    found = read_named_objects(_root() / "pacific_hake" / "pacific_hake.RData")
    return found.stock(), found.indices()
