"""One window's problem as data, which both solvers read.

With no landmarks it is the ego MHE; with them, the coupled one.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from mhe_slam_ros.core.absolute import anchor_variance
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.core.paper.plane import Points, Table, joined
from mhe_slam_ros.core.paper.readings import Readings
from mhe_slam_ros.core.paper.theory import Weights
from mhe_slam_ros.core.window import AnchorSighting, Node, PoseFix

TERM = np.dtype(
    [
        ("node", np.intp),  # place in the window
        ("offset", complex),  # with `turn`: the sensor, or the next pose, in that node's frame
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
    headings: slice
    moves: slice
    positions: slice
    anchors: slice
    sightings: slice


class Model:
    """What is the same in every window."""

    def __init__(self, config: Config) -> None:
        self.pose = Weights.of(config.paper.pose)
        self.landmark = Weights.of(config.paper.landmarks)
        self.readings = Readings(config)
        self.workspace = config.workspace
        self.limits_are_constraints = config.noise_constraints
        self.always_ipopt = config.solver == "ipopt"


@dataclass(frozen=True)
class Problem:
    model: Model
    terms: Table  # of TERM
    kinds: Kinds
    ticks: int  # the window has one more pose than this
    prior: Array  # of the oldest pose
    prior_covariance: Array
    landmark_priors: Table  # of ESTIMATE

    def discounts(self) -> Array:
        ages, sightings = self.ticks - 1 - self.terms["node"], self.kinds.sightings
        discounts: Array = self.model.pose.discount**ages
        discounts[sightings] = self.model.landmark.discount ** ages[sightings]
        return discounts


class State(NamedTuple):
    """Values for a problem's unknowns."""

    poses: Array  # (ticks + 1, 3)
    landmarks: Points


def gather(nodes: list[Node], readings: Readings, sightings: Table | None) -> tuple[Table, Kinds]:
    """The terms of a window. As in the paper, the newest node's measurements wait a tick."""
    turns: list[_Row] = []
    headings: list[_Row] = []
    moves: list[_Row] = []
    positions: list[_Row] = []
    anchors: list[tuple[int, AnchorSighting]] = []
    for place, (node, following) in enumerate(pairwise(nodes)):
        x, y, theta, limit_xy, limit_theta, var_xy, var_theta = following.step
        turns.append((place, 0j, theta, 0j, limit_theta, var_theta, 0.0, 0j, 0))
        moves.append((place, complex(x, y), 0.0, 0j, limit_xy, var_xy, 0.0, 0j, 0))
        for absolute in node.absolutes:
            if not absolute.accepted:
                continue
            if isinstance(absolute, AnchorSighting):
                anchors.append((place, absolute))
                continue
            if absolute.heading is not None:
                headings.append(_heading(place, absolute, absolute.heading))
            if absolute.position is not None:
                positions.append(_position(place, absolute, complex(*absolute.position)))

    tables = [np.array(turns + headings + moves + positions, TERM)]
    if anchors:
        tables.append(_anchors(anchors, readings, len(turns)))
    if sightings is not None:
        tables.append(sightings)
    groups = (turns, headings, moves, positions, anchors, () if sightings is None else sightings)
    ends = accumulate(map(len, groups), initial=0)
    terms = joined(tables) if len(tables) > 1 else tables[0]
    return terms, Kinds(*(slice(*pair) for pair in pairwise(ends)))


def sighting_terms(readings: Readings, vectors: Points, links: Array) -> Table:
    """`links` has a `Link` in each row. The caller fills in the node and what was seen."""
    x, y, theta, limit_xy, limit_theta, var_xy, var_theta = links.T
    along, across = readings.variances(vectors, var_theta)
    terms = np.zeros(len(vectors), TERM)
    terms["offset"], terms["turn"], terms["value"] = x + 1j * y, theta, vectors
    terms["limit"] = readings.limits(vectors, limit_xy, limit_theta, readings.min_range)
    terms["variance"] = across if readings.are_unit_vectors else (along + across) / 2
    terms["var_xy"] = var_xy
    return terms


def _heading(place: int, fix: PoseFix, value: float) -> _Row:
    link = fix.link
    limit, variance = fix.limit_theta + link.limit_theta, fix.sigma_theta**2 + link.var_theta
    return (place, 0j, link.theta, value, limit, variance, 0.0, 0j, 0)


def _position(place: int, fix: PoseFix, value: complex) -> _Row:
    link = fix.link
    limit, variance = fix.limit_xy + link.limit_xy, fix.sigma_xy**2 + link.var_xy
    return (place, complex(link.x, link.y), 0.0, value, limit, variance, 0.0, 0j, 0)


def _anchors(anchors: list[tuple[int, AnchorSighting]], readings: Readings, ticks: int) -> Table:
    places, seen = zip(*anchors, strict=True)
    links = np.array([each.link for each in seen])
    # An anchor that is out of place is the same as a sensor that is. Its error is one and the same
    # in every tick, so it does not average out over the window.
    links[:, 3] += [each.bound for each in seen]
    links[:, 5] += [ticks * anchor_variance(each.bound) for each in seen]
    vectors = readings.vectors(np.array([each.values for each in seen]))
    terms = sighting_terms(readings, vectors, links)
    terms["node"], terms["anchor"] = places, [complex(*each.position) for each in seen]
    return terms
