"""The invariant error: how a flat state of poses and points is stepped, and compared.

Sightings and odometry cannot tell whether the robot and the map are turned together. In plain
coordinates that direction depends on the estimate, so terms linearised at different times seem to
observe it, and the covariance turns overconfident. Here a step is the exponential of SE(2), with
one turn shared by all points, which makes the direction the same at every estimate.

`kinds` tells for each entry of a state whether it is an X, a Y (next after its X) or a HEADING.
"""

from __future__ import annotations

from math import cos, sin, tan

import numpy as np

from mhe_slam_ros.core.geometry import Array, Indices

X, Y, HEADING = -1, 1, 0
POINT = np.array([X, Y])
POSE = np.array([X, Y, HEADING])
_NO_TURN = 1e-9


def quarter_turned(state: Array, kinds: Indices) -> Array:
    """(x, y) becomes (-y, x), and a heading zero."""
    return kinds * state.take(np.arange(len(kinds)) - kinds, axis=-1)


def along_arcs(step: Array, kinds: Indices, turn: float) -> Array:
    """Where `step` leads when every point follows an arc that bends by `turn`."""
    if abs(turn) < _NO_TURN:
        return step
    return _mixed(step, kinds, sin(turn) / turn, (1 - cos(turn)) / turn)


def step_to(offset: Array, kinds: Indices, turn: float) -> Array:
    """The inverse of `along_arcs`."""
    if abs(turn) < _NO_TURN:
        return offset
    return _mixed(offset, kinds, turn / 2 / tan(turn / 2), -turn / 2)


def transport(offset: Array, kinds: Indices) -> Array:
    """From the errors of a state, whose third is the turn, to those of one `offset` from it."""
    matrix = np.zeros((len(offset), len(offset)))
    matrix.ravel()[:: len(offset) + 1] = 1.0
    matrix[:, 2] += quarter_turned(offset, kinds)
    return matrix


def following(shift: Array, kinds: Indices, with_turn: Array, turn: int) -> Array:
    """Once the state has moved, each error gains the turn's error × its arm.

    `with_turn` is the covariance's row `turn`. The covariance gains `both.T @ both[::-1]`.
    """
    arms = quarter_turned(shift, kinds)
    both = np.array([arms, with_turn + with_turn[turn] / 2 * arms])
    return both


def rigid_motions(state: Array, kinds: Indices, pivot: Array) -> Array:
    """Three columns: how the state changes with a shift in x, in y, and a turn about `pivot`."""
    arms = state - np.where(kinds == X, pivot[0], pivot[1])
    turn = quarter_turned(arms, kinds) + (kinds == HEADING)
    return np.column_stack([kinds == X, kinds == Y, turn])


def rotated(state: Array, kinds: Indices, turn: float) -> Array:
    """Every point turned about the origin, along the last axis. Headings stay."""
    return _mixed(state, kinds, cos(turn), sin(turn))


def carried(state: Array, kinds: Indices, start: Array, end: Array) -> Array:
    """The state after the rigid motion that takes the pose `start` to `end`."""
    before, after = (np.choose(kinds + 1, pose[[0, 2, 1]]) for pose in (start, end))
    return after + rotated(state - before, kinds, end[2] - start[2])


def _mixed(state: Array, kinds: Indices, straight: float, sideways: float) -> Array:
    return np.where(kinds, straight * state + sideways * quarter_turned(state, kinds), state)
