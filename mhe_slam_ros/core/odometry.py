"""Odometry samples, in any order, as one continuous track."""

from __future__ import annotations

from bisect import bisect_left
from math import cos, hypot, inf, sin
from typing import NamedTuple

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import IDENTITY, aligning, between, compose, wrap
from mhe_slam_ros.core.measurements import Odometry, Pose, Velocity

SAME_STAMP = 1e-6  # seconds; stamps this close are one instant


class TrackPoint(NamedTuple):
    """The track at one instant. Slack is error beyond drift, where the odometry is guessed."""

    pose: Pose
    slack_xy: float
    slack_theta: float
    bridged_xy: float  # slack summed over every jump so far
    bridged_theta: float
    track_T_odom: Pose


class OdometryTrack:
    """Interpolates, extrapolates, and bridges the jumps of an odometry that was reset."""

    def __init__(self, config: Config, counts: dict[str, int]) -> None:
        self._counts = counts
        self._timeout = config.sensor_timeout + SAME_STAMP
        self._max_speed = config.odometry.max_speed
        self._drift_xy = config.limit("odometry.limit_xy")
        self._drift_theta = config.limit("odometry.limit_theta")
        self._tick = 1.0 / config.frequency
        self._stamps: list[float] = []
        self._samples: list[Odometry | Velocity] = []
        self._points: list[TrackPoint] = []  # of the leading samples, worked out on demand
        self._last_jump = -inf
        self.changed_after = inf  # the track was revised after this stamp

    @property
    def first_stamp(self) -> float | None:
        return self._stamps[0] if self._stamps else None

    def add(self, sample: Odometry | Velocity) -> None:
        stamps, stamp = self._stamps, sample.stamp
        index = len(stamps)
        if stamps and stamp <= stamps[-1] + SAME_STAMP:
            index = bisect_left(stamps, stamp - SAME_STAMP)
            del self._points[index:]
            if stamps[index] <= stamp + SAME_STAMP:
                self._counts["dropped_repeated"] += 1
                del stamps[index], self._samples[index]
        stamps.insert(index, stamp)
        self._samples.insert(index, sample)
        # A pose revises the stretch that leads up to it; a velocity only what follows.
        revised = stamps[index - 1] if index and type(sample) is Odometry else stamp
        if revised < self.changed_after:
            self.changed_after = revised

    def forget_before(self, stamp: float) -> None:
        spare = min(bisect_left(self._stamps, stamp), len(self._points)) - 3
        if spare > 32 + len(self._stamps) // 8:
            del self._stamps[:spare], self._samples[:spare], self._points[:spare]

    def at(self, stamp: float) -> TrackPoint:
        stamps, points = self._stamps, self._points
        after = bisect_left(stamps, stamp - SAME_STAMP)
        while len(points) <= after and len(points) < len(stamps):
            points.append(self._integrate(len(points)))
        if after == 0 or (after < len(stamps) and stamps[after] <= stamp + SAME_STAMP):
            return points[after]
        sample, point = self._samples[after - 1], points[after - 1]
        age = stamp - stamps[after - 1]
        if isinstance(sample, Velocity):
            return TrackPoint(compose(point.pose, _arc(sample, age)), *point[1:])
        if after == len(stamps):
            return self._extrapolate(after - 1, age)
        gap = stamps[after] - stamps[after - 1]
        slack = inf if gap > self._timeout else 0.0
        pose = _blend(point.pose, points[after].pose, age / gap)
        return TrackPoint(pose, slack, slack, *points[after][3:])

    def _extrapolate(self, index: int, age: float) -> TrackPoint:
        """Go on as before. The robot may as well have stopped, so the whole guess is slack."""
        point = self._points[index]
        step = self._expected_step(index, min(age, self._timeout))
        slack_xy, slack_theta = hypot(step[0], step[1]), abs(step[2])
        if index == 0 or age > self._timeout:
            slack_xy = slack_theta = inf
        return TrackPoint(compose(point.pose, step), slack_xy, slack_theta, *point[3:])

    def _expected_step(self, index: int, duration: float) -> Pose:
        # Over about a tick: the stamps of two neighbours at a high rate are mostly jitter.
        stamps = self._stamps
        earlier = min(index - 1, bisect_left(stamps, stamps[index] - self._tick / 2, 0, index))
        if earlier < 0:
            return IDENTITY
        step = between(self._points[earlier].pose, self._points[index].pose)
        share = duration / max(stamps[index] - stamps[earlier], self._tick / 10)
        return _blend(IDENTITY, step, share)

    def _integrate(self, index: int) -> TrackPoint:
        sample = self._samples[index]
        if index == 0:
            start = IDENTITY if isinstance(sample, Velocity) else sample[1:]
            return TrackPoint(start, 0.0, 0.0, 0.0, 0.0, IDENTITY)
        earlier, point = self._samples[index - 1], self._points[index - 1]
        duration = sample.stamp - earlier.stamp
        if isinstance(sample, Velocity):
            step = _arc(earlier, duration) if isinstance(earlier, Velocity) else IDENTITY
            return TrackPoint(compose(point.pose, step), *point[1:])

        frame, last = point.track_T_odom, point.pose
        x, y, theta = sample[1:] if frame is IDENTITY else compose(frame, sample[1:])
        pose = (x, y, last[2] + wrap(theta - last[2]))
        if not self._has_jumped(sample, index, pose, duration):
            return TrackPoint(pose, 0.0, 0.0, point.bridged_xy, point.bridged_theta, frame)

        if sample.stamp > self._last_jump:
            self._last_jump = sample.stamp
            self._counts["odometry_jumps"] += 1
        guess = self._extrapolate(index - 1, duration)
        bridged_xy = point.bridged_xy + min(guess.slack_xy, self._max_speed * duration)
        bridged_theta = point.bridged_theta + min(guess.slack_theta, 4.0)
        frame = aligning(guess.pose, sample[1:])
        return TrackPoint(guess.pose, 0.0, 0.0, bridged_xy, bridged_theta, frame)

    def _has_jumped(self, sample: Odometry, index: int, pose: Pose, duration: float) -> bool:
        """Faster than the robot can go, or back at zero by a step that does not fit its motion."""
        last = self._points[index - 1].pose
        distance, turn = hypot(pose[0] - last[0], pose[1] - last[1]), abs(pose[2] - last[2])
        duration = max(duration, self._tick)
        if distance > self._max_speed * duration:
            return True
        from_zero, turned_from_zero = hypot(sample.x, sample.y), abs(wrap(sample.theta))
        if index < 2 or (from_zero > distance / 2 and turned_from_zero > turn / 2):
            return False
        # A driver that restarts is silent for a while, and then begins where it stands.
        usual = max(self._stamps[index - 1] - self._stamps[index - 2], self._tick)
        duration = usual if duration > 3 * usual else duration
        expected = self._expected_step(index - 1, duration)
        reach = 2 * hypot(expected[0], expected[1]) + self._drift_xy * duration
        swing = 2 * abs(expected[2]) + self._drift_theta * duration
        near_zero = from_zero <= reach and turned_from_zero <= swing
        return near_zero and (distance > reach + from_zero or turn > swing + turned_from_zero)


def _arc(velocity: Velocity, duration: float) -> Pose:
    half_turn = velocity.omega * duration / 2
    chord = velocity.v * duration * (sin(half_turn) / half_turn if half_turn else 1.0)
    return (chord * cos(half_turn), chord * sin(half_turn), 2 * half_turn)


def _blend(start: Pose, end: Pose, share: float) -> Pose:
    return (
        start[0] + share * (end[0] - start[0]),
        start[1] + share * (end[1] - start[1]),
        start[2] + share * (end[2] - start[2]),
    )
