"""One window's problem as data, which both solvers read.

With no landmarks it is the ego MHE; with them, the coupled one.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.kernels.rows import joined
from mhe_slam_ros.core.models.factors import Factor
from mhe_slam_ros.core.paper.enclosures import Extents
from mhe_slam_ros.core.paper.plane import Points, Table
from mhe_slam_ros.core.paper.readings import Vectors
from mhe_slam_ros.core.paper.theory import Weights
from mhe_slam_ros.core.window.readings import AnchorSighting, PoseFix, Tick

# The paper's problems are solved outright, so that they agree with IPOPT.
SMALL_STEP = 5e-6  # metres or radians; what such a step leaves is below a micrometre
ITERATIONS = 50

TERM = np.dtype(
    [
        ("tick", np.intp),  # place in the window
        ("offset", complex),  # with `turn`: the sensor, or the next pose, in that tick's frame
        ("turn", float),
        ("value", complex),  # what was measured
        ("limit", float),  # of its noise
        ("variance", float),  # of its noise, along one axis
        ("var_xy", float),  # of a sighting: the variance of where the sensor and the anchor are
        ("anchor", complex),
        ("landmark", np.intp),  # place among the problem's landmarks
    ]
)
ESTIMATE = np.dtype(
    [
        ("position", complex),
        ("covariance", float, (2, 2)),
        ("bound", float),
        ("informativity", np.int64),
        ("is_known", bool),
    ],
    align=True,
)
_Row = tuple[Any, ...]  # of TERM


class Kinds(NamedTuple):
    """Where each kind of term lies in the table. Each step of odometry is a turn and a move."""

    turns: slice
    moves: slice
    headings: slice
    positions: slice
    anchors: slice
    sightings: slice


class Tuning:
    """What is the same in every window."""

    def __init__(self, config: Config) -> None:
        self.pose = Weights.of(config.paper.pose)
        self.landmark = Weights.of(config.paper.landmarks)
        self.readings, self.extents = Vectors(config), Extents(config)
        self.odometry, self.fix = Factor.odometry(config.compile), Factor.fix(config.compile)
        self.workspace, self.compile = config.workspace, config.compile
        self.limits_are_constraints = config.noise_constraints
        self.always_ipopt = config.solver == "ipopt"


@dataclass(frozen=True)
class PaperProblem:
    model: Tuning
    terms: Table  # of TERM
    kinds: Kinds
    ticks: int  # the window has one more pose than this
    prior: Array  # of the oldest pose
    prior_covariance: Array
    landmark_priors: Table  # of ESTIMATE

    def discounts(self) -> Array:
        ages, sightings = self.ticks - 1 - self.terms["tick"], self.kinds.sightings
        discounts: Array = self.model.pose.discount**ages
        discounts[sightings] = self.model.landmark.discount ** ages[sightings]
        return discounts


class Unknowns(NamedTuple):
    """Values for a problem's unknowns."""

    poses: Array  # (ticks + 1, 3)
    landmarks: Points


def gather(ticks: list[Tick], readings: Vectors, sightings: Table | None) -> tuple[Table, Kinds]:
    """The terms of a window. As in the paper, the newest tick's measurements wait a tick."""
    turns: list[_Row] = []
    headings: list[_Row] = []
    moves: list[_Row] = []
    positions: list[_Row] = []
    anchors: list[tuple[int, AnchorSighting]] = []
    for place, (tick, following) in enumerate(pairwise(ticks)):
        x, y, theta, limit_xy, limit_theta, var_xy, var_theta = following.step
        turns.append((place, 0j, theta, 0j, limit_theta, var_theta, 0.0, 0j, 0))
        moves.append((place, complex(x, y), 0.0, 0j, limit_xy, var_xy, 0.0, 0j, 0))
        for absolute in tick.absolutes:
            if isinstance(absolute, AnchorSighting):
                anchors.append((place, absolute))
                continue
            if absolute.heading is not None:
                headings.append(_heading(place, absolute, absolute.heading))
            if absolute.position is not None:
                positions.append(_position(place, absolute, complex(*absolute.position)))

    tables = [np.array(turns + moves + headings + positions, TERM)]
    if anchors:
        tables.append(_anchors(anchors, readings, len(turns)))
    if sightings is not None:
        tables.append(sightings)
    groups = (turns, moves, headings, positions, anchors, () if sightings is None else sightings)
    ends = accumulate(map(len, groups), initial=0)
    terms = joined(tables) if len(tables) > 1 else tables[0]
    return terms, Kinds(*(slice(*pair) for pair in pairwise(ends)))


def sighting_terms(readings: Vectors, vectors: Table, offsets: Array) -> Table:
    """`offsets` has a `Motion` in each row. The caller fills in the tick and what was seen."""
    x, y, theta, limit_xy, limit_theta, var_xy, var_theta = offsets.T
    along, across = readings.variances(vectors, var_theta)
    terms = np.zeros(len(vectors), TERM)
    terms["offset"], terms["turn"], terms["value"] = x + 1j * y, theta, vectors["value"]
    terms["limit"] = readings.limits(vectors, limit_xy, limit_theta, readings.min_range)
    terms["variance"] = across if readings.are_unit_vectors else (along + across) / 2
    terms["var_xy"] = var_xy
    return terms


def _heading(place: int, fix: PoseFix, value: float) -> _Row:
    offset = fix.offset
    limit, variance = fix.limit_theta + offset.limit_theta, fix.var_theta + offset.var_theta
    return (place, 0j, offset.theta, value, limit, variance, 0.0, 0j, 0)


def _position(place: int, fix: PoseFix, value: complex) -> _Row:
    offset = fix.offset
    limit, variance = fix.limit_xy + offset.limit_xy, fix.var_xy + offset.var_xy
    return (place, complex(offset.x, offset.y), 0.0, value, limit, variance, 0.0, 0j, 0)


def _anchors(anchors: list[tuple[int, AnchorSighting]], readings: Vectors, ticks: int) -> Table:
    places, seen = zip(*anchors, strict=True)
    offsets = np.array([each.offset for each in seen])
    # An anchor that is out of place is the same as a sensor that is. Its error is one and the same
    # in every tick, so it does not average out over the window.
    offsets[:, 3] += [each.bound for each in seen]
    offsets[:, 5] += [ticks * each.variance for each in seen]
    vectors = readings.vectors(np.array([each.row for each in seen]))
    terms = sighting_terms(readings, vectors, offsets)
    terms["tick"], terms["anchor"] = places, [complex(*each.position) for each in seen]
    return terms
