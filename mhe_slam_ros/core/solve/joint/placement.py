"""The gate for a key: whether its sightings agree on a place, and pin it down."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Mask, Value
from mhe_slam_ros.core.models.factors import SIGHTING
from mhe_slam_ros.core.models.first_guess import crossings
from mhe_slam_ros.core.solve.gauss_newton import SolveError, Step, minimise
from mhe_slam_ros.core.solve.joint import invariant
from mhe_slam_ros.core.solve.joint.model import GATE, Model
from mhe_slam_ros.core.solve.joint.rows import sensor_poses

AGREEMENT = CONSTANTS.surprise_sigmas**2


class Views(NamedTuple):
    """Sightings of one landmark by one model, oldest first, and the covariance of their poses."""

    data: Array
    poses: Array
    covariance: Array

    def relative_covariance(self) -> Array:
        """Of the poses as seen from the newest: drift that they share does not blur a landmark."""
        kinds = np.tile(invariant.POSE, len(self.poses))
        to_relative = np.eye(len(kinds))
        to_relative[:, -3:] -= invariant.rigid_motions(self.poses.ravel(), kinds, self.poses[-1])
        return to_relative @ self.covariance @ to_relative.T


class KeyFit:
    """Least squares over one landmark, with the errors of the poses as correlated noise."""

    def __init__(self, model: Model, views: Views, guess: Array) -> None:
        self._model, self._views, self._relative = model, views, views.relative_covariance()
        self.position = guess
        try:
            self.is_solved = bool(
                minimise(self, CONSTANTS.small_gain, CONSTANTS.iterations // 2).size
                < CONSTANTS.small_gain
            )
        except np.linalg.LinAlgError:
            self.is_solved = False
        self.sensors = sensor_poses(views.poses, views.data)[:, :2]
        self.distance = np.hypot(*(self.sensors - self.position).T).min()

    def linearise(self) -> Step:
        views, count = self._views, len(self._views.poses)
        states = np.hstack([views.poses, np.tile(self.position, (count, 1))])
        errors, jacobians = self._model.sighting(states, views.data)
        by_poses = np.zeros((count, errors.shape[1], count, 3))
        by_poses[np.arange(count), :, np.arange(count)] = jacobians[:, :, :3]
        mixing = by_poses.reshape(errors.size, -1)
        table = np.column_stack([jacobians[:, :, 3:].reshape(-1, 2), errors.ravel()])
        noise = np.eye(errors.size) + mixing @ self._relative @ mixing.T
        moments = table.T @ np.linalg.solve(noise, table)
        self.covariance = np.linalg.inv(moments[:2, :2])  # relative to the newest pose
        self._step = -self.covariance @ moments[:2, 2]
        gain = float(-self._step @ moments[:2, 2])
        if not (gain >= 0 and self.covariance.diagonal().min() > 0):
            raise SolveError("the sightings leave the landmark open")
        self.cost = moments[2, 2] - gain
        return Step(gain, gain)

    def move(self, share: Value) -> None:
        self.position = self.position + share * self._step


def consensus(model: Model, views: Views) -> tuple[Array, Mask] | None:
    """The place that fits the newest sighting and most others, and which sightings it fits."""
    count, sensor = len(views.poses), model.sensor(views.data[-1])
    partners = np.arange(count - 1 if sensor.model.sightings_to_fix > 1 else 1)
    pairs = np.column_stack([np.full_like(partners, count - 1), partners])
    sensors = sensor_poses(views.poses, views.data)
    guesses = crossings(sensor.model, sensors, views.data[:, SIGHTING["values"]], pairs)
    if not sensor.model.has_range:
        depths = np.hypot(*(guesses - sensors[-1, :2]).T)
        guesses = guesses[(depths > sensor.reach[0] / 2) & (depths < 2 * sensor.reach[1])]
    if not len(guesses):
        return None
    states = np.hstack([np.tile(views.poses, (len(guesses), 1)), np.repeat(guesses, count, axis=0)])
    own = np.arange(count)
    blocks = views.relative_covariance().reshape(count, 3, count, 3)[own, :, own]
    tiled = np.tile(blocks, (len(guesses), 1, 1)), np.tile(views.data, (len(guesses), 1))
    # Halved, since a guess is as noisy as the sighting that it is compared with.
    squared = model.surprises(states, *tiled).reshape(-1, count) / 2
    best = np.argmin(np.fmin(squared, AGREEMENT).sum(axis=1))
    return guesses[best], squared[best] < AGREEMENT


def place(model: Model, views: Views, guess: Array, agreeing: Mask) -> KeyFit | None:
    """The landmark as the `agreeing` sightings have it, or None while they leave it open."""
    sensor = model.sensor(views.data[-1])
    entries, kind = np.repeat(agreeing, 3), sensor.model
    views = Views(
        views.data[agreeing], views.poses[agreeing], views.covariance[entries][:, entries]
    )
    fit = KeyFit(model, views, guess)
    freedom = len(views.poses) * len(kind.noise) - 2
    if not (fit.is_solved and fit.cost <= AGREEMENT + 4 * freedom):
        return None
    if kind.sightings_to_fix == 1:
        return fit
    sigma = np.sqrt(np.linalg.eigvalsh(fit.covariance)[-1])
    is_fixed = sigma < CONSTANTS.key_sigma_per_distance * fit.distance
    if not (is_fixed and fit.distance > sensor.reach[0] / 2):
        return None
    return fit if kind.has_direction or not _has_mirror_image(model, views, fit) else None


def _has_mirror_image(model: Model, views: Views, fit: KeyFit) -> bool:
    """Whether the ranges would also fit a landmark on the other side of the path."""
    centre = fit.sensors.mean(axis=0)
    across = np.linalg.eigh((fit.sensors - centre).T @ (fit.sensors - centre))[1][:, 0]
    image = KeyFit(model, views, fit.position - 2 * across * (across @ (fit.position - centre)))
    if not image.is_solved:
        return True
    apart = image.position - fit.position
    is_the_same = apart @ np.linalg.solve(fit.covariance, apart) < 1.0
    return not is_the_same and image.cost < fit.cost + GATE
