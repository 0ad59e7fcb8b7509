"""What a release promised stays. Add to ``promised.txt``; never change or remove a line of it."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest
import typer

import firmrisk
from firmrisk.cli import app
from firmrisk.data.study.keys import study_keys
from firmrisk.data.tables import TableRef
from firmrisk.inference.block import Block
from firmrisk.toolkit.model import StudyModel

PROMISED = Path(__file__).with_name("promised.txt")
MEMBERS = {
    "Run": "figures scenarios checks verdict provenance results posterior exhibits folder to_frame save "
    "idata draws plot plots predict",
    "InputError": "file place cause remedy",
}
METHODS = {
    **{f"Run.{name}": getattr(firmrisk.Run, name) for name in ("save", "idata", "draws", "plot", "predict")},
    "model.simulate": StudyModel.simulate,
    "block.pymc": Block.pymc,
}


def arguments(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        position = f" at {place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"argument {name}({each.name}){position}{default}"


def surface():
    """One line for each argument, member, flag and study key."""
    for name in firmrisk.__all__:
        item = getattr(firmrisk, name)
        if inspect.isfunction(item):
            yield from arguments(name, item)
        elif name in MEMBERS:
            example = item({}, {}) if name == "Run" else item("cause")
            yield from (f"member {name}.{member}" for member in MEMBERS[name].split() if member in dir(example))
        else:
            yield from (f"member {name}.{field.name}" for field in dataclasses.fields(item))
    for name, method in METHODS.items():
        yield from arguments(name, method)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"flag {name} {flag}" for parameter in command.params for flag in parameter.opts)
    for key in study_keys():
        yield f"key {'.'.join(key.path)}"
        yield from (f"word {'.'.join(key.path)} = {word}" for word in key.words)
    yield from (f"option {name}" for name in TableRef.model_fields)


def test_nothing_promised_has_gone_and_nothing_new_is_unlisted():
    promised, now = set(PROMISED.read_text("utf-8").splitlines()), set(surface())
    assert sorted(promised - now) == [], "these were promised"
    assert sorted(now - promised) == [], "add these to promised.txt"


def test_the_manual_lists_every_public_name():
    manual = (Path(__file__).parents[2] / "docs/api.md").read_text("utf-8")
    assert [name for name in firmrisk.__all__ if f"`{name}" not in manual] == []


@pytest.mark.parametrize(
    "function",
    [*filter(inspect.isfunction, (getattr(firmrisk, name) for name in firmrisk.__all__)), *METHODS.values()],
    ids=lambda function: function.__qualname__,
)
def test_a_public_function_documents_each_argument_and_has_an_example(function):
    text = inspect.getdoc(function)
    assert "Examples\n--------\n>>> " in text
    named = re.findall(r"\w+", " ".join(line.split(" : ")[0] for line in text.splitlines() if not line.startswith(" ")))
    assert [name for name in inspect.signature(function).parameters if name not in ("self", *named)] == []
