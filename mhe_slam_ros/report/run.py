"""A finished run, as it is scored, written and drawn."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.estimate import Landmarks
from mhe_slam_ros.core.measurements import Array, LandmarkId

POSE_STATUSES = ("bounded", "unbounded", "locating", "conflict")


class Columns(Protocol):
    """A value for each tick, by the column names of trajectory.csv. A dict of arrays will do."""

    def __getitem__(self, name: str, /) -> Array: ...


@dataclass(frozen=True)
class Truth:
    """What a run is scored against. A reference is another estimate, not the truth."""

    trajectory: Array | None = None  # n x 4: t, x, y, theta (NaN if not known), in stamp order
    landmarks: dict[LandmarkId, tuple[float, float]] = field(default_factory=dict)
    reference: dict[LandmarkId, tuple[float, float]] = field(default_factory=dict)
    reference_trajectory: Array | None = None


@dataclass(frozen=True)
class Run:
    name: str
    config: Config
    ticks: Columns  # a `TickLog`
    landmarks: Landmarks
    counts: dict[str, int]
    warnings: list[str]
    absolute: bool = True  # whether a position fix or an anchor tied the map to the world
