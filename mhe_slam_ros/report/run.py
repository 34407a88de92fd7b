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
    # The stamp of the first fix, if nothing else told the robot where it is. Until then the
    # estimator cannot know that there is a frame to be found in.
    placed_at: float = -math.inf

    @property
    def has_heading(self) -> bool:
        """Whether a sensor tied the map's axes to the world's."""
        return "heading" in self.outages

    @property
    def unlocated_ticks(self) -> int:
        """Those before the robot first found itself. Losing itself later excuses no error."""
        stamps = self.ticks["t"]
        located = np.flatnonzero(self.ticks["located"] * (stamps > self.placed_at - SAME_STAMP))
        return int(located[0]) if len(located) else len(stamps)
