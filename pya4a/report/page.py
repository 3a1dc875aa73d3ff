"""The parts of a page, and its HTML. All text is escaped by the template."""

import base64
import io
import platform
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from pya4a.errors import DataError, NotApplicableError
from pya4a.plot.settings import matplotlib_settings
from pya4a.report.tables import cells, heading
from pya4a.warning_filters import silenced


@dataclass
class Section:
    """Each of `blocks` is a dict for the template, whose `kind` says how it is shown."""

    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def text(self, *paragraphs: str) -> None:
        self.blocks += [{"kind": "text", "text": each} for each in paragraphs]

    def pairs(self, items: Mapping[str, str]) -> None:
        self.blocks.append({"kind": "pairs", "pairs": dict(items)})

    def table(
        self, caption: str, frame: pd.DataFrame, folded: bool = False, sortable: bool = False
    ) -> None:
        """The columns' names become words, and say how their numbers are written."""
        rows = list(zip(*(cells(name, values) for name, values in frame.items()), strict=True))
        columns = [heading(name) for name in frame]
        block = {"kind": "table", "caption": caption, "columns": columns, "rows": rows}
        self.blocks.append(block | {"folded": folded, "sortable": sortable})

    def figure(
        self, caption: str, draw: Callable[..., Figure], *arguments: Any, **options: Any
    ) -> None:
        """A figure of what the fit does not have is left out. One that fails says so."""
        try:
            with silenced():  # Matplotlib warns of glyphs, which the browser supplies
                image = _svg(draw(*arguments, **options))
        except NotApplicableError:
            return
        except (DataError, ValueError, OverflowError) as error:  # a failed fit may hold anything
            self.text(f"Not drawn: {caption} ({error})")
        else:
            self.blocks.append({"kind": "figure", "caption": caption, "image": image})


@dataclass
class Page:
    """`alarm` comes before all else. `verdicts` has the columns verdict and detail, by check."""

    title: str
    alarm: str = ""
    verdicts: pd.DataFrame | None = None
    sections: list[Section] = field(default_factory=list)

    def section(self, title: str) -> Section:
        self.sections.append(Section(title))
        return self.sections[-1]


def render(page: Page) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pya4a.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    versions = {name: version(name) for name in ("pya4a", "numpy", "scipy")}
    return environment.get_template("page.html").render(
        page=page,
        verdicts=[] if page.verdicts is None else list(page.verdicts.itertuples()),
        sections=[section for section in page.sections if section.blocks],
        versions=versions | {"Python": platform.python_version()},
    )


def _svg(figure: Figure) -> str:
    with matplotlib_settings({"svg.fonttype": "none", "svg.hashsalt": "pya4a"}):
        # Laid out here, as savefig would draw all of it once more to do that.
        if layout := figure.get_layout_engine():
            layout.execute(figure)
        with matplotlib_settings(
            {"figure.constrained_layout.use": False, "figure.autolayout": False}
        ):
            figure.set_layout_engine(None)
        figure.savefig(buffer := io.BytesIO(), format="svg", dpi=150, metadata=_NO_METADATA)
    return base64.b64encode(buffer.getvalue()).decode()


_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
