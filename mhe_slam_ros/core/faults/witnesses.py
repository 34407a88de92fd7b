"""How readings compare with the prediction, one by one. Needed only when one of them is far off."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Pose, compose, lever, wrap
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.models.factors import Factor
from mhe_slam_ros.core.models.sensor import LIMITS, VARIANCES, Sensor, models_of
from mhe_slam_ros.core.window.motion import NO_MOTION, Motion
from mhe_slam_ros.core.window.readings import (
    Absolute,
    AnchorSighting,
    PoseFix,
    Reading,
    Sightings,
    factor_rows,
)

# An anchor's or a landmark's slot; or a source of fixes, and whether it gives positions.
Source = int | tuple[str, bool]


def source_of(reading: Absolute) -> Source:
    if isinstance(reading, AnchorSighting):
        return reading.slot
    return reading.source, reading.position is not None


class Misfit(NamedTuple):
    """Of one reading, with an entry for each value that it has."""

    source: Source
    errors: Array  # measured minus predicted
    limits: Array
    noise: Array  # the reading's variances
    spread: Array  # and the prediction's

    @property
    def is_surprising(self) -> bool:
        return bool(
            (self.errors**2 / (self.noise + self.spread)).sum() > CONSTANTS.surprise_sigmas**2
        )

    @property
    def times_limit(self) -> float:
        """The error that the prediction cannot be blamed for, as a multiple of the limit."""
        own = abs(self.errors) - CONSTANTS.robust_sigmas * np.sqrt(self.spread)
        return float((own / self.limits).max())


class Witnesses:
    def __init__(self, config: Config, landmark_map: LandmarkMap) -> None:
        self._map = landmark_map
        self._factors = [Factor.sighting(model, config.compile) for model in models_of(config)]

    def misfits(self, reading: Reading, pose: Pose, covariance: Array) -> list[Misfit]:
        """`pose` is the base at the reading's tick. Only mapped landmarks can testify."""
        if isinstance(reading, PoseFix):
            return [_of_fix(reading, pose, covariance)]
        seen = (reading.sensor, reading.offset, pose, covariance)
        if isinstance(reading, Sightings):
            slots = np.array(reading.slots)
            is_firm = self._map.are_mapped(slots) & ~self._map.in_conflict(slots)
            rows = np.flatnonzero(is_firm)[: CONSTANTS.cuts_per_tick]
            places, covariances, _ = self._map.estimates(slots[rows], with_origins=False)
            return self._of_sightings(
                *seen, slots[rows].tolist(), reading.rows[rows], places, covariances
            )
        of_place = reading.variance * np.eye(2)[None]
        known = ([reading.slot], np.array([reading.row]), np.array([reading.position]), of_place)
        return self._of_sightings(*seen, *known)

    def _of_sightings(
        self,
        sensor: Sensor,
        offset: Motion,
        pose: Pose,
        covariance: Array,
        slots: list[int],
        rows: Array,
        places: Array,
        covariances: Array,
    ) -> list[Misfit]:
        states, joint = np.empty((len(rows), 5)), np.zeros((len(rows), 5, 5))
        states[:, :3], states[:, 3:] = pose, places
        joint[:, :3, :3] = covariance + np.diag([offset.var_xy, offset.var_xy, offset.var_theta])
        joint[:, 3:, 3:] = covariances
        plain = factor_rows(rows, NO_MOTION._replace(x=offset.x, y=offset.y, theta=offset.theta))
        plain[:, -2:] = 1.0
        errors, jacobians = self._factors[sensor.model_index](states, plain)
        spreads, parts = np.einsum("nij,njk,nik->ni", jacobians, joint, jacobians), errors.shape[1]
        return [
            Misfit(slot, -error, row[LIMITS][:parts], row[VARIANCES][:parts], spread)
            for slot, error, row, spread in zip(slots, errors, rows, spreads, strict=True)
        ]


def implied_pose(fix: PoseFix, pose: Pose) -> Pose:
    """`pose`, moved to where the fix has it."""
    x, y, theta = compose(pose, fix.offset)
    at_x, at_y = fix.position or (x, y)
    turn = 0.0 if fix.heading is None else wrap(fix.heading - theta)
    return pose[0] + at_x - x, pose[1] + at_y - y, pose[2] + turn


def _of_fix(fix: PoseFix, pose: Pose, covariance: Array) -> Misfit:
    """Its values are the distance and the turn from the prediction."""
    x, y, turn = np.subtract(implied_pose(fix, pose), pose)
    arm = lever(pose, compose(pose, fix.offset))
    var_x, var_y, var_theta = (arm @ covariance @ arm.T).diagonal()
    table = [
        (np.hypot(x, y), turn),
        (fix.limit_xy, fix.limit_theta),
        (fix.var_xy, fix.var_theta),
        (max(var_x, var_y) + fix.offset.var_xy, var_theta + fix.offset.var_theta),
    ]
    return Misfit(source_of(fix), *np.array(table))
