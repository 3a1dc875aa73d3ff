"""The `halfwidth` of an FLStockLen, which is one number or one for each length class."""

import numpy as np

from pya4a.errors import warn
from pya4a.io.r import nodes
from pya4a.io.r.nodes import NULL, NUMERIC, RNode
from pya4a.objects import Stock
from pya4a.objects.lengths import HALFWIDTH, half_gaps, is_by_length
from pya4a.objects.quant import Quant


def read_halfwidth(node: RNode, main: Quant, path: str) -> dict[str, float]:
    """Return the item for a stock's range, or none where the gaps between the classes serve."""
    stated = node.attributes.get(HALFWIDTH, NULL)
    if stated.type not in NUMERIC or not is_by_length(main) or np.isnan(stated.data).all():
        return {}
    values, gaps = stated.data, half_gaps(main)
    if (values == values[0]).all() and 0 <= values[0] < np.inf:
        return {HALFWIDTH: float(values[0])}
    if values.shape != gaps.shape or not np.allclose(values, gaps):
        warn(
            f"{path}@halfwidth is not one number, 0 or more, so half the gap to the next class is "
            "used instead. To change that, use stock.replace(halfwidth=...)."
        )
    return {}


def halfwidth_node(stock: Stock) -> RNode:
    if stock.halfwidth is not None:
        return nodes.numeric(stock.halfwidth)
    gaps = half_gaps(stock.slots.main)
    return nodes.numeric(gaps[0] if np.allclose(gaps, gaps[0]) else gaps)
