"""The last seconds as one least-squares problem, with one flaw of one sensor as a further unknown.

It starts from the readings, so it does not matter what the flaw has done to the estimate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.explanations import Flaw
from mhe_slam_ros.core.faults.recording import Recording
from mhe_slam_ros.core.geometry import ARRAYS, Array, Indices, Value, between_all, compose_all
from mhe_slam_ros.core.models.factors import SIGHTING, Factor, Linearised
from mhe_slam_ros.core.models.losses import cauchy_weight
from mhe_slam_ros.core.solve.gauss_newton import NormalEquations, Step, Terms, minimise
from mhe_slam_ros.core.solve.joint.model import Model

_VALUES = SIGHTING["values"]
_NUDGE = 1e-4  # of a flaw's value, for its derivative
_LONGEST_STEP = 0.4  # of that value; the linearisation holds no further


class Fitted(NamedTuple):
    flaw: Flaw
    cost: float  # χ², with the robust loss
    usual_cost: float  # without the worst tenth, which may be outliers of their own
    freedom: int
    beyond_limits: int  # readings that the flaw puts further off than their limit
    places: Array | None = None  # the key poses and the landmarks


class RecentFit:
    """The unknowns are the key poses, the landmarks and the flaw's value."""

    def __init__(
        self,
        recording: Recording,
        model: Model,
        fix: Factor,
        flaw: Flaw,
        is_held: bool,
        start: Array | None,
    ) -> None:
        self._recording, self._model, self._fix, self._flaw = recording, model, fix, flaw
        self._is_free = not is_held and flaw.kind not in ("", "mirrored")
        self._first_landmark = 3 * len(recording.keys)
        if start is None:
            poses = compose_all(recording.map_T_reckoned, self._path(flaw)[recording.keys])
            start = np.append(poses, self._first_places(poses))
        self._state = np.append(start, flaw.value)

    def solved(self) -> Fitted:
        minimise(self, CONSTANTS.small_step, 2 * CONSTANTS.iterations // 3)
        flaw = self._flaw._replace(value=float(self._state[-1]))
        terms = self._terms(flaw)
        squared = np.concatenate([residuals.squared for _, residuals in terms])
        scale = CONSTANTS.robust_sigmas**2
        values = sum(int(np.count_nonzero(residuals.errors)) for _, residuals in terms)
        unknowns = self._first_landmark + 2 * int((~self._recording.is_anchor).sum())
        none = flaw._replace(value=0.0)
        # The odometry's limits are for each tick.
        steps = [between_all(path[:-1], path[1:]) for path in map(self._path, (flaw, none))]
        effects = [steps[0] - steps[1]]
        effects += [
            a[1].errors - b[1].errors for a, b in zip(terms[1:], self._terms(none)[1:], strict=True)
        ]
        beyond = sum(
            int((abs(effect) > limits[:, : effect.shape[1]]).any(axis=1).sum())
            for effect, limits in zip(effects, self._recording.limits, strict=True)
        )
        costs = np.sort(scale * np.log1p(squared / scale))
        usual = costs[: 9 * len(costs) // 10]
        figures = (float(costs.sum()), float(usual.sum()), values - unknowns, beyond)
        return Fitted(flaw, *figures, self._state[:-1])

    def linearise(self) -> Step:
        value, size = self._state[-1], len(self._state)
        terms = self._terms(self._flaw._replace(value=value))
        nudged = self._terms(self._flaw._replace(value=value + _NUDGE)) if self._is_free else terms
        equations = NormalEquations(size)
        for (columns, residuals), (_, other) in zip(terms, nudged, strict=True):
            if not len(columns):
                continue
            # An angle that the nudge takes across ±π is no slope.
            slopes = (
                np.where(abs(change := other.errors - residuals.errors) < 1, change, 0) / _NUDGE
            )
            whole = Linearised(residuals.errors, np.dstack([residuals.jacobians, slopes]))
            # The loss narrows as the fit closes in.
            scale = max(np.sqrt(np.median(residuals.squared)), CONSTANTS.robust_sigmas)
            columns = np.column_stack([columns, np.full(len(columns), size - 1)])
            equations.add(Terms(columns, whole, cauchy_weight(residuals.squared, scale)[:, None]))
        damping = np.ones(size)
        damping[self._first_landmark : -1][self._recording.is_anchor.repeat(2)] = (
            1 / CONSTANTS.frame_variance**2
        )
        self._step = -np.linalg.solve(equations.hessian + np.diag(damping), equations.gradient)
        self._step /= max(abs(self._step[-1]) / _LONGEST_STEP, 1.0)
        return Step(float(abs(self._step).max()), 0.0)

    def move(self, share: Value) -> None:
        self._state += share * self._step

    def _terms(self, flaw: Flaw) -> list[tuple[Indices, Linearised]]:
        """Of the odometry, the fixes and the sightings: their columns, and their residuals."""
        recording, path, state = self._recording, self._path(flaw), self._state
        at_keys = path[recording.keys]
        of_steps = _columns(3 * np.arange(len(at_keys) - 1), 6)
        steps = np.hstack([between_all(at_keys[:-1], at_keys[1:]), recording.step_variances])

        fixes = recording.fixes
        is_own = (fixes["source"] == flaw.sensor) & (flaw.group == "pose")
        stamps, mounts = fixes["stamp"].copy(), fixes["mount"].copy()
        if flaw.kind == "mount":
            is_full = fixes["data"][:, 3:].all(axis=1)  # a compass has no mount
            mounts[is_own & is_full, 2] += flaw.value
        else:
            stamps[is_own] -= flaw.value
        keys, offsets = self._hung(path, stamps, mounts)
        of_fixes, fix_data = _columns(3 * keys, 3), np.hstack([offsets, fixes["data"]])

        keys, data = self._sightings(path, flaw)
        landmarks = self._first_landmark + 2 * recording.sightings["landmark"]
        of_sightings = np.hstack([_columns(3 * keys, 3), _columns(landmarks, 2)])
        return [
            (of_steps, self._model.odometry(state[of_steps], steps)),
            (of_fixes, self._fix(state[of_fixes], fix_data)),
            (of_sightings, self._model.sighting(state[of_sightings], data)),
        ]

    def _path(self, flaw: Flaw) -> Array:
        path = self._recording.path
        if flaw.group != "odometry":
            return path
        if flaw.kind == "delay":
            return self._at(path, self._recording.stamps + flaw.value)
        steps = between_all(path[:-1], path[1:])
        steps[:, [2] if flaw.kind == "scale_theta" else [0, 1]] /= 1 + flaw.value
        turns = np.outer(path[0, 2] + steps[:, 2].cumsum() - steps[:, 2], (0, 0, 1))
        moves = compose_all(turns, steps) - turns
        return np.cumsum(np.vstack([path[:1], moves]), axis=0)

    def _at(self, path: Array, stamps: Array) -> Array:
        """Past either end it goes on as it began or ended, or a delay would pass for a stop."""
        known = self._recording.stamps
        inside = np.column_stack([np.interp(stamps, known, part) for part in path.T])
        before, after = np.minimum(stamps - known[0], 0), np.maximum(stamps - known[-1], 0)
        rates = (path[[1, -1]] - path[[0, -2]]) / (known[1] - known[0])
        return inside + np.column_stack([before, after]) @ rates

    def _hung(self, path: Array, stamps: Array, mounts: Array) -> tuple[Indices, Array]:
        """The nearest key pose of each reading, and the way from there to its sensor."""
        recording = self._recording
        key_stamps = recording.stamps[recording.keys]
        keys = np.searchsorted((key_stamps[1:] + key_stamps[:-1]) / 2, stamps)
        bases = self._at(path, stamps)
        return keys, compose_all(between_all(path[recording.keys[keys]], bases), mounts)

    def _sightings(self, path: Array, flaw: Flaw) -> tuple[Indices, Array]:
        seen = self._recording.sightings
        stamps, mounts, data = seen["stamp"].copy(), seen["mount"].copy(), seen["data"].copy()
        if flaw.group == "landmarks":
            number = self._model.numbers[flaw.sensor]
            own, model = data[:, -1] == number, self._model.sensors[number].model
            values = data[own, _VALUES]
            if flaw.kind == "delay":
                stamps[own] -= flaw.value
            elif flaw.kind == "mount":
                mounts[own, 2] += flaw.value
            elif flaw.kind == "mirrored":
                data[own, _VALUES] = model.mirrored(values) if flaw.value else values
            else:
                line = (1 + flaw.value, 0.0) if flaw.kind == "range_scale" else (1.0, flaw.value)
                data[own, _VALUES] = model.corrected(values, *line)
        keys, data[:, :3] = self._hung(path, stamps, mounts)
        return keys, data

    def _first_places(self, poses: Array) -> Array:
        """A sighting that gives a place knows better than a map that the flaw has bent."""
        recording, places = self._recording, self._recording.places.copy()
        keys, data = self._sightings(self._path(self._flaw), self._flaw)
        sensors = compose_all(poses[keys], data[:, :3])
        for landmark in np.flatnonzero(~recording.is_anchor):
            own = np.flatnonzero(recording.sightings["landmark"] == landmark)
            row = own[len(own) // 2]
            if (model := self._model.sensor(data[row]).model).sightings_to_fix == 1:
                bearing, distance = model.polar(data[row, _VALUES], ARRAYS)
                angle = sensors[row, 2] + bearing
                places[landmark] = sensors[row, :2] + distance * np.array(
                    [np.cos(angle), np.sin(angle)]
                )
        return places


def _columns(firsts: Indices, count: int) -> Indices:
    return firsts[:, None] + np.arange(count)
