"""CasADi functions called on preallocated buffers, at a few microseconds a call."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import casadi as ca
import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.kernels.compiler import Build, build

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
        if rows > 24:  # each size has to be bound once, so large ones come in steps
            rows = min(rows + -rows % (1 << max(rows.bit_length() - 4, 3)), self.capacity)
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


class Vectorised:
    """A kernel of one output, called on arrays with any number of rows, from any thread."""

    def __init__(self, function: ca.Function, compile: bool) -> None:
        self._kernel = Kernel(function, compile)
        self._width = function.nnz_out(0)
        self._local = threading.local()

    def __call__(self, *arrays: Array) -> Array:
        """The first array has a row for each call. Each other has as many, or one for all."""
        count = len(arrays[0])
        batch = self._batch(CONSTANTS.batch_rows)
        if count > batch.capacity:
            results = []
            for first in range(0, count, batch.capacity):
                rows = slice(first, first + batch.capacity)
                results.append(self(*(each[rows] if each.ndim > 1 else each for each in arrays)))
            return np.concatenate(results)
        if not count:
            return np.zeros((0, self._width))
        for buffer, array in zip(batch.inputs, arrays, strict=True):
            buffer[:count] = array
        batch.run(count)
        return batch.outputs[0][:count].copy()

    def crossed(self, first: Array, *others: Array) -> Array:
        """(rows of the `others`, rows of `first`, outputs). The next call overwrites it."""
        shape, count = (len(others[0]), len(first), -1), len(first) * len(others[0])
        batch = self._batch(count)
        for buffer, array in zip(
            batch.inputs, (first, *(each[:, None] for each in others)), strict=True
        ):
            buffer[:count].reshape(shape)[:] = array
        batch.run(count)
        return batch.outputs[0][:count].reshape(shape)

    def _batch(self, rows: int) -> Batch:
        batch: Batch | None = getattr(self._local, "batch", None)
        if batch is None or batch.capacity < rows:
            batch = self._local.batch = Batch(
                self._kernel, max(2 ** (rows - 1).bit_length(), CONSTANTS.batch_rows)
            )
        return batch


@contextmanager
def collecting_builds() -> Iterator[list[Build]]:
    """The builds of all kernels made inside the block."""
    builds: list[Build] = []
    token = _new_builds.set(builds)
    try:
        yield builds
    finally:
        _new_builds.reset(token)
