"""``firmrisk monitor``."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.fingerprint import fingerprint
from firmrisk.data.parameters import Parameters
from firmrisk.data.progress import Clock
from firmrisk.data.results import TRADING, Check, Findings, Meaning, grade
from firmrisk.data.runs.folders import scratch_folder, write_files
from firmrisk.data.runs.run import plain
from firmrisk.data.study.documents import flatten
from firmrisk.data.study.study import Study, StudyLike, open_study
from firmrisk.data.tables import parse_month, write_csv
from firmrisk.models.fitter import Fitter
from firmrisk.models.orders.monitoring import pd_against_orders
from firmrisk.models.protocols import Monitored
from firmrisk.simulate.changes import flag_moves
from firmrisk.steps.analysis import analyse, computation
from firmrisk.steps.cases import Case, figures_of, fit_case, headlines, read_case, simulate_case
from firmrisk.steps.progress import timed
from firmrisk.toolkit.record import Out, publish, record, reserve
from firmrisk.toolkit.run import Run

MONTHLY_CHAINS, MONTHLY_DRAWS, MONTHLY_TUNE, MONTHLY_PRECISION = 2, 500, 400, 0.05
_COLUMNS = ["month", "figure", "calibration", "mean", "lower", "upper", "median", "mcse"]


def monitor(
    study: StudyLike,
    start: str,
    out: Out = None,
    *,
    end: str | None = None,
    force: bool = False,
    progress: bool = False,
) -> Run:
    """Follow the headline figures month by month, with fixed and with refitted parameters.

    No month sees later data. The fixed parameters are those of ``run.calibration``, or else of the first month.

    Parameters
    ----------
    study : path or dict
        A study with a ledger or a history of prices.
    start : str
        The first month, such as ``"2024-01"``.
    out : path, optional
        The run folder to write. With it, an interrupted call resumes where it stopped.
    end : str, optional
        The last month. Left out, it is the data's.
    force, progress
        As for `run`.

    Returns
    -------
    Run
        The full run of the last month, with every month in ``exhibits["monitor"]``.

    Examples
    --------
    >>> firmrisk.monitor("study.toml", "2024-01").exhibits["monitor"]
    """
    reserve(out, force)
    with timed(progress) as clock:
        with clock.stage("read", "Reading the study"):
            whole = read_case(open_study(study))
            months = _months(whole, start, end)
            history = _History(whole, months[0], clock)
            for month in months:  # Bad input in any month is refused before the work begins.
                history.case(month)
            last = history.study(months[-1])
            for scenario in last.scenarios().values():
                read_case(scenario, whole.calibration)
        scratch = None if out is None else scratch_folder(Path(out), "steps")
        steps = [history.resume(each, scratch) for each in clock.each("Months", months)]
        table = pd.DataFrame([row for step in steps for row in step["rows"]], columns=_COLUMNS)
        table = table.astype(dict.fromkeys(_COLUMNS[3:], float))
        table["flagged"] = flag_moves(table)
        analysis = analyse(last, clock)
        meanings = {name: estimate.meaning for name, estimate in headlines(analysis.outcomes).items()}
        table["measure"] = table["figure"].map({name: meaning.measure for name, meaning in meanings.items()})
        concerns = [row for step in steps for row in step["concerns"]]
        failures = pd.DataFrame(concerns, columns=["month", "name", "message"])
        table["stopped"] = table["month"].isin(failures.loc[failures["name"] == TRADING, "month"])
        findings = Findings(tuple(_checks(table, failures, meanings)), exhibits={"monitor": table})
        findings += Findings.of(monitor_failures=failures, monitor_settings=history.settings(months))
        if (totals := analysis.findings.exhibits.get("orders.past_totals")) is not None:
            findings += pd_against_orders(table, totals)
        run = publish(record("monitor", analysis, findings, {"monitor.csv": write_csv(table)}), clock, out, force)
    if scratch is not None:
        shutil.rmtree(scratch, ignore_errors=True)
    return run


def _months(case: Case, start: str, end: str | None) -> list[str]:
    spans = (model.months(inputs) for model, inputs in case.models() if isinstance(model, Monitored))
    span = next(filter(None, spans), None)
    if span is None:
        raise InputError("the study has no dated data to follow", case.study.file, remedy="Give a ledger or prices")
    chosen = []
    for flag, given in (("--from", start), ("--to", end or span[1])):
        try:
            chosen.append(parse_month(given))
        except ValueError as error:
            raise InputError(str(error), place=flag) from None
        if not max(span[0], chosen[0]) <= chosen[-1] <= span[1]:
            remedy = f"Choose a month from {chosen[0] if flag == '--to' else span[0]} to {span[1]}"
            raise InputError(f"{chosen[-1]} is outside the months to follow", case.study.file, flag, remedy)
    return [str(month) for month in pd.period_range(*chosen, freq="M")]


@dataclass(frozen=True)
class _History:
    """The study as it stood in each month."""

    whole: Case
    first: str
    clock: Clock

    def overrides(self, month: str) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        for model, inputs in self.whole.models():
            if isinstance(model, Monitored):
                changes |= model.at_month(inputs, month, self.first)
        return changes

    def study(self, month: str) -> Study:
        return self.whole.study.changed(self.overrides(month))

    def settings(self, months: list[str]) -> pd.DataFrame:
        """Each value, besides the date, that a key is given, and the month from which it holds."""
        rows = [
            (month, ".".join(key), str(value))
            for month in months
            for key, value in flatten(self.overrides(month)).items()
            if key[-1] != "as_of"
        ]
        return pd.DataFrame(rows, columns=["from", "key", "value"]).drop_duplicates(["key", "value"])

    def case(self, month: str, calibration: Parameters | None = None) -> Case:
        """The month at the lighter settings that many refits call for."""
        run = self.whole.study.sections.run
        lighter = {
            "chains": min(run.chains, MONTHLY_CHAINS),
            "draws": min(run.draws, MONTHLY_DRAWS),
            "tune": min(run.tune, MONTHLY_TUNE),
            "precision": max(run.precision, MONTHLY_PRECISION),
            "calibration": None,
        }
        try:
            return read_case(self.study(month).changed({"run": lighter}), calibration or {})
        except InputError as error:
            raise InputError(f"as of {month}, {error.cause}", error.file, error.place, error.remedy) from None

    def fit(self, month: str, calibration: Parameters | None = None) -> Case:
        case = self.case(month, calibration)
        return fit_case(case, Fitter(case.study.sections.run, self.clock))

    @cached_property
    def opening(self) -> Case:
        """The first month, whose parameters are the fixed ones unless the study names a calibration."""
        return self.fit(self.first, self.whole.calibration)

    def resume(self, month: str, scratch: Path | None) -> Any:
        """`score` in JSON's types. It is kept in ``scratch``, for the same study, first month and release alone."""
        if scratch is None:
            return plain(self.score(month))
        identity = fingerprint([self.whole.study.fingerprint(), metadata.version("firmrisk"), self.first])
        name = f"{identity[:16]}-{month}.json"
        try:
            return json.loads((scratch / name).read_bytes())
        except (OSError, ValueError):
            scored = plain(self.score(month))
        write_files(scratch, {name: json.dumps(scored).encode()})
        return scored

    def score(self, month: str) -> dict[str, Any]:
        """The month's rows of ``monitor.csv``, and its checks that failed."""
        refitted = self.opening if month == self.first and not self.whole.calibration else self.fit(month)
        rows, concerns = self._figures(refitted)
        both = {"fixed": rows, "refitted": rows}
        if self.opening.fitted and refitted is not self.opening:
            both["fixed"] = self._figures(self.fit(month, self.opening.fitted))[0]
        return {
            "rows": [{"month": month, "calibration": kind, **row} for kind, found in both.items() for row in found],
            "concerns": [{"month": month, **asdict(check)} for check in concerns],
        }

    def _figures(self, case: Case) -> tuple[list[dict[str, Any]], list[Check]]:
        outcomes = simulate_case(case, case.context(self.clock, detail="figures"))
        figures = figures_of(case, outcomes)
        with self.clock.stage("assess"):
            trading = [check for check in case.describe().checks if check.name == TRADING]
            checks = [*trading, *computation(case, case.fits, outcomes).checks]
        rows = [{"figure": name, **asdict(figures[name])} for name in headlines(outcomes)]
        return rows, [check for check in checks if check.verdict == "fail"]


def _checks(table: pd.DataFrame, failures: pd.DataFrame, meanings: Mapping[str, Meaning]) -> Iterator[Check]:
    pds = [name for name, meaning in meanings.items() if meaning.kind == "probability"]
    moved = table[table["flagged"] & table["figure"].isin(pds)]
    months, count = sorted(set(moved["month"])), table["month"].nunique()
    told = "No PD jumped from one month to the next."
    if months:
        latest = moved.loc[moved["month"] == months[-1], "figure"].iloc[0]
        told = (
            f"A PD jumped in {len(months)} of {count} months, most recently “{meanings[latest].label}” in {months[-1]}."
        )
    advice = (
        "Find what changed in those months. A jump with fixed parameters comes from the firm's own data. One with "
        "refitted parameters alone calls for firmrisk recalibrate."
    )
    yield Check("monitor.moves", grade(warn=bool(months)), told, len(months), 0, advice, "calibration")

    failed = list(dict.fromkeys(failures.loc[failures["name"] != TRADING, "month"]))
    verdict = grade(warn=bool(failed), fail=4 * len(failed) > count)
    message = f"A check on the computation failed in {', '.join(failed) or 'no month'}."
    advice = "Do not rely on those months. Run the study with that as_of for the full settings and evidence."
    yield Check("monitor.computation", verdict, message, len(failed), 0, advice, "computation")

    if stopped := sorted(set(table.loc[table["stopped"], "month"])):
        message = (
            f"In {len(stopped)} of {count} months the firm appeared to have stopped trading, first in {stopped[0]}."
        )
        advice = "Do not quote the PDs of those months, which monitor.csv marks as stopped."
        yield Check("monitor.trading", "warn", message, len(stopped), 0, advice, "calibration")
