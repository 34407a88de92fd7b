"""A node that follows the estimator and the simulator from outside, to score the run."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Vector3Stamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import PointCloud2

from mhe_slam_ros.core.estimate import Estimate
from mhe_slam_ros.core.geometry import IDENTITY
from mhe_slam_ros.core.measurements import Pose
from mhe_slam_ros.io.results.tick_log import TickLog
from mhe_slam_ros.ros.conversions import PLANAR_AXES, to_seconds
from mhe_slam_ros.ros.inputs.queues import QUEUE_DEPTH, drain
from mhe_slam_ros.ros.outputs.outlets import LATCHED

_PARTS_OF_A_TICK = {
    "pose": PoseWithCovarianceStamped,
    "pose_bound": Vector3Stamped,
    "statistics": DiagnosticArray,
}


class Observer:
    """Starts and ends rclpy itself."""

    def __init__(self) -> None:
        self.ticks = TickLog()
        self.estimate: Estimate | None = None
        self.counts: dict[str, int] = {}
        self.truth: list[tuple[float, ...]] = []
        self.mapped = 0
        self._parts: defaultdict[float, dict[str, Any]] = defaultdict(dict)

        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.node = node = rclpy.create_node("mhe_slam_observer")
        for name, kind in _PARTS_OF_A_TICK.items():
            node.create_subscription(kind, f"mhe_slam/{name}", self._collector(name), QUEUE_DEPTH)
        node.create_subscription(PoseStamped, "ground_truth/pose", self._on_truth, QUEUE_DEPTH)
        node.create_subscription(PointCloud2, "mhe_slam/landmarks", self._on_map, LATCHED)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def listen(self, seconds: float) -> None:
        self._executor.spin_once(timeout_sec=seconds)

    def close(self) -> None:
        """On a busy machine the end of the run is still queued when the nodes have ended."""
        for subscription in self.node.subscriptions:
            drain(subscription)
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.try_shutdown()

    def _collector(self, name: str) -> Any:
        def collect(message: Any) -> None:
            stamp = to_seconds(message.header.stamp)
            self._parts[stamp][name] = message
            if len(self._parts[stamp]) == len(_PARTS_OF_A_TICK):
                self._on_tick(stamp, **self._parts.pop(stamp))

        return collect

    def _on_tick(self, stamp: float, pose: Any, pose_bound: Any, statistics: Any) -> None:
        status = statistics.status[0]
        figures = {each.key: float(each.value) for each in status.values}
        covariance = np.reshape(pose.pose.covariance, (6, 6))[np.ix_(PLANAR_AXES, PLANAR_AXES)]
        self.estimate = Estimate(
            stamp,
            *_planar(pose.pose.pose),
            covariance,
            bound_xy=pose_bound.vector.x,
            bound_theta=pose_bound.vector.y,
            theory_bound=pose_bound.vector.z,
            status=status.message,
            # Of these two the result folder keeps only how many landmarks were in view.
            map_T_odom=IDENTITY,
            in_view=range(int(figures.pop("in_view"))),
            informative=int(figures.pop("passed_gate")),
        )
        seconds = figures.pop("tick_ms") / 1e3
        self.counts = {name: int(count) for name, count in figures.items()}
        self.ticks.append(self.estimate, seconds, self.counts)

    def _on_truth(self, message: Any) -> None:
        self.truth.append((to_seconds(message.header.stamp), *_planar(message.pose)))

    def _on_map(self, cloud: Any) -> None:
        self.mapped = cloud.width


def _planar(pose: Any) -> Pose:
    return pose.position.x, pose.position.y, 2 * math.atan2(pose.orientation.z, pose.orientation.w)
