"""IDs for the sightings that have none, from a run of the estimator with the given config."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from mhe_slam_ros.calibrate.constants import MATCH_LIMITS
from mhe_slam_ros.calibrate.samples import DeadReckoning, collect
from mhe_slam_ros.core.config import Config, named
from mhe_slam_ros.core.estimate import Estimate, Landmarks
from mhe_slam_ros.core.estimator import Estimator
from mhe_slam_ros.core.geometry import IDENTITY, between, compose
from mhe_slam_ros.core.measurements import Anchor, Measurement, Observations, Odometry, Velocity
from mhe_slam_ros.core.models.landmarks import Region
from mhe_slam_ros.core.models.sensor import Sensor
from mhe_slam_ros.core.window.odometry import SAME_STAMP
from mhe_slam_ros.io.delays import Delays


def with_ids(
    measurements: list[Measurement], config: Config, anchors: list[Anchor]
) -> list[Measurement]:
    """A sighting that matches no landmark keeps its ID of None."""
    if all(own.landmarks.association == "id" for own in config.landmark_sensors.values()):
        return measurements
    odometry = (each for each in measurements if isinstance(each, (Odometry, Velocity)))
    namer, corrected = _Namer(config, collect(odometry, config).odometry), Delays(config).corrected
    waiting: deque[tuple[float, int, Observations]] = deque()
    found = {}
    with Estimator(config, anchors) as estimator:
        for index, each in enumerate(measurements):
            estimator.add(each)
            if isinstance(each, Observations) and None in each.ids:
                waiting.append((corrected(each), index, each))
            if not isinstance(each, (Odometry, Velocity)):
                continue
            while (tick := estimator.next_tick) is not None and tick + SAME_STAMP < corrected(each):
                estimate = estimator.step(tick)
                while estimate and waiting and waiting[0][0] <= tick + SAME_STAMP:
                    stamp, at, seen = waiting.popleft()
                    found[at] = namer.ids(
                        seen, stamp, estimate, estimator.landmarks(estimate.in_view)
                    )
        # Some have since been merged, and some forgotten.
        given = {id for ids in found.values() for id in ids} - {None}
        final = {id: next(iter(estimator.landmarks([id]).ids), None) for id in given}
    return [
        each._replace(ids=[final.get(id) for id in found[index]])
        if isinstance(each, Observations) and index in found
        else each
        for index, each in enumerate(measurements)
    ]


class _Namer:
    def __init__(self, config: Config, odometry: DeadReckoning) -> None:
        self._config, self._odometry, self._sensors = config, odometry, Sensor.all_of(config)

    def ids(
        self, seen: Observations, stamp: float, estimate: Estimate, in_view: Landmarks
    ) -> list[Any]:
        """Which sighting is of which of the landmarks that the estimator has just matched."""
        sensor = named.pick(self._sensors, seen.sensor, "landmarks")
        stated = self._config.landmark_sensors[sensor.name].landmarks
        since = between(*self._odometry.at(np.array([estimate.stamp, stamp])))
        base = compose((estimate.x, estimate.y, estimate.theta), since)
        x, y, theta = compose(base, stated.mount or seen.mount or IDENTITY)
        values = sensor.model.corrected(seen.values, stated.range_scale, stated.range_offset)
        bearing, spread, near, far, radius = Region(*sensor.regions(sensor.rows(values)).T)
        places = complex(x, y) + (near + far) / 2 * np.exp(1j * (bearing + theta))
        reach = MATCH_LIMITS * ((far - near) / 2 + far * spread + radius)

        gaps = np.fmin(abs(places[:, None] - in_view.positions @ (1, 1j)) / reach[:, None], 1.0)
        ids: list[Any] = list(seen.ids)
        for row, column in zip(*linear_sum_assignment(gaps), strict=True):
            if ids[row] is None and gaps[row, column] < 1:
                ids[row] = in_view.ids[column]
        return ids
