"""Runs of the paper's tuning on the simulator, for its tests."""

from typing import NamedTuple

import numpy as np
from driving import finite, held, rms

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
        # Scoring would take a mapped landmark at NaN for one that is not mapped.
        finite([*error, *landmarks.positions[landmarks.status == "mapped"].ravel()])
        yield Moment(estimate, error, landmarks, map_errors(landmarks, simulation.truth_landmarks))


def run(settings=None, scenario="circle", seed=0, **options):
    """The estimator at the end, and every tick."""
    simulation = simulate(scenario, seed, **options)
    estimator = paper_estimator(simulation, settings)
    return estimator, list(moments(estimator, simulation))


def pose_rmse(history):
    return rms([np.hypot(*moment.pose_error[:2]) for moment in history])


def assert_theory_bounds_hold(history, *, poses, landmarks):
    """At every tick. At least so many ticks, and landmarks at the end, have a finite one."""
    of_poses = held(
        [np.linalg.norm(moment.pose_error) for moment in history],
        [moment.estimate.theory_bound for moment in history],
    )
    of_maps = []
    for moment in history:
        scored = np.isfinite(moment.map_errors)
        of_maps.append(held(moment.map_errors[scored], moment.landmarks.theory_bounds[scored]))
    checked, least = (of_poses, of_maps[-1]), (poses, landmarks)
    assert np.greater_equal(checked, least).all(), f"{checked} finite bounds, not {least}"
