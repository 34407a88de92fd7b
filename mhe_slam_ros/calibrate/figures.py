"""From residuals to the sigmas, limits and ranges of a config."""

from __future__ import annotations

import math

import numpy as np

from mhe_slam_ros.calibrate import constants
from mhe_slam_ros.calibrate.constants import MIN_FREEDOM, RANGE_MARGIN
from mhe_slam_ros.calibrate.linear_fit import Residuals
from mhe_slam_ros.calibrate.samples import Samples, nearest
from mhe_slam_ros.calibrate.smoother import Smoother
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import ARRAYS, Array


def noise_figures(smoother: Smoother, path: Array | None) -> tuple[dict[str, float], list[str]]:
    """The sigmas and limits that the recording determines, and warnings about them.

    `path` has the smoother's poses as they were fitted without the landmarks.
    """
    frequency = smoother.problem.samples.odometry.frequency
    figures, warnings = {}, []
    second_opinion = {} if path is None else _sighting_errors_along(path, smoother)
    for source, residuals in smoother.residuals.items():
        if residuals.freedom < MIN_FREEDOM:
            continue
        sigma, is_odometry = smoother.sigmas[source], source.startswith("odometry.")
        scores = _error_sizes(residuals) / sigma
        tail = constants.ODOMETRY_TAIL_SIGMAS if is_odometry else constants.TAIL_SIGMAS
        gross = scores > _end_of_tail(scores, tail)
        margin = constants.ODOMETRY_MARGIN if is_odometry else constants.LIMIT_MARGIN
        limit = sigma * max(CONSTANTS.gate_sigmas, margin * scores[~gross].max(initial=0.0))
        if source in second_opinion:
            largest = second_opinion[source][~gross].max(initial=0.0)
            limit = float(np.clip(largest, limit, constants.SECOND_OPINION * limit))
        name = source.replace("sigma_", "limit_")
        # The fit has errors of length as they were read, and the estimator as it corrects them.
        is_length = source in ("landmarks.sigma_range", "landmarks.sigma_xy")
        scale = 1 + smoother.state.corrections.range_scale if is_length else 1.0
        figures[source] = _rounded(_drift(smoother, source) if is_odometry else sigma / scale)
        figures[name] = _rounded(limit * (math.sqrt(frequency) if is_odometry else 1 / scale))
        if outliers := int(np.count_nonzero(scores * sigma > limit)):
            warnings.append(
                f"{name} leaves out {outliers:,} of {len(scores):,} measurements, whose errors "
                "are far beyond the others': they are taken to be outliers"
            )
    # A receiver knows of errors that are too steady to show in any residual, and anchors show them.
    least, by = dict(smoother.problem.samples.reported), smoother.state.corrections
    if bias := math.hypot(by.bias_x, by.bias_y):
        whole = math.hypot(smoother.sigmas["pose.sigma_xy"], bias / math.sqrt(2))
        least["pose.sigma_xy"] = max(least.get("pose.sigma_xy", 0.0), whole)
        figures["pose.limit_xy"] = _rounded(figures.get("pose.limit_xy", 0.0) + bias)
    for source, sigma in least.items():
        if source in smoother.sigmas and figures.get(source, 0.0) < sigma:
            name = source.replace("sigma_", "limit_")
            figures[source] = _rounded(sigma)
            figures[name] = max(figures.get(name, 0.0), _rounded(CONSTANTS.gate_sigmas * sigma))
    return figures, warnings


def _drift(smoother: Smoother, source: str) -> float:
    """The odometry's sigma: from tick to tick, or over seconds if a bias makes that larger."""
    sigma, drifts = smoother.sigmas[source], smoother.drifts(source)
    slow = math.sqrt(np.mean(drifts**2)) if len(drifts) >= MIN_FREEDOM else 0.0
    return slow if slow > constants.BIASED_DRIFT * sigma else sigma


def _sighting_errors_along(path: Array, smoother: Smoother) -> dict[str, Array]:
    """Against poses that owe nothing to the sightings.

    An error that all sightings of a moment share moves the smoothed pose, and leaves no residual.
    """
    samples = smoother.problem.samples
    if not samples.headings:
        return {}
    stamps, fixes = samples.sightings.stamps, samples.headings.stamps
    is_steady = abs(fixes[nearest(fixes, stamps)] - stamps) <= constants.NEAR_A_FIX
    return {
        source: np.sqrt(terms.residuals.squared) * is_steady
        for source, terms in smoother.problem.terms(smoother.state._replace(poses=path)).items()
        if source.startswith("landmarks.")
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


def stated_larger(figures: dict[str, float], given: Config) -> dict[str, float]:
    """The sightings' figures that the user has set, where they exceed the measured ones."""
    stated, defaults = given.to_dict(), Config().to_dict()
    return {
        name: stated[name]
        for name, value in figures.items()
        if name.startswith("landmarks.") and stated[name] != defaults[name] and stated[name] > value
    }


def is_misfit(samples: Samples, sigmas: dict[str, float]) -> bool:
    """Whether the sightings seem noisier than those of any usable sensor."""
    distances = _measured_distances(samples)
    noise = max(sigmas.get(f"landmarks.sigma_{part}", 0.0) for part in ("range", "xy"))
    share = noise / max(float(np.median(distances)), 1e-9) if len(distances) else 0.0
    return max(share, sigmas.get("landmarks.sigma_bearing", 0.0)) > constants.WORST_RELATIVE_NOISE


def _measured_distances(samples: Samples) -> Array:
    model = samples.model
    return model.polar(samples.sightings.values.T, ARRAYS)[1] if model.has_range else np.zeros(0)


def range_figures(samples: Samples, one_map: Smoother | None, given: Config) -> dict[str, float]:
    """`min_range` and `max_range`, where the given ones do not cover what was seen."""
    by_parallax = None if samples.model.has_range else one_map
    distances = _distances_by_parallax(by_parallax) if by_parallax else _measured_distances(samples)
    if len(distances) < MIN_FREEDOM:
        return {}
    closest, farthest = np.quantile(distances, [0.001, 0.999]).tolist()
    closest = max(closest, 0.0)
    slack = 0.0 if samples.model.has_range else constants.PARALLAX_SLACK
    lengths = set(samples.model.noise) - {"bearing"}
    limit_range = sum(given.limit(f"landmarks.limit_{part}") for part in lengths)
    figures = {}
    if given.landmarks.min_range > closest * (1 + slack) + limit_range:
        figures["landmarks.min_range"] = _rounded(closest / RANGE_MARGIN)
    is_unset = given.landmarks.max_range == Config().landmarks.max_range
    if is_unset or given.landmarks.max_range < farthest * (1 - slack) - limit_range:
        least = max(farthest, given.landmarks.min_range, 0.1)
        figures["landmarks.max_range"] = _rounded(least * RANGE_MARGIN)
    return figures


def _distances_by_parallax(one_map: Smoother) -> Array:
    """Of the trusted sightings of those landmarks that were seen from clearly different sides."""
    seen = one_map.problem.samples.sightings
    if not seen:
        return np.zeros(0)
    trusted = (
        one_map.residuals[f"landmarks.sigma_{one_map.problem.samples.model.noise[0]}"].trust > 0.999
    )
    which, rays = seen.landmarks[trusted], one_map.problem.rays(one_map.state)[trusted]
    distances = np.hypot(*rays.T)
    agreement = np.hypot(*(np.bincount(which, part / distances) for part in rays.T))
    distances = distances[(agreement < constants.ONE_SIDED * np.bincount(which))[which]]
    # A misread ID now and then points the right way by chance, from much too far.
    return distances[distances <= 2 * np.quantile(distances, 0.9)] if len(distances) else distances


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
