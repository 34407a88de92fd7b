"""A stretch of a recording as a smoothing problem: a pose for each tick, and its own landmarks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.calibrate.least_squares import Rows
from mhe_slam_ros.calibrate.planar import (
    Indices,
    Points,
    between,
    compose,
    nearest,
    points,
    wrap,
    xy,
)
from mhe_slam_ros.calibrate.samples import Readings, Track
from mhe_slam_ros.core.measurements import MODEL_COLUMNS, Array

_FIRM = 1e10  # the damping that holds a true pose or landmark in place
_LOOSE = 1e-3  # fixes the frame where nothing else does
_LONGEST_STEP = np.array([np.inf, np.inf, 0.5])


class Corrections(NamedTuple):
    """What the estimator's model takes to be zero. Mounts are in the frame of their sensor."""

    mount_x: float = 0.0
    mount_y: float = 0.0
    mount_theta: float = 0.0
    range_scale: float = 0.0  # ranges read (1 + this) times the truth
    sighting_delay: float = 0.0  # stamps are this much later than what they describe
    odometry_delay: float = 0.0
    distance_scale: float = 0.0  # the robot goes (1 + this) times as far as odometry says
    turn_scale: float = 0.0
    fix_x: float = 0.0
    fix_y: float = 0.0
    fix_theta: float = 0.0

    @property
    def mount(self) -> tuple[float, float, float]:
        return self.mount_x, self.mount_y, self.mount_theta

    def plus(self, changes: Mapping[str, float]) -> Corrections:
        return self._replace(**{name: getattr(self, name) + by for name, by in changes.items()})


@dataclass(frozen=True)
class Stretch:
    model: str
    track: Track
    stamps: Array
    positions: Readings
    headings: Readings
    sightings: Readings
    poses: Array
    true_poses: NDArray[np.bool_]
    landmarks: Points
    true_landmarks: NDArray[np.bool_]

    def rows(self, corrections: Corrections) -> list[Rows]:
        """Predicted minus measured, for every measurement."""
        odometry = self.track.at(self.stamps + corrections.odometry_delay)
        blocks = self._odometry_rows(odometry, corrections)
        if self.positions:
            blocks.append(self._position_rows(odometry, corrections))
        if self.headings:
            blocks.append(self._heading_rows(odometry, corrections))
        if self.sightings:
            blocks += self._sighting_rows(odometry, corrections)
        return blocks

    def sensor_poses(self, corrections: Corrections) -> Array:
        """Where the landmark sensor was at each sighting."""
        odometry = self.track.at(self.stamps + corrections.odometry_delay)
        return self._landmark_sensor(odometry, corrections)[1]

    def damping(self) -> tuple[Array, Array]:
        return np.where(self.true_poses, _FIRM, _LOOSE), np.where(self.true_landmarks, _FIRM, 1.0)

    def moved(self, pose_steps: Array, landmark_steps: Array) -> Stretch:
        """After a Gauss-Newton step, cut to what its linearisation can be trusted for."""
        poses = self.poses + np.clip(pose_steps, -_LONGEST_STEP, _LONGEST_STEP)
        seen, steps = self.sightings, points(landmark_steps)
        seen_from = points(self.poses[nearest(self.stamps, seen.stamps)])
        distances = np.bincount(seen.landmarks, abs(self.landmarks[seen.landmarks] - seen_from))
        reach = 0.3 * distances / np.bincount(seen.landmarks)
        steps *= np.minimum(1.0, reach / (abs(steps) + 1e-12))
        return replace(self, poses=poses, landmarks=self.landmarks + steps)

    def _sensor(
        self, readings: Readings, odometry: Array, corrections: Corrections, delay: float = 0.0
    ) -> tuple[Indices, Array]:
        """The nearest node of each reading, and its sensor's pose, by odometry from that node."""
        stamps = readings.stamps - delay
        nodes = nearest(self.stamps, stamps)
        since_node = between(odometry[nodes], self.track.at(stamps + corrections.odometry_delay))
        return nodes, compose(compose(self.poses[nodes], since_node), readings.mounts)

    def _landmark_sensor(self, odometry: Array, corrections: Corrections) -> tuple[Indices, Array]:
        delay = corrections.sighting_delay
        nodes, sensor = self._sensor(self.sightings, odometry, corrections, delay)
        return nodes, compose(sensor, corrections.mount)

    def _odometry_rows(self, odometry: Array, corrections: Corrections) -> list[Rows]:
        """Divided by √dt, which makes their sigma that of the parameters."""
        nodes = np.flatnonzero(self.track.is_measured(self.stamps))
        measured = between(odometry[nodes], odometry[nodes + 1])
        moved = between(self.poses[nodes], self.poses[nodes + 1])
        scale = 1.0 / np.sqrt(self.stamps[1] - self.stamps[0])
        slip = scale * (points(moved) - (1 + corrections.distance_scale) * points(measured))
        turn = scale * wrap(moved[:, 2:] - (1 + corrections.turn_scale) * measured[:, 2:])

        to_body = scale * np.exp(-1j * self.poses[nodes, 2])
        by_pose = _planar_derivatives(-to_body, -1j * scale * points(moved))
        by_next_pose = _planar_derivatives(to_body, np.zeros_like(to_body))
        by_turn = scale * _by_heading(len(nodes))
        return [
            Rows("odometry.sigma_xy", xy(slip), nodes, by_pose, by_next_pose),
            Rows("odometry.sigma_theta", turn, nodes, -by_turn, by_turn),
        ]

    def _position_rows(self, odometry: Array, corrections: Corrections) -> Rows:
        nodes, sensor = self._sensor(self.positions, odometry, corrections)
        place = points(compose(sensor, (corrections.fix_x, corrections.fix_y, 0.0)))
        lever = place - points(self.poses[nodes])
        by_pose = _planar_derivatives(np.ones_like(lever), 1j * lever)
        return Rows("pose.sigma_xy", xy(place) - self.positions.values, nodes, by_pose)

    def _heading_rows(self, odometry: Array, corrections: Corrections) -> Rows:
        nodes, sensor = self._sensor(self.headings, odometry, corrections)
        errors = wrap(sensor[:, 2:] + corrections.fix_theta - self.headings.values)
        return Rows("pose.sigma_theta", errors, nodes, _by_heading(len(nodes)))

    def _sighting_rows(self, odometry: Array, corrections: Corrections) -> list[Rows]:
        nodes, sensor = self._landmark_sensor(odometry, corrections)
        seen, which = self.sightings.values, self.sightings.landmarks
        to_sensor = (1 + corrections.range_scale) * np.exp(-1j * sensor[:, 2])
        local = (self.landmarks[which] - points(sensor)) * to_sensor
        from_node = (self.landmarks[which] - points(self.poses[nodes])) * to_sensor
        local_by_pose = _planar_derivatives(-to_sensor, -1j * from_node)

        def rows(part: str, errors: Array, by_pose: Array) -> Rows:
            source = f"landmarks.sigma_{part}"
            return Rows(source, errors, nodes, by_pose, None, which, -by_pose[:, :, :2])

        if self.model == "position":
            return [rows("xy", xy(local) - seen, local_by_pose)]
        distance = np.maximum(abs(local), 1e-3)
        blocks = []
        for part, measured in zip(MODEL_COLUMNS[self.model], seen.T, strict=True):
            if part == "bearing":
                errors, gradient = wrap(np.angle(local) - measured), 1j * local / distance**2
            else:
                errors, gradient = distance - measured, local / distance
            blocks.append(rows(part, errors[:, None], xy(gradient)[:, None] @ local_by_pose))
        return blocks


def _planar_derivatives(by_x: Points, by_theta: Points) -> Array:
    """n x 2 x 3, for a point that turns with the position: its derivative by y is i·by_x."""
    return np.stack([xy(by_x), xy(1j * by_x), xy(by_theta)], axis=2)


def _by_heading(count: int) -> Array:
    return np.tile([[[0.0, 0.0, 1.0]]], (count, 1, 1))
