"""Headings from the quaternion columns of a table."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.io.tables.names import QUATERNION

_UNIT_LENGTH_SLACK = 0.1
_STEEP = math.cos(math.radians(45))  # no ground robot leans further


def headings(columns: Mapping[str, Array]) -> tuple[Array, int]:
    """Where the x axis points, seen from above; and how many rows lean steeply.

    A planar robot's `qx` and `qy` may be left out. What is not a unit quaternion gives NaN.
    """
    from scipy.spatial.transform import Rotation  # slow to import, and few tables need it

    zeros = np.zeros(len(columns["qw"]))
    parts = np.column_stack([columns.get(name, zeros) for name in QUATERNION])
    is_rotation = np.abs(np.linalg.norm(parts, axis=1) - 1) < _UNIT_LENGTH_SLACK
    parts[~is_rotation] = (0.0, 0.0, 0.0, 1.0)
    matrices = Rotation.from_quat(parts).as_matrix()
    theta = np.where(is_rotation, np.arctan2(matrices[:, 1, 0], matrices[:, 0, 0]), np.nan)
    return theta, int(np.count_nonzero(matrices[:, 2, 2] < _STEEP))
