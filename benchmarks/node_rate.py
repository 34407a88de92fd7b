"""Does the estimator node hold 10 Hz on `field`, with every output subscribed?

Run `python -m benchmarks.node_rate`. The simulator node plays in real time; this process listens.
The exit status is 1 if the node falls behind, or maps nothing.
"""

from __future__ import annotations

import argparse
import importlib.util
import os
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from mhe_slam_ros import Estimator, load_map, save_map
from mhe_slam_ros.core.measurements import MODEL_COLUMNS
from mhe_slam_ros.ros.runtime.children import running
from mhe_slam_ros.ros.runtime.isolation import private_graph
from mhe_slam_ros.sim import simulate
from mhe_slam_ros.sim.simulation import Simulation

_LEAST_SHARE = 0.98  # of the poses, and of their rate; the first few may come before DDS is ready


def processor_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def save_whole_map(simulation: Simulation, path: Path) -> None:
    """One lap, offline, so that the node starts with all 10,000 landmarks to publish and save."""
    from mhe_slam_ros.offline.replay import Replay

    with Estimator(simulation.config) as estimator:
        Replay(estimator, simulation.config).run(simulation.measurements())
        save_map(estimator.export_map(), path)


def measure(
    parameters: dict[str, Any], options: dict[str, Any], seconds: float
) -> tuple[str, bool]:
    """What was seen, and whether the node kept up. `options` are the simulator's."""
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3Stamped
    from nav_msgs.msg import Path as PathMessage
    from sensor_msgs.msg import PointCloud2
    from visualization_msgs.msg import MarkerArray

    from mhe_slam_ros.ros.conversions import to_seconds

    others = {
        "mhe_slam/pose_bound": Vector3Stamped,
        "mhe_slam/statistics": DiagnosticArray,
        "mhe_slam/path": PathMessage,
        "mhe_slam/landmarks": PointCloud2,
        "mhe_slam/markers": MarkerArray,
        "diagnostics": DiagnosticArray,
    }
    heard = Counter[str]()
    poses: list[tuple[float, float]] = []  # stamp, time of arrival

    def on_pose(pose: Any) -> None:
        poses.append((to_seconds(pose.header.stamp), time.time()))

    def counter(topic: str) -> Any:
        return lambda _: heard.update([topic])

    rclpy.init(args=[])
    node = rclpy.create_node("node_rate")
    node.create_subscription(PoseWithCovarianceStamped, "mhe_slam/pose", on_pose, 1000)
    for topic, kind in others.items():
        # Left as bytes: decoding markers here would be counted as the node's delay.
        node.create_subscription(kind, topic, counter(topic), 10, raw=True)
    world = {"scenario": "field", "seed": 0, "duration": seconds, "wait_for_estimator": True}
    with ExitStack() as processes:
        slam = processes.enter_context(running("estimator", parameters))
        # DDS can take seconds to find the node, and poses sent meanwhile would seem lost.
        while not node.count_publishers("mhe_slam/pose") and slam.poll() is None:
            rclpy.spin_once(node, timeout_sec=0.1)
        robot = processes.enter_context(running("simulator", world | options))
        while not poses and robot.poll() is None and slam.poll() is None:
            rclpy.spin_once(node, timeout_sec=0.1)
        heard.clear()
        busy = -processor_seconds(slam.pid)
        while robot.poll() is None and slam.poll() is None:
            rclpy.spin_once(node, timeout_sec=0.1)
        busy += processor_seconds(slam.pid)
    rclpy.shutdown()

    if len(poses) < 2:
        return "it published no poses", False
    stamps, arrivals = np.array(poses).T
    span, delays = arrivals[-1] - arrivals[0], 1e3 * (arrivals - stamps)
    rates = ", ".join(f"{topic.split('/')[-1]} {heard[topic] / span:.1f}" for topic in others)
    rate = (len(poses) - 1) / span
    report = (
        f"{rate:.1f} Hz, {len(poses)} of {round(10 * seconds)} poses; delay "
        f"median {np.median(delays):.0f} ms, 99 % within {np.percentile(delays, 99):.0f} ms; "
        f"{100 * busy / span:.0f} % of a core\n  other outputs, in Hz: {rates}"
    )
    return report, min(rate, len(poses) / seconds) >= 10 * _LEAST_SHARE


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=15.0)
    parser.add_argument("--whole-map", action="store_true", help="start from a lap's saved map")
    parser.add_argument("--fixes", choices=("full", "position", "none"), default="full")
    parser.add_argument("--model", choices=MODEL_COLUMNS, default="bearing")
    parser.add_argument("--no-ids", action="store_true", help="needs a model with a range")
    args = parser.parse_args()
    if importlib.util.find_spec("rclpy") is None:
        print("The node on field: not measured, because ROS 2 was not found.")
        return 0
    options = {"fixes": args.fixes, "model": args.model, "no_ids": args.no_ids}
    simulation = simulate("field", **options)
    Estimator(simulation.config).close()  # fills the cache of compiled code
    with tempfile.TemporaryDirectory() as folder, private_graph():
        path = Path(folder) / "field.map"
        if args.whole_map:
            save_whole_map(simulation, path)
        parameters = simulation.parameters() | {"map_file": str(path)}
        report, has_kept_up = measure(parameters, options, args.seconds)
        mapped = int(load_map(path).arrays["is_mapped"].sum()) if path.exists() else 0
    model = args.model + ", no IDs" * args.no_ids
    print(
        f"The node on field ({model}, fixes: {args.fixes}, {mapped:,} mapped), "
        f"every output subscribed: {report}"
    )
    return 0 if has_kept_up and mapped else 1


if __name__ == "__main__":
    sys.exit(main())
