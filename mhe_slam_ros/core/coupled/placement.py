"""The gate: whether the sightings of one landmark agree on a place, and pin it down."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.coupled import chart
from mhe_slam_ros.core.coupled.sightings import (
    GATE_SIGMAS,
    Mask,
    SightingModel,
    composed_poses,
    squared_sigmas,
)
from mhe_slam_ros.core.measurements import Array

# From bearings or ranges alone, a landmark's sigma must be within this share of its distance. Noise
# alone gives about 1, and the model is close to linear over such an error.
_SIGMA_PER_DISTANCE = 0.1
_AGREEMENT_SIGMAS = 4.0
_ITERATIONS = 6


class Views(NamedTuple):
    """Sightings of one landmark, oldest first, with the joint covariance of their poses."""

    readings: Array
    poses: Array
    covariance: Array


class Placement(NamedTuple):
    position: Array
    covariance: Array  # relative to the newest pose
    agreeing: Mask
    distance: float  # from the nearest of the poses
    cost: float  # in squared sigmas


def consensus(model: SightingModel, views: Views) -> tuple[Array, Mask] | None:
    """The place that fits the newest sighting and most others, and which sightings it fits."""
    guesses = _guesses(model, views)
    count = len(views.poses)
    if not len(guesses):
        return None
    states = np.hstack([np.tile(views.poses, (len(guesses), 1)), np.repeat(guesses, count, axis=0)])
    errors, slopes = model.residuals(states, np.tile(views.readings, (len(guesses), 1)))
    own = np.arange(count)
    blocks = _relative_covariance(views).reshape(count, 3, count, 3)[own, :, own]
    # Halved, since a guess is as noisy as the sighting that it is compared with.
    squared = squared_sigmas(errors, slopes[:, :, :3], np.tile(blocks, (len(guesses), 1, 1))) / 2
    squared = squared.reshape(-1, count)
    best = np.argmin(np.fmin(squared, _AGREEMENT_SIGMAS**2).sum(axis=1))
    return guesses[best], squared[best] < _AGREEMENT_SIGMAS**2


def place(model: SightingModel, views: Views, guess: Array, agreeing: Mask) -> Placement | None:
    """The landmark as the `agreeing` sightings have it, or None while they leave it open."""
    entries = np.repeat(agreeing, 3)
    views = Views(
        views.readings[agreeing], views.poses[agreeing], views.covariance[entries][:, entries]
    )
    fit = _refine(model, views, guess)
    freedom = len(views.poses) * model.parts - 2
    if fit is None or not fit.cost <= _AGREEMENT_SIGMAS**2 + 4 * freedom:
        return None
    if model.parts == 1:
        sigma = np.sqrt(np.linalg.eigvalsh(fit.covariance)[-1])
        if not (sigma < _SIGMA_PER_DISTANCE * fit.distance and fit.distance > model.min_range / 2):
            return None
        if not model.sensor.has_direction and _has_mirror_image(model, views, fit):
            return None
    return fit._replace(agreeing=agreeing)


def _guesses(model: SightingModel, views: Views) -> Array:
    """Where the newest sighting puts the landmark, by itself or with each of the others."""
    sensors = composed_poses(views.poses, views.readings)
    bearings, ranges = model.polar(views.readings)
    # Points are complex numbers here.
    origins, rays = sensors[:, 0] + 1j * sensors[:, 1], np.exp(1j * (sensors[:, 2] + bearings))
    baselines = origins[:-1] - origins[-1]
    if model.parts == 2:
        offsets = ranges[-1:] * rays[-1]
    elif model.sensor.has_direction:
        depths = (baselines / rays[:-1]).imag / (rays[-1] / rays[:-1]).imag
        offsets = depths[(depths > model.min_range / 2) & (depths < 2 * model.max_range)] * rays[-1]
    else:
        apart = np.abs(baselines)
        cosines = (apart**2 + ranges[-1] ** 2 - ranges[:-1] ** 2) / (2 * apart * ranges[-1])
        turns = np.exp(1j * np.arccos(np.clip(cosines, -1.0, 1.0)))
        towards = ranges[-1] * baselines / apart
        offsets = np.concatenate([towards * turns, towards / turns])
    points = origins[-1] + offsets[np.isfinite(offsets)]
    return np.column_stack([points.real, points.imag])


def _relative_covariance(views: Views) -> Array:
    """Of the poses as seen from the newest: drift that they share does not blur a landmark."""
    kinds = np.tile(chart.POSE, len(views.poses))
    to_relative = np.eye(len(kinds))
    to_relative[:, -3:] -= chart.rigid_motions(views.poses.ravel(), kinds, views.poses[-1])
    relative: Array = to_relative @ views.covariance @ to_relative.T
    return relative


def _refine(model: SightingModel, views: Views, position: Array) -> Placement | None:
    """Least squares, with the errors of the poses as correlated noise."""
    count, relative = len(views.poses), _relative_covariance(views)
    own = np.arange(count)
    by_pose = np.zeros((count, model.parts, count, 3))
    for _ in range(_ITERATIONS):
        states = np.hstack([views.poses, np.tile(position, (count, 1))])
        errors, slopes = model.residuals(states, views.readings)
        by_pose[own, :, own] = slopes[:, :, :3]
        mixing = by_pose.reshape(errors.size, -1)
        table = np.column_stack([slopes[:, :, 3:].reshape(-1, 2), errors.ravel()])
        try:
            noise = np.eye(errors.size) + mixing @ relative @ mixing.T
            moments = table.T @ np.linalg.solve(noise, table)
            covariance = np.linalg.inv(moments[:2, :2])
        except np.linalg.LinAlgError:
            return None
        step = -covariance @ moments[:2, 2]
        position, gain = position + step, -step @ moments[:2, 2]
        if not (gain >= 0 and covariance.diagonal().min() > 0):
            return None
        if gain < 0.1:
            sensors = composed_poses(views.poses, views.readings)
            distance = np.hypot(*(sensors[:, :2] - position).T).min()
            return Placement(position, covariance, own >= 0, distance, moments[2, 2] - gain)
    return None


def _has_mirror_image(model: SightingModel, views: Views, fit: Placement) -> bool:
    """Whether the ranges would also fit a landmark on the other side of the path."""
    origins = composed_poses(views.poses, views.readings)[:, :2]
    centre = origins.mean(axis=0)
    across = np.linalg.eigh((origins - centre).T @ (origins - centre))[1][:, 0]
    image = fit.position - 2 * across * (across @ (fit.position - centre))
    rival = _refine(model, views, image)
    if rival is None:
        return True
    apart = rival.position - fit.position
    is_the_same = apart @ np.linalg.solve(fit.covariance, apart) < 1.0
    return not is_the_same and rival.cost < fit.cost + GATE_SIGMAS**2
