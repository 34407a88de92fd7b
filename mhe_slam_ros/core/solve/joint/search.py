"""Looks for the newest pose among the keys, from sightings that were made along the way."""

from __future__ import annotations

from collections import Counter
from math import hypot, inf
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import IDENTITY, Array, Indices, between_all
from mhe_slam_ros.core.models.drift import Stretch
from mhe_slam_ros.core.solve.find_pose import PoseFinder
from mhe_slam_ros.core.solve.joint import invariant
from mhe_slam_ros.core.solve.joint.model import Model
from mhe_slam_ros.core.solve.joint.problem import Problem
from mhe_slam_ros.core.solve.joint.rows import SightingRows
from mhe_slam_ros.core.solve.joint.smoother import JointWindow
from mhe_slam_ros.core.window.motion import Motion
from mhe_slam_ros.core.window.readings import Absolute, AnchorSighting


class Match(NamedTuple):
    pose: Array
    covariance: Array  # with ample room for the error of the map itself
    rows: Indices  # the sightings that agree on it, at least one of them in the window


def is_enough(model: Model, rows: SightingRows) -> bool:
    """Whether so many sightings could not be a few misread IDs, or one landmark that was moved."""
    needed = 2 if model.weakest(rows["data"]).sightings_to_fix == 1 else 3
    times = Counter(rows["slot"].tolist()).values()
    return len(times) > needed or sum(count >= CONSTANTS.repeats for count in times) >= needed


class KeySearch:
    def __init__(self, config: Config, smoother: JointWindow) -> None:
        self._smoother = smoother
        self._finder = PoseFinder(config)
        self._period = 1 / config.frequency

    def find(self, problem: Problem, rows: Indices) -> Match | None:
        """From those of the smoother's sightings."""
        rows = rows[-CONSTANTS.match_sightings :]
        match = self._fit(problem, rows)
        if match is None and len(rows):
            # While a wheel slips, odometry cannot tie one view to the next.
            ticks = self._smoother.rows["tick"][rows]
            if ticks.min() < ticks.max():
                return self._fit(problem, rows[ticks == ticks.max()])
        return match

    def _fit(self, problem: Problem, chosen: Indices) -> Match | None:
        smoother, arrival, model = self._smoother, self._smoother.arrival, self._smoother.model
        rows = smoother.rows[chosen]
        if not is_enough(model, rows):
            return None
        entries = arrival.landmark_entries(rows["slot"].tolist())
        places, map_covariance = arrival.best[entries], problem.joint_covariance(entries)

        # An error that these landmarks share does not keep them from agreeing.
        rigid = invariant.rigid_motions(places, arrival.kinds[entries], places)
        to_shape = np.eye(len(entries)) - rigid @ np.linalg.pinv(rigid)
        variances = (
            np.abs((to_shape @ map_covariance @ to_shape).diagonal()).reshape(-1, 2).sum(axis=1)
        )

        readings: list[Absolute] = []
        relative = between_all(smoother.poses[-1], smoother.poses_at(rows["tick"]))
        for row, pose, place, variance in zip(
            rows, relative, places.reshape(-1, 2), variances, strict=True
        ):
            x, y, theta, var_xy, var_theta, *values, _ = row["data"].tolist()
            age = (smoother.newest - row["tick"]) * self._period
            since = Stretch(age, hypot(pose[0], pose[1]), abs(pose[2]))
            offset = self._finder.tied(
                Motion(x, y, theta, 0.0, 0.0, var_xy, var_theta), pose, since
            )
            seen = (0, 0.0, IDENTITY, model.sensor(row["data"]), 0, tuple(values))
            readings.append(AnchorSighting(*seen, (place[0], place[1]), inf, variance, offset))

        found = self._finder.find(readings, smoother.poses[-1], problem.newest_covariance)
        if found is None or not found.is_certain or found.agreeing.mean() < CONSTANTS.majority:
            return None
        agreeing = rows[found.agreeing]
        if not is_enough(model, agreeing) or agreeing["tick"].max() < arrival.tick:
            return None
        room = CONSTANTS.looseness * map_covariance.max() * np.diag([1.0, 1.0, 0.0])
        return Match(found.pose, found.covariance + room, chosen[found.agreeing])
