"""The memo on a recalibrated default curve or default rates. The new fit's own sections follow it in the report."""

from __future__ import annotations

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports.commands import default_curve, default_rates
from firmrisk.reports.commands.recalibrate import new_rows
from firmrisk.reports.numbers import ABSENT, level_of, percent
from firmrisk.reports.page import Columns, Grid, Section, grid

_SUBJECTS = {"default-curve": default_curve, "default-rates": default_rates}


def conclusions(run: Run) -> list[str]:
    """The recommendation with its grounds, and the move of the mean PD."""
    tests = [
        check for check in run.checks if check.name.startswith("recalibration.") and check.question == "calibration"
    ]
    old, new = run.results["old_run"]["periods"], run.results["new_periods"]
    advice = [f"Recommendation: {run.results['recommendation']} the calibration."]
    advice += [each.message for each in tests if each.verdict != "pass"]
    if (table := run.exhibits.get("new_rows")) is None:
        advice.append("It has not been tested. The table has no new period.")
    else:
        count = table.set_index("statistic").loc["number of defaults"]
        advice.append(
            f"The old calibration was fitted on {_span(old)}, and is tested on {_span(new)}. These had "
            f"{count['observed']:,.0f} defaults, against a predicted {level_of(run)} range of "
            f"{count['lower']:,.0f} to {count['upper']:,.0f}."
        )
        if not table["rejected"].any():
            advice.append(
                f"No test rejects it (the smallest p-value is {table['p_value'].min():.2g}). A few periods can show "
                "only a large error in the PDs' level, as they may be good or bad ones."
            )
    move = run.results["changes"][f"{run.results['subject'].replace('-', '_')}.mean_pd"]
    moved = (
        f"The mean PD was {percent(move['old'])} in the old run. On today's table the old calibration gives "
        f"{percent(move['old'] + move['state'])}, and the new fit {percent(move['new'])}. The table of figures is "
        "the new fit's. Those of the old calibration stand under “Old PD”."
    )
    return [" ".join(advice), moved]


def _span(periods: list[str]) -> str:
    return " to ".join(dict.fromkeys([periods[0], periods[-1]]))


def summary_sections(run: Run) -> list[Section]:
    """Each PD before and after, and the test behind the recommendation."""
    return [Section("PDs before and after", "command", [_groups(run)]), new_rows(run)]


def sections(run: Run) -> list[Section]:
    """The memo, and the new fit."""
    return [*summary_sections(run), *_SUBJECTS[run.results["subject"]].sections(run)]


def _groups(run: Run) -> Grid:
    table, span = run.exhibits["recalibration_groups"], level_of(run)
    table = table.assign(
        interval=[f"{percent(row.lower)} to {percent(row.upper)}" for row in table.itertuples()],
        predicted=[
            ABSENT if pd.isna(row.most) else f"{row.fewest:,.0f} to {row.most:,.0f}" for row in table.itertuples()
        ],
    )
    caption = "The counts are those of the new periods, beside the range that the old calibration predicted for them."
    columns: Columns = {"grade": "Grade"}
    if "band" in table:
        columns = {"band": "Rows, riskiest first", "score": "Median score"}
        caption += " The PDs are each band's mean in the first year ahead, which alone is tested."
    columns |= {"old": ("Old PD", percent), "mean": ("New PD", percent), "interval": f"{span} interval"}
    columns |= {"obligors": "Obligors", "defaults": "Defaults", "predicted": f"Predicted {span} range"}
    return grid(table, columns, caption)
