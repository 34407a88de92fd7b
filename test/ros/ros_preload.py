"""Import this before forking estimator nodes, to do once what each would do as it starts."""

import gc

import mhe_slam_ros.ros.slam  # noqa: F401
from mhe_slam_ros import Config, Estimator

Estimator(Config(compile=False)).close()  # builds the functions that each node needs
gc.freeze()  # else each node's collector would walk, and so copy, all of this
