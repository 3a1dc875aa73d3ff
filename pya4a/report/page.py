"""The description of a report, from which both its HTML and its Word file are made."""

import platform
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, ParamSpec

import pandas as pd
from matplotlib.figure import Figure

from pya4a.errors import DataError, NotApplicableError
from pya4a.report.images import ImageFormat, image_of
from pya4a.report.tables import cells, heading
from pya4a.warning_filters import silenced

P = ParamSpec("P")


@dataclass
class Section:
    """A titled part of a report. Each block is a dict whose `kind` tells its form."""

    title: str
    image_format: ImageFormat = "svg"
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def text(self, *paragraphs: str) -> None:
        self.blocks += [{"kind": "text", "text": each} for each in paragraphs]

    def lead(self, sentence: str) -> None:
        """Add a sentence that must stand out, as the advice does."""
        self.blocks.append({"kind": "lead", "text": sentence})

    def verdicts(self, table: pd.DataFrame) -> None:
        """Add a table of checks, which has the columns `verdict` and `detail`."""
        self.blocks.append({"kind": "verdicts", "rows": list(table.itertuples())})

    def pairs(self, items: Mapping[str, str]) -> None:
        self.blocks.append({"kind": "pairs", "pairs": dict(items)})

    def table(
        self,
        caption: str,
        frame: pd.DataFrame,
        folded: bool = False,
        sortable: bool = False,
        headings: Mapping[str, str] | None = None,
    ) -> None:
        """Add a table. A column's name decides its format, and its heading unless that is given."""
        cells_by_column = [cells(name, values) for name, values in frame.items()]
        self.blocks.append(
            {
                "kind": "table",
                "caption": caption,
                "columns": [(headings or {}).get(name) or heading(name) for name in frame],
                "rows": list(zip(*cells_by_column, strict=True)),
                "folded": folded,
                "sortable": sortable,
            }
        )

    def figure(
        self, caption: str, draw: Callable[P, Figure], *arguments: P.args, **options: P.kwargs
    ) -> None:
        """Add a figure, unless it does not apply to the fit. If drawing fails, add the reason.

        `draw` is a function of `pya4a.plot`, and is called with the remaining arguments.
        """
        try:
            with silenced():  # Matplotlib warns of missing glyphs, but the browser supplies them.
                image = image_of(draw(*arguments, **options), self.image_format)
        except NotApplicableError:
            return
        except (DataError, ValueError, OverflowError) as error:  # A failed fit may hold NaN.
            self.not_drawn(caption, str(error))
        else:
            self.blocks.append(
                {"kind": "figure", "caption": caption, "image": image, "name": draw.__name__}
            )

    def not_drawn(self, caption: str, reason: str) -> None:
        """Say why a figure is missing."""
        self.text(f"Not drawn: {caption} ({reason})")


@dataclass
class Page:
    """A whole report.

    `alarm` is a warning shown at the very top. `verdicts` has a row for each check, with the
    columns `verdict` and `detail`.
    """

    title: str
    alarm: str = ""
    verdicts: pd.DataFrame | None = None
    sections: list[Section] = field(default_factory=list)
    image_format: ImageFormat = "svg"

    @property
    def filled_sections(self) -> list[Section]:
        return [section for section in self.sections if section.blocks]

    def section(self, title: str, first: bool = False) -> Section:
        """Add an empty section at the end of the page, or at its start."""
        section = Section(title, self.image_format)
        if first:
            self.sections.insert(0, section)
        else:
            self.sections.append(section)
        return section


def versions() -> dict[str, str]:
    """Return the versions of the software on which the numbers depend."""
    found = {name: version(name) for name in ("pya4a", "numpy", "scipy")}
    return found | {"Python": platform.python_version()}
