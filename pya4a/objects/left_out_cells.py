"""Leave some observations out of a stock or an index."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias, TypeVar, cast

import numpy as np

from pya4a.arguments import spelled_out
from pya4a.arrays import Flags
from pya4a.errors import DataError, within
from pya4a.objects.coerce import describe
from pya4a.objects.composite import Composite, whole_numbers
from pya4a.objects.index import Index
from pya4a.objects.quant import AGE, YEAR, Quant
from pya4a.objects.stock import Stock
from pya4a.wording import suggestion

Data = TypeVar("Data", bound=Stock | Index | Mapping[str, Index])
C = TypeVar("C", bound=Composite)
Chosen: TypeAlias = int | str | Iterable[int] | None


def leave_out(
    data: Data, *, source: str | None = None, ages: Chosen = None, years: Chosen = None
) -> Data:
    """Mark some observations as missing, so that a fit does not use them.

    Parameters
    ----------
    data
        A stock, whose `catch_n` loses the cells, an index, or a dict of indices.
    source
        In a dict of indices, the name of the one to change.
    ages, years
        The cells to leave out: a number, a list, or text such as "1-3, 7". Either may be left
        out, to take all.

    Returns
    -------
    Stock, Index or dict of str to Index
        A copy without those observations. A stock keeps its total catch, landings and discards.

    Examples
    --------
    >>> fewer = pya4a.leave_out(indices, source="acoustic", ages="2-3", years=2007)
    >>> fewer["acoustic"].index.sel(year=2007).isnull().values[:3]
    array([ True,  True, False])
    """
    if isinstance(data, Mapping):
        if source is None or source not in data:
            raise DataError(
                f"source must name an index, not {source!r}. {suggestion(source, data)}"
            )
        with within(source):
            return cast(Data, {**data, source: _without_cells(data[source], ages, years)})
    if not isinstance(data, Stock | Index):
        raise DataError(f"leave_out takes a stock or indices, not {type(data).__name__}.")
    if source is not None:
        raise DataError("source is for a dict of indices.")
    return cast(Data, _without_cells(data, ages, years))


def _without_cells(data: C, ages: Chosen, years: Chosen) -> C:
    if ages is None and years is None:
        raise DataError("Give the ages or the years to leave out.")
    main = data.slots.main
    cells = np.outer(_flags(main, AGE, ages), _flags(main, YEAR, years))
    values = np.where(cells[:, :, None, None, None, None], np.nan, main.values)
    return data.with_slots({data.slots.main_slot: main.changed(values=values)})


def _flags(quant: Quant, dimension: int, chosen: Chosen) -> Flags:
    known, what = quant.labels[dimension], f"{quant.dimensions[dimension]}s"
    if chosen is None:
        return np.ones(len(known), bool)
    chosen = spelled_out(chosen, what)
    wanted = whole_numbers(chosen if isinstance(chosen, Iterable) else [chosen], what)
    unknown = [label for label in wanted if label not in known]
    if unknown or not wanted:
        raise DataError(
            f"The {what} to leave out must be among {describe(known)}, and not "
            f"{describe(unknown) or 'none'}."
        )
    return np.array([label in wanted for label in known])
