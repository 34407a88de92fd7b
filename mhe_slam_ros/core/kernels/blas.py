"""Keeps OpenBLAS on one thread while a tick runs.

It starts threads for matrices of about 100 rows. They gain nothing at that size, and on a busy
machine each call then waits for a free core.
"""

from __future__ import annotations

import ctypes
from functools import lru_cache
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np

_NO_CONTROLS = (int, int)  # they take the same arguments, and do nothing


class OneThread:
    """Inside the block numpy is also silent, for its user checks that the results are finite.

    The threads stay as they are where numpy is built on another BLAS.
    """

    def __enter__(self) -> None:
        self._silence = np.errstate(all="ignore")
        self._silence.__enter__()
        get_threads, self._set_threads = _thread_controls()
        self._before = get_threads()
        self._set_threads(1)

    def __exit__(self, *exception: Any) -> None:
        self._set_threads(self._before)
        self._silence.__exit__(*exception)


@lru_cache
def _thread_controls() -> tuple[Any, Any]:
    try:
        # A symbol is also looked for in the libraries that this one was linked against.
        library = ctypes.CDLL(import_module("numpy.linalg._umath_linalg").__file__)
    except (ImportError, OSError):
        return _NO_CONTROLS
    for prefix, suffix in product(("scipy_openblas", "openblas"), ("64_", "")):
        getter, setter = (f"{prefix}_{verb}_num_threads{suffix}" for verb in ("get", "set"))
        if hasattr(library, getter) and hasattr(library, setter):
            return getattr(library, getter), getattr(library, setter)
    return _NO_CONTROLS
