"""Parameters that describe the three sensors. A sigma weighs; a limit is vouched for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mhe_slam_ros.core.config.inputs import LandmarksInput, OdometryInput, PoseInput
from mhe_slam_ros.core.config.schema import choice, integer, names, number, vector
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.limits import MAX_HORIZON

POSE_PARTS = ("x", "y", "theta")
_PER_MOTION = ("per_root_metre", "per_root_radian")
_DRIFT = ("jitter", "per_metre", "per_radian", "per_second")


def _models() -> Mapping[str, Any]:
    # Imported late, so that `mhe-slam --help` does not wait for numpy.
    from mhe_slam_ros.core.models.landmarks import MODELS

    return MODELS


@dataclass(frozen=True, kw_only=True)
class OdometryParameters(OdometryInput):
    sigma_xy: float = number(0.05, "Position drift, m per square root of a second.")
    sigma_theta: float = number(0.05, "Heading drift, rad per square root of a second.")
    limit_xy: float | None = number(None, "Largest position drift, m/s.")
    limit_theta: float | None = number(None, "Largest heading drift, rad/s.")
    sigma_motion_xy: tuple[float, ...] | None = vector(
        _PER_MOTION, "Further position drift, from driving and from turning.", signed=False
    )
    sigma_motion_theta: tuple[float, ...] | None = vector(
        _PER_MOTION, "Further heading drift, from driving and from turning.", signed=False
    )
    limit_drift_xy: tuple[float, ...] | None = vector(
        _DRIFT, "A tighter limit for long stretches, whose jitter does not add up, m.", signed=False
    )
    limit_drift_theta: tuple[float, ...] | None = vector(
        _DRIFT, "The same for the heading, rad.", signed=False
    )
    max_speed: float = number(50.0, "Odometry that moves faster than this, in m/s, has jumped.")
    limit_speed: float = number(2.0, "Top speed, m/s, for a tick that lies past the last sample.")
    limit_turn_rate: float = number(3.2, "Top turn rate, rad/s, for such a tick.")
    delay: float = number(0.0, "Seconds by which the stamps are too late.", -60.0, 60.0)
    scale_xy: float = number(1.0, "Odometry reads this times the distance driven.", 0.1, 10.0)
    scale_theta: float = number(1.0, "Odometry reads this times the angle turned.", 0.1, 10.0)


@dataclass(frozen=True, kw_only=True)
class PoseParameters(PoseInput):
    sensors: tuple[str, ...] | None = names("Several sources of fixes, each with `pose.NAME.*`.")
    fuse: str = choice(("full", "position", "heading", "none"), "Which part of a fix is used.")
    sigma_xy: float = number(0.05, "Position noise of one fix, m per axis.")
    sigma_theta: float = number(0.05, "Heading noise of one fix, rad.")
    limit_xy: float | None = number(None, "Largest position error of a fix, as a radius in m.")
    limit_theta: float | None = number(None, "Largest heading error of a fix, rad.")
    sigma_bias: float = number(0.0, "Position error that all fixes share, m per axis.", low=0.0)
    mount: tuple[float, ...] | None = vector(
        POSE_PARTS, "The fix's sensor on the base. Unset: from tf, else identity."
    )
    delay: float = number(0.0, "Seconds by which the stamps are too late.", -60.0, 60.0)
    patience: float = number(
        1.0, "Seconds for which fixes must contradict the pose before the pose follows them.", 0.0
    )


@dataclass(frozen=True, kw_only=True)
class LandmarkParameters(LandmarksInput):
    sensors: tuple[str, ...] | None = names("Several sensors, each with `landmarks.NAME.*`.")
    model: str = choice(("bearing",), "What one observation measures.", _models)
    association: str = choice(
        ("id", "nearest"), "Whether observations name their landmark, or are matched by place."
    )
    sigma_bearing: float = number(0.02, "Bearing noise, rad.")
    sigma_range: float = number(0.05, "Range noise, m.")
    sigma_xy: float = number(0.05, "Position noise, m per axis.")
    limit_bearing: float | None = number(None, "Largest bearing error, rad.")
    limit_range: float | None = number(None, "Largest range error, m.")
    limit_xy: float | None = number(None, "Largest position error, as a radius in m.")
    sigma_per_range: float = number(0.0, "Further range or position noise per m of range.", low=0.0)
    sigma_lateral: float = number(0.0, "Further bearing noise, as metres across the ray.", low=0.0)
    limit_per_range: float | None = number(None, "The limit that goes with that.", low=0.0)
    limit_lateral: float | None = number(None, "The limit that goes with that, m.", low=0.0)
    sigma_bias: float = number(
        0.0, "Error that all sightings of a landmark share, m per axis.", low=0.0
    )
    min_range: float = number(0.1, "The sensor sees nothing nearer than this, m.", low=0.0)
    max_range: float = number(100.0, "The sensor sees nothing farther than this, m.")
    mount: tuple[float, ...] | None = vector(
        POSE_PARTS, "The landmark sensor on the base. Unset: from tf, else identity."
    )
    delay: float = number(0.0, "Seconds by which the stamps are too late.", -60.0, 60.0)
    range_scale: float = number(1.0, "A range reads this times the distance.", 0.01, 100.0)
    range_offset: float = number(0.0, "And this much more, m.", -1e3, 1e3)
    horizon: int = integer(
        20, "A landmark's window: sightings, or ticks with `tuning: paper`.", 1, MAX_HORIZON
    )
    lag: int = integer(
        5, "Ticks that a sighting waits, so that later fixes can smooth its pose.", 0, MAX_HORIZON
    )
    min_spacing: float | None = number(None, "No two landmarks are closer than this, m.")
    outliers: int = integer(1, "Wrong sightings of one landmark that its bound survives.", 0, 3)

    def check(self) -> None:
        """Of one sensor, what no parameter can by itself."""
        if self.min_range >= self.max_range:
            raise InputError(
                f"parameter 'landmarks.min_range' ({self.min_range:g}) must be below "
                f"'landmarks.max_range' ({self.max_range:g})"
            )
        if self.association == "nearest" and _models()[self.model].sightings_to_fix > 1:
            raise InputError(
                "'landmarks.association: nearest' needs a place for each observation, which "
                f"'landmarks.model: {self.model}' does not give; use range_bearing or position"
            )
