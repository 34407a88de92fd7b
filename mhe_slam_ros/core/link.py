"""A relative pose by odometry, with what is known of its error."""

from typing import NamedTuple


class Link(NamedTuple):
    """A pose in the frame of a node. Limits are hard and may be `inf`; variances are finite."""

    x: float
    y: float
    theta: float
    limit_xy: float
    limit_theta: float
    var_xy: float
    var_theta: float


NO_MOTION = Link(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
