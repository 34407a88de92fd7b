"""map to odom, such that a lookup of map to the base gives the estimate.

tf's own odometry completes that lookup, and need not be the odometry that the estimator reads:
often an EKF owns it. So the transform is worked out against tf's, at the stamp of each tick.
Import this only where tf2_ros is installed.
"""

from __future__ import annotations

import math
import time
from collections import deque
from dataclasses import replace
from typing import Any

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import quote
from mhe_slam_ros.core.estimate import Estimate
from mhe_slam_ros.core.geometry import aligning
from mhe_slam_ros.core.measurements import Pose
from mhe_slam_ros.io.messages.frames import ancestors, planar
from mhe_slam_ros.io.transforms import frame_name
from mhe_slam_ros.ros.conversions import to_header, to_transform
from mhe_slam_ros.ros.inputs.queues import QUEUE_DEPTH
from mhe_slam_ros.ros.tf.listener import TfListener

_DEPTH = 100  # as tf2_ros has it
_LONGEST_GAP = 0.12  # s of odometry with no tick, after which the transform is sent again


class MapToOdom:
    def __init__(self, node: Node, config: Config, tf: TfListener) -> None:
        self.config = config
        self._node, self._tf = node, tf
        frames = (config.map_frame, config.odom_frame, config.base_link_frame)
        self._map, self._odom, self._base = map(frame_name, frames)
        self._topic = tf.topic
        self._publisher: Any = None
        self._first_tick_at = math.inf
        self._waiting: deque[Estimate] = deque(maxlen=QUEUE_DEPTH)
        self._is_located = False
        self._map_T_odom: Pose | None = None
        self._newest_tick = self._aligned_at = self._sent_for = -math.inf
        self._keep_publisher()

    @property
    def tf_has_odometry(self) -> bool:
        return self._odom in ancestors(self._base, self._tf.parent_of)

    @property
    def is_waiting(self) -> bool:
        return bool(self._waiting)

    def add(self, estimate: Estimate) -> None:
        """Nothing is sent before the first pose that is known. After it, the best guess is."""
        self._is_located |= estimate.located
        if self._is_located:
            # tf's odometry is as late as the estimator's, so the transform goes by that clock.
            estimate = replace(estimate, stamp=estimate.stamp + self.config.odometry.delay)
            self._first_tick_at = min(self._first_tick_at, time.monotonic())
            self._newest_tick = estimate.stamp
            if self._aligned_at == -math.inf:
                self._aligned_at = estimate.stamp
            self._waiting.append(estimate)

    def broadcast(self, now: float | None) -> None:
        """`now` is the time that the estimator's odometry has reached."""
        self._keep_publisher()
        if self._publisher is None:
            self._waiting.clear()
            self._map_T_odom, self._aligned_at = None, -math.inf
        while self._waiting and self._can_align(self._waiting[0]):
            self._align(self._waiting.popleft())
        is_fresh = now is not None and now - self._aligned_at < self._patience()
        if now is not None and is_fresh and now - self._sent_for > _LONGEST_GAP:
            self._send(now)

    def forget_time(self) -> None:
        self._waiting.clear()
        self._map_T_odom = None
        self._newest_tick = self._aligned_at = self._sent_for = -math.inf

    def forget_location(self) -> None:
        self.forget_time()
        self._is_located = False

    def trouble(self) -> str | None:
        if not self.config.publish_tf:
            return None
        ours, parent = f"'{self._map}' to '{self._odom}'", self._tf.other_parent_of_odom()
        if parent == self._map:
            return (
                f"another node or a bag also broadcasts {ours}; "
                "stop it, or set 'publish_tf' to false"
            )
        if parent is not None:
            return (
                f"'{self._odom}' already has the parent {quote(parent)}, so {ours} is not "
                "broadcast; remove that transform, or set 'publish_tf' to false"
            )
        if self.tf_has_odometry and self._newest_tick - self._aligned_at > self._patience():
            return (
                f"tf has no '{self._odom}' to '{self._base}' at the odometry's stamps, so {ours} "
                "is not broadcast; check the node that publishes it, and its clock"
            )
        return None

    def _patience(self) -> float:
        return 1 / self.config.frequency + self.config.sensor_timeout

    def _can_align(self, estimate: Estimate) -> bool:
        if self.tf_has_odometry:
            return self._tf.has_reached(self._odom, self._base, estimate.stamp)
        return time.monotonic() - self._first_tick_at >= self.config.transform_timeout

    def _align(self, estimate: Estimate) -> None:
        """Where tf has no odometry at all, the estimator's is the only one."""
        map_T_odom = estimate.map_T_odom
        if self.tf_has_odometry:
            odom_T_base = self._tf.lookup(self._odom, self._base, estimate.stamp)
            if odom_T_base is None:
                return
            map_T_odom = aligning((estimate.x, estimate.y, estimate.theta), planar(odom_T_base))
        self._map_T_odom, self._aligned_at = map_T_odom, estimate.stamp
        if estimate.stamp > self._sent_for:
            self._send(estimate.stamp)

    def _send(self, stamp: float) -> None:
        if self._map_T_odom is None or self._tf.other_parent_of_odom() not in (None, self._map):
            return
        header = to_header(stamp + self.config.transform_time_offset, self._map)
        self._tf.own_stamps.append((header.stamp.sec, header.stamp.nanosec))
        transform = to_transform(header, self._odom, self._map_T_odom)
        self._publisher.publish(TFMessage(transforms=[transform]))
        self._sent_for = stamp

    def _keep_publisher(self) -> None:
        """One on the listener's topic, while `publish_tf` is set."""
        if self._publisher and (self._topic != self._tf.topic or not self.config.publish_tf):
            self._node.destroy_publisher(self._publisher)
            self._publisher = None
        if self.config.publish_tf and not self._publisher:
            self._topic = self._tf.topic
            self._publisher = self._node.create_publisher(TFMessage, self._topic, _DEPTH)
