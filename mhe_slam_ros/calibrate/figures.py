"""From residuals to the sigmas, limits and ranges of a config."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mhe_slam_ros.calibrate.planar import nearest, points
from mhe_slam_ros.calibrate.samples import Samples
from mhe_slam_ros.calibrate.smoother import Residuals, Smoother
from mhe_slam_ros.calibrate.stretch import Stretch
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.measurements import Array

_MIN_FREEDOM = 15.0  # below this a sigma is uncertain by more than a fifth
_SIGMAS_PER_LIMIT = 5.0
_MARGIN = 1.25
# Odometry errs in bursts, and a fit spreads a burst over its neighbours.
_ODOMETRY_MARGIN = 2.0
# Beyond this factor the errors along the bare path are taken to be the path's own.
_SECOND_OPINION_AT_MOST = 3.0
_NEAR_A_FIX = 0.3  # seconds
_DRIFT_SECONDS = 5.0
_RANGE_MARGIN = 1.5
_WORST_RELATIVE_NOISE = 0.2


def noise_figures(
    smoother: Smoother, path: Stretch | None, frequency: float
) -> tuple[dict[str, float], list[str]]:
    """The sigmas and limits that the recording determines, and warnings about them.

    `path` is the smoother's one stretch as it was fitted without the landmarks.
    """
    figures, warnings = {}, []
    second_opinion = _sighting_errors_along(path, smoother) if path else {}
    for source, residuals in smoother.residuals.items():
        if residuals.freedom < _MIN_FREEDOM:
            continue
        sigma, is_odometry = smoother.sigmas[source], source.startswith("odometry.")
        scores = _error_sizes(residuals) / sigma
        gross = scores > _end_of_tail(scores, 16.0 if is_odometry else 4.0)
        margin = _ODOMETRY_MARGIN if is_odometry else _MARGIN
        limit = sigma * max(_SIGMAS_PER_LIMIT, margin * scores[~gross].max(initial=0.0))
        if source in second_opinion:
            largest = second_opinion[source][~gross].max(initial=0.0)
            limit = float(np.clip(largest, limit, _SECOND_OPINION_AT_MOST * limit))
        name = source.replace("sigma_", "limit_")
        figures[source] = _rounded(_drift(smoother, source) if is_odometry else sigma)
        figures[name] = _rounded(limit * (math.sqrt(frequency) if is_odometry else 1.0))
        if outliers := int(np.count_nonzero(scores * sigma > limit)):
            warnings.append(
                f"{name} leaves out {outliers:,} of {len(scores):,} measurements, whose errors "
                "are far beyond the others': they are taken to be outliers"
            )
    return figures, warnings


def _drift(smoother: Smoother, source: str) -> float:
    """The odometry's sigma: from tick to tick, or over seconds if a bias makes that larger."""
    sigma, sums = smoother.sigmas[source], []
    for stretch in smoother.stretches:
        (errors,) = (
            rows.errors for rows in stretch.rows(smoother.corrections) if rows.source == source
        )
        ticks = max(1, round(_DRIFT_SECONDS / (stretch.stamps[1] - stretch.stamps[0])))
        windows = errors[: len(errors) // ticks * ticks].reshape(-1, ticks, errors.shape[1])
        windows = windows.clip(-_SIGMAS_PER_LIMIT * sigma, _SIGMAS_PER_LIMIT * sigma)
        sums.extend(windows.sum(axis=1).ravel() / math.sqrt(ticks))
    slow = math.sqrt(np.mean(np.square(sums))) if len(sums) >= _MIN_FREEDOM else 0.0
    return slow if slow > 1.5 * sigma else sigma


def _sighting_errors_along(path: Stretch, smoother: Smoother) -> dict[str, Array]:
    """Against poses that owe nothing to the sightings.

    An error that all sightings of a moment share moves the smoothed pose, and leaves no residual.
    """
    if not path.headings:
        return {}
    stretch = replace(smoother.stretches[0], poses=path.poses)
    stamps, fixes = stretch.sightings.stamps, path.headings.stamps
    is_steady = abs(fixes[nearest(fixes, stamps)] - stamps) <= _NEAR_A_FIX
    return {
        rows.source: np.linalg.norm(rows.errors, axis=1) * is_steady
        for rows in stretch.rows(smoother.corrections)
        if rows.landmarks is not None
    }


def _error_sizes(residuals: Residuals) -> Array:
    """Residuals, enlarged by what the fit absorbed. Of an outlier it absorbed nothing."""
    return residuals.sizes / np.sqrt(1 - residuals.trust * (1 - residuals.redundancy))


def _end_of_tail(scores: Array, start: float) -> float:
    """Where noise ends and outliers begin: noise thins out with each doubling, outliers do not."""

    def count(low: float) -> int:
        return int(np.count_nonzero((scores > low) & (scores <= 2 * low)))

    end = start
    while end < 4 * start and count(end) > count(2 * end):
        end *= 2
    return end


def is_misfit(samples: Samples, figures: dict[str, float]) -> bool:
    """Whether the sightings seem noisier than those of any usable sensor."""
    distances = _measured_distances(samples)
    noise = max(figures.get(f"landmarks.sigma_{part}", 0.0) for part in ("range", "xy"))
    share = noise / max(float(np.median(distances)), 1e-9) if len(distances) else 0.0
    return max(share, figures.get("landmarks.sigma_bearing", 0.0)) > _WORST_RELATIVE_NOISE


def _measured_distances(samples: Samples) -> Array:
    values = samples.sightings.values
    if samples.model == "bearing":
        return np.zeros(0)
    return np.hypot(*values.T) if samples.model == "position" else values[:, -1]


def range_figures(samples: Samples, one_map: Smoother | None, given: Config) -> dict[str, float]:
    """`min_range` and `max_range`, where the given ones do not cover what was seen."""
    by_parallax = one_map if samples.model == "bearing" else None
    distances = _distances_by_parallax(by_parallax) if by_parallax else _measured_distances(samples)
    if len(distances) < _MIN_FREEDOM:
        return {}
    nearest, farthest = np.quantile(distances, [0.001, 0.999]).tolist()
    nearest = max(nearest, 0.0)
    if samples.model == "bearing":
        slack, limit_range = 0.1, 0.0
    else:
        part = "xy" if samples.model == "position" else "range"
        slack, limit_range = 0.0, given.limit(f"landmarks.limit_{part}")
    figures = {}
    if given.landmarks.min_range > nearest * (1 + slack) + limit_range:
        figures["landmarks.min_range"] = _rounded(nearest / _RANGE_MARGIN)
    is_unset = given.landmarks.max_range == Config().landmarks.max_range
    if is_unset or given.landmarks.max_range < farthest * (1 - slack) - limit_range:
        least = max(farthest, given.landmarks.min_range, 0.1)
        figures["landmarks.max_range"] = _rounded(least * _RANGE_MARGIN)
    return figures


def _distances_by_parallax(one_map: Smoother) -> Array:
    """Of the trusted sightings of those landmarks that were seen from clearly different sides."""
    (stretch,) = one_map.stretches
    if not stretch.sightings:
        return np.zeros(0)
    trusted = one_map.residuals["landmarks.sigma_bearing"].trust == 1.0
    which = stretch.sightings.landmarks[trusted]
    rays = stretch.landmarks[which] - points(stretch.sensor_poses(one_map.corrections))[trusted]
    angles = np.angle(rays)
    agreement = np.hypot(np.bincount(which, np.cos(angles)), np.bincount(which, np.sin(angles)))
    has_parallax = agreement < 0.99 * np.bincount(which)
    # A misread ID now and then points the right way by chance, from much too far.
    distances = abs(rays[has_parallax[which]])
    return distances[distances <= 2 * np.quantile(distances, 0.9)] if len(distances) else distances


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
