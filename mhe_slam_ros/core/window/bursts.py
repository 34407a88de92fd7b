"""Odometry that arrives several samples at a time, and is stamped on arrival.

Taken at their word, such stamps have the robot stand still and then leap. The samples of a burst
were measured evenly since the burst before, and the last of them just now.
"""

from __future__ import annotations

from math import hypot, inf

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import wrap
from mhe_slam_ros.core.measurements import Odometry, Velocity

Sample = Odometry | Velocity


class Bursts:
    def __init__(self, timeout: float, top_speed: float) -> None:
        self._timeout, self._top_speed = timeout, top_speed
        self._before: Sample | None = None  # the last of the burst before
        self._burst: list[Sample] = []
        self._start = inf
        self._size = 1  # of the burst before
        self._in_a_row = 0
        self._is_spread = False

    def restamped(self, sample: Sample) -> tuple[int, list[Sample]]:
        """How many of the last samples to take back, and what to add in their place."""
        burst, before, self._start = self._burst, self._before, min(self._start, sample.stamp)
        if burst and sample.stamp <= burst[-1].stamp:
            # Out of order, so these stamps are not those of arrival.
            self._before, self._burst, self._in_a_row, self._is_spread = None, [], 0, False
            return 0, [sample]
        if before is not None and self._belongs(before, burst[0], sample):
            burst.append(sample)
            if not self._is_spread and self._is_leap(before, burst):
                self._is_spread, self._in_a_row = True, CONSTANTS.bursts_to_notice
            if not self._is_spread:
                return 0, [sample]
            return len(burst) - 1, self._spread(before, max(len(burst), self._size))

        # The burst is over. If it was shorter than expected, its last sample is yet to be on time.
        closed = self._spread(before, len(burst)) if before and self._is_spread else []
        self._note(before, burst)
        self._before, self._burst = burst[-1] if burst else None, [sample]
        is_timely = bool(burst) and sample.stamp - burst[-1].stamp <= self._timeout
        self._is_spread = is_timely and self._in_a_row >= CONSTANTS.bursts_to_notice
        if not self._is_spread:
            return len(closed), [*closed, sample]
        return len(closed), closed + self._spread(burst[-1], self._size)

    def opens_with(self, earlier: Sample, sample: Sample) -> bool:
        """Whether this step is within a very first burst, and so was driven before the run."""
        is_early = sample.stamp - self._start < CONSTANTS.first_burst_seconds
        return is_early and _step(earlier, sample) > self._top_speed * (
            sample.stamp - earlier.stamp
        )

    def _belongs(self, before: Sample, first: Sample, sample: Sample) -> bool:
        return sample.stamp - first.stamp < CONSTANTS.burst_share * (first.stamp - before.stamp)

    def _is_leap(self, before: Sample, burst: list[Sample]) -> bool:
        """One burst is proof enough if no robot could have moved as its stamps say."""
        first, second = burst[:2]
        is_impossible = _step(first, second) > self._top_speed * (second.stamp - first.stamp)
        is_even = _step(before, first) <= 2 * _step(first, second)
        is_timely = first.stamp - before.stamp <= self._timeout
        return isinstance(first, Odometry) and is_impossible and is_even and is_timely

    def _note(self, before: Sample | None, burst: list[Sample]) -> None:
        """A sample that comes alone now and then does not end the bursts."""
        if before is None or len(burst) == 1:
            self._in_a_row = (self._in_a_row - 1) * (self._in_a_row > CONSTANTS.bursts_to_notice)
            return
        self._size, first, second = len(burst), _step(before, burst[0]), _step(*burst[:2])
        if first > 2 * second:
            self._in_a_row = 0  # the robot moved as the stamps say
        elif second > 0:
            self._in_a_row = min(self._in_a_row + 1, 2 * CONSTANTS.bursts_to_notice)

    def _spread(self, before: Sample, size: int) -> list[Sample]:
        period = (self._burst[-1].stamp - before.stamp) / size
        return [
            sample._replace(stamp=before.stamp + place * period)
            for place, sample in enumerate(self._burst, start=1)
        ]


def _step(one: Sample, other: Sample) -> float:
    """A radian counts as a metre. Velocities tell nothing of when they were measured."""
    if isinstance(one, Odometry) and isinstance(other, Odometry):
        return hypot(other.x - one.x, other.y - one.y) + abs(wrap(other.theta - one.theta))
    return 1.0
