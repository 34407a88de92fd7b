"""Both estimators on the same log, each in a new process so that its memory is its own."""

from __future__ import annotations

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from benchmarks.results import Check, Results
from benchmarks.runs import Outcome, run_isam2, run_ours
from benchmarks.workload import Workload, recorded, simulated
from mhe_slam_ros import Estimator
from mhe_slam_ros.calibrate.calibration import calibrate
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
    "Tick against iSAM2's",
)
_LEAST_MAPPED = 0.9  # of iSAM2's count; a faster run that maps less has not done the same work


class Case(NamedTuple):
    label: str
    log: str
    target: float | None  # the most that a tick may take beside iSAM2's
    repeats: int  # short runs are noisy
    set_up: str = "fixes"  # or `no fixes`, `outage`, `paper`, or one of `_SIMULATED`
    calibration: float | None = None  # the most that calibrating may take beside iSAM2's whole run


_RECORDED = ("woods", "mrclam7_robot3")
_SIMULATED: dict[str, dict[str, Any]] = {
    "position fixes": {"fixes": "position"},
    "anchors": {"fixes": "none", "anchors": 25},
}
_MOST_TAIL = 5.0  # the 99th percentile of a tick's time, over the mean
CASES = {
    "circle": Case("circle", "circle", 0.2, 5),
    "corridor": Case("corridor", "corridor", 0.4, 5),
    "field": Case("field, first 15 s", "field", 0.05, 3),
    "woods": Case("woods", "woods", 0.05, 1, calibration=0.15),
    "circle_no_fixes": Case("circle, no fixes", "circle", 1.0, 3, "no fixes"),
    "field_no_fixes": Case("field, first 15 s, no fixes", "field", 0.5, 1, "no fixes"),
    "woods_no_fixes": Case("woods, no fixes", "woods", 0.1, 1, "no fixes"),
    "mrclam7_no_fixes": Case("MRCLAM 7, no fixes", "mrclam7_robot3", 1.0, 1, "no fixes"),
    "circle_positions": Case("circle, position fixes", "circle", None, 3, "position fixes"),
    "circle_anchors": Case("circle, 25 anchors", "circle", None, 3, "anchors"),
    "circle_outage": Case("circle, fixes end halfway", "circle", None, 3, "outage"),
    "circle_paper": Case("circle, tuning: paper", "circle", None, 3, "paper"),
}


def compare(case: Case, results: Results, data: Path) -> None:
    label, repeats = case.label, case.repeats
    if case.log in _RECORDED and not (data / case.log).is_dir():
        results.notes.append(f"{label}: skipped, because it is not in {data}")
        return
    workload = _workload(case, data)
    Estimator(workload.config).close()  # compiles the kernels, once for each machine

    runs: dict[str, list[Outcome]] = {"mhe_slam_ros": [], "iSAM2": []}
    for _ in range(repeats):
        for outcomes, run in zip(runs.values(), (run_ours, run_isam2), strict=True):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                outcomes.append(process.submit(run, workload).result())
    ours, peer = (
        sorted(outcomes, key=lambda outcome: outcome.mean_ms)[repeats // 2]
        for outcomes in runs.values()
    )

    for estimator, outcome in zip(runs, (ours, peer), strict=True):
        errors = (f"{error:.4f}" for error in (outcome.pose_error, outcome.map_error))
        times = (f"{time:.3f}" for time in (outcome.mean_ms, outcome.p99_ms))
        costs = (f"{outcome.peak_megabytes:.1f}", f"{outcome.mean_ms / peer.mean_ms:.3g}")
        results.side_by_side.append(
            [label, estimator, str(outcome.mapped), *errors, *times, *costs]
        )
    share = ours.mapped / peer.mapped if ours.has_results and peer.has_results else math.nan
    mapped = Check(f"{label}: mapped against iSAM2", share, _LEAST_MAPPED, at_least=True)
    tail = Check(
        f"{label}: 99th percentile against the mean", ours.p99_ms / ours.mean_ms, _MOST_TAIL
    )
    results.checks += [mapped, tail]
    if case.target is not None:
        ratio = ours.mean_ms / peer.mean_ms if mapped.is_met else math.nan
        results.checks.append(Check(f"{label}: tick against iSAM2's", ratio, case.target))
    if case.calibration is not None:
        ratio = _seconds_to_calibrate(workload) / peer.seconds.sum()
        work = f"{label}: calibrate against iSAM2's whole run"
        results.checks.append(Check(work, ratio, case.calibration))


def _seconds_to_calibrate(workload: Workload) -> float:
    measurements = [each for _, of_tick in workload.ticks for each in of_tick]
    start = perf_counter()
    calibrate(measurements, workload.config, anchors=workload.anchors)
    return perf_counter() - start


def _workload(case: Case, data: Path) -> Workload:
    """The paper's own set-ups have bearings alone, and all others ranges too."""
    if case.log in _RECORDED:
        workload = recorded(data / case.log)
    else:
        model = "bearing" if case.set_up in ("fixes", "paper") else "range_bearing"
        duration, options = 15 if case.log == "field" else None, _SIMULATED.get(case.set_up, {})
        workload = simulated(simulate(case.log, duration=duration, model=model, **options))
    if case.set_up == "paper":
        return replace(workload, config=workload.config.updated({"tuning": "paper"}))
    if case.set_up == "outage":
        return workload.with_outage()
    return workload.without_fixes() if case.set_up == "no fixes" else workload
