"""Pairs the landmarks that the estimator named itself with true ones, by place and one to one."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from mhe_slam_ros.core.geometry import Indices
from mhe_slam_ros.core.map.ids import MADE_ID
from mhe_slam_ros.core.measurements import Array, LandmarkId
from mhe_slam_ros.report.run import Run
from mhe_slam_ros.report.score import NO_FIT, Fit, Places, best_fit, rigid_fit

_MOST_REFITS = 10
# The search for a fit from the two maps alone.
_BASELINES = 8
_NEIGHBOUR = 4  # far enough for a baseline to give the angle, near enough to have few look-alikes
_LOOK_ALIKES = 300
_PROBES = 60


class Pairing(NamedTuple):
    places: dict[LandmarkId, tuple[float, float]]  # each under the ID of its partner, if it has one
    radius: float  # beyond which two landmarks are not paired


def pair_by_place(run: Run, trajectory: Array | None, places: Places) -> Pairing:
    """An ID that a sensor or a survey gave still counts. One such as `n1` means nothing."""
    landmarks = run.landmarks
    given = {id for id in landmarks.ids if not MADE_ID.fullmatch(str(id))}
    kept = {id: place for id, place in places.items() if id in given}
    free = [place for id, place in places.items() if id not in given]
    is_open = np.array([id not in given for id in landmarks.ids], bool)
    is_open |= (landmarks.status == "anchor") & np.array(
        [id not in kept for id in landmarks.ids], bool
    )
    is_open &= (landmarks.status != "waiting") & np.isfinite(landmarks.positions).all(axis=1)
    rows = np.flatnonzero(is_open)
    rows = rows[np.argsort(-landmarks.sightings[rows], kind="stable")]

    radius, partners = _radius(np.array(list(places.values()))), {}
    if len(rows) and free:
        points, targets = landmarks.positions[rows], KDTree(free)
        if run.absolute:
            mine, theirs = _assign(points, targets, radius)
        else:
            fit = _first_fit(run, trajectory, kept) or _search(points, targets, radius)
            mine, theirs = _assign_and_refit(points, targets, radius, fit)
        partners = {
            index: landmarks.ids[row] for index, row in zip(theirs, rows[mine], strict=True)
        }
    # No landmark's ID has a null character.
    renamed = {partners.get(index, f"\0{index}"): place for index, place in enumerate(free)}
    return Pairing(kept | renamed, radius)


def _radius(places: Array) -> float:
    """Half the usual spacing. The run has no say in it, so a poor run gets no more leeway."""
    distinct = np.unique(places, axis=0)
    if len(distinct) < 2:
        return math.inf
    return float(np.median(KDTree(distinct).query(distinct, 2)[0][:, 1])) / 2


def _assign(points: Array, targets: KDTree, radius: float) -> tuple[Indices, Indices]:
    """The pairs with the least sum of squares, where a point left alone counts as `radius`."""
    if math.isinf(radius):
        return np.array([targets.query(points)[0].argmin()]), np.array([0])
    near = KDTree(points).sparse_distance_matrix(targets, radius, output_type="ndarray")
    alone = np.arange(len(points))
    # A cost of zero would be no edge.
    costs = 1 + np.append((near["v"] / radius) ** 2, np.ones(len(points)))
    edges = np.append(near["i"], alone), np.append(near["j"], targets.n + alone)
    mine, theirs = min_weight_full_bipartite_matching(coo_matrix((costs, edges)).tocsr())
    return mine[theirs < targets.n], theirs[theirs < targets.n]


def _assign_and_refit(
    points: Array, targets: KDTree, radius: float, fit: Fit
) -> tuple[Indices, Indices]:
    mine, theirs = _assign(fit.apply(points), targets, radius)
    for _ in range(_MOST_REFITS if len(mine) > 2 else 0):
        fit, before = (
            rigid_fit(points[mine], targets.data[theirs]),
            set(zip(mine, theirs, strict=True)),
        )
        mine, theirs = _assign(fit.apply(points), targets, radius)
        if set(zip(mine, theirs, strict=True)) == before:
            break
    return mine, theirs


def _first_fit(run: Run, trajectory: Array | None, identified: Places) -> Fit | None:
    """From the landmarks that have IDs, or else from the path."""
    located = {name: run.ticks[name][run.unscored_ticks :] for name in ("t", "x", "y")}
    fit, fitted = best_fit(located, run.landmarks, trajectory, identified)
    return fit if fitted else None


def _search(points: Array, targets: KDTree, radius: float) -> Fit:
    """Lay a baseline of the map on each true one of its length, and keep the best fit."""
    if len(points) < 3 or math.isinf(radius):
        return NO_FIT
    probes, true = points[:_PROBES] @ (1, 1j), targets.data @ (1, 1j)

    def misfits(moved: NDArray[Any]) -> Array:
        distances = targets.query(np.stack([moved.real, moved.imag], axis=-1))[0]
        total: Array = np.square(np.minimum(distances, radius)).sum(axis=-1)
        return total

    best, least = probes, float(misfits(probes))
    for start in probes[:_BASELINES]:
        end = probes[np.argsort(np.abs(probes - start))[min(_NEIGHBOUR, len(probes) - 1)]]
        pairs = targets.query_pairs(abs(end - start) + radius, output_type="ndarray")
        ends = true[np.concatenate([pairs, pairs[:, ::-1]])]
        spans = ends[:, 1] - ends[:, 0]
        alike = np.argsort(np.abs(np.abs(spans) - abs(end - start)))[:_LOOK_ALIKES]
        turns = np.exp(1j * (np.angle(spans[alike]) - np.angle(end - start)))
        moved = ends[alike, :1] + turns[:, None] * (probes - start)
        if len(alike) and (costs := misfits(moved)).min() < least:
            best, least = moved[costs.argmin()], costs.min()
    return rigid_fit(points[:_PROBES], np.column_stack([best.real, best.imag]))
