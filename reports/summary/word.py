"""Sections as a Word document, in real styles and tables. Text goes in as text, and never as a field."""

from __future__ import annotations

import io
from datetime import datetime
from itertools import groupby
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor
from rich.cells import cell_len

from firmrisk.data.text import printable
from firmrisk.reports import charts
from firmrisk.reports.page import Bullets, Chart, Grid, Section, numeric_columns
from firmrisk.reports.summary.translation import Japanese

TEXT_WIDTH_MM, CELL_MARGINS_MM, LETTER_MM = 174, 4.5, 1.9
CHART_SCALE = 0.85
"""Charts are drawn this much smaller than in the report, so that their text can be read on paper."""
TABLE_STYLE = "Light List Accent 1"
_VERDICT_FILLS = {"pass": "E8F4EC", "warn": "FDF3DC", "fail": "FBE6E4"}
_BLUE, _GREY = RGBColor.from_string("1F5F9E"), RGBColor.from_string("55616C")
# Style: size, space before and after in points, and colour.
_STYLES = {
    "Normal": (9.5, 0, 4, None),
    "Title": (18, 0, 2, _BLUE),
    "Subtitle": (10, 0, 4, _GREY),
    "Heading 1": (12, 9, 3, _BLUE),
    "List Bullet": (9.5, 0, 2, None),
    "Caption": (8, 2, 6, _GREY),
    "Footer": (8, 0, 0, _GREY),
    "Table Text": (8.5, 1, 1, None),
    "Table Number": (8.5, 1, 1, None),
}


class WordFile:
    """A document being written. Given ``japanese``, it translates all that is added."""

    def __init__(self, title: str, subtitle: str, created: str, japanese: Japanese | None) -> None:
        self.has_charts = False
        self._japanese = japanese
        self._document: Any = docx.Document()
        _set_up_styles(self._document, japanese=japanese is not None)
        _set_up_page(self._document)
        properties = self._document.core_properties
        properties.title, properties.author, properties.comments = printable(title)[:255], "firmrisk", ""
        properties.created = properties.modified = datetime.fromisoformat(created)
        self._document.add_paragraph(printable(title), "Title")
        self._paragraph(subtitle, "Subtitle")

    def add_section(self, section: Section) -> None:
        """A heading and its items. Charts that follow one another share a line."""
        self._paragraph(section.title, "Heading 1")
        for are_charts, items in groupby(section.items, lambda item: isinstance(item, Chart)):
            if are_charts:
                self._charts([item for item in items if isinstance(item, Chart)])
                continue
            for item in items:
                if isinstance(item, Grid):
                    self._table(item)
                elif isinstance(item, Bullets):
                    for sentence in item.items:
                        self._paragraph(sentence, "List Bullet")
                elif isinstance(item, str):
                    introduces = isinstance(section.items[-1], Grid | Chart)
                    self._paragraph(item).paragraph_format.keep_with_next = introduces or None

    def add_signature_block(self, subject: str) -> None:
        """Empty lines for the reviewer, under a sentence that says what is signed."""
        self._paragraph("Review", "Heading 1")
        self._paragraph(subject).paragraph_format.keep_with_next = True
        heights = {"Reviewer's conclusion": 24, "Name": 8, "Date": 8, "Signature": 12}
        table = self._new_table(len(heights), [40, TEXT_WIDTH_MM - 40], "Table Grid")
        for row, (label, height) in zip(table.rows, heights.items(), strict=True):
            row.height = Mm(height)
            for cell, text in zip(row.cells, (self._say(label), ""), strict=True):
                self._write(cell, text, "Table Text", keep_with_next=label != "Signature")

    def add_note(self, text: str) -> None:
        """A line of small print."""
        self._paragraph(text, "Caption")

    def content(self) -> bytes:
        """The file."""
        buffer = io.BytesIO()
        self._document.save(buffer)
        return buffer.getvalue()

    def _say(self, text: str) -> str:
        return printable(self._japanese(text) if self._japanese else text)

    def _paragraph(self, text: str, style: str = "Normal") -> Any:
        return self._document.add_paragraph(self._say(text), style)

    def _new_table(self, rows: int, widths: list[float], style: str) -> Any:
        table = self._document.add_table(rows, len(widths), style)
        table.autofit = False
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Mm(width)
        for row in table.rows:
            row._tr.get_or_add_trPr().append(OxmlElement("w:cantSplit"))
            for cell, width in zip(row.cells, widths, strict=True):
                cell.width = Mm(width)
        return table

    def _write(self, cell: Any, text: str, style: str, *, keep_with_next: bool) -> None:
        paragraph = cell.paragraphs[0]
        paragraph._p.style = style.replace(" ", "")  # By its id: looking a style up for each cell is slow.
        paragraph.add_run(text)
        if keep_with_next:
            paragraph.paragraph_format.keep_with_next = True

    def _table(self, grid: Grid) -> None:
        texts = [[self._say(text) for text in row] for row in (grid.columns, *grid.rows)]
        styles = ["Table Number" if numeric else "Table Text" for numeric in numeric_columns(grid)]
        table = self._new_table(len(texts), _widths(texts, numeric_columns(grid)), TABLE_STYLE)
        table._tbl.tblPr.find(qn("w:tblLook")).attrib.update({qn("w:firstColumn"): "0", qn("w:val"): "0420"})
        table.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        for position, (row, english) in enumerate(zip(table.rows, (grid.columns, *grid.rows), strict=True)):
            for column, cell in enumerate(row.cells):
                # A table with a caption is short: it stays on one page, with its caption.
                keep = position == 0 or bool(grid.caption)
                self._write(cell, texts[position][column], styles[column], keep_with_next=keep)
                if grid.columns[column] == "Verdict" and english[column] in _VERDICT_FILLS:
                    fill = _element("w:shd", val="clear", color="auto", fill=_VERDICT_FILLS[english[column]])
                    cell._tc.get_or_add_tcPr().append(fill)
        self._paragraph(grid.caption, "Caption")

    def _charts(self, items: list[Chart]) -> None:
        self.has_charts = True
        paragraph = self._document.add_paragraph()
        paragraph.paragraph_format.keep_with_next = True
        drawings = [charts.render(item) for item in items]
        for item, drawing in zip(items, drawings, strict=True):
            figure = drawing.figure
            width = TEXT_WIDTH_MM if charts.is_wide(figure) else TEXT_WIDTH_MM / 2 - 7
            height = 2.4 if len(drawings) > 1 else min(figure.get_figheight() * CHART_SCALE, 4.5)
            figure.set_size_inches(figure.get_figwidth() * CHART_SCALE, height)
            if self._japanese and charts.japanese_font():
                charts.relabel(figure, self._japanese)
            picture = paragraph.add_run().add_picture(io.BytesIO(charts.png(figure, dpi=160)), width=Mm(width))
            picture._inline.docPr.set("descr", self._say(drawing.caption) or item.name)
        self._paragraph(" ".join(dict.fromkeys(drawing.caption for drawing in drawings)).strip(), "Caption")


def _widths(texts: list[list[str]], numeric: list[bool]) -> list[float]:
    """Each column's width in millimetres: enough for its numbers and its words, and a share of what is left."""
    least, wanted = [], []
    for (heading, *cells), is_numeric in zip(zip(*texts, strict=True), numeric, strict=True):
        words = [min(cell_len(word), 12) for text in cells for word in text.split()]
        words += [min(cell_len(word) + 1, 12) for word in heading.split()]  # Bold letters are wider.
        longest = max(map(cell_len, cells))
        least.append(max(*words, longest if is_numeric else 0, 2))
        wanted.append(1 if is_numeric else max(longest - least[-1], cell_len(heading) - least[-1], 1))
    widths = [CELL_MARGINS_MM + LETTER_MM * letters for letters in least]
    left = max(TEXT_WIDTH_MM - sum(widths), 0)
    widths = [width + left * more / sum(wanted) for width, more in zip(widths, wanted, strict=True)]
    return [TEXT_WIDTH_MM * width / sum(widths) for width in widths]


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(tag, {qn(f"w:{name}"): value for name, value in attributes.items()})


def _set_up_styles(document: Any, *, japanese: bool) -> None:
    styles = document.styles
    for name in ("Table Text", "Table Number"):
        styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
    styles["Table Number"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    for name, (size, before, after, colour) in _STYLES.items():
        style = styles[name]
        style.font.size, style.font.italic, style.font.bold = Pt(size), None, name in ("Title", "Heading 1") or None
        style.font.color.rgb = colour
        layout = style.paragraph_format
        layout.space_before, layout.space_after = Pt(before), Pt(after)
        layout.line_spacing = Pt(1.4 * size) if japanese and name != "Normal" else 1.0
        fonts = style.element.get_or_add_rPr().get_or_add_rFonts()
        fonts.attrib.clear()
        fonts.attrib.update({qn("w:ascii"): "Arial", qn("w:hAnsi"): "Arial", qn("w:eastAsia"): "Yu Gothic"})
    for element in styles.element.iter(qn("w:lang")):
        element.attrib.update({qn("w:val"): "en-GB", qn("w:eastAsia"): "ja-JP"})
    for setting in document.settings.element.iter(qn("w:compatSetting")):
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), "15")


def _set_up_page(document: Any) -> None:
    page = document.sections[0]
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = Mm((210 - TEXT_WIDTH_MM) / 2)
    page.top_margin, page.bottom_margin, page.footer_distance = Mm(16), Mm(18), Mm(9)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    footer._p.append(_element("w:fldSimple", instr="PAGE"))
