"""The ticks in the horizon, and the measurements that hang on them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from mhe_slam_ros.core.bounds.disc_set import EVERYWHERE, DiscSet
from mhe_slam_ros.core.link import NO_MOTION, Link
from mhe_slam_ros.core.measurements import Array, Pose
from mhe_slam_ros.core.odometry import TrackPoint


@dataclass(slots=True)
class PoseFix:
    """A fix with its noise. `link` leads from its node to the sensor at its stamp."""

    stamp: float
    mount: Pose
    position: tuple[float, float] | None
    heading: float | None
    sigma_xy: float
    sigma_theta: float
    limit_xy: float
    limit_theta: float
    link: Link = NO_MOTION
    accepted: bool = True
    counted_as_rejected: bool = False
    surprising: bool | None = None  # None until judged


@dataclass(slots=True)
class AnchorSighting:
    """An observation of a landmark known to lie within `bound` of `position`."""

    stamp: float
    mount: Pose
    slot: int
    position: tuple[float, float]
    bound: float
    values: tuple[float, ...]
    link: Link = NO_MOTION
    accepted: bool = True
    counted_as_rejected: bool = False
    surprising: bool | None = None


Absolute = PoseFix | AnchorSighting


@dataclass(slots=True)
class Scan:
    """Observations of unknown landmarks at one stamp. `slots` are their rows in the map."""

    stamp: float
    mount: Pose
    slots: list[int]
    values: Array
    link: Link = NO_MOTION
    pose_set: DiscSet = EVERYWHERE  # holds the sensor's pose; set when the scan reaches the map


@dataclass(slots=True)
class Node:
    """One tick. It holds what was stamped after the tick before, up to its own stamp."""

    index: int  # ticks since the start
    stamp: float
    odometry: TrackPoint
    step: Link  # from the tick before; no motion for the first
    absolutes: list[Absolute] = field(default_factory=list)
    scans: list[Scan] = field(default_factory=list)
    fingerprints: set[object] = field(default_factory=set)  # of its measurements
    pose_set: DiscSet = EVERYWHERE  # holds the true pose at this tick
    doubted: bool = False  # measurements up to here contradict the pose


class Window(NamedTuple):
    """The last `horizon` + 1 ticks, oldest first; fewer at the start.

    Late data revises old nodes: steps, links, measurements and `accepted` flags may have changed
    in `nodes[changed:]`, which always includes the newest. Measurements are only ever appended.
    """

    nodes: list[Node]
    changed: int
    departed: Node | None  # left the window in this tick, and is final
