"""What the estimator node publishes, but for tf and the diagnostics."""

from __future__ import annotations

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3, Vector3Stamped
from nav_msgs.msg import Path
from numpy.typing import NDArray
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.estimate import Estimate, Landmarks
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.io.cloud_ids import cloud_number
from mhe_slam_ros.io.transforms import frame_name
from mhe_slam_ros.ros.conversions import to_cloud, to_covariance, to_header, to_pose, to_values
from mhe_slam_ros.ros.inputs.queues import QUEUE_DEPTH
from mhe_slam_ros.ros.live import LiveEstimator
from mhe_slam_ros.ros.outputs import markers
from mhe_slam_ros.ros.outputs.outlets import Outlet, Trail

_MAP_PERIOD = 0.5
_PATH_PERIOD = 0.5
_MARKER_PERIOD = 0.2


class Outputs:
    def __init__(self, node: Node, config: Config, live: LiveEstimator) -> None:
        self._live = live
        self._frame = frame_name(config.map_frame)
        self._stamp = 0.0
        self.trail = Trail(self._frame, config.path_length)
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "~/pose", QUEUE_DEPTH)
        self._bound = node.create_publisher(Vector3Stamped, "~/pose_bound", QUEUE_DEPTH)
        self._figures = node.create_publisher(DiagnosticArray, "~/statistics", QUEUE_DEPTH)
        self._path = Outlet(node, Path, "~/path", _PATH_PERIOD)
        self._cloud = Outlet(node, PointCloud2, "~/landmarks", _MAP_PERIOD)
        self._markers = Outlet(node, MarkerArray, "~/markers", _MARKER_PERIOD)

    def publish_tick(self, estimate: Estimate) -> None:
        pose = (estimate.x, estimate.y, estimate.theta)
        self._stamp = estimate.stamp
        self.trail.add(estimate.stamp, pose)
        if self._pose.get_subscription_count():
            message = PoseWithCovarianceStamped(header=self._header())
            message.pose.pose = to_pose(pose)
            message.pose.covariance = to_covariance(estimate.covariance)
            self._pose.publish(message)
        if self._bound.get_subscription_count():
            x, y, z = map(float, (estimate.bound_xy, estimate.bound_theta, estimate.theory_bound))
            self._bound.publish(
                Vector3Stamped(header=self._header(), vector=Vector3(x=x, y=y, z=z))
            )
        if self._figures.get_subscription_count():
            self._figures.publish(self._statistics(estimate))

    def publish_the_rest(self) -> None:
        live = self._live
        self._path.offer(self.trail.version, lambda: self.trail.message(self._stamp))
        self._cloud.offer(
            live.map_version, lambda: landmark_cloud(self._header(), live.landmarks())
        )
        self._markers.offer((live.map_version, live.ticks), self._draw)

    def _header(self) -> Header:
        return to_header(self._stamp, self._frame)

    def _statistics(self, estimate: Estimate) -> DiagnosticArray:
        figures = {
            "in_view": len(estimate.in_view),
            "passed_gate": estimate.informative,
            "tick_ms": 1e3 * self._live.tick_seconds[-1],
        }
        values = to_values(figures | self._live.counts())
        status = DiagnosticStatus(name="tick", message=estimate.status, values=values)
        return DiagnosticArray(header=self._header(), status=[status])

    def _draw(self) -> MarkerArray:
        live = self._live
        return markers.draw(self._header(), live.landmarks(), live.estimate, live.mount)


def landmark_cloud(header: Header, landmarks: Landmarks) -> PointCloud2:
    """RViz reads float32 only, so each bound grows by what rounding does to its position."""
    rows = np.flatnonzero(landmarks.status == "mapped")
    positions = landmarks.positions[rows].astype(np.float32)
    rounding = np.hypot(*(positions - landmarks.positions[rows]).T)
    numbers = [cloud_number(landmarks.ids[row]) for row in rows.tolist()]
    return to_cloud(
        header,
        {
            "x": positions[:, 0],
            "y": positions[:, 1],
            "z": np.zeros(len(rows), np.float32),
            "id": np.array(numbers, np.int32),
            "bound": _rounded_up(landmarks.bounds[rows] + rounding),
            "theory_bound": _rounded_up(landmarks.theory_bounds[rows] + rounding),
            "informativity": landmarks.informativity[rows].astype(np.int32),
        },
    )


def _rounded_up(values: Array) -> NDArray[np.float32]:
    with np.errstate(over="ignore"):
        return np.nextafter(values.astype(np.float32), np.float32(np.inf))
