"""`python -m mhe_slam_ros` is `mhe-slam`."""

import sys

from mhe_slam_ros.cli import main

if __name__ == "__main__":
    sys.exit(main())
