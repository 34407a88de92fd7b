"""Timed runs of both estimators. A tick's time covers intake, the update and reading the pose."""

from __future__ import annotations

import gc
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from benchmarks.isam2 import Isam2, steps
from benchmarks.memory import PeakMemory
from benchmarks.workload import Tick, Workload
from mhe_slam_ros import Estimator, Landmarks
from mhe_slam_ros.core.measurements import Array, LandmarkId
from mhe_slam_ros.report.score import NO_FIT, rigid_fit, rms, score, truth_at

_TICK_COLUMNS = ("x", "y", "theta", "bound_xy", "bound_theta", "theory_bound")


class Bounds(NamedTuple):
    """The medians in metres, and how many bounds were held against the truth."""

    pose: float = math.inf
    landmark: float = math.inf
    checked: int = 0
    broken: int = 0


@dataclass(frozen=True)
class Outcome:
    seconds: Array  # of each tick
    mapped: int
    pose_error: float | None  # None if the log has no true trajectory
    map_error: float
    peak_megabytes: float
    bounds: Bounds = Bounds()

    @property
    def has_results(self) -> bool:
        """False if nothing is mapped, or if any estimate that is scored is NaN."""
        return math.isfinite(self.map_error + (self.pose_error or 0.0))

    @property
    def mean_ms(self) -> float:
        return 1e3 * float(self.seconds.mean())

    @property
    def p99_ms(self) -> float:
        return 1e3 * float(np.quantile(self.seconds, 0.99))


@contextmanager
def input_frozen() -> Iterator[None]:
    """Keeps the garbage collector from walking the log in memory on an estimator's time."""
    gc.collect()
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def feed(estimator: Estimator, ticks: Iterable[Tick], path: Array | None = None) -> Array:
    """The seconds of each tick. Each estimate's `_TICK_COLUMNS` go into `path`."""
    seconds = []
    for index, (stamp, measurements) in enumerate(ticks):
        start = perf_counter()
        for measurement in measurements:
            estimator.add(measurement)
        estimate = estimator.step(stamp)
        seconds.append(perf_counter() - start)
        if path is not None:
            path[index] = [getattr(estimate, name) for name in _TICK_COLUMNS]
    return np.array(seconds)


def run_ours(workload: Workload) -> Outcome:
    path = np.empty((len(workload.ticks), len(_TICK_COLUMNS)))
    with input_frozen():
        memory = PeakMemory()
        with Estimator(workload.config, workload.anchors) as estimator:
            seconds = feed(estimator, workload.ticks, path)
            start = perf_counter()
            estimator.flush()
            seconds[-1] += perf_counter() - start
            peak, found = memory.megabytes(), estimator.landmarks()
    # A landmark that is mapped at NaN counts, so that it spoils the figures.
    is_placed = (found.status == "mapped") | np.isfinite(found.positions).any(axis=1)
    landmarks = {found.ids[row]: found.positions[row] for row in np.flatnonzero(is_placed)}
    outcome = _scored(workload, seconds, path[:, :2], landmarks, peak)
    return replace(outcome, bounds=_bounds(workload, path, found, found.bounds[is_placed]))


def run_isam2(workload: Workload, patience: float = math.inf) -> Outcome:
    """Stops early once it has taken `patience` seconds."""
    prepared, seconds, path = list(steps(workload)), [], np.empty((len(workload.ticks), 2))
    with input_frozen():
        memory = PeakMemory()
        peer, deadline = Isam2(workload.config, workload.anchors), perf_counter() + patience
        for index, step in enumerate(prepared):
            start = perf_counter()
            pose = peer.step(step)
            seconds.append(perf_counter() - start)
            path[index] = pose[:2]
            if start > deadline:
                break
        peak = memory.megabytes()
    return _scored(workload, np.array(seconds), path[: len(seconds)], peer.landmarks(), peak)


def _scored(
    workload: Workload, seconds: Array, path: Array, landmarks: dict[LandmarkId, Array], peak: float
) -> Outcome:
    """With no fixes, errors are taken after a rigid fit of the map."""
    known = [name for name in landmarks if name in workload.truth_landmarks]
    places = np.array([landmarks[name] for name in known]).reshape(-1, 2)
    true_places = np.array([workload.truth_landmarks[name] for name in known]).reshape(-1, 2)
    is_fitted = workload.is_in_start_frame and len(known) >= 2
    fit = rigid_fit(places, true_places) if is_fitted else NO_FIT
    pose_error = None
    if workload.truth_trajectory is not None:
        true_path = truth_at(_stamps(workload)[: len(path)], workload.truth_trajectory)[:, :2]
        is_scored = np.isfinite(true_path[:, 0]) & (np.arange(len(path)) >= workload.first_scored)
        pose_error = rms(np.hypot(*(fit.apply(path) - true_path)[is_scored].T))
    map_error = rms(np.hypot(*(fit.apply(places) - true_places).T))
    return Outcome(seconds, len(known), pose_error, map_error, peak)


def _bounds(workload: Workload, path: Array, landmarks: Landmarks, of_placed: Array) -> Bounds:
    """With no fixes they are checked in the start frame. A NaN breaks a bound."""
    ticks = {"t": _stamps(workload), **dict(zip(_TICK_COLUMNS, path.T, strict=True))}
    truth = (workload.truth_trajectory, workload.truth_landmarks)
    figures = score(ticks, landmarks, *truth, align=workload.is_in_start_frame)
    checked, broken = (
        sum(figures.get(f"{part}_bounds_{count}", 0) for part in ("pose", "heading", "map"))
        for count in ("checked", "broken")
    )
    broken += int(np.isnan(path).any(axis=1).sum() + np.isnan(of_placed).sum())
    pose = float(np.median(ticks["bound_xy"][workload.first_scored :]))
    landmark = float(np.median(of_placed)) if len(of_placed) else math.inf
    return Bounds(pose, landmark, checked, broken)


def _stamps(workload: Workload) -> Array:
    return np.array([stamp for stamp, _ in workload.ticks])
