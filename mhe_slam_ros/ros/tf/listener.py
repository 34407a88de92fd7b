"""What is on tf. Import this only where tf2_ros is installed."""

from __future__ import annotations

import math
import time
from collections import defaultdict, deque
from functools import partial
from typing import Any

import tf2_ros
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.io.messages.frames import ancestors
from mhe_slam_ros.io.messages.tf_bytes import Joint, read_joints
from mhe_slam_ros.io.transforms import frame_name, rigid
from mhe_slam_ros.ros.conversions import joint_to_transform, to_seconds
from mhe_slam_ros.ros.inputs.queues import QUEUE_DEPTH, SENSOR_QOS, Polled, drain
from mhe_slam_ros.ros.tf.namespace import TF, TF_STATIC, follow_namespace
from mhe_slam_ros.ros.throttle import Throttle

_CACHE_SECONDS = 60
_SPARE_SAMPLES = 300  # kept of a joint that no lookup has needed yet
_OTHER_PARENT_MEMORY = 3.0  # s after its last transform for which another publisher counts as there
_NAMESPACE_PERIOD = 0.1
_SAME_STAMP = 1e-5  # s; a stamp in seconds does not resolve nanoseconds
_STATIC_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class TfListener:
    """Only joints that a lookup has needed are made into messages and reach tf2's buffer.

    Transforms into the odometry frame never do. They are ours, or show another publisher.
    """

    def __init__(self, node: Node, odom_frame: str) -> None:
        self.topic = TF
        self.own_stamps: deque[tuple[int, int]] = deque(maxlen=2 * QUEUE_DEPTH)
        self._node, self._odom = node, frame_name(odom_frame)
        self._buffer = tf2_ros.Buffer(Duration(seconds=_CACHE_SECONDS))
        self._parents: dict[str, str] = {}
        self._needed: set[str] = set()
        self._spare = defaultdict[str, deque[Joint]](lambda: deque(maxlen=_SPARE_SAMPLES))
        self._other_parent, self._other_until = "", -math.inf
        self._namespace_check = Throttle(_NAMESPACE_PERIOD)
        self._subscriptions = self._subscribe()

    def receive(self) -> None:
        if self._namespace_check.is_due():
            self._namespace_check.restart()
            if (topic := follow_namespace(self._node, self.topic)) != self.topic:
                self._move_to(topic)
        for subscription in self._subscriptions:
            drain(subscription)

    def parent_of(self, frame: str) -> str | None:
        return self._parents.get(frame)

    def other_parent_of_odom(self) -> str | None:
        """The parent that another publisher gives the odometry frame, if one does."""
        return self._other_parent if time.monotonic() < self._other_until else None

    def lookup(self, target: str, source: str, stamp: float) -> Array | None:
        """target_T_source at `stamp`, without waiting."""
        found = self._find(target, source, stamp)
        if found is None:
            found = self._find(target, source, 0.0)
            if found is None or abs(to_seconds(found.header.stamp) - stamp) > _SAME_STAMP:
                return None
        at, turn = found.transform.translation, found.transform.rotation
        return rigid((at.x, at.y, at.z), (turn.x, turn.y, turn.z, turn.w))

    def has_reached(self, target: str, source: str, stamp: float) -> bool:
        """Whether waiting is no more use: tf has this transform for `stamp`, or for a later one."""
        newest = self._find(target, source, 0.0)
        if newest is None:
            return False
        newest_stamp = to_seconds(newest.header.stamp)
        return newest_stamp == 0 or newest_stamp > stamp - _SAME_STAMP  # static ones have none

    def forget_time(self) -> None:
        """tf2 ignores what is much older than what it holds. Static transforms stay."""
        self._buffer.clear()
        self._spare.clear()

    def _find(self, target: str, source: str, stamp: float) -> Any:
        """A stamp of zero asks for the newest."""
        chain = ancestors(target, self.parent_of) | ancestors(source, self.parent_of)
        for frame in chain.keys() - self._needed:
            self._needed.add(frame)
            for joint in self._spare.pop(frame, ()):
                self._buffer.set_transform(joint_to_transform(joint), "tf")
        try:
            return self._buffer.lookup_transform(target, source, Time(seconds=stamp))
        except tf2_ros.TransformException:
            return None

    def _subscribe(self) -> list[Any]:
        static_topic = TF_STATIC if self.topic == TF else TF_STATIC.lstrip("/")
        subscribe = partial(
            self._node.create_subscription, TFMessage, callback_group=Polled(), raw=True
        )
        return [
            subscribe(static_topic, lambda data: self._take(data, is_static=True), _STATIC_QOS),
            subscribe(self.topic, lambda data: self._take(data, is_static=False), SENSOR_QOS),
        ]

    def _move_to(self, topic: str) -> None:
        """What the global tf has said was of another robot."""
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        self.topic, self._other_until = topic, -math.inf
        self._buffer = tf2_ros.Buffer(Duration(seconds=_CACHE_SECONDS))
        self._parents.clear()
        self._spare.clear()
        self._subscriptions = self._subscribe()
        name = self._node.resolve_topic_name(topic)
        self._node.get_logger().info(f"this robot's tf is on '{name}'")

    def _take(self, data: bytes, is_static: bool) -> None:
        try:
            joints = read_joints(data)
        except InputError as error:
            text = f"dropped a message on tf: {error}"
            self._node.get_logger().warning(text, throttle_duration_sec=30)
            return
        for joint in joints:
            if joint.child == self._odom:
                self._note_parent_of_odom(joint, is_static)
                continue
            self._parents[joint.child] = joint.parent
            if is_static:
                self._buffer.set_transform_static(joint_to_transform(joint), "tf")
            elif joint.child in self._needed:
                self._buffer.set_transform(joint_to_transform(joint), "tf")
            else:
                self._spare[joint.child].append(joint)

    def _note_parent_of_odom(self, joint: Joint, is_static: bool) -> None:
        if joint.stamp not in reversed(self.own_stamps):
            until = math.inf if is_static else time.monotonic() + _OTHER_PARENT_MEMORY
            self._other_parent, self._other_until = joint.parent, max(self._other_until, until)
