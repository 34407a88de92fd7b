"""Keeps OpenBLAS on one thread while a tick runs.

It starts threads for matrices of about 100 rows. They gain nothing at that size, and on a busy
machine each call then waits for a free core.
"""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib import import_module
from itertools import product
from typing import Any


@contextmanager
def one_thread() -> Iterator[None]:
    """Does nothing where numpy is built on another BLAS."""
    controls = _thread_controls()
    if controls is None:
        yield
        return
    get_threads, set_threads = controls
    before = get_threads()
    set_threads(1)
    try:
        yield
    finally:
        set_threads(before)


@lru_cache
def _thread_controls() -> tuple[Any, Any] | None:
    try:
        # A symbol is also looked for in the libraries that this one was linked against.
        library = ctypes.CDLL(import_module("numpy.linalg._umath_linalg").__file__)
    except (ImportError, OSError):
        return None
    for prefix, suffix in product(("scipy_openblas", "openblas"), ("64_", "")):
        getter, setter = (f"{prefix}_{verb}_num_threads{suffix}" for verb in ("get", "set"))
        if hasattr(library, getter) and hasattr(library, setter):
            return getattr(library, getter), getattr(library, setter)
    return None
