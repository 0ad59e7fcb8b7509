"""Holding a study's ``[priors]`` against the blocks that it fits."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from firmrisk.data.errors import suggest
from firmrisk.data.study.study import Study
from firmrisk.inference.block import Block
from firmrisk.inference.priors import from_study


def vet_priors(study: Study, names: Iterable[str], blocks: Mapping[str, Block]) -> None:
    """Refuse a name that no block has a prior for, and a prior outside its parameter's range."""
    declared = {name: each for block in blocks.values() for name, each in block.declared.items()}
    known = [name for block in blocks.values() for name in block.priors]
    for name in names:
        key = f'priors."{name}"'
        if not known:
            raise study.error(key, "the study fits nothing, so it has no priors", "State the value in its own section")
        if name in declared and name not in known:
            cause = f"this parameter has no prior of its own ({declared[name].prior})"
            raise study.error(key, cause, f"Replace one of: {', '.join(known)}")
        if name not in known:
            raise study.error(key, "no fitted parameter of this study has this name", suggest(name, known))
        try:
            from_study(study.sections.priors[name], declared[name].range)
        except ValueError as error:
            raise study.error(key, str(error), "") from None
