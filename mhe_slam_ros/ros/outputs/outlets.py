"""Publishers of big messages, which are built only for a subscriber and only now and then."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from nav_msgs.msg import Path
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from mhe_slam_ros.ros.conversions import to_header, to_pose_stamped
from mhe_slam_ros.ros.throttle import Throttle

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

_REPEAT_PERIOD = 3.0  # for a best-effort subscriber that missed the last message
_PATH_SPACING = 0.02  # m


class Outlet:
    """A latched topic that never hands a new subscriber an outdated message."""

    def __init__(self, node: Node, message_type: type, topic: str, period: float) -> None:
        self._node = node
        self._create = lambda: node.create_publisher(message_type, topic, LATCHED)
        self._publisher = self._create()
        self._throttle = Throttle(period)
        self._sent: object = None
        self._sent_at = -math.inf
        self._audience = 0

    def offer(self, version: object, build: Callable[[], Any]) -> None:
        """`version` changes whenever `build` would give another message."""
        if not self._throttle.is_due():
            return
        audience, before = self._publisher.get_subscription_count(), self._audience
        self._audience = audience
        if audience == 0:
            if self._sent not in (None, version):
                self._withdraw()
        elif audience > before or version != self._sent or self._age() > _REPEAT_PERIOD:
            with self._throttle.working():
                self._publisher.publish(build())
            self._sent, self._sent_at = version, time.monotonic()

    def _age(self) -> float:
        return time.monotonic() - self._sent_at

    def _withdraw(self) -> None:
        """Only the end of its publisher takes a latched message back."""
        outdated, self._publisher = self._publisher, self._create()
        self._node.destroy_publisher(outdated)
        self._sent = None


class Trail:
    """The newest poses of a path. A robot that stands still adds none."""

    def __init__(self, frame: str, length: int) -> None:
        self.version = 0
        self._frame = frame
        self._new: deque[tuple[float, Sequence[float]]] = deque(maxlen=length)
        self._built: deque[Any] = deque(maxlen=length)
        self._last: Sequence[float] | None = None

    def add(self, stamp: float, pose: Sequence[float]) -> None:
        if self._last is None or math.dist(pose[:2], self._last[:2]) >= _PATH_SPACING:
            self._new.append((stamp, pose))
            self._last = pose
            self.version += 1

    def set_length(self, length: int) -> None:
        self._new, self._built = deque(self._new, length), deque(self._built, length)
        self.version += 1

    def clear(self) -> None:
        self._new.clear()
        self._built.clear()
        self._last = None
        self.version += 1

    def message(self, stamp: float) -> Path:
        while self._new:
            at, pose = self._new.popleft()
            self._built.append(to_pose_stamped(to_header(at, self._frame), pose))
        return Path(header=to_header(stamp, self._frame), poses=list(self._built))
