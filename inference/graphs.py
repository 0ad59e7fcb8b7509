"""Work on PyTensor graphs that needs no compiler: their identity, and their values at many draws."""

from __future__ import annotations

import hashlib
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core.errors import NumbaPerformanceWarning
from numpy.typing import NDArray

from firmrisk.inference.libraries import pt, pytensor
from firmrisk.simulate.compiled import cache

_LOCK = threading.RLock()  # PyTensor's settings are shared between threads.
_LIBRARIES = ("pytensor", "pymc", "builtins", "numpy")


@contextmanager
def interpreted() -> Iterator[None]:
    """Build graphs in float64, and evaluate one-off ones, such as shapes, in Python: compiling them takes longer."""
    flags = {"cxx": "", "mode": "FAST_COMPILE", "floatX": "float64"}
    with _LOCK, pytensor.config.change_flags(**flags), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Loop fusion failed")  # Two loops in place of one: no concern of a user's.
        warnings.filterwarnings("ignore", category=NumbaPerformanceWarning)
        yield


def at_draws(outputs: Sequence[Any], draws: Mapping[Any, NDArray[np.float64]]) -> list[NDArray[np.float64]]:
    """The value of each output at every draw of the variables that it depends on."""
    count = len(next(iter(draws.values())))
    with interpreted():
        single = {variable: variable.type() for variable in draws}
        stacked = {each: pt.tensor(dtype=each.dtype, shape=(None, *each.type.shape)) for each in single.values()}
        graph = pytensor.graph.vectorize_graph(pytensor.graph.clone_replace(list(outputs), single), stacked)
        # A sum or product of three terms would be interpreted element by element.
        mode = pytensor.compile.get_mode("FAST_COMPILE").excluding("local_add_canonizer", "local_mul_canonizer")
        function = pytensor.function(list(stacked.values()), graph, mode=mode, on_unused_input="ignore")
        values = function(*(np.asarray(each, dtype=variable.dtype) for variable, each in draws.items()))
    return [
        np.array(np.broadcast_to(value, (count, *value.shape[value.ndim - output.ndim :])), dtype=np.float64)
        for output, value in zip(outputs, values, strict=True)
    ]


def identity(inputs: Sequence[Any], outputs: Sequence[Any]) -> tuple[str, list[Any]]:
    """A hash of all that a graph computes, and its shared variables in an order that the hash fixes.

    Names, and the values and sizes of shared variables, do not count. Constants do.
    """
    places = {variable: place for place, variable in enumerate(inputs)}
    lines: list[Any] = [repr(variable.type) for variable in inputs]
    shared = []

    def place_of(variable: Any) -> int:
        if variable not in places:
            places[variable] = len(places)
            if isinstance(variable, pytensor.compile.SharedVariable):
                shared.append(variable)
            lines.append((repr(variable.type), _describe(getattr(variable, "data", None)) if _fixed(variable) else ""))
        return places[variable]

    for node in pytensor.graph.traversal.toposort(list(outputs), blockers=list(inputs)):
        lines.append((_describe(node.op), [*map(place_of, node.inputs)], [*map(place_of, node.outputs)]))
    lines.append([*map(place_of, outputs)])
    return hashlib.sha256(repr(lines).encode()).hexdigest(), shared


def _fixed(variable: Any) -> bool:
    return isinstance(variable, pytensor.graph.basic.Constant)


def _describe(item: Any) -> Any:
    """An op, or one of its settings. An unknown object shows its address, so that doubt means compiling."""
    if isinstance(item, np.ndarray):
        return item.dtype.str, item.shape, hashlib.sha256(item.tobytes()).hexdigest()
    if isinstance(item, tuple | list):
        return [*map(_describe, item)]
    if not isinstance(item, pytensor.graph.op.Op):
        function = getattr(item, "py_func", item)  # A Numba kernel stands for its Python function.
        return _origin(function) if hasattr(function, "__qualname__") else repr(item)
    settings = [_describe(getattr(item, name)) for name in getattr(item, "__props__", ())]
    if (inner := getattr(item, "fgraph", None)) is not None:
        overrides = [_origin(each) for each in vars(item).values() if hasattr(each, "__code__")]
        settings += [identity(inner.inputs, inner.outputs)[0], repr(getattr(item, "info", "")), overrides]
    elif not hasattr(item, "__props__"):
        settings.append(str(item))
    return _origin(type(item)), settings


def _origin(definition: Any) -> tuple[str, str, str]:
    module = definition.__module__ or ""
    return module, definition.__qualname__, "" if module.split(".")[0] in _LIBRARIES else cache.sources(module)
