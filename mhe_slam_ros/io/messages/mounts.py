"""Where each sensor sits on the base: by a parameter, by tf, or else at the base's origin."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.limits import MAX_MAGNITUDE
from mhe_slam_ros.core.measurements import Array, Pose
from mhe_slam_ros.io.messages.detections import Detections
from mhe_slam_ros.io.messages.notes import Notes
from mhe_slam_ros.io.sensors import Source
from mhe_slam_ros.io.transforms import (
    Lookup,
    body_R_optical,
    frame_name,
    inverse,
    rotation_from_rpy,
    yaw_of,
)

_POINTS_DOWN = -0.7  # the height of a unit vector that is within 45 degrees of straight down


class Placement(NamedTuple):
    """A landmark sensor as a level, planar one at the same spot."""

    level_R_sensor: Array
    mount: Pose | None


class Mounts:
    def __init__(self, config: Config, lookup: Lookup | None, notes: Notes) -> None:
        self._lookup = lookup
        self._notes = notes
        self._base = frame_name(config.base_link_frame)
        self._fixed_frames = (frame_name(config.map_frame), frame_name(config.odom_frame))
        self._odometry_child: tuple[str, Array] | None = None

    def base_T_sensor(self, frame: str, stamp: float, parameter: str) -> Array | None:
        """From tf; None for the base itself. `parameter` is what the user can set instead."""
        frame = frame_name(frame)
        if frame in ("", self._base):
            return None
        if self._lookup is None:
            self._notes.warn(
                f"there is no tf to give the transform from {quote(frame)} to '{self._base}', so "
                f"that sensor is taken to sit at the base, facing forward; set '{parameter}'"
            )
            return None
        transform = self._from_tf(frame, stamp)
        if transform is None:
            raise InputError(
                f"tf has no transform from {quote(frame)} to '{self._base}'; publish it, or set "
                f"'{parameter}' or 'base_link_frame'"
            )
        return transform

    def child_T_base(self, child: str, stamp: float) -> Array | None:
        """For odometry of another frame of the robot. Nothing runs without odometry, so a
        missing transform does not stop it; most often the child is right below the base."""
        child = frame_name(child)
        if child in ("", self._base):
            return None
        if self._odometry_child and self._odometry_child[0] == child:
            return self._odometry_child[1]
        transform = self._from_tf(child, stamp)
        if transform is None:
            self._notes.warn(
                f"the odometry is of {quote(child)}, and there is no transform from it to "
                f"'{self._base}'; they are taken to coincide ('base_link_frame')"
            )
            return None
        self._odometry_child = child, inverse(transform)
        return self._odometry_child[1]

    def place(self, source: Source, detections: Detections, stamp: float) -> Placement:
        frame = frame_name(detections.frame)
        if frame in self._fixed_frames and frame != self._base:
            raise InputError(
                f"the detections are in the fixed frame {quote(frame)}; they must be in the frame "
                f"of their sensor, or in '{self._base}'"
            )
        transform = None
        if source.config.landmarks.mount is None:
            transform = detections.base_T_sensor
            if transform is None:
                transform = self.base_T_sensor(frame, stamp, source.parameter("mount"))
        if transform is None:
            return Placement(self._stated_axes(source, detections), None)

        base_R_sensor = transform[:3, :3]
        optical = "optical" in frame or base_R_sensor[2, 1] < _POINTS_DOWN
        stated_in_message = detections.base_T_sensor is not None
        base_R_body = base_R_sensor
        if optical and not stated_in_message:
            base_R_body = base_R_sensor @ body_R_optical.T
        yaw = yaw_of(base_R_body)
        # Bearings and planar points count from straight ahead, whatever the frame's axes.
        base_R_data = base_R_sensor if "z" in detections.columns else base_R_body
        return Placement(
            rotation_from_rpy(0.0, 0.0, -yaw) @ base_R_data,
            (float(transform[0, 3]), float(transform[1, 3]), yaw),
        )

    def _stated_axes(self, source: Source, detections: Detections) -> Array:
        """A planar mount does not say which axis points forward; parameters or the name do."""
        axes, columns = source.config.landmarks.axes, detections.columns
        tilt = rotation_from_rpy(0.0, source.config.landmarks.tilt, 0.0)
        if "z" not in columns or axes == "body":
            return tilt
        if axes == "optical" or detections.from_camera or "optical" in detections.frame:
            return tilt @ body_R_optical
        if (columns["z"] > np.maximum(np.abs(columns["x"]), np.abs(columns["y"]))).all():
            self._notes.warn(
                f"detections in {quote(detections.frame)} lie mostly along z, as a camera's do, "
                f"but x is taken as forward; set '{source.parameter('axes')}' to optical or body"
            )
        return tilt

    def _from_tf(self, frame: str, stamp: float) -> Array | None:
        transform = self._lookup(self._base, frame, stamp) if self._lookup else None
        if transform is None or not (np.abs(transform) <= MAX_MAGNITUDE).all():
            return None
        return transform
