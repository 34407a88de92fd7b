"""Looks for the newest pose in the map, from sightings that were made along the way."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.coupled import chart
from mhe_slam_ros.core.coupled.chart import Indices
from mhe_slam_ros.core.coupled.problem import Problem
from mhe_slam_ros.core.coupled.resection import Evidence, is_enough, resect
from mhe_slam_ros.core.coupled.sightings import READING, composed_poses
from mhe_slam_ros.core.coupled.smoother import Smoother
from mhe_slam_ros.core.measurements import Array

_MOST_EVIDENCE = 24  # sightings
_MAP_ERROR_MARGIN = 10.0


class Found(NamedTuple):
    pose: Array
    covariance: Array  # with ample room for the error of the map itself
    rows: Indices  # the sightings that agree on it, at least one of them in the window


class Search:
    def __init__(self, config: Config, smoother: Smoother) -> None:
        self._smoother = smoother
        self._var_xy = config.odometry.sigma_xy**2 / config.frequency
        self._var_theta = config.odometry.sigma_theta**2 / config.frequency

    def find(self, problem: Problem, rows: Indices) -> Found | None:
        """From those of the smoother's sightings."""
        rows = rows[-_MOST_EVIDENCE:]
        found = self._fit(problem, rows)
        if found is None and len(rows):
            # While a wheel slips, odometry cannot tie one scan to the next.
            ticks = self._smoother.sightings["tick"][rows]
            if ticks.min() < ticks.max():
                return self._fit(problem, rows[ticks == ticks.max()])
        return found

    def _fit(self, problem: Problem, rows: Indices) -> Found | None:
        smoother, arrival = self._smoother, self._smoother.arrival
        sightings = smoother.sightings[rows]
        if not is_enough(smoother.model, sightings["slot"]):
            return None
        entries = arrival.landmark_entries(sightings["slot"].tolist())
        landmarks, map_covariance = arrival.best[entries], problem.joint_covariance(entries)

        # An error that these landmarks share does not keep them from agreeing.
        rigid = chart.rigid_motions(landmarks, arrival.kinds[entries], landmarks)
        to_shape = np.eye(len(entries)) - rigid @ np.linalg.pinv(rigid)
        shape = np.abs((to_shape @ map_covariance @ to_shape).diagonal())
        readings = self._from_newest(sightings["reading"], sightings["tick"])
        readings[:, READING.at("var_xy")] += shape[::2] + shape[1::2]

        fit = resect(
            smoother.model, Evidence(sightings["slot"], readings, landmarks.reshape(-1, 2))
        )
        if fit is None or sightings["tick"][fit.agreeing].max() < arrival.tick:
            return None
        room = _MAP_ERROR_MARGIN * map_covariance.max() * np.diag([1.0, 1.0, 0.0])
        return Found(fit.pose, fit.covariance + room, rows[fit.agreeing])

    def _from_newest(self, readings: Array, ticks: Indices) -> Array:
        """The readings, linked to the newest pose, with the drift since as noise."""
        smoother, readings = self._smoother, readings.copy()
        poses, kinds = smoother.poses_at(ticks).ravel(), np.tile(chart.POSE, len(ticks))
        relative = chart.carried(poses, kinds, smoother.poses[-1], np.zeros(3)).reshape(-1, 3)
        readings[:, READING["link"]] = composed_poses(relative, readings)
        ages, squared_way = smoother.newest - ticks, (relative[:, :2] ** 2).sum(axis=1)
        drift = ages * (self._var_xy + squared_way * self._var_theta / 3)
        readings[:, READING.at("var_xy")] += drift
        readings[:, READING.at("var_theta")] += ages * self._var_theta
        return readings
