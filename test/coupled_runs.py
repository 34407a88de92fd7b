"""Simulated runs of the coupled scheme, by default with no absolute sensor."""

import numpy as np
from driving import Outcome, drive

from mhe_slam_ros import Estimator
from mhe_slam_ros.report.score import rigid_fit
from mhe_slam_ros.sim import simulate


def simulation_of(seed=0, scenario="circle", **options):
    return simulate(scenario, seed, **{"model": "range_bearing", "fixes": "none", **options})


def estimator_for(simulation, parameters=None, saved=None):
    config = simulation.config.updated({"scheme": "coupled", **(parameters or {})})
    return Estimator(config, simulation.anchors, saved)


def outcome_of(simulation, parameters=None, saved=None, measurements=None, **driving):
    with estimator_for(simulation, parameters, saved) as estimator:
        estimates = drive(estimator, measurements or simulation.measurements(), **driving)
    truth = simulation.truth_trajectory[:, 1:], simulation.truth_landmarks
    return Outcome(estimator, estimates, estimator.landmarks(), *truth)


def run(seed=0, **options):
    return outcome_of(simulation_of(seed, **options))


def shape_errors(outcome):
    """Each mapped landmark's error after a rigid fit."""
    positions = outcome.landmarks.positions[outcome.mapped]
    truth = positions - outcome.map_offsets
    return np.hypot(*(rigid_fit(positions, truth).apply(positions) - truth).T)
