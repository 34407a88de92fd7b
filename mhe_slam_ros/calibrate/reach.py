"""How near and how far a landmark sensor sees, and whether its noise is plausible for that."""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.calibrate import constants
from mhe_slam_ros.calibrate.constants import MIN_FREEDOM, RANGE_MARGIN
from mhe_slam_ros.calibrate.corrections import Corrections
from mhe_slam_ros.calibrate.envelope import rounded
from mhe_slam_ros.calibrate.samples import Samples
from mhe_slam_ros.calibrate.smoother import Smoother
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import Array


def is_misfit(samples: Samples, sigmas: dict[str, float]) -> bool:
    """Whether the sightings seem noisier than those of any usable sensor."""
    distances = samples.ranges(Corrections())
    noise = max(sigmas.get(f"landmarks.sigma_{part}", 0.0) for part in ("range", "xy"))
    share = noise / max(float(np.median(distances)), 1e-9) if len(distances) else 0.0
    return max(share, sigmas.get("landmarks.sigma_bearing", 0.0)) > constants.WORST_RELATIVE_NOISE


def range_figures(samples: Samples, one_map: Smoother | None, given: Config) -> dict[str, float]:
    """`min_range` and `max_range`, where the given ones do not cover what was seen."""
    by_parallax = None if samples.model.has_range else one_map
    distances = (
        _distances_by_parallax(by_parallax) if by_parallax else samples.ranges(Corrections())
    )
    if len(distances) < MIN_FREEDOM:
        return {}
    closest, farthest = np.quantile(distances, [0.001, 0.999]).tolist()
    closest = max(closest, 0.0)
    slack = 0.0 if samples.model.has_range else constants.PARALLAX_SLACK
    lengths = set(samples.model.noise) - {"bearing"}
    limit_range = sum(given.limit(f"landmarks.limit_{part}") for part in lengths)
    figures = {}
    if given.landmarks.min_range > closest * (1 + slack) + limit_range:
        figures["landmarks.min_range"] = rounded(closest / RANGE_MARGIN)
    is_unset = given.landmarks.max_range == Config().landmarks.max_range
    if is_unset or given.landmarks.max_range < farthest * (1 - slack) - limit_range:
        least = max(farthest, given.landmarks.min_range, 0.1)
        figures["landmarks.max_range"] = rounded(least * RANGE_MARGIN)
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
