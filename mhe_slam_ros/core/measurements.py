"""What goes into the estimator, as readers of logs, bags and topics hand it over."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mhe_slam_ros.core.geometry import Array as Array
from mhe_slam_ros.core.geometry import Pose as Pose
from mhe_slam_ros.core.models.landmarks import MODEL_COLUMNS as MODEL_COLUMNS

LandmarkId = int | str
NOISE_NAMES = tuple(
    f"{figure}_{part}" for figure in ("sigma", "limit") for part in ("bearing", "range", "xy")
)


class Odometry(NamedTuple):
    """The base in the odometry frame."""

    stamp: float
    x: float
    y: float
    theta: float


class Velocity(NamedTuple):
    """Forward speed and turn rate, held until the next one."""

    stamp: float
    v: float
    omega: float


class Fix(NamedTuple):
    """The pose of a sensor in the map frame; None is not measured.

    A sigma or a limit that the sensor reports counts only where it exceeds the parameter's. A sigma
    then scales the limit too. `mount` serves where `pose.mount` is unset.
    """

    stamp: float
    x: float | None = None
    y: float | None = None
    theta: float | None = None
    sigma_xy: float | None = None
    sigma_theta: float | None = None
    mount: Pose | None = None
    sensor: str | None = None  # one of `pose.sensors`
    limit_xy: float | None = None
    limit_theta: float | None = None


class Heading(NamedTuple):
    """The heading of the base from a sensor of its own, used unless `pose.fuse` is `none`."""

    stamp: float
    theta: float
    sigma_theta: float | None = None


class Observations(NamedTuple):
    """Landmarks seen at one instant: a row of `values` for each ID, in the sensor's frame.

    An ID may be None with `landmarks.association: nearest`. `mount` serves where `landmarks.mount`
    is unset. `noise` has a figure for each row under any of `NOISE_NAMES`, NaN for none, and these
    count as a fix's do.
    """

    stamp: float
    ids: Sequence[LandmarkId | None]
    values: Array
    mount: Pose | None = None
    sensor: str | None = None  # one of `landmarks.sensors`
    noise: Mapping[str, Array] | None = None


Measurement = Odometry | Velocity | Fix | Heading | Observations


@dataclass(frozen=True)
class Anchor:
    """A landmark known to lie within `bound` of (x, y).

    With a bound of `inf` it steers the pose as if it were exact, and vouches for nothing.
    """

    id: LandmarkId
    x: float
    y: float
    bound: float = 0.0


class StartFrameAnchor(Anchor):
    """An anchor in the frame of some run's first pose, and so is any map made among them."""
