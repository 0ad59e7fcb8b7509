"""The files that are drawn from a run: its report, its workbook and its summary."""

from __future__ import annotations

from firmrisk.data.runs.run import REPORT, SUMMARY, WORKBOOK, Run
from firmrisk.reports.summary import summary
from firmrisk.reports.webpage import html
from firmrisk.reports.workbook import workbook


def documents(run: Run, language: str | None = None) -> dict[str, bytes]:
    """Each file's content by its name. ``language`` is the summary's, and is the study's if left out."""
    language = language or run.results.get("language", "en")
    return {REPORT: html(run).encode(), WORKBOOK: workbook(run), SUMMARY: summary(run, language)}
