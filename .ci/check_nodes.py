"""Usage: check_nodes.py FOLDER. Both installed nodes must map rightly, and end well on Ctrl-C."""

import math
import os
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

NODES = ("mhe_slam_estimator", "mhe_slam_simulator")
MAP, TRUTH = "/mhe_slam/landmarks", "/ground_truth/landmarks"
LANDMARKS_WANTED = 5
LARGEST_ERROR = 0.2  # m
PATIENCE = 60.0


def wait_for_map() -> list[tuple[float, float]]:
    """Each published landmark's error and bound, once there are enough or patience has run out."""
    import rclpy
    from sensor_msgs.msg import PointCloud2

    clouds: dict[str, PointCloud2] = {}
    rclpy.init()
    node = rclpy.create_node("check_nodes")
    for topic in (MAP, TRUTH):
        node.create_subscription(PointCloud2, topic, lambda c, t=topic: clouds.update({t: c}), 1)
    deadline, is_there = time.monotonic() + PATIENCE, False
    while not is_there and time.monotonic() < deadline:
        rclpy.spin_once(node, timeout_sec=0.2)
        is_there = len(clouds) == 2 and clouds[MAP].width >= LANDMARKS_WANTED
    node.destroy_node()
    rclpy.shutdown()
    if not is_there:
        return []
    truth = {id: (x, y) for x, y, _, id in points(clouds[TRUTH], "<fffi")}
    mapped = points(clouds[MAP], "<fffif")
    return [(math.dist((x, y), truth[id]), bound) for x, y, _, id, bound in mapped]


def points(cloud: Any, layout: str) -> list[tuple[Any, ...]]:
    """The first fields of each point."""
    return [
        struct.unpack_from(layout, cloud.data, n * cloud.point_step) for n in range(cloud.width)
    ]


def main(folder: Path) -> int:
    # On this machine only and in a domain of its own, so that no real robot hears it.
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_DOMAIN_ID"] = str(215 + os.getpid() % 18)

    processes = [subprocess.Popen([folder / name]) for name in NODES]
    try:
        mapped = wait_for_map()
        for process in processes:
            process.send_signal(signal.SIGINT)
        statuses = [process.wait(timeout=PATIENCE) for process in processes]
    finally:
        for process in processes:
            process.kill()
    right = sum(error <= min(bound, LARGEST_ERROR) and bound < math.inf for error, bound in mapped)
    print(f"The nodes mapped {len(mapped)} landmarks, {right} rightly, and ended with {statuses}.")
    return 0 if right == len(mapped) >= LANDMARKS_WANTED and not any(statuses) else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
