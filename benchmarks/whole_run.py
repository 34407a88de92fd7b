"""What `mhe-slam run` spends on a tick besides the estimator: reading, scoring and writing."""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from benchmarks.results import Check, Results
from mhe_slam_ros import Estimator
from mhe_slam_ros.sim import simulate
from mhe_slam_ros.sim.log_writer import write_log


def whole_run(results: Results) -> None:
    """The difference between a long log and a short one, which leaves start-up out."""
    with tempfile.TemporaryDirectory() as scratch:
        logs = {laps: Path(scratch, f"{laps}-laps") for laps in (3, 60)}
        for laps, log in logs.items():
            simulation = simulate("circle", laps=laps)
            write_log(simulation, log)
        Estimator(simulation.config).close()  # compiles the kernels, once for each machine

        ratios = []
        for _ in range(3):
            (short_ms, few, _), (long_ms, many, tick_ms) = map(_run, logs.values())
            ratios.append((long_ms - short_ms) / (many - few) / tick_ms)
    work = "Whole run --no-report: each added tick against tick_ms_mean"
    results.checks.append(Check(work, statistics.median(ratios), 2.0))


def _run(log: Path) -> tuple[float, int, float]:
    """The milliseconds of the whole command, its ticks, and its `tick_ms_mean`."""
    out = log.with_suffix(".result")
    command = [sys.executable, "-m", "mhe_slam_ros", "run", log, "--out", out, "--no-report"]
    start = perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    elapsed = perf_counter() - start
    summary = json.loads((out / "summary.json").read_text())
    return 1e3 * elapsed, summary["ticks"], summary["tick_ms_mean"]
