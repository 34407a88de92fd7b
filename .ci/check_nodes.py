"""Usage: check_nodes.py FOLDER. Both installed nodes must start, map, and end well on Ctrl-C."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

NODES = ("mhe_slam_estimator", "mhe_slam_simulator")
LANDMARKS_WANTED = 5
PATIENCE = 60.0


def wait_for_map() -> int:
    """The size of the published map, once it is large enough or patience has run out."""
    import rclpy
    from sensor_msgs.msg import PointCloud2

    sizes = [0]
    rclpy.init()
    node = rclpy.create_node("check_nodes")
    node.create_subscription(
        PointCloud2, "/mhe_slam/landmarks", lambda cloud: sizes.append(cloud.width), 1
    )
    deadline = time.monotonic() + PATIENCE
    while sizes[-1] < LANDMARKS_WANTED and time.monotonic() < deadline:
        rclpy.spin_once(node, timeout_sec=0.2)
    node.destroy_node()
    rclpy.shutdown()
    return sizes[-1]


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
    print(f"The nodes mapped {mapped} landmarks and ended with statuses {statuses}.")
    return 0 if mapped >= LANDMARKS_WANTED and not any(statuses) else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
