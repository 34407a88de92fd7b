"""`tuning: paper`: the published costs, gate and bounds. docs/paper.md derives them.

Trisovic, Didier, Muntwiler and Zeilinger, "Moving Horizon Estimation for Simultaneous Localization
and Mapping with Robust Estimation Error Bounds", arXiv:2411.13310.

Throughout this package a point or vector in the plane is a complex number.
"""

from __future__ import annotations

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.landmarks.map import LandmarkMap
from mhe_slam_ros.core.paper.conditions import check_horizons
from mhe_slam_ros.core.paper.coupled import CoupledScheme
from mhe_slam_ros.core.paper.decoupled import DecoupledScheme
from mhe_slam_ros.core.paper.notices import Notices
from mhe_slam_ros.core.scheme import Scheme


def make_scheme(
    config: Config, landmark_map: LandmarkMap, counts: dict[str, int], warnings: list[str]
) -> Scheme:
    if config.landmarks.model == "range":
        raise InputError(
            "'tuning: paper' has no case for 'landmarks.model: range', a distance alone; use "
            "'tuning: accurate' (what the paper calls its range model is 'position' here)"
        )
    notices = Notices(counts, warnings)
    check_horizons(config, notices)
    if config.scheme == "coupled":
        return CoupledScheme(config, landmark_map, notices)
    return DecoupledScheme(config, landmark_map, notices)
