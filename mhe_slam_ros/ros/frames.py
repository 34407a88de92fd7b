"""tf: the sensors' mounts in, map to odom out. Import this only where tf2_ros is installed."""

from __future__ import annotations

import math
import time
from collections import deque
from typing import Any

import tf2_ros
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import quote
from mhe_slam_ros.core.estimate import Estimate
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.io.transforms import frame_name, rigid
from mhe_slam_ros.ros.conversions import to_header, to_seconds, to_transform
from mhe_slam_ros.ros.inputs.queues import QUEUE_DEPTH, drain

_CACHE_SECONDS = 60
_RIVAL_MEMORY = 3.0  # s after its last transform for which another publisher counts as there


class _Listener(tf2_ros.TransformListener):
    """Also notes who else gives the odometry frame a parent."""

    def __init__(self, buffer: Any, node: Node, odom_frame: str) -> None:
        self.odom_frame = odom_frame
        self.own_stamps: deque[float] = deque(maxlen=2 * QUEUE_DEPTH)
        self.rival_parent = ""
        self.rival_until = -math.inf
        qos = QoSProfile(depth=QUEUE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        super().__init__(buffer, node, qos=qos)

    def callback(self, data: Any) -> None:
        self._note_rivals(data, time.monotonic() + _RIVAL_MEMORY)
        super().callback(data)

    def static_callback(self, data: Any) -> None:
        self._note_rivals(data, math.inf)
        super().static_callback(data)

    def _note_rivals(self, data: Any, until: float) -> None:
        """Transforms into the odometry frame stay out of the buffer: no mount needs them."""
        kept = []
        for each in data.transforms:
            if frame_name(each.child_frame_id) != self.odom_frame:
                kept.append(each)
            elif not self._is_own(each):
                self.rival_parent = frame_name(each.header.frame_id)
                self.rival_until = max(self.rival_until, until)
        data.transforms = kept

    def _is_own(self, transform: Any) -> bool:
        return to_seconds(transform.header.stamp) in reversed(self.own_stamps)


class Frames:
    def __init__(self, node: Node, config: Config) -> None:
        self._config = config
        self._map, self._odom = frame_name(config.map_frame), frame_name(config.odom_frame)
        self._buffer = tf2_ros.Buffer(Duration(seconds=_CACHE_SECONDS))
        self._listener = _Listener(self._buffer, node, self._odom)
        self._broadcaster = tf2_ros.TransformBroadcaster(node) if config.publish_tf else None

    def receive(self) -> None:
        drain(self._listener.tf_static_sub)
        drain(self._listener.tf_sub)

    def lookup(self, target: str, source: str, stamp: float) -> Array | None:
        """target_T_source at `stamp`, without waiting."""
        try:
            found = self._buffer.lookup_transform(target, source, Time(seconds=stamp)).transform
        except tf2_ros.TransformException:
            return None
        at, turn = found.translation, found.rotation
        return rigid((at.x, at.y, at.z), (turn.x, turn.y, turn.z, turn.w))

    def forget_time(self) -> None:
        """tf2 ignores what is much older than what it holds. Static transforms stay."""
        self._buffer.clear()

    def broadcast(self, estimate: Estimate) -> None:
        if self._broadcaster is None or self._rival() not in (None, self._map):
            return
        header = to_header(estimate.stamp + self._config.transform_time_offset, self._map)
        self._listener.own_stamps.append(to_seconds(header.stamp))
        self._broadcaster.sendTransform(to_transform(header, self._odom, estimate.map_T_odom))

    def trouble(self) -> str | None:
        parent = self._rival()
        if self._broadcaster is None or parent is None:
            return None
        if parent == self._map:
            return (
                f"another node or a bag also broadcasts '{self._map}' to '{self._odom}'; "
                "stop it, or set 'publish_tf' to false"
            )
        return (
            f"'{self._odom}' already has the parent {quote(parent)}, so '{self._map}' to "
            f"'{self._odom}' is not broadcast; remove that transform, or set 'publish_tf' to false"
        )

    def _rival(self) -> str | None:
        listener = self._listener
        return listener.rival_parent if time.monotonic() < listener.rival_until else None
