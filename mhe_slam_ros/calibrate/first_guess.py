"""Where the smoother starts. Nothing here relies on a noise figure, or minds some outliers."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from mhe_slam_ros.calibrate import constants
from mhe_slam_ros.calibrate.problem import Problem, State
from mhe_slam_ros.calibrate.samples import Samples
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import (
    ARRAYS,
    IDENTITY,
    Array,
    Indices,
    Pose,
    between,
    compose,
    compose_all,
)
from mhe_slam_ros.core.models.first_guess import crossings
from mhe_slam_ros.core.models.landmarks import LandmarkModel
from mhe_slam_ros.report.score import Places, rigid_fit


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


def guess_on_anchors(
    short_maps: Problem, state: State, anchors: Places, has_fixes: bool
) -> tuple[Array, Array]:
    """The poses, with each segment's map laid onto the anchors; and the stamps where it fits."""
    ticks, ids = short_maps.samples.odometry.ticks, short_maps.samples.ids
    middles, frames, is_anchored = [], [], np.zeros(len(ticks), dtype=bool)
    for (tick, landmark), (next_tick, next_landmark) in pairwise(short_maps.segments):
        own = [index for index in range(landmark, next_landmark) if ids[index] in anchors]
        frame = _laid_onto(state.landmarks[own], np.array([anchors[ids[index]] for index in own]))
        is_anchored[tick:next_tick] = frame is not None
        if frame or has_fixes:
            middles.append((tick + next_tick) / 2)
            frames.append(frame or IDENTITY)
    if not frames:
        return state.poses, ticks[is_anchored]
    # From the middle of one segment to the next, the path passes from one frame to the other.
    table = np.array(frames)
    table[:, 2] = np.unwrap(table[:, 2])
    index = np.interp(np.arange(len(ticks)), middles, np.arange(len(frames)))
    before, after = (
        compose_all(table[to(index).astype(int)], state.poses) for to in (np.floor, np.ceil)
    )
    return before + (index % 1)[:, None] * (after - before), ticks[is_anchored]


def _laid_onto(places: Array, anchors: Array) -> Pose | None:
    """The rigid motion from one to the other, if it suits most of them."""
    if len(places) < 2:
        return None
    misfits = np.hypot(*(rigid_fit(places, anchors).apply(places) - anchors).T)
    better = np.argsort(misfits)[: max(3, int(constants.AGREEING_SHARE * len(places)))]
    places, anchors = places[better], anchors[better]
    fit = rigid_fit(places, anchors)
    spread = np.linalg.norm(anchors - anchors.mean(axis=0))
    is_good = np.linalg.norm(fit.apply(places) - anchors) < constants.ANCHOR_MISFIT * spread
    return fit.truth_T_estimate if is_good else None


def guess_landmarks(problem: Problem, state: State) -> tuple[Problem, State]:
    """With each unknown landmark at the place that suits most of its sightings.

    A sensor that faces another way, or has another clock, is too far off for a fit to find.
    """
    if problem.samples.model.has_direction:
        angles = math.tau * np.fft.fftfreq(CONSTANTS.search_headings)
        state = _roughly(problem, state, "mount_theta", angles.tolist())
    steps = round(constants.LONGEST_DELAY / constants.COARSE_DELAY_STEP)
    delays = [step * constants.COARSE_DELAY_STEP for step in range(-steps, steps + 1)]
    state = _roughly(problem, state, "sighting_delay", delays)
    unknown, landmarks = np.flatnonzero(~problem.known_landmarks), state.landmarks.copy()
    landmarks[unknown] = _best_places(problem, state, unknown)[:, :2]
    return problem, state._replace(landmarks=landmarks)


def _roughly(problem: Problem, state: State, name: str, values: list[float]) -> State:
    """With the value of a correction that suits the sightings best, if clearly better than 0."""
    counts = np.bincount(problem.samples.sightings.landmarks)
    most_seen = np.argsort(-counts, kind="stable")[: constants.CANDIDATES]
    misfits = {
        value: _best_places(problem, state.corrected(**{name: value}), most_seen)[:, 2].sum()
        for value in values
    }
    best = min(misfits, key=misfits.__getitem__)
    is_clear = misfits[best] < constants.CLEARLY_BETTER * misfits[0.0]
    return state.corrected(**{name: best if is_clear else 0.0})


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
