"""How a recording is cut into smoothing problems."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mhe_slam_ros.calibrate.first_guess import guess_poses
from mhe_slam_ros.calibrate.planar import Points, compose, nearest
from mhe_slam_ros.calibrate.samples import Readings, Samples
from mhe_slam_ros.calibrate.stretch import Stretch
from mhe_slam_ros.core.geometry import aligning
from mhe_slam_ros.core.measurements import Array, LandmarkId
from mhe_slam_ros.report.score import truth_at

MAX_LANDMARKS = 60
MIN_SIGHTINGS = 5
# Without fixes, odometry serves as a first guess for about this long.
_PIECE_SECONDS = 20.0
_NEAR_A_FIX = 3.0  # seconds
_NONE = np.zeros(0, dtype=np.intp)


def path_alone(samples: Samples, true_trajectory: Array | None) -> Stretch:
    """The whole recording, without its landmarks."""
    stamps, poses = samples.track.ticks, guess_poses(samples)
    known = np.zeros(len(stamps), dtype=bool)
    if true_trajectory is not None:
        true = truth_at(stamps, true_trajectory)
        known[:] = np.isfinite(true).all(axis=1)
    if known.any():
        # In the gaps of the truth, go on from the nearest true pose.
        frames = np.array([aligning(*pair) for pair in zip(true[known], poses[known], strict=True)])
        poses = compose(frames[nearest(stamps[known], stamps)], poses)
    return Stretch(
        model=samples.model,
        track=samples.track,
        stamps=stamps,
        positions=samples.positions,
        headings=samples.headings,
        sightings=samples.sightings.select(_NONE),
        poses=poses,
        true_poses=known,
        landmarks=np.zeros(0, dtype=complex),
        true_landmarks=np.zeros(0, dtype=bool),
    )


def whole(
    path: Stretch, samples: Samples, true_landmarks: Mapping[LandmarkId, tuple[float, float]]
) -> Stretch | None:
    """One problem with one map, if the position is known for enough of the sightings.

    Only this shows the errors that last longer than one pass by a landmark.
    """
    located = np.union1d(path.positions.stamps, path.stamps[path.true_poses])
    if not len(located):
        return None
    stamps = samples.sightings.stamps
    usable = abs(located[nearest(located, stamps)] - stamps) <= _NEAR_A_FIX
    if usable.sum() < 0.25 * len(stamps):
        return None
    known = true_landmarks if path.true_poses.any() else {}
    places = np.array([complex(*known.get(name, (np.nan, np.nan))) for name in samples.ids])
    return _with_landmarks(path, samples.sightings.select(usable), places)


def pieces(path: Stretch, samples: Samples) -> list[Stretch]:
    """Short problems with a map each, in which no loop has to be closed."""
    count = round((path.stamps[-1] - path.stamps[0]) / _PIECE_SECONDS)
    unknown = np.full(len(samples.ids), np.nan, dtype=complex)
    stretches = []
    for nodes in np.array_split(
        np.arange(len(path.stamps)), np.clip(count, 1, len(path.stamps) // 10)
    ):
        stamps = path.stamps[nodes]
        piece = replace(
            path,
            stamps=stamps,
            positions=_within(path.positions, stamps),
            headings=_within(path.headings, stamps),
            poses=path.poses[nodes],
            true_poses=path.true_poses[nodes],
        )
        piece = _with_landmarks(piece, _within(samples.sightings, stamps), unknown)
        if piece.sightings or piece.positions or piece.headings:
            stretches.append(piece)
    return stretches


def _within(readings: Readings, stamps: Array) -> Readings:
    first, last = np.searchsorted(readings.stamps, [stamps[0] - 1e-6, stamps[-1] + 1e-6])
    return readings.select(np.arange(first, last))


def _with_landmarks(stretch: Stretch, sightings: Readings, true_places: Points) -> Stretch:
    """With an even sample of the landmarks that are seen often enough to tell anything."""
    counts = np.bincount(sightings.landmarks, minlength=1)
    # An ID that is seen far less often than the others is mostly misread.
    usual = np.median(counts[sightings.landmarks]) if sightings else 0.0
    chosen = np.flatnonzero(counts >= max(MIN_SIGHTINGS, usual / 5))
    if len(chosen) > MAX_LANDMARKS:
        chosen = chosen[np.arange(MAX_LANDMARKS) * len(chosen) // MAX_LANDMARKS]
    kept = sightings.select(np.isin(sightings.landmarks, chosen))
    places = true_places[chosen].astype(complex)
    return replace(
        stretch,
        sightings=replace(kept, landmarks=np.searchsorted(chosen, kept.landmarks)),
        landmarks=places,
        true_landmarks=np.isfinite(places),
    )
