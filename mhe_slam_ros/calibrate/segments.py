"""How a recording is cut into problems, and which of its landmarks they use."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mhe_slam_ros.calibrate import constants
from mhe_slam_ros.calibrate.corrections import Corrections
from mhe_slam_ros.calibrate.first_guess import guess_poses
from mhe_slam_ros.calibrate.problem import Problem, State
from mhe_slam_ros.calibrate.samples import Samples, nearest
from mhe_slam_ros.core.geometry import ARRAYS, Array, Indices, Mask, aligning, compose_all
from mhe_slam_ros.report.score import Places, truth_at


def path_alone(samples: Samples, true_trajectory: Array | None) -> tuple[Problem, State]:
    """The whole recording without its landmarks, and a first guess."""
    ticks, poses = samples.odometry.ticks, guess_poses(samples)
    true = poses * np.nan if true_trajectory is None else truth_at(ticks, true_trajectory)
    known = np.isfinite(true.sum(axis=1))
    if known.any():
        # In the gaps of the truth, go on from the nearest true pose.
        frames = np.array(aligning(true[known].T, poses[known].T, ARRAYS)).T
        frames[:, 2] = np.unwrap(frames[:, 2])
        poses = compose_all(frames[nearest(ticks[known], ticks)], poses)
    none = np.zeros(len(samples.sightings), bool)
    return _cut(samples, State(poses, np.zeros(0), Corrections()), 1, none, known, {})


def one_map(
    path: Problem, state: State, samples: Samples, located: Array, known: Places
) -> tuple[Problem, State] | None:
    """One segment, if enough of the sightings were made near the stamps `located`.

    Only this shows the errors that last longer than one pass by a landmark.
    """
    if not len(located):
        return None
    stamps = samples.sightings.stamps
    usable = abs(located[nearest(located, stamps)] - stamps) <= constants.LOCATED_SECONDS
    if usable.sum() < constants.LOCATED_SHARE * len(stamps):
        return None
    return _cut(samples, state, 1, usable, path.known_poses, known)


def short_maps(path: Problem, state: State, samples: Samples) -> tuple[Problem, State]:
    """Segments with a map each, in which no loop has to be closed."""
    ticks = samples.odometry.ticks
    count = round((ticks[-1] - ticks[0]) / constants.SEGMENT_SECONDS)
    count = max(1, min(count, len(ticks) // 10))
    return _cut(samples, state, count, np.ones(len(samples.sightings), bool), path.known_poses, {})


def _cut(
    samples: Samples, state: State, count: int, usable: Mask, known_poses: Mask, known: Places
) -> tuple[Problem, State]:
    """`count` equal segments. Each numbers its landmarks anew; unknown ones are at NaN."""
    ticks, seen = samples.odometry.ticks, samples.sightings.select(usable)
    starts = np.arange(count + 1) * len(ticks) // count
    segment = np.searchsorted(starts, nearest(ticks, seen.stamps), side="right") - 1
    is_known = np.array([name in known for name in samples.ids], dtype=bool)
    chosen = [_telling(seen.landmarks[segment == index], is_known) for index in range(count)]
    width = len(samples.ids)
    keys = np.concatenate([index * width + own for index, own in enumerate(chosen)])
    seen = replace(seen, landmarks=segment * width + seen.landmarks)
    seen = seen.select(np.isin(seen.landmarks, keys))
    seen = replace(seen, landmarks=np.searchsorted(keys, seen.landmarks))
    ids = [samples.ids[number] for number in np.concatenate(chosen)]
    places = np.array([known.get(name, (np.nan, np.nan)) for name in ids]).reshape(-1, 2)
    segments = np.column_stack([starts, np.cumsum([0, *map(len, chosen)])])
    kept = replace(samples, sightings=seen, ids=ids)
    problem = Problem(kept, segments, known_poses, np.isfinite(places[:, 0]))
    return problem, state._replace(landmarks=places)


def _telling(landmarks: Indices, is_known: Mask) -> Indices:
    """An even sample of those that are seen often enough to tell anything; known ones first."""
    counts = np.bincount(landmarks, minlength=1)
    usual = np.median(counts[landmarks]) if len(landmarks) else 0.0
    often = np.flatnonzero(counts >= max(constants.MIN_SIGHTINGS, constants.RARE_ID * usual))
    chosen = often[:0]
    for some in (often[is_known[often]], often[~is_known[often]]):
        count = min(len(some), constants.MAX_LANDMARKS - len(chosen))
        chosen = np.union1d(chosen, some[np.arange(count) * len(some) // max(count, 1)])
    return chosen
