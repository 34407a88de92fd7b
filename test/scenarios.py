"""Whole random scenarios in which every error is within its limit, and most are right at it.

    python test/scenarios.py FIRST_SEED COUNT

runs many more than the tests do, and names each seed that fails.
"""

import sys
from collections import Counter
from dataclasses import dataclass
from math import pi

import numpy as np
from driving import angle_between, drive, held, holds

from mhe_slam_ros import Anchor, Config, Estimator
from mhe_slam_ros.core.geometry import between, compose
from mhe_slam_ros.core.measurements import Fix, Observations, Odometry, Velocity

MODELS = ("bearing", "range_bearing", "position", "range")
INSTANT = 0.01  # every stamp is a multiple of this, a tenth of a tick
INSTANTS = 401
REACH = (0.3, 6.0)
FALSE_ALARMS = ("rejected_fixes", "pose_conflicts", "landmark_conflicts", "odometry_jumps")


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


@dataclass
class Scenario:
    config: Config
    anchors: list
    landmarks: dict
    measurements: list
    poses: list  # the truth at each instant
    lateness: dict  # by type of measurement


def draw(seed):
    rng = np.random.default_rng(seed)

    def one_of(*options):
        return options[rng.integers(len(options))]

    noise, start = Noise(rng, one_of("inside", "edge", "one_sided")), rng.uniform(-pi, pi, 3)
    start[:2] += one_of(0.0, 0.0, 5e6)
    limit, drift = one_of(1e-4, 0.02, 0.05, 0.1), one_of(0.02, 0.2)
    fuse, anchor_count = one_of(
        ("full", 0), ("full", 2), ("position", 0), ("none", 4), ("heading", 3), ("none", 0)
    )
    is_own_frame = (fuse, anchor_count) == ("none", 0)
    sigma = limit / one_of(3, 5)
    config = Config.from_dict(
        {
            "scheme": "auto" if is_own_frame else one_of("auto", "auto", "decoupled", "coupled"),
            "initial_pose": start if is_own_frame else one_of(None, start),
            "odometry": {"limit_xy": drift, "limit_theta": drift}
            | dict.fromkeys(("sigma_xy", "sigma_theta"), drift / one_of(3, 10)),
            "pose": {"fuse": fuse, "mount": rng.uniform(-0.3, 0.3, 3)}
            | figures(("xy", "theta"), sigma, limit),
            "landmarks": {"model": one_of(*MODELS), "mount": rng.uniform(-0.5, 0.5, 3)}
            | figures(("xy", "bearing", "range"), sigma, limit)
            | {"min_range": REACH[0], "max_range": REACH[1]},
        }
    )
    landmarks = dict(enumerate(start[:2] + rng.uniform(-3, 3, (8, 2))))
    anchors = [
        Anchor(id, *(landmarks[id] + limit * noise.planar()), limit) for id in range(anchor_count)
    ]
    odometry, poses = wander(
        rng, noise, tuple(start), drift, one_of(2, 10, 13, 20, 50), one_of(True, False)
    )
    sensed = sense(rng, noise, config, landmarks, poses, limit, one_of(INSTANTS, 150))
    lateness = {
        kind: one_of(0.0, 0.0, 0.06, 0.25) for kind in (Fix, Observations, type(odometry[0]))
    }
    return Scenario(config, anchors, landmarks, odometry + sensed, poses, lateness)


def figures(parts, sigma, limit):
    return {f"sigma_{part}": sigma for part in parts} | {f"limit_{part}": limit for part in parts}


def wander(rng, noise, start, drift, period, by_velocity):
    """Odometry every `period` instants, and the true poses. It spins, stops and reverses."""
    samples, poses, reckoned = [], [start], (0.0, 0.0, 0.0)
    v = omega = 0.0
    for first in range(0, INSTANTS, period):
        chance = rng.random() / (period * INSTANT)
        if chance < 0.5:
            v, omega = -v, -omega  # back to where it came from, which may be odometry's zero
        elif chance < 2:
            v, omega = (
                rng.choice([0, 1, 1]) * rng.uniform(-1, 2),
                rng.choice([0, 1, 1]) * rng.uniform(-3, 3),
            )
        stamp, before = first * INSTANT, reckoned
        samples.append(Velocity(stamp, v, omega) if by_velocity else Odometry(stamp, *reckoned))
        last = along_arc(reckoned, v, omega, period * INSTANT)
        for instant in range(1, period + 1):
            # The limit covers interpolation, so here the truth drifts from the interpolated path.
            if by_velocity:
                following = along_arc(before, v, omega, instant * INSTANT)
            else:
                following = tuple(np.add(before, np.subtract(last, before) * instant / period))
            error = drift * INSTANT * np.array([*noise.planar(), noise.scalar()])
            poses.append(compose(poses[-1], between(reckoned, following) + error))
            reckoned = following
    return samples, poses


def along_arc(pose, v, omega, seconds):
    half_turn = omega * seconds / 2
    chord = v * seconds * np.sinc(half_turn / pi)
    return compose(pose, (chord * np.cos(half_turn), chord * np.sin(half_turn), 2 * half_turn))


def sense(rng, noise, config, landmarks, poses, limit, last_fix):
    """Fixes and sightings, out of step with each other and with the ticks."""
    measurements, model = [], config.landmarks.model
    for instant, pose in enumerate(poses[:INSTANTS]):
        if instant < last_fix and rng.random() < 0.08:
            x, y, theta = compose(pose, config.pose.mount)
            x, y = (x, y) + limit * noise.planar()
            measurements.append(Fix(instant * INSTANT, x, y, theta + limit * noise.scalar()))
        if rng.random() < 0.08:
            sensor = compose(pose, config.landmarks.mount)
            offsets = {id: between(sensor, (*place, 0.0)) for id, place in landmarks.items()}
            ids = [
                id for id, (x, y, _) in offsets.items() if REACH[0] <= np.hypot(x, y) <= REACH[1]
            ]
            values = [observe(model, offsets[id], noise, limit) for id in ids]
            measurements.append(Observations(instant * INSTANT, ids, np.array(values)))
    return measurements


def observe(model, offset, noise, limit):
    x, y, _ = offset
    if model == "position":
        return (x, y) + limit * noise.planar()
    measured = {"bearing": np.arctan2(y, x), "range": np.hypot(x, y)}
    return [value + limit * noise.scalar() for name, value in measured.items() if name in model]


def check(seed):
    """Fails on a broken bound or a false alarm. Counts the finite bounds of each kind."""
    scenario = draw(seed)
    estimator = Estimator(scenario.config, scenario.anchors)
    estimates = drive(estimator, scenario.measurements, lambda each: scenario.lateness[type(each)])
    assert not (alarms := [name for name in FALSE_ALARMS if estimator.counts[name]]), alarms

    x, y, theta = np.array([scenario.poses[round(each.stamp / INSTANT)] for each in estimates]).T
    found = np.array([(e.x, e.y, e.theta, e.bound_xy, e.bound_theta) for e in estimates]).T
    checked = Counter(
        positions=held(np.hypot(found[0] - x, found[1] - y), found[3]),
        headings=held(angle_between(found[2], theta), found[4]),
    )
    landmarks = estimator.landmarks()
    for row in np.flatnonzero((landmarks.status == "mapped") & (landmarks.bounds < np.inf)):
        truth = scenario.landmarks[landmarks.ids[row]]
        checked["landmarks"] += held(
            [np.hypot(*(landmarks.positions[row] - truth))], [landmarks.bounds[row]]
        )
        assert all(holds(corners, truth) for corners in landmarks.enclosures[row]), "enclosure"
    return checked


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    total, failed = Counter(), 0
    for seed in range(first, first + count):
        try:
            total += check(seed)
        except AssertionError as error:
            failed += 1
            print(f"seed {seed}: {str(error)[:150]}", flush=True)
    print(f"{failed} of {count} scenarios failed; bounds checked: {dict(total)}")
    sys.exit(bool(failed))
