"""No enclosure loses the truth while the noise is anywhere within its limits."""

from math import pi

import numpy as np
import pytest
from driving import Outcome, drive, holds, run_simulated
from hypothesis import given, settings
from hypothesis import strategies as st

from mhe_slam_ros import Anchor, Config, Estimator
from mhe_slam_ros.core.geometry import between, compose
from mhe_slam_ros.core.measurements import MODEL_COLUMNS, Fix, Observations, Velocity

MODELS = list(MODEL_COLUMNS)
INSTANT = 0.01  # every stamp is a multiple of this, a tenth of a tick
LIMIT, DRIFT, ANCHOR_BOUND = 0.05, 0.2, 0.04


class Noise:
    """Errors as shares of their limits."""

    def __init__(self, rng, kind):
        self.rng, self.kind, self.side = rng, kind, rng.uniform(-pi, pi)

    def scalar(self):
        if self.kind == "one_sided":
            return np.sign(self.side)
        return self.rng.choice([-1, 1]) if self.kind == "edge" else self.rng.uniform(-1, 1)

    def planar(self):
        angle = self.side if self.kind == "one_sided" else self.rng.uniform(-pi, pi)
        return abs(self.scalar()) * np.array([np.cos(angle), np.sin(angle)])


def observe(model, offset, noise):
    x, y, _ = offset
    if model == "position":
        return (x, y) + LIMIT * noise.planar()
    measured = {"bearing": np.arctan2(y, x), "range": np.hypot(x, y)}
    return [measured[column] + LIMIT * noise.scalar() for column in MODEL_COLUMNS[model]]


def wander(rng, noise, config, landmarks, start):
    """Five seconds with all sensors out of step. Returns the measurements and the true poses."""
    measurements, poses, pose = [], [], start
    for instant in range(501):
        stamp = instant * INSTANT
        poses.append(pose)
        if instant == 0 or rng.random() < 0.1:
            v, omega = rng.uniform(0.3, 1.5), rng.uniform(-0.5, 1.5)
            measurements.append(Velocity(stamp, v, omega))
        if rng.random() < 0.05:
            x, y, theta = compose(pose, config.pose.mount)
            x, y = (x, y) + LIMIT * noise.planar()
            measurements.append(Fix(stamp, x, y, theta + LIMIT * noise.scalar()))
        if rng.random() < 0.08:
            sensor = compose(pose, config.landmarks.mount)
            offsets = {id: between(sensor, (*place, 0.0)) for id, place in landmarks.items()}
            ids = [id for id, offset in offsets.items() if 0.3 <= np.hypot(*offset[:2]) <= 6.0]
            values = [observe(config.landmarks.model, offsets[id], noise) for id in ids]
            measurements.append(Observations(stamp, ids, np.array(values)))
        half_turn = omega * INSTANT / 2
        step = (
            v * INSTANT * np.sinc(half_turn / pi) * np.array([np.cos(half_turn), np.sin(half_turn)])
        )
        turn = 2 * half_turn + DRIFT * INSTANT * noise.scalar()
        pose = compose(pose, (*(step + DRIFT * INSTANT * noise.planar()), turn))
    return measurements, poses


@settings(max_examples=80)
@given(
    seed=st.integers(0, 2**32),
    model=st.sampled_from(MODELS),
    kind=st.sampled_from(["inside", "edge", "one_sided"]),
    absolute=st.sampled_from(
        [("full", 0), ("full", 2), ("position", 0), ("none", 4), ("heading", 3)]
    ),
    lateness=st.sampled_from([0.0, 0.25]),
    far_away=st.sampled_from([0.0, 5e6]),
)
def check_random_runs(checked, seed, model, kind, absolute, lateness, far_away):
    rng = np.random.default_rng(seed)
    noise, (fuse, anchor_count) = Noise(rng, kind), absolute
    sigmas = {"sigma_xy": LIMIT / 3, "limit_xy": LIMIT}
    config = Config.from_dict(
        {
            "odometry": {"limit_xy": DRIFT, "limit_theta": DRIFT},
            "pose": sigmas
            | {"fuse": fuse, "limit_theta": LIMIT, "mount": rng.uniform(-0.3, 0.3, 3)},
            "landmarks": sigmas
            | {"model": model, "limit_bearing": LIMIT, "limit_range": LIMIT}
            | {"min_range": 0.3, "max_range": 6.0, "mount": rng.uniform(-0.5, 0.5, 3)},
        }
    )
    landmarks = dict(enumerate(far_away + rng.uniform(-3, 3, (8, 2))))
    anchors = [
        Anchor(id, *(landmarks[id] + ANCHOR_BOUND * noise.planar()), ANCHOR_BOUND)
        for id in range(anchor_count)
    ]
    start = (far_away, far_away, rng.uniform(-pi, pi))
    measurements, poses = wander(rng, noise, config, landmarks, start)

    estimator = Estimator(config, anchors)
    estimates = drive(estimator, measurements, lambda m: lateness * (type(m) is not Velocity))

    assert estimator.counts["rejected_fixes"] == 0
    assert estimates[-1].bound_xy < 15.0
    found = estimator.landmarks()
    true_poses = np.array([poses[round(estimate.stamp / INSTANT)] for estimate in estimates])
    outcome = Outcome(estimator, estimates, found, true_poses, landmarks)
    checked.append(outcome.assert_bounds_hold(positions=1, headings=0, landmarks=0))
    for row in np.flatnonzero(np.isfinite(found.bounds) & (found.status != "anchor")):
        assert found.status[row] == "mapped"
        truth = landmarks[found.ids[row]]
        assert [holds(corners, truth) for corners in found.enclosures[row]] == [True, True]


def test_no_enclosure_loses_the_truth():
    """One run may map nothing, so the finite bounds are counted over all of them."""
    checked = []
    check_random_runs(checked)
    positions, headings, landmarks = np.mean(checked, axis=0)
    assert positions >= 40 and headings >= 35 and landmarks >= 4


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("noise", ["edge", "one_sided"])
def test_noise_at_the_limits_is_neither_rejected_nor_breaks_a_bound(model, noise):
    outcome = run_simulated(model=model, noise=noise, laps=1, mount=(0.2, 0.1, 0.5))
    assert len(outcome.mapped) >= 20
    outcome.assert_bounds_hold(positions=314, headings=314, landmarks=len(outcome.mapped))
    assert not any(outcome.counts.values())


@pytest.mark.parametrize("outliers", [0, 1, 2])
def test_a_bound_survives_as_many_wrong_sightings_as_promised(outliers):
    """Each wrong range overlaps the enclosure, so none is caught, yet it excludes the truth."""

    def holds_truth_after(wrong):
        sensor = {"model": "range_bearing", "limit_range": 0.2, "outliers": outliers}
        pose = {"limit_xy": 0.001, "limit_theta": 0.001}
        estimator = Estimator(
            Config.from_dict({"landmarks": sensor, "pose": pose, "compile": False})
        )
        for tick, distance in enumerate([3.0] * 9 + [3.3] * wrong):
            estimator.add_odometry(tick / 10, 0.0, 0.0, 0.0)
            estimator.add_fix(tick / 10, 0.0, 0.0, 0.0)
            estimator.add_observation(tick / 10, 1, bearing=0.0, range=distance)
            estimator.step(tick / 10)
        estimator.flush()
        assert estimator.counts["rejected_observations"] == 0
        return any(holds(corners, (3.0, 0.0)) for corners in estimator.landmarks().enclosures[0])

    assert holds_truth_after(outliers)
    assert not holds_truth_after(outliers + 1)
