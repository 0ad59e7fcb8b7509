"""The report's sections on the evidence that `firmrisk validate` adds."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from firmrisk.data.results import Check, leading_first, worst
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.common.grades import grade_of
from firmrisk.reports.numbers import ABSENT, EXPLODED, has_exploded, interval_of, labelled, level_of, number, rough
from firmrisk.reports.page import Chart, Columns, Drawing, Grid, Item, Section, chart, grid

_OUT_OF_TIME = (".out_of_time", ".forecast_coverage", ".forecast_skill")
_OUTCOMES = {"pass": "passed", "warn": "gave a warning", "fail": "failed"}
_STATED = "Which stated numbers decide the answer"
CHARTED_NUMBERS = 10
_STATED_METHOD = (
    "Each number that the study states was moved down and up by 10%, or a lag by a month, with all else the same. "
    "Each move is a study of its own, on the same draws and random numbers. A list moves as one, and a number that "
    "is zero is not moved."
)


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
    return [" ".join([*sentences, *_stated_conclusions(run)])]


def sections(run: Run) -> list[Section]:
    """The stated numbers, the out-of-time test, what the assumptions decide, and whether the sampler is calibrated."""
    names = _moved_figures(run)
    moves = [_moves_table(run, name, folded=name != names[0]) for name in names]
    assumptions = [_rivals(run), _power_scaling(run), _prior_predictive(run), _loo(run)]
    return [
        Section(_STATED, "command", [_STATED_METHOD, *_tornadoes(run), *moves] if names else []),
        Section("Out-of-time test", "fit", [_findings(_out_of_time(run), _benchmark(run))]),
        Section("Other conventions, methods and priors", "assumptions", assumptions),
        Section("Does the sampler recover known values?", "computation", _calibration(run)),
    ]


def summary_sections(run: Run) -> list[Section]:
    """The evidence that `run` does not give, whether it passed or not."""
    forecasts = _findings(_out_of_time(run), _benchmark(run))
    untested = "None was made: nothing was fitted, or the data are too short."
    priors = _findings(_prior_sensitivity(run)) or "None was made: no headline figure rests on a fit of this run."
    tornadoes = _tornadoes(run)[:2]
    return [
        Section("Out-of-time test", "fit", [forecasts or untested]),
        Section("Sensitivity to the priors", "assumptions", [priors]),
        Section(_STATED, "assumptions", [_STATED_METHOD, *tornadoes] if tornadoes else []),
        Section("Other conventions and methods", "assumptions", [_rivals(run, brief=True)]),
    ]


def _out_of_time(run: Run) -> list[Check]:
    return [check for check in run.checks if check.name.endswith(_OUT_OF_TIME)]


def _prior_sensitivity(run: Run) -> list[Check]:
    return [check for check in run.checks if check.name.endswith(".prior_sensitivity")]


def _findings(checks: list[Check], caption: str = "") -> Grid:
    return Grid(["Verdict", "Finding"], [[check.verdict, check.message] for check in checks], caption)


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


def _rivals(run: Run, *, brief: bool = False) -> Grid | None:
    """Each rival's headline figures. In ``brief``, all that disagree, and the PDs of all but single conventions."""
    table = run.exhibits.get("rivals")
    if table is None or table.empty:
        return None
    figures, meanings, rows = run.figures, run.meanings, []
    exploded = {
        row.rival for row in table.itertuples() if has_exploded(row.theirs, figures[row.figure], meanings[row.figure])
    }
    if brief:
        pds = table["figure"].isin([leading_first(meanings)[0], *run.measures])
        table = table[~table["agrees"] | (pds & ~table["rival"].str.startswith("only "))]
    for row in table.itertuples():
        meaning = meanings[row.figure]
        ours, lower, upper, theirs = (
            rough(each, meaning.kind) for each in (row.ours, row.lower, row.upper, row.theirs)
        )
        label, verdict = labelled(run, meaning), "pass" if row.agrees else "warn"
        if row.rival in exploded:
            theirs, verdict = "exploded", "warn"
        rows.append([row.rival, label, theirs, ours, ABSENT if lower == upper else f"{lower} to {upper}", verdict])
    columns = ["With", "Figure", "It would be", "Ours", f"Our {level_of(run)} interval", "Verdict"]
    caption = "The same figures by other conventions, estimates and assumptions."
    if exploded:
        caption += f" A method has exploded where a value comes out at over {EXPLODED} times ours."
    return Grid(columns, rows, caption)


def _power_scaling(run: Run) -> Grid:
    columns: Columns = {
        "block": "Fit",
        "figure": "Figure",
        "prior_shift": ("Prior doubled", "{:+.2f}".format),
        "likelihood_shift": ("Data doubled", "{:+.2f}".format),
        "strongest_prior": "Strongest prior",
    }
    caption = "Power-scaling: how many posterior SDs each figure moves when the prior, or the data, count double."
    return grid(run.exhibits.get("prior_sensitivity"), columns, caption, folded=True)


def _prior_predictive(run: Run) -> Grid:
    columns: Columns = {
        "block": "Fit",
        "statistic": "Summary",
        "observed": "In the data",
        "lower": "Prior, from",
        "upper": "Prior, to",
        "verdict": "Verdict",
    }
    caption = "Prior predictive checks: summaries of the data against those of data simulated from the prior."
    return grid(run.exhibits.get("prior_predictive"), columns, caption, folded=True)


def _loo(run: Run) -> Grid:
    columns: Columns = {
        "block": "Fit",
        "observations": "Observations",
        "scored": "Scored",
        "mean_log_density": "Mean log density",
        "standard_error": "Standard error",
        "influential": "Pareto k above 0.7",
    }
    return grid(run.exhibits.get("loo"), columns, "Leave-one-out cross-validation of each fit.", folded=True)


def _calibration(run: Run) -> list[Item]:
    columns: Columns = {
        "block": "Fit",
        "quantity": "Quantity",
        "replications": "Refits",
        "coverage": (f"Within the {interval_of(run)}", "{:.0%}".format),
        "p_value": "p-value",
    }
    caption = "Each quantity's test, before allowing for their number."
    tests = grid(run.exhibits.get("sbc"), columns, caption, folded=True)
    return [charts.of_exhibit(run, "sbc_ranks", _ranks, "validate.ranks"), tests]


def _ranks(run: Run, ranks: pd.DataFrame) -> Drawing:
    blocks = list(ranks.groupby("block", sort=False))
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


def _stated_conclusions(run: Run) -> list[str]:
    """The stated number that moves the leading figure most."""
    if not (names := _moved_figures(run)):
        return []
    key, top = next(_moves(run, names[0]).iterrows())
    sentences = [f"Of the numbers that the study states, {key} matters most."]
    for side in ("down", "up"):
        if pd.notna(top[side]):
            value = _moved_value(run, names[0], top[side])
            sentences.append(f"With it {side} by {top['step']}, the figure would be {value}.")
            if (grade := grade_of(run, names[0], top[side])) != grade_of(run, names[0], top["ours"]):
                sentences.append(f"That is grade {grade}.")
    return sentences


def _moved_figures(run: Run) -> list[str]:
    """The headline figures that any stated number moves, the leading one first."""
    table = run.exhibits.get("stated_numbers")
    moved = set() if table is None else set(table.loc[table["swing"].astype(float) > 0, "figure"])
    return [name for name in leading_first(run.meanings) if name in moved]


def _moves(run: Run, name: str) -> pd.DataFrame:
    """A row for each number, the largest effect first, with the figure when it is moved ``down`` and ``up``."""
    rows = run.exhibits["stated_numbers"].query("figure == @name").astype({"value": float, "mcse": float})
    how = {"stated": "first", "step": "first", "ours": "first", "swing": "first", "mcse": "max", "beyond": "any"}
    sides = {side: own.set_index("key")["value"] for side, own in rows.groupby("side")}
    return rows.groupby("key", sort=False).agg(how).assign(down=sides["down"], up=sides["up"])


def _moved_value(run: Run, name: str, value: float) -> str:
    return "not allowed" if pd.isna(value) else rough(value, run.meanings[name].kind)


def _moves_table(run: Run, name: str, *, folded: bool) -> Grid:
    meaning, moves, show = run.meanings[name], _moves(run, name), partial(_moved_value, run, name)
    columns: Columns = {
        "key": "Key",
        "stated": "Stated as",
        "step": "Moved by",
        "down": ("Figure if down", show),
        "up": ("Figure if up", show),
        "mcse": ("Monte Carlo error", lambda error: number(error or None, meaning.kind, digits=1)),
        "beyond": "Beyond the interval",
    }
    caption = (
        f"{labelled(run, meaning)}, which is {show(moves['ours'].iloc[0])} as stated. A move is not allowed where it "
        "gives a study that would be refused."
    )
    return grid(moves.reset_index(), columns, caption, folded=folded)


def _tornadoes(run: Run) -> list[Chart]:
    names = [name for place, name in enumerate(_moved_figures(run)) if place == 0 or run.meanings[name].measure]
    return [chart(f"validate.stated_numbers.{name}", _draw_tornado, run, name) for name in names]


def _draw_tornado(run: Run, name: str) -> Drawing:
    meaning, figure = run.meanings[name], run.figures[name]
    moves = _moves(run, name).query("swing > 0").head(CHARTED_NUMBERS)
    ours, places = moves["ours"].iloc[0], np.arange(len(moves))
    axes = charts.canvas(labelled(run, meaning), wide=True, height=1.1 + 0.24 * len(moves))
    for side, colour, shift in (("down", charts.BLUE, -0.19), ("up", charts.ORANGE, 0.19)):
        axes.barh(places + shift, moves[side] - ours, 0.38, left=ours, color=colour, label=f"number moved {side}")
    axes.axvline(ours, color="black", linewidth=1)
    if figure.lower != figure.upper:
        span = interval_of(run)
        axes.axvspan(figure.lower, figure.upper, color=charts.GREY, alpha=0.15, linewidth=0, zorder=0, label=span)
    charts.label_rows(axes, moves.index)
    axes.grid(visible=False, axis="y")
    axes.use_sticky_edges = False
    ends = moves[["down", "up", "ours"]]
    log = meaning.kind == "probability" and 0 < 10 * ends.min().min() < ends.max().max()
    if log:  # A PD's interval can reach down by many powers of ten, and would squeeze the bars.
        axes.set_xlim(ends.min().min() / 3, min(2 * max(ends.max().max(), figure.upper or 0), 1))
    charts.scale(axes, "x", meaning.kind, log=bool(log))
    charts.legend(axes, loc="center left", bbox_to_anchor=(1, 0.5))
    return charts.finish(axes, "Each bar runs from the figure as stated to the figure with one number moved.")
