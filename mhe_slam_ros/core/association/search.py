"""Finds the robot among known landmarks from the shape of those around it, with no usable guess."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mhe_slam_ros.core.association.matching import GATE, Places, Points
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, wrap_all


class Found(NamedTuple):
    correction: Array | None  # a shift of the robot, and a turn about it
    is_ambiguous: bool = False


def search(seen: Points, known: Points, robot: complex, prior: Array) -> Found:
    """Each pair of landmarks as far apart as a pair of the points gives a pose to try."""
    if min(len(seen.places), len(known.places)) < CONSTANTS.search_points:
        return Found(None)
    tree, arms = KDTree(known.places[:, None].view(float)), seen.places - robot
    slack = np.sqrt(GATE * (seen.variances + np.median(known.variances)))
    width = abs(arms[:, None] - arms).max()
    if tree.count_neighbors(tree, width) > CONSTANTS.search_pairs:
        return Found(None, True)
    positions, turns = _poses(arms, known.places, tree, slack)
    corrections = np.column_stack(
        [(positions - robot)[:, None].view(float), wrap_all(np.angle(turns))]
    )
    is_allowed = (corrections @ np.linalg.inv(prior) * corrections).sum(axis=1) < GATE
    positions, turns, corrections = (
        positions[is_allowed],
        turns[is_allowed],
        corrections[is_allowed],
    )
    if not 0 < len(positions) <= CONSTANTS.search_poses:
        return Found(None, len(positions) > 0)

    placed = positions[:, None] + turns[:, None] * arms
    misses = tree.query(placed[..., None].view(float))[0] / slack
    fitting = (misses < 1).sum(axis=1)
    best = int(np.lexsort((np.minimum(misses, 1).sum(axis=1), -fitting))[0])
    is_elsewhere = (abs(placed - placed[best]) > 2 * slack).mean(axis=1) > 0.5
    # Any two points fit somewhere. Where some fit nowhere, chance has more to choose from.
    lead = 1 if fitting[best] == len(arms) else 2
    if fitting[best] >= fitting[is_elsewhere].max(initial=2) + lead:
        return Found(corrections[best])
    return Found(None, bool(fitting[best] >= 2 + lead))


def _poses(arms: Places, known: Places, tree: KDTree, slack: Array) -> tuple[Places, Places]:
    """Positions, and turns as unit vectors."""
    by_length = sorted(
        combinations(range(len(arms)), 2), key=lambda p: -abs(arms[p[0]] - arms[p[1]])
    )
    # A long base gives the best heading. Several are needed, since any point may be unknown.
    bases = by_length[:: max(len(by_length) // CONSTANTS.search_bases, 1)]
    longest = abs(arms[bases[0][0]] - arms[bases[0][1]]) + 2 * slack.max()
    pairs = tree.query_pairs(longest, output_type="ndarray")
    first, second = known[np.vstack([pairs, pairs[:, ::-1]]).T]
    lengths, positions, turns = abs(second - first), [], []
    for one, other in bases:
        base = arms[other] - arms[one]
        alike = (abs(lengths - abs(base)) < np.hypot(slack[one], slack[other]) / 2) & (lengths > 0)
        turns.append(np.exp(1j * (np.angle((second - first)[alike]) - np.angle(base))))
        positions.append((first + second)[alike] / 2 - turns[-1] * (arms[one] + arms[other]) / 2)
    return np.concatenate(positions), np.concatenate(turns)
