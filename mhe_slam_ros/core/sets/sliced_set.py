"""A set of poses in which position depends on heading: a polygon for each slice of headings.

That dependence is what bounds the heading without a compass. A wrong heading carries its slice
away from the next fix, or puts two landmarks in different places, and the slice dies.

All these polygons have the same `NORMALS`, so each is a row of offsets, its supports. Intersecting
them is then a minimum, covering them a maximum, and moving them a sum.
"""

from __future__ import annotations

from math import inf, pi, tau

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, wrap
from mhe_slam_ros.core.kernels.symbolic import Layout
from mhe_slam_ros.core.sets.disc_set import DiscSet

SLICES, DIRECTIONS = CONSTANTS.slices, CONSTANTS.directions
_ANGLES = np.arange(DIRECTIONS // 2) * tau / DIRECTIONS
NORMALS = np.vstack(
    [sign * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) for sign in (1, -1)]
)
# Slice j has the headings within `spread` of `first` + j·`pitch`.
GRID = Layout(first=1, pitch=1, spread=1)
# And the positions p with NORMALS·p ≤ its supports, which are all -inf once it has died. A
# `DiscSet` and the corners of a polygon lie around all that are alive; with none the radius is < 0.
SLICED = Layout(
    disc=len(DiscSet._fields), corners=2 * DIRECTIONS, grid=GRID.size, supports=SLICES * DIRECTIONS
)
_DISC, _CORNERS = SLICED["disc"], SLICED["corners"]


class SlicedSet:
    """A row of `SLICED`, which never changes."""

    def __init__(self, row: Array) -> None:
        self.row, self._disc = row, DiscSet(*row[_DISC].tolist())

    def disc(self) -> DiscSet:
        return self._disc

    def bounds(self, x: float, y: float, theta: float) -> tuple[float, float]:
        disc, bound_xy = self._disc, inf
        if disc.radius < inf:
            bound_xy = max(abs(self.row[_CORNERS].view(complex) - complex(x, y)).tolist())
        bound_theta = abs(wrap(disc.theta - theta)) + disc.spread
        return bound_xy, bound_theta if bound_theta < pi else inf


PoseSet = DiscSet | SlicedSet


def joined(one: PoseSet, other: PoseSet) -> DiscSet:
    """A set that holds both."""
    return one.disc().joined(other.disc())
