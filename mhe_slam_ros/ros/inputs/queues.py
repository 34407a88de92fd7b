"""Taking all that waits on a subscription, where an executor would take one message a turn."""

from __future__ import annotations

from rclpy.subscription import Subscription

# Deep enough for a bag played at many times its speed, or a stall of several seconds.
QUEUE_DEPTH = 2000


def drain(subscription: Subscription) -> None:
    """Run the subscription's callback on each waiting message.

    With one message a turn, the slowest topic would run ahead of the others in a backlog, and
    their data would be too late for its tick.
    """
    for _ in range(QUEUE_DEPTH):
        try:
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, False)
        except UnicodeDecodeError:
            continue
        if taken is None:
            return
        subscription.callback(taken[0])
