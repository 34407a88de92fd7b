"""From the order in which a bag's messages arrived to the order of their stamps."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from itertools import count

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Measurement, Observations

MAX_SKEW = 10.0  # s by which a stamp may differ from the odometry's of the same moment
MAX_ODOMETRY_SKEW = 2.0  # tighter: two stretches of one track must never be sorted together
MAX_BUFFERED_ROWS = 500_000

_STAMPS_THAT_PROVE_A_JUMP = 3


class ClockWentBack(Exception):
    """The odometry's stamps have started again from an earlier time."""


class Clock:
    """The time of the stamps, as the odometry tells it. The recorder's clock may be another."""

    def __init__(self, stamp: float, received: float) -> None:
        self._stamp, self._received = stamp, received
        self._strays: list[float] = []

    def at(self, received: float) -> float:
        return self._stamp + (received - self._received)

    def check(self, stamp: float, received: float) -> None:
        if abs(skew := self._skew(stamp, received)) > MAX_SKEW:
            raise InputError(
                f"the stamp is {abs(skew):.0f} s {'after' if skew > 0 else 'before'} the "
                f"odometry's: from another clock, or far too late"
            )

    def follow(self, stamp: float, received: float) -> None:
        """Take in a stamp of the odometry. A lone wild one is refused; a run of them is a jump."""
        if abs(skew := self._skew(stamp, received)) > MAX_ODOMETRY_SKEW:
            continues = self._strays and 0 < stamp - self._strays[-1] <= MAX_SKEW
            self._strays = [*self._strays, stamp] if continues else [stamp]
            if len(self._strays) < _STAMPS_THAT_PROVE_A_JUMP:
                raise InputError(f"the stamp is {abs(skew):.0f} s from those around it")
            if skew < 0:
                raise ClockWentBack(f"from {self._stamp:.3f} to {self._strays[0]:.3f}")
        self._stamp, self._received, self._strays = stamp, received, []

    def _skew(self, stamp: float, received: float) -> float:
        """How far off `stamp` is, given that since the last odometry time may have run or stood."""
        earliest, latest = sorted((self._stamp, self.at(received)))
        return stamp - min(max(stamp, earliest), latest)


class ReorderBuffer:
    """Holds each measurement until nothing earlier can come, or until it is full."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Measurement]] = []
        self._arrival = count()
        self._rows = 0
        self._released = -math.inf

    def push(self, stamp: float, measurement: Measurement) -> None:
        if stamp < self._released:
            raise InputError("the message came too late to be put in order")
        heapq.heappush(self._heap, (stamp, next(self._arrival), measurement))
        self._rows += _rows(measurement)

    def release(self, up_to: float) -> Iterator[Measurement]:
        while self._heap and (self._heap[0][0] <= up_to or self._rows > MAX_BUFFERED_ROWS):
            self._released, _, measurement = heapq.heappop(self._heap)
            self._rows -= _rows(measurement)
            yield measurement


def _rows(measurement: Measurement) -> int:
    return len(measurement.ids) if isinstance(measurement, Observations) else 1
