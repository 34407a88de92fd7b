"""Where the smoother starts. Nothing here relies on a noise figure, or minds some outliers."""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.calibrate.planar import Points, compose, points, poses, wrap
from mhe_slam_ros.calibrate.samples import Samples
from mhe_slam_ros.calibrate.stretch import Corrections, Stretch
from mhe_slam_ros.core.measurements import Array

_CANDIDATES = 24
_JUDGES = 100
_DEPTH_WITHOUT_PARALLAX = 3.0


def guess_poses(samples: Samples) -> Array:
    """The odometry at each tick, turned and then shifted onto the fixes."""
    track, fixes = samples.track, samples.positions
    odometry = track.at(track.ticks)
    turn = np.interp(track.ticks, *_heading_offsets(samples))
    steps = np.diff(points(odometry)) * np.exp(1j * turn[:-1])
    path = np.concatenate([[0.0], np.cumsum(steps)])
    if fixes:
        headings = track.at(fixes.stamps)[:, 2] + np.interp(fixes.stamps, track.ticks, turn)
        bases = points(fixes.values) - np.exp(1j * headings) * points(fixes.mounts)
        gaps = bases - np.interp(fixes.stamps, track.ticks, path)
        smooth_gaps = _running_median(gaps.real) + 1j * _running_median(gaps.imag)
        path += np.interp(track.ticks, fixes.stamps, smooth_gaps)
    return poses(path, odometry[:, 2] + turn)


def _heading_offsets(samples: Samples) -> tuple[Array, Array]:
    """Stamps, and at each the map heading minus the odometry's."""
    track, headings, fixes = samples.track, samples.headings, samples.positions
    if headings:
        measured = headings.values[:, 0] - headings.mounts[:, 2]
        offsets = np.exp(1j * (measured - track.at(headings.stamps)[:, 2]))
        return headings.stamps, _smooth_angles(offsets)
    if len(fixes) > 1:
        # From the direction of travel, over a baseline that is long beside the fixes' noise.
        reckoned = points(compose(track.at(fixes.stamps), fixes.mounts))
        measured_path = points(fixes.values)
        noise = np.median(abs(abs(np.diff(measured_path)) - abs(np.diff(reckoned))))
        travelled = np.concatenate([[0.0], np.cumsum(abs(np.diff(reckoned)))])
        baseline = min(max(20 * noise, 0.5), travelled[-1] / 2)
        ends = np.searchsorted(travelled, travelled + baseline, side="right")
        starts = np.flatnonzero(ends < len(fixes))
        if len(starts):
            ends = ends[starts]
            offsets = (measured_path[ends] - measured_path[starts]) * np.conj(
                reckoned[ends] - reckoned[starts]
            )
            middles = (fixes.stamps[starts] + fixes.stamps[ends]) / 2
            return middles, _smooth_angles(offsets)
    return track.ticks[:1], np.zeros(1)


def _smooth_angles(directions: Points) -> Array:
    smooth = _running_median(directions.real) + 1j * _running_median(directions.imag)
    return np.unwrap(np.angle(smooth))


def _running_median(values: Array, reach: int = 3) -> Array:
    padded = np.pad(values, reach, mode="reflect")
    return np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1), axis=1)


def guess_landmarks(stretch: Stretch, corrections: Corrections) -> tuple[Points, float]:
    """For each landmark the place that suits most of its sightings, and how badly they all fit."""
    sensor, seen = stretch.sensor_poses(corrections), stretch.sightings
    generator = np.random.default_rng(0)
    places, misfit = stretch.landmarks.copy(), 0.0
    for landmark in range(len(places)):
        own = generator.permutation(np.flatnonzero(seen.landmarks == landmark))[:_JUDGES]
        origins, values = points(sensor[own]), seen.values[own]
        if stretch.model == "range":
            candidates = _circles_cross(origins, values[:, 0])
            errors = abs(abs(candidates[:, None] - origins) - values[:, 0])
        elif stretch.model == "bearing":
            directions = sensor[own, 2] + values[:, 0]
            candidates = _rays_cross(origins, np.exp(1j * directions))
            errors = abs(wrap(np.angle(candidates[:, None] - origins) - directions))
        else:
            is_polar = stretch.model == "range_bearing"
            local = values[:, 1] * np.exp(1j * values[:, 0]) if is_polar else points(values)
            ends = origins + np.exp(1j * sensor[own, 2]) * local
            candidates = ends[:_CANDIDATES]
            errors = abs(candidates[:, None] - ends)
        scores = np.quantile(errors, 0.6, axis=1)
        misfit += float(scores.min())
        if not stretch.true_landmarks[landmark]:
            places[landmark] = candidates[scores.argmin()]
    return places, misfit


def _rays_cross(origins: Points, rays: Points) -> Points:
    """Where each of the first rays meets the next."""
    origins, rays = origins[: _CANDIDATES + 1], rays[: _CANDIDATES + 1]
    sines = (np.conj(rays[:-1]) * rays[1:]).imag
    crosses = abs(sines) > 0.02
    depths = (np.conj(np.diff(origins)) * rays[1:]).imag / np.where(crosses, sines, 1.0)
    depths = np.where(crosses & (depths > 0.2), depths, _DEPTH_WITHOUT_PARALLAX)
    return origins[:-1] + depths * rays[:-1]


def _circles_cross(centres: Points, radii: Array) -> Points:
    """Both places at which each of the first circles meets the next, or comes nearest to it."""
    centres, radii = centres[: _CANDIDATES + 1], radii[: _CANDIDATES + 1]
    apart, first = np.maximum(abs(np.diff(centres)), 1e-6), np.maximum(radii[:-1], 1e-6)
    cosines = (apart**2 + first**2 - radii[1:] ** 2) / (2 * apart * first)
    towards, opening = np.angle(np.diff(centres)), np.arccos(np.clip(cosines, -1.0, 1.0))
    sides = np.exp(1j * np.array([towards + opening, towards - opening]))
    return (centres[:-1] + first * sides).ravel()
