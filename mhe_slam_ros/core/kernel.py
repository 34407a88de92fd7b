"""CasADi functions called on preallocated buffers, at a few microseconds a call."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import casadi as ca
import numpy as np

from mhe_slam_ros.core.compiler import Build, build

_new_builds: ContextVar[list[Build] | None] = ContextVar("new_builds", default=None)
_binding = threading.Lock()  # making CasADi objects is not thread-safe in every build of it


class Kernel:
    """A function that is interpreted until its compiled twin is ready."""

    def __init__(self, function: ca.Function, compile: bool) -> None:
        self._interpreted = function
        self._build = build(function) if compile else None
        collected = _new_builds.get()
        if self._build is not None and collected is not None:
            collected.append(self._build)

    @property
    def function(self) -> ca.Function:
        return self._build.compiled if self._build and self.is_compiled else self._interpreted

    @property
    def is_compiled(self) -> bool:
        return self._build is not None and self._build.compiled is not None

    def is_compiling(self) -> bool:
        return self._build is not None and self._build.is_running()


class Batch:
    """Buffers on which a kernel runs once for each row. CasADi releases the GIL meanwhile."""

    def __init__(self, kernel: Kernel, capacity: int) -> None:
        function = kernel.function
        self.capacity = capacity
        self.inputs = [np.zeros((capacity, function.nnz_in(i))) for i in range(function.n_in())]
        self.outputs = [np.zeros((capacity, function.nnz_out(i))) for i in range(function.n_out())]
        self._kernel = kernel
        self._calls: dict[int, Callable[[], None]] = {}
        self._buffers: dict[int, Any] = {}  # a call holds only a pointer to its buffer
        self._provisional = kernel.is_compiling()

    def run(self, rows: int = 1) -> None:
        """Fill the first `rows` rows of the outputs."""
        if self._provisional:
            with _binding:
                if not self._kernel.is_compiling():
                    self._provisional = False
                    self._calls.clear()
        call = self._calls.get(rows)
        if call is None:
            call = self._bind(rows)
        call()

    def _bind(self, rows: int) -> Callable[[], None]:
        with _binding:
            function = self._kernel.function
            buffer, call = (function.map(rows) if rows > 1 else function).buffer()
            for index, array in enumerate(self.inputs):
                buffer.set_arg(index, array[:rows].reshape(-1).data)
            for index, array in enumerate(self.outputs):
                buffer.set_res(index, array[:rows].reshape(-1).data)
        self._buffers[rows], self._calls[rows] = buffer, call
        return call


@contextmanager
def collecting_builds() -> Iterator[list[Build]]:
    """The builds of all kernels made inside the block."""
    builds: list[Build] = []
    token = _new_builds.set(builds)
    try:
        yield builds
    finally:
        _new_builds.reset(token)
