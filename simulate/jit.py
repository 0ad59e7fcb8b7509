"""Numba's `njit` with the project's settings, and with types that mypy can follow."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba

F = TypeVar("F", bound=Callable[..., Any])


@overload
def jit(function: F, /) -> F: ...
@overload
def jit(**options: Any) -> Callable[[F], F]: ...
def jit(function: Any = None, /, **options: Any) -> Any:
    """Compile on first call, as `@jit` or `@jit(inline="always")`.

    The machine code is kept on disk, and it releases the GIL, so plain threads use every core. Division
    follows NumPy (no ZeroDivisionError), which also lets loops vectorise. Numba renews its cache only when
    the function's own file changes: after editing a callee in another file, delete `__pycache__`.
    """
    compiler = numba.njit(**{"cache": True, "nogil": True, "error_model": "numpy", **options})
    return compiler if function is None else compiler(function)
