"""Taking all that waits on a subscription, where an executor would take one message a turn."""

from __future__ import annotations

from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

# Deep enough for a bag played at many times its speed, or a stall of several seconds.
QUEUE_DEPTH = 2000
SENSOR_QOS = QoSProfile(depth=QUEUE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)


class Polled(ReentrantCallbackGroup):
    """For subscriptions that only `drain` serves. A busy topic then never wakes the executor."""

    def can_execute(self, entity: Any) -> bool:
        return False


def drain(subscription: Subscription) -> int:
    """Run the subscription's callback on each waiting message, and say how many there were.

    With one message a turn, the slowest topic would run ahead of the others in a backlog, and
    their data would be too late for its tick.
    """
    for count in range(QUEUE_DEPTH):
        try:
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        except UnicodeDecodeError:
            continue
        if taken is None:
            return count
        subscription.callback(taken[0])
    return QUEUE_DEPTH
