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
_ROWS = CONSTANTS.batch_rows
_binding = threading.Lock()  # making CasADi objects is not thread-safe in every build of it


class Kernel:
    """A function that is interpreted until its compiled twin is ready.

    It runs faster if no `fmin` or `fmax` that matters `meets_nan` in its first argument.
    """

    def __init__(self, function: ca.Function, compile: bool, meets_nan: bool = True) -> None:
        self._interpreted = function
        self._build = build(function, meets_nan) if compile else None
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
    """Buffers on which a kernel runs once for each row. CasADi releases the GIL meanwhile.

    The last `shared` inputs have one row, which serves all.
    """

    def __init__(self, kernel: Kernel, capacity: int, shared: int = 0) -> None:
        function = kernel.function
        self.capacity = capacity
        self._is_shared = [False] * (function.n_in() - shared) + [True] * shared
        self.inputs = [
            np.zeros((1 if is_shared else capacity, function.nnz_in(i)))
            for i, is_shared in enumerate(self._is_shared)
        ]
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
            if any(self._is_shared):
                function = function.map(rows, self._is_shared)
            elif rows > 1:  # this kind of map copies nothing
                function = function.map(rows)
            buffer, call = function.buffer()
            for index, array in enumerate(self.inputs):
                buffer.set_arg(index, array[:rows].reshape(-1).data)
            for index, array in enumerate(self.outputs):
                buffer.set_res(index, array[:rows].reshape(-1).data)
        self._buffers[rows], self._calls[rows] = buffer, call
        return call


class Vectorised:
    """A kernel of one output, called on arrays with any number of rows, from any thread."""

    def __init__(
        self, function: ca.Function, compile: bool, shared: int = 0, meets_nan: bool = True
    ) -> None:
        self._kernel, self._shared = Kernel(function, compile, meets_nan), shared
        self._own = function.n_in() - shared
        self._batches: dict[int, Batch] = {}  # by thread

    def __call__(self, *arrays: Any) -> Array:
        """The first has a row for each call, and the last `shared` one for all. Others, either."""
        count, thread = len(arrays[0]), threading.get_ident()
        batch = self._batches.get(thread)
        if batch is None:
            batch = self._batches[thread] = Batch(self._kernel, _ROWS, self._shared)
        if count > _ROWS:
            own, shared = arrays[: self._own], arrays[self._own :]
            shapes = [(count, buffer.shape[1]) for buffer in batch.inputs[: self._own]]
            parts = (slice(first, first + _ROWS) for first in range(0, count, _ROWS))
            own = tuple(np.broadcast_to(*pair) for pair in zip(own, shapes, strict=True))
            return np.concatenate([self(*(each[rows] for each in own), *shared) for rows in parts])
        if count:
            for index, buffer in enumerate(batch.inputs):
                buffer[:count] = arrays[index]
            batch.run(count)
        return batch.outputs[0][:count].copy()


class Single:
    """A kernel of one output, called once. An argument may be shorter than its input."""

    def __init__(self, function: ca.Function, compile: bool, meets_nan: bool = True) -> None:
        self._batch = batch = Batch(Kernel(function, compile, meets_nan), 1)
        self._inputs, self._output = [each[0] for each in batch.inputs], batch.outputs[0][0]

    def __call__(self, *arguments: Any) -> Array:
        for index, argument in enumerate(arguments):
            self._inputs[index][: len(argument)] = argument
        self._batch.run()
        result: Array = self._output.copy()
        return result


@contextmanager
def collecting_builds() -> Iterator[list[Build]]:
    """The builds of all kernels made inside the block."""
    builds: list[Build] = []
    token = _new_builds.set(builds)
    try:
        yield builds
    finally:
        _new_builds.reset(token)
