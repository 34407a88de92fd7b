"""Rotations and rigid transforms in 3D, from the fields of ROS messages."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.limits import MAX_MAGNITUDE
from mhe_slam_ros.core.measurements import Array

# (target frame, source frame, stamp) -> the 4 x 4 target_T_source, or None if it is not known.
Lookup = Callable[[str, str, float], Array | None]

# Optical axes are x right, y down, z forward; body axes are x forward, y left, z up.
body_R_optical = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])

_LEAST_QUATERNION_LENGTH = 1e-6


def frame_name(frame_id: str) -> str:
    """ROS 1 allowed a leading slash, which names the same frame."""
    return frame_id.lstrip("/")


def point_of(point: Any) -> tuple[float, float, float]:
    """The x and y of a message's point must be sound. A planar robot can do without its z."""
    x, y, z = float(point.x), float(point.y), float(point.z)
    if not (abs(x) <= MAX_MAGNITUDE and abs(y) <= MAX_MAGNITUDE):
        raise InputError(f"the position ({x:g}, {y:g}) is not a usable number")
    return x, y, z if abs(z) <= MAX_MAGNITUDE else 0.0


def quaternion_of(orientation: Any) -> tuple[float, ...]:
    """A message's quaternion as x, y, z, w, scaled to unit length."""
    parts = [float(getattr(orientation, axis)) for axis in "xyzw"]
    length = math.hypot(*parts)
    if not _LEAST_QUATERNION_LENGTH < length < math.inf:
        shown = ", ".join(f"{part:g}" for part in parts)
        raise InputError(f"the quaternion ({shown}) is not a rotation")
    return tuple(part / length for part in parts)


def rotation(quaternion: Sequence[float]) -> Array:
    x, y, z, w = quaternion
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


def rotation_from_rpy(roll: float, pitch: float, yaw: float) -> Array:
    """About the fixed x, y and z axes in turn, as in a URDF."""
    about_x = rotation((math.sin(roll / 2), 0.0, 0.0, math.cos(roll / 2)))
    about_y = rotation((0.0, math.sin(pitch / 2), 0.0, math.cos(pitch / 2)))
    about_z = rotation((0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)))
    return about_z @ about_y @ about_x


def rigid(position: Sequence[float], quaternion: Sequence[float]) -> Array:
    transform = np.eye(4)
    transform[:3, :3] = rotation(quaternion)
    transform[:3, 3] = position
    return transform


def inverse(transform: Array) -> Array:
    result = np.eye(4)
    result[:3, :3] = transform[:3, :3].T
    result[:3, 3] = -transform[:3, :3].T @ transform[:3, 3]
    return result


def yaw_of(transform: Array) -> float:
    """Where the x axis points, seen from above. Takes a rotation or a rigid transform."""
    return math.atan2(transform[1, 0], transform[0, 0])
