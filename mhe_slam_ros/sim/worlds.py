"""The scenarios: where the landmarks are, and the course that the robot is steered along."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.measurements import Array, Pose
from mhe_slam_ros.sim.clock import FREQUENCY as FREQUENCY
from mhe_slam_ros.sim.noise import Stream
from mhe_slam_ros.sim.options import SCENARIOS

STEP = 0.1  # metres in one tick
MIN_RANGE = 0.3

_HEADING_GAIN = 0.3
_APPROACH_DISTANCE = 2.0
_TICKS_TO_TURN_ROUND = 30


class Course(Protocol):
    @property
    def start(self) -> Pose: ...

    def ticks(self, laps: float) -> int:
        """How long `laps` take."""

    def command(self, pose: Pose, tick: int) -> tuple[float, float]:
        """The step forward and the turn that keep a robot at `pose` on the course."""


def _correction(left_of_course: float, heading_error: float) -> float:
    """The turn towards a point on the course a little ahead."""
    wanted = -math.atan2(left_of_course, _APPROACH_DISTANCE)
    return _HEADING_GAIN * math.remainder(wanted - heading_error, math.tau)


@dataclass(frozen=True)
class Ring:
    """Counter-clockwise round the origin."""

    radius: float

    @property
    def start(self) -> Pose:
        return self.radius, 0.0, math.pi / 2

    def ticks(self, laps: float) -> int:
        return int(laps * math.tau * self.radius / STEP)

    def command(self, pose: Pose, tick: int) -> tuple[float, float]:
        x, y, theta = pose
        tangent = math.atan2(y, x) + math.pi / 2
        correction = _correction(self.radius - math.hypot(x, y), theta - tangent)
        return STEP, STEP / self.radius + correction


@dataclass(frozen=True)
class Shuttle:
    """Along the x axis, and after a turn on the spot back again."""

    length: float

    @property
    def start(self) -> Pose:
        return 0.0, 0.0, 0.0

    def ticks(self, laps: float) -> int:
        return round(laps * self.length / STEP) + (math.ceil(laps) - 1) * _TICKS_TO_TURN_ROUND

    def command(self, pose: Pose, tick: int) -> tuple[float, float]:
        _, y, theta = pose
        passes, ticks_in_pass = divmod(tick, self.ticks(1) + _TICKS_TO_TURN_ROUND)
        if ticks_in_pass >= self.ticks(1):
            return 0.0, math.pi / _TICKS_TO_TURN_ROUND
        if passes % 2 == 0:
            return STEP, _correction(y, theta)
        return STEP, _correction(-y, theta - math.pi)


@dataclass(frozen=True)
class World:
    landmarks: Array  # n x 2; a landmark's ID is its row
    course: Course
    max_range: float
    laps: float  # of a run whose length is not chosen


def _polar(radius: Array, angle: Array) -> Array:
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def circle() -> World:
    index = np.arange(50)
    landmarks = _polar(np.where(index % 2 == 0, 6.0, 4.0), math.tau * index / 50)
    return World(landmarks, Ring(5.0), max_range=2.0, laps=3)


def corridor() -> World:
    landmarks = np.array([(x, y) for x in range(1, 50, 2) for y in (1.5, -1.5)])
    return World(landmarks, Shuttle(52.0), max_range=3.0, laps=1)


def field(seed: int, count: int = 10_000, radius: float = 40.0) -> World:
    generator = Stream.LAYOUT.generator(seed)
    angle = np.sort(generator.uniform(0.0, math.tau, count))
    offset = generator.uniform(0.8, 2.2, count) * generator.choice([-1.0, 1.0], count)
    return World(_polar(radius + offset, angle), Ring(radius), max_range=3.0, laps=1)


def build_world(scenario: str, seed: int) -> World:
    if scenario not in SCENARIOS:
        raise InputError(f"unknown scenario {quote(scenario)}; there are {', '.join(SCENARIOS)}")
    if scenario == "field":
        return field(seed)
    return circle() if scenario == "circle" else corridor()
