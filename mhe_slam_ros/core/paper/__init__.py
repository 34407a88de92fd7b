"""`tuning: paper`: the published costs, gate and bounds. docs/paper.md derives them.

Trisovic, Didier, Muntwiler and Zeilinger, "Moving Horizon Estimation for Simultaneous Localization
and Mapping with Robust Estimation Error Bounds", arXiv:2411.13310.

Throughout this package a point or vector in the plane is a complex number.
"""

from __future__ import annotations

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.kernels.pool import Pool
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.models.landmarks import MODELS
from mhe_slam_ros.core.paper.conditions import check_horizons
from mhe_slam_ros.core.paper.coupled import CoupledScheme
from mhe_slam_ros.core.paper.decoupled import DecoupledScheme
from mhe_slam_ros.core.schemes.base import Scheme


def make_scheme(config: Config, landmark_map: LandmarkMap, notices: Notices, pool: Pool) -> Scheme:
    config = _as_one_sensor(config)
    if not MODELS[config.landmarks.model].has_direction:
        raise InputError(
            f"'tuning: paper' has no case for 'landmarks.model: {config.landmarks.model}', a "
            "distance alone; use 'tuning: accurate' (what the paper calls its range model is "
            "'position' here)"
        )
    for name in ("infeasible_solves", "rejected_updates"):
        notices.count(name, 0)
    check_horizons(config, notices)
    if config.scheme == "coupled":
        return CoupledScheme(config, landmark_map, notices)
    return DecoupledScheme(config, landmark_map, notices, pool)


def _as_one_sensor(config: Config) -> Config:
    """Each sighting brings its own noise and mount, so only the model and the reach are shared."""
    sensors = [each.landmarks for each in config.landmark_sensors.values()]
    if len(models := sorted({each.model for each in sensors})) > 1:
        raise InputError(f"'tuning: paper' takes one landmark model, not {' and '.join(models)}")
    if any(each.association != "id" for each in sensors):
        raise InputError("'tuning: paper' needs IDs, so not 'landmarks.association: nearest'")
    nearest, farthest = min(each.min_range for each in sensors), max(e.max_range for e in sensors)
    shared = {"model": models[0], "min_range": nearest, "max_range": farthest}
    return config.updated({"landmarks": shared})
