"""What a model's adapter provides to the workflows. The mathematics lives in the layers below.

`firmrisk check` calls only `Model.read` and `Model.describe`, and must be quick. So an adapter is the lazy boundary:
it imports its blocks and its compiled simulators inside the methods that need them. Monitoring, challengers and
exports are optional, and are in `protocols`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

from firmrisk.data.parameters import Drawer, Parameter, Parameters
from firmrisk.data.progress import Clock
from firmrisk.data.results import Findings
from firmrisk.data.study.sections import Sections
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.study.study import Study

if TYPE_CHECKING:
    from firmrisk.inference.block import Block, Fit
    from firmrisk.simulate.figures import Estimate

Inputs = TypeVar("Inputs")
State = TypeVar("State")


@dataclass(frozen=True)
class Outcome:
    """What a model's simulation finds."""

    estimates: Mapping[str, Estimate]
    findings: Findings = field(default_factory=Findings)
    paths: int = 0
    state: object = None
    """What a scenario or a later model needs from this case, in a dataclass of the model's own."""

    def state_as(self, kind: type[State]) -> State:
        """`state`, which the caller knows to be a ``kind``."""
        assert isinstance(self.state, kind)
        return self.state


@dataclass(frozen=True)
class Context:
    """How to simulate and to judge one case."""

    seed: int
    paths: int | None
    """In total over all draws. ``None`` asks for as many as `precision` needs."""
    precision: float
    interval: float
    thresholds: Thresholds
    clock: Clock
    detail: Literal["all", "figures", "draws"] = "all"
    """How much is wanted.

    ``all`` is a base case: figures, checks and exhibits. ``figures`` is a scenario or a month: no exhibits.
    ``draws`` wants only the headline figures' values, quickly, for every draw given and with no plug-in. There,
    the random numbers of a draw must depend on the seed and its position alone.
    """
    base: Mapping[str, Outcome] = field(default_factory=dict)
    """In a scenario, the base case's outcome of each model."""
    earlier: Mapping[str, Outcome] = field(default_factory=dict)
    """The outcomes of the models that have already run in this case."""


class Model(ABC, Generic[Inputs]):
    """One structural model, from a study's keys to figures and evidence."""

    name: str
    sections: tuple[str, ...]
    """The sections that it owns. Its parameters' names begin with one of them."""
    reads: tuple[str, ...] = ("",)
    """The prefixes of the parameters that its figures depend on. The uncertainty budget reruns it only for those."""

    def applies(self, sections: Sections) -> bool:
        """Whether the study calls for this model."""
        return any(getattr(sections, name) is not None for name in self.sections)

    @abstractmethod
    def read(self, study: Study, calibration: Parameters, earlier: Mapping[str, Any]) -> Inputs:
        """Read and vet every input, ignoring data later than the section's ``as_of``.

        A ``calibration`` that is not empty will stand in for the fit, and may come from other data. ``earlier``
        holds the inputs of the models before this one.
        """

    def describe(self, inputs: Inputs) -> Findings:
        """What was understood and assumed, and warnings about the inputs."""
        return Findings()

    def blocks(self, inputs: Inputs) -> Sequence[Block]:
        """The PyMC models that these inputs call for. Listing them must not load PyMC."""
        return ()

    def parameters(self, inputs: Inputs, fitted: Parameters, drawer: Drawer) -> dict[str, Parameter]:
        """Every parameter: the ``fitted`` ones, and those that the study states. It must not import PyMC."""
        return {}

    @abstractmethod
    def simulate(self, inputs: Inputs, parameters: Parameters, context: Context) -> Outcome:
        """Push the draws through the simulator. ``parameters`` holds those of every model in the study."""

    def assess(self, inputs: Inputs, parameters: Parameters, fits: Mapping[str, Fit], context: Context) -> Findings:
        """Does the model fit? Predictive checks, residual tests, and the fit over the data, for every run.

        ``fits`` is empty where the parameters were given or come from a calibration.
        """
        return Findings()
