"""One simulated run: its measurements, its truth, and the config that describes its robot."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.limits import MAX_TICKS
from mhe_slam_ros.core.measurements import (
    Anchor,
    Array,
    Fix,
    LandmarkId,
    Measurement,
    Observations,
    Odometry,
    Pose,
)
from mhe_slam_ros.core.models.landmarks import MODELS
from mhe_slam_ros.sim.clock import FREQUENCY, tick_at
from mhe_slam_ros.sim.detector import Detector
from mhe_slam_ros.sim.noise import SIGMA, SIGMAS_PER_LIMIT
from mhe_slam_ros.sim.options import Options
from mhe_slam_ros.sim.robot import FixSensor, displace, drive, odometry_stamp
from mhe_slam_ros.sim.scene import landmarks_at
from mhe_slam_ros.sim.worlds import MIN_RANGE, World


class Tick(NamedTuple):
    """The truth and the measurements of one instant. `observations` may hold no landmark.

    With a fault of timing, a measurement's stamp is not the tick's.
    """

    stamp: float
    truth: Pose
    odometry: Odometry
    fix: Fix | None
    observations: Observations

    def measurements(self) -> Iterator[Measurement]:
        yield self.odometry
        if self.fix is not None:
            yield self.fix
        if self.observations.ids:
            yield self.observations


class Simulation:
    """Nothing is stored: each pass makes the same run anew. It serves as a `Recording` too."""

    def __init__(self, world: World, options: Options) -> None:
        self.world = world
        self.options = options
        if options.duration is not None:
            self.tick_count = max(1, tick_at(options.duration))
        else:
            self.tick_count = max(1, world.course.ticks(options.laps or world.laps))
            for stop in sorted(options.all_faults.of("parked"), key=lambda stop: stop.start):
                if stop.seconds and tick_at(stop.start) < self.tick_count:
                    self.tick_count += tick_at(stop.seconds)
        self._check()

        self.config = Config.from_dict(self.parameters())
        self.span = (0.0, (self.tick_count - 1) / FREQUENCY)
        self.counts: dict[str, int] = {}
        self.warnings: list[str] = []
        self.datum: tuple[float, ...] | None = None

    def ticks(self, endless: bool = False) -> Iterator[Tick]:
        """The run, tick by tick from stamp 0, in constant memory."""
        fix_sensor, detector = FixSensor(self.options), Detector(self.world, self.options)
        poses = drive(self.world.course, self.options)
        count = None if endless else self.tick_count
        for tick, (truth, odometry) in enumerate(itertools.islice(poses, count)):
            sample = Odometry(odometry_stamp(self.options.all_faults, tick), *odometry)
            fix, observations = fix_sensor.measure(tick, truth), detector.measure(tick, truth)
            yield Tick(tick / FREQUENCY, truth, sample, fix, observations)

    def measurements(self) -> Iterator[Measurement]:
        """Every measurement, in the order of the stamps."""
        delays = [fault for fault in self.options.all_faults if fault.kind.endswith("_delay")]
        earliest = sum(min(fault.sizes[0], 0.0) for fault in delays)
        held: list[tuple[float, int, Measurement]] = []
        order = itertools.count()
        for tick in self.ticks():
            for measurement in tick.measurements():
                heapq.heappush(held, (measurement.stamp, next(order), measurement))
            while held and held[0][0] <= tick.stamp + earliest:
                yield heapq.heappop(held)[-1]
        yield from (measurement for *_, measurement in sorted(held))

    @cached_property
    def truth_trajectory(self) -> Array:
        """A row of t, x, y, theta for each tick."""
        poses = itertools.islice(drive(self.world.course, self.options), self.tick_count)
        return np.array([(tick / FREQUENCY, *truth) for tick, (truth, _) in enumerate(poses)])

    @cached_property
    def truth_landmarks(self) -> dict[LandmarkId, tuple[float, float]]:
        """Where each landmark is at the end of the run."""
        positions = landmarks_at(self.world, self.options.all_faults, self.tick_count - 1)
        return {index: (x, y) for index, (x, y) in enumerate(positions.tolist())}

    @cached_property
    def anchors(self) -> list[Anchor]:
        """The surveyed landmarks, evenly spread, where they were at the start."""
        landmarks, count = self.world.landmarks, self.options.anchors
        chosen = (index * len(landmarks) // count for index in range(count))
        return [Anchor(index, *landmarks[index].tolist()) for index in chosen]

    @property
    def logged_model(self) -> str:
        """Where no range is measured, a log holds the ranges too, and so serves two models."""
        model = MODELS[self.options.model]
        with_ranges = (*model.columns, "range")
        richer = (name for name, other in MODELS.items() if other.columns == with_ranges)
        return next(richer, self.options.model)

    def parameters(self) -> dict[str, Any]:
        """The parameters that describe this robot, nested as in a config file."""
        options = self.options
        sigma = SIGMA * options.noise_scale
        limit = float(f"{SIGMAS_PER_LIMIT * sigma:.9g}")
        drift_sigma = float(f"{sigma * math.sqrt(FREQUENCY):.3g}")
        drift_limit = float(f"{limit * FREQUENCY:.9g}")
        measured = MODELS[self.logged_model].noise
        values: dict[str, Any] = {
            "frequency": FREQUENCY,
            "odometry": _figures(("xy", "theta"), drift_sigma, drift_limit),
            "pose": {"fuse": options.fixes, **_figures(("xy", "theta"), sigma, limit)},
            "landmarks": {
                "model": options.model,
                **_figures(measured, sigma, limit),
                "min_range": MIN_RANGE,
                "max_range": self.world.max_range,
            },
        }
        if not options.no_initial_pose:
            error = options.initial_pose_error or (0.0, 0.0, 0.0)
            values["initial_pose"] = list(displace(self.world.course.start, error))
        if options.no_ids:
            values["landmarks"]["association"] = "nearest"
        if options.mount:
            values["landmarks"]["mount"] = list(options.mount)
        if options.fix_mount:
            values["pose"]["mount"] = list(options.fix_mount)
        return values

    def _check(self) -> None:
        count, options = len(self.world.landmarks), self.options
        if self.tick_count > MAX_TICKS:
            raise InputError(f"a run of {self.tick_count:,} ticks is past the limit, {MAX_TICKS:,}")
        if options.anchors > count:
            raise InputError(f"'anchors' is {options.anchors}, but there are {count} landmarks")
        for fault in options.all_faults:
            if unknown := [each for each in fault.named_ids if each not in range(count)]:
                raise InputError(
                    f"the fault '{fault.kind}' names ID {unknown[0]:g}; "
                    f"the IDs are 0 to {count - 1}"
                )


def _figures(quantities: tuple[str, ...], sigma: float, limit: float) -> dict[str, float]:
    return {
        f"{kind}_{quantity}": value
        for kind, value in (("sigma", sigma), ("limit", limit))
        for quantity in quantities
    }
