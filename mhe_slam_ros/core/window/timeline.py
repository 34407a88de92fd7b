"""Readings in any order, sorted into the window of ticks."""

from __future__ import annotations

import heapq
from collections import deque
from collections.abc import Sequence
from math import inf
from typing import Any

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.geometry import Pose
from mhe_slam_ros.core.limits import MAX_WAITING_MESSAGES
from mhe_slam_ros.core.measurements import Odometry, Velocity
from mhe_slam_ros.core.window.motion import NO_MOTION, Motion
from mhe_slam_ros.core.window.odometry import SAME_STAMP, OdometryPath
from mhe_slam_ros.core.window.readings import (
    PoseFix,
    Reading,
    Sightings,
    Tick,
    Window,
)


class Timeline:
    """Ticks fall at the first odometry stamp plus multiples of the period."""

    def __init__(self, config: Config, counts: dict[str, int]) -> None:
        self._counts = counts
        self._frequency = config.frequency
        self._length = config.horizon + 1
        self.odometry = OdometryPath(config, counts)
        self._waiting: list[tuple[float, int, Reading]] = []
        self._ticks: list[Tick] = []
        # Beside each tick: its sightings, and what its readings measured, to notice repeats.
        self._sightings: deque[list[Sightings]] = deque(maxlen=self._length)
        self._contents: deque[set[object]] = deque(maxlen=self._length)
        self._unmapped: list[tuple[int, int]] = []  # a tick, and a place among its sightings
        self._departed: Tick | None = None
        self._start = 0.0
        self.next_tick: float | None = None

    def add_odometry(self, sample: Odometry | Velocity) -> None:
        if self._ticks and self.is_late(sample.stamp):
            self._counts["dropped_late"] += 1
            return
        self.odometry.add(sample)
        if not self._ticks:
            self.next_tick = self.odometry.first_stamp

    def add(self, reading: Reading) -> None:
        heapq.heappush(self._waiting, (reading.stamp, reading.serial, reading))

    def require_room(self, waiting_elsewhere: int = 0) -> None:
        if len(self._waiting) + waiting_elsewhere >= MAX_WAITING_MESSAGES:
            raise InputError(
                f"{MAX_WAITING_MESSAGES} measurements are waiting for a tick, which is the limit; "
                "add odometry and step the estimator"
            )

    def advance(self) -> Window:
        """Open the next tick, and hang every reading that is due on its own."""
        stamp, ticks = self.next_tick, self._ticks
        assert stamp is not None
        departed = None
        if len(ticks) == self._length:
            departed = self._departed = ticks.pop(0)
            self.odometry.forget_before(departed.stamp)
        self._sightings.append([])
        self._contents.append(set())
        changed, revised = self._revise()
        if not ticks:
            self._start = stamp
        ticks.append(self._tick(ticks[-1] if ticks else None, stamp))
        self.next_tick = self._start + (ticks[-1].number + 1) / self._frequency

        arrived: list[Reading] = []
        while self._waiting and self._waiting[0][0] <= stamp + SAME_STAMP:
            changed = min(changed, self._attach(heapq.heappop(self._waiting)[2], arrived))
        return Window(ticks.copy(), changed, departed, arrived, revised)

    def late_sightings(self) -> list[Reading]:
        """Those of past ticks that have come since the last, without waiting for the next."""
        arrived: list[Reading] = []
        others = []
        while self._waiting and self._waiting[0][0] <= self._ticks[-1].stamp + SAME_STAMP:
            entry = heapq.heappop(self._waiting)
            if isinstance(entry[2], Sightings):
                self._attach(entry[2], arrived)
            else:
                others.append(entry)
        for entry in others:
            heapq.heappush(self._waiting, entry)
        return arrived

    def take_sightings(self, lag: int) -> list[Sightings]:
        """Those not taken before whose tick is at least `lag` ticks old."""
        if not self._unmapped:
            return []
        first = self._ticks[0].number
        last = self._ticks[-1].number - min(lag, self._length - 1)
        due = [
            self._sightings[tick - first][place] for tick, place in self._unmapped if tick <= last
        ]
        self._unmapped = [entry for entry in self._unmapped if entry[0] > last]
        return due

    def motion(self, start: float, end: float) -> Motion:
        """Of the base between two stamps in the window, forwards or backwards."""
        if abs(end - start) <= SAME_STAMP:
            return NO_MOTION
        odometry = self.odometry
        return odometry.motion(odometry.at(start), odometry.at(end), abs(end - start))

    def _tick(self, before: Tick | None, stamp: float) -> Tick:
        here = self.odometry.at(stamp)
        if before is None:
            return Tick(0, stamp, here, NO_MOTION)
        way = (before.reckoning, here, stamp - before.stamp)
        steps = self.odometry.motion(*way), self.odometry.steady_motion(*way)
        return Tick(before.number + 1, stamp, here, *steps)

    def is_late(self, stamp: float) -> bool:
        if self._departed is None:
            return stamp < (self._start if self._ticks else self.next_tick or 0.0) - SAME_STAMP
        return stamp <= self._departed.stamp + SAME_STAMP

    def _attach(self, reading: Reading, arrived: list[Reading]) -> int:
        """Returns the place in the window from which the pose problem has changed."""
        ticks = self._ticks
        newest = place = len(ticks) - 1
        if self.is_late(reading.stamp):
            self._counts["dropped_late"] += _size(reading)
            return newest
        while place and reading.stamp <= ticks[place - 1].stamp + SAME_STAMP:
            place -= 1
        tick, content = ticks[place], _content(reading)
        if content in self._contents[place]:
            self._counts["dropped_repeated"] += _size(reading)
            return newest
        self._contents[place].add(content)
        offset = self._offset(tick, reading.stamp, reading.mount)
        if isinstance(reading, Sightings):
            arrived.append(sightings := Sightings(*reading[:-2], tick.number, offset))
            self._unmapped.append((tick.number, len(self._sightings[place])))
            self._sightings[place].append(sightings)
            return newest
        if offset is not NO_MOTION:
            reading = reading._replace(offset=offset)
        arrived.append(reading)
        ticks[place] = Tick(*tick[:5], (*tick.absolutes, reading))
        return place

    def _revise(self) -> tuple[int, list[Sightings]]:
        """Redo the ticks that new odometry has changed; returns the place of the first."""
        ticks, since = self._ticks, self.odometry.changed_after + SAME_STAMP
        self.odometry.changed_after = inf
        first = len(ticks)
        revised: list[Sightings] = []
        if not ticks or ticks[-1].stamp <= since:
            return first, revised
        while first and ticks[first - 1].stamp > since:
            first -= 1
        for place in range(first, len(ticks)):
            tick = self._tick(ticks[place - 1] if place else self._departed, ticks[place].stamp)
            ticks[place] = Tick(*tick[:5], tuple(self._hung_on(tick, ticks[place].absolutes)))
            self._sightings[place] = self._hung_on(tick, self._sightings[place])
            revised += self._sightings[place]
        return first, revised

    def _hung_on(self, tick: Tick, readings: Sequence[Reading]) -> list[Any]:
        return [each._replace(offset=self._offset(tick, *each[1:3])) for each in readings]

    def _offset(self, tick: Tick, stamp: float, mount: Pose) -> Motion:
        age = tick.stamp - stamp
        if age <= SAME_STAMP:
            return NO_MOTION.then(mount)
        return self.odometry.motion(tick.reckoning, self.odometry.at(stamp), age).then(mount)


def _size(reading: Reading) -> int:
    return len(reading.slots) if isinstance(reading, Sightings) else 1


def _content(reading: Reading) -> object:
    """The same for a message that came twice, which must count once."""
    if isinstance(reading, Sightings):
        return (reading.stamp, tuple(reading.slots), reading.rows.tobytes())
    if isinstance(reading, PoseFix):
        return (reading.stamp, reading.source, reading.position, reading.heading)
    return (reading.stamp, reading.slot, reading.row)
