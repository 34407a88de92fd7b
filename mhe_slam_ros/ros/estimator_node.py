"""The `mhe_slam_estimator` executable."""

import sys

from mhe_slam_ros.ros.runtime.process import Job, run_node

_USAGE = """\
usage: mhe_slam_estimator [--ros-args [--params-file FILE] [-p NAME:=VALUE]... [-r FROM:=TO]...]

Maps landmarks from a robot's odometry, fixes and observations, and publishes the pose and the map
with their error bounds. Every parameter is explained in the package's config/mhe_slam.yaml."""


def _build() -> Job:
    from mhe_slam_ros.ros.slam import SlamNode

    return SlamNode()


def main() -> int:
    return run_node("mhe_slam_estimator", _USAGE, _build)


if __name__ == "__main__":
    sys.exit(main())
