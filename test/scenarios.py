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
PARTS = ("xy", "bearing", "range")
SENSOR_PAIRS = [("range_bearing", "range"), ("range", "bearing"), ("position", "position")]
INSTANT = 0.01  # every stamp is a multiple of this, a tenth of a tick
INSTANTS = 401
JITTER_SECONDS = 0.2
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


def draw(seed, compile=False):
    """Each mix of models has kernels of its own, which only a long run has time to `compile`."""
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
    jitter, growth = one_of(0.0, 0.0, 0.01, 0.05), one_of(0.0, 0.0, limit / 2)
    models = one_of(*[(model,) for model in MODELS] * 2, *SENSOR_PAIRS)
    sensors = {
        name: {"model": model, "mount": rng.uniform(-0.5, 0.5, 3)}
        for name, model in zip(("front", "rear"), models, strict=False)
    }
    config = Config.from_dict(
        {
            "scheme": "auto" if is_own_frame else one_of("auto", "auto", "decoupled", "coupled"),
            "compile": compile or len(set(models)) == 1,
            "initial_pose": start if is_own_frame else one_of(None, start),
            "odometry": odometry_limits(drift, jitter)
            | dict.fromkeys(("sigma_xy", "sigma_theta"), drift / one_of(3, 10)),
            "pose": {"fuse": fuse, "mount": rng.uniform(-0.3, 0.3, 3)}
            | figures(("xy", "theta"), sigma, limit),
            "landmarks": {"sensors": list(sensors), **sensors}
            | figures(PARTS, sigma, limit)
            | figures(("per_range", "lateral"), growth / 5, growth)
            | {"min_range": REACH[0], "max_range": REACH[1]},
        }
    )
    landmarks = dict(enumerate(start[:2] + rng.uniform(-3, 3, (8, 2))))
    anchors = [
        Anchor(id, *(landmarks[id] + limit * noise.planar()), limit) for id in range(anchor_count)
    ]
    odometry, poses = wander(
        rng, noise, tuple(start), drift, jitter, one_of(2, 10, 13, 20, 50), one_of(True, False)
    )
    sensed = sense(rng, noise, config, landmarks, poses, limit, one_of(INSTANTS, 150))
    lateness = {
        kind: one_of(0.0, 0.0, 0.06, 0.25) for kind in (Fix, Observations, type(odometry[0]))
    }
    return Scenario(config, anchors, landmarks, odometry + sensed, poses, lateness)


def figures(parts, sigma, limit):
    return {f"sigma_{part}": sigma for part in parts} | {f"limit_{part}": limit for part in parts}


def odometry_limits(drift, jitter):
    """With jitter, the limits per second are just wide enough for the fastest drive and spin."""
    if not jitter:
        return {"limit_xy": drift, "limit_theta": drift}
    per_second = 2 * drift + 2 * jitter / JITTER_SECONDS
    steady = [jitter, drift / 3, drift / 3, drift / 3]
    limits = {"limit_xy": per_second + 2 * jitter, "limit_theta": per_second}
    return limits | {"limit_drift_xy": steady, "limit_drift_theta": steady}


def jittered(rng, noise, poses, jitter):
    """The true poses around a steady path. They swing from one edge of the jitter to another."""
    knots = np.arange(0, len(poses) + 1, round(JITTER_SECONDS / INSTANT))
    offsets = jitter * np.array([[*noise.planar(), noise.scalar()] for _ in knots])
    offsets *= rng.choice([-1, 1], (len(knots), 1))
    offsets[0] = 0.0
    swing = [np.interp(np.arange(len(poses)), knots, part) for part in offsets.T]
    return [tuple(pose) for pose in poses + np.transpose(swing)]


def wander(rng, noise, start, drift, jitter, period, by_velocity):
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
            step = between(reckoned, following)
            share = (np.hypot(*step[:2]) + abs(step[2]) + INSTANT) / 3 if jitter else INSTANT
            error = drift * share * np.array([*noise.planar(), noise.scalar()])
            poses.append(compose(poses[-1], step + error))
            reckoned = following
    return samples, jittered(rng, noise, poses, jitter)


def along_arc(pose, v, omega, seconds):
    half_turn = omega * seconds / 2
    chord = v * seconds * np.sinc(half_turn / pi)
    return compose(pose, (chord * np.cos(half_turn), chord * np.sin(half_turn), 2 * half_turn))


def sense(rng, noise, config, landmarks, poses, limit, last_fix):
    """Fixes and sightings, out of step with each other and with the ticks."""
    measurements = []
    for instant, pose in enumerate(poses[:INSTANTS]):
        if instant < last_fix and rng.random() < 0.08:
            x, y, theta = compose(pose, config.pose.mount)
            x, y = (x, y) + limit * noise.planar()
            measurements.append(Fix(instant * INSTANT, x, y, theta + limit * noise.scalar()))
        for name, own in config.landmark_sensors.items():
            if rng.random() < 0.08 / len(config.landmark_sensors):
                sensor = compose(pose, own.landmarks.mount)
                seen = {id: between(sensor, (*place, 0.0))[:2] for id, place in landmarks.items()}
                ids = [id for id, at in seen.items() if REACH[0] <= np.hypot(*at) <= REACH[1]]
                # Now and then a sighting is twice as bad, and says so.
                worse = rng.choice([1, 1, 1, 1 if own.landmarks.limit_per_range else 2], len(ids))
                values = [
                    observe(own.landmarks, seen[id], noise, limit * times)
                    for id, times in zip(ids, worse, strict=True)
                ]
                reported = {f"sigma_{part}": worse * own.landmarks.sigma_xy for part in PARTS}
                stamp = instant * INSTANT
                measurements.append(
                    Observations(stamp, ids, np.array(values), None, name, reported)
                )
    return measurements


def observe(stated, point, noise, limit):
    """Limits grow with the range that is read, which may be less than the true one."""
    (x, y), growth = point, stated.limit_per_range
    length_limit = (limit + growth * np.hypot(x, y)) / (1 + growth)
    if stated.model == "position":
        return (x, y) + length_limit * noise.planar()
    distance = np.hypot(x, y) + length_limit * noise.scalar()
    lateral = stated.limit_lateral / (distance if "range" in stated.model else REACH[0])
    measured = {"bearing": np.arctan2(y, x) + (limit + lateral) * noise.scalar(), "range": distance}
    return [value for name, value in measured.items() if name in stated.model]


def check(seed, compile=False):
    """Fails on a broken bound or a false alarm. Counts the finite bounds of each kind."""
    scenario = draw(seed, compile)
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
            total += check(seed, compile=True)
        except AssertionError as error:
            failed += 1
            print(f"seed {seed}: {str(error)[:150]}", flush=True)
    print(f"{failed} of {count} scenarios failed; bounds checked: {dict(total)}")
    sys.exit(bool(failed))
