"""A Numba type for one value on each of LANES paths, held in SIMD registers.

Kernels written with it read like scalar code for one path, and are vectorised by construction, on any
processor that LLVM knows. Lanes hold float32, uint32 (for random numbers) or the result of a comparison, and
a plain number beside them is spread over all lanes. `Rows` is a pointer to lanes, indexed like an array but
with no check of bounds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from firmrisk.simulate.compiled.jit import jit

LANES = 32

Lanes: TypeAlias = Any
Rows: TypeAlias = Any
F = TypeVar("F", bound=Callable[..., Any])

# Without reference counts, threads that share a table do not contend for its counter.
_HELPER = {"cache": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


def step(function: F) -> F:
    """Compile a part of a kernel. It cannot allocate, and Python cannot call it."""
    return jit(**_HELPER)(function)


def inline(function: F) -> F:
    """As `step`, for a small function that is always inlined."""
    return jit(**_HELPER, forceinline=True)(function)


def aligned(*shape: int) -> NDArray[np.float32]:
    """Zeros of shape (*shape, LANES), placed in memory as `rows` needs."""
    size = int(np.prod(shape)) * LANES
    spare = np.zeros(size + LANES, np.float32)
    start = -(spare.ctypes.data // 4) % LANES
    return spare[start : start + size].reshape(*shape, LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(name=f"{name}x{LANES}")


_REAL, _WORD = _LanesType("float32", types.float32), _LanesType("uint32", types.uint32)
_MASK = _LanesType("bool", types.boolean)
_VECTOR = {
    kind: ir.VectorType(element, LANES)
    for kind, element in ((_REAL, ir.FloatType()), (_WORD, ir.IntType(32)), (_MASK, ir.IntType(1)))
}
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR[kind]))


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Any) -> Any:
    if isinstance(given, _LanesType):
        return value
    empty = ir.Constant(_VECTOR[kind], ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, kind.scalar), ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_VECTOR[_WORD], None))


def _operator(symbols: tuple[Any, ...], build: Callable[..., Any], result: Any = None) -> None:
    """Teach Numba a binary operator. `build(builder, is_real, left, right)` writes its instruction."""

    def kind_of(left: Any, right: Any) -> Any:
        kinds = {kind for kind in (left, right) if not isinstance(kind, types.Number)}
        return kinds.pop() if len(kinds) == 1 and isinstance(next(iter(kinds)), _LanesType) else None

    def typer(left: Any, right: Any) -> Any:
        return kind_of(left, right) and (result or kind_of(left, right))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = kind_of(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return build(builder, kind == _REAL, *(_spread(context, builder, *pair, kind) for pair in pairs))

    for symbol in symbols:
        type_callable(symbol)(lambda _: typer)
        for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(symbol, *pair)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    def build(builder: Any, is_real: bool, left: Any, right: Any) -> Any:
        if is_real:
            return getattr(builder, f"f{name}")(left, right, flags=("contract",))
        return getattr(builder, name)(left, right)

    return build


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, _, left, right: builder.fcmp_ordered(sign, left, right)


for _python, _llvm in {
    **{"add": "add", "sub": "sub", "mul": "mul", "truediv": "div"},
    **{"and": "and_", "or": "or_", "xor": "xor", "lshift": "shl", "rshift": "lshr"},
}.items():
    _operator((getattr(operator, f"__{_python}__"), getattr(operator, f"__i{_python}__")), _arithmetic(_llvm))
for _python, _llvm in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _operator((getattr(operator, _python),), _comparison(_llvm), _MASK)


def _primitive(result: Any, *kinds: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make `build(builder, *arguments)` a function of kernels. Its arguments are first cast to `kinds`."""

    def define(build: Callable[..., Any]) -> Callable[..., Any]:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            cast = []
            for value, given, kind in zip(values, signature.args, kinds, strict=True):
                if isinstance(kind, _LanesType):
                    cast.append(_spread(context, builder, value, given, kind))
                elif kind is types.Array:
                    cast.append(context.make_array(given)(context, builder, value).data)
                else:
                    cast.append(context.cast(builder, value, given, kind))
            return build(builder, *cast)

        typers = (lambda a: result, lambda a, b: result, lambda a, b, c: result)
        type_callable(build)(lambda _: typers[len(kinds) - 1])
        lower_builtin(build, *[types.Any] * len(kinds))(lower)
        return build

    return define


def _call(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{LANES}f32"), [value])


@_primitive(_REAL, _REAL)
def spread(builder: Any, number: Any) -> Any:
    return number


@_primitive(_REAL, _MASK, _REAL, _REAL)
def where(builder: Any, mask: Any, yes: Any, no: Any) -> Any:
    return builder.select(mask, yes, no)


@_primitive(_REAL, _REAL, _REAL)
def at_least(builder: Any, value: Any, floor: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", value, floor), value, floor)


@_primitive(_REAL, _REAL, _REAL)
def at_most(builder: Any, value: Any, ceiling: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", value, ceiling), value, ceiling)


@_primitive(_REAL, _REAL)
def sqrt(builder: Any, value: Any) -> Any:
    return _call(builder, "llvm.sqrt", value)


@_primitive(_REAL, _REAL)
def magnitude(builder: Any, value: Any) -> Any:
    return _call(builder, "llvm.fabs", value)


@_primitive(types.boolean, _MASK)
def anywhere(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(LANES)(0))


@_primitive(types.float32, _REAL, types.intp)
def lane(builder: Any, value: Any, index: Any) -> Any:
    return builder.extract_element(value, index)


@_primitive(_REAL, _REAL)
def _index(builder: Any, _: Any) -> Any:
    return ir.Constant(_VECTOR[_REAL], [float(index) for index in range(LANES)])


@inline
def lane_numbers() -> Lanes:
    """0, 1, 2 and so on."""
    return _index(0.0)


@_primitive(_WORD, _REAL)
def to_bits(builder: Any, value: Any) -> Any:
    return builder.bitcast(value, _VECTOR[_WORD])


@_primitive(_REAL, _WORD)
def from_bits(builder: Any, bits: Any) -> Any:
    return builder.bitcast(bits, _VECTOR[_REAL])


@_primitive(_REAL, _WORD)
def signed(builder: Any, bits: Any) -> Any:
    """The bits as a signed integer, converted to float32."""
    return builder.sitofp(bits, _VECTOR[_REAL])


@_primitive(types.CPointer(_REAL), types.Array, types.intp)
def rows(builder: Any, data: Any, start: Any) -> Any:
    """The rows of an `aligned` array, from row `start` on."""
    return builder.gep(builder.bitcast(data, _VECTOR[_REAL].as_pointer()), [start])


@_primitive(types.none, types.Array, _REAL)
def add_to(builder: Any, data: Any, value: Any) -> Any:
    """Add the lanes to a contiguous array of LANES float64 sums."""
    wide = ir.VectorType(ir.DoubleType(), LANES)
    sums = builder.bitcast(data, wide.as_pointer())
    builder.store(builder.fadd(builder.load(sums, align=8), builder.fpext(value, wide)), sums, align=8)
    return cgutils.voidptr_t(None)


@_primitive(types.none, types.CPointer(_REAL), _REAL)
def pascal(builder: Any, terms: Any, factor: Any) -> Any:
    """Replace each of 12 rows t[k] by the sum over n <= k of C(k, n) * factor^(k - n) * t[n].

    Pascal's triangle is written out here, in registers, because the compiler will not unroll so large a loop.
    """
    places = [cgutils.gep(builder, terms, row) for row in range(12)]
    values = [builder.load(place) for place in places]
    for place in places:
        builder.store(values[0], place)
        scaled = [builder.fmul(factor, value, flags=("contract",)) for value in values[:-1]]
        values = [builder.fadd(*pair, flags=("contract",)) for pair in zip(scaled, values[1:], strict=True)]
    return cgutils.voidptr_t(None)
