"""Runs the estimator over measurements, and compares it with the truth."""

from dataclasses import dataclass

import numpy as np

from mhe_slam_ros import Estimator, Landmarks
from mhe_slam_ros.core.odometry import SAME_STAMP
from mhe_slam_ros.sim import simulate


def drive(estimator, measurements, delay=lambda measurement: 0.0):
    """Feed each measurement `delay` seconds after its stamp. Returns every tick's estimate."""
    estimates = []

    def step_until(time):
        while estimator.next_tick is not None and estimator.next_tick < time:
            estimates.append(estimator.step(estimator.next_tick))

    measurements = list(measurements)
    end = max(measurement.stamp for measurement in measurements) + SAME_STAMP
    for measurement in sorted(measurements, key=lambda each: each.stamp + delay(each)):
        step_until(min(measurement.stamp + delay(measurement) - SAME_STAMP, end))
        estimator.add(measurement)
    step_until(end)
    estimator.flush()
    return estimates


def angle_between(a, b):
    return np.abs((np.asarray(a) - b + np.pi) % (2 * np.pi) - np.pi)


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def holds(corners, point):
    """Whether a counter-clockwise polygon holds the point."""
    edges, offsets = np.roll(corners, -1, axis=0) - corners, np.asarray(point) - corners
    return bool((edges[:, 0] * offsets[:, 1] - edges[:, 1] * offsets[:, 0] >= -1e-7).all())


@dataclass
class Outcome:
    estimator: Estimator
    estimates: list
    landmarks: Landmarks
    true_poses: np.ndarray
    true_landmarks: dict

    def column(self, name):
        return np.array([getattr(estimate, name) for estimate in self.estimates])

    @property
    def counts(self):
        return self.estimator.counts

    @property
    def pose_errors(self):
        x, y, _ = self.true_poses.T
        return np.hypot(self.column("x") - x, self.column("y") - y)

    @property
    def heading_errors(self):
        return angle_between(self.column("theta"), self.true_poses[:, 2])

    @property
    def mapped(self):
        return np.flatnonzero(self.landmarks.status == "mapped")

    @property
    def map_offsets(self):
        truth = [self.true_landmarks[self.landmarks.ids[row]] for row in self.mapped]
        return self.landmarks.positions[self.mapped] - np.reshape(truth, (-1, 2))

    @property
    def map_errors(self):
        return np.hypot(*self.map_offsets.T)

    @property
    def broken_bounds(self):
        return int(
            (self.pose_errors > self.column("bound_xy")).sum()
            + (self.heading_errors > self.column("bound_theta")).sum()
            + (self.map_errors > self.landmarks.bounds[self.mapped]).sum()
        )


def run_simulated(scenario="circle", seed=0, parameters=None, **options):
    simulation = simulate(scenario, seed, **options)
    with Estimator(simulation.config.updated(parameters or {}), simulation.anchors) as estimator:
        estimates = drive(estimator, simulation.measurements())
    truth = simulation.truth_trajectory[:, 1:], simulation.truth_landmarks
    return Outcome(estimator, estimates, estimator.landmarks(), *truth)
