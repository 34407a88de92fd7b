"""Finds the pose afresh: at the start, after the robot was carried, or with the heading lost.

Gauss-Newton needs a start near the answer. Here the recent fixes and anchor sightings are tied
together by odometry, and that rigid bundle is fitted from headings all round the circle.
"""

from __future__ import annotations

from math import cos, sin, sqrt
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.absolute import AbsoluteRows
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import aligning, between, compose, wrap, wrap_all
from mhe_slam_ros.core.kernels.kernel import Batch
from mhe_slam_ros.core.link import Link
from mhe_slam_ros.core.measurements import Array, Pose
from mhe_slam_ros.core.scheme import Relocation
from mhe_slam_ros.core.sensors import SENSORS
from mhe_slam_ros.core.window import Absolute, Node, PoseFix, Window

_HEADINGS = 12
_MAX_MEASUREMENTS = 40
_ITERATIONS = 15
_MAX_STEP = 0.33  # in the guess's sigmas
_GUESS_SIGMA_XY = 300.0
_GUESS_SIGMA_THETA = 1.5
_FOUND_SHARE = 0.3  # of the guess's sigma, in position
_FOUND_SIGMA_THETA = 0.2
_LOST_SIGMA_THETA = 0.6
_RIVAL_COST_MARGIN = 20.0  # in squared sigmas
_SAME_PLACE_SIGMAS = 5.0
_FULL = [[0, 1, 2], [1, 3, 4], [2, 4, 5]]  # a symmetric matrix from its upper triangle


class Tracked(NamedTuple):
    """The last estimate."""

    map_T_track: Pose
    covariance: Array


class _Sample(NamedTuple):
    measured: Absolute
    track_T_node: Pose


class Locator:
    def __init__(self, config: Config) -> None:
        self._rows = AbsoluteRows(config)
        self._batch = Batch(self._rows.kernel, (_HEADINGS + 1) * _MAX_MEASUREMENTS)
        self._config = config
        self._ever_had_position = False
        self.restart()

    def restart(self) -> None:
        self.is_searching = False
        self.has_position = self.has_heading = False
        self._first_node = self._trusted_from = 0
        self._history: list[_Sample] = []
        self._dead_reckoned: Tracked | None = None

    def update(self, window: Window, trusted_from: int, last: Tracked) -> Relocation | None:
        is_steady = self.has_position and not self.is_searching
        is_lost = last.covariance[2, 2] > _LOST_SIGMA_THETA**2
        if is_steady and not is_lost and trusted_from == self._trusted_from:
            return None
        if self.is_searching and window.departed is not None:
            self._history += self._samples([window.departed])
            if len(self._history) > 2 * _MAX_MEASUREMENTS:
                del self._history[1::2]  # so that the far past thins out, but stays

        news = [m for node in window.nodes[window.changed :] for m in node.absolutes if m.accepted]
        if not news:
            return None
        is_first_position = not self.has_position and any(m.position for m in news)
        is_first = is_first_position or not self.has_heading
        if trusted_from != self._trusted_from or ((is_first or is_lost) and not self.is_searching):
            self.is_searching, self._history = True, []
            self._first_node = self._trusted_from = trusted_from
        if is_first_position and not self._ever_had_position:
            self._ever_had_position, self._dead_reckoned = True, last
        self.has_position |= is_first_position
        self.has_heading = True
        return self._search(window, last) if self.is_searching else None

    def _samples(self, nodes: list[Node]) -> list[_Sample]:
        return [
            _Sample(measured, node.odometry.pose)
            for node in nodes
            for measured in node.absolutes
            if measured.accepted and node.index >= self._first_node
        ]

    def _search(self, window: Window, last: Tracked) -> Relocation | None:
        newest = window.nodes[-1]
        samples = _thinned(self._history + self._samples(window.nodes))
        links = [self._link(sample, newest) for sample in samples]
        measured = [sample.measured for sample in samples]
        guess = np.array(compose(last.map_T_track, newest.odometry.pose))
        starts = self._starts(guess, measured, links)

        placed = [each for each in measured if each.position is not None]
        guess, prior = self._prior(guess, last.covariance, placed[-1] if placed else None)
        rows = np.array([self._rows.row(*pair) for pair in zip(measured, links, strict=True)])
        poses, hessians, costs = self._fit(starts, rows, guess, prior)
        if not np.isfinite(costs).any():
            return None

        best = int(np.nanargmin(costs))
        offsets = _differences(poses, poses[best])
        is_elsewhere = (
            np.einsum("si,ij,sj->s", offsets, hessians[best], offsets) > _SAME_PLACE_SIGMAS**2
        )
        has_rival = (is_elsewhere & (costs < costs[best] + _RIVAL_COST_MARGIN)).any()
        covariance = np.linalg.inv(hessians[best])
        is_fixed = covariance[2, 2] < _FOUND_SIGMA_THETA**2 and (
            not placed or np.trace(covariance[:2, :2] @ prior[:2, :2]) < _FOUND_SHARE**2
        )
        self.is_searching = bool(has_rival or not is_fixed)
        x, y, theta = poses[best].tolist()
        moves_map = not self.is_searching and self._moves_map(poses[best], covariance, newest)
        return Relocation((x, y, theta), covariance, not self.is_searching, moves_map)

    def _prior(
        self, guess: Array, covariance: Array, placed: Absolute | None
    ) -> tuple[Array, Array]:
        """The mean and the information of a weak pull, which settles what is not yet measured."""
        information = np.diag([0.0, 0.0, _GUESS_SIGMA_THETA**-2])
        if placed is None or placed.position is None:
            information[:2, :2] = np.linalg.inv(covariance[:2, :2] + 1e-10 * np.eye(2))
            return guess, information
        is_fix = isinstance(placed, PoseFix)
        reach = _GUESS_SIGMA_XY if is_fix else self._config.landmarks.max_range
        information[0, 0] = information[1, 1] = reach**-2
        if np.hypot(*(guess[:2] - placed.position)) > reach:
            guess = np.array([*placed.position, guess[2]])  # so far off that it says nothing
        return guess, information

    def _moves_map(self, pose: Array, covariance: Array, newest: Node) -> bool:
        before, self._dead_reckoned = self._dead_reckoned, None
        if before is None:
            return False
        offset = _differences(pose, np.array(compose(before.map_T_track, newest.odometry.pose)))
        squared = offset @ np.linalg.solve(covariance + before.covariance, offset)
        return bool(squared > _SAME_PLACE_SIGMAS**2)

    def _link(self, sample: _Sample, newest: Node) -> Link:
        """From the newest node to the sensor, with the drift since."""
        own, noise = sample.measured.link, self._config.odometry
        x, y, theta = compose(between(newest.odometry.pose, sample.track_T_node), own[:3])
        age = max(newest.stamp - sample.measured.stamp, 0.0)
        var_theta = noise.sigma_theta**2 * age
        var_xy = noise.sigma_xy**2 * age + (x * x + y * y) * var_theta / 3
        return Link(x, y, theta, 0.0, 0.0, max(var_xy, own.var_xy), max(var_theta, own.var_theta))

    def _starts(self, guess: Array, measured: list[Absolute], links: list[Link]) -> Array:
        """The guess, and for each heading the place that the newest measurement implies."""
        headings = [guess[2] + 2 * np.pi * turn / _HEADINGS for turn in range(_HEADINGS)]
        place, node_T_place = (guess[0], guess[1]), (0.0, 0.0, 0.0)
        for each, link in zip(measured, links, strict=True):
            if each.position is not None:
                place, node_T_place = each.position, compose(link[:3], self._seen_at(each))
            if isinstance(each, PoseFix) and each.heading is not None:
                headings = [guess[2] + wrap(each.heading - link.theta - guess[2])]
        implied = [aligning((*place, theta), (*node_T_place[:2], 0.0)) for theta in headings]
        return np.array([guess, *implied])

    def _seen_at(self, measured: Absolute) -> Pose:
        if isinstance(measured, PoseFix):
            return (0.0, 0.0, 0.0)
        landmarks = self._config.landmarks
        bearing, distance = map(float, SENSORS[landmarks.model].polar(measured.values))
        distance = distance or sqrt(max(landmarks.min_range, 0.1) * landmarks.max_range)
        return (distance * cos(bearing), distance * sin(bearing), 0.0)

    def _fit(
        self, poses: Array, rows: Array, guess: Array, prior: Array
    ) -> tuple[Array, Array, Array]:
        """Gauss-Newton from every start at once. Returns the poses, Hessians and costs."""
        batch, count = self._batch, len(poses) * len(rows)
        batch.inputs[1][:count] = np.tile(rows, (len(poses), 1))
        for _ in range(_ITERATIONS):
            batch.inputs[0][:count] = np.repeat(poses, len(rows), axis=0)
            batch.run(count)
            terms = batch.outputs[0][:count].reshape(len(poses), len(rows), -1).sum(axis=1)
            offsets = _differences(poses, guess)
            hessians, gradients = terms[:, _FULL] + prior, terms[:, 6:] + offsets @ prior
            hessians += 1e-12 * hessians * np.eye(3)  # never quite singular
            steps = np.linalg.solve(hessians, gradients[..., None])[..., 0]
            # Bearings say little of distance, and a full step can leave them far behind.
            sizes = np.sqrt((steps @ prior * steps).sum(axis=1, keepdims=True))
            poses = poses - steps / np.maximum(sizes / _MAX_STEP, 1.0)
            if np.abs(steps).max() < 1e-6:
                break
        squared = batch.outputs[1][:count].reshape(len(poses), len(rows))
        costs = (9 * np.log1p(squared / 9)).sum(axis=1) + (offsets @ prior * offsets).sum(axis=1)
        return poses, hessians, costs


def _thinned(samples: list[_Sample]) -> list[_Sample]:
    if len(samples) <= _MAX_MEASUREMENTS:
        return samples
    # By the golden ratio, which does not fall in step with sensors that take turns.
    picks = (np.arange(_MAX_MEASUREMENTS) * 0.6180339887 % 1 * len(samples)).astype(int)
    return [samples[len(samples) - 1 - pick] for pick in sorted(set(picks), reverse=True)]


def _differences(poses: Array, other: Array) -> Array:
    offsets = poses - other
    offsets[..., 2] = wrap_all(offsets[..., 2])
    return offsets
