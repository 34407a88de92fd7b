"""The fixes of one source: a pose, or a GPS position."""

from __future__ import annotations

import math
from typing import Any

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Array, Fix
from mhe_slam_ros.io import geodesy, transforms
from mhe_slam_ros.io.delays import Delays
from mhe_slam_ros.io.messages import covariance
from mhe_slam_ros.io.messages.fields import checked_stamp, seconds
from mhe_slam_ros.io.messages.mounts import Mounts
from mhe_slam_ros.io.sensors import Source


class NoGpsFix(InputError):
    """The receiver works, but does not know where it is."""


class FixReader:
    def __init__(self, source: Source, mounts: Mounts) -> None:
        self.source = source
        self._stated, self._mounts = source.config.pose, mounts
        self._lead = Delays(source.config).lead(Fix)
        self._remedy = f"set '{source.parameter('fuse')}' to position"

    def gps(
        self, message: Any, received: float | None, datum: geodesy.Datum | None
    ) -> tuple[Fix, geodesy.Datum]:
        """The fix, and the datum that it is about: its own place, if there was none."""
        latitude, longitude = float(message.latitude), float(message.longitude)
        # Receivers that are still searching also say so with NaN, or with zero for both.
        searching = math.isnan(latitude + longitude) or latitude == longitude == 0
        if message.status.status < 0 or searching:
            raise NoGpsFix("the GPS receiver has no fix")
        if not geodesy.is_on_earth(latitude, longitude, 0.0):
            raise InputError(f"latitude {latitude:g}, longitude {longitude:g} is not on Earth")
        if self._stated.fuse == "heading":
            raise InputError(f"a NavSatFix has no heading; {self._remedy}")
        stamp = checked_stamp(seconds(message.header), received)
        base_T_antenna = self._base_T_fix(message.header.frame_id, stamp)
        known = message.position_covariance_type != 0
        sigma = covariance.position_sigma(message.position_covariance) if known else None

        place = (latitude, longitude, float(message.altitude))
        if not geodesy.is_on_earth(*place):  # a 2D fix has no altitude
            place = (latitude, longitude, datum[2] if datum else 0.0)
        datum = datum or place
        east, north = geodesy.east_north(place, datum)
        mount, sensor = _lever(base_T_antenna), self.source.name or None
        return Fix(stamp, east, north, sigma_xy=sigma, mount=mount, sensor=sensor), datum

    def pose(self, message: Any, received: float | None) -> Fix:
        stamp, fuse = checked_stamp(seconds(message.header), received), self._stated.fuse
        pose = getattr(message.pose, "pose", message.pose)
        reported = getattr(message.pose, "covariance", [0.0] * 36)
        base_T_sensor = self._base_T_fix(getattr(message, "child_frame_id", ""), stamp)
        fix = Fix(stamp, mount=_lever(base_T_sensor), sensor=self.source.name or None)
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
            raise InputError(f"{error}; with no heading, {self._remedy}") from None
        if base_T_sensor is not None:
            map_R_base = map_R_base @ base_T_sensor[:3, :3].T
        return fix._replace(theta=transforms.yaw_of(map_R_base), sigma_theta=sigma_theta)

    def _base_T_fix(self, frame: str, stamp: float) -> Array | None:
        if self._stated.mount is not None:
            return None
        return self._mounts.base_T_sensor(frame, stamp - self._lead, self.source.parameter("mount"))


def _lever(base_T_sensor: Array | None) -> tuple[float, float, float] | None:
    """The mount of a fix. It needs no angle, since the fix's heading is turned to the base's."""
    if base_T_sensor is None:
        return None
    return float(base_T_sensor[0, 3]), float(base_T_sensor[1, 3]), 0.0
