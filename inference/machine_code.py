"""PyTensor graphs as machine code that serves data of any size, and that is kept between processes.

This rests on private parts of Numba, PyTensor and nutpie, so it is optional. Its callers import it late, and on any
failure use the libraries' public functions instead. Code that does not give the same values once loaded is not kept.
"""

from __future__ import annotations

import ctypes
import dataclasses
import functools
import itertools
import json
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import get_cython_function_address, intrinsic
from numpy.typing import NDArray

from firmrisk.inference import graphs
from firmrisk.inference.libraries import load, pm, pytensor
from firmrisk.simulate.compiled import cache

_DOUBLES = numba.types.CPointer(numba.float64)
_DENSITY = numba.int64(numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, numba.types.voidptr)
"""nutpie's signature: the vector's length, the point, the vector and the scalar to fill, and the data."""
_EXPANSION = numba.int64(numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, numba.types.voidptr)
_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_RAISED, _NOT_FINITE, _WRONG_LENGTH = 1, 3, -1
"""Statuses. The sampler takes a positive one for a divergence, and stops at a negative one."""
_SPECIAL_FUNCTIONS = {"Psi": "psi", "Erfcx": "erfcx", "Erfinv": "erfinv", "Erfcinv": "erfcinv", "NdtriExp": "ndtri_exp"}
"""PyTensor's ops that call SciPy through an address, which means nothing in another process."""

_LOADED: dict[str, Code] = {}
_THREAD = threading.local()


@dataclass(frozen=True)
class Code:
    """A C function in this process."""

    address: int
    owner: Any
    """What must stay alive for the address to hold."""


@dataclass(frozen=True)
class Function:
    """Machine code with one data set. It maps a flat point to a scalar and a vector of ``length``."""

    code: Code
    table: NDArray[np.int64]
    """For each argument, its offset in the point or the address of its data, and then its shape."""
    length: int
    data: Sequence[NDArray[Any]]

    def __call__(self, point: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        """The scalar and the vector. They are NaN where the graph raises."""
        point, scalar, vector = (
            np.ascontiguousarray(point, np.float64),
            np.full(1, np.nan),
            np.full(self.length, np.nan),
        )
        addresses = (each.ctypes.data for each in (point, vector, scalar, self.table))
        if _CALL(self.code.address)(self.length, *addresses) == _WRONG_LENGTH:
            raise ValueError(f"The graph does not give {self.length} values.")
        return float(scalar[0]), vector


def function(
    purpose: str,
    inputs: Sequence[Any],
    outputs: Sequence[Any],
    finish: Callable[[], tuple[Any, Any]],
    example: Sequence[NDArray[np.float64]],
    length: int,
) -> Function:
    """The machine code of a graph, with the present values of its shared variables.

    ``inputs`` and ``outputs`` identify the graph, and ``example`` holds a value for each input. ``finish`` is called
    only to compile: it makes the scalar and the vector from the outputs, in a way that ``purpose`` identifies.
    """
    if any(each.dtype != "float64" for each in inputs):
        raise TypeError("machine code takes its point in float64")
    with graphs.interpreted():
        identity, shared = graphs.identity(inputs, outputs)
        data = [np.array(each.get_value(), dtype=each.dtype, order="C") for each in shared]
        offsets = np.cumsum([0, *(each.size for each in example)])[:-1]
        places = [*(8 * offsets), *(each.ctypes.data for each in data)]
        rows = [(place, *each.shape) for place, each in zip(places, [*example, *data], strict=True)]
        table = np.array([entry for row in rows for entry in row], dtype=np.int64)
        point = np.concatenate([np.ravel(each) for each in example])

        def agree(loaded: Code, compiled: Code) -> bool:
            ours, theirs = (np.append(*Function(code, table, length, data)(point)) for code in (loaded, compiled))
            return bool(np.allclose(ours, theirs, 1e-9, 1e-9, equal_nan=True) and not np.isnan(theirs).all())

        name = _key(purpose, identity, pytensor.config.numba__fastmath)
        code = _kept(name, lambda: _compile(inputs, shared, *finish()), agree)
    return Function(code, table, length, data)


def nutpie_model(density: Function, start: Callable[[int], NDArray[np.float64]]) -> Any:
    """What ``nutpie.sample`` takes. Its draws are the flat points, under the name ``point``."""
    with graphs.interpreted():
        expansion = _kept(_key("expansion"), lambda: numba.cfunc(_EXPANSION)(_copy_point), lambda *_: True)
    model = load("nutpie.compile_pymc").CompiledPyMCModel
    shape = (density.length,)
    return model(
        **dict.fromkeys(each.name for each in dataclasses.fields(model))
        | {
            "compiled_logp_func": density.code,
            "compiled_expand_func": expansion,
            "initial_point_func": start,
            "user_data": density.table,
            "shared_data": dict(enumerate(density.data)),
            "n_expanded": density.length,
            "shape_info": (["point"], [slice(0, density.length)], [shape]),
            "dims": {},
            "_n_dim": density.length,
            "_shapes": {"point": shape},
            "_coords": {},
        }
    )


def _copy_point(size: int, expanded: int, point: Any, draw: Any, data: Any) -> int:
    for place in range(size):
        draw[place] = point[place]
    return 0


def _key(*parts: object) -> str:
    return cache.key(parts, cache.sources(__name__), cpu_target.target_context.codegen().magic_tuple())


def _kept(name: str, compile_anew: Callable[[], Any], agree: Callable[[Code, Code], bool]) -> Code:
    """The code of this name: from this process, from the cache, or compiled now and kept if that is safe."""
    if name not in _LOADED:
        _register_symbols()
        with cache.compiling(name):
            code = _load(cache.read(name))
            if code is None:
                with _compiler():
                    cfunc = compile_anew()
                code, entry = Code(cfunc.address, cfunc), _dump(cfunc)
                if entry and (loaded := _load(entry)) and agree(loaded, code):
                    cache.write(name, entry)
                    code = loaded  # It may add up in another order, and later runs must give the same figures.
        _LOADED[name] = code
    return _LOADED[name]


def _dump(cfunc: Any) -> bytes | None:
    """A line of JSON with the function's name and the symbols that it needs, and then its object code."""
    try:
        library = cfunc._library
        if library.has_dynamic_globals:
            return None
        module = library._final_module
        needs = [each.name for each in (*module.functions, *module.global_variables) if each.is_declaration]
        header = {"name": cfunc.native_name, "needs": [name for name in needs if not name.startswith("llvm.")]}
        return bytes(json.dumps(header).encode() + b"\n" + library._get_compiled_object())
    except (AttributeError, RuntimeError, ValueError):  # Another Numba may keep these elsewhere.
        return None


def _load(entry: bytes | None) -> Code | None:
    """Each entry has an engine of its own, since two processes can give one name to different functions."""
    if entry is None:
        return None
    line, _, object_code = entry.partition(b"\n")
    header = json.loads(line)
    machine = llvm.Target.from_default_triple().create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    if not all(map(llvm.address_of_symbol, header["needs"])):  # LLVM would end the process.
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
    engine.finalize_object()
    address = engine.get_function_address(header["name"])
    return Code(address, engine) if address else None


def _compile(inputs: Sequence[Any], shared: Sequence[Any], scalar: Any, vector: Any) -> Any:
    """The graph as a C function, with its shared variables turned into arguments."""
    data = [each.type() for each in shared]
    outputs = pytensor.graph.clone_replace([scalar, vector], dict(zip(shared, data, strict=True)))
    graph = pm.pytensorf.compile([*inputs, *data], outputs, mode="NUMBA", on_unused_input="ignore").vm.jit_fn
    unpack = _unpacker([*inputs, *data], len(inputs))

    def density(length: int, point: Any, vector: Any, scalar: Any, table: Any) -> int:
        arguments = unpack(point, table)
        try:
            first, rest = graph(*arguments)
        except Exception:
            return _RAISED
        if rest.size != length:
            return _WRONG_LENGTH
        scalar[0] = first.item()
        finite = np.isfinite(scalar[0])
        for place in range(rest.size):
            vector[place] = rest[place]
            finite &= np.isfinite(rest[place])
        return 0 if finite else _NOT_FINITE

    return numba.cfunc(_DENSITY)(density)


def _unpacker(variables: Sequence[Any], in_point: int) -> Any:
    """A Numba function from the point and `Function.table` to a tuple of arrays, which are views and not copies."""
    kinds = [numba.types.Array(numba.from_dtype(np.dtype(each.dtype)), each.ndim, "C") for each in variables]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(numba.int64)
        point, table = builder.ptrtoint(arguments[0], integer), builder.bitcast(arguments[1], integer.as_pointer())
        entries = (builder.load(builder.gep(table, [integer(place)])) for place in itertools.count())
        arrays = []
        for position, kind in enumerate(kinds):
            place, *shape = itertools.islice(entries, 1 + kind.ndim)
            strides = [integer(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
            for size in reversed(shape):
                strides.insert(0, builder.mul(size, strides[0]))
            array = context.make_array(kind)(context, builder)
            start = builder.inttoptr(builder.add(point, place) if position < in_point else place, array.data.type)
            context.populate_array(
                array, data=start, shape=shape, strides=strides[1:], itemsize=strides[-1], meminfo=None
            )
            arrays.append(array._getvalue())
        return context.make_tuple(builder, signature.return_type, arrays)

    return intrinsic(lambda typing, point, table: (numba.types.Tuple(kinds)(point, table), emit))


@contextmanager
def _compiler() -> Iterator[None]:
    """PyTensor's settings for compiling, with special functions called by name.

    Its own cache is left out: code linked from its entries can round otherwise than code compiled afresh. It fuses a
    loop of over 32 operands only if ``cxx`` is set, though Numba does the compiling.
    """
    _call_special_functions_by_name()
    _THREAD.by_name = True
    try:
        with pytensor.config.change_flags(numba__cache=False, cxx="unused", blas__ldflags=""):
            yield
    finally:
        _THREAD.by_name = False


@functools.cache
def _register_symbols() -> None:
    """Tell LLVM where Numba's runtime and SciPy's special functions are in this process."""
    rtsys.initialize(cpu_target.target_context)
    module = load("scipy.special.cython_special")
    for export, capsule in module.__pyx_capi__.items():
        name = export.removeprefix("__pyx_fuse_")[1:] if export.startswith("__pyx_fuse_") else export
        if name in _SPECIAL_FUNCTIONS.values() and '"double (double, int' in repr(capsule):
            llvm.add_symbol(f"firmrisk_{name}", get_cython_function_address(module.__name__, export))


@functools.cache
def _call_special_functions_by_name() -> None:
    """Only `_compiler` sees the change. A user's own graphs compile as they always do."""
    dispatch = load("pytensor.link.numba.dispatch.basic")

    def register(op: type, name: str) -> None:
        usual = dispatch.numba_funcify_and_cache_key.dispatch(op)
        special = numba.types.ExternalFunction(f"firmrisk_{name}", numba.float64(numba.float64, numba.intc))

        def by_name(x: float) -> Any:
            return special(np.float64(x), np.intc(1))

        by_name.__name__ = by_name.__qualname__ = f"call_{name}"

        def funcify(op: Any, node: Any, **options: Any) -> Any:
            if not getattr(_THREAD, "by_name", False) or node.outputs[0].dtype != "float64":
                return usual(op, node=node, **options)
            return numba.njit(by_name), f"firmrisk_{name}"

        dispatch.register_funcify_and_cache_key(op)(funcify)

    for op, name in _SPECIAL_FUNCTIONS.items():
        if hasattr(pytensor.scalar.math, op) and llvm.address_of_symbol(f"firmrisk_{name}"):
            register(getattr(pytensor.scalar.math, op), name)
