"""The flaws that a calibration looks for: as unknowns of its fit, and as parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from mhe_slam_ros.calibrate.constants import DELAY_STEP
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import IDENTITY, compose, wrap

MOUNT = ("mount_x", "mount_y", "mount_theta")
FIX_MOUNT = ("fix_x", "fix_y", "fix_theta")
RANGE_LINE = ("range_scale", "range_offset")
FIX_BIAS = ("bias_x", "bias_y")
ODOMETRY_SCALES = {"distance_scale": "odometry.sigma_xy", "turn_scale": "odometry.sigma_theta"}
DELAYS = ("odometry_delay", "sighting_delay", "fix_delay")
# By the group of parameters that they belong to.
GROUPS = {
    "odometry": ("odometry_delay", *ODOMETRY_SCALES),
    "landmarks": ("sighting_delay", *MOUNT, *RANGE_LINE),
    "pose": ("fix_delay", *FIX_MOUNT, *FIX_BIAS),
}


class Corrections(NamedTuple):
    """What is left after the config's own corrections. Mounts are in the frame of their sensor."""

    mount_x: float = 0.0
    mount_y: float = 0.0
    mount_theta: float = 0.0
    range_scale: float = 0.0  # ranges read (1 + this) times the truth
    range_offset: float = 0.0  # and this much more
    sighting_delay: float = 0.0  # stamps are this much later than what they describe
    odometry_delay: float = 0.0
    fix_delay: float = 0.0
    distance_scale: float = 0.0  # the robot goes (1 + this) times as far as odometry says
    turn_scale: float = 0.0
    fix_x: float = 0.0
    fix_y: float = 0.0
    fix_theta: float = 0.0
    bias_x: float = 0.0  # a steady error of the fixes, in the map frame
    bias_y: float = 0.0

    @property
    def mount(self) -> tuple[float, float, float]:
        return self.mount_x, self.mount_y, self.mount_theta

    def plus(self, changes: Mapping[str, float]) -> Corrections:
        return self._replace(**{name: getattr(self, name) + by for name, by in changes.items()})

    def nonzero(self) -> dict[str, float]:
        return {name: value for name, value in self._asdict().items() if value}

    def by_likeliest_clock(self, has_sightings: bool) -> Corrections:
        """Delays that were measured against the fixes, against the clock that is likeliest right.

        That is odometry's, unless the sightings side with the fixes, or it alone would be late.
        """
        delay = self.odometry_delay
        if abs(self.sighting_delay) < DELAY_STEP if has_sightings else delay > 0:
            return self
        left = self.sighting_delay - delay
        left = left if has_sightings and abs(left) > DELAY_STEP / 2 else 0.0
        return self._replace(odometry_delay=0.0, fix_delay=-delay, sighting_delay=left)

    def parameters(self, given: Config) -> dict[str, tuple[str, Any]]:
        """For each correction that is not zero, its parameter and the value with the given one."""
        odometry, landmarks = given.odometry, given.landmarks
        numbers = {
            "range_scale": (
                "landmarks.range_scale",
                landmarks.range_scale * (1 + self.range_scale),
            ),
            "range_offset": (
                "landmarks.range_offset",
                landmarks.range_offset + landmarks.range_scale * self.range_offset,
            ),
            "sighting_delay": ("landmarks.delay", landmarks.delay + self.sighting_delay),
            "odometry_delay": ("odometry.delay", odometry.delay + self.odometry_delay),
            "fix_delay": ("pose.delay", given.pose.delay + self.fix_delay),
            "distance_scale": ("odometry.scale_xy", odometry.scale_xy / (1 + self.distance_scale)),
            "turn_scale": ("odometry.scale_theta", odometry.scale_theta / (1 + self.turn_scale)),
        }
        table: dict[str, tuple[str, Any]] = {
            flaw: (name, round(value, 4)) for flaw, (name, value) in numbers.items()
        }
        for group, flaws in (("landmarks", MOUNT), ("pose", FIX_MOUNT)):
            change = [getattr(self, flaw) for flaw in flaws]
            x, y, theta = compose(getattr(given, group).mount or IDENTITY, change)
            mount = [round(part, 4) for part in (x, y, wrap(theta))]
            table |= dict.fromkeys(flaws, (f"{group}.mount", mount))
        return {flaw: table[flaw] for flaw in self.nonzero() if flaw in table}
