"""The pose from sightings of mapped landmarks alone, with no guess to start from."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.coupled.chart import Indices
from mhe_slam_ros.core.coupled.sightings import Mask, SightingModel, composed_poses
from mhe_slam_ros.core.measurements import Array

_HEADINGS = np.linspace(-np.pi, np.pi, 8, endpoint=False)
_SCALES = (300.0, 100.0, 30.0, 30.0, 10.0, 10.0, 5.0, 3.0, 3.0, 3.0)  # of the loss, in sigmas
_AGREEMENT_SIGMAS = 4.0
_MAJORITY = 0.7
_REPEATS = 3  # of each landmark, when there are no more landmarks than it takes
_HEADING_SIGMA = 0.2  # radians; a fit that is looser has not found the heading


class Evidence(NamedTuple):
    """Sightings whose links all start at the newest pose, and where their landmarks are."""

    slots: Indices
    readings: Array
    landmarks: Array


class Resection(NamedTuple):
    pose: Array
    covariance: Array
    agreeing: Mask


def is_enough(model: SightingModel, slots: Indices) -> bool:
    """Whether so many sightings could not be a few misread IDs, or one landmark that was moved."""
    needed = 2 if model.parts == 2 else 3
    times = Counter(slots.tolist()).values()
    return len(times) > needed or sum(count >= _REPEATS for count in times) >= needed


def resect(model: SightingModel, evidence: Evidence) -> Resection | None:
    """The one pose that most of the evidence agrees on, if there is one."""
    poses, count = _starts(model, evidence), len(evidence.slots)
    readings = np.tile(evidence.readings, (len(poses), 1))
    landmarks = np.tile(evidence.landmarks, (len(poses), 1))
    for scale in _SCALES:
        residuals = model.residuals(np.hstack([np.repeat(poses, count, 0), landmarks]), readings)
        squared = residuals.squared.reshape(-1, count)
        weights = np.repeat(1 / (1 + squared / scale**2), model.parts, axis=1)
        slopes = residuals.jacobians[:, :, :3].reshape(len(poses), -1, 3)
        weighted = slopes.transpose(0, 2, 1) * weights[:, None]
        hessians = weighted @ slopes + 1e-6 * np.eye(3)
        gradients = weighted @ residuals.errors.reshape(len(poses), -1, 1)
        steps = np.linalg.solve(hessians, gradients)[:, :, 0]
        poses = poses - steps / np.maximum(np.abs(steps[:, 2:]), 1.0)

    costs = np.fmin(squared, _AGREEMENT_SIGMAS**2).sum(axis=1)
    best = np.argmin(costs)
    agreeing = squared[best] < _AGREEMENT_SIGMAS**2
    if agreeing.mean() < _MAJORITY or not is_enough(model, evidence.slots[agreeing]):
        return None
    covariance = np.linalg.inv(hessians[best])
    apart = poses - poses[best]
    apart[:, 2] = np.angle(np.exp(1j * apart[:, 2]))
    is_elsewhere = ((apart @ hessians[best]) * apart).sum(axis=1) > _AGREEMENT_SIGMAS**2
    has_rival = (is_elsewhere & (costs < costs[best] + _AGREEMENT_SIGMAS**2)).any()
    if has_rival or not covariance[2, 2] < _HEADING_SIGMA**2:
        return None
    return Resection(poses[best], covariance, agreeing)


def _starts(model: SightingModel, evidence: Evidence) -> Array:
    """Poses with every heading, near enough to the landmarks for Gauss-Newton to go on from."""
    sensors = composed_poses(np.zeros((len(evidence.slots), 3)), evidence.readings)
    bearings, ranges = model.polar(evidence.readings)
    # Points are complex numbers here.
    landmarks = evidence.landmarks @ (1.0, 1j)
    origins, rays = sensors[:, 0] + 1j * sensors[:, 1], np.exp(1j * (sensors[:, 2] + bearings))
    turns = np.exp(1j * _HEADINGS)[:, None]
    if not model.sensor.has_range:
        extent = np.abs(landmarks - landmarks.mean()).max()
        seen = (origins + extent * np.array([[0.5], [2.0]]) * rays).mean(axis=1)
        positions = landmarks.mean() - turns * seen
    elif not model.sensor.has_direction:
        positions = landmarks[-1] - turns * origins[-1] + ranges[-1] * np.array([1, 1j, -1, -1j])
    else:
        positions = (landmarks - turns * (origins + ranges * rays))[:, [0, -1]]
    headings = np.repeat(_HEADINGS, positions.shape[1])
    return np.column_stack([positions.real.ravel(), positions.imag.ravel(), headings])
