"""The one reader of messages, for live topics and for bags."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress
from typing import Any

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.geometry import wrap
from mhe_slam_ros.core.measurements import Array, Fix, Heading, Measurement, Observations, Odometry
from mhe_slam_ros.io import geodesy, transforms
from mhe_slam_ros.io.delays import Delays
from mhe_slam_ros.io.messages import cloud, covariance, tf_tags
from mhe_slam_ros.io.messages.detections import Detections, project
from mhe_slam_ros.io.messages.detectors import DetectorReader
from mhe_slam_ros.io.messages.fields import checked_stamp, describe, seconds
from mhe_slam_ros.io.messages.frames import ParentOf, ancestors, planar
from mhe_slam_ros.io.messages.mounts import Mounts
from mhe_slam_ros.io.messages.notes import Notes

_MAX_LEAN = math.radians(60)  # no wheeled robot leans further; its IMU's mount is unknown


class NoGpsFix(InputError):
    """The receiver works, but does not know where it is."""


class MessageReader:
    """Each method turns one message into measurements, or raises `InputError` for a bad one.

    `received` is when the message arrived, on the clock of the stamps. It stands in for the stamp
    of detections that have no header. `warnings` only grows, and says each thing once.
    `parent_of` tells which transform on a tf topic is the odometry, where that ends above the base.
    """

    def __init__(
        self,
        config: Config,
        lookup: transforms.Lookup | None,
        datum: geodesy.Datum | None = None,
        parent_of: ParentOf = lambda frame: None,
    ) -> None:
        self.datum = geodesy.choose_datum(config.pose.datum, datum)
        self._config = config
        self._parent_of = parent_of
        self._leads = Delays(config).leads  # a moving mount is looked up on tf's clock
        self._notes = Notes()
        self._mounts = Mounts(config, lookup, self._notes)
        self._detectors = DetectorReader(config.landmarks, self._notes)
        self.counts = self._notes.counts
        self.warnings = self._notes.warnings

    def odometry(self, message: Any, received: float | None = None) -> list[Measurement]:
        with _expecting("nav_msgs/Odometry or tf", message):
            if not tf_tags.is_tf(message):
                pose = message.pose.pose
                return [self._odometry(message, pose.position, pose.orientation, received)]
            return [
                self._odometry(each, each.transform.translation, each.transform.rotation, received)
                for each in message.transforms
                if self.is_odometry(each.header.frame_id, each.child_frame_id)
            ]

    def is_odometry(self, parent: str, child: str) -> bool:
        """Whether this transform on tf leads from the odometry frame towards the base."""
        config, name = self._config, transforms.frame_name
        if name(parent) != name(config.odom_frame):
            return False
        return name(child) in ancestors(name(config.base_link_frame), self._parent_of)

    def fix(self, message: Any, received: float | None = None) -> list[Measurement]:
        if self._config.pose.fuse == "none":
            return []
        with _expecting("PoseStamped, PoseWithCovarianceStamped, Odometry or NavSatFix", message):
            if hasattr(message, "latitude"):
                return [self._gps_fix(message, received)]
            return [self._pose_fix(message, checked_stamp(seconds(message.header), received))]

    def heading(self, message: Any, received: float | None = None) -> list[Measurement]:
        with _expecting("sensor_msgs/Imu", message):
            stamp = checked_stamp(seconds(message.header), received)
            variances = [float(message.orientation_covariance[index]) for index in (0, 4, 8)]
            if variances[0] == -1:
                raise InputError("the IMU gives no orientation; use the output of an IMU filter")
            world_R_imu = transforms.rotation(transforms.quaternion_of(message.orientation))
            frame = message.header.frame_id
        base_R_imu = self._base_R_imu(frame, stamp)
        world_R_base = world_R_imu @ base_R_imu.T
        if world_R_base[2, 2] < math.cos(_MAX_LEAN):
            raise InputError(
                f"by the IMU the robot is not upright: the transform from {quote(frame)} to "
                f"'{self._config.base_link_frame}' is missing or wrong; set 'heading.mount_rpy'"
            )
        sigma = covariance.sigma(variances[int(np.abs(base_R_imu[2]).argmax())])
        if covariance.says_unmeasured(sigma):
            raise InputError("the IMU's covariance says that it does not measure the heading")
        theta = transforms.yaw_of(world_R_base) + self._config.heading.offset
        return [Heading(stamp, wrap(theta), sigma)]

    def observations(self, message: Any, received: float | None = None) -> list[Measurement]:
        with _expecting("a list of detections", message):
            if cloud.is_cloud(message):
                groups = cloud.read_cloud(message, self._config.landmarks)
            elif tf_tags.is_tf(message):
                groups = tf_tags.read_tags(message, self._config)
            else:
                groups = self._detectors.read(message)
            seen = [self._observe(detections, received) for detections in groups]
        return sorted((each for each in seen if each.ids), key=lambda each: each.stamp)

    def _odometry(
        self, stamped: Any, position: Any, orientation: Any, received: float | None
    ) -> Odometry:
        stamp = checked_stamp(seconds(stamped.header), received)
        odom_T_base = transforms.rigid(
            transforms.point_of(position), transforms.quaternion_of(orientation)
        )
        child_T_base = self._mounts.child_T_base(stamped.child_frame_id, stamp)
        if child_T_base is not None:
            odom_T_base = odom_T_base @ child_T_base
        return Odometry(stamp, *planar(odom_T_base))

    def _gps_fix(self, message: Any, received: float | None) -> Fix:
        latitude, longitude = float(message.latitude), float(message.longitude)
        # Receivers that are still searching also say so with NaN, or with zero for both.
        searching = math.isnan(latitude + longitude) or latitude == longitude == 0
        if message.status.status < 0 or searching:
            raise NoGpsFix("the GPS receiver has no fix")
        if not geodesy.is_on_earth(latitude, longitude, 0.0):
            raise InputError(f"latitude {latitude:g}, longitude {longitude:g} is not on Earth")
        if self._config.pose.fuse == "heading":
            raise InputError("a NavSatFix has no heading; set 'pose.fuse' to position")
        stamp = checked_stamp(seconds(message.header), received)
        base_T_antenna = self._base_T_fix(message.header.frame_id, stamp)
        known = message.position_covariance_type != 0
        sigma = covariance.position_sigma(message.position_covariance) if known else None

        place = (latitude, longitude, float(message.altitude))
        if not geodesy.is_on_earth(*place):  # a 2D fix has no altitude
            place = (latitude, longitude, self.datum[2] if self.datum else 0.0)
        self.datum = self.datum or place
        east, north = geodesy.east_north(place, self.datum)
        return Fix(stamp, east, north, sigma_xy=sigma, mount=_lever(base_T_antenna))

    def _pose_fix(self, message: Any, stamp: float) -> Fix:
        fuse = self._config.pose.fuse
        pose = getattr(message.pose, "pose", message.pose)
        reported = getattr(message.pose, "covariance", [0.0] * 36)
        base_T_sensor = self._base_T_fix(getattr(message, "child_frame_id", ""), stamp)
        fix = Fix(stamp, mount=_lever(base_T_sensor))
        if fuse != "heading":
            x, y, _ = transforms.point_of(pose.position)
            fix = fix._replace(x=x, y=y, sigma_xy=covariance.position_sigma(reported))

        sigma_theta = covariance.sigma(float(reported[35]))
        if fuse == "heading" and covariance.says_unmeasured(sigma_theta):
            raise InputError("the fix's covariance says that it does not measure the heading")
        if fuse == "position" or covariance.says_unmeasured(sigma_theta):
            return fix
        try:
            map_R_base = transforms.rotation(transforms.quaternion_of(pose.orientation))
        except InputError as error:
            raise InputError(f"{error}; with no heading, set 'pose.fuse' to position") from None
        if base_T_sensor is not None:
            map_R_base = map_R_base @ base_T_sensor[:3, :3].T
        return fix._replace(theta=transforms.yaw_of(map_R_base), sigma_theta=sigma_theta)

    def _base_T_fix(self, frame: str, stamp: float) -> Array | None:
        if self._config.pose.mount is not None:
            return None
        return self._mounts.base_T_sensor(frame, stamp - self._leads[Fix], "pose.mount")

    def _base_R_imu(self, frame: str, stamp: float) -> Array:
        if self._config.heading.mount_rpy is not None:
            return transforms.rotation_from_rpy(*self._config.heading.mount_rpy)
        base_T_imu = self._mounts.base_T_sensor(
            frame, stamp - self._leads[Heading], "heading.mount_rpy"
        )
        return np.eye(3) if base_T_imu is None else base_T_imu[:3, :3]

    def _observe(self, detections: Detections, received: float | None) -> Observations:
        stamp = detections.stamp
        if stamp is None:
            if received is None:
                raise InputError("the detections have no header, and so no stamp")
            self._notes.warn("the detections have no header, so their time of arrival is used")
            stamp = received
        stamp = checked_stamp(stamp, received)
        placement = self._mounts.place(detections, stamp - self._leads[Observations])
        values = project(detections.columns, placement.level_R_sensor, self._config.landmarks.model)

        measured = ~np.isnan(values).any(axis=1)
        keep = measured & np.array([id is not None for id in detections.ids], dtype=bool)
        if measured.any() and not keep.any():
            raise InputError("no detection has an ID: each is empty or -1 ('landmarks.fields.id')")
        self._notes.skip(int((~measured).sum()), "the position, bearing or range is NaN or void")
        self._notes.skip(int((measured & ~keep).sum()), "the ID is empty or -1")
        ids = [id for id in compress(detections.ids, keep.tolist()) if id is not None]
        return Observations(stamp, ids, values[keep], placement.mount)


def _lever(base_T_sensor: Array | None) -> tuple[float, float, float] | None:
    """The mount of a fix. It needs no angle, since the fix's heading is turned to the base's."""
    if base_T_sensor is None:
        return None
    return float(base_T_sensor[0, 3]), float(base_T_sensor[1, 3]), 0.0


@contextmanager
def _expecting(wanted: str, message: Any) -> Iterator[None]:
    """A message of another type lacks the fields, or has other things in them."""
    try:
        yield
    except InputError:
        raise
    except (AttributeError, TypeError, IndexError, ValueError):
        raise InputError(f"expected {wanted}, not {describe(message)}") from None
