"""Decorators for compiled code, with a disk cache that notices changes in other files."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache

from hedgesim.core.fingerprint import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

IS_COMPILED = not numba.config.DISABLE_JIT
"""False under `NUMBA_DISABLE_JIT=1`, which runs kernels as Python for a debugger."""

# Fused multiply-add only: NaN and the order of sums keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def inline(function: Function) -> Function:
    """Compile a scalar helper into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function and cache it on disk."""
    if not IS_COMPILED:
        return _interpreted(function)
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = _DiskCache(function)  # numba has no public way to supply a cache
    return cast(Function, compiled)


def _interpreted(function: Function) -> Function:
    @wraps(function)
    def run(*arguments: object, **keys: object) -> object:
        with np.errstate(all="ignore"):  # compiled arithmetic wraps and overflows without a word
            return function(*arguments, **keys)

    return cast(Function, run)


class _DiskCache(NullCache):  # type: ignore[misc]
    """numba's cache, but one that is stale, damaged or unwritable costs only a compilation.

    numba checks only the kernel's own file for changes, so a hash of every helper and constant
    that the kernel uses is made part of the entry's name.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function

    @cached_property
    def _files(self) -> FunctionCache | NullCache:
        """Opened at the first call, when all that the kernel uses has been defined."""
        stamp = fingerprint((self._function, _OPTIONS), packages=["hedgesim"])
        self._function.__qualname__ += f"_{stamp[:12]}"
        try:
            return FunctionCache(self._function)
        except RuntimeError:  # no writable cache folder
            return NullCache()

    def load_overload(self, signature: object, context: object) -> object:
        files = self._files
        try:
            return files.load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                files.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that could not be flushed
            self._files.save_overload(signature, compiled)
