"""The experiment's figures as text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.experiment import LABELS
from mhe_slam_ros.experiment.trial import Trial
from mhe_slam_ros.report.score import rms

# As the paper gives them for corridor: a tick, the ego update, and one landmark's update.
_PUBLISHED_MS = {"decoupled": ("", "9.8", "0.4"), "coupled": ("8500", "", "")}

Groups = dict[tuple[str, str], list[Trial]]


def grouped(trials: Iterable[Trial]) -> Groups:
    """By scenario and variant."""
    groups: Groups = {}
    for trial in trials:
        groups.setdefault((trial.plan.scenario, trial.plan.variant), []).append(trial)
    return groups


def measures(trial: Trial) -> dict[str, float]:
    is_mapped = trial.is_placed
    return {
        "mapped": int(is_mapped.sum()),
        "pose_rmse": rms(trial.pose_errors),
        "map_rmse": rms(trial.map_errors[is_mapped]),
        "pose_bound_median": _median(trial.pose_bounds[:, 0]),
        "pose_theory_bound_median": _median(trial.pose_bounds[:, 1]),
        "map_bound_median": _median(trial.landmarks.bounds[is_mapped]),
        "map_theory_bound_median": _median(trial.landmarks.theory_bounds[is_mapped]),
        "bounds_broken": trial.broken[0],
        "theory_bounds_broken": trial.broken[1],
        "tick_ms": trial.tick_ms,
        "pose_ms": trial.pose_ms,
        "updates_per_tick": trial.updates_per_tick,
        "bounds_checked": trial.checked[0],
        "theory_bounds_checked": trial.checked[1],
    }


def runs_csv(trials: list[Trial]) -> str:
    lines = [["scenario", "variant", "seed", *measures(trials[0])]]
    for trial in trials:
        values = (
            f"{value:.6g}" if isinstance(value, float) else str(value)
            for value in measures(trial).values()
        )
        lines.append([*map(str, trial.plan[:3]), *values])
    return "".join(",".join(line) + "\n" for line in lines)


def summary(trials: list[Trial]) -> str:
    """Three Markdown tables, which read as plain text too."""
    errors, bounds, times = [], [], []
    for (scenario, variant), group in grouped(trials).items():
        runs = [measures(trial) for trial in group]
        of = {name: np.array([run[name] for run in runs]) for name in runs[0]}
        names = [scenario, LABELS[variant]]
        errors.append([*names, str(of["mapped"].min()), *_mean_and_worst(of, "rmse")])
        bounds.append([*names, *_bounds(of)])
        times.append([*names, *_times(of, variant)])
        if scenario == "corridor" and variant in _PUBLISHED_MS:
            times.append([scenario, "  as published", *_PUBLISHED_MS[variant]])

    seeds = sorted({trial.plan.seed for trial in trials})
    changes = "".join(f", {name} = {value}" for name, value in trials[0].plan.settings.items())
    parts = [
        f"RMSE in metres: the mean (and the worst) of seeds {seeds[0]} to {seeds[-1]}{changes}.",
        _table(["Fewest mapped", "Pose", "Map"], errors),
        "Median bounds in metres, of the worst seed; and how often any bound was broken.",
        _table(["Pose", "Pose, theory", "Map", "Map, theory", "Broken"], bounds),
        "CPU time in milliseconds.",
        _table(["Whole tick", "Pose alone", "Each landmark update"], times),
    ]
    return "\n\n".join(parts) + "\n"


def _mean_and_worst(of: dict[str, Array], measure: str) -> Iterator[str]:
    for part in ("pose", "map"):
        values = of[f"{part}_{measure}"]
        yield f"{_number(values.mean())} ({_number(values.max())})"


def _bounds(of: dict[str, Array]) -> list[str]:
    kinds = ("pose", "pose_theory", "map", "map_theory")
    medians = [_number(of[f"{kind}_bound_median"].max()) for kind in kinds]
    broken = of["bounds_broken"].sum() + of["theory_bounds_broken"].sum()
    checked = of["bounds_checked"].sum() + of["theory_bounds_checked"].sum()
    return [*medians, str(broken) if broken or checked else "none checked"]


def _times(of: dict[str, Array], variant: str) -> list[str]:
    tick, pose, updates = (of[name].mean() for name in ("tick_ms", "pose_ms", "updates_per_tick"))
    if variant == "coupled":
        return [f"{tick:.2g}", "", ""]
    return [f"{tick:.2g}", f"{pose:.2g}", f"{(tick - pose) / updates:.2g}" if updates else ""]


def _table(header: list[str], rows: list[list[str]]) -> str:
    rows = [["Scenario", "Estimator", *header], *rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)


def _number(value: float) -> str:
    return f"{value:#.3g}".rstrip(".") if math.isfinite(value) else "none"


def _median(values: Array) -> float:
    return float(np.median(values)) if len(values) else math.nan
