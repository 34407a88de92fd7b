"""For how long a run stays in an earlier run's start frame, of which its truth knows nothing."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.measurements import Anchor, Measurement, Observations, Odometry, Velocity
from mhe_slam_ros.io.delays import Delays
from mhe_slam_ros.report.run import SAME_STAMP


def end_of_earlier_frame(
    measurements: Iterable[Measurement], config: Config, anchors: Sequence[Anchor]
) -> float:
    """A loaded map leaves that frame at the first fix or sighting of an anchor; `inf` for never."""
    corrected, ids = Delays(config).corrected, {anchor.id for anchor in anchors}
    newest = -math.inf
    start = None
    for each in measurements:
        if isinstance(each, (Odometry, Velocity)):
            start = corrected(each) if start is None else start
        elif not isinstance(each, Observations) or not ids.isdisjoint(each.ids):
            newest = corrected(each)
        if start is not None and newest >= start - SAME_STAMP:  # the estimator drops earlier ones
            return newest
    return math.inf
