"""A finished run, as it is scored, written and drawn."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.estimate import Landmarks
from mhe_slam_ros.core.measurements import Array, LandmarkId

POSE_STATUSES = ("bounded", "unbounded", "locating", "conflict")
SAME_STAMP = 1e-6  # seconds

Span = tuple[float, float]  # the stamps at which something began and ended
IMU = "the IMU"  # among named sources of fixes, none of which can have this name


def heard_from(kind: str, sensor: str) -> str:
    """The key in `Run.outages` of what one sensor gives, such as a `sighting`."""
    return f"{kind} from {sensor}" if sensor else kind


def matches_by_place(config: Config) -> bool:
    """Whether any sensor does, so that the estimator names landmarks itself."""
    return any(own.landmarks.association == "nearest" for own in config.landmark_sensors.values())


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
    # For each sensor that was heard, when it was silent. Empty if nobody listened for that.
    outages: Mapping[str, Sequence[Span]] = field(default_factory=dict)
    warning_stamps: Mapping[str, float] = field(default_factory=dict)  # of those raised by a tick
    # Before this stamp the pose was in the start frame of the earlier run that made its map.
    earlier_frame_ends: float = -math.inf

    @property
    def has_heading(self) -> bool:
        """Whether a sensor tied the map's axes to the world's."""
        return "heading" in self.outages

    @property
    def unlocated_ticks(self) -> int:
        """Those before the robot first found itself. Losing itself later excuses no error."""
        located = self.ticks["located"]
        return int(np.argmax(located)) if located.any() else len(located)

    @property
    def earlier_frame_ticks(self) -> int:
        """The first ticks, whose bounds this run's truth cannot check."""
        return int(np.searchsorted(self.ticks["t"], self.earlier_frame_ends - SAME_STAMP))

    @property
    def stays_in_earlier_frame(self) -> bool:
        return self.earlier_frame_ticks == len(self.ticks["t"]) > 0

    @property
    def unscored_ticks(self) -> int:
        """The first ticks, which are not in the frame that the run ends in."""
        elsewhere = 0 if self.stays_in_earlier_frame else self.earlier_frame_ticks
        return max(self.unlocated_ticks, elsewhere)
