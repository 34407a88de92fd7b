"""Where the smoother starts. Nothing here relies on a noise figure, or minds some outliers."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import median_filter

from mhe_slam_ros.calibrate import constants
from mhe_slam_ros.calibrate.problem import Problem, State
from mhe_slam_ros.calibrate.samples import Samples
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import ARRAYS, Array, Indices, between, compose, compose_all
from mhe_slam_ros.core.models.first_guess import crossings
from mhe_slam_ros.core.models.landmarks import LandmarkModel


def guess_poses(samples: Samples) -> Array:
    """The odometry at each tick, turned and then shifted onto the fixes."""
    ticks, fixes = samples.odometry.ticks, samples.positions
    reckoned = samples.odometry.at(ticks)
    turns = np.outer(np.interp(ticks, *_heading_offsets(samples)), (0, 0, 1))
    poses = compose_all(turns, np.diff(reckoned, axis=0, prepend=reckoned[:1])).cumsum(axis=0)
    poses[:, 2] = reckoned[:, 2] + turns[:, 2]
    if fixes:
        bases = np.column_stack([np.interp(fixes.stamps, ticks, part) for part in poses.T])
        gaps = _running_median(fixes.values - compose_all(bases, fixes.mounts)[:, :2])
        poses[:, :2] += np.column_stack([np.interp(ticks, fixes.stamps, gap) for gap in gaps.T])
    return poses


def _heading_offsets(samples: Samples) -> tuple[Array, Array]:
    """Stamps, and at each the map heading minus the odometry's."""
    odometry, headings, fixes = samples.odometry, samples.headings, samples.positions
    if headings:
        measured = headings.values[:, 0] - headings.mounts[:, 2]
        return headings.stamps, _smooth_angles(measured - odometry.at(headings.stamps)[:, 2])
    if len(fixes) > 1:
        # From the direction of travel, over a baseline that is long beside the fixes' noise.
        reckoned = compose_all(odometry.at(fixes.stamps), fixes.mounts)[:, :2] @ (1, 1j)
        fixed = fixes.values @ (1, 1j)
        noise = np.median(abs(abs(np.diff(fixed)) - abs(np.diff(reckoned))))
        travelled = np.concatenate([[0.0], np.cumsum(abs(np.diff(reckoned)))])
        baseline = max(constants.BASELINE_NOISES * noise, constants.MIN_EXTENT)
        ends = np.searchsorted(travelled, travelled + min(baseline, travelled[-1] / 2), "right")
        starts = np.flatnonzero(ends < len(fixes))
        if len(starts):
            ends = ends[starts]
            offsets = (fixed[ends] - fixed[starts]) * np.conj(reckoned[ends] - reckoned[starts])
            middles = (fixes.stamps[starts] + fixes.stamps[ends]) / 2
            return middles, _smooth_angles(np.angle(offsets))
    return odometry.ticks[:1], np.zeros(1)


def _smooth_angles(angles: Array) -> Array:
    sines, cosines = _running_median(np.column_stack([np.sin(angles), np.cos(angles)])).T
    return np.unwrap(np.arctan2(sines, cosines))


def _running_median(rows: Array) -> Array:
    return np.asarray(median_filter(rows, (2 * constants.MEDIAN_REACH + 1, 1), mode="mirror"))


def guess_landmarks(problem: Problem, state: State) -> State:
    """With each unknown landmark at the place that suits most of its sightings."""
    unknown, landmarks = np.flatnonzero(~problem.known_landmarks), state.landmarks.copy()
    landmarks[unknown] = _best_places(problem, state, unknown)[:, :2]
    return state._replace(landmarks=landmarks)


def guess_facing(problem: Problem, state: State) -> float:
    """Roughly how far the landmark sensor is turned from where its mount says."""
    counts = np.bincount(problem.samples.sightings.landmarks)
    most_seen = np.argsort(-counts, kind="stable")[: constants.CANDIDATES]
    angles = math.tau * np.fft.fftfreq(CONSTANTS.search_headings)
    misfits = [
        _best_places(problem, state.corrected(mount_theta=angle), most_seen)[:, 2].sum()
        for angle in angles
    ]
    is_clear = min(misfits) < constants.CLEARLY_BETTER * misfits[0]
    return float(angles[np.argmin(misfits)]) if is_clear else 0.0


def _best_places(problem: Problem, state: State, landmarks: Indices) -> Array:
    """A row of x, y and misfit for each of `landmarks`."""
    sensors, seen = problem.sensor_poses(state), problem.samples.sightings
    generator = np.random.default_rng(0)
    rows = np.empty((len(landmarks), 3))
    for row, landmark in zip(rows, landmarks, strict=True):
        own = generator.permutation(np.flatnonzero(seen.landmarks == landmark))[: constants.JUDGES]
        row[:] = _best_place(problem.samples.model, sensors[own], seen.values[own])
    return rows


def _best_place(model: LandmarkModel, sensors: Array, values: Array) -> tuple[float, ...]:
    bearings, ranges = np.broadcast_arrays(*model.polar(values.T, ARRAYS))
    depth = ranges[0] if model.has_range else constants.DEPTH_WITHOUT_PARALLAX
    on_first_ray = compose(compose(sensors[0], (0.0, 0.0, bearings[0])), (depth, 0.0, 0.0))
    pairs = np.add.outer(np.arange(min(len(values) - 1, constants.CANDIDATES)), (0, 1))
    places = np.vstack([np.array(on_first_ray[:2]), crossings(model, sensors, values, pairs)])
    x, y, _ = between(sensors.T, (places[:, :1], places[:, 1:], 0.0), ARRAYS)
    # An angle counts for the distance that it spans, so that it can be added to a range.
    squares = sum(
        (error * ranges if part == "bearing" and model.has_range else error) ** 2
        for part, error in zip(model.noise, model.error(x, y, values.T, ARRAYS), strict=True)
    )
    misfits = np.sqrt(np.sort(squares)[:, int(constants.AGREEING_SHARE * len(values))])
    return *places[misfits.argmin()], misfits.min()
