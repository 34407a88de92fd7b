"""The heartbeat that Nav2's lifecycle manager wants of each node that it has activated.

The manager listens on `bond` for the node's name, and takes its whole stack down after a silence.
The beat comes from the main loop, and not from a thread, so a node that hangs counts as dead.
"""

from __future__ import annotations

import importlib.util
import time
import uuid
from typing import Any

from rclpy.node import Node

from mhe_slam_ros.ros.throttle import Throttle

_PERIOD, _TIMEOUT = 0.1, 4.0  # s, as Nav2's own nodes have them
_DISCONNECT = 2.0  # s for which the end of the bond is repeated, since one message can be missed
_DEPTH = 5


class Bond:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher: Any = None
        self._status: Any = None
        self._stopped_at = 0.0
        self._throttle = Throttle(_PERIOD)
        if importlib.util.find_spec("bond") is None:
            node.get_logger().warning(
                "the package bond is not installed, so Nav2's manager needs 'bond_timeout: 0.0'"
            )
            return
        from bond.msg import Status

        # Made now, because the manager leaves little time for discovery after the activation.
        self._publisher = node.create_publisher(Status, "bond", _DEPTH)

    def start(self) -> None:
        if self._publisher:
            self._status = self._publisher.msg_type(
                id=self._node.get_name(),
                instance_id=str(uuid.uuid4()),
                active=True,
                heartbeat_timeout=_TIMEOUT,
                heartbeat_period=_PERIOD,
            )

    def beat(self) -> None:
        if self._status and self._throttle.is_due():
            self._throttle.restart()
            if self._status.active or time.monotonic() < self._stopped_at + _DISCONNECT:
                self._send()

    def stop(self) -> None:
        if self._status and self._status.active:
            self._status.active, self._stopped_at = False, time.monotonic()
            self._send()

    def _send(self) -> None:
        self._status.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(self._status)
