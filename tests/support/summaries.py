"""The text of a run's summary.docx."""

import io

import docx

from firmrisk.reports.parts import command_conclusions, model_conclusions
from firmrisk.reports.summary import summary
from firmrisk.reports.summary.translation import Japanese


def summary_text(run, language="en"):
    document = docx.Document(io.BytesIO(summary(run, language)))
    cells = [cell for table in document.tables for row in table.rows for cell in row.cells]
    return "\n".join(each.text for each in (*document.paragraphs, *cells))


def untranslated(run, prefix):
    """What has no Japanese in the run's conclusions, and in its warnings whose names begin with ``prefix``."""
    warnings = [check for check in run.checks if check.name.startswith(prefix) and check.verdict != "pass"]
    japanese = Japanese()
    conclusions = [*command_conclusions(run), *model_conclusions(run)]
    for text in (*conclusions, *(check.message for check in warnings), *(check.advice for check in warnings)):
        japanese(text)
    return japanese.untranslated
