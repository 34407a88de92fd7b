"""The few ways in which a whole sensor is usually wrong, and the parameter that mends each."""

from __future__ import annotations

from math import pi
from typing import NamedTuple

from mhe_slam_ros.core.config import Config, named
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Pose, wrap
from mhe_slam_ros.core.models.landmarks import MODELS


class Flaw(NamedTuple):
    """What is left after the config's own corrections. A value of zero is no flaw."""

    group: str  # of parameters
    sensor: str
    kind: str
    value: float = 0.0

    def is_like(self, other: Flaw) -> bool:
        return self[:3] == other[:3] and abs(self.value - other.value) <= abs(other.value) / 2

    @property
    def is_plausible(self) -> bool:
        """Past these sizes, a flaw only stands in for some other."""
        if self.kind == "delay":
            return abs(self.value) <= CONSTANTS.longest_delay * CONSTANTS.sight_margin
        if self.group == "pose":  # the compass check finds larger turns, and can correct them
            return abs(self.value) <= CONSTANTS.most_veer + CONSTANTS.usual_veer
        return self.group != "odometry" or abs(abs(1 + self.value) - 1.25) < 1


NO_FLAW = Flaw("", "", "")


def first_guesses(config: Config) -> list[Flaw]:
    """Of flaws that fit equally well, the one that comes first here is the likelier."""
    delays = [CONSTANTS.longest_delay * step / 4 for step in range(-4, 5)]
    flaws = []
    for name, own in config.landmark_sensors.items():
        model = MODELS[own.landmarks.model]
        starts = {
            "range_scale": [0.0] * model.has_range,
            "range_offset": [0.0] * model.has_range,
            "delay": delays,
            "mirrored": [1.0] * model.has_direction,
            "mount": [0.0, pi / 2, pi, -pi / 2] * model.has_direction,
        }
        flaws += [Flaw("landmarks", name, kind, value) for kind in starts for value in starts[kind]]
    for name, own in config.pose_sensors.items():
        flaws += [Flaw("pose", name, "delay", delay) for delay in delays[2:-2:2]]
        if own.pose.fuse == "full" and own.limit("pose.limit_xy") < CONSTANTS.guess_sigma_xy:
            flaws.append(Flaw("pose", name, "mount"))
    flaws += [Flaw("odometry", "", "delay", delay) for delay in delays[2:-2:2]]
    return [*flaws, Flaw("odometry", "", "scale_xy"), Flaw("odometry", "", "scale_theta")]


def described(flaw: Flaw, config: Config, mount: Pose) -> str:
    """With its value and its remedy. `mount` is the sensor's, as it was taken to be."""
    group, sensor, kind, value = flaw
    whose = {"landmarks": "the landmark sensor", "pose": "the source of fixes"}.get(group, group)
    whose += f" '{sensor}'" * bool(sensor)
    own = {"landmarks": config.landmark_sensors, "pose": config.pose_sensors}.get(
        group, {"": config}
    )
    stated, name = getattr(own[sensor], group), named.parameter(group, sensor, kind)
    if kind == "mirrored":
        return f"{whose} has left and right swapped: make its bearings count counter-clockwise"
    if kind == "delay":
        what = f"stamps {abs(value):.2f} s too {'late' if value > 0 else 'early'}"
        setting = f"{stated.delay + value:.2f}"
    elif kind == "range_offset":
        what = f"reads ranges {abs(value):.2f} m too {'long' if value > 0 else 'short'}"
        setting = f"{stated.range_offset + stated.range_scale * value:.2f}"
    elif kind == "mount":
        what = f"is turned {wrap(value):+.2f} rad from its mount"
        setting = f"[{mount[0]:.3f}, {mount[1]:.3f}, {wrap(mount[2] + value):.2f}]"
    else:
        of = "angle turned" if kind == "scale_theta" else "distance"
        what = f"reads {1 + value:.2f} times the {of}"
        setting = f"{getattr(stated, kind) * (1 + value):.2f}"
    return f"{whose} {what}: set '{name}' to {setting}"
