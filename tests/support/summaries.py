"""The text of a run's summary.docx."""

import io

import docx

from firmrisk.reports.summary import summary


def summary_text(run, language="en"):
    document = docx.Document(io.BytesIO(summary(run, language)))
    cells = [cell for table in document.tables for row in table.rows for cell in row.cells]
    return "\n".join(each.text for each in (*document.paragraphs, *cells))
