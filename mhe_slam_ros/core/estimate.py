"""What comes out of the estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.measurements import Array, LandmarkId, Pose


@dataclass(slots=True)
class Estimate:
    """The pose as known at one tick. A bound that does not exist is `inf`.

    `status` is `bounded`; `unbounded` (nothing gives a bound yet); `locating` (the
    measurements do not yet single out a pose); or `conflict` (they have disproved the limits).
    `located` is False, and the covariance very large, in a conflict and while the robot has yet to
    find itself in the frame of its anchors, its map or its fixes and has been given no pose.
    """

    stamp: float
    x: float
    y: float
    theta: float
    covariance: Array  # 3 x 3, over x, y, theta
    bound_xy: float
    bound_theta: float
    theory_bound: float
    status: str
    map_T_odom: Pose
    in_view: Sequence[LandmarkId]  # observed since the tick before
    informative: int  # landmarks that passed the gate and were solved in this tick
    located: bool = True


@dataclass(frozen=True)
class Landmarks:
    """A copy of the map, one row for each landmark in the order first seen.

    `status` is `mapped`, `anchor`, `conflict` or `waiting`. A position that is not known is NaN,
    and a bound that does not exist is `inf`.
    """

    ids: list[LandmarkId]
    status: NDArray[np.str_]
    positions: Array  # n x 2
    covariances: Array  # n x 2 x 2
    bounds: Array
    theory_bounds: Array
    sightings: NDArray[np.int64]
    rejected: NDArray[np.int64]
    informativity: NDArray[np.int64]
    # n x polygons x corners x 2, counter-clockwise; NaN where there is no bound. The truth is in
    # all of a landmark's polygons, but for one for each wrong sighting.
    enclosures: Array

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True)
class SavedMap:
    """All that is needed to go on mapping later: named float arrays, and the IDs."""

    model: str
    ids: list[LandmarkId]
    arrays: dict[str, Array]
