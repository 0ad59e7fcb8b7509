"""``summary.docx``: a few pages that a validator can edit and sign, in English or Japanese.

`content` chooses what it says, `translation` puts that into Japanese, and `word` writes the file.
"""

from __future__ import annotations

import logging

from firmrisk.data.errors import InputError
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.opening import subtitle
from firmrisk.reports.summary import content
from firmrisk.reports.summary.translation import LEFT_IN_ENGLISH, Japanese
from firmrisk.reports.summary.word import WordFile

LANGUAGES = ("en", "ja")
_LOG = logging.getLogger("firmrisk")


def summary(run: Run, language: str = "en") -> bytes:
    """The content of ``summary.docx``. What could not be put into Japanese is logged as a warning."""
    if language not in LANGUAGES:
        raise InputError(f"{language!r} is no language of the summary", place="language", remedy="Use en or ja")
    japanese = Japanese(content.users_names(run)) if language == "ja" else None
    document = WordFile(run.results["firm"]["name"], subtitle(run), run.provenance["created"], japanese)
    for section in content.sections(run):
        document.add_section(section)
    document.add_signature_block(
        "This review is of the run that the provenance above records. "
        f"The gravest verdict of its checks is: {run.verdict}."
    )
    if japanese is not None:
        document.add_note("This summary was translated by a language model. The English report is authoritative.")
        if japanese.untranslated:
            _LOG.warning(
                "summary.docx: %d texts have no Japanese yet. They are left in English, and marked %s.",
                len(set(japanese.untranslated)),
                LEFT_IN_ENGLISH,
            )
        if document.has_charts and charts.japanese_font() is None:
            document.add_note("The charts keep their English labels, since no Japanese font was found.")
            _LOG.warning(
                "summary.docx: no Japanese font was found, so the charts keep their English labels. Install one, "
                "such as Noto Sans CJK JP, and run firmrisk report again."
            )
    return document.content()
