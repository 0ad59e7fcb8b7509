"""``firmrisk.build``: a study's PyMC models and priors in the user's hands."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import pandas as pd

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.progress import Clock
from firmrisk.data.results import Findings
from firmrisk.data.study.study import Study, StudyLike, open_study
from firmrisk.inference import exchange
from firmrisk.inference.block import Block
from firmrisk.inference.priors import Prior
from firmrisk.steps.analysis import analyse
from firmrisk.steps.cases import read_cases
from firmrisk.steps.progress import timed
from firmrisk.toolkit.record import Out, prior_table, publish, record, reserve
from firmrisk.toolkit.run import Run, html_table


class OpenModel(ABC):
    """PyMC models with their data and priors, which show as a table.

    Attributes
    ----------
    blocks : dict of str to Block
        Each PyMC model that is fitted. ``block.pymc()`` gives it as an ordinary ``pm.Model``.
    priors : dict of str to Prior
        Every prior in force, by the name that ``[priors]`` takes.
    """

    def __init__(self, name: str, file: str, blocks: dict[str, Block]) -> None:
        self._name = name
        self._file = file
        self.blocks = blocks
        self.priors: dict[str, Prior] = {key: prior for block in blocks.values() for key, prior in block.priors.items()}

    def simulate(
        self, draws: Mapping[str, Any] | None = None, out: Out = None, *, force: bool = False, progress: bool = False
    ) -> Run:
        """Finish the run, on draws from any sampler.

        Parameters
        ----------
        draws : mapping of str to InferenceData or DataTree, optional
            A posterior for some of the `blocks`. The others are fitted as usual, with as many chains and draws.
            The documents say that these draws came from outside, and state no prior for them. A default curve's
            out-of-time test makes its own fit.
        out : path, optional
            The run folder to write.
        force : bool
            Replace an earlier run there.
        progress : bool
            Show progress on standard error.

        Returns
        -------
        Run
            Checked as usual, convergence included.

        Raises
        ------
        InputError
            Where the draws lack a variable, have other labels, or were fitted to other data.

        Examples
        --------
        >>> idata = pm.sample(model=model.blocks["market.assets"].pymc())
        >>> run = model.simulate({"market.assets": idata})
        """
        reserve(out, force)
        for name in draws or {}:
            if name not in self.blocks:
                remedy = suggest(name, self.blocks) if self.blocks else "It fits nothing, so give no draws"
                raise InputError(f"this model has no block {name!r}", self._file, remedy=remedy)
        with timed(progress) as clock:
            return publish(self._finish(draws or {}, clock), clock, out, force)

    @abstractmethod
    def _finish(self, traces: Mapping[str, Any], clock: Clock) -> Run:
        """The run, with the user's traces in place of their blocks' fits."""

    def _table(self) -> pd.DataFrame:
        columns = ["block", "label", "prior", "replaced"]
        return pd.DataFrame.from_dict(prior_table(self.blocks.values()), orient="index", columns=columns)

    def _title(self) -> str:
        return f"Model of {self._name}; blocks: {', '.join(self.blocks) or 'none'}"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._table().to_string()}" if self.priors else self._title()

    def _repr_html_(self) -> str:
        return html_table(self._title(), self._table())


class StudyModel(OpenModel):
    """A study that has been read and vetted, and not yet sampled. `build` makes one."""

    def __init__(self, study: Study) -> None:
        super().__init__(study.sections.firm.name, study.file, read_cases(study)[0].blocks())
        self._study = study

    def _finish(self, traces: Mapping[str, Any], clock: Clock) -> Run:
        if not traces:
            return record("run", analyse(self._study, clock))
        with clock.stage("read"):
            shapes = {exchange.shape_of(self.blocks[name], trace) for name, trace in traces.items()}
            chains, draws = map(min, zip(*shapes, strict=True))
            fits = [exchange.from_idata(self.blocks[name], trace, chains, draws) for name, trace in traces.items()]
        notes = [
            f"The draws of {name} come from the user's own sampler. Running the stored study again fits them anew."
            for name in traces
        ]
        if len(shapes) > 1:
            notes.append(f"The traces differ in size, so the first {chains} chains of {draws:,} draws were used.")
        study = self._study.changed({"run": {"chains": chains, "draws": draws}})
        return record("run", analyse(study, clock, fits), Findings.of(*notes))


def build(study: StudyLike) -> StudyModel:
    """Read and vet a study, and sample nothing.

    Parameters
    ----------
    study : path or dict
        A study file, or a dict of the same keys in which a DataFrame may stand for a table.

    Returns
    -------
    StudyModel
        With ``blocks``, ``priors`` and ``simulate``.

    Examples
    --------
    >>> model = firmrisk.build("study.toml")
    >>> pm.model_to_graphviz(model.blocks["market.assets"].pymc())
    """
    return StudyModel(open_study(study))
