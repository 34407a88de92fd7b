"""One window's problem as data, which both solvers read.

With no landmarks it is the ego MHE; with them, the coupled one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from struct import Struct
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.kernels.symbolic import Layout
from mhe_slam_ros.core.limits import MAX_HORIZON
from mhe_slam_ros.core.paper import terms
from mhe_slam_ros.core.paper.plane import Points, Table
from mhe_slam_ros.core.paper.readings import Noise, Vectors
from mhe_slam_ros.core.paper.terms import ANCHOR, HEADING, MOVE, POSITION, SIGHTING, TERM, TURN
from mhe_slam_ros.core.paper.theory import Weights
from mhe_slam_ros.core.window.motion import Motion
from mhe_slam_ros.core.window.readings import Absolute, AnchorSighting, PoseFix, Tick

# The paper's problems are solved outright, so that they agree with IPOPT.
SMALL_STEP = 5e-6  # metres or radians; what such a step leaves is below a micrometre
ITERATIONS = 50

ESTIMATE = np.dtype(
    [
        ("position", complex),
        ("covariance", float, (2, 2)),
        ("bound", float),
        ("informativity", float),
        ("is_known", float),
    ]
)
ESTIMATE_ROW = Layout.of(ESTIMATE)
_FIRST_FIELDS = Struct(f"q8d{TERM.itemsize - 9 * 8}x")  # of a `TERM`, up to its variance


class Kinds(NamedTuple):
    """Where each kind of term lies in the table."""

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
        self.readings, self.polygons = Vectors(config), config.landmarks.outliers + 1
        self.pose_terms = Vectorised(terms.pose_function(), config.compile)
        of_sightings = terms.sighting_function(self.readings.are_unit_vectors)
        self.sighting_terms = Vectorised(of_sightings, config.compile)
        self.workspace, self.compile = config.workspace, config.compile
        self.limits_are_constraints = config.noise_constraints
        self.always_ipopt = config.solver == "ipopt"


@dataclass
class PaperProblem:
    model: Tuning
    terms: Table  # of TERM
    kinds: Kinds
    ticks: int  # the window has one more pose than this
    prior: Array  # of the oldest pose
    prior_covariance: Array
    landmark_priors: Table  # of ESTIMATE

    def __post_init__(self) -> None:
        self.ages, sightings = self.ticks - 1 - self.terms["tick"], self.kinds.sightings
        self.discounts: Array = self.model.pose.discount**self.ages
        if len(self.landmark_priors):
            self.discounts[sightings] = self.model.landmark.discount ** self.ages[sightings]


class Unknowns(NamedTuple):
    """Values for a problem's unknowns."""

    poses: Array  # (ticks + 1, 3)
    landmarks: Points


def gather(ticks: list[Tick], readings: Vectors, sightings: Table | None) -> tuple[Table, Kinds]:
    """The terms of a window. As in the paper, the newest tick's measurements wait a tick."""
    first = ticks[0].number
    by_tick = [
        _terms_of(number, tick.absolutes, following.step)
        for number, (tick, following) in enumerate(pairwise(ticks), first)
    ]
    *packed, seen = zip(*by_tick, strict=True)
    groups = [b"".join(each) for each in packed]
    anchors = [(place, each) for place, own in enumerate(seen) for each in own]
    groups.append(_anchors(anchors, readings, len(by_tick)).tobytes() if anchors else b"")
    groups.append(b"" if sightings is None else sightings.tobytes())
    ends = accumulate((len(each) // TERM.itemsize for each in groups), initial=0)
    kinds = Kinds(*(slice(*pair) for pair in pairwise(ends)))
    table = np.frombuffer(bytearray().join(groups), TERM)
    table["tick"][: kinds.positions.stop] -= first
    return table, kinds


def sighting_terms(readings: Vectors, vectors: Table, offsets: Array) -> Table:
    """`offsets` has a `Motion` in each row. The caller fills in the tick and what was seen."""
    x, y, theta, limit_xy, limit_theta, var_xy, var_theta = offsets.T
    noise, is_unit = Noise.of(vectors), readings.are_unit_vectors
    along, across = noise.variances(var_theta)
    table = np.zeros(len(vectors), TERM)
    table["offset"], table["turn"], table["value"] = x + 1j * y, theta, vectors["value"]
    table["limit"] = noise.limit(limit_xy, limit_theta, readings.min_range if is_unit else None)
    table["variance"] = across if is_unit else (along + across) / 2
    table["kind"], table["var_xy"] = SIGHTING, var_xy
    return table


@lru_cache(MAX_HORIZON + 1)
def _terms_of(
    tick: int, absolutes: tuple[Absolute, ...], step: Motion
) -> tuple[bytes, bytes, bytes, bytes, list[AnchorSighting]]:
    """The packed turn, move, headings and positions, and the anchors. Late data can change them."""
    pack, headings, positions = _FIRST_FIELDS.pack, b"", b""
    for fix in (each for each in absolutes if isinstance(each, PoseFix)):
        x, y, theta, limit_xy, limit_theta, var_xy, var_theta = fix.offset
        if fix.heading is not None:
            noise = fix.limit_theta + limit_theta, fix.var_theta + var_theta
            headings += pack(tick, HEADING, 0, 0, theta, fix.heading, 0, *noise)
        if fix.position is not None:
            noise = fix.limit_xy + limit_xy, fix.var_xy + var_xy
            positions += pack(tick, POSITION, x, y, 0, *fix.position, *noise)
    turn = pack(tick, TURN, 0, 0, step.theta, 0, 0, step.limit_theta, step.var_theta)
    move = pack(tick, MOVE, step.x, step.y, 0, 0, 0, step.limit_xy, step.var_xy)
    return turn, move, headings, positions, [e for e in absolutes if isinstance(e, AnchorSighting)]


def _anchors(anchors: list[tuple[int, AnchorSighting]], readings: Vectors, ticks: int) -> Table:
    places, seen = zip(*anchors, strict=True)
    offsets = np.array([each.offset for each in seen])
    # An anchor that is out of place is the same as a sensor that is. Its error is one and the same
    # in every tick, so it does not average out over the window.
    offsets[:, 3] += [each.bound for each in seen]
    offsets[:, 5] += [ticks * each.variance for each in seen]
    vectors = readings.vectors(np.array([each.row for each in seen]))
    table = sighting_terms(readings, vectors, offsets)
    table["tick"], table["anchor"] = places, [complex(*each.position) for each in seen]
    table["kind"] = ANCHOR
    return table
