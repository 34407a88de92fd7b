"""The estimate as other navigation software takes it: `~/odometry` and `~/fix`."""

from __future__ import annotations

import math

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix, NavSatStatus

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.estimate import Estimate
from mhe_slam_ros.core.geometry import between, wrap
from mhe_slam_ros.core.measurements import Pose
from mhe_slam_ros.io.geodesy import Datum
from mhe_slam_ros.io.transforms import frame_name
from mhe_slam_ros.ros.conversions import HUGE_VARIANCE, to_covariance, to_header, to_pose
from mhe_slam_ros.ros.inputs.queues import QUEUE_DEPTH


class NavigationOutputs:
    def __init__(self, node: Node, config: Config) -> None:
        self._map, self._base = frame_name(config.map_frame), frame_name(config.base_link_frame)
        self._period = 1 / config.frequency
        self._odometry_scales = config.odometry.scale_xy, config.odometry.scale_theta
        noise = config.odometry
        variances = np.square([noise.sigma_xy, noise.sigma_xy, noise.sigma_theta])
        self._twist_covariance = to_covariance(np.diag(variances) / self._period)
        self._last: tuple[float, Pose, int] | None = None
        self._odometry = node.create_publisher(Odometry, "~/odometry", QUEUE_DEPTH)
        self._fix = node.create_publisher(NavSatFix, "~/fix", QUEUE_DEPTH)

    def publish(self, estimate: Estimate, odometry_jumps: int, datum: Datum | None) -> None:
        twist = self._twist(estimate, odometry_jumps)
        if self._odometry.get_subscription_count():
            self._odometry.publish(self._to_odometry(estimate, twist))
        if datum and self._fix.get_subscription_count():
            self._fix.publish(self._to_fix(estimate, datum))

    def _twist(self, estimate: Estimate, jumps: int) -> Pose | None:
        """The odometry's over the last tick, so that a correction of the pose is no velocity."""
        odom_T_base = between(estimate.map_T_odom, (estimate.x, estimate.y, estimate.theta))
        last, self._last = self._last, (estimate.stamp, odom_T_base, jumps)
        if not last or last[2] != jumps or not 0 < estimate.stamp - last[0] < 1.5 * self._period:
            return None
        duration, (x, y, theta) = estimate.stamp - last[0], last[1]
        turn = wrap(odom_T_base[2] - theta)
        forward, left, _ = between((x, y, theta + turn / 2), odom_T_base)
        per_metre, per_radian = (scale * duration for scale in self._odometry_scales)
        return forward / per_metre, left / per_metre, turn / per_radian

    def _to_odometry(self, estimate: Estimate, twist: Pose | None) -> Odometry:
        message = Odometry(header=to_header(estimate.stamp, self._map), child_frame_id=self._base)
        message.pose.pose = to_pose((estimate.x, estimate.y, estimate.theta))
        message.pose.covariance = to_covariance(estimate.covariance)
        if twist is None:
            message.twist.covariance = to_covariance(HUGE_VARIANCE * np.eye(3))
        else:
            linear, angular = message.twist.twist.linear, message.twist.twist.angular
            linear.x, linear.y, angular.z = map(float, twist)
            message.twist.covariance = self._twist_covariance
        return message

    def _to_fix(self, estimate: Estimate, datum: Datum) -> NavSatFix:
        import pymap3d  # only robots with GPS pay for the import

        message = NavSatFix(header=to_header(estimate.stamp, self._base))
        place = pymap3d.enu2geodetic(estimate.x, estimate.y, 0.0, *datum)
        message.latitude, message.longitude, message.altitude = *map(float, place[:2]), math.nan
        located = estimate.located
        message.status.status = NavSatStatus.STATUS_FIX if located else NavSatStatus.STATUS_NO_FIX
        covariance = HUGE_VARIANCE * np.eye(3)  # east, north, and up, which is not estimated
        if np.isfinite(estimate.covariance).all():
            covariance[:2, :2] = estimate.covariance[:2, :2]
        message.position_covariance = covariance.ravel()
        message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_KNOWN
        return message
