"""How a fitted model's sources would go on observing the stock, as a closed loop needs."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from pya4a.arrays import Floats
from pya4a.objects import Index, Stock


class FutureSource(Protocol):
    """The catch or an index in the years after the data, for many draws.

    `like` is the last year in which the fit saw it. Its log errors are `error_root` @ z for
    standard normal z, where `error_root` is (draw, row, row).
    """

    @property
    def like(self) -> int: ...
    @property
    def error_root(self) -> Floats: ...

    def expected(self, slots: Mapping[str, Floats]) -> Floats:
        """Return (row, draw) from a year's true slots by (age, draw), with NaN where it is unseen.

        The rows are those of the source's table in the data.
        """


class Monitoring(NamedTuple):
    """The real data, and the sources that could add to them. A fit may have no `total_catch`."""

    stock: Stock
    indices: Mapping[str, Index]
    catch: FutureSource
    total_catch: FutureSource | None
    surveys: Mapping[str, FutureSource]
