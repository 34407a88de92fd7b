"""`scheme: coupled` with `tuning: accurate`: one window over the poses and the landmarks."""

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.coupled.scheme import Coupled
from mhe_slam_ros.core.landmarks.map import LandmarkMap
from mhe_slam_ros.core.scheme import Scheme


def make_scheme(
    config: Config, landmark_map: LandmarkMap, counts: dict[str, int], warnings: list[str]
) -> Scheme:
    return Coupled(config, landmark_map, counts, warnings)
