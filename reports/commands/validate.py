"""The report's sections on the evidence that `firmrisk validate` adds."""

from __future__ import annotations

from typing import Any

from firmrisk.data.results import Check, leading_first, worst
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.commands import stated
from firmrisk.reports.digits import ABSENT, number
from firmrisk.reports.numbers import EXPLODED, has_exploded, labelled, level
from firmrisk.reports.page import Drawing, Grid, Item, Section, chart, grid

_SIGNED = "{:+.2f}".format
_OUT_OF_TIME = (".out_of_time", ".forecast_coverage", ".forecast_skill")
_OUTCOMES = {"pass": "passed", "warn": "gave a warning", "fail": "failed"}


def conclusions(run: Run) -> list[str]:
    """The two tests that a validator looks for first, and the stated number that matters most."""
    forecasts, priors = _out_of_time(run), _prior_sensitivity(run)
    sentences = []
    if forecasts:
        sentences.append(f"The out-of-time test {_OUTCOMES[worst(forecasts)]}.")
        sentences.append("It tests forecasts of the firm's own data, and not the PD.")
    else:
        sentences.append("No forecast was tested out of time.")
    if (orders := run.exhibits.get("orders.out_of_time")) is not None:
        sentences.append(f"Its forecasts of orders, {len(orders)} in all, can show only a gross fault.")
    outcome = _OUTCOMES[worst(priors)]
    sentences.append(f"The test of sensitivity to the priors {outcome}." if priors else "No prior was tested.")
    return [" ".join([*sentences, *stated.conclusions(run)])]


def sections(run: Run) -> list[Section]:
    """The out-of-time test, what the assumptions decide, and whether the sampler is calibrated."""
    return [
        Section(stated.TITLE, "command", stated.items(run)),
        Section("Out-of-time test", "fit", _findings(_out_of_time(run), _benchmark(run))),
        Section("Other conventions, methods and priors", "assumptions", _rivals(run) + _priors(run)),
        Section("Does the sampler recover known values?", "computation", _calibration(run)),
    ]


def summary_sections(run: Run) -> list[Section]:
    """The evidence that `run` does not give, whether it passed or not."""
    forecasts = _findings(_out_of_time(run), _benchmark(run))
    priors = _findings(_prior_sensitivity(run)) or ["None was made: no headline figure rests on a fit of this run."]
    return [
        Section(
            "Out-of-time test", "fit", forecasts or ["None was made: nothing was fitted, or the data are too short."]
        ),
        Section("Sensitivity to the priors", "assumptions", priors),
        Section(stated.TITLE, "assumptions", stated.summary_items(run)),
        Section("Other conventions and methods", "assumptions", _rivals(run, brief=True)),
    ]


def users_names(run: Run) -> list[str]:
    """The study's keys."""
    return stated.users_names(run)


def _out_of_time(run: Run) -> list[Check]:
    return [check for check in run.checks if check.name.endswith(_OUT_OF_TIME)]


def _prior_sensitivity(run: Run) -> list[Check]:
    return [check for check in run.checks if check.name.endswith(".prior_sensitivity")]


def _findings(checks: list[Check], caption: str = "") -> list[Item]:
    rows = [[check.verdict, check.message] for check in checks]
    return [Grid(["Verdict", "Finding"], rows, caption)] if rows else []


def _benchmark(run: Run) -> str:
    """How the naive forecast of orders is scored, and how it and the model do as single values."""
    table = run.exhibits.get("orders.out_of_time")
    if table is None or not {"naive", "median", "naive_crps"} <= set(table):
        return ""
    ours, naive = ((table[column] / table["actual"] - 1).abs().mean() for column in ("median", "naive"))
    return (
        "The CRPS scores a whole distribution, and lower is better. The average is scored as one by applying each of "
        "its own past errors to it. Where these are few, or from a time of growth or decline, they shift it and can "
        f"flatter the model. As single values, the model's median missed by {ours:.0%} and the average by {naive:.0%}."
    )


def _rivals(run: Run, *, brief: bool = False) -> list[Item]:
    """Each rival's headline figures. In ``brief``, all that disagree, and the PDs of all but single conventions."""
    table = run.exhibits.get("rivals")
    if table is None or table.empty:
        return []
    figures, meanings, rows = run.figures, run.meanings, []
    burst = {
        row.rival for row in table.itertuples() if has_exploded(row.theirs, figures[row.figure], meanings[row.figure])
    }
    if brief:
        pds = table["figure"].isin([leading_first(meanings)[0], *run.measures])
        table = table[~table["agrees"] | (pds & ~table["rival"].str.startswith("only "))]
    for row in table.itertuples():
        meaning = meanings[row.figure]
        ours, lower, upper, theirs = (
            number(value, meaning.kind, digits=2 if meaning.kind == "probability" else 3)
            for value in (row.ours, row.lower, row.upper, row.theirs)
        )
        label, verdict = labelled(meaning, run.results["firm"]["money"]), "pass" if row.agrees else "warn"
        if row.rival in burst:
            theirs, verdict = "exploded", "warn"
        rows.append([row.rival, label, theirs, ours, ABSENT if lower == upper else f"{lower} to {upper}", verdict])
    columns = ["With", "Figure", "It would be", "Ours", f"Our {level(run.results['interval'])} interval", "Verdict"]
    caption = "The same figures by other conventions, estimates and assumptions."
    if burst:
        caption += f" A method has exploded where a value comes out at over {EXPLODED} times ours."
    return [Grid(columns, rows, caption)] if rows else []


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
