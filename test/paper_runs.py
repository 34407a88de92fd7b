"""Runs of the paper's tuning on the simulator, for its tests."""

from typing import NamedTuple

import numpy as np

from mhe_slam_ros import Estimator
from mhe_slam_ros.core.geometry import wrap
from mhe_slam_ros.report.score import map_errors
from mhe_slam_ros.sim import simulate


class Moment(NamedTuple):
    estimate: object
    pose_error: np.ndarray  # in x, y and theta
    landmarks: object
    map_errors: np.ndarray  # NaN where not mapped


def paper_estimator(simulation, settings=None, saved=None):
    config = simulation.config.updated({"tuning": "paper", **(settings or {})})
    return Estimator(config, simulation.anchors, saved)


def moments(estimator, simulation):
    for tick in simulation.ticks():
        for measurement in tick.measurements():
            estimator.add(measurement)
        estimate = estimator.step(tick.stamp)
        x, y, theta = tick.truth
        error = np.array([estimate.x - x, estimate.y - y, wrap(estimate.theta - theta)])
        landmarks = estimator.landmarks()
        yield Moment(estimate, error, landmarks, map_errors(landmarks, simulation.truth_landmarks))


def run(settings=None, scenario="circle", seed=0, **options):
    """The estimator at the end, and every tick."""
    simulation = simulate(scenario, seed, **options)
    estimator = paper_estimator(simulation, settings)
    return estimator, list(moments(estimator, simulation))


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def pose_rmse(history):
    return rms([np.hypot(*moment.pose_error[:2]) for moment in history])


def assert_theory_bounds_hold(history):
    for moment in history:
        assert np.linalg.norm(moment.pose_error) <= moment.estimate.theory_bound
        assert not (moment.map_errors > moment.landmarks.theory_bounds).any()
