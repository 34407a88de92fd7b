"""Parameters of the joint window, which `scheme: auto` and `scheme: coupled` use."""

from dataclasses import dataclass

from mhe_slam_ros.core.config.schema import number


@dataclass(frozen=True, kw_only=True)
class JointParameters:
    sigma_turn: float = number(
        0.05,
        "Least heading drift in a turn, rad per square root of a radian; 0 for a good gyro.",
        low=0.0,
    )
