"""What a busy tf costs the estimator node, and how often a lookup of map to odom fails.

Run `python -m benchmarks.node_tf` with a full ROS 2 sourced. The simulator node drives `circle` in
real time, and this process publishes ten joints that the estimator has no use for, at 100 Hz.
"""

from __future__ import annotations

import argparse
import importlib.util
import math
import random
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from benchmarks.node_rate import processor_seconds
from mhe_slam_ros import Estimator
from mhe_slam_ros.ros.runtime.children import running
from mhe_slam_ros.ros.runtime.isolation import private_graph
from mhe_slam_ros.sim import simulate

JOINTS, RATE = 10, 100.0
TOLERANCE = 0.1  # s for which Nav2 waits for a transform
# The joints in each message, and the estimator's parameters.
LOADS = {
    "no joints": (0, {}),
    "ten joints in one message": (JOINTS, {}),
    "ten joints, a message each": (1, {}),
    "ten joints in one message, odometry from tf": (JOINTS, {"odometry.topic": "/tf"}),
    "ten joints, a message each, odometry from tf": (1, {"odometry.topic": "/tf"}),
}


def publish_joints(node: Any, per_message: int, seconds: float) -> None:
    from rclpy.serialization import serialize_message
    from tf2_msgs.msg import TFMessage

    from mhe_slam_ros.ros.conversions import to_header, to_transform

    publisher, began = node.create_publisher(TFMessage, "/tf", 100), time.time()
    for step in range(round(seconds * RATE)):
        time.sleep(max(0.0, began + step / RATE - time.time()))
        header = to_header(time.time(), "base_link")
        joints = [to_transform(header, f"joint_{n}", (0, 0, step / RATE)) for n in range(JOINTS)]
        for first in range(0, JOINTS, per_message) if per_message else ():
            message = TFMessage(transforms=joints[first : first + per_message])
            publisher.publish(serialize_message(message))


def count_failed_lookups(node: Any, seconds: float) -> str:
    """At random moments, and for that moment. The rest of the way to the base is the robot's."""
    import rclpy
    import tf2_ros

    buffer, chance = tf2_ros.Buffer(), random.Random(0)
    listener = tf2_ros.TransformListener(buffer, node)

    def spin_for(duration: float, is_done: Callable[[], bool] = lambda: False) -> bool:
        deadline = time.monotonic() + duration
        while not is_done() and (left := deadline - time.monotonic()) > 0:
            rclpy.spin_once(node, timeout_sec=left)
        return is_done()

    def can_look_up(target: str, source: str, stamp: Any) -> Callable[[], bool]:
        return lambda: bool(buffer.can_transform(target, source, stamp))

    spin_for(30.0, can_look_up("map", "base_link", rclpy.time.Time()))
    spin_for(1.0)
    end, lookups, failed, waited = time.monotonic() + seconds, 0, 0, 0
    while time.monotonic() < end:
        spin_for(chance.uniform(0.0, 0.1))
        is_there = can_look_up("map", "odom", node.get_clock().now())
        lookups, waited = lookups + 1, waited + (not is_there())
        failed += not spin_for(TOLERANCE, is_there)
    listener.unregister()
    return f"of {lookups} lookups of map to odom at now, {waited} had to wait and {failed} failed"


def measure(parameters: dict[str, Any], meanwhile: Callable[[Any], str | None]) -> str:
    import rclpy
    from geometry_msgs.msg import PoseWithCovarianceStamped

    rclpy.init(args=[])
    node, poses = rclpy.create_node("node_tf"), []
    node.create_subscription(
        PoseWithCovarianceStamped, "mhe_slam/pose", lambda pose: poses.append(pose), 1
    )
    with ExitStack() as processes:
        slam = processes.enter_context(running("estimator", parameters))
        processes.enter_context(running("simulator", {"wait_for_estimator": True}))
        while len(poses) < 10:
            if slam.poll() is not None:
                raise SystemExit("The estimator has ended.")
            rclpy.spin_once(node, timeout_sec=0.1)
        began, busy = time.monotonic(), -processor_seconds(slam.pid)
        result = meanwhile(node)
        share = (busy + processor_seconds(slam.pid)) / (time.monotonic() - began)
    rclpy.shutdown()
    return result or f"{math.ceil(100 * share)} % of a core"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=15.0)
    seconds = parser.parse_args().seconds
    if importlib.util.find_spec("tf2_ros") is None:
        print("The node with a busy tf: not measured, because tf2_ros was not found.")
        return
    simulation = simulate("circle")
    Estimator(simulation.config).close()  # fills the cache of compiled code
    robot = simulation.parameters()
    with private_graph():
        for name, (size, more) in LOADS.items():
            cost = measure(robot | more, lambda node, n=size: publish_joints(node, n, seconds))
            print(f"{name}: {cost}", flush=True)
        print(measure(robot, lambda node: count_failed_lookups(node, 3 * seconds)))


if __name__ == "__main__":
    main()
