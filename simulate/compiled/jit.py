"""Numba's `njit` with the project's settings and cache, and with types that mypy can follow."""

from __future__ import annotations

import contextlib
import pickle
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba
from numba.core import compiler, event, serialize
from numba.core.caching import NullCache

from firmrisk.data.progress import COMPILER
from firmrisk.simulate.compiled import cache

F = TypeVar("F", bound=Callable[..., Any])


@overload
def jit(function: F, /) -> F: ...
@overload
def jit(**options: Any) -> Callable[[F], F]: ...
def jit(function: Any = None, /, **options: Any) -> Any:
    """Compile on first call, as `@jit` or `@jit(inline="always")`.

    The machine code releases the GIL, so plain threads use every core. Division follows NumPy (no
    ZeroDivisionError), which also lets loops vectorise. The code is kept on disk unless ``cache=False``.
    """
    keep = options.pop("cache", True)

    def decorate(python: Any) -> Any:
        kernel = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(python)
        if keep and python.__closure__ is None and kernel is not python:  # NUMBA_DISABLE_JIT returns the function.
            kernel._cache = KernelCache(python)
        return kernel

    return decorate if function is None else decorate(function)


class KernelCache(NullCache):  # type: ignore[misc]
    """Stands in for Numba's cache, which stays in use after a function that a kernel calls has changed.

    An entry is keyed by every source that the kernel's module imports. They are hashed as the kernel is defined,
    so that an upgrade under a running process cannot file old code under the new sources. Storing and loading use
    private parts of Numba, so any failure of theirs is a miss.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._identity = (function.__module__, function.__qualname__, cache.sources(function.__module__))

    def _key(self, signature: Any, codegen: Any) -> str:
        settings = (numba.config.BOUNDSCHECK, int(numba.config.OPT))
        return cache.key(self._identity, str(signature), codegen.magic_tuple(), settings)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or ``None`` to have Numba compile it."""
        with contextlib.suppress(Exception):
            context.refresh()
            if stored := cache.read(self._key(signature, context.codegen())):
                return compiler.CompileResult._rebuild(context, *pickle.loads(stored))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a kernel, unless it holds addresses that belong to this process."""
        with contextlib.suppress(Exception):
            if not compiled.lifted and not compiled.library.has_dynamic_globals:
                cache.write(self._key(signature, compiled.codegen), serialize.dumps(compiled._reduce()))


class _CompilerTimer(event.Listener):  # type: ignore[misc]
    """Numba holds its compiler's lock both to compile and to load."""

    def on_start(self, happening: Any) -> None:
        COMPILER.start()

    def on_end(self, happening: Any) -> None:
        COMPILER.stop()


event.register("numba:compiler_lock", _CompilerTimer())
