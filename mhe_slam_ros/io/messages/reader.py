"""The one reader of messages, for live topics and for bags."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mhe_slam_ros.core.config import Config, named
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.geometry import wrap
from mhe_slam_ros.core.measurements import Array, Heading, Measurement, Odometry
from mhe_slam_ros.io import geodesy, transforms
from mhe_slam_ros.io.delays import Delays
from mhe_slam_ros.io.messages import covariance, tf_tags
from mhe_slam_ros.io.messages.fields import checked_stamp, describe, seconds
from mhe_slam_ros.io.messages.fixes import FixReader
from mhe_slam_ros.io.messages.frames import ParentOf, ancestors, planar
from mhe_slam_ros.io.messages.mounts import Mounts
from mhe_slam_ros.io.messages.notes import Notes
from mhe_slam_ros.io.messages.sightings import SightingReader
from mhe_slam_ros.io.sensors import Source, landmark_sources, pose_sources

_MAX_LEAN = math.radians(60)  # no wheeled robot leans further; its IMU's mount is unknown


class MessageReader:
    """Each method turns one message into measurements, or raises `InputError` for a bad one.

    `received` is when the message arrived, on the clock of the stamps. It stands in for the stamp
    of detections that have no header. `warnings` only grows, and says each thing once.
    `parent_of` tells which transform on a tf topic is the odometry, where that ends above the base.
    All GPS receivers share `datum`.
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
        self._imu_lead = Delays(config).lead(Heading)  # a moving mount is looked up on tf's clock
        notes = Notes()
        self._mounts = mounts = Mounts(config, lookup, notes)
        self._fixes = {name: FixReader(each, mounts) for name, each in pose_sources(config).items()}
        self._sightings = {
            name: SightingReader(each, mounts, notes)
            for name, each in landmark_sources(config).items()
        }
        self.counts, self.warnings = notes.counts, notes.warnings

    def read(self, source: Source, message: Any, received: float) -> list[Measurement]:
        if source.group == "landmarks":
            return self.observations(message, received, source.name)
        if source.group == "pose":
            return self.fix(message, received, source.name)
        return (self.odometry if source.group == "odometry" else self.heading)(message, received)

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

    def fix(
        self, message: Any, received: float | None = None, sensor: str = ""
    ) -> list[Measurement]:
        reader = named.pick(self._fixes, sensor, "pose")
        if not reader.source.is_used:
            return []
        with _expecting("PoseStamped, PoseWithCovarianceStamped, Odometry or NavSatFix", message):
            if not hasattr(message, "latitude"):
                return [reader.pose(message, received)]
            fix, self.datum = reader.gps(message, received, self.datum)
            return [fix]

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

    def observations(
        self, message: Any, received: float | None = None, sensor: str = ""
    ) -> list[Measurement]:
        reader = named.pick(self._sightings, sensor, "landmarks")
        with _expecting("a list of detections", message):
            return reader.read(message, received)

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

    def _base_R_imu(self, frame: str, stamp: float) -> Array:
        if self._config.heading.mount_rpy is not None:
            return transforms.rotation_from_rpy(*self._config.heading.mount_rpy)
        base_T_imu = self._mounts.base_T_sensor(frame, stamp - self._imu_lead, "heading.mount_rpy")
        return np.eye(3) if base_T_imu is None else base_T_imu[:3, :3]


@contextmanager
def _expecting(wanted: str, message: Any) -> Iterator[None]:
    """A message of another type lacks the fields, or has other things in them."""
    try:
        yield
    except InputError:
        raise
    except (AttributeError, TypeError, IndexError, ValueError):
        raise InputError(f"expected {wanted}, not {describe(message)}") from None
