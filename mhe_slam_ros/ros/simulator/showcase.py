"""What the demo and sim.launch.py show by default: the map holds the pose while fixes are out."""

from __future__ import annotations

import math

from mhe_slam_ros.sim.worlds import FREQUENCY, build_world

_OUTAGE_SECONDS = 10.0


def outage_after_first_lap(scenario: str) -> tuple[float, float]:
    """Its start and its length. By then every landmark has been mapped."""
    lap = build_world(scenario, seed=0).course.ticks(1) / FREQUENCY
    return math.ceil(lap) + 1.0, _OUTAGE_SECONDS
