"""The whole experiment: every scenario, variant and seed, in parallel."""

from __future__ import annotations

import multiprocessing
import signal
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.estimator import Estimator
from mhe_slam_ros.core.kernels.pool import Pool
from mhe_slam_ros.experiment import VARIANTS, figures, tables
from mhe_slam_ros.experiment.trial import Plan, Trial, run_trial
from mhe_slam_ros.io.config.config_file import read_config
from mhe_slam_ros.io.whole_file import replace_file
from mhe_slam_ros.offline.console import Console

# The rest describes the simulated robot, or tells the variants apart.
_SETTABLE = (
    "horizon",
    "landmarks.horizon",
    "landmarks.model",
    "solver",
    "workspace",
    "noise_constraints",
)


def run_experiment(
    out: Path,
    scenarios: Sequence[str],
    seeds: Sequence[int],
    duration: float | None,
    overrides: Sequence[str],
    jobs: int,
) -> str:
    """Writes the figures and tables into `out`, and returns the tables."""
    settings = _settings(overrides)
    for variant in VARIANTS:
        # This refuses bad settings now, and compiles once for all processes.
        Estimator(Plan(scenarios[0], variant, seeds[0], duration, settings).config()).close()
    _check_folder(out)

    plans = [
        Plan(scenario, variant, seed, duration, settings)
        for scenario in scenarios
        for variant in VARIANTS
        for seed in seeds
    ]
    running = _run_all(plans, min(Pool(jobs).workers, len(plans)))
    trials = list(tqdm(running, total=len(plans), unit="run", leave=False, disable=None))
    Console().warn(*(trial.warnings for trial in trials))

    summary = tables.summary(trials)
    files = figures.draw_all(trials)
    files |= {"tables.md": summary.encode(), "runs.csv": tables.runs_csv(trials).encode()}
    for name, content in files.items():
        replace_file(out / name, [content])
    return summary


def _settings(overrides: Sequence[str]) -> dict[str, Any]:
    values = read_config(None, ["tuning=paper", *overrides]).to_dict()
    names = [override.partition("=")[0].strip().removesuffix(":") for override in overrides]
    for name in names:
        if name not in values or not (name in _SETTABLE or name.startswith("paper.")):
            raise InputError(
                f"--set: the experiment fixes {quote(name)}; it takes paper.*, "
                + ", ".join(_SETTABLE)
            )
    return {name: values[name] for name in names}


def _check_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(f"{out}: cannot write the results: {error.strerror}") from None


def _run_all(plans: list[Plan], processes: int) -> Iterator[Trial]:
    if processes == 1:
        yield from map(run_trial, plans)
        return
    # Ctrl-C is for the parent, which ends the others as it leaves the block.
    ignore_interrupt = (signal.SIGINT, signal.SIG_IGN)
    context = multiprocessing.get_context("spawn")
    with context.Pool(processes, signal.signal, ignore_interrupt) as pool:
        yield from pool.imap(run_trial, plans)
