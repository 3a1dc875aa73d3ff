"""Write a report as a Word file. All its text is plain runs, so none can act as a field."""

import io
import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Mm, Pt, RGBColor
from docx.table import Table, _Cell

from pya4a.plot.style import FIGURE_WIDTH
from pya4a.report.images import inches_of
from pya4a.report.page import Page, versions
from pya4a.wording import printable

Row = Sequence[Mapping[str, Any]]

_PAGE_MM = (210, 297)
_MARGIN_MM = 20
_TEXT_WIDTH = (_PAGE_MM[0] - 2 * _MARGIN_MM) / 25.4  # The other lengths are in inches.
_MAX_FIGURE_HEIGHT = 9.0
_TABLE_POINTS = (8, 6.5)  # A table that is too wide for the first size of type takes the second.
_DIGIT_WIDTH = 0.57 / 72  # That of Arial for each point of its size, with a little to spare.
_BOLD_LETTER_IN_DIGITS = 1.1
_CELL_PADDING = 0.04
_MAX_TEXT_CHARACTERS = 70  # A longer text wraps, even where there is room.
_MIN_TEXT_CHARACTERS = 14
_MAX_ROWS_KEPT_TOGETHER = 30
_ALARM = RGBColor(0xA3, 0x3F, 0x00)
_SHADES = {"passed": "D4E7F2", "doubtful": "FBEEC2", "failed": "F2B8A0"}
_SIDES = {"Text": WD_ALIGN_PARAGRAPH.LEFT, "Number": WD_ALIGN_PARAGRAPH.RIGHT}


def write_word(page: Page, path: Path) -> None:
    """Write a page whose images are PNG files."""
    document = _empty_document(page.title)
    if page.alarm:
        alarm = document.add_paragraph().add_run(printable(page.alarm))
        alarm.bold, alarm.font.color.rgb, alarm.font.size = True, _ALARM, Pt(14)
    document.add_heading(printable(page.title), 0)
    if page.verdicts is not None:
        _add_verdicts(document, list(page.verdicts.itertuples()))
    for section in page.filled_sections:
        document.add_heading(printable(section.title), 1)
        for block in section.blocks:
            _add_block(document, block)
    made_with = ", ".join(f"{name} {number}" for name, number in versions().items())
    document.add_paragraph(f"Made with {made_with}.")
    document.save(str(path))


def _empty_document(title: str) -> Document:
    document = docx.Document()
    properties = document.core_properties
    properties.title, properties.author, properties.comments = printable(title)[:255], "", ""
    layout = document.sections[0]
    layout.page_width, layout.page_height = map(Mm, _PAGE_MM)
    layout.left_margin = layout.right_margin = Mm(_MARGIN_MM)
    layout.top_margin = layout.bottom_margin = Mm(_MARGIN_MM)

    styles: Any = document.styles
    styles["Normal"].font.name, styles["Normal"].font.size = "Arial", Pt(10)
    styles["Normal"].paragraph_format.space_after = Pt(4)
    styles["Caption"].paragraph_format.keep_with_next = True
    styles["Caption"].paragraph_format.space_before = Pt(10)
    styles["Caption"].paragraph_format.space_after = Pt(3)
    for (kind, side), points in itertools.product(_SIDES.items(), _TABLE_POINTS):
        style = styles.add_style(_style_name(kind, points), WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = styles["Normal"], Pt(points)
        style.paragraph_format.alignment = side
        style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(1)
        style.paragraph_format.line_spacing = 1
    return document


def _style_name(kind: str, points: float) -> str:
    return f"Table {kind}" if points == _TABLE_POINTS[0] else f"Small Table {kind}"


def _add_block(document: Document, block: Mapping[str, Any]) -> None:
    match block["kind"]:
        case "text":
            document.add_paragraph(printable(block["text"]))
        case "lead":
            lead = document.add_paragraph().add_run(printable(block["text"]))
            lead.bold, lead.font.size = True, Pt(12)
        case "figure":
            document.add_paragraph(printable(block["caption"]), "Caption")
            width, height = inches_of(block["image"])
            scale = min(
                _TEXT_WIDTH / FIGURE_WIDTH, _TEXT_WIDTH / width, _MAX_FIGURE_HEIGHT / height
            )
            document.add_picture(io.BytesIO(block["image"]), width=Inches(scale * width))
        case "verdicts":
            _add_verdicts(document, block["rows"])
        case "pairs":
            _add_table(document, ["Setting", "Value"], list(map(_words, block["pairs"].items())))
        case _:
            for caption, columns in _parts(block["caption"], block["columns"], block["rows"]):
                document.add_paragraph(printable(caption), "Caption")
                rows = [[row[column] for column in columns] for row in block["rows"]]
                _add_table(document, [block["columns"][column] for column in columns], rows)


def _words(texts: Sequence[object]) -> Row:
    return [{"text": str(text), "number": None} for text in texts]


def _add_verdicts(document: Document, checks: Sequence[Sequence[object]]) -> None:
    table = _add_table(document, ["Check", "Verdict", "Detail"], list(map(_words, checks)))
    for row, (_, verdict, _) in zip(table.rows[1:], checks, strict=True):
        if verdict in _SHADES:
            _shade(row.cells[1], _SHADES[str(verdict)])


def _shade(cell: _Cell, colour: str) -> None:
    shading = OxmlElement("w:shd", {qn("w:val"): "clear", qn("w:fill"): colour})
    cell._tc.get_or_add_tcPr().append(shading)  # noqa: SLF001  (python-docx has no other way.)


def _widths(
    headings: Sequence[str], rows: Sequence[Row], points: float
) -> list[tuple[float, float]]:
    """Return each column's least width, at which its text wraps, and the width that it wants."""
    widths = []
    for column, title in enumerate(headings):
        cells = [row[column] for row in rows]
        longest_word = max(map(len, str(title).split()), default=1)
        numbers = [len(cell["text"]) for cell in cells if cell["number"] is not None]
        text = max((len(cell["text"]) for cell in cells if cell["number"] is None), default=0)
        least = max(
            _BOLD_LETTER_IN_DIGITS * longest_word + 0.5,
            *numbers,
            min(text + 1, _MIN_TEXT_CHARACTERS),
        )
        wanted = max(least + 2, min(text + 2, _MAX_TEXT_CHARACTERS), min(len(str(title)), 14))
        widths.append((_inches(least, points), _inches(wanted, points)))
    return widths


def _inches(characters: float, points: float) -> float:
    return characters * points * _DIGIT_WIDTH + 2 * _CELL_PADDING


def _parts(
    caption: str, headings: Sequence[str], rows: Sequence[Row]
) -> Iterator[tuple[str, list[int]]]:
    """Split a table that is wider than the page. Each part repeats the first column."""
    least = [width for width, _ in _widths(headings, rows, _TABLE_POINTS[-1])]
    columns, title = [0], caption
    for column in range(1, len(headings)):
        if len(columns) > 1 and sum(least[each] for each in (*columns, column)) > _TEXT_WIDTH:
            yield title, columns
            columns, title = [0], f"{caption}, continued"
        columns.append(column)
    yield title, columns


def _empty_table(document: Document, widths: Sequence[tuple[float, float]]) -> Table:
    """Give each column its least width, and a share of the rest as far as it wants."""
    table: Table = document.add_table(0, len(widths), "Table Grid")
    table.autofit = False
    least, wanted = zip(*widths, strict=True)
    spare = max(_TEXT_WIDTH - sum(least), 0) / (sum(wanted) - sum(least))
    for column, low, high in zip(table.columns, least, wanted, strict=True):
        column.width = Inches(low + min(spare, 1) * (high - low))
    margins = OxmlElement("w:tblCellMar")
    for side in ("w:left", "w:right"):
        size = {qn("w:w"): str(Inches(_CELL_PADDING).twips), qn("w:type"): "dxa"}
        margins.append(OxmlElement(side, size))
    table._tbl.tblPr.insert_element_before(margins, "w:tblLook")  # noqa: SLF001
    return table


def _add_table(document: Document, headings: Sequence[str], rows: Sequence[Row]) -> Table:
    for points in _TABLE_POINTS:
        widths = _widths(headings, rows, points)
        if sum(least for least, _ in widths) <= _TEXT_WIDTH:
            break
    table = _empty_table(document, widths)

    # Looking a style up by its name is slow, and a report has thousands of cells.
    text_style, number_style = (
        document.styles[_style_name(kind, points)].style_id for kind in _SIDES
    )
    is_short = len(rows) <= _MAX_ROWS_KEPT_TOGETHER
    first = rows[0] if rows else _words(headings)
    titles = [{**cell, "text": str(title)} for cell, title in zip(first, headings, strict=True)]
    for number, cells in enumerate([titles, *rows]):
        row = table.add_row()  # type: ignore[no-untyped-call]
        marks = row._tr.get_or_add_trPr()  # noqa: SLF001
        marks.append(OxmlElement("w:cantSplit"))
        if not number:  # The headings are repeated on each page.
            marks.append(OxmlElement("w:tblHeader"))
        for place, cell in zip(row.cells, cells, strict=True):
            paragraph = place.paragraphs[0]
            paragraph._p.style = text_style if cell["number"] is None else number_style  # noqa: SLF001
            run = paragraph.add_run(printable(cell["text"]))
            if not number:
                run.bold = True
            if not number or (is_short and number < len(rows)):
                paragraph.paragraph_format.keep_with_next = True
    document.add_paragraph(style=_style_name("Text", points))
    return table
