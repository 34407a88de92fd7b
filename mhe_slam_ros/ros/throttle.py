"""Work that is done now and then."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

_REST_PER_WORK = 10.0


class Throttle:
    """Once a `period` at most, and more rarely where that would take over a tenth of a core."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._next = -math.inf

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def set_period(self, period: float) -> None:
        self._next += period - self._period
        self._period = period

    def restart(self) -> None:
        self._next = time.monotonic() + self._period

    @contextmanager
    def working(self) -> Iterator[None]:
        began, processor_began = time.monotonic(), time.thread_time()
        yield
        cost = time.thread_time() - processor_began
        self._next = began + max(self._period, _REST_PER_WORK * cost)
