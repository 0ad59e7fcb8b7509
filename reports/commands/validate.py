"""The report's sections on the evidence that `firmrisk validate` adds."""

from __future__ import annotations

from typing import Any

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.digits import number
from firmrisk.reports.numbers import labelled, level
from firmrisk.reports.page import Drawing, Grid, Item, Section, chart, grid

_SIGNED = "{:+.2f}".format


def sections(run: Run) -> list[Section]:
    """What the assumptions decide, and whether the sampler is calibrated."""
    return [
        Section("Other conventions, methods and priors", "assumptions", _rivals(run) + _priors(run)),
        Section("Does the sampler recover known values?", "computation", _calibration(run)),
    ]


def _rivals(run: Run) -> list[Item]:
    table = run.exhibits.get("rivals")
    if table is None or table.empty:
        return []
    rows = []
    for row in table.itertuples():
        meaning = run.meanings[row.figure]
        ours, lower, upper, theirs = (
            number(value, meaning.kind, digits=2 if meaning.kind == "probability" else 3)
            for value in (row.ours, row.lower, row.upper, row.theirs)
        )
        label = labelled(meaning, run.results["firm"]["money"])
        rows.append([row.rival, label, theirs, ours, f"{lower} to {upper}", "pass" if row.agrees else "warn"])
    columns = ["With", "Figure", "It would be", "Ours", f"Our {level(run.results['interval'])} interval", "Verdict"]
    return [Grid(columns, rows, "The same figures by the papers' conventions, and from classical point estimates.")]


def _priors(run: Run) -> list[Item]:
    tables: dict[str, tuple[Any, str]] = {
        "prior_sensitivity": (
            {
                "block": "Fit",
                "figure": "Figure",
                "prior_shift": ("Prior doubled", _SIGNED),
                "likelihood_shift": ("Data doubled", _SIGNED),
                "strongest_prior": "Strongest prior",
            },
            "Power-scaling: how many posterior SDs each figure moves when the prior, or the data, count double.",
        ),
        "prior_predictive": (
            {
                "block": "Fit",
                "statistic": "Summary",
                "observed": "In the data",
                "lower": "Prior, from",
                "upper": "Prior, to",
                "verdict": "Verdict",
            },
            "Prior predictive checks: summaries of the data against those of data simulated from the prior.",
        ),
        "loo": (
            {
                "block": "Fit",
                "observations": "Observations",
                "scored": "Scored",
                "mean_log_density": "Mean log density",
                "standard_error": "Standard error",
                "influential": "Pareto k above 0.7",
            },
            "Leave-one-out cross-validation of each fit.",
        ),
    }
    return [grid(run.exhibits[name], *how, folded=True) for name, how in tables.items() if name in run.exhibits]


def _calibration(run: Run) -> list[Item]:
    if "sbc" not in run.exhibits:
        return []
    columns: Any = {
        "block": "Fit",
        "quantity": "Quantity",
        "replications": "Refits",
        "coverage": (f"Within the {level(run.results['interval'])} interval", "{:.0%}".format),
        "p_value": "p-value",
    }
    detail = "Each quantity's test, before allowing for their number."
    return [chart("validate.ranks", _ranks, run), grid(run.exhibits["sbc"], columns, detail, folded=True)]


def _ranks(run: Run) -> Drawing:
    blocks = list(run.exhibits["sbc_ranks"].groupby("block", sort=False))
    panels = charts.panels(len(blocks))
    for axes, (block, rows) in zip(panels, blocks, strict=True):
        axes.bar(rows["from"], rows["share"], width=0.095, align="edge", color=charts.BLUE, alpha=0.6)
        axes.axhline(0.1, color=charts.ORANGE)
        axes.set(title=block, xlabel="Rank of the true value")
        charts.scale(axes, "y", "fraction")
    caption = (
        "Simulation-based calibration: data are simulated from the prior and refitted. The bars should lie near "
        "the line. A U means intervals that are too narrow, and a slope means a bias."
    )
    return charts.finish(panels[0], caption)
