"""The `mhe_slam_simulator` executable."""

import sys

from mhe_slam_ros.ros.runtime.process import Job, run_node

_USAGE = """\
usage: mhe_slam_simulator [--ros-args [--params-file FILE] [-p NAME:=VALUE]... [-r FROM:=TO]...]

Publishes a simulated robot's sensors and its ground truth. Parameters: scenario, speed,
observation_delay, publish_clock, wait_for_estimator, and every option of `mhe-slam simulate`."""


def _build() -> Job:
    from mhe_slam_ros.ros.simulator.node import SimulatorNode

    return SimulatorNode()


def main() -> int:
    return run_node("mhe_slam_simulator", _USAGE, _build)


if __name__ == "__main__":
    sys.exit(main())
