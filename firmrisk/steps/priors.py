"""Holding a study's ``[priors]`` against the blocks that it fits."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.runs.migrations import RETIRED_PRIORS
from firmrisk.data.study.beliefs import Distribution
from firmrisk.inference.block import Block
from firmrisk.inference.priors import from_study


def vet_priors(
    priors: Mapping[str, Distribution], blocks: Mapping[str, Block], error: Callable[[str, str, str], InputError]
) -> None:
    """Refuse a name that no block has a prior for, and a prior outside its parameter's range."""
    declared = {name: each for block in blocks.values() for name, each in block.declared.items()}
    known = [name for block in blocks.values() for name in block.priors]
    for name, stated in priors.items():
        if name in RETIRED_PRIORS:
            continue  # The model's own checks warn of it.
        key = f'priors."{name}"'
        if not known:
            raise error(key, "the study fits nothing, so it has no priors", "State the value in its own section")
        if name in declared and name not in known:
            cause = f"this parameter has no prior of its own ({declared[name].prior})"
            raise error(key, cause, f"Replace one of: {', '.join(known)}")
        if name not in known:
            raise error(key, "no fitted parameter has this name", suggest(name, known))
        try:
            from_study(stated, declared[name].range)
        except ValueError as fault:
            raise error(key, str(fault), "") from None
