"""Timed runs of both estimators. A tick's time covers intake, the update and reading the pose."""

from __future__ import annotations

import gc
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from benchmarks.isam2 import Isam2, steps
from benchmarks.memory import PeakMemory
from benchmarks.workload import Tick, Workload
from mhe_slam_ros import Estimator
from mhe_slam_ros.core.measurements import Array, LandmarkId
from mhe_slam_ros.report.score import NO_FIT, rigid_fit, rms, truth_at


@dataclass(frozen=True)
class Outcome:
    seconds: Array  # of each tick
    mapped: int
    pose_error: float
    map_error: float
    peak_megabytes: float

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
    """The seconds of each tick. The positions go into `path`."""
    seconds = []
    for index, (stamp, measurements) in enumerate(ticks):
        start = perf_counter()
        for measurement in measurements:
            estimator.add(measurement)
        estimate = estimator.step(stamp)
        seconds.append(perf_counter() - start)
        if path is not None:
            path[index] = estimate.x, estimate.y
    return np.array(seconds)


def run_ours(workload: Workload) -> Outcome:
    path = np.empty((len(workload.ticks), 2))
    with input_frozen():
        memory = PeakMemory()
        with Estimator(workload.config) as estimator:
            seconds = feed(estimator, workload.ticks, path)
            start = perf_counter()
            estimator.flush()
            seconds[-1] += perf_counter() - start
            peak, found = memory.megabytes(), estimator.landmarks()
    rows = zip(found.ids, found.positions, strict=True)
    landmarks = {name: place for name, place in rows if np.isfinite(place).all()}
    return _scored(workload, seconds, path, landmarks, peak)


def run_isam2(workload: Workload, patience: float = math.inf) -> Outcome:
    """Stops early once it has taken `patience` seconds."""
    prepared, seconds, path = list(steps(workload)), [], np.empty((len(workload.ticks), 2))
    with input_frozen():
        memory = PeakMemory()
        peer, deadline = Isam2(workload.config), perf_counter() + patience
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
    fit = rigid_fit(places, true_places) if workload.config.pose.fuse == "none" else NO_FIT
    stamps = np.array([stamp for stamp, _ in workload.ticks[: len(path)]])
    true_path = truth_at(stamps, workload.truth_trajectory)[:, :2]
    has_truth = np.isfinite(true_path[:, 0])
    pose_error = rms(np.hypot(*(fit.apply(path) - true_path)[has_truth].T))
    map_error = rms(np.hypot(*(fit.apply(places) - true_places).T))
    return Outcome(seconds, len(known), pose_error, map_error, peak)
