"""One input topic: its type from the graph, its subscription, and how it has been doing."""

from __future__ import annotations

import copy
import importlib
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSCompatibility, qos_check_compatible

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.io.messages.tf_bytes import read_joints
from mhe_slam_ros.io.sensors import Source
from mhe_slam_ros.ros.conversions import joint_to_transform
from mhe_slam_ros.ros.inputs.queues import QUEUE_DEPTH, SENSOR_QOS, Polled, drain
from mhe_slam_ros.ros.runtime.parameters import QOS_OVERRIDES
from mhe_slam_ros.ros.tf.namespace import TF, follow_namespace

_TF_TYPE = "tf2_msgs/msg/TFMessage"
_ARRIVALS_KEPT = 30
_MISSED_MESSAGES = 3  # of a slow sensor, before it counts as quiet


class InputTopic:
    """Of a tf topic it takes the transforms that `is_wanted` picks by their parent and child."""

    def __init__(
        self, node: Node, source: Source, topic: str, is_wanted: Callable[[str, str], bool]
    ) -> None:
        self._is_wanted = is_wanted
        self.source, self.role = source, source.group
        self.inbox: deque[tuple[float, Any]] = deque()  # time of arrival, message
        self.received = self.refused = 0
        self.obstacle: str | None = None  # what keeps a publisher's messages away
        self.stamp_offset = 0.0  # of the last message, from the odometry
        self.refusal = ""  # why the last bad message was dropped
        self.refused_at = -math.inf
        self.overflowed_at = -math.inf
        self.heard_at = 0.0  # the time of the last message, by the node's clock
        self._looked_at = -math.inf
        self._node, self._topic = node, topic
        self._type_name = ""
        self._subscription: Any = None
        self._arrivals: deque[float] = deque(maxlen=_ARRIVALS_KEPT)
        try:
            self.name: str = node.resolve_topic_name(topic)
        except (RuntimeError, ValueError):
            raise InputError(
                f"parameter '{source.label}.topic' must be a topic name, not {quote(topic)}"
            ) from None
        # A node cannot subscribe to one topic with two types, and tf has a listener already.
        if self.role == "odometry" and not self.name.endswith(TF):
            self._subscribe("nav_msgs/msg/Odometry", Odometry)

    @property
    def is_connected(self) -> bool:
        return self._subscription is not None

    @property
    def is_tf(self) -> bool:
        return self._type_name == _TF_TYPE

    def discover(self) -> None:
        """Subscribe with the type that the publishers have, whenever they appear or change."""
        if (topic := follow_namespace(self._node, self._topic)) != self._topic:
            self._unsubscribe()
            self._topic, self.name = topic, self._node.resolve_topic_name(topic)
        publishers = self._node.get_publishers_info_by_topic(self.name)
        types = sorted({publisher.topic_type for publisher in publishers})
        self.obstacle = None
        if types and self._type_name not in types:
            self._change_type(types[0])
        elif len(types) > 1:
            self.obstacle = (
                f"'{self.name}' has publishers of several types ({', '.join(types)}), and only "
                f"{self._type_name} is read; give each a topic of its own"
            )
        if self._subscription is not None:
            for publisher in publishers:
                self._check_qos(publisher)

    def receive(self) -> None:
        if self._subscription is not None:
            if drain(self._subscription) >= QUEUE_DEPTH - 1:
                self.overflowed_at = time.monotonic()
            if self._arrivals and self._arrivals[-1] > self._looked_at:
                self.heard_at = self._node.get_clock().now().nanoseconds * 1e-9
        self._looked_at = time.monotonic()

    def refuse(self, cause: str) -> None:
        self.refusal, self.refused_at = cause, time.monotonic()
        self.refused += 1

    def silence(self) -> float:
        """Up to the last look: while the node is busy, messages may be waiting unseen."""
        return self._looked_at - self._arrivals[-1] if self._arrivals else math.inf

    def is_quiet(self, timeout: float) -> bool:
        arrivals = self._arrivals
        usual = (arrivals[-1] - arrivals[0]) / (len(arrivals) - 1) if len(arrivals) > 1 else 0.0
        return self.silence() > max(timeout, _MISSED_MESSAGES * usual)

    def rate(self) -> float:
        """Messages per second of late. It sinks while none comes."""
        if len(self._arrivals) < 2:
            return 0.0
        return (len(self._arrivals) - 1) / max(time.monotonic() - self._arrivals[0], 1e-6)

    def _on_message(self, message: Any) -> None:
        self.inbox.append((self._note_arrival(), message))

    def _on_tf(self, data: bytes) -> None:
        try:
            joints = read_joints(data)
        except InputError as error:
            self.refuse(str(error))
            return
        wanted = [joint for joint in joints if self._is_wanted(joint.parent, joint.child)]
        if wanted:
            transforms = [joint_to_transform(joint) for joint in wanted]
            self._on_message(self._subscription.msg_type(transforms=transforms))
        elif self.role != "odometry":  # to have no tag in view is no fault
            self._note_arrival()

    def _note_arrival(self) -> float:
        self._arrivals.append(time.monotonic())
        self.received += 1
        return self._arrivals[-1]

    def _change_type(self, type_name: str) -> None:
        package, _, name = type_name.replace("/", ".").rpartition(".")
        try:
            if not package.endswith(".msg"):  # the name comes from the network
                raise ImportError(package)
            message_type = getattr(importlib.import_module(package), name)
        except (ImportError, AttributeError):
            self.obstacle = (
                f"'{self.name}' has the type {type_name}, which is not installed here; "
                "source the workspace that holds it, and start the node again"
            )
            return
        self._unsubscribe()
        try:
            self._subscribe(type_name, message_type)
        except Exception as error:  # the middleware's, or a type built for another ROS
            self.obstacle = f"cannot subscribe to '{self.name}' as {type_name}: {quote(error, 200)}"

    def _subscribe(self, type_name: str, message_type: type) -> None:
        is_tf = type_name == _TF_TYPE
        self._subscription = self._node.create_subscription(
            message_type,
            self._topic,
            self._on_tf if is_tf else self._on_message,
            copy.copy(SENSOR_QOS),  # rclpy writes the overrides into it
            callback_group=Polled() if is_tf else None,
            qos_overriding_options=QOS_OVERRIDES,
            raw=is_tf,
        )
        self._type_name = type_name

    def _unsubscribe(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription, self._type_name = None, ""

    def _check_qos(self, publisher: Any) -> None:
        verdict, reason = qos_check_compatible(
            publisher.qos_profile, self._subscription.qos_profile
        )
        if verdict == QoSCompatibility.ERROR:
            cause = reason.split(";")[0].removeprefix("ERROR: ")
            self.obstacle = (
                f"incompatible QoS with {quote(publisher.node_name)} on '{self.name}': {cause}; "
                f"remove or change 'qos_overrides.{self.name}.subscription'"
            )
