"""Turn a figure into the image that a report holds."""

import io
import struct
from typing import Literal, TypeAlias

from matplotlib.figure import Figure

from pya4a.plot.style import matplotlib_settings

ImageFormat: TypeAlias = Literal["svg", "png"]

DOTS_PER_INCH = 150
_NO_METADATA = {
    "svg": dict.fromkeys(("Creator", "Date", "Format", "Type")),
    "png": {"Software": None},
}
_NO_LAYOUT = {"figure.constrained_layout.use": False, "figure.autolayout": False}


def image_of(figure: Figure, format: ImageFormat) -> bytes:
    """Write a figure as a PNG file, or as an SVG file in which the text stays text."""
    buffer = io.BytesIO()
    _skip_needless_measuring(figure)
    with matplotlib_settings({"svg.fonttype": "none", "svg.hashsalt": "pya4a"}):
        # Lay the figure out here, because savefig would draw it an extra time to do so.
        layout = figure.get_layout_engine()
        if layout:
            layout.execute(figure)
        with matplotlib_settings(_NO_LAYOUT):
            figure.set_layout_engine(None)
        figure.savefig(buffer, format=format, dpi=DOTS_PER_INCH, metadata=_NO_METADATA[format])
    return buffer.getvalue()


def inches_of(png: bytes) -> tuple[float, float]:
    """Return the width and the height of a PNG image, which its header gives in pixels."""
    width, height = struct.unpack(">II", png[16:24])
    return width / DOTS_PER_INCH, height / DOTS_PER_INCH


def _skip_needless_measuring(figure: Figure) -> None:
    """Spare Matplotlib from measuring what takes no room, in a figure that will not change again.

    Each such measurement recomputes an axis's ticks, and a report may have a hundred panels.
    """
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0, 0)  # A label with a fixed place is not placed again.
        for spine in axes.spines.values():
            spine.set_in_layout(False)  # The tick labels lie beyond the spines.
