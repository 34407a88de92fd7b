"""Odometry samples, in any order, as one continuous path by dead reckoning."""

from __future__ import annotations

from bisect import bisect_left
from math import cos, hypot, inf, sin
from typing import NamedTuple

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import IDENTITY, Pose, aligning, between, compose, wrap
from mhe_slam_ros.core.measurements import Odometry, Velocity
from mhe_slam_ros.core.models.drift import Drift, Stretch
from mhe_slam_ros.core.window.bursts import Bursts
from mhe_slam_ros.core.window.motion import Motion

SAME_STAMP = 1e-6  # seconds; stamps this close are one instant


class Reckoning(NamedTuple):
    """The path at one instant. The sums only grow, so a stretch has their difference."""

    pose: Pose  # in the frame of the first sample, whatever resets came since
    guessed_xy: float  # error beyond drift, where the motion was guessed
    guessed_theta: float
    blind_seconds: float  # for which nothing limits the motion
    distance: float
    turn: float
    parked_seconds: float
    reckoned_T_odom: Pose

    def until(self, other: Reckoning, seconds: float) -> Stretch:
        return Stretch(
            seconds,
            abs(other.distance - self.distance),
            abs(other.turn - self.turn),
            abs(other.parked_seconds - self.parked_seconds),
        )

    def driven(self, distance: float, turn: float, seconds: float) -> tuple[float, float, float]:
        """The last three sums, after a further step."""
        is_parked = distance + turn <= CONSTANTS.parked_speed * seconds
        return self.distance + distance, self.turn + turn, self.parked_seconds + seconds * is_parked


class OdometryPath:
    """Interpolates, extrapolates, and bridges the jumps of an odometry that was reset."""

    def __init__(self, config: Config, counts: dict[str, int]) -> None:
        self._counts = counts
        self._stated = config.odometry
        self._timeout = config.sensor_timeout + SAME_STAMP
        self._drift = Drift(config)
        self._scales = (config.odometry.scale_xy, config.odometry.scale_theta)
        self._tick = 1.0 / config.frequency
        top_speed = config.odometry.limit_speed + config.odometry.limit_turn_rate
        self._bursts = Bursts(self._timeout, top_speed)
        self._stamps: list[float] = []
        self._samples: list[Odometry | Velocity] = []
        self._points: list[Reckoning] = []  # of the leading samples, worked out on demand
        self._last_jump = -inf
        self.changed_after = inf  # the path was revised after this stamp

    @property
    def first_stamp(self) -> float | None:
        return self._stamps[0] if self._stamps else None

    def add(self, sample: Odometry | Velocity) -> None:
        taken_back, samples = self._bursts.restamped(sample)
        if taken_back:
            kept = max(len(self._stamps) - taken_back, 0)
            del self._stamps[kept:], self._samples[kept:], self._points[kept:]
        for each in samples:
            self._insert(each)

    def _insert(self, sample: Odometry | Velocity) -> None:
        stamps, stamp, (scale_xy, scale_theta) = self._stamps, sample.stamp, self._scales
        if type(sample) is Velocity:
            sample = Velocity(stamp, sample.v / scale_xy, sample.omega / scale_theta)
        index = len(stamps)
        if stamps and stamp <= stamps[-1] + SAME_STAMP:
            index = bisect_left(stamps, stamp - SAME_STAMP)
            del self._points[index:]
            if stamps[index] <= stamp + SAME_STAMP:
                self._counts["dropped_repeated"] += 1
                del stamps[index], self._samples[index]
        stamps.insert(index, stamp)
        self._samples.insert(index, sample)
        revised = stamps[index - 1] if index else stamp
        if revised < self.changed_after:
            self.changed_after = revised

    def forget_before(self, stamp: float) -> None:
        spare = min(bisect_left(self._stamps, stamp), len(self._points)) - 3
        if spare > 32 + len(self._stamps) // 8:
            del self._stamps[:spare], self._samples[:spare], self._points[:spare]

    def at(self, stamp: float) -> Reckoning:
        stamps, points = self._stamps, self._points
        after = bisect_left(stamps, stamp - SAME_STAMP)
        while len(points) <= after and len(points) < len(stamps):
            points.append(self._integrate(len(points)))
        if after == 0 or (after < len(stamps) and stamps[after] <= stamp + SAME_STAMP):
            return points[after]
        age = stamp - stamps[after - 1]
        if after == len(stamps):
            return self._extrapolate(after - 1, age)
        sample, start, end = self._samples[after - 1], points[after - 1], points[after]
        share = age / (stamps[after] - stamps[after - 1])
        if isinstance(sample, Velocity):
            pose = compose(start.pose, _arc(sample, age))
        else:
            pose = _blend(start.pose, end.pose, share)
        sums = _blend(start[1:4], end[1:4], share) + _blend(start[4:7], end[4:7], share)
        return Reckoning(pose, *sums, end.reckoned_T_odom)

    def motion(self, start: Reckoning, end: Reckoning, duration: float) -> Motion:
        """Between two instants that lie `duration` apart, forwards or backwards."""
        x, y, theta = between(start.pose, end.pose)
        stretch = start.until(end, duration)
        var_xy, var_theta = self._drift.variances(stretch)
        if end.blind_seconds != start.blind_seconds:
            blind = min(abs(end.blind_seconds - start.blind_seconds), duration)
            var_xy += (self._stated.limit_speed * blind) ** 2
            var_theta += (self._stated.limit_turn_rate * blind) ** 2
            return Motion(x, y, theta, inf, inf, var_xy, var_theta)
        chord = hypot(x, y)
        limits = _with_guesses(self._drift.limits(stretch, chord), start, end, chord)
        return Motion(x, y, theta, *limits, var_xy, var_theta)

    def steady_motion(self, start: Reckoning, end: Reckoning, duration: float) -> Motion | None:
        """The same for the steady path, if there is one."""
        if not self._drift.has_steady_path or end.blind_seconds != start.blind_seconds:
            return None
        x, y, theta = between(start.pose, end.pose)
        limits = self._drift.steady(start.until(end, duration))
        return Motion(x, y, theta, *_with_guesses(limits, start, end, hypot(x, y)))

    def _extrapolate(self, index: int, age: float) -> Reckoning:
        """Go on as before. The robot may have done anything else that it is able to."""
        sample, point = self._samples[index], self._points[index]
        blind = self._blind_seconds(sample, age)
        if isinstance(sample, Velocity):
            step, distance = _arc(sample, age), abs(sample.v) * age
        else:
            step = self._expected_step(index, min(age, self._timeout))
            distance, blind = hypot(step[0], step[1]), blind if index else age
        reach, swing = self._most_motion(distance, abs(step[2]), age)
        return Reckoning(
            compose(point.pose, step),
            point.guessed_xy + distance + reach,
            point.guessed_theta + abs(step[2]) + swing,
            point.blind_seconds + blind,
            *point.driven(distance, abs(step[2]), age),
            point.reckoned_T_odom,
        )

    def _blind_seconds(self, sample: Odometry | Velocity, silence: float) -> float:
        """A velocity holds until it times out. Of a pose, a long silence leaves nothing."""
        if silence <= self._timeout:
            return 0.0
        return silence - self._timeout * isinstance(sample, Velocity)

    def _most_motion(self, distance: float, turn: float, duration: float) -> tuple[float, float]:
        """The stated speed and turn rate, or twice those at which it was last going."""
        return (
            max(self._stated.limit_speed * duration, 2 * distance),
            max(self._stated.limit_turn_rate * duration, 2 * turn),
        )

    def _expected_step(self, index: int, duration: float) -> Pose:
        # Over about a tick: the stamps of two neighbours at a high rate are mostly jitter.
        stamps = self._stamps
        if index == 0:
            return IDENTITY
        earlier = max(bisect_left(stamps, stamps[index] - self._tick / 2, 0, index) - 1, 0)
        step = between(self._points[earlier].pose, self._points[index].pose)
        share = duration / max(stamps[index] - stamps[earlier], self._tick / 2)
        return _blend(IDENTITY, step, share)

    def _integrate(self, index: int) -> Reckoning:
        sample = self._samples[index]
        if index == 0:
            start = IDENTITY if isinstance(sample, Velocity) else sample[1:]
            return Reckoning(start, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, IDENTITY)
        earlier = self._samples[index - 1]
        point = self._points[index - 1]
        last, guessed_xy, guessed_theta, blind, _, _, _, frame = point
        duration = sample.stamp - earlier.stamp
        if duration > self._timeout:
            blind += self._blind_seconds(earlier, duration)
        if isinstance(sample, Velocity):
            held = earlier if isinstance(earlier, Velocity) else Velocity(0.0, 0.0, 0.0)
            driven = point.driven(abs(held.v) * duration, abs(held.omega) * duration, duration)
            pose = compose(last, _arc(held, duration))
            return Reckoning(pose, guessed_xy, guessed_theta, blind, *driven, frame)

        x, y, theta = sample[1:] if frame is IDENTITY else compose(frame, sample[1:])
        pose = (x, y, last[2] + wrap(theta - last[2]))
        if self._scales != (1.0, 1.0):
            pose = compose(last, _scaled(between(last, pose), *self._scales))
            frame = aligning(pose, sample[1:])
        distance, turn = hypot(pose[0] - last[0], pose[1] - last[1]), abs(pose[2] - last[2])
        if self._bursts.opens_with(earlier, sample):
            reach, swing = self._most_motion(0.0, 0.0, duration)
            guessed = (guessed_xy + reach, guessed_theta + swing)
            return Reckoning(last, *guessed, *point[3:7], aligning(last, sample[1:]))
        driven = point.driven(distance, turn, duration)
        is_too_fast = distance > self._stated.max_speed * max(duration, self._tick)
        if not is_too_fast and not self._is_like_a_reset(sample, index, distance, turn):
            return Reckoning(pose, guessed_xy, guessed_theta, blind, *driven, frame)

        guess = self._extrapolate(index - 1, duration)
        reach, swing = self._most_motion(0.0, 0.0, self._driving_time(index))
        if not is_too_fast and distance <= reach and turn <= swing:
            # The robot may as well have driven back to zero. The bound covers both.
            guessed = (guess.guessed_xy + distance, guess.guessed_theta + turn)
            return Reckoning(pose, *guessed, blind, *driven, frame)
        if sample.stamp > self._last_jump:
            self._last_jump = sample.stamp
            self._counts["odometry_jumps"] += 1
        return guess._replace(reckoned_T_odom=aligning(guess.pose, sample[1:]))

    def _is_like_a_reset(self, sample: Odometry, index: int, distance: float, turn: float) -> bool:
        """Back at zero, by a step that does not fit the motion before."""
        from_zero, turned_from_zero = hypot(sample.x, sample.y), abs(wrap(sample.theta))
        if index < 2 or (from_zero > distance / 2 and turned_from_zero > turn / 2):
            return False
        duration = self._driving_time(index)
        expected = self._expected_step(index - 1, duration)
        reach = 2 * hypot(expected[0], expected[1]) + self._drift.rates[0] * duration
        swing = 2 * abs(expected[2]) + self._drift.rates[1] * duration
        near_zero = from_zero <= reach and turned_from_zero <= swing
        return near_zero and (distance > reach + from_zero or turn > swing + turned_from_zero)

    def _driving_time(self, index: int) -> float:
        """Up to a sample. A driver that restarts is silent a while, and begins where it stands."""
        stamps = self._stamps
        duration = max(stamps[index] - stamps[index - 1], self._tick)
        usual = max(stamps[index - 1] - stamps[max(index - 2, 0)], self._tick)
        return usual if duration > 3 * usual else duration


def _with_guesses(
    limits: tuple[float, float], start: Reckoning, end: Reckoning, chord: float
) -> tuple[float, float]:
    turn = abs(end.guessed_theta - start.guessed_theta)
    shift = abs(end.guessed_xy - start.guessed_xy) + chord * min(turn, 2.0)
    return limits[0] + shift, limits[1] + turn


def _scaled(step: Pose, scale_xy: float, scale_theta: float) -> Pose:
    """The true step behind one that was read. Its chord turns by half of what its heading does."""
    turn = step[2] / scale_theta
    x, y, _ = compose((0.0, 0.0, (turn - step[2]) / 2), step)
    return x / scale_xy, y / scale_xy, turn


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
