"""The figures of a run: as summary.json holds them, and in a few lines of words."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mhe_slam_ros import __version__
from mhe_slam_ros.report.run import POSE_STATUSES, Run, Truth
from mhe_slam_ros.report.score import MAX_TRUTH_GAP, Figures, median, score

_LANDMARK_STATUSES = {
    "mapped": "mapped",
    "anchor": "given as anchors",
    "waiting": "waiting",
    "conflict": "in conflict",
}
_BROKEN = {
    "pose_bounds_broken": "position",
    "heading_bounds_broken": "heading",
    "map_bounds_broken": "map",
    "pose_theory_bounds_broken": "pose theory",
    "map_theory_bounds_broken": "map theory",
}


def summarize(run: Run, truth: Truth) -> Figures:
    """Plain JSON values; None stands for a figure or a bound that does not exist."""
    ticks, landmarks, align = run.ticks, run.landmarks, not run.absolute
    summary: Figures = {"version": __version__, "input": run.name}
    summary |= _timing(run) | _bounds(run)
    summary["counts"] = {name: int(count) for name, count in run.counts.items()}
    if errors := score(ticks, landmarks, truth.trajectory, truth.landmarks, align=align):
        summary["errors"] = errors
    if errors := score(None, landmarks, None, truth.reference, align=align):
        kept = ("landmarks_scored", "map_rmse", "map_error_max", "rigid_fit")
        summary["reference"] = {name: errors[name] for name in kept}
    summary["warnings"] = list(run.warnings)
    summary["config"] = run.config.to_dict()
    return {name: _finite(value) for name, value in summary.items()}


def describe(summary: Figures) -> list[tuple[str, str]]:
    """A label and a sentence for each thing that a user asks first."""
    ticks, landmarks = summary["ticks"], summary["landmarks"]
    counted = [(name, count) for name, count in landmarks.items() if count or name == "mapped"]
    mapped = ", ".join(f"{count:,} {_LANDMARK_STATUSES[name]}" for name, count in counted)
    lines = [
        ("Run", f"{ticks:,} ticks over {summary['duration']:,.1f} s; {_speed(summary)}"),
        ("Pose", _pose_bounds(summary)),
        ("Map", mapped + (f"; {_median_bounds(summary, 'map')}" if landmarks["mapped"] else "")),
    ]
    if errors := summary.get("errors"):
        lines.append(("Error", _errors(errors)))
        if broken := _broken(summary):
            lines.append(("Bounds", broken))
    if reference := summary.get("reference"):
        lines.append(("Reference", _errors(reference) + "; a reference is not the truth"))
    if counts := [f"{name} {count:,}" for name, count in summary["counts"].items() if count]:
        lines.append(("Counts", ", ".join(counts)))
    return lines


def broken_bounds(summary: Figures) -> int:
    return sum(summary.get("errors", {}).get(key, 0) for key in _BROKEN)


def _timing(run: Run) -> Figures:
    stamps, times = run.ticks["t"], run.ticks["tick_ms"]
    return {
        "ticks": len(times),
        "duration": round(float(stamps[-1] - stamps[0]), 6) if len(times) else 0.0,
        "tick_ms_mean": float(times.mean()) if len(times) else None,
        "tick_ms_p99": float(np.percentile(times, 99)) if len(times) else None,
        "tick_ms_max": float(times.max()) if len(times) else None,
    }


def _bounds(run: Run) -> Figures:
    ticks, landmarks = run.ticks, run.landmarks
    statuses = np.bincount(ticks["status"].astype(int), minlength=len(POSE_STATUSES))
    mapped = landmarks.status == "mapped"
    return {
        "pose_status": dict(zip(POSE_STATUSES, statuses.tolist(), strict=True)),
        "landmarks": {name: int(np.sum(landmarks.status == name)) for name in _LANDMARK_STATUSES},
        "pose_bound_median": median(ticks["bound_xy"]),
        "heading_bound_median": median(ticks["bound_theta"]),
        "pose_theory_bound_median": median(ticks["theory_bound"]),
        "map_bound_median": median(landmarks.bounds[mapped]),
        "map_theory_bound_median": median(landmarks.theory_bounds[mapped]),
    }


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _speed(summary: Figures) -> str:
    if not summary["ticks"]:
        return "no odometry arrived"
    return f"{summary['tick_ms_mean']:.3g} ms a tick, 99 % within {summary['tick_ms_p99']:.3g} ms"


def _median_bounds(summary: Figures, part: str) -> str:
    bound, theory = summary[f"{part}_bound_median"], summary[f"{part}_theory_bound_median"]
    missing = "no bound for most" if summary["pose_status"]["bounded"] else "no bounds"
    text = missing if bound is None else f"median bound {_metres(bound)}"
    if part == "pose" and summary["heading_bound_median"] is not None:
        text += f", heading {summary['heading_bound_median']:.3g} rad"
    return text if theory is None else f"{text}, theory {_metres(theory)}"


def _pose_bounds(summary: Figures) -> str:
    statuses = summary["pose_status"]
    others = [f"{n:,} {name}" for name, n in statuses.items() if n and name != "bounded"]
    if statuses["unbounded"] == summary["ticks"]:
        return "no position bound, for want of a fix or an anchor with a bound"
    return _median_bounds(summary, "pose") + (f"; ticks: {', '.join(others)}" if others else "")


def _errors(errors: Figures) -> str:
    parts = []
    if errors.get("pose_rmse") is not None:
        parts.append(f"pose {_metres(errors['pose_rmse'])} RMSE")
    elif "pose_rmse" in errors:
        parts.append(f"no tick has a true pose (gaps over {MAX_TRUTH_GAP} s are not bridged)")
    if errors.get("map_rmse") is not None:
        scored = errors["landmarks_scored"]
        of_all = f" of {errors['landmarks_true']:,}" if "landmarks_true" in errors else ""
        parts.append(f"map {_metres(errors['map_rmse'])} RMSE ({scored:,}{of_all} landmarks)")
    elif "map_rmse" in errors:
        parts.append("no landmark to compare")
    if errors["rigid_fit"]:
        parts.append(f"after a rigid fit of the {errors['rigid_fit']}")
    return ", ".join(parts)


def _broken(summary: Figures) -> str:
    errors = summary["errors"]
    if broken_bounds(summary):
        parts = (f"{errors[key]:,} {name}" for key, name in _BROKEN.items() if errors.get(key))
        return "BROKEN: " + ", ".join(parts)
    checked = errors.get("ticks_scored") or errors.get("landmarks_scored")
    return "none broken" if checked and summary["pose_status"]["bounded"] else ""


def _metres(length: float) -> str:
    return f"{length:.3g} m" if length < 1000 else f"{length:,.0f} m"
