"""A log held in memory and cut into ticks, so that only the estimators are timed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mhe_slam_ros import Anchor, Config
from mhe_slam_ros.core.measurements import Array, Fix, LandmarkId, Measurement, Odometry, Velocity
from mhe_slam_ros.io.config.config_file import read_config
from mhe_slam_ros.io.logs.folder import open_log
from mhe_slam_ros.io.logs.truth import read_truth
from mhe_slam_ros.sim.simulation import Simulation

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

Tick = tuple[float, list[Measurement]]


@dataclass(frozen=True)
class Workload:
    config: Config
    ticks: list[Tick]
    truth_trajectory: Array | None
    truth_landmarks: dict[LandmarkId, tuple[float, float]]
    anchors: Sequence[Anchor] = ()
    first_scored: int = 0  # the tick from which the pose's error and median bound are taken

    @property
    def is_in_start_frame(self) -> bool:
        return self.config.fuses_nothing and not self.anchors

    def with_outage(self) -> Workload:
        """Fixes end halfway, and the pose is scored over the time without them."""
        half = len(self.ticks) // 2
        later = [
            (stamp, [each for each in measurements if not isinstance(each, Fix)])
            for stamp, measurements in self.ticks[half:]
        ]
        return replace(self, ticks=self.ticks[:half] + later, first_scored=half)

    def without_fixes(self) -> Workload:
        return replace(self, config=self.config.updated({"pose.fuse": "none"}))


def simulated(simulation: Simulation) -> Workload:
    ticks = [(tick.stamp, list(tick.measurements())) for tick in simulation.ticks()]
    return Workload(
        simulation.config,
        ticks,
        simulation.truth_trajectory,
        simulation.truth_landmarks,
        simulation.anchors,
    )


def recorded(folder: Path, settings: dict[str, Any] | None = None) -> Workload:
    """A log folder with truth, with `settings` on top of its config, in the default scheme."""
    config = read_config(folder / "config.yaml")
    config = config.updated({"scheme": Config().scheme, **(settings or {})})
    ticks = _in_ticks(open_log(folder, config).measurements(), config.frequency)
    truth = read_truth(folder)
    return Workload(config, ticks, truth.trajectory, truth.landmarks)


def _in_ticks(stream: Iterable[Measurement], frequency: float) -> list[Tick]:
    measurements = list(stream)
    stamps = [each.stamp for each in measurements if isinstance(each, (Odometry, Velocity))]
    count = math.floor((stamps[-1] - stamps[0]) * frequency + 1e-6) + 1
    ticks: list[Tick] = [(stamps[0] + index / frequency, []) for index in range(count)]
    for measurement in measurements:
        index = math.ceil((measurement.stamp - stamps[0] - 1e-6) * frequency)
        if 0 <= index < count:
            ticks[index][1].append(measurement)
    return ticks
