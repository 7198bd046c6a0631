"""Decorators for compiled code, with a disk cache that notices changes in other files."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add only: NaN and the order of sums keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def inline(function: Function) -> Function:
    """Compile a scalar helper into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function and cache it on disk.

    Import compiled helpers by name: numba checks only the kernel's own file for changes, so the
    files of imported helpers are made part of the cache entry's name here.
    """
    files = sorted(_helper_files(function, set()))
    stamp = hashlib.sha256(b"".join(map(_contents, files))).hexdigest()[:8]
    function.__qualname__ += f"_{stamp}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable cache folder: compile at each start instead
        return cast(Function, numba.njit(**_OPTIONS)(function))


def _helper_files(function: Callable[..., Any], found: set[str]) -> set[str]:
    for item in list(function.__globals__.values()):
        if isinstance(item, numba.core.dispatcher.Dispatcher):
            file = item.py_func.__code__.co_filename
            if file not in found and file != function.__code__.co_filename:
                found.add(file)
                _helper_files(item.py_func, found)
    return found


@cache
def _contents(file: str) -> bytes:
    return Path(file).read_bytes()
