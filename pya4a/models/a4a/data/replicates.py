"""Which units, areas and iterations the data hold, each of which is fitted on its own."""

from collections.abc import Mapping

from pya4a.errors import DataError
from pya4a.objects import Index, Stock
from pya4a.objects.coerce import describe
from pya4a.objects.quant import AREA, ITER, LATER_DIMENSIONS, UNIT, Labels, Quant


def replicate_labels(
    stock: Stock, indices: Mapping[str, Index], others: Mapping[str, Quant]
) -> dict[int, Labels]:
    """Return the labels of each dimension that has several. An input with one serves for all."""
    quants = [("the stock", quant) for quant in stock.slots.values()]
    for name, index in indices.items():
        quants += [(f"the index {name}", quant) for quant in index.slots.values()]
    quants += others.items()
    quants += [(owner, quant.variance) for owner, quant in quants if quant.variance]
    quants = [each for each in quants if each[1].values.shape[UNIT:] != (1, 1, 1, 1)]
    found: dict[int, tuple[str, Labels]] = {}
    for dimension in (UNIT, AREA, ITER):
        for owner, quant in quants:
            if len(labels := quant.labels[dimension]) == 1:
                continue
            first, known = found.setdefault(dimension, (owner, labels))
            # Iterations pair by position, as in FLR.
            if len(labels) != len(known) if dimension == ITER else labels != known:
                what = "iteration" if dimension == ITER else LATER_DIMENSIONS[dimension - 1]
                raise DataError(
                    f"The {what}s do not match: {first} has {describe(known)}, and {owner} has "
                    f"{describe(labels)}. Each must have one {what} or the same {what}s."
                )
            if dimension != ITER and first != "the stock":
                what = LATER_DIMENSIONS[dimension - 1]
                raise DataError(f"The stock has one {what}, but {owner} has {describe(labels)}.")
    return {dimension: labels for dimension, (_, labels) in found.items()}
