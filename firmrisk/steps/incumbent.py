"""An old run as a calibration in use, and the studies that lead from it to a new one."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from firmrisk.data.errors import InputError
from firmrisk.data.parameters import Drawer, draw_count, stream
from firmrisk.data.results import Check, Findings
from firmrisk.data.runs.calibration import read_draws
from firmrisk.data.runs.migrations import former_defaults
from firmrisk.data.runs.run import POSTERIOR, Run
from firmrisk.data.study.documents import flatten, map_values, nest
from firmrisk.data.study.sections import validate_sections
from firmrisk.data.study.study import Study, build_study, stored_study
from firmrisk.data.tables import name_key
from firmrisk.inference.evidence.new_rows import REPLACE, NewRows, judge_new_rows
from firmrisk.models import models_of
from firmrisk.models.protocols import AttributesChanges, PredictsNewRows, Role
from firmrisk.steps.cases import Case, owned_by, read_case


def incumbent_case(old: Run, new: Study) -> Case:
    """The old run's study with its parameters, once it is seen to be whole, and of the same firm and models."""
    place = str(old.folder or "the old run")
    files = dict(old.files) if old.folder else old.files  # Reading each stored file holds it to its hash.
    if "study.toml" not in files:
        cause = f"this is a {old.results['command']} run, which has no study"
        raise InputError(cause, place, remedy="Name a firm's run")
    study = stored_study(files, str(Path(place) / "study.toml"))
    if former := former_defaults(old.results):
        study = study.changed(former)
    was, now = study.sections, new.sections
    models = [", ".join(model.name for model in models_of(sections)) for sections in (was, now)]
    for what, before, after, remedy in (
        ("firm", was.firm.name, now.firm.name, "Name this firm's run. If it was renamed, keep the old firm.name"),
        ("model", *models, "Name a run of the same models, or use firmrisk run"),
        ("unit of money", str(was.firm.money), str(now.firm.money), "Keep firm.money, and give tables a unit"),
    ):
        if name_key(before) != name_key(after):
            cause = f"this run is of another {what}: it has {before!r}, and {new.file} has {after!r}"
            raise InputError(cause, place, remedy=remedy)
    return read_case(study, read_draws(files[POSTERIOR], POSTERIOR) if POSTERIOR in files else None)


def score_new_rows(old: Case, new: Study) -> Findings:
    """Test the parameters of ``old`` on the rows of ``new`` that they have not seen."""
    try:
        scored = read_case(new, old.fitted)
    except InputError as error:
        message = f"The old calibration cannot score the new rows ({error})"
        return Findings.of(Check("recalibration.new_rows", "warn", message, advice=REPLACE, question="calibration"))
    run = new.sections.run
    drawer = Drawer(run.seed, draw_count(old.parameters))
    tables: list[NewRows] = []
    for model, inputs in scored.models():
        if isinstance(model, PredictsNewRows):
            fitted = owned_by(model, old.fitted)
            parameters = model.parameters(inputs, fitted, drawer) if fitted else old.parameters
            rng = stream(run.seed, model.name, "new rows")
            tables += model.new_rows(old.inputs[model.name], inputs, parameters, rng)
    if not tables and not old.fitted:
        return Findings()
    return judge_new_rows(tables, run.interval, new.sections.checks.incumbent_p)


@dataclass(frozen=True)
class Bridge:
    """The keys in which two studies differ, each with its role. Tables are compared by their content."""

    old: dict[tuple[str, ...], Any]
    new: dict[tuple[str, ...], Any]
    roles: dict[tuple[str, ...], Role]
    files: dict[str, bytes]
    file: str

    def study(self, renewed: Collection[Role]) -> Study:
        """The old study, with the new one's value of each key that has one of these roles."""
        taken = {key for key, role in self.roles.items() if role in renewed}
        keys = {key: value for key, value in self.old.items() if key not in taken}
        keys |= {key: value for key, value in self.new.items() if key in taken}
        return build_study(nest(keys), self.file, self.files.__getitem__, in_run=True)


def bridge(old: Study, new: Study) -> Bridge:
    """Compare two studies, leaving their scenarios aside."""
    files: dict[str, bytes] = {}
    names: dict[bytes, str] = {}

    def keys(study: Study, version: str) -> dict[tuple[str, ...], Any]:
        def by_content(key: str, value: Any) -> Any:
            if not isinstance(value, str) or value not in study.files or key == "name":
                return value
            name = names.setdefault(study.files[value], f"{value} ({version})")
            files[name] = study.files[value]
            return name

        found = flatten(map_values({**study.document, "scenarios": None, "format": None}, by_content))
        if "default_curve" in study.document:  # Even an empty section asks for a curve, so it must keep a key.
            found.setdefault(("default_curve", "run"), None)
        return found

    def role(key: tuple[str, ...]) -> Role:
        for model in models_of(new.sections):
            if key[0] in model.sections and isinstance(model, AttributesChanges):
                return model.role(".".join(key), was, now)
        return "parameters" if key == ("run", "calibration") else "settings"

    before, after = keys(old, "old"), keys(new, "new")
    was, now = (validate_sections(nest(each), new.file) for each in (before, after))
    roles = {key: role(key) for key in {**before, **after} if before.get(key) != after.get(key)}
    return Bridge(before, after, roles, files, new.file)
