"""One tick's least-squares problem: the window's poses, and the landmarks seen from them.

The rest of the map is not solved for. It follows from these through the arrival cost's covariance.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mhe_slam_ros.core.coupled import chart, terms
from mhe_slam_ros.core.coupled.arrival import ArrivalCost
from mhe_slam_ros.core.coupled.chart import POSE, Indices
from mhe_slam_ros.core.coupled.sightings import (
    GATE_SIGMAS,
    Mask,
    Residuals,
    SightingModel,
    Sightings,
    squared_sigmas,
)
from mhe_slam_ros.core.measurements import Array

_MAX_ITERATIONS = 12
# In metres or radians. What is left after such a step is dealt with in the next tick.
_SMALL_STEP = 0.03
_DIVERGED = 100.0  # squared sigmas that the last iteration still hopes to gain


def unknowns(arrival: ArrivalCost, sightings: Sightings, poses: int) -> tuple[Indices, Indices]:
    """The arrival cost's entries that take part, and each sighting's five columns.

    The columns are the window's `poses`, then earlier poses, then landmarks.
    """
    ticks, slots = sightings["tick"], sightings["slot"]
    is_earlier = ticks < arrival.tick
    earlier, seen = sorted(set(ticks[is_earlier].tolist())), sorted(set(slots.tolist()))
    places = ticks - arrival.tick
    if earlier:
        places[is_earlier] = poses + np.searchsorted(earlier, ticks[is_earlier])
    columns = np.empty((len(sightings), 5), np.intp)
    columns[:, :3] = 3 * places[:, None] + (0, 1, 2)
    columns[:, 3:] = 3 * (poses + len(earlier)) + 2 * np.searchsorted(seen, slots)[:, None] + (0, 1)
    entries = [arrival.pose_entries([arrival.tick, *earlier]), arrival.landmark_entries(seen)]
    return np.concatenate(entries), columns


class Problem:
    """Build it, `solve` it, then ask it for covariances until the arrival cost next changes."""

    def __init__(
        self, arrival: ArrivalCost, poses: Array, steps: Array, sightings: Sightings
    ) -> None:
        self.sightings = sightings
        self._arrival, self._steps, self._count = arrival, steps, len(poses)
        self._entries, self._columns = unknowns(arrival, sightings, len(poses))
        self._state = np.concatenate([poses.ravel(), arrival.best[self._entries[3:]]])
        self._kinds = np.concatenate([np.tile(POSE, len(poses)), arrival.kinds[self._entries[3:]]])
        self._shared = np.concatenate([np.arange(3), np.arange(poses.size, len(self._state))])
        self._step_columns = 3 * np.arange(len(steps))[:, None] + np.arange(6)
        self._information = np.linalg.inv(arrival.block(self._entries))
        self._covariance: Array = np.zeros((0, 0))
        # For every entry of the arrival cost: how it follows the prior's error, and the estimate's.
        self._gain: Array = np.zeros((0, 0))
        self._follows: Array = np.zeros((0, 0))

    @property
    def poses(self) -> Array:
        return self._state[: 3 * self._count].reshape(-1, 3)

    @property
    def newest_covariance(self) -> Array:
        newest = slice(3 * self._count - 3, 3 * self._count)
        return self._covariance[newest, newest]

    def solve(
        self, model: SightingModel, absolutes: Callable[[Array], Array], vouched: bool
    ) -> None:
        """Gauss-Newton, reweighted. It gates the sightings, and writes `best` of the arrival cost.

        With `vouched`, sightings that are marked as admitted start at full weight however far off.
        """
        sightings, columns = self.sightings, self._columns
        admitted: Mask = sightings["admitted"]
        share, last_gain = 1.0, np.inf
        for iteration in range(_MAX_ITERATIONS):
            equations = self._without_sightings(absolutes(self.poses))
            residuals = model.residuals(self._state[columns], sightings["reading"])
            squared = residuals.squared
            if iteration == 0 and vouched:
                squared[squared > GATE_SIGMAS**2] = 0.0
            elif iteration == 0:
                admitted &= squared <= GATE_SIGMAS**2
            equations.add(columns, residuals, admitted * terms.sighting_weights(squared))
            step = self._newton_step(equations)
            if iteration == 0 and self._admit(model, equations, residuals, step):
                step = self._newton_step(equations)

            gain = -float(step @ equations.gradient)
            share, last_gain = (share / 2 if gain > last_gain else min(2 * share, 1.0)), gain
            self._state += chart.along_arcs(share * step, self._kinds, share * step[2])
            if np.abs(step).max() < _SMALL_STEP:
                break
        else:
            if gain > _DIVERGED:
                raise np.linalg.LinAlgError("the window's problem does not converge")
        if vouched:
            admitted &= squared <= GATE_SIGMAS**2
        self._spread()

    def joint_covariance(self, entries: Indices, places: Indices | None = None) -> Array:
        """Of some entries of the arrival cost, then of the poses at `places` in the window."""
        arrival, shared = self._arrival, self._shared
        own = (3 * places[:, None] + (0, 1, 2)).ravel() if places is not None else entries[:0]
        follows = np.zeros((len(entries) + len(own), len(self._state)))
        follows[: len(entries), shared] = self._follows[entries]
        follows[len(entries) + np.arange(len(own)), own] = 1.0
        joint: Array = follows @ self._covariance @ follows.T
        explained = self._gain[entries] @ arrival.covariance[self._entries[:, None], entries]
        joint[: len(entries), : len(entries)] += arrival.block(entries) - explained
        return (joint + joint.T) / 2

    def point_covariances(self, entries: Indices) -> Array:
        """The 2 x 2 blocks on the diagonal of `joint_covariance`, at a cost in proportion."""
        prior, pairs = self._arrival.covariance, entries.reshape(-1, 2)
        follows, shared = self._follows[pairs], self._shared
        blocks: Array = prior[pairs[:, :, None], pairs[:, None, :]]
        blocks -= self._gain[pairs] @ prior[self._entries].T[pairs].transpose(0, 2, 1)
        blocks += follows @ self._covariance[shared[:, None], shared] @ follows.transpose(0, 2, 1)
        return blocks

    def _newton_step(self, equations: terms.NormalEquations) -> Array:
        self._covariance = np.asarray(np.linalg.inv(equations.hessian), np.float64)
        step: Array = -self._covariance @ equations.gradient
        if not (np.isfinite(step).all() and self._covariance.diagonal().min() > 0):
            raise np.linalg.LinAlgError("the window's problem has no minimum")
        return step

    def _admit(
        self,
        model: SightingModel,
        equations: terms.NormalEquations,
        residuals: Residuals,
        step: Array,
    ) -> bool:
        """Add the sightings that fit what the others predict; returns whether there are any."""
        sightings = self.sightings
        new = np.flatnonzero(~sightings["admitted"])
        if not len(new):
            return False
        columns, errors, slopes = self._columns[new], *(part[new] for part in residuals)
        expected = errors + (slopes @ step[columns][:, :, None])[:, :, 0]
        blocks = self._covariance[columns[:, :, None], columns[:, None, :]]
        surprises = squared_sigmas(expected, slopes, blocks)
        if not model.sensor.has_range:
            # One bearing in ten fits by chance, but not from where its landmark is out of sight.
            states, readings = self._state[columns], sightings["reading"][new]
            surprises += model.sigmas_out_of_sight(states, readings, blocks) ** 2
        passes = surprises <= GATE_SIGMAS**2
        sightings["surprise"][new], sightings["admitted"][new] = surprises, passes
        # By its residual, a true loop closure would get no weight to begin with.
        weights = passes * terms.sighting_weights(surprises)
        equations.add(columns, Residuals(errors, slopes), weights)
        return bool(passes.any())

    def _without_sightings(self, absolute_terms: Array) -> terms.NormalEquations:
        equations, shared = terms.NormalEquations(len(self._state)), self._shared
        error, slopes = self._arrival_error()
        weighted = slopes.T @ self._information
        equations.hessian[shared[:, None], shared] = weighted @ slopes
        equations.gradient[shared] = weighted @ error
        odometry = terms.odometry_residuals(self.poses, self._steps)
        equations.add(self._step_columns, odometry, terms.odometry_weights(odometry.squared))
        equations.add_absolutes(absolute_terms)
        return equations

    def _arrival_error(self) -> tuple[Array, Array]:
        """The step from the arrival cost's mean to the estimate, and its Jacobian."""
        kinds = self._kinds[self._shared]
        offset = self._state[self._shared] - self._arrival.mean[self._entries]
        slopes = np.eye(len(offset))
        slopes[:, 2] -= chart.quarter_turned(offset, kinds)
        return chart.step_to(offset, kinds, offset[2]), slopes

    def _spread(self) -> None:
        """Move all that the arrival cost holds by its correlation with what was solved."""
        arrival = self._arrival
        error, slopes = self._arrival_error()
        self._gain = arrival.covariance[self._entries].T @ self._information
        shift = chart.along_arcs(self._gain @ error, arrival.kinds, error[2])
        if not np.isfinite(shift).all():
            raise np.linalg.LinAlgError("the arrival cost is not finite")
        arrival.best = arrival.mean + shift
        arrival.best[self._entries] = self._state[self._shared]
        self._follows = self._gain @ slopes
        self._follows[:, 2] += chart.quarter_turned(shift, arrival.kinds)
