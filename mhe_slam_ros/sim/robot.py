"""The robot: how it truly moves, and what its odometry and its absolute sensor say."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

from mhe_slam_ros.core import geometry
from mhe_slam_ros.core.measurements import Fix, Pose
from mhe_slam_ros.sim.noise import Noise, Stream
from mhe_slam_ros.sim.options import Options
from mhe_slam_ros.sim.worlds import FREQUENCY, Course


def moved(pose: Pose, offset: Sequence[float] | None) -> Pose:
    """`pose` moved by `offset`, which is in its own frame."""
    x, y, theta = geometry.compose(pose, offset or geometry.IDENTITY)
    return x, y, geometry.wrap(theta)


def displace(pose: Pose, offset: Sequence[float]) -> Pose:
    """`pose` moved by `offset`, which is in the map frame."""
    return pose[0] + offset[0], pose[1] + offset[1], geometry.wrap(pose[2] + offset[2])


def tick_at(seconds: float) -> int:
    """The first tick at or after a time."""
    return max(0, math.ceil(seconds * FREQUENCY - 1e-6))


def during(stretch: Sequence[float], tick: int) -> bool:
    start, seconds = stretch[:2]
    return tick_at(start) <= tick < tick_at(start + seconds)


def drive(course: Course, options: Options) -> Iterator[tuple[Pose, Pose]]:
    """The true pose and the odometry's at each tick, without end.

    As in the paper, odometry is the commanded motion, and the true motion differs from it by noise.
    """
    noise = Noise(options.noise, options.noise_scale)
    generator = Stream.MOTION.generator(options.seed)
    truth, odometry = course.start, (0.0, 0.0, 0.0)
    for tick in itertools.count():
        if options.carried and tick == tick_at(options.carried[0]):
            truth = displace(truth, options.carried[1:])
        yield truth, odometry

        forward, turn = course.command(truth, tick)
        error_x, error_y, error_theta = noise.pose(generator)
        truth = moved(truth, (forward + error_x, error_y, turn + error_theta))
        if options.wheel_slip and during(options.wheel_slip, tick):
            forward += options.wheel_slip[2] / FREQUENCY
        odometry = moved(odometry, (forward, 0.0, turn))


class FixSensor:
    """Call `measure` once for each tick, in order."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._noise = Noise(options.noise, options.noise_scale)
        self._generator = Stream.FIXES.generator(options.seed)

    def measure(self, tick: int, truth: Pose) -> Fix | None:
        options = self._options
        # Drawn for the ticks without a fix too, so that the others keep their noise.
        error = self._noise.pose(self._generator)
        if options.fixes == "none" or tick % round(options.fix_period * FREQUENCY) != 0:
            return None
        if options.outage and during(options.outage, tick):
            return None

        measured = displace(moved(truth, options.fix_mount), error)
        if options.fix_jump and during(options.fix_jump, tick):
            measured = displace(measured, (*options.fix_jump[2:], 0.0))
        x, y, theta = measured
        stamp = tick / FREQUENCY
        if options.fixes == "heading":
            return Fix(stamp, theta=theta)
        return Fix(stamp, x, y, theta if options.fixes == "full" else None)
