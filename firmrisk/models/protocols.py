"""What a model may offer beyond `Model`. It has only to define all of a protocol's methods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, runtime_checkable

from numpy.random import Generator

from firmrisk.data.parameters import Parameter, Parameters
from firmrisk.data.results import Findings
from firmrisk.data.study.documents import Document
from firmrisk.data.study.sections import Sections
from firmrisk.models.base import Context, Outcome

if TYPE_CHECKING:
    from firmrisk.inference.evidence.new_rows import NewRows
    from firmrisk.models.fitter import Fitter

Role = Literal["state", "parameters", "settings"]


@runtime_checkable
class ComparesScenarios(Protocol):
    """For `run`."""

    def compare(self, base: Outcome, scenarios: Mapping[str, Outcome], context: Context) -> Findings:
        """What only the scenarios side by side can tell, such as which of them is the best."""


@runtime_checkable
class AddsFiles(Protocol):
    """For `run`."""

    def files(self, inputs: Any, parameters: Parameters) -> dict[str, bytes]:
        """Further files of the run folder, by their path in it, such as fitted curves for another program."""


@runtime_checkable
class HasSlowEvidence(Protocol):
    """For `validate`: forecasts, and the two challengers of a model that comes from a paper."""

    def validate(self, inputs: Any, parameters: Parameters, fitter: Fitter, context: Context) -> Findings:
        """Out-of-time forecasts against a naive one, and LOO for the model's choices."""

    def classical(self, inputs: Any, fitted: Parameters) -> dict[str, Parameter]:
        """What least squares or maximum likelihood puts in place of ``fitted``, as known parameters."""

    def paper_conventions(self, inputs: Any) -> Document:
        """The overrides that restore the paper's conventions; none where they are in force already."""


@runtime_checkable
class HasAlternatives(Protocol):
    """For `validate`, which shows the effect of each convention alone, and of several stated numbers together."""

    def single_conventions(self, inputs: Any) -> dict[str, Document]:
        """The overrides that put each of the paper's conventions in force, by its description."""

    def alternatives(self, inputs: Any) -> dict[str, tuple[str, Document]]:
        """Other ways of stating the same firm, by the name of their check: a description, and the overrides."""


@runtime_checkable
class AttributesChanges(Protocol):
    """For `recalibrate`. Without it, every changed key counts as a setting."""

    def role(self, key: str, old: Sections, new: Sections) -> Role:
        """What a change in a key such as ``orders.ledger`` is put down to."""


@runtime_checkable
class PredictsNewRows(Protocol):
    """For `recalibrate`, which tests the old parameters on rows that they have not seen."""

    def new_rows(self, old: Any, new: Any, parameters: Parameters, rng: Generator) -> Sequence[NewRows]:
        """One entry for each table that the old calibration was fitted to.

        ``old`` are the old run's inputs. ``new`` are the new study's, read with the old calibration in place of a
        fit. ``parameters`` are the old calibration's for ``new``; those of a point calibration have one draw. Where
        the old study stated them all, they are the old study's own.
        """


@runtime_checkable
class Exports(Protocol):
    """For `recalibrate`."""

    def exports(self, inputs: Any, parameters: Parameters) -> dict[str, bytes]:
        """Files of the parameters in a form of the model's own, such as the orders' ``fixed.csv``."""


@runtime_checkable
class Monitored(Protocol):
    """For `monitor`."""

    def months(self, inputs: Any) -> tuple[str, str] | None:
        """The first and last month, as YYYY-MM, that its data cover; ``None`` where they have no dates."""

    def at_month(self, inputs: Any, month: str, first: str) -> Document:
        """The overrides that give the study as it stood at the end of ``month``, monitored since ``first``."""
