"""Keeps OpenBLAS on one thread while a tick runs.

It starts threads for matrices of about 100 rows. They gain nothing at that size, and on a busy
machine each call then waits for a free core.
"""

from __future__ import annotations

import ctypes
import sys
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

# The wheels of numpy and scipy each bring their own OpenBLAS, with its own threads.
_USERS = ("numpy.linalg._umath_linalg", "scipy.linalg._flapack")
_NO_CONTROLS = (int, int)  # they take the same arguments, and do nothing


class OneThread:
    """Inside the block numpy is also silent, for its user checks that the results are finite.

    The threads stay as they are with any other BLAS.
    """

    def __enter__(self) -> None:
        self._silence = np.errstate(all="ignore")
        self._silence.__enter__()
        controls = [_thread_controls(module) for module in _USERS if module in sys.modules]
        self._before = [(set_threads, get_threads()) for get_threads, set_threads in controls]
        for set_threads, _ in self._before:
            set_threads(1)

    def __exit__(self, *exception: Any) -> None:
        for set_threads, count in self._before:
            set_threads(count)
        self._silence.__exit__(*exception)


@lru_cache
def _thread_controls(module: str) -> tuple[Any, Any]:
    try:
        # A symbol is also looked for in the libraries that this one was linked against.
        library = ctypes.CDLL(sys.modules[module].__file__)
    except OSError:
        return _NO_CONTROLS
    for prefix, suffix in product(("scipy_openblas", "openblas"), ("64_", "")):
        getter, setter = (f"{prefix}_{verb}_num_threads{suffix}" for verb in ("get", "set"))
        if hasattr(library, getter) and hasattr(library, setter):
            return getattr(library, getter), getattr(library, setter)
    return _NO_CONTROLS
