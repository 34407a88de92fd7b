"""A recording as a least-squares problem: a pose for each tick, and some landmarks."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.calibrate import constants
from mhe_slam_ros.calibrate.corrections import Corrections
from mhe_slam_ros.calibrate.samples import Readings, Samples, nearest
from mhe_slam_ros.core.geometry import Array, Indices, Mask, between_all, compose_all
from mhe_slam_ros.core.models.factors import Factor, Linearised
from mhe_slam_ros.core.solve.gauss_newton import Terms

_POSE_PARTS = ("xy", "xy", "theta")


class State(NamedTuple):
    poses: Array
    landmarks: Array
    corrections: Corrections

    def corrected(self, **values: float) -> State:
        return self._replace(corrections=self.corrections._replace(**values))


class Problem:
    """Its unknowns are the poses and then the landmarks, cut into segments that share none.

    `segments` has a row for each: its first tick and its first landmark. A last row has the counts.
    """

    def __init__(
        self, samples: Samples, segments: Indices, known_poses: Mask, known_landmarks: Mask
    ) -> None:
        self.samples, self.segments = samples, segments
        self.known_poses, self.known_landmarks = known_poses, known_landmarks
        self.damping = np.concatenate(
            [
                np.where(known_poses, constants.FIRM, constants.POSE_DAMPING).repeat(3),
                np.where(known_landmarks, constants.FIRM, constants.LANDMARK_DAMPING).repeat(2),
            ]
        )
        ticks, starts = samples.odometry.ticks, segments[:, 0]
        segment = np.arange(len(starts) - 1).repeat(np.diff(starts))
        kinds = (samples.positions, samples.headings, samples.sightings)
        self._homes = [segment[nearest(ticks, readings.stamps)] for readings in kinds]
        is_checked = known_poses | np.isin(segment, np.concatenate(self._homes))
        is_checked |= len(starts) == 2
        is_step = samples.odometry.is_measured(ticks) & (np.diff(segment) == 0) & is_checked[1:]
        self.steps = np.flatnonzero(is_step)  # the ticks from which odometry leads to the next
        self._on_ticks = lru_cache(maxsize=1)(self._put_on_ticks)
        compile = samples.config.compile
        self._odometry, self._fix = Factor.odometry(compile), Factor.fix(compile)
        self._sighting = Factor.sighting(samples.model, compile)

    def terms(self, state: State) -> dict[str, Terms]:
        """The plain errors of every measurement, by the name of their sigma.

        Odometry's are divided by √dt, which makes their sigma that of the parameters.
        """
        samples, (poses, landmarks, by) = self.samples, state
        _, positions, headings, _ = self._on_ticks(
            by.odometry_delay, by.sighting_delay, by.fix_delay
        )
        unknowns = np.concatenate([poses.ravel(), landmarks.ravel()])
        terms = {}

        def add(
            sigma: str, parts: tuple[str, ...], factor: Factor, at: Indices, data: Array
        ) -> None:
            errors, jacobians = factor(unknowns[at], data)
            for part in filter(None, dict.fromkeys(parts) if len(at) else ()):
                own = slice(parts.index(part), parts.index(part) + parts.count(part))
                residuals = Linearised(errors[:, own], jacobians[:, own])
                terms[f"{sigma}_{part}"] = Terms(at, residuals, np.ones((len(at), 1)))

        data = _rows(self.motions(by), np.full(2, 1 / samples.odometry.frequency))
        add("odometry.sigma", _POSE_PARTS, self._odometry, _columns(3 * self.steps, 6), data)

        for (ticks, offsets), measured, parts in (
            (
                positions,
                _rows(samples.positions.values - (by.bias_x, by.bias_y), np.zeros(1)),
                ("xy", "xy", ""),
            ),
            (headings, samples.headings.values * (0, 0, 1), ("", "", "theta")),
        ):
            offsets = compose_all(offsets, np.array([by.fix_x, by.fix_y, by.fix_theta]))
            data = _rows(offsets, measured, np.ones(3))
            add("pose.sigma", parts, self._fix, _columns(3 * ticks, 3), data)

        # The errors stay in the sensor's own units, or a scale could win by shrinking the noise.
        ticks, offsets = self._sensor_offsets(by)
        seen, noise = samples.sightings_corrected(by), samples.model.noise
        scales = np.where(np.array(noise) == "bearing", 1.0, 1 + by.range_scale)
        data = _rows(offsets, np.zeros(2), seen.values[:, [0, -1]], scales[[0, -1]] ** -2)
        at = np.hstack([_columns(3 * ticks, 3), _columns(poses.size + 2 * seen.landmarks, 2)])
        add("landmarks.sigma", noise, self._sighting, at, data)
        return terms

    def motions(self, by: Corrections) -> Array:
        """The odometry of each of `steps`, as corrected."""
        motions = self._on_ticks(by.odometry_delay, by.sighting_delay, by.fix_delay)[0]
        return motions * (1 + np.array([by.distance_scale, by.distance_scale, by.turn_scale]))

    def stretches(self, by: Corrections) -> Array:
        """The same as rows of distance, turn and time."""
        odometry = self.samples.odometry
        driven = np.diff(odometry.driven(odometry.ticks + by.odometry_delay), axis=0)[self.steps]
        return driven * (1 + np.array([by.distance_scale, by.turn_scale, 0.0]))

    def halves(self, terms: Terms) -> Array:
        """Two rows of ones and zeros: the terms in the first half of the motion, and the others."""
        is_late = terms.columns[:, 0] >= 3 * self.samples.odometry.halfway
        return np.array([~is_late, is_late], dtype=float)

    def sensor_poses(self, state: State) -> Array:
        """Where the landmark sensor was at each sighting."""
        ticks, offsets = self._sensor_offsets(state.corrections)
        return compose_all(state.poses[ticks], offsets)

    def rays(self, state: State) -> Array:
        """From the sensor to the landmark, for each sighting."""
        return state.landmarks[self.samples.sightings.landmarks] - self.sensor_poses(state)[:, :2]

    def trusted(self, state: State, step: Array) -> Array:
        """A Gauss-Newton step, cut to what its linearisation can be trusted for."""
        step, which = step.copy(), self.samples.sightings.landmarks
        turns, shifts = step[2 : state.poses.size : 3], step[state.poses.size :].reshape(-1, 2)
        turns[:] = turns.clip(-constants.LONGEST_STEP, constants.LONGEST_STEP)
        distances = np.bincount(which, np.hypot(*self.rays(state).T)) / np.bincount(which)
        reach = constants.LONGEST_LANDMARK_STEP * distances
        shifts *= np.minimum(1.0, reach / (np.hypot(*shifts.T) + 1e-12))[:, None]
        return step

    def _sensor_offsets(self, by: Corrections) -> tuple[Indices, Array]:
        ticks, offsets = self._on_ticks(by.odometry_delay, by.sighting_delay, by.fix_delay)[3]
        return ticks, compose_all(offsets, np.array(by.mount))

    def _put_on_ticks(
        self, odometry_delay: float, sighting_delay: float, fix_delay: float
    ) -> tuple[Array, tuple[Indices, Array], tuple[Indices, Array], tuple[Indices, Array]]:
        """Odometry's steps; and each reading's nearest tick, with the offset to its sensor."""
        samples, odometry, starts = self.samples, self.samples.odometry, self.segments[:, 0]
        reckoned = odometry.at(odometry.ticks + odometry_delay)

        def place(readings: Readings, homes: Indices, delay: float) -> tuple[Indices, Array]:
            stamps = readings.stamps - delay
            ticks = nearest(odometry.ticks, stamps).clip(starts[homes], starts[homes + 1] - 1)
            since_tick = between_all(reckoned[ticks], odometry.at(stamps + odometry_delay))
            return ticks, compose_all(since_tick, readings.mounts)

        return (
            between_all(reckoned[self.steps], reckoned[self.steps + 1]),
            place(samples.positions, self._homes[0], fix_delay),
            place(samples.headings, self._homes[1], fix_delay),
            place(samples.sightings, self._homes[2], sighting_delay),
        )


def _columns(firsts: Indices, count: int) -> Indices:
    return firsts[:, None] + np.arange(count)


def _rows(first: Array, *others: Array) -> Array:
    """Side by side. Each of `others` has as many rows as `first`, or one for all."""
    return np.hstack([first, *(np.broadcast_to(a, (len(first), a.shape[-1])) for a in others)])
