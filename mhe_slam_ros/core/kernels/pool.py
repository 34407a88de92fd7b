"""The thread pool for the landmark solves."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Pool:
    """`workers` threads, of which the caller's is one. Threads start only when first needed."""

    def __init__(self, workers: int) -> None:
        self.workers = workers or _cores()
        self._executor: ThreadPoolExecutor | None = None

    def run(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        if self.workers == 1 or len(items) < 2:
            return [function(item) for item in items]
        if self._executor is None:
            self._executor = ThreadPoolExecutor(self.workers - 1, "mhe_slam")
        own = -(-len(items) // self.workers)
        futures = [self._executor.submit(function, item) for item in items[own:]]
        return [function(item) for item in items[:own]] + [future.result() for future in futures]

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown()
            self._executor = None


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
