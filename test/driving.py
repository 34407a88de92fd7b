"""Runs the estimator over measurements, and compares it with the truth."""

from dataclasses import dataclass

import numpy as np

from mhe_slam_ros import Estimator, Landmarks
from mhe_slam_ros.core.window.odometry import SAME_STAMP
from mhe_slam_ros.sim import simulate
from mhe_slam_ros.sim.clock import tick_at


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


def finite(values):
    """The values, which must be some and all finite: NaN and nothing pass too many checks."""
    values = np.asarray(values)
    assert values.size, "there are no values"
    assert np.isfinite(values).all(), f"{(~np.isfinite(values)).sum()} values are not finite"
    return values


def rms(errors):
    return float(np.sqrt(np.mean(np.square(finite(errors)))))


def held(errors, bounds):
    """How many of the bounds are finite. Fails on one that is broken, and on any NaN."""
    errors, bounds = np.asarray(errors, float), np.asarray(bounds, float)
    assert errors.shape == bounds.shape, f"{errors.shape} errors for {bounds.shape} bounds"
    broken = ~(np.isfinite(errors) & (errors <= bounds))
    assert not broken.any(), f"errors of {errors[broken]} break bounds of {bounds[broken]}"
    return int(np.isfinite(bounds).sum())


def assert_same_map(one, other, mapped, atol=0.0):
    """Of at least `mapped` landmarks, since two maps of nothing but NaN are equal too."""
    rows = one.status == "mapped"
    assert rows.sum() >= mapped, f"{rows.sum()} landmarks are mapped, not {mapped}"
    assert (one.ids, list(one.status)) == (other.ids, list(other.status))
    for name in ("positions", "covariances", "bounds"):
        finite(getattr(one, name)[rows])
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol=0, atol=atol)


def holds(corners, point):
    """Whether a counter-clockwise polygon holds the point."""
    edges, offsets = np.roll(finite(corners), -1, axis=0) - corners, finite(point) - corners
    sides = edges[:, 0] * offsets[:, 1] - edges[:, 1] * offsets[:, 0]
    assert sides.sum() > 0, "the polygon has no area, or is clockwise"
    return bool((sides >= -1e-7).all())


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

    def assert_bounds_hold(self, *, positions, headings, landmarks):
        """No bound is broken, and at least so many of each kind are finite."""
        checked = (
            held(self.pose_errors, self.column("bound_xy")),
            held(self.heading_errors, self.column("bound_theta")),
            held(self.map_errors, self.landmarks.bounds[self.mapped]),
        )
        least = (positions, headings, landmarks)
        assert np.greater_equal(checked, least).all(), f"{checked} finite bounds, not {least}"
        return checked


def assert_scored_bounds_hold(figures, ticks, *, positions, headings):
    """For the figures of `score`, in which a missing bound does not count as broken."""
    for kind in ("pose", "heading", "map", "pose_theory", "map_theory"):
        assert figures[f"{kind}_bounds_broken"] == 0, figures
    finite([ticks[name] for name in ("x", "y", "theta")])
    for kind, least in (("pose", positions), ("heading", headings)):
        checked = figures[f"{kind}_bounds_checked"]
        assert checked >= least, f"{checked} {kind} bounds were checked, not {least}"


def run_simulated(scenario="circle", seed=0, parameters=None, **options):
    simulation = simulate(scenario, seed, **options)
    with Estimator(simulation.config.updated(parameters or {}), simulation.anchors) as estimator:
        estimates = drive(estimator, simulation.measurements())
    # A fault of timing can put off the first tick, and add ticks after the truth has ended.
    first = tick_at(next(simulation.ticks()).odometry.stamp)
    poses = simulation.truth_trajectory[first:, 1:]
    estimates = estimates[: len(poses)] if simulation.options.faults else estimates
    return Outcome(estimator, estimates, estimator.landmarks(), poses, simulation.truth_landmarks)
