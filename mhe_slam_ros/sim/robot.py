"""The robot: how it truly moves, and what its odometry and its absolute sensor say."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from mhe_slam_ros.core import geometry
from mhe_slam_ros.core.measurements import Fix, Pose
from mhe_slam_ros.sim.clock import FREQUENCY, tick_at
from mhe_slam_ros.sim.faults import Faults
from mhe_slam_ros.sim.noise import Noise, Stream
from mhe_slam_ros.sim.options import Options
from mhe_slam_ros.sim.worlds import Course

_GAP_IN_A_BURST = 1e-3  # s


def moved(pose: Pose, offset: Sequence[float] | None) -> Pose:
    """`pose` moved by `offset`, which is in its own frame."""
    x, y, theta = geometry.compose(pose, offset or geometry.IDENTITY)
    return x, y, geometry.wrap(theta)


def displace(pose: Pose, offset: Sequence[float]) -> Pose:
    """`pose` moved by `offset`, which is in the map frame."""
    return pose[0] + offset[0], pose[1] + offset[1], geometry.wrap(pose[2] + offset[2])


def drive(course: Course, options: Options) -> Iterator[tuple[Pose, Pose]]:
    """The true pose and the odometry's at each tick, without end.

    As in the paper, odometry is the commanded motion, and the true motion differs from it by noise.
    """
    noise = Noise(options.noise, options.noise_scale)
    generator = Stream.MOTION.generator(options.seed)
    truth, odometry = course.start, (0.0, 0.0, 0.0)
    faults, ticks_driven = options.all_faults, 0
    for tick in itertools.count():
        for fault in faults.of("carried"):
            if tick == tick_at(fault.start):
                truth = displace(truth, fault.sizes)
        yield truth, odometry

        forward = turn = 0.0
        error_x, error_y, error_theta = noise.pose(generator)
        if not faults.on("parked", tick):
            forward, turn = course.command(truth, ticks_driven)
            truth = moved(truth, (forward + error_x, error_y, turn + error_theta))
            ticks_driven += 1
        for fault in faults.on("odometry_scale", tick):
            forward, turn = forward * fault.sizes[0], turn * fault.sizes[1]
        forward += faults.total("wheel_slip", tick) / FREQUENCY
        odometry = moved(odometry, (forward, 0.0, turn))


def odometry_stamp(faults: Faults, tick: int) -> float:
    """A burst arrives when its last sample is taken, and each sample is stamped as it comes."""
    for fault in faults.on("odometry_bursts", tick):
        count = int(fault.sizes[0])
        place = (tick - tick_at(fault.start)) % count
        burst = range(tick - place, tick - place + count)
        return max(filter(fault.is_on, burst)) / FREQUENCY + place * _GAP_IN_A_BURST
    return tick / FREQUENCY


class FixSensor:
    """Call `measure` once for each tick, in order."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._noise = Noise(options.noise, options.noise_scale)
        self._generator = Stream.FIXES.generator(options.seed)

    def measure(self, tick: int, truth: Pose) -> Fix | None:
        options, faults = self._options, self._options.all_faults
        # Drawn for the ticks without a fix too, so that the others keep their noise.
        error = self._noise.pose(self._generator)
        if options.fixes == "none" or tick % round(options.fix_period * FREQUENCY) != 0:
            return None
        if faults.on("outage", tick):
            return None

        measured = displace(moved(truth, options.fix_mount), error)
        for fault in faults.on("fix_offset", tick):
            measured = displace(measured, (*fault.sizes, 0.0))
        for fault in faults.on("heading_offset", tick):
            measured = displace(measured, (0.0, 0.0, *fault.sizes))
        x, y, theta = measured
        stamp = tick / FREQUENCY + faults.total("fix_delay", tick)
        if options.fixes == "heading":
            return Fix(stamp, theta=theta)
        return Fix(stamp, x, y, theta if options.fixes == "full" else None)
