"""The flaws that a calibration looks for, as unknowns of its fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

MOUNT = ("mount_x", "mount_y", "mount_theta")
FIX_MOUNT = ("fix_x", "fix_y", "fix_theta")
ODOMETRY_SCALES = ("distance_scale", "turn_scale")


class Corrections(NamedTuple):
    """What the estimator's model takes to be zero. Mounts are in the frame of their sensor."""

    mount_x: float = 0.0
    mount_y: float = 0.0
    mount_theta: float = 0.0
    range_scale: float = 0.0  # ranges read (1 + this) times the truth
    sighting_delay: float = 0.0  # stamps are this much later than what they describe
    odometry_delay: float = 0.0
    distance_scale: float = 0.0  # the robot goes (1 + this) times as far as odometry says
    turn_scale: float = 0.0
    fix_x: float = 0.0
    fix_y: float = 0.0
    fix_theta: float = 0.0

    @property
    def mount(self) -> tuple[float, float, float]:
        return self.mount_x, self.mount_y, self.mount_theta

    def plus(self, changes: Mapping[str, float]) -> Corrections:
        return self._replace(**{name: getattr(self, name) + by for name, by in changes.items()})
