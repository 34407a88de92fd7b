"""Rotations and rigid transforms in 3D, from the fields of ROS messages."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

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
    return _from_quaternion(*quaternion).copy()


def rotation_from_rpy(roll: float, pitch: float, yaw: float) -> Array:
    """About the fixed x, y and z axes in turn, as in a URDF."""
    return _from_rpy(roll, pitch, yaw).copy()


# A mount's rotation is asked for with every message, and scipy takes some 40 µs for each.
@lru_cache(maxsize=256)
def _from_quaternion(*xyzw: float) -> Array:
    return Rotation.from_quat(xyzw).as_matrix()


@lru_cache(maxsize=16)
def _from_rpy(*angles: float) -> Array:
    return Rotation.from_euler("xyz", angles).as_matrix()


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
