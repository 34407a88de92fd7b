"""The ticks in the horizon, and the readings that hang on them. None of these ever changes.

A reading hangs on the first tick at or after its stamp, and its `offset` leads from the base at
that tick to the sensor at the stamp. Its `serial` number stays when new odometry revises that.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.geometry import Array, Pose
from mhe_slam_ros.core.models import factors
from mhe_slam_ros.core.models.sensor import Sensor
from mhe_slam_ros.core.sets.disc_set import EVERYWHERE
from mhe_slam_ros.core.sets.sliced_set import PoseSet
from mhe_slam_ros.core.window.motion import NO_MOTION, Motion
from mhe_slam_ros.core.window.odometry import Reckoning


class PoseFix(NamedTuple):
    serial: int
    stamp: float
    mount: Pose
    position: tuple[float, float] | None
    heading: float | None
    var_xy: float
    var_theta: float
    limit_xy: float
    limit_theta: float
    offset: Motion = NO_MOTION
    source: str = ""  # its name in `pose.sensors`


class AnchorSighting(NamedTuple):
    """A sighting of a landmark that is known to lie within `bound` of `position`."""

    serial: int
    stamp: float
    mount: Pose
    sensor: Sensor
    slot: int
    row: tuple[float, ...]  # a `SIGHTING`
    position: tuple[float, float]
    bound: float
    variance: float  # of the position, along each axis
    offset: Motion = NO_MOTION


class Sightings(NamedTuple):
    """Landmarks other than anchors, seen at one instant. `slots` are their rows in the map."""

    serial: int
    stamp: float
    mount: Pose
    sensor: Sensor
    slots: list[int]
    rows: Array  # of `SIGHTING`
    tick: int = 0
    offset: Motion = NO_MOTION


Absolute = PoseFix | AnchorSighting
Reading = Absolute | Sightings


class Tick(NamedTuple):
    number: int  # of ticks since the start
    stamp: float
    reckoning: Reckoning
    step: Motion  # from the tick before
    steady_step: Motion | None = None  # the same for the steady path of `Drift`
    absolutes: tuple[Absolute, ...] = ()
    pose_set: PoseSet = EVERYWHERE  # holds the true pose
    doubted: bool = False  # readings up to here contradict that set


class Window(NamedTuple):
    """The last `horizon` + 1 ticks, oldest first; fewer at the start."""

    ticks: list[Tick]
    changed: int  # late data may have revised `ticks[changed:]`, which includes the newest
    departed: Tick | None  # left the window just now, and is final
    arrived: Sequence[Reading] = ()  # entered it just now
    revised: Sequence[Sightings] = ()  # earlier ones that have a new offset
    rejected: frozenset[int] = frozenset()  # serial numbers of absolutes that missed the pose set

    def at(self, number: int) -> Tick:
        return self.ticks[number - self.ticks[0].number]

    @property
    def sightings(self) -> list[Sightings]:
        """Those that have just arrived."""
        return [reading for reading in self.arrived if type(reading) is Sightings]


def factor_rows(rows: Array, offset: Motion) -> Array:
    """Rows of `SIGHTING` with one offset, as the sighting factor takes them."""
    table = np.empty((len(rows), factors.SIGHTING.size))
    table[:, :5], table[:, 5:] = (*offset[:3], offset.var_xy, offset.var_theta), rows[:, :4]
    return table
