"""Both estimators on the same log, each in a new process so that its memory is its own."""

from __future__ import annotations

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.results import Check, Results
from benchmarks.runs import Outcome, run_isam2, run_ours
from benchmarks.workload import Workload, recorded, simulated
from mhe_slam_ros import Estimator
from mhe_slam_ros.sim import simulate

HEADER = (
    "Log",
    "Estimator",
    "Mapped",
    "Pose RMSE, m",
    "Map RMSE, m",
    "Mean ms",
    "99 % ms",
    "Peak MB",
)
# The most that a tick may take beside iSAM2's, and how often each runs: short runs are noisy.
LOGS = {"circle": (0.5, 5), "corridor": (1.0, 5), "field": (0.1, 3), "woods": (0.05, 1)}


def compare(name: str, results: Results, data: Path) -> None:
    if name == "woods" and not (data / name).is_dir():
        results.notes.append(f"woods: skipped, because it is not in {data}")
        return
    workload = _workload(name, data)
    Estimator(workload.config).close()  # compiles the kernels, once for each machine

    target, repeats = LOGS[name]
    runs: dict[str, list[Outcome]] = {"mhe_slam_ros": [], "iSAM2": []}
    for _ in range(repeats):
        for outcomes, run in zip(runs.values(), (run_ours, run_isam2), strict=True):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                outcomes.append(process.submit(run, workload).result())
    ours, peer = (
        sorted(outcomes, key=lambda outcome: outcome.mean_ms)[repeats // 2]
        for outcomes in runs.values()
    )

    label = "field, first 15 s" if name == "field" else name
    for estimator, outcome in zip(runs, (ours, peer), strict=True):
        errors = (f"{error:.4f}" for error in (outcome.pose_error, outcome.map_error))
        times = (f"{time:.3f}" for time in (outcome.mean_ms, outcome.p99_ms))
        memory = f"{outcome.peak_megabytes:.1f}"
        results.side_by_side.append(
            [label, estimator, str(outcome.mapped), *errors, *times, memory]
        )
    results.checks.append(
        Check(f"{label}: tick against iSAM2's", ours.mean_ms / peer.mean_ms, target)
    )


def _workload(name: str, data: Path) -> Workload:
    if name == "woods":
        return recorded(data / name)
    return simulated(simulate(name, duration=15 if name == "field" else None))
